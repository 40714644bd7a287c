"""Generalised linear models by Newton's method, for the many refits that selection and bootstraps need.

Each step moves the coefficients to the top of the parabola that has the log-likelihood's present slope and curvature.
A step that would lower the likelihood is shortened. Throughout, ``eta`` (η) is each row's linear predictor, and
``beta`` (β) holds the coefficients.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, log_ndtr, ndtr, xlogy

from prevatlas.errors import InputError, some

_MAX_STEPS = 40
_STEP_SIZES = 0.25 ** np.arange(20)
"""The fractions of a step that are tried in turn, until one does not lower the likelihood."""
_REFIT_TOLERANCE = 1e-3
_DRIFT = 0.01
"""A coefficient is still moving if its last step changed a linear predictor by more than this."""
_LOG_ROOT_TWO_PI = 0.9189385332046727


class Family(NamedTuple):
    """Functions of the outcome and the linear predictor, per unit of weight."""

    mean: Callable[[np.ndarray], np.ndarray]
    log_likelihood: Callable[[np.ndarray, np.ndarray], np.ndarray]
    derivatives: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    """The slope of the log-likelihood in η, and minus its curvature."""


def _logit_derivatives(y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    p = expit(eta)
    return y - p, np.maximum(p * (1 - p), 1e-14)


def _probit_derivatives(y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sign = 2 * y - 1
    t = sign * eta
    ratio = mills_ratio(t)
    return sign * ratio, ratio * (ratio + t)


def mills_ratio(t: np.ndarray) -> np.ndarray:
    """The normal density over the normal distribution function, φ(t) / Φ(t)."""
    t = np.maximum(t, -37)  # further out, both are too small to compute
    return np.exp(-0.5 * t * t - _LOG_ROOT_TWO_PI) / ndtr(t)


def _rate(eta: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(eta, -32, 40))


def _poisson_derivatives(y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rate = _rate(eta)
    return y - rate, rate


FAMILIES = {
    "binomial": Family(expit, lambda y, eta: y * eta - np.logaddexp(0, eta), _logit_derivatives),
    "probit": Family(ndtr, lambda y, eta: log_ndtr((2 * y - 1) * eta), _probit_derivatives),
    "poisson": Family(_rate, lambda y, eta: y * eta - _rate(eta), _poisson_derivatives),
}


def deviance(family: str, y: np.ndarray, eta: np.ndarray, weights: np.ndarray) -> float:
    """Twice the log-likelihood by which the model falls short of one that fits every row exactly."""
    best = xlogy(y, y) - y if family == "poisson" else xlogy(y, y) + xlogy(1 - y, 1 - y)
    return float(2 * weights @ (best - FAMILIES[family].log_likelihood(y, eta)))


class GlmFit(NamedTuple):
    """A fitted model. ``drifting`` marks coefficients that were still moving at the end: they have no finite value."""

    coefficients: np.ndarray
    covariance: np.ndarray
    eta: np.ndarray
    drifting: np.ndarray


def _cholesky(information: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, bool]:
    """Cholesky's factor, with the least damping that gets past empty or collinear columns."""
    for damping in (1e-13, 1e-10, 1e-7, 1e-4, 1.0):
        ridge = np.diag(damping * (np.diag(information) + scale**2))
        with suppress(np.linalg.LinAlgError):
            return cho_factor(information + ridge, check_finite=False)
    raise InputError("The model cannot be fitted: a term's values are too large to compute with. Rescale it.")


def solve_glm(
    x: np.ndarray,
    y: np.ndarray,
    family: str,
    weights: np.ndarray,
    start: np.ndarray | None = None,
    *,
    offset: np.ndarray | float = 0.0,
    tolerance: float = 1e-11,
    precision: np.ndarray | float = 0.0,
) -> GlmFit:
    """Maximise the weighted log-likelihood, less ½ Σ precision β².

    Under separation the fitted values converge, and are usable. A coefficient that no row bears on stays where it
    started.
    """
    functions = FAMILIES[family]
    prior = np.broadcast_to(precision, x.shape[1])
    beta = np.zeros(x.shape[1]) if start is None else start
    if start is None and family == "poisson":  # the first column is the intercept
        beta[0] = np.log(max(weights @ y, 1e-9) / np.sum(weights * np.exp(offset)))
    eta = offset + x @ beta
    scale = np.abs(x).max(axis=0)
    scale[scale == 0] = 1

    def objective(beta: np.ndarray, eta: np.ndarray) -> float:
        return weights @ functions.log_likelihood(y, eta) - prior @ beta**2 / 2

    value = objective(beta, eta)
    for _ in range(_MAX_STEPS):
        slope, curvature = functions.derivatives(y, eta)
        rooted = x * np.sqrt(weights * curvature)[:, None]
        factor = _cholesky(rooted.T @ rooted + np.diag(prior), scale)
        score = (weights * slope) @ x - prior * beta
        step = cho_solve(factor, score, check_finite=False)
        change = x @ step
        good_enough = value - 1e-9 * abs(value)
        for size in _STEP_SIZES:
            value = objective(beta + size * step, eta + size * change)
            if value >= good_enough:
                break
        beta = beta + size * step
        eta = eta + size * change
        if step @ score < tolerance * weights.mean():
            break
    drifting = (np.abs(step) * scale > _DRIFT) & (np.abs(change).max() > _DRIFT)
    covariance = cho_solve(factor, np.eye(len(beta)), check_finite=False)
    return GlmFit(beta, covariance, eta, drifting)


class Refitter:
    """A fitted model's coefficients under other weights, as for a bootstrap replicate.

    They lie close by, so the curvature is found once and in single precision: it sets the steps, not where they end.
    If the steps do not shrink fast, ``solve_glm`` takes over.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, family: str, beta: np.ndarray, precision: np.ndarray) -> None:
        """Start from the fitted coefficients ``beta``, whose priors have this ``precision``."""
        self.x = x
        self.y = y
        self.family = family
        self.beta = beta
        self.precision = precision
        self._slope, curvature = FAMILIES[family].derivatives(y, x @ beta)
        self._rooted = (x * np.sqrt(curvature)[:, None]).astype(np.float32)
        self._scale = np.abs(x).max(axis=0)

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        """The coefficients under these weights."""
        drawn = np.flatnonzero(weights > 0)
        x = self.x.take(drawn, 0)
        y = self.y[drawn]
        weights = weights[drawn]
        slope = self._slope[drawn]
        rooted = self._rooted.take(drawn, 0) * np.sqrt(weights, dtype=np.float32)[:, None]
        factor = _cholesky(rooted.T @ rooted + np.diag(self.precision), self._scale)
        beta = self.beta
        last_gain = np.inf
        for _ in range(_MAX_STEPS):
            score = (weights * slope) @ x - self.precision * beta
            step = cho_solve(factor, score, check_finite=False)
            gain = step @ score
            if not gain < last_gain / 3:  # too slow, or not a number
                break
            beta = beta + step
            last_gain = gain
            if gain < _REFIT_TOLERANCE * weights.mean():
                return beta
            slope, _ = FAMILIES[self.family].derivatives(y, x @ beta)
        fit = solve_glm(x, y, self.family, weights, self.beta, tolerance=_REFIT_TOLERANCE, precision=self.precision)
        return fit.coefficients


def fit_glm(x: np.ndarray, y: np.ndarray, names: Sequence[str], family: str = "binomial") -> GlmFit:
    """Fit an unweighted model. Separation is an error that names the terms."""
    fit = solve_glm(x, y, family, np.ones(len(y)))
    if fit.drifting.any():
        terms = [name for name, drifts in zip(names, fit.drifting, strict=True) if drifts and name != "Intercept"]
        raise InputError(
            f"Separation: {some(terms or ['Intercept'])} predicts the outcome perfectly for some rows, so the effect"
            " has no finite estimate. Remove the term, or merge its rare levels."
        )
    return fit
