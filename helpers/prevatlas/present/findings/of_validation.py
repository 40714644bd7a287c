"""Page one of the simulation study."""

import pandas as pd

from prevatlas.errors import count
from prevatlas.present import words
from prevatlas.present.summary import Summary
from prevatlas.simulation.scoring import PUBLISHED

_FULL_SIZE = 500
_SMOOTHERS = ("Joint map, sampling errors", "Geoadditive, with a grid", "Area model")


def simulation_study(summary: pd.DataFrame) -> Summary:
    """Page one of the simulation study.

    Args:
        summary: the simulation study's scores.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    table = summary.reset_index()
    judged = table[table.verdict != ""]
    missed = []
    for row in judged[~judged.verdict.isin(["met", "unclear"])].itertuples():
        where = f"{row.scenario.replace('_', ' ')}; {row.verdict.removeprefix('missed: ')}"
        missed.append(f"{row.method.lower()} for {row.quantity.lower()} ({where})")
    met = f"{(judged.verdict == 'met').sum()} of {count(len(judged), 'target')} met"
    unclear = (judged.verdict == "unclear").sum()
    ending = f": {words.listing(missed, 3)}." if missed else "."
    said = Summary(
        [
            f"For the recommended methods: {met}, {unclear} within chance of the target, and {len(missed)}"
            f" missed{ending}"
        ],
        met,
    )

    by_quantity = table.set_index(["scenario", "quantity"])
    ratios = (
        by_quantity.rmse[by_quantity.method.isin(_SMOOTHERS)] / by_quantity.rmse[by_quantity.method == "Direct"]
    ).dropna()
    if len(ratios):
        said.findings.append(
            f"Smoothed area estimates have {ratios.min():.0%} to {ratios.max():.0%} of the error (RMSE) of direct ones."
        )
    published = table.coverage[(table.role == PUBLISHED) & table.scenario.isin(judged.scenario)].dropna()
    if len(published):
        said.findings.append(
            f"Where the targets apply, published 95% intervals hold the truth in {published.min():.0%} to"
            f" {published.max():.0%} of cases."
        )

    surveys = int(table.surveys.max())
    size = f"Each scenario has {count(surveys, 'simulated survey')}."
    if surveys < _FULL_SIZE:
        size += f" That is a quick run: it takes {_FULL_SIZE} to judge a target."
    said.trust = [
        size,
        "Coverage for areas and points is an average over them. It is lower for the most extreme, which smoothing"
        " pulls in.",
    ]
    said.limits = [
        "That real surveys behave like the simulator.",
        "Anything about settings or sizes that were not simulated.",
    ]
    return said
