"""Impacts, hot spots, and the comparisons that page one states."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import stdtrit

import prevatlas as pa
from prevatlas.methods.lag.fit import LAG, fit_prepared, fit_without_lag
from prevatlas.methods.lag.hot_spots import hot_spots
from prevatlas.methods.lag.impacts import impacts
from prevatlas.methods.lag.weights import Kernel, WeightOptions, Weights
from prevatlas.methods.terms.comparisons import simple_comparisons
from prevatlas.methods.terms.model_data import model_data
from support import people


@pytest.mark.parametrize(("rho", "bounded"), [(0.3, True), (0.8, False)])
def test_the_total_impact_has_fiellers_interval(rho, bounded):
    weights = Weights(Kernel(pa.Survey(people()), WeightOptions()))
    covariance = np.array([[1, 0, 0], [0, 0.01, 0.006], [0, 0.006, 0.04]])
    row = impacts(np.array([0, 0.5, rho]), covariance, ["Intercept", "a", LAG], weights, 30).loc["total", "a"]
    assert row.estimate == pytest.approx(0.5 / (1 - rho)) and np.isfinite(row.upper) == bounded
    for limit in (row.lower, row.upper)[: 1 + bounded]:  # there, β − limit (1 − ρ) is just significant
        error = np.sqrt([0, 1, limit] @ covariance @ [0, 1, limit])
        assert abs(0.5 - limit * (1 - rho)) / error == pytest.approx(stdtrit(30, 0.975), abs=1e-3)


def patch(seed):
    rng, frame = np.random.default_rng(seed), people(500, seed=seed, most=40)
    frame["district"] = np.where(np.hypot(frame.x - 30, frame.y - 30) < 18, "Patch", "Plain")
    return frame.assign(out=rng.random(len(frame)) < np.where(frame.district == "Patch", 0.5, 0.15))


@pytest.mark.parametrize("seed", range(4))
def test_one_raised_patch_makes_no_cold_spots(seed):
    spots = hot_spots(model_data(pa.Survey(patch(seed), area="district"), "out ~ 1", spatial=True))
    assert (spots.kind != "cold spot").all() and (spots.kind[spots.area == "Plain"] == "hot spot").mean() < 0.02
    assert (spots.kind[spots.area == "Patch"] == "hot spot").mean() > 0.6


def test_a_lag_at_its_limit_carries_no_finding():
    frame = patch(0)
    frame["out"] |= np.random.default_rng(1).random(len(frame)) < 0.1 * (frame.wealth > 0)
    data = model_data(pa.Survey(frame, area="district"), "out ~ wealth", spatial=True)
    fit = fit_prepared(data, Weights(Kernel(data.survey, WeightOptions())), "ml")
    assert fit.is_at_limit and np.isinf(fit.impacts.upper["total", "wealth"])
    peer = smf.ols("out ~ wealth", frame.astype({"out": float})).fit(
        cov_type="cluster", cov_kwds={"groups": frame.cluster}
    )
    np.testing.assert_allclose(fit_without_lag(data)[["estimate", "std_error"]].T, [peer.params, peer.bse], rtol=1e-3)
    case = pa.LagCase("out", "all", data, pa.moran(data.survey, "out", permutations=19), {"ml": fit}, {})
    gap = 100 * peer.params.wealth * np.ptp(frame.wealth.quantile([0.25, 0.75]))
    assert f"It is {gap:.1f} percentage points higher" in pa.findings.clearest_effect(case)
    assert "(in Patch" in pa.findings.hot_spots(case)


def test_an_effect_over_the_usual_step_has_no_unit():
    frame = people(100)
    fits = [pa.fit_logistic(pa.Survey(frame.assign(wealth=k * frame.wealth)), "out ~ wealth + sex") for k in (1, 1e-4)]
    pd.testing.assert_frame_equal(*(fit.stepped_odds_ratios().drop(columns="step") for fit in fits), rtol=1e-6)
    assert 1.3 < fits[1].stepped_odds_ratios().estimate["wealth"] < 3


def test_standardised_prevalence_in_a_saturated_model_is_the_direct_estimate():
    survey = pa.Survey(people(100), weight="w", stratum="stratum")
    fit = pa.fit_logistic(survey, "out ~ sex")
    ours, direct = (
        fit.standardised(simple_comparisons(fit.data)["sex[T.male]"]),
        pa.direct_prevalence(survey, "out", "sex"),
    )
    np.testing.assert_allclose(
        ours[["estimate", "std_error"]], direct.loc[["male", "female"], ["estimate", "std_error"]]
    )
