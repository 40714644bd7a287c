"""The earlier pages of the risk-factor report."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.survey import Survey
from prevatlas.methods.risk.indices import Index
from prevatlas.methods.risk.logistic import LogisticFit
from prevatlas.methods.risk.stepwise import Selection
from prevatlas.present import figures, findings, tables
from prevatlas.present.reporting import Report
from prevatlas.present.tables.of_risk_factors import ratios_by_label


def labelled(fit: LogisticFit) -> pd.DataFrame:
    """The odds ratios under their labels."""
    return ratios_by_label(fit)


def page_one(report: Report, main: LogisticFit, selection: Selection) -> None:
    """The summary."""
    caption = f"Odds ratios from the model with all main effects, among {len(main.data.y):,} people."
    report.summary(findings.risk_factors(main, report.indicator), figures.odds_ratios(main, most=22), caption)


def odds_ratios(report: Report, fit: LogisticFit, name: str, caption: str, plot: bool = False) -> None:
    """A model's odds ratios. Those that are not plotted are the run's estimates."""
    report.warn(fit.warnings)
    report.show(tables.odds_ratios(fit), caption, name=name)
    if plot:
        report.show(figures.odds_ratios(fit), "The same odds ratios.", name=name)
    else:
        report.record(fit)


def contrasts(report: Report, fit: LogisticFit) -> None:
    """The interactions."""
    report.show(tables.contrasts(fit), "Odds ratios within each interaction.")


def indices(report: Report, survey: Survey, found: Mapping[str, Index]) -> None:
    """The composite indices."""
    report.show(tables.indices(survey, found), "Loadings of the first principal components. Higher means more.")


def path_figure(result: Selection) -> Figure:
    """The path of the selection."""
    return figures.selection_path(result)


def selection(report: Report, result: Selection) -> None:
    """How the model was selected."""
    report.text(findings.selection_path(result))
    report.show(path_figure(result), "The path of the selection. Lower is better.")
    report.show(tables.selection_steps(result), "The steps of the selection.")
    report.show(
        figures.stability(result), "Stability over cluster-bootstrap samples. Blue terms are in the selected model."
    )


def beside_published(report: Report, fit: LogisticFit) -> None:
    """The paper's figures."""
    text = (
        "The paper used Mozambique's 2009 AIS. A main effect is comparable only if both models have the same"
        " interactions."
    )
    report.text(text, heading="Beside the published figures")
    report.show(
        tables.paper_risk_factors(fit),
        "Log odds (model-based SE) in the paper's Table 4, and in the model selected here.",
    )
