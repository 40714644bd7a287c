"""Comparing how fast the lag model's weights fade."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import prevatlas as pa
from prevatlas.methods.lag.decay import compare_decay
from prevatlas.methods.lag.fit import LAG, lag_data, within_bounds

PLACES = 100
XY = np.random.default_rng(2).uniform(0, 100, (PLACES, 2)).repeat(3, axis=0)
DISTANCE = np.linalg.norm(XY[:, None] - XY, axis=2)


def filtered(rho, alpha):
    raw = np.where(DISTANCE > 0, DISTANCE, np.inf) ** -alpha
    return np.eye(len(XY)) - rho * raw / raw.sum(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, len(XY)))
    y = np.linalg.solve(filtered(0.7, 3), x + noise + rng.normal(0, 0.5, PLACES).repeat(3))
    return pd.DataFrame({"east": XY[:, 0], "north": XY[:, 1], "x": x, "y": y})


def compared(frame, **options):
    survey = pa.Survey(frame, x="east", y="north")
    return compare_decay(lag_data(survey, "y ~ x", False), pa.fit_spatial_lag(survey, "y ~ x", method="ml", **options))


@pytest.fixture(scope="module")
def comparison(frame):
    return compared(frame)


@pytest.mark.slow
def test_each_rate_maximises_the_dense_likelihood(frame, comparison):
    def loss(values):
        intercept, rho, slope, log_within, log_between = values
        matrix = filtered(rho, 3)
        covariance = np.exp(log_within) * np.eye(len(XY)) + np.exp(log_between) * (DISTANCE == 0)
        errors = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
        residuals = matrix @ frame.y.to_numpy() - intercept - slope * frame.x.to_numpy()
        return -np.linalg.slogdet(matrix)[1] - stats.multivariate_normal.logpdf(residuals, cov=errors)

    dense = minimize(loss, [0, 0.6, 1, 0, -1], bounds=[(-3, 3), (0, 0.95), (0, 2), (-2, 2), (-6, 2)])
    assert comparison.log_likelihoods[3] == pytest.approx(-dense.fun, abs=1e-4)
    np.testing.assert_allclose(comparison.fits[3].coefficients.estimate, dense.x[:3], atol=1e-3)


def test_findings_move_to_the_best_rate_only_from_the_bound(frame, comparison):
    assert comparison.asked.is_at_limit and comparison.asked.coefficients.upper[LAG] == 1
    chosen = comparison.chosen
    assert chosen.settings["alpha"] == comparison.log_likelihoods.idxmax() > 2
    assert chosen.coefficients.lower[LAG] < 0.7 < chosen.coefficients.upper[LAG] < 1
    assert np.isfinite(chosen.impacts.upper).all()
    within = compared(frame, alpha=4)
    assert within.chosen is within.asked


def test_a_better_fit_at_the_bound_stays_within_the_interval(comparison):
    slowest_is_best = replace(comparison, log_likelihoods=pd.Series({alpha: -10 * alpha for alpha in comparison.fits}))
    assert comparison.fits[1].is_at_limit
    assert not slowest_is_best.chosen.is_at_limit and slowest_is_best.chosen.coefficients.upper[LAG] == 1


def test_row_order_and_units_do_not_matter(frame, comparison):
    other = frame.sample(frac=1, random_state=0).assign(east=1000 * frame.east, north=1000 * frame.north, y=5 * frame.y)
    pd.testing.assert_frame_equal(comparison.table(), compared(other).table(), atol=1e-4)


@pytest.mark.parametrize(("estimate", "upper"), [(0.9, 1.0), (1.1, np.nan)])
def test_no_limit_of_the_lag_is_above_its_bound(estimate, upper):
    table = pd.DataFrame({"estimate": estimate, "lower": 0.5, "upper": 1.4}, index=[LAG, "x"])
    np.testing.assert_equal(within_bounds(table, 1.0).upper.to_numpy(), [upper, 1.4])
