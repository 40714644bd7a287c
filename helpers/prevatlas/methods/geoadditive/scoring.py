"""PQL and the Laplace approximation for many locations, with as few factorisations as possible.

Each step updates the working model and all variance parameters at once. The gradient comes from one forward difference
for each parameter, and the curvature from the average information, which needs no further factorisation.
"""

import numpy as np

from prevatlas.methods.geoadditive.solver import (
    CLUSTER,
    SIGMA,
    SMOOTHS,
    TAU,
    Fitted,
    Problem,
    Solution,
    Working,
    damped,
    fit_laplace,
    fit_pql,
    starting_point,
)

_H = 1e-5
_MANY = 400


def average_information(working: Working, solution: Solution, theta: np.ndarray) -> np.ndarray:
    """½ (Vᵢ P z)' P (Vⱼ P z), where each Vᵢ P z is a vector over locations, or a combination of the columns."""
    problem, sd = working.problem, np.exp(theta)
    pull, size = solution.solved_means @ np.append(-solution.coefficients, 1), len(solution.coefficients)
    here, further = (problem.field.multiply(tau, pull) for tau in np.exp([theta[TAU], theta[TAU] + _H]))
    moved = np.empty((len(pull), SMOOTHS))
    moved[:, SIGMA], moved[:, CLUSTER] = 2 * sd[SIGMA] ** 2 * here, 2 * sd[CLUSTER] ** 2 * pull
    moved[:, TAU] = sd[SIGMA] ** 2 * (further - here) / _H
    cross, columns = solution.solved_means[:, :-1].T @ moved, solution.information - np.diag(solution.penalty)
    gram = np.block([[columns, cross], [cross.T, moved.T @ solution.factored.solve(moved)]])
    gram -= gram[:, :size] @ np.linalg.solve(solution.information, gram[:size])
    parts = np.vstack(
        [
            2 * solution.coefficients[:, None] * (problem.owner[:, None] == np.arange(len(theta))),
            np.eye(SMOOTHS, len(theta)),
        ]
    )
    return parts.T @ gram @ parts / 2


def fit_by_scoring(problem: Problem, laplace: bool, start: tuple[np.ndarray, np.ndarray] | None = None) -> Fitted:
    """``start`` is ``theta`` and the linear predictor of a similar fit."""
    theta, eta = start or starting_point(problem)
    (low, high), working = problem.bounds.T, Working(problem, eta)
    if high[TAU] > low[TAU] and start is None:
        starts = [
            np.where(np.arange(len(theta)) == TAU, tau, theta) for tau in np.linspace(low[TAU], high[TAU], 6)[2:5]
        ]
        theta = min(starts, key=working.objective)
    free, previous, reach, near, done = np.flatnonzero(high > low), np.zeros(len(theta)), 1.0, False, False
    for _ in range(80):
        working = Working(problem, eta)
        solution = working.solve(theta)
        new = working.predict(solution)[0]
        if (change := working.distance(new - eta)) < 1e-5 and done:
            return Fitted(theta, new, working, solution, True, None)
        if done or change > 0.3:
            eta = damped(eta, new)
            continue
        gradient, slopes = np.zeros(len(theta)), np.zeros((len(theta), len(eta)))
        for k in free:
            shifted = working.solve(theta + _H * (np.arange(len(theta)) == k))
            gradient[k], slopes[k] = (
                (shifted.objective - solution.objective) / _H,
                (working.predict(shifted)[0] - new) / _H,
            )
            if laplace and near:  # the mode moves with the parameter, and the weights with the mode
                reweighted = Working(problem, eta + _H * slopes[k]).solve(theta)
                gradient[k] += (reweighted.log_determinant - solution.log_determinant) / (2 * _H)
        moving = (high > low) & ~(((theta <= low) & (gradient > 0)) | ((theta >= high) & (gradient < 0)))
        information = average_information(working, solution, theta)[np.ix_(moving, moving)]
        step = np.zeros(len(theta))
        for ridge in 1e-6 * 3.0 ** np.arange(30):  # Levenberg's damping holds back the least known directions first
            step[moving] = -np.linalg.solve(information + ridge * np.eye(len(information)), gradient[moving])
            if np.abs(step).max() <= reach:
                break
        step = np.clip(theta + step, low, high) - theta
        turned = step[moving] @ information @ previous[moving]
        if turned < 0 and np.abs(step).max() > 0.5 * np.abs(previous).max():
            reach, step = max(np.abs(step).max() / 2, 1e-3), step / 2
        else:
            reach = min(1.5 * reach, 1.0)
        gain = abs(gradient @ step)
        done, near = gain < 1e-3 and change < 0.01 and (near or not laplace), near or gain < 3
        theta, previous, eta = theta + step, step, damped(eta, new + step @ slopes)
    return Fitted(theta, eta, working, solution, False, None)


def solve(problem: Problem, method: str = "pql") -> Fitted:
    """Scoring finds the nearest peak in τ, so it is kept for where there is one: many locations, and a kernel that
    has no edge. If it fails, the thorough search takes over."""
    if len(problem.field.points) > _MANY and problem.field.kernel not in ("spherical", "circular"):
        fitted = fit_by_scoring(problem, method == "laplace")
        if fitted.converged:
            return fitted
    return fit_pql(problem) if method == "pql" else fit_laplace(problem)
