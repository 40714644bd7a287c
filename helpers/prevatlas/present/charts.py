"""Charts that several reports use."""

from collections.abc import Mapping
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from prevatlas.methods.classify import roc_curve
from prevatlas.present import words
from prevatlas.present.language import current, tr
from prevatlas.present.maps import MAX_LABELS, Basemap, Scale
from prevatlas.present.pointing import add_tips
from prevatlas.present.style import GREY, INK, PREVALENCE, RED, SERIES, new_figure, panels, shorten
from prevatlas.present.tables import marks


def intervals(ax: Axes, series: Mapping[str, pd.DataFrame], unit: float = 1, limit: int = 26) -> None:
    """Estimates with their intervals, one row per index entry of the first table, top down."""
    rows = next(iter(series.values())).index
    for k, (name, table) in enumerate(series.items()):
        table = table.reindex(rows)
        y = np.arange(len(rows)) + (k - (len(series) - 1) / 2) * 0.6 / len(series)
        ax.hlines(y, table.lower * unit, table.upper * unit, color=SERIES[k], lw=1.2)
        ax.plot(table.estimate * unit, y, "osD^v"[k], color=SERIES[k], ms=3.4, label=name)
    ax.set_yticks(range(len(rows)), [shorten(row, limit) for row in rows])
    ax.set_ylim(len(rows) - 0.4, -0.7)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x")
    if current() != "en" or max(t.upper.max() for t in series.values()) * unit > 9999:
        number_axis(ax)
    if len(series) > 1:
        ax.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=len(series),
            borderaxespad=0.1,
            columnspacing=1,
            handletextpad=0.1,
        )


def number_axis(ax: Axes) -> None:
    """Thousands and decimals as the report's text has them."""
    ax.xaxis.set_major_formatter(lambda value, _: words.plain(round(value, 9)))


def estimates_chart(table: pd.DataFrame, label: str, unit: float = 100) -> Figure:
    """One table of estimates as a figure of its own."""
    figure = new_figure(0.7 + 0.19 * len(table))
    intervals(figure.add_subplot(xlabel=label), {"": table}, unit, 40)
    return figure


def histograms(series: Mapping[str, tuple[np.ndarray, float]]) -> Figure:
    """Each set of draws, with a red line at its reference value."""
    figure, axes = panels(len(series), 3, 2.0)
    for ax, (title, (values, reference)) in zip(axes, series.items(), strict=True):
        ax.hist(values, 40, color=SERIES[0])
        ax.axvline(reference, color=RED, lw=1)
        ax.set(title=title, yticks=[])
    return figure


def map_and_ranking(
    basemap: Basemap,
    areas: pd.DataFrame,
    title: str,
    poor: pd.Series,
    poor_label: str,
    threshold: float | None = None,
    scheme: str = PREVALENCE,
    *,
    order: pd.Index | None = None,
    is_rate: bool = False,
) -> Figure:
    """Page one's figure: a labelled map beside the areas in order, with their intervals.

    The brief gives its own ``order``. The figure then fills more of the page, and marks the names of flagged areas.
    """
    ranked = areas.dropna(subset="estimate").sort_values("estimate", ascending=False, kind="stable")
    ranked = ranked if order is None else ranked.loc[order]
    stacked = basemap.flat or (order is not None and basemap.aspect < 1.3 and len(ranked) <= 16)
    shown = ranked.head(14 if basemap.flat else MAX_LABELS)
    title = tr("{indicator} (per 100)", indicator=title) if is_rate else f"{title} (%)"
    figure = new_figure(5.0 if order is None else 6.3)
    cells = (
        figure.add_gridspec(2, 1, height_ratios=[3, 2]) if stacked else figure.add_gridspec(1, 2, width_ratios=[6, 5])
    )
    left, right = figure.add_subfigure(cells[0]), figure.add_subfigure(cells[1])
    ax, chart = left.add_subplot(), right.add_subplot()
    scale = Scale.covering([areas.estimate], title, scheme)
    basemap.choropleth(ax, areas.estimate, scale, poor=poor)
    add_tips(ax, basemap.shapes, areas.assign(data_poor=poor), words.per_hundred if is_rate else words.percent)
    basemap.label(ax, list(shown.index))
    if not basemap.flat:  # room for the labels
        middle, half = basemap.bounds[::2].mean(), max(basemap.width * 0.85, basemap.height * 0.42)
        ax.set_xlim(middle - half, middle + half)
    scale.legend(left, [ax])
    if poor.any():
        mark = Patch(facecolor="white", edgecolor=INK, hatch="/////", lw=0.4, label=poor_label)
        left.legend(handles=[mark], loc="outside upper left", fontsize=7.5)
    intervals(chart, {"": shown if order is None else shown.rename(marks(shown))}, 100, 20)
    chart.set_xlim(left=0)
    chart.set_xlabel(fill(tr("{indicator}, with 95% interval", indicator=title), 100 if stacked else 42))
    if len(shown) < len(ranked):
        text = tr("The first {shown} of {total} areas", shown=len(shown), total=words.whole(len(ranked)))
        chart.set_title(text, color=GREY, weight="normal", loc="left")
    if threshold is not None:
        chart.axvline(100 * threshold, color=RED, lw=0.8, ls="--")
        chart.set_ylim(len(shown) + 0.5 + len(shown) / 60, -0.7)
        chart.text(
            100 * threshold,
            chart.get_ylim()[0],
            " " + tr("Threshold {level}", level=(words.per_hundred if is_rate else words.level)(threshold)),
            color=RED,
            size=7.5,
            va="bottom",
        )
    return figure


def forest(ratios: pd.DataFrame, label: str = "Odds ratio, with 95% interval") -> Figure:
    """Ratios on a log axis."""
    figure = new_figure(min(0.7 + 0.19 * len(ratios), 8.5))
    intervals(ax := figure.add_subplot(), {"": ratios}, limit=58)
    ax.axvline(1, color=INK, lw=0.7)
    ax.set(xscale="log", xlabel=label)
    low, high = np.min(ratios.lower.to_numpy(), initial=1), np.max(ratios.upper.to_numpy(), initial=1)
    ax.set_xlim(np.clip(low / 1.1, 0.01, 0.8), np.clip(high * 1.1, 1.25, 100))
    plain_log_axis(ax)
    return figure


def plain_log_axis(ax: Axes) -> None:
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 3000 else (1,)))
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.minorticks_off()


def roc_curves(ax: Axes, y: np.ndarray, scores: Mapping[str, np.ndarray], title: str) -> None:
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.6, ls=":")
    for name, score in scores.items():
        curve = roc_curve(y, score)
        ax.plot(curve.false_positive, curve.true_positive, lw=1.1, label=name)
    ax.set(title=title, xlabel="Negatives flagged", ylabel="Positives flagged", xlim=(0, 1), ylim=(0, 1))
    ax.legend(loc="lower right", fontsize=7.5)
