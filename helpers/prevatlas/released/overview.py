"""The earlier pages of the survey overview."""

from collections.abc import Sequence

import pandas as pd

from prevatlas.data.background import usual_variables as usual_variables
from prevatlas.data.survey import Survey
from prevatlas.present import figures, findings, tables
from prevatlas.present.reporting import Report


def page_one(
    report: Report, survey: Survey, national: pd.DataFrame, areas: pd.DataFrame | None, groups: pd.DataFrame
) -> None:
    """The summary."""
    results = survey, national, areas, groups, report.indicator
    report.summary(findings.overview(*results), figures.overview(*results))


def by_area(report: Report, survey: Survey, national: pd.DataFrame, areas: pd.DataFrame | None) -> None:
    """The direct estimates."""
    report.record(survey, overall=national, by_area=areas)
    report.show(tables.direct_areas(national, areas), "Direct estimates, with 95% intervals.")


def by_group(
    report: Report,
    survey: Survey,
    groups: pd.DataFrame,
    name: str = "groups",
    caption: str = "Estimates by characteristic.",
) -> None:
    """Estimates by characteristic."""
    report.show(tables.groups(survey, groups, warn=name == "groups"), caption, name=name)


def means(report: Report, survey: Survey, variables: Sequence[str], by: str | None) -> None:
    """The numeric variables, of which the first is the outcome."""
    if variables:
        report.show(tables.means(survey, variables[0], variables, by), "Unweighted means and standard deviations (SD).")


def clusters(report: Report, survey: Survey, outcome: str) -> None:
    """Where the sample lies."""
    report.show(figures.sample(survey, outcome), "The sample.")


def sources(report: Report, survey: Survey) -> None:
    """What was read."""
    report.text(findings.sample_size(survey))
    report.show(tables.files(survey), "The files that were read, before filters.")


def missingness(report: Report, survey: Survey) -> None:
    """The variables that are most often missing."""
    report.show(figures.missing_values(survey), "The variables most often missing, or not put to everyone.")
