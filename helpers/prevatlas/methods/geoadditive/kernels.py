"""Radial basis functions (the paper's Table 1), their ranges, and knots.

A kernel gives the correlation of the surface between two places, from their distance h and the range τ. Knots are the
places at which the surface has a coefficient of its own.
"""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.linalg import null_space
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import xlogy

THIN_PLATE = "thin_plate"
_KNEIB_CORRELATION = 0.001
_CORNERS_AT_ONCE = 500
_LLOYD_ROUNDS = 5


def _spherical(h: np.ndarray, tau: float) -> np.ndarray:
    r = np.minimum(h / tau, 1)
    return 1 - r * (1.5 - 0.5 * r * r)


def _circular(h: np.ndarray, tau: float) -> np.ndarray:
    r = np.minimum(h / tau, 1)
    return 1 - 2 / np.pi * (r * np.sqrt(1 - r * r) + np.arcsin(r))


def _decay(h: np.ndarray, scale: float) -> np.ndarray:
    """The function exp(−h / scale). It works in one array, since a large copy takes as long as the arithmetic."""
    r = np.asarray(h * (-1 / scale))
    np.clip(r, -60, 0, out=r)  # smaller values would be subnormal once multiplied, and slow
    return np.exp(r, out=r)


KERNELS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "exponential": _decay,
    "gaussian": lambda h, tau: _decay(h * h, tau * tau),
    "spherical": _spherical,
    "matern": lambda h, tau: _decay(h, tau) * (1 + h / tau),
    "circular": _circular,
    "inverse_multiquadratic": lambda h, tau: 1 / np.sqrt(1 + h * h / tau),  # τ is a squared distance here
    THIN_PLATE: lambda h, tau: xlogy((h / tau) ** 2, h / tau),  # τ only sets the unit
}


def largest_distance(points: np.ndarray) -> float:
    """The distance between the two points that are furthest apart. Both are corners of the convex hull."""
    corners = shapely.get_coordinates(shapely.multipoints(points).convex_hull)
    starts = range(0, len(corners), _CORNERS_AT_ONCE)
    return max(float(cdist(corners[start : start + _CORNERS_AT_ONCE], corners).max()) for start in starts)


def neighbour_gaps(points: np.ndarray) -> np.ndarray:
    """The distance from each point to the nearest other one."""
    distances, _ = KDTree(points).query(points, 2)
    return distances[:, 1]


def tau_bounds(kernel: str, points: np.ndarray) -> tuple[float, float]:
    """Where to search for τ: from an eighth of the typical gap to the largest distance, which is the paper's limit."""
    shortest = float(np.median(neighbour_gaps(points)) / 8)
    power = 2 if kernel == "inverse_multiquadratic" else 1
    return shortest**power, largest_distance(points) ** power


def kneib_tau(kernel: str, distance: float) -> float:
    """The τ at which correlation falls to 0.001 at ``distance``."""

    def excess(log_tau: float) -> np.ndarray:
        return KERNELS[kernel](np.array(distance), np.exp(log_tau)) - _KNEIB_CORRELATION

    return float(np.exp(brentq(excess, np.log(distance) - 40, np.log(distance) + 40)))


def inverse_root(omega: np.ndarray, polynomials: np.ndarray | None = None) -> np.ndarray:
    """The matrix T with T'ΩT = I, so that the basis Z T has independent coefficients (equation 4).

    Ω is the kernel between the knots. Directions in which it is numerically zero are dropped. A spline's Ω is positive
    only away from the ``polynomials`` at its knots, which are fixed effects already, so T is confined to that space.
    """
    if polynomials is not None:
        space = null_space(polynomials.T)
        return space @ inverse_root(space.T @ omega @ space)
    values, vectors = np.linalg.eigh(omega)
    keep = values > 1e-12 * values[-1]
    return vectors[:, keep] / np.sqrt(values[keep])


def space_filling(points: np.ndarray, size: int) -> np.ndarray:
    """Choose ``size`` well-spread points, and give their row numbers.

    The first is the most central, and each next one is the furthest from those chosen so far. Lloyd's algorithm then
    evens them out: every point joins the nearest chosen one, and each such group chooses its most central member.
    """
    chosen = [_distances(points, points.mean(axis=0)).argmin()]
    to_chosen = np.full(len(points), np.inf)
    while len(chosen) < min(size, len(points)):
        to_chosen = np.minimum(to_chosen, _distances(points, points[chosen[-1]]))
        chosen.append(to_chosen.argmax())
    for _ in range(_LLOYD_ROUNDS):
        _, group = KDTree(points[chosen]).query(points)
        sums = np.column_stack([np.bincount(group, coordinate) for coordinate in points.T])
        centres = sums / np.bincount(group)[:, None]
        order = np.lexsort((_distances(points, centres[group]).round(9), group))  # by group, the most central first
        group_starts = np.searchsorted(group[order], np.arange(len(chosen)))
        chosen = list(order[group_starts])
    return np.sort(chosen)


def _distances(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points - targets, axis=1)
