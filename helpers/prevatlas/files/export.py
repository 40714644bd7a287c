"""Writing tables so that text stays text."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = tuple("=+-@\t\r")


def guard(value: object) -> object:
    """A value that a spreadsheet will not run: text such as ``=1+1`` gets a leading apostrophe.

    ``read_table`` takes the apostrophe off again.
    """
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def unguard(text: str) -> str:
    """Text as it was before ``guard``."""
    if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS):
        return text[1:]
    return text


def write_csv(table: "pd.DataFrame", file: Path) -> None:
    """Write a table in UTF-8, with the mark that Excel needs. A named index becomes the first columns."""
    table = table.reset_index(drop=not any(table.index.names))
    text_columns = list(table.select_dtypes(exclude=["number", "bool"]))
    table[text_columns] = table[text_columns].astype(object).map(guard)
    table = table.rename(columns=guard)
    table.to_csv(file, index=False, encoding="utf-8-sig", float_format="%.10g", lineterminator="\n")
