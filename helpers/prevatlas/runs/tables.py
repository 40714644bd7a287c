"""Reading the tables that prevatlas itself wrote. Their form is known, so nothing is detected or skipped."""

from pathlib import Path

import pandas as pd

from prevatlas.errors import InputError
from prevatlas.files.export import unguard

_TEXT_COLUMNS = ["area", "name", "quantity", "estimator", "level", "whom", "scenario", "method", "role"]
_IF_HIGH_IS_GOOD = {"prevalence": "coverage", "people affected": "people not covered"}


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


def as_coverage(estimates: pd.DataFrame) -> pd.DataFrame:
    """The estimates of a run in which higher is better, with their quantities under the names that its file has."""
    return estimates.assign(quantity=estimates.quantity.replace(_IF_HIGH_IS_GOOD, regex=True))


def levels_of(folder: Path) -> pd.DataFrame:
    """``estimates_of``, with the quantities under one set of names, whichever way is better."""
    estimates = estimates_of(folder)
    usual_names = {name: usual for usual, name in _IF_HIGH_IS_GOOD.items()}
    return estimates.assign(quantity=estimates.quantity.replace(usual_names, regex=True))
