"""How a parameter names a population grid."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import model_validator

from prevatlas.errors import InputError, some
from prevatlas.notes import NoteKind
from prevatlas.schema import Listed, Strict
from prevatlas.settings.sources import AreaFacts

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.boundaries import Boundaries
    from prevatlas.data.population import PopulationGrid
    from prevatlas.data.survey import Survey


class Layer(Strict):
    """``nodata`` is the value that marks a blank, where the file does not declare it."""

    shorthand = "file"
    paths = ("file",)

    file: str
    nodata: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_file(cls, given: Any) -> Any:
        if isinstance(given.get("file") if isinstance(given, dict) else given, list):
            raise ValueError("give one file. Make tiles into one GeoTIFF, as gdal_merge or QGIS can.")
        return given


class UrbanShares(AreaFacts):
    """A table of the share of each area's people who live in towns."""

    share: str = "urban_share"

    def load(self, boundaries: "Boundaries") -> "pd.Series":
        from prevatlas.data.area_rows import by_area
        from prevatlas.files.columns import as_number

        return as_number(by_area(self.read(), self.area, boundaries), self.share, unit="%")


class GridSource(Layer):
    """The arguments of ``population_grid``. An ``urban_share`` of ``survey`` is the survey's own, weighted.

    ``at_sites`` names the covariates whose values at the survey's locations are taken from the grid.
    """

    density: bool = False
    covariates: dict[str, Layer] = {}
    urban_share: Literal["survey"] | UrbanShares | None = None
    sheet: str | None = None
    people: str = "people"
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    at_sites: Listed[str] = []

    def read(self, survey: "Survey") -> "PopulationGrid":
        from prevatlas.data.layers import is_raster
        from prevatlas.data.population import population_grid
        from prevatlas.files.tables import read_table

        source = self.file if is_raster(self.file) else read_table(self.file, sheet=self.sheet, keep_totals=True)
        names = ["people", *([] if isinstance(source, str) else source.columns)]
        codes = dict.fromkeys(names, self.nodata) | {name: layer.nodata for name, layer in self.covariates.items()}
        return population_grid(
            source,
            survey,
            covariates={name: layer.file for name, layer in self.covariates.items()},
            urban_share=self._shares(survey) if survey.boundaries else None,
            nodata={name: code for name, code in codes.items() if code is not None},
            **self.model_dump(include={"density", "people", "x", "y", "crs"}),
        )

    def measured(self, survey: "Survey") -> "Survey":
        """The survey, with the grid's values for ``at_sites`` and for each layer that it has no column for."""
        import pandas as pd

        from prevatlas.data.layers import layer_at
        from prevatlas.files.columns import find_column, match_column

        lacking = [name for name in self.covariates if not match_column(survey.frame, name) and survey.crs]
        grid = self.read(survey) if set(self.at_sites) - set(self.covariates) else None
        for name in dict.fromkeys([*lacking, *self.at_sites]):
            if grid and name not in self.covariates:
                values = grid.at(survey)[find_column(grid.cells, name)]
            else:
                layer = self.covariates[name]
                if survey.crs is None:
                    raise InputError(f"The layer '{name}' cannot be read at positions with no 'crs'. Give it.")
                values = pd.Series(layer_at(name, layer.file, survey.locations, survey.crs, layer.nodata))
            column = match_column(survey.frame, name) or name
            survey = survey.assign(**{column: values.reindex(survey.design.location).to_numpy()})
            survey.note(f"The survey's '{name}' is read from the grid, at each location.", kind=NoteKind.GRID)
        return survey

    def _shares(self, survey: "Survey") -> "pd.Series | None":
        from prevatlas.methods.direct import direct_table

        assert survey.boundaries
        source = self.urban_share
        if isinstance(source, UrbanShares):
            return source.load(survey.boundaries)
        if source is None:
            return None
        kinds = survey.column("residence").astype("str").str.casefold()
        others = set(kinds.dropna()) - {"urban", "rural"}
        if others:
            raise InputError(f"'residence' must be urban or rural, not {some(sorted(others))}. Rename its levels.")
        rows = survey.assign(_urban=kinds.map({"urban": 1.0, "rural": 0.0}))
        overall = direct_table(rows, "_urban")[0].estimate.iloc[0]
        return direct_table(rows, "_urban", survey.area)[0].estimate.fillna(overall)
