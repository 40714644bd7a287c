"""Reading the run folders of earlier releases as if today's had made them.

A later release may add to a run folder without raising ``FORMAT_VERSION``. An old folder then lacks something that
today's code expects. Each function here works out what is missing from what the folder does hold, so that other code
sees only today's form. Nothing is written to the folder.

| What an old folder may lack | What stands in for it |
|---|---|
| The summary's ``subject`` | Its ``context``, with the filters in the records of the run and its inputs |
| The summary's ``notes`` | The texts of its ``warnings`` |
| The summary's ``sound`` | True, since no check had found fault |
| ``whole_map``, beside the national figure that is handed over | False |
| A table's ``unsampled`` and ``data_poor`` | Each area's number of locations, and its standard error |
| ``tables/by_area.csv`` | The areas' rows in ``estimates.csv`` |
| The private part | The tables that the run published |
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.rates import is_too_uncertain
from prevatlas.data.subject import Subject
from prevatlas.data.whom import combined, from_rules
from prevatlas.errors import CAUTION
from prevatlas.files.filters import Filter
from prevatlas.notes import Note, NoteKind, caution
from prevatlas.runs.format import read_record, read_summary
from prevatlas.runs.tables import estimates_of, read_run_table

_FEWEST_LOCATIONS = 5
"""An area with fewer sampled locations is taken to be poor in data."""
_DIRECT_COLUMNS = {
    "name": "area",
    "estimate": "survey",
    "std_error": "survey_se",
    "lower": "survey_lower",
    "upper": "survey_upper",
}
"""The columns of ``estimates.csv``, and their names in a table of direct estimates."""


def current_summary(folder: Path) -> dict[str, Any]:
    """A run's summary, with the keys that today's release writes."""
    summary = read_summary(folder)
    if "subject" not in summary:
        summary["subject"] = _recorded_subject(folder, summary["context"]).model_dump()
    if "notes" not in summary:
        summary["notes"] = [_note_from_text(text).as_record() for text in summary["warnings"]]
    summary.setdefault("sound", True)
    if "national" in summary["handover"]:
        summary["handover"].setdefault("whole_map", False)
    return summary


def _note_from_text(text: str) -> Note:
    """A warning's text as a note. A caution is known by how it begins."""
    if text.startswith(CAUTION):
        return caution(text.removeprefix(CAUTION), NoteKind.OTHER)
    return Note(text, NoteKind.OTHER)


def _recorded_subject(folder: Path, context: dict[str, Any]) -> Subject:
    """Whom a run describes, going by the parameters that it was run with."""
    of_survey, of_analyses = _recorded_filters(folder)
    ages = tuple(rule for rule in combined(of_survey) if rule.name == "age")
    return Subject(**context, filters=combined(of_survey + of_analyses), survey_ages=ages)


def _recorded_filters(folder: Path) -> tuple[tuple[Filter, ...], tuple[Filter, ...]]:
    """The survey's filters and the analyses' filters, from the records of a run and of the runs that it rests on."""
    record = read_record(folder)
    parameters = record.get("parameters", {})
    data = parameters.get("data") or {}
    of_survey = from_rules(data.get("filters") or {})
    of_analyses = from_rules(parameters.get("filters") or {})
    for key in record.get("input_runs", ()):
        of_earlier_survey, of_earlier_analyses = _recorded_filters(folder.resolve().parents[1] / key)
        of_survey += of_earlier_survey
        of_analyses += of_earlier_analyses
    return of_survey, of_analyses


def with_flags(table: pd.DataFrame) -> pd.DataFrame:
    """A table of areas with the columns ``unsampled`` and ``data_poor``, inferred where the run did not save them."""
    locations = table.get("locations", np.inf)
    seems_unsampled = (locations == 0) | table.estimate.isna()
    seems_poor = (locations < _FEWEST_LOCATIONS) | is_too_uncertain(table.estimate, table.std_error)
    unsampled = table.get("unsampled", seems_unsampled).astype(bool)
    data_poor = table.get("data_poor", seems_poor).astype(bool)
    return table.assign(unsampled=unsampled, data_poor=data_poor | unsampled)


def current_area_table(folder: Path, from_estimates: pd.DataFrame) -> pd.DataFrame:
    """A run's table by area, or else ``from_estimates``, which holds the areas' rows of its ``estimates.csv``."""
    file = folder / "tables" / "by_area.csv"
    if file.is_file():
        return with_flags(read_run_table(file).set_index("area"))
    return with_flags(from_estimates)


def published_stand_in(folder: Path, name: str) -> pd.DataFrame | None:
    """What a run with no private part published in place of the private table ``name``, if anything."""
    file = folder / "tables" / f"{name}.csv"
    if file.is_file():
        return read_run_table(file)
    if name == "area_table":  # its antenatal results are nowhere else
        return None
    rows = estimates_of(folder).query("level == 'area' and estimator == 'doubly robust'")
    if rows.empty:
        return None
    return rows[list(_DIRECT_COLUMNS)].rename(columns=_DIRECT_COLUMNS)
