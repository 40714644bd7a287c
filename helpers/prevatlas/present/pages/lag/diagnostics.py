"""Diagnostics of the one-per-location bootstrap."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from prevatlas.data.rates import Z95
from prevatlas.methods.lag.fit import LAG
from prevatlas.present import words
from prevatlas.present.charts import intervals
from prevatlas.present.pages.lag.case import METHODS, Case
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, RED, new_figure, shorten

_MAX_TERMS = 4


def replicates(report: Report, case: Case) -> None:
    """Distribution, convergence and normality of the replicates of the first model."""
    method = next((name for name in case.bootstraps if name != "moran"), "moran")
    run = case.bootstraps[method]
    terms = [term for term in run.replicates if term not in ("Intercept", *case.withheld)][:_MAX_TERMS]
    if run.failed > len(run.replicates) - 10:
        report.text(f"{case.title}: too few replicates could be fitted to show their distribution.")
        return
    figure = new_figure(3.9)
    for term, (top, middle, bottom) in zip(terms, figure.subplots(3, len(terms), squeeze=False).T, strict=True):
        values, row = run.replicates[term].dropna().to_numpy(), run.coefficients.loc[term]
        sns.histplot(x=values, bins=40, element="step", color=BLUE, linewidth=0.5, ax=top)
        top.axvline(row.full_data, color=RED, lw=1)
        top.set(title=shorten(run.labels[term], 24), ylabel="", yticks=[])
        sizes = np.unique(np.linspace(len(values) // 50 + 1, len(values), 200).astype(int))
        running, error = np.cumsum(values)[sizes - 1] / sizes, Z95 * row.std_error / np.sqrt(sizes)
        middle.fill_between(sizes, running - error, running + error, color=BLUE, alpha=0.2, lw=0)
        middle.plot(sizes, running, lw=1)
        middle.set_xlabel("Replicates")
        shares = (np.arange(199) + 1) / 200
        bottom.axline((0, row.estimate), slope=row.std_error, color=GREY, lw=0.7)
        bottom.plot(ndtri(shares), np.quantile(values, shares), "o", ms=1.6)
        bottom.set_xlabel("Normal quantile")
        for ax in (top, middle, bottom):
            ax.xaxis.set_major_locator(MaxNLocator(3))
    caption = (
        f"{case.title}, {METHODS.get(method, 'Moran')}. Top: the replicates, with the full-data value in red. Middle:"
        " their running mean, with its Monte Carlo error. Bottom: their quantiles against the normal's."
    )
    report.figure(f"replicates_{case.outcome}_{case.group}", caption, figure)


def coverage(report: Report, cases: Sequence[Case]) -> None:
    series: dict[str, dict[str, list[float]]] = {}
    ratios = []
    for case in cases:
        for method in (name for name in case.bootstraps if name != "moran"):
            run = case.bootstraps[method]
            table = case.shown(run.coefficients.drop("Intercept"))
            error = Z95 * np.sqrt(table.coverage * (1 - table.coverage) / max(len(run.replicates) - run.failed, 1))
            for term, share in table.coverage.head(8).items():
                name = run.labels[term] + (f" ({case.title})" if len(cases) > 1 else "")
                series.setdefault(METHODS[method], {})[name] = [share, share - error[term], share + error[term]]
            ratios += list((table.std_error / case.fits[method].coefficients.std_error).drop(LAG).dropna())
    if not series:
        return
    if ratios:
        report.text(
            "The bootstrap's standard errors for the covariates are typically"
            f" {words.number(float(np.nanmedian(ratios)), 1)} times the full data's",
            "cluster-robust ones. They describe a sample of one person per location, not the survey.",
        )
    tables = {
        name: pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"]).head(28)
        for name, rows in series.items()
    }
    figure = new_figure(0.9 + 0.27 * len(next(iter(tables.values()))))
    intervals(ax := figure.add_subplot(), tables, 100, 60)
    ax.axvline(95, color=RED, lw=0.8, ls="--")
    ax.set_xlabel("Replicates whose own 95% interval holds the full-data value (%)")
    report.figure(
        "coverage",
        "Coverage. A replicate's spatial lag averages one person per location, so it need not centre on the full"
        " data's.",
        figure,
    )
