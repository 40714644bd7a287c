"""``read_table``: one reader for CSV, Excel, Stata, SPSS, R and Parquet files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from prevatlas.errors import InputError, count, require_choice, some
from prevatlas.files.cells import Reading
from prevatlas.files.columns import find_column, source_of
from prevatlas.files.delimited import read_delimited
from prevatlas.files.labelled import LABELLED, read_labelled, with_labels
from prevatlas.files.rfiles import R_FILES, read_r
from prevatlas.files.selection import listed, matches, select
from prevatlas.files.tally import Tally, tally_of
from prevatlas.files.totals import find_totals, without_totals
from prevatlas.files.workbooks import read_workbook
from prevatlas.notes import NoteKind, as_notes, library_warnings, warn_of_checks
from prevatlas.resources import locate

_DELIMITED = (".csv", ".tsv", ".txt", ".tab", ".dat")
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
TABLE_SUFFIXES = (*_DELIMITED, *WORKBOOKS, *LABELLED, *R_FILES, ".parquet")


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
    ids: Sequence[str] = (),
    missing: Sequence[Any] | Mapping[str, Any] = (),
) -> pd.DataFrame:
    """Read a table, finding its encoding, delimiter, decimal mark and header.

    Stata and SPSS variables whose every value has a label become categories, in the order of their codes. Their
    user-defined missing values become NaN.

    Args:
        path: a CSV, Excel, Stata, SPSS, R or Parquet file, or ``sample:NAME``.
        columns: the columns to keep; by default, all.
        sheet: the sheet of a workbook, or the table's name in an R file.
        encoding: the code page, such as ``cp1252``, where it cannot be told.
        decimal: the decimal mark, ``.`` or ``,``, where it cannot be told.
        labels: False keeps the codes of labelled variables.
        filters: the rows to keep, as for ``Survey.where``.
        blanks: by column, what a blank means: a value such as 0, ``above``, or ``missing``.
        keep_totals: whether to keep rows that are the totals of others.
        ids: columns to keep as they are typed, so that 1.10 does not become 1.1.
        missing: further values that mean "missing": a list for all columns, or one for each column by name.

    Returns:
        The table. ``attrs["source"]`` is the file's name, and ``attrs["notes"]`` lists what was inferred or skipped.

    Examples:
        >>> import prevatlas as pa
        >>> table = pa.read_table("sample:malawi_2010", filters={"district": "Zomba"})
        >>> len(table)
        1
    """
    file = locate(path)
    if decimal is not None:
        require_choice("decimal mark", decimal, ".,")
    if file.is_dir() or file.suffix.lower() not in TABLE_SUFFIXES:
        raise InputError(f"{file.name} is not a table that can be read. Use {', '.join(TABLE_SUFFIXES)}.")
    reading = Reading(decimal, listed(ids), keep_totals)
    try:
        with library_warnings(file) as warned:
            frame = _read(file, reading, columns, sheet, encoding, labels)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        raise InputError(
            f"{file.name} cannot be read as {file.suffix.lower()}: {error}. Save or download it again."
        ) from error
    notes = [*frame.attrs.get("notes", []), *warned]
    frame.attrs |= {"source": file.name, "keep_totals": keep_totals, "tally": Tally(len(frame))}
    frame, changes = as_stated(frame, missing, blanks or {}, filters or {})
    notes += changes
    if not keep_totals:
        frame, skipped = without_totals(frame, find_totals(frame))
        warn_of_checks(skipped)
        notes += skipped
    frame.attrs["notes"] = list(as_notes(notes, NoteKind.FILE))
    if columns:
        return frame[[find_column(frame, name) for name in columns]]
    return frame


def _read(
    file: Path, reading: Reading, columns: Sequence[str] | None, sheet: str | None, encoding: str | None, labels: bool
) -> pd.DataFrame:
    """The table, from the reader that the file's extension calls for."""
    suffix = file.suffix.lower()
    if suffix in _DELIMITED:
        return read_delimited(file, encoding, reading)
    if suffix in WORKBOOKS:
        return read_workbook(file, sheet, reading)
    if suffix == ".parquet":
        frame = pd.read_parquet(file)
        return frame.reset_index(drop=frame.index.names == [None])
    if suffix in R_FILES:
        frame, value_labels = read_r(file, sheet, encoding)
    else:
        frame, value_labels = read_labelled(file, columns, encoding)
    return with_labels(frame, value_labels, as_categories=labels)


def as_stated(
    frame: pd.DataFrame,
    missing: Sequence[Any] | Mapping[str, Any],
    blanks: Mapping[str, Any],
    filters: Mapping[str, Any],
) -> tuple[pd.DataFrame, list[str]]:
    """Apply what the user has stated of a table that has just been read. Gives the rows that remain, and notes."""
    notes = _blank_missing(frame, missing)
    notes += _fill_blanks(frame, blanks)
    for name, rule in filters.items():
        frame = _filtered(frame, name, rule)
    return frame, notes


def _filtered(frame: pd.DataFrame, name: str, rule: Any) -> pd.DataFrame:
    """The rows that pass one filter. The others are counted in the table's tally."""
    keep, parsed = matches(frame, name, rule)
    words = f"{name} {parsed.choice}"
    if not keep.any():
        raise InputError(f"{source_of(frame)}: no row passes the filter '{words}'. Loosen it.")
    rest = frame[keep].reset_index(drop=True)
    rest.attrs["tally"] = tally_of(frame).setting_aside(f"by the filter '{words}'", (~keep).sum())
    return rest


def _blank_missing(frame: pd.DataFrame, missing: Sequence[Any] | Mapping[str, Any]) -> list[str]:
    """Blank the values that the user listed as missing, in place. Gives a note of how many there were."""
    if not missing or frame.columns.empty:
        return []
    without_shapes = [name for name, values in frame.items() if values.dtype.name != "geometry"]
    by_column = missing if isinstance(missing, Mapping) else dict.fromkeys(without_shapes, missing)
    blanked = {}
    for name, values in by_column.items():
        column = find_column(frame, name)
        rows, _ = select(frame, column, listed(values))
        if rows.any():
            frame[column] = frame[column].mask(rows)
            blanked[column] = rows.sum()
    where = f", in {some(blanked)}" if blanked else ""
    return [f"{source_of(frame)}: {count(sum(blanked.values()), 'value')} listed under 'missing' are blanked{where}."]


def _fill_blanks(frame: pd.DataFrame, blanks: Mapping[str, Any]) -> list[str]:
    """Give blanks the meaning that the user stated, in place. Gives a note for each column that is filled."""
    notes = []
    for name, meaning in blanks.items():
        column = find_column(frame, name)
        values = frame[column]
        if meaning == "missing":
            frame.attrs["blanks_missing"] = [*frame.attrs.get("blanks_missing", []), column]
            continue
        if meaning == "above":
            frame[column] = values.ffill()
            meaning = "the value above"
        elif pd.api.types.is_numeric_dtype(values) == isinstance(meaning, str):  # text for numbers, or the reverse
            raise InputError(
                f"'blanks' for '{name}' takes 'above', 'missing' or a value like its others, not {meaning!r}."
            )
        else:
            frame[column] = values.astype(object).fillna(meaning).infer_objects()
        filled = frame[column].count() - values.count()
        notes.append(f"{source_of(frame)}: {count(filled, 'blank')} in '{name}' read as {meaning}.")
    return notes
