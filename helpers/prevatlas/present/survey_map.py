"""A survey on its map. Only pooled places are drawn, and no position is written to a table."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prevatlas.data.coordinates import transform
from prevatlas.data.survey import Survey
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.style import BLUE, GREY

_FRAME_CELLS = 12


class SurveyMap(Basemap):
    """The survey's boundaries, or a blank frame around its clusters if it has none."""

    def __init__(self, survey: Survey) -> None:
        if survey.boundaries:
            super().__init__(survey.boundaries.polygons.geometry)
        else:  # the corners of the positions' own hull would be somebody's home
            points = transform(survey.locations, survey.crs, survey.plane[0])
            step = np.ptp(points, axis=0).max() / _FRAME_CELLS or 1e-3
            corners = np.unique(np.floor(points / step), axis=0) * step
            hull = shapely.multipolygons(shapely.box(*corners.T, *(corners + step).T)).convex_hull
            super().__init__(gpd.GeoSeries([hull], crs=survey.plane[0]), outlined=False)
        self._survey, self.spots = survey, transform(survey.locations, survey.crs, self.shapes.crs)

    def dots(
        self, ax: Axes, locations: pd.DataFrame | np.ndarray, colours: object, label: str | None = None, size: float = 1
    ) -> None:
        """``locations`` are pooled places. An analyst's own figure may give the survey's location numbers."""
        if isinstance(locations, pd.DataFrame):
            xy = self._survey.unproject(locations[["x", "y"]].to_numpy(), self.shapes.crs)
        else:
            xy = self.spots[locations]
        area = size * float(np.clip(5000 / len(self.spots), 8, 26))
        ax.scatter(xy[:, 0], xy[:, 1], area, color=colours, edgecolors=GREY, linewidths=0.2, zorder=4, label=label)

    def coloured_dots(
        self, ax: Axes, locations: pd.DataFrame | np.ndarray, values: np.ndarray, scale: Scale, title: str = ""
    ) -> None:
        order = np.argsort(values, kind="stable")
        self.frame(ax, title)
        self.dots(ax, locations.take(order, axis=0), scale.colours.to_rgba(values[order]))

    def places(self, places: pd.DataFrame, title: str | None) -> Figure:
        """Pooled places, coloured by their ``mean`` if its legend has a ``title``."""
        figure, (ax,) = self.panels(1)
        if title is None:
            self.frame(ax)
            self.dots(ax, places, BLUE)
        else:
            scale = Scale.covering([places["mean"]], title)
            self.coloured_dots(ax, places, places["mean"].to_numpy(), scale)
            scale.legend(figure, [ax])
        return figure
