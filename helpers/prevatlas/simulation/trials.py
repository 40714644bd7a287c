"""One simulated survey, analysed as published and as recommended. Each trial returns rows of results."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.antenatal import antenatal_by_area
from prevatlas.data.areas import area_data
from prevatlas.data.survey import Survey
from prevatlas.methods.direct import direct_prevalence
from prevatlas.methods.districts.direct import area_table
from prevatlas.methods.districts.fit import fit_area_model
from prevatlas.methods.geoadditive.fit import fit_geoadditive
from prevatlas.methods.joint.fit import fit_area_data
from prevatlas.methods.lag.decay import RATES, compare_weights
from prevatlas.methods.lag.fit import LAG, fit_prepared
from prevatlas.methods.lag.hot_spots import hot_spots
from prevatlas.methods.lag.impacts import impacts
from prevatlas.methods.lag.moran import local_moran, moran
from prevatlas.methods.lag.weights import Kernel, WeightOptions, Weights
from prevatlas.methods.nonresponse.adjust import adjust_nonresponse
from prevatlas.methods.results import wald_table
from prevatlas.methods.risk.logistic import fit_logistic
from prevatlas.methods.terms.model_data import ModelData, model_data
from prevatlas.simulation.country import subdivided
from prevatlas.simulation.scoring import BASELINE, PUBLISHED, RECOMMENDED, Row, alarms, scored
from prevatlas.simulation.survey import Simulation, simulate_survey

_BACKGROUND = "sex + age_group + residence + wealth + marital_status"
_VARIABLES = ["age", "age_group", "residence", "wealth", "marital_status", "working"]


def refusal_and_joint_map(seed: int, joint: bool = True, published: bool = False, **changes: Any) -> Iterator[Row]:
    """Malawi 2010's size: the corrections for refusal, then the joint map, as a report would choose it.

    If only place decides who refuses, the survey's own weights are right, and a clear change is a false positive.
    """
    world = simulate_survey("malawi_2010", seed=seed, **changes)
    survey = world.survey(_VARIABLES).where(age="15-49").with_areas(world.boundaries)
    formulas = {"consent": f"consented ~ {_BACKGROUND}", "status": f"hiv ~ {_BACKGROUND}"}
    result = adjust_nonresponse(
        survey,
        consent=formulas["consent"],
        status=formulas["status"],
        refusal_odds=(),
        replicates=60,
        seed=seed,
        progress=False,
    )
    national, truth = result.national, world.areas.prevalence
    naive = national.assign(lower=national.naive_lower, upper=national.naive_upper)
    for method, role, table in [
        ("Survey weights", BASELINE, national.loc[["survey_weighted"]]),
        ("Imputed, naive interval", PUBLISHED, naive.loc[["imputed"]]),
        ("Inverse probability", BASELINE, national.loc[["ipw"]]),
        ("Imputed", BASELINE, national.loc[["imputed"]]),
        ("Doubly robust", RECOMMENDED, national.loc[["doubly_robust"]]),
    ]:
        yield scored("National prevalence", method, role, table, world.prevalence)
    if not world.preset.refusal and not world.preset.refusal_by_status:
        for key, method, role in [
            ("ipw", "Inverse probability", BASELINE),
            ("doubly_robust", "Doubly robust", RECOMMENDED),
        ]:
            change = result.corrections.loc[key]
            yield Row(
                "A correction where none is due",
                method,
                role,
                change.estimate,
                change.estimate**2,
                rejected=float(change.p_value < 0.05),
            )
    for key, method, role in [
        ("survey_weighted", "Direct", BASELINE),
        ("imputed", "Imputed", PUBLISHED),
        ("doubly_robust", "Doubly robust", RECOMMENDED),
    ]:
        yield scored("District prevalence", method, role, result.areas.xs(key, level="method"), truth)
    yield from alarms(result.by_area(), "Doubly robust")
    if not joint:
        return
    table = result.for_joint_map().join(antenatal_by_area(world.antenatal, world.boundaries)[0])
    data = area_data(table, world.boundaries, area="area", survey="survey", anc="anc", scale="proportion")
    likelihoods = {("Joint map, sampling errors", RECOMMENDED): "binomial" if data.has_few_cases else "known_variance"}
    for (method, role), likelihood in (
        likelihoods | ({("Joint map", PUBLISHED): "published"} if published else {})
    ).items():
        fit = fit_area_data(data, likelihood=likelihood, chains=2, draws=300, seed=seed, monitored_areas=0)
        yield scored("District prevalence", method, role, fit.areas, truth)
        if role == RECOMMENDED:
            yield from alarms(fit.by_area(), method)


def _map_of_people(world: Simulation, survey: Survey, truth: pd.Series, areas: str, seed: int) -> Iterator[Row]:
    """The map as a report makes it: with residence, and averaged over the true population."""
    fit, method = (
        fit_geoadditive(survey, "hiv ~ residence", cluster_effect=True, restricted=True, trend=False),
        "Geoadditive, with a grid",
    )
    estimates = fit.by_area(world.population, draws=400, seed=seed)
    yield scored(areas, method, RECOMMENDED, estimates.table, truth)
    yield from alarms(estimates, method)
    for kind, cells in world.population.groupby("residence").sample(150, random_state=seed).groupby("residence"):
        points = fit.predict(cells)
        yield scored(f"Prevalence at {kind} points", method, RECOMMENDED, points, world.places.prevalence[cells.index])


def fine_districts(seed: int) -> Iterator[Row]:
    """Malawi 2010's size on 130 districts, with half of the clusters in towns."""
    world, (boundaries, members) = (
        simulate_survey("malawi_2010", seed=seed, refusal=0, urban_sampling=2.0),
        subdivided("Malawi", 5),
    )
    survey = world.survey([]).where(age="15-49").with_areas(boundaries)
    truth = world.places.prevalence.groupby(members).mean()[boundaries.names]
    yield scored("District prevalence", "Direct", BASELINE, direct_prevalence(survey, "hiv", "area"), truth)
    yield from _map_of_people(world, survey, truth, "District prevalence", seed)


def surface(seed: int, published: bool = False, **changes: Any) -> Iterator[Row]:
    """Mozambique 2009's size, with refusal by place alone: direct estimates, the geoadditive map, and a risk factor.

    The map is of ages 15–49, whose truth is known. Working has no effect, so finding one is a false positive.
    """
    world = simulate_survey("mozambique_2009", seed=seed, refusal=0, **changes)
    survey, truth = world.survey(_VARIABLES).where(age="15-49").with_areas(world.boundaries), world.areas.prevalence
    yield scored("National prevalence", "Direct", RECOMMENDED, direct_prevalence(survey, "hiv"), world.prevalence)
    yield scored("Province prevalence", "Direct", RECOMMENDED, direct_prevalence(survey, "hiv", "area"), truth)
    yield from _map_of_people(world, survey, truth, "Province prevalence", seed)
    if published:
        fit, towns = (
            fit_geoadditive(survey, "hiv ~ 1", weight_scale="overall"),
            world.places[world.places.urban].sample(150, random_state=seed),
        )
        yield scored("Province prevalence", "Geoadditive", PUBLISHED, fit.by_area(draws=400, seed=seed).table, truth)
        yield scored("Prevalence at urban points", "Geoadditive", PUBLISHED, fit.predict(towns), towns.prevalence)
    effect = fit_logistic(
        survey.where(age="15-24"), "hiv ~ sex + age_group + residence + wealth + working"
    ).coefficients.loc["working"]
    yield Row("A factor with no effect", "Design-based test", RECOMMENDED, rejected=float(effect.p_value < 0.05))
    yield Row(
        "A factor with no effect",
        "Model-based test",
        PUBLISHED,
        rejected=float(abs(effect.estimate) > 1.96 * effect.model_std_error),
    )


def districts(seed: int) -> Iterator[Row]:
    """Malawi's two surveys, between which the surface shifts, on its own map and on one five times as fine."""
    worlds = {"2010": simulate_survey("malawi_2010", seed=seed, refusal=0)}
    worlds["2015–16"] = simulate_survey("malawi_2015", seed=seed, refusal=0, drift=0.25)
    surveys = {year: world.survey([]).where(age="15-49") for year, world in worlds.items()}
    for boundaries, members in [(worlds["2010"].boundaries, worlds["2010"].places.area), subdivided("Malawi", 5)]:
        first, last = (world.places.prevalence.groupby(members).mean()[boundaries.names] for world in worlds.values())
        placed = {year: survey.with_areas(boundaries) for year, survey in surveys.items()}
        before, after = (direct_prevalence(survey, "hiv", "area") for survey in placed.values())
        tables = [area_table(survey, "hiv").assign(year=year) for year, survey in placed.items()]
        one, both = (
            fit_area_model(table, boundaries, year=year, draws=150, seed=seed)
            for table, year in [(tables[1], None), (pd.concat(tables), "year")]
        )
        level, change = (f"{quantity}, {len(first)} districts" for quantity in ("Prevalence", "Change"))
        yield scored(level, "Direct", BASELINE, after, last)
        yield scored(level, "Area model", RECOMMENDED, one.areas, last)
        yield scored(level, "Area model, both surveys", RECOMMENDED, both.by_area().table, last)
        yield from alarms(one.by_area(), f"Area model, {len(first)} districts")
        yield from alarms(both.by_area(), f"Area model, both surveys, {len(first)} districts")
        difference = after.estimate - before.estimate, np.hypot(after.std_error, before.std_error)
        yield scored(change, "Direct", BASELINE, wald_table(*difference, first.index), last - first)
        yield scored(change, "Area model, both surveys", RECOMMENDED, both.change(*worlds), last - first)


@cache
def _lag_sample(alpha: float = 1.0) -> tuple[ModelData, Weights]:
    """The men of a survey of Malawi 2015–16's size. Trials redraw their outcome, so W is decomposed once."""
    survey = simulate_survey("malawi_2015").survey(["wealth", "education"]).where(sex="male", interviewed=1)
    data = model_data(survey.assign(y=survey.frame.index % 2), "y ~ wealth + education", spatial=True)
    return data, Weights(Kernel(data.survey, WeightOptions(alpha)))


def _lagged(y: np.ndarray, rho: float, weights: Weights) -> np.ndarray:
    """(I − ρW)⁻¹ y."""
    gains = weights.spectrum.gains(np.array([rho]))[0]
    return y + rho * weights.spread(weights.spectrum.multiply(gains, weights.gather(y)))


def decay_rates(seed: int, alpha: float, rho: float, slope: float = 0.02) -> Iterator[Row]:
    """A true lag model with this α, analysed with the paper's α = 1, and then as a report would choose."""
    rng = np.random.default_rng(seed)
    data, weights = _lag_sample(alpha)
    clusters = weights.spread(rng.standard_normal(weights.kernel.size))
    y = _lagged(slope * data.x[:, 1] + 0.1 * clusters + rng.normal(0, 0.4, weights.n), rho, weights)
    data = replace(data, y=y)
    papers = fit_prepared(data, _lag_sample(1.0)[1], "ml")
    chosen = compare_weights(data, papers, (_lag_sample(rate)[1] for rate in RATES)).chosen
    truth = impacts(np.r_[0, slope, 0, rho], np.eye(4), ["", "wealth", "education", LAG], weights, None).estimate
    for method, role, fit in [
        ("Maximum likelihood, α = 1", BASELINE, papers),
        ("After the choice of α", RECOMMENDED, chosen),
    ]:
        assert fit.impacts is not None
        yield scored("Spatial lag", method, role, fit.coefficients.loc[[LAG]], rho)
        yield scored("Effect of wealth", method, role, fit.coefficients.loc[["wealth"]], slope)
        total = fit.impacts.loc[[("total", "wealth")]]
        row = scored("Total impact of wealth", method, role, total, truth["total", "wealth"])
        yield row._replace(error=np.nan, squared_error=np.nan)


def spatial_lag(seed: int, rho: float = 0.0) -> Iterator[Row]:
    """Cluster effects (SD 0.5 on the logit) and no spatial pattern; or, with ``rho``, a true lag model."""
    (data, weights), rng = _lag_sample(), np.random.default_rng(seed)
    clusters, slope = weights.spread(rng.standard_normal(weights.kernel.size)), 0.02 if rho else 0.0
    if rho:
        y = _lagged(slope * data.x[:, 1] + 0.1 * clusters + rng.normal(0, 0.4, weights.n), rho, weights)
    else:
        y = 1.0 * (rng.random(weights.n) < expit(1 + 0.5 * clusters))
        test = moran(data.survey.assign(y=y), "y", permutations=199, seed=seed)
        yield Row("Spatial pattern", "Moran, analytic test", PUBLISHED, rejected=float(test.analytic_p_value <= 0.05))
        yield Row("Spatial pattern", "Moran, clusters permuted", RECOMMENDED, rejected=float(test.p_value <= 0.05))
    for method, errors, name, role in [
        ("ols", "classical", "OLS", PUBLISHED),
        ("2sls", "cluster", "2SLS, robust", BASELINE),
        ("ml", "cluster", "Maximum likelihood, robust", RECOMMENDED),
    ]:
        fit = fit_prepared(replace(data, y=y), weights, method, errors)
        table = fit.coefficients
        yield scored("Spatial lag", name, role, table.loc[[LAG]], rho)
        yield scored("Effect of wealth", name, role, table.loc[["wealth"]], slope)
    if rho and fit.impacts is not None:
        truth = impacts(np.r_[0, slope, 0, rho], np.eye(4), ["", "wealth", "education", LAG], weights, None).estimate
        for effect in ("direct", "total"):
            row = scored(
                f"{effect.capitalize()} impact of wealth",
                name,
                role,
                fit.impacts.loc[[(effect, "wealth")]],
                truth[effect, "wealth"],
            )
            # Near the bound a total impact has no mean, so only its coverage is reported.
            yield row if effect == "direct" else row._replace(error=np.nan, squared_error=np.nan)


def raised_patch(seed: int) -> Iterator[Row]:
    """Cluster effects on a flat map, without and with a tenth of the locations raised by 1.5 on the logit.

    Places count as flat beyond one and a half times the patch's radius, since a neighbourhood reaches that far.
    """
    (data, weights), rng = _lag_sample(), np.random.default_rng(seed)
    points, flat = weights.kernel.points, weights.spread(0.5 * rng.standard_normal(weights.kernel.size)) - 0.5
    centre = points[rng.integers(len(points))]
    radius = np.quantile(np.linalg.norm(points - centre, axis=1), 0.1)
    raised, chance = weights.spread(np.linalg.norm(points - centre, axis=1) <= radius), rng.random(weights.n)
    spots = hot_spots(replace(data, y=1.0 * (chance < expit(flat))), seed=seed)
    yield Row("Any spot on a flat map", "Hot spots", RECOMMENDED, rejected=float((spots.kind != "neither").any()))
    patched = replace(data, y=1.0 * (chance < expit(flat + 1.5 * raised)))
    spots, published = (
        hot_spots(patched, seed=seed),
        local_moran(patched.survey.assign(y=patched.y), "y", permutations=1999, seed=seed),
    )
    distance = np.linalg.norm(spots[["x", "y"]].to_numpy() - centre, axis=1)
    far, published_far = distance > 1.5 * radius, np.linalg.norm(points - centre, axis=1) > 1.5 * radius
    marked = {
        "Hot spots": (spots.kind[far] != "neither").mean(),
        "Local Moran": published.kind[published_far].isin(["hot spot", "cold spot"]).mean(),
    }
    for method, share in marked.items():
        yield Row("Flat places marked beside a patch", method, BASELINE, rejected=float(share))
    yield Row(
        "Raised places found",
        "Hot spots",
        BASELINE,
        covered=float((spots.kind[distance <= radius] == "hot spot").mean()),
    )
