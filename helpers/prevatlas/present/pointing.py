"""Pointing at or tapping an area of a map shows its estimate. It takes no script: each area is a clipped box."""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from prevatlas.present import words
from prevatlas.present.language import tr

_DETAIL = 0.003  # of the map's size
_TIPS: "WeakKeyDictionary[Axes, tuple[gpd.GeoSeries, pd.Series]]" = WeakKeyDictionary()


class Spot(NamedTuple):
    """An area's outline and middle, in percent of the picture, and what pointing at it shows."""

    outline: str
    x: str
    y: str
    text: str


def add_tips(ax: Axes, shapes: gpd.GeoSeries, table: pd.DataFrame, form: words.Format = words.percent) -> None:
    """Give each area of a map its text. ``shapes`` are in the axes' coordinates, and ``table`` may be published."""
    table = table.reindex(shapes.index)
    _TIPS[ax] = shapes, pd.Series([_tip(row, form) for row in table.itertuples()], table.index)


def _tip(row: Any, form: words.Format) -> str:
    if math.isnan(row.estimate):
        return tr("{area}: no estimate is shown", area=row.Index)
    text = tr("{area}: {value}", area=row.Index, value=words.stated(row, form, first=True))
    if getattr(row, "unsampled", False):
        return f"{text}. {tr('Not sampled')}."
    if getattr(row, "data_poor", False):
        return f"{text}. {tr('Too uncertain to use alone')}."
    return text


def spots_of(figure: Figure, width: float, height: float) -> list[Spot]:
    """The spots of a figure that has been drawn, and whose picture is this many inches in size."""
    spots = []
    for ax in figure.axes:
        if ax not in _TIPS:
            continue
        shapes, tips = _TIPS[ax]
        in_percent = ax.transData + Affine2D().scale(100 / figure.dpi).scale(1 / width, -1 / height).translate(0, 100)
        placed = gpd.GeoSeries(shapely.transform(np.array(shapes), in_percent.transform), shapes.index)
        size = np.ptp(placed.total_bounds.reshape(2, 2), axis=0).max()
        largest_first = placed[~placed.is_empty].area.sort_values(ascending=False, kind="stable")
        spots += [_spot(placed[name], _DETAIL * size, tips[name]) for name in largest_first.index]
    return spots


def _spot(shape: shapely.Geometry, detail: float, text: str) -> Spot:
    middle = shape.point_on_surface()
    if shape.area < 0.8:  # too small for a finger, so it is a little enlarged
        shape = shape.union(middle.buffer(0.6, 2))
    parts = [part for part in shapely.get_parts(shape) if part.area > 0.02] or [shape.convex_hull]
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.simplify(parts, detail))]
    start = rings[0][:1]  # CSS takes one ring, so the line goes back to its start after each
    corners = np.vstack([piece for ring in rings for piece in (ring, start)]).round(1)
    outline = ",".join(f"{x:g}% {y:g}%" for x, y in corners)
    return Spot(outline, f"{middle.x:.0f}", f"{middle.y:.0f}", text)
