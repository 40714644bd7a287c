"""The checks against the data, through the command line and on to the brief."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import yaml

import prevatlas as pa
from support import ROOT, page_one, pdf_text, prevatlas

pytestmark = pytest.mark.slow

CASE = ROOT / "tests/data/guesses/town_mask_nodata_zero"


def run(folder, surveys, analyses):
    (folder / "p.yaml").write_text(yaml.safe_dump({"surveys": surveys, "analyses": analyses}))
    result = prevatlas("run", "p.yaml", cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder / "reports"


def test_a_map_that_contradicts_its_data_has_no_findings_and_the_brief_takes_the_next(tmp_path):
    """The grid calls everyone urban, where the outcome is common. The later year loses a tenth of its sites."""
    rng = np.random.default_rng(0)
    sites = pd.concat(pd.read_csv(CASE / "sites.csv").assign(Year=year) for year in (2010, 2016)).reset_index(drop=True)
    sites["residence"] = np.where(sites.index % 10, "rural", "urban")
    sites["positive"] = rng.binomial(sites.tested, np.where(sites.index % 10, 0.08, 0.7))
    sites.loc[(sites.Year == 2016) & (sites.index % 10 == 1), ["lon", "lat"]] = np.nan
    sites.to_csv(tmp_path / "sites.csv", index=False)
    east, north = np.meshgrid(np.arange(30.05, 32, 0.1), np.arange(-11.95, -10.5, 0.1))
    cells = pd.DataFrame({"lon": east.ravel(), "lat": north.ravel(), "people": 10, "residence": "urban"})
    cells.to_csv(tmp_path / "cells.csv", index=False)
    areas = pa.read_boundaries(CASE / "map.geojson").names
    pd.DataFrame({"district": areas, "population": 10_000}).to_csv(tmp_path / "people.csv", index=False)
    data = {"table": "sites.csv", "x": "lon", "y": "lat", "crs": 4326}
    data["counts"] = {"tested": "tested", "positive": "positive"}
    shared = {"country": "Arden", "boundaries": str(CASE / "map.geojson"), "populations": "people.csv"}
    surveys = [
        {"id": "old", "data": data | {"filters": {"Year": 2010}}, "analyses": ["districts", "trends"], **shared},
        {"id": "new", "data": data | {"filters": {"Year": 2016}}, "population_grid": "cells.csv", **shared},
    ]
    options = {"formula": "positive ~ 1", "kernels": [], "grid_cells": 300, "folds": 2}
    analyses = [
        {"id": "map", "notebook": "muleia2020_geoadditive", "parameters": options},
        {"id": "districts", "notebook": "district_estimates", "parameters": {"outcome": "positive"}},
        {"id": "trends", "notebook": "district_trends"},
        "policy_brief",
    ]
    reports = run(tmp_path, surveys, analyses)

    summary = json.loads((reports / "new/map/summary.json").read_text(encoding="utf-8"))
    assert (summary["converged"], summary["sound"], summary["findings"]) == (True, False, [])
    assert "THE MAP CONTRADICTS ITS OWN DATA" in page_one(reports / "new/map")
    assert not (reports / "new/map/tables/estimates.csv").exists()
    assert "Contradicts its data" in (reports / "index.html").read_text(encoding="utf-8")
    assert "leaves out 10%" in page_one(reports / "new/districts")
    assert "urban shares are not used" in page_one(reports / "new/districts")
    assert "2010 to 2016" in page_one(reports / "arden-all-years/trends")
    brief = " ".join(pdf_text(reports / "all/policy_brief/report.pdf", "-raw").split())
    assert "new/map contradicts its own data" in brief and "smoothed over neighbouring areas" in brief
    assert "in 2016 was" in brief and "people were affected" in brief and "cautions about the data" in brief


def test_tanzania_goes_from_its_r_files_to_a_brief(shared, tmp_path):
    folder = shared.resolve() / "data/tanzania"
    data = {"table": str(folder / "tz_malaria.rdata"), "x": "Long", "y": "Lat", "crs": 4326}
    data["counts"] = {"tested": "Ex", "positive": "Pf"}
    grid = {"file": str(folder / "tz_covariates.rdata"), "x": "utm_x", "y": "utm_y", "crs": 32736}
    grid |= {"people": "Population", "nodata": -9999, "at_sites": ["ITN", "Temperature"]}
    survey = {"id": "tz", "data": data, "boundaries": str(folder / "districts.gpkg"), "population_grid": grid}
    options = {"formula": "Pf ~ 1", "kernels": [], "grid_cells": 300, "folds": 2}
    reports = run(tmp_path, [survey], [{"notebook": "muleia2020_geoadditive", "parameters": options}, "policy_brief"])

    areas = gpd.read_file(reports / "tz/muleia2020_geoadditive/maps/areas.gpkg")
    cells = pa.read_table(folder / "tz_covariates.rdata")
    points = gpd.GeoDataFrame(cells, geometry=gpd.points_from_xy(cells.utm_x, cells.utm_y), crs=32736)
    placed = points.to_crs(areas.crs).sjoin(areas)
    assert np.average(placed.estimate, weights=placed.Population) == pytest.approx(0.12, abs=0.02)
    assert "smoothed over nearby survey sites" in page_one(reports / "all/policy_brief")
