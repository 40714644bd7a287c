"""The eigenvalues of the weights W, which make the likelihood and the impacts cheap for any ρ.

The lag model needs log|I − ρW| and the multiplier W (I − ρW)⁻¹ at many values of ρ. After one decomposition, both are
simple functions of W's eigenvalues λ. The symbols are those of ``weights.py``.

W's non-zero eigenvalues are those of the symmetric D K D = V Λ V', with D = diag(√(m a)), which has one row for each
location. The multiplier is then P B P', with B = M⁻¹ D V diag(λ / (1 − ρλ)) V' D⁻¹ and M = diag(m).
"""

from functools import cached_property

import numpy as np
from scipy.linalg import eigh

_GRID_POINTS = 200  # on each side of zero
_MAX_NEWTON_STEPS = 60
_RHO_TOLERANCE = 1e-7  # as a share of ρ's upper bound


class Spectrum:
    """The decomposition of W.

    Attributes:
        sizes: m, the number of people at each location.
        scale: a, the factor on each location's row.
        root: the diagonal of D.
        values: the eigenvalues λ, in rising order.
        vectors: V, with an eigenvector in each column.
        bounds: the lowest and highest ρ between which the model is stable.
    """

    def __init__(self, kernel: np.ndarray, sizes: np.ndarray, scale: np.ndarray) -> None:
        """Decompose W, given K as ``kernel``."""
        self.sizes = sizes
        self.scale = scale
        self.root = np.sqrt(sizes * scale)
        self.values, self.vectors = eigh(kernel * np.outer(self.root, self.root), overwrite_a=True, driver="evd")
        self.bounds = (1 / self.values[0], 1 / self.values[-1])

    def log_determinant(self, rho: np.ndarray | float) -> np.ndarray:
        """Compute log|I − ρW|, for one ρ or for a column of them."""
        return np.log1p(-rho * self.values).sum(axis=-1)

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Values of ρ across its range, closer together at the ends, and log|I − ρW| at each."""
        low, high = self.bounds
        shares = (1 - np.cos(np.linspace(0, np.pi, _GRID_POINTS))) / 2  # from 0 to 1
        rho = np.concatenate([low * shares[:0:-1], high * shares])
        rho *= 1 - 1e-9  # the determinant is zero at the bounds themselves
        return rho, self.log_determinant(rho[:, None])

    def gains(self, rho: np.ndarray) -> np.ndarray:
        """Give the multiplier's eigenvalues, λ / (1 − ρλ), with a row for each ρ."""
        return self.values / (1 - rho[:, None] * self.values)

    def multiply(self, gains: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """Apply B to sums by location."""
        along_vectors = (sums / self.root) @ self.vectors
        return (along_vectors * gains) @ self.vectors.T * (self.root / self.sizes)

    def multiplier(self, gains: np.ndarray) -> np.ndarray:
        """Form B itself, for one value of ρ."""
        left = self.vectors * gains * (self.root / self.sizes)[:, None]
        return left @ (self.vectors.T / self.root)

    @cached_property
    def gram_of_squares(self) -> np.ndarray:
        """The matrix T, such that the multiplier's sum of squares is gains' T gains."""
        scale = self.scale[:, None]
        scaled_up = self.vectors * scale**0.5
        scaled_down = self.vectors * scale**-0.5
        return (scaled_up.T @ scaled_up) * (scaled_down.T @ scaled_down)

    def best_rho(self, scatter: np.ndarray, n: int) -> np.ndarray:
        """Find each sample's most likely ρ: first on the grid, and then by Newton's method near the best point.

        With e_y and e_Wy the residuals of y and Wy on X, it maximises log|I − ρW| − (n/2) log |e_y − ρ e_Wy|².

        Args:
            scatter: sample × 2 × 2: the cross-products of e_y and e_Wy.
            n: the number of people in a sample.
        """
        # The residuals' sum of squares is a − 2bρ + cρ².
        a = scatter[:, 0, 0]
        b = scatter[:, 0, 1]
        c = scatter[:, 1, 1]
        grid, log_determinants = self.grid
        squares = a[:, None] - 2 * b[:, None] * grid + c[:, None] * grid**2
        log_likelihoods = log_determinants - n / 2 * np.log(squares)
        best = np.clip(log_likelihoods.argmax(axis=1), 1, len(grid) - 2)
        low = grid[best - 1]
        rho = grid[best]
        high = grid[best + 1]

        for _ in range(_MAX_NEWTON_STEPS):
            gains = self.gains(rho)
            squares = a - 2 * b * rho + c * rho**2
            pull = (b - c * rho) / squares
            slope = n * pull - gains.sum(axis=1)
            curvature = n * (2 * pull**2 - c / squares) - np.vecdot(gains, gains)
            # The peak stays between low and high. A step that would leave them goes to their middle instead.
            low = np.where(slope > 0, rho, low)
            high = np.where(slope > 0, high, rho)
            proposal = rho - slope / curvature
            proposal = np.where((proposal >= low) & (proposal <= high), proposal, (low + high) / 2)
            moved = np.abs(proposal - rho).max()
            rho = proposal
            if moved < _RHO_TOLERANCE * self.bounds[1]:
                break
        return rho
