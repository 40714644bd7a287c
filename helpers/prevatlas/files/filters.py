"""A filter on one column, as data. It loads no numerical library, since parameters hold filters."""

import re
from collections.abc import Mapping
from math import inf, isnan
from typing import Any

from pydantic import BaseModel, ConfigDict

from prevatlas.errors import InputError

SPAN = r"(?<![\d.])([\d.]+)\s*(?:-|–|to|\.\.)\s*(\d+(?:\.\d+)?)(?!\d)"


class Filter(BaseModel):
    """The people whose variable ``name`` is among ``values``, or else lies between ``low`` and ``high``.

    If it is ``negated``, it picks everyone else.
    """

    model_config = ConfigDict(frozen=True)

    name: str
    title: str = ""
    values: tuple[str, ...] = ()
    low: float | None = None
    high: float | None = None
    negated: bool = False

    @classmethod
    def of(cls, name: str, rule: Any, title: str = "", numeric: bool = True) -> "Filter":
        """From a value, a list, ``{min: 15, max: 24}``, ``15-24`` for a ``numeric`` variable, or ``{not: RULE}``."""
        if is_negation(rule):
            return cls.of(name, rule["not"], title, numeric).opposite()
        span = re.fullmatch(SPAN, rule.strip()) if numeric and isinstance(rule, str) else None
        if span:
            rule = {"min": span[1], "max": span[2]}
        if not isinstance(rule, Mapping):
            values = rule if isinstance(rule, list | tuple | set) else [rule]
            return cls(
                name=name.casefold(), title=title, values=tuple(sorted(set(map(_text, values)), key=str.casefold))
            )
        try:
            low, high = (None if rule.get(end) is None else float(rule[end]) for end in ("min", "max"))
        except (TypeError, ValueError):
            low = high = None
        if set(rule) - {"min", "max"} or (low is None and high is None) or isnan((low or 0) + (high or 0)):
            raise InputError(
                f"The filter on '{name}' takes a value, a list, numbers under 'min' and 'max', or one of those under"
                " 'not'."
            )
        return cls(name=name.casefold(), title=title, low=low, high=high)

    def opposite(self) -> "Filter":
        return self.model_copy(update={"negated": not self.negated})

    @property
    def limits(self) -> tuple[float, float]:
        return -inf if self.low is None else self.low, inf if self.high is None else self.high

    @property
    def key(self) -> tuple[str, tuple[str, ...], tuple[float, float], bool]:
        """Equal for filters that pick the same people."""
        return self.name, tuple(value.casefold() for value in self.values), self.limits, self.negated

    @property
    def choice(self) -> str:
        """``15–24``, ``North or South``, or ``not North``."""
        low, high = self.limits
        if self.negated:
            return f"not {self.opposite().choice}"
        if self.values:
            return " or ".join(self.values)
        return f"up to {high:g}" if low == -inf else f"{low:g} or more" if high == inf else f"{low:g}–{high:g}"


def is_negation(rule: Any) -> bool:
    """Whether a rule is ``{not: RULE}``."""
    return isinstance(rule, Mapping) and list(rule) == ["not"]


def _text(value: object) -> str:
    if value is None:
        return "blank"
    return f"{value:.15g}" if isinstance(value, int | float) else str(value).strip()
