"""What the brief says. Each sentence is translated whole, and none needs a name's gender or article."""

import re
from collections.abc import Iterable

import pandas as pd

from prevatlas.methods.change import clear_changes
from prevatlas.present import words
from prevatlas.present.areas import LIKELY, affected
from prevatlas.present.language import country_name, tr, trn
from prevatlas.runs.results import CountryResults, Omission, SurveyResults


def name(country: CountryResults) -> str:
    own = country.names.get(country.name) or country_name(country.name)
    return tr("{name} (SIMULATED)", name=own) if country.simulated else own


def is_hiv(country: CountryResults) -> bool:
    return bool(re.fullmatch(r"(?i)(HIV|VIH)( prevalence)?|pr[eé]val[eê]nc(e|ia) d[eou] (HIV|VIH)", country.indicator))


def indicator(country: CountryResults) -> str:
    """The user's own words are not translated."""
    usual = {"hiv prevalence": tr("HIV prevalence"), "prevalence": tr("Prevalence")}
    return words.capital(
        country.names.get(country.indicator) or usual.get(country.indicator.casefold(), country.indicator)
    )


def population(country: CountryResults) -> str:
    if country.population in country.names:
        return country.names[country.population]
    who, _, ages = country.population.partition(" aged ")
    usual = {
        "respondents": tr("respondents"),
        "adults": tr("adults"),
        "women": tr("women"),
        "men": tr("men"),
        "young people": tr("young people"),
        "children": tr("children"),
    }
    if who in usual and (span := re.fullmatch(r"(\d+)–(\d+)", ages)):
        return tr("{people} aged {low}–{high}", people=usual[who], low=span[1], high=span[2])
    return usual.get(country.population, country.population)


def measured(country: CountryResults) -> str:
    return indicator(country) + ("" if country.population == "respondents" else f", {population(country)}")


def form(country: CountryResults) -> words.Format:
    return words.per_hundred if country.is_rate else words.percent


def axis(country: CountryResults) -> str:
    return tr("{indicator} (per 100)", indicator=indicator(country)) if country.is_rate else f"{indicator(country)} (%)"


def method(estimator: str) -> str:
    """How a figure was made, from its ``estimator``."""
    return {
        "doubly robust": tr("corrected for non-response, not smoothed"),
        "direct": tr("from the survey alone, not smoothed"),
        "joint model": tr("smoothed with antenatal data and neighbouring areas"),
        "area model": tr("smoothed over neighbouring areas"),
        "geoadditive model": tr("smoothed over nearby survey sites"),
    }[estimator]


def _with_values(table: pd.DataFrame, shown: words.Format) -> str:
    return words.listing(f"{row.Index} ({shown(row.estimate)})" for row in table.itertuples())


def level(country: CountryResults, first: bool = False) -> str:
    latest, shown = country.surveys[-1], form(country)
    about = {"indicator": indicator(country), "people": population(country), "year": latest.year}
    if len(national := latest.national()):
        about["value"] = words.stated(national.iloc[0], shown, first)
        said = (
            tr("{indicator} among {people} in {year} was {value}.", **about)
            if latest.year
            else tr("{indicator} among {people} was {value}.", **about)
        )
        return " ".join([said, *provisos(latest)])
    if len(reliable := latest.reliable_areas()) < 2:
        return tr("There is no figure for the whole country, and too few areas have enough data to give a range.")
    low, high = reliable.iloc[-1], reliable.iloc[0]
    about |= {"low": words.stated(low, shown, first), "high": words.stated(high, shown)}
    return tr("{indicator} among {people} ran from {low} to {high} between areas with enough data.", **about)


def provisos(survey: SurveyResults) -> list[str]:
    subject, said = survey.national_subject(), []
    if not subject.weighted:
        said.append(tr("The sample has no weights, so this describes the people sampled, not the country."))
    if n := subject.sites_outside:
        said.append(trn("It includes {n} site outside the map.", "It includes {n} sites outside the map.", n))
    return said


def highest(country: CountryResults) -> str:
    if not (survey := country.mapped):
        return ""
    areas = survey.area_estimates()
    if (top := survey.leading().head(3)).empty:
        return tr("No area has enough data to be named as the highest.")
    listed = _with_values(top, form(country))
    said = [trn("The highest estimate: {areas}.", "The highest estimates: {areas}.", len(top), areas=listed)]
    if survey is not country.surveys[-1] and survey.year:
        said.append(tr("These are for {year}.", year=survey.year))
    rivals = areas.index[areas.data_poor & ~areas.unsampled & (areas.estimate >= areas.estimate.median())]
    rivals = rivals[areas.upper[rivals] > top.estimate.min()]
    if len(rivals):
        said.append(
            trn(
                "{areas} may be as high, but has too little data.",
                "{areas} may be as high, but have too little data.",
                len(rivals),
                areas=words.listing(rivals, 3),
            )
        )
    if survey.threshold and (n := int((areas.exceedance >= LIKELY).sum())):
        said.append(
            trn(
                "Of all {total} areas, {n} is very likely above {threshold}.",
                "Of all {total} areas, {n} are very likely above {threshold}.",
                n,
                total=words.whole(len(areas)),
                threshold=threshold(country),
            )
        )
    return " ".join(said)


def threshold(country: CountryResults) -> str:
    assert country.mapped and country.mapped.threshold
    return (words.per_hundred if country.is_rate else words.level)(country.mapped.threshold)


def people_label(country: CountryResults) -> str:
    return tr("People living with HIV") if is_hiv(country) else tr("People affected")


def people(country: CountryResults) -> str:
    if not (survey := country.mapped) or (total := survey.people()) is None:
        return ""
    number = words.stated(total, words.people)
    said = (
        tr("About {number} people were living with HIV.", number=number)
        if is_hiv(country)
        else tr("About {number} people were affected.", number=number)
    )
    if "people_estimate" not in survey.area_estimates() or (reliable := survey.reliable_areas()).empty:
        return said
    top = affected(reliable).nlargest(3, "estimate")
    if top.estimate.min() < survey.area_estimates().people_estimate.median():  # the largest have too little data
        return said
    share = words.chance(top.estimate.sum() / total.estimate)
    text = tr(
        "The largest numbers, together {share} of them: {areas}.", share=share, areas=_with_values(top, words.people)
    )
    return f"{said} {text}"


def national_change(country: CountryResults) -> str:
    if (found := country.change()) is None:
        return ""
    about = {"start": found.start, "end": found.end, "change": words.stated(found.difference, words.points)}
    if found.difference.lower > 0:
        return tr("From {start} to {end} it rose: the difference is {change} percentage points.", **about)
    if found.difference.upper < 0:
        return tr("From {start} to {end} it fell: the difference is {change} percentage points.", **about)
    return tr("From {start} to {end} it did not clearly change: the difference is {change} percentage points.", **about)


def area_changes(country: CountryResults, named: int = 3) -> str:
    if (changes := country.area_changes) is None:
        return ""
    assert country.trend
    start, end = country.trend.summary["handover"]["period"]
    fell, rose = clear_changes(changes)
    said, period = [], {"start": start, "end": end}
    if len(fell):
        said.append(
            trn(
                "Between {start} and {end} it very likely fell in {n} area: {areas}.",
                "Between {start} and {end} it very likely fell in {n} areas: {areas}.",
                len(fell),
                areas=words.listing(fell, named),
                **period,
            )
        )
    if len(rose):
        said.append(
            trn(
                "Between {start} and {end} it very likely rose in {n} area: {areas}.",
                "Between {start} and {end} it very likely rose in {n} areas: {areas}.",
                len(rose),
                areas=words.listing(rose, named),
                **period,
            )
        )
    return " ".join(said) or tr(
        "In no area with enough data is a rise or a fall between {start} and {end} very likely.", **period
    )


def nonresponse(country: CountryResults) -> str:
    latest = country.surveys[-1]
    if (correction := latest.rows("correction for non-response")).empty:
        return ""
    shift, what_if = correction.iloc[0], latest.rows("prevalence if the untested differ", "odds ratio").iloc[1:]
    size = words.stated(shift, lambda value: words.number(100 * value, 2))
    if shift.lower > 0:
        said = tr("Allowing for who was not tested raises the estimate, by {change} percentage points.", change=size)
    elif shift.upper < 0:
        said = tr(
            "Allowing for who was not tested lowers the estimate: the change is {change} percentage points.",
            change=size,
        )
    else:
        said = tr("Allowing for who was not tested makes no clear difference: {change} percentage points.", change=size)
    if what_if.empty:
        return said
    return f"{said} " + tr(
        "If the untested had {times} times the odds of being positive that similar people have, the level would be"
        " {value}. The survey cannot rule that out.",
        times=words.plain(float(what_if["name"].iloc[-1])),
        value=words.stated(what_if.iloc[-1]),
    )


def trust(country: CountryResults) -> list[str]:
    said = [reading()]
    doubting = [run.key for run in country.used if run.doubts_its_data]
    if doubting:
        said.append(tr("See the cautions about the data on page one of: {runs}.", runs=words.listing(doubting, 1)))
    if survey := country.mapped:
        areas = survey.area_estimates()
        if n := int(areas.data_poor.sum()):
            said.append(
                trn(
                    "{n} area has too little data to rely on. It is marked, and never named first.",
                    "{n} areas have too little data to rely on. They are marked, and never named first.",
                    n,
                )
            )
        said.append(
            tr("Each area's own result is drawn towards its neighbours', the more so the smaller its sample.")
            if survey.is_smoothed
            else tr("The areas' estimates are not smoothed, so the highest are probably too high.")
        )
        if survey.describes_sampled_places:
            said.append(tr("Each area's figure describes its sampled places, not the whole area."))
        elif not survey.area_run.subject.weighted and survey.area_estimator != "geoadditive model":
            said.append(tr("The sample has no weights, so each area's figure describes the people sampled there."))
    return said


def reading() -> str:
    return tr("The range after a figure is its 95% interval: the true value very probably lies within it.")


def limits(country: CountryResults) -> list[str]:
    counted, changed = bool(people(country)), bool(national_change(country) or area_changes(country))
    return [
        tr("Where new infections happen: prevalence also rises when treatment keeps people alive.")
        if is_hiv(country)
        else tr("Why places differ, or what programmes achieved."),
        ""
        if counted
        else tr("How many people are affected. That needs a smoothed map, and populations of these same people."),
        tr("Why the level changed. A different test, or different people taking part, would look the same.")
        if changed
        else "",
        tr("Today's level. Figures are for the time of each survey.")
        if changed
        else tr("Whether it is changing, or today's level. There is no comparable earlier estimate."),
    ]


def omissions(omitted: Iterable[Omission]) -> list[str]:
    keys: dict[str, list[str]] = {}
    for each in omitted:
        keys.setdefault(each.why, []).append(each.key)
    said = []
    for why, names in keys.items():
        n, runs = len(names), words.listing(names, len(names))
        said.append(
            {
                "failed": trn("{runs} failed, and is left out.", "{runs} failed, and are left out.", n, runs=runs),
                "unconverged": trn(
                    "{runs} did not converge, and is left out.",
                    "{runs} did not converge, and are left out.",
                    n,
                    runs=runs,
                ),
                "unsound": trn(
                    "{runs} contradicts its own data, and is left out.",
                    "{runs} contradict their own data, and are left out.",
                    n,
                    runs=runs,
                ),
                "other": trn(
                    "{runs} is not summarised here: see its own report.",
                    "{runs} are not summarised here: see their own reports.",
                    n,
                    runs=runs,
                ),
            }[why]
        )
    return said


def sources(country: CountryResults, omitted: Iterable[Omission]) -> str:
    keys, credits = [run.key for run in country.used], country.credits
    return " ".join(
        [
            trn(
                "This rests on the report {runs}.",
                "This rests on the reports {runs}.",
                len(keys),
                runs=words.listing(keys, len(keys)),
            ),
            *omissions([*omitted, *country.unused]),
            *([tr("Data: {credits}.", credits="; ".join(credits))] if credits else []),
        ]
    )
