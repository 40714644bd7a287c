"""Geoadditive maps that describe people: grids, covariates and weights."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from rasterio.transform import Affine
from scipy.special import expit

import prevatlas as pa
from prevatlas.files import rasters

WEST, SOUTH = 500_000, 8_500_000


@pytest.fixture(scope="module")
def survey():
    """Two squares of 100 km and a hamlet. Prevalence rises northwards, and is higher in towns."""
    rng = np.random.default_rng(0)
    boxes = {"west": (0, 0, 100, 100), "east": (100, 0, 200, 100), "hamlet": (200, 0, 200.1, 0.1)}
    shapes = [shapely.box(*(1000 * np.array(box) + [WEST, SOUTH] * 2)) for box in boxes.values()]
    km = rng.uniform(0, [200, 100], (120, 2)).repeat(30, axis=0)
    urban = (rng.random(120) < 0.5).repeat(30)
    frame = pd.DataFrame({"x": WEST + 1000 * km[:, 0], "y": SOUTH + 1000 * km[:, 1]})
    frame = frame.assign(
        residence=np.where(urban, "urban", "rural"), out=rng.random(3600) < expit(km[:, 1] / 40 - 3 + urban)
    )
    polygons = gpd.GeoDataFrame({"district": list(boxes)}, geometry=shapes, crs=32736)
    return pa.Survey(frame, crs=32736).with_areas(polygons)


@pytest.fixture(scope="module")
def fit(survey):
    return pa.fit_geoadditive(survey, "out ~ residence", trend=False)


def density(north_km):
    return 1000 * np.exp(-north_km / 25)


def write(path, values, transform, crs=32736, **options):
    values = np.array(values, dtype="float32", ndmin=3)
    shape = dict(zip(["count", "height", "width"], values.shape, strict=True))
    with rasterio.open(path, "w", "GTiff", dtype="float32", crs=crs, transform=transform, **shape, **options) as file:
        file.write(values)
    return path


def in_km(path, of_north, size=2, width=220, **options):
    north = np.arange(110 - size / 2, -10, -size)[:, None].repeat(width // size, axis=1)
    return write(
        path, of_north(north), Affine(1000 * size, 0, WEST - 10_000, 0, -1000 * size, SOUTH + 110_000), **options
    )


def cells():
    east, north = np.mgrid[1:200:2, 1:100:2].reshape(2, -1)
    residence = np.where(north < 10, "urban", "rural")
    return pd.DataFrame(
        {"x": WEST + 1e3 * east, "y": SOUTH + 1e3 * north, "people": density(north), "residence": residence}
    )


@pytest.fixture(scope="module")
def areas(fit):
    return fit.by_area(cells())


@pytest.mark.slow
def test_an_area_is_the_map_averaged_over_its_people(fit, areas):
    table = cells()
    over_sample = fit.by_area()
    mapped = (fit.predict(table).estimate * table.people).groupby(table.x > WEST + 1e5).sum() / (table.people.sum() / 2)
    np.testing.assert_allclose(areas.table.estimate[["west", "east"]], mapped, atol=0.002)
    assert over_sample.table.estimate["west"] > 1.5 * mapped[False]  # the sample lies further north
    assert [a.settings["averaged_over"] for a in (areas, over_sample)] == ["people", "sampled places"]
    assert areas.table.data_poor.to_dict() == {"west": False, "east": False, "hamlet": True}
    shuffled = fit.by_area(table.sample(frac=1, random_state=0).assign(people=lambda t: 7 * t.people))
    np.testing.assert_allclose(shuffled.table.estimate[["west", "east"]], mapped, atol=0.002)


@pytest.mark.slow
def test_rasters_in_any_system_give_what_the_table_does(fit, areas, tmp_path):
    towns = {"residence": in_km(tmp_path / "towns.tif", lambda north: north < 10)}
    longitude, latitude = np.meshgrid(np.arange(32.505, 35.5, 0.01), np.arange(-12.005, -14, -0.01))
    north = (gpd.points_from_xy(longitude.ravel(), latitude.ravel(), crs=4326).to_crs(32736).y - SOUTH) / 1000
    degrees = write(
        tmp_path / "d.tif", density(north).reshape(latitude.shape), Affine(0.01, 0, 32.5, 0, -0.01, -12), 4326
    )
    expected = areas.table.estimate[["west", "east"]]
    for file, options in [(in_km(tmp_path / "counts.tif", density), {}), (degrees, {"density": True})]:
        found = fit.by_area(file, covariates=towns, **options).table.estimate
        np.testing.assert_allclose(found[expected.index], expected, atol=0.003)
        assert 0 < found["hamlet"] < 1


def test_a_small_area_gets_a_value_from_a_coarse_grid(survey, tmp_path):
    grid = pa.population_grid(in_km(tmp_path / "coarse.tif", density, size=20), survey)
    assert set(grid.cells.area) == {"west", "east", "hamlet"}


def test_windows_strips_and_pooling_lose_nobody(tmp_path, monkeypatch):
    values = np.random.default_rng(0).integers(0, 50, (300, 400)).astype(float)
    values[100:120] = -99
    file = write(tmp_path / "a.tif", values, Affine(100, 0, 0, 0, -100, 30_000), nodata=-99)
    monkeypatch.setattr(rasters, "_STRIP_CELLS", 1000)
    outline = np.array([[5050, 4950], [24_950, 24_950]])
    for fewest, most in [(1, 500), (100_000, 10**6)]:
        found = rasters.read_cells(file, outline, rasters.CRS(32736), fewest, most)
        assert np.nansum(found.totals) == pytest.approx(values[49:252, 49:251].clip(0).sum())
    at = rasters.values_at(file, np.vstack([outline, [[50, 19_000], [-5, 0]]]), rasters.CRS(32736))
    np.testing.assert_array_equal(at, [values[250, 50], values[50, 249], np.nan, np.nan])


def test_an_urban_share_takes_the_densest_cells(survey):
    shares = pd.Series({"WEST": 30, "East": 0, "hamlet": 100})
    grid = pa.population_grid(cells().drop(columns="residence"), survey, urban_share=shares)
    people = grid.cells.groupby(["area", "residence"]).people.sum().unstack(fill_value=0)
    assert (people.urban / people.sum(axis=1)).to_dict() == pytest.approx({"west": 0.3, "east": 0, "hamlet": 1})
    west = grid.cells[grid.cells.area == "west"].assign(north=lambda c: grid.xy[c.index, 1]).groupby("residence").north
    assert west.max()["urban"] == west.min()["rural"]


@pytest.mark.slow
def test_bad_grids_are_named(fit, tmp_path):
    (tmp_path / "text.tif").write_text("no raster")
    cases = {
        "cannot be read as a GeoTIFF": tmp_path / "text.tif",
        "no coordinate system": in_km(tmp_path / "bare.tif", density, crs=None),
        "2 bands": in_km(tmp_path / "two.tif", lambda north: [north, north]),
        "-9999. Declare that": in_km(tmp_path / "gaps.tif", lambda north: np.where(north > 50, -9999, 1)),
        "another country": in_km(tmp_path / "away.tif", density, crs=32628),
        "under half of 'east'": in_km(tmp_path / "cut.tif", density, width=120),
        "has no 'residence'": in_km(tmp_path / "good.tif", density),
        "holds -1": cells().assign(people=-1),
        "Nobody in the population grid": cells().assign(y=5e6),
        "suburb": cells().assign(residence="suburb"),
    }
    for message, population in cases.items():
        with pytest.raises(pa.InputError, match=message):
            fit.by_area(population)


@pytest.mark.slow
def test_cross_validation_tells_a_useful_covariate_from_noise(survey, fit):
    bare = pa.fit_geoadditive(survey, "out ~ 1", trend=False)
    noisy = survey.assign(noise=np.random.default_rng(1).normal(size=120).repeat(30))
    useless = pa.fit_geoadditive(noisy, "out ~ noise", trend=False)
    assert pa.cross_validate(fit, 3, against=bare)[1].lower > 0 > pa.cross_validate(useless, 3, against=bare)[1].lower


@pytest.mark.slow
def test_precision_follows_the_number_sampled_not_the_weight(survey):
    weighted = pa.Survey(survey.frame.assign(w=np.where(survey.frame.area == "west", 1, 10)), crs=32736, weight="w")
    weighted, widths = weighted.with_areas(survey.boundaries), {}
    for name, options in {"local": {}, "overall": {"weight_scale": "overall"}, "none": {"weighted": False}}.items():
        errors = pa.fit_geoadditive(weighted, "out ~ 1", trend=False, **options).by_area(cells()).table.std_error
        widths[name] = errors["west"] / errors["east"]
    assert widths["local"] == pytest.approx(widths["none"], rel=0.15) and widths["overall"] > 1.5 * widths["none"]


@pytest.mark.slow
def test_cameroon_is_not_its_sampled_villages(shared):
    folder = shared / "data/open"
    survey = pa.Survey(pa.read_table(folder / "loaloa.csv"), x="LONGITUDE", y="LATITUDE", crs=4326)
    survey = survey.with_areas(folder / "cameroon_regions.geojson")
    fit = pa.fit_geoadditive(survey, "NO_INF ~ 1", trials="NO_EXAM", trend=False, cluster_effect=True, restricted=True)
    grid = pa.population_grid(folder / "afripop2020.tif", survey, density=True)
    table, some = fit.by_area(grid).table, grid.cells.sample(20_000, random_state=0)
    points = fit.predict(pd.DataFrame(grid.xy[some.index], some.index, ["LONGITUDE", "LATITUDE"])).estimate
    mapped = (points * some.people).groupby(some.area).sum() / some.people.groupby(some.area).sum()
    assert ((table.estimate - mapped).abs() < 0.2 * table.std_error + 0.005).all()
    assert table.estimate["Adamaoua"] < fit.by_area().table.estimate["Adamaoua"] - 0.03
    assert table.data_poor[table.unsampled].all() and table.estimate[table.unsampled].max() < 0.25
