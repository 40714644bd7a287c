"""A fitted surface on its map."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from prevatlas.data.population import PopulationGrid
from prevatlas.methods import claims, policy
from prevatlas.methods.cells import lattice_crs, on_lattice, power_of_two_below
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.methods.geoadditive.predict import Grid, make_grid
from prevatlas.present import sentences
from prevatlas.present.language import tr
from prevatlas.present.maps import Scale, add_key, grey_key
from prevatlas.present.survey_map import SurveyMap
from prevatlas.runs.surface import BANDS, Raster


class SurfaceMap:
    """Values on a grid, clipped to the country. A rate is shown per 100, as a prevalence is."""

    def __init__(self, basemap: SurveyMap, grid: Grid, far: pd.Series) -> None:
        """``far`` marks the grid's cells that are far from any data."""
        self.basemap = basemap
        self.grid = grid
        self.far = far.to_numpy()

    def near(self, values: np.ndarray | pd.Series) -> np.ndarray:
        """The cells' values, blank where they are far from any data."""
        return np.where(self.far, np.nan, values)

    def _image(self, values: np.ndarray) -> np.ndarray:
        image = np.full(self.grid.inside.shape, np.nan)
        image[self.grid.inside] = values
        return image

    def draw(self, ax: Axes, values: np.ndarray, scale: Scale, title: str) -> None:
        """Draw one value for each cell."""
        grid = self.grid
        half = grid.step / 2
        extent = (grid.east[0] - half, grid.east[-1] + half, grid.north[0] - half, grid.north[-1] + half)
        image = self._image(self.near(values))
        colours = scale.colours.to_rgba(np.ma.masked_invalid(image))
        if not self.basemap.outlined:  # grey is for land, and without boundaries none is known
            colours[np.isnan(image)] = (1, 1, 1, 0)
        ax.imshow(colours, origin="lower", extent=extent, interpolation="bilinear").set_clip_path(
            self.basemap.outline(ax)
        )
        self.basemap.frame(ax, title, "none")

    def figure(self, layers: Mapping[str, tuple[np.ndarray, Scale]], height: float = 3.5) -> Figure:
        """Maps that are given the same scale share its legend."""
        figure, axes = self.basemap.panels(len(layers), height)
        for ax, (title, (values, scale)) in zip(axes, layers.items(), strict=True):
            self.draw(ax, values, scale, title)
        scales = [scale for _, scale in layers.values()]
        for scale in {id(scale): scale for scale in scales}.values():
            scale.legend(figure, [ax for ax, own in zip(axes, scales, strict=True) if own is scale])
        if self.far.any() and self.basemap.outlined:
            add_key(figure, [grey_key(tr("Far from any data"))])
        return figure

    @classmethod
    def of(
        cls, fit: GeoadditiveFit, cells: int, threshold: float | None = None, population: PopulationGrid | None = None
    ) -> "tuple[SurfaceMap, pd.DataFrame, float]":
        """The map of a fit, its cells' estimates, and the threshold: by default the sampled places' rounded mean."""
        survey = fit.data.survey
        basemap = SurveyMap(survey)
        grid = make_grid(basemap.shapes, cells)
        threshold = threshold or policy.round_threshold(fit.predictor.prevalence(survey.locations).estimate.mean())
        covariates = fit.predictor.covariates_around(grid.xy, basemap.shapes.crs, population) if population else None
        table = fit.predictor.prevalence(grid.xy, basemap.shapes.crs, threshold, covariates)
        return cls(basemap, grid, table.far), claims.marked(table, fit.high_is_good), threshold

    def raster(self, cells: pd.DataFrame, finest_side: float) -> Raster:
        """The cells' estimates on the lattice of ``methods/cells.py``, in pixels no smaller than ``finest_side``.

        A pixel takes the values of the cell that is nearest to its middle, among those in it that are near data.
        """
        survey = self.basemap.survey
        points = on_lattice(survey, self.grid.xy, self.basemap.shapes.crs)
        tree = KDTree(points)
        spacing = float(np.median(tree.query(points, 2)[0][:, 1]))
        side = max(finest_side, power_of_two_below(spacing))
        west, south = points.min(axis=0) // side * side
        east, north = (points.max(axis=0) // side + 1) * side
        x, y = np.meshgrid(np.arange(west + side / 2, east, side), np.arange(north - side / 2, south, -side))
        near = np.flatnonzero(~self.far)
        distance, nearest = KDTree(points[near]).query(np.column_stack([x.ravel(), y.ravel()]), p=np.inf)
        is_blank = distance > max(side / 2, 0.6 * spacing)
        values = cells.iloc[near[nearest]].reset_index(drop=True).filter(BANDS)
        bands = {name: column.mask(is_blank).round(4).to_numpy().reshape(x.shape) for name, column in values.items()}
        return Raster(bands, west, north, side, lattice_crs(survey))

    def main_figure(self, cells: pd.DataFrame, title: str, is_rate: bool, threshold: float) -> Figure:
        """The estimate beside its chance of being on the wrong side of the threshold."""
        scale = Scale.levels(
            [self.near(cells.estimate)], sentences.with_unit(title, is_rate), claims.high_is_good(cells)
        )
        chance = claims.chance_of_lagging(cells).to_numpy()
        layers = {
            "Estimate": (cells.estimate.to_numpy(), scale),
            sentences.chance_title(cells, threshold, is_rate): (chance, Scale.certainty()),
        }
        return self.figure(layers, 4.4)


class Surface(NamedTuple):
    """A geoadditive fit's predictions on a grid, for ``pa.figures``, ``pa.findings`` and ``Report.record``.

    Attributes:
        fit: the model.
        map: draws the grid.
        cells: each cell's estimate with its limits, its ``exceedance``, and whether it is ``far`` from any data.
        threshold: that of the exceedance.
    """

    fit: GeoadditiveFit
    map: SurfaceMap
    cells: pd.DataFrame
    threshold: float

    @classmethod
    def of(
        cls,
        fit: GeoadditiveFit,
        cells: int = 5000,
        threshold: float | None = None,
        population: PopulationGrid | None = None,
    ) -> "Surface":
        """Predict a fit over its map.

        Args:
            fit: the model.
            cells: about how many cells to predict.
            threshold: a proportion; by default a round figure near the sampled places' mean.
            population: a grid that holds the model's covariates.

        Returns:
            The predictions.
        """
        return cls(fit, *SurfaceMap.of(fit, cells, threshold, population))

    def near_data(self) -> pd.DataFrame:
        """The cells that are near data, or all if none is."""
        return self.cells if self.cells.far.all() else self.cells[~self.cells.far]

    def usual_range(self) -> tuple[float, float]:
        """The estimates between which nine tenths of the land near data lies."""
        low, high = np.quantile(self.near_data().estimate, [0.05, 0.95], method="lower")
        return float(low), float(high)
