"""The thorough search for the parameters, by penalised quasi-likelihood (PQL) or the Laplace approximation.

PQL takes turns: it finds the best variance parameters for the working linear model, and then renews that model around
the new predictions, until nothing changes. The Laplace fit starts from there. It maximises an approximation to the true
likelihood, for which it must renew the working model at every value of the parameters that it tries.
"""

import numpy as np

from prevatlas.methods.geoadditive.optimise import minimise
from prevatlas.methods.geoadditive.working import FIXED, TAU, Fitted, Problem, Working
from prevatlas.methods.glm import solve_glm

_MAX_ITERATIONS = 60
_FULL_STEPS = 20  # later steps are halved, which breaks a cycle between two points
_LARGEST_CHANGE = 4  # of any row's linear predictor in one step
_LARGEST_START = 25  # of the linear predictor
_STARTING_VALUE = 0.5
_RESTARTING_SD = 0.05
_ROUGH_SCAN = 6  # values of τ
_FINE_SCAN = 18
_MOST_SCANS = 3


def starting_point(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """A first ``theta``, and the linear predictor of a regression on the fixed effects alone."""
    is_fixed = problem.owner == FIXED
    plain = solve_glm(
        problem.columns[:, is_fixed],
        problem.y,
        problem.family,
        problem.weights,
        offset=problem.offset,
        precision=problem.precision[is_fixed],
    )
    theta = np.clip(np.log(_STARTING_VALUE), *problem.bounds.T)
    return theta, problem.offset + np.clip(plain.eta - problem.offset, -_LARGEST_START, _LARGEST_START)


def damped(eta: np.ndarray, new_eta: np.ndarray) -> np.ndarray:
    """Move towards the new linear predictor, but only part of the way if some row would jump too far."""
    change = new_eta - eta
    largest = np.abs(change).max()
    if largest > _LARGEST_CHANGE:
        change *= _LARGEST_CHANGE / largest
    return eta + change


def _revived(theta: np.ndarray) -> np.ndarray:
    """Raise any standard deviation that is near zero, where no gradient would bring it back, for a new search."""
    raised = np.maximum(theta, np.log(_RESTARTING_SD))
    raised[TAU] = theta[TAU]
    return raised


def scan_tau(working: Working, theta: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The best ``theta`` at each τ of a grid, and its objective. Each search starts where the one before ended."""
    bounds = working.problem.bounds.copy()
    low, high = bounds[TAU]
    thetas = np.empty((points, len(theta)))
    objectives = np.empty(points)
    for k, log_tau in enumerate(np.linspace(low, high, points)):
        bounds[TAU] = log_tau
        theta, objectives[k] = minimise(working.objective, _revived(theta), bounds, steps=8, tolerance=0.05)
        thetas[k] = theta
    return thetas, objectives


def profile_of(fitted: Fitted, thetas: np.ndarray, objectives: np.ndarray) -> np.ndarray:
    """Turn a scan of τ into rows of log τ and twice the loss in quasi-likelihood against the estimate."""
    return np.column_stack([thetas[:, TAU], 2 * (objectives - fitted.solution.objective)])


def _iterate(problem: Problem, theta: np.ndarray, eta: np.ndarray) -> Fitted:
    """Run Breslow and Clayton's iteration, with all variance parameters optimised together in each step."""
    change = 1.0
    for iteration in range(_MAX_ITERATIONS):
        working = Working(problem, eta)
        tolerance = np.clip(change / 10, 1e-6, 0.02)  # a rough optimum will do while the working model still moves
        theta, _ = minimise(working.objective, theta, problem.bounds, steps=12, tolerance=tolerance)
        solution = working.solve(theta)
        new_eta, _ = working.predict(solution)
        change = working.distance(new_eta - eta)
        if change < 1e-6:
            return Fitted(theta, new_eta, working, solution, converged=True)
        if iteration >= _FULL_STEPS:
            new_eta = (eta + new_eta) / 2
        eta = damped(eta, new_eta)
    return Fitted(theta, eta, working, solution, converged=False)


def fit_pql(problem: Problem) -> Fitted:
    """Fit by PQL. The profile of τ can have several peaks, so it is scanned before the fit and after it."""
    theta, eta = starting_point(problem)
    if TAU not in problem.free:
        return _iterate(problem, theta, eta)
    thetas, objectives = scan_tau(Working(problem, eta), theta, _ROUGH_SCAN)
    for _ in range(_MOST_SCANS):
        fitted = _iterate(problem, thetas[objectives.argmin()], eta)
        eta = fitted.eta
        thetas, objectives = scan_tau(fitted.working, fitted.theta, _FINE_SCAN)
        if objectives.min() > fitted.solution.objective - 0.01:  # no other τ is noticeably better
            break
    return fitted._replace(profile=profile_of(fitted, thetas, objectives))


def fit_laplace(problem: Problem) -> Fitted:
    """Maximise the Laplace approximation, starting from the PQL fit. As in mgcv, β is taken at the joint mode."""
    latest = fit_pql(problem)

    def objective(theta: np.ndarray) -> float:
        """Minus the approximate log-likelihood. The mode is kept in ``latest``, for the next call to start from."""
        nonlocal latest
        eta = latest.eta
        for _ in range(_MAX_ITERATIONS):
            working = Working(problem, eta)
            solution = working.solve(theta)
            mode, penalty = working.predict(solution)
            converged = working.distance(mode - eta) < 1e-9
            if converged:
                break
            eta = damped(eta, mode)
        latest = Fitted(theta, mode, working, solution, converged, latest.profile)
        log_likelihood = problem.weights @ problem.distribution.log_likelihood(problem.y, mode)
        return (solution.log_determinant + penalty) / 2 - log_likelihood

    best, _ = minimise(objective, _revived(latest.theta), problem.bounds, tolerance=1e-4)
    objective(best)  # the search's last call need not have been at its best point
    return latest
