"""Writing tables as an Excel workbook, in which text stays text."""

import math
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import pandas as pd
import xlsxwriter

_NARROWEST = 13  # characters of text, as is the next
_WIDEST = 88
_MARGIN = 2
_WRAPPED = {"text_wrap": True, "valign": "top"}


def write_workbook(file: Path, sheets: Mapping[str, pd.DataFrame], formats: Mapping[str, str]) -> None:
    """Write each table on a sheet of its own. Numbers are stored unrounded.

    ``formats`` gives Excel's number format for the columns of these names.
    """
    with xlsxwriter.Workbook(file) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same run gives the same bytes
        heading = book.add_format({"bold": True, "bg_color": "#eef3f7", "bottom": 1, **_WRAPPED})
        for title, table in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.freeze_panes(1, 1)
            for column, (name, values) in enumerate(table.items()):
                sheet.write_string(0, column, name, heading)
                style = book.add_format({"num_format": formats.get(name, "General"), **_WRAPPED})
                width = _NARROWEST
                for row, value in enumerate(values, 1):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value, style)
                        width = max(width, len(value))
                    elif value is not None and math.isfinite(value):
                        sheet.write_number(row, column, value, style)
                sheet.set_column(column, column, min(width, _WIDEST) + _MARGIN)
