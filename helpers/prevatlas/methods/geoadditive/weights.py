"""Survey weights for a spatial model, in which a weight also counts as sample size."""

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 15


def locally_scaled(
    weights: np.ndarray, size: np.ndarray, location: np.ndarray, points: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Weights that average 1 around every location, so that precision follows the number of people sampled there.

    They still balance a town against the villages near it, unless the model's columns ``x`` tell the two apart: then
    each is scaled among its own kind. Weights that have no pattern in space are only scaled to mean 1.
    """
    people, mass = np.bincount(location, size), np.bincount(location, size * weights)
    own = x[np.unique(location, return_index=True)[1]]
    of_places = (own[location] == x).all(axis=0) & np.isin(own, [0, 1]).all(axis=0)
    kinds, usual = np.unique(own[:, of_places], axis=0, return_inverse=True)[1].ravel(), np.empty(len(points))
    for members in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
        distances, nearest = KDTree(points[members]).query(
            points[members], range(1, min(_NEIGHBOURS, len(members)) + 1)
        )
        closeness = (
            1 - (distances / (1.001 * distances[:, -1:] + 1e-300)) ** 2
        )  # it ends at zero, so ties do not matter
        usual[members] = np.vecdot(closeness, mass[members][nearest]) / np.vecdot(closeness, people[members][nearest])
    return weights / (usual[location] if usual.max() > 1.1 * usual.min() else weights.mean())
