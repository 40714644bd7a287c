"""When a survey was held, from the ways that people write it. A date is the middle of its period, in years.

``2008-09`` may be a month or two years, and ``03/04/2010`` March or April. So each text is given every reading that
it allows, and a column takes one reading for all its texts: the one that its unambiguous texts show.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from babel.dates import get_month_names

from prevatlas.errors import InputError, some
from prevatlas.files.text import label, name_key, name_words

_YEAR = r"((?:19|20)\d\d)"
_LONGEST_SPAN = 5
_RIVALS = [{"span", "month"}, {"day first", "month first"}]
"""The forms that one text may have at once."""
Readings = dict[str, float]
"""The date that a text has in each form that fits it."""

_TIME_OF_DAY = re.compile(r"[ T]\d\d:[\d:.+-]+Z?$")
_FROM_TO = re.compile(rf"(.*?{_YEAR}\D*?) ?(?:[-–—/_]| to | à | a ) ?(\D*(?:\d\d? \D+)?{_YEAR}\D*)")
"""Two dates with a year each, as in ``Oct 2015 - Feb 2016``."""
_ROUND_NUMBER = re.compile(r"(?i)\b([a-z]{2,}[- ]?)\d\b(?![-/.]\d{1,2}\b)")
"""A name with a digit that is no part of a date, as in ``NFHS-5``."""


def read_dates(texts: Iterable[object]) -> dict[str, float]:
    """Give the date of each text of one column, by its ``year_label``."""
    readings = {text: _readings(text) for text in map(year_label, texts)}
    dates = {text: next(iter(forms.values())) for text, forms in readings.items()}
    for rivals in _RIVALS:
        doubtful = [text for text, forms in readings.items() if rivals.issubset(forms)]
        if doubtful:
            form = _choose_form(readings, rivals, doubtful)
            for text in doubtful:
                dates[text] = readings[text][form]
    return dates


def decimal_year(when: object) -> float:
    """Give the date of one text by itself."""
    return read_dates([when])[year_label(when)]


def _choose_form(readings: dict[str, Readings], rivals: set[str], doubtful: list[str]) -> str:
    """Choose between two rival forms, by the texts that fit only one of them."""
    proved = set()
    for forms in readings.values():
        if len(forms) == 1:
            proved |= rivals.intersection(forms)
    if len(proved) == 1:
        return proved.pop()
    if not proved and "span" in rivals:  # the convention: 2008-09 is two years in a row, and 2008-11 a month
        in_a_row = all(readings[text]["span"] == int(readings[text]["month"]) + 1 for text in doubtful)
        return "span" if in_a_row else "month"
    raise InputError(
        f"The date {some(doubtful)} can be read in two ways. Write it as 2010-03-04, Mar 2010 or 2010–2011."
    )


def _readings(text: str) -> Readings:
    """Give each way in which a text can be read. Words around a date, as in ``NFHS-5 (2019-21)``, are passed over."""
    if re.fullmatch(r"\d{4}\.\d+", text):
        return {"exact": float(text)}
    bare = _TIME_OF_DAY.sub("", text)
    period = _FROM_TO.fullmatch(bare)
    if period:
        start, start_year, end, end_year = period.groups()
        if 0 <= int(end_year) - int(start_year) <= _LONGEST_SPAN:
            return {"period": (decimal_year(start) + decimal_year(end)) / 2}
    found = _in_words(bare) or _in_figures(_ROUND_NUMBER.sub(r"\1", bare))
    if not found:
        raise InputError(f"'{text}' is not a date. Write it as 2015, 2015–16, 2015-11, Nov 2015, 2015Q4 or 2015.9.")
    return found


def _in_words(text: str) -> Readings:
    """Read a year with a quarter, or with the names of months and perhaps a day."""
    years = re.findall(rf"(?<!\d){_YEAR}(?!\d)", text)
    if len(years) != 1:
        return {}
    year = int(years[0])
    rest = text.replace(years[0], " ")
    quarter = re.fullmatch(r"(?i)\D*\b[QT]([1-4])\D*", rest)
    if quarter:
        return {"quarter": year + (int(quarter[1]) - 0.5) / 4}
    months = [_month_numbers()[word] for word in name_words(rest) if word in _month_numbers()]
    days = re.findall(r"\d+", rest)
    if not months or months != sorted(months) or len(days) > 1:
        return {}
    if days:
        return _day("day", year, months[0], int(days[0]))
    return _month("named month", year, sum(months) / len(months))


def _in_figures(text: str) -> Readings:
    """Read a date that is written in figures alone, whatever stands before and after them."""
    text = re.sub(r"^\D+|\D+$", "", text)

    def numbers(pattern: str) -> list[int]:
        """Give the numbers in the text if it has this form, and otherwise none."""
        match = re.fullmatch(pattern, text)
        return list(map(int, match.groups())) if match else []

    if numbers(_YEAR):
        return {"year": int(text) + 0.5}
    year_month_day = numbers(rf"{_YEAR}[-/.](\d\d?)[-/.](\d\d?)") or numbers(rf"{_YEAR}(\d\d)(\d\d)")
    if year_month_day:  # 2015-11-20 or 20151120
        return _day("day", *year_month_day)
    year_last = numbers(rf"(\d\d?)[-/.](\d\d?)[-/.]{_YEAR}")
    if year_last:  # 03/04/2010
        first, second, year = year_last
        if first == second:
            return _day("day", year, first, first)
        return _day("day first", year, second, first) | _day("month first", year, first, second)
    month_year = numbers(rf"(\d\d?)[-/]{_YEAR}")
    year_month = month_year[::-1] or numbers(rf"{_YEAR}(\d\d)")
    if year_month:  # 11/2015 or 201511
        return _month("plain month", *year_month)
    two_years = numbers(rf"{_YEAR} ?(?:[–—]|to) ?(\d\d)")
    if two_years:  # 2015–16
        return _span("period", *two_years)
    either = numbers(rf"{_YEAR} ?[-/_] ?(\d\d)")
    if either:  # 2008-09
        return _span("span", *either) | _month("month", *either)
    return {}


def _day(form: str, year: int, month: int, day: int) -> Readings:
    """Give the middle of a day, if there is such a day."""
    if 1 <= month <= 12 and 1 <= day <= 31:
        return {form: year + (month - 1) / 12 + (day - 0.5) / 365}
    return {}


def _month(form: str, year: int, month: float) -> Readings:
    """Give the middle of a month, if there is such a month."""
    return {form: year + (month - 0.5) / 12} if 1 <= month <= 12 else {}


def _span(form: str, year: int, last_digits: int) -> Readings:
    """Give the middle of a few years, of which the last is written with two digits."""
    years = (last_digits - year) % 100
    return {form: year + (years + 1) / 2} if 0 < years <= _LONGEST_SPAN else {}


@cache
def _month_numbers() -> dict[str, int]:
    """Give the number of each month by its names in English, French and Portuguese."""
    numbers = {"sept": 9}
    for language in ("pt", "fr", "en"):
        for width in ("wide", "abbreviated"):
            names = get_month_names(width, locale=language)
            numbers |= {name_key(name): number for number, name in names.items()}
    return numbers


def year_label(when: object) -> str:
    """Write a date as a reader would: ``CY2015Q4`` is ``2015 Q4``, and a day has no time of midnight."""
    text = re.sub(r"(?i)^CY(\d{4})(Q\d)$", r"\1 \2", label(when))
    return text.removesuffix(" 00:00:00")


def find_year(wanted: object, labels: Sequence[str]) -> str:
    """Find the survey that has this label or date, or else the only one held in that calendar year."""
    if year_label(wanted) in labels:
        return year_label(wanted)
    date = decimal_year(wanted)
    dates = read_dates(labels)
    same = [text for text, held in dates.items() if abs(held - date) < 1e-9]
    if not same and re.fullmatch(r"\d{4}", label(wanted)):
        same = [text for text, held in dates.items() if abs(held - date) <= 0.5]
    if len(same) == 1:
        return same[0]
    if same:
        problem = "Several surveys were held in"
    elif date > max(dates.values()):
        problem = "Nothing is projected to"
    else:
        problem = "There is no survey in"
    raise InputError(f"{problem} {label(wanted)}. Choose from {some(labels, 12)}.")
