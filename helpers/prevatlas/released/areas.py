"""The pages that all the earlier maps shared."""

import pandas as pd

from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import figures, findings, tables
from prevatlas.present.reporting import Report


def show_areas(
    report: Report, estimates: AreaEstimates, threshold: float, populations: pd.Series | None, name: str = ""
) -> pd.DataFrame | None:
    """The areas in order, how certain they are, and the totals, which are returned."""
    totals = tables.totals(estimates, threshold, populations)
    report.finding(findings.benchmark(estimates))
    report.show(
        tables.areas(estimates, threshold, populations),
        "Areas from the worst to the best, with 95% intervals.",
        name=name,
    )
    report.show(figures.certainty(estimates, threshold), "How certain each area's estimate is.")
    report.finding(findings.regions(estimates, threshold, totals), heading="Regions and totals")
    report.show(figures.regions(estimates, report.indicator, threshold, populations), "By region.")
    report.show(totals, "Totals, with 95% intervals.")
    return totals


def show_leave_one_out(report: Report, fit: AreaModelFit | SharedComponentFit) -> None:
    """How well each estimate is predicted without it."""
    report.finding(findings.leave_one_out(fit))
    caption = "Where each estimate falls in its leave-one-out prediction. Points near the line mean honest uncertainty."
    report.show(figures.leave_one_out(fit), caption)
