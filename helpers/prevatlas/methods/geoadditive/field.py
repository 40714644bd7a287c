"""The covariance of the locations' working means: V = σ² C + diag(noise)."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.spatial.distance import cdist

from prevatlas.methods.geoadditive.kernels import KERNELS, THIN_PLATE, inverse_root


class Factored(NamedTuple):
    log_determinant: float
    solve: Callable[[np.ndarray], np.ndarray]
    inverse_diagonal: Callable[[], np.ndarray]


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
        self.exact = len(knots) == len(points) and kernel != THIN_PLATE
        self._distances = cdist(points, knots)
        self._root = lru_cache(1)(self._find_root)
        self._matrix = lru_cache(3)(self._find_matrix)

    def _find_root(self, tau: float) -> np.ndarray:
        plane = np.column_stack([np.ones(len(self.knots)), self.knots - self.knots.mean(axis=0)])
        return inverse_root(
            KERNELS[self.kernel](cdist(self.knots, self.knots), tau), plane if self.kernel == THIN_PLATE else None
        )

    def _find_matrix(self, tau: float) -> np.ndarray:
        z = KERNELS[self.kernel](self._distances, tau)
        return z if self.exact else z @ self._root(tau)

    def basis(self, points: np.ndarray, tau: float) -> np.ndarray:
        return KERNELS[self.kernel](cdist(points, self.knots), tau) @ self._root(tau)

    def factor(self, sigma: float, tau: float, noise: np.ndarray) -> Factored:
        if self.exact:
            v = sigma**2 * self._matrix(tau)
            v.flat[:: len(v) + 1] += noise
            root = _cholesky(v)
            return Factored(
                2 * np.log(np.diag(root)).sum(),
                lambda values: cho_solve((root, True), values, check_finite=False),
                lambda: (lapack.dtrtri(root, lower=1)[0] ** 2).sum(axis=0),
            )
        sd = np.sqrt(noise)[:, None]
        scaled = self._matrix(tau) * (sigma / sd)
        root = _cholesky(scaled.T @ scaled + np.eye(scaled.shape[1]))

        def solve(values: np.ndarray) -> np.ndarray:
            white = values / sd
            return (white - scaled @ cho_solve((root, True), scaled.T @ white, check_finite=False)) / sd

        return Factored(
            np.log(noise).sum() + 2 * np.log(np.diag(root)).sum(),
            solve,
            lambda: (1 - ((scaled @ lapack.dtrtri(root, lower=1)[0].T) ** 2).sum(axis=1)) / noise,
        )
