"""Validation shared by parameter files and notebooks."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, ClassVar, Literal, Self

from prevatlas.errors import InputError, suggest
from prevatlas.schema import Strict


class Settings(Strict):
    """What every notebook takes."""

    scope: ClassVar[Literal["survey", "batch", "alone"]] = "survey"
    """Whether the notebook runs once per survey, once after all other runs, or once by itself."""

    across_surveys: ClassVar[str | None] = None
    """If the notebook runs once for each country, over its surveys: the notebook that is its input by default."""

    output_dir: str | None = None

    @classmethod
    def take(cls, namespace: Mapping[str, Any]) -> Self:
        """Check the parameters among a notebook's ``globals()``."""
        repeated = any(isinstance(value, Settings) for value in namespace.values())  # then it holds results too
        for name, value in () if repeated else namespace.items():
            stray = name not in cls.model_fields and isinstance(value, str | int | float | list | dict)
            if stray and name[0] != "_" and get_close_matches(name, cls.model_fields, cutoff=0.83):
                raise InputError(
                    f"Unknown parameter '{name}'. {suggest(name, cls.model_fields)} In JupyterLab, restart the kernel"
                    " after correcting it."
                )
        return cls.checked({name: namespace[name] for name in cls.model_fields if name in namespace})

    def check_input(self, earlier: "Settings") -> None:
        """Refuse an ``input`` analysis that cannot give this one what it needs."""

    def check(self) -> list[str]:
        """Read and check the data without fitting anything, and return notes on it."""
        return []
