"""Excel and OpenDocument workbooks. Their cells are turned into text, and then read as those of a CSV file are."""

from datetime import date, datetime, time
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from prevatlas.errors import InputError, some, suggest
from prevatlas.files.cells import Reading, typed_table
from prevatlas.files.headers import HEAD_ROWS, find_header


def read_workbook(file: Path, sheet: str | None, reading: Reading) -> pd.DataFrame:
    """The table on the named sheet, or else on the first that has several rows and columns."""
    with file.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{file.name} has no sheet '{sheet}'. {suggest(sheet, sheets)}")
    tables = [name for name, each in sheets.items() if min(each.height, each.width) > 1] or list(sheets)
    name = sheet or tables[0]
    rows = [[_text(cell) for cell in row] for row in sheets[name].to_python(skip_empty_area=False)]
    if not any(map(any, rows)):
        raise InputError(f"{file.name}: sheet '{name}' is empty.")
    header, start, notes = find_header(rows[:HEAD_ROWS], file.name)
    filled = _fill_merged_cells(rows, sheets[name], header, start)
    if filled:
        notes.append(f"{file.name}: each row of a merged cell in {some(filled)} takes that cell's value.")
    if sheet is None and len(tables) > 1:
        notes.append(f"{file.name} has several sheets; '{name}' was read. Set 'sheet' for another.")
    body = [pd.Series([row[k] for row in rows[start:]], dtype="str") for k in range(len(header))]
    frame = typed_table(header, body, file.name, reading, delimiter=None)
    frame.attrs["notes"] = notes + frame.attrs["notes"]
    return frame


def sheet_names(file: Path) -> list[str]:
    """The names of a workbook's sheets, or none if it cannot be opened."""
    try:
        with file.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            return book.sheet_names
    except CalamineError:
        return []


def _fill_merged_cells(rows: list[list[str]], sheet: CalamineSheet, header: list[str], start: int) -> list[str]:
    """Copy each merged cell's value down its rows, from row ``start`` on. Gives the names of the columns changed."""
    changed = []
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if start <= top < min(bottom, len(rows)) and left < len(header) and rows[top][left]:
            changed.append(header[left])
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return list(dict.fromkeys(changed))


def _text(cell: object) -> str:
    """A cell as text. A stored fraction gets an exponent, so that 1.234 cannot be taken for a thousand and more."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    if isinstance(cell, date) and not isinstance(cell, datetime):
        cell = datetime.combine(cell, time())
    return str(cell)
