"""How a parameter names a survey, a table or a map."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from prevatlas.data.dhs.indicators import find_indicator
from prevatlas.data.dhs.schema import Recode, SurveyChoices
from prevatlas.data.replicate_weights import ReplicateWeights
from prevatlas.data.subject import Subject
from prevatlas.data.whom import about_people, from_rules
from prevatlas.errors import InputError
from prevatlas.files.filters import Filter
from prevatlas.files.text import name_key
from prevatlas.resources import MALAWI_MERGES
from prevatlas.schema import Listed, Strict
from prevatlas.settings.lazy import loader

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.boundaries import Boundaries

Scale = Literal["auto", "percent", "proportion", "per_1000", "per_100000"]


class TableSource(Strict):
    """A table and how to read it."""

    shorthand = "file"
    paths = ("file",)

    file: str
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    filters: dict[str, Any] = {}
    blanks: dict[str, int | float | str] = {}
    missing: dict[str, Any] | Listed[Any] = []
    keep_totals: bool = False

    def read(self, ids: Iterable[str | None] = ()) -> "pd.DataFrame":
        """The table, filtered. ``ids`` names further columns that must stay as they are typed."""
        return loader("sources").table(self, ids)

    def id_columns(self) -> list[str]:
        """Its own columns that must stay as they are typed."""
        return []


class JoinedTable(TableSource):
    """A second table. ``keys`` are columns of both, or map the first table's names to this one's."""

    keys: dict[str, str] | Annotated[Listed[str], Field(min_length=1)]

    def id_columns(self) -> list[str]:
        """Its keys, by the names that they have in this table."""
        return list(self.keys.values() if isinstance(self.keys, dict) else self.keys)


class AreaFacts(TableSource):
    """A table with one row per area."""

    area: str = "district"

    def id_columns(self) -> list[str]:
        """Its column of areas."""
        return [self.area]


class _AboutPeople(AreaFacts):
    """``whom`` says which people the table describes, as filters would. Without it, its own filters say."""

    whom: dict[str, Any] | None = None

    def described(self, *roles: str | None) -> tuple[Filter, ...] | None:
        """Whom the table describes, or None if nothing says.

        A filter on the column of areas, or on one of the columns ``roles``, picks no people.
        """
        if self.whom is not None:
            return from_rules(self.whom)
        taken = {name_key(name) for name in (self.area, *roles)}
        rules = {name: rule for name, rule in self.filters.items() if name_key(name) not in taken}
        return about_people(rules) or None


class AreaTable(_AboutPeople):
    """Survey and antenatal prevalence by area.

    A table of several surveys names its ``year`` column. ``national`` is the name in a row for the whole country.
    """

    survey: str | dict[str, str] = "survey"
    anc: str | dict[str, str] = "anc"
    scale: Scale = "auto"
    year: str | None = None
    national: str | None = None


class Populations(_AboutPeople):
    """The number of people in each area.

    ``count`` is their column, or else gives a column for each DHS indicator. ``sum_over`` names columns, such as the
    age group and the sex, whose rows are added up.
    """

    count: str | dict[str, str] = "population"
    sum_over: Listed[str] = []

    def load(self, boundaries: "Boundaries", subject: Subject) -> "tuple[pd.Series | None, list[str]]":
        """The people in each area, unless they are not those whom the estimates describe; and notes."""
        return loader("sources").populations(self, boundaries, subject)


class BoundarySource(Strict):
    """Area polygons."""

    shorthand = "file"
    paths = ("file",)

    file: str
    name: str | None = None
    region: str | None = None
    layer: str | None = None
    crs: str | None = None
    merge: dict[str, Listed[str]] = {}
    aliases: dict[str, str] = {}
    exclude: dict[str, Any] | Listed[str] = []
    encoding: str | None = None

    def read(self, expected: "pd.Series | tuple[()]" = ()) -> "Boundaries":
        """The map. Unless ``name`` is given, the ``expected`` names of areas help to find the column that has them."""
        return loader("sources").polygons(self, expected)


MALAWI_26 = BoundarySource(file="sample:malawi", merge=MALAWI_MERGES)
"""The 26 districts of Malawi's 2010 survey."""
TABLE_ONLY = (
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
    "public_sites",
)
"""The parameters of ``DataSource`` that apply only to a table."""
_DHS_ONLY = ("variables", "recodes", "release", "encoding", "indicator", "definitions", *SurveyChoices.model_fields)


class TableOrPoints(TableSource):
    """A table, or a GIS file of points. ``layer`` chooses among that file's layers."""

    layer: str | None = None


class CoordinateSource(TableOrPoints):
    """A table or GIS layer with one row per cluster; ``cluster`` is its id column if that differs."""

    cluster: str | None = None


class SimulationSource(Strict):
    """A simulated survey. ``changes`` replace values of the preset, such as its number of clusters."""

    shorthand = "preset"

    preset: Literal["malawi_2010", "malawi_2015", "mozambique_2009", "mozambique_2015"]
    seed: int = Field(1, ge=0)
    changes: dict[str, bool | int | float] = {}


def _one_or_several(given: Any) -> Any:
    """Understand one table as a list of one."""
    return [given] if isinstance(given, dict) else given


class DataSource(SurveyChoices):
    """A survey: exactly one of ``dhs``, ``table`` and ``simulate``."""

    paths = ("dhs",)

    dhs: str | None = None
    table: TableOrPoints | None = None
    simulate: SimulationSource | None = None
    indicator: str | None = None
    definitions: dict[str, dict[str, Any]] = {}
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
    join: Annotated[list[JoinedTable], BeforeValidator(_one_or_several)] = []
    replicate_weights: ReplicateWeights | None = None
    names: dict[str, dict[Any, str]] = {}
    counts: dict[str, str] = {}
    positive: dict[str, Any] = {}
    missing: dict[str, Any] = {}
    labels: dict[str, str] = {}
    filters: dict[str, Any] = {}
    not_people: Listed[str] | None = None
    displacement_km: float | None = Field(None, ge=0)
    public_sites: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(source is not None for source in (self.dhs, self.table, self.simulate)) != 1:
            raise ValueError("give exactly one of 'dhs', 'table' and 'simulate'.")
        misplaced = self.model_fields_set.intersection(_DHS_ONLY if self.table else TABLE_ONLY)
        if misplaced:
            other_kind = "DHS files" if self.table else "a table"
            raise ValueError(f"'{misplaced.pop()}' applies only to {other_kind}. Remove it.")
        if self.indicator:
            try:
                find_indicator(self.indicator, self.definitions)
            except InputError as error:
                raise ValueError(str(error)) from None
        return self
