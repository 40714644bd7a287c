from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from scipy.linalg import orth
from statsmodels.multivariate.pca import PCA

import prevatlas as pa
from prevatlas.methods.glm import deviance, solve_glm
from prevatlas.methods.risk import crossproducts
from support import people, reference


@pytest.fixture(scope="module")
def banded(gambia):
    frame = gambia.frame
    return frame.assign(band=pd.cut(frame.age, [0, 700, 1300, np.inf], labels=list("abc")), w=1 + frame.index % 3)


def test_stepwise_follows_stepaic(banded):
    expected = reference("geoadditive")["step"]
    selection = pa.select_terms(pa.Survey(banded), "pos ~ band + netuse + treated + green + phc")
    assert list(selection.path.dropped[1:]) == expected["dropped"]
    np.testing.assert_allclose(selection.path.aic, expected["aic"], atol=1e-3)


@pytest.fixture(scope="module")
def refits():
    """The AIC of each model that has been refitted, which the sparse and the dense search are both checked against."""
    return {}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "cases"), [(0, 1), (1, 1), (2, 1), (3, 0.2), (4, 0.1)])
@pytest.mark.parametrize("advantage", [0.1, np.inf], ids=["sparse", "dense"])
def test_each_step_is_the_best_of_all_refits(monkeypatch, refits, seed, cases, advantage):
    """Sparse cells give separation and aliased columns, where an approximate screen would go wrong."""
    monkeypatch.setattr(crossproducts, "_DENSE_ADVANTAGE", advantage)
    rng, frame = np.random.default_rng(seed), people(80, seed=seed)
    for name in "abc":
        frame[name] = rng.choice(list("pqr"), len(frame), p=[0.07, 0.13, 0.8])
    frame["out"] *= rng.random(len(frame)) < cases
    selection = pa.select_terms(pa.Survey(frame, weight="w"), "out ~ wealth + sex + a + b + c")
    mains, y, w = ["wealth", "sex", "a", "b", "c"], frame.out.to_numpy(), (frame.w / frame.w.mean()).to_numpy()
    terms, before = frozenset([*mains, *map(":".join, combinations(mains, 2))]), selection.path.aic[0]
    full = model_matrix(" + ".join(sorted(terms)), frame)
    matrix = full.to_numpy(dtype=float)
    columns = {str(term): positions for term, positions in full.model_spec.term_indices.items()}

    def aic(terms):
        key = seed, cases, terms
        if key not in refits:
            x = orth(matrix[:, [column for term in ["1", *sorted(terms)] for column in columns[term]]])
            refits[key] = deviance("binomial", y, solve_glm(x, y, "binomial", w).eta, w) + 2 * x.shape[1]
        return refits[key]

    for step in selection.path.iloc[1:].itertuples():
        options = {t: aic(terms - {t}) for t in terms if not any(t in u.split(":") for u in terms - {t})}
        assert step.aic == pytest.approx(options[step.dropped], abs=0.01)
        free, forced = abs(step.aic - before) < 0.01, step.aic > before
        assert free or step.aic < min(options.values()) + 0.01 or (forced and min(options.values()) > before - 0.01)
        terms, before = terms - {step.dropped}, step.aic
    assert all(aic(terms - {t}) > before - 0.01 for t in terms if not any(t in u.split(":") for u in terms - {t}))


def test_hierarchy_rows_and_stability():
    rng, frame = np.random.default_rng(0), people(150)
    frame = frame.assign(
        a=rng.choice([-1, 1], len(frame)), b=rng.choice([-1, 1], len(frame)), noise=rng.normal(size=len(frame))
    )
    frame["out"] = rng.random(len(frame)) < 0.5 + 0.25 * frame.a * frame.b
    frame.loc[:9, "noise"] = np.nan
    selection = pa.select_terms(pa.Survey(frame), "out ~ a + b + noise", replicates=20)
    assert {"a", "b", "a:b"} <= set(selection.formula.split()) and len(selection.data.y) == len(frame) - 10
    assert selection.stability.share["a:b"] == 1 and selection.stability.share["a:noise"] < 0.8


def test_odds_ratios_and_contrasts_match_svyglm(banded):
    expected = reference("geoadditive")["svyglm"]
    fit = pa.fit_logistic(pa.Survey(banded, weight="w"), "pos ~ band * netuse + green")
    np.testing.assert_allclose(
        fit.coefficients[["estimate", "std_error"]].T, [expected["estimate"], expected["se"]], rtol=1e-6
    )
    row = fit.contrasts().loc["Netuse: yes against no", "Band: c"]
    assert [np.log(row.estimate), row.std_error / row.estimate] == pytest.approx(expected["contrast"], rel=1e-6)


@pytest.mark.parametrize(("cut", "groups"), [("mean", 2), ("tertiles", 3), ("quartiles", 4)])
def test_index_is_the_first_component_and_rises_with_its_items(cut, groups):
    rng = np.random.default_rng(groups)
    items = pd.DataFrame(rng.normal(size=(600, 1)) + rng.normal(size=(600, 3)), columns=list("abc"))
    index = pa.pca_index(pa.Survey(items), ["a", "b", "c", "never_asked"], cut)
    peer = PCA(items, ncomp=1)
    assert abs(np.corrcoef(index.scores, peer.factors.iloc[:, 0])[0, 1]) == pytest.approx(1)
    assert index.explained == pytest.approx(peer.rsquare[1]) and "never_asked" in index.warnings[0]
    means = items.a.groupby(index.groups).mean()
    assert len(means) == groups and means.is_monotonic_increasing
