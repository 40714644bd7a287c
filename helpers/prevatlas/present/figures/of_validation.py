"""The chart of the simulation study."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.rates import Z95
from prevatlas.present import words
from prevatlas.present.charts import intervals
from prevatlas.present.style import PALE, new_figure
from prevatlas.simulation.scoring import BASELINE, PUBLISHED, RECOMMENDED
from prevatlas.simulation.study import COVERAGE_TARGET, SCENARIOS


def study_coverage(summary: pd.DataFrame) -> Figure:
    """How often the recommended and the published intervals hold the truth, where the target applies.

    Args:
        summary: the simulation study's scores.

    Returns:
        The figure.
    """
    table = summary.reset_index().dropna(subset="coverage")
    table = table[table.role != BASELINE]
    is_fair = table.scenario.map(lambda name: SCENARIOS[name].fair)
    table = table[is_fair | (table.verdict == "").all()]
    margin = Z95 * table.coverage_mc_error
    table = table.assign(
        estimate=table.coverage, lower=table.coverage - margin, upper=np.minimum(table.coverage + margin, 1)
    )
    table.index = table.quantity + " (" + table.scenario.str.replace("_", " ") + ")"
    series = {}
    for role in (RECOMMENDED, PUBLISHED):
        series[words.capital(role)] = table[table.role == role].groupby(level=0, sort=False).last()
    figure = new_figure(0.9 + 0.22 * len(series[words.capital(RECOMMENDED)]))
    ax = figure.add_subplot(xlabel="Intervals that hold the truth (%)")
    ax.axvspan(100 * COVERAGE_TARGET[0], 100 * COVERAGE_TARGET[1], color=PALE, lw=0)
    intervals(ax, series, 100, 48)
    return figure
