"""Parameters of the joint map."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import Field

from prevatlas.data.subject import Context
from prevatlas.errors import InputError
from prevatlas.schema import Listed, Proportion, Strict
from prevatlas.settings.base import Settings, from_notebook
from prevatlas.settings.lazy import loader
from prevatlas.settings.nonresponse import NonresponseSettings
from prevatlas.settings.sources import MALAWI_26, AreaFacts, AreaTable, BoundarySource, Populations
from prevatlas.settings.totals import OfficialFigure, Target

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.areas import AreaData
    from prevatlas.data.boundaries import Boundaries

__all__ = ["MALAWI_26", "JointInputs", "PriorSettings", "SharedComponentSettings"]


class PriorSettings(Strict):
    """The arguments of ``Priors``. Those that are left out keep its defaults."""

    family: Literal["gamma", "exponential"] | None = None
    shape: float | None = Field(None, gt=0)
    rate: float | None = Field(None, gt=0)
    sd_limit: float | None = Field(None, gt=0)
    log_kappa_precision: float | None = Field(None, gt=0)
    coefficient_precision: float | None = Field(None, gt=0)


class JointInputs(NamedTuple):
    """All that the joint map is fitted to and reported with."""

    areas: "AreaData"
    populations: "pd.Series | None"
    context: Context
    likelihoods: list[str]
    """The likelihoods that the data allow; findings rest on the first."""
    notes: list[str]
    table: "pd.DataFrame"
    boundaries: "Boundaries"
    options: dict[str, Any]
    """The other arguments of ``fit_shared_component``."""
    target: Target | None
    threshold: float | None = None
    """The threshold asked for, or else the survey's default."""


class SharedComponentSettings(Settings, Context):
    """The parameters of the joint map of survey and antenatal data."""

    notebook = "manda2015_shared_component"
    needs_blood_test = True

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
    benchmark: bool | OfficialFigure = from_notebook()
    chains: int = Field(ge=2, le=64)
    draws: int | None = Field(ge=20, le=100_000)
    sensitivity: bool
    published: bool
    seed: int = Field(ge=0)

    def load(self) -> JointInputs:
        """The area table joined to its map."""
        return loader("joint").load(self)

    def check_input(self, earlier: Settings) -> None:
        """Refuse any input but a non-response analysis that has antenatal results by area."""
        if not isinstance(earlier, NonresponseSettings):
            raise InputError("its 'input' must be an analysis with the notebook manda2015_nonresponse.")
        if not earlier.data.simulate and not (earlier.antenatal and earlier.boundaries):
            raise InputError("the joint map needs the survey's 'antenatal' and 'boundaries'.")
        if self.covariates and not (self.covariate_table or earlier.data.simulate):
            raise InputError("its 'covariates' need a 'covariate_table'.")

    def check(self) -> list[str]:
        """Notes on the area table. With an input run, only the other tables can be checked beforehand."""
        return loader("joint").check(self)
