"""Solving with the covariance of two sources, for a batch of hyperparameters at once.

Given the hyperparameters, the observations (area × source) are Gaussian with covariance
``Σ = G ⊗ ΛΛ' + diag(noise)``: G is the ICAR covariance and Λ (2 × 2) loads two unit fields on the two
sources. Both solvers give quadratic forms in Σ⁻¹, log|Σ| up to a constant, Σ⁻¹r and diag(Σ⁻¹).
"""

from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from prevatlas.methods.joint.icar import Icar


class Factor(Protocol):
    """Σ for a batch. The "data" are the fixed columns (area × source × column) given to the solver."""

    log_determinant: np.ndarray

    def gram(self) -> np.ndarray:
        """data' Σ⁻¹ data: batch × column × column."""

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Σ⁻¹ values, for values of shape batch × area × source × column."""

    def diagonal(self) -> np.ndarray:
        """diag(Σ⁻¹): batch × area × source."""


class SpectralSolver:
    """Complete data with one noise variance per source: Σ is 2 × 2 block-diagonal in G's eigenbasis."""

    def __init__(self, icar: Icar, data: np.ndarray) -> None:
        self.icar, self.columns = icar, data.shape[-1]
        rotated = np.tensordot(icar.basis.T, data, 1)
        products = np.einsum("kai,kbj->abkij", rotated, rotated).reshape(2, 2, icar.size, -1)
        self.products = [products[0, 0], products[0, 1] + products[1, 0], products[1, 1]]
        self.cost = 8 * icar.size

    def factor(self, loadings: np.ndarray, noise: np.ndarray) -> Factor:
        return _SpectralFactor(self, loadings, noise)


class _SpectralFactor:
    def __init__(self, solver: SpectralSolver, loadings: np.ndarray, noise: np.ndarray) -> None:
        self.solver = solver
        g, spatial = solver.icar.variances, loadings @ loadings.mT
        first, cross, second = (spatial[:, i, j, None] * g for i, j in ((0, 0), (0, 1), (1, 1)))
        n1, n2 = noise[:, :1], noise[:, 1:]
        # Written without a subtraction: the spatial part can be singular to working precision.
        determinant = (np.linalg.det(loadings)[:, None] * g) ** 2 + first * n2 + second * n1 + n1 * n2
        self.inverse = [(second + n2) / determinant, -cross / determinant, (first + n1) / determinant]
        self.log_determinant = np.log(determinant).sum(axis=1)

    def gram(self) -> np.ndarray:
        total = sum(weight @ product for weight, product in zip(self.inverse, self.solver.products, strict=True))
        return np.reshape(total, (-1, self.solver.columns, self.solver.columns))

    def solve(self, values: np.ndarray) -> np.ndarray:
        basis = self.solver.icar.basis
        r1, r2 = np.tensordot(values.transpose(2, 3, 0, 1), basis, 1)
        a, b, c = self.inverse
        return np.tensordot(np.stack([a * r1 + b * r2, b * r1 + c * r2]), basis.T, 1).transpose(2, 3, 0, 1)

    def diagonal(self) -> np.ndarray:
        squares = self.solver.icar.basis.T**2
        return np.stack([self.inverse[0] @ squares, self.inverse[2] @ squares], axis=-1)


class BandedSolver:
    """Gaps in the data, or a known variance for each estimate: work with the fields' sparse precision.

    Areas are ordered so that the precision is banded, and a batch is one long band for LAPACK. The
    ICAR precision is singular, so one area of each component is pinned to make it positive definite.
    A small dense border then removes the pins again and imposes the sum-to-zero constraints, exactly.
    """

    def __init__(self, icar: Icar, data: np.ndarray, known_variance: np.ndarray) -> None:
        """``known_variance`` is area × source, and infinite where there is no observation."""
        self.order = icar.narrow_order()
        self.restore = np.argsort(self.order)
        self.data, self.known = data[self.order], known_variance[self.order]
        pins, sums = np.zeros((2, icar.size, len(icar.components)))
        for k, members in enumerate(icar.components):
            pins[members[0], k], sums[members, k] = 1, 1 / np.sqrt(len(members))
        precision = (icar.precision + pins @ pins.T)[np.ix_(self.order, self.order)]
        rows, columns = np.nonzero(precision)
        reach = int((rows - columns).max())
        self.band = np.zeros((icar.size, 2, 2 * reach + 2))  # LAPACK's lower band, transposed
        for offset in range(reach + 1):
            self.band[: icar.size - offset, :, 2 * offset] = np.diagonal(precision, -offset)[:, None]
        self.border = np.kron(np.hstack([pins, sums])[self.order], np.eye(2))
        self.corner = np.diag(np.repeat([1.0, 0.0], 2 * len(icar.components)))
        self.cost = 2 * self.band.size + 2 * icar.size * (4 * data.shape[-1] + self.border.shape[1])

    def factor(self, loadings: np.ndarray, noise: np.ndarray) -> Factor:
        return _BandedFactor(self, loadings, noise)


class _BandedFactor:
    def __init__(self, solver: BandedSolver, loadings: np.ndarray, noise: np.ndarray) -> None:
        self.solver, self.loadings = solver, loadings
        self.weight = 1 / (solver.known + noise[:, None, :])
        self.batch, self.length = len(noise), 2 * len(solver.known)
        band = np.repeat(solver.band[None], self.batch, axis=0)
        band[..., 0] += self.weight @ loadings**2
        band[:, :, 0, 1] = (self.weight @ loadings.prod(axis=2, keepdims=True))[..., 0]
        self.cholesky, failed = lapack.dpbtrf(band.reshape(-1, band.shape[-1]).T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the fields' precision is not positive definite")
        self.border = self._triangular(np.broadcast_to(solver.border, (self.batch, *solver.border.shape)), "N")
        schur = solver.corner - self.border.mT @ self.border
        self.schur_inverse = np.linalg.inv(schur)
        self.log_determinant = (
            2 * np.log(self.cholesky[0]).reshape(self.batch, -1).sum(axis=1)
            + np.linalg.slogdet(schur)[1]
            - np.log(self.weight[:, np.isfinite(solver.known)]).sum(axis=1)
        )

    def _triangular(self, values: np.ndarray, transpose: str) -> np.ndarray:
        if not values.size:
            return values
        stacked = values.reshape(self.batch * self.length, -1)
        return lapack.dtbtrs(self.cholesky, stacked, uplo="L", trans=transpose)[0].reshape(values.shape)

    def _forward(self, weighted: np.ndarray) -> np.ndarray:
        """L⁻¹ Λ' applied to noise-weighted values."""
        rows = self.loadings[:, None, :, :, None]
        on_fields = rows[:, :, 0] * weighted[:, :, :1] + rows[:, :, 1] * weighted[:, :, 1:]
        return self._triangular(on_fields.reshape(self.batch, self.length, -1), "N")

    def gram(self) -> np.ndarray:
        weighted = self.weight[..., None] * self.solver.data
        forward = self._forward(weighted)
        edge = self.border.mT @ forward
        plain = self.solver.data.reshape(self.length, -1).T @ weighted.reshape(forward.shape)
        return plain - forward.mT @ forward - edge.mT @ self.schur_inverse @ edge

    def solve(self, values: np.ndarray) -> np.ndarray:
        values = values[:, self.solver.order]
        forward = self._forward(self.weight[..., None] * values)
        forward = forward + self.border @ (self.schur_inverse @ (self.border.mT @ forward))
        fields = self._triangular(forward, "T").reshape(values.shape)
        return (self.weight[..., None] * (values - self.loadings[:, None] @ fields))[:, self.solver.restore]

    def diagonal(self) -> np.ndarray:
        variance, covariance = self._banded_inverse()
        border = self._triangular(self.border, "T")
        scaled = border @ self.schur_inverse
        variance = (variance + (scaled * border).sum(axis=2)).reshape(self.weight.shape)
        covariance = covariance[:, ::2] + (scaled[:, ::2] * border[:, 1::2]).sum(axis=2)
        fitted = variance @ (self.loadings**2).mT + 2 * covariance[..., None] * self.loadings.prod(axis=2)[:, None]
        return (self.weight - self.weight**2 * fitted)[:, self.solver.restore]

    def _banded_inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal and first off-diagonal of (LL')⁻¹, by Takahashi's recurrence inside the band."""
        width = self.cholesky.shape[0]
        factor = self.cholesky.T.reshape(self.batch, self.length, width)
        side = self.length + width
        store = np.zeros((self.batch, side * (2 * width + 1)))
        # A square view whose entries within the band have a cell each; the others are never touched.
        inverse = as_strided(store, (self.batch, side, side), (store.strides[0], 16 * width, 8))
        for i in range(self.length - 1, -1, -1):
            below = slice(i + 1, i + width)
            column = factor[:, i, 1:] / factor[:, i, :1]
            row = -(inverse[:, below, below] @ column[..., None])[..., 0]
            inverse[:, i, below] = inverse[:, below, i] = row
            inverse[:, i, i] = factor[:, i, 0] ** -2 - (row * column).sum(axis=1)
        index = np.arange(self.length)
        return inverse[:, index, index], inverse[:, index, index + 1]
