"""The surface on knots, and the covariance that it gives the locations' working means.

That covariance is V = σ² C + diag(noise), where C is the surface's correlation between locations. The solver needs
three things of V: its determinant, the solution of V x = b, and the diagonal of its inverse. All come from a Cholesky
factor, which has two forms here and a third in ``lattice.py``.

Write Z for the kernel between locations and knots, and Ω for the kernel between knots. With every location a knot,
C = Z Ω⁻¹ Z' is the kernel matrix itself, and Ω is never inverted. With fewer knots, C = B B' for the basis
B = Z Ω^(−1/2), and Woodbury's identity needs only a matrix of the knots' size.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cho_solve, lapack
from scipy.spatial.distance import cdist

from prevatlas.methods.geoadditive.kernels import KERNELS, THIN_PLATE, inverse_root
from prevatlas.methods.geoadditive.lattice import Banded, invert_lower

_FEW_COLUMNS = 4  # up to this many are quicker to solve one at a time


@dataclass(frozen=True)
class Dense:
    """V, held as its own lower Cholesky factor. The entries of ``root`` above its diagonal mean nothing."""

    root: np.ndarray

    @cached_property
    def inverse_root(self) -> np.ndarray:
        """The inverse of that factor."""
        return invert_lower(self.root)

    @property
    def log_determinant(self) -> float:
        """The logarithm of V's determinant."""
        return 2 * np.log(np.diag(self.root)).sum()

    def solve(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ times the values."""
        if values.shape[1] > _FEW_COLUMNS:
            return cho_solve((self.root, True), values, check_finite=False)
        halfway = [blas.dtrsv(self.root, column, lower=1) for column in values.T]
        return np.column_stack([blas.dtrsv(self.root, column, lower=1, trans=1) for column in halfway])

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of V⁻¹."""
        return np.vecdot(self.inverse_root.T, self.inverse_root.T)


class LowRank(NamedTuple):
    """V = D (I + S S') D, where D holds the noise's ``sd``, S is the ``scaled`` basis, and ``inner`` is I + S'S."""

    sd: np.ndarray
    scaled: np.ndarray
    inner: Dense

    @property
    def log_determinant(self) -> float:
        """The logarithm of V's determinant."""
        return 2 * np.log(self.sd).sum() + self.inner.log_determinant

    def solve(self, values: np.ndarray) -> np.ndarray:
        """V⁻¹ times the values."""
        standardised = values / self.sd
        explained = self.scaled @ self.inner.solve(self.scaled.T @ standardised)
        return (standardised - explained) / self.sd

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of V⁻¹."""
        rotated = self.scaled @ self.inner.inverse_root.T
        leverage = (rotated**2).sum(axis=1)
        return (1 - leverage) / self.sd[:, 0] ** 2


Factored = Dense | LowRank | Banded


def _cholesky(matrix: np.ndarray) -> Dense:
    """Factor a symmetric matrix, overwriting it."""
    root, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return Dense(root)


class Field:
    """A surface with a coefficient at each of its ``knots``, observed at the locations ``points``."""

    def __init__(self, kernel: str, points: np.ndarray, knots: np.ndarray) -> None:
        """Measure the distances once. Matrices that depend on τ are remembered for its latest values."""
        self.kernel = kernel
        self.points = points
        self.knots = knots
        self.size = len(knots)
        self.exact = len(knots) == len(points) and kernel != THIN_PLATE
        self._distances = cdist(points, knots)
        self._root = lru_cache(1)(self._find_root)
        self._matrix = lru_cache(3)(self._find_matrix)

    def __reduce__(self) -> tuple[type, tuple]:
        """Pickle the field without its caches."""
        return Field, (self.kernel, self.points, self.knots)

    def _find_root(self, tau: float) -> np.ndarray:
        """The matrix Ω^(−1/2)."""
        omega = KERNELS[self.kernel](cdist(self.knots, self.knots), tau)
        if self.kernel != THIN_PLATE:
            return inverse_root(omega)
        plane = np.column_stack([np.ones(self.size), self.knots - self.knots.mean(axis=0)])
        return inverse_root(omega, plane)

    def _find_matrix(self, tau: float) -> np.ndarray:
        """C itself for an exact field, and otherwise the basis B."""
        z = KERNELS[self.kernel](self._distances, tau)
        return z if self.exact else z @ self._root(tau)

    def subset(self, used: np.ndarray) -> "Field":
        """The field for some of the locations. If all were knots, only those that are kept remain so."""
        points = self.points[used]
        return Field(self.kernel, points, points if self.size == len(self.points) else self.knots)

    def basis(self, points: np.ndarray, tau: float, weights: np.ndarray | None = None) -> np.ndarray:
        """The basis at these points, or the sum of its columns with ``weights``."""
        root = self._root(tau)
        if weights is not None:
            root = root @ weights
        return KERNELS[self.kernel](cdist(points, self.knots), tau) @ root

    def multiply(self, tau: float, values: np.ndarray) -> np.ndarray:
        """C times the values."""
        matrix = self._matrix(tau)
        if self.exact:
            return matrix @ values
        return matrix @ (values @ matrix)

    def factor(self, sigma: float, tau: float, noise: np.ndarray) -> Factored:
        """Factor V for these parameters."""
        if self.exact:
            covariance = sigma**2 * self._matrix(tau)
            covariance.flat[:: self.size + 1] += noise  # the diagonal
            return _cholesky(covariance)
        sd = np.sqrt(noise)[:, None]
        scaled = self._matrix(tau) * (sigma / sd)
        return LowRank(sd, scaled, _cholesky(scaled.T @ scaled + np.eye(scaled.shape[1])))
