"""The covariance of the locations' working means: V = σ² C + diag(noise)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.spatial.distance import cdist

from prevatlas.methods.geoadditive.kernels import KERNELS, THIN_PLATE, inverse_root
from prevatlas.methods.geoadditive.lattice import Banded


class Dense(NamedTuple):
    """V by its own Cholesky factor."""

    root: np.ndarray

    @property
    def log_determinant(self) -> float:
        return 2 * np.log(np.diag(self.root)).sum()

    def solve(self, values: np.ndarray) -> np.ndarray:
        return cho_solve((self.root, True), values, check_finite=False)

    def inverse_diagonal(self) -> np.ndarray:
        return (lapack.dtrtri(self.root, lower=1)[0] ** 2).sum(axis=0)


class LowRank(NamedTuple):
    """V = D (I + S S') D, for the noise's standard deviations D, by the factor of I + S'S."""

    sd: np.ndarray
    scaled: np.ndarray
    root: np.ndarray

    @property
    def log_determinant(self) -> float:
        return 2 * (np.log(self.sd).sum() + np.log(np.diag(self.root)).sum())

    def solve(self, values: np.ndarray) -> np.ndarray:
        white = values / self.sd
        return (white - self.scaled @ Dense(self.root).solve(self.scaled.T @ white)) / self.sd

    def inverse_diagonal(self) -> np.ndarray:
        return (1 - ((self.scaled @ lapack.dtrtri(self.root, lower=1)[0].T) ** 2).sum(axis=1)) / self.sd[:, 0] ** 2


Factored = Dense | LowRank | Banded


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    root, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return root


class Field:
    """With every location a knot, Z Ω⁻¹ Z' is the kernel matrix itself, and Ω is never inverted. With
    fewer knots, C = B B' for the basis B = Z Ω^(−1/2), and Woodbury's identity works in the knots' size."""

    def __init__(self, kernel: str, points: np.ndarray, knots: np.ndarray) -> None:
        self.kernel, self.points, self.knots = kernel, points, knots
        self.size = len(knots)
        self.exact = len(knots) == len(points) and kernel != THIN_PLATE
        self._distances = cdist(points, knots)
        self._root = lru_cache(1)(self._find_root)
        self._matrix = lru_cache(3)(self._find_matrix)

    def __reduce__(self) -> tuple[type, tuple]:
        return Field, (self.kernel, self.points, self.knots)  # without the caches

    def _find_root(self, tau: float) -> np.ndarray:
        plane = np.column_stack([np.ones(len(self.knots)), self.knots - self.knots.mean(axis=0)])
        return inverse_root(
            KERNELS[self.kernel](cdist(self.knots, self.knots), tau), plane if self.kernel == THIN_PLATE else None
        )

    def _find_matrix(self, tau: float) -> np.ndarray:
        z = KERNELS[self.kernel](self._distances, tau)
        return z if self.exact else z @ self._root(tau)

    def subset(self, used: np.ndarray) -> "Field":
        return Field(self.kernel, self.points[used], self.points[used] if self.size == len(self.points) else self.knots)

    def basis(self, points: np.ndarray, tau: float, weights: np.ndarray | None = None) -> np.ndarray:
        """The basis at these points, or its sum with ``weights``."""
        root = self._root(tau) if weights is None else self._root(tau) @ weights
        return KERNELS[self.kernel](cdist(points, self.knots), tau) @ root

    def multiply(self, tau: float, values: np.ndarray) -> np.ndarray:
        """C times the values."""
        matrix = self._matrix(tau)
        return matrix @ (values if self.exact else values @ matrix)

    def factor(self, sigma: float, tau: float, noise: np.ndarray) -> Factored:
        if self.exact:
            v = sigma**2 * self._matrix(tau)
            v.flat[:: len(v) + 1] += noise
            return Dense(_cholesky(v))
        sd = np.sqrt(noise)[:, None]
        scaled = self._matrix(tau) * (sigma / sd)
        return LowRank(sd, scaled, _cholesky(scaled.T @ scaled + np.eye(scaled.shape[1])))
