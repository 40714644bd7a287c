"""Penalised quasi-likelihood and the Laplace approximation, collapsed to locations.

In a working linear model, [columns, response] splits into weighted location means and the scatter
within locations. Only the means meet the spatial covariance, so no step is larger than locations².

The variance parameters are ``theta`` = log of (σ, τ, the cluster intercept's SD, each smooth's SD).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from prevatlas.methods.design import group_sums
from prevatlas.methods.geoadditive.field import Factored, Field
from prevatlas.methods.geoadditive.lattice import LatticeField
from prevatlas.methods.geoadditive.optimise import minimise
from prevatlas.methods.glm import FAMILIES, solve_glm

SIGMA, TAU, CLUSTER, SMOOTHS = 0, 1, 2, 3
LOG_SD_BOUNDS = (np.log(1e-3), np.log(300.0))
ABSENT = -30.0
"""The log SD of an effect that is not in the model."""
_MAX_ITERATIONS = 60
_PROFILE_POINTS = 18


@dataclass(frozen=True)
class Problem:
    """``owner`` gives each column's entry in ``theta``, or -1 for a fixed effect. ``precision`` is that of the
    prior on a fixed effect that has no finite estimate without one. ``area_columns`` is location × area, if the areas
    have effects; their coefficients come last."""

    family: str
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray
    columns: np.ndarray
    owner: np.ndarray
    location: np.ndarray
    field: Field | LatticeField
    bounds: np.ndarray
    restricted: bool
    precision: np.ndarray
    area_columns: np.ndarray | None = None

    def without_surface(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's linear predictor from these coefficients alone."""
        size = self.columns.shape[1]
        eta = self.offset + self.columns @ coefficients[:size]
        if self.area_columns is not None:
            eta += (self.area_columns @ coefficients[size:])[self.location]
        return eta

    def rows(self, keep: np.ndarray) -> "Problem":
        """The same model for some of the rows."""
        used, location = np.unique(self.location[keep], return_inverse=True)
        parts = {name: getattr(self, name)[keep] for name in ("y", "weights", "offset", "columns")}
        return replace(self, location=location, field=self.field.subset(used), **parts)

    def with_prior(self, precision: np.ndarray, x: np.ndarray) -> "Problem":
        """With priors on the first columns, stated for ``x``, of which they are the standardised form."""
        scaled = np.zeros(len(self.owner))
        scaled[1 : len(precision)] = precision[1:] / x[:, 1:].var(axis=0)
        return replace(self, precision=np.maximum(self.precision, scaled))


class Solution(NamedTuple):
    """``objective`` is minus equation 5, up to a constant; ``log_determinant`` is its part from |V|."""

    objective: float
    log_determinant: float
    coefficients: np.ndarray
    information: np.ndarray
    penalty: np.ndarray
    factored: Factored
    solved_means: np.ndarray


class Working:
    """The linear model that approximates the likelihood around ``eta``."""

    def __init__(self, problem: Problem, eta: np.ndarray) -> None:
        self.problem = problem
        slope, curvature = FAMILIES[problem.family].derivatives(problem.y, eta)
        self.weights, self.residuals = problem.weights * curvature, slope / curvature
        data = np.column_stack([problem.columns, eta - problem.offset + self.residuals])
        self.totals = np.bincount(problem.location, self.weights)
        self.means = group_sums(data * self.weights[:, None], problem.location, len(self.totals)) / self.totals[:, None]
        self.centred = data - self.means[problem.location]
        rooted = self.centred * np.sqrt(self.weights)[:, None]
        self.within = rooted.T @ rooted
        if problem.area_columns is not None:  # they do not vary within a location
            before_response = np.full(problem.area_columns.shape[1], problem.columns.shape[1])
            self.means = np.insert(self.means, before_response, problem.area_columns, axis=1)
            for axis in (0, 1):
                self.within = np.insert(self.within, before_response, 0, axis=axis)

    def solve(self, theta: np.ndarray) -> Solution:
        problem, sd = self.problem, np.exp(theta)
        factored = problem.field.factor(sd[SIGMA], sd[TAU], 1 / self.totals + sd[CLUSTER] ** 2)
        solved = factored.solve(self.means)
        gram = self.within + self.means.T @ solved
        random = problem.owner >= 0
        penalty = np.where(random, sd[problem.owner] ** -2, problem.precision)
        information = gram[:-1, :-1] + np.diag(penalty + 1e-10)  # a level may be absent from a training fold
        root = np.linalg.cholesky(information)
        coefficients = cho_solve((root, True), gram[:-1, -1], check_finite=False)
        log_determinant = factored.log_determinant + np.log(self.totals).sum() - np.log(penalty[random]).sum()
        if problem.restricted:
            log_determinant += 2 * np.log(np.diag(root)).sum()
        elif random.any():
            log_determinant += np.linalg.slogdet(information[np.ix_(random, random)])[1]
        misfit = gram[-1, -1] - self.within[-1, -1] - gram[-1, :-1] @ coefficients
        return Solution(
            (log_determinant + misfit) / 2, log_determinant, coefficients, information, penalty, factored, solved
        )

    def objective(self, theta: np.ndarray) -> float:
        return self.solve(theta).objective

    def predict(self, solution: Solution) -> tuple[np.ndarray, float]:
        """The new linear predictor, and the random effects' penalty."""
        contrast = np.append(-solution.coefficients, 1)
        pull = solution.solved_means @ contrast
        effects = self.means @ contrast - pull / self.totals
        eta = self.problem.without_surface(solution.coefficients) + effects[self.problem.location]
        return eta, float(pull @ effects + solution.penalty @ solution.coefficients**2)

    def distance(self, change: np.ndarray) -> float:
        return float(np.sqrt(self.weights @ change**2 / self.weights.sum()))

    def profile(self, theta: np.ndarray, points: int = _PROFILE_POINTS) -> tuple[np.ndarray, np.ndarray]:
        """The best ``theta`` and its objective at each τ of a grid."""
        bounds, found, start = self.problem.bounds.copy(), [], theta
        for log_tau in np.linspace(bounds[TAU, 0], bounds[TAU, 1], points):
            bounds[TAU] = log_tau
            found.append(minimise(self.objective, _revived(start), bounds, steps=8, tolerance=0.05))
            start = found[-1][0]
        return np.array([point for point, _ in found]), np.array([value for _, value in found])


class Fitted(NamedTuple):
    """``profile`` holds log τ and twice the loss in quasi-likelihood against the estimate."""

    theta: np.ndarray
    eta: np.ndarray
    working: Working
    solution: Solution
    converged: bool
    profile: np.ndarray | None


def _revived(theta: np.ndarray) -> np.ndarray:
    """A standard deviation near zero has no gradient to bring it back, so searches restart above it."""
    return np.where(np.arange(len(theta)) == TAU, theta, np.maximum(theta, np.log(0.05)))


def damped(eta: np.ndarray, new: np.ndarray) -> np.ndarray:
    return eta + (new - eta) * min(1, 4 / max(np.abs(new - eta).max(), 1e-12))


def _iterate(problem: Problem, theta: np.ndarray, eta: np.ndarray) -> Fitted:
    """Breslow and Clayton's iteration, with all variance parameters optimised together in each step."""
    change = 1.0
    for iteration in range(_MAX_ITERATIONS):
        working = Working(problem, eta)
        theta = minimise(
            working.objective, theta, problem.bounds, steps=12, tolerance=np.clip(change / 10, 1e-6, 0.02)
        )[0]
        solution = working.solve(theta)
        new = working.predict(solution)[0]
        if (change := working.distance(new - eta)) < 1e-6:
            return Fitted(theta, new, working, solution, True, None)
        eta = damped(eta, new if iteration < 20 else (eta + new) / 2)  # halving breaks a two-step cycle
    return Fitted(theta, eta, working, solution, False, None)


def starting_point(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """``theta``, and the linear predictor without the surface."""
    fixed, prior = problem.columns[:, problem.owner < 0], problem.precision[problem.owner < 0]
    plain = solve_glm(fixed, problem.y, problem.family, problem.weights, offset=problem.offset, precision=prior)
    return np.clip(np.log(0.5), *problem.bounds.T), problem.offset + np.clip(plain.eta - problem.offset, -25, 25)


def fit_pql(problem: Problem) -> Fitted:
    """The fixed point. The profile of τ can have several peaks, so it is scanned before and after."""
    theta, eta = starting_point(problem)
    if np.ptp(problem.bounds[TAU]) == 0:
        return _iterate(problem, theta, eta)
    points, values = Working(problem, eta).profile(theta, _PROFILE_POINTS // 3)
    for _ in range(3):
        fitted = _iterate(problem, points[values.argmin()], eta)
        eta, (points, values) = fitted.eta, fitted.working.profile(fitted.theta)
        if values.min() > fitted.solution.objective - 0.01:
            break
    return fitted._replace(profile=np.column_stack([points[:, TAU], 2 * (values - fitted.solution.objective)]))


def fit_laplace(problem: Problem) -> Fitted:
    """From the PQL fit, maximise the Laplace approximation, with β at the joint mode as in mgcv."""
    latest = start = fit_pql(problem)

    def objective(theta: np.ndarray) -> float:
        nonlocal latest
        eta = latest.eta
        for _ in range(_MAX_ITERATIONS):
            working = Working(problem, eta)
            solution = working.solve(theta)
            new, penalty = working.predict(solution)
            if converged := working.distance(new - eta) < 1e-9:
                break
            eta = damped(eta, new)
        latest = Fitted(theta, new, working, solution, converged, start.profile)
        return (solution.log_determinant + penalty) / 2 - problem.weights @ FAMILIES[problem.family].log_likelihood(
            problem.y, new
        )

    objective(minimise(objective, _revived(start.theta), problem.bounds, tolerance=1e-4)[0])
    return latest
