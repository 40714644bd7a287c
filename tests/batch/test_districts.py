"""District estimates and trends through the command line."""

import json

import pandas as pd
import pytest

import prevatlas as pa
from prevatlas.batch.plan import make_plan
from prevatlas.data.subject import Context
from prevatlas.errors import InputError
from prevatlas.settings.load.earlier_runs import from_runs
from support import pdf_text, prevatlas

PARAMETERS = """
surveys:
  - id: first
    data: {simulate: {preset: mozambique_2009, changes: {clusters: 60, women: 1500}}, filters: {age: 15-49}}
  - id: second
    data: {simulate: {preset: mozambique_2015, changes: {clusters: 60, women: 1500}}, filters: {age: 15-49}}
    overrides: {districts: {benchmark: {estimate: 13%, lower: 12%, upper: 14%}}}
  - id: young
    data: {simulate: {preset: mozambique_2015, changes: {clusters: 60, women: 1500}}, filters: {age: 15-24}}
    analyses: [districts]
  - {id: alone, area_table: "sample:malawi_2010", country: Malawi, year: 2010}
analyses:
  - {id: trends, notebook: district_trends, parameters: {draws: 250}}
  - {id: districts, notebook: district_estimates, parameters: {draws: 250}}
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("districts")
    (folder / "p.yaml").write_text(PARAMETERS)
    done = prevatlas("run", "p.yaml", cwd=folder)
    assert done.returncode == 0 and "alone is its country's only survey" in done.stderr, done.stderr
    return folder / "reports"


@pytest.mark.slow
def test_districts_regions_the_nation_and_the_trend_agree(out):
    table = pd.read_csv(out / "estimates.csv").set_index(["survey", "quantity", "level", "estimator"]).sort_index()
    nation = {name: table.estimate[name, "prevalence", "national", "area model"].item() for name in ("first", "second")}
    assert nation == pytest.approx(
        {"first": table.estimate["first", "prevalence", "national", "direct"].item(), "second": 0.13}
    )
    people = table.estimate["first", "people affected"].groupby("level").sum()
    assert people.to_numpy() == pytest.approx(people["national"]) and len(people) == 3
    change = table.estimate["simulated-mozambique-all-years", "change in prevalence"]
    assert change["national"].item() == pytest.approx(0.13 - nation["first"]) and len(change["area"]) == 11
    assert "add up to the national 13.0%" in " ".join(
        pdf_text(out / "second/districts/report.pdf", "-l", "1", "-raw").split()
    )


@pytest.mark.slow
def test_populations_of_other_people_are_not_used(out):
    summary = json.loads((out / "young/districts/summary.json").read_text(encoding="utf-8"))
    assert summary["handover"]["national"] is None and "people are affected" not in " ".join(summary["findings"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "message"),
    [("young", "aged 15–24, but first.*same 'filters'"), ("first", "own date"), ("alone", "describes")],
)
def test_surveys_that_differ_are_refused(out, other, message):
    with pytest.raises(InputError, match=message):
        from_runs([str(out / name / "districts") for name in ("first", other)], Context())


@pytest.mark.slow
def test_maps_that_differ_are_told_apart(malawi_map):
    assert not malawi_map.differences(pa.read_boundaries(malawi_map.polygons.to_crs(32736).reset_index(), name="area"))
    assert "Likoma" in malawi_map.differences(pa.read_boundaries("sample:malawi"))
    swapped = malawi_map.polygons.rename({"Dedza": "Dowa", "Dowa": "Dedza"}).reset_index()
    assert malawi_map.differences(pa.read_boundaries(swapped, name="area")) == ["Dedza", "Dowa"]


def test_a_trend_needs_an_input_and_a_country(tmp_path):
    surveys = "surveys: [{id: a, data: {table: a.csv}%s}, {id: b, data: {table: b.csv}%s}]\nanalyses: [district_trends]"
    for country, message in {"": "Give a its 'country'", ", country: X": "Add the analysis district_estimates"}.items():
        (tmp_path / "p.yaml").write_text(surveys % (country, country))
        with pytest.raises(InputError, match=message):
            make_plan(tmp_path / "p.yaml")
