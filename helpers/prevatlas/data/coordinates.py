"""Checking coordinates, and moving them between coordinate systems."""

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS, Transformer

from prevatlas.data.boundaries import local_crs
from prevatlas.errors import InputError
from prevatlas.files.text import name_key
from prevatlas.notes import Note, NoteKind

_LATITUDE = {"lat", "latitude", "latnum"}
_LONGITUDE = {"lon", "long", "lng", "longitude", "longnum"}


def has_position(xy: np.ndarray, crs: CRS | None) -> np.ndarray:
    """Say which rows have a position.

    (0, 0) marks a missing one, unless it belongs to a planar layout: there is no CRS, and the other points surround
    it or some of them lie on an axis.
    """
    finite = np.isfinite(xy).all(axis=1)
    elsewhere = finite & (xy != 0).any(axis=1)
    others = xy[elsewhere]
    if crs is None and len(others):
        surrounded = (others.min(axis=0) < 0).all() and (others.max(axis=0) > 0).all()
        if surrounded or (others == 0).any():
            return finite
    return elsewhere


def check_coordinates(xy: np.ndarray, crs: CRS | None, x: str, y: str, source: str) -> list[str]:
    """Refuse swapped axes and the wrong unit, and give notes. Messages give magnitudes, never a cluster's position."""
    where = f"{source}, columns '{x}' and '{y}'"
    swapped = f"{where}: latitude and longitude look swapped. x is longitude and y is latitude."
    if name_key(x) in _LATITUDE and name_key(y) in _LONGITUDE:
        raise InputError(swapped)
    if not len(xy):
        return []
    if crs is None:
        text = "The coordinates have no 'crs', so distances are in their own units. For km, set EPSG:4326."
        return [Note(text, NoteKind.NO_CRS)] if name_key(x) in _LONGITUDE else []
    east, north = np.abs(xy).max(axis=0)
    if crs.is_geographic:
        if max(east, north) > 360:
            magnitude = float(f"{max(east, north):.2g}")
            raise InputError(
                f"{where}: values up to {magnitude:,.0f} are metres or a missing-value code, but "
                "the crs says degrees. Set the projected 'crs', or list the code under 'missing'."
            )
        if north > 90:
            raise InputError(swapped if east <= 90 else f"{where}: a latitude is above 90 degrees.")
    elif east <= 180 and north <= 90 and _metres_per_unit(crs) <= 1:
        raise InputError(f"{where} look like degrees, but the crs is in metres. Set 'crs' to EPSG:4326.")
    return []


def _metres_per_unit(crs: CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor


def transform(xy: np.ndarray, source: CRS | int | None, target: CRS | int | None) -> np.ndarray:
    """Move points from one coordinate system to another. They stay as they are if either is unknown."""
    if source is None or target is None:
        return xy
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))


def planar_crs(xy: np.ndarray, crs: CRS | None) -> tuple[CRS | None, float]:
    """Choose a plane in which to measure distances, and give the km in one of its units.

    A projected CRS is kept. Degrees, and Mercator's stretched metres, get a local projection.
    """
    if crs is None:
        return None, 1.0
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    is_stretched = "Mercator" in method and "Transverse" not in method and "Oblique" not in method
    if not crs.is_geographic and not is_stretched:
        return crs, _metres_per_unit(crs) / 1000
    longitude, latitude = transform(xy, crs, 4326).T
    # Averaged as directions on a circle, longitudes have the right middle across the date line too.
    directions = np.exp(1j * np.radians(longitude))
    middle = np.degrees(np.angle(directions.mean()))
    return local_crs(middle, latitude.mean()), 1.0


def point_table(points: gpd.GeoDataFrame, x: str, y: str) -> pd.DataFrame:
    """Turn a GIS layer into a table with the columns ``x`` and ``y``. A polygon stands for a point inside it."""
    spots = points.geometry.representative_point()
    spots = spots.where(~spots.is_empty)
    table = pd.DataFrame(points.drop(columns=points.geometry.name))
    return table.assign(**{x: spots.x, y: spots.y})
