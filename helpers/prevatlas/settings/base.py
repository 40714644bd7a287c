"""Validation shared by parameter files and notebooks."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from prevatlas.errors import InputError, suggest
from prevatlas.schema import Strict
from prevatlas.settings.defaults import shipped_defaults
from prevatlas.settings.for_indicator import with_outcomes

_NOT_GIVEN = "as in the shipped notebook"
_ALIKE = 0.83
"""How like a parameter's name a variable's must be, from 0 to 1, to be taken for a misspelling."""


def from_notebook(**limits: Any) -> Any:
    """Mark a parameter that was added after its notebook's first release, so that users' older copies lack it.

    If it is absent or None, it takes the default in the shipped notebook's parameters cell. A parameter without this
    mark is required, so that a notebook's demonstration data never stand in for the user's own. ``limits`` are
    pydantic's, such as ``ge=0``.
    """
    return Field(_NOT_GIVEN, validate_default=True, **limits)


class Settings(Strict):
    """What every notebook takes."""

    notebook: ClassVar[str]
    """The shipped notebook whose parameters cell holds the defaults."""

    scope: ClassVar[Literal["survey", "batch", "alone"]] = "survey"
    """Whether the notebook runs once per survey, once after all other runs, or once by itself."""

    across_surveys: ClassVar[str | None] = None
    """If the notebook runs once for each country, over its surveys: the notebook that is its input by default."""

    needs_blood_test: ClassVar[bool] = False
    """Whether the notebook is about the HIV test, so that a batch skips it for a DHS indicator."""

    can_lack_input: ClassVar[bool] = False
    """Whether, if its input is skipped, it can work from the survey itself."""

    output_dir: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _indicator_as_outcome(cls, given: Any) -> Any:
        return with_outcomes(given) if isinstance(given, Mapping) else given

    @field_validator("*", mode="before")
    @classmethod
    def _or_shipped_default(cls, value: Any, field: ValidationInfo) -> Any:
        if value is _NOT_GIVEN:
            return shipped_defaults(cls.notebook)[str(field.field_name)]
        return value

    @classmethod
    def take(cls, namespace: Mapping[str, Any]) -> Self:
        """Check the parameters among a notebook's ``globals()``."""
        has_run_before = any(isinstance(value, Settings) for value in namespace.values())
        if not has_run_before:  # afterwards it holds results too, whose names may be like those of parameters
            _refuse_misspelt(namespace, cls.model_fields)
        return cls.checked({name: namespace[name] for name in cls.model_fields if name in namespace})

    def check_input(self, earlier: "Settings") -> None:
        """Refuse an ``input`` analysis that cannot give this one what it needs."""

    def check(self) -> list[str]:
        """Read and check the data without fitting anything, and return notes on it."""
        return []


def _refuse_misspelt(namespace: Mapping[str, Any], parameters: Collection[str]) -> None:
    """Refuse a variable that holds a plain value and has almost the name of a parameter."""
    for name, value in namespace.items():
        if name in parameters or name.startswith("_"):
            continue
        if isinstance(value, str | int | float | list | dict) and get_close_matches(name, parameters, cutoff=_ALIKE):
            raise InputError(
                f"Unknown parameter '{name}'. {suggest(name, parameters)} In JupyterLab, restart the kernel"
                " after correcting it."
            )
