"""The earlier pages of the geoadditive report."""

from collections.abc import Sequence

import pandas as pd

from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.geoadditive.checks import Comparison, non_spatial
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.present import figures, findings, names, tables
from prevatlas.present.findings.of_geoadditive import covariates_caution
from prevatlas.present.reporting import Report
from prevatlas.present.surface import Surface, SurfaceMap
from prevatlas.present.tables.of_geoadditive import distance_unit as distance_unit
from prevatlas.released.areas import show_areas

KERNEL_NAMES = names.KERNELS


def page_one(
    report: Report,
    surface: SurfaceMap,
    fit: GeoadditiveFit,
    cells: pd.DataFrame,
    priority: pd.DataFrame | None,
    threshold: float,
    gain: pd.Series,
    totals: pd.DataFrame | None = None,
    estimates: AreaEstimates | None = None,
) -> None:
    """The summary."""
    predicted = Surface(fit, surface, cells, threshold)
    if priority is not None and estimates is None:
        estimates = fit.by_area()
    report.record(predicted)
    caption = (
        f"The map stands for {report.subject.people} living around each point. It does not show how many live there."
    )
    report.summary(
        findings.geoadditive(predicted, gain, estimates, totals),
        figures.surface(predicted, report.indicator, estimates),
        caption,
    )


def uncertainty(report: Report, surface: SurfaceMap, fit: GeoadditiveFit, cells: pd.DataFrame) -> None:
    """The surface and its limits. They need no threshold."""
    predicted = Surface(fit, surface, cells, threshold=0)
    report.record(predicted)
    report.show(figures.surface_limits(predicted, report.indicator), "The estimate and its limits, on one scale.")


def areas(
    report: Report, estimates: AreaEstimates | None, threshold: float, populations: pd.Series | None = None
) -> pd.DataFrame | None:
    """The areas in order. Returns their totals."""
    report.text(findings.surface_areas(estimates))
    if estimates is None:
        return None
    report.record(estimates, threshold=threshold, populations=populations)
    return show_areas(report, estimates, threshold, populations, name="areas")


def map_covariates(report: Report, fit: GeoadditiveFit, gain: pd.Series | None) -> None:
    """Whether the map's covariates help."""
    report.finding(findings.map_covariates(fit, gain))
    report.warn(covariates_caution(fit, gain))


def coefficients(report: Report, fit: GeoadditiveFit, fits: Comparison) -> None:
    """The model with covariates."""
    report.record(fit)
    report.show(tables.geoadditive_coefficients(fit), "Coefficients.")
    caption = "Coefficients, with model SE, without the surface and under the paper's kernels."
    report.show(tables.geoadditive_models(fit, non_spatial(fit), fits), caption)
    report.show(figures.smooths(fit), "Smooth effects against the sample's average, with 95% bands.")


def kernels(report: Report, surface: SurfaceMap, fits: Comparison, unit: str) -> None:
    """The comparison of kernels."""
    report.finding(findings.kernels(fits))
    report.show(tables.kernels(fits), "Fit by scenario and kernel, as in the paper: with no cluster effect.")
    for figure in figures.kernel_surfaces(surface, fits):
        report.show(figure, "The spatial term under each kernel. It is relative, and is not a level.")


def beside_published(report: Report, fit: GeoadditiveFit, fits: Comparison) -> None:
    """The paper's figures."""
    text = "The paper used Mozambique's 2009 AIS, and its τ is in degrees. Exact agreement is not expected."
    report.text(text, heading="Beside the published figures")
    report.show(tables.paper_kernels(fits), "The paper's Table 3, and this run.")
    report.show(
        tables.paper_geoadditive(fits),
        "Log odds (model SE) under the Gaussian kernel: the paper's Table 4, and this run.",
    )


def range_and_residuals(report: Report, fit: GeoadditiveFit) -> None:
    """The range, and what is left."""
    report.text(findings.surface_parameters(fit))
    report.show(
        figures.range_and_residuals(fit),
        "A variogram that rises with distance shows spatial pattern left in the residuals.",
    )


def prediction(
    report: Report,
    fit: GeoadditiveFit,
    fits: Comparison,
    held_out: pd.DataFrame,
    gain: pd.Series,
    cutoffs: Sequence[float],
) -> None:
    """Whether the surface helps to predict."""
    models = fit, non_spatial(fit), fits, held_out
    report.finding(findings.surface_gain(gain))
    report.show(
        figures.roc(*models), "ROC curves, unweighted. Judging a model on the data it was fitted to flatters it."
    )
    report.show(tables.auc(*models), "Area under the ROC curve; 0.5 is chance.")
    report.show(tables.confusion(*models, cutoffs), "Confusion matrices.")
