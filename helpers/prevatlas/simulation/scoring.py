"""What one simulated survey shows about one method."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prevatlas.methods.areas import AreaEstimates
from prevatlas.notes import NoteKind, as_notes

RECOMMENDED, PUBLISHED, BASELINE, CHECK = "recommended", "as published", "for comparison", "check"


class Row(NamedTuple):
    """One survey's mean result over the areas or points of a quantity. ``rejected`` is for a true null."""

    quantity: str
    method: str
    role: str
    error: float = np.nan
    squared_error: float = np.nan
    covered: float = np.nan
    rejected: float = np.nan


def scored(quantity: str, method: str, role: str, table: pd.DataFrame, truth: Any) -> Row:
    if isinstance(truth, pd.Series):
        truth = truth.reindex(table.index)
    error = (table.estimate - truth).dropna()
    covered = ((table.lower <= truth) & (truth <= table.upper))[error.index]
    return Row(quantity, method, role, error.mean(), (error**2).mean(), covered.mean())


def alarms(areas: AreaEstimates, method: str) -> Iterator[Row]:
    """Whether the checks against the data object to a map whose inputs are sound."""
    notes = as_notes(areas.warnings, NoteKind.MODEL)
    cautioned = any(note.severity and note.kind in (NoteKind.AGREEMENT, NoteKind.GRID) for note in notes)
    yield Row("Red band on a sound map", method, CHECK, rejected=float(not areas.sound))
    yield Row("Caution on a sound map", method, BASELINE, rejected=float(cautioned))
