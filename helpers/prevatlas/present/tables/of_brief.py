"""The policy brief's tables, in its language."""

from collections.abc import Sequence

import pandas as pd

from prevatlas.methods import claims
from prevatlas.present import cells, country_words, words
from prevatlas.present.language import tr, trn
from prevatlas.present.layout import laid_out
from prevatlas.runs.profile import is_one_country
from prevatlas.runs.results import CountryResults

_MOST_REGIONS = 16
_SAVED = "^(people_)?(estimate|std_error|lower|upper)$|^exceedance|^shortfall|^high_is_good|^rank|^data_poor|^unsampled"


def country_cells(country: CountryResults) -> dict[str, str]:
    """A country's latest results in a line, by heading."""
    latest = country.surveys[-1]
    overall = ""
    if country_words.has_overall(country):
        overall = words.with_interval(latest.national().iloc[0], words.points)
        overall += "*" if latest.national_subject().provisos else ""
    estimates = country.mapped.area_estimates().estimate if country.mapped else pd.Series(dtype=float)
    change = country.change()
    since = ""
    if change:
        since = tr(
            "{change} since {year}", change=words.with_interval(change.difference, words.points), year=change.start
        )
    return {
        tr("Measured"): country_words.measured(country),
        tr("Year"): latest.year,
        tr("Overall, %"): overall,
        tr("Range of areas, %"): words.span(estimates.min(), estimates.max(), words.points),
        tr("Change, points"): since,
    }


def countries(results: Sequence[CountryResults], simulated: bool = False) -> pd.DataFrame | None:
    """The latest estimate of each real country, or of each simulated one. A brief on one country has no such table.

    Args:
        results: all the brief's countries.
        simulated: whether to take the simulated countries, in place of the real ones.

    Returns:
        The table, or None if there is nothing to show.
    """
    chosen = [country for country in results if country.simulated == simulated]
    if is_one_country(results) or not chosen:
        return None
    rows = []
    for country in chosen:
        latest = country.surveys[-1]
        row = {
            "country": country.name,
            "year": latest.year,
            "indicator": country.indicator,
            "population": country.population,
        }
        rows.append(row | (latest.national().iloc[0].to_dict() if country_words.has_overall(country) else {}))
    texts = pd.DataFrame(map(country_cells, chosen)).replace("", words.NONE)
    has_proviso = texts[tr("Overall, %")].str.endswith("*").any()
    note = tr("* Not a national figure: the sample has no weights, or includes sites outside the map.")
    is_second = simulated and len(chosen) < len(results)
    return laid_out(
        pd.DataFrame(rows),
        "comparison_2" if is_second else "comparison_1",
        {heading: cells.given(column) for heading, column in texts.items()},
        rows=tr("Country"),
        labels=lambda shown: [country_words.name(chosen[k]) for k in shown.index],
        caption=tr("The latest estimates, with 95% intervals."),
        note=note if has_proviso else "",
        simulated=simulated,
    )


def _verdicts(table: pd.DataFrame) -> pd.Series:
    verdict = pd.Series(tr("Uncertain"), table.index)
    verdict[claims.lagging(table).index] = tr("Very likely")
    verdict[claims.not_lagging(table).index] = tr("Very unlikely")
    return verdict + " (" + claims.chance_of_lagging(table).map(words.chance) + ")"


def _priorities(country: CountryResults, table: pd.DataFrame, name: str, rows: str, caption: str) -> pd.DataFrame:
    """A table of areas or of regions."""
    assert country.mapped
    columns = {country_words.axis(country): cells.interval()}
    notes = [tr("A populous area with a lower level can have more people.")]
    if country.high_is_good:
        notes = [tr("A populous area with a higher level can have more people who are not covered.")]
    if country.mapped.threshold:
        level = country_words.threshold(country)
        below = tr("Below {threshold}?", threshold=level)
        columns[below if country.high_is_good else tr("Above {threshold}?", threshold=level)] = _verdicts
        columns[tr("Could rank")] = cells.span("rank_lower", "rank_upper", words.whole)
        notes.insert(0, tr("“Very likely” means at least 90% probability; those come first."))
    if "people_estimate" in table:
        columns[country_words.people_label(country)] = cells.interval("people_", words.people)
    data = pd.DataFrame(table).filter(regex=_SAVED).rename_axis("area")
    return laid_out(data, name, columns, rows=rows, caption=caption, note=" ".join(notes))


def priority_areas(country: CountryResults, most: int = 10) -> pd.DataFrame | None:
    """The areas of a country to look at first: those that very likely lag, then the worst of the rest.

    Args:
        country: one country of the brief.
        most: how many areas the table lists.

    Returns:
        The table, or None if there is nothing to show.
    """
    if not country.mapped:
        return None
    table = claims.first_to_look_at(country.mapped.area_table()).head(most)
    caption = trn("The first {n} area, with 95% intervals.", "The first {n} areas, with 95% intervals.", len(table))
    return _priorities(country, table, "priorities", tr("Area"), caption)


def priority_regions(country: CountryResults) -> pd.DataFrame | None:
    """The same for its regions, if most of its areas are too uncertain to use alone.

    Args:
        country: one country of the brief.

    Returns:
        The table, or None if there is nothing to show.
    """
    regions = country_words.regions_to_show(country)
    if regions is None:
        return None
    table = claims.first_to_look_at(regions).head(_MOST_REGIONS)
    caption = tr("Regions, with 95% intervals.")
    if len(table) < len(regions):
        caption = tr("The first {n} regions, with 95% intervals. The workbook has all.", n=len(table))
    return _priorities(country, table, "regions", tr("Region"), caption)
