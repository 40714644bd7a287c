"""What a table's codes mean: which are missing, which positive, and what they are called."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from prevatlas.errors import InputError, count, some, suggest
from prevatlas.files.columns import as_number, find_column, source_of, spellings
from prevatlas.files.labelled import SharedLabels
from prevatlas.files.selection import listed, select
from prevatlas.files.text import label

_MOST_SPELLINGS = 2000
"""A column with more distinct values than this does not hold categories."""
_FEWEST_TO_QUOTE = 5
"""A value that fewer rows share may be someone's name, so notes do not quote it."""


class Codes(NamedTuple):
    """The codes that the user has listed. Each field maps columns to their codes."""

    positive: Mapping[str, Any]
    missing: Mapping[str, Any]
    names: Mapping[str, Mapping[Any, str]]

    def of_columns(self, frame: pd.DataFrame, columns: set[str]) -> "Codes":
        """Keep only the codes of these columns."""
        fields = []
        for field in self:
            fields.append({name: codes for name, codes in field.items() if find_column(frame, name) in columns})
        return Codes(*fields)


def apply_codes(frame: pd.DataFrame, codes: Codes, wanted: pd.Series) -> list[str]:
    """Decode the columns of ``frame`` in place, and give notes. Only the ``wanted`` rows are checked and counted."""
    notes = []
    for name, missing in codes.missing.items():
        notes += _blank_missing(frame, name, listed(missing), listed(codes.positive.get(name, [])), wanted)
    for name, positive in codes.positive.items():
        notes += _make_binary(frame, name, listed(positive), wanted)
    for name, words in codes.names.items():
        _name_codes(frame, name, words, wanted)
    return notes


def _blank_missing(
    frame: pd.DataFrame, name: str, missing: list[Any], positive: list[Any], wanted: pd.Series
) -> list[str]:
    """Blank a column's missing codes. If only numbers remain of a column of text, it becomes one of numbers."""
    column = find_column(frame, name)
    is_missing, unmatched = select(frame, name, missing)
    is_positive, _ = select(frame, name, positive)
    if (is_missing & is_positive).any():
        raise InputError(f"'{name}' has a value under both 'positive' and 'missing'. Remove one.")
    notes = []
    blanked = (is_missing & wanted).sum()
    if blanked:
        notes.append(f"{count(blanked, 'value')} of '{name}' set to missing, as listed.")
    if unmatched:
        notes.append(f"'missing' lists {some(unmatched)} for '{name}', which no row has.")
    values = frame[column].mask(is_missing)
    frame[column] = values
    if pd.api.types.is_string_dtype(values) and values[wanted].dropna().str.fullmatch(r"-?[\d.]+").all():
        frame[column] = as_number(frame[wanted], column)
    return notes


def _make_binary(frame: pd.DataFrame, name: str, positive: list[Any], wanted: pd.Series) -> list[str]:
    """Turn a column's positive codes into 1, and its one other value into 0."""
    column = find_column(frame, name)
    values = frame[column]
    is_positive, unmatched = select(frame, name, positive)
    other_values = set(spellings(values[wanted & ~is_positive]).values())
    others = sorted(map(label, other_values))
    where = f"{source_of(frame)}, column '{name}'"
    if not is_positive.any():
        raise InputError(f"{where} never holds {some(positive)}. {suggest(positive[0], others)}")
    if len(others) > 1:
        raise InputError(
            f"{where}: besides the positive values there are {some(others)}. "
            "Only one can mean negative: list the rest under 'missing' or 'positive'."
        )
    frame[column] = is_positive.astype(float).where(values.notna())
    _set_labels(frame, column, {})
    return [f"'positive' lists {some(unmatched)} for '{name}', which no row has."] if unmatched else []


def _name_codes(frame: pd.DataFrame, name: str, words: Mapping[Any, str], wanted: pd.Series) -> None:
    """Turn a column's codes into categories with these names, in this order."""
    column = find_column(frame, name)
    named = pd.Series(None, frame.index, dtype=object)
    for code, word in words.items():
        has_code, _ = select(frame, name, [code])
        named = named.mask(has_code, word)
    unnamed = frame[column][wanted & named.isna()].dropna().unique()
    if len(unnamed):
        raise InputError(
            f"'names' for '{name}' lacks {some(map(label, unnamed))}. Add them, or list them under 'missing'."
        )
    frame[column] = pd.Categorical(named, list(dict.fromkeys(words.values())))
    _set_labels(frame, column, {label(code): word for code, word in words.items()})


def _set_labels(frame: pd.DataFrame, column: str, labels: Mapping[str, str]) -> None:
    frame.attrs["value_labels"] = SharedLabels({**frame.attrs.get("value_labels", {}), column: labels})


def merged_spellings(frame: pd.DataFrame) -> list[str]:
    """Give a note for each column of categories in which several spellings will be read as one value."""
    notes = []
    for name, values in frame.select_dtypes(["str", "object"]).items():
        if pd.api.types.infer_dtype(values) not in ("string", "mixed-integer") or values.nunique() > _MOST_SPELLINGS:
            continue
        merged = {rare: common for rare, common in spellings(values).items() if rare != common}
        if not merged:
            continue
        sizes = values.value_counts()
        quoted = [f"'{rare}' as '{common}'" for rare, common in merged.items() if sizes[common] >= _FEWEST_TO_QUOTE]
        examples = ": " + ", ".join(quoted[:3]) if quoted else ""
        notes.append(
            f"In '{name}', {count(len(merged), 'spelling')} that differ only in case, accents or punctuation join"
            f" a commoner one{examples}."
        )
    return notes
