"""A country's estimates as the sheets of a workbook, with one that explains them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from prevatlas.methods import claims
from prevatlas.present.language import tr
from prevatlas.present.pages.brief import sentences
from prevatlas.runs.format import SIMULATED
from prevatlas.runs.results import CountryResults, Omission


def _columns(country: CountryResults) -> dict[str, tuple[str, str, str]]:
    """Each column's heading, number format and meaning."""
    limit, people = tr("A limit of the 95% interval."), sentences.people_label(country)
    chance = tr("Given the data and the model.")
    above = sentences.threshold(country) if country.mapped and country.mapped.threshold else ""
    return {
        "area": (tr("Area"), "General", tr("As named on the map.")),
        "year": (tr("Year"), "General", tr("The date of the survey.")),
        "estimate": (tr("Estimate"), "0.0%", tr("A blank is withheld, or not known.")),
        "lower": (tr("Lower limit"), "0.0%", limit),
        "upper": (tr("Upper limit"), "0.0%", limit),
        "std_error": (tr("Standard error"), "0.00%", tr("The estimate's typical error.")),
        "exceedance": (tr("Chance of being above {threshold}", threshold=above), "0%", chance),
        "rank_lower": (tr("Highest possible rank"), "0", limit),
        "rank_upper": (tr("Lowest possible rank"), "0", limit),
        "population": (tr("Population"), "#,##0", tr("As given, and taken as exact.")),
        "people_estimate": (people, "#,##0", tr("The estimate times the population.")),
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
    table = pd.DataFrame(table).assign(year=year, reliability=reliability, method=sentences.method(estimator))
    return table.rename_axis("area").reset_index()


def workbook(country: CountryResults, omitted: Sequence[Omission]) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """The sheets, and the columns' number formats."""
    sheets, columns = {}, _columns(country)
    about = {
        tr("Country"): sentences.name(country),
        tr("Measured"): sentences.measured(country),
    }
    if survey := country.mapped:
        sheets[tr("Areas")] = _by_area(_in_order(survey.area_table()), survey.year, survey.area_estimator)
        about[tr("Areas")] = tr("Every area, in the order of the brief.")
        if survey.regions is not None:
            sheets[tr("Regions")] = _by_area(_in_order(survey.regions), survey.year, survey.area_estimator)
            about[tr("Regions")] = tr("By region. A region rests on more data than its areas do.")
    if len(years := country.over_the_years()):
        sheets[tr("Overall")] = years.assign(year=years.index, method=years.estimator.map(sentences.method))
        about[tr("Overall")] = " ".join([tr("Overall, by survey") + ".", *sentences.provisos(country.surveys[-1])])
    if (changes := country.area_changes) is not None and country.trend:
        period = " – ".join(country.trend.summary["handover"]["period"])
        sheets[tr("Changes")] = _by_area(changes.sort_values("estimate"), period, "area model")
        about[tr("Changes")] = tr("Each area's later level less its earlier one, in percentage points.")
    used = [name for name in columns if any(name in sheet for sheet in sheets.values())]
    about |= {columns[name][0]: columns[name][2] for name in used}
    about[tr("How far to trust this")] = " ".join(sentences.trust(country))
    about[tr("Sources")] = sentences.sources(country, omitted)
    headings = {name: columns[name][0] for name in used}
    sheets = {
        title: sheet[[name for name in used if name in sheet]].rename(columns=headings)
        for title, sheet in sheets.items()
    }
    sheets[tr("About")] = pd.DataFrame({tr("Name"): list(about), tr("Meaning"): list(about.values())})
    if country.simulated:
        sheets = {title: sheet.assign(**{tr("SIMULATED DATA"): tr(SIMULATED)}) for title, sheet in sheets.items()}
    return sheets, {heading: form for heading, form, _ in columns.values()}
