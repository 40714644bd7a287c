"""Decides which of a formula's variables, and which rows, a model can use, and says what was left out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from prevatlas.data.dhs.files import KINDS
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count
from prevatlas.files.columns import match_column
from prevatlas.files.text import name_key
from prevatlas.methods.terms.formula import Formula
from prevatlas.notes import Note, NoteKind, Severity

MOST_BLANK = 0.2
"""A default variable or an index's item is left out rather than lose more than this share of people."""


def lacking_group(survey: Survey, name: str) -> str | None:
    """Find the sex of which nobody has a value for this variable, although others do."""
    sex = match_column(survey.frame, "sex")
    if not sex:
        return None
    was_asked = survey.column(name).notna().groupby(survey.frame[sex]).any()
    if was_asked.any() and not was_asked.all():
        return str(was_asked.idxmin())
    return None


def require_asked(survey: Survey, name: str) -> None:
    """Refuse a variable that has no values at all, or none for one sex."""
    if survey.column(name).isna().all():
        raise InputError(f"'{name}' has no values in these rows. Check the filters, and that it was asked.")
    group = lacking_group(survey, name)
    if group:
        raise InputError(f"'{name}' has no values for sex '{group}'. Filter on sex, or leave it out of the model.")


def without_unasked(survey: Survey, formula: Formula, rows: np.ndarray | None = None) -> tuple[Formula, list[str]]:
    """Strike out the variables in ``survey.optional`` that the survey lacks, or that would cost too many of ``rows``.

    Each gets a caution. Any other variable that was not asked is an error.
    """
    notes: dict[str, str] = {}
    for name in formula.columns:
        if name not in survey.optional:
            require_asked(survey, name)
            continue
        reason = _why_unusable(survey, name, rows)
        if reason:
            # The defaults are for adults and HIV, so an indicator's survey is expected to lack some.
            severity = Severity.INFO if survey.indicator else Severity.CAUTION
            notes[name] = Note(f"'{name}' is left out of the model: {reason}.", NoteKind.MODEL, severity)
    return formula.without(notes), list(notes.values())


def _why_unusable(survey: Survey, name: str, rows: np.ndarray | None) -> str | None:
    """Give the reason to leave out an optional variable, if there is one."""
    if not match_column(survey.frame, name) or survey.column(name).isna().all():
        return "the survey does not have it"
    group = lacking_group(survey, name)
    if group:
        return f"it has no values for sex '{group}'"
    if rows is not None:
        blank_share = survey.column(name)[rows].isna().mean()
        if blank_share > MOST_BLANK:
            return f"it is blank for {blank_share:.0%} of people"
    return None


def without_constants(survey: Survey, formula: Formula) -> tuple[Formula, list[str]]:
    """Strike out the variables that are the same in every row, each with a note."""
    constant = [name for name in formula.columns if survey.column(name).nunique(dropna=False) < 2]
    notes = [f"'{name}' is left out of the model: it is the same for everyone." for name in constant]
    return formula.without(constant), notes


def with_skipped(survey: Survey, names: list[str]) -> Survey:
    """Give these yes-or-no variables a third level, for the people whom a filter question skipped."""
    changed = {}
    for name in names:
        column = match_column(survey.frame, name)
        if column is None or column not in survey.skipped:
            continue
        answers = survey.frame[column]
        reasons = survey.skipped[column].where(answers.isna()).astype(object)
        if pd.api.types.is_numeric_dtype(answers) and answers.notna().any() and reasons.notna().any():
            levels = ["no", "yes", *sorted(reasons.dropna().unique())]
            words = answers.map({0: "no", 1: "yes"})
            changed[column] = pd.Categorical(reasons.fillna(words), levels)
    return survey.assign(**changed)


def rows_left(
    survey: Survey,
    reasons: Mapping[str, np.ndarray],
    subject: str,
    people: np.ndarray | None = None,
    outcome: str | None = None,
) -> tuple[np.ndarray, list[Note]]:
    """Mark the rows that no reason excludes, and write a note that counts the others by reason.

    Args:
        survey: the rows. Those that it lost on reading are counted too.
        reasons: the rows to leave out, by words that follow "rows with". A row counts under its first reason.
        subject: what uses the rows, such as "The model of 'hiv'".
        people: how many each row counts, if the rows are sites that have not been expanded.
        outcome: what is estimated. If it is DHS's blood test, those who were never selected for it are no loss.
    """
    are_sites = survey.from_counts or people is not None
    people = np.ones(len(survey)) if people is None else np.nan_to_num(people)
    keep = ~_not_selected(survey, outcome)
    notes = []
    if not keep.all():
        text = f"{subject} sets aside {count((~keep).sum(), 'row')} of people who were not selected for the test."
        notes.append(Note(text, NoteKind.ROWS))
    tally = survey.losses()
    for reason, rows in reasons.items():
        lost = rows & keep
        tally = tally.losing(f"with {reason}", survey.rows_in(lost), people[lost].sum())
        keep &= ~rows
    people_left = int(people[keep].sum()) if are_sites else None
    return keep, notes + tally.notes(subject, survey.rows_in(keep), people_left)


def _not_selected(survey: Survey, outcome: str | None) -> np.ndarray:
    """Mark the people whom DHS's design left out of the blood test, if that is the outcome.

    Only the household file says who they are. Without it, a missing result could as well be a failed join.
    """
    has_members = survey.files is not None and KINDS["PR"] in set(survey.files.content)
    is_blood_test = outcome is not None and match_column(survey.frame, outcome) == "hiv"
    if not (has_members and is_blood_test and "selected" in survey.frame):
        return np.zeros(len(survey), dtype=bool)
    return ((survey.frame.selected == 0) & survey.frame.hiv.isna()).to_numpy()


def quoted(survey: Survey, name: str) -> str:
    """Name a variable for a note, in quotes: by its label for readers, if it has one."""
    label = survey.labels.get(name_key(name), name)
    return f"'{label}'"
