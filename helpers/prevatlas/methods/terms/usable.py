"""Which of a formula's variables, and which rows, a model can use; and saying what was left out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.columns import find_column, match_column
from prevatlas.files.text import name_key
from prevatlas.methods.terms.formula import Formula
from prevatlas.notes import Note, NoteKind, caution

MOST_BLANK = 0.2
"""A default variable or an index's item is left out rather than lose more than this share of people."""


def lacking_group(survey: Survey, name: str) -> str | None:
    """The sex of which nobody has a value, if others do."""
    sex = match_column(survey.frame, "sex")
    asked = survey.column(name).notna().groupby(survey.frame[sex]).any() if sex else pd.Series([True])
    return str(asked.idxmin()) if asked.any() and not asked.all() else None


def require_asked(survey: Survey, name: str) -> None:
    if survey.column(name).isna().all():
        raise InputError(f"'{name}' has no values in these rows. Check the filters, and that it was asked.")
    if group := lacking_group(survey, name):
        raise InputError(f"'{name}' has no values for sex '{group}'. Filter on sex, or leave it out of the model.")


def without_unasked(survey: Survey, formula: Formula, rows: np.ndarray | None = None) -> tuple[Formula, list[str]]:
    """The formula less the ``survey.optional`` variables that the survey lacks, or that would cost too many of
    ``rows``. Any other variable that was not asked is an error."""
    reasons = {}
    for name in formula.columns:
        if name not in survey.optional:
            require_asked(survey, name)
        elif not match_column(survey.frame, name) or survey.column(name).isna().all():
            reasons[name] = "the survey does not have it"
        elif group := lacking_group(survey, name):
            reasons[name] = f"it has no values for sex '{group}'"
        elif rows is not None and (share := survey.column(name)[rows].isna().mean()) > MOST_BLANK:
            reasons[name] = f"it is blank for {share:.0%} of people"
    notes: list[str] = [
        caution(f"'{name}' is left out of the model: {reason}.", NoteKind.MODEL) for name, reason in reasons.items()
    ]
    return formula.without(reasons), notes


def without_constants(survey: Survey, formula: Formula) -> tuple[Formula, list[str]]:
    """The formula less the variables that are the same in every row."""
    constant = [name for name in formula.columns if survey.column(name).nunique(dropna=False) < 2]
    notes = [f"'{name}' is left out of the model: it is the same for everyone." for name in constant]
    return formula.without(constant), notes


def with_skipped(survey: Survey, names: list[str]) -> Survey:
    """The survey with these yes-or-no variables given a third level, for those whom a filter question skipped."""
    changed = {}
    for name in (find_column(survey.frame, name) for name in names if match_column(survey.frame, name)):
        values = survey.frame[name]
        if name in survey.skipped and pd.api.types.is_numeric_dtype(values) and values.notna().any():
            why = survey.skipped[name].where(values.isna()).astype(object)
            if why.notna().any():
                levels = ["no", "yes", *sorted(why.dropna().unique())]
                changed[name] = pd.Categorical(why.fillna(values.map({0: "no", 1: "yes"})), levels)
    return survey.assign(**changed)


def rows_left(
    survey: Survey, reasons: Mapping[str, np.ndarray], subject: str, people: np.ndarray | None = None
) -> tuple[np.ndarray, list[Note]]:
    """The rows that no reason excludes, and a note that counts the others by reason.

    Args:
        survey: its own losses on reading are counted too.
        reasons: the rows to leave out, by words that follow "rows with".
        subject: what uses the rows, such as "The model of 'hiv'".
        people: how many each row counts, if the rows are sites that have not been expanded.
    """
    are_sites = survey.from_counts or people is not None
    people = np.ones(len(survey)) if people is None else np.nan_to_num(people)
    keep = np.ones(len(survey), dtype=bool)
    tally = survey.losses()
    for reason, rows in reasons.items():
        tally = tally.losing(f"with {reason}", survey.rows_in(rows & keep), people[rows & keep].sum())
        keep &= ~rows
    return keep, tally.notes(subject, survey.rows_in(keep), int(people[keep].sum()) if are_sites else None)


def quoted(survey: Survey, name: str) -> str:
    """A variable as a note names it: by its label for readers, if it has one."""
    return f"'{survey.labels.get(name_key(name), name)}'"
