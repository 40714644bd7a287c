"""``fit_area_model``: from direct estimates by area to smoothed ones, and their change.

A direct estimate from few people is noisy. The model draws each one towards what its neighbours, its covariates and
its other years suggest, and the less precise the estimate is, the further it moves. How much areas really differ is
learnt from the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from uuid import UUID, uuid4

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.areas import WEIGHT_TOTAL, AreaData
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.dates import find_year
from prevatlas.data.rates import Columns
from prevatlas.data.rounds import survey_rounds
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.areas import AreaEstimates, far_from_data, smoothed_areas
from prevatlas.methods.districts.likelihood import likelihood_of
from prevatlas.methods.districts.model import AreaModel, split_variances
from prevatlas.methods.districts.prior import AreaPrior, named_hyperparameters
from prevatlas.methods.districts.sampler import Draws, Sampler
from prevatlas.methods.districts.towns import unbalanced, with_urban_covariate
from prevatlas.methods.joint.convergence import (
    convergence_table,
    convergence_warnings,
    has_converged,
    hyperparameter_table,
)
from prevatlas.methods.joint.covariates import covariate_design
from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.posterior import LARGE_MAP, leave_one_out
from prevatlas.methods.joint.priors import Priors
from prevatlas.methods.results import Result, summarise_draws
from prevatlas.methods.threads import one_thread
from prevatlas.notes import Note, NoteKind, caution

SD_LIMIT = 3.0
EXCEPTIONS = 8.0
_TOO_FEW_FOR_LOGITS = 5  # cases
_EXTENDED_FROM = 200
"""Shorter chains are taken to be a quick look, and are not run on until they converge."""
_LONGEST = 12  # times the draws asked for


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AreaModelFit(Result):
    """The posterior of the area model.

    Attributes:
        converged: whether the chains passed their checks.
        hyperparameters: ``sd`` is the spread of the areas' log odds, and ``sd_change`` that of their change over five
            years. ``spatial_share`` and ``spatial_share_change`` are the shares of those variances that are spatial.
        coefficients: in log odds, per unit of each covariate.
        areas: prevalence, indexed by area, or by year and area.
        data: the checked inputs.
    """

    converged: bool
    hyperparameters: pd.DataFrame
    coefficients: pd.DataFrame
    areas: pd.DataFrame
    data: AreaData = field(repr=False)
    _draws: np.ndarray = field(repr=False)  # draw × area × survey
    _model: AreaModel = field(repr=False)
    _theta: np.ndarray = field(repr=False)
    _mark: UUID = field(default_factory=uuid4, repr=False)  # shows that two years' draws belong together

    @property
    def years(self) -> list[str]:
        """The names of the surveys, oldest first. The list is empty if the table had no year column."""
        return list(self.data.rates) if self.data.dates else []

    @cached_property
    def cpo(self) -> pd.DataFrame:
        """How well each direct estimate is predicted when it is left out.

        The prediction is that for an ordinary area, so exceptions stand out. Binomial counts are replaced by their
        normal approximation.

        Returns:
            By survey and area: the log predictive density ``log_cpo``, the estimate's quantile ``pit`` in its
            prediction, and the ``effective_draws`` behind both.
        """
        return leave_one_out(self._model, self._theta, self.data)

    def by_area(self, year: object = None) -> AreaEstimates:
        """Give prevalence at one survey, ready to map, rank and add up.

        Args:
            year: the survey's year. By default it is the latest.

        Returns:
            The areas' estimates and draws. Those too uncertain to use alone are marked as data-poor.
        """
        if year is not None and not self.years:
            raise InputError("This model has no years. Fit it to several surveys, and name their column as 'year'.")
        names = list(self.data.rates)
        name = names[-1] if year is None else find_year(year, names)
        direct = self.data.rates[name]
        unsampled = direct.estimate.isna()
        flags = {"unsampled": unsampled, "far": far_from_data(~unsampled, self.data.neighbours)}
        areas = smoothed_areas(
            self._draws[..., names.index(name)],
            self.data.boundaries,
            flags,
            "area model",
            high_is_good=self.data.high_is_good,
            simulated=self.simulated,
            warnings=self.warnings,
            whom=self.data.whom,
            sizes=direct.get(WEIGHT_TOTAL),
        )
        areas = replace(areas, fit_mark=self._mark, direct=direct)
        return areas.held_against(direct, name if self.years else "")

    def change(self, start: object, end: object) -> pd.DataFrame:
        """Estimate each area's change in prevalence between two surveys.

        Args:
            start: the year of the earlier survey.
            end: the year of the later one.

        Returns:
            By area, prevalence at ``end`` less that at ``start``. ``AreaEstimates.change_since`` explains the columns.
        """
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
    sd_limit: float = SD_LIMIT,
    exceptions: float = EXCEPTIONS,
    scale: str = "auto",
    neighbours: pd.DataFrame | None = None,
    draws: int | None = None,
    seed: int = 1,
) -> AreaModelFit:
    """Smooth direct estimates by area, from one survey or several.

    The model is Fay and Herriot's (1979), with a BYM2 field (Riebler et al. 2016)::

        logit(direct estimate) ~ Normal(α + Xβ + σ (√φ u + √(1 − φ) v), its sampling variance)

    u is a scaled ICAR field and v is independent. With several surveys, each has its own α, the areas' levels are
    shared, and a second such pair of effects lets each area change in its own way. σ and φ have
    penalised-complexity priors, and are integrated over. Some areas may be exceptions, with a level or a change far
    from the others'. Where cases are few, the likelihood is binomial in place of normal.

    Args:
        table: one row per area, or per area and year. ``area_table`` makes one.
        boundaries: the map. Its areas with no row are predicted.
        area: the table's column of area names.
        survey: the estimate's column, or roles mapped to columns, as for ``fit_shared_component``.
        year: the column of each survey's date, such as 2015, 2015–16 or 2015Q4.
        covariates: numeric columns with one value for each area. ``urban_share`` joins them if ``area_table`` was
            given it.
        likelihood: ``known_variance``, as above; or ``binomial``, since logits of few cases come out too high.
            ``auto`` takes that for sample sizes with no errors, or if a tenth of the estimates have under 5 cases.
        sd_limit: σ has a 1% prior chance of exceeding this.
        exceptions: how many areas are expected to be exceptions in level, and again in change, before the data are
            seen; at most a fifth of them. With 0, every area is smoothed alike.
        scale: ``proportion``, ``percent``, ``per_1000`` or ``per_100000``, where the table leaves it in doubt.
        neighbours: two columns of names, in place of the polygons' adjacency.
        draws: how many draws to keep from each of four chains: by default 1,000, or 300 above 200 areas. Chains of
            200 or more run on until they converge.
        seed: the same seed gives the same draws.

    Returns:
        The fit. Its ``areas`` and ``by_area()`` give prevalence, and ``change()`` compares two surveys.

    Examples:
        >>> import prevatlas as pa
        >>> malawi = pa.read_boundaries("sample:malawi", merge={"Nkhata Bay": ["Likoma"]})
        >>> fit = pa.fit_area_model(pa.read_table("sample:malawi_2010"), malawi)
        >>> len(fit.by_area().table)
        26
    """
    require_choice("likelihood", likelihood, ["auto", "known_variance", "binomial"])
    if not (isinstance(exceptions, int | float) and exceptions >= 0):
        raise InputError(f"'exceptions' must be a number of areas, 0 or more, not {exceptions!r}.")
    if isinstance(covariates, str):
        covariates = [covariates]
    table, terms = with_urban_covariate(table, area, covariates)
    data = survey_rounds(
        table, boundaries, area=area, survey=survey, year=year, covariates=terms, scale=scale, neighbours=neighbours
    )
    names = data.boundaries.names
    if draws is None:
        draws = 300 if len(names) > LARGE_MAP else 1000
    if draws < 20:
        raise InputError("Convergence can be judged only with at least 20 draws.")
    if likelihood == "auto":
        as_counts = data.has_only_counts or data.fewest_cases < _TOO_FEW_FOR_LOGITS
        likelihood = "binomial" if as_counts else "known_variance"

    priors = Priors("exponential", sd_limit=sd_limit)
    with one_thread():
        standardised = covariate_design(data, "continuous").to_numpy()[:, 1:]
        icar = Icar(len(names), data.neighbours, scaled=True)
        prior = AreaPrior(standardised, data.dates, icar, priors, exceptions)
        sampler = Sampler(prior, likelihood_of(data, likelihood), np.random.default_rng(seed))
        chains, diagnostics = _run_until_converged(sampler, draws)

    theta, coefficients, log_odds = map(np.concatenate, chains)
    prevalence = expit(log_odds).mT
    areas = {name: summarise_draws(prevalence[..., k], names) for k, name in enumerate(data.rates)}
    return AreaModelFit(
        simulated=data.simulated,
        settings={
            "likelihood": likelihood,
            "covariates": terms,
            "sd_limit": sd_limit,
            "exceptions": exceptions,
            "draws": draws,
            "seed": seed,
        },
        warnings=(
            *data.notes,
            *icar.notes(names),
            *unbalanced(table),
            *_few_cases(data),
            *convergence_warnings(diagnostics),
        ),
        converged=has_converged(diagnostics),
        hyperparameters=hyperparameter_table(named_hyperparameters(theta), diagnostics),
        coefficients=_coefficient_table(coefficients, prior, data),
        areas=pd.concat(areas, names=["year"]) if year else areas["survey"],
        data=data,
        _draws=prevalence,
        _model=AreaModel(*sampler.approximation.as_observations(), prior),
        _theta=split_variances(theta),
    )


def _run_until_converged(sampler: Sampler, draws: int) -> tuple[Draws, pd.DataFrame]:
    """Give the draws, thinned if the chains had to run long, and the hyperparameters' diagnostics."""
    chains = sampler.draw(draws)
    while True:
        length = chains.theta.shape[1]
        kept = chains.every(length // draws)
        diagnostics = convergence_table(named_hyperparameters(kept.theta))
        if draws < _EXTENDED_FROM or length >= _LONGEST * draws or has_converged(diagnostics):
            return kept, diagnostics
        chains = chains.followed_by(sampler.draw(length // 2))


def _coefficient_table(draws: np.ndarray, prior: AreaPrior, data: AreaData) -> pd.DataFrame:
    """Summarise an intercept for each survey, and the slopes in the covariates' own units."""
    component_intercepts, standardised_slopes = np.split(draws, [len(data.rates)], axis=1)
    slopes = standardised_slopes / data.covariates.std().to_numpy(dtype=float)
    at_mean_covariates = slopes @ data.covariates.mean().to_numpy(dtype=float)
    intercepts = component_intercepts @ prior.loadings.T - at_mean_covariates[:, None]
    names = [f"Intercept[{name}]" if data.dates else "Intercept" for name in data.rates]
    return summarise_draws(np.hstack([intercepts, slopes]), [*names, *data.covariates])


def _few_cases(data: AreaData) -> list[Note]:
    """Give a caution if there is under one case to an area, or under one person who is not a case."""
    rates = pd.concat(data.rates.values()).dropna(subset="estimate")
    cases = (rates.estimate * rates.effective_n).sum()
    others = rates.effective_n.sum() - cases
    if min(cases, others) >= len(rates):
        return []
    text = (
        "The rarer outcome has under one case to an area, so the data hardly show how much areas differ. Intervals"
        " may be too narrow: prefer larger areas."
    )
    return [caution(text, NoteKind.MODEL)]
