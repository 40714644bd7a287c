"""The earlier pages of the joint map."""

import pandas as pd

from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.joint import checks
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import figures, findings, tables
from prevatlas.present.reporting import Report
from prevatlas.present.tables.of_joint_map import Fits, main_fit
from prevatlas.released.areas import show_areas, show_leave_one_out


def page_one(
    report: Report, fits: Fits, threshold: float, totals: pd.DataFrame | None, estimates: AreaEstimates | None = None
) -> None:
    """The summary."""
    estimates = estimates or main_fit(fits).by_area()
    caption = f"{report.indicator} by area, smoothed by the joint model of survey and antenatal data."
    report.summary(
        findings.joint_map(fits, estimates, threshold, totals),
        figures.areas(estimates, report.indicator, threshold),
        caption,
    )


def priorities(
    report: Report,
    fit: SharedComponentFit,
    threshold: float,
    populations: pd.Series | None,
    estimates: AreaEstimates | None = None,
) -> pd.DataFrame | None:
    """The areas in order. Returns their totals."""
    estimates = estimates or fit.by_area()
    report.record(fit, estimates=estimates, threshold=threshold, populations=populations)
    return show_areas(report, estimates, threshold, populations)


def smoothing(report: Report, fits: Fits, estimates: AreaEstimates | None = None) -> None:
    """Raw and smoothed prevalence."""
    fit = main_fit(fits)
    if estimates and findings.benchmark(estimates):
        report.text("This section shows the model's estimates before they are made to add up to the national figure.")
    report.finding(findings.smoothing(fit.data.rates["survey"], fit.areas))
    report.show(
        figures.joint_sources(fit, report.indicator), "Raw and smoothed estimates from both sources, on one scale."
    )
    report.show(tables.joint_sources(fits), "Estimates (%) by area and source, with 95% intervals.")


def components(report: Report, fit: SharedComponentFit) -> None:
    """What the sources share."""
    report.finding(findings.components(fit))
    report.show(figures.components(fit), "The two spatial components. They are relative measures, not levels.")


def effects(report: Report, fits: Fits) -> None:
    """The covariates and their coefficients."""
    report.show(figures.covariates(main_fit(fits)), "The area covariates.")
    report.show(tables.joint_coefficients(fits), "Model coefficients, with 95% credible intervals.")


def beside_published(report: Report, fits: Fits) -> None:
    """The paper's figures."""
    report.heading("Beside the published figures")
    report.show(
        tables.paper_joint_map(fits),
        "Covariate effects in the paper's Table 4, and under the published likelihood here.",
    )


def diagnostics(report: Report, fits: Fits, other_priors: bool) -> None:
    """All four checks. It fits the separate models, and any other priors."""
    fit = main_fit(fits)
    report.heading("Convergence")
    convergence(report, fits)
    report.heading("Does the model fit?")
    predictive(report, fit)
    report.heading("Does joining the sources help?")
    separate = checks.refit(fit, model="separate")
    comparison(report, checks.compare_models(fit, separate), separate)
    report.heading("Do the priors matter?")
    sensitivity(report, checks.prior_sensitivity(fit) if other_priors else None)


def convergence(report: Report, fits: Fits) -> None:
    """Whether the chains converged."""
    report.text(findings.joint_convergence(fits))
    report.show(tables.hyperparameters(fits), "Hyperparameters and their convergence.")
    report.show(figures.traces(main_fit(fits)), "The first draws of each chain. They should overlap, with no trend.")


def predictive(report: Report, fit: SharedComponentFit) -> None:
    """Whether the model fits."""
    report.finding(findings.predictive_check(fit))
    report.show(tables.predictive_check(fit), "Posterior predictive check.")
    show_leave_one_out(report, fit)


def comparison(report: Report, table: pd.DataFrame, separate: SharedComponentFit) -> None:
    """Whether joining the sources helps."""
    report.finding(findings.model_comparison(table, separate))
    report.show(tables.model_comparison(table), "Leave-one-out fit (LPML).")


def sensitivity(report: Report, table: pd.DataFrame | None) -> None:
    """Whether the priors matter."""
    report.finding(findings.prior_sensitivity(table))
    report.show(tables.prior_sensitivity(table), "The same model under other priors.")


def settings(report: Report, fits: Fits) -> None:
    """This run's settings."""
    report.text(findings.joint_settings(fits))
