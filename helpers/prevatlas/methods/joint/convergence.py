"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), from arviz-stats."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

MAX_R_HAT = 1.01
MIN_ESS = 400


def convergence_table(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """``r_hat``, ``ess_bulk`` and ``ess_tail`` of each chain × draw array."""
    stacked = np.stack(list(draws.values()))
    columns = {
        "r_hat": array_stats.rhat(stacked),
        "ess_bulk": array_stats.ess(stacked, method="bulk"),
        "ess_tail": array_stats.ess(stacked, method="tail", prob=(0.05, 0.95)),
    }
    return pd.DataFrame(columns, index=list(draws))
