"""What a covariate does to the outcome, which in a lag model is not its coefficient.

A change in one person's covariate moves their outcome, which moves their neighbours', which comes back to them. All
rounds together multiply β by (I − ρW)⁻¹. Following LeSage and Pace, the mean of that matrix's diagonal gives the direct
impact, its mean row sum the total impact, and their difference the indirect impact.

The probit has marginal effects instead, which hold the neighbours fixed.
"""

import numpy as np
import pandas as pd

from prevatlas.methods.lag.weights import Weights
from prevatlas.methods.results import wald_table

_ANGLES = np.linspace(0, 2 * np.pi, 721)  # every half degree
_JUST_INSIDE = 1 - 1e-6


def impacts(
    beta: np.ndarray, covariance: np.ndarray, names: list[str], weights: Weights, df: int | None
) -> pd.DataFrame:
    """Tabulate the impacts, by effect and term. ``beta`` starts with the intercept and ends with ρ.

    Indirect and total impacts grow without limit as ρ nears its bound, so a standard error cannot describe them.
    Their limits are the extremes over the 95% ellipse of β and ρ, which for a total impact β / (1 − ρ) is Fieller's
    interval, and are infinite where ρ's interval reaches the bound.
    """
    errors = np.sqrt(np.diag(covariance))
    slopes = beta[1:-1]
    identity = np.eye(len(beta))
    p_values = wald_table(beta, errors, names, df).p_value.to_numpy()

    low, high = weights.spectrum.bounds
    edge_slopes, edge_rho = _ellipses(beta, covariance, errors, df)
    edge_factors = _factors(np.clip(edge_rho, low * _JUST_INSIDE, high * _JUST_INSIDE), weights)

    tables = {}
    for effect, at_estimate in _factors(beta[-1:], weights).items():
        factor, derivative = at_estimate[:, 0]
        jacobian = factor * identity[1:-1] + np.outer(derivative * slopes, identity[-1])
        table = _by_delta_method(factor * slopes, jacobian, covariance, names[1:-1], df)
        if effect != "direct":
            is_unbounded = (edge_rho >= high) & (edge_slopes != 0)  # a slope of zero has no impact at any ρ
            edge_impacts = edge_slopes * np.where(is_unbounded, np.inf, edge_factors[effect][0])
            table["lower"] = edge_impacts.min(axis=1)
            table["upper"] = edge_impacts.max(axis=1)
            # An impact is zero only if β is, or, for an indirect one, ρ.
            table["p_value"] = np.maximum(p_values[1:-1], p_values[-1] if effect == "indirect" else 0)
        tables[effect] = table
    return pd.concat(tables, names=["effect", "term"])


def _factors(rho: np.ndarray, weights: Weights) -> dict[str, np.ndarray]:
    """For each effect, give what multiplies β and its derivative by ρ: two rows, with a column for each ρ."""
    spectrum = weights.spectrum
    gains = spectrum.gains(rho)
    feedback = rho[:, None] * gains  # the eigenvalues of (I − ρW)⁻¹ less I
    eigenvalues = np.stack([feedback, gains * (1 + feedback)])
    own_part = [[1], [0]]  # I adds 1 to a factor, and nothing to its derivative

    # Each eigenvalue counts once towards the diagonal, and by its loading towards the row sums.
    loadings = ((weights.sizes / spectrum.root) @ spectrum.vectors) * (spectrum.root @ spectrum.vectors)
    direct = eigenvalues @ np.ones_like(loadings) / weights.n + own_part
    total = eigenvalues @ loadings / weights.n + own_part
    return {"direct": direct, "indirect": total - direct, "total": total}


def _ellipses(
    beta: np.ndarray, covariance: np.ndarray, errors: np.ndarray, df: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Go round the 95% ellipse of each slope and ρ. Give the slopes (term × angle), and ρ at each angle."""
    quantile = wald_table(np.zeros(1), np.ones(1), [0], df).upper[0]
    reach = quantile * errors
    correlation = (covariance[-1] / errors / errors[-1])[1:-1, None]
    uncorrelated = np.sqrt(np.maximum(1 - correlation**2, 0))
    around = correlation * np.cos(_ANGLES) + uncorrelated * np.sin(_ANGLES)
    return beta[1:-1, None] + reach[1:-1, None] * around, beta[-1] + reach[-1] * np.cos(_ANGLES)


def marginal_effects(
    x: np.ndarray, beta: np.ndarray, covariance: np.ndarray, names: list[str], df: int | None
) -> pd.DataFrame:
    """Tabulate the probit's average derivative by each term. ``x`` is term × person."""
    predictor = beta @ x
    density = np.exp(-(predictor**2) / 2) / np.sqrt(2 * np.pi)
    density_decline = x @ (density * predictor) / len(predictor)  # minus the mean density's derivatives by β
    jacobian = density.mean() * np.eye(len(beta)) - np.outer(beta, density_decline)
    return _by_delta_method(density.mean() * beta, jacobian, covariance, names, df)


def _by_delta_method(
    values: np.ndarray, jacobian: np.ndarray, covariance: np.ndarray, names: list[str], df: int | None
) -> pd.DataFrame:
    """Tabulate functions of the coefficients, given their derivatives."""
    return wald_table(values, np.sqrt(np.vecdot(jacobian @ covariance, jacobian)), names, df)
