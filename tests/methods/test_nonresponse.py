import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import prevatlas as pa
from prevatlas.data.antenatal import antenatal_by_area
from prevatlas.methods.glm import Refitter, solve_glm
from support import people, reference

FORMULAS = {"consent": "consented ~ wealth + sex", "status": "out ~ wealth + sex"}


def with_refusal(seed, clusters=120, hidden_odds=1.0):
    """The wealthy refuse more and are more often positive. True prevalence is Φ(−0.8 / √1.34)."""
    rng, frame = np.random.default_rng(seed + 1000), people(clusters, seed=seed, most=30)
    risk = ndtr(-0.8 + 0.5 * frame.wealth + rng.normal(0, 0.3, clusters)[frame.cluster])
    frame["consented"] = rng.random(len(frame)) < ndtr(0.7 - 0.6 * frame.wealth)
    risk = np.where(frame.consented, risk, hidden_odds * risk / (1 + (hidden_odds - 1) * risk))
    frame["truth"] = (rng.random(len(frame)) < risk).astype(float)
    return frame.assign(out=frame.truth.where(frame.consented), area=frame.cluster % 4)


def adjust(frame, **options):
    survey = pa.Survey(frame, cluster="cluster", weight="w", stratum="stratum", area="area")
    return pa.adjust_nonresponse(survey, **(FORMULAS | {"replicates": 50} | options))


def test_probits_and_estimates_equal_r(gambia):
    frame, i = gambia.frame, gambia.frame.index
    frame = frame.assign(w=1 + i % 3, consented=(i * 37) % 100 >= 10 + 15 * frame.netuse + frame.age / 100)
    frame = frame.assign(
        care=frame.phc.map({1: "clinic", 0: "none"}).mask(i % 11 == 0), pos=frame.pos.where(frame.consented)
    )
    result = pa.adjust_nonresponse(
        pa.Survey(frame, weight="w"),
        consent="consented ~ age + netuse + care",
        status="pos ~ age + green + care",
        replicates=20,
    )
    expected = reference("nonresponse")
    np.testing.assert_allclose(result.consent.estimate, expected["consent"], rtol=1e-6)
    np.testing.assert_allclose(result.status.estimate, expected["status"], rtol=1e-6)
    assert result.national.estimate.to_dict() == pytest.approx(expected["national"], rel=1e-6)


@pytest.mark.parametrize(
    ("asked", "tested", "with_result", "positive", "consent", "status"),
    [
        ((7391, 8174), (6287, 7501), (6208, 7425), (493, 892), 0.35, 0.24),  # male, female
        ((2222, 13343), (1885, 11903), (1872, 11761), (327, 1058), 0.21, -0.41),  # urban, rural
    ],
)
def test_the_papers_unadjusted_coefficients_follow_from_its_counts(
    asked, tested, with_result, positive, consent, status
):
    def unadjusted(model, agreed):
        place = np.concatenate([np.arange(n) for n in asked])
        frame = pd.DataFrame(
            {"group": np.repeat([0, 1], asked), "consented": place < np.repeat(agreed, asked), "cluster": place % 50}
        )
        frame["hiv"] = np.where(frame.consented, place < np.repeat(positive, asked), np.nan)
        result = pa.adjust_nonresponse(
            pa.Survey(frame, cluster="cluster"), consent="consented ~ group", status="hiv ~ group", replicates=20
        )
        return result.probit_tables(model)[1].estimate["group"]

    assert unadjusted("consent", tested) == pytest.approx(consent, abs=0.01)
    assert unadjusted("status", with_result) == pytest.approx(status, abs=0.01)


@pytest.mark.slow
def test_corrections_remove_the_bias_and_their_intervals_cover():
    truth = ndtr(-0.8 / np.sqrt(1.34))
    runs = pd.concat(adjust(with_refusal(seed), replicates=40, seed=seed).national for seed in range(80))
    bias = (runs.estimate - truth).groupby("method").agg(["mean", "sem"])
    covered = ((runs.lower < truth) & (truth < runs.upper)).groupby("method").mean()
    assert bias["mean"]["survey_weighted"] < -10 * bias["sem"]["survey_weighted"] and covered["survey_weighted"] < 0.6
    for method in ("ipw", "imputed", "doubly_robust"):
        assert abs(bias["mean"][method]) < 3 * bias["sem"][method] and covered[method] >= 0.89
    assert ((runs.naive_lower < truth) & (truth < runs.naive_upper))["imputed"].mean() < 0.85


@pytest.mark.slow
def test_refusal_by_place_moves_the_published_estimators_but_not_the_doubly_robust():
    def changes(seed):
        world = pa.simulate_survey("malawi_2010", seed=seed, refusal=0, refusal_by_place=0.85)
        survey = world.survey(["age_group"])
        formulas = {"consent": "consented ~ sex + residence", "status": "hiv ~ sex + age_group"}
        return pa.adjust_nonresponse(survey, **formulas, replicates=20).corrections.estimate

    bias = pd.DataFrame(map(changes, range(8))).agg(["mean", "sem"])
    assert bias.ipw["mean"] < -4 * bias.ipw["sem"]
    assert abs(bias.doubly_robust["mean"]) < min(3 * bias.doubly_robust["sem"], -bias.ipw["mean"] / 4)


def test_with_no_covariates_the_doubly_robust_estimate_is_the_weighting_class_one():
    frame = with_refusal(5).assign(stratum=lambda f: f.cluster % 5)
    frame.loc[(frame.stratum == 0) & (frame.index % 2 == 0), ["consented", "out"]] = False, np.nan
    by = frame.dropna().groupby("stratum").apply(lambda g: np.average(g.out, weights=g.w))
    result = adjust(frame, consent="consented ~ 1", status="out ~ 1", trim=0.9)
    expected = np.average(by, weights=frame.groupby("stratum").w.sum())
    assert result.national.estimate["doubly_robust"] == pytest.approx(expected) != result.national.estimate["ipw"]


@pytest.mark.slow
def test_bootstrap_error_matches_linearisation():
    frame = with_refusal(0)
    direct = pa.direct_prevalence(pa.Survey(frame, cluster="cluster", weight="w", stratum="stratum"), "out", "area")
    ours = adjust(frame, replicates=1000).areas.xs("survey_weighted", level="method")
    np.testing.assert_allclose(ours.estimate, direct.estimate)
    np.testing.assert_allclose(ours.std_error, direct.std_error, rtol=0.1)


@pytest.mark.slow
def test_sensitivity_recovers_a_known_departure_and_tipping_points_invert_it():
    frame = with_refusal(1, 1500, hidden_odds=3)
    result = adjust(frame, replicates=20)
    assert result.sensitivity.estimate[3] == pytest.approx(np.average(frame.truth, weights=frame.w), abs=0.008)
    assert result.sensitivity.estimate[1] < result.sensitivity.estimate[3] - 0.04
    national, areas = result.tipping_points(0.28)
    assert adjust(frame, replicates=20, refusal_odds=[national]).sensitivity.estimate.iloc[1] == pytest.approx(
        result.national.upper["doubly_robust"], abs=1e-4
    )
    assert len(areas) == 4 and areas.between(1.2, 4).all()


@pytest.mark.slow
def test_weighting_balances_and_trimming_caps():
    result, trimmed = (adjust(with_refusal(2, 400), replicates=20, trim=trim) for trim in (None, 0.9))
    assert abs(result.balance().after["wealth"]) < 0.03 < 0.2 < abs(result.balance().before["wealth"])
    assert trimmed.factors.max() == pytest.approx(np.quantile(result.factors, 0.9))
    assert trimmed.effective_sample_sizes().ipw > result.effective_sample_sizes().ipw


def test_row_order_weight_units_and_threads_do_not_matter():
    frame = with_refusal(3)
    with threadpool_limits(1):
        other = adjust(frame.sample(frac=1, random_state=0).assign(w=lambda f: f.w * 1e6))
    pd.testing.assert_frame_equal(adjust(frame).areas, other.areas)


def test_an_area_with_no_positives_keeps_an_honest_interval():
    frame = with_refusal(4)
    frame.loc[(frame.area == 0) & frame.consented, "out"] = 0
    row = adjust(frame).areas.loc[0, "doubly_robust"]
    assert row.estimate == 0 and row.upper == pytest.approx(1 - 0.025 ** (1 / row.kish_n))


@pytest.mark.slow
def test_dhs_groups_get_their_own_models_and_hiv05_is_no_base_weight(simulation):
    survey = simulation.survey()
    formulas = {
        "consent": "consented ~ sex + marital_status",
        "status": "hiv ~ sex + age_group + condom + partners",
        "replicates": 20,
    }
    result = pa.adjust_nonresponse(survey, **formulas)
    assert (result.settings["household"], result.settings["interview"]) == (
        "hiv ~ sex + age_group",
        "interviewed ~ sex",
    )
    assert result.factors.sum() == pytest.approx(result.flow.selected, rel=0.002)
    assert result.national.estimate["survey_weighted"] == pytest.approx(
        pa.direct_prevalence(survey, "hiv").estimate["All"]
    )
    changed = pa.adjust_nonresponse(survey.assign(hiv_weight=survey.frame.hiv_weight * survey.frame.age), **formulas)
    assert list(changed.national.estimate != result.national.estimate) == [False, True, False, False, False]
    assert abs(result.national.estimate["ipw"] - result.national.estimate["doubly_robust"]) < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(w=f.w.where(f.consented)), "nothing to correct"),
        (lambda f: f.assign(out=f.truth), "not equal to 1"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(pa.InputError, match=message):
        adjust(change(with_refusal(0)))


def test_antenatal_sites_counts_and_rates_add_up_alike(malawi_map):
    sites = pd.DataFrame({"district": ["Mwanza", "neno", "Dowa"], "tested": [100, 300, 200], "positive": [20, 20, 0]})
    rates = sites.assign(Prevalence=100 * sites.positive / sites.tested).drop(columns="positive")
    for table in (sites, rates):
        areas = antenatal_by_area(table, malawi_map)[0]
        np.testing.assert_allclose(areas.loc[["Mwanza/Neno", "Dowa"]], [[0.1, 400, 2], [0, 200, 1]])
        assert areas.anc.count() == 2
    areas, notes = antenatal_by_area(rates.drop(columns="tested"), malawi_map)
    assert (
        areas.anc["Mwanza/Neno"] == pytest.approx(2 / 15) and areas.anc_tested.isna().all() and "equally" in notes[-1]
    )


@pytest.mark.parametrize("rare", [0.3, 0.01])
def test_quick_refits_equal_full_ones(rare):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(3000), rng.normal(30, 9, 3000), rng.random((3000, 2)) < rare])
    y, precision = 1.0 * (rng.random(3000) < ndtr(x @ [-2, 0.04, 0.3, -0.3])), np.full(4, 1e-6)
    fit = solve_glm(x, y, "probit", np.ones(3000))
    refit = Refitter(x, y, "probit", fit.coefficients, precision)
    for weights in rng.poisson(1, (20, 3000)).astype(float):
        exact = solve_glm(x, y, "probit", weights, precision=precision).coefficients
        # Predictions, since in a replicate a rare level may have no case, and so no finite coefficient.
        assert np.abs(ndtr(x @ refit(weights)) - ndtr(x @ exact)).max() < 0.002
