"""Which role a header suggests. The words are in ``headers.yaml``."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from prevatlas.drafting.outline import Proposal, question
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_number
from prevatlas.files.text import name_words

_BY_NAME = 2
_BY_A_WORD = 1


@cache
def vocabulary() -> dict[str, Any]:
    """The contents of ``headers.yaml``."""
    return yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))


@cache
def _listed(role: str, kind: str) -> frozenset[str]:
    return frozenset(vocabulary()["roles"][role].get(kind, "").split())


def _without_fillers(words: list[str]) -> list[str]:
    fillers = vocabulary()["fillers"].split()
    return [word for word in words if word not in fillers]


def fit(header: object, role: str) -> int:
    """Say how well a header fits a role: 0 for not at all, and more for better."""
    words = name_words(str(header).replace("%", " percent "))
    if {"".join(words), "".join(_without_fillers(words))} & _listed(role, "names"):
        return _BY_NAME
    endings = tuple(_listed(role, "endings"))
    has_word = any(word in _listed(role, "words") or word.endswith(endings) for word in words)
    return _BY_A_WORD if has_word else 0


def has_role(header: object, *roles: str) -> bool:
    """Say whether a header fits any of these roles."""
    return any(fit(header, role) for role in roles)


def best_for(role: str, headers: Iterable[str]) -> list[str]:
    """Give the headers that fit a role best. There are several if they tie, and none if none fits."""
    fits = {header: fit(header, role) for header in headers}
    best = max(fits.values(), default=0)
    return [header for header, score in fits.items() if best and score == best]


def own_words(header: str, *roles: str) -> list[str]:
    """Give what a header says besides these roles: "malaria" in ``n_malaria_positive``."""
    words = _without_fillers(name_words(header))
    return [word for word in words if not has_role(word, *roles)]


def one_of(headers: list[str], what: str) -> Proposal:
    """Propose the only header that fits, or else ask. ``what`` is the role in words."""
    if len(headers) == 1:
        return Proposal(headers[0], f"its header suggests {what}")
    return question(f"which column holds {what}? It may be {some(headers, 8)}.")


def numbers_in(table: pd.DataFrame, column: str) -> pd.Series | None:
    """Read a column as numbers, or give None if most of it is something else. A few stray words become blanks."""
    if table[column].dtype.name == "geometry" or table[column].dtype.kind == "M":
        return None
    try:
        numbers = as_number(table, column, unit="%")
    except InputError:
        numbers = pd.to_numeric(table[column].astype(object), errors="coerce").astype(float)
    return numbers if numbers.count() > table[column].count() / 2 else None


def is_whole(numbers: pd.Series | None) -> bool:
    """Say whether a column could count people."""
    return numbers is not None and (numbers.dropna() % 1 == 0).mean() > 0.9
