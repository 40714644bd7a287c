"""Newton's method within bounds, for a few parameters, from finite differences.

σ and τ trade off along a narrow ridge. A full Hessian follows it in a few steps, where alternating
between them, as the paper does, crawls to the same point.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

_H = 2e-3


def minimise(
    function: Callable[[np.ndarray], float],
    start: np.ndarray,
    bounds: np.ndarray,
    steps: int = 60,
    tolerance: float = 1e-6,
) -> tuple[np.ndarray, float]:
    """The minimum near ``start``. ``bounds`` is parameter × 2; equal bounds hold a parameter fixed."""
    low, high = bounds.T
    point = np.clip(start, low, high)
    value, free = function(point), np.flatnonzero(high > low)
    shifts = _H * np.eye(len(point))[free]
    for _ in range(steps if len(free) else 0):
        up, down = np.array([[function(point + shift), function(point - shift)] for shift in shifts]).T
        gradient, hessian = (up - down) / (2 * _H), np.diag(up + down - 2 * value)
        for i, j in combinations(range(len(free)), 2):
            both = function(point + shifts[i] + shifts[j]) + function(point - shifts[i] - shifts[j])
            hessian[i, j] = hessian[j, i] = (both - up[i] - down[i] - up[j] - down[j] + 2 * value) / 2
        moving = ~(((point <= low)[free] & (gradient > 0)) | ((point >= high)[free] & (gradient < 0)))
        if not moving.any():
            break
        curvatures, directions = np.linalg.eigh(hessian[np.ix_(moving, moving)] / _H**2)
        step = np.zeros(len(point))
        along = directions.T @ gradient[moving] / np.maximum(np.abs(curvatures), 1e-6)
        step[free[moving]] = -directions @ np.clip(along, -1, 1)
        if np.abs(step).max() < tolerance:
            break
        for size in 0.4 ** np.arange(8):
            trial = np.clip(point + size * step, low, high)
            if (new := function(trial)) < value:
                break
        else:
            break
        gain, point, value = value - new, trial, new
        if gain < tolerance**2:
            break
    return point, value
