"""Text as people save and type it: encodings, and names that differ only in form."""

import codecs
import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from prevatlas.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """A file's text with Unix line ends, and a note if its encoding had to be inferred."""
    raw, notes = path.read_bytes(), []
    encoding = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path.name}: unknown encoding '{encoding}'. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path.name} is not {encoding} text. Save it as UTF-8.") from error
        if sum(c > "\x7f" for c in raw.decode("utf-8", "ignore")) > raw.decode("utf-8", "replace").count("\ufffd"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path.name} is UTF-8, but line {line} is in another encoding. Retype it.") from error
        encoding = _code_page(raw)
        text = raw.decode(encoding, errors="replace")
        notes.append(f"{path.name} is not UTF-8 and was read as {encoding}. Set 'encoding' if names look wrong.")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path.name} is not a text file. Check that its extension matches its format.")
    return unicodedata.normalize("NFC", re.sub(r"\r*\n|\r", "\n", text)), notes


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:2000]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if high_bytes.count(0) > 0.6 * max(len(high_bytes), 1):
            return name
    return None


def _code_page(raw: bytes) -> str:
    # Western text has an accent here and there, and detectors misjudge it. Whole words of high
    # bytes mean another script, which they judge well.
    if re.search(rb"[\x80-\xff]{4}", raw) and (best := from_bytes(raw).best()):
        return best.encoding
    in_word = len(re.findall(rb"[a-z][\x87-\x90\x93-\x95\x98-\x9f][a-z]", raw))
    return "mac_roman" if in_word > len(re.findall(rb"[\xe0-\xfc]", raw)) else "cp1252"


def tidy(text: object) -> str:
    """Text with single spaces, none at the ends, and no invisible characters."""
    return " ".join(re.sub("[\u200b\u200e\u200f\ufeff]", "", str(text)).split())


def name_key(name: object) -> str:
    """What is left of a name without case, accents, spaces and punctuation; 7, 7.0 and 007 are equal."""
    text = tidy(name)
    if whole := re.fullmatch(r"0*(\d+?)(\.0+)?", text):
        return whole[1]
    if re.fullmatch(r"[\d\W_]+", text):  # codes such as 1-12 and 11-2 differ only in punctuation
        return text.replace(" ", "")
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=\d)\W+(?=\d)", "\0", text.casefold()))  # as do A1-12 and A11-2
    return "".join(character for character in letters if character.isalnum() or character == "\0")


def label(value: object) -> str:
    """An id or category as text; 7.0 is ``7``."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else tidy(value)
