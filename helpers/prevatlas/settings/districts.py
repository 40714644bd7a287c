"""Parameters of the district estimates and their trends."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import Field

from prevatlas.data.subject import Context, Subject
from prevatlas.errors import InputError, some
from prevatlas.notes import NoteKind, caution
from prevatlas.schema import Listed, Proportion
from prevatlas.settings.base import Settings
from prevatlas.settings.grids import GridSource, UrbanShares
from prevatlas.settings.nonresponse import NonresponseSettings
from prevatlas.settings.sources import AreaFacts, AreaTable, BoundarySource, DataSource, Populations
from prevatlas.settings.totals import OfficialFigure, Target, target_for

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.areas import AreaData
    from prevatlas.data.boundaries import Boundaries
    from prevatlas.settings.direct_estimates import DirectEstimates


class DistrictInputs(NamedTuple):
    table: "pd.DataFrame"
    boundaries: "Boundaries"
    options: dict[str, Any]
    """The other arguments of ``fit_area_model``."""
    context: Context
    notes: list[str]
    populations: "pd.Series | None" = None
    national: "pd.Series | None" = None
    target: Target | None = None
    threshold: float | None = None
    """The one asked for, or else the survey's default."""


class TrendInputs(NamedTuple):
    """``populations`` and ``targets`` are by year, for the years that have them."""

    table: "pd.DataFrame"
    boundaries: "Boundaries"
    options: dict[str, Any]
    context: Context
    notes: list[str]
    populations: "dict[str, pd.Series]"
    targets: dict[str, Target]
    period: tuple[str, str]


class _AreaModelSettings(Settings, Context):
    area_table: AreaTable | None
    boundaries: BoundarySource | None
    populations: Populations | None
    covariate_table: AreaFacts | None
    covariates: Listed[str]
    likelihood: Literal["auto", "known_variance", "binomial"]
    sd_limit: float = Field(gt=0)
    exceptions: float | None = Field(default=None, ge=0)
    draws: int | None = Field(ge=20, le=100_000)
    seed: int = Field(ge=0)

    def _options(self, direct: "DirectEstimates") -> "tuple[dict[str, Any], AreaData, list[str]]":
        """Checks the table. Gives the fit's options, the checked data, and notes."""
        from prevatlas.data.rounds import survey_rounds
        from prevatlas.methods.districts.towns import unbalanced
        from prevatlas.methods.joint.fit import covariate_design

        data = survey_rounds(direct.table, direct.boundaries, covariates=self.covariates, **direct.columns)
        covariate_design(data, "continuous")
        options = direct.columns | self.model_dump(include={"covariates", "likelihood", "sd_limit", "draws", "seed"})
        if self.exceptions is not None:
            options["exceptions"] = self.exceptions
        if self.likelihood == "auto" and data.has_few_cases:
            options["likelihood"] = "binomial"
        return options, data, [*direct.notes, *data.notes, *unbalanced(direct.table)]


class DistrictSettings(_AreaModelSettings):
    data: DataSource | None
    filters: dict[str, Any]
    outcome: str
    input_dir: str | None
    threshold: Proportion | None
    benchmark: bool | OfficialFigure
    urban_share: UrbanShares | None = None
    population_grid: GridSource | None = None

    def load(self) -> DistrictInputs:
        """From the input run if there is one, else from the survey, else from the table."""
        from prevatlas.settings.direct_estimates import from_run, from_survey, from_table
        from prevatlas.settings.loading import load_survey

        if self.filters and (self.input_dir or not self.data):
            raise InputError("'filters' picks a survey's people. Give them to the input run, or under 'area_table'.")
        if self.input_dir:
            direct = from_run(self.input_dir, self)
        elif self.data:
            direct = from_survey(load_survey(self.data, self.boundaries, self.filters, self), self.outcome)
        elif self.area_table and self.area_table.year:
            raise InputError("A table with a 'year' is for district_trends. Pick one year with 'filters' in its place.")
        elif self.area_table:
            direct = from_table(self.area_table, self.boundaries, self)
        else:
            raise InputError("District estimates need 'data', an 'area_table', or a non-response analysis as 'input'.")
        direct = self._with_urban_shares(direct)
        direct = direct.with_covariates(self.covariate_table, self.covariates)
        options, data, notes = self._options(direct)
        people, more = direct.people(self.populations)
        threshold = self.threshold or direct.default_threshold(data)
        target, why = target_for(self.benchmark, direct.national, Subject.of(direct.context), people)
        notes += more + why
        return DistrictInputs(
            direct.marked(),
            direct.boundaries,
            options,
            direct.context,
            notes,
            people,
            direct.national,
            target,
            threshold,
        )

    def _with_urban_shares(self, direct: "DirectEstimates") -> "DirectEstimates":
        """Those given; or else the population grid's, if it and the survey tell town from country alike."""
        from prevatlas.methods.districts.towns import SAMPLE_SHARE, contradiction
        from prevatlas.settings.loading import load_survey

        if self.urban_share:
            return direct.with_urban_shares(self.urban_share.load(direct.boundaries))
        grid = self.population_grid
        if not (grid and self.data and SAMPLE_SHARE in direct.table) or grid.urban_share == "survey":
            return direct
        shares = grid.read(load_survey(self.data, self.boundaries, self.filters, self).survey).urban_shares()
        if shares is None:
            return direct
        doubts = contradiction(direct.table, shares.reindex(direct.table.area))
        if doubts:
            note = caution(f"The population grid's urban shares are not used. {doubts[0].body}", NoteKind.GRID)
            return replace(direct, notes=(*direct.notes, note))
        return direct.with_urban_shares(shares)

    def check_input(self, earlier: Settings) -> None:
        if not isinstance(earlier, NonresponseSettings):
            raise InputError("its 'input' must be an analysis with the notebook manda2015_nonresponse.")
        if not (earlier.data.simulate or earlier.boundaries):
            raise InputError("district estimates need the survey's 'boundaries'.")

    def check(self) -> list[str]:
        return [] if self.input_dir else self.load().notes


class TrendSettings(_AreaModelSettings):
    across_surveys = "district_estimates"

    run_dirs: list[str] | None
    start: str | None
    end: str | None
    benchmark: bool | dict[str, OfficialFigure]

    def load(self) -> TrendInputs:
        """From the runs if there are any, else from the long table."""
        from prevatlas.data.dates import find_year
        from prevatlas.settings.direct_estimates import from_runs, from_table

        if self.run_dirs:
            direct, surveys = from_runs(self.run_dirs, self)
        elif self.area_table and self.area_table.year:
            direct = from_table(self.area_table, self.boundaries, self)
            direct = replace(direct, columns=direct.columns | {"year": self.area_table.year})
            surveys = direct.by_year()
        else:
            raise InputError("Trends need several surveys of one country, or an 'area_table' that names its 'year'.")
        direct = direct.with_covariates(self.covariate_table, self.covariates)
        options, data, notes = self._options(direct)
        years = list(data.rates)
        if len(years) < 2:
            raise InputError(f"A trend needs two surveys, but there is only {some(years)}. Use district_estimates.")
        period = find_year(self.start or years[0], years), find_year(self.end or years[-1], years)
        if years.index(period[0]) >= years.index(period[1]):
            raise InputError(f"'start' must be an earlier survey than 'end'. The surveys are {some(years, 12)}.")
        given = self.benchmark if isinstance(self.benchmark, dict) else {}
        official = {find_year(year, years): figure for year, figure in given.items()}
        populations: dict[str, pd.Series] = {}
        targets: dict[str, Target] = {}
        for year, own in surveys.items():
            people, more = own.people(self.populations)
            asked = official.get(year, bool(self.benchmark))
            target, why = target_for(asked, own.national, Subject.of(own.context), people)
            populations |= {} if people is None else {year: people}
            targets |= {year: target} if target else {}
            notes += more + why
        if targets and (lacking := [year for year in years if year not in targets]):
            text = f"No year is benchmarked, since {some(lacking)} cannot be: that would feign a change."
            notes.append(caution(text, NoteKind.MODEL))
            targets = {}
        context = direct.context.model_copy(update={"year": " to ".join(period)})
        return TrendInputs(direct.marked(), direct.boundaries, options, context, notes, populations, targets, period)

    def check_input(self, earlier: Settings) -> None:
        if not isinstance(earlier, NonresponseSettings | DistrictSettings):
            raise InputError("its 'input' must have the notebook district_estimates or manda2015_nonresponse.")

    def check(self) -> list[str]:
        return [] if self.run_dirs else self.load().notes
