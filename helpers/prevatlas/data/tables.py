"""``read_table``: one reader for CSV, Excel, Stata, SPSS and Parquet files."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from prevatlas.data.cells import header_row, typed_table
from prevatlas.data.columns import find_column
from prevatlas.data.labelled import LABELLED, read_labelled, with_labels
from prevatlas.data.text import read_text
from prevatlas.errors import InputError, require_choice, suggest
from prevatlas.resources import locate

_DELIMITED = (".csv", ".tsv", ".txt", ".tab", ".dat")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
TABLE_SUFFIXES = (*_DELIMITED, *_WORKBOOKS, *LABELLED, ".parquet")


def read_table(
    path: str | Path,
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a table, finding its encoding, delimiter, decimal mark and header row.

    Stata and SPSS variables whose every value has a label become categories, in the order of their
    codes; ``labels=False`` keeps the codes. Their user-defined missing values become NaN.
    ``attrs["source"]`` is the file's name and ``attrs["notes"]`` lists what was inferred or skipped.
    """
    file = locate(path)
    suffix = file.suffix.lower()
    if decimal is not None:
        require_choice("decimal mark", decimal, ".,")
    if file.is_dir() or suffix not in TABLE_SUFFIXES:
        raise InputError(f"{file.name} is not a table that can be read. Use {', '.join(TABLE_SUFFIXES)}.")
    try:
        if suffix in _DELIMITED:
            frame = _read_delimited(file, encoding, decimal)
        elif suffix in _WORKBOOKS:
            frame = _read_workbook(file, sheet, decimal)
        elif suffix in LABELLED:
            frame, value_labels = read_labelled(file, columns, encoding)
            frame = with_labels(frame, value_labels) if labels else frame
        else:
            frame = pd.read_parquet(file)
            frame = frame.reset_index(drop=frame.index.names == [None])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise InputError(f"{file.name} cannot be read as {suffix}: {error}. Save or download it again.") from error
    frame.attrs["source"] = file.name
    frame.attrs.setdefault("notes", [])
    return frame[[find_column(frame, name) for name in columns]] if columns else frame


def _read_delimited(file: Path, encoding: str | None, decimal: str | None) -> pd.DataFrame:
    text, notes = read_text(file, encoding)
    declared = text[4] if text[:4].lower() == "sep=" and text[5:6] == "\n" else None
    text = text[6:] if declared else text
    delimiter = declared or max(",;\t|", key=lambda mark: _regularity(_first_rows(text, mark)))
    stream = io.StringIO(text)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    head = _first_rows(text, delimiter)
    if not any(any(row) for row in head):
        raise InputError(f"{file.name} is empty.")
    start = header_row(head)
    header = list(islice(reader, start + 1))[-1]
    rows = []
    for row in reader:
        if len(row) > len(header) and any(cell.strip() for cell in row[len(header) :]):
            raise InputError(
                f"{file.name}, line {reader.line_num}: {len(row)} values under {len(header)} column names. "
                f"Put quotes around values that hold '{delimiter}'."
            )
        if 1 < len(row) < len(header) and _swallows_rows(row, delimiter, len(header)):
            raise InputError(f"{file.name}, before line {reader.line_num}: a quote is never closed. Remove it.")
        rows.append(row[: len(header)] + [""] * (len(header) - len(row)))
    body = pd.DataFrame(rows, dtype=object, columns=range(len(header)))
    frame = typed_table(header, body, file.name, decimal, delimiter)
    frame.attrs["notes"] = notes + frame.attrs["notes"]
    return frame


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    return "\n" in row[-1] and row[-1].count(delimiter) >= width - 1


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    return list(islice(csv.reader(io.StringIO(text[:2_000_000]), delimiter=delimiter, skipinitialspace=True), 200))


def _regularity(rows: list[list[str]]) -> tuple[int, int]:
    """How many rows a delimiter splits to one width, and that width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(((n, width) for width, n in widths.items()), default=(0, 0))


def _read_workbook(file: Path, sheet: str | None, decimal: str | None) -> pd.DataFrame:
    sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine")
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{file.name} has no sheet '{sheet}'. {suggest(sheet, sheets)}")
    tables = [name for name, grid in sheets.items() if min(grid.shape) > 1] or list(sheets)
    name = sheet or tables[0]
    if sheets[name].empty:
        raise InputError(f"{file.name}: sheet '{name}' is empty.")
    # Stored numbers get an exponent, so that 1.234 cannot be taken for a thousand and more.
    grid = sheets[name].map(lambda v: f"{v:.17e}" if isinstance(v, float) else str(v))
    start = header_row(grid.head(200).to_numpy().tolist())
    frame = typed_table(list(grid.iloc[start]), grid.iloc[start + 1 :], file.name, decimal, None)
    if sheet is None and len(tables) > 1:
        frame.attrs["notes"].append(f"{file.name} has several sheets; '{name}' was read. Set 'sheet' for another.")
    return frame
