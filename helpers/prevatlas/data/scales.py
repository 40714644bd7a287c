"""The unit of a column of estimates: a proportion, percent, or per 1,000 or 100,000.

It comes from the user's ``scale``, else from the file's own words, else from a proof by the counts or the limits, and
last from the convention that estimates above 1 are percent. Whatever contradicts the reading stops the run.
"""

import re
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, some
from prevatlas.notes import Note, NoteKind, caution

UNITS = {"proportion": 1, "percent": 100, "per_1000": 1000, "per_100000": 100_000}
_UNIT_WORDS = {
    "per_100000": r"(?:per|pour|por|/)[ _]?100[ ,._]?000(?![ ,.]?\d)",
    "per_1000": r"(?:per|pour|por|/)[ _]?(?:1[ ,._]?000(?![ ,.]?\d)|thousand|mille\b|mil\b)|‰",
    "percent": r"(?<!\d)(?<!\d )%|(?<![a-z])(?:per ?cent(?:age)?|pct|pourcentage|percentagem)(?![a-z])",
}
_MOST_DESIGN_EFFECT = 40
_FAR_APART = 30
"""Two figures of one table that differ by this factor may be in different units."""


class Evidence(NamedTuple):
    """A table's ``values`` by role, as written; its ``header``; and whether its cells are ``signed`` with %."""

    values: pd.DataFrame
    header: str
    signed: bool
    where: str


def stated_unit(header: str) -> str | None:
    """The unit that a column's name gives. The % of "95% CI" is none."""
    return next((unit for unit, words in _UNIT_WORDS.items() if re.search(words, header, re.I)), None)


def decide_scale(evidence: Evidence, scale: str, years: np.ndarray | None = None) -> tuple[str, list[Note]]:
    """The one unit of all the estimates, and notes on it. ``years`` gives each row's survey."""
    values = evidence.values
    notes = []
    asked = scale != "auto"
    if not asked:
        stated = "percent" if evidence.signed else stated_unit(evidence.header)
        proved = _proved(values)
        scale = stated or proved or _by_convention(evidence)
        if stated and not evidence.signed:
            _require_header_borne_out(evidence, scale)
        if not stated and not proved:
            notes = _convention_notes(evidence, scale)
    surveys = dict(list(values.groupby(np.zeros(len(values)) if years is None else years, sort=False)))
    for part in surveys.values():
        _require_counts_agree(part, scale, evidence.where)
    return scale, notes + _compare_years(surveys, scale, evidence.where, asked or evidence.signed)


def _ask(where: str, problem: str) -> NoReturn:
    raise InputError(f"{where}{problem} Set 'scale' to one of {some(UNITS)}, after checking that all rows share it.")


def _ratio_to_counts(values: pd.DataFrame) -> float:
    shares = values.positive / values.tested
    return float((values.estimate / shares)[(shares > 0) & (values.estimate > 0)].median())


def _implied_size(values: pd.DataFrame, scale: str) -> pd.Series:
    """The size of a simple random sample that would give these errors, or these limits."""
    error = values.std_error.fillna((values.upper - values.lower) / 3.92)
    spread = values.estimate * (UNITS[scale] - values.estimate)
    return (spread / error**2).where((spread > 0) & (error > 0))


def _design_effect(values: pd.DataFrame, scale: str) -> float:
    return float((values.tested / _implied_size(values, scale)).median())


def _proved(values: pd.DataFrame) -> str | None:
    """The only unit that the other columns allow, if there is one."""
    ratio = _ratio_to_counts(values)
    if np.isfinite(ratio):
        return min(UNITS, key=lambda unit: abs(np.log(ratio / UNITS[unit])))
    if values.estimate.max() > 1:
        return None
    # Only an estimate ± its error can pass 100%, so a lopsided interval that passes 1 is not of a proportion.
    lopsided = values.upper - values.estimate > 1.25 * (values.estimate - values.lower)
    if (lopsided & (values.upper > 1)).any():
        return "percent"
    if _design_effect(values, "proportion") < 10:  # as percentages, they would be ten times as exact as a sample can be
        return "proportion"
    return None


def _by_convention(evidence: Evidence) -> str:
    values = evidence.values
    estimates = values.estimate[values.estimate > 0]
    if estimates.max() > 1:
        if estimates.median() < 1 and estimates.max() > _FAR_APART * estimates.median():
            _ask(
                evidence.where,
                f" seems to mix proportions with percentages such as {some(estimates[estimates > 1], 3)}.",
            )
        return "percent"
    if values.estimate.median() > 0.4:
        _ask(evidence.where, f": is {values.estimate.median():g} a percentage or a proportion?")
    if values.upper.max() > 1:
        _ask(evidence.where, f": no estimate is above 1, but a limit of {values.upper.max():g} is.")
    if _design_effect(values, "proportion") > _MOST_DESIGN_EFFECT:
        size = _implied_size(values, "proportion").median()
        _ask(
            evidence.where, f": as proportions, the errors imply {size:,.0f} people, not {values.tested.median():,.0f}."
        )
    return "proportion"


def _convention_notes(evidence: Evidence, scale: str) -> list[Note]:
    if scale == "percent":
        return [Note(f"{evidence.where} is read as percent, since some estimates are above 1.", NoteKind.UNIT)]
    text = f"{evidence.where} is read as proportions, since no estimate is above 1."
    size = _implied_size(evidence.values, scale).median()
    if size < _FAR_APART:
        return [caution(f"{text} The errors then imply only {size:.0f} people an area: check 'scale'.", NoteKind.UNIT)]
    return [Note(text, NoteKind.UNIT)]


def _require_header_borne_out(evidence: Evidence, scale: str) -> None:
    """A spreadsheet shows 12% and stores 0.12, under the same header. So small values need a second witness."""
    values = evidence.values
    if scale != "percent" or values.estimate.max() > 1 or _proved(values) == "percent":
        return
    if not _design_effect(values, "proportion") > _MOST_DESIGN_EFFECT:
        _ask(evidence.where, ": the name says percent, but no estimate is above 1, and nothing else bears that out.")


def _require_counts_agree(values: pd.DataFrame, scale: str, where: str) -> None:
    ratio = _ratio_to_counts(values) / UNITS[scale]
    if ratio > 3 or ratio < 1 / 3:
        _ask(where, f": read as {scale}, the estimates are {ratio:.2g} times what the counts give.")


def _compare_years(surveys: dict[object, pd.DataFrame], scale: str, where: str, certain: bool) -> list[Note]:
    """A survey in proportions among others in percent is a hundred times too low, and far too exact."""
    if scale == "proportion" or len(surveys) < 2:
        return []
    level = max(part.estimate.median() for part in surveys.values())
    size = pd.Series([_implied_size(part, scale).median() for part in surveys.values()]).min()
    odd = []
    for year, part in surveys.items():
        too_low = 0 < _FAR_APART * part.estimate.median() < level
        too_exact = _implied_size(part, scale).median() > _FAR_APART * size
        if part.estimate.max() <= 1 and (too_low or too_exact) and not np.isfinite(_ratio_to_counts(part)):
            odd.append(year)
    if not odd:
        return []
    problem = f": the estimates for {some(odd)} look like proportions, unlike the other years'."
    if not certain:
        _ask(where, problem)
    return [caution(where + problem, NoteKind.UNIT)]


def as_shares(values: pd.Series, header: str, where: str) -> pd.Series:
    """Shares of areas' people as proportions. With none above 1 they are proportions already, whatever their name.

    Otherwise they are percent, if their name says so or most are above 1.
    """
    above = values[values > 1]
    if above.empty:
        return values
    if stated_unit(header) != "percent" and 2 * len(above) < (values > 0).sum():
        raise InputError(f"{where} are proportions, but above 1 for {some(above.index)}. Give all in one unit.")
    return values / 100


def people_per_unit(header: str) -> int:
    """1,000 if a column of populations says that it is in thousands, a million likewise, and otherwise 1."""
    if re.search(r"(?i)(?<![a-z])(?:thousands?|milliers|milhares)(?![a-z])|['’(]000s?\b|\b1,?000s\b", header):
        return 1000
    return 1_000_000 if re.search(r"(?i)(?<![a-z])(?:millions?|milh[õo]es)(?![a-z])", header) else 1
