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
from prevatlas.present.labels import label_above, label_beside
from prevatlas.present.language import tr
from prevatlas.present.style import (
    CERTAINTY,
    DIVERGING,
    GREY,
    INK,
    PREVALENCE,
    WIDTH,
    about_figure,
    new_figure,
    shorten,
    turned,
)
from prevatlas.present.words import plain

NO_DATA = "#c2c2c2"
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
        """Classes between these edges, in a colour map of matplotlib's. The legend multiplies them by ``unit``."""
        shades = mpl.colormaps[scheme](np.linspace(0.08, 0.92, len(edges) - 1))
        shades[shades[:, :3].min(axis=1) > 0.94, :3] = 0.93  # a neutral class must show against the page
        colours = ListedColormap(shades).with_extremes(bad=NO_DATA)
        return cls(ScalarMappable(BoundaryNorm(edges, len(shades)), colours), edges, title, unit)

    @classmethod
    def covering(
        cls, values: Sequence[object], title: str, scheme: str = PREVALENCE, unit: float = 100, classes: int = 10
    ) -> "Scale":
        """Up to so many round ``classes`` that cover all these sets of values."""
        pooled = np.concatenate([np.ravel(np.asarray(v, dtype=float)) for v in values])
        pooled = pooled[np.isfinite(pooled)]
        low, high = (pooled.min(), pooled.max()) if len(pooled) else (0, 1)
        edges = MaxNLocator(classes, steps=[1, 2, 2.5, 5, 10]).tick_values(low, max(high, low + 0.01 / unit))
        return cls.of(np.array(edges), title, scheme, unit)

    @classmethod
    def levels(cls, values: Sequence[object], title: str, high_is_good: bool, classes: int = 10) -> "Scale":
        """The same for proportions, with the darkest class where things are worst."""
        return cls.covering(values, title, turned(PREVALENCE, high_is_good), classes=classes)

    @classmethod
    def certainty(cls) -> "Scale":
        """Classes for a probability."""
        return cls.of(np.array([0, 0.1, 0.3, 0.7, 0.9, 1]), tr("Probability (%)"), CERTAINTY, 100)

    @classmethod
    def ratios(cls, values: Sequence[object], title: str) -> "Scale":
        """Classes that are symmetric on the log scale, with a neutral one around 1."""
        reach = max(float(np.nanmax(np.abs(np.log(np.asarray(v, dtype=float))))) for v in values)
        return cls.of(np.exp(np.linspace(-1, 1, 8) * max(reach * 1.001, 0.07)), title, DIVERGING)

    @classmethod
    def differences(cls, values: pd.Series, title: str, high_is_good: bool = False) -> "Scale":
        """Classes that are symmetric around zero, and warm where things got worse."""
        reach = max(float(values.abs().max()), 1e-4)
        edges = MaxNLocator(8, steps=[1, 2, 2.5, 5, 10], symmetric=True).tick_values(-reach, reach)
        return cls.of(np.round(edges, 10) + 0, title, turned(DIVERGING, high_is_good), 100)

    def legend(self, figure: Figure | SubFigure, axes: Sequence[Axes], short: bool = False) -> None:
        """Draw the classes as a bar under these maps. A ``short`` one suits a map that has the whole width."""
        bar = figure.colorbar(
            self.colours,
            ax=list(axes),
            location="bottom",
            shrink=0.6 if short or len(axes) > 2 else 0.92,
            aspect=38 if short or len(axes) > 1 else 24,
            pad=0.02,
            panchor=False,
        )
        is_crowded = len(self.edges) > 8 and axes[0].get_position().width * len(axes) < 0.3
        ticks = self.edges[::2] if is_crowded else self.edges
        shown = ticks * self.unit
        two_figures_differ = len({f"{edge:.2g}" for edge in shown}) == len(shown)
        figures = 2 if two_figures_differ and self.unit == 1 and shown.max() < 10 else 3
        bar.set_ticks(list(ticks), labels=[plain(float(f"{edge:.{figures}g}")) for edge in shown])
        bar.set_label(fill(self.title, 60), size=8.5)
        bar.ax.minorticks_off()
        bar.ax.tick_params(length=2, labelsize=7.5)
        bar.ax.spines["outline"].set_visible(False)


class Basemap:
    """Polygons, projected once and drawn many times."""

    def __init__(self, shapes: gpd.GeoSeries, outlined: bool = True) -> None:
        """Shapes that are not ``outlined`` only give the map its extent."""
        self.shapes = in_kilometres(shapes)
        self.outlined = outlined
        self.bounds = self.shapes.total_bounds
        self.width, self.height = np.maximum(self.bounds[2:] - self.bounds[:2], 1e-9)
        self.size = max(self.width, self.height)
        self.aspect = self.height / self.width
        self.flat = self.aspect < 0.55
        simple = self.shapes.simplify(self.size / 1500)
        self._paths = [_path(shape) for shape in shapely.orient_polygons(np.array(simple))]

    def panels(self, count: int, max_height: float = 3.5) -> tuple[Figure, list[Axes]]:
        """Side by side for a tall country, stacked for a flat one."""
        rows = int(np.ceil(count / self._most_in_a_row(count)))
        columns = int(np.ceil(count / rows))
        height = min(WIDTH / columns * self.aspect, max_height, 7.4 / rows)
        figure = new_figure(rows * (height + 0.3) + 0.6)
        return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]

    def _most_in_a_row(self, count: int) -> int:
        if self.aspect > 1.9 or (self.aspect > 1 and count > 6):
            return 4
        if self.aspect > 1:
            return 3
        return 1 if self.flat and count < 5 else 2

    def frame(self, ax: Axes, title: str = "", fill: object = "#f4f5f6") -> None:
        """Draw the polygons and a scale bar."""
        about_figure(ax.figure.figure).is_map = True
        if self.outlined:
            self.borders(ax, fill)
        west, south, east, north = self.bounds
        margin = 0.025 * self.size
        ax.set(xlim=(west - margin, east + margin), ylim=(south - 2.8 * margin, north + margin), aspect="equal")
        ax.set_title(title)
        ax.set_axis_off()
        if self.shapes.crs is None:  # the unit of length is unknown
            return
        length = MaxNLocator(1, steps=[1, 2, 5, 10]).tick_values(0, self.width / 6)[1]
        level = south - 2 * margin
        ax.plot([west, west + length], [level, level], color=INK, lw=1.4, solid_capstyle="butt")
        end = (west + length, level)
        ax.annotate(f"{plain(length)} km", end, (3, 0), textcoords="offset points", va="center", size=7)

    def borders(self, ax: Axes, fill: object = "none", zorder: float = 2) -> None:
        """Draw the polygons, with thinner lines if they are many."""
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
        if self.flat:
            label_above(ax, shapes, texts, self.bounds)
        else:
            label_beside(ax, shapes, texts, self.bounds)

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
    """The entry of a map's key for land with no colour."""
    return Patch(facecolor=NO_DATA, edgecolor=GREY, lw=0.4, label=label)


def add_key(figure: Figure | SubFigure, entries: Sequence[Patch], columns: int = 3) -> None:
    """Say above a map what its marks mean."""
    if entries:
        figure.legend(handles=entries, loc="outside upper left", ncols=columns, fontsize=8.5, columnspacing=1.2)


def _path(shape: shapely.Geometry) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shape))
    paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings if not ring.is_empty]
    return Path.make_compound_path(*paths)
