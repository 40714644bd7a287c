"""What a bundle gives away, and whom its numbers are said to describe, on a survey with small groups."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import prevatlas as pa
from prevatlas.runs.format import read_summary
from prevatlas.runs.subjects import subject_of_run
from support import grid, pdf_text, prevatlas

pytestmark = pytest.mark.slow

PARAMETERS = """
surveys:
  - id: s
    country: Somewhere
    population_label: adults aged 15–49
    data: {table: people.csv, cluster: cluster, weight: w, filters: {age: 15-49}}
    boundaries: map.gpkg
    antenatal: {file: clinics.csv}
    populations: {file: clinics.csv}
analyses:
  - {id: a-sti, notebook: survey_overview, parameters: {filters: {sti: 1}, variables: [sex]}}
  - {id: overview, notebook: survey_overview, parameters: {by: sex, variables: &all [marital, faith, working, region]}}
  - id: women
    notebook: manda2015_nonresponse
    parameters: {filters: {sex: female}, consent: consented ~ faith, status: hiv ~ marital + faith, replicates: 20}
  - {id: map, notebook: manda2015_shared_component, input: women, parameters: {sensitivity: false}}
  - {id: risk, notebook: muleia2020_risk_factors, parameters: {candidates: *all, replicates: 0, interactions: false}}
  - {id: brief, notebook: policy_brief}
"""


def survey_table():
    """One divorced man, four Jains, three blanks, two small districts and a cluster off the map."""
    rng = np.random.default_rng(0)
    district = np.repeat(np.arange(13), [10, 14, *[150] * 10, 30])
    n = len(district)
    frame = pd.DataFrame(
        {"cluster": district * 5 + rng.integers(0, 5, n) * (district < 12), "age": rng.integers(15, 50, n)}
    )
    frame["x"], frame["y"] = district // 3 + rng.random(n) + 5 * (district == 12), district % 3 + rng.random(n)
    frame["sex"], frame["sti"], frame["w"] = (
        rng.choice(["female", "male"], n),
        1 * (rng.random(n) < 0.3),
        rng.uniform(1, 2, n),
    )
    frame["marital"] = np.where(
        (frame.sex == "female") & (rng.random(n) < 0.1), "divorced", rng.choice(["married", "single"], n)
    )
    frame["faith"], frame["working"] = rng.choice(["a", "b", "c"], n), rng.choice(["yes", "no"], n)
    frame["region"] = np.where(
        district == 12, rng.choice(["west", "east"], n), np.array(["west", "mid", "mid", "east", ""])[district // 3]
    )
    frame["consented"] = (rng.random(n) < 0.9) | (district == 12) | frame.index.isin(range(200, 208))
    frame.loc[200, ["sex", "marital"]] = "male", "divorced"
    frame.loc[201:204, ["sex", "faith"]] = "female", "Jain"
    frame.loc[205:207, "working"] = None
    return frame.assign(hiv=np.where(frame.consented, rng.random(n) < 0.15 + 0.2 * frame.sti, np.nan))


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    folder, areas = tmp_path_factory.mktemp("disclosure"), grid(4, 3)
    survey_table().to_csv(folder / "people.csv", index=False)
    with pytest.warns(UserWarning, match="crs"):
        areas.to_file(folder / "map.gpkg")
    clinics = pd.DataFrame(
        {"district": areas.district, "tested": 400, "positive": range(70, 94, 2), "population": 9000}
    )
    clinics.to_csv(folder / "clinics.csv", index=False)
    (folder / "p.yaml").write_text(PARAMETERS, encoding="utf-8")
    result = prevatlas("run", "p.yaml", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert prevatlas("bundle", cwd=folder).returncode == 0
    zipfile.ZipFile(folder / "reports.zip").extractall(folder / "shared")
    return folder


def published_sets(folder, people):
    """For each figure on HIV in a report's files, which people it covers."""
    names = people.astype(object).fillna("not known").astype(str)
    sets = [np.ones(len(people), dtype=bool)]
    for file in [*folder.glob("tables/groups*.csv"), *folder.glob("tables/status.csv")]:
        sex = file.stem.removeprefix("groups_")
        table = pd.read_csv(file)
        for row in table[table.filter(["positive", "estimate"]).notna().any(axis=1)].itertuples():
            levels = row.level.replace("missing", "not known").replace(" or ", ", ").split(", ")
            members = names[row.variable].isin(levels) & ((people.sex == sex) | (sex == file.stem))
            assert members.sum() == row.n, (file, row)
            sets.append(members.to_numpy())
    for file in folder.glob("*/area*"):
        table = pd.read_csv(file) if file.suffix == ".csv" else gpd.read_file(file)
        shown = table["area"][table.filter(regex="^(estimate|positive|survey)$").notna().any(axis=1)]
        sets += [(people.area == name).to_numpy() for name in set(shown) - {"All"}]
    return np.column_stack(sets)


def fewest_people(sets):
    """The fewest people left by any sum and difference of the sets, by integer programming."""
    kinds, people = np.unique(sets, axis=0, return_counts=True)
    left = np.eye(len(kinds))
    constraints = [
        LinearConstraint(np.hstack([kinds, -left]), ub=0),
        LinearConstraint(np.hstack([-1.0 * kinds, -left]), ub=0),
        LinearConstraint(np.r_[people @ kinds, np.zeros(len(kinds))], lb=1),
    ]
    cost = np.r_[np.zeros(sets.shape[1]), people]
    bounds = Bounds(
        np.r_[np.full(sets.shape[1], -2), np.zeros(len(kinds))],
        np.r_[np.full(sets.shape[1], 2), np.full(len(kinds), 9)],
    )
    return milp(cost, constraints=constraints, integrality=cost == 0, bounds=bounds).fun


@pytest.mark.parametrize(
    ("run", "rows"), [("a-sti", "sti == 1"), ("overview", "age > 0"), ("women", "sex == 'female'"), ("risk", "age > 0")]
)
def test_no_subtraction_within_a_report_isolates_under_25_people(batch, run, rows):
    people = pa.Survey(survey_table(), cluster="cluster").with_areas(grid(4, 3)).frame.dropna(subset="hiv").query(rows)
    sets = published_sets(batch / "shared/s" / run, people)
    assert sets.shape[1] > 6 and fewest_people(sets) > 24.5
    man = (people.marital == "divorced") & (people.sex == "male") | (people.faith == "Jain")
    assert fewest_people(np.column_stack([sets, ~man])) < 24.5 or not man.any()  # the attack can succeed


def test_no_subtraction_across_one_surveys_reports_does_either(batch):
    people = pa.Survey(survey_table(), cluster="cluster").with_areas(grid(4, 3)).frame.dropna(subset="hiv")
    sets = np.column_stack([published_sets(batch / "shared/s" / run, people) for run in ("overview", "risk")])
    assert fewest_people(np.unique(sets, axis=1)) > 24.5


def test_no_shipped_file_has_a_figure_for_a_small_group(batch):
    files = list((batch / "shared").rglob("*.csv"))
    assert len(files) > 30 and not any("private" in file.parts for file in (batch / "shared").rglob("*"))
    for file in files:
        table = pd.read_csv(file)
        if "n" in table:
            assert table[table.n < 25].filter(regex="estimate|positive|mean|lower|upper").isna().all(axis=None), file
        for column in {"term", "name", "label"} & set(table):
            assert not table[column].astype(str).str.contains("Jain").any(), file
    raw = pd.read_csv(batch / "shared/s/map/tables/areas.csv", index_col=0).survey_raw_estimate
    assert raw[["area 00", "area 01"]].isna().all()
    assert (
        not pd.read_csv(batch / "shared/s/map/tables/cpo.csv")
        .query("source == 'survey'")
        .area.isin(raw.index[raw.isna()])
        .any()
    )


def test_the_joint_map_still_reads_the_small_areas(batch):
    private, public = (
        pd.read_csv(batch / "reports/s/women" / part / "area_table.csv") for part in ("private", "tables")
    )
    assert private.survey.notna().all() and public.survey.isna().sum() >= 2
    assert not any("No survey estimate" in text for text in read_summary(batch / "reports/s/map")["warnings"])


def test_a_filter_stays_in_the_label_and_out_of_the_brief(batch):
    assert "(only Sti: yes)" in read_summary(batch / "reports/s/a-sti")["context"]["population_label"]
    overall = pd.read_csv(batch / "reports/s/overview/tables/estimates.csv").estimate[0]
    first = read_summary(batch / "reports/all/brief")["findings"][0]
    assert f"among adults aged 15–49 was {100 * overall:.1f}%" in first and "30 sites outside the map" in first


def test_a_chained_run_inherits_its_filters_and_counts_nobody_else(batch):
    assert read_summary(batch / "reports/s/map")["context"]["population_label"] == "adults aged 15–49, only women"
    assert "people affected" not in set(pd.read_csv(batch / "reports/s/map/tables/estimates.csv").quantity)
    assert "No counts of people" in " ".join(pdf_text(batch / "reports/s/map/report.pdf", "-l", "1", "-raw").split())


def test_a_summary_with_no_subject_gets_it_from_the_records(batch):
    stated = {run: subject_of_run(batch / "reports/s" / run).key for run in ("a-sti", "overview", "women", "map")}
    for run in stated:
        summary = read_summary(batch / "reports/s" / run)
        del summary["subject"]
        summary["context"]["population_label"] = "adults aged 15–49"
        (batch / "old/s" / run).mkdir(parents=True)
        (batch / "old/s" / run / "summary.json").write_text(json.dumps(summary))
        (batch / "old/s" / run / "run.json").write_bytes((batch / "reports/s" / run / "run.json").read_bytes())
    found = {run: subject_of_run(batch / "old/s" / run).key for run in stated}
    assert found["a-sti"] != found["overview"] == stated["overview"] and found["map"] == stated["women"]


def test_each_report_has_its_own_title_and_says_each_check_once(batch):
    summaries = [read_summary(batch / "reports/s" / run) for run in ("overview", "women", "map", "risk")]
    assert len({summary["title"] for summary in summaries}) == 4
    assert not any(word in " ".join(summary["findings"]) for summary in summaries for word in ("odds", "per unit"))
