"""Whom a number describes. Filters are kept as data, and labels are written from them.

A filter picks people unless the user says that it does not, or its column's whole name says that it picks a survey,
an indicator or a level of area. A label is read only if all of it has the form "women aged 15–49".
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any

from prevatlas.files.filters import Filter
from prevatlas.files.text import name_key, name_words

WHOM = "whom"
"""The column in which a table of areas carries its filters."""

_SEXES = {"female": "women", "male": "men"}
_SEX_WORDS = {
    "female": r"women|females?|girls|mothers|femmes|mulheres",
    "male": r"men|males?|boys|fathers|hommes|homens",
}
_EVERYONE = r"all( ages)?|both( sexes)?|total"

_DATE_WORDS = {"year", "yr", "annee", "ano", "date", "period", "quarter", "month"}
_INDICATOR_WORDS = {"indicator", "measure", "indicateur", "indicador"}
_SURVEY_WORDS = _DATE_WORDS | _INDICATOR_WORDS | {"survey", "round", "wave", "country", "iso"}
_AREA_TABLE_WORDS = _SURVEY_WORDS | {"area", "level", "admin", "adm", "source", "unit"}
_FILLER_WORDS = {"id", "code", "name", "label", "of", "calendar", "mid", "dhs", "data", "reference"}
_RESULT_STATUS = "btstatus"  # PHIA's mark of a valid blood test

_ANYONE = r"adults|people|persons|respondents|children|youth|adolescents|women and men|men and women|adultes|adultos"
_LABEL = re.compile(
    rf"(?:(?:all|young|adult) )?(?:(?P<female>{_SEX_WORDS['female']})|(?P<male>{_SEX_WORDS['male']})|{_ANYONE})?"
    r"(?:,? ?\(?(?:aged? |ages )?(?P<low>\d\d?) ?(?:-|–|to|\.\.) ?(?P<high>\d\d?)(?: years(?: old)?| ans| anos)?\)?)?"
    r"(?:,? (?:in )?\(?(?:19|20)\d\d(?:[-–/]\d{2,4})?\)?)?",
    re.I,
)


def sex_of(rule: Filter) -> str | None:
    """``female`` or ``male``, if that is whom the filter picks."""
    return rule.choice.casefold() if rule.name == "sex" and rule.choice.casefold() in _SEXES else None


def _is_ages(rule: Filter) -> bool:
    return rule.name == "age" and not rule.negated


def _words(rule: Filter) -> str:
    sex = sex_of(rule)
    if sex:
        return _SEXES[sex]
    return f"aged {rule.choice}" if _is_ages(rule) else f"{rule.title or rule.name}: {rule.choice}"


def is_said(rule: Filter, label: str) -> bool:
    """Whether a label has the words for this filter already, so that they need not be added."""
    if rule.key in {stated.key for stated in stated_in(label)}:
        return True
    sex = sex_of(rule)
    if sex:
        return [each for each, words in _SEX_WORDS.items() if re.search(rf"\b({words})\b", label, re.I)] == [sex]
    wanted = rule.choice if _is_ages(rule) else _words(rule)
    plain = re.sub(r"(?<=\d) ?(?:-|to) ?(?=\d)", "–", label) if _is_ages(rule) else label
    return bool(re.search(rf"(?<!\w){re.escape(wanted)}(?!\w| or )", plain, re.I))


def combined(filters: Iterable[Filter]) -> tuple[Filter, ...]:
    """As few filters as pick the people who pass them all."""
    kept: dict[str, Filter] = {}
    leaving_out: dict[tuple, Filter] = {}
    for rule in filters:
        if rule.negated:
            leaving_out[rule.key] = rule
        else:
            kept[rule.name] = _both(kept[rule.name], rule) if rule.name in kept else rule
    both_sexes = ("sex", tuple(_SEXES), (-inf, inf), False)
    found = [rule for rule in (*kept.values(), *leaving_out.values()) if rule.key != both_sexes]
    return tuple(sorted(found, key=lambda rule: rule.key))


def _both(old: Filter, new: Filter) -> Filter:
    if old.values:
        wanted = {value.casefold() for value in new.values}
        passed = [v for v in old.values if (v.casefold() in wanted if wanted else _within(v, *new.limits))]
        return old.model_copy(update={"values": tuple(passed) or old.values})
    if new.values:
        return new
    low = max(old.limits[0], new.limits[0])
    high = min(old.limits[1], new.limits[1])
    return new.model_copy(update={"low": None if low == -inf else low, "high": None if high == inf else high})


def _within(value: str, low: float, high: float) -> bool:
    return not re.fullmatch(r"-?\d+(\.\d+)?", value) or low <= float(value) <= high


def from_rules(rules: Mapping[str, Any]) -> tuple[Filter, ...]:
    """Filters as a parameter file writes them."""
    return combined(Filter.of(name, rule) for name, rule in rules.items())


def filters_as_text(filters: Iterable[Filter]) -> str:
    """Filters as one cell of a table can hold them."""
    return json.dumps([rule.model_dump(exclude_defaults=True) for rule in filters], ensure_ascii=False)


def filters_from_text(text: object) -> tuple[Filter, ...]:
    """The filters in such a cell; none if it holds anything else."""
    try:
        return tuple(Filter(**rule) for rule in json.loads(str(text)))
    except (ValueError, TypeError):
        return ()


def _is_made_of(name: str, words: set[str], fillers: set[str] = _FILLER_WORDS) -> bool:
    """Whether a column's name has one of these words, and no others that matter: ``survey_id``, ``SurveyYear``."""
    own = {word for word in name_words(name) if not word.isdigit()}
    return bool(own & words) and own <= words | fillers


def is_date_column(name: str) -> bool:
    return _is_made_of(name, _DATE_WORDS, _FILLER_WORDS | {"survey"})


def _is_age_column(name: str) -> bool:
    return _is_made_of(name, {"age", "agegroup"}, _FILLER_WORDS | {"group", "band", "range", "years"})


def _is_sex_column(name: str) -> bool:
    return _is_made_of(name, {"sex", "gender"})


def says_what_is_measured(name: str) -> bool:
    """Whether a long table's column names the indicator, or the sex, ages or residence of its people."""
    others = _is_made_of(name, _INDICATOR_WORDS | {"residence"}) or name_key(name) in ("populationlabel", "restype")
    return others or _is_age_column(name) or _is_sex_column(name)


def picks_people(name: str, not_people: Sequence[str] | None = None, by_area: bool = False) -> bool:
    """Whether a filter on this column narrows the people described.

    Args:
        name: the column.
        not_people: the user's list of the columns that do not. It replaces the convention.
        by_area: whether the table has a row for each area, where ``level`` and ``area_id`` pick areas.
    """
    if not_people is not None:
        return name_key(name) not in map(name_key, not_people)
    return name_key(name) != _RESULT_STATUS and not _is_made_of(name, _AREA_TABLE_WORDS if by_area else _SURVEY_WORDS)


def about_people(
    rules: Mapping[str, Any], not_people: Sequence[str] | None = None, by_area: bool = True
) -> tuple[Filter, ...]:
    """Those of a table's filters that pick people, with ages and sexes in one form however the table writes them."""
    found = []
    for name, given in rules.items():
        rule = Filter.of(name, given)
        if not picks_people(name, not_people, by_area) or re.fullmatch(_EVERYONE, rule.choice, re.I):
            continue
        ages = re.fullmatch(r"Y?0*(\d+) ?(?:[-–_]|to) ?0*(\d+)(?: ?(?:years|ans|anos))?", rule.choice, re.I)
        sexes = [_sex_named(value) for value in rule.values]
        if ages and _is_age_column(name):
            rule = Filter.of("age", f"{ages[1]}-{ages[2]}")
        elif sexes and all(sexes) and _is_sex_column(name) and not rule.negated:
            rule = Filter.of("sex", sexes)
        found.append(rule)
    return combined(found)


def _sex_named(value: str) -> str | None:
    return next((sex for sex, words in _SEX_WORDS.items() if re.fullmatch(f"{words}|{sex[0]}", value, re.I)), None)


def stated_in(label: str) -> tuple[Filter, ...]:
    """The ages and the sex of a label such as "women aged 15–49, 2015–16". Any other label states neither."""
    parts = _LABEL.fullmatch(label.strip())
    if not parts:
        return ()
    ages = [Filter.of("age", f"{parts['low']}-{parts['high']}")] if parts["low"] else []
    return (*ages, *(Filter.of("sex", sex) for sex in _SEXES if parts[sex]))


def describe_people(filters: Iterable[Filter], label: str | None = None) -> str:
    """The label, with whatever of the filters it does not say; or, without one, the filters in words."""
    unsaid = [rule for rule in filters if not (label and is_said(rule, label))]
    sex = [_words(rule) for rule in unsaid if sex_of(rule)]
    age = [_words(rule) for rule in unsaid if _is_ages(rule)]
    rest = "; ".join(words for words in map(_words, unsaid) if words not in sex + age)
    if label and sex + age:
        label = f"{label}, only {' '.join([*(sex or ['those']), *age])}"
    label = label or " ".join([*(sex or ["respondents"]), *age])
    return f"{label} (only {rest})" if rest else label
