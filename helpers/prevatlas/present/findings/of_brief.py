"""What the policy brief says. Each sentence is translated whole, and none needs a name's gender or article."""

from collections.abc import Sequence

from prevatlas.data.rates import independent_difference
from prevatlas.methods.change import clear_changes
from prevatlas.present import checks, country_words, sentences, words
from prevatlas.present.findings import of_profile
from prevatlas.present.language import country_name, tr, trn
from prevatlas.present.omissions import omissions
from prevatlas.present.summary import Summary
from prevatlas.runs.profile import is_one_country, profiles_of
from prevatlas.runs.results import CountryResults, Omission

_MOST_FINDINGS = 3
_NAMED_ON_PAGE_ONE = 3
_NAMED_LATER = 12


def brief_title(title: str, results: Sequence[CountryResults]) -> str:
    """The title of a brief. The usual one, which speaks of burden, gives way if the brief has a measure of coverage.

    Args:
        title: the one asked for.
        results: all the brief's countries.

    Returns:
        The title.
    """
    has_coverage = any(each.high_is_good for each in results)
    return "Where the need is greatest" if has_coverage and title == "Where the burden lies" else title


def country_title(country: CountryResults) -> tuple[str, str]:
    """The title of a country's pages, and the line under it.

    Args:
        country: one country of the brief.

    Returns:
        Both, for ``Report.title_page``.
    """
    who = words.capital(country_words.population(country))
    return country_words.title(country), ", ".join(filter(None, [who, country.surveys[-1].year]))


def country_heading(country: CountryResults, regions: bool = False) -> str:
    """The heading over a country's areas, or over its regions.

    Args:
        country: one country of the brief.
        regions: whether it is for the page on regions.

    Returns:
        The text.
    """
    name = country_words.name(country)
    if country.section:
        name += f", {country_words.indicator(country)}"
    return tr("{country}: the regions", country=name) if regions else tr("{country}: where to look first", country=name)


def _level(country: CountryResults, first: bool = False) -> str:
    latest = country.surveys[-1]
    about = {
        "indicator": country_words.indicator(country),
        "people": country_words.population(country),
        "year": latest.year,
    }
    if not country_words.has_overall(country):
        if latest.year:
            return tr("{indicator} among {people} in {year}: there is no overall figure.", **about)
        return tr("{indicator} among {people}: there is no overall figure.", **about)
    about["value"] = words.stated(latest.national().iloc[0], sentences.level_form(country.is_rate), first)
    if latest.year:
        said = tr("{indicator} among {people} in {year} was {value}.", **about)
    else:
        said = tr("{indicator} among {people} was {value}.", **about)
    return " ".join([said, *provisos(country)])


def provisos(country: CountryResults) -> list[str]:
    """Why the latest overall figure may not be one for the country."""
    subject = country.surveys[-1].national_subject()
    said = []
    if not subject.weighted:
        said.append(tr("The sample has no weights, so this describes the people sampled, not the country."))
    if subject.sites_outside:
        said.append(
            trn(
                "It includes {n} site outside the map.", "It includes {n} sites outside the map.", subject.sites_outside
            )
        )
    return said


def _highest(country: CountryResults, first: bool = False) -> str:
    """The range of the areas and the highest of them; or else the range of the surface."""
    survey = country.mapped
    if survey:
        said = sentences.range_and_worst(survey.area_table(), country.is_rate, first)
        is_earlier = survey is not country.surveys[-1] and survey.year
        return f"{said} {tr('These are for {year}.', year=survey.year)}" if said and is_earlier else said
    if country.surface_run:
        about = country.surface_run.summary["handover"]["surface"]
        return sentences.surface_range(about["low"], about["high"], country.is_rate)
    return ""


def _above_threshold(country: CountryResults) -> str:
    survey = country.mapped
    if not survey or not survey.threshold:
        return ""
    return sentences.lagging_areas(survey.area_table(), survey.threshold, country.is_rate)


def _people(country: CountryResults) -> str:
    total = country.mapped.people() if country.mapped else None
    if not country.mapped or total is None:
        return ""
    number = words.stated(total, words.people)
    if country.counted or country.high_is_good:
        said = tr("{people}: about {number}.", people=country_words.people_label(country), number=number)
    elif country_words.is_hiv(country):
        said = tr("About {number} people were living with HIV.", number=number)
    else:
        said = tr("About {number} people were affected.", number=number)
    areas = country.mapped.area_estimates()
    if "people_estimate" not in areas or len(areas) <= _NAMED_ON_PAGE_ONE:
        return said
    top = areas.nlargest(_NAMED_ON_PAGE_ONE, "people_estimate")
    counts = zip(sentences.named(top), top.people_estimate, strict=True)
    largest = tr(
        "The largest estimates, together {share} of them: {areas}.",
        share=words.share(top.people_estimate.sum() / total.estimate),
        areas=words.listing(f"{area} ({words.people(people)})" for area, people in counts),
    )
    return f"{said} {largest}"


def _overall_change(country: CountryResults) -> str:
    found = country.change()
    if found is None:
        return ""
    about = {"start": found.start, "end": found.end, "change": words.stated(found.difference, words.points)}
    return words.by_sign(
        found.difference,
        tr("From {start} to {end} it rose: the difference is {change} percentage points.", **about),
        tr("From {start} to {end} it fell: the difference is {change} percentage points.", **about),
        tr("From {start} to {end} it did not clearly change: the difference is {change} percentage points.", **about),
    )


def period(country: CountryResults) -> tuple[str, str]:
    """The first and last survey of its trend."""
    assert country.trend
    start, end = country.trend.summary["handover"]["period"]
    return start, end


def _area_changes(country: CountryResults, named: int = _NAMED_ON_PAGE_ONE) -> str:
    if country.area_changes is None:
        return ""
    start, end = period(country)
    fell, rose = clear_changes(country.area_changes)
    said = []
    if len(fell):
        said.append(
            trn(
                "Between {start} and {end} it clearly fell in {n} area: {areas}.",
                "Between {start} and {end} it clearly fell in {n} areas: {areas}.",
                len(fell),
                areas=words.listing(fell, named),
                start=start,
                end=end,
            )
        )
    if len(rose):
        said.append(
            trn(
                "Between {start} and {end} it clearly rose in {n} area: {areas}.",
                "Between {start} and {end} it clearly rose in {n} areas: {areas}.",
                len(rose),
                areas=words.listing(rose, named),
                start=start,
                end=end,
            )
        )
    return " ".join(said) or tr(
        "Between {start} and {end}, no sampled area clearly rose or fell.", start=start, end=end
    )


def country_changes(country: CountryResults) -> str:
    """The areas that clearly changed, if there are more than a country's first page names.

    Args:
        country: one country of the brief.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    said = _area_changes(country, _NAMED_LATER)
    return "" if said == _area_changes(country) else said


def country_regions(country: CountryResults) -> str:
    """Which regions very likely lag, if most of the areas are too uncertain to use alone.

    Args:
        country: one country of the brief.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    regions = country_words.regions_to_show(country)
    if regions is None or not country.mapped or not country.mapped.threshold:
        return ""
    return sentences.lagging_regions(regions, country.mapped.threshold, country.is_rate)


def country_nonresponse(country: CountryResults) -> str:
    """What allowing for missed tests did to a country's latest estimate.

    Args:
        country: one country of the brief.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    latest = country.surveys[-1]
    correction = latest.rows("correction for non-response")
    if correction.empty:
        return ""
    shift = correction.iloc[0]
    size = words.stated(shift, lambda value: words.number(100 * value, 2))
    said = words.by_sign(
        shift,
        tr("Allowing for who was not tested raises the estimate, by {change} percentage points.", change=size),
        tr(
            "Allowing for who was not tested lowers the estimate: the change is {change} percentage points.",
            change=size,
        ),
        tr("Allowing for who was not tested makes no clear difference: {change} percentage points.", change=size),
    )
    what_if = latest.rows("prevalence if the untested differ", "odds ratio").iloc[1:]
    if what_if.empty:
        return said
    worst = tr(
        "If the untested had {times} times the odds of being positive that similar people have, the level would be"
        " {value}. The survey cannot rule that out.",
        times=words.plain(float(what_if["name"].iloc[-1])),
        value=words.stated(what_if.iloc[-1]),
    )
    return f"{said} {worst}"


def trust(country: CountryResults) -> list[str]:
    """How far to trust a country's figures."""
    said = [sentences.how_to_read()]
    doubting = [run.key for run in country.used if run.doubts_its_data]
    if doubting:
        said.append(tr("See the cautions about the data on page one of: {runs}.", runs=words.listing(doubting, 1)))
    survey = country.mapped
    if not survey:
        return said
    if survey.area_estimates().data_poor.any():
        said.append(sentences.too_uncertain(survey.area_table()))
    if country_words.regions_to_show(country) is not None:
        said[-1] += " " + tr("The regions, shown further on, rest on more data.")
    if survey.is_smoothed:
        said.append(tr("Each area's own result is drawn towards its neighbours', the more so the smaller its sample."))
    elif country.high_is_good:
        said.append(tr("The areas' estimates are not smoothed, so the lowest are probably too low."))
    else:
        said.append(tr("The areas' estimates are not smoothed, so the highest are probably too high."))
    if survey.describes_sampled_places:
        said.append(tr("Each area's figure describes its sampled places, not the whole area."))
    elif not survey.area_run.subject.weighted and survey.area_estimator != "geoadditive model":
        said.append(tr("The sample has no weights, so each area's figure describes the people sampled there."))
    return said


def _limits(country: CountryResults) -> list[str]:
    said = [] if country_words.has_overall(country) else [_level(country)]
    if country_words.is_hiv(country):
        said.append(tr("Where new infections happen: prevalence also rises when treatment keeps people alive."))
    else:
        said.append(tr("Why places differ, or what programmes achieved."))
    if not _people(country) and country.high_is_good:
        said.append(tr("How many are not covered. That needs a smoothed map, and populations of these same people."))
    elif not _people(country):
        said.append(
            tr("How many people are affected. That needs a smoothed map, and populations of these same people.")
        )
    if _overall_change(country) or _area_changes(country):
        said.append(
            tr("Why the level changed. A different test, or different people taking part, would look the same.")
        )
        said.append(tr("Today's level. Figures are for the time of each survey."))
    else:
        said.append(tr("Whether it is changing, or today's level. There is no comparable earlier estimate."))
    return said


def country(country: CountryResults) -> Summary:
    """The first page of one country's brief.

    Args:
        country: one country of the brief.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    has_overall = country_words.has_overall(country)
    level = _level(country, first=True)
    overall = [level if has_overall else "", _overall_change(country), _area_changes(country)]
    said = [
        " ".join(filter(None, overall)),
        _highest(country, not has_overall),
        _above_threshold(country),
        _people(country),
    ]
    said = list(filter(None, said)) or [level]
    areas = country.mapped.area_table().index if country.mapped else []
    fonts = checks.font_advice([country_words.name(country), *said, *map(str, areas)])
    return Summary(said, country_name(country.name), [fonts, *trust(country)], _limits(country))


def _comparison(results: Sequence[CountryResults]) -> str:
    """Only if all measure the same thing in the same people, and each has a figure that stands for it."""
    if len(results) < 2 or len({each.key for each in results}) > 1:
        return ""
    if not all(country_words.has_overall(each) and not provisos(each) for each in results):
        return ""
    overall = {each: each.surveys[-1].national().iloc[0] for each in results}
    is_good = results[0].high_is_good
    first, second = sorted(results, key=lambda each: overall[each].estimate, reverse=not is_good)[:2]
    gap = independent_difference(overall[second], overall[first])
    both = {"first": country_words.name(first), "second": country_words.name(second)}
    if is_good and gap.upper < 0:
        return tr("The lowest of the latest estimates: {first}, clearly below the next, {second}.", **both)
    if is_good:
        return tr("The lowest of the latest estimates: {first}, but not clearly below the next, {second}.", **both)
    if gap.lower > 0:
        return tr("The highest of the latest estimates: {first}, clearly above the next, {second}.", **both)
    return tr("The highest of the latest estimates: {first}, but not clearly above the next, {second}.", **both)


def _in_a_line(country: CountryResults, first: bool) -> str:
    more = _overall_change(country) if country_words.has_overall(country) else _highest(country, first)
    text = f"{_level(country, first)} {more}".strip()
    return tr("{country}: {indicator}", country=country_words.name(country), indicator=text)


def countries(results: Sequence[CountryResults], omitted: Sequence[Omission] = ()) -> Summary:
    """The first page of a brief. With one country it is that country's; simulated ones lead only if none is real.

    Args:
        results: all the brief's countries.
        omitted: the runs that the brief leaves out.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    if len(results) == 1:
        return country(results[0])
    if is_one_country(results):
        return of_profile.profile(profiles_of(results)[0], omitted)
    places = {(each.simulated, each.name) for each in results}
    elsewhere = " ".join(omissions(run for run in omitted if run.country not in places or run.why != "other"))
    if not results:
        nothing = tr("There are no finished runs with estimates to summarise. Run a parameter file first.")
        return Summary([nothing, elsewhere], None)
    real = [each for each in results if not each.simulated]
    invented = [each for each in results if each.simulated]
    leading = real or invented
    said = [_comparison(leading), *(_in_a_line(each, each is leading[0]) for each in leading)]
    said = list(filter(None, said))[:_MOST_FINDINGS]
    if real and invented:
        names = words.listing(dict.fromkeys(map(country_words.name, invented)))
        said.append(
            tr(
                "Simulated data only show what a brief holds, and say nothing about these countries: {names}.",
                names=names,
            )
        )
    return Summary(
        said,
        trn("{n} country", "{n} countries", len({each.name for each in results})),
        trust=[
            sentences.how_to_read(),
            tr("Each figure comes from a fuller report, which holds its checks."),
            elsewhere,
        ],
        limits=[
            tr("Differences between countries, unless the same thing was measured in the same people and year."),
            tr("Today's level. Figures are for the time of each survey."),
        ],
    )


def sources(country: CountryResults, results: Sequence[CountryResults] = (), omitted: Sequence[Omission] = ()) -> str:
    """The runs that a country's pages rest on, its runs that are left out, and whose data they are.

    If it is the brief's only country, every run that is left out is named.

    Args:
        country: one country of the brief.
        results: all the brief's countries.
        omitted: the runs that the brief leaves out.

    Returns:
        The text.
    """
    keys = [run.key for run in country.used]
    runs = words.listing(keys, len(keys))
    own = [run for run in omitted if len(results) == 1 or run.country == (country.simulated, country.name)]
    if country.section:  # its profile names the other indicators' runs
        own = [run for run in own if run.why != "other"]
    said = [trn("This rests on the report {runs}.", "This rests on the reports {runs}.", len(keys), runs=runs)]
    said += omissions([*own, *country.unused])
    if country.credits:
        said.append(tr("Data: {credits}.", credits="; ".join(country.credits)))
    return " ".join(said)
