"""Whether Markov chains have run for long enough.

R-hat compares the chains with each other, and is close to 1 when they agree. The effective sample size (ESS) is the
number of independent draws that they are worth. Both are rank-normalised (Vehtari et al. 2021).
Ranking is most of the work, so it is done once here for both, and arviz-stats does the rest.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import ndtri

from prevatlas.methods.results import summarise_draws

MAX_R_HAT = 1.01
MIN_ESS = 400
_MIN_ESS_PER_DRAW = 0.175
_R_HAT_IS_NOISY_BELOW = 1000  # draws, however much they are thinned


def convergence_table(draws: Mapping[str, np.ndarray], chains: int | None = None) -> pd.DataFrame:
    """Tabulate ``r_hat``, ``ess_bulk`` and ``ess_tail`` for each named quantity.

    Its draws are chain × draw. If the number of ``chains`` is given, they may be flat, one chain after another.
    """
    stacked = np.stack([values.reshape(chains or len(values), -1) for values in draws.values()])
    half = stacked.shape[2] // 2
    halves = np.concatenate([stacked[..., :half], stacked[..., -half:]], axis=1)  # each counts as a chain
    from_median = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    scores = np.stack([_normal_scores(values) for values in halves])
    tail_scores = np.stack([_normal_scores(values) for values in from_median])
    r_hat = array_stats.rhat(scores, method="identity")
    tail_r_hat = array_stats.rhat(tail_scores, method="identity")
    columns = {
        "r_hat": np.where(tail_r_hat > r_hat, tail_r_hat, r_hat),
        "ess_bulk": array_stats.ess(scores, method="identity"),
        "ess_tail": array_stats.ess(stacked, method="tail", prob=(0.05, 0.95)),
    }
    return pd.DataFrame(columns, index=list(draws))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Replace each value by the normal quantile of its rank, with Blom's offset. Ties share their mean rank."""
    distinct, position, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    scores = ndtri((ranks - 3 / 8) / (values.size + 1 / 4))
    scores[np.isnan(distinct)] = np.nan
    return scores[position].reshape(values.shape)


def hyperparameter_table(draws: Mapping[str, np.ndarray], diagnostics: pd.DataFrame) -> pd.DataFrame:
    """Summarise each hyperparameter's flat draws, beside its row of the convergence table."""
    return summarise_draws(np.column_stack(list(draws.values())), list(draws)).join(diagnostics)


def _largest_r_hat(table: pd.DataFrame) -> float:
    return table.r_hat.max(skipna=False)


def _smallest_ess(table: pd.DataFrame) -> float:
    return table[["ess_bulk", "ess_tail"]].min(axis=None)


def has_converged(table: pd.DataFrame) -> bool:
    """Say whether every quantity in a convergence table passes both limits."""
    return bool(_largest_r_hat(table) < MAX_R_HAT and _smallest_ess(table) >= MIN_ESS)


def is_long_enough(table: pd.DataFrame, draws: int) -> bool:
    """Say whether longer chains, thinned to the same number of draws, would add little."""
    has_mixed = _smallest_ess(table) > _MIN_ESS_PER_DRAW * draws
    return has_mixed and (draws < _R_HAT_IS_NOISY_BELOW or has_converged(table))


def convergence_warnings(table: pd.DataFrame) -> list[str]:
    """Give a warning if the chains have not converged."""
    if has_converged(table):
        return []
    return [
        f"The model did not converge: R-hat reaches {_largest_r_hat(table):.3f} and the smallest effective sample is"
        f" {_smallest_ess(table):,.0f}. Raise 'draws'."
    ]
