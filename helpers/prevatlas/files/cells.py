"""From a grid of text cells to a typed table: missing values and numbers.

Each column is handled through its distinct values, if they are few, and only the unusual among those one by one.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count, some
from prevatlas.files.headers import distinct_names
from prevatlas.files.numbers import parse_number, parse_numbers
from prevatlas.files.text import tidy

_MISSING = {"", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "#NULL!", ".", "<NA>"}
"""Missing in any column. Nan is a province, and Na a village."""
_NO_NUMBER = {*map(str.lower, _MISSING), "-", "--", "–", "—", "..", "...", "#div/0!", "#value!", "#num!"}
_SAMPLE = 5000
_TOTALS = {"total", "totals", "grand total", "sum"}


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


def typed_table(
    header: list[str], body: Sequence[pd.Series], source: str, decimal: str | None, delimiter: str | None
) -> pd.DataFrame:
    """Name and type the columns of ``body``. ``attrs`` holds the ``notes``, the columns that are ``unreadable``
    with the reason, those that could be read ``two_ways``, and the ``dotted_ids`` that stay text."""
    found = [(tidy(name), _Column.of(cells)) for name, cells in zip([*header, *[""] * len(body)], body, strict=False)]
    named = [
        (name or f"column_{k + 1}", own) for k, (name, own) in enumerate(found) if name or (own.values != "").any()
    ]
    if not named:
        raise InputError(f"{source} is empty.")
    keep, notes = _data_rows(named, source)
    names, repeats = distinct_names([name for name, _ in named], source)
    if not keep.any():
        raise InputError(f"{source} holds no rows of data.")
    if all(parse_number(name, ".") is not None for name in names):
        raise InputError(f"{source} has no header: its first row is {some(names)}. Add column names.")
    columns = {name: own if keep.all() else own.rows(keep) for name, (_, own) in zip(names, named, strict=True)}
    readings = {name: _readings(own.values) for name, own in columns.items()}
    evidence = {next(iter(marks)) for _, marks in readings.values() if len(marks) == 1}
    typed, missing, dotted = {}, dict[str, int](), []
    unreadable, two_ways = dict[str, str](), dict[str, str]()
    for name, own in columns.items():
        gaps, marks = readings[name]
        written = own.values[~gaps]
        doubtful = list(written[marks["."] != marks[","]].head(3)) if len(marks) == 2 and not decimal else []
        mark = _choose_mark(set(marks), evidence, decimal, delimiter, doubtful) if marks else None
        if doubtful and (mark is None or mark in doubtful[0]):
            (two_ways if mark else unreadable)[name] = (
                f"{source}, column '{name}': {some(doubtful)} could hold a decimal mark or a thousands separator. Set"
                " 'decimal' to '.' or ','."
            )
        if mark == "." and _are_dotted_ids(written, marks["."]):
            mark = None
            dotted.append(name)
        if mark is None:
            gaps = gaps if marks else _missing_text(own.values)
            typed[name] = own.values.mask(gaps).array.take(own.codes)
        else:
            numbers = np.full(len(gaps), np.nan)
            numbers[~gaps] = marks[mark]
            whole = np.all(numbers == np.round(numbers)) and np.all(np.abs(numbers) < 2**53)
            typed[name] = (numbers.astype(np.int64) if whole else numbers)[own.codes]
        missing |= {f"{n:,} '{text}' in '{name}'": n for text, n in own.tally(gaps).items()}
    if unreadable and sum(bool(marks) for _, marks in readings.values()) == len(unreadable):
        raise InputError(next(iter(unreadable.values())))
    if missing:
        rest = list(missing.values())[8:]
        notes.append(
            f"{source}: read as missing {', '.join(list(missing)[:8])}{f', and {sum(rest):,} more' if rest else ''}."
        )
    if unreadable:
        notes.append(f"{source}: {some(unreadable)} cannot be used until 'decimal' is set.")
    frame = pd.DataFrame(typed, copy=False)
    frame.attrs = {"notes": repeats + notes, "unreadable": unreadable, "two_ways": two_ways, "dotted_ids": dotted}
    return frame


def _unwrap(value: str) -> str:
    """Undo the guards that spreadsheets put around text: ="007" and '=1+1."""
    if value.startswith('="') and value.endswith('"'):
        return value[2:-1]
    return value[1:] if value[:2] in ("'=", "'+", "'-", "'@") else value


def _data_rows(columns: list[tuple[str, _Column]], source: str) -> tuple[np.ndarray, list[str]]:
    """All but blank rows, repeated headers, and the footnotes and total below a table."""
    filled = np.sum([~own.equals("") for _, own in columns], axis=0)
    repeated = np.all([own.equals(name) for name, own in columns], axis=0)
    keep = (filled > 0) & ~repeated
    notes = [f"{source}: skipped {count(repeated.sum(), 'repeated header row')}."] if repeated.any() else []
    for row in np.flatnonzero(keep)[::-1] if len(columns) > 1 else ():
        first = next(cell for _, own in columns if (cell := own.values[own.codes[row]]))
        remark = filled[row] == 1 and (first[0] in "#*`" or ":" in first or first.count(" ") >= 3)
        if not remark and first.casefold().rstrip(":") not in _TOTALS:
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


def _are_dotted_ids(written: pd.Series, numbers: np.ndarray) -> bool:
    """Whether values such as 1.1 and 1.10 would become one."""
    if not written.str.fullmatch(r"[1-9]\d*\.\d{1,3}").all():
        return False
    return bool(pd.Series(numbers[(numbers % 1 > 0) & ~written.duplicated()]).duplicated().any())


def _missing_text(values: pd.Series) -> pd.Series:
    missing = values.isin(_MISSING)
    present = values[~missing]
    country_codes = present.str.fullmatch("[A-Z]{2}").all() and set(present) != {"NO"}
    return missing & ~((values == "NA") & country_codes)
