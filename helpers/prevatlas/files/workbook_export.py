"""Writing tables as an Excel workbook, in which text stays text."""

import math
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import pandas as pd
import xlsxwriter

_WIDEST = 90


def write_workbook(file: Path, sheets: Mapping[str, pd.DataFrame], formats: Mapping[str, str]) -> None:
    """``formats`` gives Excel's number format for the columns of these names. Numbers are stored unrounded."""
    with xlsxwriter.Workbook(file) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same run gives the same bytes
        head = book.add_format({"bold": True, "bg_color": "#eef3f7", "bottom": 1, "text_wrap": True, "valign": "top"})
        for title, table in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.freeze_panes(1, 1)
            for k, (name, values) in enumerate(table.items()):
                style = book.add_format(
                    {"num_format": formats.get(name, "General"), "text_wrap": True, "valign": "top"}
                )
                texts = [value for value in values if isinstance(value, str)]
                sheet.set_column(k, k, min(max([13, *map(len, texts)]) + 2, _WIDEST))
                sheet.write_string(0, k, name, head)
                for row, value in enumerate(values, 1):
                    if isinstance(value, str):
                        sheet.write_string(row, k, value, style)
                    elif value is not None and math.isfinite(value):
                        sheet.write_number(row, k, value, style)
