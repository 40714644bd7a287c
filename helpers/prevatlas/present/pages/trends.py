"""The pages of the district trends."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.change import clear_changes
from prevatlas.methods.direct import shown_rates
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.methods.results import ESTIMATE_COLUMNS, summarise_draws
from prevatlas.present import areas, findings, posterior, words
from prevatlas.present.area_map import coloured, draw_areas, what_to_hatch
from prevatlas.present.charts import date_ticks
from prevatlas.present.maps import Basemap, Scale, add_key
from prevatlas.present.pointing import add_tips
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, ORANGE, panels, shorten
from prevatlas.present.tables import interval_cells
from prevatlas.settings.districts import TrendInputs

Years = Mapping[str, AreaEstimates]
_MOST_PANELS = 35


def maps(years: Years, title: str) -> Figure:
    """Every survey's map, on one scale."""
    tables = {year: each.table for year, each in years.items()}
    scale = Scale.covering([coloured(table) for table in tables.values()], f"{title} (%)")
    basemap = Basemap(list(years.values())[-1].to_geodataframe().geometry)
    figure, axes = basemap.panels(len(years), 4)
    hatched = what_to_hatch(pd.concat(tables))
    key: dict[object, Patch] = {}
    for ax, (year, table) in zip(axes, tables.items(), strict=True):
        key |= {entry.get_label(): entry for entry in draw_areas(ax, basemap, table, scale, year, hatched)}
        add_tips(ax, basemap.shapes, table)
    scale.legend(figure, axes)
    add_key(figure, list(key.values()))
    return figure


def _overall(years: Years, inputs: TrendInputs) -> pd.DataFrame | None:
    """All areas together at both ends of the period, and the change."""
    if not set(inputs.period) <= set(inputs.populations):
        return None
    first, last = (years[year].total_draws(inputs.populations[year]) for year in inputs.period)
    return summarise_draws(np.column_stack([first, last, last - first]), [*inputs.period, "change"])


def page_one(report: Report, fit: AreaModelFit, years: Years, change: pd.DataFrame, inputs: TrendInputs) -> None:
    start, end = inputs.period
    if (overall := _overall(years, inputs)) is None:
        mean = (years[end].draws - years[start].draws).mean(axis=1).to_numpy()
        difference, opening = summarise_draws(mean[:, None], [0]).iloc[0], "In the average area, it"
    else:
        difference = overall.iloc[2]
        opening = (
            f"Over all areas it was {words.percent(overall.estimate[start])}, then"
            f" {words.percent(overall.estimate[end])}. It"
        )
    fell, rose = clear_changes(change)
    named = {"fell": fell, "rose": rose}
    clear = [f"{verb} in {len(names)} ({words.listing(names, 4)})" for verb, names in named.items() if len(names)]
    extremes = (
        f"The areas' estimated changes run from {words.signed_points(change.estimate.min())} to"
        f" {words.signed_points(change.estimate.max())} points."
    )
    report.page_one(
        headline=(
            f"{words.with_interval(difference, words.points)} points; of {len(change):,} areas, clearly down in"
            f" {len(fell)} and up in {len(rose)}"
        ),
        findings=[
            f"{opening} {words.direction(difference)} from {start} to {end}: the difference is"
            f" {words.stated(difference, words.points, True)} percentage points.",
            f"Of {len(change):,} areas, it clearly {' and '.join(clear)}."
            if clear
            else "No sampled area clearly rose or fell: each one's 95% interval includes no change.",
            _conflict_sentence(change) or extremes,
        ],
        figure=maps(years, report.indicator),
        caption=f"{report.indicator} at each survey, on one scale.",
        trust=[
            "Each area's change is drawn towards the overall one. A real change in one area alone is understated, and"
            " often missed.",
            "Each year's areas are made to add up to its national figure." if inputs.targets else "",
            f"In {end}: {words.in_sentence(findings.too_uncertain(years[end].table))}"
            if years[end].table.data_poor.any()
            else "",
            posterior.misfit_sentence(fit.cpo),
        ],
        limits=[
            f"Anything after {fit.years[-1]}, or between surveys.",
            "Why the level changed. A change in the test or in who took part would look the same.",
        ],
    )


def _direct_changes(change: pd.DataFrame) -> pd.DataFrame:
    """The direct changes that a report may show."""
    direct = change[[f"direct_{name}" for name in ESTIMATE_COLUMNS]].set_axis(ESTIMATE_COLUMNS, axis=1)
    return direct.mask(change.direct_withheld, axis=0)


def _conflict_sentence(change: pd.DataFrame) -> str:
    direct = _direct_changes(change).estimate[change.conflict].dropna()
    if direct.empty:
        return ""
    gaps = (direct - change.estimate[direct.index]).abs().sort_values(ascending=False)
    worst = gaps.index[0]
    return (
        f"The surveys' own figures conflict with the model in {words.listing(gaps.index, 3)}. In {worst} they show a"
        f" change of {words.points(direct[worst])} points, and the model {words.points(change.estimate[worst])}."
    )


def changes(report: Report, years: Years, change: pd.DataFrame, inputs: TrendInputs) -> None:
    report.warn(*(each.warnings for each in years.values()))
    (start, end), shapes = inputs.period, inputs.boundaries.polygons
    layers = {
        f"Change, {start} to {end}": (coloured(change), Scale.differences(coloured(change), "Percentage points")),
        "Chance of a decline": (coloured(change, "probability_of_decline"), Scale.certainty()),
    }
    report.figure("change", "Where it changed.", Basemap(shapes.geometry).side_by_side(layers), is_map=True)
    direct = _direct_changes(change)
    change = change.assign(**direct.add_prefix("direct_"), conflict=change.conflict & ~change.direct_withheld)
    order = change.sort_values("estimate").index
    cells = {f"{year}, %": interval_cells(years[year].table, words.points) for year in inputs.period}
    cells |= {
        "Change, points": interval_cells(change, words.points),
        "Direct change, points": interval_cells(direct, words.points),
        "Chance of a decline": change.probability_of_decline.map(words.chance),
    }
    shown, marks = areas.flagged(
        pd.DataFrame(cells).loc[order], change, "Too uncertain to use alone in one of the years."
    )
    report.table(
        "changes",
        "Areas from the largest fall to the largest rise, with 95% intervals. The direct change is that in the surveys'"
        " own estimates, where both may be shown.",
        shown,
        change.loc[order],
        marks,
        ranked=True,
    )
    report.estimates("change in prevalence", "area model", "area", change)
    report.layer("changes", shapes, change)
    report.layer("areas", shapes, years[end].table)
    if (overall := _overall(years, inputs)) is not None:
        for k, quantity in enumerate([f"prevalence in {start}", f"prevalence in {end}", "change in prevalence"]):
            report.estimates(quantity, "area model", "national", overall.iloc[[k]].set_axis(["All areas"]))
    report.handover = {"period": inputs.period}


def paths(report: Report, fit: AreaModelFit, years: Years) -> None:
    """Each area over the years, beside its direct estimates."""
    for year, each in years.items():
        report.estimates(f"prevalence in {year}", "area model", "area", each.table)
        if sentence := areas.benchmark_sentence(each):
            report.text(f"{year}: {words.in_sentence(sentence)}")
    table = pd.concat({year: each.table for year, each in years.items()}, names=["year"])
    report.save("years", table)
    direct = pd.concat({year: shown_rates(rates).estimate for year, rates in fit.data.rates.items()})
    names = years[fit.years[-1]].table.estimate.nlargest(_MOST_PANELS).index
    figure, axes = panels(len(names), 5, 1.05)
    values = 100 * pd.concat([table.lower, table.upper, direct]).loc[:, names]
    margin = 0.05 * (values.max() - values.min())
    for ax, name in zip(axes, names, strict=True):
        own = 100 * table.xs(name, level=1)[["estimate", "lower", "upper"]]
        ax.vlines(fit.data.dates, own.lower, own.upper, color=BLUE, lw=2.5, alpha=0.35)
        ax.plot(fit.data.dates, own.estimate, "o-", color=BLUE, ms=2.5, lw=0.8)
        ax.plot(fit.data.dates, 100 * direct.xs(name, level=1), "x", color=ORANGE, ms=4)
        ax.set(ylim=(max(values.min() - margin, 0), values.max() + margin), xmargin=0.12)
        ax.set_title(shorten(name, 18), size=8)
        date_ticks(ax, fit.data.dates, fit.years, room=3)
        ax.tick_params(labelsize=7)
    which = "Each area" if len(names) == len(fit.data.boundaries.names) else f"The {len(names)} highest areas"
    report.figure(
        "paths", f"{which} over the years, in percent, with 95% intervals. Crosses are direct estimates.", figure
    )
