"""Maps and charts of estimates by area, and of the area model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from prevatlas.data.rates import POOR_CV
from prevatlas.methods import claims
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.direct import shown_rates
from prevatlas.methods.disclosure import withheld_rates
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.present import area_map, names, sentences
from prevatlas.present.area_map import coloured
from prevatlas.present.charts import date_ticks, equality_line, estimates_chart
from prevatlas.present.maps import Basemap, Scale, add_key
from prevatlas.present.pointing import add_tips
from prevatlas.present.style import BLUE, GREY, ORANGE, described, panels, shorten
from prevatlas.present.tables.of_areas import Years, percent_error, regions_of
from prevatlas.present.withholding import publishable

_MOST_ROWS = 30
_MOST_PANELS = 35


def basemap_of(estimates: AreaEstimates) -> Basemap:
    """The estimates' polygons, ready to draw."""
    return Basemap(estimates.to_geodataframe().geometry)


def areas(estimates: AreaEstimates, title: str = "", threshold: float | None = None) -> Figure:
    """The labelled map of estimates by area; or their ranking, if they have no map.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.
        title: what is measured, such as "HIV prevalence".
        threshold: the level that makes a priority, as a proportion.

    Returns:
        The figure.
    """
    title = title or ("Rate" if estimates.is_rate else sentences.quantity(estimates.better == "higher"))
    table = publishable(
        estimates.priorities(threshold) if threshold and estimates.settings["smoothed"] else estimates.table
    )
    if estimates.boundaries is None or table.estimate.isna().all():
        axis = f"{sentences.with_unit(title, estimates.is_rate)}, with 95% interval"
        return estimates_chart(claims.worst_first(table).head(_MOST_ROWS), axis)
    return area_map.area_map(basemap_of(estimates), table, title, threshold, is_rate=estimates.is_rate)


def regions(
    estimates: AreaEstimates, title: str, threshold: float, populations: pd.Series | None = None
) -> Figure | None:
    """The map of the regions, if most of the areas are too uncertain to use alone.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.
        title: what is measured, such as "HIV prevalence".
        threshold: the level that makes a priority, as a proportion.
        populations: the number of people described, by area.

    Returns:
        The figure, or None if there is nothing to draw.
    """
    found = regions_of(estimates, populations) if sentences.is_mostly_uncertain(estimates.table) else None
    return described(areas(found[0], title, threshold), "regions") if found else None


def certainty(estimates: AreaEstimates, threshold: float) -> Figure:
    """Maps of each area's chance of being on the wrong side of the threshold, and of the width of its interval.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.
        threshold: the level that makes a priority, as a proportion.

    Returns:
        The figure.
    """
    table = estimates.priorities(threshold)
    width = coloured(table, "upper") - table.lower
    chance = coloured(table.assign(chance=claims.chance_of_lagging(table)), "chance")
    layers = {
        sentences.chance_title(table, threshold, estimates.is_rate): (chance, Scale.certainty()),
        "Width of the 95% interval": (width, Scale.covering([width], "Percentage points", "BuPu")),
    }
    return described(basemap_of(estimates).side_by_side(layers), "certainty")


def on_one_scale(
    basemap: Basemap, layers: Mapping[str, pd.Series], title: str, name: str, high_is_good: bool
) -> Figure:
    """Maps of several prevalences, to compare."""
    return described(basemap.compare(layers, Scale.levels(list(layers.values()), f"{title} (%)", high_is_good)), name)


def direct_and_smoothed(fit: AreaModelFit, estimates: AreaEstimates, title: str = "Prevalence") -> Figure:
    """Maps of the direct and the smoothed estimates, on one scale.

    Args:
        fit: what ``fit_area_model`` gives.
        estimates: estimates by area, from a fit's ``by_area()``.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The figure.
    """
    layers = {"Direct": shown_rates(fit.data.rates["survey"]).estimate, "Smoothed": coloured(estimates.table)}
    return on_one_scale(basemap_of(estimates), layers, title, "direct_and_smoothed", estimates.better == "higher")


def shrinkage(fit: AreaModelFit, estimates: AreaEstimates) -> Figure:
    """Each area's smoothed estimate against its direct one, and the same for their relative errors.

    Args:
        fit: what ``fit_area_model`` gives.
        estimates: estimates by area, from a fit's ``by_area()``.

    Returns:
        The figure.
    """
    direct = shown_rates(fit.data.rates["survey"])
    figure, (left, right) = panels(2, 2, 2.5)
    left.plot(100 * direct.estimate, 100 * estimates.table.estimate, "o", ms=3, color=BLUE, alpha=0.75)
    right.plot(percent_error(direct), percent_error(estimates.table), "o", ms=3, color=BLUE, alpha=0.75)
    for ax, title in {left: "Estimate (%)", right: "Relative error (%)"}.items():
        equality_line(ax)
        ax.set(title=title, xlabel="Direct", ylabel="Smoothed")
    right.axhline(100 * POOR_CV, color=GREY, lw=0.7, ls=":")
    return described(figure, "shrinkage")


def source_titles(fit: AreaModelFit | SharedComponentFit) -> dict[str, str]:
    """What to call each survey, or source, of a fit."""
    return {source: names.SOURCES.get(source, source) for source in fit.data.rates}


def shown_cpo(fit: AreaModelFit | SharedComponentFit) -> pd.DataFrame:
    """The leave-one-out results of the areas whose direct estimates may be shown."""
    withheld = pd.concat({source: withheld_rates(rates) for source, rates in fit.data.rates.items()})
    return fit.cpo[~withheld.reindex(fit.cpo.index).to_numpy()]


def leave_one_out(fit: AreaModelFit | SharedComponentFit) -> Figure:
    """Where each direct estimate falls in the prediction that is made without it.

    Args:
        fit: an area model or a joint map.

    Returns:
        The figure.
    """
    titles = source_titles(fit)
    figure, axes = panels(len(titles), 4, 2.0)
    for ax, (source, title) in zip(axes, titles.items(), strict=True):
        observed = np.sort(fit.cpo.pit[fit.cpo.index.get_level_values(0) == source])
        expected = (np.arange(len(observed)) + 0.5) / len(observed)
        ax.plot([0, 1], [0, 1], color=GREY, lw=0.7)
        ax.plot(expected, observed, "o", ms=2.8)
        ax.set(title=title, xlabel="Expected quantile", ylabel="Observed quantile", box_aspect=1)
    return described(figure, "calibration", tables={"cpo": shown_cpo(fit)})


def surveys(years: Years, title: str = "Prevalence") -> Figure:
    """Every survey's map, on one scale.

    Args:
        years: each survey's estimates from one fit, by year.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The figure.
    """
    tables = {year: estimates.table for year, estimates in years.items()}
    is_good = claims.high_is_good(pd.concat(tables))
    scale = Scale.levels([coloured(table) for table in tables.values()], f"{title} (%)", is_good)
    basemap = basemap_of(next(iter(years.values())))
    figure, axes = basemap.panels(len(years), 4)
    hatch = area_map.what_to_hatch(pd.concat(tables))
    key: dict[object, Patch] = {}
    for ax, (year, table) in zip(axes, tables.items(), strict=True):
        for entry in area_map.draw_areas(ax, basemap, table, scale, year, hatch):
            key[entry.get_label()] = entry
        add_tips(ax, basemap.shapes, table)
    scale.legend(figure, axes)
    add_key(figure, list(key.values()))
    return figure


def changes(years: Years, change: pd.DataFrame, period: tuple[str, str]) -> Figure:
    """Maps of each area's change, and of its chance of a decline.

    Args:
        years: each survey's estimates from one fit, by year.
        change: what ``change_since`` gives for the period.
        period: its first and last survey.

    Returns:
        The figure.
    """
    start, end = period
    scale = Scale.differences(coloured(change), "Percentage points", claims.high_is_good(change))
    layers = {
        f"Change, {start} to {end}": (coloured(change), scale),
        "Chance of a decline": (coloured(change, "probability_of_decline"), Scale.certainty()),
    }
    return described(basemap_of(years[end]).side_by_side(layers), "change")


def paths(fit: AreaModelFit, years: Years) -> Figure:
    """Each area over the years, beside its direct estimates. Of a large map, only the worst areas are drawn.

    Args:
        fit: what ``fit_area_model`` gives.
        years: each survey's estimates from one fit, by year.

    Returns:
        The figure.
    """
    table = pd.concat({year: estimates.table for year, estimates in years.items()}, names=["year"])
    direct = pd.concat({year: shown_rates(rates).estimate for year, rates in fit.data.rates.items()})
    latest = years[fit.years[-1]].table
    chosen = claims.worst_first(latest).index[:_MOST_PANELS]
    drawn = 100 * pd.concat([table.lower, table.upper, direct]).loc[:, chosen]
    margin = 0.05 * (drawn.max() - drawn.min())
    dates = fit.data.dates
    figure, axes = panels(len(chosen), 5, 1.05)
    for ax, area in zip(axes, chosen, strict=True):
        own = 100 * table.xs(area, level=1)[["estimate", "lower", "upper"]]
        ax.vlines(dates, own.lower, own.upper, color=BLUE, lw=2.5, alpha=0.35)
        ax.plot(dates, own.estimate, "o-", color=BLUE, ms=2.5, lw=0.8)
        ax.plot(dates, 100 * direct.xs(area, level=1), "x", color=ORANGE, ms=4)
        ax.set(ylim=(max(drawn.min() - margin, 0), drawn.max() + margin), xmargin=0.12)
        ax.set_title(shorten(area, 18), size=8)
        date_ticks(ax, dates, fit.years, room=3)
        ax.tick_params(labelsize=7)
    is_cut = len(chosen) < len(fit.data.boundaries.names)
    end = "lowest" if claims.high_is_good(latest) else "highest"
    caption = f"These are the {len(chosen)} {end} areas." if is_cut else ""
    return described(figure, "paths", caption=caption, tables={"years": table})
