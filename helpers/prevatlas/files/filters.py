"""A filter on one column, as data. It loads no numerical library, since parameters hold filters."""

import re
from collections.abc import Mapping
from math import inf, isnan
from typing import Any

from pydantic import BaseModel, ConfigDict

from prevatlas.errors import InputError

SPAN = r"(?<![\d.])([\d.]+)\s*(?:-|–|to|\.\.)\s*(\d+(?:\.\d+)?)(?!\d)"


class Filter(BaseModel):
    """The people whose variable ``name`` is among ``values``, or else lies between ``low`` and ``high``."""

    model_config = ConfigDict(frozen=True)

    name: str
    title: str = ""
    values: tuple[str, ...] = ()
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, name: str, rule: Any, title: str = "", numeric: bool = True) -> "Filter":
        """From a value, a list of values, ``{min: 15, max: 24}``, or ``15-24`` for a ``numeric`` variable."""
        if numeric and isinstance(rule, str) and (span := re.fullmatch(SPAN, rule.strip())):
            rule = {"min": span[1], "max": span[2]}
        if not isinstance(rule, Mapping):
            values = rule if isinstance(rule, list | tuple | set) else [rule]
            texts = (f"{v:.15g}" if isinstance(v, int | float) else str(v).strip() for v in values)
            return cls(name=name.casefold(), title=title, values=tuple(sorted(set(texts), key=str.casefold)))
        try:
            low, high = (None if rule.get(end) is None else float(rule[end]) for end in ("min", "max"))
        except (TypeError, ValueError):
            low = high = None
        if set(rule) - {"min", "max"} or (low is None and high is None) or isnan((low or 0) + (high or 0)):
            raise InputError(f"The filter on '{name}' takes a value, a list, or numbers under 'min' and 'max'.")
        return cls(name=name.casefold(), title=title, low=low, high=high)

    @property
    def limits(self) -> tuple[float, float]:
        return -inf if self.low is None else self.low, inf if self.high is None else self.high

    @property
    def key(self) -> tuple[str, tuple[str, ...], tuple[float, float]]:
        """Equal for filters that pick the same people."""
        return self.name, tuple(value.casefold() for value in self.values), self.limits

    @property
    def choice(self) -> str:
        """``15–24``, or ``North or South``."""
        low, high = self.limits
        if self.values:
            return " or ".join(self.values)
        return f"up to {high:g}" if low == -inf else f"{low:g} or more" if high == inf else f"{low:g}–{high:g}"
