"""Maps: areas, points and surfaces, laid out by the country's shape."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from textwrap import fill

import geopandas as gpd
import matplotlib as mpl
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from prevatlas.data.boundaries import in_kilometres
from prevatlas.present.language import tr
from prevatlas.present.style import CERTAINTY, DIVERGING, GREY, INK, PREVALENCE, WIDTH, new_figure, shorten
from prevatlas.present.words import plain

NO_DATA = "#c2c2c2"
MAX_LABELS = 32
HIGHLIGHT = "#08306b"
HATCH = "/////"


@dataclass(frozen=True)
class Scale:
    """Colour classes. Maps that are to be compared share one."""

    colours: ScalarMappable
    edges: np.ndarray
    title: str
    unit: float = 1

    @classmethod
    def of(cls, edges: np.ndarray, title: str, scheme: str, unit: float = 1) -> "Scale":
        shades = mpl.colormaps[scheme](np.linspace(0.08, 0.92, len(edges) - 1))
        shades[shades[:, :3].min(axis=1) > 0.94, :3] = 0.93  # a neutral class must show against the page
        colours = ListedColormap(shades).with_extremes(bad=NO_DATA)
        return cls(ScalarMappable(BoundaryNorm(edges, len(shades)), colours), edges, title, unit)

    @classmethod
    def covering(cls, values: Sequence[object], title: str, scheme: str = PREVALENCE, unit: float = 100) -> "Scale":
        pooled = np.concatenate([np.ravel(np.asarray(v, dtype=float)) for v in values])
        pooled = pooled[np.isfinite(pooled)]
        low, high = (pooled.min(), pooled.max()) if len(pooled) else (0, 1)
        edges = MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(low, max(high, low + 0.01 / unit))
        return cls.of(np.array(edges), title, scheme, unit)

    @classmethod
    def certainty(cls) -> "Scale":
        return cls.of(np.array([0, 0.1, 0.3, 0.7, 0.9, 1]), tr("Probability (%)"), CERTAINTY, 100)

    @classmethod
    def ratios(cls, values: Sequence[object], title: str) -> "Scale":
        """Classes that are symmetric on the log scale, with a neutral one around 1."""
        reach = max(float(np.nanmax(np.abs(np.log(np.asarray(v, dtype=float))))) for v in values)
        return cls.of(np.exp(np.linspace(-1, 1, 8) * max(reach * 1.001, 0.07)), title, DIVERGING)

    @classmethod
    def differences(cls, values: pd.Series, title: str) -> "Scale":
        """Classes that are symmetric around zero."""
        reach = max(float(values.abs().max()), 1e-4)
        edges = MaxNLocator(8, steps=[1, 2, 2.5, 5, 10], symmetric=True).tick_values(-reach, reach)
        return cls.of(np.round(edges, 10) + 0, title, DIVERGING, 100)

    def legend(self, figure: Figure | SubFigure, axes: Sequence[Axes], short: bool = False) -> None:
        bar = figure.colorbar(
            self.colours, ax=list(axes), location="bottom", shrink=0.6 if short or len(axes) > 2 else 0.92, pad=0.02,
            panchor=False,
            aspect=38 if short or len(axes) > 1 else 24,
        )  # fmt: skip
        step = 2 if len(self.edges) > 8 and axes[0].get_position().width * len(axes) < 0.3 else 1
        shown = self.edges[::step] * self.unit
        figures = (
            2 if len({f"{edge:.2g}" for edge in shown}) == len(shown) and self.unit == 1 and shown.max() < 10 else 3
        )
        bar.set_ticks(list(self.edges[::step]), labels=[plain(float(f"{e:.{figures}g}")) for e in shown])
        bar.set_label(fill(self.title, 60), size=8.5)
        bar.ax.minorticks_off()
        bar.ax.tick_params(length=2, labelsize=7.5)
        bar.ax.spines["outline"].set_visible(False)


class Basemap:
    """Polygons, projected once and drawn many times."""

    def __init__(self, shapes: gpd.GeoSeries, outlined: bool = True) -> None:
        self.shapes = in_kilometres(shapes)
        self.outlined = outlined
        self.bounds = self.shapes.total_bounds
        self.width, self.height = np.maximum(self.bounds[2:] - self.bounds[:2], 1e-9)
        self.aspect = self.height / self.width
        self.flat = self.aspect < 0.55
        simple = self.shapes.simplify(max(self.width, self.height) / 1500)
        self._paths = [_path(shape) for shape in shapely.orient_polygons(np.array(simple))]

    def panels(self, count: int, max_height: float = 3.5) -> tuple[Figure, list[Axes]]:
        """Side by side for a tall country, stacked for a flat one."""
        most = (
            4
            if self.aspect > 1.9 or (self.aspect > 1 and count > 6)
            else 3
            if self.aspect > 1
            else 1
            if self.flat and count < 5
            else 2
        )
        rows = int(np.ceil(count / most))
        columns = int(np.ceil(count / rows))
        height = min(WIDTH / columns * self.aspect, max_height, 7.4 / rows)
        figure = new_figure(rows * (height + 0.3) + 0.6)
        return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]

    def frame(self, ax: Axes, title: str = "", fill: object = "#f4f5f6") -> None:
        """The polygons and a scale bar."""
        if self.outlined:
            self.borders(ax, fill)
        west, south, east, north = self.bounds
        margin = 0.025 * max(self.width, self.height)
        ax.set(xlim=(west - margin, east + margin), ylim=(south - 2.8 * margin, north + margin), aspect="equal")
        ax.set_title(title)
        ax.set_axis_off()
        if self.shapes.crs is None:  # the unit of length is unknown
            return
        length = MaxNLocator(1, steps=[1, 2, 5, 10]).tick_values(0, self.width / 6)[1]
        ax.plot([west, west + length], [south - 2 * margin] * 2, color=INK, lw=1.4, solid_capstyle="butt")
        ax.annotate(
            f"{plain(length)} km", (west + length, south - 2 * margin), (3, 0), textcoords="offset points",
            va="center", size=7,
        )  # fmt: skip

    def borders(self, ax: Axes, fill: object = "none", zorder: float = 2) -> None:
        width = 0.4 if len(self._paths) < 150 else 0.15
        ax.add_collection(
            PathCollection(self._paths, facecolors=fill, edgecolors=GREY, linewidths=width, zorder=zorder)
        )

    def highlight(self, ax: Axes, names: pd.Index) -> None:
        """Draw a heavy line around each of these areas."""
        paths = [self._paths[k] for k in self.shapes.index.get_indexer(names)]
        width = 1.1 if len(self._paths) < 300 else 0.7
        ax.add_collection(PathCollection(paths, facecolors="none", edgecolors=HIGHLIGHT, linewidths=width, zorder=3.5))

    def outline(self, ax: Axes) -> PathPatch:
        """All polygons as one shape, to clip a surface to."""
        return PathPatch(Path.make_compound_path(*self._paths), transform=ax.transData)

    def choropleth(
        self, ax: Axes, values: pd.Series, scale: Scale, title: str = "", poor: pd.Series | None = None
    ) -> None:
        """Areas coloured by ``values``; those marked ``poor`` are hatched."""
        shown = np.ma.masked_invalid(values.reindex(self.shapes.index).to_numpy(dtype=float))
        self.frame(ax, title, scale.colours.to_rgba(shown))
        if poor is not None:
            marked = [self._paths[k] for k in np.flatnonzero(poor.reindex(self.shapes.index, fill_value=True))]
            ax.add_collection(
                PathCollection(marked, facecolors="none", edgecolors=INK, linewidths=0, hatch=HATCH, zorder=3)
            )

    def label(self, ax: Axes, names: Sequence[str] | Mapping[str, str]) -> None:
        """Label as many of these areas as fit, in the margins and joined by lines, so that no two labels meet.

        A mapping gives each area's label.
        """
        texts = names if isinstance(names, Mapping) else {name: shorten(name, 18) for name in names}
        shapes = self.shapes.loc[list(names)]
        shapes = shapes[~shapes.is_empty]
        upright = self.flat and len(shapes) > 6
        room = (30 if upright else 6) if self.flat else int(np.clip(18 * self.aspect, 6, 24))  # labels to a margin
        shapes = shapes.iloc[: room if self.flat else min(MAX_LABELS, 3 * room // 2)]
        spots = shapely.get_coordinates(shapes.representative_point())
        along, across = (0, 1) if self.flat else (1, 0)
        trend = np.polyval(np.polyfit(spots[:, along], spots[:, across], 1), spots[:, along]) if len(spots) > 3 else 0
        order = np.argsort(spots[:, across] - trend)
        for side, members in [(1, order)] if self.flat else enumerate(np.array_split(order, 2)):
            if not len(members):
                continue
            edge = self.bounds[across + 2 * side] + (side - 0.5) * 0.06 * max(self.width, self.height)
            slots = _spread(np.sort(spots[members, along]), self.bounds[along], self.bounds[along + 2], room)
            ends = np.column_stack([slots, np.full(len(slots), edge)][:: 1 if self.flat else -1])
            ha, va = ("center", "bottom") if self.flat else (["right", "left"][side], "center")
            for k, (x, y) in zip(_untangle(members, spots, ends), ends, strict=True):
                line = [spots[k, 0], x], [spots[k, 1], y]
                ax.plot(*line, color=INK, lw=0.3, marker="o", ms=1.2, markevery=[0], zorder=4, clip_on=False)
                ax.text(x, y, f" {texts[shapes.index[k]]} ", size=7.5, ha=ha, va=va, rotation=90 * upright)

    def compare(
        self, layers: Mapping[str, pd.Series], scale: Scale, poor: pd.Series | Mapping[str, pd.Series] | None = None
    ) -> Figure:
        """Several maps on one scale. ``poor`` marks areas to hatch, in all maps or by title."""
        figure, axes = self.panels(len(layers))
        for ax, (title, values) in zip(axes, layers.items(), strict=True):
            self.choropleth(ax, values, scale, title, poor.get(title) if isinstance(poor, Mapping) else poor)
        scale.legend(figure, axes)
        self._explain_grey(figure, layers.values())
        return figure

    def _explain_grey(self, figure: Figure, layers: Iterable[pd.Series]) -> None:
        if any(values.reindex(self.shapes.index).isna().any() for values in layers):
            add_key(figure, [grey_key(tr("No estimate is shown"))])

    def side_by_side(self, layers: Mapping[str, tuple[pd.Series, Scale]]) -> Figure:
        """Several maps, each with its own scale."""
        figure, axes = self.panels(len(layers), 3.4)
        figure.set_figheight(figure.get_figheight() + 0.5 * (len(layers) - 1) * self.flat)
        for ax, (title, (values, scale)) in zip(axes, layers.items(), strict=True):
            self.choropleth(ax, values, scale, title)
            scale.legend(figure, [ax])
        self._explain_grey(figure, [values for values, _ in layers.values()])
        return figure


def grey_key(label: str) -> Patch:
    return Patch(facecolor=NO_DATA, edgecolor=GREY, lw=0.4, label=label)


def add_key(figure: Figure | SubFigure, entries: Sequence[Patch], columns: int = 3) -> None:
    """Say above a map what its marks mean."""
    if entries:
        figure.legend(handles=entries, loc="outside upper left", ncols=columns, fontsize=8.5, columnspacing=1.2)


def _path(shape: shapely.Geometry) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shape))
    paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings if not ring.is_empty]
    return Path.make_compound_path(*paths)


def _spread(wanted: np.ndarray, low: float, high: float, room: int) -> np.ndarray:
    """Positions near the sorted ``wanted`` ones, inside the limits, spaced so that ``room`` would fit."""
    gaps = (high - low) / (room - 1) * np.arange(len(wanted))
    base = wanted - gaps
    level = (np.maximum.accumulate(base) + np.minimum.accumulate(base[::-1])[::-1]) / 2
    return np.clip(level, low, high - gaps[-1]) + gaps


def _untangle(members: np.ndarray, spots: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The assignment of areas to label positions with the shortest lines; such lines never cross."""
    from scipy.optimize import linear_sum_assignment

    return members[linear_sum_assignment(np.linalg.norm(ends[:, None] - spots[members], axis=2))[1]]
