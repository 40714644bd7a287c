"""Newton's method within bounds, for a few parameters, from finite differences.

σ and τ trade off along a narrow ridge. A full Hessian follows it in a few steps, where alternating
between them, as the paper does, crawls to the same point.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

_Objective = Callable[[np.ndarray], float]
_SHIFT = 2e-3  # for the finite differences
_LEAST_CURVATURE = 1e-6
_STEP_FRACTIONS = 0.4 ** np.arange(8)


def minimise(
    function: _Objective, start: np.ndarray, bounds: np.ndarray, steps: int = 60, tolerance: float = 1e-6
) -> tuple[np.ndarray, float]:
    """Find the minimum near ``start``, and the function's value there.

    ``bounds`` is parameter × 2. Equal bounds hold a parameter fixed.
    """
    low, high = bounds.T
    point = np.clip(start, low, high)
    value = function(point)
    for _ in range(steps):
        gradient, hessian = _derivatives(function, point, value, np.flatnonzero(high > low))
        moving = can_move(point, bounds, gradient)
        if not moving.any():
            break
        step = np.zeros(len(point))
        step[moving] = _newton_step(gradient[moving], hessian[np.ix_(moving, moving)])
        if np.abs(step).max() < tolerance:
            break
        for fraction in _STEP_FRACTIONS:
            trial = np.clip(point + fraction * step, low, high)
            trial_value = function(trial)
            if trial_value < value:
                break
        else:  # even the shortest step is no better
            break
        if value - trial_value < tolerance**2:
            return trial, trial_value
        point = trial
        value = trial_value
    return point, value


def can_move(point: np.ndarray, bounds: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Mark the parameters that are neither fixed nor pressed against a bound."""
    low, high = bounds.T
    pressed_down = (point <= low) & (gradient > 0)
    pressed_up = (point >= high) & (gradient < 0)
    return (high > low) & ~pressed_down & ~pressed_up


def _derivatives(
    function: _Objective, point: np.ndarray, value: float, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian by central differences. They are zero for parameters that are not ``free``."""
    shifts = _SHIFT * np.eye(len(point))
    up = np.full(len(point), value)
    down = up.copy()
    for i in free:
        up[i] = function(point + shifts[i])
        down[i] = function(point - shifts[i])
    differences = np.diag(up + down - 2 * value)
    for i, j in combinations(free, 2):
        both = function(point + shifts[i] + shifts[j]) + function(point - shifts[i] - shifts[j])
        differences[i, j] = differences[j, i] = (both - up[i] - down[i] - up[j] - down[j] + 2 * value) / 2
    return (up - down) / (2 * _SHIFT), differences / _SHIFT**2


def _newton_step(gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """A step that goes downhill even where the function curves downwards, by at most 1 along each principal axis."""
    curvatures, axes = np.linalg.eigh(hessian)
    lengths = axes.T @ gradient / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)
    return -axes @ np.clip(lengths, -1, 1)
