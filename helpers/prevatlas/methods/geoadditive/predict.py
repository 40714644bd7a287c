"""Maps and area summaries from a geoadditive fit. σ and τ are held at their estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.linalg import solve_triangular
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.special import ndtr

from prevatlas.data.coordinates import transform
from prevatlas.data.rates import Z95
from prevatlas.errors import InputError
from prevatlas.methods.disclosure import MIN_PEOPLE, pool_places
from prevatlas.methods.geoadditive.kernels import THIN_PLATE
from prevatlas.methods.geoadditive.solver import CLUSTER, SIGMA, TAU, Fitted
from prevatlas.methods.glm import FAMILIES
from prevatlas.methods.terms.model_data import ModelData

MAX_GRID_CELLS = 250_000
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
_BLOCK_CELLS = 4_000_000
_HOUSEHOLD = 5  # people


class Posterior:
    """The joint normal posterior of the coefficients and of the surface's basis weights."""

    def __init__(self, fitted: Fitted) -> None:
        working, self.problem, self.sd = fitted.working, fitted.working.problem, np.exp(fitted.theta)
        self.size = len(self.problem.owner)
        data = np.column_stack([working.means[:, :-1], self.basis(self.problem.field.points), working.means[:, -1]])
        gram = data.T @ (data / (1 / working.totals + self.sd[CLUSTER] ** 2)[:, None])
        own = np.r_[: self.size, -1]
        gram[np.ix_(own, own)] += working.within
        prior = np.r_[fitted.solution.penalty + 1e-10, np.ones(len(gram) - 1 - self.size)]
        self.root = solve_triangular(
            np.linalg.cholesky(gram[:-1, :-1] + np.diag(prior)), np.eye(len(prior)), lower=True
        )
        self.mean = self.root.T @ (self.root @ gram[:-1, -1])

    def basis(self, points: np.ndarray) -> np.ndarray:
        return self.sd[SIGMA] * self.problem.field.basis(points, self.sd[TAU])

    def unseen_variance(self, basis: np.ndarray) -> np.ndarray:
        """The part of the surface's variance that the knots cannot carry. It grows away from them."""
        return np.maximum(self.sd[SIGMA] ** 2 - (basis**2).sum(axis=1), 0) * (self.problem.field.kernel != THIN_PLATE)

    def average(self, eta: np.ndarray) -> np.ndarray:
        """The mean outcome, averaged over the cluster effect."""
        mean = FAMILIES[self.problem.family].mean
        if self.sd[CLUSTER] < 1e-6:
            return mean(eta)
        grid = np.linspace(eta.min() - 1e-9, eta.max() + 1e-9, 4000)
        return np.interp(eta, grid, mean(grid[:, None] + self.sd[CLUSTER] * _NODES) @ _NODE_WEIGHTS)


@dataclass(frozen=True, repr=False)
class Grid:
    """Square cells over some polygons. ``xy`` holds the centres of those ``inside``, in the polygons' CRS."""

    east: np.ndarray
    north: np.ndarray
    inside: np.ndarray
    xy: np.ndarray
    step: float


def make_grid(shapes: gpd.GeoSeries, cells: int = 6000) -> Grid:
    """About ``cells`` cells that cover the polygons, edges included."""
    if not 50 <= cells <= MAX_GRID_CELLS:
        raise InputError(f"A grid takes 50 to {MAX_GRID_CELLS:,} cells, not {cells:,}.")
    west, south, east, north = shapes.total_bounds
    step = np.sqrt(max(shapes.area.sum(), (east - west) * (north - south) / 30) / cells)
    xs, ys = np.arange(west, east + step, step), np.arange(south, north + step, step)
    x, y = np.meshgrid(xs, ys)
    inside = shapely.contains_xy(shapes.simplify(step / 8).buffer(0.8 * step, 2).union_all(), x, y)
    return Grid(xs, ys, inside, np.column_stack([x[inside], y[inside]]), float(step))


class _Fit(Protocol):
    @property
    def data(self) -> ModelData: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def _fitted(self) -> Fitted: ...


class Predictor:
    """Points are given in the survey's CRS, or in ``crs``."""

    def __init__(self, fit: _Fit) -> None:
        self.fit, self.survey, self.problem = fit, fit.data.survey, fit._fitted.working.problem
        self.posterior = Posterior(fit._fitted)
        self._trend = len(fit.data.design.names) + np.arange(2)
        self._people = self.problem.field.points[self.problem.location]
        self._shares = self.problem.weights / self.problem.weights.sum()
        self.level_shift = self._level_shift()
        self.posterior.mean[0] += self.level_shift

    def _level_shift(self) -> float:
        """What to add to the intercept so that the sample's expected total is its observed total.

        The fit is a posterior mode, which matches that total already. Averaging a curved link over the
        uncertainty around a mode would then overstate a low prevalence, typically by a twentieth of itself.
        """
        posterior, problem = self.posterior, self.problem
        blocks = list(self._rows(problem.field.points, self._shares @ problem.columns))
        surface = np.concatenate([rows[:, posterior.size :] @ posterior.mean[posterior.size :] for rows, _ in blocks])
        sd = np.sqrt(np.concatenate([((rows @ posterior.root.T) ** 2).sum(axis=1) + unseen for rows, unseen in blocks]))
        eta = problem.offset + problem.columns @ posterior.mean[: posterior.size] + surface[problem.location]
        cells, cell = np.unique(eta.round(3) + 1j * sd[problem.location].round(2), return_inverse=True)
        nodes, mass = cells.real[:, None] + cells.imag[:, None] * _NODES, np.bincount(cell, self._shares)
        return float(
            brentq(
                lambda shift: mass @ posterior.average(nodes + shift) @ _NODE_WEIGHTS - self._shares @ problem.y,
                -10,
                10,
                xtol=1e-6,
            )
        )

    @cached_property
    def _sampled(self) -> np.ndarray:
        """The sampled places. Households are pooled, since the edge of what is near them would show their homes."""
        problem = self.problem
        points, people = problem.field.points, np.bincount(problem.location, problem.weights)
        if problem.family == "poisson" or np.median(people) >= _HOUSEHOLD or people.sum() < 4 * MIN_PEOPLE:
            return points
        return pd.DataFrame(points).groupby(pool_places(points, people)).mean().to_numpy()

    def _project(self, xy: np.ndarray, crs: object) -> np.ndarray:
        return self.survey.project(xy, crs, self.fit.settings["units"])

    def _rows(self, points: np.ndarray, covariates: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In blocks: each point's row of the model, and its unseen variance. ``covariates`` is one row, or one each."""
        step = max(1, _BLOCK_CELLS // len(self.posterior.mean))
        for start in range(0, len(points), step):
            part = points[start : start + step]
            fixed = np.broadcast_to(covariates, (len(points), self.posterior.size))[start : start + step].copy()
            fixed[:, self._trend] = (part - self._people.mean(axis=0)) / self._people.std(axis=0)
            basis = self.posterior.basis(part)
            yield np.hstack([fixed, basis]), self.posterior.unseen_variance(basis)

    def residual_surface(self, xy: np.ndarray, crs: object = None) -> np.ndarray:
        """The trend and S(s) on the link scale, centred on the sample: what covariates leave. Not prevalence."""
        points = np.vstack([self._project(xy, crs), self.problem.field.points])
        values = np.concatenate(
            [rows @ self.posterior.mean for rows, _ in self._rows(points, np.zeros(self.posterior.size))]
        )
        return values[: len(xy)] - self._shares @ values[len(xy) :][self.problem.location]

    @cached_property
    def _covariate_effects(self) -> np.ndarray:
        """Each person's linear predictor without the spatial terms."""
        coefficients = self.posterior.mean[: self.posterior.size].copy()
        coefficients[self._trend] = 0
        return self.problem.columns @ coefficients

    def prevalence(
        self, xy: np.ndarray, crs: object = None, threshold: float | None = None, covariates: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Prevalence at each point, among people with its row of ``covariates``, or else the whole sample's mix.

        With no covariates that is simply local prevalence. ``far`` marks points further from a sampled
        location than twice the gap within which 90% of locations have a neighbour.
        """
        points, posterior = self._project(xy, crs), self.posterior
        parts = [
            (rows @ posterior.mean, ((rows @ posterior.root.T) ** 2).sum(axis=1) + unseen)
            for rows, unseen in self._rows(
                points, self._shares @ self.problem.columns if covariates is None else covariates
            )
        ]
        centre, sd = np.concatenate([m for m, _ in parts]), np.sqrt(np.concatenate([v for _, v in parts]))
        offsets = (self._covariate_effects - self._shares @ self._covariate_effects) * (covariates is None)
        bins = pd.DataFrame({"mass": self._shares, "sum": self._shares * offsets}).groupby(np.round(offsets * 20)).sum()
        scale = np.linspace((centre - 7 * sd).min(), (centre + 7 * sd).max(), 3000)
        curve = posterior.average(scale[:, None] + (bins["sum"] / bins.mass).to_numpy()) @ bins.mass.to_numpy()
        values = np.interp(centre[:, None] + sd[:, None] * _NODES, scale, curve)
        mean, tree = values @ _NODE_WEIGHTS, KDTree(self._sampled)
        table = {
            "estimate": mean,
            "std_error": np.sqrt((values - mean[:, None]) ** 2 @ _NODE_WEIGHTS),
            "lower": np.interp(centre - Z95 * sd, scale, curve),
            "upper": np.interp(centre + Z95 * sd, scale, curve),
            "far": tree.query(points)[0] > 2 * np.quantile(tree.query(tree.data, 2)[0][:, 1], 0.9),
        }
        if threshold is not None:
            table["exceedance"] = ndtr((centre - np.interp(threshold, curve, scale)) / sd)
        return pd.DataFrame(table)

    def area_draws(self, draws: int = 2000, seed: int = 1) -> tuple[np.ndarray, pd.Series]:
        """Joint posterior draws of prevalence (draw × area), and each area's number of locations.

        An area's weighted respondents, where they live and with their covariates, stand for its population.
        Which places were sampled is itself uncertain, so each draw reweights them (a Bayesian bootstrap).
        An area with no respondents is the average over its surface, for the whole sample's covariates.
        """
        boundaries, posterior, rng = self.survey.boundaries, self.posterior, np.random.default_rng(seed)
        if boundaries is None or self.survey.area is None:
            raise InputError("Area summaries need boundaries. Use survey.with_areas first.")
        parameters = posterior.mean[:, None] + posterior.root.T @ rng.standard_normal((len(posterior.mean), draws))
        area = boundaries.names.get_indexer(self.survey.frame[self.survey.area])
        result, sizes = np.empty((draws, len(boundaries.names))), np.zeros(len(boundaries.names), dtype=int)
        for k, shape in enumerate(boundaries.polygons.geometry):
            rows = np.flatnonzero(area == k)
            if len(rows):
                places, place = np.unique(self.problem.location[rows], return_inverse=True)
                points, sizes[k] = self.problem.field.points[places], len(places)
                chance = rng.exponential(size=(len(places), draws))
            else:
                outline = gpd.GeoSeries([shape if not shape.is_empty else boundaries.polygons.union_all()])
                points = self._project(
                    transform(make_grid(outline, 50).xy, boundaries.polygons.crs, self.survey.crs), None
                )
                rows = rng.choice(len(area), 20 * len(points), p=self._shares)
                place, chance = np.arange(len(rows)) % len(points), np.ones((len(points), draws))
            result[:, k] = self._average(
                rows, place, points, chance, self._shares[rows] if sizes[k] else np.ones(len(rows)), parameters, rng
            )
        return result, pd.Series(sizes, boundaries.names, name="locations")

    def _average(
        self,
        rows: np.ndarray,
        place: np.ndarray,
        points: np.ndarray,
        chance: np.ndarray,
        shares: np.ndarray,
        parameters: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The mean outcome of ``rows`` placed at ``points[place]``, for each draw."""
        size, blocks = self.posterior.size, list(self._rows(points, np.zeros(self.posterior.size)))
        spatial = np.vstack([block @ parameters for block, _ in blocks])
        # What the knots miss is taken as common to the area, which errs on the wide side.
        spatial += np.sqrt(np.concatenate([unseen for _, unseen in blocks]))[:, None] * rng.standard_normal(
            spatial.shape[1]
        )
        covariates = self.problem.columns[rows]
        covariates[:, self._trend] = 0
        kinds, kind = np.unique(np.column_stack([place, covariates]), axis=0, return_inverse=True)
        mass, where, total = np.bincount(kind.ravel(), shares), kinds[:, 0].astype(int), np.zeros(spatial.shape[1])
        for part in np.array_split(np.arange(len(kinds)), 1 + len(kinds) * spatial.shape[1] // _BLOCK_CELLS):
            eta = kinds[part, 1:] @ parameters[:size] + spatial[where[part]]
            total += mass[part] @ (chance[where[part]] * self.posterior.average(eta))
        return total / (np.bincount(place, shares) @ chance)
