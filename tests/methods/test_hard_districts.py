"""Rare outcomes, capitals, towns, real change and unsampled land."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prevatlas as pa
from prevatlas.methods.districts.hamiltonian import _Point
from prevatlas.methods.districts.likelihood import Binomial
from prevatlas.methods.districts.prior import AreaPrior
from prevatlas.methods.districts.sampler import Sampler
from prevatlas.methods.geoadditive import checks, prepare
from prevatlas.methods.geoadditive.area_effect import with_area_effect
from prevatlas.methods.joint.icar import Icar
from prevatlas.notes import DataWarning, NoteKind
from prevatlas.simulation.districts import country
from support import grid

QUICK = {"draws": 150}
SKIPPED = ("Salima", "Dedza", "Ntcheu")


@pytest.fixture(scope="module")
def polygons():
    return grid(8, 5)


def counts(polygons, share, tested=400):
    """Exactly these shares, with no sampling error."""
    return pd.DataFrame({"district": polygons.district, "survey_tested": tested, "survey_positive": tested * share})


def two_years(polygons, later):
    return pd.concat([counts(polygons, 0.1).assign(year=2010), counts(polygons, later).assign(year=2015)])


def kinds(notes):
    return [note.kind for note in notes if note.severity]


def test_the_samplers_gradient_is_that_of_its_density():
    rng = np.random.default_rng(0)
    icar = Icar(7, np.array([(0, 1), (1, 2), (0, 2), (2, 3), (4, 5)]), scaled=True)
    prior = AreaPrior(rng.normal(size=(7, 1)), (2000, 2003, 2011), icar, pa.Priors("exponential"), 1)
    sampler = Sampler(prior, Binomial(rng.uniform(0, 9, (3, 7)), np.full((3, 7), 30.0)), rng)
    move = sampler.hamiltonian
    state = sampler.state
    point = _Point(state.theta, state.coefficients, rng.normal(size=state.effects.shape))
    direction = _Point(*(rng.normal(size=part.shape) for part in point))
    offset = rng.normal(size=state.effects.shape)
    ahead, behind = (move._log_density(point.plus(move._velocity(direction), h), offset) for h in (1e-6, -1e-6))
    force = move._force(point, offset)
    slope = sum((a * b).reshape(len(a), -1).sum(axis=1) for a, b in zip(force, direction, strict=True))
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-6, atol=0.03)  # the prior of φ is interpolated


@pytest.mark.slow
def test_a_capital_keeps_its_level(polygons):
    table = counts(polygons, np.where(np.arange(40) == 7, 0.05, 0.02), 600)
    ours, plain = (pa.fit_area_model(table, polygons, exceptions=k, **QUICK).areas.iloc[7] for k in (8, 0))
    assert plain.upper < 0.05 < ours.upper
    assert ours.estimate > 0.04


@pytest.mark.slow
def test_one_real_change_is_named_and_no_other(polygons):
    table = two_years(polygons, np.where(np.arange(40) == 7, 0.24, 0.1))
    change = pa.fit_area_model(table, polygons, year="year", **QUICK).change(2010, 2015)
    assert list(change.index[change.clear]) == ["area 07"] and not change.conflict.any()
    assert change.lower["area 07"] < 0.14 < change.upper["area 07"]
    direct = change.loc["area 07"].filter(like="direct_")
    padded = np.array([41, 97]) / 402
    error = np.sqrt((padded * (1 - padded)).sum() / 402)
    assert [direct.direct_estimate, direct.direct_std_error] == pytest.approx([0.14, error])
    smoothed = pa.fit_area_model(table, polygons, year="year", exceptions=0, **QUICK).change(2010, 2015)
    assert list(smoothed.index[smoothed.conflict]) == ["area 07"]


@pytest.mark.slow
def test_a_change_that_is_only_likely_is_not_clear(polygons):
    change = pa.fit_area_model(two_years(polygons, 0.094), polygons, year="year", **QUICK).change(2010, 2015)
    assert (change.probability_of_decline > 0.8).all() and not change.clear.any()


@pytest.mark.slow
def test_a_change_needs_one_fit(polygons):
    first, second = (pa.fit_area_model(counts(polygons, p), polygons, **QUICK).by_area() for p in (0.1, 0.2))
    with pytest.raises(pa.InputError, match="two years of one model"):
        second.change_since(first)
    fit = pa.fit_area_model(two_years(polygons, 0.2), polygons, year="year", **QUICK)
    people = pd.Series(1.0, first.table.index)
    halves = pd.Series(np.arange(40) < 20, people.index).map(str)
    before, after = (fit.by_area(year).aggregate(halves, people) for year in fit.years)
    assert after.change_since(before).clear.all()


@pytest.mark.slow
def test_covered_and_missed_are_equally_uncertain(polygons):
    missed = np.random.default_rng(1).beta(2, 26, 40)
    tested = np.where(np.arange(40) % 2, 10, 3000)
    flags = [
        pa.fit_area_model(counts(polygons, share, tested), polygons, **QUICK).by_area().table.data_poor
        for share in (missed, 1 - missed)
    ]
    assert flags[0].tolist() == flags[1].tolist() == list(tested == 10)


def test_very_few_cases_are_a_caution(polygons):
    fit = pa.fit_area_model(counts(polygons, 1 / 400 * (np.arange(40) % 3 == 0)), polygons, **QUICK)
    assert any("under one case to an area" in note for note in fit.warnings if note.severity)


@pytest.mark.slow
def test_with_no_case_at_all_the_upper_limit_is_that_of_jeffreys(polygons):
    areas = pa.fit_area_model(counts(polygons, 0.0, 100), polygons).by_area()
    total = areas.total(pd.Series(1.0, areas.table.index))
    assert total.upper == pytest.approx(stats.beta.ppf(0.975, 0.5, 4000), rel=0.15)


@pytest.fixture(scope="module")
def towns():
    rng = np.random.default_rng(3)
    world = country(312, 0.1, rng, urban_effect=0.8)
    return world, world.survey(rng)


@pytest.mark.slow
def test_urban_shares_take_out_the_bias_between_town_and_country(towns, tmp_path):
    world, survey = towns
    with pytest.warns(DataWarning, match="Give 'urban_share'"):
        plain = pa.area_table(survey, "y")
    table = pa.area_table(survey, "y", urban_share=100 * world.urban_share.rename(str.upper))
    assert table.survey_as_sampled.equals(plain.survey)
    assert table.urban_log_odds_ratio.mean() == pytest.approx(0.8, abs=0.2)
    gaps = []
    for each in (plain, table):
        each.to_csv(tmp_path / "saved.csv")
        fit = pa.fit_area_model(pd.read_csv(tmp_path / "saved.csv"), world.boundaries, area="area", **QUICK)
        assert (NoteKind.URBAN in kinds(fit.warnings)) == (each is plain)
        error = fit.areas.estimate - world.prevalence
        gaps.append(error[world.urban_share < 0.1].mean() - error[world.urban_share > 0.5].mean())
    assert gaps[0] > 0.02 and abs(gaps[1]) < 0.01


@pytest.mark.slow
def test_carrying_to_the_samples_own_share_changes_no_estimate(towns):
    _, survey = towns
    plain = pa.area_table(survey, "y")
    same = pa.area_table(survey, "y", urban_share=plain.sample_urban_share.fillna(0.2))
    pd.testing.assert_series_equal(same.survey, plain.survey)
    assert same.survey_tested.sum() > plain.survey_tested.sum()


@pytest.mark.slow
def test_no_warning_where_towns_are_alike_or_areas_are_strata():
    rng = np.random.default_rng(0)
    alike = country(130, 0.1, rng).survey(rng)
    simulated = pa.simulate_survey("mozambique_2009")
    strata = simulated.survey([]).with_areas(simulated.boundaries)
    for table in (pa.area_table(alike, "y"), pa.area_table(strata, "hiv")):
        assert NoteKind.URBAN not in kinds(table.attrs["notes"])


@pytest.mark.slow
def test_bad_urban_shares_are_refused(towns):
    world, survey = towns
    shares = world.urban_share
    for message, bad in {"no urban share": shares.iloc[1:], "Series of numbers": shares.to_dict()}.items():
        with pytest.raises(pa.InputError, match=message):
            pa.area_table(survey, "y", urban_share=bad)
    with pytest.warns(DataWarning, match="mean the same by a town"):
        pa.area_table(survey, "y", urban_share=pd.Series(0.9, shares.index))
    with pytest.raises(pa.InputError, match="'residence' of urban and rural"):
        pa.area_table(survey.assign(residence="village"), "y", urban_share=shares)


@pytest.fixture(scope="module")
def skipped():
    rng = np.random.default_rng(1)
    world = country(130, 0.1, rng, surface_sd=0.5, district_sd=0.3)
    survey = world.survey(rng, clusters=300, without=SKIPPED)
    fit = pa.fit_geoadditive(survey, "y ~ 1", cluster_effect=True, restricted=True, trend=False)
    return world, fit


@pytest.mark.slow
def test_unsampled_areas_have_the_covariance_of_dense_kriging(skipped):
    world, fit = skipped
    predictor = fit.predictor
    working = fit._fitted.working
    places = world.places[world.places.region.isin(SKIPPED)].groupby("district").head(1)
    points = predictor.project(places[["longitude", "latitude"]].to_numpy(), 4326)
    coefficients, surfaces = predictor.posterior.draw(20_000, np.random.default_rng(0), points)
    draws = coefficients[0] + np.vstack([surfaces(point[None]) for point in points])
    both = np.vstack([working.problem.field.points, points])
    prior = 1e4 + fit.sigma_u**2 * np.exp(-np.linalg.norm(both[:, None] - both, axis=2) / fit.tau)
    seen = len(both) - len(points)
    data = prior[:seen, :seen] + np.diag(1 / working.totals + fit.sigma_cluster**2)
    expected = prior[seen:, seen:] - prior[seen:, :seen] @ np.linalg.solve(data, prior[:seen, seen:])
    np.testing.assert_allclose(np.cov(draws), expected, atol=0.04 * expected.max())


@pytest.mark.slow
def test_the_area_effect_equals_the_dense_mixed_model(skipped):
    world, fit = skipped
    fitted = fit._predictor_with_areas
    assert fitted.posterior.sd[-1] > 0.15
    refit = with_area_effect(
        fit._fitted, fitted.problem.area_columns.argmax(axis=1)[fitted.problem.location], 130, "pql"
    )
    points = fitted.problem.field.points
    z = refit.working.problem.area_columns
    sigma, tau, cluster, area_sd = np.exp(refit.theta)
    covariance = sigma**2 * np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / tau) + area_sd**2 * z @ z.T
    covariance += 1e6 + np.diag(1 / refit.working.totals + cluster**2)
    expected = area_sd**2 * z.T @ np.linalg.solve(covariance, refit.working.means[:, -1])
    np.testing.assert_allclose(refit.solution.coefficients[1:], expected, atol=1e-5)
    with_effect, without = (fit.by_area(world.grid, area_effect=on, draws=300) for on in (None, False))
    assert with_effect.settings["area_effect"] and not without.settings["area_effect"]
    assert with_effect.table.std_error.mean() > without.table.std_error.mean()


@pytest.mark.slow
def test_a_surveys_figure_benchmarks_only_what_it_covered(skipped):
    world, fit = skipped
    areas = fit.by_area(world.grid, draws=300)
    people = world.populations
    covered = areas.benchmark(0.1, 0.003, people)
    assert 0.05 < covered.settings["benchmark"]["left_out"] <= people[areas.table.unsampled].sum() / people.sum()
    assert covered.total(people * ~areas._skipped(people)).estimate == pytest.approx(0.1)
    assert covered.total(people).std_error > 0.003
    assert areas.benchmark(0.1, 0.003, people, whole_map=True).total(people).estimate == pytest.approx(0.1)


@pytest.mark.slow
def test_districts_unsampled_by_chance_are_within_the_surveys_figure():
    rng = np.random.default_rng(0)
    world = country(312, 0.1, rng)
    table = pa.area_table(world.survey(rng), "y")
    areas = pa.fit_area_model(table, world.boundaries, area="area", draws=50).by_area()
    people = world.populations
    assert people[areas.table.unsampled].sum() > 0.1 * people.sum()
    assert areas.benchmark(0.1, 0.003, people).total(people).estimate == pytest.approx(0.1)


@pytest.mark.slow
def test_kernels_are_compared_on_the_same_knots(monkeypatch):
    rng = np.random.default_rng(0)
    survey = country(44, 0.2, rng).survey(rng, clusters=200, people=2)
    for module in (checks, prepare):
        monkeypatch.setattr(module, "ALL_KNOTS_UP_TO", 20)
    fits = pa.compare_kernels(survey, "y ~ 1", ["exponential", "gaussian"])
    assert len({(fit.settings["sparse"], fit.settings["knots"]) for fit in fits.values()}) == 1
