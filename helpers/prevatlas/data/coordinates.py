"""Checking coordinates, and placing points in areas."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer

from prevatlas.data.boundaries import Boundaries, in_kilometres, local_crs
from prevatlas.errors import InputError
from prevatlas.files.text import name_key
from prevatlas.notes import Note, NoteKind

_LATITUDE = {"lat", "latitude", "latnum"}
_LONGITUDE = {"lon", "long", "lng", "longitude", "longnum"}


def located(xy: np.ndarray, crs: CRS | None) -> np.ndarray:
    """Which rows have a position. (0, 0) marks a missing one, unless it belongs to a planar layout."""
    finite = np.isfinite(xy).all(axis=1)
    origin = finite & (xy == 0).all(axis=1)
    others = xy[finite & ~origin]
    if crs is None and origin.any() and len(others):
        surrounded = (others.min(axis=0) < 0).all() and (others.max(axis=0) > 0).all()
        if surrounded or (others == 0).any():
            return finite
    return finite & ~origin


def check_coordinates(xy: np.ndarray, crs: CRS | None, x: str, y: str, source: str) -> list[str]:
    """Refuse swapped axes and the wrong unit. Messages give magnitudes, never a cluster's position."""
    where = f"{source}, columns '{x}' and '{y}'"
    swapped = f"{where}: latitude and longitude look swapped. x is longitude and y is latitude."
    if name_key(x) in _LATITUDE and name_key(y) in _LONGITUDE:
        raise InputError(swapped)
    if not len(xy):
        return []
    east, north = np.abs(xy).max(axis=0)
    if crs is None:
        text = "The coordinates have no 'crs', so distances are in their own units. For km, set EPSG:4326."
        return [Note(text, NoteKind.NO_CRS)] if name_key(x) in _LONGITUDE else []
    if crs.is_geographic and max(east, north) > 360:
        raise InputError(
            f"{where}: values up to {float(f'{max(east, north):.2g}'):,.0f} are metres or a missing-value code, but "
            "the crs says degrees. Set the projected 'crs', or list the code under 'missing'."
        )
    if crs.is_geographic and north > 90:
        raise InputError(swapped if east <= 90 else f"{where}: a latitude is above 90 degrees.")
    if not crs.is_geographic and east <= 180 and north <= 90 and crs.axis_info[0].unit_conversion_factor <= 1:
        raise InputError(f"{where} look like degrees, but the crs is in metres. Set 'crs' to EPSG:4326.")
    return []


def transform(xy: np.ndarray, source: CRS | int | None, target: CRS | int | None) -> np.ndarray:
    if source is None or target is None:
        return xy
    return np.column_stack(Transformer.from_crs(source, target, always_xy=True).transform(xy[:, 0], xy[:, 1]))


def planar_crs(xy: np.ndarray, crs: CRS | None) -> tuple[CRS | None, float]:
    """A plane in which to measure distances, and the km in one of its units.

    A projected CRS is kept. Degrees, and Mercator's stretched metres, get a local projection.
    """
    if crs is None:
        return None, 1.0
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    if not crs.is_geographic and not ("Mercator" in method and "Transverse" not in method and "Oblique" not in method):
        return crs, crs.axis_info[0].unit_conversion_factor / 1000
    longitude, latitude = transform(xy, crs, 4326).T
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))  # right across the date line too
    return local_crs(middle, latitude.mean()), 1.0


def assign_areas(xy: np.ndarray, crs: CRS | None, boundaries: Boundaries, reach: np.ndarray) -> pd.DataFrame:
    """Each point's ``area``, how far ``outside`` it the point lies, and whether it is ``near_border``.

    A point outside every polygon takes the nearest one within its ``reach``: km, given a CRS.
    """
    shapes = in_kilometres(boundaries.polygons.geometry) if crs else boundaries.polygons.geometry
    if crs is not None and shapes.crs is None:
        raise InputError("The boundaries do not say which coordinate system they use. Give them a 'crs'.")
    tree = shapely.STRtree(np.array(shapes))

    def nearest(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        projected = transform(coordinates, crs, shapes.crs)
        points = shapely.points(np.where(np.isfinite(projected), projected, 1e9))
        polygon, distance = np.zeros(len(points), dtype=int), np.full(len(points), np.inf)
        inside = tree.query(points, predicate="intersects")
        inside = inside[:, np.argsort(-shapes.area.to_numpy()[inside[1]], kind="stable")]  # the smallest wins
        polygon[inside[0]], distance[inside[0]] = inside[1], 0
        rest = np.flatnonzero(distance > 0)
        found, distance[rest] = tree.query_nearest(points[rest], return_distance=True, all_matches=False)
        polygon[rest] = found[1]
        return points, polygon, distance

    points, polygon, distance = nearest(xy)
    placed = distance <= reach
    if placed.mean() < 0.5:
        if (nearest(xy[:, ::-1])[2] <= reach).mean() > 0.5:
            raise InputError(
                "Latitude and longitude look swapped: the clusters fall on the map only when x and y change places."
            )
        if not placed.any():
            raise InputError(
                "No cluster falls on the map. Check the survey's 'crs', and that the boundaries are of this country."
            )
    touched = np.bincount(tree.query(points, predicate="dwithin", distance=reach / 2)[0], minlength=len(xy))
    names = pd.Series(shapes.index[polygon]).where(placed)
    return pd.DataFrame({"area": names, "outside": distance, "near_border": placed & (touched > 1)})


def point_table(points: gpd.GeoDataFrame, x: str, y: str) -> pd.DataFrame:
    """A GIS layer as a table; a polygon stands for a point inside it."""
    spots = points.geometry.representative_point()
    spots = spots.where(~spots.is_empty)
    return pd.DataFrame(points.drop(columns=points.geometry.name)).assign(**{x: spots.x, y: spots.y})
