"""Whom a number describes. Filters are kept as data, and labels are written from them."""

import re
from collections.abc import Iterable, Mapping
from math import inf, isnan
from typing import Any

from pydantic import BaseModel, ConfigDict

from prevatlas.errors import InputError

_SEXES = {"female": "women", "male": "men"}
_SAYS_SEX = {"female": r"\b(women|females?|girls|mothers)\b", "male": r"\b(men|males?|boys|fathers)\b"}
_SPAN = r"(?<![\d.])([\d.]+)\s*(?:-|–|to|\.\.)\s*(\d+(?:\.\d+)?)(?!\d)"

_NOT_PEOPLE = re.compile(
    r"year|date|period|quarter|round|survey|source|indicator|measure|unit|level|area|country|iso|^bt_status$"
)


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
        if numeric and isinstance(rule, str) and (span := re.fullmatch(_SPAN, rule.strip())):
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

    @property
    def sex(self) -> str | None:
        return self.choice.casefold() if self.name == "sex" and self.choice.casefold() in _SEXES else None

    @property
    def words(self) -> str:
        if self.sex:
            return _SEXES[self.sex]
        return f"aged {self.choice}" if self.name == "age" else f"{self.title or self.name}: {self.choice}"

    def is_said_by(self, label: str) -> bool:
        if self.sex:
            return [sex for sex, words in _SAYS_SEX.items() if re.search(words, label, re.I)] == [self.sex]
        if self.name == "age" and self.key in {stated.key for stated in stated_in(label)}:
            return True
        return bool(re.search(rf"{re.escape(self.words)}(?!\w| or )", label, re.I))


def combined(filters: Iterable[Filter]) -> tuple[Filter, ...]:
    """One filter for each variable, for the people who pass them all."""
    found: dict[str, Filter] = {}
    for new in filters:
        old = found.get(new.name)
        if old and not old.values and not new.values:
            lows, highs = (
                [end for end in ends if end is not None] for ends in ((old.low, new.low), (old.high, new.high))
            )
            new = new.model_copy(update={"low": max(lows, default=None), "high": min(highs, default=None)})
        elif old and old.values:
            low, high = new.limits
            passed = (v for v in old.values if (v.casefold() in new.key[1] if new.values else _within(v, low, high)))
            new = old.model_copy(update={"values": tuple(passed) or old.values})
        found[new.name] = new
    both_sexes = ("sex", tuple(_SEXES), (-inf, inf))
    return tuple(rule for _, rule in sorted(found.items()) if rule.key != both_sexes)


def _within(value: str, low: float, high: float) -> bool:
    return not re.fullmatch(r"-?\d+(\.\d+)?", value) or low <= float(value) <= high


def from_rules(rules: Mapping[str, Any]) -> tuple[Filter, ...]:
    """Filters as a parameter file writes them."""
    return combined(Filter.of(name, rule) for name, rule in rules.items())


def about_people(rules: Mapping[str, Any]) -> tuple[Filter, ...]:
    """Those of a long table's filters that say which people, not which year, indicator or level of area."""
    found = []
    for rule in from_rules(rules):
        ages = (
            re.fullmatch(r"\D*0*(\d+)\D+0*(\d+)\D*", rule.choice)
            if re.match(r"age([\W_]|$|group)", rule.name)
            else None
        )
        sex = [sex for sex, words in _SAYS_SEX.items() if re.search(f"{words}|^{sex[0]}$", rule.choice, re.I)]
        if ages and len(rule.values) < 2:
            found.append(Filter.of("age", f"{ages[1]}-{ages[2]}"))
        elif rule.name in ("sex", "gender") and sex:
            found.append(Filter.of("sex", sex))
        elif not _NOT_PEOPLE.search(rule.name) and not re.fullmatch("(?i)all( ages)?|both( sexes)?|total", rule.choice):
            found.append(rule)
    return combined(found)


def stated_in(label: str) -> tuple[Filter, ...]:
    """The ages and the sex that a label plainly gives."""
    ages = re.findall(_SPAN, label)[-1:]
    sexes = [sex for sex, words in _SAYS_SEX.items() if re.search(words, label, re.I)]
    found = [Filter.of("age", f"{low}-{high}") for low, high in ages]
    return (*found, Filter.of("sex", sexes)) if len(sexes) == 1 else tuple(found)


def describe_people(filters: Iterable[Filter], label: str | None = None) -> str:
    """The label, with whatever of the filters it does not say; or, without one, the filters in words."""
    unsaid = [rule for rule in filters if not (label and rule.is_said_by(label))]
    sex, age = ([rule.words for rule in unsaid if test(rule)] for test in (lambda r: r.sex, lambda r: r.name == "age"))
    rest = "; ".join(rule.words for rule in unsaid if rule.words not in sex + age)
    if label and sex + age:
        label = f"{label}, only {' '.join([*(sex or ['those']), *age])}"
    label = label or " ".join([*(sex or ["respondents"]), *age])
    return f"{label} (only {rest})" if rest else label
