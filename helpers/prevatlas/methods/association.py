"""Tests of whether an outcome is independent of a variable, in a cluster sample.

Pearson's chi-squared test takes people as independent, and so rejects too often in a cluster sample. Rao and Scott
measure how much the design inflates the variance of each contrast in the table. They divide Pearson's statistic by the
sum of these design effects, and compare it with an F distribution whose degrees of freedom allow for their spread.
"""

import numpy as np
from scipy.special import chdtrc, fdtrc

from prevatlas.methods.design import design_covariance, design_df


def independence_tests(
    y: np.ndarray, level: np.ndarray, weights: np.ndarray, clusters: np.ndarray, strata: np.ndarray
) -> dict[str, float]:
    """Rao and Scott's second-order F test as ``p_value``, and the unweighted test as ``pearson_p_value``.

    Args:
        y: each person's outcome, 0 or 1.
        level: each person's level of the variable, numbered from 0.
        weights: each person's weight.
        clusters: each person's cluster.
        strata: each sampled cluster's stratum.
    """
    levels = level.max(initial=0) + 1
    if levels < 2 or np.ptp(y) == 0:
        return {"p_value": np.nan, "pearson_p_value": np.nan}
    # Person × cell. Each level has two cells: its negatives, and then its positives.
    in_cell = np.eye(2 * levels)[2 * level + y.astype(int)]
    shares = weights @ in_cell / weights.sum()
    influence = (in_cell - shares) * (weights / weights.sum())[:, None]
    effects = _design_effects(shares, design_covariance(influence, clusters, strata), len(y))
    df = effects.trace() ** 2 / (effects @ effects).trace()
    rao_scott = fdtrc(df, df * design_df(clusters, strata), _chi_squared(shares, len(y)) / effects.trace())
    pearson = chdtrc(levels - 1, _chi_squared(in_cell.mean(axis=0), len(y)))
    return {"p_value": float(rao_scott), "pearson_p_value": float(pearson)}


def _chi_squared(shares: np.ndarray, people: int) -> float:
    """Pearson's statistic, from the share of the people in each cell."""
    observed = shares.reshape(-1, 2)
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0))
    return people * ((observed - expected) ** 2 / expected).sum()


def _design_effects(shares: np.ndarray, covariance: np.ndarray, people: int) -> np.ndarray:
    """The covariance of the log odds ratios under the design, divided by that under simple random sampling."""
    others = len(shares) // 2 - 1
    against_first_level = np.vstack([-np.ones(others), np.eye(others)])
    contrasts = np.kron(against_first_level, [[-1], [1]])
    scaled = contrasts * np.divide(1, shares, out=np.zeros_like(shares), where=shares > 0)[:, None]
    return np.linalg.pinv(contrasts.T @ scaled / people) @ scaled.T @ covariance @ scaled
