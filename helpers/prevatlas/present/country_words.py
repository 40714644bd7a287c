"""What the brief calls a country and its subject, in its language."""

import re

import pandas as pd

from prevatlas.present import sentences, words
from prevatlas.present.language import country_name, tr, translated
from prevatlas.runs.profile import Profile
from prevatlas.runs.results import CountryResults


def name(country: CountryResults | Profile) -> str:
    """Marked, if its data are simulated."""
    own = country.names.get(country.name) or country_name(country.name)
    return tr("{name} (SIMULATED)", name=own) if country.simulated else own


def is_hiv(country: CountryResults) -> bool:
    """Whether the indicator is HIV prevalence, which has wording of its own."""
    return bool(re.fullmatch(r"(?i)(HIV|VIH)( prevalence)?|pr[eé]val[eê]nc(e|ia) d[eou] (HIV|VIH)", country.indicator))


def indicator(country: CountryResults) -> str:
    """What is measured. The ready indicators are in the catalogue, and other words are translated by ``names``."""
    usual = {"hiv prevalence": tr("HIV prevalence"), "prevalence": tr("Prevalence"), "coverage": tr("Coverage")}
    own = country.names.get(country.indicator)
    return words.capital(own or usual.get(country.indicator.casefold()) or translated(country.indicator))


def population(country: CountryResults) -> str:
    """Whom the figures describe."""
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
    span = re.fullmatch(r"(\d+)–(\d+)", ages)
    if who in usual and span:
        return tr("{people} aged {low}–{high}", people=usual[who], low=span[1], high=span[2])
    return usual.get(country.population) or translated(country.population)


def measured(country: CountryResults) -> str:
    """The indicator, and the people unless they are just the respondents."""
    return indicator(country) + ("" if country.population == "respondents" else f", {population(country)}")


def title(country: CountryResults | Profile) -> str:
    """That of its first page."""
    if isinstance(country, Profile):
        return tr("{country}: a profile of {n} indicators", country=name(country), n=len(country.indicators))
    return tr("{country}: {indicator}", country=name(country), indicator=indicator(country))


def axis(country: CountryResults) -> str:
    """The indicator with its unit."""
    return sentences.with_unit(indicator(country), country.is_rate)


def method(estimator: str) -> str:
    """How a figure was made, from its ``estimator``."""
    return {
        "doubly robust": tr("corrected for non-response, not smoothed"),
        "direct": tr("from the survey alone, not smoothed"),
        "joint model": tr("smoothed with antenatal data and neighbouring areas"),
        "area model": tr("smoothed over neighbouring areas"),
        "geoadditive model": tr("smoothed over nearby survey sites"),
    }[estimator]


def threshold(country: CountryResults) -> str:
    """The threshold of its map."""
    assert country.mapped and country.mapped.threshold
    return sentences.threshold_text(country.mapped.threshold, country.is_rate)


def chance_title(country: CountryResults) -> str:
    """What to call its areas' chances of being on the wrong side of that."""
    assert country.mapped and country.mapped.threshold
    return sentences.chance_title(country.mapped.area_table(), country.mapped.threshold, country.is_rate)


def people_label(country: CountryResults) -> str:
    """A heading for the numbers of people with the outcome; or without it, if higher is better."""
    if is_hiv(country) and not country.counted:
        return tr("People living with HIV")
    return sentences.counted_label(country.high_is_good, country.names.get(country.counted or "", country.counted))


def has_overall(country: CountryResults) -> bool:
    """Whether its latest survey has a figure for everyone."""
    return not country.surveys[-1].national().empty


def regions_to_show(country: CountryResults) -> pd.DataFrame | None:
    """Its regions, if most of its areas are too uncertain to use alone."""
    survey = country.mapped
    return survey.regions if survey and sentences.is_mostly_uncertain(survey.area_table()) else None
