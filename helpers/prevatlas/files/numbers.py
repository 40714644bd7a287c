"""Numbers as people write them."""

import re
import unicodedata

import numpy as np
import pandas as pd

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
