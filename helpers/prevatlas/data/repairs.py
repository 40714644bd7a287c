"""Repairing the polygons of a map, so that each is valid and no two cover the same place.

Downloaded boundaries have stray lines, borders that cross themselves, and cities drawn on top of the district around
them. Each fault has one plain repair. No area is dropped: one without a polygon gets an empty one.
"""

import numpy as np
import pandas as pd
import shapely

from prevatlas.errors import InputError, some

_SLIVER = 0.05
"""An overlap up to this share of the smaller polygon is taken as careless drawing, and is left."""


def repair_polygons(shapes: np.ndarray, names: pd.Index, geographic: bool, where: str) -> list[str]:
    """Repair the ``shapes`` in place, and give notes. They are ``geographic`` if they are in degrees."""
    shapes[shapely.is_missing(shapes)] = shapely.Polygon()
    notes = _keep_only_polygons(shapes, names)
    if geographic:
        _join_across_meridian(shapes)
    invalid = ~shapely.is_valid(shapes)
    if invalid.any():
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        notes.append(f"Repaired the invalid polygon of {some(names[invalid])}.")
    if not shapely.area(shapes).any():
        raise InputError(f"{where} holds no polygons. Give area boundaries, not points or lines.")
    notes += _cut_overlaps(shapes, names)
    empty = shapely.area(shapes) == 0
    if empty.any():
        shapes[empty] = shapely.Polygon()
        notes.append(f"No polygon for {some(names[empty])}: estimated without neighbours, and not drawn.")
    return notes


def _keep_only_polygons(shapes: np.ndarray, names: pd.Index) -> list[str]:
    """Replace each collection of mixed shapes by its polygons."""
    notes = []
    for k in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[k]))  # twice, since a part may be a multipolygon
        shapes[k] = shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])
        if (shapely.get_dimensions(parts) < 2).any():
            notes.append(f"Dropped stray lines or points from the polygon of '{names[k]}'.")
    return notes


def _join_across_meridian(shapes: np.ndarray) -> None:
    """Give longitudes from 0 to 360 to each shape that has a part which jumps the 180th meridian."""
    for k, shape in enumerate(shapes):
        west, _, east, _ = shapely.bounds(shapely.get_parts(shape)).T
        if (east - west > 180).any():
            shapes[k] = shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def _cut_overlaps(shapes: np.ndarray, names: pd.Index) -> list[str]:
    """Take each polygon out of the larger ones that cover more than a sliver of it."""
    tree = shapely.STRtree(shapes)
    area = shapely.area(shapes)
    size_rank = np.argsort(np.argsort(area, kind="stable"))
    pairs = np.hstack([tree.query(shapes, predicate="overlaps"), tree.query(shapes, predicate="contains")])
    first, second = pairs
    large, small = pairs[:, (size_rank[first] > size_rank[second]) & (area[second] > 0)]
    shared = shapely.area(shapely.intersection(shapes[large], shapes[small]))
    covered = shared > _SLIVER * area[small]
    cuts = []
    for outer, inner in zip(large[covered], small[covered], strict=True):
        shapes[outer] = shapes[outer].difference(shapes[inner])
        cuts.append(f"{names[inner]} from {names[outer]}")
    return [f"Where polygons overlap the smaller one wins: cut out {some(cuts)}."] if cuts else []
