"""Tables as they come from the field: the made-up files in ``file_cases``, each with another form of its kind."""

import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from prevatlas.present.report import Report

import prevatlas as pa
from prevatlas.batch.plan import make_plan
from prevatlas.data.area_rows import read_populations
from prevatlas.data.subject import Context
from prevatlas.files.totals import find_totals
from prevatlas.methods.terms.formula import formula_of
from prevatlas.runs.format import read_summary
from support import people, squares

CASES = Path(__file__).parent / "file_cases"
PLACED = {"x": "lon", "y": "lat", "crs": 4326}
COUNTS = {"counts": {"tested": "tested", "positive": "result"}}


def case(name, file="p.csv", **options):
    return pa.read_table(CASES / name / file, **options)


@pytest.fixture
def written(tmp_path):
    def read(text, saved_as="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(saved_as))
        return pa.read_table(tmp_path / "t.csv", **options)

    return read


def by(survey, name=None, column="estimate"):
    return pa.direct_prevalence(survey, "result", name)[column].to_dict()


def said(notes, words):
    return any(words in note for note in notes)


def test_different_values_stay_apart():
    survey = pa.Survey(case("devanagari_merge"))
    assert by(survey, "district") == {"पटना": 1, "पाटन": 0} and len(survey.where(district="पटना")) == 2
    survey = pa.Survey(case("signs_merge"))
    assert by(survey, "z") == {"-2 SD": 1, "2 SD": 0} and by(survey, "age") == {"≤5 years": 1, "≥5 years": 0}


@pytest.mark.parametrize(
    "pair",
    [
        "น่าน นาน",
        "ঢাকা ঢকা",
        "கடல் கடலா",
        "がわ かわ",
        "Алтай Алтаи",
        "Hóa Hòa",
        "−2SD +2SD",
        "1.5kg 1-5kg",
        "<5 5<",
        "HIV+ve HIV-ve",
        "A+ A",
        ".5mg 5mg",
    ],
)
def test_marks_and_signs_carry_meaning(pair):
    survey = pa.Survey(pd.DataFrame({"name": pair.split() * 2, "result": [1, 0] * 2}))
    assert by(survey, "name") == dict(zip(pair.split(), [1, 0], strict=True))
    assert [set(survey.where(name=name).frame.result) for name in pair.split()] == [{1}, {0}]


def test_spellings_that_are_merged_are_noted():
    survey = pa.Survey(pd.DataFrame({"name": ["Zambézia"] * 5 + ["ZAMBEZIA", "Tete"], "result": [1] * 6 + [0]}))
    assert by(survey, "name", "n") == {"Tete": 1, "Zambézia": 6} and said(survey.notes, "'ZAMBEZIA' as 'Zambézia'")


def test_ids_are_text(written):
    assert pa.Survey(case("dotted_cluster_ids"), cluster="ea").design.cluster.nunique() == 5
    table = written("ea,height,result\n3.2,1.5,1\n3.20,1.50,0\n3.200,1.7,1\n")
    survey = pa.Survey(table, cluster="ea")
    assert survey.design.cluster.nunique() == 3 and survey.frame.height.tolist() == [1.5, 1.5, 1.7]


def test_ids_that_restart_in_each_area_are_nested():
    table = case("cluster_ids_repeat_by_area")
    survey = pa.Survey(table, **PLACED, cluster="village", area="district")
    assert by(survey, column="clusters")["All"] == 12 and said(survey.notes, "restart")
    assert by(survey, column="std_error")["All"] == pytest.approx(0.086, abs=5e-4)
    places = table[["district", "village", "lon", "lat"]].drop_duplicates()
    apart = pa.Survey(
        table.drop(columns=["lon", "lat"]), **PLACED, cluster="village", area="district", coordinates=places
    )
    pd.testing.assert_frame_equal(apart.design, survey.design)
    assert said(pa.Survey(table, **PLACED, cluster="village").notes, "name that column as 'area'")


def test_a_total_row_is_no_site():
    survey = pa.Survey(case("total_row_french"), **PLACED, **COUNTS)
    assert len(survey) == 300 and said(survey.notes, "Total général")
    assert len(pa.Survey(case("total_row_french", keep_totals=True), **PLACED, **COUNTS)) == 600


def sites(rng, size):
    tested = rng.integers(20, 200, size)
    return pd.DataFrame({"site": [f"s{k}" for k in range(size)], "tested": tested, "result": rng.binomial(tested, 0.2)})


@pytest.mark.parametrize("subtotals", [None, "above", "below"])
@pytest.mark.parametrize("grand", [None, "first", "last"])
@pytest.mark.parametrize("seed", range(4))
def test_totals_are_found_by_their_sums_wherever_they_stand(written, seed, subtotals, grand):
    table = sites(rng := np.random.default_rng(seed), 14)

    def total(rows, name):
        return pd.DataFrame([{"site": name, **rows[["tested", "result"]].sum()}])

    parts = []
    for k, rows in table.groupby(np.sort(np.r_[0, 0, 1, 1, 2, 2, rng.integers(0, 3, 8)])):
        parts += {None: [rows], "above": [total(rows, f"รวม {k}"), rows], "below": [rows, total(rows, f"รวม {k}")]}[
            subtotals
        ]
    parts = [total(table, "ጠቅላላ")] * (grand == "first") + parts + [total(table, "ጠቅላላ")] * (grand == "last")
    pd.testing.assert_frame_equal(written(pd.concat(parts).to_csv(index=False)), table)
    assert len(pa.Survey(pd.concat(parts), **COUNTS)) == table.tested.sum()


@pytest.mark.slow
def test_ordinary_rows_are_not_taken_for_totals():
    rng = np.random.default_rng(0)
    for size in [3, 4, 5, 8] * 100:
        table = sites(rng, size).assign(id=range(1, size + 1), flag=rng.integers(0, 2, size))
        assert not find_totals(table).rows.any() and not find_totals(table, ["tested", "result"]).rows.any()
    table = sites(rng, 9).replace({"site": {"s4": "Total Garage clinic"}})
    assert len(pa.Survey(table, **COUNTS)) == table.tested.sum()


def test_a_level_that_adds_up_the_others_needs_a_filter(written):
    men, women = (sites(np.random.default_rng(seed), 6).set_index("site") for seed in (1, 2))
    long = pd.concat({"men": men, "women": women, "tous": men + women}, names=["sex"]).reset_index()
    table = written(long.sort_values("site", kind="stable").to_csv(index=False))
    with pytest.raises(pa.InputError, match="whose 'sex' is 'tous' are the sums of others"):
        by(pa.Survey(table, **COUNTS))
    for wanted in ("tous", ["men", "women"]):
        assert by(pa.Survey(table, **COUNTS).where(sex=wanted), column="n")["All"] == (men + women).tested.sum()


def test_tag_rows_and_two_row_headers(written):
    assert case("hxl_row", "pop.csv").T_TL.tolist() == [5000, 6000]
    table = case("merged_header", "a.xlsx")
    assert list(table) == ["District", "Survey tested", "Survey positive", "Clinics tested", "Clinics positive"]
    rows = "Alto,100,5,300,20\nBela,120,9,340,25\nCampo,90,7,280,30\n"
    for head in (
        "District,Survey,,Clinics,\n,tested,positive,tested,positive\n",
        "Table 2\n\n,Survey,Survey,Clinics,Clinics\nDistrict,tested,positive,tested,positive\n#adm2,,#affected,,\n",
    ):
        pd.testing.assert_frame_equal(written(head + rows), table)


def test_merged_cells_are_filled_and_blank_areas_counted(written, tmp_path):
    survey = pa.Survey(case("merged_cells_area", "sites.xlsx"), area="district", cluster="site", **COUNTS)
    assert by(survey.with_areas(CASES / "merged_cells_area/map.geojson"), "area") == {"Alto": 0.25, "Bela": 0.3}
    book = openpyxl.Workbook()
    for row in [[], [], [None, "district", "n"], [None, "Alto", 1], [None, None, 2], [None, None, 4]]:
        book.active.append(row)
    book.active.merge_cells("B4:B5")
    book.save(tmp_path / "t.xlsx")
    assert pa.read_table(tmp_path / "t.xlsx").district.fillna("-").tolist() == ["Alto", "Alto", "-"]
    text = "district,site,result\nAlto,a,1\n,b,0\nBela,c,0\n"
    assert said(pa.Survey(written(text), area="district").notes, "1 row with no 'district'")
    assert written(text, blanks={"district": "above"}).district.tolist() == ["Alto", "Alto", "Bela"]


def test_a_blank_count_is_asked_about():
    with pytest.raises(pa.InputError, match="Is a blank zero.*blanks: {result: 0}"):
        pa.Survey(case("dhis2_blank_zero"), **COUNTS)
    for meaning, share in [(0, 0.075), ("missing", 0.15)]:
        assert by(pa.Survey(case("dhis2_blank_zero", blanks={"result": meaning}), **COUNTS))["All"] == share
    with pytest.raises(pa.InputError, match="Is a blank zero"):
        pa.fit_geoadditive(pa.Survey(case("dhis2_blank_zero"), **PLACED), "result ~ 1", trials="tested")


def test_none_is_a_value_and_what_is_missing_is_counted(written):
    assert case("none_category").notna().all(axis=None)
    table = written("village,weight,age\nNa,1.5,NA\nNull,None,-\nNA,2,30\n")
    assert table.count().tolist() == [2, 2, 1]
    assert table.attrs["notes"] == [
        "t.csv: read as missing 1 'NA' in 'village', 1 'None' in 'weight', 1 'NA' in 'age', 1 '-' in 'age'."
    ]


def test_settings_take_a_code_or_its_label(tmp_path):
    survey = pa.Survey(case("labelled_missing_ignored", "p.dta"), missing={"school": [9, 99]})
    assert by(survey, "school") == {"Primary": 1, "Secondary": 0} and said(survey.notes, "lists 99 for 'school'")
    assert len(survey.where(school=2)) == len(survey.where(school="secondary")) == 1
    for labels in (True, False):
        for yes, gone in [(1, 9), ("Infected", "refused")]:
            table = case("labelled_codes_given", "p.dta", labels=labels)
            assert pa.Survey(table, positive={"result": yes}, missing={"result": gone}).frame.result.fillna(
                9
            ).tolist() == [1, 0, 9, 1]
    pyreadstat.write_sav(
        pd.DataFrame({"age": [20.0, 98]}), tmp_path / "t.sav", variable_value_labels={"age": {98: "Unknown"}}
    )
    assert pa.Survey(pa.read_table(tmp_path / "t.sav"), missing={"age": "unknown"}).frame.age.count() == 1


def test_a_count_that_reads_two_ways_is_an_error(written):
    areas = pa.read_boundaries(CASES / "population_dot_thousands/map.geojson")
    for table in (
        case("population_dot_thousands", "pop.csv"),
        pd.DataFrame({"district": areas.names, "population": 338.43}),
    ):
        with pytest.raises(pa.InputError, match="'decimal'"):
            read_populations(table, areas, "district", "population")
    right = case("population_dot_thousands", "pop.csv", decimal=",")
    assert read_populations(right, areas, "district", "population").tolist() == [338_430, 107_789, 95_000]
    with pytest.raises(pa.InputError, match="'2.000'.*thousands"):
        pa.Survey(written("site,tested,result\na,2.000,1\nb,3.000,2\n"), **COUNTS)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Ласа Тапому", "cp1251"),
        ("Θεσσαλονίκη", "cp1253"),
        ("الخرطوم بحري", "cp1256"),
        ("กรุงเทพมหานคร", "cp874"),
        ("北京市朝阳区", "gbk"),
    ],
)
def test_a_guessed_encoding_is_named_and_can_be_given(written, name, encoding):
    text = f"district,n\n{name},1\nAlto,2\n"
    assert said(written(text, encoding).attrs["notes"], "Set 'encoding'")
    assert written(text, encoding, encoding=encoding).district[0] == name


def test_encodings_of_the_cases(tmp_path):
    assert said(case("gbk_csv").attrs["notes"], "was read as") and len(case("gbk_csv", encoding="gbk")) == 48
    plan = make_plan(CASES / "yaml_code_page/p.yaml")
    assert plan.title == "Ласа Тапому" and said(plan.notes, "read as cp1251")
    (tmp_path / "p.yaml").write_bytes("# encoding: cp1250\ntitle: Łódź\nanalyses: [policy_brief]\n".encode("cp1250"))
    assert make_plan(tmp_path / "p.yaml").title == "Łódź"


def test_a_fault_in_an_unused_column_blocks_nothing(written):
    survey = pa.Survey(case("kobo_duplicate_headers"), **PLACED)
    assert by(survey) == {"All": 0.5} and case("spss_bad_date", "p.sav").result.tolist() == [1, 0]
    with pytest.raises(pa.InputError, match=r"could be any of 'Other \(specify\) \(1\)'"):
        survey.column("Other (specify)")
    survey = pa.Survey(written("result;income\n1;1,234\n0;2,500\n"))
    assert by(survey) == {"All": 0.5}
    with pytest.raises(pa.InputError, match="'1,234'.*decimal"):
        pa.fit_logistic(survey, "result ~ income")


def test_positions_written_as_text():
    assert pa.Survey(case("odk_geopoint"), x="gps", y="gps", crs=4326).locations.tolist() == [
        [34.25, -13.75],
        [34.8, -13.6],
    ]
    np.testing.assert_allclose(
        pa.Survey(case("dms"), **PLACED).locations, [[34.25, -13.75], [34.752778, -13.666667]], rtol=1e-7
    )


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("0°30′W", "6°15′36″N"),
        ("W 0 30 0", "N 6 15 36"),
        ("-0:30:00", "6:15:36"),
        ("0º 30,0' O", "6.26° N"),
        ("0°30'0''W", "6°15.6'"),
        ("6.26, -0.5",) * 2,
        ("POINT (-0.5 6.26)",) * 2,
    ],
)
def test_other_ways_to_write_a_position(x, y):
    frame = pd.DataFrame({"a": [x], "b": [y]})
    np.testing.assert_allclose(pa.Survey(frame, x="a", y="a" if x == y else "b").locations, [[-0.5, 6.26]])
    with pytest.raises(pa.InputError, match="swapped"):
        pa.Survey(pd.DataFrame({"a": ["6°15'N"], "b": ["0°30'W"]}), x="a", y="b")


@pytest.mark.parametrize("name", ["Age (years)", "Q1: age", "a*b", "log(income)", "group/âge", "आयु", "2nd"])
def test_any_column_name_works_in_a_list(name):
    frame = case("candidate_with_brackets").set_axis(["result", name], axis=1)
    fit = pa.fit_logistic(pa.Survey(frame), formula_of("result", [name, f"I(`{name}`**2)"]))
    assert fit.data.design.formula.columns == [name] and len(fit.coefficients) == 3
    assert pa.fit_logistic(pa.Survey(frame), str(fit.data.design.formula)).coefficients.equals(fit.coefficients)


@pytest.mark.parametrize("text", [None, "# nothing yet\n\n"])
def test_an_empty_parameter_file_is_called_so(tmp_path, text):
    (tmp_path / "p.yaml").write_text(text or "")
    with pytest.raises(pa.InputError, match="p.yaml is empty"):
        make_plan((tmp_path if text else CASES / "empty_yaml") / "p.yaml")


def test_library_warnings_reach_the_report(tmp_path):
    (tmp_path / "m.geojson").write_text(
        squares([(0, 0), (1, 0)]).to_json().replace('"id": "1"', '"id": 5').replace('"id": "0"', '"id": 5')
    )
    assert said(pa.read_boundaries(tmp_path / "m.geojson").notes, "m.geojson: A library warned: Several features")
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        report = Report("overview", "", Context(), str(tmp_path))
        warnings.warn("precision was lost", RuntimeWarning, stacklevel=1)
        report.finish()
    assert read_summary(tmp_path)["warnings"] == ["A library warned: precision was lost"]


@pytest.mark.parametrize(("call", "method"), [(pa.fit_spatial_lag, "ml"), (pa.bootstrap_spatial_lag, "2sls")])
def test_a_size_limit_is_refused_before_any_distance_is_computed(monkeypatch, call, method):
    monkeypatch.setattr("prevatlas.methods.lag.weights.cdist", None)
    with pytest.raises(pa.InputError, match="5,000 locations; there are 6,000"):
        call(pa.Survey(people(6000, most=1)), "out ~ wealth", method=method)
