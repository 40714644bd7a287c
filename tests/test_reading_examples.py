"""The examples of docs/reading-files.md, in the order of that page. Change the two together.

Those on R files need files that R wrote, and are tested in tests/data.
"""

import geopandas as gpd
import pandas as pd
import pytest
from openpyxl import Workbook
from shapely import Polygon, box

import prevatlas as pa
from prevatlas.batch.yaml_file import read_yaml
from prevatlas.data.area_rows import parts_combined, read_populations
from prevatlas.data.boundaries import find_neighbours
from prevatlas.data.dates import decimal_year, read_dates
from prevatlas.data.rates import read_rates
from prevatlas.data.subject import Context
from prevatlas.data.whom import is_date_column, picks_people, stated_in
from prevatlas.files.columns import as_binary, as_categories
from prevatlas.notes import Severity
from prevatlas.settings.load.direct_estimates import from_table
from prevatlas.settings.sources import AreaTable, BoundarySource

COUNTS = {"tested": "tested", "positive": "positive"}
SITES = ["site,tested,positive", "A,100,11", "B,200,23", "C,150,17"]


@pytest.fixture
def read(tmp_path):
    """Save some lines as a CSV file, and read it back with any settings."""

    def save_and_read(lines, saved_as="utf-8", **settings):
        file = tmp_path / "table.csv"
        file.write_text("\n".join(lines), encoding=saved_as)
        return pa.read_table(file, **settings)

    return save_and_read


def read_column(read, cells, **settings):
    """Read these cells as the column "value" of a table."""
    rows = [f"row {number};{cell}" for number, cell in enumerate(cells)]
    return read(["row;value", *rows], **settings)["value"]


def site_survey(table, **settings):
    """A survey from a table with one row of counts for each site."""
    return pa.Survey(table, x=None, y=None, cluster="site", counts=COUNTS, **settings)


def map_of(names, **columns):
    """A row of touching squares, each one degree wide."""
    squares = [box(30 + place, 0, 31 + place, 1) for place in range(len(names))]
    return gpd.GeoDataFrame({"district": names, **columns}, geometry=squares, crs=4326)


# Tables


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["district;hiv", "Zomba;12,5"], {"district": "Zomba", "hiv": 12.5}),
        (["Table 3. HIV by district", "district,hiv", "Zomba,12"], {"district": "Zomba", "hiv": 12}),
        (["district,hiv", "#adm2+name,#affected", "Zomba,12"], {"district": "Zomba", "hiv": 12}),
        (["district,hiv", "Zomba,12", "Source: DHS 2010"], {"district": "Zomba", "hiv": 12}),
        (
            ["district,Survey,", ",tested,positive", "Zomba,100,12"],
            {"district": "Zomba", "Survey tested": 100, "Survey positive": 12},
        ),
    ],
    ids=["semicolons", "title", "HXL tags", "footnote", "two-row header"],
)
def test_the_layout_of_a_table_is_found(read, lines, expected):
    assert read(lines).to_dict("records") == [expected]


def test_a_number_that_reads_in_two_ways_needs_decimal(read):
    with pytest.raises(pa.InputError, match="Set 'decimal'"):
        read_column(read, ["1,234"])
    assert list(read_column(read, ["1,234"], decimal=",")) == [1.234]
    assert list(read_column(read, ["1,234"], decimal=".")) == [1234]


@pytest.mark.parametrize(
    ("name", "saved_as", "settings"),
    [("Ségou", "cp1252", {}), ("Ош", "cp1251", {"encoding": "cp1251"})],
)
def test_encodings(read, name, saved_as, settings):
    assert list(read_column(read, [name], saved_as=saved_as, **settings)) == [name]


def test_a_parameter_file_states_its_own_encoding(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("# encoding: cp1251\ntitle: Ош", encoding="cp1251")
    content, _ = read_yaml(file)
    assert content == {"title": "Ош"}


def test_merged_cells_are_filled_on_the_chosen_sheet(tmp_path):
    book = Workbook()
    sheet = book.create_sheet("Data")
    for row in [["region", "district"], ["North", "Chitipa"], [None, "Karonga"]]:
        sheet.append(row)
    sheet.merge_cells("A2:A3")
    book.save(tmp_path / "table.xlsx")
    assert list(pa.read_table(tmp_path / "table.xlsx", sheet="Data").region) == ["North", "North"]


# Rows that are totals


@pytest.mark.parametrize(
    ("last_row", "settings", "people"),
    [
        ("Total,450,51", {}, 450),
        ("Total,20,2", {}, 450),
        ("Malawi,450,51", {}, 450),
        ("Malawi,450,50", {}, 900),
        ("Malawi,450,51", {"keep_totals": True}, 900),
        ("Total,450,51", {"keep_totals": True}, 900),
    ],
)
def test_totals_are_skipped(read, last_row, settings, people):
    assert len(site_survey(read([*SITES, last_row], **settings))) == people


@pytest.mark.parametrize(
    ("first_row", "is_skipped"),
    [("Total,470,53", True), ("Subtotal North,470,53", True), ("Total,400,45", True), ("Total,350,45", False)],
)
def test_a_labelled_total_needs_four_fifths_of_its_parts(read, first_row, is_skipped):
    header, *sites = SITES
    survey = site_survey(read([header, first_row, *sites]))
    assert (len(survey) == 450) == is_skipped


def test_a_total_with_no_label_gets_a_caution(read):
    survey = site_survey(read([*SITES, "Malawi,450,51"]))
    assert [note.severity for note in survey.notes if "No label says so" in note] == [Severity.CAUTION]


def test_the_row_that_national_names_is_the_national_figure(tmp_path):
    (tmp_path / "areas.csv").write_text("\n".join([*SITES, "Malawi,450,51"]))
    map_of(["A", "B", "C"]).to_file(tmp_path / "map.gpkg")
    table = AreaTable(file=str(tmp_path / "areas.csv"), area="site", survey=COUNTS, national="Malawi")
    estimates = from_table(table, BoundarySource(file=str(tmp_path / "map.gpkg")), Context())
    assert estimates.national.estimate == pytest.approx(51 / 450)


def test_both_sexes_together_stay_until_a_filter_chooses(read):
    lines = ["site,sex,tested,positive"]
    lines += ["A,male,40,4", "A,female,60,7", "A,both,100,11"]
    lines += ["B,male,90,9", "B,female,110,14", "B,both,200,23"]
    assert len(read(lines)) == 6
    assert len(site_survey(read(lines), filters={"sex": "both"})) == 300


# Missing values


@pytest.mark.parametrize("text", ["", "NA", "N/A", "NaN", "NULL", "."])
def test_missing_in_any_column(read, text):
    assert read_column(read, ["North", text]).isna().tolist() == [False, True]


def test_na_among_country_codes_is_namibia(read):
    assert list(read_column(read, ["MW", "NA"])) == ["MW", "NA"]


@pytest.mark.parametrize("text", ["-", "–", "#DIV/0!", "#VALUE!"])
def test_missing_only_among_numbers(read, text):
    assert read_column(read, ["12", text]).isna().tolist() == [False, True]
    assert list(read_column(read, ["North", text])) == ["North", text]


@pytest.mark.parametrize(
    ("others", "is_missing"),
    [
        (["Primary", "Secondary"], False),
        (["1", "2", "3"], False),
        (["11.2", "9.8"], True),
        (["0", "1", "2"], True),
    ],
)
def test_the_word_none(read, others, is_missing):
    assert read_column(read, [*others, "None"]).hasnans == is_missing


def test_a_blank_count_of_positives(read):
    lines = [*SITES, "D,50,"]
    with pytest.raises(pa.InputError, match="Is a blank zero"):
        site_survey(read(lines))
    assert len(site_survey(read(lines, blanks={"positive": 0}))) == 500
    assert len(site_survey(read(lines, blanks={"positive": "missing"}))) == 450


def test_your_own_missing_values(read):
    values = read_column(read, ["12", "No Data", "-99"], missing=["No Data", -99])
    assert values.isna().tolist() == [False, True, True]


# Categories and outcomes


@pytest.mark.parametrize(
    ("spellings", "categories"),
    [
        (["Urban", "URBAN"], 1),
        (["Peri-urban", "peri urban"], 1),
        (["Ségou", "Segou"], 1),
        (["HIV+", "HIV-"], 2),
        (["-2 SD", "2 SD"], 2),
        (["Hóa", "Hòa"], 2),
        (["कम", "काम"], 2),
    ],
)
def test_which_spellings_are_one_category(spellings, categories):
    assert as_categories(pd.Series(spellings)).nunique() == categories


@pytest.mark.parametrize("sex", [2, "female"])
def test_a_filter_takes_a_code_or_its_label(tmp_path, sex):
    file = tmp_path / "people.dta"
    pd.DataFrame({"sex": [1, 2, 2]}).to_stata(file, value_labels={"sex": {1: "male", 2: "female"}})
    assert list(pa.read_table(file, filters={"sex": sex}).sex) == ["female", "female"]


@pytest.mark.parametrize("cells", [["1", "0"], ["yes", "no"], ["true", "false"], ["positive", "negative"]])
def test_outcomes_that_need_no_setting(read, cells):
    assert list(as_binary(read_column(read, cells).to_frame(), "value")) == [1, 0]


def test_an_outcome_coded_1_and_2_needs_positive():
    table = pd.DataFrame({"result": [1, 2]})
    with pytest.raises(pa.InputError, match="Which value is positive"):
        as_binary(table, "result")
    assert list(pa.Survey(table, x=None, y=None, positive={"result": 1}).frame.result) == [1, 0]


# Ids


@pytest.mark.parametrize(
    ("cells", "wanted", "found"),
    [(["1.1", "1.10"], "1.10", ["1.10"]), (["1.2", "1.10"], "1.10", ["1.10"]), (["007", "008"], 7, ["007"])],
)
def test_ids_are_text(read, cells, wanted, found):
    assert list(read_column(read, cells, ids=["value"], filters={"value": wanted})) == found


@pytest.mark.parametrize("role", ["stratum", "area"])
def test_cluster_ids_that_restart_are_told_apart(role):
    table = pd.DataFrame({"region": ["North", "North", "South", "South"], "village": [1, 2, 1, 2]})
    survey = pa.Survey(table, x=None, y=None, cluster="village", **{role: "region"})
    assert survey.design.cluster.nunique() == 4


# Boundaries


def test_the_layer_with_your_area_names_is_read(tmp_path):
    file = tmp_path / "map.gpkg"
    map_of(["North", "South"]).to_file(file, layer="regions")
    map_of(["Dedza", "Zomba"]).to_file(file, layer="districts")
    assert list(pa.read_boundaries(file, expected=["Zomba"]).names) == ["Dedza", "Zomba"]
    assert list(pa.read_boundaries(file, layer="regions").names) == ["North", "South"]


def test_a_border_that_crosses_itself_is_repaired():
    bow_tie = Polygon([(30, 0), (31, 1), (31, 0), (30, 1)])
    polygons = pa.read_boundaries(map_of(["Zomba"]).set_geometry([bow_tie], crs=4326)).polygons
    assert polygons.is_valid.all()


def test_a_city_is_cut_out_of_the_district_around_it():
    district = box(30, 0, 31, 1)
    city = box(30.25, 0.25, 30.75, 0.75)
    polygons = pa.read_boundaries(map_of(["District", "City"]).set_geometry([district, city], crs=4326)).polygons
    assert polygons.geometry["City"].equals(city)
    assert polygons.geometry["District"].equals(district.difference(city))


@pytest.mark.parametrize("exclude", [["Lake Malawi"], {"TYPE": "Water body"}])
def test_polygons_can_be_left_out(exclude):
    shapes = map_of(["Zomba", "Lake Malawi"], TYPE=["District", "Water body"])
    assert list(pa.read_boundaries(shapes, name="district", exclude=exclude).names) == ["Zomba"]


@pytest.mark.parametrize(("gap_metres", "are_neighbours"), [(0, True), (50, True), (150, False)])
def test_neighbours_across_a_gap(gap_metres, are_neighbours):
    west = box(500_000, 0, 520_000, 20_000)
    east = box(520_000 + gap_metres, 0, 540_000, 20_000)
    shapes = gpd.GeoDataFrame({"district": ["West", "East"]}, geometry=[west, east], crs=32636)
    pairs, _ = find_neighbours(pa.read_boundaries(shapes))
    assert bool(len(pairs)) == are_neighbours


# Area names


@pytest.mark.parametrize(
    ("in_table", "on_map", "settings"),
    [
        ("NKHATA-BAY", "Nkhata Bay", {}),
        ("Zambezia", "Zambézia", {}),
        ("Jammu & Kashmir", "Jammu and Kashmir", {}),
        ("Chikhwawa", "Chikwawa", {"aliases": {"Chikhwawa": "Chikwawa"}}),
    ],
)
def test_area_names_that_match(in_table, on_map, settings):
    boundaries = pa.read_boundaries(map_of([on_map, "Zomba"]), **settings)
    assert list(boundaries.match(pd.Series([in_table]), "The table")) == [on_map]


def test_another_spelling_is_suggested_but_not_taken():
    boundaries = pa.read_boundaries(map_of(["Chikwawa", "Zomba"]))
    with pytest.raises(pa.InputError, match="Chikwawa"):
        boundaries.match(pd.Series(["Chikhwawa"]), "The table")


def test_a_name_with_a_slash_merges_its_polygons():
    boundaries = pa.read_boundaries(map_of(["Mwanza", "Neno"]))
    assert list(boundaries.merged_for(["Mwanza/Neno"]).names) == ["Mwanza/Neno"]


def test_a_merge_adds_up_counts_but_not_estimates():
    names = ["Nkhata Bay", "Likoma"]
    boundaries = pa.read_boundaries(map_of(names), merge={"Nkhata Bay": names})
    table = pd.DataFrame({"district": names, "tested": [200, 50], "positive": [20, 4], "hiv": [0.1, 0.08]})
    combined, _ = parts_combined(table, "district", boundaries, [COUNTS])
    assert combined[["district", "tested", "positive"]].to_numpy().tolist() == [["Nkhata Bay", 250, 24]]
    with pytest.raises(pa.InputError, match="Combine them into one row"):
        parts_combined(table, "district", boundaries, [{"estimate": "hiv"}])


def test_areas_that_share_a_name_take_their_region():
    shapes = map_of(["Surulere", "Surulere"], state=["Lagos", "Oyo"])
    boundaries = pa.read_boundaries(shapes, name="district", region="state")
    table = pd.DataFrame({"lga": ["Surulere", "Surulere"], "any_name": ["Oyo", "Lagos"]})
    assert list(boundaries.match_rows(table, "lga")) == ["Surulere (Oyo)", "Surulere (Lagos)"]


# Positions


@pytest.mark.parametrize("position", [(None, None), (0, 0)])
def test_people_with_no_position_stay_in_the_national_estimate(position):
    table = pd.DataFrame([(30.5, 0.5), (30.6, 0.5), (30.7, 0.5), position], columns=["x", "y"])
    survey = pa.Survey(table.assign(hiv=[0, 0, 0, 1]), crs=4326)
    assert len(survey.locations) == 3
    assert pa.direct_prevalence(survey, "hiv").estimate.item() == pytest.approx(0.25)


@pytest.mark.parametrize(("km_outside", "displacement_km", "joins"), [(3, None, True), (8, None, False), (8, 10, True)])
def test_a_cluster_just_off_the_map(km_outside, displacement_km, joins):
    km_per_degree = 111.3
    table = pd.DataFrame({"x": [30.4, 30.5, 31 + km_outside / km_per_degree], "y": 0.5})
    survey = pa.Survey(table, crs=4326).with_areas(map_of(["Zomba"]), displacement_km)
    assert survey.frame.area.notna().all() == joins


# Units


def rates_of(columns, scale="auto", years=None):
    """Read a table whose first column is the estimate. Its other columns are named for their roles."""
    estimate, *others = columns
    roles = {"estimate": estimate} | {name: name for name in others}
    rates, _ = read_rates(pd.DataFrame(columns), roles, scale, years)
    return rates


@pytest.mark.parametrize(
    ("columns", "scale", "proportion"),
    [
        ({"hiv": [0.12]}, "proportion", 0.12),
        ({"hiv": [0.12]}, "percent", 0.0012),
        ({"hiv": [12]}, "per_1000", 0.012),
        ({"hiv": [12]}, "per_100000", 0.00012),
        ({"hiv": ["12%"]}, "auto", 0.12),
        ({"Prevalence (%)": [12]}, "auto", 0.12),
        ({"cases per 1,000": [12]}, "auto", 0.012),
        ({"hiv": [0.5], "tested": [1000], "positive": [5]}, "auto", 0.005),
        ({"hiv": [0.5], "tested": [400], "std_error": [0.03]}, "auto", 0.5),
        ({"hiv": [0.6], "lower": [0.3], "upper": [1.4]}, "auto", 0.006),
        ({"hiv": [12, 0.8]}, "auto", 0.12),
        ({"hiv": [0.12, 0.08]}, "auto", 0.12),
    ],
)
def test_the_unit_of_estimates(columns, scale, proportion):
    assert rates_of(columns, scale).estimate[0] == pytest.approx(proportion)


@pytest.mark.parametrize(
    ("columns", "scale", "years"),
    [
        ({"hiv": [0.12], "tested": [100], "positive": [12]}, "percent", None),
        ({"hiv": [0.12], "tested": [20_000], "std_error": [0.025]}, "auto", None),
        ({"hiv": [12, 14, 0.11, 0.13]}, "auto", [2010, 2010, 2015, 2015]),
        ({"hiv": [0.5, 0.6, 0.7]}, "auto", None),
        ({"hiv": [0.3], "lower": [-0.5], "upper": [1.1]}, "auto", None),
        ({"Prevalence (%)": [0.12]}, "auto", None),
    ],
    ids=["counts", "errors", "one year", "most above 0.4", "limit above 1", "name says percent"],
)
def test_a_doubtful_unit_stops_the_run(columns, scale, years):
    with pytest.raises(pa.InputError, match="Set 'scale'"):
        rates_of(columns, scale, years)


def test_a_lower_limit_is_cut_at_zero():
    assert rates_of({"hiv": [2], "lower": [-1], "upper": [5]}).lower[0] == 0


@pytest.mark.parametrize(
    ("column", "people"),
    [("population", 250), ("population (thousands)", 250_000), ("population (millions)", 250_000_000)],
)
def test_the_unit_of_populations(column, people):
    table = pd.DataFrame({"district": ["Zomba"], column: [250]})
    assert read_populations(table, pa.read_boundaries(map_of(["Zomba"])), "district", column)["Zomba"] == people


# Dates


@pytest.mark.parametrize(
    ("text", "year"),
    [
        ("2015", 2015.5),
        ("2015.9", 2015.9),
        ("2015–16", 2016.0),
        ("2015 to 2016", 2016.0),
        ("2015-11", 2015.875),
        ("201511", 2015.875),
        ("Nov 2015", 2015.875),
        ("novembre 2015", 2015.875),
        ("novembro de 2015", 2015.875),
        ("2015Q4", 2015.875),
        ("2015-11-20", 2015.887),
        ("20/11/2015", 2015.887),
        ("MDHS 2015–16", 2016.0),
        ("2008-09", 2009.0),
        ("2008-11", 2008.875),
    ],
)
def test_a_date_is_the_middle_of_its_period(text, year):
    assert decimal_year(text) == pytest.approx(year, abs=0.001)


@pytest.mark.parametrize(
    ("column", "first_year"),
    [(["2004-06", "2015-16"], 2005.5), (["2008-09", "2008-11"], 2008.708), (["03/04/2010", "20/11/2015"], 2010.257)],
)
def test_a_column_of_dates_gets_one_reading(column, first_year):
    assert read_dates(column)[column[0]] == pytest.approx(first_year, abs=0.001)


def test_day_and_month_that_could_be_swapped_are_an_error():
    with pytest.raises(pa.InputError, match="can be read in two ways"):
        decimal_year("03/04/2010")


# Whom a filter picks


@pytest.mark.parametrize("column", ["year", "date", "period", "quarter", "month", "SurveyYear"])
def test_date_columns_pick_no_people_anywhere(column):
    assert is_date_column(column)
    assert not picks_people(column)


@pytest.mark.parametrize(
    "column", ["survey", "survey_id", "round", "wave", "country", "iso", "indicator", "measure", "bt_status"]
)
def test_columns_that_pick_no_people_in_a_surveys_table(column):
    assert not is_date_column(column)
    assert not picks_people(column)


@pytest.mark.parametrize("column", ["area", "level", "area_level", "admin", "source", "unit"])
def test_columns_that_pick_no_people_only_in_a_table_of_areas(column):
    assert picks_people(column)
    assert not picks_people(column, by_area=True)


@pytest.mark.parametrize("column", ["birth_year", "education_level", "YY"])
def test_columns_that_pick_people(column):
    assert not is_date_column(column)
    assert picks_people(column, by_area=True)


def test_not_people_replaces_the_rule_about_names():
    assert not picks_people("YY", not_people=["YY"])
    assert picks_people("year", not_people=["YY"])


@pytest.mark.parametrize(
    ("label", "expected"),
    [("women aged 15–49, 2015–16", {"age": "15–49", "sex": "female"}), ("women aged 15–49 at clinics", {})],
)
def test_a_label_is_read_whole_or_not_at_all(label, expected):
    assert {rule.name: rule.choice for rule in stated_in(label)} == expected
