"""Parameters of the simulation study."""

from typing import TYPE_CHECKING

from pydantic import Field

from prevatlas.schema import Listed
from prevatlas.settings.base import Settings
from prevatlas.settings.lazy import loader

if TYPE_CHECKING:
    import pandas as pd


class ValidationSettings(Settings):
    """The parameters of the study that tries each method on surveys whose truth is known."""

    notebook = "method_validation"
    scope = "alone"
    paths = ("results",)

    surveys: int = Field(ge=2, le=100_000)
    scenarios: Listed[str]
    results: str | None
    jobs: int | None = Field(ge=1)
    seed: int = Field(ge=0)

    def load(self) -> "tuple[pd.DataFrame, pd.DataFrame]":
        """Each survey's results, freshly simulated or read from an earlier study, and their summary."""
        return loader("validation").load(self)
