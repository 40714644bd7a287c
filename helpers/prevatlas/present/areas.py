"""The map, sentences and tables of ``AreaEstimates``, for every report that has areas."""

import pandas as pd
from matplotlib.figure import Figure

from prevatlas.data.rates import POOR_CV
from prevatlas.methods import claims, policy
from prevatlas.methods.areas import FLAGS, AreaEstimates
from prevatlas.methods.direct import suppressed
from prevatlas.present import findings, words
from prevatlas.present.area_map import area_map, coloured
from prevatlas.present.charts import estimates_chart
from prevatlas.present.language import tr
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.report import Report
from prevatlas.present.tables import interval_cells, marks

UNCERTAIN = f"Too uncertain to use alone: the error is above {POOR_CV:.0%} of the share with, or without, the outcome."


def shown(areas: AreaEstimates) -> pd.DataFrame:
    """The table as it may be published."""
    table = areas.table
    return (
        table
        if areas.settings["smoothed"]
        else suppressed(table.drop(columns=["unsampled", "data_poor"])).assign(**table[FLAGS])
    )


def main_figure(areas: AreaEstimates, title: str, threshold: float | None = None) -> Figure:
    """The labelled map; the ranking alone if there is no map."""
    table = shown(areas)
    if areas.boundaries is None or table.estimate.isna().all():
        return estimates_chart(table.nlargest(30, "estimate"), f"{title} (%), with 95% interval")
    if threshold is not None and areas.settings["smoothed"]:
        table = areas.priorities(threshold)
    return area_map(Basemap(areas.boundaries.polygons.geometry), table, title, threshold, is_rate=areas.is_rate)


def headline(table: pd.DataFrame) -> str:
    return f"{words.percent(table.estimate.min())} to {words.percent(table.estimate.max())} in {len(table):,} areas"


def counts_people(totals: pd.DataFrame | None) -> bool:
    """Whether what ``priorities`` returned has numbers of people."""
    return totals is not None and "people_estimate" in totals


def uncertainty_sentence(table: pd.DataFrame, totals: pd.DataFrame | None, threshold: float) -> str:
    """How many areas are too uncertain; and if most are, what the regions show."""
    said = findings.too_uncertain(table)
    if totals is None or "exceedance" not in totals or not findings.is_mostly_uncertain(table):
        return said
    return f"{said} {findings.regions_above_threshold(totals.dropna(subset='exceedance'), threshold)}"


def people_sentence(totals: pd.DataFrame | None) -> str:
    if totals is None or not counts_people(totals):
        return ""
    total = totals.iloc[-1]
    return (
        f"About {words.stated(affected(totals).iloc[-1], words.people)} people are affected, or"
        f" {words.stated(total)} of"
        " the population given."
    )


def order_sentence(priority: pd.DataFrame) -> str:
    top = claims.from_highest(priority).iloc[0]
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
            f"Areas are adjusted to add up to the survey's {words.percent(done['estimate'])}, leaving out unsampled"
            f" land with {done['left_out']:.0%} of the people. So the whole map's total can differ from it."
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
    """Add the estimates to the run's, and save the table that the brief reads: as a layer, if there is a map."""
    report.warn(areas.warnings)
    table = shown(areas)
    report.estimates(areas.settings["quantity"], areas.settings["estimator"], "area", table)
    if areas.boundaries:
        report.layer(
            "areas",
            areas.boundaries.polygons,
            table if more is None else table.join(more[more.columns.difference(table.columns, sort=False)]),
        )
    else:
        report.save("by_area", table)


def priorities(
    report: Report,
    areas: AreaEstimates,
    threshold: float,
    populations: pd.Series | None = None,
    *,
    name: str = "priorities",
    note: str = UNCERTAIN,
    more: pd.DataFrame | None = None,
) -> pd.DataFrame | None:
    """Show how certain the areas are, the areas in order, and the regions.

    ``note`` says what makes an area data-poor, and ``more`` holds further columns for the layer.

    Returns:
        The regions, if there are any; with ``populations``, then a last row for all areas.
    """
    assert areas.boundaries
    report.warn(areas.warnings)
    table = areas.priorities(threshold)
    cells = _cells(table, threshold, areas.is_rate)
    cells["Rank"] = interval_cells(areas.ranks(), words.whole)
    if populations is not None:
        people = areas.people(populations)
        cells["People affected"] = interval_cells(people, words.people)
        table = table.join(people.population).join(people.drop(columns="population").add_prefix("people_"))
        report.estimates("people affected", areas.settings["estimator"], "area", people)
    table = claims.from_highest(table)
    if "benchmark" in areas.settings:
        report.finding(benchmark_sentence(areas))
    rows, signs = flagged(cells.loc[table.index], table, note)
    caption = "Areas from highest to lowest, with 95% intervals."
    report.table(name, caption, rows, table, f"Rank 1 is the highest. {signs}", ranked=True)
    width = coloured(table, "upper") - table.lower
    layers = {
        cells.columns[1]: (coloured(table, "exceedance"), Scale.certainty()),
        "Width of the 95% interval": (width, Scale.covering([width], "Percentage points", "BuPu")),
    }
    figure = Basemap(areas.boundaries.polygons.geometry).side_by_side(layers)
    report.figure("certainty", "How certain each area's estimate is.", figure, is_map=True)
    save(report, areas, table if more is None else table.join(more))
    report.handover |= {"threshold": threshold, "averaged_over": areas.settings.get("averaged_over")}
    return _totals(report, areas, threshold, populations)


def _cells(table: pd.DataFrame, threshold: float, is_rate: bool) -> pd.DataFrame:
    cells = {
        "Rate per 100" if is_rate else "Prevalence, %": interval_cells(table, words.points),
        f"Chance above {findings.threshold_text(threshold, is_rate)}": table.exceedance.map(words.chance),
    }
    return pd.DataFrame(cells)


def _regions(areas: AreaEstimates, populations: pd.Series | None) -> AreaEstimates | None:
    """The map's regions, if it has several and something says how many people each of their areas holds."""
    assert areas.boundaries
    names = areas.boundaries.polygons.get("region")
    sizes = areas.sizes if populations is None else populations
    if names is None or sizes is None or not 1 < names.nunique() < len(names):
        return None
    names = names.astype(object).fillna("No region")
    sizes = sizes.reindex(names.index).fillna(0)
    is_empty = sizes.groupby(names).transform("sum") == 0  # a region that was not sampled counts its areas alike
    return areas.aggregate(names, sizes.mask(is_empty, 1))


def _totals(
    report: Report, areas: AreaEstimates, threshold: float, populations: pd.Series | None
) -> pd.DataFrame | None:
    """Show and save the regions, and all areas together if their populations are known."""
    assert areas.boundaries
    regions = _regions(areas, populations)
    if populations is None and regions is None:
        report.text("Counts of people affected and regional totals need populations of the people described.")
        return None
    table = pd.DataFrame()
    if regions and regions.boundaries:
        table = claims.from_highest(regions.priorities(threshold))
        report.heading("Regions")
        report.finding(findings.regions_above_threshold(table, threshold, areas.is_rate))
        if findings.is_mostly_uncertain(areas.table):
            figure = main_figure(regions, report.indicator, threshold)
            report.figure("regions", "By region. A region rests on more data than its areas do.", figure, is_map=True)
    if populations is not None:
        names = areas.boundaries.polygons.get("region") if regions else None
        names = None if names is None else names.astype(object).fillna("No region")
        counted = policy.regional_totals(areas.draws.to_numpy(), populations[areas.table.index], names)
        counted = counted.loc[[*table.index, counted.index[-1]]]
        table = counted.join(table.drop(columns=counted.columns, errors="ignore"))
    _totals_table(report, areas, table, threshold)
    _save_totals(report, areas, regions, table)
    return table


def _totals_table(report: Report, areas: AreaEstimates, table: pd.DataFrame, threshold: float) -> None:
    flags = table.reindex(columns=["unsampled", "data_poor"]).eq(True)
    cells = _cells(table.reindex(columns=table.columns.union(["exceedance"])), threshold, areas.is_rate)
    cells = cells if "exceedance" in table else cells.iloc[:, :1]
    if counts_people(table):
        cells.insert(0, "Population", table.population.map(words.whole))
        cells["People affected"] = interval_cells(affected(table), words.people)
        basis = f"The populations are taken as exact, and as counting {report.subject.people}."
    else:
        source = "the population grid" if areas.settings.get("averaged_over") == "people" else "the sample"
        basis = f"Within a region, each area counts as it does in {source}. Counts of people need 'populations'."
    cells, signs = flagged(cells, flags, "Too uncertain to use alone.")
    caption = "Totals, with 95% intervals."
    report.table("regions", caption, cells.rename_axis("Region"), table.rename_axis("region"), f"{basis} {signs}")


def _save_totals(report: Report, areas: AreaEstimates, regions: AreaEstimates | None, table: pd.DataFrame) -> None:
    count = len(regions.table) if regions else 0
    quantities = {areas.settings["quantity"]: table}
    if counts_people(table):
        quantities["people affected"] = affected(table)
    for quantity, values in quantities.items():
        report.estimates(quantity, areas.settings["estimator"], "region", values.iloc[:count])
        report.estimates(quantity, areas.settings["estimator"], "national", values.iloc[count:])
    if regions and regions.boundaries:
        own = table.iloc[:count].infer_objects().rename_axis("area")
        report.layer("regions", regions.boundaries.polygons, own)
