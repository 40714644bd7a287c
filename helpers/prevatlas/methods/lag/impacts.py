"""What a covariate does to the outcome once the feedback between neighbours is counted (LeSage and Pace)."""

import numpy as np
import pandas as pd

from prevatlas.methods.lag.weights import Weights
from prevatlas.methods.results import wald_table

_ANGLES = np.linspace(0, 2 * np.pi, 721)


def _factors(rho: np.ndarray, weights: Weights) -> dict[str, np.ndarray]:
    """The mean diagonal (direct) and the mean row sum (total) of (I − ρW)⁻¹, with their slopes: 2 × ρ."""
    spectrum, gains = weights.spectrum, weights.spectrum.gains(rho)
    eigenvalues = np.stack([rho[:, None] * gains, gains * (1 + rho[:, None] * gains)])  # less I, and the slope
    loadings = ((weights.sizes / spectrum.root) @ spectrum.vectors) * (spectrum.root @ spectrum.vectors)
    direct, total = (eigenvalues @ each / weights.n + [[1], [0]] for each in (np.ones(len(loadings)), loadings))
    return {"direct": direct, "indirect": total - direct, "total": total}


def impacts(
    beta: np.ndarray, covariance: np.ndarray, names: list[str], weights: Weights, df: int | None
) -> pd.DataFrame:
    """By effect and term. ``beta`` starts with the intercept and ends with ρ.

    Indirect and total impacts grow without limit as ρ nears its bound, so a standard error cannot describe them.
    Their limits are the extremes over the 95% ellipse of β and ρ, which for a total impact β / (1 − ρ) is Fieller's
    interval, and are infinite where ρ's interval reaches the bound.
    """
    k, errors = len(beta), np.sqrt(np.diag(covariance))
    reach = wald_table(np.zeros(1), np.ones(1), [0], df).upper[0]
    low, high = weights.spectrum.bounds
    rho = beta[-1] + reach * errors[-1] * np.cos(_ANGLES)
    correlation = (covariance[-1] / errors / errors[-1])[1:-1, None]
    around = correlation * np.cos(_ANGLES) + np.sqrt(np.maximum(1 - correlation**2, 0)) * np.sin(_ANGLES)
    slopes = beta[1:-1, None] + reach * errors[1:-1, None] * around
    on_ellipse, tables = _factors(np.clip(rho, low * (1 - 1e-6), high * (1 - 1e-6)), weights), {}
    for effect, values in _factors(beta[-1:], weights).items():
        factor, slope = values[:, 0]
        jacobian = factor * np.eye(k)[1:-1] + np.outer(slope * beta[1:-1], np.eye(k)[-1])
        table = wald_table(factor * beta[1:-1], np.sqrt(np.vecdot(jacobian @ covariance, jacobian)), names[1:-1], df)
        if effect != "direct":
            edge = slopes * np.where(rho >= high, np.inf, on_ellipse[effect][0])
            table = table.assign(lower=edge.min(axis=1), upper=edge.max(axis=1))
            # An impact is zero only if β is, or, for an indirect one, ρ.
            p_value = wald_table(beta, errors, names, df).p_value.to_numpy()
            table["p_value"] = np.maximum(p_value[1:-1], p_value[-1] if effect == "indirect" else 0)
        tables[effect] = table
    return pd.concat(tables, names=["effect", "term"])
