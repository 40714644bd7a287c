"""A survey's clusters on its map. Positions are drawn, and never written to a table."""

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes

from prevatlas.data.coordinates import transform
from prevatlas.data.survey import Survey
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.style import GREY


class SurveyMap(Basemap):
    """The survey's boundaries, or a blank frame around its clusters if it has none."""

    def __init__(self, survey: Survey) -> None:
        if survey.boundaries:
            super().__init__(survey.boundaries.polygons.geometry)
        else:
            hull = shapely.multipoints(survey.locations).convex_hull
            margin = 0.02 * np.ptp(survey.locations, axis=0).max() or 1e-3
            super().__init__(gpd.GeoSeries([hull.buffer(margin)], crs=survey.crs), outlined=False)
        self.spots = transform(survey.locations, survey.crs, self.shapes.crs)

    def dots(self, ax: Axes, locations: np.ndarray, colours: object, label: str | None = None, size: float = 1) -> None:
        area = size * float(np.clip(5000 / len(self.spots), 1, 26))
        x, y = self.spots[locations].T
        ax.scatter(x, y, area, color=colours, edgecolors=GREY, linewidths=0.2, zorder=4, label=label)

    def coloured_dots(self, ax: Axes, locations: np.ndarray, values: np.ndarray, scale: Scale, title: str = "") -> None:
        order = np.argsort(values, kind="stable")
        self.frame(ax, title)
        self.dots(ax, locations[order], scale.colours.to_rgba(values[order]))
