"""What the brief says. Each sentence is translated whole, and none needs a name's gender or article."""

import re
from collections.abc import Iterable

from prevatlas.methods.change import clear_changes
from prevatlas.present import findings, words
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
    return findings.level_form(country.is_rate)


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
    return (
        tr("{indicator} among {people} in {year}: there is no overall figure.", **about)
        if latest.year
        else tr("{indicator} among {people}: there is no overall figure.", **about)
    )


def provisos(survey: SurveyResults) -> list[str]:
    subject, said = survey.national_subject(), []
    if not subject.weighted:
        said.append(tr("The sample has no weights, so this describes the people sampled, not the country."))
    if n := subject.sites_outside:
        said.append(trn("It includes {n} site outside the map.", "It includes {n} sites outside the map.", n))
    return said


def highest(country: CountryResults, first: bool = False) -> str:
    """The range of the areas and the highest of them; or else the range of the surface."""
    if not (survey := country.mapped):
        return surface(country)
    said = findings.range_and_highest(survey.area_table(), country.is_rate, first)
    if said and survey is not country.surveys[-1] and survey.year:
        said += " " + tr("These are for {year}.", year=survey.year)
    return said


def surface(country: CountryResults) -> str:
    if not (run := country.surface_run):
        return ""
    about = run.summary["handover"]["surface"]
    return findings.surface_range(about["low"], about["high"], country.is_rate)


def above(country: CountryResults) -> str:
    if not (survey := country.mapped) or not survey.threshold:
        return ""
    return findings.above_threshold(survey.area_table(), survey.threshold, country.is_rate)


def threshold(country: CountryResults) -> str:
    assert country.mapped and country.mapped.threshold
    return findings.threshold_text(country.mapped.threshold, country.is_rate)


def needs_regions(country: CountryResults) -> bool:
    """Whether most areas are too uncertain to use alone, and there are regions to show beside them."""
    survey = country.mapped
    return bool(survey and survey.regions is not None and findings.is_mostly_uncertain(survey.area_table()))


def regions(country: CountryResults) -> str:
    assert country.mapped and country.mapped.threshold
    return findings.regions_above_threshold(country.mapped.regions, country.mapped.threshold, country.is_rate)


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
    areas = survey.area_estimates()
    if "people_estimate" not in areas or len(areas) <= 3:
        return said
    top = areas.nlargest(3, "people_estimate")
    names = zip(findings.named(top), top.people_estimate, strict=True)
    return f"{said} " + tr(
        "The largest estimates, together {share} of them: {areas}.",
        share=words.share(top.people_estimate.sum() / total.estimate),
        areas=words.listing(f"{area} ({words.people(number)})" for area, number in names),
    )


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
                "Between {start} and {end} it clearly fell in {n} area: {areas}.",
                "Between {start} and {end} it clearly fell in {n} areas: {areas}.",
                len(fell),
                areas=words.listing(fell, named),
                **period,
            )
        )
    if len(rose):
        said.append(
            trn(
                "Between {start} and {end} it clearly rose in {n} area: {areas}.",
                "Between {start} and {end} it clearly rose in {n} areas: {areas}.",
                len(rose),
                areas=words.listing(rose, named),
                **period,
            )
        )
    return " ".join(said) or tr("Between {start} and {end}, no sampled area clearly rose or fell.", **period)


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
        if survey.area_estimates().data_poor.any():
            said.append(findings.too_uncertain(survey.area_table()))
        if needs_regions(country):
            said[-1] += " " + tr("The regions, shown further on, rest on more data.")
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
