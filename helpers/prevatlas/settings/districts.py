"""Parameters of the district estimates and their trends."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import Field

from prevatlas.data.subject import Context
from prevatlas.errors import InputError
from prevatlas.schema import Listed, Proportion
from prevatlas.settings.base import Settings, from_notebook
from prevatlas.settings.grids import GridSource, UrbanShares
from prevatlas.settings.lazy import loader
from prevatlas.settings.nonresponse import NonresponseSettings
from prevatlas.settings.sources import AreaFacts, AreaTable, BoundarySource, DataSource, Populations
from prevatlas.settings.totals import OfficialFigure, Target

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.boundaries import Boundaries


class DistrictInputs(NamedTuple):
    """All that one survey's district estimates are fitted to and reported with."""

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
    """The threshold asked for, or else the survey's default."""


class TrendInputs(NamedTuple):
    """All that a trend is fitted to and reported with.

    ``populations`` and ``targets`` are by year, for the years that have them.
    """

    table: "pd.DataFrame"
    boundaries: "Boundaries"
    options: dict[str, Any]
    context: Context
    notes: list[str]
    populations: "dict[str, pd.Series]"
    targets: dict[str, Target]
    period: tuple[str, str]


class AreaModelSettings(Settings, Context):
    """What both notebooks of the area model take."""

    area_table: AreaTable | None
    boundaries: BoundarySource | None
    populations: Populations | None
    covariate_table: AreaFacts | None
    covariates: Listed[str]
    likelihood: Literal["auto", "known_variance", "binomial"]
    sd_limit: float = Field(gt=0)
    exceptions: float = from_notebook(ge=0)
    draws: int | None = Field(ge=20, le=100_000)
    seed: int = Field(ge=0)


class DistrictSettings(AreaModelSettings):
    """The parameters of the district estimates from one survey."""

    notebook = "district_estimates"
    can_lack_input = True

    data: DataSource | None
    filters: dict[str, Any]
    outcome: str
    input_dir: str | None
    threshold: Proportion | None
    benchmark: bool | OfficialFigure
    urban_share: UrbanShares | None = from_notebook()
    population_grid: GridSource | None = from_notebook()

    def load(self) -> DistrictInputs:
        """The direct estimates: from the input run if there is one, else from the survey, else from the table."""
        return loader("districts").load_districts(self)

    def check_input(self, earlier: Settings) -> None:
        """Refuse any input but a non-response analysis that has a map."""
        if not isinstance(earlier, NonresponseSettings):
            raise InputError("its 'input' must be an analysis with the notebook manda2015_nonresponse.")
        if not (earlier.data.simulate or earlier.boundaries):
            raise InputError("district estimates need the survey's 'boundaries'.")

    def check(self) -> list[str]:
        """Notes on the direct estimates, unless they are yet to come from an input run."""
        return [] if self.input_dir else self.load().notes


class TrendSettings(AreaModelSettings):
    """The parameters of the district trends over several surveys."""

    notebook = "district_trends"
    across_surveys = "district_estimates"

    run_dirs: list[str] | None
    start: str | None
    end: str | None
    benchmark: bool | dict[str, OfficialFigure]

    def load(self) -> TrendInputs:
        """Each survey's direct estimates: from the runs if there are any, else from the long table."""
        return loader("districts").load_trends(self)

    def check_input(self, earlier: Settings) -> None:
        """Refuse any input but district estimates or a non-response analysis."""
        if not isinstance(earlier, NonresponseSettings | DistrictSettings):
            raise InputError("its 'input' must have the notebook district_estimates or manda2015_nonresponse.")

    def check(self) -> list[str]:
        """Notes on the direct estimates, unless they are yet to come from input runs."""
        return [] if self.run_dirs else self.load().notes
