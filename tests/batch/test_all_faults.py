"""``check`` tells everything at once, and each remedy that it offers can be applied."""

import re
import textwrap

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import yaml

import prevatlas as pa
from prevatlas.batch.plan import make_plan
from prevatlas.batch.worker import check
from prevatlas.data.aliases import guess_areas
from prevatlas.files.yaml_text import as_yaml
from support import grid, prevatlas

NAMES = [
    f"{first}{second}pur" for first in ("Ala", "Bha", "Chi", "Dum", "Eko") for second in ["gon", "lis", "mar", "tev"]
]
MISSPELT = {name.replace("pur", "poor"): name for name in NAMES[:12]}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Made-up people in 20 districts, and their map."""
    monkeypatch.chdir(tmp_path)
    grid(5, 4).assign(district=NAMES).set_crs(4326).to_file("map.gpkg")
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(40), 80)
    people = pd.DataFrame({"village": village, "lon": village // 8 + 0.5, "lat": village // 2 % 4 + 0.3})
    people["lat"] += village % 2 / 4
    people["district"] = np.array(NAMES)[village // 2]
    people["spelt"] = people.district.replace({name: wrong for wrong, name in MISSPELT.items()})
    people["result"] = rng.integers(0, 2, len(people))
    people["coded"] = rng.choice([1, 2, 9], len(people))
    people["weight"] = rng.choice(["1", "lost"], len(people))
    people["person"] = [f"p{number}" for number in range(len(people))]
    people.to_csv("people.csv", index=False)
    return tmp_path


def checked(survey, notebook, **parameters):
    """The answer of the check, for one run."""
    with open("p.yaml", "w", encoding="utf-8") as file:
        analysis = {"notebook": notebook, "parameters": parameters}
        yaml.safe_dump({"surveys": [{"id": "s", **survey}], "analyses": [analysis]}, file)
    (run,) = make_plan("p.yaml").runs.values()
    return check({"runs": {"s": (str(run.notebook.path), run.parameters)}})["runs"]["s"]


def assert_each_once(faults, *expected):
    assert [sum(text in fault for fault in faults) for text in expected] == [1] * len(expected), faults
    assert len(faults) == len(expected), faults


def test_a_survey_with_seven_faults_is_told_all_seven(folder):
    pd.DataFrame({"district": NAMES, "people": 1000}).to_csv("census.csv", index=False)
    data = {"table": "people.csv", "x": "lon", "y": "latt", "weight": "weight", "cluster": "vilage", "area": "district"}
    survey = {"data": data | {"filters": {"sexx": 1}}, "boundaries": "map.gpkg", "populations": "census.csv"}
    survey["covariate_table"] = "absent.csv"
    faults = checked(survey, "district_estimates", outcome="coded")["faults"]
    assert_each_once(faults, "'latt'", "'lost'", "'vilage'", "'sexx'", "yes or no", "'population'", "absent.csv")


def test_each_faulty_variable_is_told_and_sound_settings_are_not_blamed(folder):
    data = {"table": "people.csv", "x": "lon", "y": "lat", "crs": 4326, "filters": {"area": {"not": NAMES[0]}}}
    survey = {"data": data, "boundaries": "map.gpkg"}
    faults = checked(survey, "muleia2020_risk_factors", outcome="result", candidates="welth, person, coded, agee")
    assert_each_once(faults["faults"], "'welth'", "'agee'", "3,040 levels")


def test_an_area_table_is_told_its_names_and_its_values_together(folder):
    table = pd.DataFrame({"district": [*MISSPELT, *NAMES[12:], "Nation"], "p": 0.1, "se": "0.01"})
    table.loc[3, "se"] = "withheld"
    table.to_csv("areas.csv", index=False)
    source = {"file": "areas.csv", "survey": {"estimate": "p", "std_error": "se"}, "national": "Nation"}
    answer = checked({"area_table": source, "boundaries": "map.gpkg"}, "district_estimates")
    assert_each_once(answer["faults"], "12 area names", "'withheld' cannot be read as a number")
    mended = {"area_table": source | {"missing": ["withheld"]}, "boundaries": {"file": "map.gpkg", "aliases": MISSPELT}}
    assert "notes" in checked(mended, "district_estimates")


def test_a_dhs_survey_is_told_each_variable_and_filter_that_it_lacks(folder):
    pa.simulate_survey("malawi_2010", clusters=110, women=900).write("dhs")
    data = {"dhs": "dhs", "variables": ["v9998", "v9999"], "filters": {"agee": "15-49"}}
    assert_each_once(checked({"data": data}, "survey_overview")["faults"][-3:], "v9998", "v9999", "'agee'")


@pytest.mark.slow
def test_the_printed_aliases_can_be_pasted_as_they_stand(folder):
    pd.DataFrame({"district": [*NAMES[:-1], "Ekotevpoor"], "population": 1000}).to_csv("census.csv", index=False)
    text = """\
        analyses: [{notebook: district_estimates, parameters: {outcome: result}}]
        surveys:
          - id: s
            data: {table: people.csv, cluster: village, area: spelt}
            populations: census.csv
            boundaries:
              file: map.gpkg
        """
    (folder / "p.yaml").write_text(textwrap.dedent(text))
    assert "'prevatlas check' lists them" in prevatlas("run", "p.yaml", cwd=folder).stderr
    first = prevatlas("check", "p.yaml", cwd=folder)
    (block,) = re.findall(r"(?s) +# Paste.*?\n\n", first.stderr)
    assert first.returncode == 1 and yaml.safe_load(block) == {"aliases": MISSPELT | {"Ekotevpoor": "Ekotevpur"}}
    (folder / "p.yaml").write_text(textwrap.dedent(text) + block)
    assert prevatlas("check", "p.yaml", cwd=folder).returncode == 0


def test_no_area_is_proposed_twice_nor_one_that_another_row_has():
    areas = ["East Godavari", "West Godavari", "Kanpur Nagar", "Mysuru", "Leh (Ladakh)", "Pune", "Ward 11"]
    names = ["North Godavari", "Kanpur", "Mysore", "Mysuru.x", "Ladakh", "Atlantis", "Ward 12"]
    guesses = guess_areas(names, areas, taken=areas[:2])
    proposed = {guess.name: guess.area for guess in guesses if not guess.doubt}
    assert proposed == {"Kanpur": "Kanpur Nagar", "Mysuru.x": "Mysuru", "Ladakh": "Leh (Ladakh)"}


def test_a_likeness_in_another_region_is_not_proposed():
    areas = {"West": ["Beed", "Pune", "Thane"], "Centre": ["Bhind", "Indore", "Dewas", "Guna", "Datia", "Rewa", "Dhar"]}
    polygons = grid(5, 2).assign(district=sum(areas.values(), []), region=["West"] * 3 + ["Centre"] * 7)
    table = pd.DataFrame({"state": ["W", "W", "W", "C", "C"], "name": ["Bid", "Pune", "Thane", "Indore", "Dewas"]})
    for columns, likeliest in [(["state", "name"], "Beed"), (["name"], "Bhind")]:
        with pytest.raises(pa.InputError) as error:
            pa.read_boundaries(polygons).match_rows(table[columns], "name")
        (guess,) = error.value.guesses
        assert guess.area == likeliest and guess.doubt


@pytest.mark.parametrize(
    "text", ["NO", "007", "1.10", "a: b", "a #b", "???", "Côte d'Ivoire", "- x", " x", "a\u2028b", "[x]"]
)
def test_text_written_as_yaml_is_read_back_as_that_text(text):
    assert yaml.safe_load(as_yaml({text: [text]})) == {text: [text]}


def test_every_fault_of_the_parameters_is_told_at_once(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "surveys: [{id: a, area_table: sample:malawi_2010}]\n"
        "analyses:\n"
        "  - {notebook: district_estimates, parameters: {treshold: 0.1, sead: 2}}\n"
        "  - {notebook: manda2015_shared_component, parameters: {chains: 1, draws: 1, seed: -1, threshold: 0,"
        " likelihood: x}}\n"
    )
    with pytest.raises(pa.InputError) as error:
        make_plan(tmp_path / "p.yaml")
    for name in ("'treshold'", "'sead'", "chains:", "draws:", "seed:", "threshold:", "likelihood:"):
        assert name in str(error.value)


def test_open_questions_are_refused_with_their_lines(tmp_path):
    text = "surveys:\n  - id: a\n    country: ???  # Which?\n    year: '???'\n    data:\n      crs: ???\n"
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(pa.InputError, match=r"(?s)2 open questions.*line 3: country: \?\?\? # Which\?.*line 6: crs"):
        make_plan(tmp_path / "p.yaml")


def test_a_table_refuses_over_100_levels(folder):
    survey = {"data": {"table": "people.csv", "cluster": "village"}}
    assert "3,200 levels" in checked(survey, "survey_overview", outcome="result", variables="person")["error"]


def test_a_gis_file_of_sites_takes_the_settings_that_its_errors_name(folder):
    sites = gpd.GeoDataFrame({"n": 50, "cases": [None, *range(1, 20)]}, geometry=grid(5, 4).centroid, crs=4326)
    for layer in ("early", "late"):
        sites.to_file("sites.gpkg", layer=layer)

    def answer(**table):
        data = {"table": {"file": "sites.gpkg", **table}, "counts": {"tested": "n", "positive": "cases"}}
        return checked({"data": data}, "survey_overview", outcome="cases")

    assert "Choose one with 'layer'" in answer()["error"]
    assert "set blanks: {cases: 0}" in answer(layer="late")["error"]
    assert any("1,000 people" in note for note in answer(layer="late", blanks={"cases": 0})["notes"])


def test_a_grid_takes_the_settings_that_its_errors_name(folder):
    cells = pd.DataFrame([(x / 2 + 0.25, y / 2 + 0.25, "1,250") for x in range(10) for y in range(8)])
    cells.iloc[0, 2] = "sea"
    cells.to_csv("cells.csv", index=False, header=["lon", "lat", "people"], sep="\t")
    for layer in ("old", "new"):
        grid(5, 4).assign(rain=["dry", *map(str, range(19))]).set_crs(4326).to_file("rain.gpkg", layer=layer)

    def answer(rain, **settings):
        survey = {"data": {"table": "people.csv", "x": "lon", "y": "lat", "crs": 4326}, "boundaries": "map.gpkg"}
        survey["population_grid"] = {"file": "cells.csv", "covariates": {"rain": {"file": "rain.gpkg", **rain}}}
        survey["population_grid"] |= settings
        return checked(survey, "muleia2020_geoadditive", formula="result ~ 1")

    assert "Choose one with 'layer'" in answer({})["error"]
    assert "'dry' cannot be read as a number" in answer({"layer": "new"})["error"]
    rain = {"layer": "new", "missing": ["dry"]}
    assert "'sea' cannot be read as a number" in answer(rain)["error"]
    assert "notes" in answer(rain, missing=["sea"], decimal=".", encoding="utf-8")
