"""Radial basis functions (the paper's Table 1), their ranges, and knots."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.linalg import null_space
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import xlogy

THIN_PLATE = "thin_plate"


def _spherical(h: np.ndarray, tau: float) -> np.ndarray:
    r = np.minimum(h / tau, 1)
    return 1 - r * (1.5 - 0.5 * r * r)


def _circular(h: np.ndarray, tau: float) -> np.ndarray:
    r = np.minimum(h / tau, 1)
    return 1 - 2 / np.pi * (r * np.sqrt(1 - r * r) + np.arcsin(r))


def _decay(r: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(r, 60))  # smaller values would be subnormal once multiplied, and slow


KERNELS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "exponential": lambda h, tau: _decay(h / tau),
    "gaussian": lambda h, tau: _decay((h / tau) ** 2),
    "spherical": _spherical,
    "matern": lambda h, tau: _decay(h / tau) * (1 + h / tau),
    "circular": _circular,
    "inverse_multiquadratic": lambda h, tau: 1 / np.sqrt(1 + h * h / tau),  # τ is a squared distance here
    THIN_PLATE: lambda h, tau: xlogy((h / tau) ** 2, h / tau),  # τ only sets the unit
}


def largest_distance(points: np.ndarray) -> float:
    points = shapely.get_coordinates(shapely.multipoints(points).convex_hull)
    return max(float(cdist(points[k : k + 500], points).max()) for k in range(0, len(points), 500))


def tau_bounds(kernel: str, points: np.ndarray) -> tuple[float, float]:
    """From an eighth of the typical gap between neighbours to the largest distance, the paper's limit."""
    gap = np.median(KDTree(points).query(points, 2)[0][:, 1])
    power = 2 if kernel == "inverse_multiquadratic" else 1
    return float(gap / 8) ** power, largest_distance(points) ** power


def kneib_tau(kernel: str, distance: float) -> float:
    """The τ at which correlation falls to 0.001 at ``distance``."""
    excess = lambda log_tau: KERNELS[kernel](np.array(distance), np.exp(log_tau)) - 0.001  # noqa: E731
    return float(np.exp(brentq(excess, np.log(distance) - 40, np.log(distance) + 40)))


def inverse_root(omega: np.ndarray, polynomials: np.ndarray | None = None) -> np.ndarray:
    """T with T'ΩT = I, so that Z T has independent coefficients (equation 4).

    Directions in which Ω is numerically zero are dropped. A spline's Ω is positive only away from the
    ``polynomials`` at its knots, which are fixed effects already, so T is confined to that space.
    """
    space = None if polynomials is None else null_space(polynomials.T)
    values, vectors = np.linalg.eigh(omega if space is None else space.T @ omega @ space)
    keep = values > 1e-12 * values[-1]
    root = vectors[:, keep] / np.sqrt(values[keep])
    return root if space is None else space @ root


def space_filling(points: np.ndarray, size: int) -> np.ndarray:
    """Positions of ``size`` well-spread points: farthest-point choice, evened out by Lloyd's algorithm."""
    nearest = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen = [int(nearest.argmin())]
    nearest = np.full(len(points), np.inf)
    while len(chosen) < min(size, len(points)):
        nearest = np.minimum(nearest, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(nearest.argmax()))
    for _ in range(5):
        cell = KDTree(points[chosen]).query(points)[1]
        centres = np.column_stack([np.bincount(cell, axis) for axis in points.T]) / np.bincount(cell)[:, None]
        order = np.lexsort((np.linalg.norm(points - centres[cell], axis=1).round(9), cell))
        chosen = list(order[np.searchsorted(cell[order], np.arange(len(chosen)))])
    return np.sort(chosen)


class Smooth:
    """The non-linear part of a cubic smoothing spline of one covariate, with knots at its quantiles."""

    def __init__(self, values: np.ndarray, knots: int = 15) -> None:
        distinct = np.unique(values)
        self.knots = np.quantile(distinct, np.linspace(0, 1, min(knots, len(distinct))))
        self.width = distinct[-1] - distinct[0]
        lines = np.vander((self.knots - distinct[0]) / self.width, 2)
        self.root = inverse_root(self._cubes(self.knots), lines)
        # The basis is freed of its own straight line, which plain maximum likelihood would hold against it.
        self.line = np.linalg.lstsq(lines, self._cubes(self.knots) @ self.root)[0]

    def _cubes(self, values: np.ndarray) -> np.ndarray:
        return np.abs((values[:, None] - self.knots) / self.width) ** 3

    def basis(self, values: np.ndarray) -> np.ndarray:
        return self._cubes(values) @ self.root - np.vander((values - self.knots[0]) / self.width, 2) @ self.line
