"""Parameters of the inverse-distance bootstrap."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from prevatlas.data.subject import Context
from prevatlas.schema import Listed
from prevatlas.settings.lazy import loader
from prevatlas.settings.surveys import SurveySettings

if TYPE_CHECKING:
    from prevatlas.data.survey import Survey
    from prevatlas.methods.terms.model_data import ModelData
    from prevatlas.settings.load.survey import LoadedSurvey


class LagSettings(SurveySettings):
    """The parameters of Moran's I, the spatial lag models and their bootstrap."""

    notebook = "kim2019_inverse_distance_bootstrap"
    variable_lists = ("outcomes", "covariates")

    outcomes: Listed[str] = Field(min_length=1)
    covariates: Listed[str]
    by: str | None
    methods: Listed[Literal["ols", "probit", "2sls", "ml"]] = Field(min_length=1)
    replicates: Listed[Annotated[int, Field(ge=20, le=1_000_000)]] = Field(min_length=1)
    alpha: float = Field(ge=0, le=20)
    distance: Literal["euclidean", "great_circle", "degrees"]
    row_normalise: bool
    cutoff: float | None = Field(gt=0)
    permutations: int = Field(ge=19, le=1_000_000)
    published: bool
    seed: int = Field(ge=0)

    def outcome_names(self) -> list[str]:
        """The variables to which ``better`` applies."""
        return self.outcomes

    def subject(self, loaded: "LoadedSurvey", outcome: str) -> Context:
        """What the report is about. Unless an indicator was given, it is this outcome's label."""
        if loaded.survey.indicator or outcome in loaded.survey.of_adults_only:
            return loaded.about(outcome)
        return loaded.context.over(Context(indicator=f"“{loaded.survey.label(outcome)}”"))

    def weights(self) -> dict[str, Any]:
        """The arguments that define the matrix of weights, W."""
        return self.model_dump(include={"alpha", "distance", "row_normalise", "cutoff"})

    def usable_methods(self, data: "ModelData", bootstrap: bool = False) -> list[str]:
        """Those of ``methods`` that the sample's size and covariates allow."""
        return loader("lag").usable_methods(self, data, bootstrap)

    def cases(self, survey: "Survey") -> "tuple[dict[tuple[str, str], ModelData], list[str]]":
        """The rows of each outcome in each group, and notes on the pairs that have none."""
        return loader("lag").cases(self, survey)

    def check(self) -> list[str]:
        """Notes on the survey, and on each outcome in each group."""
        return loader("lag").check(self)
