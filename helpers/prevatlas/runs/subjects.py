"""Whom a finished run describes."""

from pathlib import Path

from prevatlas.data.subject import Subject
from prevatlas.runs.upgrade import current_summary


def subject_of_run(folder: str | Path) -> Subject:
    """Whom the run in this folder describes."""
    return Subject(**current_summary(Path(folder))["subject"])
