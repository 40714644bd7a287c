"""From a grid of text cells to a typed table: missing values and numbers.

Each column is handled through its distinct values, if they are few, and only the unusual among those one by one.
"""

from collections import Counter
from collections.abc import Sequence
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
"""Missing in any column. Nan is a province, and Na a village."""
_NO_NUMBER = {*map(str.lower, _MISSING), "-", "--", "–", "—", "..", "...", "#div/0!", "#value!", "#num!"}
_SAMPLE = 5000


@dataclass
class _Column:
    """``values[codes]`` are its cells."""

    codes: np.ndarray
    values: pd.Series

    @classmethod
    def of(cls, cells: pd.Series) -> "_Column":
        cells = cells.astype("str").fillna("")
        hardly_repeat = len(cells) > _SAMPLE and cells.head(_SAMPLE).nunique() > 0.95 * _SAMPLE
        codes, distinct = (np.arange(len(cells)), cells) if hardly_repeat else pd.factorize(cells)
        values = pd.Series(distinct)
        if (odd := values.str.contains(r"""^[ =']| $|  |[^ -~]""")).any():
            again, distinct = pd.factorize(values.where(~odd, values[odd].map(lambda text: _unwrap(tidy(text)))))
            codes, values = again[codes], pd.Series(distinct, dtype="str")
        return cls(codes, values)

    def equals(self, text: str) -> np.ndarray:
        return (self.values == text).to_numpy()[self.codes]

    def rows(self, keep: np.ndarray) -> "_Column":
        codes, used = pd.factorize(self.codes[keep])
        return _Column(codes, self.values.iloc[used].reset_index(drop=True))

    def tally(self, which: pd.Series) -> Counter[str]:
        """How often each of these values is written, apart from the blank."""
        sizes = np.bincount(self.codes, minlength=len(self.values))
        which = which & (self.values != "")
        return Counter(pd.Series(sizes[which]).groupby(self.values[which].to_numpy(), sort=False).sum().to_dict())


class Reading(NamedTuple):
    """What the user has said about a table: its decimal mark, its columns of ids, and whether totals stay."""

    decimal: str | None = None
    ids: Sequence[str] = ()
    keep_totals: bool = False


def typed_table(
    header: list[str], body: Sequence[pd.Series], source: str, reading: Reading, delimiter: str | None
) -> pd.DataFrame:
    """Name and type the columns of ``body``.

    ``attrs`` holds the ``notes``, and the reason for each column that is ``unreadable`` or could be read ``two_ways``.
    """
    columns, notes = _named_columns(header, body, source, reading.keep_totals)
    readings = {name: _readings(own.values) for name, own in columns.items()}
    evidence = {next(iter(marks)) for _, marks in readings.values() if len(marks) == 1}
    ids = set(map(name_key, reading.ids))
    typed = {}
    missing: dict[str, int] = {}
    unreadable: dict[str, str] = {}
    two_ways: dict[str, str] = {}
    for name, own in columns.items():
        gaps, marks = readings[name]
        written = own.values[~gaps]
        if marks and name_key(name) in ids and not written.str.fullmatch(r"-?\d+(\.0+)?").all():
            marks = {}
        doubtful = list(written[marks["."] != marks[","]].head(3)) if len(marks) == 2 and not reading.decimal else []
        mark = _choose_mark(set(marks), evidence, reading.decimal, delimiter, doubtful) if marks else None
        if doubtful and (mark is None or mark in doubtful[0]):
            (two_ways if mark else unreadable)[name] = doubt_about_marks(source, name, doubtful)
        if mark is None or merges_ids(written, marks[mark]):
            gaps = gaps if marks else _missing_text(own.values)
            typed[name] = _as_typed(own.values).mask(gaps).array.take(own.codes)
        else:
            typed[name] = _as_numbers(marks[mark], gaps)[own.codes]
        missing |= {f"{n:,} '{text}' in '{name}'": n for text, n in own.tally(gaps).items()}
    if unreadable and sum(bool(marks) for _, marks in readings.values()) == len(unreadable):
        raise InputError(next(iter(unreadable.values())))
    if missing:
        rest = sum(list(missing.values())[8:])
        more = f", and {rest:,} more" if rest else ""
        notes.append(f"{source}: read as missing {', '.join(list(missing)[:8])}{more}.")
    if unreadable:
        notes.append(f"{source}: {some(unreadable)} cannot be used until 'decimal' is set.")
    frame = pd.DataFrame(typed, copy=False)
    frame.attrs = {"notes": notes, "unreadable": unreadable, "two_ways": two_ways}
    frame.attrs["decimal"] = _choose_mark({".", ","}, evidence, reading.decimal, delimiter, ["1,234"])
    return frame


def _named_columns(
    header: list[str], body: Sequence[pd.Series], source: str, keep_totals: bool
) -> tuple[dict[str, _Column], list[str]]:
    """The columns that have a name or a value, cut to the rows of data."""
    named = []
    for k, cells in enumerate(body):
        name = tidy(header[k]) if k < len(header) else ""
        column = _Column.of(cells)
        if name or (column.values != "").any():
            named.append((name or f"column_{k + 1}", column))
    if not named:
        raise InputError(f"{source} is empty.")
    keep, notes = _data_rows(named, source, keep_totals)
    names, repeats = distinct_names([name for name, _ in named], source)
    if not keep.any():
        raise InputError(f"{source} holds no rows of data.")
    if all(parse_number(name, ".") is not None for name in names):
        raise InputError(f"{source} has no header: its first row is {some(names)}. Add column names.")
    columns = [column if keep.all() else column.rows(keep) for _, column in named]
    return dict(zip(names, columns, strict=True)), repeats + notes


def _as_typed(values: pd.Series) -> pd.Series:
    stored = values.str.contains(r"\d{17}e[+-]")
    return values.mask(stored, values[stored].map(as_typed)) if stored.any() else values


def _as_numbers(written: np.ndarray, gaps: pd.Series) -> np.ndarray:
    numbers = np.full(len(gaps), np.nan)
    numbers[~gaps] = written
    whole = np.all(numbers == np.round(numbers)) and np.all(np.abs(numbers) < 2**53)
    return numbers.astype(np.int64) if whole else numbers


def _unwrap(value: str) -> str:
    """Undo the guards that spreadsheets put around text: ="007" and '=1+1."""
    if value.startswith('="') and value.endswith('"'):
        return value[2:-1]
    return unguard(value)


def _data_rows(columns: list[tuple[str, _Column]], source: str, keep_totals: bool) -> tuple[np.ndarray, list[str]]:
    """All but blank rows, repeated headers, and the footnotes and the row labelled "Total" below a table."""
    filled = np.sum([~own.equals("") for _, own in columns], axis=0)
    repeated = np.all([own.equals(name) for name, own in columns], axis=0)
    keep = (filled > 0) & ~repeated
    notes = [f"{source}: skipped {count(repeated.sum(), 'repeated header row')}."] if repeated.any() else []
    for row in np.flatnonzero(keep)[::-1] if len(columns) > 1 else ():
        column = next(own for _, own in columns if own.values[own.codes[row]])
        first = column.values[column.codes[row]]
        is_remark = filled[row] == 1 and (first[0] in "#*`" or ":" in first or first.count(" ") >= 3)
        # A label that other rows share may be a level of the column, which only the counts can tell.
        is_total = not keep_totals and is_total_label(first) and column.equals(first).sum() == 1
        if not is_remark and not is_total:
            break
        notes.append(f"{source}: skipped the row '{first[:40]}' below the table.")
        keep[row] = False
    return keep, notes


def _readings(values: pd.Series) -> tuple[pd.Series, dict[str, np.ndarray]]:
    """Which values would be gaps among numbers, and the others under each decimal mark that reads them all."""
    lower = values.str.lower()
    gaps, none = lower.isin(_NO_NUMBER), lower == "none"
    written = values[~gaps & ~none]
    if written.empty and not values.isin(_MISSING).all():
        return gaps, {}
    if written.str.fullmatch(r"0\d+|\d{16,}").any():  # ids such as 007
        return gaps, {}
    marks = {mark: numbers for mark in ".," if (numbers := parse_numbers(written, mark)) is not None}
    # Among a few counts that lack a zero, "none" is an answer.
    if none.any() and any(len(n) <= 20 and (n % 1 == 0).all() and (n > 0).all() for n in marks.values()):
        return gaps, {}
    return gaps | none, marks


def _choose_mark(
    marks: set[str], evidence: set[str], decimal: str | None, delimiter: str | None, doubtful: list[str]
) -> str | None:
    if len(marks) == 1:
        return next(iter(marks))
    if decimal or not doubtful:
        return decimal or "."
    if len(evidence) == 1:
        return next(iter(evidence))
    return "." if delimiter != ";" and (delimiter == "," or "." in doubtful[0]) else None


def _missing_text(values: pd.Series) -> pd.Series:
    missing = values.isin(_MISSING)
    present = values[~missing]
    country_codes = present.str.fullmatch("[A-Z]{2}").all() and set(present) != {"NO"}
    return missing & ~((values == "NA") & country_codes)
