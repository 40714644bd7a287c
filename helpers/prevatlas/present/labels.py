"""Names of areas in a map's margins, joined to them by lines that never cross."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes

from prevatlas.present.style import INK

MAX_LABELS = 32
_GAP = 0.03
"""From the map to its labels, as a share of the map's size."""
_MOST_LEVEL_LABELS = 6
_MOST_UPRIGHT_LABELS = 30


def label_above(ax: Axes, shapes: gpd.GeoSeries, texts: Mapping[str, str], bounds: np.ndarray) -> None:
    """Label a flat map along its top. Many labels are turned upright."""
    west, south, east, north = bounds
    is_upright = len(shapes) > _MOST_LEVEL_LABELS
    room = _MOST_UPRIGHT_LABELS if is_upright else _MOST_LEVEL_LABELS
    shapes = shapes.iloc[:room]
    spots = shapely.get_coordinates(shapes.representative_point())
    x = _spread(np.sort(spots[:, 0]), west, east, room)
    y = np.full(len(x), north + _GAP * max(east - west, north - south))
    labels = [texts[name] for name in shapes.index]
    _draw(ax, spots, np.column_stack([x, y]), labels, ha="center", va="bottom", rotation=90 if is_upright else 0)


def label_beside(ax: Axes, shapes: gpd.GeoSeries, texts: Mapping[str, str], bounds: np.ndarray) -> None:
    """Label a map on both sides. The half of the areas that lie left of their common axis go to the left."""
    west, south, east, north = bounds
    room = int(np.clip(18 * (north - south) / max(east - west, 1e-9), 6, 24))  # labels to a margin
    shapes = shapes.iloc[: min(MAX_LABELS, 3 * room // 2)]
    spots = shapely.get_coordinates(shapes.representative_point())
    axis = np.polyval(np.polyfit(spots[:, 1], spots[:, 0], 1), spots[:, 1]) if len(spots) > 3 else 0
    left, right = np.array_split(np.argsort(spots[:, 0] - axis), 2)
    gap = _GAP * max(east - west, north - south)
    for members, x, alignment in [(left, west - gap, "right"), (right, east + gap, "left")]:
        y = _spread(np.sort(spots[members, 1]), south, north, room)
        labels = [texts[name] for name in shapes.index[members]]
        _draw(ax, spots[members], np.column_stack([np.full(len(y), x), y]), labels, ha=alignment, va="center")


def _spread(wanted: np.ndarray, low: float, high: float, room: int) -> np.ndarray:
    """Positions near the sorted ``wanted`` ones, inside the limits, spaced so that ``room`` would fit."""
    if not len(wanted):
        return wanted
    gaps = (high - low) / (room - 1) * np.arange(len(wanted))
    without_gaps = wanted - gaps
    pushed_up = np.maximum.accumulate(without_gaps)
    pushed_down = np.minimum.accumulate(without_gaps[::-1])[::-1]
    return np.clip((pushed_up + pushed_down) / 2, low, high - gaps[-1]) + gaps


def _draw(ax: Axes, spots: np.ndarray, ends: np.ndarray, labels: list[str], **style: Any) -> None:
    """Give each area the label position that makes the lines shortest in all. Such lines never cross."""
    from scipy.optimize import linear_sum_assignment

    _, areas = linear_sum_assignment(np.linalg.norm(ends[:, None] - spots, axis=2))
    for area, end in zip(areas, ends, strict=True):
        x, y = np.column_stack([spots[area], end])
        ax.plot(x, y, color=INK, lw=0.3, marker="o", ms=1.2, markevery=[0], zorder=4, clip_on=False)
        ax.text(end[0], end[1], f" {labels[area]} ", size=7.5, **style)
