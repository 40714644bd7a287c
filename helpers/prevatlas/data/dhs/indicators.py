"""The form of an indicator's definition, and the ready ones in ``indicators.yaml``.

This module loads no numerical library, since a batch reads it to make its plan.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import AfterValidator, TypeAdapter, ValidationError

from prevatlas.data.dhs.schema import Codes, Variable, Variables
from prevatlas.data.subject import Better, Measure
from prevatlas.errors import InputError, suggest
from prevatlas.schema import Listed, Strict

ADULTS = "hiv"
"""In a list of indicators, this stands for the survey of adults, whose outcome is the HIV test."""
GROUPS = ("all", "any", "none")
_CODES = TypeAdapter(Codes, config={"coerce_numbers_to_str": True})


def _checked_condition(condition: Any) -> dict[str, Any]:
    """Give a condition in one form: each variable with a list of codes, and each group with a list of conditions."""
    if not isinstance(condition, Mapping):
        raise ValueError(f"expected 'variable: codes' pairs, not {condition!r}")
    checked: dict[str, Any] = {}
    for name, given in condition.items():
        if name in GROUPS:
            members = [{key: value} for key, value in given.items()] if isinstance(given, Mapping) else given
            if not isinstance(members, list) or not members:
                raise ValueError(f"'{name}' needs some 'variable: codes' pairs, or a list of conditions")
            checked[name] = [_checked_condition(member) for member in members]
            continue
        try:
            codes = _CODES.validate_python(given)
        except ValidationError:
            codes = []
        if not codes:
            raise ValueError(f"the codes of '{name}' must be like 1, 4..90 or [1, 3..5], not {given!r}")
        checked[str(name).lower()] = codes
    return checked


Condition = Annotated[dict[str, Any], AfterValidator(_checked_condition)]


class Change(Strict):
    """What differs in one DHS phase, or in one survey."""

    whom: str | None = None
    weight: Variable | None = None
    denominator: Condition | None = None
    numerator: Condition | None = None
    same_definition: bool = False

    def values(self) -> dict[str, Any]:
        """The keys that it changes."""
        return self.model_dump(exclude_none=True, exclude={"same_definition"})


class Indicator(Strict):
    """How an indicator is made from one of DHS's files. ``docs/indicators.md`` explains each key."""

    file: Literal["KR", "PR", "IR", "HR"]
    label: str
    whom: str
    numerator: Condition
    denominator: Condition = {}
    weight: Variable | None = None
    better: Better = "lower"
    noun: Literal["people", "children", "women", "births", "households"] = "people"
    counted: str | None = None
    dhs_id: str | None = None
    blank_is_no: bool = False
    show_labels: Variables = []
    by_phase: dict[int, Change] = {}
    by_survey: dict[str, Change] = {}
    unusual_codes: Listed[str] = []

    @property
    def weight_variable(self) -> str:
        """The weight that was named, or else the file's own."""
        return self.weight or ("hv005" if self.file in ("PR", "HR") else "v005")

    def changed(self, change: Change | None) -> "Indicator":
        """The indicator as it is in a phase or a survey."""
        return self.model_copy(update=change.values()) if change else self

    def variables(self) -> set[str]:
        """The variables, and the patterns for variables, that it reads in any phase or survey."""
        names = set(self.show_labels)
        for change in (None, *self.by_phase.values(), *self.by_survey.values()):
            rule = self.changed(change)
            names.update([rule.weight_variable], variables_in(rule.denominator), variables_in(rule.numerator))
        return names

    def for_survey(self, name: str, phase: int, code: str, years: set[float]) -> tuple["Indicator", Measure]:
        """The rules for one survey, and what they measure.

        A change holds from its phase onwards. One for a survey is taken to follow that survey's codes, so its numerator
        is no change of definition.
        """
        phases = [number for number in self.by_phase if number <= phase]
        of_phase = self.by_phase[max(phases)] if phases else None
        of_survey = self.change_for(code, years)
        rules = self.changed(of_phase).changed(of_survey)

        meaning = self.changed(None if of_phase and of_phase.same_definition else of_phase)
        if of_survey and not of_survey.same_definition:
            meaning = meaning.changed(of_survey.model_copy(update={"numerator": None}))
        text = json.dumps([self.file, meaning.weight_variable, meaning.denominator, meaning.numerator], sort_keys=True)
        definition = hashlib.sha256(text.encode()).hexdigest()[:12]
        return rules, Measure(id=name, definition=definition, noun=self.noun)

    def change_for(self, code: str, years: set[float]) -> Change | None:
        """The last change whose key names this survey: its code, such as MW7, and perhaps its years."""
        for key, change in reversed(self.by_survey.items()):
            own_code, _, span = key.upper().partition(" ")
            first, _, last = span.partition("..")
            if own_code == code and (not span or any(float(first) <= year <= float(last or first) for year in years)):
                return change
        return None


def variables_in(condition: Mapping[str, Any]) -> list[str]:
    """The variables and patterns that a condition names."""
    names = []
    for name, given in condition.items():
        if name in GROUPS:
            names += [inner for member in given for inner in variables_in(member)]
        else:
            names.append(name)
    return list(dict.fromkeys(names))


@cache
def _ready() -> dict[str, dict[str, Any]]:
    return yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))


@cache
def _checked_ready() -> dict[str, Indicator]:
    return {name: Indicator.checked(entry) for name, entry in _ready().items()}


def load_indicators(definitions: Mapping[str, Any] | None = None) -> dict[str, Indicator]:
    """The ready indicators. Each of ``definitions`` adds one, or replaces some keys of one."""
    indicators = dict(_checked_ready())
    for name, own in (definitions or {}).items():
        if not name.isidentifier():
            raise InputError(f"The indicator's id '{name}' must be one word, of letters, digits and _.")
        entry = _overridden(_ready()[name], own) if name in _ready() and isinstance(own, Mapping) else own
        indicators[name] = Indicator.checked(entry, f"The indicator '{name}'")
    return indicators


def _overridden(ready: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A ready entry with the user's keys. These win in every phase and survey, so our changes to them are dropped."""
    entry = {**ready, **own}
    for kind in ("by_phase", "by_survey"):
        ours = {}
        for where, change in ready.get(kind, {}).items():
            ours[where] = {key: value for key, value in change.items() if key not in own}
        added = own.get(kind) or {}
        entry[kind] = ours | added if isinstance(added, dict) else added
    if "numerator" in own:
        entry["unusual_codes"] = own.get("unusual_codes", [])
    return entry


def find_indicator(name: str, definitions: Mapping[str, Any] | None = None) -> Indicator:
    """One indicator, by its id."""
    known = load_indicators(definitions)
    if name not in known:
        raise InputError(f"There is no indicator '{name}'. {suggest(name, known)} pa.indicators() lists them.")
    return known[name]
