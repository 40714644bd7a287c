"""Liberia's villages over WorldPop's grid, through the command line."""

import pandas as pd
import pytest
import yaml

from support import pdf_text, prevatlas

pytestmark = pytest.mark.slow


def test_a_report_says_whom_its_areas_describe(shared, tmp_path):
    folder = shared.resolve() / "data/open"
    counts = {"tested": "ntest", "positive": "npos"}
    sites = {
        "data": {"table": str(folder / "liberia.csv"), "x": "long", "y": "lat", "crs": 4326, "counts": counts},
        "boundaries": str(folder / "liberia_counties.geojson"),
    }
    grid = {"file": str(folder / "afripop2020.tif"), "density": True}
    options = {"formula": "npos ~ 1", "kernels": [], "grid_cells": 300, "folds": 2}
    analysis = {"id": "map", "notebook": "muleia2020_geoadditive", "parameters": options}
    plan = {"surveys": [{"id": "sites", **sites}, {"id": "grid", "population_grid": grid, **sites}]}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(plan | {"analyses": [analysis]}))
    done = prevatlas("run", "p.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first = {
        name: " ".join(pdf_text(tmp_path / "reports" / name / "map/report.pdf", "-l", "1", "-raw").split())
        for name in ("sites", "grid")
    }
    assert "not the whole area" in first["sites"] and "over the people who live in it" in first["grid"]
    areas = pd.read_csv(tmp_path / "reports/estimates.csv").query("level == 'area' and quantity == 'prevalence'")
    assert areas.estimate.between(0.03, 0.35).all() and set(areas.survey) == {"sites", "grid"}
