"""Bytes to text, in whatever encoding they were saved.

The encoding is the one that the user gives, or that the file's first bytes show, or else UTF-8. If the bytes are not
UTF-8, an older code page is guessed from the words that have bytes beyond ASCII, and a note names the guess.
"""

import codecs
import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from prevatlas.errors import InputError

_REMEDY = "Set 'encoding'"
_OTHER_SCRIPTS = ["cp1251", "cp1256", "cp1253", "cp1255", "cp874", "gb18030", "big5", "cp932", "cp949"]
"""The code pages that Windows saves in where the script is not Latin."""
_WORD_BEYOND_ASCII = rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*"
_MAC_ACCENT = rb"[a-z][\x87-\x90\x93-\x95\x98-\x9f][a-z]"
_WINDOWS_ACCENT = rb"[\xe0-\xfc]"
_SAMPLE_BYTES = 2000
_SAMPLE_WORDS = 2000
_FEWEST_BYTES_TO_DETECT = 200


def read_text(path: Path, encoding: str | None = None, remedy: str = _REMEDY) -> tuple[str, list[str]]:
    """A file's text with Unix line ends, and a note if its encoding had to be guessed."""
    text, notes = decode(path.read_bytes(), path.name, encoding, remedy)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")  # the marks that some programs put at a file's start and end
    if "\x00" in text:
        raise InputError(f"{path.name} is not a text file. Check that its extension matches its format.")
    if "\r" in text:
        if "\r\r" in text:
            text = re.sub(r"\r+\n", "\n", text)
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text), notes


def decode(raw: bytes, source: str, encoding: str | None = None, remedy: str = _REMEDY) -> tuple[str, list[str]]:
    """Bytes as text, and a note if their encoding had to be guessed. ``remedy`` tells the user how to set it."""
    encoding = encoding or _wide_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8"), []
    except LookupError:
        raise InputError(f"{source}: unknown encoding '{encoding}'. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{source} is not {encoding} text. Save it as UTF-8.") from error
        words = list(dict.fromkeys(re.findall(_WORD_BEYOND_ASCII, raw)))
        if _count_readable(words, "utf-8") >= len(words) / 2:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{source} is UTF-8, but line {line} is in another encoding. Retype it.") from error
    guess = _code_page(raw, words[:_SAMPLE_WORDS])
    note = f"{source} is not UTF-8 and was read as {guess}. {remedy} if names look wrong."
    return raw.decode(guess, errors="replace"), [note]


def decode_together(pieces: list[bytes], source: str, encoding: str | None) -> tuple[list[str], list[str]]:
    """As ``decode``, for many short texts in one encoding. One alone would be too little to guess from."""
    text, notes = decode(b"\x1f".join(pieces), source, encoding)
    return text.split("\x1f"), notes


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-32 or UTF-16, if the file begins with its mark, or if every other byte is mostly zero."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = raw[:_SAMPLE_BYTES]
    for name, high_bytes in {"utf-16-le": head[1::2], "utf-16-be": head[0::2]}.items():
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return name
    return None


def _count_readable(words: list[bytes], encoding: str) -> int:
    return sum(_reads_well(word, encoding) for word in words)


def _reads_well(word: bytes, encoding: str) -> bool:
    """Whether a word decodes to one script, with a usual mix of capitals. Other bytes can be valid by chance."""
    try:
        text = word.decode(encoding)
    except UnicodeDecodeError:
        return False
    scripts = set()
    for character in text:
        if character.isalpha() or unicodedata.category(character) in ("Cn", "Mn"):  # unassigned, or a mark
            scripts.add(unicodedata.name(character, "?").split()[0])
    scripts -= {"COMBINING", "HIRAGANA", "KATAKANA"}  # these stand in one word with other scripts
    usual_capitals = text[1:] == text[1:].lower() or text == text.upper()
    return scripts == {"LATIN"} or (len(scripts) <= 1 and usual_capitals)


def _code_page(raw: bytes, words: list[bytes]) -> str:
    """The likeliest code page.

    Western text has an accent here and there, and detectors misjudge it, so its accents are counted instead. Whole
    words of bytes beyond ASCII mean another script, which detectors judge well when shown those words alone.
    """
    if not re.search(rb"[\x80-\xff]{4}", raw):
        is_mac = len(re.findall(_MAC_ACCENT, raw)) > len(re.findall(_WINDOWS_ACCENT, raw))
        return "mac_roman" if is_mac else "cp1252"
    sample = b" ".join(words)
    fitting = [name for name in _OTHER_SCRIPTS if _count_readable(words, name) > 0.9 * len(words)]
    capitalised = [name for name in fitting if sample.decode(name, "replace").istitle()]
    choices = capitalised or fitting or _OTHER_SCRIPTS
    repeats = 1 + _FEWEST_BYTES_TO_DETECT // len(sample)
    best = from_bytes((sample + b" ") * repeats, cp_isolation=choices).best()
    return best.encoding if best else choices[0]
