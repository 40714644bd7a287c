"""Applying the recodes in ``parameters/dhs_recodes.yaml`` to raw DHS variables.

Turning codes into values is simple; the care goes into blanks. A blank may mean that a filter question skipped this
one, that the person did not answer, or that the survey never put the question to people like them. Only the first two
may be given a value.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from prevatlas.data.dhs.schema import Recode
from prevatlas.files.labelled import ValueLabels, categories
from prevatlas.resources import shipped

MOST_UNANSWERED = 0.05
"""A larger share of blanks in a file means that the question was not put to them."""
_LEAST_ANSWERED = 0.8
"""If less of a sex and age group answered a question, it was not put to all of them."""
_NOT_ASKED = "Taken as not asked, and left missing"


@cache
def _standard() -> dict[str, Any]:
    return yaml.safe_load((shipped("parameters") / "dhs_recodes.yaml").read_text(encoding="utf-8"))


def load_recodes(changes: Mapping[str, Any] | None = None) -> dict[str, Recode]:
    """The standard recodes; each of ``changes`` replaces or adds one."""
    rules = {**_standard(), **(changes or {})}
    return {name: Recode.checked(rule, f"Recode '{name}'") for name, rule in rules.items()}


class Recoded(NamedTuple):
    """One readable variable.

    Attributes:
        values: numbers, or categories where the results are text.
        skipped: for a yes-or-no variable, why a filter question passed over each row.
        remarks: what the reader should know of the treatment of blanks, and of how many it is true.
    """

    values: pd.Series
    skipped: pd.Series
    remarks: dict[str, int]


def apply_recode(rule: Recode, raw: pd.DataFrame, labels: ValueLabels, phase: int) -> Recoded | None:
    """One readable variable, or None if none of its sources was asked."""
    sources = [name for name in rule.source if name in raw and raw[name].notna().any()]
    if not sources:
        return None
    if not rule.any:
        sources = sources[:1]
    results = [_from_codes(rule, raw[name], labels.get(name, {}), phase) for name in sources]
    values = pd.concat(results, axis=1).max(axis=1) if rule.any else results[0]

    blank = raw[sources].isna().all(axis=1)
    unexplained = blank.copy()  # by any filter question
    unasked = pd.Series(False, raw.index)
    why_skipped = pd.Series(None, raw.index, dtype=object)
    for level, condition in [(None, rule.zero_when), *rule.skipped.items()]:
        if not any(name in raw for name in condition):
            continue
        passed_over, in_scope = _filter_question(raw, condition, blank)
        unasked |= blank & ~in_scope
        rows = passed_over & in_scope
        unexplained &= ~rows
        if level is None:
            values = values.mask(rows, 0)
        elif rule.is_numeric:
            why_skipped = why_skipped.mask(rows & blank, level)
        else:
            values = _with_level(values, rows & blank, level)

    values, remarks = _settle_blanks(rule, values, unexplained, unasked)
    return Recoded(values, why_skipped, {text: int(number) for text, number in remarks.items() if number})


def _with_level(values: pd.Series, rows: pd.Series, level: str) -> pd.Series:
    """The values with some rows set to a category, which may be a new one."""
    if not rows.any():
        return values
    values = values.astype("category")
    if level not in values.cat.categories:
        values = values.cat.add_categories(level)
    return values.mask(rows, level)


def _settle_blanks(
    rule: Recode, values: pd.Series, blank: pd.Series, unasked: pd.Series
) -> tuple[pd.Series, dict[str, int]]:
    """Give the remaining blanks the value that the rule has for them, if any; and count what was done to them."""
    as_result = float if rule.is_numeric else str
    if rule.blank is not None:
        return values.mask(blank, as_result(rule.blank)), {}
    if rule.otherwise is None:
        return values, {_NOT_ASKED: unasked.sum() if unasked.mean() > MOST_UNANSWERED else 0}
    unanswered = blank & ~unasked
    are_few = unanswered.mean() <= MOST_UNANSWERED
    counted = unanswered & are_few
    remarks = {
        f"Taken as unanswered and counted as '{rule.otherwise}', as in DHS's tables": counted.sum(),
        _NOT_ASKED: (blank & ~counted).sum(),
    }
    return values.mask(counted, as_result(rule.otherwise)), remarks


def _filter_question(
    raw: pd.DataFrame, condition: Mapping[str, float], blank: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """The rows that a filter question passed over, and those to whom the question would otherwise have been put.

    Some surveys put a question only to the young, or to a subsample. Scoring the filtered there would leave them
    as the only people with a value, so the others of their sex and age group must nearly all have answered.
    """
    answers = raw[[name for name in condition if name in raw]]
    passed_over = (answers == pd.Series(condition)[answers.columns]).any(axis=1)
    reached_filter = answers.notna().any(axis=1) | answers.isna().all(axis=None)
    answered = (~blank).astype(float).where(reached_filter & ~passed_over)
    person = raw.reindex(columns=["sex", "v012"]).astype(float).fillna(0)
    age_group = person.v012 // 5
    share_answered = answered.groupby([person.sex, age_group]).transform("mean").fillna(answered.mean())
    return passed_over, reached_filter & ~(share_answered < _LEAST_ANSWERED)


def _from_codes(rule: Recode, codes: pd.Series, labels: Mapping[Any, str], phase: int) -> pd.Series:
    """The result of each code of one raw variable. Blanks stay blank."""
    if not pd.api.types.is_numeric_dtype(codes):
        return codes
    blank = codes.isna()
    if rule.missing:
        codes = codes.mask(among(codes, rule.missing))
    if rule.labels:
        unanswered = [code for code, text in labels.items() if text.strip().lower() == "missing"]
        return categories(codes.mask(codes.isin(unanswered)), labels)
    codes_by_result = rule.values
    if phase >= 7 and rule.values_since_phase_7:
        codes_by_result = rule.values_since_phase_7
    if not codes_by_result:
        return codes
    # Each row gets a position among the results, and -1 stands for missing.
    results = list(codes_by_result)
    otherwise = -1
    if rule.otherwise is not None:
        if rule.otherwise not in results:
            results.append(rule.otherwise)
        otherwise = results.index(rule.otherwise)
    matches = [among(codes, wanted) for wanted in codes_by_result.values()]
    positions = np.select(matches, list(range(len(matches))), otherwise)
    positions[blank] = -1
    if rule.is_numeric:
        return pd.Series(np.array([*results, "nan"], dtype=float)[positions], codes.index)
    return pd.Series(pd.Categorical.from_codes(positions, results), codes.index)


def among(codes: pd.Series, wanted: list[str]) -> np.ndarray:
    """Which codes are among those ``wanted``, each of which is a code or a range such as 15..19."""
    values = codes.to_numpy(dtype=float)
    found = np.zeros(len(codes), dtype=bool)
    for item in wanted:
        low, _, high = item.partition("..")
        found |= (values >= float(low)) & (values <= float(high or low))
    return found
