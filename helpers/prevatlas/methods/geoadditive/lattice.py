"""The exponential field on a lattice, for many locations.

The surface is held at the nodes of a square lattice. Each node depends only on its near neighbours in its own row and
the two rows before it (Vecchia's approximation). The nodes' precision, which is the inverse of their covariance, is
then banded: it is zero away from the diagonal, and so is quick to factor.

A location takes the bilinear mean of its cell's four corners. That mean varies a little less than the true surface
does, and the variance which it loses is added to the location's own noise.

Bands are stored as LAPACK does: row k holds the k-th diagonal below the main one.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve_triangular
from scipy.spatial.distance import cdist

_ROWS_BACK = 2  # how far a node's neighbours reach
_COLUMNS_ASIDE = 4
_NODES = (4_000, 25_000)  # about one for each location, within these limits
_MOST_ELONGATED = 30  # a narrower region gets the cells of one that is this many times as long as wide
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_CORNER_PAIRS = np.tril_indices(4)
_PATTERN_SHAPE = (2 * _ROWS_BACK + 1, 4 * _COLUMNS_ASIDE + 1)
_PATTERN = np.argwhere(np.ones(_PATTERN_SHAPE))
"""The nodes of a small lattice with every kind of edge. A large one only repeats its middle row and column."""


def invert_lower(triangle: np.ndarray) -> np.ndarray:
    """The inverse of a matrix's lower triangle."""
    lower = np.triu(triangle.T).T  # in the order in which LAPACK stores a matrix
    return lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]


class Prior(NamedTuple):
    """The nodes' precision R'R, for a lower triangular R. Each row is for one node of the pattern.

    Attributes:
        precision: the node's column of R'R, from the diagonal downwards.
        root: its row of R, ending at the diagonal.
    """

    precision: np.ndarray
    root: np.ndarray


class Lattice:
    """Square cells over the points. Rows run along the shorter side, which keeps the band narrow.

    Attributes:
        step: the side of a cell.
        shape: the numbers of rows and columns of nodes. The nodes are numbered row by row.
        width: the number of diagonals in the band.
        offsets: the numbers of a cell's corners, counted from its first.
    """

    def __init__(self, points: np.ndarray) -> None:
        """Lay the lattice over the points, with an equal margin on opposite sides."""
        extent = np.ptp(points, axis=0)
        self.axes = np.argsort(-extent, kind="stable")
        extent = extent[self.axes]
        length, breadth = extent
        area = length * max(breadth, length / _MOST_ELONGATED)
        self.step = float(np.sqrt(area / np.clip(len(points), *_NODES)))
        self.shape = np.maximum(np.ceil(extent / self.step).astype(int) + 2, _PATTERN_SHAPE)
        margin = ((self.shape - 1) * self.step - extent) / 2
        self.origin = points.min(axis=0)[self.axes] - margin
        self.size = int(self.shape.prod())
        self.width = _ROWS_BACK * int(self.shape[1]) + 2 * _COLUMNS_ASIDE + 1
        self.offsets = self._number(_CORNERS)

    def _number(self, row_and_column: np.ndarray) -> np.ndarray:
        return row_and_column @ [self.shape[1], 1]

    def place(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's four nodes, their weights, and its distance beyond the lattice."""
        position = (points[:, self.axes] - self.origin) / self.step
        inside = np.clip(position, 0, self.shape - 1 - 1e-9)
        first_corner, fraction = np.divmod(inside, 1)
        nodes = self._number(first_corner.astype(int))[:, None] + self.offsets
        weights = np.where(_CORNERS, fraction[:, None], 1 - fraction[:, None]).prod(axis=2)
        return nodes, weights, self.step * np.linalg.norm(position - inside, axis=1)

    def matrix(self, nodes: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        """The matrix, point × node, that interpolates from the nodes to the points."""
        row_starts = 4 * np.arange(len(nodes) + 1)
        return sparse.csr_array((weights.ravel(), nodes.ravel(), row_starts), (len(nodes), self.size))

    def lost(self, weights: np.ndarray, tau: float) -> np.ndarray:
        """The share of the field's variance that interpolation loses."""
        correlation = np.exp(-cdist(_CORNERS, _CORNERS) * self.step / tau)
        return 1 - np.vecdot(weights @ correlation, weights)

    @cached_property
    def counterparts(self) -> np.ndarray:
        """For each node, the node of the pattern that lies in the same way to the edges."""
        rows, columns = map(_squeezed, self.shape, _PATTERN_SHAPE)
        return (rows[:, None] * _PATTERN_SHAPE[1] + columns).ravel()

    def prior(self, tau: float) -> Prior:
        """The prior for the small pattern. Its rows at ``counterparts`` are the whole lattice's bands, transposed."""
        apart = _PATTERN[:, None] - _PATTERN
        root = _vecchia_root(apart, np.exp(-np.linalg.norm(apart, axis=2) * self.step / tau))
        gaps = self._number(apart)
        precision = np.tril(root.T @ root)
        precision_band, root_band = np.zeros((2, len(root), self.width))
        later, earlier = np.nonzero(precision)
        precision_band[earlier, gaps[later, earlier]] = precision[later, earlier]
        later, earlier = np.nonzero(root)
        root_band[later, -1 - gaps[later, earlier]] = root[later, earlier]
        return Prior(precision_band, root_band)


def _squeezed(size: int, pattern_size: int) -> np.ndarray:
    """Number ``size`` rows or columns as the pattern does, with all the inner ones as its middle one."""
    index = np.arange(size)
    middle = pattern_size // 2
    return np.minimum(index, middle) + np.maximum(index - (size - 1 - middle), 0)


def _vecchia_root(apart: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """R for the pattern. Each row gives a node's standardised residual from a regression on its earlier neighbours."""
    is_near = np.tril((apart[..., 0] <= _ROWS_BACK) & (np.abs(apart[..., 1]) <= _COLUMNS_ASIDE))
    root = np.zeros(is_near.shape)
    for node, row in enumerate(is_near):
        near = np.flatnonzero(row)  # the node itself comes last
        column = lapack.dposv(correlation[near][:, near], (near == node).astype(float))[1]
        root[node, near] = column / np.sqrt(column[-1])
    return root


class Banded:
    """The locations' covariance V = A Q⁻¹ A' + diag(noise), where A interpolates and Q is the nodes' precision.

    It is held as ``root``, the banded Cholesky factor L of the nodes' posterior precision Q + A' diag(1 / noise) A.
    """

    def __init__(self, field: "LatticeField", sigma: float, tau: float, noise: np.ndarray) -> None:
        """Add the data's precision to the prior's, and factor the sum."""
        self.field = field
        self.noise = noise + sigma**2 * field.lattice.lost(field.weights, tau)
        prior = field.prior(tau)
        counterparts = field.lattice.counterparts
        band = (prior.precision / sigma**2)[counterparts]
        band.ravel()[field.band_entries] += field.band_weights @ (1 / self.noise)
        self.root, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the field's precision is not positive definite")
        diagonal_ratios = sigma * self.root[0] / prior.root[counterparts, -1]
        self.log_determinant = 2 * np.log(diagonal_ratios).sum() + np.log(self.noise).sum()

    def nodes(self, values: np.ndarray) -> np.ndarray:
        """The field at the nodes, as these values at the locations predict it."""
        return lapack.dpbtrs(self.root, self.field.spread.T @ (values / self.noise[:, None]), lower=1)[0]

    def solve(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ times the values."""
        return (values - self.field.spread @ self.nodes(values)) / self.noise[:, None]

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of V⁻¹."""
        return (1 - self.variance(self.field.nodes, self.field.weights) / self.noise) / self.noise

    def variance(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The variance of each weighted sum over a cell's corners, given the data and the coefficients."""
        offsets = self.field.lattice.offsets
        terms = []
        for i, j in zip(*_CORNER_PAIRS, strict=True):
            covariance = self._covariances[offsets[i] - offsets[j]][nodes[:, j]]
            times = 1 if i == j else 2
            terms.append(times * weights[:, i] * weights[:, j] * covariance)
        return np.sum(terms, axis=0)

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Go through L from its end in square blocks, on which matrix products are quick.

        Each item holds a block's nodes, the block on the diagonal, and the block below it.
        """
        width, size = self.root.shape
        for start in reversed(range(0, size, width)):
            length = min(width, size - start)
            padded = np.zeros((length, 2 * width + 1))
            padded[:, :width] = self.root.T[start : start + length]
            # Rows that are read one entry short each start one place further on. That turns diagonals into a matrix.
            skewed = padded.ravel()[:-length].reshape(length, 2 * width)
            strip = skewed[:, : size - start].T
            yield slice(start, start + length), strip[:length], strip[length:]

    @cached_property
    def _covariances(self) -> dict[int, np.ndarray]:
        """The posterior covariance of each node with the one that comes a given number of nodes later.

        These are the diagonals of (LL')⁻¹ that join a cell's corners, by Takahashi's recurrence in blocks.
        """
        offsets = self.field.lattice.offsets
        gaps = np.unique(np.abs(offsets[:, None] - offsets))
        diagonals = {gap: np.zeros(self.field.size) for gap in gaps}
        covariance = np.empty((0, 0))
        for nodes, block, below in self._blocks():
            inverse = invert_lower(block)
            gain = below @ inverse
            with_next_block = -covariance @ gain
            covariance = inverse.T @ inverse - gain.T @ with_next_block
            strip = np.vstack([covariance, with_next_block])
            for gap, diagonal in diagonals.items():
                part = np.diagonal(strip, -gap)
                diagonal[nodes][: len(part)] = part
        return diagonals

    def deviations(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the nodes' deviations from their mean, given the data and the coefficients: node × draw."""
        result = np.empty((self.field.size, draws), np.float32)
        drawn = np.empty((0, draws))
        for nodes, block, below in self._blocks():
            innovations = rng.standard_normal((len(block), draws)) - below.T @ drawn
            drawn = solve_triangular(block, innovations, lower=True, trans="T", check_finite=False)
            result[nodes] = drawn
        return result


class LatticeField:
    """A surface on a lattice, observed at the locations ``points``. It stands in for ``Field``.

    Attributes:
        spread: the matrix A, which interpolates from the nodes to the locations.
        band_entries: the entries of the flattened band to which the data add precision.
        band_weights: how much of each location's precision goes to each of those entries.
    """

    kernel = "exponential"

    def __init__(self, points: np.ndarray, lattice: Lattice | None = None) -> None:
        """Place the points on ``lattice``, or on a new one."""
        self.points = points
        self.lattice = lattice or Lattice(points)
        self.size = self.lattice.size
        self.prior = lru_cache(2)(self.lattice.prior)
        self.nodes, self.weights, _ = self.lattice.place(points)
        self.spread = self.lattice.matrix(self.nodes, self.weights)

        later, earlier = _CORNER_PAIRS
        entries = self.nodes[:, earlier] * self.lattice.width + self.nodes[:, later] - self.nodes[:, earlier]
        self.band_entries, entry = np.unique(entries.ravel(), return_inverse=True)
        products = self.weights[:, later] * self.weights[:, earlier]
        location = np.arange(len(points)).repeat(len(later))
        self.band_weights = sparse.csr_array((products.ravel(), (entry, location)))

    def __reduce__(self) -> tuple[type, tuple]:
        """Pickle the field without its cache."""
        return LatticeField, (self.points, self.lattice)

    def subset(self, used: np.ndarray) -> "LatticeField":
        """The field for some of the locations, on the same lattice."""
        return LatticeField(self.points[used], self.lattice)

    def multiply(self, tau: float, values: np.ndarray) -> np.ndarray:
        """The locations' correlation matrix times the values."""
        upper_band = self.prior(tau).root[self.lattice.counterparts].T  # R'
        diagonals_above = len(upper_band) - 1
        halfway = blas.dtbsv(diagonals_above, upper_band, self.spread.T @ values)
        at_nodes = blas.dtbsv(diagonals_above, upper_band, halfway, trans=1)
        return self.spread @ at_nodes + self.lattice.lost(self.weights, tau) * values

    def factor(self, sigma: float, tau: float, noise: np.ndarray) -> Banded:
        """Factor V for these parameters."""
        return Banded(self, sigma, tau, noise)
