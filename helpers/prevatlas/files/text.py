"""Text as people type it: names and values that differ only in form.

Two texts count as the same if they have the same key. ``name_key`` is for the names of columns and places, and drops
nearly all punctuation. ``value_key`` is for answers and categories, in which a sign may carry the meaning.
"""

import re
import unicodedata
from functools import lru_cache

_PLAIN_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
_INVISIBLE = "[\u200b\u200e\u200f\ufeff]"
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(\.0+)?")
_BETWEEN_DIGITS = r"(?<=\d)\W+(?=\d)"
_MEANINGFUL_SIGNS = re.compile(
    r"(?<!\w)[-.](?=\d)"  # before a number: -2 and .5
    rf"|{_BETWEEN_DIGITS}"  # 1.5 and 1-5
    r"|-(?=ve\b|\W*$)"  # HIV-ve and HIV-
    r"|[%*#?]"
    r"|^\W+$"  # a value that has only signs
)
_SYMBOLS = ("Sm", "Sc", "So")  # Unicode's categories for mathematical, currency and other symbols


def tidy(text: object) -> str:
    """Text with single spaces, none at the ends, and no invisible characters."""
    return " ".join(re.sub(_INVISIBLE, "", str(text)).split())


def label(value: object) -> str:
    """An id or category as text; 7.0 is ``7``."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else tidy(value)


def _is_mark(character: str) -> bool:
    """Whether a character is added to the letter before it, as an accent is."""
    return unicodedata.category(character).startswith("M")


def _is_letter(character: str) -> bool:
    return character.isalnum() or _is_mark(character)


@lru_cache(maxsize=100_000)
def _folded(text: str) -> str:
    """Text without case, or the accents of Latin and Greek letters. In other scripts a mark is a vowel or a letter."""
    kept = []
    marks_are_accents = False
    for character in unicodedata.normalize("NFKD", text.casefold()):
        if not _is_mark(character):
            marks_are_accents = unicodedata.name(character, "").startswith(("LATIN", "GREEK"))
        elif marks_are_accents:
            continue
        kept.append(character)
    return "".join(kept).translate(_PLAIN_DASHES)


def name_key(name: object) -> str:
    """What is left of a name without case, accents, spaces and punctuation; 7, 7.0 and 007 are equal."""
    text = tidy(name)
    whole_number = _WHOLE_NUMBER.fullmatch(text)
    if whole_number:
        return whole_number[1]
    if re.fullmatch(r"[\d\W_]+", text):  # codes such as 1-12 and 11-2 differ only in punctuation
        return text.replace(" ", "")
    text = re.sub(_BETWEEN_DIGITS, "\0", _folded(text))  # so do A1-12 and A11-2, so a divider stays between digits
    return "".join(character for character in text if _is_letter(character) or character == "\0")


def value_key(value: object) -> str:
    """What is left of a category without case, accents or spaces.

    Unlike ``name_key``, it keeps signs: HIV+ is not HIV-, and −2 SD is not 2 SD.
    """
    text = label(value)
    whole_number = _WHOLE_NUMBER.fullmatch(text)
    if whole_number:
        return whole_number[1]
    text = _folded(text)
    signs: set[int] = set()
    for found in _MEANINGFUL_SIGNS.finditer(text):
        # A space counts only if it is all that divides two numbers.
        signs.update(position for position in range(*found.span()) if text[position] != " " or found[0] == " ")
    return "".join(
        character
        for position, character in enumerate(text)
        if _is_letter(character) or position in signs or unicodedata.category(character) in _SYMBOLS
    )


def accents(text: str) -> str:
    """The accents that the keys disregard, each with its letter."""
    accented = re.findall(r"[a-zα-ω][\u0300-\u036f]+", unicodedata.normalize("NFD", text.casefold()))
    return "".join(accented)


def name_words(name: object) -> list[str]:
    """The words of a name, without case or accents: ``SurveyYear`` and ``survey_year`` have the same two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(name))
    return re.findall(r"[^\W\d_]+|\d+", _folded(spaced))
