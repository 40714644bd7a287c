"""Numbers and lists as a reader expects them."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from prevatlas.data.whom import sex_in_words
from prevatlas.present.language import localised, tr, trn

Format = Callable[[float], str]
NONE = "–"


def number(value: float, digits: int = 2) -> str:
    """Fixed decimals, thousands separators and a true minus sign."""
    if math.isnan(value):
        return NONE
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if abs(value) >= 1e13:
        return f"{value:.1e}".replace("-", "−")
    rounded = round(value, digits) + 0  # adding zero turns −0 into 0
    return localised(f"{rounded:,.{max(digits, 0)}f}").replace("-", "−")


def plain(value: float) -> str:
    """With only the decimals that it has, as on an axis."""
    return localised(f"{value + 0:,.10g}").replace("-", "−")


def whole(value: float) -> str:
    """With no decimals."""
    return number(value, 0)


def places(value: float, figures: int = 2) -> int:
    """The decimals that show this many significant figures."""
    return figures - 1 - math.floor(math.log10(abs(value))) if value and math.isfinite(value) else figures


def significant(value: float, figures: int = 3) -> str:
    """With this many significant figures."""
    if 0 < abs(value) < 1e-6:
        return f"{value:.1e}".replace("-", "−")
    return number(value, places(value, figures))


def people(value: float) -> str:
    """A head count to no more precision than a survey has."""
    return number(value, min(0, places(value, 3 if value >= 1e5 else 2)))


def points(value: float) -> str:
    """A proportion in percent, without the sign."""
    return number(100 * value, 1)


def signed_points(value: float) -> str:
    """A change in percentage points, with a plus sign if it is a rise."""
    return f"+{points(value)}" if value > 0 else points(value)


def _percent(text: str) -> str:
    return tr("{number}%", number=text)


def percent(value: float) -> str:
    """A proportion in percent, with the sign."""
    return NONE if math.isnan(value) else _percent(points(value))


def per_hundred(value: float) -> str:
    """A rate."""
    return tr("{number} per 100", number=points(value))


def level(value: float) -> str:
    """A chosen proportion, such as a threshold: 10%, 7.5%."""
    return _percent(localised(f"{100 * value:.4g}"))


def chance(value: float) -> str:
    """A probability, rounded away from certainty: 89.7% must not read as the 90% that is "very likely"."""
    if math.isnan(value):
        return NONE
    if not 0.01 <= value <= 0.99:
        return _percent(">99" if value > 0.99 else "<1")
    towards_even = math.floor if value > 0.5 else math.ceil
    return _percent(str(towards_even(round(100 * value, 6))))


def share(value: float) -> str:
    """A proportion in whole percent."""
    return _percent(whole(100 * value))


def p_value(value: float) -> str:
    """To three decimals, and never as zero."""
    return "<0.001" if value < 0.001 else number(value, 3)


def span(lower: float, upper: float, form: Format = number) -> str:
    """``10.3–14.0``; or with "to", where a dash would meet a minus sign."""
    if math.isnan(lower):
        return NONE
    if lower < 0:
        return tr("{lower} to {upper}", lower=form(lower), upper=form(upper))
    return f"{form(lower)}–{form(upper)}"


def with_interval(row: Any, form: Format = number) -> str:
    """``12.1 (10.3–14.0)`` from a row with ``estimate``, ``lower`` and ``upper``."""
    if math.isnan(row.estimate) or math.isnan(row.lower):
        return form(row.estimate)
    return f"{form(row.estimate)} ({span(row.lower, row.upper, form)})"


def stated(row: Any, form: Format = percent, first: bool = False) -> str:
    """The same for a sentence: ``12.1% (10.3% to 14.0%)``. The ``first`` in a text names the interval."""
    values = {name: form(getattr(row, name)) for name in ("estimate", "lower", "upper")}
    if first:
        return tr("{estimate} (95% interval {lower} to {upper})", **values)
    return tr("{estimate} ({lower} to {upper})", **values)


def by_sign(difference: Any, above: str, below: str, unclear: str) -> str:
    """The words for a difference whose interval lies above zero, below it, or around it."""
    if difference.lower > 0:
        return above
    return below if difference.upper < 0 else unclear


def yes_or_no(value: bool) -> str:
    """For a table."""
    return "Yes" if value else "No"


def listing(items: Iterable[object], limit: int = 6) -> str:
    """``a, b and c``; beyond ``limit``, ``and 4 others``."""
    names = [str(item) for item in items]
    if len(names) > limit + 1:
        names = [*names[:limit], trn("{n} other", "{n} others", len(names) - limit)]
    return tr("{items} and {last}", items=", ".join(names[:-1]), last=names[-1]) if len(names) > 1 else "".join(names)


def capital(text: str) -> str:
    """With a capital first letter."""
    return text[:1].upper() + text[1:]


def in_sentence(text: str) -> str:
    """Lower the first letter, unless it starts an acronym."""
    return text if text[:2].isupper() else text[:1].lower() + text[1:]


def group(variable: str, title: str, level: str, noun: str = "people") -> str:
    """The people at one level of a variable, as a sentence would name them. They may be children, or households."""
    aged = f"births of children who would now be aged {level}" if noun == "births" else f"{noun} aged {level}"
    known = {
        "sex": sex_in_words(level.lower(), noun) if level.lower() in ("female", "male") else None,
        "age": aged,
        "age_group": aged,
        "residence": f"{noun} in {level} areas" if level in ("urban", "rural") else None,
        "region": f"{noun} in {level}",
    }
    phrase = known.get(variable.lower())
    if phrase:
        return phrase
    if level in ("yes", "no"):
        return f"{noun} {'' if level == 'yes' else 'not '}recorded as “{in_sentence(title)}”"
    is_number = level.lstrip("-")[:1].isdigit()
    value = level if is_number else f"“{level}”"
    return f"{noun} whose {in_sentence(title)} is {value}"
