import json

import esda
import numpy as np
import pandas as pd
import pytest
import spreg
import statsmodels.api as sm
from libpysal.weights import full2W
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import prevatlas as pa
from prevatlas.methods.lag import weights as weights_module
from prevatlas.methods.lag.bootstrap import Sampler
from prevatlas.methods.lag.fit import lag_data
from prevatlas.methods.lag.moran import local_moran
from prevatlas.methods.lag.weights import Kernel, WeightOptions
from support import people

pytestmark = pytest.mark.filterwarnings("ignore:::spreg", "ignore:::libpysal", "ignore:::esda")
FORMULA = "out ~ wealth + sex"
METHODS = ["ols", "probit", "2sls", "ml"]
OPTIONS = [{}, {"alpha": 2}, {"row_normalise": False}, {"cutoff": 35, "alpha": 0.5}]


def dense(frame, alpha=1, row_normalise=True, cutoff=np.inf):
    d = cdist(frame[["x", "y"]], frame[["x", "y"]])
    w = np.where((d > 0) & (d <= cutoff), np.maximum(d, 1e-9) ** -float(alpha), 0)
    return w / w.sum(axis=1, keepdims=True) if row_normalise else w


def peer(frame, w, method):
    """Estimates and classical errors in our order, from statsmodels, spreg or esda."""
    y, x = frame.out.to_numpy(float), np.column_stack([frame.wealth, frame.sex == "male"])
    if method == "moran":
        result = esda.Moran(y, full2W(w), transformation="O", permutations=0)
        return [result.I], [result.seI_rand]
    if method in ("ols", "probit"):
        design = np.column_stack([np.ones(len(y)), w @ y, x])
        result = sm.OLS(y, design).fit() if method == "ols" else sm.Probit(y, design).fit(disp=0)
        return result.params, result.bse
    if method == "2sls":
        result = spreg.GM_Lag(y[:, None], x, w=full2W(w), w_lags=2, sig2n_k=True, spat_diag=False, spat_impacts=None)
    else:
        result = spreg.ML_Lag(y[:, None], x, w=full2W(w), spat_diag=False, spat_impacts=None)
    return result.betas.ravel()[[0, 3, 1, 2]], np.asarray(result.std_err)[[0, 3, 1, 2]]


def test_gambia_matches_r(shared, gambia):
    expected = json.loads((shared / "reference/gambia.json").read_text())["lag"]
    test = pa.moran(gambia, "pos")
    assert {name: getattr(test, name) for name in expected["moran"]} == pytest.approx(expected["moran"], rel=1e-6)
    assert test.p_value == 0.001
    for method in METHODS:
        table = pa.fit_spatial_lag(gambia, "pos ~ age + netuse + treated + green + phc", method=method).coefficients
        assert table.estimate.to_dict() == pytest.approx(expected[method], rel=1e-4 if method == "ml" else 1e-6)
        if method == "ols":
            assert table.classical_std_error.to_dict() == pytest.approx(expected["ols_classical_se"], rel=1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_factored_algebra_equals_the_dense_matrix(options):
    frame = people(40)
    survey, w = pa.Survey(frame), dense(frame, **options)
    test = pa.moran(survey, "out", **options)
    np.testing.assert_allclose([[test.statistic], [test.variance**0.5]], peer(frame, w, "moran"), rtol=1e-9)
    for method in METHODS:
        table = pa.fit_spatial_lag(survey, FORMULA, method=method, std_errors="classical", **options).coefficients
        np.testing.assert_allclose(
            [table.estimate, table.std_error], peer(frame, w, method), rtol=1e-4 if method == "ml" else 1e-6
        )


def test_robust_errors_marginal_effects_and_impacts():
    frame = people(40)
    survey, w = pa.Survey(frame), dense(frame)
    design = np.column_stack([np.ones(len(frame)), w @ frame.out, frame.wealth, frame.sex == "male"])
    for method, model in {"ols": sm.OLS, "probit": sm.Probit}.items():
        result = model(frame.out, design).fit(cov_type="cluster", cov_kwds={"groups": frame.cluster}, disp=0)
        fit = pa.fit_spatial_lag(survey, FORMULA, method=method)
        np.testing.assert_allclose(fit.coefficients.std_error, result.bse, rtol=1e-5)
    effects = result.get_margeff()
    np.testing.assert_allclose(
        fit.marginal_effects[["estimate", "std_error"]].T, [effects.margeff, effects.margeff_se], rtol=1e-5
    )
    fit = pa.fit_spatial_lag(survey, FORMULA, method="ml", std_errors="classical")
    model = spreg.ML_Lag(frame[["out"]].to_numpy(float), design[:, 2:], w=full2W(w), spat_diag=False, spat_impacts=None)

    def impacts(rho, beta):
        effect = beta * np.linalg.inv(np.eye(len(w)) - rho * w)
        return np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()]) / len(w)

    rho, beta = fit.coefficients.estimate[["spatial_lag", "wealth"]]
    slopes = np.column_stack([impacts(rho, 1), (impacts(rho + 1e-6, beta) - impacts(rho - 1e-6, beta)) / 2e-6])
    errors = np.sqrt(np.diag(slopes @ model.vm[np.ix_([1, 3], [1, 3])] @ slopes.T))
    np.testing.assert_allclose(
        fit.impacts.xs("wealth", level="term")[["estimate", "std_error"]].T, [impacts(rho, beta), errors], rtol=1e-4
    )


@pytest.mark.parametrize("method", ["moran", *METHODS])
def test_each_replicate_equals_the_peer_on_the_same_draw(method):
    frame = people(150, seed=2)
    survey = pa.Survey(frame)
    run = pa.bootstrap_spatial_lag(survey, FORMULA, method=method, replicates=1000, seed=5)
    data = lag_data(survey, FORMULA, True)
    sampler = Sampler(data, Kernel(survey, WeightOptions()), 5)
    for k in (0, 1, 2, 800, 999):
        draw = frame.iloc[sampler.rows(k, k + 1)[0]]
        assert sorted(draw.cluster) == list(range(150))
        ours = [run.replicates.iloc[k], run.std_errors.iloc[k]]
        np.testing.assert_allclose(ours, peer(draw, dense(draw), method), rtol=1e-4 if method == "ml" else 1e-5)
    row, values = run.coefficients.iloc[-1], run.replicates.iloc[:, -1]
    assert row.mse == pytest.approx(row.bias**2 + values.var(ddof=0))
    assert row.coverage == np.mean(abs(values - row.full_data) < 1.959964 * run.std_errors.iloc[:, -1])


def test_seed_alone_decides_the_replicates():
    frame = people(200)
    run = pa.bootstrap_spatial_lag(pa.Survey(frame, cluster="cluster"), FORMULA, method="probit", replicates=1500)
    other = frame.sample(frac=1, random_state=0).assign(
        cluster=lambda f: (500 - f.cluster).astype(str), x=lambda f: f.x * 1000, y=lambda f: f.y * 1000
    )
    with threadpool_limits(1):
        again = pa.bootstrap_spatial_lag(pa.Survey(other, cluster="cluster"), FORMULA, method="probit", replicates=700)
    pd.testing.assert_frame_equal(run.first(700).coefficients, again.coefficients, rtol=1e-7)


def test_blocks_give_what_the_stored_matrix_gives(monkeypatch):
    survey = pa.Survey(people(60))

    def results():
        test = pa.moran(survey, "out")
        return [
            test.statistic,
            test.variance,
            test.p_value,
            *pa.bootstrap_spatial_lag(survey, FORMULA, replicates=50).coefficients.estimate,
        ]

    stored = results()
    monkeypatch.setattr(weights_module, "MAX_DENSE", 10)
    monkeypatch.setattr(weights_module, "_BLOCK_CELLS", 500)
    assert results() == pytest.approx(stored)
    with pytest.raises(pa.InputError, match="limits it to 10 locations"):
        pa.fit_spatial_lag(survey, FORMULA, method="ml")


def test_great_circle_distance():
    frame = pd.DataFrame({"x": [0.0, 90, 179, -179], "y": [60.0, 60, 0, 0]})
    survey = pa.Survey(frame, crs=4326)
    distances = 1 / Kernel(survey, WeightOptions(distance="great_circle")).matrix[[0, 1], [3, 2]]
    assert distances == pytest.approx(6371.0088 * np.array([np.radians(2), np.arccos(0.75)]))


@pytest.mark.slow
def test_permuting_clusters_holds_its_level_where_the_analytic_test_does_not():
    rng, frame = np.random.default_rng(0), people(60, most=40)
    p_values = []
    for seed in range(200):
        frame["out"] = rng.random(len(frame)) < rng.beta(1, 2, 60)[frame.cluster]
        test = pa.moran(pa.Survey(frame), "out", permutations=99, seed=seed)
        p_values.append([test.p_value, test.analytic_p_value])
    permutation, analytic = (np.array(p_values) <= 0.05).mean(axis=0)
    assert 0.02 <= permutation <= 0.085 and analytic > 0.15


@pytest.fixture
def uncompiled_esda(monkeypatch):
    """Run esda's permutations as plain Python, since numba takes far longer to compile them than they take to run."""
    for module in (esda.crand, esda.moran, esda.significance):
        for name, value in list(vars(module).items()):
            if hasattr(value, "py_func"):
                monkeypatch.setattr(module, name, value.py_func)
    monkeypatch.setattr(esda.crand, "boolean", bool, raising=False)  # NumPy does not know numba's type


def test_local_moran_agrees_with_esda(uncompiled_esda):
    frame = people(80, most=30)
    table = local_moran(pa.Survey(frame), "out", permutations=4999)
    means = frame.groupby(["x", "y"], as_index=False).out.mean()
    expected = esda.Moran_Local(means.out.to_numpy(), full2W(dense(means)), permutations=4999, seed=1)
    np.testing.assert_allclose(table.statistic * 79 / 80, expected.Is)
    np.testing.assert_allclose(table.p_value / 2, expected.p_sim, atol=0.035)
    assert (table.q_value >= table.p_value).all() and (
        (table.kind == "not significant") == (table.q_value > 0.05)
    ).all()


def test_a_rare_level_fails_some_replicates_and_the_rest_go_on():
    frame = people(60).assign(rare=lambda f: np.where(f.index % 97 == 5, "yes", "no"))
    run = pa.bootstrap_spatial_lag(pa.Survey(frame), "out ~ wealth + rare", replicates=400)
    assert 0 < run.failed < 400 and f"{run.failed} of 400" in run.warnings[-1]
    assert run.coefficients.notna().all(axis=None)


def test_weights_are_built_after_rows_are_dropped():
    frame = people()
    frame.loc[frame.cluster == 3, "wealth"] = np.nan
    frame.loc[frame.cluster == 4, ["x", "y"]] = 0
    fit = pa.fit_spatial_lag(pa.Survey(frame, cluster="cluster"), FORMULA)
    pd.testing.assert_frame_equal(
        fit.coefficients, pa.fit_spatial_lag(pa.Survey(frame.query("cluster not in (3, 4)")), FORMULA).coefficients
    )
    assert fit.locations == 28 and "12 with no coordinates; 3 with no value for 'wealth'" in fit.warnings[0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("same ~ wealth", "'same' is constant"),
        ("out ~ wealth + twice", "'twice' is collinear with 'wealth'"),
        ("out ~ wealth + sure", "Separation: 'sure'"),
        ("out ~ welth", "Did you mean 'wealth'"),
        ("out ~ women_only", "no values for sex 'male'"),
        ("coded ~ wealth", "Which value is positive"),
        ("out ~ __import__('os').getcwd()", "cannot run Python"),
        ("out ~ I(print(1))", "cannot run Python"),
        ("out ~ {wealth + 1}", "cannot run Python"),
        ("out wealth", "cannot be read"),
    ],
)
def test_refusals(formula, message):
    frame = people().assign(
        same=1, twice=lambda f: 2 * f.wealth, sure=lambda f: f.out * (f.index % 9 == 0), coded=lambda f: f.out + 1
    )
    frame["women_only"] = frame.wealth.where(frame.sex == "female")
    with pytest.raises(pa.InputError, match=message):
        pa.fit_spatial_lag(pa.Survey(frame), formula, method="probit")


def test_too_many_locations_are_refused_at_once():
    frame = pd.DataFrame({"x": np.arange(50_001.0), "y": 1.0, "out": np.arange(50_001) % 2})
    with pytest.raises(pa.InputError, match="50,000"):
        pa.moran(pa.Survey(frame), "out")
