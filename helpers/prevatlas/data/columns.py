"""Finding a column by name, and reading it as numbers or as yes and no."""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from prevatlas.data.cells import parse_number
from prevatlas.data.text import label, name_key, tidy
from prevatlas.errors import InputError, some, suggest

_YES = {"1", "yes", "y", "true", "t", "positive", "pos", "+", "hivpositive", "reactive", "oui", "sim", "si"}
_YES |= {"vrai", "verdadeiro", "verdadero", "wahr", "ja", "positif", "positivo"}
_NO = {"0", "no", "n", "false", "f", "negative", "neg", "-", "hivnegative", "nonreactive", "non", "nao"}
_NO |= {"faux", "falso", "falsch", "nein", "negatif", "negativo"}


def source_of(frame: pd.DataFrame) -> str:
    """The file that a table came from, for messages."""
    return str(frame.attrs.get("source", "The table"))


def match_column(frame: pd.DataFrame, name: str) -> str | None:
    """The column with this name, disregarding case, accents and spacing, or None."""
    if name in frame.columns:
        return name
    found = [column for column in frame.columns if name_key(column) == name_key(name)]
    if len(found) > 1:
        raise InputError(f"{source_of(frame)}: '{name}' could be any of {some(found)}. Give the exact name.")
    return found[0] if found else None


def find_column(frame: pd.DataFrame, name: str) -> str:
    """As ``match_column``, but a missing column is an error."""
    found = match_column(frame, name)
    if found is None:
        raise InputError(f"{source_of(frame)} has no column '{name}'. {suggest(name, frame.columns)}")
    return found


def refuse_shared(roles: Mapping[str, str | None], source: str) -> None:
    """Refuse one column in two roles that cannot be the same."""
    for (role, column), (other, again) in combinations(roles.items(), 2):
        if column is not None and column == again:
            raise InputError(f"{source}: the column '{column}' is given as both '{role}' and '{other}'. Correct one.")


def as_number(frame: pd.DataFrame, name: str, *, unit: str = "") -> pd.Series:
    """A column as finite floats or NaN. A trailing ``unit`` such as % is allowed."""
    values = frame[find_column(frame, name)]
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.astype(float)
        bad = list(numbers[np.isinf(numbers)].unique())
    else:
        text = {value: tidy(value).removesuffix(unit).strip() for value in values.dropna().unique()}
        readings = [{v: parse_number(t, mark) for v, t in text.items() if t} for mark in ".,"]
        best = min(readings, key=lambda reading: list(reading.values()).count(None))
        bad = [value for value, number in best.items() if number is None]
        numbers = values.astype(object).map(best).astype(float)
    if bad:
        raise InputError(
            f"{source_of(frame)}, column '{name}': {some(bad)} cannot be read as a number. "
            "Correct these values or leave them blank."
        )
    return numbers


def value_key(value: object) -> str:
    """A category without case, accents or outer spaces. Unlike ``name_key`` it keeps signs: HIV+ is not HIV-."""
    text = label(value)
    return name_key(text) + "".join(c for c in text if c in "<>=+") + "-" * text.endswith("-")


def is_in(values: pd.Series, wanted: Iterable[object]) -> pd.Series:
    """Which values are among ``wanted``, by ``value_key``."""
    keys = {value_key(value) for value in wanted}
    return values.isin([value for value in values.dropna().unique() if value_key(value) in keys])


def _truth(value: object) -> float | None:
    text = label(value)
    key = text if text in ("+", "-") else {"hiv+": "+", "hiv-": "-"}.get(text.lower(), name_key(text))
    return 1.0 if key in _YES else 0.0 if key in _NO else None


def as_binary(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column as 1, 0 or NaN, from 0/1, yes/no, true/false or positive/negative."""
    values = frame[find_column(frame, name)]
    meaning = {value: _truth(value) for value in values.dropna().unique() if tidy(value)}
    unclear = sorted(label(value) for value, truth in meaning.items() if truth is None)
    if unclear:
        raise InputError(
            f"{source_of(frame)}, column '{name}' should be yes or no, but holds "
            f"{some(sorted(map(label, meaning)), 6)}. Which value is positive, and is {some(unclear, 3)} missing? "
            f"Say so with positive: {{{name}: [VALUE]}} and missing: {{{name}: [VALUE]}}."
        )
    return values.astype(object).map(meaning).astype(float)


def is_marked_simulated(frame: pd.DataFrame) -> bool:
    """Whether a table carries the ``simulated`` column that prevatlas gives to all it writes of such data."""
    column = match_column(frame, "simulated")
    return bool(column and any(_truth(value) for value in frame[column].dropna().unique()))


def as_categories(values: pd.Series) -> pd.Series:
    """Categories named by text, in their own order or else sorted. Spellings that differ in case are one."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories()
        return used.cat.rename_categories([label(level) for level in used.cat.categories])
    frequency = values.value_counts()
    spelling: dict[str, object] = {}
    for value in sorted(frequency.index, key=lambda v: (-frequency[v], str(v))):
        spelling.setdefault(value_key(value), value)
    ordered = sorted(
        spelling.values(), key=lambda v: (0, v, "") if isinstance(v, int | float | np.number) else (1, 0, value_key(v))
    )
    names = values.astype(object).map({value: label(spelling[value_key(value)]) for value in frequency.index})
    return pd.Series(pd.Categorical(names, [label(value) for value in ordered]), index=values.index, name=values.name)
