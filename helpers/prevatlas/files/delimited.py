"""CSV files and their kin."""

import csv
import io
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from prevatlas.errors import InputError
from prevatlas.files.cells import Reading, typed_table
from prevatlas.files.encodings import read_text
from prevatlas.files.headers import find_header

_HEAD = 500_000  # characters


def read_delimited(file: Path, encoding: str | None, reading: Reading) -> pd.DataFrame:
    text, notes = read_text(file, encoding)
    declared = text[4] if text[:4].lower() == "sep=" and text[5:6] == "\n" else None
    text = text[6:] if declared else text
    delimiter = declared or max(",;\t|", key=lambda mark: _regularity(_first_rows(text, mark)))
    head = _first_rows(text, delimiter)
    if not any(any(row) for row in head):
        raise InputError(f"{file.name} is empty.")
    header, start, found = find_header(head, file.name)
    body = _columns(text, delimiter, start, len(header), file.name)
    if (
        body
        and (body[-1].str.count(f"\n(?:[^\n]*[{delimiter}]){{{min(len(body) - 1, 50)}}}") > 1).any()
        and len(body) > 1
    ):
        raise InputError(f"{file.name}: a quote in the last column is never closed. Remove it.")
    frame = typed_table(header, body, file.name, reading, delimiter)
    frame.attrs["notes"] = notes + found + frame.attrs["notes"]
    return frame


def _columns(text: str, delimiter: str, start: int, width: int, source: str) -> list[pd.Series]:
    """The cells from row ``start`` on. Arrow reads a regular file, and Python whatever needs mending or a line
    number."""
    stream = io.StringIO(text[:_HEAD])
    list(islice(csv.reader(iter(stream.readline, ""), delimiter=delimiter, skipinitialspace=True), start))
    if ' "' not in text or (f'{delimiter} "' not in text and '  "' not in text and '\n "' not in text):
        names = [str(k) for k in range(width)]
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.py_buffer(text[stream.tell() :].encode()),
                pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
            )
            return [pd.Series(column, dtype="str") for column in table.columns]
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    for row in islice(reader, start, None):
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{source}, line {reader.line_num}: {len(row)} values under {width} column names. "
                f"Put quotes around values that hold '{delimiter}'."
            )
        if 1 < len(row) < width and "\n" in row[-1] and row[-1].count(delimiter) >= width - 1:
            raise InputError(f"{source}, before line {reader.line_num}: a quote is never closed. Remove it.")
        rows.append(row if len(row) == width else row[:width] + [""] * (width - len(row)))
    return [pd.Series(cells, dtype="str") for cells in (zip(*rows, strict=True) if rows else [()] * width)]


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    reader, rows = csv.reader(io.StringIO(text[:_HEAD]), delimiter=delimiter, skipinitialspace=True), []
    with suppress(csv.Error):  # an unclosed quote, which is reported later
        for row in islice(reader, 200):
            rows.append(row)
    return rows


def _regularity(rows: list[list[str]]) -> tuple[int, int]:
    """How many rows a delimiter splits to one width, and that width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(((n, width) for width, n in widths.items()), default=(0, 0))
