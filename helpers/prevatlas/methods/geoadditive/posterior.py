"""The joint normal posterior of the coefficients and the surface. σ and τ are held at their estimates.

The surface at a new point has two parts. The *seen* part is what the knots, or the lattice's nodes, carry: the data
inform it. The *unseen* rest has mean zero and keeps its prior variance, which grows with the distance from them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, solve_triangular
from scipy.spatial.distance import cdist

from prevatlas.methods.geoadditive.field import Dense, Field
from prevatlas.methods.geoadditive.kernels import KERNELS, THIN_PLATE
from prevatlas.methods.geoadditive.lattice import Banded
from prevatlas.methods.geoadditive.working import CLUSTER, RIDGE, SIGMA, TAU, Fitted

# Gauss–Hermite quadrature: a function's mean over a standard normal is the weighted sum of its values at these points.
NORMAL_POINTS, NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
NORMAL_WEIGHTS /= NORMAL_WEIGHTS.sum()
_CURVE_POINTS = 4000
_CoefficientsAndSurfaces = tuple[np.ndarray, Callable[[Any], np.ndarray]]
"""Draws of the coefficients (coefficient × draw), and a function that gives the surface in each (point × draw)."""


class Posterior(ABC):
    """What the posteriors on knots and on a lattice have in common.

    Attributes:
        coefficients: their posterior mean.
        sd: the variance parameters on their own scale, in the order of ``theta``.
        points_at_once: how many points to work on together. Larger arrays would be slow to allocate.
    """

    coefficients: np.ndarray
    points_at_once: int

    def __init__(self, fitted: Fitted) -> None:
        """Take the variance parameters from the fit."""
        self.problem = fitted.problem
        self.sd = np.exp(fitted.theta)
        self.sigma = self.sd[SIGMA]
        self.tau = self.sd[TAU]

    @abstractmethod
    def surface(self, points: np.ndarray) -> np.ndarray:
        """The surface's mean at these points."""

    @abstractmethod
    def variance(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The variance of the linear predictor at these points, for these rows of the design."""

    @abstractmethod
    def _locate(self, points: np.ndarray) -> Any:
        """Work out how the points relate to the knots or nodes. That is costly, so it is done once for each set."""

    @abstractmethod
    def _draw_seen(self, draws: int, rng: np.random.Generator) -> _CoefficientsAndSurfaces:
        """Draw the coefficients together with the seen part of the surface, as a function of located points."""

    @abstractmethod
    def _unseen(self, first: Any, second: Any) -> np.ndarray:
        """The covariance of the unseen rest, between two sets of located points."""

    def draw(self, draws: int, rng: np.random.Generator, anchors: np.ndarray) -> _CoefficientsAndSurfaces:
        """Draw the coefficients together with the surface, as a function of points.

        The unseen rest is drawn once at the ``anchors``. Each call of the function then draws it at its own points,
        given those. Anchors in unsampled land make its areas rise and fall together, as their total needs.
        """
        coefficients, seen = self._draw_seen(draws, rng)
        located_anchors = self._locate(anchors)
        values, vectors = np.linalg.eigh(self._unseen(located_anchors, located_anchors))
        kept = values > 1e-8 * self.sigma**2
        inverse_root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
        at_anchors = rng.standard_normal((len(anchors), draws))

        def surfaces(points: np.ndarray) -> np.ndarray:
            located = self._locate(points)
            on_anchors = self._unseen(located, located_anchors) @ inverse_root
            remaining = self._unseen(located, located) - on_anchors @ on_anchors.T
            return seen(located) + on_anchors @ at_anchors + _draw_normal(remaining, draws, rng)

        return coefficients, surfaces

    def blocks(self, points: np.ndarray) -> list[np.ndarray]:
        """Split the points' row numbers into the blocks in which to ask for ``surface`` and ``variance``."""
        return np.array_split(np.arange(len(points)), 1 + len(points) // self.points_at_once)

    def at_points(self, points: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``surface`` and ``variance`` at any number of points."""
        surface, variance = np.empty((2, len(points)))
        for part in self.blocks(points):
            surface[part] = self.surface(points[part])
            variance[part] = self.variance(points[part], rows[part])
        return surface, variance

    def at_locations(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``surface`` and ``variance`` at the sampled locations."""
        return self.at_points(self.problem.field.points, rows)

    def average(self, eta: np.ndarray) -> np.ndarray:
        """The mean outcome for each linear predictor, averaged over the cluster effect.

        The average is worked out on an even grid of values, and interpolated from there.
        """
        mean = self.problem.distribution.mean
        if self.sd[CLUSTER] < 1e-6:
            return mean(eta)
        grid, step = np.linspace(eta.min() - 1e-6, eta.max() + 1e-6, _CURVE_POINTS, retstep=True)
        curve = mean(grid[:, None] + self.sd[CLUSTER] * NORMAL_POINTS) @ NORMAL_WEIGHTS
        rises = np.diff(curve, append=curve[-1])
        position = (eta - grid[0]) / step
        below = position.astype(int)
        return curve[below] + (position - below) * rises[below]

    def _correlation(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return KERNELS[self.problem.field.kernel](cdist(first, second), self.tau)


def _draw_normal(covariance: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T  # the symmetric root is unique
    return root @ rng.standard_normal((len(root), draws))


class _AmongKnots(NamedTuple):
    points: np.ndarray
    basis: np.ndarray


class _OnKnots(Posterior):
    """A Bayesian linear regression on the columns and the knots' basis, whose ``weights`` have standard normal priors.

    The joint covariance of the coefficients and those weights is ``root.T @ root``.
    """

    points_at_once = 700

    def __init__(self, fitted: Fitted, field: Field) -> None:
        super().__init__(fitted)
        self.field = field
        self.fitted = fitted
        self.coefficients = fitted.solution.coefficients.copy()

    @cached_property
    def _regression(self) -> tuple[np.ndarray, np.ndarray]:
        """The ``root``, and the weights' posterior mean."""
        fitted = self.fitted
        working = fitted.working
        size = len(self.problem.owner)
        basis = self._locate(self.field.points).basis
        data = np.column_stack([working.means[:, :-1], basis, working.means[:, -1]])
        noise = working.noise(self.sd)
        products = data.T @ (data / noise[:, None])
        columns_and_response = [*range(size), -1]  # the basis does not vary within a location
        products[np.ix_(columns_and_response, columns_and_response)] += working.within

        prior = np.append(fitted.solution.penalty + RIDGE, np.ones(basis.shape[1]))
        factor = np.linalg.cholesky(products[:-1, :-1] + np.diag(prior))
        root = solve_triangular(factor, np.eye(len(prior)), lower=True)
        mean = root.T @ (root @ products[:-1, -1])
        return root, mean[size:]

    @property
    def root(self) -> np.ndarray:
        return self._regression[0]

    @property
    def weights(self) -> np.ndarray:
        return self._regression[1]

    def _locate(self, points: np.ndarray) -> _AmongKnots:
        return _AmongKnots(points, self.sigma * self.field.basis(points, self.tau))

    def surface(self, points: np.ndarray) -> np.ndarray:
        return self.sigma * self.field.basis(points, self.tau, self.weights)

    def variance(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        basis = self._locate(points).basis
        rotated = np.hstack([rows, basis]) @ self.root.T
        seen = np.vecdot(rotated, rotated)
        if self.field.kernel == THIN_PLATE:  # it is a spline, with nothing beyond its basis
            return seen
        return seen + np.maximum(self.sigma**2 - np.vecdot(basis, basis), 0)

    def _unseen(self, first: _AmongKnots, second: _AmongKnots) -> np.ndarray:
        if self.field.kernel == THIN_PLATE:
            return np.zeros((len(first.points), len(second.points)))
        return self.sigma**2 * self._correlation(first.points, second.points) - first.basis @ second.basis.T

    def _draw_seen(self, draws: int, rng: np.random.Generator) -> _CoefficientsAndSurfaces:
        joint = self.root.T @ rng.standard_normal((len(self.root), draws))
        joint += np.append(self.coefficients, self.weights)[:, None]
        coefficients, weights = np.split(joint, [len(self.coefficients)])
        return coefficients, lambda located: located.basis @ weights


class _OnAllLocations(_OnKnots):
    """With every location a knot, means and variances are kriging's, and need only the factor of V that the fit left.

    With k the surface's covariance between a point and the locations, its mean is k' V⁻¹ times their residuals. Its
    variance is σ² − k' V⁻¹ k, plus what the coefficients' uncertainty adds. Only draws need the knots' basis.
    """

    def __init__(self, fitted: Fitted, field: Field, factor: Dense) -> None:
        super().__init__(fitted, field)
        self.factor = factor
        self.solved_columns = fitted.solution.solved_means[:, :-1]
        self.coefficient_root = np.linalg.inv(np.linalg.cholesky(fitted.solution.information))
        self._latest: tuple[np.ndarray, np.ndarray] | None = None

    def _with_locations(self, points: np.ndarray) -> np.ndarray:
        """Point × location: the surface's correlation. The latest is kept, since a mean and a variance share it."""
        if self._latest is None or not np.array_equal(self._latest[0], points):
            self._latest = (points, self._correlation(points, self.field.points))
        return self._latest[1]

    def _from_coefficients(self, unexplained_rows: np.ndarray) -> np.ndarray:
        rotated = unexplained_rows @ self.coefficient_root.T
        return np.vecdot(rotated, rotated)

    def surface(self, points: np.ndarray) -> np.ndarray:
        return self.sigma**2 * (self._with_locations(points) @ self.fitted.solution.solved_residuals)

    def variance(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        correlation = self._with_locations(points)
        rotated = blas.dtrmm(self.sigma**2, self.factor.inverse_root, correlation.T, lower=1).T
        of_surface = np.maximum(self.sigma**2 - np.vecdot(rotated, rotated), 0)
        return of_surface + self._from_coefficients(rows - self.sigma**2 * (correlation @ self.solved_columns))

    def at_locations(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Here k is a row of V less its noise, so no further product with V⁻¹ is needed."""
        working = self.fitted.working
        solution = self.fitted.solution
        noise = working.noise(self.sd)
        smoothed = working.means - noise[:, None] * solution.solved_means
        of_surface = np.maximum(noise - noise**2 * self.factor.inverse_diagonal(), 0)
        return solution.residuals(smoothed), of_surface + self._from_coefficients(rows - smoothed[:, :-1])


class _InCells(NamedTuple):
    """Points with their four nodes and weights, and the variance that is unseen within a cell and beyond the edge."""

    points: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray
    within: np.ndarray
    beyond: np.ndarray


class _OnLattice(Posterior):
    """The coefficients, and the nodes given the coefficients. Beyond the lattice, the surface fades to zero.

    The coefficients' covariance is ``root.T @ root``. ``trade_off`` says how far each node falls as each of them rises.
    """

    points_at_once = 10_000

    def __init__(self, fitted: Fitted, factor: Banded) -> None:
        super().__init__(fitted)
        self.factor = factor
        self.lattice = factor.field.lattice
        self.coefficients = fitted.solution.coefficients.copy()
        self.root = np.linalg.inv(np.linalg.cholesky(fitted.solution.information))
        at_nodes = factor.nodes(fitted.working.means)
        self.trade_off = at_nodes[:, :-1]
        self.node_means = fitted.solution.residuals(at_nodes)

    def _locate(self, points: np.ndarray) -> _InCells:
        nodes, weights, distance_beyond = self.lattice.place(points)
        fading = np.exp(-distance_beyond / self.tau)
        lost = np.maximum(self.lattice.lost(weights, self.tau), 0)
        return _InCells(
            points,
            nodes,
            weights * fading[:, None],
            within=self.sigma**2 * fading**2 * lost,
            beyond=self.sigma**2 * (1 - fading**2),
        )

    def _interpolation(self, located: _InCells) -> sparse.csr_array:
        return self.lattice.matrix(located.nodes, located.weights)

    def surface(self, points: np.ndarray) -> np.ndarray:
        return self._interpolation(self._locate(points)) @ self.node_means

    def variance(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        located = self._locate(points)
        rotated = (rows - self._interpolation(located) @ self.trade_off) @ self.root.T
        from_nodes = self.factor.variance(located.nodes, located.weights)
        return np.vecdot(rotated, rotated) + from_nodes + located.within + located.beyond

    def _unseen(self, first: _InCells, second: _InCells) -> np.ndarray:
        covariance = np.sqrt(np.outer(first.beyond, second.beyond)) * self._correlation(first.points, second.points)
        if first is second:
            return covariance + np.diag(first.within)
        return covariance

    def _draw_seen(self, draws: int, rng: np.random.Generator) -> _CoefficientsAndSurfaces:
        coefficient_deviations = self.root.T @ rng.standard_normal((len(self.root), draws))
        node_deviations = self.factor.deviations(draws, rng)

        def surfaces(located: _InCells) -> np.ndarray:
            interpolation = self._interpolation(located)
            mean = (interpolation @ self.node_means)[:, None] - interpolation @ self.trade_off @ coefficient_deviations
            return mean + interpolation.astype(np.float32) @ node_deviations

        return self.coefficients[:, None] + coefficient_deviations, surfaces


def posterior_of(fitted: Fitted) -> Posterior:
    """The posterior that suits the fit's kind of field."""
    if isinstance(fitted.problem.field, Field) and isinstance(fitted.solution.factored, Dense):
        return _OnAllLocations(fitted, fitted.problem.field, fitted.solution.factored)
    if isinstance(fitted.problem.field, Field):
        return _OnKnots(fitted, fitted.problem.field)
    assert isinstance(fitted.solution.factored, Banded)
    return _OnLattice(fitted, fitted.solution.factored)
