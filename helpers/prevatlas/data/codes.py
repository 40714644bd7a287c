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


class Codes(NamedTuple):
    """Each maps columns to the codes that the user has listed."""

    positive: Mapping[str, Any]
    missing: Mapping[str, Any]
    names: Mapping[str, Mapping[Any, str]]

    def of_columns(self, frame: pd.DataFrame, columns: set[str]) -> "Codes":
        """Only those of these columns."""
        return Codes(
            *({name: own for name, own in part.items() if find_column(frame, name) in columns} for part in self)
        )


def apply_codes(frame: pd.DataFrame, codes: Codes, wanted: pd.Series) -> list[str]:
    """Change the columns of ``frame``. Only the ``wanted`` rows are checked, and counted in the notes."""
    notes = []
    for name, values in codes.missing.items():
        if (
            select(frame, name, listed(values))[0] & select(frame, name, listed(codes.positive.get(name, [])))[0]
        ).any():
            raise InputError(f"'{name}' has a value under both 'positive' and 'missing'. Remove one.")
        notes += _blank(frame, name, listed(values), wanted)
    for name, values in codes.positive.items():
        notes += _make_binary(frame, name, listed(values), wanted)
    for name, words in codes.names.items():
        _name_codes(frame, name, words, wanted)
    return notes


def _blank(frame: pd.DataFrame, name: str, values: list[Any], wanted: pd.Series) -> list[str]:
    column = find_column(frame, name)
    rows, unmatched = select(frame, name, values)
    notes = []
    if (rows & wanted).any():
        notes.append(f"{count((rows & wanted).sum(), 'value')} of '{name}' set to missing, as listed.")
    if unmatched:
        notes.append(f"'missing' lists {some(unmatched)} for '{name}', which no row has.")
    frame[column] = frame[column].mask(rows)
    if pd.api.types.is_string_dtype(frame[column]) and frame[column][wanted].dropna().str.fullmatch(r"-?[\d.]+").all():
        frame[column] = as_number(frame[wanted], column)
    return notes


def _make_binary(frame: pd.DataFrame, name: str, positive: list[Any], wanted: pd.Series) -> list[str]:
    column = find_column(frame, name)
    values = frame[column]
    yes, unmatched = select(frame, name, positive)
    others = sorted(map(label, set(spellings(values[wanted & ~yes]).values())))
    if not yes.any():
        raise InputError(
            f"{source_of(frame)}, column '{name}' never holds {some(positive)}. {suggest(positive[0], others)}"
        )
    if len(others) > 1:
        raise InputError(
            f"{source_of(frame)}, column '{name}': besides the positive values there are {some(others)}. "
            "Only one can mean negative: list the rest under 'missing' or 'positive'."
        )
    frame[column] = yes.astype(float).where(values.notna())
    _set_labels(frame, column, {})
    return [f"'positive' lists {some(unmatched)} for '{name}', which no row has."] if unmatched else []


def _name_codes(frame: pd.DataFrame, name: str, words: Mapping[Any, str], wanted: pd.Series) -> None:
    """Turn a column's codes into categories with these names, in this order."""
    column = find_column(frame, name)
    named = pd.Series(None, frame.index, dtype=object)
    for code, word in words.items():
        named = named.mask(select(frame, name, [code])[0], word)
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
    """A note for each column of categories in which several spellings will be read as one value."""
    notes = []
    for name, values in frame.select_dtypes(["str", "object"]).items():
        if pd.api.types.infer_dtype(values) in ("string", "mixed-integer") and values.nunique() <= _MOST_SPELLINGS:
            sizes = values.value_counts()
            merged = {value: own for value, own in spellings(values).items() if value != own}
            # A value that few rows share may be someone's name, so it is not quoted.
            shown = [f"'{value}' as '{own}'" for value, own in merged.items() if sizes[own] >= 5][:3]
            if merged:
                notes.append(
                    f"In '{name}', {count(len(merged), 'spelling')} that differ only in case, accents or"
                    " punctuation join"
                    f" a commoner one{': ' if shown else ''}{', '.join(shown)}."
                )
    return notes
