"""Picking a table's rows by their values."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, suggest
from prevatlas.files.columns import as_number, find_column, spellings
from prevatlas.files.filters import Filter, is_negation
from prevatlas.files.numbers import parse_number
from prevatlas.files.text import label, value_key


def listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | set) else [values]


def _as_code(value: object) -> object:
    """A value as a column of numbers holds it."""
    if isinstance(value, bool):
        return int(value)
    number = parse_number(value, ".") if isinstance(value, str) else None
    return value if number is None else number


def select(frame: pd.DataFrame, name: str, wanted: Iterable[object]) -> tuple[pd.Series, list[object]]:
    """Which rows hold one of these values, each given by its label or its code; and those that no row holds."""
    values = frame[column := find_column(frame, name)]
    spelt, chosen, unmatched = spellings(values), set(), []
    known = [{label(v).casefold(): own for v, own in spelt.items()}, {value_key(v): own for v, own in spelt.items()}]
    pairs = frame.attrs.get("value_labels", {}).get(column, {}).items()
    other_form = {value_key(a): value_key(b) for code, text in pairs for a, b in ((text, code), (code, text))}
    for value in wanted:
        if values.dtype.kind in "fiu":
            value = _as_code(value)
        tries = [(0, label(value).casefold()), (1, value_key(value)), (1, other_form.get(value_key(value), "\0"))]
        if found := [known[k][key] for k, key in tries if key in known[k]]:
            chosen.add(found[0])
        else:
            unmatched.append(value)
    return values.isin([value for value, own in spelt.items() if own in chosen]), unmatched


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
    known = {value: label(value) for value in values.dropna().unique()}
    for value in unmatched:
        like = [own for own, text in known.items() if "*" in str(value) and fnmatchcase(text, str(value))]
        if strict and not like:
            raise InputError(f"The filter on '{name}': no row has '{value}'. {suggest(value, known.values())}")
        keep |= values.isin(like)
    if None in wanted:
        keep |= values.isna()
    if unmatched or None in wanted:
        return keep, Filter.of(name, wanted)
    spelt = {label(own) for own in spellings(values[keep]).values()}
    if set(known) <= {0, 1}:
        spelt = {"yes" if text.lower() in ("1", "true") else "no" for text in spelt}
    return keep, Filter.of(name, list(spelt))
