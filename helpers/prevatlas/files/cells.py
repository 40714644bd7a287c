"""From a grid of text cells to a table of numbers, text and missing values.

First the rows and columns that hold no data are cut away. Then each column is read as numbers twice, with a decimal
point and with a decimal comma. If neither reading works, the column is text. If both work and they disagree, as for
1,234, the rest of the table decides; and if it cannot, the user is asked.

For speed, a column is handled through its distinct values, if they are few, and only unusual values one by one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count, some
from prevatlas.files.export import unguard
from prevatlas.files.headers import distinct_names
from prevatlas.files.numbers import as_typed, doubt_about_marks, merges_ids, parse_number, parse_numbers
from prevatlas.files.text import name_key, tidy
from prevatlas.files.totals import is_total_label

_MISSING = {"", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "#NULL!", ".", "<NA>"}
"""These are missing in any column. Case matters: Nan is a province, and Na a village."""
_NO_NUMBER = {*map(str.lower, _MISSING), "-", "--", "–", "—", "..", "...", "#div/0!", "#value!", "#num!"}
"""These, in any case, are missing in a column of numbers."""
_NEEDS_TIDYING = r"^[ =']| $|  |[^ -~]"  # stray spaces, a spreadsheet's guard, or anything but plain ASCII
_ID = r"0\d+|\d{16,}"  # a leading zero, as in 007, or more digits than a float holds
_SAMPLE_ROWS = 5000
_FEW_COUNTS = 20
_MOST_LISTED = 8

_ByMark = dict[str, np.ndarray]
"""A column's numbers under each decimal mark that reads all of them."""


class Reading(NamedTuple):
    """What the user has said about a table: its decimal mark, its columns of ids, and whether totals stay."""

    decimal: str | None = None
    ids: Sequence[str] = ()
    keep_totals: bool = False


@dataclass
class _Column:
    """A column of text, stored as its ``values`` and each row's position among them: ``values[codes]``."""

    codes: np.ndarray
    values: pd.Series

    @classmethod
    def of(cls, cells: pd.Series) -> "_Column":
        """The column of these cells, tidied."""
        cells = cells.astype("str").fillna("")
        if len(cells) > _SAMPLE_ROWS and cells.head(_SAMPLE_ROWS).nunique() > 0.95 * _SAMPLE_ROWS:
            codes = np.arange(len(cells))  # values hardly repeat, so gathering them would save no time
            distinct = cells
        else:
            codes, distinct = pd.factorize(cells)
        values = pd.Series(distinct)
        untidy = values.str.contains(_NEEDS_TIDYING)
        if not untidy.any():
            return cls(codes, values)
        tidied = values.mask(untidy, values[untidy].map(_tidy_cell))
        new_codes, distinct = pd.factorize(tidied)
        return cls(new_codes[codes], pd.Series(distinct, dtype="str"))

    def cell(self, row: int) -> str:
        """The text in one row."""
        return self.values[self.codes[row]]

    def equals(self, text: str) -> np.ndarray:
        """Which rows hold this text."""
        return (self.values == text).to_numpy()[self.codes]

    def rows(self, keep: np.ndarray) -> "_Column":
        """The column cut to some of its rows."""
        codes, used = pd.factorize(self.codes[keep])
        return _Column(codes, self.values.iloc[used].reset_index(drop=True))

    def frequencies(self, which: pd.Series) -> pd.Series:
        """How often each of the chosen values is written, apart from the blank."""
        sizes = np.bincount(self.codes, minlength=len(self.values))
        which = which & (self.values != "")
        return pd.Series(sizes[which]).groupby(self.values[which].to_numpy(), sort=False).sum()


def _tidy_cell(text: str) -> str:
    """A cell without stray spaces, or the guards that spreadsheets put around text: ="007" and '=1+1."""
    text = tidy(text)
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return unguard(text)


def typed_table(
    header: list[str], body: Sequence[pd.Series], source: str, reading: Reading, delimiter: str | None
) -> pd.DataFrame:
    """Name the columns of ``body``, and turn each into numbers or text.

    The table's ``attrs`` hold the ``notes`` and the ``decimal`` mark. They also hold, by column, the error to raise if
    it is used: ``unreadable`` for any use, and ``two_ways`` for use as a count of people.
    """
    columns, notes = _named_columns(header, body, source, reading.keep_totals)
    readings = {name: _try_as_numbers(column.values) for name, column in columns.items()}
    numeric = [by_mark for _, by_mark in readings.values() if by_mark]
    table_mark = reading.decimal or _mark_of_table(numeric, delimiter)
    ids = set(map(name_key, reading.ids))
    typed = {}
    missing = {}
    unreadable: dict[str, str] = {}
    two_ways: dict[str, str] = {}
    for name, column in columns.items():
        gaps, by_mark = readings[name]
        written = column.values[~gaps]
        if not by_mark or (name_key(name) in ids and not written.str.fullmatch(r"-?\d+(\.0+)?").all()):
            by_mark = {}
            gaps = _missing_text(column.values)
        doubtful = [] if reading.decimal else _read_differently(written, by_mark)
        mark = _mark_of_column(by_mark, doubtful, table_mark, delimiter)
        if doubtful:
            doubt = doubt_about_marks(source, name, doubtful)
            if mark is None:
                unreadable[name] = doubt
            elif mark in doubtful[0]:
                two_ways[name] = doubt
        if mark is None or merges_ids(written, by_mark[mark]):
            typed[name] = _as_text(column.values).mask(gaps).array.take(column.codes)
        else:
            typed[name] = _as_numbers(by_mark[mark], gaps)[column.codes]
        for text, times in column.frequencies(gaps).items():
            missing[f"{times:,} '{text}' in '{name}'"] = times
    if unreadable and len(unreadable) == len(numeric):
        raise InputError(next(iter(unreadable.values())))
    notes += _reading_notes(source, missing, unreadable)
    frame = pd.DataFrame(typed, copy=False)
    frame.attrs = {"notes": notes, "unreadable": unreadable, "two_ways": two_ways, "decimal": table_mark}
    return frame


def _reading_notes(source: str, missing: dict[str, int], unreadable: Iterable[str]) -> list[str]:
    """Notes on the texts that were read as missing, and on the columns that cannot be used."""
    notes = []
    if missing:
        first = ", ".join(list(missing)[:_MOST_LISTED])
        rest = sum(list(missing.values())[_MOST_LISTED:])
        more = f", and {rest:,} more" if rest else ""
        notes.append(f"{source}: read as missing {first}{more}.")
    if unreadable:
        notes.append(f"{source}: {some(unreadable)} cannot be used until 'decimal' is set.")
    return notes


def _named_columns(
    header: list[str], body: Sequence[pd.Series], source: str, keep_totals: bool
) -> tuple[dict[str, _Column], list[str]]:
    """The columns that have a name or a value, cut to the rows of data; and notes."""
    names = []
    columns = []
    for position, (heading, cells) in enumerate(zip(header, body, strict=True), 1):
        name = tidy(heading)
        column = _Column.of(cells)
        if name or (column.values != "").any():
            names.append(name or f"column_{position}")
            columns.append(column)
    if not columns:
        raise InputError(f"{source} is empty.")
    keep, row_notes = _data_rows(names, columns, source, keep_totals)
    names, name_notes = distinct_names(names, source)
    if not keep.any():
        raise InputError(f"{source} holds no rows of data.")
    if all(parse_number(name, ".") is not None for name in names):
        raise InputError(f"{source} has no header: its first row is {some(names)}. Add column names.")
    if not keep.all():
        columns = [column.rows(keep) for column in columns]
    return dict(zip(names, columns, strict=True)), name_notes + row_notes


def _data_rows(
    names: list[str], columns: list[_Column], source: str, keep_totals: bool
) -> tuple[np.ndarray, list[str]]:
    """Which rows hold data, and notes.

    The others are blank rows, repeats of the header, and the footnotes and the row labelled "Total" below a table.
    """
    cells_filled = np.sum([~column.equals("") for column in columns], axis=0)
    is_header = np.all([column.equals(name) for name, column in zip(names, columns, strict=True)], axis=0)
    keep = (cells_filled > 0) & ~is_header
    notes = []
    if is_header.any():
        notes.append(f"{source}: skipped {count(is_header.sum(), 'repeated header row')}.")
    if len(columns) == 1:
        return keep, notes
    for row in reversed(np.flatnonzero(keep)):
        first_filled = next(column for column in columns if column.cell(row))
        text = first_filled.cell(row)
        is_footnote = cells_filled[row] == 1 and (text[0] in "#*`" or ":" in text or text.count(" ") >= 3)
        # A label that other rows share may be a level of the column, which only the counts can tell.
        is_total = not keep_totals and is_total_label(text) and first_filled.equals(text).sum() == 1
        if not is_footnote and not is_total:
            break
        notes.append(f"{source}: skipped the row '{text[:40]}' below the table.")
        keep[row] = False
    return keep, notes


def _try_as_numbers(values: pd.Series) -> tuple[pd.Series, _ByMark]:
    """Which values would be gaps among numbers, and the readings of the others. Text has no readings."""
    lower = values.str.lower()
    says_none = lower == "none"
    gaps = lower.isin(_NO_NUMBER) | says_none
    written = values[~gaps]
    if written.empty and not values.isin(_MISSING).all():
        return gaps, {}
    if written.str.fullmatch(_ID).any():
        return gaps, {}
    by_mark = {}
    for mark in ".,":
        numbers = parse_numbers(written, mark)
        if numbers is not None:
            by_mark[mark] = numbers
    if says_none.any() and any(map(_are_counts_without_zero, by_mark.values())):
        return gaps, {}  # here "none" is an answer
    return gaps, by_mark


def _are_counts_without_zero(numbers: np.ndarray) -> bool:
    """Whether these are a few whole numbers, all above zero."""
    return bool(len(numbers) <= _FEW_COUNTS and (numbers % 1 == 0).all() and (numbers > 0).all())


def _read_differently(written: pd.Series, by_mark: _ByMark) -> list[str]:
    """The first three values that are one number with a decimal point, and another with a decimal comma."""
    if len(by_mark) < 2:
        return []
    return list(written[by_mark["."] != by_mark[","]].head(3))


def _mark_of_table(numeric: list[_ByMark], delimiter: str | None) -> str | None:
    """The decimal mark of the columns that read in only one way; failing that, a point if commas divide the cells."""
    proved = {next(iter(by_mark)) for by_mark in numeric if len(by_mark) == 1}
    if len(proved) == 1:
        return proved.pop()
    return "." if delimiter == "," else None


def _mark_of_column(by_mark: _ByMark, doubtful: list[str], table_mark: str | None, delimiter: str | None) -> str | None:
    """The decimal mark to read a column with. It is None for text, and where the mark cannot be told."""
    if len(by_mark) < 2:
        return next(iter(by_mark), None)
    if table_mark:
        return table_mark
    if not doubtful or (delimiter != ";" and "." in doubtful[0]):
        return "."
    return None


def _as_text(values: pd.Series) -> pd.Series:
    """The values as they were typed, which for a workbook's fractions is not how they were read."""
    is_fraction = values.str.contains(r"\d{17}e[+-]")
    if not is_fraction.any():
        return values
    return values.mask(is_fraction, values[is_fraction].map(as_typed))


def _as_numbers(written: np.ndarray, gaps: pd.Series) -> np.ndarray:
    """The numbers with NaN in the gaps; as integers if all are whole and a float holds them exactly."""
    numbers = np.full(len(gaps), np.nan)
    numbers[~gaps] = written
    whole = np.all(numbers == np.round(numbers)) and np.all(np.abs(numbers) < 2**53)
    return numbers.astype(np.int64) if whole else numbers


def _missing_text(values: pd.Series) -> pd.Series:
    """Which values of a column of text are missing. Among country codes, NA is Namibia."""
    missing = values.isin(_MISSING)
    present = values[~missing]
    if present.str.fullmatch("[A-Z]{2}").all() and set(present) != {"NO"}:
        return missing & (values != "NA")
    return missing
