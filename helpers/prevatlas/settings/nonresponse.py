"""Parameters of the non-response notebook."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from prevatlas.errors import InputError
from prevatlas.schema import Listed, Proportion
from prevatlas.settings.sources import AreaFacts, Scale
from prevatlas.settings.surveys import SurveySettings

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.settings.loading import LoadedSurvey


class AntenatalSource(AreaFacts):
    """One row per site or area. ``columns`` maps roles such as ``tested`` and ``positive`` to names."""

    columns: dict[str, str] = {}
    scale: Scale = "auto"


class NonresponseSettings(SurveySettings):
    default_variables = ("manda2015_nonresponse", "consent", "status")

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
        from prevatlas.methods.terms.formula import parse_formula

        return parse_formula(self.status).outcome

    def area_facts(self, loaded: "LoadedSurvey") -> "tuple[pd.DataFrame | None, list[str]]":
        """Antenatal results by area, with a simulated survey's populations and covariates, and notes."""
        from prevatlas.data.antenatal import antenatal_by_area
        from prevatlas.files.columns import is_marked_simulated

        source, boundaries = self.antenatal, loaded.survey.boundaries
        table = source.read() if source else loaded.antenatal
        if table is None:
            return None, []
        if boundaries is None:
            raise InputError("Antenatal data need 'boundaries', to be matched with the survey's areas.")
        if is_marked_simulated(table) and not loaded.context.simulated:
            raise InputError("The antenatal table is simulated, but the survey is not. Do not mix them.")
        facts, notes = antenatal_by_area(
            table, boundaries, **(source.model_dump(include={"area", "columns", "scale"}) if source else {})
        )
        return facts.assign(**loaded.facts(self.outcome)), notes

    def check(self) -> list[str]:
        from prevatlas.methods.nonresponse.estimators import Estimator
        from prevatlas.methods.terms.response import read_response
        from prevatlas.methods.threads import one_thread

        loaded = self.load()
        with one_thread():
            response = read_response(loaded.survey, self.consent, self.status)
            models = Estimator(response, self.household, loaded.survey.area, self.weighted, self.trim)
        return [*loaded.survey.notes, *models.warnings, *self.area_facts(loaded)[1]]
