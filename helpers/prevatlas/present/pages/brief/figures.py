"""The brief's figures."""

from collections.abc import Callable, Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from prevatlas.present import words
from prevatlas.present.areas import affected
from prevatlas.present.charts import estimates_chart, intervals, map_and_ranking, number_axis
from prevatlas.present.language import tr
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.pages.brief import sentences
from prevatlas.present.pointing import add_tips
from prevatlas.present.style import BLUE, GREY, ORANGE, PALE, new_figure, shorten
from prevatlas.present.tables import marks
from prevatlas.runs.results import CountryResults

Panel = Callable[[SubFigure], None]
_MOST_BARS = 12


def main(country: CountryResults) -> tuple[Figure, str]:
    """The map and ranking; or what there is."""
    if not (survey := country.mapped):
        rows = country.over_the_years()
        figure = estimates_chart(rows, sentences.axis(country))
        figure.axes[0].set_xlim(left=0)
        return figure, tr("The whole country, with 95% intervals.")
    areas, how = survey.area_estimates(), sentences.method(survey.area_estimator)
    caption = (
        tr("By area in {year}, {method}.", year=survey.year, method=how)
        if survey.year
        else tr("By area, {method}.", method=how)
    )
    if not (found := survey.areas()):
        return estimates_chart(areas.rename(marks(areas)).head(30), sentences.axis(country)), caption
    figure = map_and_ranking(
        Basemap(found[1].geometry), found[1], sentences.indicator(country), found[1].data_poor,
        tr("Thin or missing data"), survey.threshold, order=areas.index, is_rate=country.is_rate,
    )  # fmt: skip
    return figure, caption


def _map(
    basemap: Basemap, values: pd.Series, scale: Scale, title: str, poor: pd.Series, tips: pd.DataFrame | None = None
) -> Panel:
    def draw(panel: SubFigure) -> None:
        basemap.choropleth(ax := panel.add_subplot(), values, scale, title, poor)
        if tips is not None:
            add_tips(ax, basemap.shapes, tips, words.signed_points)
        scale.legend(panel, [ax])

    return draw


def _chart(rows: pd.DataFrame, title: str, label: str) -> Panel:
    def draw(panel: SubFigure) -> None:
        ax: Axes = panel.add_subplot(title=title, xlabel=fill(label, 42))
        intervals(ax, {"": rows}, limit=20)
        ax.set_xlim(left=0)
        ax.locator_params(axis="x", nbins=4)

    return draw


def _years(rows: pd.DataFrame, label: str) -> Panel:
    def draw(panel: SubFigure) -> None:
        ax, at = panel.add_subplot(title=tr("The whole country, by survey"), ylabel=fill(label, 28)), range(len(rows))
        ax.bar(at, 100 * rows.estimate, 0.5, color=PALE, tick_label=[shorten(year, 9) for year in rows.index])
        ax.vlines(at, 100 * rows.lower, 100 * rows.upper, color=BLUE)
        ax.plot(at, 100 * rows.estimate, "o", color=BLUE, ms=4)
        for k, row in enumerate(rows.itertuples()):
            ax.annotate(
                words.points(row.estimate), (k, 100 * row.upper), (0, 3), textcoords="offset points", ha="center"
            )
        ax.set(xlim=(-0.7, len(rows) - 0.3), ylim=(0, 118 * rows.upper.max()))
        ax.yaxis.set_major_formatter(lambda value, _: words.plain(round(value, 9)))

    return draw


def details(country: CountryResults, height: float) -> Figure | None:
    """Where people live, what changed and how sure we are, as far as those are known."""
    assert country.mapped
    survey, maps, charts = country.mapped, [], []
    areas = survey.area_estimates()
    if "people_estimate" in areas:
        most = affected(areas).nlargest(_MOST_BARS, "estimate")
        most = most.loc[areas.data_poor[most.index].sort_values(kind="stable").index].rename(marks(areas))
        charts.append((len(most), _chart(most, tr("Where the numbers are largest"), sentences.people_label(country))))
    if len(years := country.over_the_years().tail(8)) > 1:
        charts.append((4, _years(years, sentences.axis(country))))
    if (changes := country.area_changes) is not None and country.trend:
        title = tr(
            "Change, {start} to {end}",
            **dict(zip(["start", "end"], country.trend.summary["handover"]["period"], strict=True)),
        )
        scale = Scale.differences(changes.estimate, tr("Percentage points"))
        maps.append(_map(Basemap(changes.geometry), changes.estimate, scale, title, changes.data_poor, changes))
    if found := survey.areas():
        layer, basemap = found[1], Basemap(found[1].geometry)
        if survey.threshold:
            title = tr("Chance of being above {threshold}", threshold=sentences.threshold(country))
            maps.append(_map(basemap, layer.exceedance, Scale.certainty(), title, layer.data_poor))
        width = layer.upper - layer.lower
        scale = Scale.covering([width], tr("Percentage points"), "BuPu")
        maps.append(_map(basemap, width, scale, tr("Width of the 95% interval"), layer.data_poor))
        if not charts and len(maps) < 2:
            scale = Scale.covering([layer.lower], sentences.axis(country))
            maps.insert(0, _map(basemap, layer.lower, scale, tr("Lower 95% limit"), layer.data_poor))
    if not maps and not charts:
        return None
    maps = maps[: 1 if charts else 2]
    figure = new_figure(height if maps else 2.4)
    columns = figure.subfigures(1, len(maps) + bool(charts), squeeze=False)[0]
    for draw, panel in zip(maps, columns, strict=False):
        draw(panel)
    if charts:
        rows = columns[-1].subfigures(len(charts), 1, squeeze=False, height_ratios=[n + 4 for n, _ in charts])[:, 0]
        for (_, draw), panel in zip(charts, rows, strict=True):
            draw(panel)
    return figure


def spread(countries: Sequence[CountryResults], height: float) -> Figure:
    """Each country's areas as dots, around its national figure."""
    figure = new_figure(height)
    ax, alike = figure.add_subplot(), len({country.indicator for country in countries}) == 1
    for k, country in enumerate(countries):
        areas = country.mapped.area_estimates() if country.mapped else pd.DataFrame({"estimate": [], "data_poor": []})
        jitter = k + 0.22 * np.sin(2.4 * np.arange(len(areas)))
        for poor, label in {False: tr("An area"), True: tr("Thin or missing data")}.items():
            if (own := (areas.data_poor == poor).to_numpy()).any():
                style: dict[str, Any] = {
                    "mfc": "white" if poor else BLUE,
                    "mec": GREY if poor else BLUE,
                    "label": label,
                }
                ax.plot(100 * areas.estimate[own], jitter[own], "o", ms=4.5, alpha=0.7, **style)
        for row in country.surveys[-1].national().head(1).itertuples():
            ax.plot(100 * np.array([row.lower, row.upper]), [k, k], color=ORANGE, lw=2.5, zorder=3)
            ax.plot(
                100 * row.estimate,
                k,
                "D",
                color=ORANGE,
                mec="white",
                ms=8,
                zorder=4,
                label=tr("Overall, with 95% interval"),
            )
    labels = [
        shorten(sentences.name(c), 34) + ("" if alike else "\n" + fill(shorten(sentences.indicator(c), 50), 28))
        for c in countries
    ]
    ax.set_yticks(range(len(countries)), labels, size=9)
    ax.set(ylim=(len(countries) - 0.5, -0.5), xlim=(0, None), xlabel=sentences.axis(countries[0]) if alike else "%")
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x")
    number_axis(ax)
    handles = {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside upper left", ncols=3)
    return figure
