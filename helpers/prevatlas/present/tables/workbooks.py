"""A country's estimates as the sheets of a workbook, with one that explains them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from prevatlas.methods import claims
from prevatlas.present import country_words
from prevatlas.present.findings import of_brief
from prevatlas.present.language import tr
from prevatlas.runs.format import SIMULATED
from prevatlas.runs.results import CountryResults, Omission


def _columns(country: CountryResults) -> dict[str, tuple[str, str, str]]:
    """Each column's heading, number format and meaning."""
    limit = tr("A limit of the 95% interval.")
    rank = f"{limit} {tr('Rank 1 is the area with the lowest estimate.')}" if country.high_is_good else limit
    people = country_words.people_label(country)
    chance = tr("Given the data and the model.")
    count = tr("The share without it, times the population.")
    lagging = country_words.chance_title(country) if country.mapped and country.mapped.threshold else ""
    return {
        "area": (tr("Area"), "General", tr("As named on the map.")),
        "year": (tr("Year"), "General", tr("The date of the survey.")),
        "estimate": (tr("Estimate"), "0.0%", tr("A blank is withheld, or not known.")),
        "lower": (tr("Lower limit"), "0.0%", limit),
        "upper": (tr("Upper limit"), "0.0%", limit),
        "std_error": (tr("Standard error"), "0.00%", tr("The estimate's typical error.")),
        "shortfall" if country.high_is_good else "exceedance": (lagging, "0%", chance),
        "rank_lower": (tr("Highest possible rank"), "0", rank),
        "rank_upper": (tr("Lowest possible rank"), "0", rank),
        "population": (tr("Population"), "#,##0", tr("As given, and taken as exact.")),
        "people_estimate": (
            people,
            "#,##0",
            count if country.high_is_good else tr("The estimate times the population."),
        ),
        "people_lower": (tr("People, lower limit"), "#,##0", limit),
        "people_upper": (tr("People, upper limit"), "#,##0", limit),
        "probability_of_decline": (tr("Chance of a decline"), "0%", chance),
        "reliability": (
            tr("Reliability"),
            "General",
            tr("Whether the estimate is precise enough to use alone. Its chances allow for that."),
        ),
        "method": (tr("Method"), "General", tr("How the estimate was made.")),
    }


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """As the brief lists them, and then those with no estimate."""
    return pd.concat([claims.first_to_look_at(table), table[table.estimate.isna()]])


def _by_area(table: pd.DataFrame, year: str, estimator: str) -> pd.DataFrame:
    labels = [tr("Not sampled"), tr("Too uncertain to use alone")]
    reliability = np.select([table.unsampled, table.data_poor], labels, tr("Usable"))
    table = pd.DataFrame(table).assign(year=year, reliability=reliability, method=country_words.method(estimator))
    return table.rename_axis("area").reset_index()


def _sheets(country: CountryResults) -> dict[str, tuple[pd.DataFrame, str]]:
    """Each sheet's table, and what it holds."""
    sheets = {}
    survey = country.mapped
    if survey:
        areas = _by_area(_in_order(survey.area_table()), survey.year, survey.area_estimator)
        sheets[tr("Areas")] = areas, tr("Every area, in the order of the brief.")
    if survey and survey.regions is not None:
        regions = _by_area(_in_order(survey.regions), survey.year, survey.area_estimator)
        sheets[tr("Regions")] = regions, tr("By region. A region rests on more data than its areas do.")
    years = country.over_the_years()
    if len(years):
        overall = years.assign(year=years.index, method=years.estimator.map(country_words.method))
        sheets[tr("Overall")] = overall, " ".join([tr("Overall, by survey") + ".", *of_brief.provisos(country)])
    if country.area_changes is not None:
        changes = _by_area(
            country.area_changes.sort_values("estimate"), " – ".join(of_brief.period(country)), "area model"
        )
        sheets[tr("Changes")] = changes, tr("Each area's later level less its earlier one, in percentage points.")
    return sheets


def workbook(
    country: CountryResults, results: Sequence[CountryResults] = (), omitted: Sequence[Omission] = ()
) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """A country's estimates as the sheets of a workbook, with one that explains them.

    Args:
        country: one country of the brief.
        results: all the brief's countries.
        omitted: the runs that the brief leaves out.

    Returns:
        The sheets by title, and the columns' number formats, for ``Report.workbook``.
    """
    found = _sheets(country)
    columns = {
        name: facts for name, facts in _columns(country).items() if any(name in table for table, _ in found.values())
    }
    headings = {name: heading for name, (heading, _, _) in columns.items()}
    sheets = {title: table.filter(list(columns)).rename(columns=headings) for title, (table, _) in found.items()}

    about = {tr("Country"): country_words.name(country), tr("Measured"): country_words.measured(country)}
    about |= {title: meaning for title, (_, meaning) in found.items()}
    about |= {heading: meaning for heading, _, meaning in columns.values()}
    about[tr("How far to trust this")] = " ".join(of_brief.trust(country))
    about[tr("Sources")] = of_brief.sources(country, results, omitted)
    sheets[tr("About")] = pd.DataFrame({tr("Name"): list(about), tr("Meaning"): list(about.values())})
    if country.simulated:
        sheets = {title: sheet.assign(**{tr("SIMULATED DATA"): tr(SIMULATED)}) for title, sheet in sheets.items()}
    return sheets, {heading: form for heading, form, _ in columns.values()}
