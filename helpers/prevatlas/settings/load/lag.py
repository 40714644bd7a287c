"""Splitting a survey into the cases of the spatial lag report: one for each outcome in each group."""

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.columns import match_column
from prevatlas.methods.disclosure import MIN_PEOPLE
from prevatlas.methods.glm import fit_glm
from prevatlas.methods.lag.fit import require_linear
from prevatlas.methods.lag.weights import MAX_DENSE, Kernel, WeightOptions
from prevatlas.methods.terms.formula import formula_of
from prevatlas.methods.terms.model_data import ModelData, model_data
from prevatlas.methods.terms.usable import rows_left
from prevatlas.notes import NoteKind, caution
from prevatlas.settings.lag import LagSettings


def usable_methods(settings: LagSettings, data: ModelData, bootstrap: bool = False) -> list[str]:
    """The methods asked for, without those that these data rule out.

    Too many locations rule out ``ml``, and the bootstrap of ``2sls``. With no covariates, ``2sls`` has no instruments.
    """
    is_large = data.survey.design.location.nunique() > MAX_DENSE
    is_ruled_out = {"ml": is_large, "2sls": (is_large and bootstrap) or not data.design.formula.terms}
    return [method for method in settings.methods if not is_ruled_out.get(method)]


def cases(settings: LagSettings, survey: Survey) -> tuple[dict[tuple[str, str], ModelData], list[str]]:
    """The rows of each outcome in each group, and notes on the pairs that have none."""
    groups, notes = _groups(survey, settings.by)
    found = {}
    for outcome in settings.outcomes:
        if outcome in survey.optional and not match_column(survey.frame, outcome):
            notes.append(caution(f"The outcome '{outcome}' is left out: the survey does not have it.", NoteKind.MODEL))
            continue
        for group, rows in groups:
            with_value = rows.column(outcome).count()
            if with_value < MIN_PEOPLE:
                how_many = "too few" if with_value else "no"
                notes.append(
                    f"“{survey.label(outcome)}” has {how_many} values for the group '{group}', which is left out of its"
                    " tables."
                )
                continue
            formula = formula_of(outcome, settings.covariates)
            data = model_data(rows, formula, spatial=True, binary="probit" in settings.methods)
            found[outcome, group] = data
            for method in sorted(set(settings.methods) - set(settings.usable_methods(data))):
                notes.append(f"The method '{method}' is left out: see the limits under Method.")
    if not found:
        raise InputError("None of the 'outcomes' has enough values. Check the filters.")
    return found, notes


def _groups(survey: Survey, by: str | None) -> tuple[list[tuple[str, Survey]], list[str]]:
    """Each level of ``by`` with its rows, the largest first; and notes on the rows that have no level."""
    if by == "auto":
        by = None if survey.indicator else "sex"
    if not by or (by == "sex" and not match_column(survey.frame, "sex")):  # a survey may lack it
        return [("all", survey)], []
    groups = sorted(survey.split(by).items(), key=lambda group: -len(group[1]))
    is_blank = survey.column(by).isna().to_numpy()
    _, notes = rows_left(survey, {f"no value for '{by}'": is_blank}, "The report")
    return groups, list(notes)


def check(settings: LagSettings) -> list[str]:
    """Notes on the survey and its cases. A case whose weights or probit cannot be made is refused."""
    survey = settings.load().survey
    found, notes = settings.cases(survey)
    on_cases: list[str] = []
    for data in found.values():
        Kernel(require_linear(data).survey, WeightOptions(**settings.weights()))
        if "probit" in settings.methods:
            fit_glm(data.x, data.y, data.design.names, "probit")
        on_cases += data.warnings
    return [*survey.notes, *notes, *dict.fromkeys(on_cases)]
