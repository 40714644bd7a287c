"""Parameters of the joint map."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import Field

from prevatlas.data.subject import Context, Subject
from prevatlas.errors import InputError
from prevatlas.notes import NoteKind, as_notes
from prevatlas.schema import Listed, Proportion, Strict
from prevatlas.settings.base import Settings
from prevatlas.settings.nonresponse import NonresponseSettings
from prevatlas.settings.sources import MALAWI_26, AreaFacts, AreaTable, BoundarySource, Populations
from prevatlas.settings.totals import OfficialFigure, Target, target_for

if TYPE_CHECKING:
    import pandas as pd

    from prevatlas.data.areas import AreaData
    from prevatlas.data.boundaries import Boundaries

__all__ = ["MALAWI_26", "JointInputs", "PriorSettings", "SharedComponentSettings"]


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
    target: Target | None
    threshold: float | None = None
    """The one asked for, or else the survey's default."""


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
    benchmark: bool | OfficialFigure = True
    chains: int = Field(ge=2, le=64)
    draws: int | None = Field(ge=20, le=100_000)
    sensitivity: bool
    published: bool
    seed: int = Field(ge=0)

    def load(self) -> JointInputs:
        """The area table joined to its map."""
        from dataclasses import replace

        from prevatlas.data.areas import area_data
        from prevatlas.runs.format import read_summary
        from prevatlas.settings.direct_estimates import from_run, from_table

        if self.input_dir:
            read_summary(self.input_dir, "nonresponse")
            anc: str | dict[str, str] = "anc"
            direct = from_run(self.input_dir, self, "area_table")
            direct = replace(direct, boundaries=self.boundaries.read()) if self.boundaries else direct
        elif self.area_table:
            direct, anc = from_table(self.area_table, self.boundaries, self), self.area_table.anc
        else:
            raise InputError("The joint map needs an 'area_table', or a non-response analysis as its 'input'.")
        direct = replace(direct, context=direct.context.over(Context(indicator="HIV prevalence")))
        direct = direct.with_covariates(self.covariate_table, self.covariates)
        areas = area_data(direct.table, direct.boundaries, anc=anc, covariates=self.covariates, **direct.columns)
        people, notes = direct.people(self.populations)
        target, why = target_for(self.benchmark, direct.national, Subject.of(direct.context), people)
        options = self.model_dump(include={"covariates", "covariate_form", "chains", "draws", "seed"}) | direct.columns
        options |= {"anc": anc, "priors": self.priors.model_dump(exclude_none=True)}
        return JointInputs(
            areas, people, direct.context, self._likelihoods(areas), [*direct.notes, *notes, *why], direct.marked(),
            direct.boundaries, options, target, self.threshold or direct.default_threshold(areas),
        )  # fmt: skip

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
            return [*inputs.areas.notes, *(note for note in as_notes(inputs.notes, NoteKind.FILE) if note.severity)]
        from prevatlas.files.columns import find_column

        counted = [self.populations.count] if self.populations else []
        for source, columns in ((self.populations, counted), (self.covariate_table, self.covariates)):
            if source:  # their areas can be matched only once the input has run
                table = source.read()
                for name in (source.area, *columns):
                    find_column(table, name)
        return []
