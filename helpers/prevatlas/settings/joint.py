"""Parameters of the joint map."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import Field

from prevatlas.data.subject import Context, Subject
from prevatlas.data.whom import about_people
from prevatlas.errors import CAUTION, InputError
from prevatlas.resources import MALAWI_MERGES
from prevatlas.runs.subjects import subject_of_run
from prevatlas.schema import Listed, Proportion, Strict
from prevatlas.settings.base import Settings
from prevatlas.settings.nonresponse import NonresponseSettings
from prevatlas.settings.sources import AreaFacts, AreaTable, BoundarySource, Populations

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.areas import AreaData
    from prevatlas.data.boundaries import Boundaries

SAMPLE = "sample:malawi_2010"
MALAWI_26 = BoundarySource(file="sample:malawi", merge=MALAWI_MERGES)
_SAMPLE_CONTEXT = Context(country="Malawi", year="2010", population_label="adults aged 15–49")
_SAMPLE_NOTE = (
    "The data are Table 2 of Manda et al. (2015): the 2010 Malawi Demographic and Health Survey and the 2010 "
    "antenatal sentinel survey. Seven misprinted survey rows are mended: the estimates for Dedza, Mchinji, "
    "Mwanza/Neno and Phalombe, and the limits for Kasungu, Nkhotakota and Rumphi. Boundaries are Natural "
    "Earth's, and include the lake."
)


class PriorSettings(Strict):
    family: Literal["gamma", "exponential"] | None = None
    shape: float | None = Field(None, gt=0)
    rate: float | None = Field(None, gt=0)
    sd_limit: float | None = Field(None, gt=0)
    log_kappa_precision: float | None = Field(None, gt=0)
    coefficient_precision: float | None = Field(None, gt=0)


class JointInputs(NamedTuple):
    areas: "AreaData"
    populations: "pd.Series | None"
    context: Context
    likelihoods: list[str]
    """Those that the data allow; findings rest on the first."""
    notes: list[str]
    table: "pd.DataFrame"
    boundaries: "Boundaries"
    options: dict[str, Any]
    """The other arguments of ``fit_shared_component``."""


class SharedComponentSettings(Settings, Context):
    area_table: AreaTable | None
    input_dir: str | None
    boundaries: BoundarySource | None
    populations: Populations | None
    covariate_table: AreaFacts | None
    covariates: Listed[str]
    covariate_form: Literal["quartiles", "continuous"]
    likelihood: Literal["auto", "known_variance", "binomial", "published"]
    priors: PriorSettings
    threshold: Proportion | None
    chains: int = Field(ge=2, le=64)
    draws: int | None = Field(ge=20, le=100_000)
    sensitivity: bool
    published: bool
    seed: int = Field(ge=0)

    def load(self) -> JointInputs:
        """The area table joined to its map."""
        from prevatlas.data.areas import area_data, by_area, read_populations
        from prevatlas.files.columns import find_column, is_marked_simulated, match_column

        source, map_source, context, notes = self._sources()
        table = source.read()
        context = context.over(Context(simulated=is_marked_simulated(table)))
        names = table[find_column(table, source.area)].dropna()
        boundaries = map_source.read(names).merged_for(names)
        if self.covariate_table:
            facts = by_area(self.covariate_table.read(), self.covariate_table.area, boundaries)
            notes = [*notes, *facts.attrs["notes"]]
            table = by_area(table, source.area, boundaries)
            table = table.assign(**{name: facts[find_column(facts, name)] for name in self.covariates})
            table[find_column(table, source.area)] = table.index
        areas = area_data(
            table, boundaries, area=source.area, survey=source.survey, anc=source.anc,
            covariates=self.covariates, scale=source.scale,
        )  # fmt: skip
        populations = None
        if self.populations:
            populations, more = self.populations.load(boundaries, Subject.of(context))
            notes = [*notes, *more]
        elif match_column(table, "population"):
            populations = read_populations(table, boundaries, source.area, "population")
        options = self.model_dump(include={"covariates", "covariate_form", "chains", "draws", "seed"})
        options |= source.model_dump(include={"area", "survey", "anc", "scale"})
        options["priors"] = self.priors.model_dump(exclude_none=True)
        table = table.assign(simulated=True) if context.simulated else table
        return JointInputs(areas, populations, context, self._likelihoods(areas), notes, table, boundaries, options)

    def _sources(self) -> tuple[AreaTable, BoundarySource, Context, list[str]]:
        fallback, notes = Context(), []
        source, boundaries = self.area_table, self.boundaries
        if self.input_dir:
            from prevatlas.runs.format import PRIVATE, read_summary

            earlier = read_summary(self.input_dir, "nonresponse")
            tables = [
                file for part in (PRIVATE, "tables") if (file := Path(self.input_dir, part, "area_table.csv")).exists()
            ]
            if not tables:
                raise InputError(
                    "The joint map's input has no antenatal results. Give its survey 'antenatal' and 'boundaries'."
                )
            source = AreaTable(file=str(tables[0]), area="area", scale="proportion")
            boundaries = boundaries or BoundarySource(file=str(Path(self.input_dir, "maps", "areas.gpkg")), name="area")
            fallback = subject_of_run(self.input_dir).model_copy(update={"sites_outside": 0})  # areas hold none
            notes = earlier["handover"]["notes"]
        elif source and source.file == SAMPLE:
            boundaries, fallback, notes = boundaries or MALAWI_26, _SAMPLE_CONTEXT, [_SAMPLE_NOTE]
        if source and source.filters:
            whom = about_people(source.filters)
            ages = tuple(rule for rule in whom if rule.name == "age")
            fallback = Subject.of(fallback).model_copy(update={"filters": whom, "survey_ages": ages})
        if source is None:
            raise InputError("The joint map needs an 'area_table', or a non-response analysis as its 'input'.")
        if boundaries is None:
            raise InputError("The joint map needs 'boundaries': a GIS file with one polygon per area.")
        return source, boundaries, self.over(fallback).over(Context(indicator="HIV prevalence")), notes

    def _likelihoods(self, areas: "AreaData") -> list[str]:
        counts = self.likelihood == "binomial" or (self.likelihood != "known_variance" and areas.has_few_cases)
        possible = {
            "binomial" if counts else "known_variance": areas.has_variances,
            "published": not any((rates.estimate == 0).any() for rates in areas.rates.values()),
        }
        allowed = sorted((name for name, ok in possible.items() if ok), key=lambda name: name != self.likelihood)
        if not allowed or self.likelihood not in ("auto", allowed[0]):
            raise InputError(
                "The published likelihood cannot take a prevalence of zero, and known_variance needs a standard "
                "error, interval or number tested for every estimate. Add those, or change 'likelihood'."
            )
        return allowed

    def check_input(self, earlier: Settings) -> None:
        if not isinstance(earlier, NonresponseSettings):
            raise InputError("its 'input' must be an analysis with the notebook manda2015_nonresponse.")
        if not earlier.data.simulate and not (earlier.antenatal and earlier.boundaries):
            raise InputError("the joint map needs the survey's 'antenatal' and 'boundaries'.")
        if self.covariates and not (self.covariate_table or earlier.data.simulate):
            raise InputError("its 'covariates' need a 'covariate_table'.")

    def check(self) -> list[str]:
        if not self.input_dir:
            inputs = self.load()
            return [*inputs.areas.notes, *(note for note in inputs.notes if CAUTION in note)]
        from prevatlas.files.columns import find_column

        counted = [self.populations.count] if self.populations else []
        for source, columns in ((self.populations, counted), (self.covariate_table, self.covariates)):
            if source:  # their areas can be matched only once the input has run
                table = source.read()
                for name in (source.area, *columns):
                    find_column(table, name)
        return []
