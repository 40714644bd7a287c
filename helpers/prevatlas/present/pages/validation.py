"""The pages of the simulation study."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.rates import Z95
from prevatlas.data.subject import Context
from prevatlas.errors import count
from prevatlas.present import words
from prevatlas.present.charts import intervals
from prevatlas.present.report import Report
from prevatlas.present.style import PALE, new_figure
from prevatlas.simulation.scoring import BASELINE, PUBLISHED, RECOMMENDED
from prevatlas.simulation.study import COVERAGE_TARGET, SCENARIOS

FULL_SIZE = 500
_SMOOTHERS = ("Joint map, sampling errors", "Geoadditive, with a grid", "Area model")


def start(output_dir: str | None) -> Report:
    context = Context(simulated=True, population_label="surveys with a known truth, at the sizes of the three papers")
    return Report("validation", "Simulation study", context, output_dir, "Do the intervals mean what they say?")


def _cells(table: pd.DataFrame, name: str, digits: int) -> list[str]:
    pairs = zip(100 * table[name], 100 * table[f"{name}_mc_error"], strict=True)
    return [
        "" if np.isnan(value) else f"{words.number(value, digits)} ({words.number(error, digits)})"
        for value, error in pairs
    ]


def scenario_tables(report: Report, summary: pd.DataFrame) -> None:
    report.save("summary", summary)
    for name, table in summary.groupby(level="scenario", sort=False):
        scenario = SCENARIOS[str(name)]
        report.heading(scenario.title)
        columns = {
            "Bias": ("bias", 2),
            "RMSE": ("rmse", 2),
            "Coverage": ("coverage", 1),
            "False positives": ("false_positives", 1),
        }
        shown = pd.DataFrame(
            {title: _cells(table, *how) for title, how in columns.items() if table[how[0]].notna().any()}
        )
        if (table.verdict != "").any():
            shown["Target"] = list(table.verdict.map(words.capital))
        shown.index = pd.MultiIndex.from_tuples(
            [(quantity, f"{method} ({role})") for _, quantity, method, role in table.index]
        )
        shown = shown.iloc[np.argsort(pd.factorize(shown.index.get_level_values(0))[0], kind="stable")]
        caption = (
            f"{count(table.surveys.min(), 'survey')}. All figures are times 100, with Monte Carlo errors in brackets."
        )
        note = (
            ""
            if scenario.fair
            else "The methods' assumptions fail here by design, so no target applies to their intervals."
        )
        report.table(str(name), caption, shown, table, note)


def _coverage_chart(summary: pd.DataFrame) -> Figure:
    table = summary.reset_index().dropna(subset="coverage")
    table = table[table.role != BASELINE]
    table = table[table.scenario.map(lambda name: SCENARIOS[name].fair) | (table.verdict == "").all()]
    half = Z95 * table.coverage_mc_error
    table = table.assign(
        estimate=table.coverage, lower=table.coverage - half, upper=np.minimum(table.coverage + half, 1)
    )
    table.index = table.quantity + " (" + table.scenario.str.replace("_", " ") + ")"
    series = {
        words.capital(role): table[table.role == role].groupby(level=0, sort=False).last()
        for role in (RECOMMENDED, PUBLISHED)
    }
    figure = new_figure(0.9 + 0.22 * len(series[words.capital(RECOMMENDED)]))
    ax = figure.add_subplot(xlabel="Intervals that hold the truth (%)")
    ax.axvspan(100 * COVERAGE_TARGET[0], 100 * COVERAGE_TARGET[1], color=PALE, lw=0)
    intervals(ax, series, 100, 48)
    return figure


def page_one(report: Report, summary: pd.DataFrame) -> None:
    table = summary.reset_index()
    judged, surveys = table[table.verdict != ""], int(table.surveys.max())
    missed = judged[~judged.verdict.isin(["met", "unclear"])]
    names = [
        f"{r.method.lower()} for {r.quantity.lower()} ({r.scenario.replace('_', ' ')};"
        f" {r.verdict.removeprefix('missed: ')})"
        for r in missed.itertuples()
    ]
    direct = table[table.method == "Direct"].set_index(["scenario", "quantity"]).rmse
    ratios = (table[table.method.isin(_SMOOTHERS)].set_index(["scenario", "quantity"]).rmse / direct).dropna()
    as_published = table[(table.role == PUBLISHED) & table.scenario.isin(judged.scenario)].coverage.dropna()
    met = f"{(judged.verdict == 'met').sum()} of {count(len(judged), 'target')} met"
    report.page_one(
        headline=met,
        findings=[
            f"For the recommended methods: {met}, {(judged.verdict == 'unclear').sum()} within chance of the target,"
            f" and {len(missed)} missed" + (f": {words.listing(names, 3)}." if names else "."),
            (
                f"Smoothed area estimates have {ratios.min():.0%} to {ratios.max():.0%} of the error (RMSE) of direct"
                " ones."
                if len(ratios)
                else ""
            ),
            (
                f"Where the targets apply, published 95% intervals hold the truth in {as_published.min():.0%} to"
                f" {as_published.max():.0%} of cases."
                if len(as_published)
                else ""
            ),
        ],
        figure=_coverage_chart(summary),
        caption="Coverage of 95% intervals, with its Monte Carlo uncertainty. The grey band is the target.",
        is_map=False,
        trust=[
            f"Each scenario has {count(surveys, 'simulated survey')}."
            + f" That is a quick run: it takes {FULL_SIZE} to judge a target." * (surveys < FULL_SIZE),
            (
                "Coverage for areas and points is an average over them. It is lower for the most extreme, which"
                " smoothing pulls in."
            ),
        ],
        limits=[
            "That real surveys behave like the simulator.",
            "Anything about settings or sizes that were not simulated.",
        ],
    )
