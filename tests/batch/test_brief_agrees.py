"""Over seeded random batches, the brief says what its reports say, and both are true of the saved tables."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from prevatlas.runs.format import read_summary
from support import run_notebook, voronoi_map

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:'crs' was not provided")]


def random_survey(rng, polygons, level, own):
    """Site counts, with some areas unsampled and others thinly."""
    area = rng.choice(len(polygons), 3 * len(polygons))
    centres = polygons.geometry.representative_point().get_coordinates().to_numpy()[area]
    xy = centres + rng.normal(0, 1e-3, centres.shape)
    tested = rng.integers(5, 40, len(area))
    risk = expit(level + np.sin(5 * xy[:, 0]) + own[area])
    columns = {"x": xy[:, 0], "y": xy[:, 1], "tested": tested, "ill": rng.binomial(tested, risk)}
    return pd.DataFrame(columns).assign(w=rng.uniform(0.5, 2, len(area)))


def random_batch(folder, seed):
    rng = np.random.default_rng(seed)
    polygons = voronoi_map(int(rng.integers(20, 70)), seed)
    polygons["region"] = (3 * polygons.centroid.x).astype(int).map({0: "West", 1: "Middle", 2: "East"})
    polygons.to_file(folder / "map.gpkg")
    counts = pd.DataFrame({"district": polygons.district, "population": rng.integers(5_000, 90_000, len(polygons))})
    counts.to_csv(folder / "people.csv", index=False)
    own = rng.normal(0, 0.5, len(polygons))
    shared = {"country": "Somewhere", "indicator": "Infection", "population_label": None, "simulated": True}
    shared |= {"boundaries": {"file": str(folder / "map.gpkg"), "name": "district", "region": "region"}}
    shared["populations"] = {"file": str(folder / "people.csv")} if seed % 2 else None
    level = rng.uniform(-3.5, -1)
    runs = []
    for year in ("2010", "2018"):
        random_survey(rng, polygons, level - 0.7 * (year == "2018"), own).to_csv(folder / f"{year}.csv", index=False)
        data = {"table": str(folder / f"{year}.csv"), "weight": "w", "counts": {"tested": "tested", "positive": "ill"}}
        runs.append(str(folder / year / "districts"))
        survey = shared | {"data": data, "year": year, "area_table": None}
        run_notebook("district_estimates", **survey, outcome="ill", output_dir=runs[-1], draws=400)
    trend = str(folder / "somewhere/trends")
    run_notebook("district_trends", **shared, year=None, area_table=None, run_dirs=runs, output_dir=trend, draws=400)
    run_notebook("policy_brief", run_dirs=[*runs, trend], output_dir=str(folder / "all/brief"))
    return survey


def number(pattern, text):
    found = re.search(pattern, text)
    return int(found[1]) if found else 0


@pytest.mark.parametrize("seed", range(4))
def test_the_brief_agrees_with_every_report_that_it_rests_on(tmp_path, seed):
    random_batch(tmp_path, seed)
    brief, districts, trend = (
        read_summary(tmp_path / run) for run in ("all/brief", "2018/districts", "somewhere/trends")
    )
    said = " ".join(brief["findings"])
    for finding in districts["findings"][:2]:
        assert finding.replace("95% interval ", "") in said

    areas = pd.read_csv(tmp_path / "2018/districts/tables/priorities.csv", index_col=0)
    assert f"{len(areas)} areas run from {areas.estimate.min():.1%} to {areas.estimate.max():.1%}" in said
    assert number(r"areas, (\d+) (?:is|are) very likely", said) == (areas.exceedance >= 0.9).sum()
    assert number(r"In (\d+) areas? it could be", said) == areas.exceedance.between(0.1, 0.9, "neither").sum()
    for name in areas.index[areas.unsampled]:
        assert said.count(name) == said.count(f"{name} (not sampled)")

    changes = pd.read_csv(tmp_path / "somewhere/trends/tables/changes.csv")
    fell = ((changes.upper < 0) & ~changes.unsampled).sum()
    assert number(r"fell in (\d+)", said) == number(r"fell in (\d+)", " ".join(trend["findings"])) == fell

    sheets = pd.read_excel(next(tmp_path.glob("all/brief/briefs/*.xlsx")), None, engine="openpyxl")
    listed = sheets["Areas"].set_index("Area").loc[areas.index]
    np.testing.assert_allclose(listed.Estimate, areas.estimate)
    assert ((listed.Reliability != "Usable") == areas.data_poor).all()
    regions = pd.read_csv(tmp_path / "2018/districts/tables/regions.csv", index_col=0)
    np.testing.assert_allclose(sheets["Regions"].Estimate, regions.estimate[sheets["Regions"].Area])


def test_one_survey_has_one_default_threshold(tmp_path):
    survey = {
        "data": {"simulate": {"preset": "mozambique_2015", "changes": {"clusters": 70, "women": 1500}}},
        "boundaries": None,
    }
    corrected = str(tmp_path / "nonresponse")
    chained = {"input_dir": corrected, "boundaries": None, "area_table": None}
    runs = [
        run_notebook("manda2015_nonresponse", **survey, replicates=20, output_dir=corrected),
        run_notebook("manda2015_shared_component", **chained, sensitivity=False, draws=50, covariates=[]),
        run_notebook("district_estimates", **chained, draws=50),
        run_notebook("district_estimates", **survey, area_table=None, draws=50),
        run_notebook("muleia2020_geoadditive", **survey, filters={}, formula="hiv ~ 1", kernels=[], grid_cells=100),
    ]
    assert len({run["cut"] for run in runs}) == 1
    assert runs[0]["cut"] == round(runs[0]["result"].national.estimate["survey_weighted"], 2)
