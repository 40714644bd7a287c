"""Variance under a stratified cluster design, with clusters taken as sampled with replacement."""

import numpy as np
import pandas as pd
from scipy import sparse


def group_matrix(groups: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix, group × row, that adds up each group's rows."""
    rows = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(rows)), (groups, rows)), shape=(size, len(rows)))


def group_sums(values: np.ndarray, groups: np.ndarray, size: int) -> np.ndarray:
    """The rows of ``values`` added up by group."""
    return group_matrix(groups, size) @ values


def distinct_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in sorted order, and each row's number among them. It is a faster ``np.unique(axis=0)``."""
    table = pd.DataFrame(matrix)
    kind = table.groupby(list(table)).ngroup().to_numpy()
    _, first = np.unique(kind, return_index=True)
    return matrix[first], kind


def kish_size(sum_of_weights: np.ndarray, sum_of_squares: np.ndarray) -> np.ndarray:
    """Kish's effective sample size, (Σ w)² / Σ w²: how many people of equal weight would be as informative."""
    return sum_of_weights**2 / sum_of_squares


def centred_totals(totals: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Cluster totals of an influence function, scaled so that ``z.T @ z`` is its covariance.

    That is Σ_h n_h / (n_h − 1) Σ_i (z_hi − z̄_h)². A stratum with one cluster is centred on zero, the
    overall mean, as in DHS's tables and R's ``survey.lonely.psu = "adjust"``.
    """
    sizes = np.bincount(strata)
    means = group_sums(totals, strata, len(sizes)) * np.where(sizes > 1, 1 / np.maximum(sizes, 1), 0)[:, None]
    return (totals - means[strata]) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[strata, None]


def design_covariance(influence: np.ndarray, clusters: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """The covariance of the column sums of ``influence``. ``strata`` has one entry per sampled cluster."""
    z = centred_totals(group_sums(influence, clusters, len(strata)), strata)
    return z.T @ z


def design_df(clusters: np.ndarray, strata: np.ndarray) -> int:
    """Clusters minus strata among these rows, and at least 1."""
    present = np.unique(clusters)
    return max(len(present) - len(np.unique(strata[present])), 1)


def bootstrap_factors(strata: np.ndarray, replicates: int, rng: np.random.Generator) -> np.ndarray:
    """Rao and Wu's rescaled bootstrap, as factors on the weights: replicate × cluster.

    Each stratum draws n − 1 of its n clusters. A lone cluster is doubled or dropped at even odds, which
    gives it the variance that centring does.
    """
    factors = np.empty((replicates, len(strata)))
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        n = len(members)
        if n > 1:
            factors[:, members] = rng.multinomial(n - 1, np.full(n, 1 / n), replicates) * n / (n - 1)
        else:
            factors[:, members] = 2 * rng.integers(0, 2, (replicates, 1))
    return factors
