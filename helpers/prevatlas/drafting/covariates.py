"""Choosing the columns that may explain an outcome.

A column is passed over if it has another role, could give the outcome away, is often blank, or nearly repeats one that
is already chosen. The draft lists those, with the reason.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from prevatlas.drafting.headers import has_role, is_whole, numbers_in
from prevatlas.files.columns import as_categories
from prevatlas.methods.terms.formula import quoted

_MOST = 8
_MOST_LEVELS = 12
_MOST_CODES = 8
_MOST_BLANK = 0.05
_ALIKE = 0.7
"""A column adds too little if those before it explain this share of its variation."""
_GIVES_AWAY = 0.8
"""The correlation with the outcome above which a column is taken to be made from it."""
_BOOKKEEPING = (
    *("longitude", "latitude", "easting", "northing", "gps_reading", "area", "region", "country", "year", "date"),
    *("cluster", "site", "stratum", "weight", "identifier", "clusters"),
)
_RESULTS = ("tested", "positive", "negative", "outcome", "std_error", "estimate", "transformed")


def choose_covariates(
    table: pd.DataFrame, used: Collection[str], outcome: pd.Series
) -> tuple[list[str], dict[str, str]]:
    """Give the columns that are chosen, and why each other is not.

    Args:
        table: the rows.
        used: the columns that have a role already.
        outcome: each row's result or share of positives.
    """
    chosen: list[str] = []
    passed_over = {}
    for name in table.select_dtypes(exclude="geometry"):
        if name in used or name == "simulated":
            continue
        reason = _unfit(table, name, outcome) or _repeats(table, name, chosen)
        if not reason and len(chosen) == _MOST:
            reason = f"after the first {_MOST}"
        if reason:
            passed_over[name] = reason
        else:
            chosen.append(name)
    return chosen, passed_over


def as_term(table: pd.DataFrame, name: str) -> str:
    """Write a column as a model's term. A few whole numbers may be codes, whose order means nothing."""
    values = table[name]
    may_be_codes = pd.api.types.is_numeric_dtype(values) and is_whole(values) and 2 < values.nunique() <= _MOST_CODES
    return f"C({quoted(name)})" if may_be_codes else name


def _unfit(table: pd.DataFrame, name: str, outcome: pd.Series) -> str | None:
    """Say why a column cannot be a covariate, if there is a reason."""
    values = table[name]
    numbers = numbers_in(table, name)
    if has_role(name, *_BOOKKEEPING) or values.dtype.kind == "M" or _numbers_the_rows(numbers):
        return "an id, a place or a date"
    if has_role(name, *_RESULTS):
        return "perhaps a result"
    if values.nunique() < 2:
        return "the same in all rows"
    if values.isna().mean() > _MOST_BLANK:
        return "often blank"
    if not pd.api.types.is_numeric_dtype(values):
        return "too many levels" if values.nunique() > _MOST_LEVELS else None
    correlations = [values.astype(float).corr(outcome, method=method) for method in ("pearson", "spearman")]
    return "perhaps a result" if max(map(abs, correlations)) > _GIVES_AWAY else None


def _numbers_the_rows(numbers: pd.Series | None) -> bool:
    return numbers is not None and is_whole(numbers) and (numbers.diff() == 1).mean() > 0.9


def _repeats(table: pd.DataFrame, name: str, chosen: list[str]) -> str | None:
    """Name the chosen columns that this one nearly repeats, if any."""
    numeric = table[[name, *chosen]].select_dtypes(["number", "bool"]).astype(float).dropna()
    for other in chosen:
        are_numbers = name in numeric and other in numeric
        if not are_numbers and (_is_grouping(table[name], table[other]) or _is_grouping(table[other], table[name])):
            return f"much like {other}"
    if name not in numeric or numeric.shape[1] == 1:
        return None
    correlations = numeric.corr(method="spearman").fillna(0)
    with_others = correlations[name].drop(name)
    among_others = correlations.loc[with_others.index, with_others.index]
    explained = with_others @ np.linalg.pinv(among_others) @ with_others
    return f"much like {with_others.abs().idxmax()}" if explained > _ALIKE else None


def _is_grouping(coarse: pd.Series, fine: pd.Series) -> bool:
    """Say whether one column only groups the levels of another, as an age group does ages."""
    levels = as_categories(coarse).groupby(fine, observed=True).nunique()
    return len(levels) < len(fine) / 2 and bool((levels == 1).all())
