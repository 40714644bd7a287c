"""Parameters of the simulation study."""

from pydantic import Field

from prevatlas.schema import Listed
from prevatlas.settings.base import Settings


class ValidationSettings(Settings):
    scope = "alone"
    paths = ("results",)

    surveys: int = Field(ge=2, le=100_000)
    scenarios: Listed[str]
    results: str | None
    jobs: int | None = Field(ge=1)
    seed: int = Field(ge=0)
