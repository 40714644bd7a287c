"""What a finished run gives to a later model."""

from pathlib import Path

import pandas as pd

from prevatlas.errors import InputError
from prevatlas.runs.format import PRIVATE
from prevatlas.runs.subjects import subject_of_run
from prevatlas.runs.tables import levels_of, read_run_table
from prevatlas.runs.upgrade import current_summary, published_stand_in


def handed_over(folder: Path, name: str) -> pd.DataFrame:
    """A run's table for a later model. A run with no private part gives what it published."""
    file = folder / PRIVATE / f"{name}.csv"
    table = read_run_table(file) if file.is_file() else published_stand_in(folder, name)
    if table is not None:
        return table
    if name == "area_table":
        raise InputError(
            "The joint map's input has no antenatal results. Give its survey 'antenatal' and 'boundaries'."
        )
    raise InputError(f"The input {folder} has lost its private part. Run it again with --force.")


def national_estimate(folder: Path) -> pd.Series | None:
    """The figure that a run's areas should add up to, if there is one.

    A district run hands over its own benchmark. A non-response run gives its survey's figure, provided that no site
    lies outside the map.
    """
    handover = current_summary(folder)["handover"]
    if "national" in handover:
        if not handover["national"]:
            return None
        estimate, std_error = handover["national"]
        return pd.Series({"estimate": estimate, "std_error": std_error, "whole_map": float(handover["whole_map"])})
    rows = levels_of(folder).query("level == 'national' and quantity == 'prevalence' and estimator == 'doubly robust'")
    if rows.empty or subject_of_run(folder).sites_outside:
        return None
    return rows.iloc[0]
