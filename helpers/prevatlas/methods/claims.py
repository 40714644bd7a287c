"""What reports may claim of areas: highest, above a threshold, and too uncertain. ``change.py`` has rises and falls.

Each claim is one function of a table of ``AreaEstimates``. A report calls it on the table that it shows, and the brief
on the same table as the run saved it, so the two cannot disagree. A claim rests on intervals and probabilities, which
already allow for an area's error. No flag takes an area out of one.

Usually the highest areas are the worst off. A table with the column ``high_is_good`` is one of coverage, and there the
lowest are. An area *lags* if it is on the wrong side of the threshold.
"""

from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.rates import is_too_uncertain
from prevatlas.data.subject import HIGH_IS_GOOD

LIKELY = 0.9
"""The probability from which a claim is "very likely"."""


def high_is_good(table: pd.DataFrame) -> bool:
    """Whether the table is marked as one in which higher is better."""
    return HIGH_IS_GOOD in table and bool(table[HIGH_IS_GOOD].eq(True).any())


def marked(table: pd.DataFrame, is_good: bool) -> pd.DataFrame:
    """The table with that mark, or without it."""
    return table.assign(**{HIGH_IS_GOOD: True}) if is_good else table.drop(columns=HIGH_IS_GOOD, errors="ignore")


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """The areas that have an estimate: from the highest, or from the lowest if higher is better."""
    return table.dropna(subset="estimate").sort_values("estimate", ascending=high_is_good(table), kind="stable")


def from_highest(table: pd.DataFrame) -> pd.DataFrame:
    """The areas that have an estimate, highest first."""
    return table.dropna(subset="estimate").sort_values("estimate", ascending=False, kind="stable")


def is_clearly_above(higher: Any, lower: Any) -> Any:
    """Whether the 95% interval of the difference between two estimates lies above zero.

    The interval is built from the two estimates' own limits (Newcombe's square-and-add), so it is wide if either is.
    It takes them as independent, which is cautious for neighbours in a smoothed map. Either argument may be a table.
    """
    margin = np.hypot(higher.estimate - higher.lower, lower.upper - lower.estimate)
    return higher.estimate - lower.estimate > margin


def worst(table: pd.DataFrame) -> pd.DataFrame:
    """The area with the worst estimate, then all that could be as bad, in order."""
    ranked = worst_first(table)
    if ranked.empty:
        return ranked
    first = ranked.iloc[0]
    is_apart = is_clearly_above(ranked, first) if high_is_good(table) else is_clearly_above(first, ranked)
    return ranked[~is_apart]


def chance_of_lagging(table: pd.DataFrame) -> pd.Series:
    """Each area's probability of being on the wrong side of the threshold of the table's ``exceedance``."""
    return 1 - table.exceedance if high_is_good(table) else table.exceedance


def lagging(table: pd.DataFrame) -> pd.DataFrame:
    """The areas that are very likely on the wrong side of that threshold, the worst first."""
    return worst_first(table[chance_of_lagging(table) >= LIKELY])


def not_lagging(table: pd.DataFrame) -> pd.DataFrame:
    """The areas that are very likely on its right side, the worst first."""
    chance = table.exceedance if high_is_good(table) else 1 - table.exceedance
    return worst_first(table[chance >= LIKELY])


def first_to_look_at(table: pd.DataFrame) -> pd.DataFrame:
    """All areas with an estimate: those that very likely lag, then the others, each from the worst."""
    ranked = worst_first(table)
    if "exceedance" not in table:
        return ranked
    first = lagging(table)
    return pd.concat([first, ranked.drop(first.index)])


def too_uncertain(table: pd.DataFrame, is_rate: bool = False, thin: pd.Series | None = None) -> pd.Series:
    """Whether each estimate is too uncertain to use alone.

    It is if the area is unsampled, if its error is large, or if it is ``thin``: short of data by its method's own test.
    """
    doubtful = table.unsampled | is_too_uncertain(table.estimate, table.std_error, is_rate)
    return doubtful if thin is None else doubtful | thin
