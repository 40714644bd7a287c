"""The earlier pages of the simulation study."""

import pandas as pd

from prevatlas.data.subject import Context
from prevatlas.present import figures, findings, tables
from prevatlas.present.reporting import Report
from prevatlas.released import report as earlier


def start(output_dir: str | None) -> Report:
    """The report."""
    context = Context(simulated=True, population_label="surveys with a known truth, at the sizes of the three papers")
    return earlier.Report("validation", "Simulation study", context, output_dir, "Do the intervals mean what they say?")


def scenario_tables(report: Report, summary: pd.DataFrame) -> None:
    """A table for each scenario."""
    report.record(summary, name="summary")
    for title, table in tables.scenarios(summary).items():
        report.heading(title)
        report.show(table, "All figures are times 100, with Monte Carlo errors in brackets.")


def page_one(report: Report, summary: pd.DataFrame) -> None:
    """The summary."""
    caption = "Coverage of 95% intervals, with its Monte Carlo uncertainty. The grey band is the target."
    report.summary(findings.simulation_study(summary), figures.study_coverage(summary), caption)
