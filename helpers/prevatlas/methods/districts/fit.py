"""``fit_area_model``: from direct estimates by area to smoothed ones, and their change."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.areas import AreaData
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.dates import find_year
from prevatlas.data.rates import POOR_CV, Columns
from prevatlas.data.rounds import survey_rounds
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.areas import AreaEstimates, smoothed_areas
from prevatlas.methods.districts.model import AreaModel
from prevatlas.methods.joint.convergence import convergence_table, not_converged
from prevatlas.methods.joint.fit import covariate_design
from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.observations import linearised_counts, observations
from prevatlas.methods.joint.posterior import LARGE_MAP, leave_one_out, sample
from prevatlas.methods.joint.priors import Priors
from prevatlas.methods.results import Result, summarise_draws
from prevatlas.methods.threads import one_thread

_CHAINS = 4
_DRAWS_EACH = 2
_TOO_FEW_FOR_LOGITS = 5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AreaModelFit(Result):
    """``areas`` is indexed by area, or by year and area. ``coefficients`` are log odds, per unit of each covariate.
    ``sd`` is the spread of the areas' log odds, and ``sd_change`` that of their change over five years."""

    converged: bool
    hyperparameters: pd.DataFrame
    coefficients: pd.DataFrame
    areas: pd.DataFrame
    data: AreaData = field(repr=False)
    _draws: np.ndarray = field(repr=False)  # draw × area × survey
    _model: AreaModel = field(repr=False)
    _theta: np.ndarray = field(repr=False)

    @property
    def years(self) -> list[str]:
        """The surveys, oldest first; none without a year column."""
        return list(self.data.rates) if self.data.dates else []

    @cached_property
    def cpo(self) -> pd.DataFrame:
        """How well each direct estimate is predicted when it is left out: ``log_cpo`` and its quantile ``pit``."""
        return leave_one_out(self._model, self._theta, self.data)

    def by_area(self, year: object = None) -> AreaEstimates:
        """The estimates at one survey, by default the latest. Areas with a relative error above 30% are data-poor."""
        if year is not None and not self.years:
            raise InputError("This model has no years. Fit it to several surveys, and name their column as 'year'.")
        names = list(self.data.rates)
        name = names[-1] if year is None else find_year(year, names)
        draws, unsampled = self._draws[..., names.index(name)], self.data.rates[name].estimate.isna()
        poor = unsampled | (draws.std(axis=0, ddof=1) > POOR_CV * draws.mean(axis=0))
        areas = smoothed_areas(
            draws, self.data.boundaries, {"unsampled": unsampled, "data_poor": poor}, "area model",
            simulated=self.simulated, warnings=self.warnings, whom=self.data.whom,
        )  # fmt: skip
        return areas.held_against(self.data.rates[name], name if self.years else "")

    def change(self, start: object, end: object) -> pd.DataFrame:
        """Each area's prevalence at the survey ``end`` less that at ``start``, with its ``probability_of_decline``."""
        return self.by_area(end).change_since(self.by_area(start))


def fit_area_model(
    table: pd.DataFrame,
    boundaries: str | Path | gpd.GeoDataFrame | Boundaries,
    *,
    area: str = "district",
    survey: Columns = "survey",
    year: str | None = None,
    covariates: Sequence[str] = (),
    likelihood: str = "auto",
    sd_limit: float = 1.0,
    scale: str = "auto",
    neighbours: pd.DataFrame | None = None,
    draws: int | None = None,
    seed: int = 1,
) -> AreaModelFit:
    """Smooth direct estimates by area (Fay and Herriot 1979), with a BYM2 field (Riebler et al. 2016)::

        logit(direct estimate) ~ Normal(α + Xβ + σ (√φ u + √(1 − φ) v), its sampling variance)

    u is a scaled ICAR field and v is independent. With several surveys, each has its own α, the areas' levels are
    shared, and a second such pair of effects lets each area change in its own way. σ and φ have
    penalised-complexity priors, and are integrated over.

    Args:
        table, area: one row per area, or per area and year; and its column of names. ``area_table`` makes one.
        boundaries: the map. Its areas with no row are predicted.
        survey: the estimate's column, or roles mapped to columns, as for ``fit_shared_component``.
        year: the column of each survey's date, such as 2015, 2015–16 or 2015Q4.
        covariates: numeric columns with one value for each area.
        likelihood: ``known_variance``, as above; or ``binomial``, since logits of few cases come out too high.
            ``auto`` takes that for sample sizes with no errors, or if a tenth of the estimates have under 5 cases.
        sd_limit: σ has a 1% prior chance of exceeding this.
        scale: ``proportion``, ``percent``, ``per_1000`` or ``per_100000``, where the table leaves it in doubt.
        neighbours: two columns of names, in place of the polygons' adjacency.
        draws, seed: of the sampler, for each of four chains; by default 1,000, or 250 above 200 areas.

    >>> fit = pa.fit_area_model(pa.area_table(villages, "positive"), villages.boundaries)
    >>> int(fit.by_area().table.estimate.count())
    28
    """
    require_choice("likelihood", likelihood, ["auto", "known_variance", "binomial"])
    terms = [covariates] if isinstance(covariates, str) else list(covariates)
    data = survey_rounds(
        table, boundaries, area=area, survey=survey, year=year, covariates=terms, scale=scale, neighbours=neighbours
    )
    names, surveys = data.boundaries.names, list(data.rates)
    draws = draws if draws is not None else 250 if len(names) > LARGE_MAP else 1000
    if draws < 20:
        raise InputError("Convergence can be judged only with at least 20 draws.")
    if likelihood == "auto":
        counts = data.has_only_counts or data.fewest_cases < _TOO_FEW_FOR_LOGITS
        likelihood = "binomial" if counts else "known_variance"
    priors, rng = Priors("exponential", sd_limit=sd_limit), np.random.default_rng(seed)
    with one_thread():
        design, icar = covariate_design(data, "continuous").to_numpy()[:, 1:], Icar(len(names), data.neighbours, True)
        build = partial(AreaModel, covariates=design, dates=data.dates, icar=icar, priors=priors)
        y, variance = observations(data, published=False)
        model = build(y, variance)
        if likelihood == "binomial":
            model = build(*linearised_counts(data, model, build, rng))
        theta = next(sample(model, _CHAINS, draws, rng))  # given these, the rest is drawn exactly
        diagnostics = convergence_table(hyper := model.unpack(theta).named, _CHAINS)
        latent = model.draw_latent(theta, rng, _DRAWS_EACH)
    intercepts, slopes = np.split(latent.coefficients, [len(surveys)], axis=1)
    slopes = slopes / data.covariates.std().to_numpy(dtype=float)
    intercepts = intercepts - (slopes @ data.covariates.mean().to_numpy(dtype=float))[:, None]
    prevalence, failure = expit(latent.mean), not_converged(diagnostics)
    areas = {name: summarise_draws(prevalence[..., k], names) for k, name in enumerate(surveys)}
    return AreaModelFit(
        simulated=data.simulated,
        settings={"likelihood": likelihood, "covariates": terms, "sd_limit": sd_limit, "draws": draws, "seed": seed},
        warnings=(*data.notes, *icar.notes(names), *failure),
        converged=not failure,
        hyperparameters=summarise_draws(np.column_stack(list(hyper.values())), list(hyper)).join(diagnostics),
        coefficients=summarise_draws(
            np.hstack([intercepts, slopes]), [f"Intercept[{name}]" if year else "Intercept" for name in surveys] + terms
        ),
        areas=pd.concat(areas, names=["year"]) if year else areas["survey"],
        data=data,
        _draws=prevalence,
        _model=model,
        _theta=theta,
    )
