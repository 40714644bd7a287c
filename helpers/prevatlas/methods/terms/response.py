"""Reads who was eligible, interviewed, selected and tested, for the correction of non-response."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey, require_survey
from prevatlas.errors import InputError, count
from prevatlas.files.columns import as_number, find_column, match_column, refuse_shared
from prevatlas.methods.terms.formula import Formula, parse_formula
from prevatlas.methods.terms.usable import rows_left, without_unasked

_NEARLY_EVERYONE = 0.9


@dataclass(frozen=True, repr=False)
class Response:
    """What is known of each eligible person's part in the survey.

    Attributes:
        survey: the eligible people who have a design weight.
        consent: the model of agreeing to a test.
        status: the model of the test's result.
        y: the result, or NaN for those who were not tested.
        interviewed: who was interviewed. Everyone who was tested counts as such.
        selected: who was selected for a test.
        tested: who has a result.
        design: the design weight.
        base: the design weight by which the selected stand for all eligible people.
        cell: numbers the groups within which the tested must stand for the selected. They are the strata, and in a
            DHS each sex within them.
        warnings: notes on the variables and people that were left out.
    """

    survey: Survey
    consent: Formula
    status: Formula
    y: np.ndarray
    interviewed: np.ndarray
    selected: np.ndarray
    tested: np.ndarray
    design: np.ndarray
    base: np.ndarray
    cell: np.ndarray
    warnings: tuple[str, ...]

    @property
    def flow(self) -> pd.Series:
        """The number of people at each stage, from eligible to positive."""
        counts = {
            "eligible": len(self.y),
            "interviewed": self.interviewed.sum(),
            "selected": self.selected.sum(),
            "selected_and_interviewed": (self.selected & self.interviewed).sum(),
            "tested": self.tested.sum(),
            "positive": np.nansum(self.y),
        }
        return pd.Series(counts, name="people").astype(int).rename_axis("stage")

    def household_part(self, formula: Formula) -> Formula:
        """Keep the terms whose variables are known for nearly everyone who has no interview."""
        if self.interviewed.all():
            return formula
        known = set()
        for factor in formula.factors:
            answers = self.survey.column(factor.column)[~self.interviewed]
            if answers.notna().mean() >= _NEARLY_EVERYONE:
                known.add(factor)
        return replace(formula, terms=tuple(term for term in formula.terms if known.issuperset(term)))


def read_response(survey: Survey, consent: str, status: str) -> Response:
    """Read each person's response from the outcomes of the formulas for consent and for status.

    A blank consent means not selected. Columns named ``interviewed`` and ``design_weight`` are used if present.
    """
    require_survey(survey)
    consent_model, consent_notes = without_unasked(survey, parse_formula(consent))
    status_model, status_notes = without_unasked(survey, parse_formula(status))
    _require_separate_outcomes(survey, consent_model, status_model)

    weight_column = match_column(survey.frame, "design_weight")
    design = as_number(survey.frame, weight_column).fillna(0).to_numpy() if weight_column else survey.weights()
    consented = survey.binary(consent_model.outcome).to_numpy()
    y = survey.binary(status_model.outcome).to_numpy()
    if not (design[consented == 0] > 0).any():
        raise InputError(
            "Nobody who was not tested is in the survey with a weight, so there is nothing to correct. Keep those who"
            " refused, with their design weight: not one that is already adjusted for refusal."
        )
    without_consent = ~np.isnan(y) & (consented != 1)
    if without_consent.any():
        raise InputError(
            f"{count(without_consent.sum(), 'row')} with a value for '{status_model.outcome}' have"
            f" '{consent_model.outcome}' not equal to 1. Blank the result, or correct the consent."
        )

    keep, row_notes = rows_left(survey, {"no design weight": ~(design > 0)}, "The correction")
    survey = survey.subset(keep)
    y = y[keep]
    design = design[keep]
    consented = consented[keep]
    selected = ~np.isnan(consented)
    tested = ~np.isnan(y)
    if len(np.unique(y[tested])) < 2:
        raise InputError(
            f"The outcome '{status_model.outcome}' is constant among the tested: there is nothing to model."
        )
    interviewed = np.ones(len(y), dtype=bool)
    if match_column(survey.frame, "interviewed"):
        interviewed = (survey.binary("interviewed") != 0).to_numpy() | tested

    base = design * selected
    cell = survey.cluster_strata[survey.design.cluster]
    if weight_column and match_column(survey.frame, "sex"):
        # DHS tests a part of the women, but all the men it interviews, so each sex is scaled up to its own total.
        sex, _ = pd.factorize(survey.column("sex"), use_na_sentinel=False)
        scale_up = np.bincount(sex, design) / np.maximum(np.bincount(sex, base), 1e-300)
        base = base * scale_up[sex]
        cell = cell * (sex.max() + 1) + sex

    no_result = (consented == 1) & ~tested
    unrepresented = selected & ~np.isin(cell, cell[tested])
    notes = (*consent_notes, *status_notes, *row_notes, *_testing_notes(no_result.sum(), unrepresented.sum()))
    return Response(survey, consent_model, status_model, y, interviewed, selected, tested, design, base, cell, notes)


def _require_separate_outcomes(survey: Survey, consent: Formula, status: Formula) -> None:
    """Refuse a consent model that has the test's result on either side."""
    outcomes = {
        "consent": find_column(survey.frame, consent.outcome),
        "status": find_column(survey.frame, status.outcome),
    }
    refuse_shared(outcomes, "The outcomes")
    if status.outcome in consent.columns:
        raise InputError(f"The consent model cannot use '{status.outcome}', which is unknown for those who refuse.")


def _testing_notes(no_result: int, unrepresented: int) -> list[str]:
    """Say how many consented but have no result, and how many have nobody tested in their cell."""
    notes = []
    if no_result:
        notes.append(f"{count(no_result, 'person', 'people')} who consented but have no result: counted as not tested.")
    if unrepresented:
        notes.append(
            f"For {count(unrepresented, 'selected person', 'selected people')}, nobody comparable in their stratum was"
            " tested: the status model alone speaks for them."
        )
    return notes
