"""How a parameter names a table or a map."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from prevatlas.data.whom import Filter, about_people, from_rules
from prevatlas.settings.base import Listed, Strict

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.boundaries import Boundaries

Scale = Literal["auto", "percent", "proportion"]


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
    keep_totals: bool = False

    def read(self) -> "pd.DataFrame":
        from prevatlas.files.tables import read_table

        return read_table(self.file, **self.model_dump(include=TableSource.model_fields.keys() - {"file"}))


class JoinedTable(TableSource):
    """A second table. ``keys`` are columns of both, or map the first table's names to this one's."""

    keys: dict[str, str] | Annotated[Listed[str], Field(min_length=1)]


class ReplicateWeights(Strict):
    """``columns`` are names or patterns such as ``btwt*``. The methods are those of R's ``svrepdesign``."""

    columns: Listed[str] = Field(min_length=1)
    method: Annotated[Literal["jk1", "jk2", "jkn", "brr"], BeforeValidator(lambda text: str(text).lower())]
    fay: float = Field(0, ge=0, lt=1)
    scales: Listed[Annotated[float, Field(ge=0)]] = []
    centre: Literal["estimate", "mean"] = "estimate"
    df: int | None = Field(None, ge=1)


class AreaFacts(TableSource):
    """A table with one row per area."""

    area: str = "district"


class AreaTable(AreaFacts):
    """Survey and antenatal prevalence by area."""

    survey: str | dict[str, str] = "survey"
    anc: str | dict[str, str] = "anc"
    scale: Scale = "auto"


class Populations(AreaFacts):
    """The number of people in each area. ``whom`` says which people, as filters would."""

    count: str = "population"
    whom: dict[str, Any] | None = None

    def counted(self) -> tuple[Filter, ...] | None:
        """From ``whom``, or else from the ``filters`` that picked the rows; None if neither says."""
        return (about_people(self.filters) or None) if self.whom is None else from_rules(self.whom)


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
