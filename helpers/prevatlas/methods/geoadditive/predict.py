"""Maps from a geoadditive fit.

At any point the linear predictor has a normal posterior. Prevalence is a rising curve of that predictor: the inverse
link, averaged over the cluster effect and the people's covariates. The estimate is the curve's mean over the
posterior, and the limits of the interval are the curve at the predictor's own limits.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.special import ndtr

from prevatlas.data.population import PopulationGrid
from prevatlas.data.rates import Z95
from prevatlas.errors import InputError
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.cells import finest_side, lattice_crs, on_lattice
from prevatlas.methods.design import group_sums
from prevatlas.methods.disclosure import MIN_PEOPLE, pool_places
from prevatlas.methods.geoadditive.kernels import neighbour_gaps
from prevatlas.methods.geoadditive.posterior import NORMAL_POINTS, NORMAL_WEIGHTS, posterior_of
from prevatlas.methods.geoadditive.prepare import Prepared
from prevatlas.methods.geoadditive.widening import widening
from prevatlas.methods.geoadditive.working import Fitted

MIN_GRID_CELLS = 50
MAX_GRID_CELLS = 250_000
_HOUSEHOLD = 5  # people
_CURVE_POINTS = 3000
_CURVE_REACH = 7  # standard deviations
_BINS_PER_UNIT = 20  # of the linear predictor


@dataclass(frozen=True, repr=False)
class Grid:
    """Square cells over some polygons. ``xy`` holds the centres of those ``inside``, in the polygons' CRS."""

    east: np.ndarray
    north: np.ndarray
    inside: np.ndarray
    xy: np.ndarray
    step: float


def make_grid(shapes: gpd.GeoSeries, cells: int = 6000, edges: bool = True) -> Grid:
    """About ``cells`` cells that cover the polygons; without ``edges``, only those centred inside, if there are any."""
    if not MIN_GRID_CELLS <= cells <= MAX_GRID_CELLS:
        raise InputError(f"A grid takes {MIN_GRID_CELLS} to {MAX_GRID_CELLS:,} cells, not {cells:,}.")
    west, south, east, north = shapes.total_bounds
    box_area = (east - west) * (north - south)
    step = np.sqrt(max(shapes.area.sum(), box_area / 30) / cells)  # scattered islands must not make the grid huge
    eastings = np.arange(west, east + step, step)
    northings = np.arange(south, north + step, step)
    x, y = np.meshgrid(eastings, northings)
    with_margin = shapes.simplify(step / 8).buffer(0.8 * step, 2).union_all()
    inside = shapely.contains_xy(with_margin, x, y)
    if not edges:
        centred_inside = shapely.contains_xy(shapes.union_all(), x, y)
        if centred_inside.any():
            inside = centred_inside
    return Grid(eastings, northings, inside, np.column_stack([x[inside], y[inside]]), float(step))


class _Fit(Protocol):
    """What a predictor needs of a ``GeoadditiveFit``, whose module imports this one."""

    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def _fitted(self) -> Fitted: ...
    @property
    def _model(self) -> Prepared: ...
    def by_area(self, *, draws: int, seed: int) -> AreaEstimates: ...


class Predictor:
    """Predicts from a fit.

    Its methods take either ``xy``, which are coordinates in the survey's CRS or in ``crs``, or ``points``, which
    ``project`` has already put in the model's units.

    Attributes:
        shares: each row's share of the population that the sample stands for.
        widening: the factor on standard deviations that allows for the estimated variance parameters.
        level_shift: what was added to the intercept, so that the sample's expected total is its observed total.
    """

    def __init__(self, fit: _Fit, refitted: Fitted | None = None) -> None:
        """Find the posterior of the fit, or of ``refitted``, which is the same model with area effects."""
        fitted = refitted or fit._fitted
        self.fit = fit
        self.model = fit._model
        self.survey = self.model.data.survey
        self.problem = fitted.problem
        self.posterior = posterior_of(fitted)
        row_points = self.problem.field.points[self.problem.location]
        self._centre = row_points.mean(axis=0)
        self._spread = row_points.std(axis=0)
        self.shares = self.model.people / self.model.people.sum()
        self.widening = widening(fitted)
        self.level_shift = self._level_shift()
        self.posterior.coefficients[0] += self.level_shift

    def _level_shift(self) -> float:
        """What to add to the intercept so that the sample's expected total is its observed total.

        The fit is a posterior mode, which matches that total already. Averaging a curved link over the
        uncertainty around a mode would then overstate a low prevalence, typically by a twentieth of itself.
        """
        posterior = self.posterior
        problem = self.problem
        points = problem.field.points
        shares = problem.weights / problem.weights.sum()
        covariates = np.tile(shares @ problem.columns, (len(points), 1))
        if problem.area_columns is not None:
            covariates = np.hstack([covariates, problem.area_columns])
        surface, variance = posterior.at_locations(self.rows(points, covariates))
        sd = self.widening * np.sqrt(variance)[problem.location]
        eta = problem.without_surface(posterior.coefficients) + surface[problem.location]

        # Rows with nearly the same mean and SD are pooled. As one complex number, such a pair is quick to sort.
        pairs, pair = np.unique(eta.round(3) + 1j * sd.round(2), return_inverse=True)
        pair_shares = np.bincount(pair, shares)
        possible_eta = pairs.real[:, None] + pairs.imag[:, None] * NORMAL_POINTS

        def excess(shift: float) -> float:
            return pair_shares @ posterior.average(possible_eta + shift) @ NORMAL_WEIGHTS - shares @ problem.y

        return float(brentq(excess, -10, 10, xtol=1e-6))

    @cached_property
    def _sampled_places(self) -> np.ndarray:
        """The sampled places. Households are pooled, since the gap to the next house says nothing of a map's reach."""
        points = self.problem.field.points
        people = np.bincount(self.problem.location, self.model.size)
        if self.problem.family == "poisson" or np.median(people) >= _HOUSEHOLD or people.sum() < 4 * MIN_PEOPLE:
            return points
        return pd.DataFrame(points).groupby(pool_places(points, people)).mean().to_numpy()

    @cached_property
    def _sampled_tree(self) -> KDTree:
        return KDTree(self._sampled_places)

    @cached_property
    def _reach(self) -> float:
        """Twice the gap within which 90% of the sampled places have a neighbour."""
        return 2 * np.quantile(neighbour_gaps(self._sampled_places), 0.9)

    def is_far(self, points: np.ndarray) -> np.ndarray:
        """Mark the points that lie beyond the reach of every sampled place."""
        distances, _ = self._sampled_tree.query(points)
        return distances > self._reach

    def looks_far(self, points: np.ndarray) -> np.ndarray:
        """Mark the points that a map shows as far from any sampled place.

        Distance is measured from the middles of the cells of ``methods/cells.py``. Otherwise the edge of the land that
        is near a lone location would be a circle around it, and give its position away.
        """
        side = self.finest_side
        if not side:
            return self.is_far(points)
        locations = self.survey.locations[np.unique(self.survey.design.location)]
        corners = np.unique(on_lattice(self.survey, locations) // side * side, axis=0)
        crs = lattice_crs(self.survey)
        middles = self.project(corners + side / 2, crs)
        half_diagonal = np.linalg.norm(middles - self.project(corners, crs), axis=1).max()
        distances, _ = KDTree(middles).query(points)
        return distances > max(self._reach, half_diagonal)

    @cached_property
    def finest_side(self) -> float:
        """The most detail that a map may give of where the sample lies: see ``methods/cells.py``."""
        if self.problem.family == "poisson":  # an exposure counts no people
            return finest_side(self.survey, np.full(len(self.survey), MIN_PEOPLE))
        return finest_side(self.survey, self.model.size)

    def project(self, xy: np.ndarray, crs: object) -> np.ndarray:
        """Turn coordinates into points in the model's units."""
        return self.survey.project(xy, crs, self.fit.settings["units"])

    def rows(self, points: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The design at these points. ``covariates`` is one row, or one for each; any later columns are zero."""
        rows = np.zeros((len(points), len(self.problem.owner)))
        rows[:, : covariates.shape[-1]] = covariates
        if len(self.model.trend):
            rows[:, self.model.trend] = (points - self._centre) / self._spread
        return rows

    def _mean(self, points: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The linear predictor's mean."""
        surface = np.concatenate([self.posterior.surface(points[part]) for part in self.posterior.blocks(points)])
        return self.rows(points, covariates) @ self.posterior.coefficients + surface

    def _mean_and_sd(self, points: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linear predictor's mean and standard deviation."""
        rows = self.rows(points, covariates)
        surface, variance = self.posterior.at_points(points, rows)
        return rows @ self.posterior.coefficients + surface, self.widening * np.sqrt(variance)

    def residual_surface(self, xy: np.ndarray, crs: object = None) -> np.ndarray:
        """What the covariates leave unexplained: the trend plus the surface. It is not a prevalence.

        Args:
            xy: the coordinates, one row for each point.
            crs: their system, if it is not the survey's.

        Returns:
            A value for each point, on the link scale and centred on the sample.
        """
        points = np.vstack([self.project(xy, crs), self.problem.field.points])
        at_points, at_locations = np.split(self._mean(points, covariates=np.zeros(1)), [len(xy)])
        return at_points - self.shares @ at_locations[self.problem.location]

    def covariates_around(self, xy: np.ndarray, crs: object, grid: PopulationGrid) -> np.ndarray:
        """The mean columns of the people who live nearest to each point; where there are none, of the nearest cell."""
        points = self.project(xy, crs)
        cells = self.project(grid.xy, grid.crs)
        columns = self.model.columns_of(grid)
        people = grid.cells.people.to_numpy()[:, None]
        _, nearest_point = KDTree(points).query(cells)
        _, nearest_cell = KDTree(cells).query(points)
        sums = group_sums(columns * people, nearest_point, len(points))
        totals = group_sums(people, nearest_point, len(points))
        return np.divide(sums, totals, out=columns[nearest_cell], where=totals > 0)

    def _covariate_effects(self) -> np.ndarray:
        """How far each row's covariates put its linear predictor from the sample's mean."""
        coefficients = self.posterior.coefficients.copy()
        coefficients[self.model.trend] = 0
        effects = self.problem.columns @ coefficients
        return effects - self.shares @ effects

    def _mean_outcome(self, eta: np.ndarray, effects: np.ndarray | float) -> np.ndarray:
        """The mean outcome at each ``eta``, over the sample's rows with their ``effects``, which are pooled in bins."""
        row_effects = np.broadcast_to(effects, self.shares.shape)
        _, row_bin = np.unique(np.round(row_effects * _BINS_PER_UNIT), return_inverse=True)
        bin_shares = np.bincount(row_bin, self.shares)
        bin_effects = np.bincount(row_bin, self.shares * row_effects) / bin_shares
        return self.posterior.average(eta[:, None] + bin_effects) @ bin_shares

    def prevalence(
        self, xy: np.ndarray, crs: object = None, threshold: float | None = None, covariates: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Estimate the prevalence at each point. For a model without covariates, that is simply local prevalence.

        Args:
            xy: the coordinates, one row for each point.
            crs: their system, if it is not the survey's.
            threshold: if given, the column ``exceedance`` holds the probability of lying above it.
            covariates: the model's columns for the people at each point. By default they are the whole sample's mix.

        Returns:
            A table of estimates, in which ``far`` marks points that are far from any sampled location.
        """
        points = self.project(xy, crs)
        effects: np.ndarray | float = 0.0
        if covariates is None:
            covariates = self.shares @ self.problem.columns
            effects = self._covariate_effects()
        centre, sd = self._mean_and_sd(points, covariates)
        eta = np.linspace((centre - _CURVE_REACH * sd).min(), (centre + _CURVE_REACH * sd).max(), _CURVE_POINTS)
        curve = self._mean_outcome(eta, effects)

        possible = np.interp(centre[:, None] + sd[:, None] * NORMAL_POINTS, eta, curve)
        estimate = possible @ NORMAL_WEIGHTS
        table = {
            "estimate": estimate,
            "std_error": np.sqrt((possible - estimate[:, None]) ** 2 @ NORMAL_WEIGHTS),
            "lower": np.interp(centre - Z95 * sd, eta, curve),
            "upper": np.interp(centre + Z95 * sd, eta, curve),
            "far": self.looks_far(points),
        }
        if threshold is not None:
            table["exceedance"] = ndtr((centre - np.interp(threshold, curve, eta)) / sd)
        return pd.DataFrame(table)

    def area_draws(self, draws: int = 2000, seed: int = 1) -> tuple[np.ndarray, pd.Series]:
        """Draw each area's prevalence over its sampled places.

        Args:
            draws: how many to make.
            seed: the same seed gives the same draws.

        Returns:
            The draws as draw × area, and each area's number of sampled locations.
        """
        areas = self.fit.by_area(draws=draws, seed=seed)
        return areas.draws.to_numpy(), areas.table.locations
