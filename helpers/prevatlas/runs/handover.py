"""What a finished run gives to a later model."""

from pathlib import Path

import pandas as pd

from prevatlas.errors import InputError
from prevatlas.runs.format import PRIVATE, read_summary
from prevatlas.runs.subjects import subject_of_run
from prevatlas.runs.tables import read_run_table


def handed_over(folder: Path, name: str) -> pd.DataFrame:
    """A run's table for a later model. A run with no private part gives what it published."""
    for part in (PRIVATE, "tables"):
        if (file := folder / part / f"{name}.csv").is_file():
            return read_run_table(file)
    if name == "area_table":
        raise InputError(
            "The joint map's input has no antenatal results. Give its survey 'antenatal' and 'boundaries'."
        )
    rows = estimates_of(folder).query("level == 'area' and estimator == 'doubly robust'")
    if rows.empty:
        raise InputError(f"The input {folder} has lost its private part. Run it again with --force.")
    names = {
        "name": "area",
        "estimate": "survey",
        "std_error": "survey_se",
        "lower": "survey_lower",
        "upper": "survey_upper",
    }
    return rows[list(names)].rename(columns=names)


def national_estimate(folder: Path) -> pd.Series | None:
    """The figure that a run's areas should add up to: its own benchmark, or its survey's if that covers just the
    map."""
    if "national" in (handover := read_summary(folder)["handover"]):
        if not handover["national"]:
            return None
        estimate, error = handover["national"]
        return pd.Series({"estimate": estimate, "std_error": error, "whole_map": float(handover.get("whole_map", 0))})
    rows = estimates_of(folder).query(
        "level == 'national' and quantity == 'prevalence' and estimator == 'doubly robust'"
    )
    return None if rows.empty or subject_of_run(folder).sites_outside else rows.iloc[0]


def estimates_of(folder: Path) -> pd.DataFrame:
    return read_run_table(folder / "tables" / "estimates.csv")
