"""Survey weights for a spatial model, in which a weight also counts as sample size.

A region that was oversampled has small weights, so the model would take its many respondents for few. Dividing each
weight by the usual weight around its location undoes that, and precision then follows the number of people sampled.
"""

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 15
_NOTABLE_RATIO = 1.1  # between the largest and the smallest usual weight


def locally_scaled(
    weights: np.ndarray, size: np.ndarray, location: np.ndarray, points: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Scale the weights so that they average 1 around every location.

    They still balance a town against the villages near it, unless the model's columns ``x`` tell the two apart: then
    each is scaled among its own kind. Weights that have no pattern in space are only scaled to mean 1.
    """
    people = np.bincount(location, size)
    total_weight = np.bincount(location, size * weights)
    kinds = _kinds_of_place(location, x)
    usual = np.empty(len(points))
    for kind in np.unique(kinds):
        members = kinds == kind
        nearest, closeness = _neighbours(points[members])
        weight_around = np.vecdot(closeness, total_weight[members][nearest])
        usual[members] = weight_around / np.vecdot(closeness, people[members][nearest])
    if usual.max() > _NOTABLE_RATIO * usual.min():
        return weights / usual[location]
    return weights / weights.mean()


def _kinds_of_place(location: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Number each location's kind, from the yes-or-no columns that never vary within a location."""
    _, first_rows = np.unique(location, return_index=True)
    at_location = x[first_rows]
    describes_place = (at_location[location] == x).all(axis=0) & np.isin(at_location, [0, 1]).all(axis=0)
    _, kinds = np.unique(at_location[:, describes_place], axis=0, return_inverse=True)
    return kinds.ravel()


def _neighbours(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest points, itself included, and how much each counts.

    That falls to nearly zero at the furthest of them, so it does not matter how a tie for the last place is settled.
    """
    ranks = range(1, min(_NEIGHBOURS, len(points)) + 1)
    distances, nearest = KDTree(points).query(points, ranks)
    radius = 1.001 * distances[:, -1:] + 1e-300
    return nearest, 1 - (distances / radius) ** 2
