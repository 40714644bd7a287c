"""``read_table``: one reader for CSV, Excel, Stata, SPSS, R and Parquet files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from prevatlas.errors import InputError, count, library_warnings, require_choice
from prevatlas.files.columns import find_column
from prevatlas.files.delimited import read_delimited
from prevatlas.files.labelled import LABELLED, read_labelled, with_labels
from prevatlas.files.rfiles import R_FILES, read_r
from prevatlas.files.selection import matches
from prevatlas.files.totals import find_totals, without_totals
from prevatlas.files.workbooks import read_workbook
from prevatlas.resources import locate

_DELIMITED = (".csv", ".tsv", ".txt", ".tab", ".dat")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
TABLE_SUFFIXES = (*_DELIMITED, *_WORKBOOKS, *LABELLED, *R_FILES, ".parquet")


def read_table(
    path: str | Path,
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    labels: bool = True,
    filters: Mapping[str, Any] | None = None,
    blanks: Mapping[str, Any] | None = None,
    keep_totals: bool = False,
) -> pd.DataFrame:
    """Read a table, finding its encoding, delimiter, decimal mark and header.

    Stata and SPSS variables whose every value has a label become categories, in the order of their
    codes; ``labels=False`` keeps the codes. Their user-defined missing values become NaN.
    ``attrs["source"]`` is the file's name and ``attrs["notes"]`` lists what was inferred or skipped.

    Args:
        sheet: of a workbook, or the table's name in an R file.
        filters: the rows to keep, as for ``Survey.where``.
        blanks: by column, what a blank means: a value such as 0, ``above``, or ``missing``.
        keep_totals: keep rows that are the sums of others.
        path: a file, or ``sample:NAME``.
        columns: only these.
        encoding, decimal: the code page and the decimal mark, where they cannot be told.

    >>> pa.read_table("sample:malawi_2010", filters={"district": "Zomba"}).shape[0]
    1
    """
    file = locate(path)
    suffix = file.suffix.lower()
    if decimal is not None:
        require_choice("decimal mark", decimal, ".,")
    if file.is_dir() or suffix not in TABLE_SUFFIXES:
        raise InputError(f"{file.name} is not a table that can be read. Use {', '.join(TABLE_SUFFIXES)}.")
    try:
        with library_warnings(file) as warned:
            if suffix in _DELIMITED:
                frame = read_delimited(file, encoding, decimal)
            elif suffix in _WORKBOOKS:
                frame = read_workbook(file, sheet, decimal)
            elif suffix == ".parquet":
                frame = pd.read_parquet(file)
                frame = frame.reset_index(drop=frame.index.names == [None])
            else:
                frame, names = (
                    read_r(file, sheet, encoding) if suffix in R_FILES else read_labelled(file, columns, encoding)
                )
                frame = with_labels(frame, names, as_categories=labels)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise InputError(f"{file.name} cannot be read as {suffix}: {error}. Save or download it again.") from error
    notes = [*frame.attrs.get("notes", []), *warned]
    frame.attrs |= {"source": file.name, "keep_totals": keep_totals}
    notes += _fill_blanks(frame, blanks or {})
    for name, rule in (filters or {}).items():
        keep, parsed = matches(frame, name, rule)
        if not keep.any():
            raise InputError(f"{file.name}: no row passes the filter '{name} {parsed.choice}'. Loosen it.")
        notes.append(f"{file.name}: the filter '{name} {parsed.choice}' left out {count((~keep).sum(), 'row')}.")
        frame = frame[keep].reset_index(drop=True)
    if not keep_totals:
        frame, skipped = without_totals(frame, find_totals(frame), file.name)
        notes += skipped
    frame.attrs["notes"] = notes
    return frame[[find_column(frame, name) for name in columns]] if columns else frame


def _fill_blanks(frame: pd.DataFrame, blanks: Mapping[str, Any]) -> list[str]:
    notes = []
    for name, meaning in blanks.items():
        values = frame[column := find_column(frame, name)]
        if meaning == "missing":
            frame.attrs["blanks_missing"] = [*frame.attrs.get("blanks_missing", []), column]
            continue
        if meaning != "above" and pd.api.types.is_numeric_dtype(values) == isinstance(meaning, str):
            raise InputError(
                f"'blanks' for '{name}' takes 'above', 'missing' or a value like its others, not {meaning!r}."
            )
        frame[column] = values.ffill() if meaning == "above" else values.astype(object).fillna(meaning).infer_objects()
        filled = count(frame[column].count() - values.count(), "blank")
        notes.append(
            f"{frame.attrs['source']}: {filled} in '{name}' read as"
            f" {'the value above' if meaning == 'above' else meaning}."
        )
    return notes
