"""Reading the tables that prevatlas itself wrote. Their form is known, so nothing is detected or skipped."""

from pathlib import Path

import pandas as pd

from prevatlas.errors import InputError
from prevatlas.files.export import unguard

_TEXT_COLUMNS = ["area", "name", "quantity", "estimator", "level", "whom", "scenario", "method", "role"]


def read_run_table(file: Path) -> pd.DataFrame:
    """One CSV file of a run folder. Names stay text, and only an empty cell is missing."""
    try:
        table = pd.read_csv(
            file, encoding="utf-8-sig", dtype=dict.fromkeys(_TEXT_COLUMNS, "str"), keep_default_na=False, na_values=[""]
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read. Make its run again, with --force.") from error
    for name in table.columns.intersection(_TEXT_COLUMNS):
        table[name] = table[name].map(unguard, na_action="ignore")
    table = table.rename(columns=unguard)
    table.attrs["source"] = file.name
    return table


def estimates_of(folder: Path) -> pd.DataFrame:
    """All that a run estimated, with a row for each quantity, estimator and place."""
    return read_run_table(folder / "tables" / "estimates.csv")
