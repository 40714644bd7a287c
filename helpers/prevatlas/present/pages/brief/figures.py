"""The brief's figures."""

from collections.abc import Callable, Sequence
from textwrap import fill
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from prevatlas.present import findings, words
from prevatlas.present.area_map import area_map, coloured
from prevatlas.present.areas import affected
from prevatlas.present.charts import date_ticks, estimates_chart, intervals, number_axis
from prevatlas.present.language import tr
from prevatlas.present.maps import MAX_LABELS, Basemap, Scale
from prevatlas.present.pages.brief import sentences
from prevatlas.present.pointing import add_tips
from prevatlas.present.raster_map import extent_sentence, raster_map
from prevatlas.present.style import BLUE, GREY, ORANGE, new_figure, shorten
from prevatlas.runs.results import CountryResults
from prevatlas.runs.surface import SURFACE, Raster

Panel = Callable[[SubFigure], None]
_MOST_BARS = 12


def main(country: CountryResults) -> tuple[Figure, str] | None:
    """The map of areas and its caption; or else the surface; or else a chart of what there is."""
    if run := country.surface_run:
        raster = Raster.read(run.folder / "maps" / SURFACE)
        caption = tr("Smoothed over nearby survey sites. Places far from any data are left blank.")
        return raster_map(raster, sentences.axis(country)), f"{caption} {extent_sentence(raster)}".strip()
    if not (survey := country.mapped):
        rows = country.over_the_years()
        return (
            (estimates_chart(rows, sentences.axis(country)), tr("Overall, with 95% interval") + ".")
            if len(rows)
            else None
        )
    how = sentences.method(survey.area_estimator)
    caption = (
        tr("By area in {year}, {method}.", year=survey.year, method=how)
        if survey.year
        else tr("By area, {method}.", method=how)
    )
    if found := survey.areas():
        return of_areas(country, found[1]), caption
    areas = survey.area_estimates()
    if len(areas) > MAX_LABELS:
        caption += " " + tr("The first {shown} of {total} areas", shown=MAX_LABELS, total=words.whole(len(areas))) + "."
    return estimates_chart(areas.head(MAX_LABELS), sentences.axis(country)), caption


def of_areas(country: CountryResults, layer: gpd.GeoDataFrame) -> Figure:
    """The main map, of areas or of regions."""
    assert country.mapped
    title = sentences.indicator(country)
    return area_map(
        Basemap(layer.geometry), layer, title, country.mapped.threshold, is_rate=country.is_rate, height=6.2
    )


def _map(basemap: Basemap, values: pd.Series, scale: Scale, title: str, tips: pd.DataFrame | None = None) -> Panel:
    def draw(panel: SubFigure) -> None:
        ax = panel.add_subplot()
        basemap.choropleth(ax, values, scale, title)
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


def _years(rows: pd.DataFrame, dates: list[float], label: str) -> Panel:
    """The overall level at each survey, at its true date."""

    def draw(panel: SubFigure) -> None:
        ax = panel.add_subplot(title=tr("Overall, by survey"), ylabel=fill(label, 28))
        ax.vlines(dates, 100 * rows.lower, 100 * rows.upper, color=BLUE)
        ax.plot(dates, 100 * rows.estimate, "o", color=BLUE, ms=4)
        date_ticks(ax, dates, [shorten(year, 9) for year in rows.index], room=20)
        ax.tick_params(axis="x", rotation=90 if min(np.diff(dates)) < (dates[-1] - dates[0]) / 7 else 0)
        ax.margins(x=0.12, y=0.1)
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
        ax.grid(axis="y")
        ax.yaxis.set_major_formatter(lambda value, _: words.plain(round(value, 9)))

    return draw


def details(country: CountryResults, height: float) -> Figure | None:
    """Where people live, what changed and how sure we are, as far as those are known."""
    assert country.mapped
    survey, maps, charts = country.mapped, [], []
    areas = survey.area_estimates()
    if "people_estimate" in areas:
        most = areas.nlargest(_MOST_BARS, "people_estimate")
        most = affected(most).set_axis(findings.named(most))
        charts.append((len(most), _chart(most, tr("Where the numbers are largest"), sentences.people_label(country))))
    if len(years := country.over_the_years().tail(8)) > 1:
        charts.append((5, _years(years, country.dates_of(years.index), sentences.axis(country))))
    if (changes := country.area_changes) is not None and country.trend:
        start, end = country.trend.summary["handover"]["period"]
        title = tr("Change, {start} to {end}", start=start, end=end)
        scale = Scale.differences(coloured(changes), tr("Percentage points"))
        maps.append(_map(Basemap(changes.geometry), coloured(changes), scale, title, changes))
    if found := survey.areas():
        layer, basemap = found[1], Basemap(found[1].geometry)
        if survey.threshold:
            title = tr("Chance of being above {threshold}", threshold=sentences.threshold(country))
            maps.append(_map(basemap, coloured(layer, "exceedance"), Scale.certainty(), title))
        width = coloured(layer, "upper") - layer.lower
        scale = Scale.covering([width], tr("Percentage points"), "BuPu")
        maps.append(_map(basemap, width, scale, tr("Width of the 95% interval")))
        if not charts and len(maps) < 2:
            scale = Scale.covering([coloured(layer, "lower")], sentences.axis(country))
            maps.insert(0, _map(basemap, coloured(layer, "lower"), scale, tr("Lower 95% limit")))
    if not maps and not charts:
        return None
    maps = maps[: 1 if charts else 2]
    if maps and not charts:  # no taller than the maps need
        height = min(height, 1.2 + 3.3 * Basemap(survey.area_table().geometry).aspect) if survey.areas() else height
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
        for poor, label in {False: tr("An area"), True: tr("Too uncertain to use alone")}.items():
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
    ax.set(ylim=(len(countries) - 0.5, -0.5), xlabel=sentences.axis(countries[0]) if alike else "%")
    ax.set_xlim(left=max(ax.get_xlim()[0], 0))
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x")
    number_axis(ax)
    handles = {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside upper left", ncols=3)
    return figure
