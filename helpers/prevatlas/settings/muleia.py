"""Parameters of the risk-factor and geoadditive notebooks."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from prevatlas.errors import InputError
from prevatlas.schema import Listed, Proportion, Strict
from prevatlas.settings.base import Settings, from_notebook
from prevatlas.settings.grids import GridSource
from prevatlas.settings.lazy import loader
from prevatlas.settings.sources import Populations
from prevatlas.settings.surveys import SurveySettings
from prevatlas.settings.totals import OfficialFigure, Target

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.population import PopulationGrid
    from prevatlas.settings.load.survey import LoadedSurvey

Kernel = Literal["exponential", "gaussian", "spherical", "matern", "circular", "inverse_multiquadratic", "thin_plate"]


class IndexDefinition(Strict):
    """A composite variable: its items, and where its score is cut into levels."""

    items: Listed[str] = Field(min_length=1)
    cut: Literal["mean", "tertiles", "quartiles"] = "mean"


class RiskFactorSettings(SurveySettings):
    """The parameters of the selection of risk factors."""

    notebook = "muleia2020_risk_factors"
    variable_lists = ("candidates",)

    outcome: str
    candidates: Listed[str] = Field(min_length=1)
    indices: dict[str, IndexDefinition]
    interactions: bool
    weighted: bool
    replicates: int = Field(ge=0, le=10_000)
    published: bool
    seed: int = Field(ge=0)

    def model(self) -> tuple[str, dict[str, dict[str, Any]]]:
        """The formula of main effects, and the indices among them."""
        return loader("risk_factors").model(self)

    def check(self) -> list[str]:
        """Notes on the survey, the model of main effects and the interactions."""
        return loader("risk_factors").check(self)


class GeoadditiveSettings(SurveySettings):
    """The parameters of the geoadditive model and its map."""

    notebook = "muleia2020_geoadditive"
    variable_lists = ("formula",)

    formula: str
    input_dir: str | None
    populations: Populations | None = from_notebook()
    population_grid: GridSource | None = from_notebook()
    map_covariates: Listed[str] | None = from_notebook()
    trend: bool = from_notebook()
    area_effect: bool | None = from_notebook()
    weight_scale: Literal["local", "overall"] = from_notebook()
    benchmark: bool | OfficialFigure = from_notebook()
    indices: dict[str, IndexDefinition]
    kernel: Kernel
    kernels: Listed[Kernel]
    tau: Annotated[float, Field(gt=0)] | Literal["estimate", "max", "kneib"]
    method: Literal["pql", "laplace"]
    family: Literal["binomial", "poisson"]
    trials: str | None
    exposure: str | None
    knots: Annotated[int, Field(ge=5)] | Literal["auto", "all", "lattice", "space_filling"]
    units: Literal["km", "degrees"]
    weighted: bool
    cluster_effect: bool
    threshold: Proportion | None
    cutoffs: Listed[Proportion]
    folds: int = Field(ge=2, le=50)
    grid_cells: int = Field(ge=50, le=250_000)
    published: bool
    seed: int = Field(ge=0)

    def check_input(self, earlier: Settings) -> None:
        """Refuse any input but a selection of risk factors."""
        if not isinstance(earlier, RiskFactorSettings):
            raise InputError("its 'input' must be an analysis with the notebook muleia2020_risk_factors.")

    def with_input(self) -> "GeoadditiveSettings":
        """These settings with the formula, indices and filters of the risk-factor run, if one is the input."""
        return loader("geoadditive").with_input(self)

    @property
    def outcome(self) -> str:
        """The outcome of ``formula``."""
        return loader("formulas").outcome_of(self.formula)

    @property
    def map_formula(self) -> str:
        """The formula of the outcome with no covariates."""
        return loader("formulas").formula_of(self.outcome, [])

    def load(self) -> "LoadedSurvey":
        """The survey, with the covariates that the population grid measures at its locations."""
        return loader("geoadditive").with_grid_values(self, super().load())

    def grid(self, loaded: "LoadedSurvey") -> "tuple[PopulationGrid | None, str]":
        """Where people live, and the map's formula: by default with the grid's layers and its residence."""
        return loader("geoadditive").grid_and_formula(self, loaded)

    def people(self, loaded: "LoadedSurvey") -> "tuple[pd.Series | None, list[str]]":
        """The populations of the survey's areas, if they count the people described; and notes."""
        return loader("geoadditive").people(self, loaded)

    def target(self, loaded: "LoadedSurvey", people: "pd.Series | None") -> tuple[Target | None, list[str]]:
        """What the areas should add up to, and notes."""
        return loader("geoadditive").target(self, loaded, people)

    def threshold_for(self, loaded: "LoadedSurvey") -> float | None:
        """The threshold asked for, or else the survey's default. Counts and rates have none: the map chooses."""
        return loader("geoadditive").threshold(self, loaded)

    def needed_indices(self) -> dict[str, dict[str, Any]]:
        """The definitions of those indices that ``formula`` uses."""
        return loader("formulas").indices_in(self.formula, self.indices)

    def options(self) -> dict[str, Any]:
        """The arguments that every fit of the report shares."""
        return self.model_dump(
            include={"method", "family", "trials", "exposure", "knots", "units", "weighted", "weight_scale"}
        )

    def check(self) -> list[str]:
        """Notes on the survey, the model's terms, the grid and the populations."""
        return loader("geoadditive").check(self)
