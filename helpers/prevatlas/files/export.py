"""Writing tables so that text stays text."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def guard(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running ``=1+1``. ``read_table`` takes it off again."""
    return f"'{value}" if isinstance(value, str) and value[:1] in tuple("=+-@\t\r") else value


def unguard(text: str) -> str:
    """Text as it was before ``guard``."""
    return text[1:] if text[:1] == "'" and guard(text[1:]) == text else text


def write_csv(table: "pd.DataFrame", file: Path) -> None:
    """UTF-8 with the mark that Excel needs. A named index becomes the first columns."""
    table = table.reset_index(drop=not any(table.index.names))
    text = list(table.select_dtypes(exclude=["number", "bool"]))
    table[text] = table[text].astype(object).map(guard)
    table.rename(columns=guard).to_csv(
        file, index=False, encoding="utf-8-sig", float_format="%.10g", lineterminator="\n"
    )
