"""Maps from a geoadditive fit."""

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
from prevatlas.methods.geoadditive.posterior import NODE_WEIGHTS, NODES, posterior_of
from prevatlas.methods.geoadditive.prepare import Prepared
from prevatlas.methods.geoadditive.solver import Fitted
from prevatlas.methods.geoadditive.widening import widening
from prevatlas.methods.terms.model_data import ModelData

MAX_GRID_CELLS = 250_000
_BLOCK_CELLS = 4_000_000
_HOUSEHOLD = 5  # people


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
    if not 50 <= cells <= MAX_GRID_CELLS:
        raise InputError(f"A grid takes 50 to {MAX_GRID_CELLS:,} cells, not {cells:,}.")
    west, south, east, north = shapes.total_bounds
    step = np.sqrt(max(shapes.area.sum(), (east - west) * (north - south) / 30) / cells)
    xs, ys = np.arange(west, east + step, step), np.arange(south, north + step, step)
    x, y = np.meshgrid(xs, ys)
    inside = shapely.contains_xy(shapes.simplify(step / 8).buffer(0.8 * step, 2).union_all(), x, y)
    if not edges and (within := shapely.contains_xy(shapes.union_all(), x, y)).any():
        inside = within
    return Grid(xs, ys, inside, np.column_stack([x[inside], y[inside]]), float(step))


class _Fit(Protocol):
    @property
    def data(self) -> ModelData: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def _fitted(self) -> Fitted: ...
    @property
    def _model(self) -> Prepared: ...
    def by_area(self, *, draws: int, seed: int) -> AreaEstimates: ...


class Predictor:
    """Points are given in the survey's CRS, or in ``crs``. ``refitted`` is the fit again, with area effects."""

    def __init__(self, fit: _Fit, refitted: Fitted | None = None) -> None:
        fitted = refitted or fit._fitted
        self.fit = fit
        self.survey = fit.data.survey
        self.model = fit._model
        self.problem = fitted.working.problem
        self.posterior = posterior_of(fitted)
        self._people = self.problem.field.points[self.problem.location]
        self._centre, self._spread = self._people.mean(axis=0), self._people.std(axis=0)
        self.shares = self.model.people / self.model.people.sum()
        self.widening = widening(fitted)
        self.level_shift = self._level_shift()
        self.posterior.coefficients[0] += self.level_shift

    def _level_shift(self) -> float:
        """What to add to the intercept so that the sample's expected total is its observed total.

        The fit is a posterior mode, which matches that total already. Averaging a curved link over the
        uncertainty around a mode would then overstate a low prevalence, typically by a twentieth of itself.
        """
        posterior, problem = self.posterior, self.problem
        points, shares = problem.field.points, problem.weights / problem.weights.sum()
        covariates = np.tile(shares @ problem.columns, (len(points), 1))
        if problem.area_columns is not None:
            covariates = np.hstack([covariates, problem.area_columns])
        sd = self._moments(points, covariates)[1]
        eta = problem.without_surface(posterior.coefficients) + posterior.surface(points)[problem.location]
        cells, cell = np.unique(eta.round(3) + 1j * sd[problem.location].round(2), return_inverse=True)
        nodes, mass = cells.real[:, None] + cells.imag[:, None] * NODES, np.bincount(cell, shares)
        return float(
            brentq(
                lambda shift: mass @ posterior.average(nodes + shift) @ NODE_WEIGHTS - shares @ problem.y,
                -10,
                10,
                xtol=1e-6,
            )
        )

    @cached_property
    def _sampled(self) -> np.ndarray:
        """The sampled places. Households are pooled, since the gap to the next house says nothing of a map's reach."""
        problem = self.problem
        points, people = problem.field.points, np.bincount(problem.location, self.model.size)
        if problem.family == "poisson" or np.median(people) >= _HOUSEHOLD or people.sum() < 4 * MIN_PEOPLE:
            return points
        return pd.DataFrame(points).groupby(pool_places(points, people)).mean().to_numpy()

    def is_far(self, points: np.ndarray) -> np.ndarray:
        """Further from a sampled location than twice the gap within which 90% of locations have a neighbour."""
        tree, gap = self._reach
        return tree.query(points)[0] > 2 * gap

    def looks_far(self, points: np.ndarray) -> np.ndarray:
        """The same for a map. It is measured from the middles of lattice cells, since the edge of the land that is
        near a lone location would be a circle around it."""
        if not self.finest_side:
            return self.is_far(points)
        side = self.finest_side
        locations = self.survey.locations[np.unique(self.survey.design.location)]
        corners = np.unique(on_lattice(self.survey, locations) // side * side, axis=0)
        crs = lattice_crs(self.survey)
        middles = self.project(corners + side / 2, crs)
        half_diagonal = np.linalg.norm(middles - self.project(corners, crs), axis=1).max()
        return KDTree(middles).query(points)[0] > max(2 * self._reach[1], half_diagonal)

    @cached_property
    def finest_side(self) -> float:
        """The most detail that a map may give of where the sample lies: see ``methods/cells.py``."""
        is_rate = self.problem.family == "poisson"  # an exposure counts no people
        return finest_side(self.survey, np.full(len(self.survey), MIN_PEOPLE) if is_rate else self.model.size)

    @cached_property
    def _reach(self) -> tuple[KDTree, float]:
        tree = KDTree(self._sampled)
        return tree, float(np.quantile(tree.query(tree.data, 2)[0][:, 1], 0.9))

    def project(self, xy: np.ndarray, crs: object) -> np.ndarray:
        return self.survey.project(xy, crs, self.fit.settings["units"])

    def rows(self, points: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The design at these points. ``covariates`` is one row, or one for each; any later columns are zero."""
        rows = np.zeros((len(points), len(self.problem.owner)))
        rows[:, : covariates.shape[-1]] = covariates
        rows[:, self.model.trend] = ((points - self._centre) / self._spread)[:, : len(self.model.trend)]
        return rows

    def _blocks(self, points: np.ndarray) -> list[np.ndarray]:
        return np.array_split(
            np.arange(len(points)), 1 + len(points) * min(self.problem.field.size, 4000) // _BLOCK_CELLS
        )

    def _mean(self, points: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        surface = np.concatenate([self.posterior.surface(points[part]) for part in self._blocks(points)])
        return self.rows(points, covariates) @ self.posterior.coefficients + surface

    def _moments(self, points: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linear predictor's mean and standard deviation."""
        rows = self.rows(points, covariates)
        variance = np.concatenate([self.posterior.variance(points[part], rows[part]) for part in self._blocks(points)])
        return self._mean(points, covariates), self.widening * np.sqrt(variance)

    def residual_surface(self, xy: np.ndarray, crs: object = None) -> np.ndarray:
        """The trend and S(s) on the link scale, centred on the sample: what covariates leave. Not prevalence."""
        values = self._mean(np.vstack([self.project(xy, crs), self.problem.field.points]), np.zeros(1))
        return values[: len(xy)] - self.shares @ values[len(xy) :][self.problem.location]

    @cached_property
    def _covariate_effects(self) -> np.ndarray:
        """Each person's linear predictor without the spatial terms."""
        coefficients = self.posterior.coefficients.copy()
        coefficients[self.model.trend] = 0
        return self.problem.columns @ coefficients

    def covariates_around(self, xy: np.ndarray, crs: object, grid: PopulationGrid) -> np.ndarray:
        """The mean columns of the people who live nearest to each point; where there are none, of the nearest cell."""
        points, cells, columns = self.project(xy, crs), self.project(grid.xy, grid.crs), self.model.columns_of(grid)
        nearest, people = KDTree(points).query(cells)[1], grid.cells.people.to_numpy()[:, None]
        sums, mass = (group_sums(values, nearest, len(points)) for values in (columns * people, people))
        return np.divide(sums, mass, out=columns[KDTree(cells).query(points)[1]], where=mass > 0)

    def prevalence(
        self, xy: np.ndarray, crs: object = None, threshold: float | None = None, covariates: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Prevalence at each point, among people with its row of ``covariates``, or else the whole sample's mix.

        With no covariates that is simply local prevalence. ``far`` marks points far from any sampled location.
        """
        points, posterior = self.project(xy, crs), self.posterior
        centre, sd = self._moments(points, self.shares @ self.problem.columns if covariates is None else covariates)
        offsets = (self._covariate_effects - self.shares @ self._covariate_effects) * (covariates is None)
        bins = pd.DataFrame({"mass": self.shares, "sum": self.shares * offsets}).groupby(np.round(offsets * 20)).sum()
        scale = np.linspace((centre - 7 * sd).min(), (centre + 7 * sd).max(), 3000)
        curve = posterior.average(scale[:, None] + (bins["sum"] / bins.mass).to_numpy()) @ bins.mass.to_numpy()
        values = np.interp(centre[:, None] + sd[:, None] * NODES, scale, curve)
        mean = values @ NODE_WEIGHTS
        table = {
            "estimate": mean,
            "std_error": np.sqrt((values - mean[:, None]) ** 2 @ NODE_WEIGHTS),
            "lower": np.interp(centre - Z95 * sd, scale, curve),
            "upper": np.interp(centre + Z95 * sd, scale, curve),
            "far": self.looks_far(points),
        }
        if threshold is not None:
            table["exceedance"] = ndtr((centre - np.interp(threshold, curve, scale)) / sd)
        return pd.DataFrame(table)

    def area_draws(self, draws: int = 2000, seed: int = 1) -> tuple[np.ndarray, pd.Series]:
        """Draw × area over the sampled places, and each area's number of locations."""
        areas = self.fit.by_area(draws=draws, seed=seed)
        return areas.draws.to_numpy(), areas.table.locations
