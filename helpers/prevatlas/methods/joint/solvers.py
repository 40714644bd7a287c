"""Solving with the covariance of an area model, for a batch of hyperparameters at once.

Each area has one observation per source: a survey and its clinics, or surveys of several years. Given the
hyperparameters they are Gaussian with covariance ``Σ = G ⊗ ΛΛ' + I ⊗ N + diag(known variances)``. G is the ICAR
covariance, Λ (source × field) loads unit fields on the sources, and N is the covariance of an area's own noise.

Σ is too large to invert thousands of times, so each solver uses its structure. ``SpectralSolver`` is the faster, but
needs complete data with no variances of their own. ``BandedSolver`` takes any data. Both are given the fixed ``data``
[X y] as area × source × column, and their ``cells_per_row`` is roughly the memory that one member of a batch needs.
"""

from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from prevatlas.methods.joint.icar import Icar


class Factor(Protocol):
    """A batch of factorised Σ."""

    log_determinant: np.ndarray  # log|Σ|, up to a constant

    def gram(self) -> np.ndarray:
        """Give data' Σ⁻¹ data, as batch × column × column."""

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Give Σ⁻¹ values, for values of shape batch × area × source × column."""

    def diagonal(self) -> np.ndarray:
        """Give diag(Σ⁻¹), as batch × area × source."""


def _cross_products(data: np.ndarray) -> np.ndarray:
    """Multiply every two entries of each area's data, as area × source × source × column × column."""
    return np.einsum("kai,kbj->kabij", data, data)


class SpectralSolver:
    """Works in the eigenvectors of G, where Σ falls apart into one small source × source block for each."""

    def __init__(self, icar: Icar, data: np.ndarray) -> None:
        """Rotate the data into the eigenvectors, once for all hyperparameters."""
        self.icar = icar
        _, sources, self.columns = data.shape
        rotated = np.tensordot(icar.basis.T, data, 1)
        self.products = _cross_products(rotated).reshape(icar.size, -1)
        self.cells_per_row = sources * (4 * icar.size + self.products.shape[1])

    def factor(self, loadings: np.ndarray, noise: np.ndarray) -> Factor:
        """Factorise Σ for a batch of Λ and N."""
        return _SpectralFactor(self, loadings, noise)


class _SpectralFactor:
    """Σ, made diagonal.

    Attributes:
        mix: combinations of the sources in which N is the identity and ΛΛ' is diagonal. Every block is then diagonal.
        inverse: the reciprocals of those diagonals, as batch × combination × eigenvector.
    """

    def __init__(self, solver: SpectralSolver, loadings: np.ndarray, noise: np.ndarray) -> None:
        self.solver = solver
        self.icar = solver.icar
        whiten = np.linalg.inv(np.linalg.cholesky(noise))
        whitened = whiten @ loadings
        spatial_variances, rotation = np.linalg.eigh(whitened @ whitened.mT)
        self.mix = rotation.mT @ whiten
        self.inverse = 1 / (1 + np.maximum(spatial_variances, 0)[..., None] * self.icar.variances)
        of_whitening = np.log(np.linalg.diagonal(whiten)).sum(axis=1)
        self.log_determinant = -np.log(self.inverse).sum(axis=(1, 2)) - 2 * self.icar.size * of_whitening

    def gram(self) -> np.ndarray:
        batch = len(self.mix)
        columns = self.solver.columns
        source_pairs = (self.mix[..., None] * self.mix[:, :, None]).reshape(batch, 1, -1)
        sums = self.inverse.reshape(-1, self.icar.size) @ self.solver.products
        return (source_pairs @ sums.reshape(batch, -1, columns**2)).reshape(batch, columns, columns)

    def solve(self, values: np.ndarray) -> np.ndarray:
        mix = self.mix[:, None]
        rotated = np.tensordot(values.swapaxes(1, 3), self.icar.basis, 1)
        solved = mix.mT @ (self.inverse[:, None] * (mix @ rotated))
        return np.tensordot(solved, self.icar.basis.T, 1).swapaxes(1, 3)

    def diagonal(self) -> np.ndarray:
        return np.tensordot(self.inverse, self.icar.basis.T**2, 1).mT @ self.mix**2


class BandedSolver:
    """Works with the fields' sparse precision, which allows gaps in the data and a known variance for each estimate.

    By Woodbury's identity, Σ⁻¹ = W − WΛ C Λ'W. W is the precision of the noise, area by area, and C is the fields'
    posterior covariance. Areas are ordered so that the inverse of C is banded, and a batch is one long band for LAPACK.

    The ICAR precision is singular, so one area of each connected group is pinned to make it positive definite. A small
    dense border then removes the pins again and imposes the sum-to-zero constraints, exactly.
    """

    def __init__(self, icar: Icar, data: np.ndarray, known_variance: np.ndarray, fields: int) -> None:
        """Lay out the band and its border. ``known_variance`` is area × source, and infinite at the gaps."""
        self.order = icar.narrow_order
        self.restore = np.argsort(self.order)
        self.data = data[self.order]
        self.known = known_variance[self.order]
        self.products = _cross_products(self.data).reshape(-1, data.shape[-1] ** 2)

        groups = len(icar.components)
        pins, sums = np.zeros((2, icar.size, groups))
        for group, members in enumerate(icar.components):
            pins[members[0], group] = 1
            sums[members, group] = 1 / np.sqrt(len(members))
        pinned = icar.precision + pins @ pins.T
        self.band = _lower_band(pinned[np.ix_(self.order, self.order)], fields)
        self.border = np.kron(np.hstack([pins, sums])[self.order], np.eye(fields))
        self.corner = np.diag(np.repeat([1.0, 0.0], fields * groups))
        self.cells_per_row = 2 * self.band.size + 4 * data.size + self.border.size

    def factor(self, loadings: np.ndarray, noise: np.ndarray) -> Factor:
        """Factorise Σ for a batch of Λ and N."""
        return _BandedFactor(self, loadings, noise)


def _lower_band(precision: np.ndarray, fields: int) -> np.ndarray:
    """Store the precision of several like fields as area × field × distance below the diagonal.

    That is LAPACK's lower band, transposed, with each area's fields next to each other.
    """
    size = len(precision)
    rows, columns = np.nonzero(precision)
    reach = max(int((rows - columns).max()), 1)
    band = np.zeros((size, fields, fields * reach + 1))
    for offset in range(reach + 1):
        band[: size - offset, :, fields * offset] = np.diagonal(precision, -offset)[:, None]
    return band


def _noise_precisions(noise: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert each area's N + diag(known), over the sources that it observed.

    Gauss–Jordan elimination on all areas at once is far faster than LAPACK on each.

    Returns:
        The inverses W, as batch × area × source × source; and the log determinants, summed over the areas.
    """
    sources = range(known.shape[1])
    seen = np.isfinite(known).T[:, None]
    # The blocks are source × source × batch × area, also in memory, so that each step runs over long rows.
    blocks = np.multiply(noise.transpose(1, 2, 0)[..., None], seen * seen[:, None], order="C")
    for j in sources:
        blocks[j, j] += np.where(seen[j], known[:, j], 1)
    log_determinant = np.zeros(len(noise))
    for j in sources:  # sweeping out every source leaves minus the inverse
        pivot = blocks[j, j].copy()
        log_determinant += np.log(pivot).sum(axis=1)
        column = blocks[:, j] / pivot
        blocks -= column[:, None] * blocks[j]
        blocks[j] = column
        blocks[:, j] = column
        blocks[j, j] = -1 / pivot
    inverses = -blocks * seen
    return np.ascontiguousarray(inverses.transpose(2, 3, 0, 1)), log_determinant


class _BandedFactor:
    """Σ, through the fields' posterior precision. Areas are in the solver's order.

    Attributes:
        weight: W, as batch × area × source × source.
        weighted_loadings: WΛ, as batch × area × source × field.
        cholesky: L, the banded Cholesky factor of the fields' posterior precision with the pins in.
        border: L⁻¹ times the solver's border.
        schur_inverse: the inverse of the border's Schur complement.
    """

    def __init__(self, solver: BandedSolver, loadings: np.ndarray, noise: np.ndarray) -> None:
        self.solver = solver
        self.batch, sources, self.fields = loadings.shape
        self.areas = len(solver.known)
        self.length = self.fields * self.areas
        self.weight, of_noise = _noise_precisions(noise, solver.known)
        weighted = self.weight.reshape(self.batch, -1, sources) @ loadings
        self.weighted_loadings = weighted.reshape(self.batch, self.areas, sources, -1)
        self.cholesky = self._factorise(loadings)

        self.border = self._solve_triangular(np.broadcast_to(solver.border, (self.batch, *solver.border.shape)))
        schur = solver.corner - self.border.mT @ self.border
        self.schur_inverse = np.linalg.inv(schur)
        of_band = 2 * np.log(self.cholesky[0]).reshape(self.batch, -1).sum(axis=1)
        self.log_determinant = of_band + np.linalg.slogdet(schur).logabsdet + of_noise

    def _factorise(self, loadings: np.ndarray) -> np.ndarray:
        """Add each area's Λ'WΛ to the fields' prior precision, and give the Cholesky factor of the sum."""
        band = np.repeat(self.solver.band[None], self.batch, axis=0)
        weight = self.weight.reshape(self.batch, self.areas, -1)
        for i in range(self.fields):
            for j in range(i + 1):
                source_pairs = loadings[:, :, None, i] * loadings[:, None, :, j]
                band[:, :, j, i - j] += (weight @ source_pairs.reshape(self.batch, -1, 1))[..., 0]
        cholesky, failed = lapack.dpbtrf(band.reshape(-1, band.shape[-1]).T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the fields' precision is not positive definite")
        return cholesky

    def _solve_triangular(self, values: np.ndarray, trans: str = "N") -> np.ndarray:
        """Give L⁻¹ values, or L'⁻¹ values if ``trans`` is "T"."""
        if not values.size:  # a map of islands has no border
            return values
        stacked = values.reshape(self.batch * self.length, -1)
        solved, _ = lapack.dtbtrs(self.cholesky, stacked, uplo="L", trans=trans)
        return solved.reshape(values.shape)

    def _forward(self, on_fields: np.ndarray) -> np.ndarray:
        """Give L⁻¹ times values of shape batch × area × field × column."""
        return self._solve_triangular(on_fields.reshape(self.batch, self.length, -1))

    def gram(self) -> np.ndarray:
        # This is Λ'W data. The whole batch shares the data, so einsum needs only one product for each area.
        on_fields = np.einsum("basf,asc->bafc", self.weighted_loadings, self.solver.data, optimize=True)
        forward = self._forward(on_fields)
        on_border = self.border.mT @ forward
        by_fields = forward.mT @ forward
        by_border = on_border.mT @ self.schur_inverse @ on_border
        weighted_squares = self.weight.reshape(self.batch, -1) @ self.solver.products
        return weighted_squares.reshape(by_fields.shape) - by_fields - by_border

    def solve(self, values: np.ndarray) -> np.ndarray:
        values = values[:, self.solver.order]
        forward = self._forward(self.weighted_loadings.mT @ values)
        forward = forward + self.border @ (self.schur_inverse @ (self.border.mT @ forward))
        fields = self._solve_triangular(forward, "T").reshape(self.batch, self.areas, self.fields, -1)
        solved = self.weight @ values - self.weighted_loadings @ fields
        return solved[:, self.solver.restore]

    def diagonal(self) -> np.ndarray:
        border = self._solve_triangular(self.border, "T")
        border = border.reshape(self.batch, self.areas, self.fields, border.shape[2])
        covariance = self._inverse_blocks() + border @ self.schur_inverse[:, None] @ border.mT
        explained = (self.weighted_loadings @ covariance * self.weighted_loadings).sum(axis=3)
        return (np.linalg.diagonal(self.weight) - explained)[:, self.solver.restore]

    def _inverse_blocks(self) -> np.ndarray:
        """Give each area's field × field block of (LL')⁻¹, by Takahashi's recurrence inside the band."""
        width = len(self.cholesky)
        factor = self.cholesky.T.reshape(self.batch, self.length, width)
        side = self.length + width
        store = np.zeros((self.batch, side * (2 * width + 1)))
        # A square view whose entries within the band have a cell each; the others are never touched.
        strides = (store.strides[0], 2 * width * store.itemsize, store.itemsize)
        inverse = as_strided(store, (self.batch, side, side), strides)
        for i in reversed(range(self.length)):
            below = slice(i + 1, i + width)
            column = factor[:, i, 1:] / factor[:, i, :1]
            row = -(inverse[:, below, below] @ column[..., None])[..., 0]
            inverse[:, i, below] = row
            inverse[:, below, i] = row
            inverse[:, i, i] = factor[:, i, 0] ** -2 - (row * column).sum(axis=1)
        index = np.arange(self.length).reshape(-1, self.fields)
        return inverse[:, index[:, :, None], index[:, None]]
