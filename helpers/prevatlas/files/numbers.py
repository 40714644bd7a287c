"""Numbers as people write them: with a decimal point or comma, separators of thousands, and digits of any script."""

import re
import unicodedata

import numpy as np
import pandas as pd

from prevatlas.errors import some

# The patterns by decimal mark. With a point, thousands may also be grouped as in India: 12,34,567.
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_NUMBER = {
    ".": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:,\d\d)*[, ']\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. ']\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"),
}
_THOUSANDS = {".": "[, ']", ",": "[. ']"}
_PLAIN_SIGNS = str.maketrans("−’٫٬．，－", "-'.,.,-")
_FIRST_LOOK = 50  # rows, by which most columns of text give themselves away


def in_ascii(text: str) -> str:
    """The text with digits of any script, and typographic signs, replaced by plain ones."""
    return "".join(str(unicodedata.decimal(character, character)) for character in text.translate(_PLAIN_SIGNS))


def parse_number(text: str, decimal: str) -> float | None:
    """A number written with this decimal mark and any separator of thousands, or None if the text is no such number."""
    if not text.isascii():
        text = in_ascii(text)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(_THOUSANDS[decimal], "", text).replace(",", "."))


def parse_numbers(texts: pd.Series, decimal: str) -> np.ndarray | None:
    """As ``parse_number`` for a whole column, or None unless every value is a number."""
    if any(parse_number(text, decimal) is None for text in texts.head(_FIRST_LOOK)):
        return None
    is_ascii = texts.str.isascii()
    if not is_ascii.all():
        texts = texts.where(is_ascii, texts[~is_ascii].map(in_ascii))
    elif texts.str.isdecimal().all():
        return _as_floats(texts)
    if not texts.str.fullmatch(_NUMBER[decimal].pattern).all():
        return None
    if texts.str.contains(f",|{_THOUSANDS[decimal]}").any():
        texts = texts.str.replace(_THOUSANDS[decimal], "", regex=True).str.replace(",", ".")
    return _as_floats(texts.str.removeprefix("+"))


def _as_floats(texts: pd.Series) -> np.ndarray:
    return texts.astype("double[pyarrow]").to_numpy(dtype=float)


def as_typed(cell: str) -> str:
    """A cell without the exponent that the reader of workbooks gives to a stored fraction."""
    return str(float(cell)) if re.fullmatch(r"-?\d\.\d{17}e[+-]\d+", cell) else cell


def merges_ids(written: pd.Series, numbers: np.ndarray) -> bool:
    """Whether texts that differ as ids, such as 1.1 and 1.10, or 1E2 and 100, would be one as these numbers."""
    if written.str.isdecimal().all():
        return False
    shared = pd.Series(numbers).duplicated(keep=False).to_numpy()
    pairs = pd.DataFrame({"text": written.to_numpy()[shared], "number": numbers[shared]}).drop_duplicates()
    pairs = pairs[pairs.number.duplicated(keep=False)]
    # A whole number is the same id with or without separators of thousands, or decimal zeros.
    is_whole = (pairs.number % 1 == 0) & pairs.text.astype("str").str.fullmatch(r"[+-]?[\d ,.']+")
    ids = pairs.assign(text=pairs.text.map(as_typed).mask(is_whole, "")).drop_duplicates()
    return not ids.number.is_unique


def would_merge(values: pd.Series) -> bool:
    """Whether a column is text only because, as numbers, some of its values would be one."""
    if not pd.api.types.is_string_dtype(values):
        return False
    written = pd.Series(values.dropna().unique(), dtype="str")
    for mark in ".,":
        numbers = parse_numbers(written, mark)
        if numbers is not None:
            return merges_ids(written, numbers)
    return False


def doubt_about_marks(source: str, column: str, values: list[str]) -> str:
    """The error for a column that reads as different numbers under the two decimal marks."""
    return (
        f"{source}, column '{column}': {some(values, 3)} could hold a decimal mark or a thousands separator. Set"
        " 'decimal' to '.' or ','."
    )
