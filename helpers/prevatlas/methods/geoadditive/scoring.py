"""PQL and the Laplace approximation for many locations, with as few factorisations as possible.

Each step updates the working model and all variance parameters at once. The objective is half the sum of a misfit and
a log determinant. The misfit's gradient and the objective's curvature need no further factorisation. The determinant's
gradient needs one for each parameter, as a forward difference.
"""

from typing import NamedTuple

import numpy as np

from prevatlas.methods.geoadditive.optimise import can_move
from prevatlas.methods.geoadditive.solver import damped, fit_laplace, fit_pql, starting_point
from prevatlas.methods.geoadditive.working import CLUSTER, SIGMA, SMOOTHS, TAU, Fitted, Problem, Solution, Working

_SHIFT = 1e-5  # for the forward differences
_MANY_LOCATIONS = 400
_MAX_ITERATIONS = 80
_RIDGES = 1e-6 * 3.0 ** np.arange(30)
_UNSETTLED = 0.3  # while the linear predictor changes by more than this, the variance parameters wait
_FINAL_GAIN = 1e-3  # a step that gains less log-likelihood than this is the last


class Slopes(NamedTuple):
    """How a solution of the working model changes with ``theta``.

    Attributes:
        misfit: the gradient of the penalised sum of squares.
        eta: parameter × row: the slope of the linear predictor.
        information: the objective's curvature, as the average of the observed and the expected information.
    """

    misfit: np.ndarray
    eta: np.ndarray
    information: np.ndarray


def solve(problem: Problem, method: str = "pql") -> Fitted:
    """Fit by scoring where that is safe, and otherwise, or if it fails, by the thorough search.

    Scoring finds the nearest peak in τ, so it is kept for where there is only one: many locations, and a kernel that
    has no edge.
    """
    if len(problem.field.points) > _MANY_LOCATIONS and problem.field.kernel not in ("spherical", "circular"):
        fitted = fit_by_scoring(problem, method == "laplace")
        if fitted.converged:
            return fitted
    return fit_pql(problem) if method == "pql" else fit_laplace(problem)


def fit_by_scoring(problem: Problem, laplace: bool, start: tuple[np.ndarray, np.ndarray] | None = None) -> Fitted:
    """Climb to the nearest optimum. ``start`` is ``theta`` and the linear predictor of a similar fit."""
    if start:
        theta, eta = start
        working = Working(problem, eta)
        solution = working.solve(theta)
    else:
        theta, eta = starting_point(problem)
        working = Working(problem, eta)
        theta, solution = _first_guess(working, theta)
    previous_step = np.zeros(len(theta))
    longest_step = 1.0
    theta_is_final = False
    for iteration in range(_MAX_ITERATIONS):
        if iteration:
            working = Working(problem, eta)
            solution = working.solve(theta)
        new_eta, _ = working.predict(solution)
        change = working.distance(new_eta - eta)
        if theta_is_final and change < 1e-5:
            return Fitted(theta, new_eta, working, solution, converged=True)
        if theta_is_final or change > _UNSETTLED:
            eta = damped(eta, new_eta)
            continue

        slopes = slopes_of(working, solution, theta)
        gradient = np.zeros(len(theta))
        for k in problem.free:
            moved = working
            if laplace:  # the mode moves with the parameter, and the weights with the mode
                moved = Working(problem, eta + _SHIFT * slopes.eta[k])
            shifted = theta + _SHIFT * np.eye(len(theta))[k]
            of_determinant = (moved.log_determinant(shifted) - solution.log_determinant) / _SHIFT
            gradient[k] = (slopes.misfit[k] + of_determinant) / 2

        step, longest_step = _next_step(
            theta, problem.bounds, gradient, slopes.information, previous_step, longest_step
        )
        gain = abs(gradient @ step)
        theta_is_final = gain < _FINAL_GAIN and change < 0.01
        theta = theta + step
        eta = damped(eta, new_eta + step @ slopes.eta)
        previous_step = step
    return Fitted(theta, eta, working, solution, converged=False)


def _first_guess(working: Working, theta: np.ndarray) -> tuple[np.ndarray, Solution]:
    """``theta`` with the best of three middling values of τ, and its solution."""
    if TAU not in working.problem.free:
        return theta, working.solve(theta)
    low, high = working.problem.bounds[TAU]
    candidates = np.tile(theta, (3, 1))
    candidates[:, TAU] = np.linspace(low, high, 6)[2:5]
    solved = ((candidate, working.solve(candidate)) for candidate in candidates)
    return min(solved, key=lambda pair: pair[1].objective)


def _next_step(
    theta: np.ndarray,
    bounds: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    previous: np.ndarray,
    longest: float,
) -> tuple[np.ndarray, float]:
    """Newton's step for ``theta``, no longer than ``longest``; and the limit for the step after it.

    A step that undoes much of the previous one shows that the search overshoots. It is halved, and so limits the next.
    """
    moving = can_move(theta, bounds, gradient)
    information = information[np.ix_(moving, moving)]
    step = np.zeros(len(theta))
    for ridge in _RIDGES:  # Levenberg's damping holds back the least known directions first
        step[moving] = -np.linalg.solve(information + ridge * np.eye(len(information)), gradient[moving])
        if np.abs(step).max() <= longest:
            break
    step = np.clip(theta + step, *bounds.T) - theta
    length = np.abs(step).max()
    turns_back = step[moving] @ information @ previous[moving] < 0
    if turns_back and length > 0.5 * np.abs(previous).max():
        return step / 2, max(length / 2, 1e-3)
    return step, min(1.5 * longest, 1.0)


def slopes_of(working: Working, solution: Solution, theta: np.ndarray) -> Slopes:
    """Differentiate a solution in ``theta``, with the factor of V that it already holds.

    Write z for the working response, P z for its residuals times V⁻¹, and Vᵢ for the derivative of V in one parameter.
    All follows from the vectors Vᵢ P z. The misfit's slope is −(P z)' Vᵢ P z, that of P z is −P Vᵢ P z, and the
    information is ½ (Vᵢ P z)' P (Vⱼ P z). For σ, τ and the cluster SD, Vᵢ P z is a vector over the locations. For any
    other SD it is a combination of the columns.
    """
    problem = working.problem
    sd = np.exp(theta)
    solved = solution.solved_residuals
    noise = working.noise(sd)
    correlated = (solution.residuals(working.means) - noise * solved) / sd[SIGMA] ** 2  # since V = σ² C + noise
    correlated_further = problem.field.multiply(np.exp(theta[TAU] + _SHIFT), solved)
    vectors = np.empty((len(solved), SMOOTHS))
    vectors[:, SIGMA] = 2 * sd[SIGMA] ** 2 * correlated
    vectors[:, TAU] = sd[SIGMA] ** 2 * (correlated_further - correlated) / _SHIFT
    vectors[:, CLUSTER] = 2 * sd[CLUSTER] ** 2 * solved
    is_owner = problem.owner[:, None] == np.arange(len(theta))
    of_columns = 2 * solution.coefficients[:, None] * is_owner
    combinations = np.vstack([of_columns, np.eye(SMOOTHS, len(theta))])

    misfit = -(solution.penalty * solution.coefficients) @ of_columns
    misfit[:SMOOTHS] -= solved @ vectors

    # The products of the columns and those vectors: first through V⁻¹, and then through P.
    solved_columns = solution.solved_means[:, :-1]
    solved_vectors = solution.factored.solve(vectors)
    among_columns = solution.information - np.diag(solution.penalty)
    between = solved_columns.T @ vectors
    products = np.block([[among_columns, between], [between.T, vectors.T @ solved_vectors]])
    size = len(among_columns)
    on_columns = np.linalg.solve(solution.information, products[:size])
    products -= products[:, :size] @ on_columns
    information = combinations.T @ products @ combinations / 2

    # The slope of each part of ``Working.predict``.
    coefficient_slopes = of_columns - on_columns @ combinations
    solved_slopes = -solved_columns @ coefficient_slopes
    solved_slopes[:, :SMOOTHS] -= solved_vectors
    location_slopes = -solved_slopes / working.totals[:, None]
    row_columns = problem.columns.shape[1]  # any others are the areas', which do not vary within a location
    eta = working.centred[:, :-1] @ coefficient_slopes[:row_columns] + location_slopes[problem.location]
    return Slopes(misfit, eta.T, information)
