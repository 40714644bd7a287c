"""Which areas have changed between two surveys, and what their direct estimates say."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from prevatlas.data.rates import Z95
from prevatlas.methods.disclosure import withheld_rates

_CONFLICT_CHANCE = 0.05
"""The chance of a false conflict anywhere on the map. It is divided among the areas (Bonferroni's rule)."""


def beside_direct(change: pd.DataFrame, first: pd.DataFrame, last: pd.DataFrame) -> pd.DataFrame:
    """Put the change in the direct estimates beside the model's change.

    The direct interval is Agresti and Caffo's (2000), which adds one case and one non-case to each survey. A conflict
    is a direct change too far from the model's for chance to explain in a map of this size.

    Args:
        change: by area, from the model.
        first: the earlier survey's direct estimates, by area.
        last: the later survey's.

    Returns:
        ``change`` with ``direct_estimate``, ``direct_std_error``, ``direct_lower``, ``direct_upper``,
        ``direct_withheld`` and ``conflict``.
    """
    before, before_variance = _padded(first)
    after, after_variance = _padded(last)
    centre = after - before
    error = np.sqrt(before_variance + after_variance)
    errors_allowed = ndtri(1 - _CONFLICT_CHANCE / 2 / max(centre.count(), 1))
    return change.assign(
        direct_estimate=last.estimate - first.estimate,
        direct_std_error=error,
        direct_lower=(centre - Z95 * error).clip(lower=-1),
        direct_upper=(centre + Z95 * error).clip(upper=1),
        direct_withheld=withheld_rates(first) | withheld_rates(last),
        conflict=(centre - change.estimate).abs() > errors_allowed * error,
    )


def _padded(rates: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Each area's share and its variance, after adding one case and one non-case."""
    size = rates.effective_n + 2
    share = (rates.estimate * rates.effective_n + 1) / size
    return share, share * (1 - share) / size


def is_clear(changes: pd.DataFrame) -> pd.Series:
    """Whether each area has clearly changed: it was sampled both times, and its 95% interval leaves out zero."""
    return ((changes.lower > 0) | (changes.upper < 0)) & ~changes.unsampled.astype(bool)


def clear_changes(changes: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    """The areas that clearly fell, and those that clearly rose; in each, the largest change first."""
    clear = changes.estimate[is_clear(changes)].sort_values(key=abs, ascending=False)
    return clear.index[clear < 0], clear.index[clear > 0]
