"""The exponential field on a lattice, for many locations.

Each node depends on its near neighbours in the two rows before it (Vecchia's approximation), so the precision is
banded. A location takes the bilinear mean of its cell's corners, and the variance which that loses is its own noise.
"""

from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import lapack, solve_triangular
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial.distance import cdist

_BACK, _SIDE = 2, 4  # the rows and columns that a node's neighbours reach
_NODES = (4_000, 25_000)
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_PATTERN = np.argwhere(np.ones((2 * _BACK + 1, 4 * _SIDE + 1)))
"""A small lattice with every kind of edge. A large one only repeats its middle row and column."""


class Lattice:
    """Square cells over the points. Rows run along the shorter side, which keeps the band narrow."""

    def __init__(self, points: np.ndarray) -> None:
        self.axes = np.argsort(-np.ptp(points, axis=0), kind="stable")
        extent = np.ptp(points, axis=0)[self.axes]
        self.step = float(np.sqrt(extent[0] * max(extent[1], extent[0] / 30) / np.clip(len(points), *_NODES)))
        self.shape = np.maximum(np.ceil(extent / self.step).astype(int) + 2, _PATTERN[-1] + 1)
        self.origin = points.min(axis=0)[self.axes] - ((self.shape - 1) * self.step - extent) / 2
        self.size, self.width = int(self.shape.prod()), _BACK * int(self.shape[1]) + 2 * _SIDE + 1
        self.offsets = _CORNERS @ [self.shape[1], 1]

    def place(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's four nodes, their weights, and its distance beyond the lattice."""
        exact = (points[:, self.axes] - self.origin) / self.step
        inside = np.clip(exact, 0, self.shape - 1 - 1e-9)
        corner, part = np.divmod(inside, 1)
        weights = np.where(_CORNERS, part[:, None], 1 - part[:, None]).prod(axis=2)
        nodes = (corner.astype(int) @ [self.shape[1], 1])[:, None] + self.offsets
        return nodes, weights, self.step * np.linalg.norm(exact - inside, axis=1)

    def matrix(self, nodes: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(
            (weights.ravel(), nodes.ravel(), 4 * np.arange(len(nodes) + 1)), (len(nodes), self.size)
        )

    def lost(self, weights: np.ndarray, tau: float) -> np.ndarray:
        """The share of the field's variance that interpolation loses."""
        return 1 - np.vecdot(weights @ np.exp(-cdist(_CORNERS, _CORNERS) * self.step / tau), weights)

    @cached_property
    def _kinds(self) -> np.ndarray:
        """Each node's counterpart in the pattern."""
        rows, columns = (
            np.minimum(k := np.arange(size), half) + np.maximum(k - (size - 1 - half), 0)
            for size, half in zip(self.shape, _PATTERN[-1] // 2, strict=True)
        )
        return (rows[:, None] * (4 * _SIDE + 1) + columns).ravel()

    def prior(self, tau: float) -> tuple[np.ndarray, sparse.csr_array]:
        """The precision R'R in LAPACK's lower band, transposed, and the lower triangular R."""
        apart = _PATTERN[:, None] - _PATTERN
        correlation = np.exp(-np.linalg.norm(apart, axis=2) * self.step / tau)
        near = np.tril((apart[..., 0] <= _BACK) & (np.abs(apart[..., 1]) <= _SIDE))
        root = np.zeros(near.shape)
        for node, given in enumerate(map(np.flatnonzero, near)):
            column = lapack.dposv(correlation[given][:, given], 1.0 * (given == node))[1]
            root[node, given] = column / np.sqrt(column[-1])
        gaps, band = apart @ [self.shape[1], 1], np.zeros((len(root), self.width))
        later, earlier = np.nonzero(precision := np.tril(root.T @ root))
        band[earlier, gaps[later, earlier]] = precision[later, earlier]
        rows = sparse.csr_array(root)[self._kinds].tocoo()
        return band[self._kinds], sparse.csr_array(
            (rows.data, (rows.row, rows.row - gaps[self._kinds[rows.row], rows.col]))
        )


class Banded:
    """V = A Q⁻¹ A' + diag(noise), by the factor L of the nodes' posterior precision Q + A' diag(1 / noise) A."""

    def __init__(self, field: "LatticeField", sigma: float, tau: float, noise: np.ndarray) -> None:
        band, root = field.prior(tau)
        self.field, self.noise = field, noise + sigma**2 * field.lattice.lost(field.weights, tau)
        band = band / sigma**2
        band.ravel()[field.cells] += field.scatter @ (1 / self.noise)
        self.root, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the field's precision is not positive definite")
        self.log_determinant = 2 * np.log(sigma * self.root[0] / root.diagonal()).sum() + np.log(self.noise).sum()

    def nodes(self, values: np.ndarray) -> np.ndarray:
        """The field at the nodes, as these values at the locations predict it."""
        return lapack.dpbtrs(self.root, self.field.spread.T @ (values / self.noise[:, None]), lower=1)[0]

    def solve(self, values: np.ndarray) -> np.ndarray:
        return (values - self.field.spread @ self.nodes(values)) / self.noise[:, None]

    def inverse_diagonal(self) -> np.ndarray:
        return (1 - self.variance(self.field.nodes, self.field.weights) / self.noise) / self.noise

    def variance(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of weighted sums over a cell's corners, given the data and the coefficients."""
        offsets = self.field.lattice.offsets
        return np.sum(
            [
                (1 + (i > j)) * weights[:, i] * weights[:, j] * self._inverse[offsets[i] - offsets[j]][nodes[:, j]]
                for i, j in zip(*np.tril_indices(4), strict=True)
            ],
            axis=0,
        )

    def _blocks(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """From the last, L's blocks on the diagonal and those below them, for matrix products."""
        width, size = self.root.shape
        padded = np.zeros((size + 2 * width, 3 * width))
        padded[:size, :width] = self.root.T
        found = []
        for start in range(0, size, width):
            rows = min(width, size - start)
            skewed = as_strided(padded[start:], (rows, min(2 * width, size - start)), (8 * (3 * width - 1), 8)).T
            found.append((slice(start, start + rows), skewed[:rows], skewed[rows:]))
        return found[::-1]

    @cached_property
    def _inverse(self) -> dict[int, np.ndarray]:
        """The diagonals of (LL')⁻¹ that join a cell's corners, by Takahashi's recurrence in blocks."""
        offsets = self.field.lattice.offsets
        found = {int(gap): np.zeros(self.root.shape[1]) for gap in np.unique(np.abs(offsets[:, None] - offsets))}
        after = np.empty((0, 0))
        for rows, own, below in self._blocks():
            inverse = lapack.dtrtri(own, lower=1)[0]
            cross = -after @ (gain := below @ inverse)
            after = inverse.T @ inverse - gain.T @ cross
            strip = np.vstack([after, cross])
            for gap, values in found.items():
                diagonal = np.diagonal(strip, -gap)
                values[rows][: len(diagonal)] = diagonal
        return found

    def deviations(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Node × draw, around the mean, given the data and the coefficients."""
        result, after = np.empty((self.root.shape[1], draws), np.float32), np.empty((0, draws))
        for rows, own, below in self._blocks():
            white = rng.standard_normal((len(own), draws)) - below.T @ after
            result[rows] = after = solve_triangular(own, white, lower=True, trans="T", check_finite=False)
        return result


class LatticeField:
    """Stands in for ``Field``."""

    kernel = "exponential"

    def __init__(self, points: np.ndarray, lattice: Lattice | None = None) -> None:
        self.points, self.lattice = points, lattice or Lattice(points)
        self.size, self.prior = self.lattice.size, lru_cache(2)(self.lattice.prior)
        self.nodes, self.weights, _ = self.lattice.place(points)
        self.spread = self.lattice.matrix(self.nodes, self.weights)
        i, j = np.tril_indices(4)
        entries = self.nodes[:, j] * self.lattice.width + self.nodes[:, i] - self.nodes[:, j]
        self.cells, cell = np.unique(entries.ravel(), return_inverse=True)
        products = (self.weights[:, i] * self.weights[:, j]).ravel()
        self.scatter = sparse.csr_array((products, (cell, np.arange(len(points)).repeat(len(i)))))

    def __reduce__(self) -> tuple[type, tuple]:
        return LatticeField, (self.points, self.lattice)  # without the cache

    def subset(self, used: np.ndarray) -> "LatticeField":
        return LatticeField(self.points[used], self.lattice)

    def multiply(self, tau: float, values: np.ndarray) -> np.ndarray:
        root = self.prior(tau)[1]
        nodes = spsolve_triangular(root, spsolve_triangular(root.T, self.spread.T @ values, lower=False))
        return self.spread @ nodes + self.lattice.lost(self.weights, tau) * values

    def factor(self, sigma: float, tau: float, noise: np.ndarray) -> Banded:
        return Banded(self, sigma, tau, noise)
