"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), from arviz-stats."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

MAX_R_HAT = 1.01
MIN_ESS = 400


def convergence_table(draws: Mapping[str, np.ndarray], chains: int | None = None) -> pd.DataFrame:
    """``r_hat``, ``ess_bulk`` and ``ess_tail`` of each chain × draw array, or of flat ones of so many chains."""
    stacked = np.stack([values.reshape(chains or len(values), -1) for values in draws.values()])
    columns = {
        "r_hat": array_stats.rhat(stacked),
        "ess_bulk": array_stats.ess(stacked, method="bulk"),
        "ess_tail": array_stats.ess(stacked, method="tail", prob=(0.05, 0.95)),
    }
    return pd.DataFrame(columns, index=list(draws))


def _worst(table: pd.DataFrame) -> tuple[float, float]:
    return table.r_hat.max(skipna=False), table[["ess_bulk", "ess_tail"]].min(axis=None)


def is_long_enough(table: pd.DataFrame, draws: int) -> bool:
    """Whether longer, thinned chains would add little. With few draws R-hat is noisy, whatever the thinning."""
    return _worst(table)[1] > 0.175 * draws and (draws < 1000 or not not_converged(table))


def not_converged(table: pd.DataFrame) -> list[str]:
    """A warning, if one is due."""
    r_hat, ess = _worst(table)
    if r_hat < MAX_R_HAT and ess >= MIN_ESS:
        return []
    return [
        f"The model did not converge: R-hat reaches {r_hat:.3f} and the smallest effective sample is {ess:,.0f}. Raise"
        " 'draws'."
    ]
