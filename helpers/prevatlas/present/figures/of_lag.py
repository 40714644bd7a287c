"""Maps and charts of spatial pattern, and of the bootstrap of one respondent at each location."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from prevatlas.data.rates import Z95
from prevatlas.methods.cells import cell_of, on_lattice
from prevatlas.methods.disclosure import MIN_PEOPLE
from prevatlas.methods.lag.bootstrap import LagBootstrap
from prevatlas.methods.lag.case import LagCase
from prevatlas.methods.lag.hot_spots import NEIGHBOURHOOD
from prevatlas.present import names
from prevatlas.present.charts import intervals
from prevatlas.present.maps import Scale
from prevatlas.present.style import BLUE, GREY, PALE, PREVALENCE, RED, described, new_figure, panels, shorten, turned
from prevatlas.present.survey_map import SurveyMap, places_caption, shown_places

_SPOTS = {"neither": (PALE, "Neither"), "cold spot": (BLUE, "Cold spot"), "hot spot": (RED, "Hot spot")}
_SPOTS_OF_COVERAGE = {"neither": (PALE, "Neither"), "hot spot": (BLUE, "High spot"), "cold spot": (RED, "Low spot")}
_MOST_TERMS = 4
_FEWEST_REPLICATES = 10


def _spots(case: LagCase) -> dict[str, tuple[str, str]]:
    """Each kind of spot's colour and name. Red is where things are worst."""
    return _SPOTS_OF_COVERAGE if case.data.survey.high_is_good(case.outcome) else _SPOTS


def _marked_places(case: LagCase) -> pd.DataFrame:
    """What the maps draw, with each one's ``kind``. A cell takes the kind of most of the spots that it holds."""
    survey = case.data.survey
    if survey.public_sites:
        return case.spots
    cells = shown_places(survey, case.data.y)
    spots = case.spots[case.spots.kind.isin(["hot spot", "cold spot"])]
    points = survey.unproject(spots[["x", "y"]].to_numpy(dtype=float), survey.crs)
    kinds = spots.kind.groupby(cell_of(cells, on_lattice(survey, points))).agg(lambda own: own.mode().iloc[0])
    return cells.assign(kind=kinds.reindex(cells.index).fillna("neither"))


def hot_spots(case: LagCase) -> Figure:
    """Maps of the outcome's level, and of its hot and cold spots.

    Args:
        case: one outcome in one group.

    Returns:
        The figure.
    """
    survey = case.data.survey
    basemap = SurveyMap(survey)
    places = _marked_places(case)
    is_good = survey.high_is_good(case.outcome)
    title = "Percent" if case.is_binary else "Mean"
    scale = Scale.covering([places["mean"]], title, turned(PREVALENCE, is_good), unit=100 if case.is_binary else 1)
    figure, axes = basemap.panels(2 if case.has_spots else 1, 3.7)
    basemap.coloured_dots(axes[0], places, places["mean"].to_numpy(dtype=float), scale, "Level")
    scale.legend(figure, axes[:1])
    caption = places_caption(survey, case.data.y)
    if case.has_spots:
        basemap.frame(axes[1], "Low and high spots" if is_good else "Hot and cold spots")
        for kind, (colour, label) in _spots(case).items():
            basemap.dots(axes[1], places[places.kind == kind], colour, label)
        spacing = {"markerscale": 1.5, "columnspacing": 0.8, "handletextpad": 0.3}
        axes[1].legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3 if basemap.flat else 2, **spacing)
        caption += (
            f" A hot or cold spot is a place of {MIN_PEOPLE} people or more that, with its four nearest, is clearly"
            " above"
            " or below the typical place."
        )
        caption += "" if survey.public_sites else " A cell is marked if it holds one."
    return described(figure, f"clusters_{case.key}", caption=caption)


def moran_scatter(cases: Sequence[LagCase]) -> Figure | None:
    """Each place's level against that of its four nearest, for the cases that have enough places.

    Args:
        cases: a ``LagCase`` for each outcome and group.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    cases = [case for case in cases if case.has_spots]
    if not cases:
        return None
    figure, axes = panels(len(cases), 3, 2.1)
    for ax, case in zip(axes, cases, strict=True):
        own = case.spots["mean"]
        around = (NEIGHBOURHOOD * case.spots.local - own) / (NEIGHBOURHOOD - 1)
        colours = {kind: colour for kind, (colour, _) in _spots(case).items()} | {"neither": GREY}
        ax.scatter(own, around, 7, case.spots.kind.map(colours), alpha=0.7, linewidths=0)
        ax.set(title=shorten(case.title, 34), xlabel="Level at a place", ylabel="At its four nearest")
    return described(figure, "moran_scatter")


def _replicates_of(axes: Sequence[Axes], run: LagBootstrap, term: str) -> None:
    """A histogram, a running mean and a normal plot, one above the other."""
    top, middle, bottom = axes
    values = run.replicates[term].dropna().to_numpy()
    row = run.coefficients.loc[term]
    sns.histplot(x=values, bins=40, element="step", color=BLUE, linewidth=0.5, ax=top)
    top.axvline(row.full_data, color=RED, lw=1)
    top.set(title=shorten(run.labels[term], 24), ylabel="", yticks=[])

    sizes = np.unique(np.linspace(len(values) // 50 + 1, len(values), 200).astype(int))
    running = np.cumsum(values)[sizes - 1] / sizes
    margin = Z95 * row.std_error / np.sqrt(sizes)
    middle.fill_between(sizes, running - margin, running + margin, color=BLUE, alpha=0.2, lw=0)
    middle.plot(sizes, running, lw=1)
    middle.set_xlabel("Replicates")

    shares = np.arange(1, 200) / 200
    bottom.axline((0, row.estimate), slope=row.std_error, color=GREY, lw=0.7)
    bottom.plot(ndtri(shares), np.quantile(values, shares), "o", ms=1.6)
    bottom.set_xlabel("Normal quantile")
    for ax in axes:
        ax.xaxis.set_major_locator(MaxNLocator(3))


def replicates(case: LagCase) -> Figure | None:
    """The distribution, convergence and normality of the first model's replicates, if enough could be fitted.

    Args:
        case: one outcome in one group.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    method = next((name for name in case.bootstraps if name != "moran"), "moran")
    run = case.bootstraps[method]
    if len(run.replicates) - run.failed < _FEWEST_REPLICATES:
        return None
    terms = [term for term in run.replicates if term not in ("Intercept", *case.withheld)][:_MOST_TERMS]
    figure = new_figure(3.9)
    for term, axes in zip(terms, figure.subplots(3, len(terms), squeeze=False).T, strict=True):
        _replicates_of(axes, run, term)
    return described(
        figure, f"replicates_{case.key}", caption=f"The model is {names.LAG_METHODS.get(method, 'Moran')}."
    )


def coverage(cases: Sequence[LagCase]) -> Figure | None:
    """How often a replicate's own interval holds the full-data value, for each term of each model.

    Args:
        cases: a ``LagCase`` for each outcome and group.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    by_method: dict[str, list[pd.DataFrame]] = {}
    for case in cases:
        for method, run in case.bootstraps.items():
            if method == "moran":
                continue
            share = case.shown(run.coefficients.drop("Intercept")).coverage.head(8).rename(run.labels)
            margin = Z95 * np.sqrt(share * (1 - share) / max(len(run.replicates) - run.failed, 1))
            table = pd.DataFrame({"estimate": share, "lower": share - margin, "upper": share + margin})
            table = table.add_suffix(f" ({case.title})", axis=0) if len(cases) > 1 else table
            by_method.setdefault(names.LAG_METHODS[method], []).append(table)
    if not by_method:
        return None
    tables = {method: pd.concat(parts).head(28) for method, parts in by_method.items()}
    figure = new_figure(0.9 + 0.27 * len(next(iter(tables.values()))))
    ax = figure.add_subplot(xlabel="Replicates whose own 95% interval holds the full-data value (%)")
    intervals(ax, tables, 100, 60)
    ax.axvline(95, color=RED, lw=0.8, ls="--")
    return described(figure, "coverage")
