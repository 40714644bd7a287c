"""How a parameter names a population grid."""

from typing import TYPE_CHECKING, Literal

from prevatlas.errors import InputError, some
from prevatlas.schema import Strict
from prevatlas.settings.sources import AreaFacts

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.population import PopulationGrid
    from prevatlas.data.survey import Survey


class Layer(Strict):
    shorthand = "file"
    paths = ("file",)

    file: str


class UrbanShares(AreaFacts):
    share: str = "urban_share"


class GridSource(Layer):
    """The arguments of ``population_grid``. An ``urban_share`` of ``survey`` is the survey's own, weighted."""

    density: bool = False
    covariates: dict[str, Layer] = {}
    urban_share: Literal["survey"] | UrbanShares | None = None

    def read(self, survey: "Survey") -> "PopulationGrid":
        from prevatlas.data.population import population_grid

        files = {name: layer.file for name, layer in self.covariates.items()}
        shares = self._shares(survey) if survey.boundaries else None
        return population_grid(self.file, survey, covariates=files, urban_share=shares, density=self.density)

    def measured(self, survey: "Survey") -> "Survey":
        """The survey, with each layer that it has no column for read at its locations."""
        import pandas as pd

        from prevatlas.data.population import layer_at
        from prevatlas.files.columns import match_column

        for name, layer in self.covariates.items():
            if not match_column(survey.frame, name) and survey.crs:
                values = pd.Series(layer_at(name, layer.file, survey.locations, survey.crs))
                survey = survey.assign(**{name: values.reindex(survey.design.location).to_numpy()})
                survey.note(f"The survey's '{name}' is read from the layer, at each location.")
        return survey

    def _shares(self, survey: "Survey") -> "pd.Series | None":
        from prevatlas.data.areas import by_area
        from prevatlas.files.columns import as_number
        from prevatlas.methods.direct import direct_prevalence

        assert survey.boundaries
        if isinstance(source := self.urban_share, UrbanShares):
            return as_number(by_area(source.read(), source.area, survey.boundaries), source.share, unit="%")
        if source is None:
            return None
        kinds = survey.column("residence").astype("str").str.casefold()
        if others := set(kinds.dropna()) - {"urban", "rural"}:
            raise InputError(f"'residence' must be urban or rural, not {some(sorted(others))}. Rename its levels.")
        rows = survey.assign(_urban=kinds.map({"urban": 1.0, "rural": 0.0}))
        return direct_prevalence(rows, "_urban", survey.area).estimate.fillna(
            direct_prevalence(rows, "_urban").estimate.iloc[0]
        )
