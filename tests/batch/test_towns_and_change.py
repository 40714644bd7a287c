"""Towns and a real change in one district, through the command line."""

import json

import numpy as np
import pandas as pd
import pytest

from prevatlas.data.subject import Context
from prevatlas.settings.load.earlier_runs import from_runs
from prevatlas.simulation.districts import country
from support import page_one, prevatlas

pytestmark = pytest.mark.slow

PARAMETERS = """
surveys:
  - &first
    id: first
    country: Mozambique
    simulated: true
    year: 2010
    data: &data
      {table: 2010.csv, x: longitude, y: latitude, crs: 4326, cluster: cluster, stratum: stratum, weight: weight}
    boundaries: {file: map.gpkg, name: area}
    urban_share: {file: census.csv, share: percent_urban}
    analyses: [districts, trends]
  - <<: *first
    id: second
    year: 2015
    data: {<<: *data, table: 2015.csv}
    urban_share: null
    population_grid: cells.csv
  - {<<: *first, id: bare, country: Elsewhere, year: 2005, urban_share: null, analyses: [districts]}
analyses:
  - {id: districts, notebook: district_estimates, parameters: {outcome: y, draws: 300}}
  - {id: trends, notebook: district_trends, parameters: {exceptions: 0, sd_limit: 0.02, draws: 300}}
"""
CHANGED = "Tete 1"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("towns")
    rng = np.random.default_rng(0)
    before = country(44, 0.1, rng, urban_effect=0.8)
    for year, world in {2010: before, 2015: before.raised(CHANGED, 1.4)}.items():
        columns = ["longitude", "latitude", "cluster", "stratum", "weight", "residence", "y"]
        world.survey(rng).frame[columns].to_csv(folder / f"{year}.csv", index=False)
    before.boundaries.polygons.reset_index().to_file(folder / "map.gpkg")
    (100 * before.urban_share).rename("percent_urban").to_csv(folder / "census.csv")
    before.grid.to_csv(folder / "cells.csv", index=False)
    (folder / "p.yaml").write_text(PARAMETERS)
    done = prevatlas("run", "p.yaml", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "reports"


def test_urban_shares_come_from_a_table_or_a_grid_or_are_asked_for(out):
    assert "Give 'urban_share'" in page_one(out / "bare/districts")
    for run in ("first/districts", "second/districts", "simulated-mozambique-all-years/trends"):
        slopes = pd.read_csv(out / run / "tables/coefficients.csv", index_col="term")
        assert slopes.lower.urban_share > 0
        assert "Give 'urban_share'" not in (out / run / "summary.json").read_text(encoding="utf-8")


def test_a_change_that_the_model_smooths_away_is_named_on_page_one(out):
    run = out / "simulated-mozambique-all-years/trends"
    assert f"conflict with the model in {CHANGED}" in page_one(run)
    changes = pd.read_csv(run / "tables/changes.csv", index_col="area")
    assert changes.direct_estimate[CHANGED] > 2 * changes.estimate[CHANGED]
    assert changes.direct_estimate[changes.direct_withheld].isna().all()
    headline = json.loads((run / "summary.json").read_text(encoding="utf-8"))["headline"]
    assert headline.endswith(f"up in {(changes.clear & (changes.estimate > 0)).sum()}")


def test_a_trend_uses_no_urban_shares_unless_every_survey_has_them(out):
    direct, _ = from_runs([str(out / name / "districts") for name in ("bare", "first")], Context())
    by_year = direct.table.pivot(index="area", columns="year", values=["survey", "survey_tested"])
    np.testing.assert_allclose(by_year.xs("2005", level=1, axis=1), by_year.xs("2010", level=1, axis=1))  # one file
    assert any("none are used" in note for note in direct.notes)
