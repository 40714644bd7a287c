"""The four estimators of y = ρ Wy + Xβ + ε (equation 2), each for a stack of samples at once.

Least squares and the probit take the lag Wy for an ordinary regressor. But neighbours affect each other, so Wy
depends on ε, and that biases ρ. Two-stage least squares replaces Wy with its prediction from the neighbours'
covariates. Maximum likelihood allows for the feedback through the determinant of I − ρW.

The bootstrap fits thousands of samples, so every array starts with an axis of samples. ``y`` is sample × person, and
``x`` is sample × term × person, with the intercept as its first term and Wy as its last. The full data are a stack of
one. A sample that cannot be fitted gets NaN.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from prevatlas.methods.glm import mills_ratio
from prevatlas.methods.lag.weights import Weights

_RIDGE = 1e-15  # added to the diagonal, so that one singular matrix does not stop the whole stack
_SINGULAR = 1e11  # a matrix with a unit diagonal counts as singular if its inverse has a larger entry
_LOG_SQRT_TWO_PI = 0.9189385332046727


class Estimates(NamedTuple):
    """Coefficients, their classical covariance, and the parts of a cluster-robust one.

    A person's score is ``regressors * residuals``, and the sandwich's bread is ``covariance / dispersion``.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    regressors: np.ndarray
    residuals: np.ndarray
    dispersion: np.ndarray


def _inverse(gram: np.ndarray) -> np.ndarray:
    """Invert a stack of cross-product matrices. A singular one becomes NaN."""
    identity = np.eye(gram.shape[1])
    with np.errstate(all="ignore"):
        # With a unit diagonal, the terms' units do not affect what counts as singular.
        lengths = np.sqrt(np.linalg.diagonal(gram))
        scales = lengths[:, :, None] * lengths[:, None, :]
        unit = gram / scales
        broken = ~np.isfinite(unit).all(axis=(1, 2))
        unit[broken] = identity
        result = np.linalg.inv(unit + _RIDGE * identity)
        singular = np.abs(result).max(axis=(1, 2)) > _SINGULAR
        result[broken | singular] = np.nan
        return result / scales


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply each sample's matrix by its vector."""
    return (matrix @ vector[..., None])[..., 0]


def _with_term(x: np.ndarray, term: np.ndarray) -> np.ndarray:
    """Put another term in the place of Wy."""
    return np.concatenate([x[:, :-1], term[:, None]], axis=1)


def _least_squares(y: np.ndarray, x: np.ndarray, regressors: np.ndarray) -> Estimates:
    """Regress ``y`` on ``regressors``, and take the residuals from the observed terms ``x``."""
    bread = _inverse(regressors @ regressors.mT)
    beta = _times(bread, _times(regressors, y))
    residuals = y - _times(x.mT, beta)
    _, terms, people = x.shape
    variance = np.vecdot(residuals, residuals) / (people - terms)
    return Estimates(beta, bread * variance[:, None, None], regressors, residuals, variance)


def ols(y: np.ndarray, x: np.ndarray, weights: Weights) -> Estimates:
    """Fit by ordinary least squares, with Wy as a plain regressor, as in the paper."""
    return _least_squares(y, x, x)


def instruments(x: np.ndarray, weights: Weights) -> np.ndarray:
    """Give the terms that predict Wy: X, WX and W²X, without lags of the intercept."""
    lagged = weights.lag(x[:, 1:-1])
    return np.concatenate([x[:, :-1], lagged, weights.lag(lagged)], axis=1)


def two_stage(y: np.ndarray, x: np.ndarray, weights: Weights) -> Estimates:
    """Fit by two-stage least squares."""
    z = instruments(x, weights)
    z[:, 1:] -= z[:, 1:].mean(axis=2, keepdims=True)  # lags vary little, and would be near the intercept
    first_stage = _times(_inverse(z @ z.mT), _times(z, x[:, -1]))
    predicted_lag = _times(z.mT, first_stage)
    return _least_squares(y, x, _with_term(x, predicted_lag))


def _rough_mills_ratio(t: np.ndarray) -> np.ndarray:
    """Approximate φ(t) / Φ(t) to about six digits, five times faster than the exact ratio.

    It works in single precision, with formula 26.2.17 of Abramowitz and Stegun for the normal tail.
    """
    u = 1 / (1 + 0.2316419 * np.abs(t))
    tail_over_density = u * (0.31938153 + u * (-0.356563782 + u * (1.781477937 + u * (-1.821255978 + u * 1.330274429))))
    density = np.exp(-0.5 * np.minimum(t * t, 100) - _LOG_SQRT_TWO_PI)
    # Φ(t) is 1 less the tail where t is positive, and the tail itself elsewhere.
    positive = t > 0
    tail_sign = 1 - 2 * positive.astype(t.dtype)
    return density / (positive + density * tail_over_density * tail_sign)


def _probit_newton(
    signed: np.ndarray, start: np.ndarray, mills: Callable, tolerance: float, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run Newton's method for the probit, each step only on the samples that are still moving.

    Args:
        signed: the terms, with their sign turned for people whose outcome is 0.
        start: the first coefficients.
        mills: the function φ(t) / Φ(t).
        tolerance: a sample stops once no term moves its typical predictor by more than this.
        steps: the most steps to take.

    Returns:
        The coefficients, their covariance (NaN for a sample that did not stop), and each person's Mills ratio.
    """
    samples, terms, people = signed.shape
    beta = start.copy()
    covariance = np.full((samples, terms, terms), np.nan)
    ratios = np.zeros((samples, people), signed.dtype)
    typical_size = np.sqrt(np.vecdot(signed, signed) / people)
    active = np.arange(samples)
    for _ in range(steps):
        t = (beta[active, None].astype(signed.dtype) @ signed)[:, 0]
        ratio = mills(t)
        ratios[active] = ratio
        curvature = ratio * (ratio + t)
        information = (signed * curvature[:, None]) @ signed.mT
        covariance[active] = _inverse(information.astype(float))
        step = _times(covariance[active], _times(signed, ratio))
        beta[active] += step

        moving = (np.abs(step) * typical_size[active]).max(axis=1) > tolerance
        if not moving.all():
            active = active[moving]
            signed = signed[moving]
        if not len(active):
            break
    covariance[active] = np.nan
    return beta, covariance, ratios


def probit(y: np.ndarray, x: np.ndarray, weights: Weights) -> Estimates:
    """Fit a probit with Wy as a plain regressor, as in the paper. Separation gives NaN.

    The terms are centred while fitting. Cheap steps in single precision lead up to exact ones.
    """
    means = x.mean(axis=2)
    means[:, 0] = 0  # the intercept is not centred
    sign = 2 * y - 1
    signed = (x - means[..., None]) * sign[:, None]
    start = np.zeros_like(means)
    start[:, 0] = ndtri(np.clip(y.mean(axis=1), 1e-6, 1 - 1e-6))

    with np.errstate(all="ignore"):
        rough, _, _ = _probit_newton(signed.astype(np.float32), start, _rough_mills_ratio, tolerance=1e-3, steps=8)
        usable = np.isfinite(rough).all(axis=1)
        start[usable] = rough[usable]
        beta, covariance, ratios = _probit_newton(signed, start, mills_ratio, tolerance=1e-5, steps=25)
    beta[np.isnan(covariance[:, 0, 0])] = np.nan

    uncentre = np.tile(np.eye(x.shape[1]), (len(x), 1, 1))
    uncentre[:, 0] -= means
    return Estimates(_times(uncentre, beta), uncentre @ covariance @ uncentre.mT, x, ratios * sign, np.ones(len(x)))


def maximum_likelihood(y: np.ndarray, x: np.ndarray, weights: Weights) -> Estimates:
    """Maximise the Gaussian likelihood. The covariance is the inverse of the expected information.

    Given ρ, β is the regression of y on X less ρ times that of Wy on X. So the search is over ρ alone.
    """
    spectrum = weights.spectrum
    n = y.shape[1]
    covariates = x[:, :-1]
    y_and_lag = np.stack([y, x[:, -1]], axis=1)
    slopes = y_and_lag @ covariates.mT @ _inverse(covariates @ covariates.mT)
    unexplained = y_and_lag - slopes @ covariates

    with np.errstate(all="ignore"):
        rho = spectrum.best_rho(unexplained @ unexplained.mT, n)
        beta = slopes[:, 0] - rho[:, None] * slopes[:, 1]
        residuals = unexplained[:, 0] - rho[:, None] * unexplained[:, 1]
        variance = np.vecdot(residuals, residuals) / n

        # The information is that of a regression on X and the expected Wy, with more for ρ from the determinant.
        gains = spectrum.gains(rho)
        predictor_sums = weights.gather(_times(covariates.mT, beta))
        expected_lag = weights.spread(spectrum.multiply(gains, predictor_sums))
        regressors = _with_term(x, expected_lag)
        information = regressors @ regressors.mT / variance[:, None, None]
        traces = np.vecdot(gains, gains + gains @ spectrum.gram_of_squares)
        information[:, -1, -1] += traces - 2 * gains.sum(axis=1) ** 2 / n  # σ² is eliminated
    return Estimates(np.column_stack([beta, rho]), _inverse(information), regressors, residuals, variance)


ESTIMATORS = {"ols": ols, "probit": probit, "2sls": two_stage, "ml": maximum_likelihood}
