"""The earlier pages of the district estimates."""

import pandas as pd

from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.present import figures, findings, sentences, tables
from prevatlas.present.reporting import Report
from prevatlas.released.areas import show_areas, show_leave_one_out
from prevatlas.settings.districts import DistrictInputs


def page_one(
    report: Report, fit: AreaModelFit, estimates: AreaEstimates, threshold: float, totals: pd.DataFrame | None
) -> None:
    """The summary."""
    said = findings.district_estimates(fit, estimates, threshold, totals)
    caption = f"{report.indicator} by area, smoothed over neighbouring areas."
    report.summary(said, figures.areas(estimates, report.indicator, threshold), caption)


def usable_sentence(table: pd.DataFrame) -> str:
    """How many areas are too uncertain to use alone."""
    return sentences.too_uncertain(table)


def priorities(
    report: Report, estimates: AreaEstimates, threshold: float, inputs: DistrictInputs
) -> pd.DataFrame | None:
    """The areas in order. Returns their totals."""
    report.record(estimates, threshold=threshold, populations=inputs.populations)
    return show_areas(report, estimates, threshold, inputs.populations)


def smoothing(report: Report, fit: AreaModelFit, estimates: AreaEstimates, inputs: DistrictInputs) -> None:
    """Direct against smoothed estimates. The direct ones are saved for a trend."""
    report.record(fit, inputs=inputs)
    report.finding(findings.smoothing(fit.data.rates["survey"], estimates.table), findings.too_uncertain(estimates))
    report.show(
        figures.direct_and_smoothed(fit, estimates, report.indicator), "Direct and smoothed estimates, on one scale."
    )
    report.show(
        figures.shrinkage(fit, estimates),
        "Each dot is an area. Those above the dotted line are too uncertain to use alone.",
    )
    report.show(
        tables.direct_and_smoothed(fit, estimates),
        "Estimates with 95% intervals, and their relative errors, in percent.",
    )


def diagnostics(report: Report, fit: AreaModelFit) -> None:
    """The leave-one-out check, and the model's parameters."""
    report.heading("Can the model predict an estimate that it has not seen?")
    show_leave_one_out(report, fit)
    report.text(findings.convergence(fit), heading="The model's parameters")
    report.show(tables.hyperparameters(fit), "Hyperparameters and their convergence.")
    report.show(tables.area_coefficients(fit), "Coefficients, in log odds per unit of each covariate.")


def settings(report: Report, fit: AreaModelFit) -> None:
    """This run's settings."""
    report.text(findings.area_model_settings(fit))
