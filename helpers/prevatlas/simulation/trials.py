"""Trials of the papers' methods: one simulated survey, analysed as published and as recommended.

Each trial takes a seed, and yields rows of results. Those of maps and of refusal simulate a whole new survey. Those of
the spatial lag, in the second half of this file, keep one sample of men and draw only their outcome again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from prevatlas.data.antenatal import antenatal_by_area
from prevatlas.data.areas import area_data
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.survey import Survey
from prevatlas.methods.direct import direct_prevalence
from prevatlas.methods.districts.direct import area_table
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
from prevatlas.simulation.fits import AREA_MODEL, GEOADDITIVE, GEOADDITIVE_DRAWS, area_model, geoadditive
from prevatlas.simulation.scoring import BASELINE, PUBLISHED, RECOMMENDED, Row, alarms, false_positive, scored
from prevatlas.simulation.survey import Simulation, simulate_survey

_BACKGROUND = "sex + age_group + residence + wealth + marital_status"
_VARIABLES = ["age", "age_group", "residence", "wealth", "marital_status", "working"]
_POINTS = 150  # the places of each residence at which a surface is scored
_SIGNIFICANCE = 0.05
_WEALTH_SLOPE = 0.02  # in a true lag model


def _adults(world: Simulation, variables: Sequence[str] = ()) -> Survey:
    """Give the respondents aged 15–49, for whom the truth is known."""
    return world.survey(variables).where(age="15-49")


def _true_prevalence(world: Simulation, boundaries: Boundaries, area_of_place: Any) -> pd.Series:
    return world.places.prevalence.groupby(area_of_place).mean()[boundaries.names]


def refusal_and_joint_map(seed: int, joint: bool = True, published: bool = False, **changes: Any) -> Iterator[Row]:
    """Try the corrections for refusal, and then the joint map, on a survey of Malawi 2010's size.

    If only place decides who refuses, the survey's own weights are right, and a clear change is a false positive.
    """
    world = simulate_survey("malawi_2010", seed=seed, **changes)
    result = adjust_nonresponse(
        _adults(world, _VARIABLES).with_areas(world.boundaries),
        consent=f"consented ~ {_BACKGROUND}",
        status=f"hiv ~ {_BACKGROUND}",
        refusal_odds=(),
        replicates=60,
        seed=seed,
        progress=False,
    )
    national = result.national
    naive = national.assign(lower=national.naive_lower, upper=national.naive_upper)
    for table, key, method, role in [
        (national, "survey_weighted", "Survey weights", BASELINE),
        (naive, "imputed", "Imputed, naive interval", PUBLISHED),
        (national, "ipw", "Inverse probability", BASELINE),
        (national, "imputed", "Imputed", BASELINE),
        (national, "doubly_robust", "Doubly robust", RECOMMENDED),
    ]:
        yield scored("National prevalence", method, role, table.loc[[key]], world.prevalence)

    if not world.preset.refusal and not world.preset.refusal_by_status:
        for key, method, role in [
            ("ipw", "Inverse probability", BASELINE),
            ("doubly_robust", "Doubly robust", RECOMMENDED),
        ]:
            change = result.corrections.loc[key]
            row = false_positive("A correction where none is due", method, role, change.p_value < _SIGNIFICANCE)
            yield row._replace(error=change.estimate, squared_error=change.estimate**2)

    for key, method, role in [
        ("survey_weighted", "Direct", BASELINE),
        ("imputed", "Imputed", PUBLISHED),
        ("doubly_robust", "Doubly robust", RECOMMENDED),
    ]:
        yield scored("District prevalence", method, role, result.areas.xs(key, level="method"), world.areas.prevalence)
    yield from alarms(result.by_area(), "Doubly robust")
    if joint:
        yield from _joint_map(world, result.for_joint_map(), published, seed)


def _joint_map(world: Simulation, corrected: pd.DataFrame, published: bool, seed: int) -> Iterator[Row]:
    """Map the corrected estimates jointly with the antenatal sites, with the likelihood that a report would choose."""
    antenatal = antenatal_by_area(world.antenatal, world.boundaries)[0]
    table = corrected.join(antenatal)
    data = area_data(table, world.boundaries, area="area", survey="survey", anc="anc", scale="proportion")
    fit_with = partial(fit_area_data, data, chains=2, draws=300, seed=seed, monitored_areas=0)
    fit = fit_with(likelihood="binomial" if data.has_few_cases else "known_variance")
    method = "Joint map, sampling errors"
    yield scored("District prevalence", method, RECOMMENDED, fit.areas, world.areas.prevalence)
    yield from alarms(fit.by_area(), method)
    if published:
        fit = fit_with(likelihood="published")
        yield scored("District prevalence", "Joint map", PUBLISHED, fit.areas, world.areas.prevalence)


def _map_of_people(world: Simulation, survey: Survey, truth: pd.Series, quantity: str, seed: int) -> Iterator[Row]:
    """Score the map as a report makes it: with residence, and averaged over the true population."""
    fit = geoadditive(survey, "hiv")
    areas = fit.by_area(world.population, draws=GEOADDITIVE_DRAWS, seed=seed)
    yield scored(quantity, GEOADDITIVE, RECOMMENDED, areas.table, truth)
    yield from alarms(areas, GEOADDITIVE)
    sample = world.population.groupby("residence").sample(_POINTS, random_state=seed)
    for residence, places in sample.groupby("residence"):
        points = fit.predict(places)
        yield scored(f"Prevalence at {residence} points", GEOADDITIVE, RECOMMENDED, points, world.places.prevalence)


def fine_districts(seed: int) -> Iterator[Row]:
    """Try a survey of Malawi 2010's size on 130 districts, with half of its clusters in towns."""
    world = simulate_survey("malawi_2010", seed=seed, refusal=0, urban_sampling=2.0)
    boundaries, district_of_place = subdivided("Malawi", 5)
    survey = _adults(world).with_areas(boundaries)
    truth = _true_prevalence(world, boundaries, district_of_place)
    yield scored("District prevalence", "Direct", BASELINE, direct_prevalence(survey, "hiv", "area"), truth)
    yield from _map_of_people(world, survey, truth, "District prevalence", seed)


def surface(seed: int, published: bool = False, **changes: Any) -> Iterator[Row]:
    """Try direct estimates, the geoadditive map and a risk factor, on a survey of Mozambique 2009's size.

    Refusal depends on place alone. Working has no effect, so finding one is a false positive.
    """
    world = simulate_survey("mozambique_2009", seed=seed, refusal=0, **changes)
    survey = _adults(world, _VARIABLES).with_areas(world.boundaries)
    truth = world.areas.prevalence
    yield scored("National prevalence", "Direct", RECOMMENDED, direct_prevalence(survey, "hiv"), world.prevalence)
    yield scored("Province prevalence", "Direct", RECOMMENDED, direct_prevalence(survey, "hiv", "area"), truth)
    yield from _map_of_people(world, survey, truth, "Province prevalence", seed)
    if published:
        fit = fit_geoadditive(survey, "hiv ~ 1", weight_scale="overall")
        areas = fit.by_area(draws=GEOADDITIVE_DRAWS, seed=seed)
        yield scored("Province prevalence", "Geoadditive", PUBLISHED, areas.table, truth)
        towns = world.places[world.places.urban].sample(_POINTS, random_state=seed)
        yield scored("Prevalence at urban points", "Geoadditive", PUBLISHED, fit.predict(towns), towns.prevalence)

    logistic = fit_logistic(survey.where(age="15-24"), "hiv ~ sex + age_group + residence + wealth + working")
    effect = logistic.coefficients.loc["working"]
    yield false_positive("A factor with no effect", "Design-based test", RECOMMENDED, effect.p_value < _SIGNIFICANCE)
    significant = abs(effect.estimate) > 1.96 * effect.model_std_error
    yield false_positive("A factor with no effect", "Model-based test", PUBLISHED, significant)


def districts(seed: int) -> Iterator[Row]:
    """Try Malawi's two surveys, between which the surface shifts, on its own map and on one five times as fine."""
    earlier = simulate_survey("malawi_2010", seed=seed, refusal=0)
    later = simulate_survey("malawi_2015", seed=seed, refusal=0, drift=0.25)
    surveys = {"2010": _adults(earlier), "2015–16": _adults(later)}
    for boundaries, district_of_place in [(earlier.boundaries, earlier.places.area), subdivided("Malawi", 5)]:
        truth = _true_prevalence(later, boundaries, district_of_place)
        true_change = truth - _true_prevalence(earlier, boundaries, district_of_place)
        direct = []
        tables = []
        for year, survey in surveys.items():
            placed = survey.with_areas(boundaries)
            direct.append(direct_prevalence(placed, "hiv", "area"))
            tables.append(area_table(placed, "hiv").assign(year=year))
        before, after = direct
        later_only = area_model(tables[-1], boundaries, seed)
        both = area_model(pd.concat(tables), boundaries, seed, year="year")

        size = f"{len(truth)} districts"
        two_surveys = f"{AREA_MODEL}, both surveys"
        quantity = f"Prevalence, {size}"
        yield scored(quantity, "Direct", BASELINE, after, truth)
        yield scored(quantity, AREA_MODEL, RECOMMENDED, later_only.areas, truth)
        yield scored(quantity, two_surveys, RECOMMENDED, both.by_area().table, truth)
        yield from alarms(later_only.by_area(), f"{AREA_MODEL}, {size}")
        yield from alarms(both.by_area(), f"{two_surveys}, {size}")

        quantity = f"Change, {size}"
        std_error = np.hypot(after.std_error, before.std_error)
        direct_change = wald_table(after.estimate - before.estimate, std_error, truth.index)
        yield scored(quantity, "Direct", BASELINE, direct_change, true_change)
        yield scored(quantity, two_surveys, RECOMMENDED, both.change(*surveys), true_change)


@cache
def _lag_sample(alpha: float) -> tuple[ModelData, Weights]:
    """Give the men of a survey of Malawi 2015–16's size, and their weights W, which fade as distance to the power −α.

    Trials draw only the outcome again, so W is decomposed once.
    """
    survey = simulate_survey("malawi_2015").survey(["wealth", "education"]).where(sex="male", interviewed=1)
    any_outcome = survey.frame.index % 2
    data = model_data(survey.assign(y=any_outcome), "y ~ wealth + education", spatial=True)
    return data, Weights(Kernel(data.survey, WeightOptions(alpha)))


def _cluster_effects(weights: Weights, rng: np.random.Generator) -> np.ndarray:
    """Draw a standard normal effect for each cluster, and give each man's."""
    return weights.spread(rng.standard_normal(weights.kernel.size))


def _lag_outcome(data: ModelData, weights: Weights, rho: float, slope: float, rng: np.random.Generator) -> np.ndarray:
    """Draw an outcome from a true lag model: (I − ρW)⁻¹ (slope × wealth + cluster effect + noise)."""
    wealth = data.x[:, 1]
    own = slope * wealth + 0.1 * _cluster_effects(weights, rng) + rng.normal(0, 0.4, weights.n)
    gains = weights.spectrum.gains(np.array([rho]))[0]
    from_neighbours = weights.spread(weights.spectrum.multiply(gains, weights.gather(own)))
    return own + rho * from_neighbours


def _scored_coefficients(method: str, role: str, table: pd.DataFrame, rho: float, slope: float) -> Iterator[Row]:
    yield scored("Spatial lag", method, role, table.loc[[LAG]], rho)
    yield scored("Effect of wealth", method, role, table.loc[["wealth"]], slope)


def _true_impacts(weights: Weights, rho: float, slope: float) -> pd.Series:
    coefficients = np.array([0, slope, 0, rho])
    return impacts(coefficients, np.eye(4), ["", "wealth", "education", LAG], weights, None).estimate


def _scored_impact(effect: str, method: str, role: str, table: Any, truth: pd.Series) -> Row:
    """Score the ``direct`` or the ``total`` impact of wealth, from a fit's table of impacts."""
    key = (effect, "wealth")
    row = scored(f"{effect.capitalize()} impact of wealth", method, role, table.loc[[key]], truth[key])
    if effect == "total":  # near the bound of ρ it has no mean, so only its coverage is reported
        return row._replace(error=np.nan, squared_error=np.nan)
    return row


def decay_rates(seed: int, alpha: float, rho: float, slope: float = _WEALTH_SLOPE) -> Iterator[Row]:
    """Try a true lag model with this α, analysed with the paper's α = 1, and then as a report would choose."""
    data, weights = _lag_sample(alpha)
    data = replace(data, y=_lag_outcome(data, weights, rho, slope, np.random.default_rng(seed)))
    _, papers_weights = _lag_sample(1.0)
    papers_fit = fit_prepared(data, papers_weights, "ml")
    candidates = (_lag_sample(rate)[1] for rate in RATES)
    chosen_fit = compare_weights(data, papers_fit, candidates).chosen
    truth = _true_impacts(weights, rho, slope)
    for method, role, fit in [
        ("Maximum likelihood, α = 1", BASELINE, papers_fit),
        ("After the choice of α", RECOMMENDED, chosen_fit),
    ]:
        yield from _scored_coefficients(method, role, fit.coefficients, rho, slope)
        yield _scored_impact("total", method, role, fit.impacts, truth)


def spatial_lag(seed: int, rho: float = 0.0) -> Iterator[Row]:
    """Try cluster effects (SD 0.5 on the logit) and no spatial pattern; or, with ``rho``, a true lag model."""
    data, weights = _lag_sample(1.0)
    rng = np.random.default_rng(seed)
    if rho:
        slope = _WEALTH_SLOPE
        y = _lag_outcome(data, weights, rho, slope, rng)
    else:
        slope = 0.0
        probability = expit(1 + 0.5 * _cluster_effects(weights, rng))
        y = (rng.random(weights.n) < probability).astype(float)
        test = moran(data.survey.assign(y=y), "y", permutations=199, seed=seed)
        quantity = "Spatial pattern"
        yield false_positive(quantity, "Moran, analytic test", PUBLISHED, test.analytic_p_value <= _SIGNIFICANCE)
        yield false_positive(quantity, "Moran, clusters permuted", RECOMMENDED, test.p_value <= _SIGNIFICANCE)
    for estimator, errors, method, role in [
        ("ols", "classical", "OLS", PUBLISHED),
        ("2sls", "cluster", "2SLS, robust", BASELINE),
        ("ml", "cluster", "Maximum likelihood, robust", RECOMMENDED),
    ]:
        fit = fit_prepared(replace(data, y=y), weights, estimator, errors)
        yield from _scored_coefficients(method, role, fit.coefficients, rho, slope)
    if rho and fit.impacts is not None:  # of the last fit, which is the recommended one
        truth = _true_impacts(weights, rho, slope)
        for effect in ("direct", "total"):
            yield _scored_impact(effect, method, role, fit.impacts, truth)


def raised_patch(seed: int) -> Iterator[Row]:
    """Try cluster effects on a flat map, without and with a tenth of the locations raised by 1.5 on the logit.

    Places count as flat beyond one and a half times the patch's radius, since a neighbourhood reaches that far.
    """
    data, weights = _lag_sample(1.0)
    rng = np.random.default_rng(seed)
    flat_log_odds = 0.5 * _cluster_effects(weights, rng) - 0.5
    points = weights.kernel.points
    centre = points[rng.integers(len(points))]
    distance = np.linalg.norm(points - centre, axis=1)
    radius = np.quantile(distance, 0.1)
    raised_log_odds = flat_log_odds + 1.5 * weights.spread(distance <= radius)
    luck = rng.random(weights.n)  # the same on both maps

    flat = replace(data, y=(luck < expit(flat_log_odds)).astype(float))
    marked = hot_spots(flat, seed=seed).kind != "neither"
    yield false_positive("Any spot on a flat map", "Hot spots", RECOMMENDED, marked.any())

    patched = replace(data, y=(luck < expit(raised_log_odds)).astype(float))
    spots = hot_spots(patched, seed=seed)
    spot_distance = np.linalg.norm(spots[["x", "y"]].to_numpy() - centre, axis=1)
    marked = spots.kind[spot_distance > 1.5 * radius] != "neither"
    yield false_positive("Flat places marked beside a patch", "Hot spots", BASELINE, marked.mean())
    local = local_moran(patched.survey.assign(y=patched.y), "y", permutations=1999, seed=seed)
    marked = local.kind[distance > 1.5 * radius].isin(["hot spot", "cold spot"])
    yield false_positive("Flat places marked beside a patch", "Local Moran", BASELINE, marked.mean())
    found = spots.kind[spot_distance <= radius] == "hot spot"
    yield Row("Raised places found", "Hot spots", BASELINE, covered=float(found.mean()))
