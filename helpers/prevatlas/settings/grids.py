"""How a parameter names a population grid."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import model_validator

from prevatlas.schema import Listed, Strict
from prevatlas.settings.lazy import loader
from prevatlas.settings.sources import AreaFacts

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.boundaries import Boundaries
    from prevatlas.data.population import PopulationGrid
    from prevatlas.data.survey import Survey


class _GridFile(Strict):
    """One file of a grid. ``nodata`` is the number that marks a blank, where the file does not declare it.

    ``encoding`` and ``missing`` are as for any table, and do not apply to a GeoTIFF.
    """

    shorthand = "file"
    paths = ("file",)

    file: str
    nodata: float | None = None
    encoding: str | None = None
    missing: dict[str, Any] | Listed[Any] = []

    @model_validator(mode="before")
    @classmethod
    def _one_file(cls, given: Any) -> Any:
        file = given.get("file") if isinstance(given, dict) else given
        if isinstance(file, list):
            raise ValueError("give one file. Make tiles into one GeoTIFF, as gdal_merge or QGIS can.")
        return given


class Layer(_GridFile):
    """A covariate's GeoTIFF or polygons. ``layer`` chooses among the layers of a GIS file."""

    layer: str | None = None


class UrbanShares(AreaFacts):
    """A table of the share of each area's people who live in towns."""

    share: str = "urban_share"

    def load(self, boundaries: "Boundaries") -> "pd.Series":
        """The shares by area of this map."""
        return loader("sources").urban_shares(self, boundaries)


class GridSource(_GridFile):
    """The arguments of ``population_grid``. An ``urban_share`` of ``survey`` is the survey's own, weighted.

    ``at_sites`` names the covariates whose values at the survey's locations are taken from the grid.
    """

    density: bool = False
    covariates: dict[str, Layer] = {}
    urban_share: Literal["survey"] | UrbanShares | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    people: str = "people"
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    at_sites: Listed[str] = []

    def read(self, survey: "Survey") -> "PopulationGrid":
        """The grid, laid over this survey's map."""
        return loader("grids").read(self, survey)

    def measured(self, survey: "Survey") -> "Survey":
        """The survey, with the grid's values for ``at_sites`` and for each layer that it has no column for."""
        return loader("grids").measured(self, survey)
