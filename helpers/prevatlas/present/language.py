"""The language in which text is being written, and its gettext catalogue. English needs none."""

import gettext
import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

CATALOGUES = Path(__file__).parent / "locale"
LOCALES = {"en": "en", "fr": "fr", "pt": "pt_MZ"}
"""Each language, and whose number formats it takes."""
_spoken = ["en"]


def current() -> str:
    return _spoken[-1]


@contextmanager
def speaking(language: str) -> Iterator[None]:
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

    with (CATALOGUES / f"{language}.po").open("rb") as source:
        write_mo(compiled := io.BytesIO(), read_po(source))
    return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))


def tr(text: str, **values: object) -> str:
    """A whole sentence or label, translated and filled in."""
    return _catalogue(current()).gettext(text).format(**values)


def trn(one: str, several: str, n: int, **values: object) -> str:
    """The same, in the plural form that ``n`` takes."""
    return _catalogue(current()).ngettext(one, several, n).format(n=localised(f"{n:,}"), **values)


@cache
def locale(language: str) -> Any:
    from babel import Locale

    return Locale.parse(LOCALES[language])


def localised(english: str) -> str:
    """A number written as in English, with this language's separators."""
    if current() == "en":
        return english
    symbols = locale(current()).number_symbols["latn"]
    return english.translate({ord(","): symbols["group"].replace("\u202f", "\xa0"), ord("."): symbols["decimal"]})


def country_name(english: str) -> str:
    """Any other text stays as it is."""
    codes = {} if current() == "en" else {name: code for code, name in locale("en").territories.items()}
    return locale(current()).territories.get(codes[english], english) if english in codes else english
