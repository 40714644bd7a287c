"""What one simulated survey shows about one method."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prevatlas.methods.areas import AreaEstimates
from prevatlas.notes import NoteKind, as_notes

# The roles that a method can have in the study. Targets apply to the first and the last.
RECOMMENDED = "recommended"
PUBLISHED = "as published"
BASELINE = "for comparison"
CHECK = "check"


class Row(NamedTuple):
    """One survey's result for one method, as a mean over the areas or points of a quantity.

    Attributes:
        quantity: what was estimated or tested.
        method: how.
        role: why the method is in the study.
        error: the estimate minus the truth.
        squared_error: the square of that.
        covered: the share of intervals that hold the truth.
        rejected: the share of tests that found something where there is nothing.
    """

    quantity: str
    method: str
    role: str
    error: float = np.nan
    squared_error: float = np.nan
    covered: float = np.nan
    rejected: float = np.nan


def scored(quantity: str, method: str, role: str, table: pd.DataFrame, truth: Any) -> Row:
    """Score a table of estimates against the truth, a number or a Series. Rows that lack either are left out."""
    if isinstance(truth, pd.Series):
        truth = truth.reindex(table.index)
    error = (table.estimate - truth).dropna()
    covered = (table.lower <= truth) & (truth <= table.upper)
    return Row(quantity, method, role, error.mean(), (error**2).mean(), covered[error.index].mean())


def false_positive(quantity: str, method: str, role: str, found: Any) -> Row:
    """Record whether a method found something where there is nothing, or in what share of places it did."""
    return Row(quantity, method, role, rejected=float(found))


def alarms(areas: AreaEstimates, method: str) -> Iterator[Row]:
    """Record whether the checks against the data object to a map whose inputs are sound."""
    notes = as_notes(areas.warnings, NoteKind.MODEL)
    cautioned = any(note.severity and note.kind in (NoteKind.AGREEMENT, NoteKind.GRID) for note in notes)
    yield false_positive("Red band on a sound map", method, CHECK, not areas.sound)
    yield false_positive("Caution on a sound map", method, BASELINE, cautioned)
