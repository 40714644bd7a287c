"""The language in which text is being written, and its gettext catalogue. English needs none."""

import gettext
import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from prevatlas.errors import require_choice

CATALOGUES = Path(__file__).parent / "locale"
LOCALES = {"en": "en", "fr": "fr", "pt": "pt_MZ"}
"""Each language, and whose number formats it takes."""
_spoken = ["en"]


def current() -> str:
    """The language in which text is being written."""
    return _spoken[-1]


def speak(language: str) -> None:
    """Write in this language from now on."""
    require_choice("language", language, list(LOCALES))
    _spoken[-1] = language


@contextmanager
def speaking(language: str) -> Iterator[None]:
    """Write in this language within the block."""
    _spoken.append(language)
    try:
        yield
    finally:
        _spoken.pop()


@cache
def _catalogue(language: str) -> gettext.NullTranslations:
    if language == "en":
        return gettext.NullTranslations()
    from babel.messages.mofile import write_mo
    from babel.messages.pofile import read_po

    compiled = io.BytesIO()
    with (CATALOGUES / f"{language}.po").open("rb") as source:
        write_mo(compiled, read_po(source))
    return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))


def translated(text: str) -> str:
    """Any text: in this language if the catalogue has it, and otherwise as it is."""
    return _catalogue(current()).gettext(text) if text else text


def tr(text: str, **values: object) -> str:
    """A whole sentence or label, translated and filled in."""
    return translated(text).format(**values)


def trn(one: str, several: str, n: int, **values: object) -> str:
    """The same, in the plural form that ``n`` takes."""
    return _catalogue(current()).ngettext(one, several, n).format(n=localised(f"{n:,}"), **values)


@cache
def locale(language: str) -> Any:
    """Babel's facts on the language."""
    from babel import Locale

    return Locale.parse(LOCALES[language])


def localised(english: str) -> str:
    """A number written as in English, with this language's separators."""
    if current() == "en":
        return english
    symbols = locale(current()).number_symbols["latn"]
    return english.translate({ord(","): symbols["group"].replace("\u202f", "\xa0"), ord("."): symbols["decimal"]})


def country_name(english: str) -> str:
    """A country's name in this language. Any other text stays as it is."""
    if current() == "en":
        return english
    codes = {name: code for code, name in locale("en").territories.items()}
    return locale(current()).territories.get(codes.get(english), english)
