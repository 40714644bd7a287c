"""How a parameter names a survey, a table or a map."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from prevatlas.data.dhs.schema import Recode, SurveyChoices
from prevatlas.data.replicate_weights import ReplicateWeights
from prevatlas.data.subject import Subject
from prevatlas.data.whom import about_people, describe_people, from_rules
from prevatlas.files.filters import Filter
from prevatlas.files.text import name_key
from prevatlas.notes import NoteKind, caution
from prevatlas.resources import MALAWI_MERGES
from prevatlas.schema import Listed, Strict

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
        """``ids`` names the columns that must stay as they are typed."""
        from prevatlas.files.tables import read_table

        options = self.model_dump(include=TableSource.model_fields.keys() - {"file"})
        return read_table(self.file, **options, ids=[name for name in (*ids, *self.id_columns()) if name])

    def id_columns(self) -> list[str]:
        return []


class JoinedTable(TableSource):
    """A second table. ``keys`` are columns of both, or map the first table's names to this one's."""

    keys: dict[str, str] | Annotated[Listed[str], Field(min_length=1)]

    def id_columns(self) -> list[str]:
        return list(self.keys.values() if isinstance(self.keys, dict) else self.keys)


class AreaFacts(TableSource):
    """A table with one row per area."""

    area: str = "district"

    def id_columns(self) -> list[str]:
        return [self.area]


class _AboutPeople(AreaFacts):
    """``whom`` says which people the table describes, as filters would. Without it, its own filters say."""

    whom: dict[str, Any] | None = None

    def described(self, *roles: str | None) -> tuple[Filter, ...] | None:
        """None if nothing says. A filter on the column of areas, or on one of these others, picks no people."""
        if self.whom is not None:
            return from_rules(self.whom)
        taken = {name_key(name) for name in (self.area, *roles)}
        rules = {name: rule for name, rule in self.filters.items() if name_key(name) not in taken}
        return about_people(rules) or None


class AreaTable(_AboutPeople):
    """Survey and antenatal prevalence by area. A table of several surveys names its ``year`` column, and
    ``national`` is the name in a row for the whole country."""

    survey: str | dict[str, str] = "survey"
    anc: str | dict[str, str] = "anc"
    scale: Scale = "auto"
    year: str | None = None
    national: str | None = None


class Populations(_AboutPeople):
    """The number of people in each area."""

    count: str = "population"

    def load(self, boundaries: "Boundaries", subject: Subject) -> "tuple[pd.Series | None, list[str]]":
        """The people in each area, unless they are not those whom the estimates describe; and notes."""
        from prevatlas.data.area_rows import read_populations

        table = self.read()
        counted = self.described()
        populations = read_populations(table, boundaries, self.area, self.count)
        if subject.is_counted_by(counted):
            return populations, table.attrs["notes"]
        said = "everyone of the survey's ages" if counted is None else describe_people(counted, "people")
        differ = f"the estimates describe {subject.people}, but the populations count {said}."
        if counted and subject.may_be_counted_by(counted):
            text = (
                f"Counts and totals are right only if these are the same people: {differ} If they are, give the area"
                " table's 'whom', or the survey's 'filters'."
            )
            return populations, [*table.attrs["notes"], caution(text, NoteKind.SUBJECT)]
        text = (
            f"No counts of people or totals are given: {differ} Give populations of the same people, and say so under"
            " their 'whom'."
        )
        return None, [caution(text, NoteKind.SUBJECT)]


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
        from prevatlas.data.boundaries import read_boundaries

        return read_boundaries(self.file, **self.model_dump(exclude={"file"}), expected=expected)


MALAWI_26 = BoundarySource(file="sample:malawi", merge=MALAWI_MERGES)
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
    not_people: Listed[str] | None = None
    displacement_km: float | None = Field(None, ge=0)
    public_sites: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(source is not None for source in (self.dhs, self.table, self.simulate)) != 1:
            raise ValueError("give exactly one of 'dhs', 'table' and 'simulate'.")
        for name in self.model_fields_set.intersection(_DHS_ONLY if self.table else TABLE_ONLY):
            raise ValueError(f"'{name}' applies only to {'DHS files' if self.table else 'a table'}. Remove it.")
        return self
