"""Charts that several reports use."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from prevatlas.methods.classify import roc_curve
from prevatlas.present import words
from prevatlas.present.language import current
from prevatlas.present.style import GREY, INK, RED, SERIES, new_figure, panels, shorten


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


def equality_line(ax: Axes) -> None:
    """Draw y = x through what is plotted, without stretching the axes to reach it."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.axline((0, 0), slope=1, color=GREY, lw=0.7, zorder=1)
    ax.set(**limits)


def date_ticks(ax: Axes, dates: Sequence[float], labels: Sequence[str], room: int) -> None:
    """A tick at each date, in order. A label is dropped where it would touch a later one; about ``room`` fit."""
    shown = list(labels)
    last = np.inf
    for k in reversed(range(len(dates))):
        if last - dates[k] < (dates[-1] - dates[0]) / room:
            shown[k] = ""
        else:
            last = dates[k]
    ax.set_xticks(dates, shown)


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


def forest(ratios: pd.DataFrame, label: str = "Odds ratio, with 95% interval") -> Figure:
    """Ratios on a log axis."""
    figure = new_figure(min(0.7 + 0.19 * len(ratios), 8.5))
    ax = figure.add_subplot()
    intervals(ax, {"": ratios}, limit=58)
    ax.axvline(1, color=INK, lw=0.7)
    ax.set(xscale="log", xlabel=label)
    low = np.min(ratios.lower.to_numpy(), initial=1)
    high = np.max(ratios.upper.to_numpy(), initial=1)
    ax.set_xlim(np.clip(low / 1.1, 0.01, 0.8), np.clip(high * 1.1, 1.25, 100))
    plain_log_axis(ax)
    return figure


def plain_log_axis(ax: Axes) -> None:
    """Ticks such as 0.5, 1, 2 and 5, in place of powers of ten."""
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 3000 else (1,)))
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.minorticks_off()


def roc_curves(ax: Axes, y: np.ndarray, scores: Mapping[str, np.ndarray], title: str) -> None:
    """One curve for each set of predictions of the outcomes ``y``."""
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.6, ls=":")
    for name, score in scores.items():
        curve = roc_curve(y, score)
        ax.plot(curve.false_positive, curve.true_positive, lw=1.1, label=name)
    ax.set(title=title, xlabel="Negatives flagged", ylabel="Positives flagged", xlim=(0, 1), ylim=(0, 1))
    ax.legend(loc="lower right", fontsize=7.5)


def bars(shares: pd.Series, axis: str, colours: object = SERIES[0], limit: int = 58) -> Figure:
    """A level bar for each proportion, in percent, from the top down."""
    figure = new_figure(min(0.6 + 0.16 * len(shares), 8.5))
    ax = figure.add_subplot(xlabel=axis, ylim=(len(shares) - 0.4, -0.6))
    names = [shorten(name, limit) for name in shares.index]
    ax.barh(range(len(shares)), 100 * shares, 0.7, color=colours, tick_label=names)
    return figure
