"""Who was eligible, interviewed, selected and tested, and what is known about each group."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey, require_survey
from prevatlas.errors import InputError, count
from prevatlas.files.columns import as_number, find_column, match_column, refuse_shared
from prevatlas.methods.terms.formula import Formula, parse_formula
from prevatlas.methods.terms.usable import rows_left, without_unasked


@dataclass(frozen=True, repr=False)
class Response:
    """``base`` is the design weight by which the selected stand for all eligible people. ``cell`` numbers the
    groups within which the tested must stand for the selected: the strata, and in a DHS each sex within them."""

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
        asked = self.selected & self.interviewed
        counts = {
            "eligible": len(self.y),
            "interviewed": self.interviewed.sum(),
            "selected": self.selected.sum(),
            "selected_and_interviewed": asked.sum(),
            "tested": self.tested.sum(),
            "positive": np.nansum(self.y),
        }
        return pd.Series(counts, name="people").astype(int).rename_axis("stage")

    def household_part(self, formula: Formula) -> Formula:
        """The terms whose variables are known for nearly everyone who has no interview."""
        absent = ~self.interviewed
        known = {
            name
            for name in formula.columns
            if not absent.any() or self.survey.column(name)[absent].notna().mean() >= 0.9
        }
        return replace(formula, terms=tuple(term for term in formula.terms if all(f.column in known for f in term)))


def read_response(survey: Survey, consent: str, status: str) -> Response:
    """A blank consent means not selected. Columns named ``interviewed`` and ``design_weight`` are used if present."""
    require_survey(survey)
    formulas, notes = zip(*(without_unasked(survey, parse_formula(text)) for text in (consent, status)), strict=True)
    outcomes = (find_column(survey.frame, formula.outcome) for formula in formulas)
    refuse_shared(dict(zip(["consent", "status"], outcomes, strict=True)), "The outcomes")
    if formulas[1].outcome in formulas[0].columns:
        raise InputError(
            f"The consent model cannot use '{formulas[1].outcome}', which is unknown for those who refuse."
        )
    weight = match_column(survey.frame, "design_weight")
    design = as_number(survey.frame, weight).fillna(0).to_numpy() if weight else survey.weights()
    consented, y = (survey.binary(formula.outcome).to_numpy() for formula in formulas)
    if not (design[consented == 0] > 0).any():
        raise InputError(
            "Nobody who was not tested is in the survey with a weight, so there is nothing to correct. Keep those who"
            " refused, with their design weight: not one that is already adjusted for refusal."
        )
    if clash := int((~np.isnan(y) & (consented != 1)).sum()):
        raise InputError(
            f"{count(clash, 'row')} with a value for '{formulas[1].outcome}' have '{formulas[0].outcome}' not equal to"
            " 1. Blank the result, or correct the consent."
        )
    keep, account = rows_left(survey, {"no design weight": ~(design > 0)}, "The correction")
    warnings: list[str] = list(account)
    no_result = int(((consented == 1) & np.isnan(y) & keep).sum())
    if no_result:
        warnings.append(
            f"{count(no_result, 'person', 'people')} who consented but have no result: counted as not tested."
        )
    survey, y, design, selected = survey.subset(keep), y[keep], design[keep], ~np.isnan(consented[keep])
    if len(np.unique(y[~np.isnan(y)])) < 2:
        raise InputError(
            f"The outcome '{formulas[1].outcome}' is constant among the tested: there is nothing to model."
        )
    asked = (
        (survey.binary("interviewed") != 0).to_numpy()
        if match_column(survey.frame, "interviewed")
        else np.ones(len(y), dtype=bool)
    )
    base, cell = design * selected, survey.cluster_strata[survey.design.cluster]
    if weight and match_column(survey.frame, "sex"):  # DHS tests a part of the women, but all the men it interviews
        sex = pd.factorize(survey.column("sex"), use_na_sentinel=False)[0]
        base = base * (np.bincount(sex, design) / np.maximum(np.bincount(sex, base), 1e-300))[sex]
        cell = cell * (sex.max() + 1) + sex
    tested = ~np.isnan(y)
    if alone := int((selected & ~np.isin(cell, cell[tested])).sum()):
        warnings.append(
            f"For {count(alone, 'selected person', 'selected people')}, nobody comparable in their stratum was tested:"
            " the status model alone speaks for them."
        )
    said = *notes[0], *notes[1], *warnings
    return Response(survey, formulas[0], formulas[1], y, asked | tested, selected, tested, design, base, cell, said)
