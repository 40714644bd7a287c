"""Whom a finished run describes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prevatlas.data.subject import Subject
from prevatlas.data.whom import combined, from_rules
from prevatlas.files.filters import Filter
from prevatlas.runs.format import RECORD, read_json, read_summary


def subject_of_run(folder: str | Path) -> Subject:
    """A summary that has no subject gets its filters from the parameters in the run's record, and its input's."""
    summary = read_summary(folder)
    if "subject" in summary:
        return Subject(**summary["subject"])
    own, narrowing = _recorded_filters(Path(folder))
    ages = tuple(rule for rule in combined(own) if rule.name == "age")
    return Subject(**summary["context"], filters=combined([*own, *narrowing]), survey_ages=ages)


def _recorded_filters(folder: Path) -> tuple[list[Filter], list[Filter]]:
    """The survey's filters and the analyses'."""
    record = read_json(folder / RECORD) if (folder / RECORD).is_file() else {}
    parameters: Mapping[str, Any] = record.get("parameters", {})
    own = list(from_rules((parameters.get("data") or {}).get("filters") or {}))
    narrowing = list(from_rules(parameters.get("filters") or {}))
    for key in record.get("input_runs", ()):
        earlier = _recorded_filters(folder.resolve().parents[1] / key)
        own, narrowing = own + earlier[0], narrowing + earlier[1]
    return own, narrowing
