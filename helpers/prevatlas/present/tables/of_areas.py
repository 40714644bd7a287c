"""Tables of estimates by area, and of the area model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from prevatlas.data.rates import POOR_CV, relative_error
from prevatlas.methods import claims
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.direct import shown_rates
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.methods.results import summarise_draws
from prevatlas.present import cells, names, sentences, words
from prevatlas.present.cells import Rule
from prevatlas.present.layout import laid_out

Years = Mapping[str, AreaEstimates]
_UNCERTAIN = f"Too uncertain to use alone: the error is above {POOR_CV:.0%} of the share with, or without, the outcome."
_UNCERTAIN_SURFACE = (
    f"Too uncertain to use alone: under five sampled locations, mostly far from any, or an error above {POOR_CV:.0%}."
)


def _level_columns(estimates: AreaEstimates, threshold: float | None) -> dict[str, Rule]:
    is_good = estimates.better == "higher"
    columns = {"Rate per 100" if estimates.is_rate else f"{sentences.quantity(is_good)}, %": cells.direct()}
    if threshold is not None:
        heading = f"Chance {'below' if is_good else 'above'} {sentences.threshold_text(threshold, estimates.is_rate)}"
        columns[heading] = cells.value("shortfall" if is_good else "exceedance", words.chance)
    return columns


def _with_people(table: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    return table.join(people.population).join(people.drop(columns="population").add_prefix("people_"))


def areas(
    estimates: AreaEstimates, threshold: float, populations: pd.Series | None = None, counted: str = ""
) -> pd.DataFrame:
    """The areas from the worst, with each one's chance of being on the wrong side of a threshold, and its rank.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.
        threshold: the level that makes a priority, as a proportion.
        populations: the number of people described, by area.
        counted: what to call the people who are counted, as ``Report.counted`` does.

    Returns:
        The table.
    """
    table = estimates.priorities(threshold)
    columns = _level_columns(estimates, threshold)
    columns["Rank"] = lambda rows: cells.interval("rank_", words.whole)(rows.assign(rank_estimate=rows["rank"]))
    if populations is not None:
        table = _with_people(table, estimates.people(populations))
        columns[sentences.counted_label(estimates.better == "higher", counted)] = cells.interval(
            "people_", words.people
        )
    table = table.sort_values("estimate", ascending=estimates.better == "higher", kind="stable")
    note = "Rank 1 is the lowest." if estimates.better == "higher" else "Rank 1 is the highest."
    poor = _UNCERTAIN_SURFACE if "far_share" in table else _UNCERTAIN
    return laid_out(table, "priorities", columns, rows="Area", note=note, poor=poor, ranked=True)


def regions_of(estimates: AreaEstimates, populations: pd.Series | None) -> tuple[AreaEstimates, pd.Series] | None:
    """The map's regions and their sizes, if it has several and something says how many people their areas hold."""
    regions = estimates.boundaries.polygons.get("region") if estimates.boundaries else None
    sizes = estimates.sizes if populations is None else populations
    if regions is None or sizes is None or not 1 < regions.nunique() < len(regions):
        return None
    regions = regions.astype(object).fillna("No region")
    sizes = sizes.reindex(regions.index).fillna(0)
    is_empty = sizes.groupby(regions).transform("sum") == 0  # a region that was not sampled counts its areas alike
    return estimates.aggregate(regions, sizes.mask(is_empty, 1)), sizes.groupby(regions).sum()


def totals(
    estimates: AreaEstimates, threshold: float, populations: pd.Series | None = None, counted: str = ""
) -> pd.DataFrame | None:
    """The map's regions, the worst first. With populations, also numbers of people, and a last row for all areas.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.
        threshold: the level that makes a priority, as a proportion.
        populations: the number of people described, by area.
        counted: what to call the people who are counted, as ``Report.counted`` does.

    Returns:
        The table, or None if there is nothing to show.
    """
    parts = []
    found = regions_of(estimates, populations)
    if found:
        regions, sizes = found
        table = claims.worst_first(regions.priorities(threshold))
        parts.append(table if populations is None else _with_people(table, regions.people(sizes)))
    if populations is not None:
        overall = estimates.total(populations)
        everyone = populations[estimates.table.index].sum()
        share = _complement(overall) if estimates.better == "higher" else overall
        row = pd.concat([overall, pd.Series({"population": everyone}), (share * everyone).add_prefix("people_")])
        parts.append(row.to_frame(overall.name).T)
    if not parts:
        return None

    columns = _level_columns(estimates, threshold if found else None)
    if populations is None:
        source = "the population grid" if estimates.settings.get("averaged_over") == "people" else "the sample"
        note = f"Within a region, each area counts as it does in {source}. Counts of people need 'populations'."
    else:
        columns = {"Population": cells.value("population", words.whole), **columns}
        columns[sentences.counted_label(estimates.better == "higher", counted)] = cells.interval(
            "people_", words.people
        )
        note = "The populations are taken as exact, and as counting the people that this report describes."
    table = claims.marked(pd.concat(parts), estimates.better == "higher")
    return laid_out(table.rename_axis("region"), "regions", columns, rows="Region", note=note)


def _complement(share: pd.Series) -> pd.Series:
    """The share without the outcome, with its error and limits."""
    return pd.Series(
        {
            "estimate": 1 - share.estimate,
            "std_error": share.std_error,
            "lower": 1 - share.upper,
            "upper": 1 - share.lower,
        }
    )


def percent_error(table: pd.DataFrame) -> pd.Series:
    """Each estimate's relative error in percent, where it has one."""
    return 100 * relative_error(table.estimate, table.std_error).replace(np.inf, np.nan)


def direct_and_smoothed(fit: AreaModelFit, estimates: AreaEstimates) -> pd.DataFrame:
    """Each area's own estimate beside the model's, with their relative errors.

    Args:
        fit: what ``fit_area_model`` gives.
        estimates: estimates by area, from a fit's ``by_area()``.

    Returns:
        The table.
    """

    def error(prefix: str) -> Rule:
        return lambda rows: percent_error(cells.with_prefix(rows, prefix)).map(words.whole)

    table = shown_rates(fit.data.rates["survey"]).add_prefix("direct_").join(estimates.table)
    columns = {
        "Direct": cells.direct("direct_"),
        "Smoothed": cells.interval(),
        "Relative error, direct": error("direct_"),
        "Relative error, smoothed": error(""),
    }
    return laid_out(table, "areas", columns, rows="Area")


def changes(years: Years, change: pd.DataFrame, period: tuple[str, str]) -> pd.DataFrame:
    """The areas from the largest fall to the largest rise, beside the change in the surveys' own estimates.

    Args:
        years: each survey's estimates from one fit, by year.
        change: what ``change_since`` gives for the period.
        period: its first and last survey.

    Returns:
        The table.
    """

    def level_in(year: str) -> Rule:
        return lambda rows: cells.interval()(years[year].table.loc[rows.index])

    table = change.assign(conflict=change.conflict & ~change.direct_withheld).sort_values("estimate")
    columns = {f"{year}, %": level_in(year) for year in period}
    columns["Change, points"] = cells.interval()
    columns["Direct change, points"] = cells.interval("direct_")
    columns["Chance of a decline"] = cells.value("probability_of_decline", words.chance)
    poor = "Too uncertain to use alone in one of the years."
    return laid_out(table, "changes", columns, rows="Area", poor=poor, ranked=True)


def overall_change(years: Years, period: tuple[str, str], populations: Mapping[str, pd.Series]) -> pd.DataFrame | None:
    """All areas together at both ends of the period, and the ``change``, if both have populations."""
    if not set(period) <= set(populations):
        return None
    first, last = (years[year].total_draws(populations[year]) for year in period)
    return summarise_draws(np.column_stack([first, last, last - first]), [*period, "change"])


def hyperparameters(fit: AreaModelFit | Mapping[str, SharedComponentFit]) -> pd.DataFrame:
    """The spreads and shares of an area model, or of joint maps by likelihood, and how well their chains converged.

    Args:
        fit: an area model, or joint maps by likelihood.

    Returns:
        The table.
    """
    if isinstance(fit, Mapping):
        table = pd.concat({name: each.hyperparameters for name, each in fit.items()}, names=["likelihood", "parameter"])
    else:
        table = fit.hyperparameters
    columns = {
        "Mean (95% interval)": cells.interval("", words.number),
        "R-hat": cells.value("r_hat", cells.decimals(3)),
        "Bulk ESS": cells.value("ess_bulk", words.whole),
        "Tail ESS": cells.value("ess_tail", words.whole),
    }
    return laid_out(
        table,
        "hyperparameters",
        columns,
        rows="Parameter",
        labels=lambda rows: rows.rename(names.LIKELIHOODS | names.HYPERPARAMETERS).index,
        note="ESS: effective sample size. SD: standard deviation.",
    )


def area_coefficients(fit: AreaModelFit) -> pd.DataFrame | None:
    """An area model's coefficients, if it has covariates.

    Args:
        fit: what ``fit_area_model`` gives.

    Returns:
        The table, or None if there is nothing to show.
    """
    if not fit.settings["covariates"]:
        return None
    columns = {"Estimate (95% interval)": cells.rounded()}
    return laid_out(fit.coefficients.rename_axis("term"), "coefficients", columns, rows="Term")
