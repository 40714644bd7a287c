"""Whom a number describes. Filters are kept as data, and labels are written from them."""

import re
from collections.abc import Iterable, Mapping
from math import inf
from typing import Any

from prevatlas.files.filters import SPAN, Filter

_SEXES = {"female": "women", "male": "men"}
_SAYS_SEX = {"female": r"\b(women|females?|girls|mothers)\b", "male": r"\b(men|males?|boys|fathers)\b"}

_NOT_PEOPLE = re.compile(
    r"year|date|period|quarter|round|survey|source|indicator|measure|unit|level|area|country|iso|^bt_status$"
)


def sex_of(rule: Filter) -> str | None:
    return rule.choice.casefold() if rule.name == "sex" and rule.choice.casefold() in _SEXES else None


def _words(rule: Filter) -> str:
    if sex := sex_of(rule):
        return _SEXES[sex]
    return f"aged {rule.choice}" if rule.name == "age" else f"{rule.title or rule.name}: {rule.choice}"


def _is_said(rule: Filter, label: str) -> bool:
    if sex_of(rule) or rule.name == "age":
        return rule.key in {stated.key for stated in stated_in(label)} or label.endswith(f"aged {rule.choice}")
    return bool(re.search(rf"{re.escape(_words(rule))}(?!\w| or )", label, re.I))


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
    ages = re.findall(SPAN, label)[-1:]
    sexes = [sex for sex, words in _SAYS_SEX.items() if re.search(words, label, re.I)]
    found = [Filter.of("age", f"{low}-{high}") for low, high in ages]
    return (*found, Filter.of("sex", sexes)) if len(sexes) == 1 else tuple(found)


def describe_people(filters: Iterable[Filter], label: str | None = None) -> str:
    """The label, with whatever of the filters it does not say; or, without one, the filters in words."""
    unsaid = [rule for rule in filters if not (label and _is_said(rule, label))]
    sex, age = (
        [_words(rule) for rule in unsaid if sex_of(rule)],
        [_words(rule) for rule in unsaid if rule.name == "age"],
    )
    rest = "; ".join(words for words in map(_words, unsaid) if words not in sex + age)
    if label and sex + age:
        label = f"{label}, only {' '.join([*(sex or ['those']), *age])}"
    label = label or " ".join([*(sex or ["respondents"]), *age])
    return f"{label} (only {rest})" if rest else label
