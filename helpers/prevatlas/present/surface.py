"""A fitted surface on its map."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from prevatlas.data.population import PopulationGrid
from prevatlas.methods import policy
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.methods.geoadditive.predict import Grid, make_grid
from prevatlas.present import words
from prevatlas.present.maps import Scale
from prevatlas.present.style import INK
from prevatlas.present.survey_map import SurveyMap


class SurfaceMap:
    """Values on a grid, clipped to the country. A rate is shown per 100, as a prevalence is."""

    def __init__(self, basemap: SurveyMap, grid: Grid, far: pd.Series) -> None:
        self.basemap, self.grid, self.far = basemap, grid, far.to_numpy()

    def _image(self, values: np.ndarray) -> np.ndarray:
        image = np.full(self.grid.inside.shape, np.nan)
        image[self.grid.inside] = values
        return image

    def draw(self, ax: Axes, values: np.ndarray, scale: Scale, title: str) -> None:
        grid, clip = self.grid, self.basemap.outline(ax)
        half = grid.step / 2
        extent = (grid.east[0] - half, grid.east[-1] + half, grid.north[0] - half, grid.north[-1] + half)
        colours = scale.colours.to_rgba(np.ma.masked_invalid(self._image(values)))
        ax.imshow(colours, origin="lower", extent=extent, interpolation="bilinear").set_clip_path(clip)
        if self.far.any():
            ax.contourf(
                grid.east, grid.north, np.nan_to_num(self._image(self.far)), [0.5, 2], colors="none", hatches=["/////"]
            ).set_clip_path(clip)
        self.basemap.frame(ax, title, "none")

    def figure(self, layers: Mapping[str, tuple[np.ndarray, Scale]], height: float = 3.5) -> Figure:
        """Maps that are given the same scale share its legend."""
        figure, axes = self.basemap.panels(len(layers), height)
        for ax, (title, (values, scale)) in zip(axes, layers.items(), strict=True):
            self.draw(ax, values, scale, title)
        scales = [scale for _, scale in layers.values()]
        for scale in {id(scale): scale for scale in scales}.values():
            scale.legend(figure, [ax for ax, own in zip(axes, scales, strict=True) if own is scale])
        if self.far.any():
            figure.legend(
                handles=[
                    Patch(facecolor="white", edgecolor=INK, hatch="/////", lw=0.4, label="Far from any sampled place")
                ],
                loc="outside upper left",
                fontsize=7.5,
            )
        return figure

    @classmethod
    def of(
        cls, fit: GeoadditiveFit, cells: int, threshold: float | None = None, population: PopulationGrid | None = None
    ) -> "tuple[SurfaceMap, pd.DataFrame, float]":
        """The map of a fit, its cells' estimates, and the threshold: by default the sampled places' rounded mean."""
        basemap = SurveyMap(survey := fit.data.survey)
        grid = make_grid(basemap.shapes, cells)
        threshold = threshold or policy.round_threshold(fit.predictor.prevalence(survey.locations).estimate.mean())
        covariates = fit.predictor.covariates_around(grid.xy, basemap.shapes.crs, population) if population else None
        table = fit.predictor.prevalence(grid.xy, basemap.shapes.crs, threshold, covariates)
        return cls(basemap, grid, table.far), table, threshold

    def main_figure(self, cells: pd.DataFrame, title: str, is_rate: bool, threshold: float) -> Figure:
        scale = Scale.covering([cells.estimate], f"{title} ({'per 100' if is_rate else '%'})")
        above = f"Chance of being above {(words.per_hundred if is_rate else words.level)(threshold)}"
        return self.figure(
            {"Estimate": (cells.estimate.to_numpy(), scale), above: (cells.exceedance.to_numpy(), Scale.certainty())},
            3.6,
        )
