"""The exception that bad input raises, and the wording that messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Data or parameters that cannot be used. The message names the cause and a remedy.

    It is a ``ValueError``, and is raised with its message as the only argument.

    Attributes:
        args: a tuple that holds the message, which ``str(error)`` gives too.

    Examples:
        >>> import prevatlas as pa
        >>> try:
        ...     pa.read_table("sample:malawi_2011")
        ... except pa.InputError as error:
        ...     print(str(error).split(".")[0])
        There is no bundled sample 'malawi_2011'
    """


class UnmatchedNames(InputError):
    """Area names that are not on the map. Its note lists them all, as YAML to paste.

    Attributes:
        guesses: each name's likeliest area, as ``data.aliases.Guess``.
    """

    guesses: Sequence[Any] = ()


class PublishedDefaultWarning(UserWarning):
    """A function was left at its paper's method, which the validation study shows to mislead."""


CAUTION = "Caution: "
"""How the text of a caution begins."""
QUESTION = "???"
"""What stands in a parameter file for a value that the user has yet to give."""


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, str):
        return f"'{value}'"
    return str(value)


def some(values: Iterable[object], limit: int = 5) -> str:
    """List the first few values for a message, such as ``'a', 'b' and 3 more``."""
    items = [_as_text(value) for value in values]
    text = ", ".join(items[:limit])
    if len(items) > limit:
        text += f" and {len(items) - limit:,} more"
    return text


def suggest(word: object, choices: Iterable[object]) -> str:
    """Write a sentence that offers the choices closest to a misspelt word, or lists them when none is close."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    if not names:
        return "There are none."
    close = get_close_matches(str(word).casefold(), names, n=3, cutoff=0.6)
    if not close:
        return f"Choose from {some(names.values(), 12)}."
    offers = " or ".join(f"'{names[name]}'" for name in close)
    return f"Did you mean {offers}?"


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not one of ``choices``."""
    allowed = list(choices)
    if value not in allowed:
        raise InputError(f"Unknown {name} '{value}'. {suggest(value, allowed)}")


def count(number: float, singular: str, plural: str | None = None) -> str:
    """Write a number with its noun, such as ``1 row`` or ``1,200 rows``."""
    if number == 1:
        return f"1 {singular}"
    noun = plural or f"{singular}s"
    return f"{number:,.0f} {noun}"
