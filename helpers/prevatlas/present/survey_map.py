"""A survey on its map: as cells of a lattice, or as dots if its sites are public. No position is saved."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from prevatlas.data.coordinates import transform
from prevatlas.data.survey import Survey
from prevatlas.methods.cells import MIN_LOCATIONS, lattice_crs, on_lattice, power_of_two_below, sample_cells
from prevatlas.methods.disclosure import MIN_PEOPLE, pooled_places
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.style import BLUE, GREY

_FRAME_CELLS = 8


def shown_places(survey: Survey, y: np.ndarray) -> pd.DataFrame:
    """What a map may draw of these results: cells, or the pooled places of public sites. Each has a ``mean``."""
    return pooled_places(survey, y) if survey.public_sites else sample_cells(survey, y)


def places_caption(survey: Survey, y: np.ndarray) -> str:
    """What the marks of ``shown_places`` are, and whom they leave out."""
    if survey.public_sites:
        return f"Each dot pools at least {MIN_PEOPLE} people."
    text = f"Each cell holds at least {MIN_PEOPLE} people at {MIN_LOCATIONS} or more locations."
    placed = (~np.isnan(y) & (survey.design.location.to_numpy() >= 0)).sum()
    left_out = 1 - sample_cells(survey, y).people.sum() / placed
    if left_out > 0:
        text += f" Cells with fewer are left out, with {max(left_out, 0.01):.0%} of the sample."
    return text


class SurveyMap(Basemap):
    """The survey's boundaries, or a blank frame around its clusters if it has none."""

    def __init__(self, survey: Survey) -> None:
        """Project the map, and the survey's locations as ``spots``."""
        if survey.boundaries:
            super().__init__(survey.boundaries.polygons.geometry)
        else:
            super().__init__(_frame_around(survey), outlined=False)
        self.survey = survey
        self.spots = transform(survey.locations, survey.crs, self.shapes.crs)

    def dots(
        self, ax: Axes, locations: pd.DataFrame | np.ndarray, colours: object, label: str | None = None, size: float = 1
    ) -> None:
        """Draw places. ``locations`` are rows of ``shown_places``. An analyst's may be location numbers."""
        if isinstance(locations, pd.DataFrame) and "west" in locations:
            self._cells(ax, locations, colours, label)
            return
        if isinstance(locations, pd.DataFrame):
            xy = self.survey.unproject(locations[["x", "y"]].to_numpy(), self.shapes.crs)
        else:
            xy = self.spots[locations]
        area = size * float(np.clip(5000 / len(self.spots), 8, 26))
        ax.scatter(xy[:, 0], xy[:, 1], area, color=colours, edgecolors=GREY, linewidths=0.2, zorder=4, label=label)

    def _cells(self, ax: Axes, cells: pd.DataFrame, colours: object, label: str | None) -> None:
        corners = cells[["west", "south", "east", "south", "east", "north", "west", "north"]].to_numpy().reshape(-1, 2)
        corners = transform(corners, lattice_crs(self.survey), self.shapes.crs).reshape(-1, 4, 2)
        drawn = PolyCollection(list(corners), facecolors=colours, edgecolors="white", linewidths=0.5, label=label)
        ax.add_collection(drawn, autolim=False)
        drawn.set_zorder(3)
        if self.outlined:  # borders show through the cells
            self.borders(ax, zorder=4)

    def coloured_dots(
        self, ax: Axes, locations: pd.DataFrame | np.ndarray, values: np.ndarray, scale: Scale, title: str = ""
    ) -> None:
        """Draw the map, and places coloured by their ``values``, the highest on top."""
        order = np.argsort(values, kind="stable")
        self.frame(ax, title)
        self.dots(ax, locations.take(order, axis=0), scale.colours.to_rgba(values[order]))

    def places(self, places: pd.DataFrame, title: str | None, high_is_good: bool = False) -> Figure:
        """Rows of ``shown_places``, coloured by their ``mean`` if its legend has a ``title``."""
        figure, (ax,) = self.panels(1, 4.5)
        if title is None:
            self.frame(ax)
            self.dots(ax, places, BLUE)
        else:
            scale = Scale.levels([places["mean"]], title, high_is_good)
            self.coloured_dots(ax, places, places["mean"].to_numpy(), scale)
            scale.legend(figure, [ax])
        return figure


def _frame_around(survey: Survey) -> gpd.GeoSeries:
    """The hull of the lattice cells that hold a location. The corners of the locations' own hull would be homes."""
    points = on_lattice(survey, survey.locations)
    side = power_of_two_below(np.ptp(points, axis=0).max() / _FRAME_CELLS or 1e-3)
    corners = np.unique(points // side * side, axis=0)
    hull = shapely.multipolygons(shapely.box(*corners.T, *(corners + side).T)).convex_hull
    return gpd.GeoSeries([hull], crs=lattice_crs(survey))
