"""Meaning comes from a setting, the file's own words or a proof: totals, units, dates, ids and filters."""

import pickle

import numpy as np
import pandas as pd
import pytest

import prevatlas as pa
from prevatlas.batch.parameters import read_parameter_file
from prevatlas.data.area_rows import read_populations
from prevatlas.data.dates import decimal_year, read_dates
from prevatlas.data.rates import read_rates
from prevatlas.data.subject import Context, Subject
from prevatlas.data.whom import about_people, from_rules, stated_in
from prevatlas.files.export import write_csv
from prevatlas.notes import Note, NoteKind, Severity
from prevatlas.runs.tables import read_run_table
from prevatlas.settings.load.survey import load_survey
from prevatlas.settings.sources import AreaTable, BoundarySource, DataSource
from support import ROOT, grid, people, squares

COUNTS = {"tested": "tested", "positive": "positive"}


def saved(table, folder, name="t.csv"):
    table.to_csv(folder / name, index=False)
    return folder / name


def ordinary_table(rng):
    """Sites as field files have them: round sample sizes, rare outcomes, ids, constants, blanks and odd names."""
    size = int(rng.choice([3, 4, 5, 6, 10, 40, 186]))
    tested = [rng.integers(5, 300, size), rng.choice([50, 60, 100], size), np.full(size, 50)][rng.integers(3)]
    table = pd.DataFrame({"site": [f"s{k}" for k in range(size)], "tested": tested})
    table["positive"] = rng.binomial(tested, rng.choice([0.005, 0.05, 0.4]))
    extras = {
        "id": np.arange(1, size + 1),
        "year": rng.choice([2010, 2014], size),
        "age_start": np.where(rng.random(size) < 0.1, np.nan, 5),
        "age_end": np.where(rng.random(size) < 0.1, np.nan, 14),
        "other": rng.binomial(tested, 0.02),
        "lon": rng.uniform(30, 32, size).round(3),
        "coverage": rng.choice(["None", "Partial", "Total"], size),
    }
    return table.assign(**{name: values for name, values in extras.items() if rng.random() < 0.5})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_ordinary_table_loses_a_row(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        table = ordinary_table(rng)
        read = pa.read_table(saved(table, tmp_path))
        assert len(read) == len(table), table
        assert len(pa.Survey(read, counts=COUNTS)) == table.tested.sum(), table


SITES = pd.DataFrame({"site": list("abcd"), "tested": [41, 57, 63, 39], "positive": [5, 9, 12, 3]})


def with_row(name, tested, positive, at=4):
    row = pd.DataFrame({"site": [name], "tested": [tested], "positive": [positive]})
    return pd.concat([SITES[:at], row, SITES[at:]], ignore_index=True)


def test_a_total_needs_a_label_or_every_count():
    assert len(pa.Survey(with_row("Malawi", 200, 30), counts=COUNTS)) == 400
    assert len(pa.Survey(with_row("Total", 215, 31, at=0), counts=COUNTS)) == 200  # a site is missing from the file
    with pytest.warns(UserWarning, match="No label says so"):
        survey = pa.Survey(with_row("Malawi", 200, 29), counts=COUNTS)
    assert len(survey) == 200 and len(pa.Survey(with_row("Malawi", 200, 29), counts=COUNTS, keep_totals=True)) == 400
    with pytest.raises(pa.InputError, match="is the row 'Total Malawi' a total"):
        pa.Survey(with_row("Total Malawi", 215, 31), counts=COUNTS)


def test_a_total_is_found_though_a_filter_removes_its_parts():
    survey = pa.Survey(with_row("Malawi", 200, 29), counts=COUNTS, filters={"site": {"not": ["a", "b"]}})
    assert len(survey) == 102


def test_a_population_that_adds_up_the_areas_is_no_area():
    areas = pa.read_boundaries(grid(4, 1))
    table = pd.DataFrame({"district": [*areas.names, "Country"], "code": range(5), "population": [5, 6, 9, 20, 40]})
    assert read_populations(table, areas, "district", "population").sum() == 40
    assert read_populations(table[:4], areas, "district", "population").sum() == 40


def test_our_own_tables_are_read_as_written(tmp_path):
    table = pd.DataFrame({"name": ["NA", "007", "=1+1", "Total"], "estimate": [10.0, 20, 70, 100], "lower": np.nan})
    write_csv(table, tmp_path / "estimates.csv")
    pd.testing.assert_frame_equal(read_run_table(tmp_path / "estimates.csv"), table, check_dtype=False)


@pytest.mark.parametrize(
    ("columns", "first"),
    [
        ({"a": [0.5, 0.9], "a_lower": [0.1, 0.3], "a_upper": [1.6, 2.5]}, 0.005),
        ({"a": [0.62, 0.9], "a_se": [0.03, 0.02], "a_n": [400, 400]}, 0.62),
        ({"a": [0.6, 0.9], "a_positive": [6, 9], "a_n": [1000, 1000]}, 0.006),
        ({"a": [600, 900], "a_positive": [6, 9], "a_n": [1000, 1000]}, 0.006),
    ],
)
def test_the_other_columns_prove_a_unit(columns, first):
    assert read_rates(pd.DataFrame(columns), "a")[0].estimate[0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("columns", "scale", "message"),
    [
        ({"estimate": [0.27, 0.3], "std_error": [0.095, 0.1], "tested": [3000, 3000]}, "auto", "imply 21 people"),
        ({"estimate": [27, 30], "positive": [81, 90], "tested": [3000, 3000]}, "percent", "10 times what the counts"),
        ({"estimate": [0.35, 0.3], "lower": [0.25, -0.5], "upper": [0.45, 1.1]}, "auto", "a limit of 1.1"),
        (
            {"estimate": [0.5, 0.4], "std_error": [0.0025] * 2, "lower": [0.4, 0.3], "upper": [0.6, 0.5]},
            "proportion",
            "variances",
        ),
        ({"estimate": [5, 6], "lower": [-99, 4], "upper": [7, 8]}, "auto", "negative 'lower'"),
    ],
)
def test_a_contradicted_unit_is_an_error(columns, scale, message):
    with pytest.raises(pa.InputError, match=message):
        read_rates(pd.DataFrame(columns), {role: role for role in columns}, scale)


def test_a_header_that_says_percent_over_small_values_needs_a_witness():
    with pytest.raises(pa.InputError, match="the name says percent.*'scale'"):
        read_rates(pd.DataFrame({"rate (%)": [0.12, 0.2]}), {"estimate": "rate (%)"})
    assert read_rates(pd.DataFrame({"rate, 95% CI": [0.12]}), {"estimate": "rate, 95% CI"})[0].estimate[0] == 0.12


def test_an_area_table_needs_no_attrs():
    frame = people(120).assign(
        district=lambda f: [f"area {k % 6:02d}" for k in f.cluster], out=lambda f: 1 - f.out * (f.x < 20)
    )
    survey = pa.Survey(frame, area="district", weight="w").with_areas(grid(3, 2)).where(sex="female")
    table = pa.area_table(survey, "out")
    table.attrs = {}
    areas = pa.fit_area_model(table, survey.boundaries, draws=50).by_area()
    assert areas.whom == survey.whom and areas.table.estimate.min() > 0.8
    stacked = pd.concat([table.assign(year=2010), table.assign(year=2015, whom=None)])
    with pytest.raises(pa.InputError, match="different people"):
        pa.fit_area_model(stacked, survey.boundaries, year="year")


@pytest.mark.parametrize(
    ("written", "date"),
    [
        ("2015/11/20", 2015.887),
        ("4 Mar 2010", 2010.176),
        ("Q4 2015", 2015.875),
        ("2015 to 2016", 2016),
        ("NFHS-5 (2019-21)", 2020.5),
        ("décembre 2018", 2018.958),
        ("Oct 2015 - Feb 2016", 2015.958),
        ("20/11/2015", 2015.887),
        ("DEMO2010DHS", 2010.5),
        ("2008-09", 2009),
    ],
)
def test_dates(written, date):
    assert decimal_year(written) == pytest.approx(date, abs=0.002)


def test_one_date_of_a_column_settles_the_others():
    assert read_dates(["2004-06", "2015-16"])["2004-06"] == 2005.5
    assert read_dates(["2008-09", "2019-11"])["2008-09"] == pytest.approx(2008.708, abs=1e-3)
    assert read_dates(["03/04/2010", "20/11/2015"])["03/04/2010"] == pytest.approx(2010.257, abs=1e-3)
    for column in (["03/04/2010"], ["2008-09", "2015-16", "2019-11"]):
        with pytest.raises(pa.InputError, match="two ways"):
            read_dates(column)


@pytest.mark.parametrize("ids", [["0.1", "0.10"], ["1E2", "100"], ["12.3456", "12.34560"]])
def test_ids_that_would_be_one_number_stay_apart(tmp_path, ids):
    table = pa.read_table(saved(pd.DataFrame({"ea": ids * 2, "out": [0, 1] * 2}), tmp_path))
    table.attrs = {}
    assert pa.Survey(table, cluster="ea").design.cluster.nunique() == 2


def test_ids_are_joined_and_filtered_as_typed(tmp_path):
    rows = saved(pd.DataFrame({"ea": ["1.10", "1.2"], "out": [1, 0]}), tmp_path)
    places = saved(pd.DataFrame({"ea": ["1.1", "1.10", "1.2"], "x": [1, 2, 3], "y": 5}), tmp_path, "places.csv")
    with pytest.raises(pa.InputError, match=r"ids=\['ea'\]"):
        pa.Survey(pa.read_table(rows), cluster="ea", coordinates=pa.read_table(places))
    data = f"{{table: {rows}, cluster: ea, coordinates: {places}, filters: {{ea: 1.10}}}}"
    (tmp_path / "p.yaml").write_text(f"surveys: [{{id: s, data: {data}}}]\nanalyses: [survey_overview]")
    source = DataSource(**read_parameter_file(tmp_path / "p.yaml").surveys[0].data)
    assert load_survey(source, None, {}, Context()).survey.locations.tolist() == [[2, 5]]


@pytest.mark.parametrize(
    ("column", "picks"),
    [
        *((name, True) for name in ["education_level", "years_of_school", "water_source", "birth_year", "area_type"]),
        *(
            (name, False)
            for name in ["SurveyYear", "survey_id", "IndicatorId", "area_level", "calendar_quarter", "iso3"]
        ),
    ],
)
def test_a_filter_is_judged_by_its_columns_whole_name(column, picks):
    assert bool(about_people({column: "x"})) == picks
    assert not about_people({column: "x"}, [column]) and about_people({column: "x"}, [])


def test_only_a_column_of_ages_gives_ages():
    assert about_people({"age_group": "Y015_049"}) == from_rules({"age": "15-49"})
    assert [rule.name for rule in about_people({"age_at_first_sex": "15-19"})] == ["age_at_first_sex"]
    assert AreaTable(file="t", filters={"district": {"not": "Lake"}}).described() is None


@pytest.mark.parametrize(
    ("label", "stated"),
    [
        ("adults aged 15–49, 2015–16", {"age": "15-49"}),
        ("young women (15-24 years)", {"age": "15-24", "sex": "female"}),
        ("adults, 2015–16", {}),
        ("children of mothers aged 15–49", {}),
    ],
)
def test_a_label_is_read_whole_or_not_at_all(label, stated):
    assert stated_in(label) == from_rules(stated)


def test_a_label_in_other_words_is_doubted_not_refused():
    subject = Subject(population_label="Malawian adults aged 15–49")
    assert not subject.is_counted_by(from_rules({"age": "15-49"}))
    assert subject.may_be_counted_by(from_rules({"age": "15-49"}))
    assert not subject.may_be_counted_by(from_rules({"age": "15-64"}))


def test_a_filter_can_leave_values_out():
    survey = pa.Survey(people().assign(region=lambda f: pd.Series(["North", "South", None] * 100)[: len(f)]))
    rest = survey.where(region={"not": "north"})
    assert set(rest.frame.region.fillna("")) == {"South", ""} and rest.filters == ("region not North",)
    assert set(survey.where(region={"not": ["North", None]}).frame.region) == {"South"}
    assert Subject(filters=rest.whom).key != Subject(filters=survey.where(region="North").whom).key
    with pytest.raises(pa.InputError, match="no row has 'Nort'"):
        survey.where(region={"not": "Nort"})


@pytest.mark.parametrize("design", [{"cluster": "cluster", "stratum": "stratum"}, {}, {"x": None, "y": None}])
def test_filtering_first_keeps_the_whole_design(design):
    frame = people(60).assign(year=lambda f: np.where(f.cluster % 4, 2014, 2010))
    late = pa.Survey(frame, weight="w", **design).where(year=2014, sex="male")
    early = pa.Survey(frame, weight="w", filters={"year": 2014, "sex": "male"}, **design)
    pd.testing.assert_frame_equal(*(pa.direct_prevalence(survey, "out") for survey in (early, late)))


def test_faults_in_rows_that_a_filter_removes_block_nothing(tmp_path):
    good = SITES.assign(year=2014, x=1.5, y=0.5, w=1, district="area 00")
    bad = good.assign(year=2010, tested=1.5, x="unknown", w=-1, district="Abroad", site=None)
    grid(2, 1).to_file(tmp_path / "map.gpkg")
    file = saved(pd.concat([good, bad]), tmp_path)
    source = DataSource(table=file, counts=COUNTS, cluster="site", weight="w", area="district", filters={"year": 2014})
    loaded = load_survey(source, BoundarySource(file=tmp_path / "map.gpkg"), {}, Context())
    assert len(loaded.survey) == 200 and loaded.context.year == "2014" and not loaded.context.filters


@pytest.mark.slow
def test_brfss_reads_with_its_blank_rows_and_its_sp_map(shared):
    folder = shared / "data/small_area"
    survey = pa.Survey(pa.read_table(folder / "BRFSS.rda"), weight="rwt_llcp", stratum="strata", area="hracode")
    table = pa.direct_prevalence(survey.with_areas(folder / "KingCounty.rda"), "diab2")
    assert table.estimate.iloc[0] == pytest.approx(0.067013, abs=1e-6)
    assert "31 with no weight; 20 with no value for 'diab2'" in table.attrs["warnings"][0]


def test_an_ampersand_is_and_and_a_county_called_lake_is_land():
    polygons = squares([(0, 0), (1, 0), (2, 0)], ["Jammu and Kashmir", "Lake", "Daman & Diu"]).assign(
        ENGTYPE_2="County"
    )
    areas = pa.read_boundaries(polygons, name="district")
    typed = pd.Series(["Jammu & Kashmir", "Daman and Diu"])
    assert list(areas.match(typed, "")) == ["Jammu and Kashmir", "Daman & Diu"]
    assert not any("water" in note for note in areas.notes)
    assert (
        "marks 'Lake' as water"
        in pa.read_boundaries(polygons.assign(TYPE_2=["", "Water body", ""]), name="district").notes[0]
    )


def test_any_table_can_list_its_missing_values(tmp_path):
    file = saved(pd.DataFrame({"area": list("abc"), "a": ["9.9", "No Data", "8.5"], "a_n": [100, -1, 100]}), tmp_path)
    for missing in (["No Data", -1], {"a": "No Data", "a_n": -1}):
        assert read_rates(pa.read_table(file, missing=missing), "a")[0].estimate.count() == 2


def test_the_objects_that_r_users_save():
    file = ROOT / "tests/reference/objects.RData"
    odd = pa.read_table(file, sheet="odd")
    assert list(odd) == ["a (1)", "a (2)", "when", "id", "age"]
    assert odd.iloc[0].tolist() == [1, "x", pd.Timestamp("2020-03-01 23:30"), "9007199254740993", 30]
    assert odd.iloc[1, 2:].isna().all() and pa.read_table(file, sheet="bundle$table").n.tolist() == [5, 6, 7]
    areas = pa.read_boundaries(file, layer="areas")
    assert areas.polygons.set_crs(None, allow_override=True).area.to_dict() == {"Islands": 2, "Ring": 8}
    assert pa.Survey(pa.read_table(file, sheet="sites")).with_areas(areas).frame.area.tolist() == ["Ring", "Islands"]


def test_a_note_keeps_its_type_when_it_is_stored():
    note = Note("Rows were lost.", NoteKind.LOSS, Severity.CAUTION).within("Map")
    for copy in (pickle.loads(pickle.dumps(note)), Note.from_record(note.as_record())):
        assert (copy, copy.kind, copy.severity) == ("Map: Caution: Rows were lost.", NoteKind.LOSS, Severity.CAUTION)
