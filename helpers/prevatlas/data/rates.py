"""One source's prevalence by area, from estimates with errors or intervals, or from counts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import betaincinv, expit, logit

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
"""The relative error above which an area's estimate is too uncertain to use alone."""
_FEW_CLUSTERS = 5
Columns = str | Mapping[str, str]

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


def read_rates(table: pd.DataFrame, columns: Columns, scale: str = "auto") -> tuple[pd.DataFrame, list[str]]:
    """``estimate``, ``std_error``, ``lower``, ``upper`` as proportions, and ``effective_n``.

    The effective sample size is that of a simple random sample with the same precision. It comes from
    the standard error, else the interval, else the number tested; it is NaN where none is given.
    """
    require_choice("scale", scale, ["auto", "percent", "proportion"])
    roles = rate_columns(table, columns)
    where = f"{source_of(table)}, column '{roles.get('estimate') or roles['positive']}'"
    given = pd.DataFrame({role: as_number(table, name, unit="%") for role, name in roles.items()})
    if "estimate" not in roles:
        given = given.assign(**{role: as_count(table, roles[role]) for role in ("tested", "positive")})
        require_meaning_of_blanks(table, roles["positive"], given.tested)
    given = given.reindex(columns=["estimate", *_SUFFIXES])

    def refuse(rows: pd.Series, problem: str, shown: str = "estimate") -> None:
        if rows.any():
            cases = [f"{area} ({value:g})" for area, value in given.loc[rows, shown].items()]
            raise InputError(f"{where}: {problem.replace('{}', some(cases))}")

    for role in roles:
        refuse(given[role] < 0, f"negative '{roles[role]}' in {{}}. Leave missing values blank.", role)
    refuse(given.positive > given.tested, "more positive than tested in {}. Correct the counts.", "positive")
    from_counts = given.positive / given.tested.where(given.tested > 0)
    if "estimate" in roles and scale == "auto":
        signed = table[roles["estimate"]].astype(str).str.contains("%").any()
        scale = "percent" if signed else _infer_scale(given, from_counts, where)
    notes = []
    unit = 100 if scale == "percent" else 1
    refuse(given.estimate > unit, f"{{}} is too large for a {scale}. Correct it, or set 'scale'.")
    outside = (given.estimate < given.lower - 1e-9) | (given.estimate > given.upper + 1e-9)
    refuse(outside, "the estimate lies outside its own interval in {}. Look for a misplaced decimal point.")
    rates = given[["estimate", "std_error", "lower", "upper"]] / unit
    p = rates.estimate.fillna(from_counts)
    spread = p * (1 - p)
    refuse(
        (rates.std_error**2 > spread) & (spread > 0),
        "the standard error is impossibly large in {}. Give it in the same unit as the estimate.",
        "std_error",
    )
    size = (spread / rates.std_error**2).where((spread > 0) & (rates.std_error > 1e-9))
    if (size / given.tested).median() > 100 or ("std_error" in roles and unit == 100 and size.median() > 3e5):
        raise InputError(
            f"{where}: the estimates are percentages but the standard errors look like proportions. Use one unit."
        )
    size = size.fillna(_size_from_interval(p, rates.lower, rates.upper)).fillna(given.tested.where(given.tested > 0))
    if "clusters" in roles and "tested" in roles and (few := given.clusters < _FEW_CLUSTERS).any():
        effect = (given.tested / size)[~few & (spread > 0)].mean()
        if np.isfinite(effect):
            size = size.mask(few, given.tested.where(given.tested > 0) / effect)
            rates.loc[few, ["lower", "upper"]] = np.nan
            notes.append(
                f"Under {_FEW_CLUSTERS} clusters give no variance to rely on, so the other areas' design effect,"
                f" {effect:.2f}, is used for {some(p.index[few])}."
            )
    if (tiny := (p > 0) & (p < p.median() / 30)).any():
        notes.append(f"{where}: {some(p.index[tiny])} is far below the other areas. Check that its unit is the same.")
    lower, upper = interval(p.to_numpy(), size.to_numpy())
    result = pd.DataFrame({"estimate": p, "std_error": np.sqrt(spread / size), "lower": lower, "upper": upper})
    stated = rates.upper > rates.lower
    result.loc[stated, ["lower", "upper"]] = rates.loc[stated, ["lower", "upper"]]
    return result.assign(effective_n=size, tested=given.tested), notes


def _infer_scale(given: pd.DataFrame, from_counts: pd.Series, where: str) -> str:
    values = given.estimate.dropna()
    ratio = (given.estimate / from_counts.where(from_counts > 0)).median()
    if np.isfinite(ratio):
        return "percent" if ratio > 10 else "proportion"
    if values.max() > 1 and values.median() < 1 and values.max() > 30 * values[values > 0].median():
        raise InputError(
            f"{where} seems to mix proportions with percentages such as {some(values[values > 1], 3)}. "
            "Use one unit, or set 'scale' to percent."
        )
    if values.max() > 1 or given.upper.max() > 1.2:
        return "percent"
    if values.median() > 0.4:
        raise InputError(
            f"{where}: is {values.median():g} a percentage or a proportion? Set 'scale' to percent or proportion."
        )
    return "proportion"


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
