"""A covariate's values at given points, from a GeoTIFF or from polygons."""

from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from prevatlas.data.coordinates import transform
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_number, match_column, source_of
from prevatlas.files.geodata import read_geodata
from prevatlas.files.rasters import OTHER_RASTERS, RASTERS, refuse_blank_codes, values_at
from prevatlas.files.text import name_key
from prevatlas.resources import locate

RESIDENCE = "residence"
_RESIDENCES = {1.0: "urban", 0.0: "rural"}
LayerSource: TypeAlias = str | Path | gpd.GeoDataFrame
"""A GeoTIFF, a GIS file of polygons, or the polygons themselves."""


def is_raster(file: str | Path) -> bool:
    """Say whether a file is a GeoTIFF. Another kind of raster is an error."""
    found = locate(file)
    if found.suffix.lower() in OTHER_RASTERS:
        raise InputError(f"{found.name} cannot be read. Make it one GeoTIFF, as gdal_translate or QGIS can.")
    return found.suffix.lower() in RASTERS


def layer_at(name: str, source: LayerSource, xy: np.ndarray, crs: CRS, nodata: float | None = None) -> np.ndarray:
    """Give a covariate at these points, with blanks where the file has none.

    Polygons give their column of that name, or else 1 inside and 0 outside. Residence is urban where that is 1.
    """
    if isinstance(source, str | Path) and is_raster(source):
        file_name = Path(source).name
        values = values_at(source, xy, crs, nodata)
    else:
        polygons = read_geodata(source, shape="Polygon") if isinstance(source, str | Path) else source.copy()
        file_name = source_of(polygons)
        values = _polygons_at(name, polygons, xy, crs, nodata)
    where = f"{file_name}, the layer '{name}',"
    refuse_blank_codes(values, where)
    if name_key(name) != RESIDENCE:
        return values
    codes = np.unique(values[~np.isnan(values)])
    unknown = [code for code in codes if code not in _RESIDENCES]
    if unknown:
        raise InputError(f"{where} must be 1 for urban and 0 for rural, but holds {some(unknown)}.")
    if 0 not in codes:  # a mask that marks only the towns
        values = np.nan_to_num(values)
    return pd.Series(values).map(_RESIDENCES).to_numpy(dtype=object, copy=True)


def _polygons_at(name: str, polygons: gpd.GeoDataFrame, xy: np.ndarray, crs: CRS, nodata: float | None) -> np.ndarray:
    """Give each point the value of the last polygon that holds it."""
    points = transform(xy, crs, polygons.crs)
    column = match_column(polygons, name)
    is_residence = name_key(name) == RESIDENCE
    if column is None:
        given = np.ones(len(polygons))
        values = np.zeros(len(xy))
    else:
        if is_residence:
            polygons[column] = polygons[column].astype("str").str.casefold().replace({"urban": "1", "rural": "0"})
        given = as_number(polygons, column).to_numpy()
        values = np.full(len(xy), np.nan)
    for shape, value in zip(polygons.make_valid(), given, strict=True):
        if shape is not None and value != nodata:
            west, south, east, north = shape.bounds
            in_box = (points >= [west, south]) & (points <= [east, north])
            near = np.flatnonzero(in_box.all(axis=1))
            inside = shapely.intersects_xy(shape, *points[near].T)
            values[near[inside]] = value
    if column is None and not is_residence and values.min() == 1:
        others = polygons.columns.drop(polygons.geometry.name)
        raise InputError(
            f"{source_of(polygons)} has no column '{name}', and its polygons cover every place. Name the covariate"
            f" after one of {some(others, 8)}."
        )
    return values
