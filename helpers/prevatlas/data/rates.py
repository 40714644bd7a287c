"""One source's prevalence by area, from estimates with errors or intervals, or from counts."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import betaincinv, expit, logit

from prevatlas.data.scales import UNITS, Evidence, decide_scale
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

Z95 = 1.959963984540054
POOR_CV = 0.3
"""The ``relative_error`` above which an area's estimate is too uncertain to use alone."""
_FEW_CLUSTERS = 5
_LARGEST_LIKELY_SAMPLE = 300_000
Columns = str | Mapping[str, str]
Values = TypeVar("Values", np.ndarray, pd.Series)

_SUFFIXES = {
    "std_error": ("se", "std_error"),
    "lower": ("lower",),
    "upper": ("upper",),
    "tested": ("tested", "n"),
    "positive": ("positive",),
    "clusters": ("clusters",),
}


def rate_columns(table: pd.DataFrame, columns: Columns) -> dict[str, str]:
    """Roles to columns. The name ``anc`` also finds ``anc_se``, ``anc_lower``, ``anc_tested`` and so on."""
    if not isinstance(columns, str):
        for role in columns:
            require_choice("column role", role, ["estimate", *_SUFFIXES])
        found = {role: find_column(table, name) for role, name in columns.items()}
    else:
        names = {"estimate": [columns]} | {r: [f"{columns}_{s}" for s in ends] for r, ends in _SUFFIXES.items()}
        found = {role: c for role, options in names.items() for n in options if (c := match_column(table, n))}
    refuse_shared(found, source_of(table))
    if "estimate" not in found and not {"tested", "positive"} <= set(found):
        if isinstance(columns, str):
            find_column(table, columns)
        raise InputError(f"{source_of(table)}: name an 'estimate' column, or both 'tested' and 'positive'.")
    return found


def read_rates(
    table: pd.DataFrame, columns: Columns, scale: str = "auto", years: np.ndarray | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """``estimate``, ``std_error``, ``lower``, ``upper`` as proportions, and ``effective_n``.

    The effective sample size is that of a simple random sample with the same precision. It comes from
    the standard error, else the interval, else the number tested; it is NaN where none is given.
    ``years`` gives each row's survey, if there are several.
    """
    require_choice("scale", scale, ["auto", *UNITS])
    roles = rate_columns(table, columns)
    where = f"{source_of(table)}, column '{roles.get('estimate') or roles['positive']}'"
    given = _given_values(table, roles, where)
    notes: list[str] = []
    if "estimate" in roles:
        signed = bool(table[roles["estimate"]].astype(str).str.contains("%").any())
        scale, found = decide_scale(Evidence(given, roles["estimate"], signed, where), scale, years)
        notes += found
    unit = UNITS.get(scale, 1)
    _refuse(
        given.estimate, given.estimate > unit, f"{where}: {{}} is too large for a {scale}. Correct it, or set 'scale'."
    )
    rates = given[["estimate", "std_error", "lower", "upper"]] / unit
    p = rates.estimate.fillna(given.positive / given.tested.where(given.tested > 0))
    spread = p * (1 - p)
    size = _effective_size(p, rates, given, where)
    few = given.clusters < _FEW_CLUSTERS
    effect = (given.tested / size)[~few & (spread > 0)].mean()
    if few.any() and np.isfinite(effect):
        size = size.mask(few, given.tested.where(given.tested > 0) / effect)
        rates.loc[few, ["lower", "upper"]] = np.nan
        notes.append(
            f"Under {_FEW_CLUSTERS} clusters give no variance to rely on, so the other areas' design effect,"
            f" {effect:.2f}, is used for {some(p.index[few])}."
        )
    tiny = (p > 0) & (p < p.median() / 30)
    if tiny.any():
        notes.append(f"{where}: {some(p.index[tiny])} is far below the other areas. Check that its unit is the same.")
    lower, upper = interval(p.to_numpy(), size.to_numpy())
    result = pd.DataFrame({"estimate": p, "std_error": np.sqrt(spread / size), "lower": lower, "upper": upper})
    stated = rates.upper > rates.lower
    result.loc[stated, ["lower", "upper"]] = rates.loc[stated, ["lower", "upper"]].clip(0, 1)
    return result.assign(effective_n=size, tested=given.tested), notes


def _refuse(values: pd.Series, rows: pd.Series, message: str) -> None:
    """If there are such rows, raise the message with their names and values in place of its last ``{}``."""
    if rows.any():
        cases = [f"{area} ({value:g})" for area, value in values[rows].items()]
        raise InputError(some(cases).join(message.rsplit("{}", 1)))


def _given_values(table: pd.DataFrame, roles: Mapping[str, str], where: str) -> pd.DataFrame:
    """A column for every role, as written, once it is clear that the values are possible in some unit."""
    given = pd.DataFrame({role: as_number(table, name, unit="%") for role, name in roles.items()})
    if "estimate" not in roles:
        given = given.assign(**{role: as_count(table, roles[role]) for role in ("tested", "positive")})
        require_meaning_of_blanks(table, roles["positive"], given.tested)
    given = given.reindex(columns=["estimate", *_SUFFIXES])
    # An estimate ± its error may reach below zero. A code for "missing" does not mirror the upper limit.
    mirrored = given.estimate - given.lower <= 1.25 * (given.upper - given.estimate)
    for role, name in roles.items():
        negative = (given[role] < 0) & ~(mirrored & (role == "lower"))
        _refuse(
            given[role],
            negative,
            f"{where}: negative '{name}' in {{}}. If that means missing, list it under 'missing'.",
        )
    excess = given.positive > given.tested
    _refuse(given.positive, excess, f"{where}: more positive than tested in {{}}. Correct the counts.")
    outside = (given.estimate < given.lower - 1e-9) | (given.estimate > given.upper + 1e-9)
    problem = "the estimate lies outside its own interval in {}. Look for a misplaced decimal point."
    _refuse(given.estimate, outside, f"{where}: {problem}")
    return given


def _effective_size(p: pd.Series, rates: pd.DataFrame, given: pd.DataFrame, where: str) -> pd.Series:
    """Refuses standard errors that no sample could give, or that the limits contradict."""
    spread = p * (1 - p)
    problem = "the standard error is impossibly large in {}. Give it in the same unit as the estimate."
    _refuse(given.std_error, (rates.std_error**2 > spread) & (spread > 0), f"{where}: {problem}")
    from_error = (spread / rates.std_error**2).where((spread > 0) & (rates.std_error > 1e-9))
    from_limits = _size_from_interval(p, rates.lower, rates.upper)
    witness = given.tested.where(given.tested > 0).fillna(from_limits).fillna(_LARGEST_LIKELY_SAMPLE / 100)
    if (from_error / witness).median() > 100:
        raise InputError(
            f"{where}: the standard errors are so small that each area would have {from_error.median():,.0f} people in"
            " its sample. Are they variances, or proportions beside percentages? Use one unit. If they are right, name"
            " the column of numbers 'tested' too."
        )
    return from_error.fillna(from_limits).fillna(given.tested.where(given.tested > 0))


def _size_from_interval(p: pd.Series, lower: pd.Series, upper: pd.Series) -> pd.Series:
    """Invert a 95% interval: on the scale where it is most nearly symmetric, or exactly at 0 and 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        plain = p * (1 - p) * (2 * Z95 / (upper - lower)) ** 2
        logistic = (2 * Z95 / (logit(upper) - logit(lower))) ** 2 / (p * (1 - p))
        nearer_logit = (expit((logit(lower) + logit(upper)) / 2) - p).abs() < ((lower + upper) / 2 - p).abs()
        size = logistic.where(nearer_logit, plain)
        size = size.mask(lower == 0, p * (1 - p) * (Z95 / (upper - p)) ** 2)  # cut off at zero
        size = size.mask(p == 0, np.log(0.025) / np.log1p(-upper)).mask(p == 1, np.log(0.025) / np.log(lower))
    return size.where(np.isfinite(size) & (size > 0) & ~(upper - lower < 1e-8))


def interval(p: np.ndarray, size: np.ndarray, quantile: float | np.ndarray = Z95) -> tuple[np.ndarray, np.ndarray]:
    """A 95% logit interval for a proportion of ``size`` effective cases; Clopper–Pearson's at 0 and 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        half = quantile / np.sqrt(size * p * (1 - p))
        exact = betaincinv(1, size, 0.975)
        lower = np.where(p == 0, 0 * exact, np.where(p == 1, 1 - exact, expit(logit(p) - half)))
        upper = np.where(p == 0, exact, np.where(p == 1, 1 + 0 * exact, expit(logit(p) + half)))
    return lower, upper


def relative_error(estimate: Values, std_error: Values, is_rate: bool = False) -> Values:
    """The standard error, over the rarer of the outcome and its opposite: 93% covered counts as 7% missed."""
    rarer = estimate if is_rate else np.minimum(estimate, 1 - estimate)
    with np.errstate(divide="ignore", invalid="ignore"):
        return std_error / rarer


def is_too_uncertain(estimate: Values, std_error: Values, is_rate: bool = False) -> Values:
    """Whether an estimate is too uncertain to use alone. So is one that is blank, or exactly 0% or 100%."""
    return ~(relative_error(estimate, std_error, is_rate) <= POOR_CV)
