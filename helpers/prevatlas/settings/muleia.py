"""Parameters of the risk-factor and geoadditive notebooks."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from prevatlas.data.subject import Subject
from prevatlas.errors import InputError
from prevatlas.schema import Listed, Proportion, Strict
from prevatlas.settings.base import Settings
from prevatlas.settings.grids import GridSource
from prevatlas.settings.sources import Populations
from prevatlas.settings.surveys import SurveySettings
from prevatlas.settings.totals import OfficialFigure, Target, target_for

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.population import PopulationGrid
    from prevatlas.settings.loading import LoadedSurvey

Kernel = Literal["exponential", "gaussian", "spherical", "matern", "circular", "inverse_multiquadratic", "thin_plate"]


class IndexDefinition(Strict):
    items: Listed[str] = Field(min_length=1)
    cut: Literal["mean", "tertiles", "quartiles"] = "mean"


def _needed(indices: dict[str, IndexDefinition], formula: str) -> dict[str, dict[str, Any]]:
    from prevatlas.methods.terms.formula import parse_formula

    parsed = parse_formula(formula)
    needed = {name: index.model_dump() for name, index in indices.items() if name in parsed.columns}
    if circular := [name for name, index in needed.items() if parsed.outcome in index["items"]]:
        raise InputError(f"The index '{circular[0]}' has the outcome '{parsed.outcome}' among its items. Remove it.")
    return needed


class RiskFactorSettings(SurveySettings):
    default_variables = ("muleia2020_risk_factors", "candidates")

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
        from prevatlas.methods.terms.formula import formula_of

        formula = formula_of(self.outcome, self.candidates)
        return formula, _needed(self.indices, formula)

    def check(self) -> list[str]:
        from prevatlas.methods.risk.indices import add_indices
        from prevatlas.methods.risk.logistic import fit_logistic
        from prevatlas.methods.risk.stepwise import full_design

        formula, indices = self.model()
        survey = add_indices(self.load().survey, indices)[0]
        main = fit_logistic(survey, formula, weighted=self.weighted)
        return [*survey.notes, *main.warnings, *full_design(main.data, self.interactions)[1]]


class GeoadditiveSettings(SurveySettings):
    default_variables = ("muleia2020_geoadditive", "formula")

    formula: str
    input_dir: str | None
    populations: Populations | None = None
    population_grid: GridSource | None = None
    map_covariates: Listed[str] | None = None
    trend: bool = False
    area_effect: bool | None = None
    weight_scale: Literal["local", "overall"] = "local"
    benchmark: bool | OfficialFigure = True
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
        if not isinstance(earlier, RiskFactorSettings):
            raise InputError("its 'input' must be an analysis with the notebook muleia2020_risk_factors.")

    def with_input(self) -> "GeoadditiveSettings":
        """The formula, indices and filters of the risk-factor run, if one is the input."""
        from prevatlas.runs.format import read_summary

        if not self.input_dir:
            return self
        chosen = read_summary(self.input_dir, "risk_factors")["handover"]
        indices = {name: IndexDefinition(**index) for name, index in chosen["indices"].items()}
        return self.model_copy(
            update={"formula": chosen["formula"], "indices": indices, "filters": chosen["filters"] | self.filters}
        )

    @property
    def outcome(self) -> str:
        from prevatlas.methods.terms.formula import parse_formula

        return parse_formula(self.formula).outcome

    @property
    def map_formula(self) -> str:
        """The outcome with no covariates."""
        from prevatlas.methods.terms.formula import formula_of

        return formula_of(self.outcome, [])

    def load(self) -> "LoadedSurvey":
        loaded = super().load()
        return replace(loaded, survey=self.population_grid.measured(loaded.survey)) if self.population_grid else loaded

    def grid(self, loaded: "LoadedSurvey") -> "tuple[PopulationGrid | None, str]":
        """Where people live, and the map's formula: by default with the grid's layers and its residence."""
        from prevatlas.data.layers import RESIDENCE
        from prevatlas.data.population import population_grid
        from prevatlas.files.columns import match_column
        from prevatlas.methods.terms.formula import formula_of

        survey, source = loaded.survey, self.population_grid
        if any(rule.name == RESIDENCE for rule in survey.whom) and source:
            raise InputError("The survey is filtered by residence, but the 'population_grid' is not. Remove one.")
        own = loaded.cells is not None and all(rule.name != RESIDENCE for rule in survey.whom)
        grid = source.read(survey) if source else population_grid(loaded.cells, survey) if own else None
        if grid is None:
            if self.map_covariates:
                raise InputError("'map_covariates' must be known everywhere. Give a 'population_grid' that holds them.")
            return None, self.map_formula
        named = [*source.covariates, *source.at_sites] if source else []
        known = [*named, *filter(None, [match_column(grid.cells, RESIDENCE)])]
        terms = list(dict.fromkeys(known)) if self.map_covariates is None else self.map_covariates
        return grid, formula_of(self.outcome, terms)

    def people(self, loaded: "LoadedSurvey") -> "tuple[pd.Series | None, list[str]]":
        """The populations of the survey's areas, if they count the people described; and notes."""
        if not (self.populations and loaded.survey.boundaries):
            return loaded.facts(self.outcome).get("population"), []
        return self.populations.load(loaded.survey.boundaries, Subject.of(loaded.about(self.outcome)))

    def target(self, loaded: "LoadedSurvey", people: "pd.Series | None") -> tuple[Target | None, list[str]]:
        """What the areas should add up to, and notes."""
        return target_for(self.benchmark, self._overall(loaded), Subject.of(loaded.about(self.outcome)), people)

    def threshold_for(self, loaded: "LoadedSurvey") -> float | None:
        """The threshold asked for, or else the survey's default. Counts and rates have none: the map chooses."""
        from prevatlas.methods.policy import default_threshold

        overall = self._overall(loaded)
        return self.threshold or (None if overall is None else default_threshold(overall.estimate))

    def _overall(self, loaded: "LoadedSurvey") -> "pd.Series | None":
        from prevatlas.methods.direct import overall_estimate

        yes_or_no = self.family == "binomial" and not self.trials
        return overall_estimate(loaded.survey, self.outcome) if yes_or_no else None

    def needed_indices(self) -> dict[str, dict[str, Any]]:
        return _needed(self.indices, self.formula)

    def options(self) -> dict[str, Any]:
        """What every fit of the report shares."""
        return self.model_dump(
            include={"method", "family", "trials", "exposure", "knots", "units", "weighted", "weight_scale"}
        )

    def check(self) -> list[str]:
        from prevatlas.data.survey import require_locations
        from prevatlas.methods.geoadditive.prepare import prepare
        from prevatlas.methods.risk.indices import add_indices

        survey = (loaded := self.load()).survey
        require_locations(survey)
        if self.input_dir:  # the formula is yet to be selected
            if self.population_grid:
                self.population_grid.read(survey)
            return list(survey.notes)
        survey = add_indices(survey, self.needed_indices())[0]
        options = self.options() | {"kernel": self.kernel, "tau": self.tau}
        del options["method"]
        prepared = prepare(survey, self.formula, **options)
        grid, formula = self.grid(loaded)
        mapped = prepare(survey, formula, **options)
        on_grid = [*grid.notes, *mapped.grid_notes(grid)] if grid else []
        return [*survey.notes, *prepared.warnings, *on_grid, *self.people(loaded)[1]]
