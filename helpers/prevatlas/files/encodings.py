"""Bytes to text, in whatever encoding they were saved."""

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
_REMEDY = "Set 'encoding'"
_OTHER_SCRIPTS = ["cp1251", "cp1256", "cp1253", "cp1255", "cp874", "gb18030", "big5", "cp932", "cp949"]
"""What Windows saves where the script is not Latin."""


def read_text(path: Path, encoding: str | None = None, remedy: str = _REMEDY) -> tuple[str, list[str]]:
    """A file's text with Unix line ends, and a note if its encoding had to be inferred."""
    text, notes = decode(path.read_bytes(), path.name, encoding, remedy)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path.name} is not a text file. Check that its extension matches its format.")
    if "\r" in text:
        text = re.sub(r"\r+\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n")), notes


def decode(raw: bytes, source: str, encoding: str | None = None, remedy: str = _REMEDY) -> tuple[str, list[str]]:
    encoding = encoding or _marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8"), []
    except LookupError:
        raise InputError(f"{source}: unknown encoding '{encoding}'. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{source} is not {encoding} text. Save it as UTF-8.") from error
        words = list(dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", raw)))
        if 2 * sum(_reads_well(word, "utf-8") for word in words) >= len(words):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{source} is UTF-8, but line {line} is in another encoding. Retype it.") from error
    guess = _code_page(raw, words[:2000])
    note = f"{source} is not UTF-8 and was read as {guess}. {remedy} if names look wrong."
    return raw.decode(guess, errors="replace"), [note]


def _reads_well(word: bytes, encoding: str) -> bool:
    """Whether it decodes to one script, in a usual mix of capitals. Other bytes can be valid by chance."""
    try:
        text = word.decode(encoding)
    except UnicodeDecodeError:
        return False
    scripts = {
        unicodedata.name(c, "?").split()[0] for c in text if c.isalpha() or unicodedata.category(c) in ("Cn", "Mn")
    }
    scripts -= {"COMBINING", "HIRAGANA", "KATAKANA"}
    return len(scripts) <= 1 and (text[1:] == text[1:].lower() or text == text.upper() or scripts == {"LATIN"})


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:2000]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if high_bytes.count(0) > 0.6 * max(len(high_bytes), 1):
            return name
    return None


def _code_page(raw: bytes, words: list[bytes]) -> str:
    # Western text has an accent here and there, and detectors misjudge it. Whole words of high
    # bytes mean another script, which they judge well when shown those words alone.
    if re.search(rb"[\x80-\xff]{4}", raw):
        sample = b" ".join(words)
        fitting = [name for name in _OTHER_SCRIPTS if sum(_reads_well(w, name) for w in words) > 0.9 * len(words)]
        capitalised = [name for name in fitting if sample.decode(name, "replace").istitle()]
        choices = capitalised or fitting or _OTHER_SCRIPTS
        best = from_bytes((sample + b" ") * (1 + 200 // len(sample)), cp_isolation=choices).best()
        return best.encoding if best else choices[0]
    in_word = len(re.findall(rb"[a-z][\x87-\x90\x93-\x95\x98-\x9f][a-z]", raw))
    return "mac_roman" if in_word > len(re.findall(rb"[\xe0-\xfc]", raw)) else "cp1252"
