"""The earlier pages of the district trends."""

import pandas as pd
from matplotlib.figure import Figure

from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.present import figures, findings, tables
from prevatlas.present.reporting import Report
from prevatlas.present.tables.of_areas import Years
from prevatlas.settings.districts import TrendInputs


def maps(years: Years, title: str) -> Figure:
    """Every survey's map."""
    return figures.surveys(years, title)


def page_one(report: Report, fit: AreaModelFit, years: Years, change: pd.DataFrame, inputs: TrendInputs) -> None:
    """The summary."""
    said = findings.district_trends(fit, years, change, inputs.period, inputs.populations)
    report.summary(said, maps(years, report.indicator), f"{report.indicator} at each survey, on one scale.")


def changes(report: Report, years: Years, change: pd.DataFrame, inputs: TrendInputs) -> None:
    """The change in each area."""
    report.record(dict(years), change=change, period=inputs.period, populations=inputs.populations)
    report.show(figures.changes(years, change, inputs.period), "Where it changed.")
    report.show(
        tables.changes(years, change, inputs.period),
        "Areas from the largest fall to the largest rise, with 95% intervals.",
    )


def paths(report: Report, fit: AreaModelFit, years: Years) -> None:
    """Each area over the years."""
    for year, estimates in years.items():
        if findings.benchmark(estimates):
            report.text(f"{year}:", findings.benchmark(estimates))
    report.show(
        figures.paths(fit, years), "Areas over the years, in percent, with 95% intervals. Crosses are direct estimates."
    )
