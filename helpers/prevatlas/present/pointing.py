"""Pointing at or tapping an area of a map shows its estimate. It takes no script: each area is a clipped box."""

from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prevatlas.present import words
from prevatlas.present.scripts import escape

_DETAIL = 0.003  # of the map's size
_TIPS: "WeakKeyDictionary[Axes, tuple[gpd.GeoSeries, pd.Series]]" = WeakKeyDictionary()


def add_tips(ax: Axes, shapes: gpd.GeoSeries, table: pd.DataFrame, form: words.Format = words.percent) -> None:
    """``shapes`` are in the axes' coordinates, and ``table`` holds only what may be published."""
    table = table.reindex(shapes.index)
    poor = table.get("data_poor", pd.Series(False, table.index)).fillna(True)
    _TIPS[ax] = shapes, pd.Series([words.tip(row, form, poor[row.Index]) for row in table.itertuples()], table.index)


def overlay(figure: Figure, width: float, height: float) -> str:
    """HTML to lay over the picture of a figure that has been drawn, and is this many inches in size."""
    spots = []
    for ax in (ax for ax in figure.axes if ax in _TIPS):
        shapes, tips = _TIPS[ax]

        def in_percent(xy: np.ndarray, ax: Axes = ax) -> np.ndarray:
            return ax.transData.transform(xy) / figure.dpi / [width, -height] * 100 + [0, 100]

        placed = gpd.GeoSeries(shapely.transform(np.array(shapes), in_percent), shapes.index)
        size = np.ptp(placed.total_bounds.reshape(2, 2), axis=0).max()
        for name in placed[~placed.is_empty].area.sort_values(ascending=False, kind="stable").index:
            shape, middle = placed[name], placed[name].point_on_surface()
            if shape.area < 0.8:  # too small for a finger, so it lies on top, a little enlarged
                shape = shape.union(middle.buffer(0.6, 2))
            parts = [part for part in shapely.get_parts(shape) if part.area > 0.02] or [shape.convex_hull]
            rings = [shapely.get_coordinates(r) for r in shapely.get_rings(shapely.simplify(parts, _DETAIL * size))]
            corners = np.vstack([part for ring in rings for part in (ring, rings[0][:1])]).round(1)
            outline = ",".join(f"{x:g}% {y:g}%" for x, y in corners)
            spots.append(
                f'<i tabindex="0" style="clip-path:polygon(evenodd,{outline})"></i>'
                f'<b hidden style="--x:{middle.x:.0f}%;--y:{middle.y:.0f}%">{escape(tips[name])}</b>'
            )
    return f'<span class="spots">{"".join(spots)}</span>' if spots else ""
