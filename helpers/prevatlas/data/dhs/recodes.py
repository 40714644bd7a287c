"""Applying the recodes in ``parameters/dhs_recodes.yaml`` to raw DHS variables."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import yaml

from prevatlas.data.labelled import ValueLabels, categories
from prevatlas.data.settings.recodes import Recode
from prevatlas.resources import shipped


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


def apply_recode(rule: Recode, raw: pd.DataFrame, labels: ValueLabels, phase: int) -> pd.Series | None:
    """One readable variable, or None if no source was asked. Text results are categories."""
    sources = [name for name in rule.source if name in raw and raw[name].notna().any()]
    if not sources:
        return None
    if rule.any:
        return pd.concat([_recode(rule, raw[name], {}, phase) for name in sources], axis=1).max(axis=1)
    result = _recode(rule, raw[sources[0]], labels.get(sources[0], {}), phase)
    for name, code in rule.zero_when.items():
        if name in raw:
            result = result.mask(raw[name] == code, 0)
    return result


def _recode(rule: Recode, codes: pd.Series, labels: Mapping[Any, str], phase: int) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(codes):
        return codes
    codes = codes.mask(_among(codes, rule.missing)) if rule.missing else codes
    if rule.labels:
        unanswered = [code for code, text in labels.items() if text.strip().lower() == "missing"]
        return categories(codes.mask(codes.isin(unanswered)), labels)
    values = (rule.values_since_phase_7 if phase >= 7 else None) or rule.values
    if not values:
        return codes
    targets = [*values, *([rule.otherwise] if rule.otherwise is not None and rule.otherwise not in values else [])]
    fallback = -1 if rule.otherwise is None else targets.index(rule.otherwise)
    chosen = np.select([_among(codes, wanted) for wanted in values.values()], list(range(len(values))), fallback)
    numeric = rule.is_numeric
    result = np.array([*targets, "nan"], dtype=float)[chosen] if numeric else pd.Categorical.from_codes(chosen, targets)
    return pd.Series(result, index=codes.index)
