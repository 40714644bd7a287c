"""Attacks on a bundle: for a withheld area's results, and for clusters' positions.

In both cases the area D05 has 6 positive of 6, and D06 has 12 of 56.
"""

import re
import shutil
import zipfile
from itertools import product
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import yaml

import prevatlas as pa
from prevatlas.methods.cells import finest_side, sample_cells
from prevatlas.present.style import to_png
from support import pdf_text, prevatlas

pytestmark = pytest.mark.slow

CASES = Path(__file__).parent / "disclosure_cases"
MORE = [
    {"id": "surface", "notebook": "muleia2020_geoadditive", "parameters": {"formula": "res ~ 1", "kernels": []}},
    {"id": "risk", "notebook": "muleia2020_risk_factors", "parameters": {"outcome": "res", "candidates": ["sex"]}},
]


def bundled(case, folder, more=()):
    shutil.copytree(CASES / case, folder, dirs_exist_ok=True)
    parameters = yaml.safe_load((folder / "params.yaml").read_text())
    parameters["analyses"] += more
    (folder / "params.yaml").write_text(yaml.safe_dump(parameters))
    result = prevatlas("run", "params.yaml", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert prevatlas("bundle", cwd=folder).returncode == 0
    zipfile.ZipFile(folder / "reports.zip").extractall(folder / "shared")
    return folder / "shared"


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    return bundled("weighted", tmp_path_factory.mktemp("weighted"), MORE)


@pytest.fixture(scope="module")
def people():
    return pd.read_csv(CASES / "weighted/s.csv")


def tables_in(folder):
    """Every table of a bundle: CSV files, layers and sheets."""
    tables = {file: pd.read_csv(file) for file in folder.rglob("*.csv")}
    tables |= {file: pd.DataFrame(gpd.read_file(file).drop(columns="geometry")) for file in folder.rglob("*.gpkg")}
    for file in folder.rglob("*.xlsx"):
        tables |= {file / title: sheet for title, sheet in pd.read_excel(file, None, engine="openpyxl").items()}
    return tables


def numbers_in(folder):
    values = [table.select_dtypes("number").to_numpy(dtype=float).ravel() for table in tables_in(folder).values()]
    return np.concatenate(values)


def possible_results(people, overall, tolerance):
    """The numbers positive in D05 that fit a weighted overall estimate, given all other areas and the weights."""
    hidden = people.district.isin(["D05", "D06"])
    known = people.w[~hidden] @ people.res[~hidden]
    weight = people.groupby("district").w.first()
    pairs = product(range(7), range(57))
    return {
        a for a, b in pairs if abs((known + weight.D05 * a + weight.D06 * b) / people.w.sum() - overall) <= tolerance
    }


def test_the_weighted_total_does_not_tell_the_withheld_areas_apart(weighted, people):
    exact = np.average(people.res, weights=people.w)
    assert possible_results(people, exact, 1e-9) == {6}  # the attack succeeds on an unrounded total
    assert np.nanmin(np.abs(numbers_in(weighted) - exact)) > 1e-6

    estimates = pd.read_csv(weighted / "estimates.csv").query("quantity == 'prevalence'")
    totals = list(estimates.estimate[estimates.level == "national"])
    populations = pd.read_csv(CASES / "weighted/pop.csv", index_col=0)["pop"]
    for _, areas in estimates.query("level == 'area' and estimator != 'direct'").groupby("analysis"):
        totals.append(np.average(areas.estimate, weights=populations[areas.name]))
    assert len(totals) >= 5
    np.testing.assert_allclose(totals, round(exact, 3), atol=1e-8)
    assert len(possible_results(people, round(exact, 3), 0.0005)) >= 3


def test_no_unweighted_total_stands_beside_the_weighted_one(weighted, people):
    by_sex = people.groupby("sex").res
    counts = [people.res.sum(), *by_sex.sum()]
    shares = [people.res.mean(), *by_sex.mean()]
    for file, table in tables_in(weighted).items():
        assert not table.filter(like="positive").isin(counts).any(axis=None), file
        values = table.select_dtypes("number").to_numpy(dtype=float)
        assert not any(np.isclose(values, share, rtol=1e-7, atol=0).any() for share in shares), file
    for file in weighted.rglob("*.pdf"):
        assert not re.search("Unweighted, %|True positive", pdf_text(file)), file


def test_no_report_or_workbook_shows_a_withheld_areas_own_result(weighted):
    checked = 0
    for file, table in tables_in(weighted).items():
        names = table.get("area", table.get("name"))
        direct = table.filter(regex="^direct_|^positive$")
        if "estimator" in table:
            direct = table.estimate.where(table.estimator == "direct")
        elif "overview" in file.parts and "estimate" in table:
            direct = table.filter(["estimate", "lower", "upper", "positive"])
        if names is not None and direct.size:
            hidden = pd.DataFrame(direct)[names.isin(["D05", "D06"])]
            assert hidden.drop(columns=["direct_n", "direct_withheld"], errors="ignore").isna().all(axis=None), file
            checked += len(hidden) > 0
    assert checked >= 5


def test_an_area_table_passes_the_same_gate(tmp_path):
    shared = bundled("area_table", tmp_path)
    table = pd.read_csv(shared / "s/districts/tables/areas.csv", index_col=0)
    assert list(table.index[table.direct_estimate.isna()]) == ["D05", "D06"]
    assert not {"D05", "D06"} & set(pd.read_csv(shared / "s/districts/tables/cpo.csv").area)
    overall = pd.read_csv(shared / "estimates.csv").query("level == 'national'").iloc[0]
    assert (overall.estimate, overall.std_error) == (0.211, 0.012)


def test_stars_and_brackets_go_by_people_not_by_effective_size(weighted, people):
    text = pdf_text(weighted / "s/districts/report.pdf", "-layout")
    table = pd.read_csv(weighted / "s/districts/tables/areas.csv", index_col=0)
    assert table.direct_n.equals(people.groupby("district").size().astype(table.direct_n.dtype))
    overview = pd.read_csv(weighted / "s/overview/tables/areas.csv", index_col=0).drop("All")
    assert table.direct_estimate.isna().equals(overview.estimate.isna())
    assert "[" not in text and len(re.findall(r"D0[56]\s†\s+\*", text)) == 2


def survey_of(people, **options):
    survey = pa.Survey(people, x="lon", y="lat", crs=4326, cluster="cluster", weight="w", **options)
    return survey.with_areas(gpd.read_file(CASES / "weighted/map.geojson"))


def test_the_map_of_the_sample_is_the_same_wherever_in_its_cell_a_cluster_lies(weighted, people):
    survey = survey_of(people)
    cells = sample_cells(survey, people.res.to_numpy(dtype=float))
    assert len(cells) >= 3 and cells.people.min() >= 25 and cells.locations.min() >= 3
    side = finest_side(survey, np.ones(len(people)))
    shift = np.random.default_rng(0).random((people.cluster.nunique(), 2))[people.cluster.factorize()[0]]
    moved = people.copy()
    moved[["lon", "lat"]] = (people[["lon", "lat"]] // side + shift) * side
    assert np.abs(moved.lon - people.lon).mean() > 0.02  # over 2 km
    assert to_png(survey.plot("res"), False) == to_png(survey_of(moved).plot("res"), False)
    public = (survey_of(each, public_sites=True).plot("res") for each in (people, moved))
    assert to_png(next(public), False) != to_png(next(public), False)


def test_the_surface_is_no_finer_than_the_lattice_and_holds_the_maps_values(weighted, people):
    side = finest_side(survey_of(people), np.ones(len(people)))
    with rasterio.open(weighted / "s/surface/maps/surface.tif") as raster:
        assert raster.res[0] >= side and raster.bounds.left % side == 0 and raster.crs.to_epsg() == 4326
        assert raster.descriptions == ("estimate", "lower", "upper", "exceedance")
        estimate, lower, upper, _ = raster.read()
        at_sites = np.array(list(raster.sample(people[["lon", "lat"]].to_numpy(), 1)))
    assert np.nanmin(estimate - lower) > 0 < np.nanmin(upper - estimate)
    assert at_sites.mean() == pytest.approx(people.res.mean(), abs=0.06)


def test_dhs_positions_cannot_be_declared_public(people):
    with pytest.raises(pa.InputError, match="DHSCLUST"):
        survey_of(people.assign(DHSCLUST=people.cluster), public_sites=True)
