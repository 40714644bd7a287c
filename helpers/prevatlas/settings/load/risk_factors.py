"""Setting up and checking the selection of risk factors."""

from typing import Any

from prevatlas.methods.risk.indices import add_indices
from prevatlas.methods.risk.logistic import fit_logistic
from prevatlas.methods.risk.stepwise import full_design
from prevatlas.methods.terms.formula import formula_of
from prevatlas.settings.load.formulas import indices_in
from prevatlas.settings.muleia import RiskFactorSettings


def model(settings: RiskFactorSettings) -> tuple[str, dict[str, dict[str, Any]]]:
    """The formula of main effects, and the indices among them."""
    formula = formula_of(settings.outcome, settings.candidates)
    return formula, indices_in(formula, settings.indices)


def check(settings: RiskFactorSettings) -> list[str]:
    """Notes on the survey, the model of main effects and the interactions."""
    formula, indices = settings.model()
    survey, _ = add_indices(settings.load().survey, indices)
    main_effects = fit_logistic(survey, formula, weighted=settings.weighted)
    on_interactions = full_design(main_effects.data, settings.interactions)[1]
    return [*survey.notes, *main_effects.warnings, *on_interactions]
