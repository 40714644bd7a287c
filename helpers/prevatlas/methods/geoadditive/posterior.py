"""The joint normal posterior of the coefficients and the surface. σ and τ are held at their estimates."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from prevatlas.methods.geoadditive.field import Field
from prevatlas.methods.geoadditive.kernels import KERNELS, THIN_PLATE
from prevatlas.methods.geoadditive.lattice import Banded
from prevatlas.methods.geoadditive.solver import CLUSTER, SIGMA, TAU, Fitted
from prevatlas.methods.glm import FAMILIES

NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
NODE_WEIGHTS = NODE_WEIGHTS / NODE_WEIGHTS.sum()
Surfaces = Callable[[np.ndarray], np.ndarray]
"""From points to point × draw."""
_Located = tuple[np.ndarray, ...]
"""Points, followed by how they relate to the knots or nodes. That is costly, so it is found once for each set."""
_SeenSurfaces = Callable[[_Located], np.ndarray]


class Posterior(ABC):
    """``coefficients`` is their mean. The surface has a part that the knots or nodes carry, and an unseen rest."""

    coefficients: np.ndarray

    def __init__(self, fitted: Fitted) -> None:
        self.problem, self.sd = fitted.working.problem, np.exp(fitted.theta)

    @abstractmethod
    def surface(self, points: np.ndarray) -> np.ndarray:
        """Its mean."""

    @abstractmethod
    def variance(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Of the linear predictor, for these rows of the design."""

    @abstractmethod
    def _locate(self, points: np.ndarray) -> _Located: ...

    @abstractmethod
    def _draw_seen(self, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, _SeenSurfaces]:
        """Coefficient × draw, and the same draws of the part of the surface that the knots or nodes carry."""

    @abstractmethod
    def _unseen(self, first: _Located, second: _Located) -> np.ndarray:
        """The covariance of the rest, between two sets of points."""

    def draw(self, draws: int, rng: np.random.Generator, anchors: np.ndarray) -> tuple[np.ndarray, Surfaces]:
        """Coefficient × draw, and the same draws of the surface.

        The unseen rest is drawn once at the ``anchors``, and in each call given those. Anchors in unsampled land make
        its areas rise and fall together, as their total needs.
        """
        coefficients, seen = self._draw_seen(draws, rng)
        anchored = self._locate(anchors)
        values, vectors = np.linalg.eigh(self._unseen(anchored, anchored))
        kept = values > 1e-8 * self.sd[SIGMA] ** 2
        inverse_root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
        at_anchors = rng.standard_normal((len(anchors), draws))

        def surfaces(points: np.ndarray) -> np.ndarray:
            located = self._locate(points)
            shared = self._unseen(located, anchored) @ inverse_root
            own = self._unseen(located, located) - shared @ shared.T
            return seen(located) + shared @ at_anchors + _normal(own, draws, rng)

        return coefficients, surfaces

    def average(self, eta: np.ndarray) -> np.ndarray:
        """The mean outcome, averaged over the cluster effect."""
        mean = FAMILIES[self.problem.family].mean
        if self.sd[CLUSTER] < 1e-6:
            return mean(eta)
        grid, step = np.linspace(eta.min() - 1e-6, eta.max() + 1e-6, 4000, retstep=True)
        values, position = mean(grid[:, None] + self.sd[CLUSTER] * NODES) @ NODE_WEIGHTS, (eta - grid[0]) / step
        below = position.astype(int)
        return values[below] + (position - below) * np.diff(values, append=values[-1])[below]

    def _correlation(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return KERNELS[self.problem.field.kernel](cdist(first, second), self.sd[TAU])


def _normal(covariance: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T  # the symmetric root is unique
    return root @ rng.standard_normal((len(root), draws))


class _OnKnots(Posterior):
    def __init__(self, fitted: Fitted, field: Field) -> None:
        super().__init__(fitted)
        working, self.field, size = fitted.working, field, len(self.problem.owner)
        data = np.column_stack([working.means[:, :-1], self._basis(field.points), working.means[:, -1]])
        gram = data.T @ (data / (1 / working.totals + self.sd[CLUSTER] ** 2)[:, None])
        own = np.r_[:size, -1]
        gram[np.ix_(own, own)] += working.within
        prior = np.r_[fitted.solution.penalty + 1e-10, np.ones(len(gram) - 1 - size)]
        factor = np.linalg.cholesky(gram[:-1, :-1] + np.diag(prior))
        self.root = solve_triangular(factor, np.eye(len(prior)), lower=True)
        self.coefficients, self.weights = np.split(self.root.T @ (self.root @ gram[:-1, -1]), [size])
        self.unseen = self.sd[SIGMA] ** 2 * (field.kernel != THIN_PLATE)

    def _basis(self, points: np.ndarray) -> np.ndarray:
        return self.sd[SIGMA] * self.field.basis(points, self.sd[TAU])

    def surface(self, points: np.ndarray) -> np.ndarray:
        return self.sd[SIGMA] * self.field.basis(points, self.sd[TAU], self.weights)

    def variance(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        seen = np.hstack([rows, basis := self._basis(points)]) @ self.root.T
        return np.vecdot(seen, seen) + np.maximum(self.unseen - np.vecdot(basis, basis), 0)

    def _unseen(self, first: _Located, second: _Located) -> np.ndarray:
        points, basis = first
        other_points, other_basis = second
        if not self.unseen:
            return np.zeros((len(points), len(other_points)))
        return self.unseen * self._correlation(points, other_points) - basis @ other_basis.T

    def _locate(self, points: np.ndarray) -> _Located:
        return points, self._basis(points)

    def _draw_seen(self, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, _SeenSurfaces]:
        own, weights = np.split(self.root.T @ rng.standard_normal((len(self.root), draws)), [len(self.coefficients)])
        weights += self.weights[:, None]
        return self.coefficients[:, None] + own, lambda located: located[1] @ weights


class _OnLattice(Posterior):
    """Beyond the lattice, the surface fades from its edge to zero."""

    def __init__(self, fitted: Fitted, factor: Banded) -> None:
        super().__init__(fitted)
        self.factor, self.lattice, self.coefficients = factor, factor.field.lattice, fitted.solution.coefficients.copy()
        nodes = factor.nodes(fitted.working.means)
        self.gain, self.nodes = nodes[:, :-1], nodes @ np.append(-self.coefficients, 1)
        self.root = np.linalg.inv(np.linalg.cholesky(fitted.solution.information))

    def _place(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Nodes, their weights, and the variance that is lost within a cell and beyond the edge."""
        nodes, weights, beyond = self.lattice.place(points)
        kept, lost = np.exp(-beyond / self.sd[TAU]), np.maximum(self.lattice.lost(weights, self.sd[TAU]), 0)
        return nodes, weights * kept[:, None], self.sd[SIGMA] ** 2 * kept**2 * lost, self.sd[SIGMA] ** 2 * (1 - kept**2)

    def surface(self, points: np.ndarray) -> np.ndarray:
        return self.lattice.matrix(*self._place(points)[:2]) @ self.nodes

    def variance(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        nodes, weights, within, beyond = self._place(points)
        fixed = (rows - self.lattice.matrix(nodes, weights) @ self.gain) @ self.root.T
        return np.vecdot(fixed, fixed) + self.factor.variance(nodes, weights) + within + beyond

    def _unseen(self, first: _Located, second: _Located) -> np.ndarray:
        points, _, _, within, beyond = first
        other_points, _, _, _, other_beyond = second
        covariance = np.sqrt(np.outer(beyond, other_beyond)) * self._correlation(points, other_points)
        return covariance + np.diag(within) if second is first else covariance

    def _locate(self, points: np.ndarray) -> _Located:
        return points, *self._place(points)

    def _draw_seen(self, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, _SeenSurfaces]:
        own, deviations = self.root.T @ rng.standard_normal((len(self.root), draws)), self.factor.deviations(draws, rng)

        def surfaces(located: _Located) -> np.ndarray:
            _, nodes, weights, _, _ = located
            spread = self.lattice.matrix(nodes, weights)
            mean = (spread @ self.nodes)[:, None] - spread @ self.gain @ own
            return mean + spread.astype(np.float32) @ deviations

        return self.coefficients[:, None] + own, surfaces


def posterior_of(fitted: Fitted) -> Posterior:
    field, factor = fitted.working.problem.field, fitted.solution.factored
    if isinstance(field, Field):
        return _OnKnots(fitted, field)
    assert isinstance(factor, Banded)
    return _OnLattice(fitted, factor)
