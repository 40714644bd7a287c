"""The four estimators of y = ρ Wy + Xβ + ε (equation 2), each for a stack of samples at once.

``y`` is batch × person and ``x`` is batch × term × person, with Wy as its last term. The full data are a
batch of one. A sample that cannot be fitted gets NaN.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from prevatlas.methods.glm import mills_ratio
from prevatlas.methods.lag.weights import Spectrum, Weights

_MAX_NEWTON_STEPS = 25


class Estimates(NamedTuple):
    """Coefficients and their classical covariance. A person's score is ``regressors * residuals``, and the
    sandwich's bread is ``covariance / dispersion``."""

    coefficients: np.ndarray
    covariance: np.ndarray
    regressors: np.ndarray
    residuals: np.ndarray
    dispersion: np.ndarray


def inverse(gram: np.ndarray) -> np.ndarray:
    """The inverses of a stack of cross-product matrices; NaN for a singular one."""
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))
        scales = scale[:, :, None] * scale[:, None, :]
        unit = gram / scales
        broken = ~np.isfinite(unit).all(axis=(1, 2))
        unit[broken] = np.eye(gram.shape[1])
        result = np.linalg.inv(unit + 1e-15 * np.eye(gram.shape[1]))
        result[broken | (np.abs(result).max(axis=(1, 2)) > 1e11)] = np.nan
        return result / scales


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix @ vector[..., None])[..., 0]


def _least_squares(y: np.ndarray, x: np.ndarray, regressors: np.ndarray) -> Estimates:
    bread = inverse(regressors @ regressors.mT)
    beta = _times(bread, _times(regressors, y))
    residuals = y - _times(x.mT, beta)
    variance = np.vecdot(residuals, residuals) / (y.shape[1] - x.shape[1])
    return Estimates(beta, bread * variance[:, None, None], regressors, residuals, variance)


def ols(y: np.ndarray, x: np.ndarray, weights: Weights) -> Estimates:
    return _least_squares(y, x, x)


def instruments(x: np.ndarray, weights: Weights) -> np.ndarray:
    """X, WX and W²X, without lags of the intercept."""
    once = weights.lag(x[:, 1:-1])
    return np.concatenate([x[:, :-1], once, weights.lag(once)], axis=1)


def two_stage(y: np.ndarray, x: np.ndarray, weights: Weights) -> Estimates:
    z = instruments(x, weights)
    z[:, 1:] -= z[:, 1:].mean(axis=2, keepdims=True)  # lags vary little, and would be near the intercept
    first_stage = _times(z.mT, _times(inverse(z @ z.mT), _times(z, x[:, -1])))
    return _least_squares(y, x, np.concatenate([x[:, :-1], first_stage[:, None]], axis=1))


def _rough_mills(t: np.ndarray) -> np.ndarray:
    """φ(t) / Φ(t) to about six digits in single precision (Abramowitz and Stegun, 26.2.17): five times faster."""
    u = 1 / (1 + 0.2316419 * np.abs(t))
    tail = u * (0.31938153 + u * (-0.356563782 + u * (1.781477937 + u * (-1.821255978 + u * 1.330274429))))
    density = np.exp(-0.5 * np.minimum(t * t, 100) - 0.9189385332046727)
    positive = t > 0
    return density / (positive + density * tail * (1 - 2 * positive.astype(t.dtype)))


def _newton(
    signed: np.ndarray, beta: np.ndarray, mills: Callable, tolerance: float, steps: int
) -> tuple[np.ndarray, ...]:
    """Newton's method for the probit, on the samples that are still moving. ``signed`` is x times 2y − 1."""
    beta, covariance = beta.copy(), np.full((*beta.shape, beta.shape[1]), np.nan)
    ratios, active = np.zeros(signed[:, 0].shape, signed.dtype), np.arange(len(beta))
    size = np.sqrt(np.vecdot(signed, signed) / signed.shape[2])
    for _ in range(steps):
        t = (beta[active, None].astype(signed.dtype) @ signed)[:, 0]
        ratios[active] = ratio = mills(t)
        covariance[active] = inverse(((signed * (ratio * (ratio + t))[:, None]) @ signed.mT).astype(float))
        step = _times(covariance[active], _times(signed, ratio))
        beta[active] += step
        moving = (np.abs(step) * size[active]).max(axis=1) > tolerance
        if not moving.all():
            active, signed = active[moving], signed[moving]
        if not len(active):
            break
    covariance[active] = np.nan
    return beta, covariance, ratios


def probit(y: np.ndarray, x: np.ndarray, weights: Weights | None = None) -> Estimates:
    """Wy as a plain regressor, as in the paper. Cheap steps lead up to exact ones; separation gives NaN."""
    means = x.mean(axis=2)
    means[:, 0] = 0
    sign = 2 * y - 1
    signed = (x - means[..., None]) * sign[:, None]
    share = np.clip(y.mean(axis=1), 1e-6, 1 - 1e-6)
    start = np.zeros_like(means)
    start[:, 0] = ndtri(share)
    with np.errstate(all="ignore"):
        rough = _newton(signed.astype(np.float32), start, _rough_mills, 1e-3, 8)[0]
        beta, covariance, ratios = _newton(
            signed,
            np.where(np.isfinite(rough).all(axis=1, keepdims=True), rough, start),
            mills_ratio,
            1e-5,
            _MAX_NEWTON_STEPS,
        )
    uncentre = np.tile(np.eye(x.shape[1]), (len(x), 1, 1))
    uncentre[:, 0] -= means
    beta[np.isnan(covariance[:, 0, 0])] = np.nan
    return Estimates(_times(uncentre, beta), uncentre @ covariance @ uncentre.mT, x, ratios * sign, np.ones(len(x)))


def best_rho(scatter: np.ndarray, n: int, spectrum: Spectrum) -> np.ndarray:
    """Maximise Σ log(1 − ρλ) − (n/2) log |e_y − ρ e_Wy|²: on a grid, then by Newton's method in its cell."""
    a, b, c = scatter[:, 0, 0], scatter[:, 0, 1], scatter[:, 1, 1]
    grid, log_determinants = spectrum.grid
    profile = log_determinants - n / 2 * np.log(a[:, None] - 2 * b[:, None] * grid + c[:, None] * grid**2)
    best = np.clip(profile.argmax(axis=1), 1, len(grid) - 2)
    low, rho, high = grid[best - 1], grid[best], grid[best + 1]
    for _ in range(60):
        gains, squares = spectrum.gains(rho), a - 2 * b * rho + c * rho**2
        pull = (b - c * rho) / squares
        slope = n * pull - gains.sum(axis=1)
        curvature = n * (2 * pull**2 - c / squares) - np.vecdot(gains, gains)
        low, high = np.where(slope > 0, rho, low), np.where(slope > 0, high, rho)
        proposal = rho - slope / curvature
        proposal = np.where((proposal >= low) & (proposal <= high), proposal, (low + high) / 2)
        moved, rho = np.abs(proposal - rho).max(), proposal
        if moved < 1e-7 * spectrum.bounds[1]:
            break
    return rho


def maximum_likelihood(y: np.ndarray, x: np.ndarray, weights: Weights) -> Estimates:
    """Gaussian likelihood, concentrated on ρ; the covariance is the inverse of the expected information."""
    spectrum, exogenous, n = weights.spectrum, x[:, :-1], y.shape[1]
    both = np.stack([y, x[:, -1]], axis=1)
    gram = exogenous @ exogenous.mT
    slopes = both @ exogenous.mT @ inverse(gram)
    left = both - slopes @ exogenous
    with np.errstate(all="ignore"):
        rho = best_rho(left @ left.mT, n, spectrum)
        beta = slopes[:, 0] - rho[:, None] * slopes[:, 1]
        residuals = left[:, 0] - rho[:, None] * left[:, 1]
        variance = np.vecdot(residuals, residuals) / n
        gains = spectrum.gains(rho)
        expected_lag = weights.spread(spectrum.multiply(gains, weights.gather(_times(exogenous.mT, beta))))
        regressors = np.concatenate([exogenous, expected_lag[:, None]], axis=1)
        information = regressors @ regressors.mT / variance[:, None, None]
        traces = np.vecdot(gains, gains + gains @ spectrum.gram_of_squares)
        information[:, -1, -1] += traces - 2 * gains.sum(axis=1) ** 2 / n  # σ² is eliminated
    return Estimates(np.column_stack([beta, rho]), inverse(information), regressors, residuals, variance)


ESTIMATORS: dict[str, Callable[[np.ndarray, np.ndarray, Weights], Estimates]] = {
    "ols": ols,
    "probit": probit,
    "2sls": two_stage,
    "ml": maximum_likelihood,
}
