"""Text in scripts that the bundled fonts lack, or that runs from right to left."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from prevatlas.resources import fonts

_RIGHT_TO_LEFT = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc"
_RUN = re.compile(f"[{_RIGHT_TO_LEFT}](?:[{_RIGHT_TO_LEFT}\\d\\u200c\\u200d /'-]*[{_RIGHT_TO_LEFT}])?")
_FIRST_UNUSUAL = "\u0530"
"""Latin, Greek and Cyrillic come before it, and are bundled."""


def isolated(text: str) -> str:
    """Each right-to-left name between Unicode's isolates, so that it cannot reorder the numbers and names beside it."""
    return _RUN.sub("\u2067\\g<0>\u2069", text)


@cache
def _letters_of(file: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap()) if font.scalable else frozenset()


@cache
def _installed() -> list[str]:
    """Upright, regular faces come first."""
    from matplotlib.font_manager import findSystemFonts

    files = (file for file in findSystemFonts() if "lastresort" not in file.casefold())  # it draws boxes
    return sorted(files, key=lambda file: (bool(re.search("(?i)bold|italic|oblique|light|thin|black", file)), file))


def _unbundled(text: str) -> set[str]:
    letters = {letter for letter in set(text) if letter >= _FIRST_UNUSUAL and letter.isalpha()}
    return {letter for letter in letters if not any(ord(letter) in _letters_of(str(file)) for file in fonts())}


@cache
def _installed_font(letter: str) -> str | None:
    return next((file for file in _installed() if ord(letter) in _letters_of(file)), None)


def installed_fonts(text: str) -> list[str]:
    """The files of installed fonts that have the text's letters which the bundled fonts lack."""
    return sorted({file for letter in _unbundled(text) if (file := _installed_font(letter))})


def missing_fonts(texts: Iterable[str]) -> list[str]:
    """The Noto fonts that would draw the letters for which this computer has no font."""
    lacking = (letter for letter in _unbundled("".join(texts)) if _installed_font(letter) is None)
    scripts = {unicodedata.name(letter, "Unknown").split()[0].capitalize() for letter in lacking}
    east_asian = {"Cjk", "Hangul", "Hiragana", "Katakana"}
    return sorted({f"Noto Sans {'CJK' if script in east_asian else script}" for script in scripts})
