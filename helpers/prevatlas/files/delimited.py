"""CSV files, and those whose cells are divided by semicolons, tabs or bars.

The delimiter is the one that splits most of the first rows into the same number of cells. Arrow then reads a regular
file, quickly. Python's own reader takes over where rows need mending, or an error needs a line number.
"""

import csv
import io
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from prevatlas.errors import InputError
from prevatlas.files.cells import Reading, typed_table
from prevatlas.files.encodings import read_text
from prevatlas.files.headers import HEAD_ROWS, find_header

_HEAD_CHARACTERS = 500_000
_BLOCK_BYTES = 1 << 22


def read_delimited(file: Path, encoding: str | None, reading: Reading) -> pd.DataFrame:
    """The table in a text file."""
    text, notes = read_text(file, encoding)
    if text[:4].lower() == "sep=" and text[5:6] == "\n":  # Excel's way to declare the delimiter
        delimiter = text[4]
        text = text[6:]
    else:
        delimiter = max(",;\t|", key=lambda candidate: _regularity(_first_rows(text, candidate)))
    head = _first_rows(text, delimiter)
    if not any(map(any, head)):
        raise InputError(f"{file.name} is empty.")
    header, start, header_notes = find_header(head, file.name)
    body = _regular_columns(text, delimiter, start, len(header))
    if body is None:
        body = _mended_columns(text, delimiter, start, len(header), file.name)
    if _last_column_holds_rows(body, delimiter):
        raise InputError(f"{file.name}: a quote in the last column is never closed. Remove it.")
    frame = typed_table(header, body, file.name, reading, delimiter)
    frame.attrs["notes"] = notes + header_notes + frame.attrs["notes"]
    return frame


def _reader(stream: io.StringIO, delimiter: str) -> Any:
    return csv.reader(stream, delimiter=delimiter, skipinitialspace=True)


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    """The first rows, as this delimiter splits them."""
    reader = _reader(io.StringIO(text[:_HEAD_CHARACTERS]), delimiter)
    rows = []
    with suppress(csv.Error):  # an unclosed quote, which is reported later
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
    return rows


def _regularity(rows: list[list[str]]) -> tuple[int, int]:
    """How many rows have the commonest number of cells, and that number."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(((times, width) for width, times in widths.items()), default=(0, 0))


def _regular_columns(text: str, delimiter: str, start: int, width: int) -> list[pd.Series] | None:
    """The cells from row ``start`` on, read by Arrow; or None if the file is not regular enough for that."""
    head = io.StringIO(text[:_HEAD_CHARACTERS])
    list(islice(_reader(head, delimiter), start))  # moves ``head`` to where the data begin
    # Arrow does not see a quote that opens after a space.
    if ' "' in text and any(f'{before} "' in text for before in (delimiter, " ", "\n")):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text[head.tell() :].encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return [pd.Series(column, dtype="str") for column in table.columns]


def _mended_columns(text: str, delimiter: str, start: int, width: int, source: str) -> list[pd.Series]:
    """The cells from row ``start`` on. Short rows are filled with blanks, and long rows lose their spare blanks."""
    reader = _reader(io.StringIO(text), delimiter)
    rows = []
    for row in islice(reader, start, None):
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{source}, line {reader.line_num}: {len(row)} values under {width} column names. "
                f"Put quotes around values that hold '{delimiter}'."
            )
        if 1 < len(row) < width and "\n" in row[-1] and row[-1].count(delimiter) >= width - 1:
            raise InputError(f"{source}, before line {reader.line_num}: a quote is never closed. Remove it.")
        if len(row) != width:
            row = row[:width] + [""] * (width - len(row))
        rows.append(row)
    columns = zip(*rows, strict=True) if rows else [()] * width
    return [pd.Series(cells, dtype="str") for cells in columns]


def _last_column_holds_rows(body: list[pd.Series], delimiter: str) -> bool:
    """Whether a cell of the last column has swallowed several whole rows, as one with an unclosed quote does."""
    if len(body) < 2:
        return False
    delimiters = min(len(body) - 1, 50)  # more would only slow the search
    whole_row = f"\n(?:[^\n]*[{delimiter}]){{{delimiters}}}"
    return (body[-1].str.count(whole_row) > 1).any()
