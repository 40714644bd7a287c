import json

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import logit, logsumexp

import prevatlas as pa
from prevatlas.methods import policy
from prevatlas.methods.joint.checks import compare_models, prior_sensitivity, refit
from prevatlas.methods.joint.convergence import convergence_table
from prevatlas.methods.joint.icar import Icar
from prevatlas.methods.joint.model import JointModel
from prevatlas.methods.joint.priors import Priors
from support import counts_for, grid, reference, squares

QUICK = {"draws": 200}


@pytest.fixture(scope="module", params=["published", "known_variance"])
def default_fit(request, malawi_map):
    return pa.fit_shared_component(pa.read_table("sample:malawi_2010"), malawi_map, likelihood=request.param)


@pytest.mark.slow
def test_posterior_matches_the_jags_reference(shared):
    expected = json.loads((shared / "reference/malawi_2010_shared_component.json").read_text())
    table = pa.read_table(shared / "reference/manda2015_table2_corrected.csv")
    boundaries = pa.read_boundaries("sample:malawi", merge={"Nkhata Bay": ["Likoma"]})
    fit = pa.fit_shared_component(table, boundaries, area="district", survey="dhs", anc="anc", seed=1)
    edges = pd.read_csv(shared / "reference/malawi_26_neighbours.csv")
    assert {tuple(fit.areas.index[pair]) for pair in fit.data.neighbours} == set(map(tuple, edges.to_numpy()))
    for source, areas in {"survey": fit.areas, "anc": fit.anc_areas}.items():
        mean = pd.Series(expected[f"{source}_mean"])
        sd = pd.Series(expected[f"{source}_sd"])
        assert ((100 * areas.estimate - mean).abs() / sd).max(skipna=False) < 0.1
        assert (100 * areas.std_error / sd).between(0.9, 1.1).all()
    assert abs(fit.hyperparameters.estimate["kappa"] - expected["kappa"]["mean"]) < 0.1 * expected["kappa"]["sd"]


@pytest.mark.slow
def test_defaults_converge(default_fit):
    assert default_fit.converged and default_fit.diagnostics.r_hat.max() < 1.01
    assert default_fit.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None) > 1000
    assert default_fit.predictive_check.p_value.between(0.01, 0.99).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["covariates", "separate", "known_variance"])
def test_other_models_match_jags(shared, malawi_table, malawi_map, case):
    density = pd.read_csv(shared / "data/malawi/district_population.csv", index_col=0).density_2008
    table = malawi_table.assign(density=density[malawi_table.district.str.removesuffix("/Neno")].to_numpy())
    options = {"covariates": ["density"]} if case == "covariates" else {"model": "separate"}
    if case == "known_variance":
        table = table[["district", "survey", "anc", "density"]].assign(survey_n=500, anc_n=1000)
        table.loc[[2, 9], "survey"] = table.loc[[4, 9, 16], "anc"] = np.nan
        options = {"likelihood": case, "covariates": "density", "covariate_form": "continuous"}
    fit = pa.fit_shared_component(table, malawi_map, **options)
    ours = {"beta": fit.coefficients, "prevalence": pd.concat([fit.areas, fit.anc_areas])}
    if case != "separate":
        ours["kappa"] = fit.hyperparameters.loc[["kappa"]]
    for name, summary in ours.items():
        expected = reference("shared_component")[case][name]
        assert np.max(np.abs(summary.estimate.to_numpy() - expected["mean"]) / expected["sd"]) < 0.1
        np.testing.assert_allclose(summary.std_error, expected["sd"], rtol=0.1)


@pytest.mark.parametrize("shared_field", [True, False])
@pytest.mark.parametrize("kind", ["complete", "gaps", "known"])
def test_algebra_equals_the_dense_gaussian_model(kind, shared_field):
    """Two components and an island; with gaps, one component has no clinic at all."""
    rng = np.random.default_rng(0)
    pairs = np.array([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (5, 6), (6, 7)])
    y = rng.normal(size=(9, 2))
    design = np.column_stack([np.ones(9), rng.normal(size=9)])
    if kind != "complete":
        y[5:8, 1] = y[1, 0] = np.nan
    known = rng.uniform(0.05, 0.3, (9, 2)) if kind == "known" else None
    model = JointModel(y, known, design, Icar(9, pairs), Priors("gamma", coefficient_precision=0.5), shared_field)
    theta = rng.normal(-1, 0.7, (3, len(model.rough_centre())))
    laplacian = np.zeros((9, 9))
    laplacian[pairs[:, 0], pairs[:, 1]] = laplacian[pairs[:, 1], pairs[:, 0]] = -1
    laplacian -= np.diag(laplacian.sum(axis=1) - np.eye(9)[8])
    seen = np.isfinite(y).ravel()
    values = y.ravel()[seen]
    hyper = model.unpack(theta)
    differences = []
    for k in range(3):
        signal = np.kron(np.linalg.pinv(laplacian), hyper.loadings[k] @ hyper.loadings[k].T)
        signal += np.kron(design @ np.diag([1e7, 2]) @ design.T, np.eye(2))
        signal += np.kron(np.eye(9), hyper.heterogeneity[k] ** 2)
        noise = np.tile(hyper.residual[k], 9) if known is None else known.ravel()
        total = (signal + np.diag(noise))[np.ix_(seen, seen)]
        inverse = np.linalg.inv(total)
        dense = -(np.linalg.slogdet(total)[1] + values @ inverse @ values) / 2 + hyper.log_prior[k]
        differences.append(model.log_posterior(theta)[k] - dense)
    assert np.ptp(differences) < 1e-5

    left_out = stats.norm.logpdf(inverse @ values / np.diag(inverse), scale=np.diag(inverse) ** -0.5)
    np.testing.assert_allclose(model.leave_one_out(theta[2:])[0].ravel()[seen], left_out, atol=1e-5)

    draws = model.draw_latent(np.repeat(theta[2:], 20_000, axis=0), rng).mean.reshape(20_000, -1)
    gain = np.linalg.solve(total, signal[seen]).T
    sd = np.sqrt(np.diag(signal - gain @ signal[seen]))
    assert np.max(np.abs(draws.mean(axis=0) - gain @ values) / sd) < 0.03
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "area"), [("survey", "Chitipa"), ("anc", "Thyolo"), ("survey", "Dedza")])
def test_cpo_equals_a_refit_without_the_observation(malawi_table, malawi_map, default_fit, source, area):
    likelihood = default_fit.settings["likelihood"]
    p, size = default_fit.data.rates[source].loc[area, ["estimate", "effective_n"]]
    malawi_table.loc[malawi_table.district == area, source] = np.nan
    without = pa.fit_shared_component(malawi_table, malawi_map, likelihood=likelihood, draws=5000)
    mean = without.draws[source][:, without.areas.index.get_loc(area)]
    if likelihood == "published":
        density = stats.norm.logpdf(np.log(p), np.log(mean), without.draws[f"sd_residual_{source}"].ravel())
    else:
        density = stats.norm.logpdf(logit(p), logit(mean), (size * p * (1 - p)) ** -0.5)
    assert default_fit.cpo.log_cpo[source, area] == pytest.approx(logsumexp(density) - np.log(len(mean)), abs=0.2)


@pytest.mark.slow
def test_row_order_spelling_and_units_do_not_matter(malawi_table, malawi_map):
    before = malawi_table.copy()
    fit = pa.fit_shared_component(malawi_table, malawi_map, **QUICK)
    pd.testing.assert_frame_equal(malawi_table, before)
    other = malawi_table.sample(frac=1, random_state=1)
    other = (other.drop(columns="district") / 100).assign(District=" " + other.district.str.upper())
    again = pa.fit_shared_component(other, malawi_map.polygons.iloc[::-1], **QUICK)
    pd.testing.assert_frame_equal(fit.areas, again.areas)
    assert not fit.areas.equals(refit(fit, seed=2).areas)


@pytest.mark.slow
def test_zeros_gaps_islands_and_components():
    polygons = squares([(x, y) for x in (0, 1, 2, 5, 6) for y in range(3)] + [(9, 9)])
    table = counts_for(polygons)
    table.loc[0, "survey_positive"] = 0
    table.loc[3, ["anc_tested", "anc_positive"]] = np.nan
    with pytest.raises(pa.InputError, match="zero in 'area 00'.*known_variance"):
        pa.fit_shared_component(table, polygons)
    fit = pa.fit_shared_component(table.drop(index=7), polygons, likelihood="known_variance")
    assert fit.converged and fit.areas.lower.gt(0).all()
    assert list(fit.areas.index[~fit.areas.has_anc]) == ["area 03", "area 07"]
    assert fit.areas.std_error["area 07"] > fit.areas.std_error.median()
    assert all(text in " ".join(fit.warnings) for text in ["No neighbours for 'area 15'", "2 separate groups"])


@pytest.mark.parametrize("length", [20, 301])
def test_diagnostics_equal_those_of_arviz(length):
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(4, length)).cumsum(axis=1)
    draws = {
        "independent": rng.normal(size=(4, length)),
        "unequal spreads": rng.normal(size=(4, length)) * [[1], [1], [1], [5]],
        "tied": walks.round(),
        "with a blank": np.where(walks == walks.max(), np.nan, walks),
    }
    stacked = np.stack(list(draws.values()))
    table = convergence_table(draws)
    np.testing.assert_allclose(table.r_hat, array_stats.rhat(stacked), rtol=1e-12)
    np.testing.assert_allclose(table.ess_bulk, array_stats.ess(stacked, method="bulk"), rtol=1e-12)


def test_short_chains_are_not_called_converged(malawi_table, malawi_map):
    fit = pa.fit_shared_component(malawi_table, malawi_map, likelihood="published", draws=20)
    assert not fit.converged and "did not converge" in fit.warnings[-1]


@pytest.mark.slow
def test_joint_model_wins_when_the_sources_share_a_pattern():
    polygons = grid(7, 7)
    fit = pa.fit_shared_component(counts_for(polygons), polygons, draws=400)
    assert compare_models(fit, refit(fit, model="separate")).estimate["both"] > 0
    sensitivity = prior_sensitivity(fit, {"wide noise": {"shape": 50, "rate": 50}})
    assert sensitivity.mean_width["wide noise"] > 2 * sensitivity.mean_width["As fitted"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "publshed"}, "Did you mean 'published'"),
        ({"priors": {"rate": -1}}, "positive number"),
        ({"priors": {"shap": 1}}, "Did you mean 'shape'"),
        ({"covariates": ["a", "b"], "covariate_form": "continuous"}, "'b' is collinear with 'a'"),
        ({"covariates": ["same"]}, "same in every area"),
        ({"survey": "dhs"}, "no column 'dhs'"),
    ],
)
def test_refusals(malawi_table, malawi_map, options, message):
    table = malawi_table.assign(a=np.arange(26), b=2 * np.arange(26), same=1)
    with pytest.raises(pa.InputError, match=message):
        pa.fit_shared_component(table, malawi_map, **options)


def test_policy_summaries_go_draw_by_draw():
    draws = np.array([[0.1, 0.3, 0.05], [0.3, 0.1, 0.05]] * 50)
    areas = pd.Index(["a", "b", "c"])
    priority = policy.priorities(draws, areas, 0.2)
    assert list(priority.exceedance) == [0.5, 0.5, 0]
    assert list(priority.rank_lower) == [1, 1, 3] and list(priority.rank_upper) == [2, 2, 3]
    people = pd.Series([100, 100, 200], areas)
    totals = policy.regional_totals(draws, people, pd.Series({"c": "S", "a": "N", "b": "N"}))
    np.testing.assert_allclose(totals.loc["N", ["people_lower", "people_upper"]], 40)  # a and b offset each other
    assert totals.estimate["All areas"] == pytest.approx(50 / 400)
    assert list(policy.people_affected(draws, people).estimate) == pytest.approx([20, 20, 10])


@pytest.mark.slow
def test_binomial_likelihood_keeps_the_total_where_logits_inflate_it():
    polygons = grid(7, 7)
    table = counts_for(polygons).assign(survey_tested=100)
    table["survey_positive"] = np.random.default_rng(0).binomial(100, 0.015, 49)
    means = {
        name: pa.fit_shared_component(table, polygons, likelihood=name, **QUICK).areas.estimate.mean()
        for name in ("binomial", "known_variance")
    }
    assert means["binomial"] == pytest.approx(table.survey_positive.mean() / 100, rel=0.05)
    assert means["known_variance"] > 1.15 * means["binomial"]
