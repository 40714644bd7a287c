"""A filter on one column, as data. It loads no numerical library, since parameters hold filters."""

import re
from collections.abc import Mapping
from contextlib import suppress
from math import inf, isnan
from typing import Any

from pydantic import BaseModel, ConfigDict

from prevatlas.errors import InputError

_RANGE = r"(?P<min>[\d.]+)\s*(?:-|–|to|\.\.)\s*(?P<max>\d+(?:\.\d+)?)"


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
        """The filter that a rule states.

        A rule is a value, a list, ``{min: 15, max: 24}``, ``15-24`` for a ``numeric`` variable, or ``{not: RULE}``.
        """
        if is_negation(rule):
            return cls.of(name, rule["not"], title, numeric).opposite()
        if numeric and isinstance(rule, str):
            as_range = re.fullmatch(_RANGE, rule.strip())
            if as_range:
                rule = as_range.groupdict()
        if isinstance(rule, Mapping):
            limits = _limits(name, rule)
            return cls(name=name.casefold(), title=title, low=limits.get("min"), high=limits.get("max"))
        values = sorted(set(map(_text, listed(rule))), key=str.casefold)
        return cls(name=name.casefold(), title=title, values=tuple(values))

    def opposite(self) -> "Filter":
        """The filter that picks everyone else."""
        return self.model_copy(update={"negated": not self.negated})

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest value that pass. An open end is infinite."""
        low = -inf if self.low is None else self.low
        high = inf if self.high is None else self.high
        return low, high

    @property
    def key(self) -> tuple[str, tuple[str, ...], tuple[float, float], bool]:
        """A value that is equal for filters that pick the same people."""
        return self.name, tuple(value.casefold() for value in self.values), self.limits, self.negated

    @property
    def choice(self) -> str:
        """The values in words: ``15–24``, ``North or South``, or ``not North``."""
        if self.negated:
            return f"not {self.opposite().choice}"
        if self.values:
            return " or ".join(self.values)
        low, high = self.limits
        if low == -inf:
            return f"up to {high:g}"
        if high == inf:
            return f"{low:g} or more"
        return f"{low:g}–{high:g}"


def listed(values: Any) -> list[Any]:
    """One value or several, as a list."""
    return list(values) if isinstance(values, list | tuple | set) else [values]


def is_negation(rule: Any) -> bool:
    """Whether a rule is ``{not: RULE}``."""
    return isinstance(rule, Mapping) and list(rule) == ["not"]


def _limits(name: str, rule: Mapping[str, Any]) -> dict[str, float]:
    """The numbers under a rule's ``min`` and ``max``. It must have at least one, and no other key."""
    with suppress(TypeError, ValueError):
        limits = {end: float(value) for end, value in rule.items() if value is not None}
        if limits and set(rule) <= {"min", "max"} and not isnan(sum(limits.values())):
            return limits
    raise InputError(
        f"The filter on '{name}' takes a value, a list, numbers under 'min' and 'max', or one of those under 'not'."
    )


def _text(value: object) -> str:
    if value is None:
        return "blank"
    return f"{value:.15g}" if isinstance(value, int | float) else str(value).strip()
