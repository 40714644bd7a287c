"""Parameters of the non-response notebook."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from prevatlas.schema import Listed, Proportion
from prevatlas.settings.lazy import loader
from prevatlas.settings.sources import AreaFacts, Scale
from prevatlas.settings.surveys import SurveySettings

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.settings.load.survey import LoadedSurvey


class AntenatalSource(AreaFacts):
    """One row per site or area. ``columns`` maps roles such as ``tested`` and ``positive`` to names."""

    columns: dict[str, str] = {}
    scale: Scale = "auto"


class NonresponseSettings(SurveySettings):
    """The parameters of the correction for people who were not tested."""

    notebook = "manda2015_nonresponse"
    needs_blood_test = True
    variable_lists = ("consent", "status")

    antenatal: AntenatalSource | None
    consent: str
    status: str
    household: str | None
    weighted: bool
    trim: float | None = Field(ge=0.5, le=1)
    refusal_odds: Listed[Annotated[float, Field(gt=0)]]
    threshold: Proportion | None
    replicates: int = Field(ge=20, le=100_000)
    published: bool
    seed: int = Field(ge=0)

    @property
    def outcome(self) -> str:
        """The outcome of the formula ``status``."""
        return loader("formulas").outcome_of(self.status)

    def area_facts(self, loaded: "LoadedSurvey") -> "tuple[pd.DataFrame | None, list[str]]":
        """Antenatal results by area, with a simulated survey's populations and covariates, and notes."""
        return loader("nonresponse").area_facts(self, loaded)

    def check(self) -> list[str]:
        """Notes on the survey, the models of consent and status, and the antenatal results."""
        return loader("nonresponse").check(self)
