import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit, logit
from scipy.stats import mannwhitneyu

import prevatlas as pa
from prevatlas.methods.classify import auc, confusion, roc_curve
from prevatlas.methods.geoadditive import checks
from prevatlas.methods.geoadditive.kernels import KERNELS
from prevatlas.methods.geoadditive.predict import Predictor, make_grid
from support import people, reference

SIX = [kernel for kernel in KERNELS if kernel != "thin_plate"]
FORMULA = "out ~ wealth + sex"


@pytest.fixture(scope="module")
def frame():
    return people(70, seed=3, most=14)


def agrees(fit, estimate, se, sd):
    table = fit.coefficients
    assert np.max(np.abs(table.estimate.to_numpy() - estimate) / se) < 1e-3
    np.testing.assert_allclose(table.model_std_error, se, rtol=1e-3)
    np.testing.assert_allclose([fit.sigma_u, fit.sigma_cluster][: np.size(sd)], sd, rtol=1e-3)


@pytest.mark.parametrize("kernel", SIX)
def test_gambia_matches_glmmpql(shared, gambia, kernel):
    expected = json.loads((shared / "reference/gambia.json").read_text())["geoadditive"][kernel]
    fit = pa.fit_geoadditive(gambia, "pos ~ age + netuse + treated + green + phc", kernel=kernel, tau=expected["tau"])
    assert list(fit.coefficients.index) == list(expected["estimate"])
    agrees(fit, list(expected["estimate"].values()), list(expected["model_se"].values()), expected["sigma_u"])


def test_weighted_and_poisson_fits_match_glmmpql(gambia):
    expected = reference("geoadditive")
    table = gambia.frame.assign(w=10 * (1 + gambia.frame.index % 3), visits=(gambia.frame.age / 400).round())
    agrees(
        pa.fit_geoadditive(pa.Survey(table, crs=32628, weight="w"), "pos ~ age + netuse", tau=10),
        **expected["weighted"],
    )
    agrees(
        pa.fit_geoadditive(pa.Survey(table, crs=32628), "visits ~ netuse", tau=10, family="poisson", exposure="green"),
        **expected["poisson"],
    )


@pytest.mark.parametrize(
    ("case", "options"), [("laplace", {}), ("laplace_cluster_reml", {"cluster_effect": True, "restricted": True})]
)
def test_laplace_matches_mgcv(gambia, case, options):
    expected = reference("geoadditive")[case]
    fit = pa.fit_geoadditive(gambia, "pos ~ age + netuse", tau=10, method="laplace", **options)
    assert fit.criteria.df == pytest.approx(expected.pop("df"), rel=1e-3)
    agrees(fit, **expected)


def test_smooth_matches_mgcv(gambia):
    curve = pa.fit_geoadditive(gambia, "pos ~ s(age)", tau=10, method="laplace", restricted=True).smooths["age"]
    assert np.abs(curve.estimate - reference("geoadditive")["smooth"]).max() < 0.01  # the knots differ a little


def dense_working_model(fit, frame):
    p = fit.fitted
    x = np.column_stack([np.ones(len(p)), frame.wealth, frame.sex == "male", frame.x, frame.y])
    return x, logit(p) + (frame.out.to_numpy() - p) / (p * (1 - p)), np.diag(1 / (p * (1 - p)))


@pytest.mark.slow
@pytest.mark.parametrize("kernel", SIX)
def test_tau_maximises_equation_5(frame, kernel):
    """With σ and β held, as in the paper's alternation, and with them refitted: one fixed point."""
    fit = pa.fit_geoadditive(pa.Survey(frame), FORMULA, kernel=kernel)
    x, z, noise = dense_working_model(fit, frame)
    distances, beta = cdist(frame[["x", "y"]], frame[["x", "y"]]), fit.coefficients.estimate.to_numpy()

    def quasi_likelihood(tau, sigma, refit):
        v = sigma**2 * KERNELS[kernel](distances, tau) + noise
        solved = np.linalg.solve(v, np.column_stack([x, z]))
        b = np.linalg.solve(x.T @ solved[:, :-1], x.T @ solved[:, -1]) if refit else beta
        return -(np.linalg.slogdet(v)[1] + (z - x @ b) @ solved @ np.append(-b, 1)) / 2

    assert fit.converged and not fit.tau_at_bound and fit.tau_profile.loss.min() > -0.02
    best = quasi_likelihood(fit.tau, fit.sigma_u, False)
    assert all(quasi_likelihood(fit.tau * k, fit.sigma_u, False) < best for k in (0.3, 0.8, 0.99, 1.01, 1.2, 3))
    grid = [(tau, fit.sigma_u * k) for tau in fit.tau_profile.tau[3::2] for k in (0.7, 1, 1.5)]
    assert max(quasi_likelihood(tau, sigma, True) for tau, sigma in grid) < best + 1e-6


@pytest.mark.parametrize("options", [{}, {"knots": 25}, {"kernel": "thin_plate"}], ids=str)
def test_fit_df_and_predictions_equal_the_dense_mixed_model(frame, options):
    fit = pa.fit_geoadditive(pa.Survey(frame), FORMULA, tau=15, **options)
    x, z, noise = dense_working_model(fit, frame)
    knots, new = fit._fitted.working.problem.field.knots, np.array([[10.0, 20], [55, 55], [300, 300]])
    kernel, tau = KERNELS[fit.settings["kernel"]], cdist(knots, knots).max() if "kernel" in options else 15
    omega, free = kernel(cdist(knots, knots), tau), np.eye(len(knots))
    if "kernel" in options:
        free = np.linalg.qr(np.column_stack([np.ones(len(knots)), knots]), mode="complete")[0][:, 3:]
    c = np.column_stack([x, kernel(cdist(frame[["x", "y"]], knots), tau) @ free])
    information = c.T @ (c / np.diag(noise)[:, None])
    penalised = information.copy()
    penalised[5:, 5:] += free.T @ omega @ free / fit.sigma_u**2
    solution = np.linalg.solve(penalised, c.T @ (z / np.diag(noise)))
    np.testing.assert_allclose(expit(c @ solution), fit.fitted, atol=1e-5)
    assert fit.criteria.df == pytest.approx(np.trace(np.linalg.solve(penalised, information)), rel=1e-4)
    assert fit.criteria.aic == pytest.approx(
        -2 * np.log(np.where(frame.out, fit.fitted, 1 - fit.fitted)).sum() + 2 * fit.criteria.df
    )
    surface = (
        np.column_stack([new, kernel(cdist(new, knots), tau) @ free]) @ solution[3:] - (c[:, 3:] @ solution[3:]).mean()
    )
    np.testing.assert_allclose(Predictor(fit).residual_surface(new), surface, atol=1e-3)


def test_prevalence_intervals_equal_universal_kriging(frame):
    fit = pa.fit_geoadditive(pa.Survey(frame), "out ~ 1", tau=15)
    x, z, noise = dense_working_model(fit, frame)
    x, xy, new = x[:, [0, 3, 4]], frame[["x", "y"]], np.array([[10.0, 20], [55, 55], [160, 160]])
    system = np.block([[fit.sigma_u**2 * np.exp(-cdist(xy, xy) / 15) + noise, x], [x.T, np.zeros((3, 3))]])
    target = np.vstack([fit.sigma_u**2 * np.exp(-cdist(xy, new) / 15), np.ones(3), new.T])
    weights = np.linalg.solve(system, target)
    mean, sd = z @ weights[:-3], np.sqrt(fit.sigma_u**2 - (weights * target).sum(axis=0))
    predictor = Predictor(fit)
    mean += predictor.level_shift
    assert predictor.prevalence(xy.to_numpy()).estimate.mean() == pytest.approx(frame.out.mean(), abs=1e-4)
    table = predictor.prevalence(new, threshold=expit(mean[0]))
    np.testing.assert_allclose(table[["lower", "upper"]].T, expit([mean - 1.96 * sd, mean + 1.96 * sd]), atol=1e-4)
    assert table.exceedance[0] == pytest.approx(0.5, abs=1e-3) and list(table.far) == [False, False, True]


def test_counts_row_order_and_units_do_not_matter(frame):
    fit = pa.fit_geoadditive(pa.Survey(frame), "out ~ sex")
    counts = frame.groupby(["x", "y", "sex"], as_index=False).agg(out=("out", "sum"), n=("out", "size"))
    counts = counts.sample(frac=1, random_state=0).assign(x=lambda f: f.x * 1000 + 5e5, y=lambda f: f.y * 1000)
    other = pa.fit_geoadditive(pa.Survey(counts), "out ~ sex", trials="n")
    ours, theirs = ([f.tau / unit, f.sigma_u, *f.coefficients.iloc[1, :2]] for f, unit in ((fit, 1), (other, 1000)))
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_a_fit_can_be_saved(frame):
    fit = pa.fit_geoadditive(pa.Survey(frame), FORMULA, tau=15)
    point = np.array([[50.0, 50.0]])
    assert Predictor(pickle.loads(pickle.dumps(fit))).prevalence(point).equals(Predictor(fit).prevalence(point))


def test_rules_for_tau(frame):
    survey, largest = pa.Survey(frame), cdist(frame[["x", "y"]], frame[["x", "y"]]).max()
    assert pa.fit_geoadditive(survey, FORMULA, tau="max").tau == pytest.approx(largest)
    assert pa.fit_geoadditive(survey, FORMULA, tau="kneib").tau == pytest.approx(largest / np.log(1000))


def test_a_range_at_its_bound_is_reported():
    rng, frame = np.random.default_rng(1), people(70, most=40)
    frame["out"] = rng.random(len(frame)) < expit(rng.normal(size=70))[frame.cluster]
    fit = pa.fit_geoadditive(pa.Survey(frame), "out ~ 1")
    assert fit.tau_at_bound and "limit of its search" in fit.warnings[0]


@pytest.mark.slow
def test_cross_validation_and_variogram_see_a_real_pattern():
    fit = pa.fit_geoadditive(pa.Survey(people(200, most=30)), FORMULA)
    predicted, gain = checks.cross_validate(fit)
    assert (
        gain.lower > 0
        and auc(fit.data.y, predicted.spatial, fit.data.y).estimate < auc(fit.data.y, fit.fitted, fit.data.y).estimate
    )
    variogram = checks.variogram(fit)
    assert variogram.non_spatial.iloc[-1] > 1.5 * variogram.non_spatial.iloc[1] and variogram.spatial.max() < 1.5


def test_a_failed_kernel_is_a_marked_row(frame, monkeypatch):
    monkeypatch.setitem(KERNELS, "gaussian", lambda h, tau: -1e6 * np.ones_like(h))
    table = checks.comparison_table(checks.compare_kernels(pa.Survey(frame), FORMULA, ["gaussian", "matern"]))
    assert table.xs("gaussian", level="kernel").failure.str.contains("singular").all()
    assert table.xs("matern", level="kernel").aicc.notna().all()


@pytest.mark.slow
def test_area_draws_cover_the_truth_and_fill_an_empty_area(simulation):
    survey = simulation.survey().with_areas(simulation.boundaries).where(age="15-49")
    fit = pa.fit_geoadditive(
        survey.subset(survey.frame.area != "Dowa"), "hiv ~ 1", cluster_effect=True, restricted=True
    )
    draws, locations = Predictor(fit).area_draws(500)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    assert locations["Dowa"] == 0 and simulation.areas.prevalence.between(lower, upper).mean() > 0.8


def test_limits(malawi_map):
    with pytest.raises(pa.InputError, match="250,000"):
        make_grid(malawi_map.polygons.geometry, 10**9)
    with pytest.raises(pa.InputError, match="limit of 4,000 knots"):
        pa.fit_geoadditive(pa.Survey(people(5000, most=1)), FORMULA, knots="all")
    with pytest.raises(pa.InputError, match="whole number"):
        pa.fit_geoadditive(pa.Survey(people(200, most=1)), FORMULA, knots=7.5)


def test_classification():
    rng = np.random.default_rng(0)
    y = (rng.random(400) < 0.3).astype(float)
    score = np.round(y + rng.normal(size=400), 1)
    area, curve = auc(y, score, np.arange(400)), roc_curve(y, score)
    wins = (np.sign(score[y == 1][:, None] - score[y == 0]) + 1) / 2
    assert area.estimate == pytest.approx(mannwhitneyu(score[y == 1], score[y == 0]).statistic / wins.size)
    assert area.estimate == pytest.approx(np.trapezoid(curve.true_positive, curve.false_positive))
    assert area.std_error**2 == pytest.approx(sum(pd.Series(wins.mean(axis=k)).sem() ** 2 for k in (0, 1)), rel=0.01)
    table = confusion(np.array([1, 1, 0, 0, 0]), np.array([0.9, 0.2, 0.6, 0.1, 0.1]), [0.5])
    assert table.iloc[0].tolist() == pytest.approx([1, 1, 1, 2, 1 / 2, 2 / 3, 7 / 12])
