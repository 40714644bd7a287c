"""``prevatlas draft``: what it proposes, what it asks, and that its files run."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import yaml
from scipy.special import expit

import prevatlas as pa
from prevatlas.batch.plan import make_plan
from prevatlas.batch.worker import check
from support import grid, page_one, prevatlas

NAMES = [f"{start}{end}" for start in ("Ala", "Boro", "Chik", "Dumé") for end in ("gona", "lisse", "mara")]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with a made-up map of twelve districts, at 30 to 34 degrees east and 13 to 10 south."""
    monkeypatch.chdir(tmp_path)
    districts = grid(4, 3).assign(code=[f"D{number}" for number in range(12)], district=NAMES)
    districts.set_geometry(districts.translate(30, -13), crs=4326).to_file("map.gpkg")
    return tmp_path


def sites(size=72, seed=0):
    rng = np.random.default_rng(seed)
    district = np.arange(size) % 12
    table = pd.DataFrame({"village": np.arange(size) + 1, "district": np.array(NAMES)[district]})
    table["lon"] = (30 + district // 3 + rng.uniform(0.05, 0.95, size)).round(4)
    table["lat"] = (-13 + district % 3 + rng.uniform(0.05, 0.95, size)).round(4)
    table["tested"] = rng.integers(30, 60, size)
    table["positive"] = rng.binomial(table.tested, expit(-1.5 + 0.3 * (table.lon - 32)))
    table["rain"] = rng.normal(900, 100, size).round(1)
    return table


def people():
    table = sites().drop(columns="positive")
    table = table.loc[table.index.repeat(table.pop("tested"))].reset_index(drop=True)
    rng = np.random.default_rng(1)
    return table.assign(result=rng.integers(0, 2, len(table)), age=rng.integers(1, 60, len(table)))


class Drafted:
    def __init__(self, *files):
        self.result = prevatlas("draft", *files, "--out", "parameters/p.yaml", cwd=".")
        assert self.result.returncode == 0, self.result.stderr
        with open("parameters/p.yaml", encoding="utf-8") as file:
            self.text = file.read()
        self.content = yaml.safe_load(self.text)
        self.survey = self.content["surveys"][0]
        self.analyses = {each["id"]: each.get("parameters") for each in self.content["analyses"]}

    def line(self, start):
        return next(line for line in self.text.splitlines() if line.strip().startswith(start))

    def errors(self, *answers):
        """What ``check`` finds, after these answers to the questions in their order."""
        head, body = self.text.split("\nsurveys:")
        for answer in answers:
            body = body.replace(" ???", f" {answer}", 1)
        with open("parameters/p.yaml", "w", encoding="utf-8") as file:
            file.write(f"{head}\nsurveys:{body}")
        plan = make_plan("parameters/p.yaml")
        runs = {key: (str(run.notebook.path), run.parameters) for key, run in plan.runs.items() if not run.needs}
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir("parameters")
            return [answer["error"] for answer in check({"runs": runs})["runs"].values() if "error" in answer]


def drafted(table, *others, name="survey.csv"):
    table.to_csv(name, index=False)
    return Drafted(name, *others)


HEADERS = {
    "en": ["Village ID", "District", "Longitude (dd)", "Latitude (dd)", "Number examined", "No. positive", "Rainfall"],
    "fr": ["Grappe", "District sanitaire", "Longitude", "Latitude", "Nombre d'enfants testés", "Cas positifs", "Pluie"],
    "pt": ["Aldeia", "Distrito", "Long", "Lat", "Nº de examinados", "Positivos", "Precipitação (média)"],
}


@pytest.mark.parametrize("headers", HEADERS.values(), ids=HEADERS)
def test_site_counts_with_ordinary_headers_run_as_written(headers):
    draft = drafted(sites().set_axis(headers, axis=1), "map.gpkg")
    data = draft.survey["data"]
    assert [data["x"], data["y"], *data["counts"].values(), data["crs"]] == [*headers[2:6], "EPSG:4326"]
    assert data["table"] == {"file": "../survey.csv"}
    assert draft.survey["boundaries"] == {"file": "../map.gpkg", "name": "district"}
    assert list(draft.analyses) == ["overview", "districts", "geoadditive", "spatial-lag", "risk-factors", "brief"]
    assert draft.analyses["risk-factors"] == {"outcome": headers[5], "candidates": [headers[6]]}
    assert "#" in draft.line("tested:") and draft.errors() == []


@pytest.mark.parametrize(
    ("headers", "answers"),
    [
        (["PSU", "Stratum", "sample_weight", "HIV result"], ["Positive", "Negative"]),
        (["Grappe", "Strate", "Pondération", "Résultat TDR"], ["Positif", "Négatif"]),
        (["Conglomerado", "Estrato", "Peso amostral", "Resultado"], ["Sim", "Não"]),
    ],
)
def test_people_with_ordinary_headers_run_as_written(headers, answers):
    table = people()
    columns = [table.village, table.village % 3, 1 + table.village / 50, np.array(answers)[table.result]]
    draft = drafted(pd.DataFrame(dict(zip(headers, columns, strict=True))).assign(zone=table.district), "map.gpkg")
    data = draft.survey["data"]
    assert [data["cluster"], data["stratum"], data["weight"], draft.analyses["overview"]["outcome"]] == headers
    assert data["area"] == "zone" and "geoadditive" not in draft.analyses
    assert draft.errors() == []


def test_no_file_is_overwritten_and_nothing_is_written_on_bad_input(folder):
    first = drafted(sites())
    again = prevatlas("draft", "survey.csv", "map.gpkg", "--out", "parameters/p.yaml", cwd=folder)
    assert again.returncode == 2 and "exists already" in again.stderr
    assert (folder / "parameters/p.yaml").read_text(encoding="utf-8") == first.text
    for files, cause in [(["map.gpkg"], "None of these is a survey"), (["survey.cvs"], "Did you mean 'survey.csv'")]:
        refused = prevatlas("draft", *files, "--out", "new/p.yaml", cwd=folder)
        assert refused.returncode == 2 and cause in refused.stderr and not (folder / "new").exists()


def test_a_map_proves_the_coordinate_system_or_else_it_is_a_question(folder):
    table = sites()
    points = gpd.GeoSeries.from_xy(table.pop("lon"), table.pop("lat"), crs=4326).to_crs(32736)
    assert drafted(table.assign(X=points.x, Y=points.y), "map.gpkg").survey["data"]["crs"] == "EPSG:32736"
    (folder / "parameters/p.yaml").unlink()
    assert drafted(table.assign(X=points.x / 7, Y=points.y / 7), "map.gpkg").survey["data"]["crs"] == "???"


def test_questions_are_refused_until_answered_and_the_outcome_is_asked_once(folder):
    table = people().rename(columns={"result": "q12"})
    draft = drafted(table.assign(q13=1 - table.q12), "map.gpkg")
    assert "'q12', 'q13'" in draft.line("outcome:") and "2 questions" in draft.result.stdout
    for command in ("check", "run"):
        refused = prevatlas(command, "parameters/p.yaml", cwd=folder)
        assert refused.returncode == 2 and "2 open questions" in refused.stderr
    assert draft.analyses["overview"]["variables"] == []  # any of them could give the outcome away
    assert draft.errors("q12", "q12 ~ 1") == []


@pytest.mark.parametrize(
    ("codes", "expected"),
    [([1, 2], {"positive": {"result": "???"}}), ([0, 1, 9], {"missing": {"result": ["9"]}}), ([0, 1], {})],
)
def test_codes_that_could_mean_either_are_a_question(codes, expected):
    table = people()
    data = drafted(table.assign(result=np.resize(codes, len(table)))).survey["data"]
    assert {key: data[key] for key in ("positive", "missing") if key in data} == expected


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (lambda table: {"poids": table.village / 10}, "poids"),
        (lambda table: {"poids": table.age * 1.1, "taille": table.age * 3.0}, None),
        (lambda table: {"weight": table.age * 1.1}, "???"),
        (lambda table: {"rwt_llcp": table.age * 1.1}, "???"),
        (lambda table: {"strata": table.village % 3, "w7": table.age * 1.1}, "???"),
    ],
)
def test_the_weight_of_a_body_is_never_taken_for_that_of_a_sample(columns, expected):
    table = people()
    assert drafted(table.assign(**columns(table))).survey["data"].get("weight") == expected


def test_a_number_beside_a_yes_or_no_is_not_taken_for_a_count(folder):
    table = people().rename(columns={"result": "pos"})
    assert "counts" not in drafted(table.assign(n=table.index + 1)).survey["data"]
    (folder / "parameters/p.yaml").unlink()
    assert drafted(table.assign(n=table.age % 7 + 1)).survey["data"]["counts"]["tested"] == "???"


def test_a_count_with_an_unknown_header_needs_a_column_of_shares_to_prove_it(folder):
    table = sites().rename(columns={"positive": "Pf"})
    assert drafted(table).survey["data"]["counts"]["positive"] == "???"
    (folder / "parameters/p.yaml").unlink()
    assert drafted(table.assign(prev=100 * table.Pf / table.tested)).survey["data"]["counts"]["positive"] == "Pf"


def test_having_been_tested_is_no_result_and_not_vaccinated_is_no_coverage(folder):
    table = people()
    draft = drafted(table.rename(columns={"result": "hiv_status"}).assign(hiv_tested=table.age % 2))
    assert [survey["indicator"] for survey in draft.content["surveys"]] == ["HIV prevalence"]
    assert draft.analyses["overview"]["outcome"] == "hiv_status"
    (folder / "parameters/p.yaml").unlink()
    survey = drafted(sites().rename(columns={"positive": "not vaccinated"})).survey
    assert survey["indicator"] == "Not vaccinated prevalence" and "better" not in survey


def test_covariates_leave_out_ids_repeats_and_what_is_made_from_the_outcome():
    table = sites()
    share = table.positive / table.tested
    table = table.assign(row=table.index, log_rain=np.log(table.rain), z=100 * share, neg=table.tested - table.positive)
    draft = drafted(table.assign(soil=np.resize([1, 2, 3, 3, 2], len(table)), note=table.village.map("n{}".format)))
    assert draft.analyses["geoadditive"] == {"formula": "positive ~ rain + C(soil)"}
    assert "'log_rain' (much like rain)" in draft.text and draft.errors() == []


def test_each_of_several_outcomes_gets_a_survey_and_years_are_not_pooled_in_silence():
    table = sites().rename(columns={"tested": "hookworm_examined", "positive": "hookworm_positive"})
    table = table.assign(ascaris_examined=table.hookworm_examined + 5, ascaris_positive=table.hookworm_positive // 2)
    draft = drafted(table.assign(Year=np.where(table.index < 60, 2014, 2009)))
    hookworm, ascaris = draft.content["surveys"]
    assert (hookworm["indicator"], hookworm["data"]["counts"]["tested"]) == ("Hookworm prevalence", "hookworm_examined")
    assert ascaris["data"]["counts"] == {"tested": "ascaris_examined", "positive": "ascaris_positive"}
    assert ascaris["data"]["filters"] == {"Year": "???"} and draft.errors(2014, 2014) == []


def test_a_published_table_gets_its_roles_filters_years_and_aliases():
    rows = [(name, year, sex) for name in [*NAMES, "National"] for year in (2010, 2016) for sex in ("both", "male")]
    table = pd.DataFrame(rows, columns=["Distrito", "Ano", "sex"]).replace({"Chikmara": "Chiquemara"})
    cover = np.random.default_rng(0).uniform(50, 80, len(table)).round(1)
    table = table.assign(**{"Cobertura (%)": cover, "IC inferior": cover - 6, "IC superior": cover + 6})
    draft = drafted(table, "map.gpkg", name="Moçambique.csv")
    assert draft.survey["area_table"] == {
        "file": "../Moçambique.csv",
        "area": "Distrito",
        "survey": {"estimate": "Cobertura (%)", "lower": "IC inferior", "upper": "IC superior"},
        "year": "Ano",
        "filters": {"sex": "both"},
        "national": "National",
    }
    assert (draft.survey["country"], draft.survey["better"]) == ("Mozambique", "higher")
    assert draft.survey["boundaries"]["aliases"] == {"Chiquemara": "Chikmara"}
    assert list(draft.analyses) == ["trends", "brief"] and draft.errors() == []


@pytest.mark.parametrize(
    ("file", "row", "national"),
    [("nigeria.csv", "Niger", None), ("nigeria.csv", "Nigeria", "Nigeria"), ("states.csv", "Niger", "???")],
)
def test_a_row_named_after_a_country_is_national_only_if_that_is_the_surveys_own(file, row, national):
    table = pd.DataFrame({"state": [*NAMES, row], "prevalence": 20.5, "se": 2.5})
    assert drafted(table, "map.gpkg", name=file).survey["area_table"].get("national") == national


def test_a_folder_of_people_positions_populations_and_grids(folder):
    (folder / "in").mkdir()
    people().drop(columns=["lon", "lat", "district"]).to_csv("in/children.csv", index=False)
    with pd.ExcelWriter("in/other.xlsx") as book:
        sites()[["village", "lon", "lat"]].to_excel(book, sheet_name="GPS", index=False)
        pd.DataFrame({"District": NAMES, "Population": 5000}).to_excel(book, sheet_name="Census", index=False)
    (folder / "in/broken.parquet").write_text("no")
    transform = rasterio.Affine(0.1, 0, 29.5, 0, -0.1, -9.5)
    for name in ("pop_density", "night lights"):
        with rasterio.open(f"in/{name}.tif", "w", "GTiff", 50, 40, 1, 4326, transform, "float32") as raster:
            raster.write(np.random.default_rng(0).uniform(1, 9, (1, 40, 50)))
    draft = Drafted("in", "map.gpkg")
    assert draft.survey["data"]["coordinates"] == {"file": "../in/other.xlsx", "sheet": "GPS"}
    assert draft.survey["populations"]["count"] == "Population" and draft.survey["populations"]["whom"] == "???"
    covariates = {"night_lights": "../in/night lights.tif"}
    assert draft.survey["population_grid"] == {
        "file": "../in/pop_density.tif",
        "density": True,
        "covariates": covariates,
    }
    assert "broken.parquet is not used" in draft.text and draft.errors("null") == []


def test_a_fault_of_the_data_is_told_and_an_analysis_that_they_rule_out_is_left_off(folder):
    table = sites()
    table.loc[0, "positive"] = 99
    faulty = drafted(table)
    assert "must be whole counts" in faulty.result.stderr and "To mend" in faulty.text
    (folder / "parameters/p.yaml").unlink()
    two_districts = table[table.district.isin(NAMES[1:3])]
    draft = drafted(two_districts, "map.gpkg")
    assert "districts" not in draft.analyses and "fewer than 3 areas" in draft.text and draft.errors() == []


def test_headers_stay_text_and_add_no_setting():
    odd = ["a: b # c", "x\ntitle: mine", "{y}", "null", "*star"]
    rng = np.random.default_rng(0)
    draft = drafted(sites().assign(**{name: rng.normal(size=72) for name in odd}))
    assert list(draft.content) == ["surveys", "analyses"]
    assert {"a: b # c", "null", "*star"} <= set(draft.analyses["overview"]["variables"])
    assert draft.errors() == []


@pytest.mark.slow
def test_two_dhs_folders_get_their_indicators_and_trends():
    for preset in ("malawi_2010", "malawi_2015"):
        pa.simulate_survey(preset, clusters=110, women=3000).write(preset)
    draft = Drafted("malawi_2010", "malawi_2015")
    hiv, indicators, *_ = draft.content["surveys"]
    assert (hiv["country"], hiv["simulated"], hiv["data"]["filters"]) == ("Malawi", True, {"age": "15-49"})
    assert "dpt3" in indicators["indicators"] and "stunting" not in indicators["indicators"]
    assert "nonresponse" in draft.analyses and "nonresponse" not in indicators["analyses"]
    assert "simulated-malawi-dpt3-all-years/trends" in make_plan("parameters/p.yaml").runs


@pytest.mark.slow
def test_the_model_survey_holds_all_thirty_indicators(shared):
    draft = Drafted(*sorted((shared / "data/dhs_model_indicators").glob("*.zip")))
    assert draft.survey["indicators"] == list(pa.indicators().index)
    assert list(draft.analyses) == ["overview", "brief"] and "no GPS file" in draft.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "prevalence"),
    [
        (["gambia/gambia.csv"], 727 / 2035),
        (["open/liberia.rdata", "open/liberia_counties.geojson", "open/afripop2020.tif"], 0.190),
        (["open/loaloa.csv", "open/cameroon_regions.geojson"], 4301 / 26646),
        (["dhs_model_full"], 0.016),
    ],
    ids=["gambia", "liberia", "loaloa", "dhs"],
)
def test_draft_and_run_alone_give_a_report_on_real_data(shared, folder, files, prevalence):
    draft = Drafted(*(shared / "data" / file for file in files))
    assert "Left out" not in draft.text and "To mend" not in draft.text
    done = prevatlas("run", "parameters/p.yaml", "--only", "overview", cwd=folder)
    assert done.returncode == 0, done.stderr
    first_page = page_one(folder / "reports" / draft.survey["id"] / "overview")
    assert f"revalence: {prevalence:.1%} (95% interval" in first_page
