"""Finding a column by name, and reading it as numbers or as yes and no."""

import re
from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count, some, suggest
from prevatlas.files.numbers import doubt_about_marks, parse_number
from prevatlas.files.text import accents, label, name_key, tidy, value_key

_YES = {"1", "yes", "y", "true", "t", "positive", "pos", "+", "hivpositive", "reactive", "oui", "sim", "si"}
_YES |= {"vrai", "verdadeiro", "verdadero", "wahr", "ja", "positif", "positivo"}
_NO = {"0", "no", "n", "false", "f", "negative", "neg", "-", "hivnegative", "nonreactive", "non", "nao"}
_NO |= {"faux", "falso", "falsch", "nein", "negatif", "negativo"}


def source_of(frame: pd.DataFrame) -> str:
    """The file that a table came from, for messages."""
    return str(frame.attrs.get("source", "The table"))


def match_column(frame: pd.DataFrame, name: str) -> str | None:
    """The column with this name, disregarding case, accents and spacing, or None."""
    found = [name] if name in frame.columns else [c for c in frame.columns if name_key(c) == name_key(name)]
    if (
        not found
        and len(repeats := [c for c in frame if name_key(re.sub(r" \(\d+\)$", "", str(c))) == name_key(name)]) > 1
    ):
        found = repeats
    if len(found) > 1:
        raise InputError(f"{source_of(frame)}: '{name}' could be any of {some(found)}. Give the exact name.")
    if found and (fault := frame.attrs.get("unreadable", {}).get(found[0])):
        raise InputError(fault)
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
        best = _best_reading(frame, name, text)
        bad = [value for value, number in best.items() if number is None]
        numbers = values.astype(object).map(best).astype(float)
    if bad:
        raise InputError(
            f"{source_of(frame)}, column '{name}': {some(bad)} cannot be read as a number. "
            "Correct these values, or list them under 'missing'."
        )
    return numbers


def _best_reading(frame: pd.DataFrame, name: str, text: Mapping[object, str]) -> dict[object, float | None]:
    """Each value as a number, under the decimal mark that reads most of them."""
    readings = {mark: {value: parse_number(own, mark) for value, own in text.items() if own} for mark in ".,"}
    failures = {mark: list(reading.values()).count(None) for mark, reading in readings.items()}
    if any(failures.values()):
        return readings[min(failures, key=failures.__getitem__)]
    doubtful = [text[value] for value, number in readings["."].items() if number != readings[","][value]]
    mark = frame.attrs.get("decimal")
    if not mark and any("," in value for value in doubtful):
        raise InputError(doubt_about_marks(source_of(frame), name, doubtful))
    return readings[mark or "."]


def spellings(values: pd.Series) -> dict[object, object]:
    """Each value's commonest spelling. Values are one if they differ only in case, spaces or a lack of accents.

    Where two of them have different accents, as Hóa and Hòa do, accents tell them apart.
    """
    frequency = values.value_counts().to_dict()
    groups: dict[str, list[object]] = {}
    for value in sorted((v for v in frequency if frequency[v]), key=lambda v: (-frequency[v], str(v))):
        groups.setdefault(value_key(value), []).append(value)
    result: dict[object, object] = {}
    for members in groups.values():
        marks = [accents(str(value)) for value in members] if len(members) > 1 else [""]
        telling = len(set(marks) - {""}) > 1
        result |= {
            value: members[marks.index(mark) if telling else 0] for value, mark in zip(members, marks, strict=True)
        }
    return result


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
    spelt = spellings(values)
    ordered = sorted(
        set(spelt.values()),
        key=lambda v: (0, v, "", "") if isinstance(v, int | float | np.number) else (1, 0, value_key(v), str(v)),
    )
    names = values.astype(object).map({value: label(own) for value, own in spelt.items()})
    return pd.Series(pd.Categorical(names, [label(value) for value in ordered]), index=values.index, name=values.name)


def as_count(frame: pd.DataFrame, name: str) -> pd.Series:
    """As ``as_number``, for a number of people: 338.430 may be 338,430 of them."""
    if doubt := frame.attrs.get("two_ways", {}).get(find_column(frame, name)):
        raise InputError(doubt)
    return as_number(frame, name)


def require_meaning_of_blanks(frame: pd.DataFrame, name: str, tested: pd.Series) -> None:
    """DHIS2 and others leave a count of zero blank. A column with no zero gives no way to tell."""
    positive = as_number(frame, name)
    blanks = int((positive.isna() & (tested > 0)).sum())
    if blanks and not (positive == 0).any() and find_column(frame, name) not in frame.attrs.get("blanks_missing", ()):
        raise InputError(
            f"{source_of(frame)}, column '{name}' is blank in {count(blanks, 'row')} where people were tested. Is a"
            f" blank zero? Beside the table's file, set blanks: {{{name}: 0}} or blanks: {{{name}: missing}}."
        )
