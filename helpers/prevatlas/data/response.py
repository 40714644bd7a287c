"""Who was eligible, interviewed, selected and tested, and what is known about each group."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from prevatlas.data.columns import as_number, match_column
from prevatlas.data.formula import Formula, parse_formula
from prevatlas.data.model_data import lacking_group
from prevatlas.data.survey import Survey, require_survey
from prevatlas.errors import InputError, count


@dataclass(frozen=True, repr=False)
class Response:
    """``base`` is the design weight by which the selected stand for all eligible people."""

    survey: Survey
    y: np.ndarray
    interviewed: np.ndarray
    selected: np.ndarray
    tested: np.ndarray
    design: np.ndarray
    base: np.ndarray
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
    formulas = parse_formula(consent), parse_formula(status)
    for name in (name for formula in formulas for name in formula.columns):
        if group := lacking_group(survey, name):
            raise InputError(f"'{name}' has no values for sex '{group}'. Filter on sex, or leave it out of the model.")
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
    counted = {
        "with no design weight: left out": ~(design > 0),
        "who consented but have no result: counted as not tested": (consented == 1) & np.isnan(y) & (design > 0),
    }
    warnings = tuple(f"{count(rows.sum(), 'person', 'people')} {text}." for text, rows in counted.items() if rows.any())
    keep = design > 0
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
    base = design * selected
    if weight and match_column(survey.frame, "sex"):  # DHS tests a part of the women, but all the men it interviews
        sex = pd.factorize(survey.column("sex"), use_na_sentinel=False)[0]
        base = base * (np.bincount(sex, design) / np.maximum(np.bincount(sex, base), 1e-300))[sex]
    return Response(survey, y, asked | ~np.isnan(y), selected, ~np.isnan(y), design, base, warnings)
