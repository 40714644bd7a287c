"""The earlier pages of the non-response report."""

import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.methods.nonresponse.adjust import NonresponseAdjustment
from prevatlas.present import figures, findings, names, tables
from prevatlas.present.findings.of_nonresponse import correction
from prevatlas.present.reporting import Report


def correction_sentence(shift: pd.Series) -> str:
    """What the correction does."""
    return correction(shift)


def page_one(report: Report, survey: Survey, result: NonresponseAdjustment, national_tip: float) -> None:
    """The summary."""
    said = findings.nonresponse(result, national_tip, report.indicator)
    report.summary(
        said, figures.corrected(result, report.indicator), f"{report.indicator}, corrected for non-response."
    )


def flow(report: Report, result: NonresponseAdjustment) -> None:
    """Who was tested."""
    report.show(figures.flow(result), "From eligible people to test results.")


def refusal(report: Report, survey: Survey, rates: pd.DataFrame | None) -> None:
    """Where people were not tested."""
    report.text(findings.refusal(rates))
    report.show(figures.refusal(survey, rates), "Refusal and absence among those selected for the test.")


def national(report: Report, result: NonresponseAdjustment) -> None:
    """The overall level."""
    report.record(result)
    report.show(tables.corrections(result), "The overall level, by each method.")


def areas(report: Report, survey: Survey, result: NonresponseAdjustment, facts: pd.DataFrame | None) -> None:
    """Estimates by area, and the table that the joint map reads."""
    report.record(result, clinics=facts)
    report.show(tables.corrected_areas(result), "Estimates (%) by area, with 95% intervals.")
    report.show(figures.corrected_areas(result, report.indicator, facts), "Estimates by method, on one scale.")


def sensitivity(report: Report, result: NonresponseAdjustment, tips: pd.Series, threshold: float) -> None:
    """What if the untested differ."""
    report.show(
        tables.refusal_sensitivity(result), "The overall level if the untested are more often positive than predicted."
    )
    report.record(tables.tipping_points(result, tips), name="tipping_points")
    report.finding(findings.tipping_points(result, tips, threshold))


def probit(report: Report, survey: Survey, result: NonresponseAdjustment, model: str) -> None:
    """One of the two probit models."""
    report.show(
        tables.probit(result, model), f"{names.PROBITS[model]}: probit coefficients, with design-based 95% intervals."
    )


def weights(report: Report, result: NonresponseAdjustment) -> None:
    """The weights and their balance."""
    report.text(findings.weights(result))
    report.show(
        figures.weights(result),
        "The inverse probability weights, and how far the tested differ from all who were asked.",
    )


def discrimination(report: Report, areas: pd.DataFrame, calibration: pd.DataFrame) -> None:
    """How good the status model is."""
    report.show(
        tables.discrimination(areas), "How well the status model tells positives from negatives; 0.5 is chance."
    )
    report.show(figures.calibration(calibration), "Calibration in held-out clusters. Points should lie on the line.")


def beside_published(report: Report, result: NonresponseAdjustment, auc: pd.DataFrame) -> None:
    """The paper's figures."""
    report.text(
        "The paper used Malawi's 2010 DHS. Exact agreement is not expected.", heading="Beside the published figures"
    )
    report.show(tables.paper_corrections(result, auc), "National prevalence and AUC, in percent.")
    report.show(
        tables.paper_probits(result), "Probit coefficients of the paper's Tables 1 and 3, for the terms defined alike."
    )
    report.show(tables.paper_districts(result), "Survey prevalence (%) in the paper's Table 2, mended, and here.")
