"""The map, sentences and tables of ``AreaEstimates``, for every report that has areas."""

import pandas as pd
from matplotlib.figure import Figure

from prevatlas.methods import policy
from prevatlas.methods.areas import FLAGS, AreaEstimates
from prevatlas.methods.direct import suppressed
from prevatlas.present import words
from prevatlas.present.charts import estimates_chart, map_and_ranking
from prevatlas.present.language import tr
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.report import Report
from prevatlas.present.tables import interval_cells, marks

LIKELY = 0.9
POOR = "Thin or missing data"


def shown(areas: AreaEstimates) -> pd.DataFrame:
    """The table as it may be published."""
    table = areas.table
    return (
        table
        if areas.settings["smoothed"]
        else suppressed(table.drop(columns=["unsampled", "data_poor"])).assign(**table[FLAGS])
    )


def main_figure(areas: AreaEstimates, title: str, threshold: float | None = None) -> Figure:
    """A labelled map beside the ranking; the ranking alone if there is no map."""
    table = shown(areas)
    if areas.boundaries is None or table.estimate.isna().all():
        return estimates_chart(table.nlargest(30, "estimate"), f"{title} (%), with 95% interval")
    return map_and_ranking(Basemap(areas.boundaries.polygons.geometry), table, title, table.data_poor, POOR, threshold)


def extremes_sentence(table: pd.DataFrame, first: bool = False) -> str:
    """An area with no data of its own is never named as an extreme."""
    ranked = table[~table.unsampled].dropna(subset="estimate").sort_values("estimate")
    if len(ranked) < 2:
        return ""
    top, bottom = ranked.iloc[-1], ranked.iloc[0]
    return (
        f"The estimate is highest in {top.name}, at {words.stated(top, first=first)}, and lowest in {bottom.name}, at"
        f" {words.stated(bottom)}."
    )


def threshold_sentence(priority: pd.DataFrame, threshold: float, form: words.Format = words.level) -> str:
    """Which areas are very likely above the threshold, and how many cannot be placed."""
    above = priority[priority.exceedance >= LIKELY].sort_values("estimate", ascending=False).index
    unsure = int(priority.exceedance.between(1 - LIKELY, LIKELY, inclusive="neither").sum())
    claim = f"very likely (at least {LIKELY:.0%} probability) above {form(threshold)}"
    text = f"No area is {claim}."
    if len(above):
        verb = "is" if len(above) == 1 else "are"
        text = f"Of {len(priority):,} areas, {len(above)} {verb} {claim}: {words.listing(above, 10)}."
    return text + (f" {'Another ' if len(above) else ''}{unsure} could be on either side." if unsure else "")


def people_sentence(totals: pd.DataFrame) -> str:
    total = totals.iloc[-1]
    return (
        f"About {words.stated(affected(totals).iloc[-1], words.people)} people are affected, or"
        f" {words.stated(total)} of"
        " the population given."
    )


def order_sentence(top: pd.Series) -> str:
    if top.rank_upper > 1:
        return (
            f"The exact order of areas: {top.name} could rank anywhere from {top.rank_lower:.0f} to"
            f" {top.rank_upper:.0f}."
        )
    return "The exact order of areas whose intervals overlap."


def benchmark_sentence(areas: AreaEstimates) -> str:
    if not (done := areas.settings.get("benchmark")):
        return ""
    moved = (areas.table.estimate - areas.table.unbenchmarked).abs().max()
    claim = f"Areas are adjusted to add up to the national {words.percent(done['estimate'])}."
    if done["left_out"]:
        claim = (
            f"Sampled areas are adjusted to add up to the survey's {words.percent(done['estimate'])}. The others hold"
            f" {done['left_out']:.0%} of the people, so the whole map's total can differ from it."
        )
    return (
        f"{claim} The model alone gives"
        f" {words.percent(done['before'])}, and no area moves by more than {words.number(100 * moved)} points."
    )


def flagged(cells: pd.DataFrame, table: pd.DataFrame, poor: str) -> tuple[pd.DataFrame, str]:
    """The cells with unsampled and data-poor areas marked, and the footnote."""
    notes = {
        f"† {poor}": (table.data_poor & ~table.unsampled).any(),
        f"‡ {tr('Not sampled: predicted from other areas.')}": table.unsampled.any(),
    }
    return cells.rename(marks(table)).rename_axis(tr("Area")), " ".join(text for text, due in notes.items() if due)


def affected(table: pd.DataFrame) -> pd.DataFrame:
    """The ``people_*`` columns of a table, as estimates."""
    return table.filter(like="people_").rename(columns=lambda name: name.removeprefix("people_"))


def save(report: Report, areas: AreaEstimates, more: pd.DataFrame | None = None) -> None:
    """Add the estimates to the run's, and write the layer that the brief reads, with its flags."""
    report.warn(areas.warnings)
    table = shown(areas)
    report.estimates(areas.settings["quantity"], areas.settings["estimator"], "area", table)
    if areas.boundaries:
        report.layer(
            "areas",
            areas.boundaries.polygons,
            table if more is None else table.join(more[more.columns.difference(table.columns, sort=False)]),
        )


def priorities(
    report: Report,
    areas: AreaEstimates,
    threshold: float,
    populations: pd.Series | None = None,
    *,
    name: str = "priorities",
    note: str = "",
    more: pd.DataFrame | None = None,
) -> pd.DataFrame | None:
    """The areas in order, how certain each is, and the totals by region, which are returned.

    ``note`` says what makes an area data-poor, and ``more`` holds further columns for the layer.
    """
    assert areas.boundaries
    report.warn(areas.warnings)
    table, is_rate = areas.priorities(threshold), areas.settings["quantity"] == "rate"
    above = f"Chance above {(words.per_hundred if is_rate else words.level)(threshold)}"
    cells = {
        "Rate per 100" if is_rate else "Prevalence, %": interval_cells(table, words.points),
        above: table.exceedance.map(words.chance),
        "Rank": interval_cells(areas.ranks(), words.whole),
    }
    if populations is not None:
        people = areas.people(populations)
        cells["People affected"] = interval_cells(people, words.people)
        table = table.join(people.population).join(people.drop(columns="population").add_prefix("people_"))
        report.estimates("people affected", areas.settings["estimator"], "area", people)
    table = table.sort_values("estimate", ascending=False)
    if "benchmark" in areas.settings:
        report.finding(benchmark_sentence(areas))
    rows, signs = flagged(pd.DataFrame(cells).loc[table.index], table, note)
    report.table(
        name, "Areas from highest to lowest, with 95% intervals.", rows, table, f"Rank 1 is the highest. {signs}"
    )
    width = table.upper - table.lower
    layers = {
        above: (table.exceedance, Scale.certainty()),
        "Width of the 95% interval": (width, Scale.covering([width], "Percentage points", "BuPu")),
    }
    figure = Basemap(areas.boundaries.polygons.geometry).side_by_side(layers)
    report.figure("certainty", "How certain each area's estimate is.", figure, is_map=True)
    save(report, areas, table if more is None else table.join(more))
    report.handover |= {"threshold": threshold, "averaged_over": areas.settings.get("averaged_over")}
    return _regions(report, areas, populations)


def _regions(report: Report, areas: AreaEstimates, populations: pd.Series | None) -> pd.DataFrame | None:
    if populations is None or areas.boundaries is None:
        report.text("Counts of people affected and regional totals need populations of the people described.")
        return None
    totals = policy.regional_totals(
        areas.draws.to_numpy(), populations[areas.table.index], areas.boundaries.polygons.get("region")
    )
    cells = {
        "Population": totals.population.map(words.whole),
        "Prevalence, %": interval_cells(totals, words.points),
        "People affected": interval_cells(affected(totals), words.people),
    }
    note = f"The populations are taken as exact, and as counting {report.subject.people}."
    report.table("regions", "Totals, with 95% intervals.", pd.DataFrame(cells).rename_axis("Region"), totals, note)
    for quantity, table in {areas.settings["quantity"]: totals, "people affected": affected(totals)}.items():
        report.estimates(quantity, areas.settings["estimator"], "region", table.iloc[:-1])
        report.estimates(quantity, areas.settings["estimator"], "national", table.iloc[-1:])
    return totals
