"""Placing points in the areas of a map.

A point belongs to the smallest polygon that holds it. Published positions are often displaced, so a point outside
every polygon joins the nearest one, if that is within its reach.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from prevatlas.data.boundaries import Boundaries, in_kilometres
from prevatlas.data.coordinates import transform
from prevatlas.errors import InputError, count, some
from prevatlas.files.text import label

_FAR_AWAY = 1e9
"""The coordinate given to a point that the map's projection cannot show."""


def assign_areas(xy: np.ndarray, crs: CRS | None, boundaries: Boundaries, reach: np.ndarray) -> pd.DataFrame:
    """Give each point's ``area``, how far ``outside`` it the point lies, and whether it is ``near_border``.

    ``reach`` is how far each point may have been displaced: in km, if there is a CRS.
    """
    shapes = boundaries.polygons.geometry
    if crs:
        shapes = in_kilometres(shapes)
        if shapes.crs is None:
            raise InputError("The boundaries do not say which coordinate system they use. Give them a 'crs'.")
    tree = shapely.STRtree(np.array(shapes))
    points = _points_on(shapes, xy, crs)
    polygon, distance = _nearest_polygon(tree, points)
    placed = distance <= reach
    if placed.mean() < 0.5:
        _, distance_if_swapped = _nearest_polygon(tree, _points_on(shapes, xy[:, ::-1], crs))
        if (distance_if_swapped <= reach).mean() > 0.5:
            raise InputError(
                "Latitude and longitude look swapped: the clusters fall on the map only when x and y change places."
            )
        if not placed.any():
            raise InputError(
                "No cluster falls on the map. Check the survey's 'crs', and that the boundaries are of this country."
            )
    near_point, _ = tree.query(points, predicate="dwithin", distance=reach / 2)
    areas_nearby = np.bincount(near_point, minlength=len(xy))
    names = pd.Series(shapes.index[polygon]).where(placed)
    return pd.DataFrame({"area": names, "outside": distance, "near_border": placed & (areas_nearby > 1)})


def _points_on(shapes: gpd.GeoSeries, xy: np.ndarray, crs: CRS | None) -> np.ndarray:
    """Make points in the coordinate system of the shapes."""
    projected = transform(xy, crs, shapes.crs)
    return shapely.points(np.where(np.isfinite(projected), projected, _FAR_AWAY))


def _nearest_polygon(tree: shapely.STRtree, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the number of each point's polygon, and the distance to it, which is 0 from inside."""
    polygon = np.zeros(len(points), dtype=int)
    distance = np.full(len(points), np.inf)
    inside, holder = tree.query(points, predicate="intersects")
    largest_first = np.argsort(-shapely.area(tree.geometries)[holder], kind="stable")
    polygon[inside[largest_first]] = holder[largest_first]  # the smallest is written last, and wins
    distance[inside] = 0
    outside = distance > 0
    (_, nearest), gaps = tree.query_nearest(points[outside], return_distance=True, all_matches=False)
    polygon[outside] = nearest
    distance[outside] = gaps
    return polygon, distance


def placing_notes(rows: pd.DataFrame, cluster: pd.Series, ids: pd.Series | None) -> list[str]:
    """Note the clusters that are just outside the map, far outside it, or near a border.

    Args:
        rows: the result of ``assign_areas``, for each respondent.
        cluster: each respondent's cluster number.
        ids: each respondent's cluster as the file writes it, if it does.
    """
    clusters = rows.assign(cluster=cluster).dropna(subset="outside").drop_duplicates("cluster")
    notes = []
    moved = clusters[clusters.area.notna() & (clusters.outside > 0)]
    if len(moved):
        notes.append(
            f"{count(len(moved), 'cluster')} just outside the map (up to {moved.outside.max():.1f} km) joined the"
            " nearest area."
        )
    lost = clusters.index[clusters.area.isna()]
    if len(lost):
        which = "" if ids is None else f" ({some(ids[lost].map(label), 10)})"
        notes.append(f"{count(len(lost), 'cluster')} too far outside the map{which}: left out of area estimates.")
    near_border = clusters.near_border.sum()
    if near_border:
        notes.append(f"{count(near_border, 'cluster')} close to a border could have been displaced across it.")
    return notes
