"""The tables of a country's profile: the areas that lag on several indicators, and the indicators themselves."""

import pandas as pd

from prevatlas.methods import claims
from prevatlas.methods.lagging import number_lagging
from prevatlas.present import cells, country_words, words
from prevatlas.present.language import tr
from prevatlas.present.layout import laid_out
from prevatlas.present.tables.of_brief import country_cells
from prevatlas.runs.format import SIMULATED
from prevatlas.runs.profile import Profile
from prevatlas.runs.results import CountryResults

_MOST_NAMED = 4


def labels(profile: Profile) -> dict[CountryResults, str]:
    """Each indicator's name. Two that share one are told apart by their ids."""
    names = {each: country_words.indicator(each) for each in profile.indicators}
    used = list(names.values())
    return {each: name if used.count(name) == 1 else f"{name} ({each.section})" for each, name in names.items()}


def area_tables(profile: Profile) -> dict[CountryResults, pd.DataFrame]:
    """The table by area of each indicator that has one."""
    return {each: each.mapped.area_table() for each in profile.indicators if each.mapped}


def chances(profile: Profile) -> pd.DataFrame:
    """Area × indicator: the probability of lagging. It is empty if no two indicators can be compared."""
    tables = area_tables(profile)
    names = labels(profile)
    return pd.DataFrame({names[each]: claims.chance_of_lagging(tables[each]) for each in profile.compared})


def lagging(profile: Profile) -> pd.DataFrame:
    """``number_lagging``, with whether an area is ``unsampled`` for any of the indicators."""
    tables = area_tables(profile)
    unsampled = pd.concat([tables[each].unsampled for each in profile.compared], axis=1).any(axis=1)
    return number_lagging(chances(profile)).assign(unsampled=unsampled).rename_axis("area")


def lagging_areas(profile: Profile, most: int = 10) -> pd.DataFrame | None:
    """The areas of a country that lag on the most indicators.

    Args:
        profile: a country with several indicators.
        most: how many areas the table lists.

    Returns:
        The table, or None if no two indicators have modelled estimates for the same areas.
    """
    if not profile.compared:
        return None
    table = lagging(profile).head(most)
    named = {}
    for area, own in chances(profile).loc[table.index].iterrows():
        surest = own[own >= claims.LIKELY].sort_values(ascending=False, kind="stable")
        named[area] = words.listing(surest.index, _MOST_NAMED) or words.NONE
    columns = {
        tr("Very likely"): cells.value("very_likely", words.whole),
        tr("Expected"): cells.value("estimate", cells.decimals(1)),
        tr("95% interval"): cells.span("lower", "upper", words.whole),
        tr("Very likely lags on"): cells.given(pd.Series(named)),
    }
    caption = tr("On how many of {n} indicators each area lags.", n=len(profile.compared))
    note = tr("“Very likely” counts those with at least 90% probability. “Expected” adds up the chances of all.")
    return laid_out(table, "lagging", columns, rows=tr("Area"), caption=caption, note=note)


def _lags_if(each: CountryResults) -> str:
    if not (each.mapped and each.mapped.threshold):
        return words.NONE
    return f"{'<' if each.high_is_good else '>'}\xa0{country_words.threshold(each)}"


def _indicator_cells(profile: Profile) -> pd.DataFrame:
    rows = [country_cells(each) | {tr("Lags if"): _lags_if(each)} for each in profile.indicators]
    texts = pd.DataFrame(rows).replace("", words.NONE)
    return texts.loc[:, (texts != words.NONE).any()]


def indicators(profile: Profile) -> pd.DataFrame:
    """Each indicator of a country in a line: its overall level, the range of the areas, and when an area lags.

    Args:
        profile: a country with several indicators.

    Returns:
        The table.
    """
    rows = []
    for each in profile.indicators:
        latest = each.surveys[-1]
        overall = latest.national().iloc[0].to_dict() if country_words.has_overall(each) else {}
        rows.append({"indicator": each.indicator, "population": each.population, "year": latest.year, **overall})
    texts = _indicator_cells(profile)
    measured = texts.pop(tr("Measured"))
    return laid_out(
        pd.DataFrame(rows),
        "indicators",
        {heading: cells.given(column) for heading, column in texts.items()},
        rows=tr("Measured"),
        labels=lambda shown: list(measured[shown.index]),
        caption=tr("The latest estimates, with 95% intervals."),
    )


def how_it_was_made() -> list[str]:
    """What a reader must know of a profile's counts."""
    return [
        tr(
            "An area lags if it is on the wrong side of an indicator's threshold. Unless a target was set, that is the"
            " overall level, rounded."
        ),
        tr(
            "The indicators were modelled one by one, and each counts alike. If two measure much the same thing, it"
            " counts twice, and the intervals of the counts are too narrow."
        ),
    ]


def profile_workbook(profile: Profile) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """A country's areas by its indicators, as the sheets of a workbook.

    Args:
        profile: a country with several indicators.

    Returns:
        The sheets by title, and the columns' number formats, for ``Report.workbook``.
    """
    names = labels(profile)
    tables = area_tables(profile)
    by_area = {}
    for title, column in {tr("Estimate"): "estimate", tr("Lower limit"): "lower", tr("Upper limit"): "upper"}.items():
        by_area[title] = pd.DataFrame({names[each]: table[column] for each, table in tables.items()})
    if profile.compared:
        headings = {
            "very_likely": tr("Very likely"),
            "estimate": tr("Expected"),
            "lower": tr("Lower limit"),
            "upper": tr("Upper limit"),
        }
        by_area[tr("Chance of lagging")] = (
            lagging(profile)[list(headings)].rename(columns=headings).join(chances(profile))
        )
    sheets = {title: table.rename_axis(tr("Area")).reset_index() for title, table in by_area.items()}
    sheets[tr("Indicators")] = _indicator_cells(profile)
    notes = [tr("A blank is withheld, or not known."), *how_it_was_made()]
    sheets[tr("About")] = pd.DataFrame({tr("How far to trust this"): notes})
    if profile.simulated:
        sheets = {title: sheet.assign(**{tr("SIMULATED DATA"): tr(SIMULATED)}) for title, sheet in sheets.items()}
    return sheets, dict.fromkeys(names.values(), "0.0%") | {tr("Expected"): "0.0"}
