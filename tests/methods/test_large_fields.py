"""The lattice field and the scoring solver, against dense algebra and the thorough search."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit

import prevatlas as pa
from prevatlas.methods.geoadditive import lattice
from prevatlas.methods.geoadditive.area_effect import with_area_effect
from prevatlas.methods.geoadditive.scoring import fit_by_scoring, slopes_of
from prevatlas.methods.geoadditive.solver import fit_laplace, fit_pql


def sites(size, reach, seed=0):
    """Counts from an exponential field on a square of 100."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(1, 100, (size, 2))
    field = 0.8 * np.linalg.cholesky(np.exp(-cdist(xy, xy) / reach)) @ rng.standard_normal(size)
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "n": 25, "z": rng.normal(size=size)})
    return table.assign(cases=rng.binomial(25, expit(field + 0.3 * table.z + rng.normal(-1.5, 0.3, size))))


@pytest.fixture
def small(monkeypatch):
    """A field on few nodes, with their covariance as a dense matrix."""
    monkeypatch.setattr(lattice, "_NODES", (500, 500))
    field = lattice.LatticeField(np.random.default_rng(0).uniform(0, [60, 100], (150, 2)))
    band = field.prior(12.0).root[field.lattice.counterparts]
    root = sum(np.diag(band[gap:, -1 - gap], -gap) for gap in range(field.lattice.width))
    return field, np.linalg.inv(root.T @ root)


def test_the_nodes_have_the_exponential_covariance(small):
    field, covariance = small
    nodes = np.argwhere(np.ones(field.lattice.shape)) * field.lattice.step
    error = np.abs(covariance - np.exp(-cdist(nodes, nodes) / 12))
    assert error.max() < 0.03  # as docs/methods.md states


@pytest.mark.slow
def test_the_banded_factor_equals_dense_algebra(small):
    (field, covariance), rng = small, np.random.default_rng(1)
    spread, noise, values = field.spread.toarray(), rng.uniform(0.1, 1, 150), rng.normal(size=(150, 2))
    correlation = spread @ covariance @ spread.T + np.diag(field.lattice.lost(field.weights, 12.0))
    v, factor = 0.49 * correlation + np.diag(noise), field.factor(0.7, 12.0, noise)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(v)[1], abs=1e-8)
    np.testing.assert_allclose(field.multiply(12.0, values[:, 0]), correlation @ values[:, 0], atol=1e-9)
    np.testing.assert_allclose(factor.solve(values), np.linalg.solve(v, values), atol=1e-9)
    np.testing.assert_allclose(factor.inverse_diagonal(), np.diag(np.linalg.inv(v)), atol=1e-9)
    cross = 0.49 * spread @ covariance
    posterior = 0.49 * covariance - cross.T @ np.linalg.solve(v, cross)
    assert np.abs(np.cov(factor.deviations(20_000, rng)) - posterior).max() < 0.06 * posterior.max()


@pytest.mark.slow
def test_a_lattice_fit_agrees_with_the_exact_one():
    table = sites(700, 10)
    survey, new = pa.Survey(table[:600]), pd.concat([table[600:], table[:1].assign(x=150)])
    exact, sparse = (
        pa.fit_geoadditive(survey, "cases ~ z", trials="n", knots=knots, trend=False) for knots in ("all", "lattice")
    )
    loss = exact._fitted.working.objective  # the data cannot tell the two estimates of σ and τ apart
    assert 2 * (loss(sparse._fitted.theta) - loss(exact._fitted.theta)) < 1
    assert sparse.criteria.df == pytest.approx(exact.criteria.df, rel=0.05)
    for ours, theirs in [(sparse.coefficients, exact.coefficients), (sparse.predict(new), exact.predict(new))]:
        assert ((ours.estimate - theirs.estimate) / theirs.std_error).abs().mean() < 0.1
        assert (ours.std_error / theirs.std_error - 1).abs().mean() < 0.05


@pytest.mark.slow
def test_many_locations_take_the_lattice_and_find_a_short_range():
    table = sites(2500, 2.5)
    fit = pa.fit_geoadditive(pa.Survey(table), "cases ~ z", trials="n", cluster_effect=True, trend=False)
    assert fit.settings["sparse"] and fit.converged and fit.tau == pytest.approx(2.5, rel=0.25)
    turned = table.sample(frac=1, random_state=0).assign(x=lambda t: 1000 * t.x, y=lambda t: 1000 * t.y)
    other = pa.fit_geoadditive(pa.Survey(turned), "cases ~ z", trials="n", cluster_effect=True, trend=False)
    assert [other.tau / 1000, other.sigma_u] == pytest.approx([fit.tau, fit.sigma_u], rel=1e-3)


def test_a_kernel_without_a_sparse_form_says_so():
    survey = pa.Survey(sites(1100, 10))
    assert "150 knots" in pa.fit_geoadditive(survey, "cases ~ 1", trials="n", kernel="matern", tau=10).warnings[0]
    with pytest.raises(pa.InputError, match="exponential kernel"):
        pa.fit_geoadditive(survey, "cases ~ 1", trials="n", kernel="matern", knots="lattice")


@pytest.mark.slow
def test_estimated_variances_widen_the_intervals_most_where_they_are_least_known():
    def widening(size, **options):
        options = {"trials": "n", "cluster_effect": True, "restricted": True} | options
        return pa.fit_geoadditive(pa.Survey(sites(size, 15)), "cases ~ z", **options).predictor.widening

    with_many_sites = widening(600)
    assert widening(40) > with_many_sites > widening(40, restricted=False) == 1
    assert widening(600, knots="lattice") == pytest.approx(with_many_sites, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("knots", ["all", 30, "lattice"])
@pytest.mark.parametrize("everything", [False, True])
def test_the_slopes_equal_finite_differences(knots, everything):
    table = sites(120, 15)
    survey = pa.Survey(pd.concat([table, table.assign(z=table.z**2)], ignore_index=True))
    formula = "cases ~ s(z)" if everything else "cases ~ z"
    fitted = pa.fit_geoadditive(survey, formula, trials="n", knots=knots, tau=15, cluster_effect=everything)._fitted
    if everything:
        fitted = with_area_effect(fitted, (survey.frame.x // 25).to_numpy(dtype=int), 4, "pql")
    working = fitted.working
    theta = np.clip(fitted.theta, -1, None)
    slopes = slopes_of(working, working.solve(theta), theta)
    for k, shift in enumerate(1e-4 * np.eye(len(theta))):
        up = working.solve(theta + shift)
        down = working.solve(theta - shift)
        misfit = 2 * (up.objective - down.objective) - (up.log_determinant - down.log_determinant)
        eta = working.predict(up)[0] - working.predict(down)[0]
        assert slopes.misfit[k] == pytest.approx(misfit / 2e-4, rel=1e-4, abs=1e-4)
        np.testing.assert_allclose(slopes.eta[k], eta / 2e-4, atol=1e-4)
        assert working.log_determinant(theta + shift) == pytest.approx(up.log_determinant, abs=1e-9)


@pytest.fixture(scope="module", params=[{}, {"cluster_effect": True, "restricted": True}], ids=str)
def problem(request):
    return pa.fit_geoadditive(pa.Survey(sites(200, 15)), "cases ~ z", trials="n", **request.param)._model.problem


@pytest.mark.slow
@pytest.mark.parametrize("laplace", [False, True])
def test_scoring_reaches_the_optimum_of_the_thorough_search(problem, laplace):
    quick = fit_by_scoring(problem, laplace)
    thorough = fit_laplace(problem) if laplace else fit_pql(problem)
    assert quick.converged and np.abs(quick.theta - thorough.theta).max() < 0.03
    assert np.abs(quick.eta - thorough.eta).max() < 0.01
