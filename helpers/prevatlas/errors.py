"""The one exception that bad input raises, and the wording that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data or parameters that cannot be used. The message names the cause and a remedy.

    >>> pa.read_table("sample:malawi_2011")
    Traceback (most recent call last):
    prevatlas.errors.InputError: There is no bundled sample 'malawi_2011'. Did you mean ...
    """


class PublishedDefaultWarning(UserWarning):
    """A function was left at its paper's method, which the validation study shows to mislead."""


CAUTION = "Caution: "
"""How the text of a caution begins."""


def some(values: Iterable[object], limit: int = 5) -> str:
    """A few values for a message: ``'a', 'b' and 3 more``."""
    items = [f"{v:g}" if isinstance(v, float) else f"'{v}'" if isinstance(v, str) else str(v) for v in values]
    rest = len(items) - limit
    return ", ".join(items[:limit]) + (f" and {rest:,} more" if rest > 0 else "")


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence with the closest choices, or with the choices themselves when none is close."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    close = get_close_matches(str(word).casefold(), names, n=3, cutoff=0.6)
    if close:
        return "Did you mean " + " or ".join(f"'{names[name]}'" for name in close) + "?"
    return f"Choose from {some(names.values(), 12)}." if names else "There are none."


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not one of ``choices``."""
    allowed = list(choices)
    if value not in allowed:
        raise InputError(f"Unknown {name} '{value}'. {suggest(value, allowed)}")


def count(number: float, singular: str, plural: str | None = None) -> str:
    """``1 row``, ``1,200 rows``."""
    return f"{number:,.0f} {singular if number == 1 else plural or singular + 's'}"
