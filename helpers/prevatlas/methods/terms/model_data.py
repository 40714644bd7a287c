"""Turns a survey and a formula into an outcome and a design matrix, on one fixed set of rows.

Four things may be left out on the way, each with a note: optional variables that were not asked, rows with a blank,
variables that are the same for everyone, and columns that are empty or implied by others.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey, require_locations, require_survey
from prevatlas.errors import InputError, count
from prevatlas.files.columns import as_number
from prevatlas.methods.terms.encoding import Design, encode
from prevatlas.methods.terms.formula import Factor, Formula, parse_formula
from prevatlas.methods.terms.rank import independent_columns, redundancy_note, require_full_rank
from prevatlas.methods.terms.usable import (
    quoted,
    require_asked,
    rows_left,
    with_skipped,
    without_constants,
    without_unasked,
)

_NO_ANSWER_CODES = {7, 8, 9, 98, 99, -9, -99}


@dataclass(frozen=True, repr=False)
class ModelData:
    """Everything that a regression is fitted to.

    Attributes:
        survey: exactly the rows of ``y`` and ``x``.
        design: how the variables became the columns of ``x``.
        values: each factor's numbers or level codes.
        y: the outcome.
        x: the design matrix, person × column.
        warnings: notes on what was left out.
    """

    survey: Survey
    design: Design
    values: Mapping[Factor, np.ndarray]
    y: np.ndarray
    x: np.ndarray
    warnings: tuple[str, ...]

    @property
    def formula(self) -> str:
        """The formula, without the terms that were left out."""
        return str(self.design.formula)

    @property
    def clusters(self) -> np.ndarray:
        """Each row's cluster, numbered from zero among the clusters that have rows."""
        return np.unique(self.survey.design.cluster, return_inverse=True)[1]


def outcome_values(survey: Survey, name: str, binary: bool) -> pd.Series:
    """Read an outcome as yes or no. Unless ``binary`` is set, it may also be any numbers.

    Codes such as 1/2 or 0/1/9 are never taken for a measurement.
    """
    values = survey.column(name)
    if not binary and pd.api.types.is_numeric_dtype(values):
        answers = set(values.dropna().unique()) - _NO_ANSWER_CODES
        if not (answers <= {0, 1, -1} or answers <= {1, 2}):
            return as_number(survey.frame, name)
    return survey.binary(name)


def model_data(
    survey: Survey,
    formula: str | Formula,
    *,
    spatial: bool = False,
    weighted: bool = False,
    binary: bool = True,
    y: pd.Series | None = None,
    people: np.ndarray | None = None,
) -> ModelData:
    """Keep the complete rows and the terms that they can estimate, and say what was left out.

    Args:
        survey: the rows to choose from.
        formula: the model.
        spatial: keep only the rows with coordinates.
        weighted: keep only the rows with a weight.
        binary: insist on a yes-or-no outcome.
        y: values to use instead of the outcome's column.
        people: the number that each row counts, if it is a site.
    """
    require_survey(survey)
    if isinstance(formula, str):
        formula = parse_formula(formula, survey.frame.columns)
    outcome = formula.outcome
    if y is None:
        y = outcome_values(survey, outcome, binary)
    require_asked(survey, outcome)
    survey = with_skipped(survey, formula.columns)
    has_outcome = y.notna().to_numpy()
    formula, unasked_notes = without_unasked(survey, formula, has_outcome)

    reasons = {f"no value for '{outcome}'": ~has_outcome}
    for name in formula.columns:
        reasons[f"no value for '{name}'"] = survey.column(name).isna().to_numpy()
    if spatial:
        require_locations(survey)
        reasons["no coordinates"] = survey.design.location.to_numpy() < 0
    if weighted:
        reasons["no weight"] = ~(survey.weights(outcome) > 0)
    keep, row_notes = rows_left(survey, reasons, f"The model of {quoted(survey, outcome)}", people, outcome)
    rows = survey.subset(keep)
    response = y.to_numpy()[keep]
    if len(np.unique(response)) < 2:
        raise InputError(
            f"The outcome '{outcome}' is constant in the {count(keep.sum(), 'usable row')}: there is nothing to model."
        )

    formula, constant_notes = without_constants(rows, formula)
    design, values = encode(rows, formula)
    design, x, column_notes = _estimable(design, design.matrix(values, len(rows)), survey.optional)
    return ModelData(rows, design, values, response, x, (*row_notes, *unasked_notes, *constant_notes, *column_notes))


def _estimable(design: Design, x: np.ndarray, optional: frozenset[str]) -> tuple[Design, np.ndarray, list[str]]:
    """Omit the columns that are empty or implied by earlier ones, with a note.

    A whole variable that adds nothing is a mistake, unless it is optional. Its columns go to the check of rank,
    whose error names the cause.
    """
    keep = independent_columns(x.T @ x)
    term_of_column = design.term_of_column
    checked = keep.copy()
    for position, term in enumerate(design.formula.terms):
        own = term_of_column == position
        if len(term) == 1 and term[0].column not in optional and not keep[own].any():
            checked |= own
    require_full_rank(x if checked.all() else x[:, checked], list(compress(design.names, checked)))
    if keep.all():
        return design, x, []

    omitted = frozenset(map(tuple, compress(design.columns, ~keep)))
    note = redundancy_note(compress(design.labels.values(), ~keep))
    return replace(design, omitted=omitted), x[:, keep], [note]
