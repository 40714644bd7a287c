"""One source's prevalence by area, from estimates with errors or intervals, or from counts.

Tables state precision in different ways, so each is turned into one measure: the effective sample size, which is the
size of a simple random sample with the same precision. It comes from the standard error, else from the interval, else
from the number tested. Every standard error, and any interval that the table lacks, is then worked out from it.
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import betaincinv, expit, logit

from prevatlas.data.scales import LOPSIDED, UNITS, Evidence, decide_scale
from prevatlas.errors import InputError, require_choice, some
from prevatlas.files.columns import (
    as_count,
    as_number,
    find_column,
    match_column,
    refuse_shared,
    require_meaning_of_blanks,
    source_of,
)
from prevatlas.notes import NoteKind, caution

Z95 = 1.959963984540054
POOR_CV = 0.3
"""The ``relative_error`` above which an area's estimate is too uncertain to use alone."""
_FEW_CLUSTERS = 5
_LARGEST_LIKELY_SAMPLE = 300_000
_TOO_EXACT = 100
"""Standard errors that imply this many times the people that the rest of the table does are in another unit."""
_FAR_BELOW = 30
"""An estimate that is this many times below the median may be in another unit."""
Columns = str | Mapping[str, str]
"""A source's columns: the name that they all start with, or the column for each role."""
Values = TypeVar("Values", np.ndarray, pd.Series)

_ROLES = {
    "estimate": [""],
    "std_error": ["_se", "_std_error"],
    "lower": ["_lower"],
    "upper": ["_upper"],
    "tested": ["_tested", "_n"],
    "positive": ["_positive"],
    "clusters": ["_clusters"],
}
"""What a column can hold, and how its name may end. If a table has both endings, the last is taken."""


def rate_columns(table: pd.DataFrame, columns: Columns) -> dict[str, str]:
    """Give the column for each role. The name ``anc`` also finds ``anc_se``, ``anc_tested`` and so on."""
    if isinstance(columns, str):
        roles = _columns_named_after(table, columns)
    else:
        for role in columns:
            require_choice("column role", role, _ROLES)
        roles = {role: find_column(table, name) for role, name in columns.items()}
    refuse_shared(roles, source_of(table))
    has_counts = "tested" in roles and "positive" in roles
    if "estimate" not in roles and not has_counts:
        if isinstance(columns, str):
            find_column(table, columns)  # its error suggests other names
        raise InputError(f"{source_of(table)}: name an 'estimate' column, or both 'tested' and 'positive'.")
    return roles


def _columns_named_after(table: pd.DataFrame, stem: str) -> dict[str, str]:
    roles = {}
    for role, suffixes in _ROLES.items():
        for suffix in suffixes:
            column = match_column(table, stem + suffix)
            if column:
                roles[role] = column
    return roles


def _rival_columns(table: pd.DataFrame, columns: Columns) -> list[str]:
    """Give a caution for each role that two columns could have by their names, if they hold different values."""
    if not isinstance(columns, str):
        return []
    notes: list[str] = []
    for role, taken in _columns_named_after(table, columns).items():
        rival = match_column(table, columns + _ROLES[role][0])
        if rival and rival != taken and not _hold_the_same(table, rival, taken):
            text = (
                f"{source_of(table)}: '{taken}' was read as '{role}', and '{rival}', which differs, was not used."
                f" To choose, name the column of each role, as in {{{role}: {rival}, ...}}."
            )
            notes.append(caution(text, NoteKind.UNIT))
    return notes


def _hold_the_same(table: pd.DataFrame, first: str, second: str) -> bool:
    """Say whether two columns hold the same numbers, however each writes them."""
    try:
        return as_number(table, first, unit="%").equals(as_number(table, second, unit="%"))
    except InputError:  # the column that is not used may hold words
        return False


def result_column(roles: Mapping[str, str]) -> str:
    """Give a source's column of estimates, or else of numbers positive."""
    return roles.get("estimate") or roles["positive"]


def read_rates(
    table: pd.DataFrame, columns: Columns, scale: str = "auto", years: np.ndarray | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Read one source's prevalence.

    Args:
        table: the rows, indexed by the names that messages should give them.
        columns: where the table has the source.
        scale: the unit of the estimates, or ``auto``.
        years: each row's survey, if there are several.

    Returns:
        A table, and notes. It has ``estimate``, ``std_error``, ``lower`` and ``upper`` as proportions, the number
        ``tested``, and ``effective_n``, which is NaN where no precision is given.
    """
    require_choice("scale", scale, ["auto", *UNITS])
    roles = rate_columns(table, columns)
    where = f"{source_of(table)}, column '{result_column(roles)}'"
    given = _given_values(table, roles, where)
    notes = _rival_columns(table, columns)
    if "estimate" in roles:
        header = roles["estimate"]
        has_percent_signs = table[header].astype(str).str.contains("%").any()
        scale, unit_notes = decide_scale(Evidence(given, header, has_percent_signs, where), scale, years)
        notes += unit_notes
    unit = UNITS.get(scale, 1)
    too_large = given.estimate[given.estimate > unit]
    if len(too_large):
        raise InputError(f"{where}: {_listed(too_large)} is too large for a {scale}. Correct it, or set 'scale'.")

    rates = given[["estimate", "std_error", "lower", "upper"]] / unit
    tested = given.tested.where(given.tested > 0)
    p = rates.estimate.fillna(given.positive / tested)
    spread = p * (1 - p)
    size = _effective_size(p, rates, given.std_error, tested, where)

    has_few_clusters = given.clusters < _FEW_CLUSTERS
    design_effect = (given.tested / size)[~has_few_clusters & (spread > 0)].mean()
    if has_few_clusters.any() and np.isfinite(design_effect):
        size = size.mask(has_few_clusters, tested / design_effect)
        rates.loc[has_few_clusters, ["lower", "upper"]] = np.nan
        notes.append(
            f"Under {_FEW_CLUSTERS} clusters give no variance to rely on, so the other areas' design effect,"
            f" {design_effect:.2f}, is used for {some(p.index[has_few_clusters])}."
        )
    tiny = (p > 0) & (p < p.median() / _FAR_BELOW)
    if tiny.any():
        notes.append(f"{where}: {some(p.index[tiny])} is far below the other areas. Check that its unit is the same.")

    lower, upper = interval(p.to_numpy(), size.to_numpy())
    result = pd.DataFrame({"estimate": p, "std_error": np.sqrt(spread / size), "lower": lower, "upper": upper})
    has_limits = rates.upper > rates.lower
    result.loc[has_limits, ["lower", "upper"]] = rates.loc[has_limits, ["lower", "upper"]].clip(0, 1)
    return result.assign(effective_n=size, tested=given.tested), notes


def _listed(values: pd.Series) -> str:
    """List a few areas with their values, for a message."""
    return some(f"{area} ({value:g})" for area, value in values.items())


def _given_values(table: pd.DataFrame, roles: Mapping[str, str], where: str) -> pd.DataFrame:
    """Give a column for every role, as written. Refuse values that are possible in no unit."""
    given = pd.DataFrame({role: as_number(table, name, unit="%") for role, name in roles.items()})
    if "estimate" not in roles:
        for role in ("tested", "positive"):
            given[role] = as_count(table, roles[role])
        require_meaning_of_blanks(table, roles["positive"], given.tested)
    given = given.reindex(columns=list(_ROLES))
    # An estimate ± its error may reach below zero. A code for "missing" does not mirror the upper limit.
    is_mirrored = given.estimate - given.lower <= LOPSIDED * (given.upper - given.estimate)
    for role, name in roles.items():
        values = given.lower[~is_mirrored] if role == "lower" else given[role]
        negative = values[values < 0]
        if len(negative):
            raise InputError(
                f"{where}: negative '{name}' in {_listed(negative)}. If that means missing, list it under 'missing'."
            )
    excess = given.positive[given.positive > given.tested]
    if len(excess):
        raise InputError(f"{where}: more positive than tested in {_listed(excess)}. Correct the counts.")
    outside = (given.estimate < given.lower - 1e-9) | (given.estimate > given.upper + 1e-9)
    if outside.any():
        raise InputError(
            f"{where}: the estimate lies outside its own interval in {_listed(given.estimate[outside])}. Look for a"
            " misplaced decimal point."
        )
    return given


def _effective_size(
    p: pd.Series, rates: pd.DataFrame, written_error: pd.Series, tested: pd.Series, where: str
) -> pd.Series:
    """Give the effective sample sizes. Refuse standard errors that no sample could give, or that the rest belies."""
    spread = p * (1 - p)
    variance = rates.std_error**2
    impossible = (variance > spread) & (spread > 0)
    if impossible.any():
        raise InputError(
            f"{where}: the standard error is impossibly large in {_listed(written_error[impossible])}. Give it in the"
            " same unit as the estimate."
        )
    from_error = (spread / variance).where((spread > 0) & (rates.std_error > 1e-9))
    from_limits = _size_from_interval(p, rates.lower, rates.upper)
    expected = tested.fillna(from_limits).fillna(_LARGEST_LIKELY_SAMPLE / _TOO_EXACT)
    if (from_error / expected).median() > _TOO_EXACT:
        raise InputError(
            f"{where}: the standard errors are so small that each area would have {from_error.median():,.0f} people in"
            " its sample. Are they variances, or proportions beside percentages? Use one unit. If they are right, name"
            " the column of numbers 'tested' too."
        )
    return from_error.fillna(from_limits).fillna(tested)


def _size_from_interval(p: pd.Series, lower: pd.Series, upper: pd.Series) -> pd.Series:
    """Give the sample size that a 95% interval implies.

    The interval is taken as plain or as logit, whichever puts the estimate nearer its middle; and as exact at 0 and 1.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = p * (1 - p)
        if_plain = spread * (2 * Z95 / (upper - lower)) ** 2
        if_logit = (2 * Z95 / (logit(upper) - logit(lower))) ** 2 / spread
        plain_middle = (lower + upper) / 2
        logit_middle = expit((logit(lower) + logit(upper)) / 2)
        size = if_logit.where(abs(logit_middle - p) < abs(plain_middle - p), if_plain)
        size = size.mask(lower == 0, spread * (Z95 / (upper - p)) ** 2)  # a plain interval, cut off at zero
        size = size.mask(p == 0, np.log(0.025) / np.log1p(-upper))
        size = size.mask(p == 1, np.log(0.025) / np.log(lower))
    has_no_width = upper - lower < 1e-8
    return size.where(np.isfinite(size) & (size > 0) & ~has_no_width)


def interval(p: np.ndarray, size: np.ndarray, quantile: float | np.ndarray = Z95) -> tuple[np.ndarray, np.ndarray]:
    """Give a 95% logit interval for a proportion in a sample of effective ``size``; Clopper–Pearson's at 0 and 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        half_width = quantile / np.sqrt(size * p * (1 - p))
        exact = betaincinv(1, size, 0.975)
        zero = 0 * exact  # or NaN, where the size is unknown
        at_ends = [p == 0, p == 1]
        lower = np.select(at_ends, [zero, 1 - exact], expit(logit(p) - half_width))
        upper = np.select(at_ends, [exact, 1 + zero], expit(logit(p) + half_width))
    return lower, upper


def relative_error(estimate: Values, std_error: Values, is_rate: bool = False) -> Values:
    """Divide the standard error by the rarer of the outcome and its opposite: 93% covered counts as 7% missed."""
    rarer = estimate if is_rate else np.minimum(estimate, 1 - estimate)
    with np.errstate(divide="ignore", invalid="ignore"):
        return std_error / rarer


def is_too_uncertain(estimate: Values, std_error: Values, is_rate: bool = False) -> Values:
    """Say whether an estimate is too uncertain to use alone. So is one that is blank, or exactly 0% or 100%."""
    return ~(relative_error(estimate, std_error, is_rate) <= POOR_CV)


def independent_difference(earlier: pd.Series, later: pd.Series) -> pd.Series:
    """The later of two independent estimates less the earlier, with its error and 95% limits."""
    difference = later.estimate - earlier.estimate
    error = np.hypot(later.std_error, earlier.std_error)
    margin = Z95 * error
    return pd.Series(
        {"estimate": difference, "std_error": error, "lower": difference - margin, "upper": difference + margin}
    )
