"""From a grid of text cells to a typed table: the header row, missing values and numbers."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from prevatlas.data.text import tidy
from prevatlas.errors import InputError, count, some

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "#null!", ".", "<na>"}
_NO_NUMBER = {"-", "--", "–", "—", "..", "...", "none", "#div/0!", "#value!", "#num!"}
_TOTALS = {"total", "totals", "grand total", "sum"}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_NUMBER = {
    ".": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:,\d\d)*[, ']\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. ']\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"),
}


def parse_number(text: str, decimal: str) -> float | None:
    """A number written with this decimal mark and any thousands separator, or None."""
    text = text.replace("−", "-").replace("’", "'")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    if decimal == ".":
        return float(re.sub("[, ']", "", text))
    return float(re.sub("[. ']", "", text).replace(",", "."))


def header_row(rows: list[list[str]]) -> int:
    """The first row that is about as full as the table: titles above it fill a cell or two."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    typical = Counter(n for n in filled if n > 1).most_common(1)
    width = typical[0][0] if typical else 1
    candidates = [i for i, n in enumerate(filled) if n >= max(min(width, 2), width - 1)]
    first = candidates[0] if candidates else 0
    if len(candidates) > 1 and filled[first] < filled[candidates[1]]:
        below = [cell.strip() for cell in rows[candidates[1]]]
        if not any(parse_number(cell, mark) is not None for cell in below for mark in ".,"):
            unnamed_index = not rows[first][0].strip()
            return first if unnamed_index else candidates[1]
    return first


def typed_table(
    header: list[str], body: pd.DataFrame, source: str, decimal: str | None, delimiter: str | None
) -> pd.DataFrame:
    """Name and type the columns of ``body``. What is dropped is listed in ``attrs["notes"]``."""
    names = [tidy(name) for name in header] + [""] * (body.shape[1] - len(header))
    columns = {}
    for position, name in enumerate(names[: body.shape[1]]):
        codes, raw = pd.factorize(body.iloc[:, position].fillna(""))
        values = np.array([_unwrap(tidy(value)) for value in raw], dtype=object)
        if name or any(values):
            name = name or f"column_{position + 1}"
            if name in columns:
                raise InputError(f"{source} has two columns named '{name}'. Rename one.")
            columns[name] = values[codes]
    text, notes = _data_rows(pd.DataFrame(columns, dtype=object), source)
    if text.empty:
        raise InputError(f"{source} holds no rows of data.")
    if all(parse_number(name, ".") is not None for name in text.columns):
        raise InputError(f"{source} has no header: its first row is {some(text.columns)}. Add column names.")
    distinct = {name: pd.factorize(text[name]) for name in text}
    marks = {name: _possible_marks(values) for name, (_, values) in distinct.items()}
    evidence = {next(iter(found)) for found in marks.values() if len(found) == 1}
    typed = {}
    for name, (codes, values) in distinct.items():
        if not marks[name]:
            typed[name] = _text_column(values).take(codes)
            continue
        mark = _choose_mark(marks[name], evidence, decimal, delimiter, values, f"{source}, column '{name}'")
        numbers = np.array([parse_number(value, mark) for value in values], dtype=float)
        whole = np.all(numbers == np.round(numbers)) and np.all(np.abs(numbers) < 2**53)
        typed[name] = (numbers.astype(np.int64) if whole else numbers)[codes]
    frame = pd.DataFrame(typed)
    frame.attrs["notes"] = notes
    return frame


def _unwrap(value: str) -> str:
    """Undo the guards that spreadsheets put around text: ="007" and '=1+1."""
    if value.startswith('="') and value.endswith('"'):
        return value[2:-1]
    return value[1:] if value[:2] in ("'=", "'+", "'-", "'@") else value


def _data_rows(text: pd.DataFrame, source: str) -> tuple[pd.DataFrame, list[str]]:
    """Drop blank rows, repeated headers, and the footnotes and total below a table."""
    cells = text.to_numpy()
    filled = (cells != "").sum(axis=1)
    repeated = (cells == text.columns.to_numpy(dtype=object)).all(axis=1)
    keep = list(np.flatnonzero((filled > 0) & ~repeated))
    notes = [f"{source}: skipped {count(repeated.sum(), 'repeated header row')}."] if repeated.any() else []
    while keep and text.shape[1] > 1:
        first = next(cell for cell in cells[keep[-1]] if cell)
        remark = filled[keep[-1]] == 1 and (first[0] in "#*`" or ":" in first or first.count(" ") >= 3)
        if not remark and first.casefold().rstrip(":") not in _TOTALS:
            break
        notes.append(f"{source}: skipped the row '{first[:40]}' below the table.")
        keep.pop()
    return text.iloc[keep], notes


def _possible_marks(values: pd.Index) -> set[str]:
    """The decimal marks under which every value is a number. Ids such as 007 are not numbers."""
    marks = {".", ","}
    written = {value.casefold() for value in values} - _MISSING
    if written and written <= _NO_NUMBER:
        return set()
    for value in values:
        if value.casefold() in _MISSING or value.casefold() in _NO_NUMBER:
            continue
        if value.isdigit() and (len(value) > 15 or (len(value) > 1 and value[0] == "0")):
            return set()
        marks = {mark for mark in marks if parse_number(value, mark) is not None}
        if not marks:
            break
    return marks


def _choose_mark(
    marks: set[str],
    evidence: set[str],
    decimal: str | None,
    delimiter: str | None,
    values: pd.Index,
    where: str,
) -> str:
    if len(marks) == 1:
        return next(iter(marks))
    doubtful = [value for value in values if parse_number(value, ".") != parse_number(value, ",")]
    if decimal or not doubtful:
        return decimal or "."
    if len(evidence) == 1:
        return next(iter(evidence))
    if delimiter != ";" and (delimiter == "," or "." in doubtful[0]):
        return "."
    raise InputError(
        f"{where}: {some(doubtful, 3)} could hold a decimal mark or a thousands separator. Set 'decimal' to '.' or ','."
    )


def _text_column(values: pd.Index) -> pd.api.extensions.ExtensionArray:
    present = [value for value in values if value.casefold() not in _MISSING]
    country_codes = all(re.fullmatch("[A-Z]{2}", value) for value in present) and set(present) != {"NO"}
    missing = [v.casefold() in _MISSING and not (v == "NA" and country_codes) for v in values]
    return pd.array([None if gone else value for value, gone in zip(values, missing, strict=True)], dtype="str")
