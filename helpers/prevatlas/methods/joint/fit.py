"""``fit_shared_component``: from an area table to the posterior of the joint map."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.areas import SOURCE_NAMES, AreaData, area_data
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.rates import Columns
from prevatlas.errors import InputError, require_choice
from prevatlas.methods.areas import AreaEstimates, far_from_data, smoothed_areas
from prevatlas.methods.joint.convergence import convergence_table, is_long_enough, not_converged
from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.model import JointModel, Latent
from prevatlas.methods.joint.observations import SOURCES, linearised_counts, observations
from prevatlas.methods.joint.posterior import LARGE_MAP, leave_one_out, sample
from prevatlas.methods.joint.priors import Priors
from prevatlas.methods.results import Result, summarise_draws, unsound_default
from prevatlas.methods.terms.rank import require_full_rank
from prevatlas.methods.threads import one_thread

_STATISTICS: dict[str, Callable] = {"spread": np.std, "lowest": np.min, "highest": np.max}
_PUBLISHED = (
    "The default, published likelihood ignores sampling errors, and its intervals are too narrow. Use"
    " likelihood='known_variance', or 'binomial' where cases are few."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SharedComponentFit(Result):
    """The posterior of the joint map.

    ``areas`` is prevalence in the survey's population and ``anc_areas`` among clinic attenders, both
    from μ, which includes the covariates. ``components`` holds posterior means of the appendix's other
    quantities: ``shared`` exp(u), ``anc_excess`` exp(w), and ``survey_without_covariates`` and
    ``anc_without_covariates``, its ``totalPrev``, which is not prevalence when there are covariates.
    """

    converged: bool
    hyperparameters: pd.DataFrame
    coefficients: pd.DataFrame
    areas: pd.DataFrame
    anc_areas: pd.DataFrame = field(repr=False)
    components: pd.DataFrame = field(repr=False)
    diagnostics: pd.DataFrame = field(repr=False)
    draws: Mapping[str, np.ndarray] = field(repr=False)
    """Draw × area prevalence under ``survey`` and ``anc``; chain × draw under each hyperparameter."""
    predictive_check: pd.DataFrame = field(repr=False)
    data: AreaData = field(repr=False)
    _model: JointModel = field(repr=False)
    _theta: np.ndarray = field(repr=False)

    @cached_property
    def cpo(self) -> pd.DataFrame:
        """Leave-one-out ``log_cpo``, ``pit`` and ``effective_draws``, by source and area.

        The density is that of the transformed estimate, so compare only fits with the same likelihood.
        """
        return leave_one_out(self._model, self._theta, self.data)

    def by_area(self) -> AreaEstimates:
        """Prevalence in the survey's population. Those too uncertain to use alone are data-poor."""
        own = self.data.rates["survey"]
        unsampled = ~self.areas.has_survey
        far = far_from_data(self.areas.has_survey | self.areas.has_anc, self.data.neighbours)
        flags = {"unsampled": unsampled, "far": far}
        areas = smoothed_areas(
            self.draws["survey"],
            self.data.boundaries,
            flags,
            "joint model",
            simulated=self.simulated,
            warnings=self.warnings,
        )
        return areas.held_against(own)

    @property
    def lpml(self) -> float:
        """The log pseudo-marginal likelihood: the sum of log CPO. Larger is better."""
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
    """Fit the shared-component model of Manda et al. (2015), equations 3 and 4::

        μ_survey = θ₁ + Xβ₁ + κ u + v₁        μ_anc = θ₂ + Xβ₂ + u / κ + w + v₂

    u and w are ICAR fields and v is independent noise. With ``likelihood="published"`` the log of each
    estimate is normal around μ with an unknown variance. With ``"known_variance"`` its logit is, with its
    own sampling variance. ``"binomial"`` is for few cases, where a logit is biased: it takes each estimate as
    a count out of its effective sample size. ``model="separate"`` gives each source an ICAR field of its own instead.

    ``survey`` and ``anc`` name the estimate's column, beside which ``NAME_se``, ``NAME_lower``,
    ``NAME_upper``, ``NAME_tested`` and ``NAME_positive`` are found; or they map the roles ``estimate``,
    ``std_error``, ``lower``, ``upper``, ``tested`` and ``positive`` to columns. ``neighbours``, two columns
    of names, replaces the polygons' adjacency. ``draws`` are kept per chain: by default 1,500, or 600
    above 200 areas. Chains run longer and are thinned if they mix slowly.

    Args:
        table, area: one row per area, and its column of names.
        boundaries: the map.
        covariates, covariate_form: columns of the table, as ``quartiles`` or ``continuous``.
        likelihood: ``known_variance`` or ``binomial`` is the one to use. Left out, it is ``published``, with a
            warning.
        priors: a ``Priors``, or its arguments.
        scale: ``proportion``, ``percent``, ``per_1000`` or ``per_100000``, where the table leaves it in doubt.
        chains, seed: of the sampler.

    >>> malawi = pa.read_boundaries("sample:malawi", merge={"Nkhata Bay": ["Likoma"]})
    >>> fit = pa.fit_shared_component(pa.read_table("sample:malawi_2010"), malawi, likelihood="known_variance")
    >>> fit.by_area().table.estimate.idxmax()
    'Thyolo'
    """
    names = [covariates] if isinstance(covariates, str) else covariates
    data = area_data(
        table, boundaries, area=area, survey=survey, anc=anc, covariates=names, scale=scale, neighbours=neighbours
    )
    fit = fit_area_data(
        data, covariate_form=covariate_form, likelihood=likelihood or "published", model=model, priors=priors,
        chains=chains, draws=draws, seed=seed,
    )  # fmt: skip
    return fit if likelihood else replace(fit, warnings=fit.warnings + unsound_default(_PUBLISHED))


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
    """``fit_shared_component`` for a table that is already joined to its map.

    Convergence is judged on all hyperparameters and coefficients, and on up to ``monitored_areas`` areas: given
    the hyperparameters, every area is drawn exactly.
    """
    require_choice("likelihood", likelihood, ["published", "known_variance", "binomial"])
    require_choice("model", model, ["shared", "separate"])
    draws = draws if draws is not None else 1500 if len(data.covariates) <= LARGE_MAP else 600
    if chains < 2 or draws < 20:
        raise InputError("Convergence can be judged only with at least 2 chains of 20 draws.")
    published, names = likelihood == "published", data.boundaries.names
    prior = as_priors(priors, published)
    y, variance = observations(data, published)
    design = covariate_design(data, covariate_form)
    icar = Icar(len(names), data.neighbours)
    build = partial(JointModel, design=design.to_numpy(), icar=icar, priors=prior, shared=model == "shared")
    rng = np.random.default_rng(seed)
    if likelihood == "binomial":
        y, variance = linearised_counts(data, build(y, variance), build, rng)
    joint = build(y, variance)
    inverse_link = np.exp if published else expit
    terms = [f"{source}:{term}" for source in SOURCES for term in design]
    each = 2 if len(names) > LARGE_MAP and draws % 2 == 0 else 1  # there, a factorisation is worth using twice
    thin = 2 if len(names) <= LARGE_MAP // 4 else 1  # there, a step costs less than a draw of the areas
    for theta in sample(joint, chains, draws // each, rng, thin):
        hyper, latent = joint.unpack(theta.repeat(each, axis=0)), joint.draw_latent(theta, rng, each)
        prevalence = {source: inverse_link(latent.mean[..., k]) for k, source in enumerate(SOURCES)}
        coefficients = latent.coefficients
        watched = dict(hyper.named) | dict(zip(terms, coefficients.T, strict=True))
        for i in np.unique(np.linspace(0, len(names) - 1, monitored_areas).round().astype(int)):
            watched |= {f"{source}[{names[i]}]": prevalence[source][:, i] for source in SOURCES}
        diagnostics = convergence_table(watched, chains)
        if is_long_enough(diagnostics, chains * draws):
            break
    failure = not_converged(diagnostics)
    warnings = [*data.notes, *icar.notes(names), *failure]
    areas = {source: summarise_draws(values, names) for source, values in prevalence.items()}
    if any((summary.upper > 1).any() for summary in areas.values()):
        warnings.append("The published log model puts some prevalences above 100%. Use known variances.")
    return SharedComponentFit(
        simulated=data.simulated,
        settings={
            "likelihood": likelihood,
            "model": model,
            "covariate_form": covariate_form,
            "priors": asdict(prior),
            "chains": chains,
            "draws": draws,
            "seed": seed,
        },
        warnings=tuple(warnings),
        converged=not failure,
        hyperparameters=summarise_draws(np.column_stack(list(hyper.named.values())), list(hyper.named)).join(
            diagnostics
        ),
        coefficients=summarise_draws(coefficients, terms),
        areas=areas["survey"].assign(has_survey=joint.observed[:, 0], has_anc=joint.observed[:, 1]),
        anc_areas=areas["anc"],
        components=_components(latent, hyper.named, design, published),
        diagnostics=diagnostics,
        draws=prevalence | {name: values.reshape(chains, -1) for name, values in hyper.named.items()},
        predictive_check=_predictive_check(y, latent, rng),
        data=data,
        _model=joint,
        _theta=theta,
    )


def as_priors(priors: Priors | Mapping[str, float | str] | None, published: bool) -> Priors:
    """Priors with their family settled. Giving a gamma prior's shape or rate chooses that family."""
    if not isinstance(priors, Priors):
        given: dict = dict(priors or {})
        for name in given:
            require_choice("prior", name, [f.name for f in fields(Priors)])
        implied = "gamma" if {"shape", "rate"} & set(given) else "exponential" if "sd_limit" in given else None
        priors = Priors(**{"family": implied, **given})
    return replace(priors, family=priors.family or ("gamma" if published else "exponential"))


def covariate_design(data: AreaData, form: str) -> pd.DataFrame:
    """An intercept, and each covariate as fourths against the lowest, or standardised."""
    require_choice("covariate_form", form, ["quartiles", "continuous"])
    design = pd.DataFrame({"Intercept": 1.0}, index=data.covariates.index)
    for name, values in data.covariates.items():
        if values.nunique() == 1:
            raise InputError(f"The covariate '{name}' is the same in every area. Remove it.")
        if form == "continuous":
            design[name] = (values - values.mean()) / values.std()
            continue
        fourth = np.searchsorted(values.quantile([0.25, 0.5, 0.75]), values) + 1
        if len(set(fourth)) < 4:
            raise InputError(f"'{name}' has too many ties to cut into fourths. Use covariate_form='continuous'.")
        for k in (2, 3, 4):
            design[f"{name}[Q{k}]"] = (fourth == k).astype(float)
    for source, rates in data.rates.items():
        rows = design[rates.estimate.notna()]
        require_full_rank(rows.to_numpy(), list(design), f" in the areas with {SOURCE_NAMES.get(source, source)} data")
    return design


def _components(latent: Latent, hyper: Mapping[str, np.ndarray], design: pd.DataFrame, published: bool) -> pd.DataFrame:
    table = {}
    for k, source in enumerate(SOURCES):
        eta = latent.mean[..., k] - np.split(latent.coefficients, 2, axis=1)[k][:, 1:] @ design.to_numpy()[:, 1:].T
        table[f"{source}_without_covariates"] = (np.exp(eta) if published else expit(eta)).mean(axis=0)
    if "kappa" in hyper:
        for k, name in enumerate(["shared", "anc_excess"]):
            table[name] = np.exp(latent.fields[..., k] * hyper[f"sd_{name}"][:, None]).mean(axis=0)
    return pd.DataFrame(table, index=design.index)


def _predictive_check(y: np.ndarray, latent: Latent, rng: np.random.Generator) -> pd.DataFrame:
    """Statistics of the transformed estimates beside those of tables replicated from the posterior."""
    step = max(1, len(latent.mean) // 1000)
    rows = {}
    for k, source in enumerate(SOURCES):
        seen = np.isfinite(y[:, k])
        mean, sd = latent.mean[::step, seen, k], latent.residual_sd[::step, seen, k]
        replicated = mean + sd * rng.standard_normal(mean.shape)
        for name, statistic in _STATISTICS.items():
            observed, copies = statistic(y[seen, k]), statistic(replicated, axis=1)
            rows[source, name] = [observed, *np.quantile(copies, [0.025, 0.975]), (copies >= observed).mean()]
    index = pd.MultiIndex.from_tuples(rows, names=["source", "statistic"])
    return pd.DataFrame(list(rows.values()), index=index, columns=["observed", "lower", "upper", "p_value"])
