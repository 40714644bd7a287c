"""When a survey was held, from the ways that people write it. A date is the middle of its period, in years.

``2008-09`` may be a month or two years, and ``03/04/2010`` March or April. So each text is given every reading that
it allows, and a column takes one reading for all its texts.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from babel.dates import get_month_names

from prevatlas.errors import InputError, some
from prevatlas.files.text import label, name_key, name_words

_YEAR = r"((?:19|20)\d\d)"
_LONGEST_SPAN = 5
_RIVALS = [("span", "month"), ("day first", "month first")]
Readings = dict[str, float]


def read_dates(texts: Iterable[object]) -> dict[str, float]:
    """The date of each text of one column, by its ``year_label``."""
    readings = {year_label(text): _readings(year_label(text)) for text in texts}
    for rivals in _RIVALS:
        doubtful = [text for text, own in readings.items() if len(own.keys() & set(rivals)) == 2]
        if doubtful:
            chosen = _one_reading(readings, rivals, doubtful)
            readings |= {text: {chosen: readings[text][chosen]} for text in doubtful}
    return {text: next(iter(own.values())) for text, own in readings.items()}


def decimal_year(when: object) -> float:
    """The date of one text by itself."""
    return read_dates([when])[year_label(when)]


def _one_reading(readings: dict[str, Readings], rivals: tuple[str, str], doubtful: list[str]) -> str:
    proved = {form for own in readings.values() if len(own) == 1 for form in own if form in rivals}
    if len(proved) == 1:
        return proved.pop()
    if not proved and "span" in rivals:  # the convention: 2008-09 is two years in a row, and 2008-11 a month
        in_a_row = all(readings[text]["span"] == int(readings[text]["month"]) + 1 for text in doubtful)
        return "span" if in_a_row else "month"
    raise InputError(
        f"The date {some(doubtful)} can be read in two ways. Write it as 2010-03-04, Mar 2010 or 2010–2011."
    )


def _readings(text: str) -> Readings:
    """Each way in which a text can be read. Words around the date, as in ``NFHS-5 (2019-21)``, are passed over."""
    if re.fullmatch(r"\d{4}\.\d+", text):
        return {"exact": float(text)}
    bare = re.sub(r"[ T]\d\d:[\d:.+-]+Z?$", "", text)
    halves = re.fullmatch(rf"(.*?{_YEAR}\D*?) ?(?:[-–—/_]| to | à | a ) ?(\D*(?:\d\d? \D+)?{_YEAR}\D*)", bare)
    if halves and 0 <= int(halves[4]) - int(halves[2]) <= _LONGEST_SPAN:
        return {"period": (decimal_year(halves[1]) + decimal_year(halves[3])) / 2}
    found = _in_words(bare) or _in_figures(re.sub(r"(?i)\b([a-z]{2,}[- ]?)\d\b(?![-/.]\d{1,2}\b)", r"\1", bare))
    if not found:
        raise InputError(f"'{text}' is not a date. Write it as 2015, 2015–16, 2015-11, Nov 2015, 2015Q4 or 2015.9.")
    return found


def _in_words(text: str) -> Readings:
    """A year with a quarter, or with the names of months and perhaps a day."""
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
    return {"named month": year + (sum(months) / len(months) - 0.5) / 12}


def _in_figures(text: str) -> Readings:
    numbers = re.fullmatch(r"\D*(\d(?:.*\d)?)\D*", text)
    text = numbers[1] if numbers else ""
    if re.fullmatch(_YEAR, text):
        return {"year": int(text) + 0.5}
    if parts := re.fullmatch(rf"{_YEAR}[-/.](\d\d?)[-/.](\d\d?)", text) or re.fullmatch(rf"{_YEAR}(\d\d)(\d\d)", text):
        return _day("day", int(parts[1]), int(parts[2]), int(parts[3]))
    if parts := re.fullmatch(rf"(\d\d?)[-/.](\d\d?)[-/.]{_YEAR}", text):
        first, second, year = map(int, parts.groups())
        if first == second:
            return _day("day", year, first, first)
        return _day("day first", year, second, first) | _day("month first", year, first, second)
    if parts := re.fullmatch(rf"(\d\d?)[-/]{_YEAR}", text):
        return _month("plain month", int(parts[2]), int(parts[1]))
    if parts := re.fullmatch(rf"{_YEAR}(\d\d)", text):
        return _month("plain month", int(parts[1]), int(parts[2]))
    if parts := re.fullmatch(rf"{_YEAR} ?(?:[–—]|to) ?(\d\d)", text):
        return _span("period", int(parts[1]), int(parts[2]))
    if parts := re.fullmatch(rf"{_YEAR} ?[-/_] ?(\d\d)", text):
        return _span("span", int(parts[1]), int(parts[2])) | _month("month", int(parts[1]), int(parts[2]))
    return {}


def _day(form: str, year: int, month: int, day: int) -> Readings:
    return {form: year + (month - 1) / 12 + (day - 0.5) / 365} if 1 <= month <= 12 and 1 <= day <= 31 else {}


def _month(form: str, year: int, month: int) -> Readings:
    return {form: year + (month - 0.5) / 12} if 1 <= month <= 12 else {}


def _span(form: str, year: int, last_digits: int) -> Readings:
    years = (last_digits - year) % 100
    return {form: year + (years + 1) / 2} if 0 < years <= _LONGEST_SPAN else {}


@cache
def _month_numbers() -> dict[str, int]:
    numbers = {"sept": 9}
    for language in ("pt", "fr", "en"):
        for width in ("wide", "abbreviated"):
            names = get_month_names(width, locale=language)
            numbers |= {name_key(name): number for number, name in names.items()}
    return numbers


def year_label(when: object) -> str:
    """As a reader would write it."""
    return re.sub(r"(?i)^CY(\d{4})(Q\d)$", r"\1 \2", label(when)).removesuffix(" 00:00:00")


def find_year(wanted: object, labels: Sequence[str]) -> str:
    """The survey that is so labelled, or else the only one held in that calendar year."""
    if year_label(wanted) in labels:
        return year_label(wanted)
    date = decimal_year(wanted)
    dates = read_dates(labels)
    same = [text for text, own in dates.items() if abs(own - date) < 1e-9]
    if not same and re.fullmatch(r"\d{4}", label(wanted)):
        same = [text for text, own in dates.items() if abs(own - date) <= 0.5]
    if len(same) == 1:
        return same[0]
    if same:
        problem = "Several surveys were held in"
    elif date > max(dates.values()):
        problem = "Nothing is projected to"
    else:
        problem = "There is no survey in"
    raise InputError(f"{problem} {label(wanted)}. Choose from {some(labels, 12)}.")
