"""Finding a column by name, and reading it as numbers or as yes and no."""

import re
from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count, some, suggest
from prevatlas.files.numbers import doubt_about_marks, parse_number
from prevatlas.files.text import accents, label, name_key, tidy, value_key

_YES = {"1", "yes", "y", "true", "t", "positive", "pos", "+", "hivpositive", "reactive"}
_YES |= {"oui", "sim", "si", "vrai", "verdadeiro", "verdadero", "wahr", "ja", "positif", "positivo"}
_NO = {"0", "no", "n", "false", "f", "negative", "neg", "-", "hivnegative", "nonreactive"}
_NO |= {"non", "nao", "faux", "falso", "falsch", "nein", "negatif", "negativo"}
_SIGNS = {"+": "+", "-": "-", "hiv+": "+", "hiv-": "-"}
"""Answers whose meaning lies in a sign, which ``name_key`` would drop."""
_REPEAT_NUMBER = r" \(\d+\)$"  # as in "Other (2)"


def source_of(frame: pd.DataFrame) -> str:
    """The file that a table came from, for messages."""
    return str(frame.attrs.get("source", "The table"))


def match_column(frame: pd.DataFrame, name: str) -> str | None:
    """The column with this name, disregarding case, accents and spacing, or None."""
    found = _candidates(frame, name)
    if not found:
        return None
    if len(found) > 1:
        raise InputError(f"{source_of(frame)}: '{name}' could be any of {some(found)}. Give the exact name.")
    fault = frame.attrs.get("unreadable", {}).get(found[0])
    if fault:
        raise InputError(fault)
    return found[0]


def _candidates(frame: pd.DataFrame, name: str) -> list[str]:
    """The columns that a name could mean: the exact one, those spelt alike, or repeats that have been numbered."""
    if name in frame.columns:
        return [name]
    key = name_key(name)
    alike = [column for column in frame if name_key(column) == key]
    if alike:
        return alike
    repeats = [column for column in frame if name_key(re.sub(_REPEAT_NUMBER, "", str(column))) == key]
    return repeats if len(repeats) > 1 else []


def find_column(frame: pd.DataFrame, name: str) -> str:
    """As ``match_column``, but a missing column is an error."""
    found = match_column(frame, name)
    if found is None:
        raise InputError(f"{source_of(frame)} has no column '{name}'. {suggest(name, frame.columns)}")
    return found


def refuse_shared(roles: Mapping[str, str | None], source: str) -> None:
    """Refuse one column in two roles that cannot be the same."""
    for (role, column), (other, other_column) in combinations(roles.items(), 2):
        if column is not None and column == other_column:
            raise InputError(f"{source}: the column '{column}' is given as both '{role}' and '{other}'. Correct one.")


def as_number(frame: pd.DataFrame, name: str, *, unit: str = "") -> pd.Series:
    """A column as finite floats or NaN. A trailing ``unit`` such as % is allowed."""
    values = frame[find_column(frame, name)]
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.astype(float)
        bad = list(numbers[np.isinf(numbers)].unique())
    else:
        texts = {value: tidy(value).removesuffix(unit).strip() for value in values.dropna().unique()}
        best = _best_reading(frame, name, texts)
        bad = [value for value, number in best.items() if number is None]
        numbers = values.astype(object).map(best).astype(float)
    if bad:
        raise InputError(
            f"{source_of(frame)}, column '{name}': {some(bad)} cannot be read as a number. "
            "Correct these values, or list them under 'missing'."
        )
    return numbers


def _best_reading(frame: pd.DataFrame, name: str, texts: Mapping[object, str]) -> dict[object, float | None]:
    """Each value as a number, or None, under the decimal mark that reads most of their ``texts``."""
    readings = {}
    failures = {}
    for mark in ".,":
        readings[mark] = {value: parse_number(text, mark) for value, text in texts.items() if text}
        failures[mark] = list(readings[mark].values()).count(None)
    if any(failures.values()):
        return readings[min(failures, key=failures.__getitem__)]
    doubtful = [texts[value] for value, number in readings["."].items() if number != readings[","][value]]
    table_mark = frame.attrs.get("decimal")
    if not table_mark and any("," in text for text in doubtful):
        raise InputError(doubt_about_marks(source_of(frame), name, doubtful))
    return readings[table_mark or "."]


def spellings(values: pd.Series) -> dict[object, object]:
    """Each value's commonest spelling. Values are one if they differ only in case, spaces or a lack of accents.

    Where two of them have different accents, as Hóa and Hòa do, accents tell them apart.
    """
    frequency = {value: times for value, times in values.value_counts().to_dict().items() if times}
    groups: dict[str, list[object]] = {}
    for value in sorted(frequency, key=lambda value: (-frequency[value], str(value))):
        groups.setdefault(value_key(value), []).append(value)
    commonest = {}
    for group in groups.values():
        marks = [accents(str(value)) for value in group] if len(group) > 1 else [""]
        accents_differ = len(set(marks) - {""}) > 1
        for value, mark in zip(group, marks, strict=True):
            commonest[value] = group[marks.index(mark)] if accents_differ else group[0]
    return commonest


def yes_or_no(value: object) -> float | None:
    """1 for a way of saying yes, 0 for no, and None for anything else."""
    text = label(value)
    key = _SIGNS.get(text.lower(), name_key(text))
    if key in _YES:
        return 1.0
    return 0.0 if key in _NO else None


def as_binary(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column as 1, 0 or NaN, from 0/1, yes/no, true/false or positive/negative."""
    values = frame[find_column(frame, name)]
    meaning = {value: yes_or_no(value) for value in values.dropna().unique() if tidy(value)}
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
    return is_marked(frame, "simulated")


def is_marked(frame: pd.DataFrame, name: str) -> bool:
    """Whether a table has a column of this name that says yes."""
    column = match_column(frame, name)
    return bool(column and any(yes_or_no(value) for value in frame[column].dropna().unique()))


def as_categories(values: pd.Series) -> pd.Series:
    """Categories named by text, in their own order or else sorted. Spellings that differ in case are one."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories()
        return used.cat.rename_categories([label(level) for level in used.cat.categories])
    usual_spelling = spellings(values)
    levels = sorted(set(usual_spelling.values()), key=_numbers_then_text)
    names = values.astype(object).map({value: label(usual) for value, usual in usual_spelling.items()})
    return pd.Series(pd.Categorical(names, list(map(label, levels))), index=values.index, name=values.name)


def _numbers_then_text(value: object) -> tuple:
    """A key that sorts numbers by size, and after them text by the alphabet."""
    if isinstance(value, int | float | np.number):
        return 0, value
    return 1, value_key(value), str(value)


def as_count(frame: pd.DataFrame, name: str) -> pd.Series:
    """As ``as_number``, for a number of people. It refuses 338.430, which may be 338,430 of them."""
    doubt = frame.attrs.get("two_ways", {}).get(find_column(frame, name))
    if doubt:
        raise InputError(doubt)
    return as_number(frame, name)


def require_meaning_of_blanks(frame: pd.DataFrame, name: str, tested: pd.Series) -> None:
    """Refuse blank counts of positives where people were ``tested``, unless it is clear that they are missing.

    DHIS2 and other systems leave a count of zero blank. A column with no zero gives no way to tell.
    """
    positive = as_number(frame, name)
    blanks = int((positive.isna() & (tested > 0)).sum())
    declared_missing = find_column(frame, name) in frame.attrs.get("blanks_missing", ())
    if blanks and not (positive == 0).any() and not declared_missing:
        raise InputError(
            f"{source_of(frame)}, column '{name}' is blank in {count(blanks, 'row')} where people were tested. Is a"
            f" blank zero? Beside the table's file, set blanks: {{{name}: 0}} or blanks: {{{name}: missing}}."
        )
