"""The earlier pages of the inverse-distance report."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from prevatlas.methods.lag.case import LagCase
from prevatlas.present import figures, findings, names, tables
from prevatlas.present.reporting import Report

Case = LagCase
METHODS = names.LAG_METHODS


def page_one(report: Report, cases: Sequence[Case]) -> None:
    """The summary."""
    report.summary(findings.spatial_lag(cases), cluster_maps(cases[0]), f"{cases[0].title}.")


def cluster_maps(case: Case) -> Figure:
    """The level, and the hot and cold spots."""
    return figures.hot_spots(case)


def other_maps(report: Report, cases: Sequence[Case]) -> None:
    """The same for the cases after the first."""
    for case in cases[1:]:
        report.show(cluster_maps(case), f"{case.title}.")


def moran_table(report: Report, cases: Sequence[Case], replicates: Sequence[int]) -> None:
    """Moran's I."""
    report.show(tables.moran(cases, replicates), "Spatial autocorrelation.")
    report.show(
        figures.moran_scatter(cases),
        "Each place against its neighbours. A rising cloud means that neighbours are alike.",
    )


def full_data(report: Report, case: Case) -> None:
    """The models of all respondents."""
    report.record(case)
    report.show(
        tables.lag_coefficients(case),
        f"{case.title}: coefficients from all respondents, with cluster-robust 95% intervals.",
    )
    report.show(
        tables.decay_rates(case), f"{case.title}: weights of 1 / distance to the power α, compared by likelihood."
    )
    report.show(tables.lag_effects(case), f"{case.title}: a measurement goes from its lower to its upper quartile.")


def bootstrap_tables(report: Report, case: Case, replicates: Sequence[int]) -> None:
    """The paper's bootstrap."""
    report.show(tables.lag_bootstrap(case, replicates), f"{case.title}: one respondent per location.")


def beside_published(report: Report, cases: Sequence[Case]) -> None:
    """The paper's figures."""
    text = (
        "The paper used Malawi's 2015–16 DHS. Its “women” and “men” may not be the respondent's sex. Agreement is not"
        " guaranteed."
    )
    report.text(text, heading="Beside the published figures")
    report.show(tables.paper_lag(cases), "Kim et al. (2019), Tables 1 to 5, and this run.")


def coverage(report: Report, cases: Sequence[Case]) -> None:
    """The replicates' coverage."""
    report.text(findings.bootstrap_errors(cases))
    report.show(figures.coverage(cases), "Coverage. A replicate's spatial lag need not centre on the full data's.")


def replicates(report: Report, case: Case) -> None:
    """The replicates' distribution."""
    caption = (
        f"{case.title}. From the top: the replicates, their running mean, and their quantiles against the normal's."
    )
    report.show(figures.replicates(case), caption)
