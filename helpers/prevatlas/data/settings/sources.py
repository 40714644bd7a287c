"""How a parameter names a table or a map."""

from typing import TYPE_CHECKING, Any, Literal

from prevatlas.data.settings.base import Listed, Strict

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

    def read(self) -> "pd.DataFrame":
        from prevatlas.data.tables import read_table

        return read_table(self.file, sheet=self.sheet, encoding=self.encoding, decimal=self.decimal)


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

    def read(self, expected: "pd.Series | tuple[()]" = ()) -> "Boundaries":
        from prevatlas.data.boundaries import read_boundaries

        return read_boundaries(self.file, **self.model_dump(exclude={"file"}), expected=expected)
