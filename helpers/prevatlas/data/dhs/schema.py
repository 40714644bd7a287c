"""The shape of one DHS recode, and of the settings for a survey that differs from the usual."""

from typing import Annotated, Any

from pydantic import Field, StringConstraints, model_validator

from prevatlas.schema import Listed, Strict

Codes = Listed[Annotated[str, StringConstraints(pattern=r"^-?\d+(\.\d+)?(\.\.-?\d+(\.\d+)?)?$")]]
"""Codes such as 3, and ranges such as 15..19."""
Variable = Annotated[str, StringConstraints(to_lower=True, min_length=1)]
Variables = Listed[Variable]


class Recode(Strict):
    """How raw variables become a readable one. The top of ``parameters/dhs_recodes.yaml`` explains each key."""

    shorthand = "source"

    source: Variables = Field(min_length=1)
    label: str | None = None
    names: dict[float, str] = {}
    values: dict[str, Codes] = {}
    values_since_phase_7: dict[str, Codes] = {}
    otherwise: str | None = None
    blank: str | None = None
    missing: Codes = []
    labels: bool = False
    any: bool = False
    zero_when: dict[Variable, float] = {}
    skipped: dict[str, dict[Variable, float]] = {}
    household: "Recode | None" = None

    @property
    def is_numeric(self) -> bool:
        """Whether the results are numbers rather than categories."""
        digits = [result.lstrip("-").replace(".", "", 1) for result in self.values]
        return not self.labels and all(map(str.isdigit, digits))

    @model_validator(mode="after")
    def _options_fit_together(self) -> Any:
        if (self.any or self.zero_when) and not self.is_numeric:
            raise ValueError("'any' and 'zero_when' need numeric values.")
        if self.skipped and self.is_numeric and set(self.values) != {"0", "1"}:
            raise ValueError("'skipped' needs categories, or the values 0 and 1.")
        if self.blank is not None and self.blank not in (*self.values, self.otherwise):
            raise ValueError("'blank' must be one of the 'values', or the same as 'otherwise'.")
        return self

    def fallback(self) -> "Recode | None":
        """The rule for people with no interview; it keeps this rule's codes unless it has its own."""
        if self.household is None or self.household.values:
            return self.household
        return self.model_copy(update={"source": self.household.source, "household": None})

    def variables(self) -> set[str]:
        """The raw variables that this rule reads."""
        names = set(self.source).union(self.zero_when, *self.skipped.values())
        if self.household:
            names.update(self.household.source)
        return names


class SurveyChoices(Strict):
    """The user's settings for one survey. Each overrides what ``data/dhs/surveys.yaml`` has for it."""

    survey: Annotated[str, StringConstraints(to_upper=True, pattern=r"^[A-Za-z]{2}\w?$")] | None = None
    strata: Variables = []
    keys: dict[str, Annotated[Variables, Field(min_length=1)]] = {}
    hiv_result: Variable | None = None
