"""Applying the recodes in ``parameters/dhs_recodes.yaml`` to raw DHS variables."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from prevatlas.data.dhs.schema import Recode
from prevatlas.files.labelled import ValueLabels, categories
from prevatlas.resources import shipped

_MOST_UNANSWERED = 0.05
_LEAST_ANSWERED = 0.8
_NOT_ASKED = "Taken as not asked, and left missing"


@cache
def _standard() -> dict[str, Any]:
    return yaml.safe_load((shipped("parameters") / "dhs_recodes.yaml").read_text(encoding="utf-8"))


def load_recodes(changes: Mapping[str, Any] | None = None) -> dict[str, Recode]:
    """The standard recodes; each of ``changes`` replaces or adds one."""
    return {name: Recode.checked(rule, f"Recode '{name}'") for name, rule in {**_standard(), **(changes or {})}.items()}


def _among(codes: pd.Series, wanted: list[str]) -> np.ndarray:
    values, hit = codes.to_numpy(dtype=float), np.zeros(len(codes), dtype=bool)
    for item in wanted:
        low, _, high = item.partition("..")
        hit |= (values >= float(low)) & (values <= float(high or low))
    return hit


class Recoded(NamedTuple):
    """``skipped`` says why a filter question passed over a row of a yes-or-no variable. ``remarks`` counts the
    blanks whose treatment the reader should know of, by what is to be said about them."""

    values: pd.Series
    skipped: pd.Series
    remarks: dict[str, int]


def apply_recode(rule: Recode, raw: pd.DataFrame, labels: ValueLabels, phase: int) -> Recoded | None:
    """One readable variable, or None if no source was asked. Text results are categories."""
    sources = [name for name in rule.source if name in raw and raw[name].notna().any()]
    if not sources:
        return None
    sources = sources if rule.any else sources[:1]
    results = [_recode(rule, raw[name], labels.get(name, {}), phase) for name in sources]
    values = pd.concat(results, axis=1).max(axis=1) if rule.any else results[0]
    blank, unasked = raw[sources].isna().all(axis=1), pd.Series(False, raw.index)
    why, remarks = pd.Series(None, raw.index, dtype=object), {}
    left = blank.copy()
    for level, condition in [(None, rule.zero_when), *rule.skipped.items()]:
        if not any(name in raw for name in condition):
            continue
        passed_over, in_scope = _filtered(raw, condition, blank)
        unasked |= blank & ~in_scope
        rows = passed_over & in_scope & (blank | (level is None))
        left &= ~rows
        if level is None:
            values = values.mask(rows, 0)
        elif rule.is_numeric:
            why = why.mask(rows, level)
        elif rows.any():
            values = values.astype("category")
            values = values.cat.add_categories([] if level in values.cat.categories else [level]).mask(rows, level)
    if rule.blank is not None:
        values = values.mask(left, _target(rule, rule.blank))
    elif rule.otherwise is not None:
        unanswered = left & ~unasked
        few = unanswered.mean() <= _MOST_UNANSWERED
        values = values.mask(unanswered & few, _target(rule, rule.otherwise))
        remarks[f"Taken as unanswered and counted as '{rule.otherwise}', as in DHS's tables"] = (unanswered & few).sum()
        remarks[_NOT_ASKED] = (left & ~(unanswered & few)).sum()
    else:
        remarks[_NOT_ASKED] = unasked.sum() if unasked.mean() > _MOST_UNANSWERED else 0
    return Recoded(values, why, {text: int(n) for text, n in remarks.items() if n})


def _target(rule: Recode, text: str) -> float | str:
    return float(text) if rule.is_numeric else text


def _filtered(raw: pd.DataFrame, condition: Mapping[str, float], blank: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The rows that a filter question passed over, and those to whom the question would otherwise have been put.

    Some surveys put a question only to the young, or to a subsample. Scoring the filtered there would leave them
    as the only people with a value, so the others of their sex and age group must nearly all have answered.
    """
    asked = raw[[name for name in condition if name in raw]]
    passed_over = (asked == pd.Series(condition)[asked.columns]).any(axis=1)
    known = asked.notna().any(axis=1) | asked.isna().all(axis=None)
    answered = (~blank).astype(float).where(known & ~passed_over)
    group = raw.reindex(columns=["sex", "v012"]).astype(float).fillna(0) // [1, 5]
    share = answered.groupby([group.sex, group.v012]).transform("mean").fillna(answered.mean())
    return passed_over, known & ~(share < _LEAST_ANSWERED)


def _recode(rule: Recode, codes: pd.Series, labels: Mapping[Any, str], phase: int) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(codes):
        return codes
    blank, codes = codes.isna(), codes.mask(_among(codes, rule.missing)) if rule.missing else codes
    if rule.labels:
        unanswered = [code for code, text in labels.items() if text.strip().lower() == "missing"]
        return categories(codes.mask(codes.isin(unanswered)), labels)
    values = (rule.values_since_phase_7 if phase >= 7 else None) or rule.values
    if not values:
        return codes
    targets = [*values, *([rule.otherwise] if rule.otherwise is not None and rule.otherwise not in values else [])]
    fallback = -1 if rule.otherwise is None else targets.index(rule.otherwise)
    chosen = np.select([_among(codes, wanted) for wanted in values.values()], list(range(len(values))), fallback)
    chosen, numeric = np.where(blank, -1, chosen), rule.is_numeric
    result = np.array([*targets, "nan"], dtype=float)[chosen] if numeric else pd.Categorical.from_codes(chosen, targets)
    return pd.Series(result, index=codes.index)
