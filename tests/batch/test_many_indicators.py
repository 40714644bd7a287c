"""Batches of several indicators, and reports on coverage."""

import re
import shutil

import pandas as pd
import pytest
import yaml

import prevatlas as pa
from prevatlas.batch.plan import make_plan
from prevatlas.data.dhs import read
from prevatlas.present import reporting
from prevatlas.runs.format import SCRATCH_VARIABLE, read_summary
from support import ROOT, add_made_up_positions, pdf_text, prevatlas, run_notebook

PARAMETERS = """
surveys:
  - id: model
    country: Modelland
    data: {dhs: data}
    boundaries: data/map.gpkg
    populations: {file: people.csv, count: {dpt3: infants}}
    indicators: [stunting, {dpt3: {threshold: 80%}}]
analyses:
  - manda2015_nonresponse
  - {id: districts, notebook: district_estimates, input: manda2015_nonresponse}
  - {id: brief, notebook: policy_brief}
"""
SMALL = {"preset": "mozambique_2015", "changes": {"clusters": 60, "women": 1500}}


def plan_of(folder, surveys, analyses):
    (folder / "p.yaml").write_text(yaml.safe_dump({"surveys": surveys, "analyses": analyses}))
    return make_plan(folder / "p.yaml")


@pytest.fixture(scope="module")
def model(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("indicators")
    (folder / "data").mkdir()
    for file in (shared / "data/dhs_model_indicators").iterdir():
        shutil.copyfile(file, folder / "data" / file.name)
    add_made_up_positions(folder / "data")
    people = pd.DataFrame({"district": [f"area {k:02d}" for k in range(12)], "infants": range(2000, 14000, 1000)})
    people.to_csv(folder / "people.csv", index=False)
    return folder


@pytest.mark.slow
def test_from_the_zips_to_a_profile(model):
    (model / "p.yaml").write_text(PARAMETERS)
    result = prevatlas("run", "p.yaml", cwd=model)
    assert "3 done, 0 unchanged, 0 failed" in result.stdout, result.stderr
    assert "'manda2015_nonresponse' needs an HIV test, so it is skipped" in result.stderr
    out = model / "reports"
    text = " ".join(pdf_text(out / "all/brief/briefs/Modelland.pdf", "-raw").split())
    order = [text.index(title) for title in ("a profile of 2 indicators", "Modelland: Stunting", "Modelland: DPT3")]
    assert order == sorted(order) and "modelled one by one" in text
    assert "Stunting among children under five was 35.9%" in text and "below the 80% target" in text
    assert "Children not vaccinated with three doses of DPT: about 21,000" in text  # 23.8% of 90,000
    assert not re.search("(?i)prevalence|burden", pdf_text(out / "all/brief/report.pdf"))

    runs = {"Stunting": "model-stunting", "DPT3 coverage": "model-dpt3"}
    tables = {
        name: pd.read_csv(out / run / "districts/tables/priorities.csv", index_col=0) for name, run in runs.items()
    }
    assert tables["DPT3 coverage"].estimate.is_monotonic_increasing and "people_estimate" not in tables["Stunting"]
    sheets = pd.read_excel(out / "all/brief/briefs/Modelland.xlsx", sheet_name=None, index_col=0, engine="calamine")
    for name, table in tables.items():
        assert sheets["Estimate"][name].to_dict() == pytest.approx(table.estimate.to_dict())
    expected = tables["Stunting"].exceedance + tables["DPT3 coverage"].shortfall
    assert sheets["Chance of lagging"].Expected.to_dict() == pytest.approx(expected.to_dict())
    quantities = pd.read_csv(out / "estimates.csv").groupby("survey").quantity.agg(set)
    assert quantities["model-dpt3"] == {"coverage", "people not covered"}


def test_each_file_is_read_once_and_whole_populations_are_not_taken_for_children(model, tmp_path, monkeypatch):
    files = []
    read_file = read._read
    monkeypatch.setattr(read, "_read", lambda found, *more: files.append(found.kind) or read_file(found, *more))
    monkeypatch.setenv(SCRATCH_VARIABLE, str(tmp_path))
    survey = {"id": "s", "data": {"dhs": str(model / "data")}, "boundaries": str(model / "data/map.gpkg")}
    survey |= {
        "indicators": "dpt1, measles, anc4",
        "populations": {"file": str(model / "people.csv"), "count": "infants"},
    }
    for run in plan_of(tmp_path, [survey], ["district_estimates"]).runs.values():
        inputs = run.notebook.validate(run.parameters, run.key).load()
        assert inputs.populations is None and f"count: {{{run.survey.indicator_id}: COLUMN}}" in inputs.notes[-1]
    assert sorted(files) == ["GE", "KR"]


def test_the_plan_skips_what_needs_a_test_and_keeps_trends_apart(tmp_path):
    surveys = [
        {"id": year, "country": "A", "data": {"dhs": year}, "boundaries": "m", "indicators": ["hiv", "dpt3"]}
        for year in "xy"
    ]
    analyses = [
        {"id": "refusal", "notebook": "manda2015_nonresponse"},
        {"id": "areas", "notebook": "district_estimates", "input": "refusal"},
        {"id": "trend", "notebook": "district_trends", "input": "refusal"},
    ]
    plan = plan_of(tmp_path, surveys, analyses)
    assert plan.runs["x-hiv/areas"].needs == ("x-hiv/refusal",) and "x-dpt3/refusal" not in plan.runs
    assert plan.runs["a-all-years/trend"].needs == ("x-hiv/refusal", "y-hiv/refusal")
    assert plan.runs["a-dpt3-all-years/trend"].needs == ("x-dpt3/areas", "y-dpt3/areas")
    assert plan.runs["x-dpt3/areas"].parameters["outcome"] == "dpt3" and len(plan.select(["x"])) == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"indicator": "dpt3"}, "only a title.*under 'data'"),
        ({"indicators": ["dpt3"], "population_label": "adults"}, "has its own 'population_label'"),
        ({"indicators": ["dpt4"]}, "no indicator 'dpt4'"),
        ({"indicators": ["dpt3", "dpt3"]}, "listed twice"),
        ({"indicators": [{"dpt3": {"treshold": 0.8}}]}, "unknown parameter 'treshold'"),
        ({"better": "more"}, "'lower' or 'higher'"),
    ],
)
def test_mistakes_in_the_parameter_file(tmp_path, keys, message):
    with pytest.raises(pa.InputError, match=message):
        plan_of(tmp_path, [{"id": "s", "data": {"dhs": "d"}, **keys}], ["district_estimates"])


def test_an_old_copy_of_a_notebook_cannot_ignore_better(tmp_path):
    text = (ROOT / "notebooks/district_estimates.ipynb").read_text(encoding="utf-8")
    (tmp_path / "old.ipynb").write_text(text.replace("better = None", "# None"), encoding="utf-8")
    with pytest.raises(pa.InputError, match="has no 'better'. Run: prevatlas update"):
        plan_of(tmp_path, [{"id": "s", "area_table": "t.csv", "better": "higher"}], ["old"])


@pytest.mark.slow
def test_a_trend_across_a_change_of_definition_is_refused(tmp_path):
    definitions = {"2010": {}, "2015": {"facility_delivery": {"denominator": {"age_months": "0..23"}}}}
    for year, own in definitions.items():
        data = {"simulate": SMALL, "indicator": "facility_delivery", "definitions": own}
        run_notebook("district_estimates", data=data, year=year, draws=50, output_dir=str(tmp_path / year / "run"))
    with pytest.raises(pa.InputError, match="'facility_delivery' is defined differently in 2010 .* and 2015"):
        run_notebook("district_trends", run_dirs=[str(tmp_path / year / "run") for year in definitions])


ADULTS = {"data": {"simulate": SMALL}}
CHILDREN = {"data": {"simulate": SMALL, "indicator": "facility_delivery"}}
HIGHER = {"better": "higher", "indicator": "Net use"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("survey_overview", CHILDREN),
        ("kim2019_inverse_distance_bootstrap", CHILDREN | {"replicates": 50, "permutations": 99, "methods": "ml"}),
        ("muleia2020_risk_factors", CHILDREN | {"replicates": 0, "interactions": False}),
        ("muleia2020_geoadditive", CHILDREN | {"kernels": [], "folds": 2, "grid_cells": 200}),
        (
            "manda2015_nonresponse",
            ADULTS | HIGHER | {"replicates": 20, "consent": "consented ~ sex", "status": "hiv ~ sex"},
        ),
        ("manda2015_shared_component", HIGHER | {"sensitivity": False}),
        ("district_trends", HIGHER | {"draws": 250}),
    ],
)
def test_no_report_on_coverage_says_prevalence_or_burden(name, parameters, tmp_path, monkeypatch):
    import nbformat

    said = []
    monkeypatch.setattr(reporting, "display", lambda content, **_: said.append(content["text/html"]))
    monkeypatch.setattr(reporting, "to_png", lambda figure, _: said.append(reporting.text_of(figure)) or b"")
    run_notebook(name, output_dir=str(tmp_path), **parameters)
    for cell in nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells:
        if cell.cell_type == "markdown" and "analyst" not in cell.metadata.get("tags", []):
            said += [line for line in cell.source.splitlines() if not re.search(r"\(20\d\d\)\. ", line)]  # citations
    assert read_summary(tmp_path)["subject"]["better"] == "higher"
    assert not re.findall("(?i).{0,40}(?:prevalence|burden|affected).{0,20}", " ".join(said))
