"""Solving with the covariance of an area model, for a batch of hyperparameters at once.

Each area has one observation per source: a survey and its clinics, or surveys of several years. Given the
hyperparameters they are Gaussian with covariance ``Σ = G ⊗ ΛΛ' + I ⊗ N + diag(known variances)``: G is the ICAR
covariance, Λ (source × field) loads unit fields on the sources, and N is the covariance of an area's own noise.
Both solvers give quadratic forms in Σ⁻¹, log|Σ| up to a constant, Σ⁻¹r and diag(Σ⁻¹).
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
    """Complete data with no variances of their own: Σ is block-diagonal in G's eigenbasis."""

    def __init__(self, icar: Icar, data: np.ndarray) -> None:
        self.icar, self.columns = icar, data.shape[-1]
        rotated = np.tensordot(icar.basis.T, data, 1)
        self.products = np.einsum("kai,kbj->kabij", rotated, rotated).reshape(icar.size, -1)
        self.cost = data.shape[1] * (4 * icar.size + self.products.shape[1])

    def factor(self, loadings: np.ndarray, noise: np.ndarray) -> Factor:
        return _SpectralFactor(self, loadings, noise)


class _SpectralFactor:
    """``mix`` turns N into the identity and ΛΛ' into a diagonal, and so every block into one."""

    def __init__(self, solver: SpectralSolver, loadings: np.ndarray, noise: np.ndarray) -> None:
        self.solver = solver
        whiten = np.linalg.inv(np.linalg.cholesky(noise))
        spatial, turn = np.linalg.eigh((loaded := whiten @ loadings) @ loaded.mT)
        self.mix = turn.mT @ whiten
        self.inverse = 1 / (1 + np.maximum(spatial, 0)[..., None] * solver.icar.variances)  # batch × source × area
        scales = np.log(np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1)
        self.log_determinant = -np.log(self.inverse).sum(axis=(1, 2)) - 2 * solver.icar.size * scales

    def gram(self) -> np.ndarray:
        batch, columns = len(self.mix), self.solver.columns
        pairs = (self.mix[..., None] * self.mix[:, :, None]).reshape(batch, 1, -1)
        sums = self.inverse.reshape(-1, self.solver.icar.size) @ self.solver.products
        return (pairs @ sums.reshape(batch, -1, columns**2)).reshape(batch, columns, columns)

    def solve(self, values: np.ndarray) -> np.ndarray:
        basis, mix = self.solver.icar.basis, self.mix[:, None]
        rotated = np.tensordot(values.transpose(0, 3, 2, 1), basis, 1)
        return np.tensordot(mix.mT @ (self.inverse[:, None] * (mix @ rotated)), basis.T, 1).transpose(0, 3, 2, 1)

    def diagonal(self) -> np.ndarray:
        return np.tensordot(self.inverse, self.solver.icar.basis.T**2, 1).mT @ self.mix**2


class BandedSolver:
    """Gaps in the data, or a known variance for each estimate: work with the fields' sparse precision.

    Areas are ordered so that the precision is banded, and a batch is one long band for LAPACK. The
    ICAR precision is singular, so one area of each component is pinned to make it positive definite.
    A small dense border then removes the pins again and imposes the sum-to-zero constraints, exactly.
    """

    def __init__(self, icar: Icar, data: np.ndarray, known_variance: np.ndarray, fields: int) -> None:
        """``known_variance`` is area × source, and infinite where there is no observation."""
        self.order = icar.narrow_order
        self.restore = np.argsort(self.order)
        self.data, self.known = data[self.order], known_variance[self.order]
        self.products = np.einsum("kai,kbj->kabij", self.data, self.data).reshape(-1, data.shape[-1] ** 2)
        pins, sums = np.zeros((2, icar.size, len(icar.components)))
        for k, members in enumerate(icar.components):
            pins[members[0], k], sums[members, k] = 1, 1 / np.sqrt(len(members))
        precision = (icar.precision + pins @ pins.T)[np.ix_(self.order, self.order)]
        rows, columns = np.nonzero(precision)
        reach = max(int((rows - columns).max()), 1)
        self.band = np.zeros((icar.size, fields, fields * reach + 1))  # LAPACK's lower band, transposed
        for offset in range(reach + 1):
            self.band[: icar.size - offset, :, fields * offset] = np.diagonal(precision, -offset)[:, None]
        self.border = np.kron(np.hstack([pins, sums])[self.order], np.eye(fields))
        self.corner = np.diag(np.repeat([1.0, 0.0], fields * len(icar.components)))
        self.cost = 2 * self.band.size + 4 * data.size + self.border.size

    def factor(self, loadings: np.ndarray, noise: np.ndarray) -> Factor:
        return _BandedFactor(self, loadings, noise)


def _precisions(noise: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each area's (N + diag(known))⁻¹ over what it observed, as batch × area × source × source, and the sum of their
    log determinants. Gauss–Jordan elimination on all areas at once is far faster than LAPACK on each."""
    seen, sources = np.isfinite(known).T[:, None], range(known.shape[1])
    blocks, logs = noise.transpose(1, 2, 0)[..., None] * (seen * seen[:, None]), 0.0
    for j in sources:
        blocks[j, j] += np.where(seen[j], known[:, j], 1)
    for j in sources:
        pivot = blocks[j, j].copy()
        column, logs = blocks[:, j] / pivot, logs + np.log(pivot).sum(axis=1)
        blocks -= column[:, None] * blocks[j]
        blocks[j], blocks[:, j], blocks[j, j] = column, column, -1 / pivot
    return np.ascontiguousarray((blocks * -1 * seen).transpose(2, 3, 0, 1)), np.asarray(logs)


class _BandedFactor:
    def __init__(self, solver: BandedSolver, loadings: np.ndarray, noise: np.ndarray) -> None:
        self.solver, self.loadings = solver, loadings
        self.weight, of_noise = _precisions(noise, solver.known)
        (self.batch, sources, self.fields), areas = loadings.shape, len(solver.known)
        self.length = self.fields * areas
        self.pulls = (self.weight.reshape(self.batch, -1, sources) @ loadings).reshape(self.batch, areas, sources, -1)
        band, flat = np.repeat(solver.band[None], self.batch, axis=0), self.weight.reshape(self.batch, areas, -1)
        for i, j in zip(*np.tril_indices(self.fields), strict=True):
            pair = loadings[:, :, None, i] * loadings[:, None, :, j]
            band[:, :, j, i - j] += (flat @ pair.reshape(self.batch, -1, 1))[..., 0]
        self.cholesky, failed = lapack.dpbtrf(band.reshape(-1, band.shape[-1]).T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the fields' precision is not positive definite")
        self.border = self._triangular(np.broadcast_to(solver.border, (self.batch, *solver.border.shape)), "N")
        schur = solver.corner - self.border.mT @ self.border
        self.schur_inverse = np.linalg.inv(schur)
        self.log_determinant = (
            2 * np.log(self.cholesky[0]).reshape(self.batch, -1).sum(axis=1) + np.linalg.slogdet(schur)[1] + of_noise
        )

    def _triangular(self, values: np.ndarray, transpose: str) -> np.ndarray:
        if not values.size:
            return values
        stacked = values.reshape(self.batch * self.length, -1)
        return lapack.dtbtrs(self.cholesky, stacked, uplo="L", trans=transpose)[0].reshape(values.shape)

    def _forward(self, values: np.ndarray) -> np.ndarray:
        """L⁻¹ Λ' applied to noise-weighted values."""
        return self._triangular((self.pulls.mT @ values).reshape(self.batch, self.length, -1), "N")

    def gram(self) -> np.ndarray:
        forward = self._forward(self.solver.data)
        edge = self.border.mT @ forward
        plain = self.weight.reshape(self.batch, -1) @ self.solver.products
        return plain.reshape(self.batch, -1, edge.shape[2]) - forward.mT @ forward - edge.mT @ self.schur_inverse @ edge

    def solve(self, values: np.ndarray) -> np.ndarray:
        values = values[:, self.solver.order]
        forward = self._forward(values)
        forward = forward + self.border @ (self.schur_inverse @ (self.border.mT @ forward))
        fields = self._triangular(forward, "T").reshape(*values.shape[:2], self.fields, -1)
        return (self.weight @ values - self.pulls @ fields)[:, self.solver.restore]

    def diagonal(self) -> np.ndarray:
        covariance = self._banded_inverse()
        border = self._triangular(self.border, "T").reshape(*covariance.shape[:3], self.border.shape[2])
        covariance = covariance + border @ self.schur_inverse[:, None] @ border.mT
        explained = (self.pulls @ covariance * self.pulls).sum(axis=3)
        return (np.diagonal(self.weight, axis1=2, axis2=3) - explained)[:, self.solver.restore]

    def _banded_inverse(self) -> np.ndarray:
        """Each area's field × field block of (LL')⁻¹, by Takahashi's recurrence inside the band."""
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
        index = np.arange(self.length).reshape(-1, self.fields)
        return inverse[:, index[:, :, None], index[:, None]]
