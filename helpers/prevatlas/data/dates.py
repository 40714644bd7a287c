"""When a survey was held, from the ways that people write it."""

import re
from collections.abc import Sequence

from prevatlas.errors import InputError, some
from prevatlas.files.text import label


def decimal_year(when: object) -> float:
    """The middle of ``2015``, ``2015–16``, ``2015-11``, ``2015-11-20`` or ``CY2015Q4``; ``2015.9`` as it stands."""
    text = label(when)
    if re.fullmatch(r"\d{4}\.\d+", text):
        return float(text)
    if quarter := re.fullmatch(r"(?i)\D*(\d{4})\W?[QT]([1-4])", text):
        return int(quarter[1]) + (int(quarter[2]) - 0.5) / 4
    if (day := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)([ T][\d:]+)?", text)) and 1 <= int(day[2]) <= 12:
        return int(day[1]) + (int(day[2]) - 1) / 12 + (int(day[3]) - 0.5) / 365
    if found := re.fullmatch(r"\D*((?:19|20)\d\d)(?:\s*[-–—/_]\s*(\d\d|\d{4}))?\D*", text):
        first = int(found[1])
        span = (int(found[2] or first) - first) % 100
        if found[2] and len(found[2]) == 2 and span != 1 and 1 <= int(found[2]) <= 12:
            return first + (int(found[2]) - 0.5) / 12
        if span < 6:
            return first + (span + 1) / 2
    raise InputError(f"'{text}' is not a date. Write it as 2015, 2015–16, 2015-11, 2015Q4 or 2015.9.")


def year_label(when: object) -> str:
    """As a reader would write it."""
    return re.sub(r"(?i)^CY(\d{4})(Q\d)$", r"\1 \2", label(when))


def find_year(wanted: object, labels: Sequence[str]) -> str:
    """The survey that is so labelled, or else the only one held in that calendar year."""
    if year_label(wanted) in labels:
        return year_label(wanted)
    date, dates = decimal_year(wanted), [decimal_year(text) for text in labels]
    same = [text for text, own in zip(labels, dates, strict=True) if abs(own - date) < 1e-9]
    same = same or [
        t
        for t, own in zip(labels, dates, strict=True)
        if re.fullmatch(r"\d{4}", label(wanted)) and abs(own - date) <= 0.5
    ]
    if len(same) == 1:
        return same[0]
    problem = (
        "Several surveys were held in"
        if same
        else "Nothing is projected to"
        if date > max(dates)
        else "There is no survey in"
    )
    raise InputError(f"{problem} {label(wanted)}. Choose from {some(labels, 12)}.")
