"""What reports may claim of areas: highest, above a threshold, and too uncertain. ``change.py`` has rises and falls.

Each claim is one function of a table of ``AreaEstimates``. A report calls it on the table that it shows, and the brief
on the same table as the run saved it, so the two cannot disagree. A claim rests on intervals and probabilities, which
already allow for an area's error. No flag takes an area out of one.
"""

from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.rates import is_too_uncertain

LIKELY = 0.9
"""The probability from which a claim is "very likely"."""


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


def highest(table: pd.DataFrame) -> pd.DataFrame:
    """The area with the highest estimate, then all that could be as high, in order."""
    ranked = from_highest(table)
    if ranked.empty:
        return ranked
    return ranked[~is_clearly_above(ranked.iloc[0], ranked)]


def above_threshold(table: pd.DataFrame) -> pd.DataFrame:
    """The areas that are very likely above the threshold of the table's ``exceedance``, highest first."""
    return from_highest(table[table.exceedance >= LIKELY])


def below_threshold(table: pd.DataFrame) -> pd.DataFrame:
    """The areas that are very likely below that threshold, highest first."""
    return from_highest(table[1 - table.exceedance >= LIKELY])


def first_to_look_at(table: pd.DataFrame) -> pd.DataFrame:
    """All areas with an estimate: those very likely above any threshold, then the others, each from the highest."""
    ranked = from_highest(table)
    if "exceedance" not in table:
        return ranked
    first = above_threshold(table)
    return pd.concat([first, ranked.drop(first.index)])


def too_uncertain(table: pd.DataFrame, is_rate: bool = False, thin: pd.Series | None = None) -> pd.Series:
    """Whether each estimate is too uncertain to use alone.

    It is if the area is unsampled, if its error is large, or if it is ``thin``: short of data by its method's own test.
    """
    doubtful = table.unsampled | is_too_uncertain(table.estimate, table.std_error, is_rate)
    return doubtful if thin is None else doubtful | thin
