"""Numbers as people write them."""

import re
import unicodedata

import numpy as np
import pandas as pd

from prevatlas.errors import some

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_NUMBER = {
    ".": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:,\d\d)*[, ']\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. ']\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"),
}
_SEPARATORS = {".": "[, ']", ",": "[. ']"}
_SIGNS = str.maketrans("−’٫٬．，－", "-'.,.,-")


def in_ascii(text: str) -> str:
    """Digits of any script, and typographic signs, as plain ones."""
    return "".join(str(unicodedata.decimal(c, c)) for c in text.translate(_SIGNS))


def parse_number(text: str, decimal: str) -> float | None:
    """A number written with this decimal mark and any thousands separator, or None."""
    text = text if text.isascii() else in_ascii(text)
    return float(re.sub(_SEPARATORS[decimal], "", text).replace(",", ".")) if _NUMBER[decimal].fullmatch(text) else None


def parse_numbers(texts: pd.Series, decimal: str) -> np.ndarray | None:
    """As ``parse_number`` for a whole column, or None unless every value is a number."""
    if any(parse_number(text, decimal) is None for text in texts.head(50)):
        return None
    if texts.str.isdecimal().all() and texts.str.isascii().all():
        return texts.astype("double[pyarrow]").to_numpy(dtype=float)
    if not (plain := texts.str.isascii()).all():
        texts = texts.where(plain, texts[~plain].map(in_ascii))
    if not texts.str.fullmatch(_NUMBER[decimal].pattern).all():
        return None
    if texts.str.contains("[, ']" if decimal == "." else "[,. ']").any():
        texts = texts.str.replace(_SEPARATORS[decimal], "", regex=True).str.replace(",", ".")
    return texts.str.removeprefix("+").astype("double[pyarrow]").to_numpy(dtype=float)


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
    plain = (pairs.number % 1 == 0) & pairs.text.astype("str").str.fullmatch(r"[+-]?[\d ,.']+")
    return bool(pairs.assign(text=pairs.text.map(as_typed).mask(plain, "")).drop_duplicates().number.duplicated().any())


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
