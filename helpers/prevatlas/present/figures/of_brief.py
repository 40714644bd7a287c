"""The policy brief's figures, with their captions in its language."""

from collections.abc import Callable, Sequence
from textwrap import fill

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from prevatlas.methods import claims
from prevatlas.present import cells, country_words, sentences, words
from prevatlas.present.area_map import area_map, coloured
from prevatlas.present.charts import date_ticks, estimates_chart, intervals, number_axis
from prevatlas.present.findings import of_brief
from prevatlas.present.labels import MAX_LABELS
from prevatlas.present.language import tr
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.pointing import add_tips
from prevatlas.present.raster_map import extent_sentence, raster_map
from prevatlas.present.style import BLUE, GREY, ORANGE, described, new_figure, shorten
from prevatlas.runs.profile import is_one_country
from prevatlas.runs.results import CountryResults
from prevatlas.runs.surface import SURFACE, Raster

Panel = Callable[[SubFigure], None]
_MOST_BARS = 12
_MOST_YEARS = 8
_PAGE_HEIGHT = 9.9
"""Inches that a page's headings leave."""
_ROW_HEIGHT = 0.2
_LINE_LENGTH = 115
"""Characters."""


def _main_map(country: CountryResults, layer: gpd.GeoDataFrame) -> Figure:
    assert country.mapped
    title = country_words.indicator(country)
    return area_map(
        Basemap(layer.geometry), layer, title, country.mapped.threshold, is_rate=country.is_rate, height=6.2
    )


def _main_figure(country: CountryResults) -> tuple[Figure | None, str]:
    axis = country_words.axis(country)
    if country.surface_run:
        raster = Raster.read(country.surface_run.folder / "maps" / SURFACE)
        caption = tr("Smoothed over nearby survey sites. Places far from any data are left blank.")
        return raster_map(raster, axis, country.high_is_good), f"{caption} {extent_sentence(raster)}"
    survey = country.mapped
    if not survey:
        years = country.over_the_years()
        return estimates_chart(years, axis) if len(years) else None, tr("Overall, with 95% interval") + "."
    method = country_words.method(survey.area_estimator)
    if survey.year:
        caption = tr("By area in {year}, {method}.", year=survey.year, method=method)
    else:
        caption = tr("By area, {method}.", method=method)
    if survey.areas():
        return _main_map(country, survey.area_table()), caption
    areas = survey.area_estimates()
    if len(areas) > MAX_LABELS:
        caption += " " + tr("The first {shown} of {total} areas", shown=MAX_LABELS, total=words.whole(len(areas))) + "."
    return estimates_chart(areas.head(MAX_LABELS), axis), caption


def country_map(country: CountryResults) -> Figure | None:
    """A country's map of areas; or else its surface; or else a chart of what there is.

    Args:
        country: one country of the brief.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    figure, caption = _main_figure(country)
    if figure is None:
        return None
    return described(figure, "map", caption=caption, place="fill" if figure.get_figheight() > 4 else "key", is_map=True)


def country_regions(country: CountryResults) -> Figure | None:
    """The map of a country's regions, if most of its areas are too uncertain to use alone.

    Args:
        country: one country of the brief.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    regions = country_words.regions_to_show(country)
    if regions is None:
        return None
    caption = tr("By region. A region rests on more data than its areas do.")
    return described(_main_map(country, regions), "regions", caption=caption, place="fill")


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


def _charts(country: CountryResults) -> list[tuple[int, Panel]]:
    """Where the numbers of people are largest, and the overall level by survey; each with the rows that it needs."""
    assert country.mapped
    charts = []
    areas = country.mapped.area_estimates()
    if "people_estimate" in areas:
        most = areas.nlargest(_MOST_BARS, "people_estimate")
        people = cells.with_prefix(most, "people_").set_axis(sentences.named(most))
        charts.append(
            (len(most), _chart(people, tr("Where the numbers are largest"), country_words.people_label(country)))
        )
    years = country.over_the_years().tail(_MOST_YEARS)
    if len(years) > 1:
        charts.append((5, _years(years, country.dates_of(years.index), country_words.axis(country))))
    return charts


def _maps(country: CountryResults) -> list[Panel]:
    """The maps that could follow a country's main one, the most useful first."""
    assert country.mapped
    maps = []
    changes = country.area_changes
    if changes is not None:
        start, end = of_brief.period(country)
        scale = Scale.differences(coloured(changes), tr("Percentage points"), country.high_is_good)
        title = tr("Change, {start} to {end}", start=start, end=end)
        maps.append(_map(Basemap(changes.geometry), coloured(changes), scale, title, changes))
    if not country.mapped.areas():
        return maps
    layer = country.mapped.area_table()
    basemap = Basemap(layer.geometry)
    if country.mapped.threshold:
        chance = coloured(layer.assign(chance=claims.chance_of_lagging(layer)), "chance")
        maps.append(_map(basemap, chance, Scale.certainty(), country_words.chance_title(country)))
    width = coloured(layer, "upper") - layer.lower
    maps.append(
        _map(basemap, width, Scale.covering([width], tr("Percentage points"), "BuPu"), tr("Width of the 95% interval"))
    )
    lower = coloured(layer, "lower")
    scale = Scale.levels([lower], country_words.axis(country), country.high_is_good)
    maps.append(_map(basemap, lower, scale, tr("Lower 95% limit")))
    return maps


def _room_for_details(country: CountryResults, most: int) -> float:
    """The inches that the table and the text leave on a country's second page."""
    assert country.mapped
    texts = filter(None, [of_brief.country_changes(country), of_brief.country_nonresponse(country)])
    lines = sum(len(text) // _LINE_LENGTH + 3 for text in texts) + len(of_brief.sources(country)) // _LINE_LENGTH
    rows = min(most, len(country.mapped.area_estimates())) + 5 + lines
    return max(_PAGE_HEIGHT - _ROW_HEIGHT * rows, 2.8)


def country_details(country: CountryResults, most: int = 10) -> Figure | None:
    """Where a country's people live, what changed and how sure we are, as far as those are known.

    Args:
        country: one country of the brief.
        most: how many areas the table lists.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    survey = country.mapped
    if not survey:
        return None
    charts = _charts(country)
    maps = _maps(country)[: 1 if charts else 2]
    if not maps and not charts:
        return None
    height = _room_for_details(country, most) if maps else 2.4
    if survey.areas() and not charts:  # no taller than the maps need
        height = min(height, 1.2 + 3.3 * Basemap(survey.area_table().geometry).aspect)
    figure = new_figure(height)
    columns = figure.subfigures(1, len(maps) + bool(charts), squeeze=False)[0]
    for draw, panel in zip(maps, columns, strict=False):
        draw(panel)
    caption = []
    if charts:
        heights = [rows + 4 for rows, _ in charts]
        stacked = columns[-1].subfigures(len(charts), 1, squeeze=False, height_ratios=heights)[:, 0]
        for (_, draw), panel in zip(charts, stacked, strict=True):
            draw(panel)
        caption.append(tr("Lines are 95% intervals."))
    if survey.areas() and coloured(survey.area_table()).isna().any():
        caption.append(tr("Grey areas have no estimate, or are far from any data."))
    return described(
        figure, "details", caption=" ".join(caption), place="fill" if survey.areas() else "key", is_map=True
    )


def _heights(groups: Sequence[Sequence[CountryResults]]) -> list[float]:
    """In inches, of as many groups' figures as the tables leave room for on the first page."""
    room = 6.6 - sum(0.9 + _ROW_HEIGHT * len(group) for group in groups)
    least = [0.8 + len(group) * (0.2 if _measure_the_same(group) else 0.45) for group in groups]
    while least and sum(least) > room:
        least.pop()
    return [height * room / sum(least) for height in least]


def _measure_the_same(results: Sequence[CountryResults]) -> bool:
    return len({country.indicator for country in results}) == 1


def _dots(ax: Axes, country: CountryResults, row: int) -> None:
    """A country's areas as dots, around its overall figure."""
    if country.mapped:
        areas = country.mapped.area_estimates()
        x = 100 * areas.estimate.to_numpy()
        y = row + 0.22 * np.sin(2.4 * np.arange(len(areas)))  # spread a little, the same each time
        poor = areas.data_poor.to_numpy()
        kinds = [(~poor, tr("An area"), BLUE, BLUE), (poor, tr("Too uncertain to use alone"), "white", GREY)]
        for own, label, face, edge in kinds:
            if own.any():
                ax.plot(x[own], y[own], "o", ms=4.5, alpha=0.7, mfc=face, mec=edge, label=label)
    if country_words.has_overall(country):
        overall = 100 * country.surveys[-1].national().iloc[0]
        ax.plot([overall.lower, overall.upper], [row, row], color=ORANGE, lw=2.5, zorder=3)
        ax.plot(
            overall.estimate,
            row,
            "D",
            color=ORANGE,
            mec="white",
            ms=8,
            zorder=4,
            label=tr("Overall, with 95% interval"),
        )


def countries(results: Sequence[CountryResults], simulated: bool = False) -> Figure | None:
    """How far the areas of each real country, or of each simulated one, differ; if the first page has room for it.

    Args:
        results: all the brief's countries.
        simulated: whether to take the simulated countries, in place of the real ones.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    chosen = [country for country in results if country.simulated == simulated]
    others = [country for country in results if country.simulated != simulated]
    groups = list(filter(None, [others, chosen] if simulated else [chosen, others]))
    heights = _heights(groups)
    if is_one_country(results) or not chosen or groups.index(chosen) >= len(heights):
        return None
    position = groups.index(chosen)
    figure = new_figure(heights[position])
    ax = figure.add_subplot()
    is_alike = _measure_the_same(chosen)
    labels = []
    for row, country in enumerate(chosen):
        _dots(ax, country, row)
        label = shorten(country_words.name(country), 34)
        labels.append(label if is_alike else f"{label}\n{fill(shorten(country_words.indicator(country), 50), 28)}")
    ax.set_yticks(range(len(chosen)), labels, size=9)
    ax.set(ylim=(len(chosen) - 0.5, -0.5), xlabel=country_words.axis(chosen[0]) if is_alike else "%")
    ax.set_xlim(left=max(ax.get_xlim()[0], 0))
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x")
    number_axis(ax)
    handles = {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside upper left", ncols=3)
    return described(
        figure,
        "summary_simulated" if position else "summary",
        caption=tr("How far the areas of a country differ."),
        place="fill" if position == len(heights) - 1 else "key",
        simulated=simulated,
    )
