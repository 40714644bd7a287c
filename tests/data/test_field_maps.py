"""Boundary files as they are downloaded."""

import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import prevatlas as pa
from prevatlas.data.area_rows import read_populations
from prevatlas.data.boundaries import find_neighbours
from prevatlas.present.maps import Basemap
from prevatlas.present.survey_map import SurveyMap
from support import grid, squares

CASES = Path(__file__).parent / "file_cases"
FOUR = ["Alto", "Bela", "Campo", "Dunas"]


def placed(case, boundaries):
    survey = pa.Survey(pa.read_table(CASES / case / "p.csv"), x="lon", y="lat", crs=4326).with_areas(boundaries)
    return pa.direct_prevalence(survey, "result", "area").n.to_dict(), " ".join(survey.notes)


def zipped(folder, layers):
    for name, layer in layers.items():
        (folder / "loose" / name).parent.mkdir(parents=True, exist_ok=True)
        layer.set_crs(4326).to_file(folder / "loose" / name)
    with zipfile.ZipFile(folder / "all maps.zip", "w") as archive:
        for file in (folder / "loose").rglob("*.*"):
            archive.write(file, file.relative_to(folder / "loose"))
            archive.writestr(f"__MACOSX/._{file.name}", "junk")
    return folder / "all maps.zip"


def test_of_several_layers_the_one_with_the_names_is_read(tmp_path):
    districts = squares([(k, 0) for k in range(4)], FOUR).assign(province=["West", "West", "East", "East"])
    archive = zipped(
        tmp_path,
        {
            "a/adm1.shp": districts.dissolve("province", as_index=False).drop(columns="district"),
            "b/adm2.geojson": districts,
        },
    )
    for file in (CASES / "multilayer_gpkg/gadm.gpkg", archive):
        with pytest.raises(pa.InputError, match="holds the layers '.+', '.+'. Choose one with 'layer'"):
            pa.read_boundaries(file)
        assert list(pa.read_boundaries(file, expected=FOUR[:3]).names) == FOUR
    assert list(pa.read_boundaries(archive, expected=["East", "West"]).names) == ["East", "West"]
    assert len(pa.read_boundaries(archive, layer="adm1").names) == 2


def test_subfolders_and_collections_are_read():
    assert list(pa.read_boundaries(CASES / "zip_subfolder/map.zip").names) == FOUR
    mixed = pa.read_boundaries(CASES / "geometry_collection/map.geojson")
    assert mixed.polygons.geom_type.str.contains("Polygon").all() and len(find_neighbours(mixed)[0]) >= 3
    areas = grid(2, 1)
    areas.loc[0, "geometry"] = shapely.GeometryCollection(
        [shapely.MultiPolygon([areas.geometry[0]]), shapely.Point(9, 9)]
    )
    assert pa.read_boundaries(areas).polygons.total_bounds.tolist() == [0, 0, 2, 1]


@pytest.mark.parametrize("order", [1, -1])
def test_the_smaller_of_overlapping_polygons_wins(order):
    layer = gpd.read_file(CASES / "overlap_city/map.geojson").iloc[::order]
    sizes, notes = placed("overlap_city", layer)
    assert sizes == {"Alto": 1, "Alto City": 2, "Bela": 1} and "smaller one wins" in notes
    astride = pd.concat(
        [grid(2, 1), gpd.GeoDataFrame({"district": ["town"]}, geometry=[shapely.box(0.8, 0, 1.2, 0.5)])]
    )
    assert pa.read_boundaries(astride.iloc[::order]).polygons.area.tolist() == pytest.approx([0.9, 0.9, 0.2])


def test_areas_of_one_name_are_told_apart_by_region():
    file = CASES / "same_name_two_provinces/map.geojson"
    areas = pa.read_boundaries(file, name="NAME_2", region="NAME_1")
    assert list(areas.names) == list(pa.read_boundaries(file).names) == ["Alto (East)", "Alto (West)", "Bela", "Dunas"]
    table = pd.DataFrame(
        {"district": ["ALTO", "Bela", "alto", "Dunas"], "n": [1, 2, 3, 4], "in": ["west", "west", "east", "east"]}
    )
    assert read_populations(table, areas, "district", "n").tolist() == [3, 1, 2, 4]
    with pytest.raises(pa.InputError, match=r"Alto \(East\)"):
        read_populations(table.drop(columns="in"), areas, "district", "n")


@pytest.mark.parametrize("names", [["पटना", "पाटन"], ["Thanh Hóa", "Thanh Hòa"]])
def test_names_that_differ_by_a_mark_are_two_areas(names):
    table = pd.DataFrame({"district": names[::-1], "n": [2000, 1000]})
    counted = read_populations(table, pa.read_boundaries(squares([(0, 0), (1, 0)], names)), "district", "n")
    assert counted.to_dict() == dict(zip(names, [1000, 2000], strict=True))


@pytest.mark.parametrize("exclude", [["lake azul"], {"ENGTYPE_2": "Water body"}])
def test_lakes_can_be_left_out(exclude):
    file, table = CASES / "lake_polygons/map.geojson", pa.read_table(CASES / "lake_polygons/a.csv")
    with pytest.raises(pa.InputError, match="'Lake Azul'.*'exclude'"):
        read_populations(table, pa.read_boundaries(file), "district", "population")
    assert read_populations(table, pa.read_boundaries(file, exclude=exclude), "district", "population").sum() == 18_000


@pytest.mark.parametrize(
    "columns",
    [
        ["ADM2_PCODE", "ADM1_FR", "ADM2_FR"],
        ["shapeID", "shapeGroup", "shapeName"],
        ["adm1_code", "admin", "name"],
        ["GID_2", "NAME_0", "NAME_2"],
    ],
)
def test_areas_are_named_by_the_finest_name(columns):
    sizes, notes = placed("gadm_name_guess", CASES / "gadm_name_guess/map.geojson")
    assert list(sizes) == FOUR and "named by 'NAME_2'" in notes
    layer = (
        grid(4, 1)
        .drop(columns="district")
        .assign(**dict(zip(columns, [["X1", "X2", "X3", "X4"], "Whole", FOUR], strict=True)))
    )
    assert list(pa.read_boundaries(layer).names) == FOUR


def test_a_shapefile_that_does_not_state_its_encoding(tmp_path):
    assert list(pa.read_boundaries(CASES / "shp_no_cpg/map.shp").names) == ["Café", "São Brás", "Ségué"]
    for encoding, names in {"cp1252": ["Kédougou", "Sédhiou"], "cp1251": ["Баткен", "Нарын"]}.items():
        squares([(0, 0), (1, 0)], names).set_crs(4326).to_file(tmp_path / "m.shp", encoding=encoding)
        (tmp_path / "m.cpg").unlink()
        guessed = pa.read_boundaries(tmp_path / "m.shp")
        assert list(guessed.names) == names and f"read as {encoding}" in guessed.notes[0]
        assert list(pa.read_boundaries(tmp_path / "m.shp", encoding=encoding).names) == names


def test_a_map_with_no_crs_has_a_note_and_no_scale_bar():
    areas = pa.read_boundaries(grid(2, 2))
    basemap = Basemap(areas.polygons.geometry)
    basemap.frame(ax := basemap.panels(1)[1][0])
    assert "no coordinate system" in areas.notes[0] and not ax.texts and not ax.lines


def test_a_map_across_the_180th_meridian_equals_one_beside_it():
    def results(west):
        layer = squares([(west + k, -17) for k in range(4)]).set_crs(4326)
        layer.geometry = shapely.transform(np.array(layer.geometry), lambda xy: (xy + 180) % 360 - 180)
        rng = np.random.default_rng(0)
        frame = pd.DataFrame({"x": (west + rng.uniform(0, 4, 80) + 180) % 360 - 180, "y": rng.uniform(-17, -16, 80)})
        bare = pa.Survey(frame.assign(result=rng.integers(0, 2, 80)), crs=4326)
        survey = bare.with_areas(layer)
        return [
            *pa.direct_prevalence(survey, "result", "area").n,
            len(find_neighbours(survey.boundaries)[0]),
            SurveyMap(survey).width,
            SurveyMap(bare).width,
            100 * pa.moran(survey, "result", distance="degrees").statistic,
        ]

    assert results(178.5) == pytest.approx(results(30.5), rel=1e-3) and results(30.5)[4] == 3
