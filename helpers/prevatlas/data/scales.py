"""The unit of a column of estimates: a proportion, percent, or per 1,000 or 100,000.

It comes from the user's ``scale``, else from the file's own words, else from a proof by the counts or the limits, and
last from the convention that estimates above 1 are percent. Whatever contradicts the reading stops the run.

A proof works because the unit decides what else the table says. Counts give the prevalence outright. And a standard
error implies a sample size, which is at least a hundred times larger if the figures are percent than if they are
proportions, so it can be held against the number tested.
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
LOPSIDED = 1.25
"""An interval is no estimate ± its error if one of its arms is this many times the other."""
_ORDINARY_DESIGN_EFFECT = 10
"""A lower design effect proves proportions: as percentages, they would be ten times as exact as a sample can be."""
_MOST_DESIGN_EFFECT = 40
_HIGHEST_USUAL_PROPORTION = 0.4
"""A higher median, with no estimate above 1, could as well be a low percentage."""
_FEW_PEOPLE = 30
_FAR_APART = 30
"""Two figures of one table that differ by this factor may be in different units."""


class Evidence(NamedTuple):
    """What a table shows of its unit.

    Attributes:
        values: its numbers by role, as written.
        header: the name of its column of estimates.
        has_percent_signs: whether cells of that column are written with %.
        where: the file and column, for messages.
    """

    values: pd.DataFrame
    header: str
    has_percent_signs: bool
    where: str


def stated_unit(header: str) -> str | None:
    """Give the unit that a column's name states, if any. The % of "95% CI" is none."""
    for unit, words in _UNIT_WORDS.items():
        if re.search(words, header, re.I):
            return unit
    return None


def decide_scale(evidence: Evidence, scale: str, years: np.ndarray | None) -> tuple[str, list[Note]]:
    """Give the one unit of all the estimates, and notes on it. ``years`` gives each row's survey."""
    values = evidence.values
    is_certain = scale != "auto" or evidence.has_percent_signs
    notes: list[Note] = []
    if scale == "auto":
        scale, notes = _detect_scale(evidence)
    surveys: dict = {None: values} if years is None else dict(list(values.groupby(years, sort=False)))
    for part in surveys.values():
        _require_counts_agree(part, scale, evidence.where)
    return scale, notes + _compare_years(surveys, scale, evidence.where, is_certain)


def _detect_scale(evidence: Evidence) -> tuple[str, list[Note]]:
    """Take the unit from the cells' signs, the header, a proof or the convention, in that order."""
    if evidence.has_percent_signs:
        return "percent", []
    stated = stated_unit(evidence.header)
    proved = _proved(evidence.values)
    if stated == "percent" and proved != "percent":
        _require_percent_borne_out(evidence.values, evidence.where)
    known = stated or proved
    if known:
        return known, []
    if evidence.values.estimate.max() > 1:
        return "percent", [_assume_percent(evidence.values, evidence.where)]
    return "proportion", [_assume_proportions(evidence.values, evidence.where)]


def _ask(where: str, problem: str) -> NoReturn:
    """Stop, and ask the user for the unit."""
    raise InputError(f"{where}{problem} Set 'scale' to one of {some(UNITS)}, after checking that all rows share it.")


def _ratio_to_counts(values: pd.DataFrame) -> float:
    """Give the typical ratio of an estimate to the proportion that its counts give; NaN without counts."""
    shares = values.positive / values.tested
    ratios = values.estimate / shares
    return float(ratios[(shares > 0) & (values.estimate > 0)].median())


def _implied_size(values: pd.DataFrame, scale: str) -> pd.Series:
    """Give the size of a simple random sample that would have these errors, or these limits."""
    error = values.std_error.fillna((values.upper - values.lower) / 3.92)  # a 95% interval is 2 × 1.96 errors wide
    spread = values.estimate * (UNITS[scale] - values.estimate)
    return (spread / error**2).where((spread > 0) & (error > 0))


def _design_effect(values: pd.DataFrame) -> float:
    """Give the typical design effect that the table has if it is in proportions; NaN if that cannot be known."""
    return float((values.tested / _implied_size(values, "proportion")).median())


def _proved(values: pd.DataFrame) -> str | None:
    """Give the only unit that the other columns allow, if there is one."""
    ratio = _ratio_to_counts(values)
    if np.isfinite(ratio):
        return min(UNITS, key=lambda unit: abs(np.log(ratio / UNITS[unit])))
    if values.estimate.max() > 1:
        return None
    # Only an estimate ± its error can pass 100%, so a lopsided interval that passes 1 is not of a proportion.
    is_lopsided = values.upper - values.estimate > LOPSIDED * (values.estimate - values.lower)
    if (is_lopsided & (values.upper > 1)).any():
        return "percent"
    if _design_effect(values) < _ORDINARY_DESIGN_EFFECT:
        return "proportion"
    return None


def _assume_percent(values: pd.DataFrame, where: str) -> Note:
    """Note that estimates of which some are above 1 are read as percent, unless most look like proportions."""
    estimates = values.estimate[values.estimate > 0]
    if estimates.median() < 1 and estimates.max() > _FAR_APART * estimates.median():
        _ask(where, f" seems to mix proportions with percentages such as {some(estimates[estimates > 1], 3)}.")
    return Note(f"{where} is read as percent, since some estimates are above 1.", NoteKind.UNIT)


def _assume_proportions(values: pd.DataFrame, where: str) -> Note:
    """Note that estimates of which none is above 1 are read as proportions, unless something speaks against it."""
    if values.estimate.median() > _HIGHEST_USUAL_PROPORTION:
        _ask(where, f": is {values.estimate.median():g} a percentage or a proportion?")
    if values.upper.max() > 1:
        _ask(where, f": no estimate is above 1, but a limit of {values.upper.max():g} is.")
    size = _implied_size(values, "proportion").median()
    if _design_effect(values) > _MOST_DESIGN_EFFECT:
        _ask(where, f": as proportions, the errors imply {size:,.0f} people, not {values.tested.median():,.0f}.")
    text = f"{where} is read as proportions, since no estimate is above 1."
    if size < _FEW_PEOPLE:
        return caution(f"{text} The errors then imply only {size:.0f} people an area: check 'scale'.", NoteKind.UNIT)
    return Note(text, NoteKind.UNIT)


def _require_percent_borne_out(values: pd.DataFrame, where: str) -> None:
    """Refuse small values under a header that says percent, unless their errors rule out proportions.

    A spreadsheet shows 12% and stores 0.12, under the same header.
    """
    if not (values.estimate.max() > 1 or _design_effect(values) > _MOST_DESIGN_EFFECT):
        _ask(where, ": the name says percent, but no estimate is above 1, and nothing else bears that out.")


def _require_counts_agree(values: pd.DataFrame, scale: str, where: str) -> None:
    ratio = _ratio_to_counts(values) / UNITS[scale]
    if ratio > 3 or ratio < 1 / 3:
        _ask(where, f": read as {scale}, the estimates are {ratio:.2g} times what the counts give.")


def _compare_years(surveys: dict[object, pd.DataFrame], scale: str, where: str, is_certain: bool) -> list[Note]:
    """Look for a survey in proportions among others in percent: it is a hundred times too low, and far too exact.

    That is an error, or only a caution if the unit ``is_certain``.
    """
    if scale == "proportion" or len(surveys) < 2:
        return []
    highest_median = max(part.estimate.median() for part in surveys.values())
    sizes = pd.Series({year: _implied_size(part, scale).median() for year, part in surveys.items()})
    odd = []
    for year, part in surveys.items():
        too_low = 0 < _FAR_APART * part.estimate.median() < highest_median
        too_exact = sizes[year] > _FAR_APART * sizes.min()
        has_counts = np.isfinite(_ratio_to_counts(part))
        if part.estimate.max() <= 1 and (too_low or too_exact) and not has_counts:
            odd.append(year)
    if not odd:
        return []
    problem = f": the estimates for {some(odd)} look like proportions, unlike the other years'."
    if not is_certain:
        _ask(where, problem)
    return [caution(where + problem, NoteKind.UNIT)]


def as_shares(values: pd.Series, header: str, where: str) -> pd.Series:
    """Give shares of areas' people as proportions.

    With none above 1 they are proportions already, whatever their name. Otherwise they are percent, if their name
    says so or most are above 1.
    """
    above = values[values > 1]
    if above.empty:
        return values
    if stated_unit(header) != "percent" and 2 * len(above) < (values > 0).sum():
        raise InputError(f"{where} are proportions, but above 1 for {some(above.index)}. Give all in one unit.")
    return values / 100


def people_per_unit(header: str) -> int:
    """Give 1,000 if a column of populations says that it is in thousands, a million likewise, and otherwise 1."""
    if re.search(r"(?i)(?<![a-z])(?:thousands?|milliers|milhares)(?![a-z])|['’(]000s?\b|\b1,?000s\b", header):
        return 1000
    if re.search(r"(?i)(?<![a-z])(?:millions?|milh[õo]es)(?![a-z])", header):
        return 1_000_000
    return 1
