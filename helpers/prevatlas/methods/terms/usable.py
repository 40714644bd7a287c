"""Which of a formula's variables, and which rows, a model can use; and saying what was left out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import CAUTION, InputError, count
from prevatlas.files.columns import find_column, match_column
from prevatlas.methods.terms.formula import Formula

MOST_BLANK = 0.2
"""A default variable or an index's item is left out rather than lose more than this share of people."""
NOTABLE_LOSS = 0.05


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
    notes = [f"{CAUTION}'{name}' is left out of the model: {reason}." for name, reason in reasons.items()]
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


def rows_left(reasons: Mapping[str, np.ndarray]) -> tuple[np.ndarray, list[str]]:
    """The rows that no reason excludes, and how many each reason took."""
    keep, notes = np.ones(len(next(iter(reasons.values()))), dtype=bool), []
    for reason, rows in reasons.items():
        if (rows & keep).any():
            notes.append(f"Left out {count((rows & keep).sum(), 'row')} with {reason}.")
        keep &= ~rows
    return keep, notes


def loss_cautions(reasons: Mapping[str, np.ndarray], measured: np.ndarray, outcome: str) -> list[str]:
    """A caution if the reasons take a notable share of the rows that have an outcome."""
    taken = pd.DataFrame(reasons)[measured]
    if not (lost := int(taken.any(axis=1).sum())) > NOTABLE_LOSS * len(taken):
        return []
    sizes = taken.sum().sort_values(ascending=False, kind="stable")
    chief = ", ".join(f"{n:,} have {reason}" for reason, n in sizes[sizes >= sizes.iloc[0] / 3].head(3).items())
    return [
        f"{CAUTION}The model of '{outcome}' leaves out {lost:,} of {count(len(taken), 'row')} with a result"
        f" ({lost / len(taken):.0%}): {chief}. It describes the rest."
    ]
