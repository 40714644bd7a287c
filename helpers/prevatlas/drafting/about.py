"""Proposing what a survey is about: its id, its country and its year."""

import re
from collections.abc import Iterable
from functools import cache

import pandas as pd
from babel import Locale

from prevatlas.drafting.headers import best_for
from prevatlas.drafting.inputs import Source
from prevatlas.drafting.outline import Proposal, option
from prevatlas.files.text import label, name_words

_YEAR = re.compile(r"(?<!\d)(?:19[89]|20[0-4])\d(?!\d)")
_LONGEST_ID = 30


def country_name(code: str) -> str | None:
    """Give the English name of a country by its ISO code."""
    return Locale("en").territories.get(code)


@cache
def _countries() -> dict[str, str]:
    """Give each country's English name, by the words of its name in English, French and Portuguese."""
    found = {}
    for language in ("pt", "fr", "en"):
        for code, name in Locale(language).territories.items():
            if code.isalpha() and code not in ("EU", "EZ", "UN", "ZZ"):
                found[" ".join(name_words(name))] = str(country_name(code))
    return found


def country_in(text: str) -> str | None:
    """Find the country that some text names. The longest name wins, so that Guinea-Bissau is not Guinea."""
    words = f" {' '.join(name_words(text))} "
    named = [name for name in _countries() if f" {name} " in words]
    return _countries()[max(named, key=len)] if named else None


def propose_country(sources: list[Source]) -> Proposal:
    """Propose the country, from a column that has only one, or else from a file's name."""
    for source in sources:
        for column in best_for("country", source.frame.columns):
            values = source.frame[column].dropna().unique()
            if len(values) == 1 and isinstance(values[0], str):
                name = country_in(values[0]) or values[0]
                return Proposal(name, f"from the column '{column}' of {source.title}")
    for source in sources:
        name_in_title = country_in(f"{source.path.stem} {source.part or ''}")
        if name_in_title:
            return Proposal(name_in_title, f"from the name of {source.title}")
    return option("NAME", "for the titles; the files do not say")


def years_in(values: pd.Series) -> list[int]:
    """List the years that a column's values hold."""
    return sorted({int(year) for value in values.dropna().unique() for year in _YEAR.findall(label(value))})


def period(years: Iterable[int]) -> int | str:
    """Write some years as one, or as a span such as 2015–16."""
    first, *later = sorted(years)
    return f"{first}–{later[-1] % 100:02d}" if later else first


def year_in_name(source: Source) -> Proposal:
    """Propose the year, if a file's name has just one."""
    years = set(_YEAR.findall(f"{source.path.stem} {source.part or ''}"))
    if len(years) == 1:
        return Proposal(int(years.pop()), f"from the name of {source.title}")
    return option("YEAR", "for the titles; the files do not say")


def as_id(*texts: object) -> str:
    """Make a name for a survey's folder."""
    words = [word for text in texts if text for word in name_words(text)]
    return "-".join(filter(str.isalnum, words))[:_LONGEST_ID].strip("-") or "survey"
