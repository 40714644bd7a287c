"""Preparing and checking a survey for its overview."""

from prevatlas.data.background import usual_variables
from prevatlas.data.survey import Survey
from prevatlas.files.columns import find_column, refuse_shared
from prevatlas.methods.direct import direct_table, safe_levels, with_result
from prevatlas.settings.load.survey import LoadedSurvey
from prevatlas.settings.surveys import OverviewSettings


def described(settings: OverviewSettings, survey: Survey) -> list[str]:
    """The characteristics to tabulate."""
    return usual_variables(survey, settings.outcome) if settings.variables is None else settings.variables


def with_groupings(settings: OverviewSettings, loaded: LoadedSurvey) -> LoadedSurvey:
    """The survey, with one grouping of each variable for all the report's tables."""
    survey = loaded.survey
    if settings.by:
        roles = {"outcome": find_column(survey.frame, settings.outcome), "by": find_column(survey.frame, settings.by)}
        refuse_shared(roles, "Parameters")
        survey.split(settings.by)  # refuses too many levels
    survey.tabulated = safe_levels(
        survey, with_result(survey, settings.outcome), described(settings, survey), settings.by
    )
    return loaded


def check(settings: OverviewSettings) -> list[str]:
    """Notes on the survey and its outcome."""
    survey = settings.load().survey
    _, notes = direct_table(survey, settings.outcome)
    return [*survey.notes, *notes]
