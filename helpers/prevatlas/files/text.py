"""Text as people type it: names and values that differ only in form."""

import re
import unicodedata
from functools import lru_cache

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
_WHOLE = re.compile(r"0*(\d+?)(\.0+)?")


def tidy(text: object) -> str:
    """Text with single spaces, none at the ends, and no invisible characters."""
    return " ".join(re.sub("[\u200b\u200e\u200f\ufeff]", "", str(text)).split())


def label(value: object) -> str:
    """An id or category as text; 7.0 is ``7``."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else tidy(value)


@lru_cache(maxsize=100_000)
def _folded(text: str) -> str:
    """Without case, or the accents of Latin and Greek letters. In other scripts a mark is a vowel or a letter."""
    kept, optional = [], False
    for character in unicodedata.normalize("NFKD", text.casefold()):
        if not unicodedata.category(character).startswith("M"):
            optional = unicodedata.name(character, "").startswith(("LATIN", "GREEK"))
        elif optional:
            continue
        kept.append(character)
    return "".join(kept).translate(_DASHES)


def _is_letter(character: str) -> bool:
    return character.isalnum() or unicodedata.category(character).startswith("M")


def name_key(name: object) -> str:
    """What is left of a name without case, accents, spaces and punctuation; 7, 7.0 and 007 are equal."""
    text = tidy(name)
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    if re.fullmatch(r"[\d\W_]+", text):  # codes such as 1-12 and 11-2 differ only in punctuation
        return text.replace(" ", "")
    letters = re.sub(r"(?<=\d)\W+(?=\d)", "\0", _folded(text))  # as do A1-12 and A11-2
    return "".join(character for character in letters if _is_letter(character) or character == "\0")


def value_key(value: object) -> str:
    """A category without case, accents or spaces. Unlike ``name_key`` it keeps signs: HIV+ is not HIV-, and
    −2 SD is not 2 SD."""
    text = label(value)
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    text = _folded(text)
    signs = re.finditer(r"(?<!\w)[-.](?=\d)|(?<=\d)\W+(?=\d)|-(?=ve\b|\W*$)|[%*#?]|^\W+$", text)
    telling = {k for found in signs for k in range(*found.span()) if text[k] != " " or found[0] == " "}
    return "".join(
        c for k, c in enumerate(text) if _is_letter(c) or k in telling or unicodedata.category(c) in ("Sm", "Sc", "So")
    )


def accents(text: str) -> str:
    """The accents that the keys disregard, each with its letter."""
    pairs = re.findall(r"[a-zα-ω][\u0300-\u036f]+", unicodedata.normalize("NFD", text.casefold()))
    return "".join(pairs)


def name_words(name: object) -> list[str]:
    """The words of a name, without case or accents: ``SurveyYear`` and ``survey_year`` have the same two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(name))
    return re.findall(r"[^\W\d_]+|\d+", _folded(spaced))
