"""What the profile of a country with several indicators says."""

from collections.abc import Sequence

from prevatlas.present import checks, country_words, sentences, words
from prevatlas.present.language import country_name, tr, trn
from prevatlas.present.omissions import omissions
from prevatlas.present.summary import Summary
from prevatlas.present.tables.of_profile import how_it_was_made, labels, lagging
from prevatlas.runs.profile import Profile
from prevatlas.runs.results import Omission

_SEVERAL = 2
_MOST_NAMED = 5


def profile_title(country: Profile) -> tuple[str, str]:
    """The title of a country's profile, and the line under it.

    Args:
        country: a country with several indicators.

    Returns:
        Both, for ``Report.title_page``.
    """
    years = dict.fromkeys(each.surveys[-1].year for each in country.indicators)
    return country_words.title(country), words.listing(filter(None, years))


def _where_they_lag(country: Profile) -> list[str]:
    """The areas that very likely lag on several indicators; then the first area's count, with its uncertainty."""
    table = lagging(country)
    several = table[table.very_likely >= _SEVERAL]
    values = {"total": words.whole(len(table)), "all": len(country.compared)}
    counts = zip(sentences.named(several), several.very_likely, strict=True)
    first = trn(
        "Of {total} areas, {n} very likely lags on two or more of the {all} indicators: {areas}.",
        "Of {total} areas, {n} very likely lag on two or more of the {all} indicators: {areas}.",
        len(several),
        areas=words.listing((f"{area} ({number})" for area, number in counts), _MOST_NAMED),
        **values,
    )
    if several.empty:
        first = tr("Of {total} areas, none very likely lags on two or more of the {all} indicators.", **values)
    top = table.iloc[0]
    second = tr(
        "Allowing for every indicator's uncertainty, {area} lags on about {expected} (95% interval {lower} to"
        " {upper}).",
        area=sentences.named(table)[0],
        expected=words.number(top.estimate, 1),
        lower=words.whole(top.lower),
        upper=words.whole(top.upper),
    )
    rivals = int((table.upper.iloc[1:] >= top.lower).sum())
    if rivals:
        second += " " + trn("{n} other area could lag on as many.", "{n} other areas could lag on as many.", rivals)
    return [first, second]


def profile(country: Profile, omitted: Sequence[Omission] = ()) -> Summary:
    """The first page of a country's profile.

    Args:
        country: a country with several indicators.
        omitted: the runs that the brief leaves out.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    if country.compared:
        said = _where_they_lag(country)
        trust = how_it_was_made()
        others = [name for each, name in labels(country).items() if each not in country.compared]
        if others:
            text = tr(
                "Not counted, for want of a smoothed map of the same areas and year: {names}.", names="; ".join(others)
            )
            trust.append(text)
    else:
        said = [
            tr("To say which areas lag on several indicators, each needs a smoothed map of the same areas and year.")
        ]
        trust = [tr("The indicators were estimated one by one.")]
    faulty = (run for run in omitted if run.why != "other" and run.country in (None, (country.simulated, country.name)))
    trust = [checks.font_advice([country_words.name(country), *said]), *trust, *omissions(faulty)]
    limits = [
        tr("How far an area lags, or how many people that concerns. Each indicator's own pages follow."),
        tr("Why places differ, or what programmes achieved."),
    ]
    return Summary(said, country_name(country.name), trust, limits)
