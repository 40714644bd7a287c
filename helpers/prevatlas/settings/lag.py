"""Parameters of the inverse-distance bootstrap."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from prevatlas.data.subject import Context
from prevatlas.errors import InputError
from prevatlas.notes import NoteKind, caution
from prevatlas.schema import Listed
from prevatlas.settings.surveys import SurveySettings

if TYPE_CHECKING:
    from prevatlas.data.survey import Survey
    from prevatlas.methods.terms.model_data import ModelData
    from prevatlas.settings.loading import LoadedSurvey


class LagSettings(SurveySettings):
    default_variables = ("kim2019_inverse_distance_bootstrap", "outcomes", "covariates")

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

    def subject(self, loaded: "LoadedSurvey", outcome: str) -> Context:
        return loaded.context.over(Context(indicator=f"“{loaded.survey.label(outcome)}”"))

    def weights(self) -> dict[str, Any]:
        """The arguments that define W."""
        return self.model_dump(include={"alpha", "distance", "row_normalise", "cutoff"})

    def usable_methods(self, data: "ModelData", bootstrap: bool = False) -> list[str]:
        """Those of ``methods`` that the sample's size and covariates allow."""
        from prevatlas.methods.lag.weights import MAX_DENSE

        large = data.survey.design.location.nunique() > MAX_DENSE
        excluded = {"ml": large, "2sls": (large and bootstrap) or not data.design.formula.terms}
        return [method for method in self.methods if not excluded.get(method)]

    def cases(self, survey: "Survey") -> "tuple[dict[tuple[str, str], ModelData], list[str]]":
        """The rows of each outcome in each group, and notes on the pairs that have none."""
        from prevatlas.files.columns import match_column
        from prevatlas.methods.disclosure import MIN_PEOPLE
        from prevatlas.methods.terms.formula import formula_of
        from prevatlas.methods.terms.model_data import model_data
        from prevatlas.methods.terms.usable import rows_left

        grouped = self.by and (self.by != "sex" or match_column(survey.frame, "sex"))
        groups = survey.split(self.by) if self.by and grouped else {"all": survey}
        cases = {}
        notes: list[str] = []
        if self.by and grouped:
            notes += rows_left(
                survey, {f"no value for '{self.by}'": survey.column(self.by).isna().to_numpy()}, "The report"
            )[1]
        for outcome in self.outcomes:
            if outcome in survey.optional and not match_column(survey.frame, outcome):
                notes.append(
                    caution(f"The outcome '{outcome}' is left out: the survey does not have it.", NoteKind.MODEL)
                )
                continue
            for group, part in sorted(groups.items(), key=lambda item: -len(item[1])):
                if (n := part.column(outcome).count()) < MIN_PEOPLE:
                    notes.append(
                        f"“{survey.label(outcome)}” has {'too few' if n else 'no'} values for the group"
                        f" '{group}', which is left out of its"
                        " tables."
                    )
                    continue
                formula = formula_of(outcome, self.covariates)
                cases[outcome, group] = model_data(part, formula, spatial=True, binary="probit" in self.methods)
                for method in sorted(set(self.methods) - set(self.usable_methods(cases[outcome, group]))):
                    notes.append(f"The method '{method}' is left out: see the limits under Method.")
        if not cases:
            raise InputError("None of the 'outcomes' has enough values. Check the filters.")
        return cases, notes

    def check(self) -> list[str]:
        from prevatlas.methods.glm import fit_glm
        from prevatlas.methods.lag.fit import require_linear
        from prevatlas.methods.lag.weights import Kernel, WeightOptions

        survey = self.load().survey
        cases, notes = self.cases(survey)
        for data in cases.values():
            Kernel(require_linear(data).survey, WeightOptions(**self.weights()))
            if "probit" in self.methods:
                fit_glm(data.x, data.y, data.design.names, "probit")
        return [*survey.notes, *notes, *dict.fromkeys(text for data in cases.values() for text in data.warnings)]
