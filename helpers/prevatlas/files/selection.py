"""Picking a table's rows by their values."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, suggest
from prevatlas.files.columns import as_number, find_column, spellings
from prevatlas.files.filters import Filter, is_negation, listed
from prevatlas.files.numbers import parse_number
from prevatlas.files.text import label, value_key


def _as_code(value: object) -> object:
    """A value as a column of numbers holds it."""
    if isinstance(value, bool):
        return int(value)
    number = parse_number(value, ".") if isinstance(value, str) else None
    return value if number is None else number


def select(frame: pd.DataFrame, name: str, wanted: Iterable[object]) -> tuple[pd.Series, list[object]]:
    """Which rows hold one of the ``wanted`` values, and the values that no row holds.

    A value is looked for as it is written, whatever its case. Failing that, accents and spaces are disregarded. Last,
    it is taken for the label of a code in the column, or for the code of a label.
    """
    column = find_column(frame, name)
    values = frame[column]
    usual_spelling = spellings(values)
    by_text = {label(value).casefold(): usual for value, usual in usual_spelling.items()}
    by_key = {value_key(value): usual for value, usual in usual_spelling.items()}
    by_other_form = {}
    for code, text in frame.attrs.get("value_labels", {}).get(column, {}).items():
        by_other_form[value_key(text)] = by_key.get(value_key(code))
        by_other_form[value_key(code)] = by_key.get(value_key(text))
    by_key_or_other_form = by_other_form | by_key
    chosen = set()
    unmatched = []
    for value in wanted:
        if values.dtype.kind in "fiu":
            value = _as_code(value)
        found = by_text.get(label(value).casefold(), by_key_or_other_form.get(value_key(value)))
        if found is None:
            unmatched.append(value)
        else:
            chosen.add(found)
    return values.isin([value for value, usual in usual_spelling.items() if usual in chosen]), unmatched


def matches(frame: pd.DataFrame, name: str, rule: Any, strict: bool = True) -> tuple[pd.Series, Filter]:
    """The rows that pass one filter, and the filter in the table's own spelling.

    A rule is a value, a list of values, ``{min: 15, max: 24}``, ``15-24`` for a numeric column, or ``{not: RULE}``.
    A value may be a code or its label, ``*`` in it stands for any text, and None stands for a blank. If ``strict``,
    a value that no row has is an error.
    """
    if is_negation(rule):
        keep, parsed = matches(frame, name, rule["not"], strict)
        return ~keep, parsed.opposite()
    values = frame[find_column(frame, name)]
    parsed = Filter.of(name, rule, numeric=pd.api.types.is_numeric_dtype(values))
    if isinstance(rule, Mapping) or parsed.limits != (-np.inf, np.inf):
        return as_number(frame, name).between(*parsed.limits), parsed
    wanted = listed(rule)
    keep, unmatched = select(frame, name, [value for value in wanted if value is not None])
    texts = {value: label(value) for value in values.dropna().unique()}
    for pattern in map(str, unmatched):
        fitting = [value for value, text in texts.items() if "*" in pattern and fnmatchcase(text, pattern)]
        if strict and not fitting:
            raise InputError(f"The filter on '{name}': no row has '{pattern}'. {suggest(pattern, texts.values())}")
        keep |= values.isin(fitting)
    if None in wanted:
        keep |= values.isna()
    if unmatched or None in wanted:
        return keep, Filter.of(name, wanted)
    as_spelt = set(map(label, spellings(values[keep]).values()))
    if set(texts) <= {0, 1}:
        as_spelt = {"yes" if text.lower() in ("1", "true") else "no" for text in as_spelt}
    return keep, Filter.of(name, list(as_spelt))
