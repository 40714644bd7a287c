"""How parameters name a survey, and the parameters that survey notebooks share."""

import re
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from prevatlas.data.dhs.schema import Recode, SurveyChoices
from prevatlas.resources import shipped
from prevatlas.settings.base import Context, Listed, Settings, Strict
from prevatlas.settings.defaults import read_parameters_cell
from prevatlas.settings.sources import BoundarySource, JoinedTable, ReplicateWeights, TableSource

if TYPE_CHECKING:
    from prevatlas.settings.loading import LoadedSurvey

_TABLE_ONLY = (
    "x",
    "y",
    "cluster",
    "crs",
    "weight",
    "stratum",
    "area",
    "coordinates",
    "counts",
    "positive",
    "missing",
    "join",
    "location",
    "names",
    "replicate_weights",
)
_DHS_ONLY = ("variables", "recodes", "release", "encoding", *SurveyChoices.model_fields)


class CoordinateSource(TableSource):
    """A table or GIS layer with one row per cluster; ``cluster`` is its id column if that differs."""

    cluster: str | None = None
    layer: str | None = None


class SimulationSource(Strict):
    shorthand = "preset"

    preset: Literal["malawi_2010", "malawi_2015", "mozambique_2009", "mozambique_2015"]
    seed: int = Field(1, ge=0)
    changes: dict[str, bool | int | float] = {}


class DataSource(SurveyChoices):
    """A survey: exactly one of ``dhs``, ``table`` and ``simulate``."""

    paths = ("dhs",)

    dhs: str | None = None
    table: TableSource | None = None
    simulate: SimulationSource | None = None
    variables: Listed[str] = []
    recodes: dict[str, Recode] = {}
    release: str | None = None
    encoding: str | None = None
    x: str = "x"
    y: str = "y"
    cluster: str | None = None
    crs: str | None = None
    weight: str | None = None
    stratum: str | None = None
    area: str | None = None
    coordinates: CoordinateSource | None = None
    location: str | None = None
    join: Annotated[
        list[JoinedTable], BeforeValidator(lambda given: [given] if isinstance(given, dict) else given)
    ] = []
    replicate_weights: ReplicateWeights | None = None
    names: dict[str, dict[Any, str]] = {}
    counts: dict[str, str] = {}
    positive: dict[str, Any] = {}
    missing: dict[str, Any] = {}
    labels: dict[str, str] = {}
    filters: dict[str, Any] = {}
    displacement_km: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(source is not None for source in (self.dhs, self.table, self.simulate)) != 1:
            raise ValueError("give exactly one of 'dhs', 'table' and 'simulate'.")
        for name in self.model_fields_set.intersection(_DHS_ONLY if self.table else _TABLE_ONLY):
            raise ValueError(f"'{name}' applies only to {'DHS files' if self.table else 'a table'}. Remove it.")
        return self


class SurveySettings(Settings, Context):
    data: DataSource
    boundaries: BoundarySource | None
    filters: dict[str, Any]
    default_variables: ClassVar[tuple[str, ...]] = ()
    """A shipped notebook, then those of its parameters that name the variables of models."""

    def optional(self) -> frozenset[str]:
        """The names that come from our defaults, which cannot know what a survey asked. DHS's variables count
        even in a list that the user has edited; in a table, a name that the user typed must exist."""
        if not self.default_variables:
            return frozenset()
        notebook, *names = self.default_variables
        defaults = read_parameters_cell(shipped("notebooks") / f"{notebook}.ipynb").defaults
        ours = [defaults[name] for name in names if not self.data.table or getattr(self, name) == defaults[name]]
        return frozenset(re.findall(r"\w+", str(ours)))

    def load(self) -> "LoadedSurvey":
        """The survey, placed on its map and filtered."""
        from prevatlas.settings.loading import load_survey

        loaded = load_survey(self.data, self.boundaries, self.filters, self)
        loaded.survey.optional = self.optional()
        return loaded


class OverviewSettings(SurveySettings):
    outcome: str
    variables: Listed[str] | None
    by: str | None

    def load(self) -> "LoadedSurvey":
        """The survey, with one grouping of each variable for all the report's tables."""
        from prevatlas.data.background import usual_variables
        from prevatlas.files.columns import find_column, refuse_shared
        from prevatlas.methods.direct import safe_levels, with_result

        loaded = super().load()
        survey = loaded.survey
        names = usual_variables(survey, self.outcome) if self.variables is None else self.variables
        if self.by:
            roles = {"outcome": self.outcome, "by": self.by}
            refuse_shared({role: find_column(survey.frame, name) for role, name in roles.items()}, "Parameters")
            survey.split(self.by)  # refuses too many levels
        survey.tabulated = safe_levels(survey, with_result(survey, self.outcome), names, self.by)
        return loaded

    def check(self) -> list[str]:
        from prevatlas.methods.direct import direct_prevalence

        survey = self.load().survey
        direct_prevalence(survey, self.outcome)
        return list(survey.notes)
