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
_YOUNG_SEXES = {"female": "girls", "male": "boys"}
_SEX_WORDS = {
    "female": r"women|females?|girls|mothers|femmes|mulheres",
    "male": r"men|males?|boys|fathers|hommes|homens",
}
_EVERYONE = r"all( ages)?|both( sexes)?|total"
_BOTH_SEXES = Filter.of("sex", list(_SEXES))
_AGE_GROUP = re.compile(r"Y?0*(\d+) ?(?:[-–_]|to) ?0*(\d+)(?: ?(?:years|ans|anos))?", re.I)
"""Ages as tables write them: ``15-49``, ``15 to 49 years`` or ``Y015_049``."""
_AGES_FROM = re.compile(r"(\d+) ?(?:years|ans|anos)? ?(?:\+|(?:and|or|et|ou|e) (?:over|above|older|plus|mais))", re.I)
"""The oldest group: ``65+`` or ``65 years and over``."""
_AGES_BELOW = re.compile(r"(?:<|under|less than|moins de|menos de) ?(\d+)(?: ?(?:years?|ans?|anos?))?", re.I)
"""The youngest group: ``<5`` or ``under 5 years``."""
_NO_OLDEST = 999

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
"""A label that can be read: who, then their ages, then a year. Each part may be absent."""


def sex_of(rule: Filter) -> str | None:
    """Give ``female`` or ``male``, if that is whom the filter picks."""
    choice = rule.choice.casefold()
    return choice if rule.name == "sex" and choice in _SEXES else None


def _is_ages(rule: Filter) -> bool:
    return rule.name == "age" and not rule.negated


def _words(rule: Filter) -> str:
    """Write one filter for a label: ``women``, ``aged 15–49`` or ``Region: North``."""
    sex = sex_of(rule)
    if sex:
        return _SEXES[sex]
    if _is_ages(rule):
        return f"aged {rule.choice}"
    return f"{rule.title or rule.name}: {rule.choice}"


def is_said(rule: Filter, label: str) -> bool:
    """Say whether a label has the words for this filter already, so that they need not be added."""
    if any(stated.key == rule.key for stated in stated_in(label)):
        return True
    if sex_of(rule):
        named = [sex for sex, words in _SEX_WORDS.items() if re.search(rf"\b({words})\b", label, re.I)]
        return named == [sex_of(rule)]
    if _is_ages(rule):
        wanted = rule.choice
        label = re.sub(r"(?<=\d) ?(?:-|to) ?(?=\d)", "–", label)  # as a filter writes a range
    else:
        wanted = _words(rule)
    return bool(re.search(rf"(?<!\w){re.escape(wanted)}(?!\w| or )", label, re.I))


def combined(filters: Iterable[Filter]) -> tuple[Filter, ...]:
    """Give as few filters as pick the people who pass them all, in a fixed order."""
    picking: dict[str, Filter] = {}
    leaving_out: dict[tuple, Filter] = {}
    for rule in filters:
        if rule.negated:
            leaving_out[rule.key] = rule
        elif rule.name in picking:
            picking[rule.name] = _both(picking[rule.name], rule)
        else:
            picking[rule.name] = rule
    found = [rule for rule in (*picking.values(), *leaving_out.values()) if rule.key != _BOTH_SEXES.key]
    return tuple(sorted(found, key=lambda rule: rule.key))


def _both(old: Filter, new: Filter) -> Filter:
    """Give one filter for two that were applied to the same column, one after the other."""
    if old.values:
        passed = tuple(value for value in old.values if _may_pass(value, new))
        return old.model_copy(update={"values": passed or old.values})
    if new.values:
        return new
    low = max(old.limits[0], new.limits[0])
    high = min(old.limits[1], new.limits[1])
    return new.model_copy(update={"low": None if low == -inf else low, "high": None if high == inf else high})


def _may_pass(value: str, rule: Filter) -> bool:
    """Say whether a value passes a filter. A range cannot rule out a value that is no number."""
    if rule.values:
        return value.casefold() in map(str.casefold, rule.values)
    low, high = rule.limits
    return not re.fullmatch(r"-?\d+(\.\d+)?", value) or low <= float(value) <= high


def from_rules(rules: Mapping[str, Any]) -> tuple[Filter, ...]:
    """Read filters as a parameter file writes them."""
    return combined(Filter.of(name, rule) for name, rule in rules.items())


def filters_as_text(filters: Iterable[Filter]) -> str:
    """Write filters as text that one cell of a table can hold."""
    return json.dumps([rule.model_dump(exclude_defaults=True) for rule in filters], ensure_ascii=False)


def filters_from_text(text: object) -> tuple[Filter, ...]:
    """Read what ``filters_as_text`` wrote. Any other text holds no filters."""
    try:
        return tuple(Filter(**rule) for rule in json.loads(str(text)))
    except (ValueError, TypeError):
        return ()


def _is_made_of(name: str, words: set[str], fillers: set[str] = _FILLER_WORDS) -> bool:
    """Say whether a column's name has one of these words, and no others that matter: ``survey_id``, ``SurveyYear``."""
    own = {word for word in name_words(name) if not word.isdigit()}
    return bool(own & words) and own <= words | fillers


def is_date_column(name: str) -> bool:
    """Say whether a column's name shows that it holds the dates of surveys."""
    return _is_made_of(name, _DATE_WORDS, _FILLER_WORDS | {"survey"})


def _is_age_column(name: str) -> bool:
    return _is_made_of(name, {"age", "agegroup"}, _FILLER_WORDS | {"group", "band", "range", "years"})


def _is_sex_column(name: str) -> bool:
    return _is_made_of(name, {"sex", "gender"})


def says_what_is_measured(name: str) -> bool:
    """Say whether a long table's column names the indicator, or the sex, ages or residence of its people."""
    return (
        _is_made_of(name, _INDICATOR_WORDS | {"residence"})
        or name_key(name) in ("populationlabel", "restype")
        or _is_age_column(name)
        or _is_sex_column(name)
    )


def picks_people(name: str, not_people: Sequence[str] | None = None, by_area: bool = False) -> bool:
    """Say whether a filter on this column narrows the people described.

    Args:
        name: the column.
        not_people: the user's list of the columns that do not. It replaces the convention.
        by_area: whether the table has a row for each area, where ``level`` and ``area_id`` pick areas.
    """
    if not_people is not None:
        return name_key(name) not in map(name_key, not_people)
    other_words = _AREA_TABLE_WORDS if by_area else _SURVEY_WORDS
    return name_key(name) != _RESULT_STATUS and not _is_made_of(name, other_words)


def about_people(
    rules: Mapping[str, Any], not_people: Sequence[str] | None = None, by_area: bool = True
) -> tuple[Filter, ...]:
    """Keep those of a table's filters that pick people. ``not_people`` and ``by_area`` are as for ``picks_people``."""
    found = []
    for name, given in rules.items():
        rule = Filter.of(name, given)
        if picks_people(name, not_people, by_area) and not is_everyone(rule.choice):
            found.append(_in_common_form(name, rule))
    return combined(found)


def is_everyone(level: str) -> bool:
    """Say whether a level's name means all the others together, as "both" and "all ages" do."""
    return bool(re.fullmatch(_EVERYONE, level, re.I))


def age_limits(level: str) -> tuple[int, int] | None:
    """Give the youngest and oldest age of a level such as ``15-49``, ``65+``, ``<5`` or ``0``; or else None."""
    between = _AGE_GROUP.fullmatch(level)
    if between:
        return int(between[1]), int(between[2])
    oldest = _AGES_FROM.fullmatch(level)
    if oldest:
        return int(oldest[1]), _NO_OLDEST
    youngest = _AGES_BELOW.fullmatch(level)
    if youngest:
        return 0, int(youngest[1]) - 1
    return (int(level), int(level)) if level.isdecimal() else None


def _in_common_form(column: str, rule: Filter) -> Filter:
    """Give a filter on ages or sexes in one form, however the table writes them. Others stay as they are."""
    ages = _AGE_GROUP.fullmatch(rule.choice)
    if ages and _is_age_column(column):
        return Filter.of("age", f"{ages[1]}-{ages[2]}")
    sexes = [_sex_named(value) for value in rule.values]
    if sexes and all(sexes) and _is_sex_column(column) and not rule.negated:
        return Filter.of("sex", sexes)
    return rule


def _sex_named(value: str) -> str | None:
    """Give the sex that a word or an initial stands for."""
    for sex, words in _SEX_WORDS.items():
        if re.fullmatch(f"{words}|{sex[0]}", value, re.I):
            return sex
    return None


def stated_in(label: str) -> tuple[Filter, ...]:
    """Read the ages and the sex of a label such as "women aged 15–49, 2015–16". Any other label states neither."""
    parts = _LABEL.fullmatch(label.strip())
    if not parts:
        return ()
    ages = [Filter.of("age", f"{parts['low']}-{parts['high']}")] if parts["low"] else []
    sexes = [Filter.of("sex", sex) for sex in _SEXES if parts[sex]]
    return (*ages, *sexes)


def sex_in_words(sex: str, noun: str = "people") -> str:
    """What to call the female or the male among rows that are people, children or births."""
    return {"children": _YOUNG_SEXES[sex], "births": f"births of {_YOUNG_SEXES[sex]}"}.get(noun, _SEXES[sex])


def describe_people(filters: Iterable[Filter], label: str | None = None, noun: str = "people") -> str:
    """Give the label, with whatever of the filters it does not say; or, without a label, the filters in words."""
    sex = []
    age = []
    others = []
    for rule in filters:
        if label and is_said(rule, label):
            continue
        if sex_of(rule):
            sex.append(sex_in_words(rule.choice.casefold(), noun))
        elif _is_ages(rule):
            age.append(_words(rule))
        else:
            others.append(_words(rule))
    if not label:
        label = " ".join((sex or ["respondents"]) + age)
    elif sex or age:
        label += ", only " + " ".join((sex or ["those"]) + age)
    if others:
        label += f" (only {'; '.join(others)})"
    return label
