"""``fit_shared_component``: from an area table to the posterior of the joint map.

A survey is representative but has few people in each area. Antenatal clinics test many more, but only pregnant women.
The model gives the two one spatial pattern in common, so that the clinics sharpen the survey's map without setting
its level.

Fitting takes two steps. Markov chains draw the few hyperparameters: the variances and κ. For each of their draws, the
coefficients and every area's prevalence are then drawn exactly.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.areas import AreaData, area_data
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.rates import Columns
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.areas import AreaEstimates, far_from_data, smoothed_areas
from prevatlas.methods.joint.convergence import (
    convergence_table,
    convergence_warnings,
    has_converged,
    hyperparameter_table,
    is_long_enough,
)
from prevatlas.methods.joint.covariates import covariate_design
from prevatlas.methods.joint.gaussian import Latent
from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.model import JointModel
from prevatlas.methods.joint.observations import SOURCES, linearised_counts, observations
from prevatlas.methods.joint.posterior import LARGE_MAP, leave_one_out, sample
from prevatlas.methods.joint.priors import Priors, as_priors
from prevatlas.methods.results import Result, summarise_draws, unsound_default
from prevatlas.methods.threads import one_thread

_STATISTICS: dict[str, Callable] = {"spread": np.std, "lowest": np.min, "highest": np.max}
_REPLICATED_TABLES = 1000
_PUBLISHED = (
    "The default, published likelihood ignores sampling errors, and its intervals are too narrow. Use"
    " likelihood='known_variance', or 'binomial' where cases are few."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SharedComponentFit(Result):
    """The posterior of the joint map.

    Attributes:
        converged: whether the chains passed the checks in ``diagnostics``.
        hyperparameters: κ and the standard deviations.
        coefficients: each source's intercept and covariate effects.
        areas: prevalence in the survey's population. It comes from μ, which includes the covariates.
        anc_areas: the same among clinic attenders.
        components: posterior means of the other quantities in the paper's appendix. ``shared`` is exp(u) and
            ``anc_excess`` is exp(w). ``survey_without_covariates`` and ``anc_without_covariates`` are its
            ``totalPrev``, which is not prevalence when there are covariates.
        diagnostics: R-hat and effective sample sizes.
        draws: prevalence as draw × area under ``survey`` and ``anc``, and chain × draw under each hyperparameter.
        predictive_check: statistics of the data, beside those of tables simulated from the model.
        data: the checked inputs.
    """

    converged: bool
    hyperparameters: pd.DataFrame
    coefficients: pd.DataFrame
    areas: pd.DataFrame
    anc_areas: pd.DataFrame = field(repr=False)
    components: pd.DataFrame = field(repr=False)
    diagnostics: pd.DataFrame = field(repr=False)
    draws: Mapping[str, np.ndarray] = field(repr=False)
    predictive_check: pd.DataFrame = field(repr=False)
    data: AreaData = field(repr=False)
    _model: JointModel = field(repr=False)
    _theta: np.ndarray = field(repr=False)

    @cached_property
    def cpo(self) -> pd.DataFrame:
        """How well each estimate is predicted when it is left out.

        The density is that of the transformed estimate, so compare only fits with the same likelihood.

        Returns:
            By source and area: the log predictive density ``log_cpo``, the estimate's quantile ``pit`` in its
            prediction, and the ``effective_draws`` behind both.
        """
        return leave_one_out(self._model, self._theta, self.data)

    def by_area(self) -> AreaEstimates:
        """Give prevalence in the survey's population, ready to map, rank and add up.

        Returns:
            The areas' estimates and draws. Those too uncertain to use alone are marked as data-poor.
        """
        flags = {
            "unsampled": ~self.areas.has_survey,
            "far": far_from_data(self.areas.has_survey | self.areas.has_anc, self.data.neighbours),
        }
        areas = smoothed_areas(
            self.draws["survey"],
            self.data.boundaries,
            flags,
            "joint model",
            high_is_good=self.data.high_is_good,
            simulated=self.simulated,
            warnings=self.warnings,
        )
        return areas.held_against(self.data.rates["survey"])

    @property
    def lpml(self) -> float:
        """The log pseudo-marginal likelihood, which is the sum of log CPO. Larger is better."""
        return float(self.cpo.log_cpo.sum())


def fit_shared_component(
    table: pd.DataFrame,
    boundaries: str | Path | gpd.GeoDataFrame | Boundaries,
    *,
    area: str = "district",
    survey: Columns = "survey",
    anc: Columns = "anc",
    covariates: Sequence[str] = (),
    covariate_form: str = "quartiles",
    likelihood: str | None = None,
    model: str = "shared",
    priors: Priors | Mapping[str, float | str] | None = None,
    scale: str = "auto",
    neighbours: pd.DataFrame | None = None,
    chains: int = 4,
    draws: int | None = None,
    seed: int = 1,
) -> SharedComponentFit:
    """Map survey and antenatal prevalence together, with the shared-component model of Manda et al. (2015).

    The model is the paper's equations 3 and 4::

        μ_survey = θ₁ + Xβ₁ + κ u + v₁        μ_anc = θ₂ + Xβ₂ + u / κ + w + v₂

    u is the spatial pattern that the sources share, and w is the clinics' own. Both are ICAR fields, in which
    neighbours are alike. v is independent noise.

    Args:
        table: one row per area.
        boundaries: the map.
        area: the table's column of area names.
        survey: the name of the column with the survey's estimate. ``NAME_se``, ``NAME_lower``, ``NAME_upper``,
            ``NAME_tested`` and ``NAME_positive`` are found beside it. Or a mapping from the roles ``estimate``,
            ``std_error``, ``lower``, ``upper``, ``tested`` and ``positive`` to columns.
        anc: the same for the antenatal clinics.
        covariates: numeric columns of the table.
        covariate_form: ``quartiles`` or ``continuous``.
        likelihood: use ``known_variance`` or ``binomial``. With ``known_variance``, the logit of each estimate is
            normal around μ, with its own sampling variance. ``binomial`` is for few cases, where a logit is biased:
            it takes each estimate as a count out of its effective sample size. With ``published``, the log of each
            estimate is normal around μ, with an unknown variance. Left out, it is ``published``, with a warning.
        model: ``shared``, or ``separate`` to give each source an ICAR field of its own instead.
        priors: a ``Priors``, or a mapping of its arguments.
        scale: ``proportion``, ``percent``, ``per_1000`` or ``per_100000``, where the table leaves it in doubt.
        neighbours: two columns of names, in place of the polygons' adjacency.
        chains: how many Markov chains to run.
        draws: how many draws to keep from each chain: by default 1,500, or 600 above 200 areas. Chains run longer
            and are thinned if they mix slowly.
        seed: the same seed gives the same draws.

    Returns:
        The fit. Its ``areas`` and ``by_area()`` give prevalence in the survey's population.

    Examples:
        >>> import prevatlas as pa
        >>> malawi = pa.read_boundaries("sample:malawi", merge={"Nkhata Bay": ["Likoma"]})
        >>> fit = pa.fit_shared_component(pa.read_table("sample:malawi_2010"), malawi, likelihood="known_variance")
        >>> fit.by_area().table.estimate.idxmax()
        'Thyolo'
    """
    if isinstance(covariates, str):
        covariates = [covariates]
    data = area_data(
        table, boundaries, area=area, survey=survey, anc=anc, covariates=covariates, scale=scale, neighbours=neighbours
    )
    fit = fit_area_data(
        data,
        covariate_form=covariate_form,
        likelihood=likelihood or "published",
        model=model,
        priors=priors,
        chains=chains,
        draws=draws,
        seed=seed,
    )
    if likelihood:
        return fit
    return replace(fit, warnings=fit.warnings + unsound_default(_PUBLISHED))


@one_thread()
def fit_area_data(
    data: AreaData,
    *,
    covariate_form: str = "quartiles",
    likelihood: str = "published",
    model: str = "shared",
    priors: Priors | Mapping[str, float | str] | None = None,
    chains: int = 4,
    draws: int | None = None,
    seed: int = 1,
    monitored_areas: int = 10,
) -> SharedComponentFit:
    """Do the work of ``fit_shared_component``, for a table that is already joined to its map.

    Convergence is judged on all hyperparameters and coefficients, and on up to ``monitored_areas`` areas. A few are
    enough, since every area is drawn exactly once the hyperparameters are given.
    """
    require_choice("likelihood", likelihood, ["published", "known_variance", "binomial"])
    require_choice("model", model, ["shared", "separate"])
    names = data.boundaries.names
    if draws is None:
        draws = 600 if len(names) > LARGE_MAP else 1500
    if chains < 2 or draws < 20:
        raise InputError("Convergence can be judged only with at least 2 chains of 20 draws.")

    published = likelihood == "published"
    inverse_link = np.exp if published else expit
    priors = as_priors(priors, published)
    y, variance = observations(data, published)
    design = covariate_design(data, covariate_form)
    terms = [f"{source}:{term}" for source in SOURCES for term in design]
    icar = Icar(len(names), data.neighbours)
    build_model = partial(JointModel, design=design.to_numpy(), icar=icar, priors=priors, shared=model == "shared")
    rng = np.random.default_rng(seed)
    if likelihood == "binomial":
        y, variance = linearised_counts(data, build_model, rng)
    joint = build_model(y, variance)

    # On a large map, each θ's factorisation is costly enough to be worth using for two draws of the areas.
    draws_per_theta = 2 if len(names) > LARGE_MAP and draws % 2 == 0 else 1
    for theta in sample(joint, chains, draws // draws_per_theta, rng):
        hyperparameters = joint.unpack(theta.repeat(draws_per_theta, axis=0)).named
        latent = joint.draw_latent(theta, rng, draws_per_theta)
        coefficients = dict(zip(terms, latent.coefficients.T, strict=True))
        prevalence = {source: inverse_link(latent.mean[..., k]) for k, source in enumerate(SOURCES)}
        monitored = hyperparameters | coefficients | _some_areas(prevalence, names, monitored_areas)
        diagnostics = convergence_table(monitored, chains)
        if is_long_enough(diagnostics, chains * draws):
            break

    areas = {source: summarise_draws(values, names) for source, values in prevalence.items()}
    warnings = [*data.notes, *icar.notes(names), *convergence_warnings(diagnostics)]
    if any((summary.upper > 1).any() for summary in areas.values()):
        warnings.append("The published log model puts some levels above 100%. Use known variances.")
    return SharedComponentFit(
        simulated=data.simulated,
        settings={
            "likelihood": likelihood,
            "model": model,
            "covariate_form": covariate_form,
            "priors": asdict(priors),
            "chains": chains,
            "draws": draws,
            "seed": seed,
        },
        warnings=tuple(warnings),
        converged=has_converged(diagnostics),
        hyperparameters=hyperparameter_table(hyperparameters, diagnostics),
        coefficients=summarise_draws(latent.coefficients, terms),
        areas=areas["survey"].assign(has_survey=joint.observed[:, 0], has_anc=joint.observed[:, 1]),
        anc_areas=areas["anc"],
        components=_components(latent, hyperparameters, design, inverse_link),
        diagnostics=diagnostics,
        draws=prevalence | {name: values.reshape(chains, -1) for name, values in hyperparameters.items()},
        predictive_check=_predictive_check(y, latent, rng),
        data=data,
        _model=joint,
        _theta=theta,
    )


def _some_areas(prevalence: Mapping[str, np.ndarray], names: pd.Index, count: int) -> dict[str, np.ndarray]:
    """Pick the draws of up to ``count`` areas, evenly spaced through the list of names."""
    positions = np.linspace(0, len(names) - 1, count).round().astype(int)
    return {f"{source}[{names[i]}]": prevalence[source][:, i] for i in positions for source in SOURCES}


def _components(
    latent: Latent, hyperparameters: Mapping[str, np.ndarray], design: pd.DataFrame, inverse_link: Callable
) -> pd.DataFrame:
    """Average each area's prevalence without its covariates, and the ratio by which each field multiplies it."""
    covariates = design.to_numpy()[:, 1:]
    by_source = np.split(latent.coefficients, 2, axis=1)
    table = {}
    for k, source in enumerate(SOURCES):
        slopes = by_source[k][:, 1:]
        without_covariates = latent.mean[..., k] - slopes @ covariates.T
        table[f"{source}_without_covariates"] = inverse_link(without_covariates).mean(axis=0)
    if "kappa" in hyperparameters:
        for k, name in enumerate(["shared", "anc_excess"]):
            sd = hyperparameters[f"sd_{name}"][:, None]
            table[name] = np.exp(latent.fields[..., k] * sd).mean(axis=0)
    return pd.DataFrame(table, index=design.index)


def _predictive_check(y: np.ndarray, latent: Latent, rng: np.random.Generator) -> pd.DataFrame:
    """Set statistics of the transformed estimates beside those of tables replicated from the posterior."""
    step = max(1, len(latent.mean) // _REPLICATED_TABLES)
    rows = {}
    for k, source in enumerate(SOURCES):
        seen = np.isfinite(y[:, k])
        mean = latent.mean[::step, seen, k]
        sd = latent.residual_sd[::step, seen, k]
        tables = mean + sd * rng.standard_normal(mean.shape)
        for name, statistic in _STATISTICS.items():
            observed = statistic(y[seen, k])
            replicated = statistic(tables, axis=1)
            p_value = (replicated >= observed).mean()
            rows[source, name] = [observed, *np.quantile(replicated, [0.025, 0.975]), p_value]
    index = pd.MultiIndex.from_tuples(rows, names=["source", "statistic"])
    return pd.DataFrame(list(rows.values()), index=index, columns=["observed", "lower", "upper", "p_value"])
