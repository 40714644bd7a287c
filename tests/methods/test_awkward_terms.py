"""Rare levels, separation, constants and variables that were not asked."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import prevatlas as pa
from prevatlas.batch.notebooks import read_notebook
from prevatlas.errors import CAUTION
from prevatlas.methods.geoadditive.checks import cross_validate
from prevatlas.methods.threads import one_thread
from prevatlas.settings.muleia import RiskFactorSettings
from support import ROOT, people


@pytest.fixture
def rare():
    frame = people(80)
    frame["faith"] = np.where(frame.index % 2, "a", "b")
    frame.loc[frame.index[frame.out == 0][:30], "faith"] = "c"
    return frame


def test_only_the_separated_level_is_penalised_and_it_is_the_posterior_mode(rare):
    fit = pa.fit_logistic(pa.Survey(rare), "out ~ wealth + faith")
    x, y = fit.data.x, fit.data.y
    mode = minimize(lambda b: np.logaddexp(0, x @ b).sum() - y @ x @ b + b[3] ** 2 / 12.5, np.zeros(4), tol=1e-9).x
    np.testing.assert_allclose(fit.coefficients.estimate, mode, atol=1e-5)
    assert list(fit.coefficients.penalised) == [False, False, False, True] and "'Faith: c'" in fit.warnings[-1]
    row = fit.coefficients.iloc[3]
    assert 0.9 * row.model_std_error < row.std_error < 2.5


def test_a_separated_measurement_is_penalised_alike_in_any_unit(rare):
    rare["sure"] = np.where(rare.out == 1, 1, -1) * (1 + rare.wealth.abs())
    fits = [pa.fit_logistic(pa.Survey(rare.assign(sure=k * rare.sure + k)), "out ~ sure") for k in (1, 1000)]
    assert fits[0].coefficients.estimate["sure"] == pytest.approx(1000 * fits[1].coefficients.estimate["sure"], 1e-5)


@pytest.mark.slow
def test_the_geoadditive_model_and_its_folds_take_a_separated_level(rare):
    fit = pa.fit_geoadditive(pa.Survey(rare), "out ~ wealth + faith")
    row, plain = fit.coefficients.loc["faith[T.c]"], pa.fit_logistic(pa.Survey(rare), "out ~ wealth + faith")
    assert fit.converged and row.penalised
    assert row.estimate == pytest.approx(plain.coefficients.estimate["faith[T.c]"], abs=0.6)
    assert cross_validate(fit)[0].stack().between(1e-3, 1 - 1e-3).all()


def test_an_empty_cell_is_omitted_and_gets_no_contrast(rare):
    rare.loc[rare.faith == "c", "sex"] = "female"
    fit = pa.fit_logistic(pa.Survey(rare), "out ~ faith * sex")
    assert len(fit.coefficients) == 5 and "Faith: c × Sex: male" in fit.warnings[0]
    assert ("Faith: c against a", "Sex: female") in fit.contrasts().index
    assert ("Faith: c against a", "Sex: male") not in fit.contrasts().index


def test_a_constant_is_struck_out_of_every_term(rare):
    men = pa.Survey(rare).where(sex="male")
    fit = pa.fit_logistic(men, "out ~ sex * wealth")
    pd.testing.assert_frame_equal(fit.coefficients, pa.fit_logistic(men, "out ~ wealth").coefficients)
    assert "'sex' is left out" in fit.warnings[0]


@pytest.mark.parametrize(("blank", "cautions"), [(0.04, 0), (0.3, 1)])
def test_losing_rows_is_a_caution_that_names_the_variable(rare, blank, cautions):
    survey = pa.Survey(rare.assign(wealth=rare.wealth.mask(rare.index < blank * len(rare))))
    found = [text for text in pa.fit_logistic(survey, "out ~ sex + wealth").warnings if CAUTION in text]
    assert len(found) == cautions and all("'wealth'" in text and "30%" in text for text in found)


@pytest.mark.slow
def test_a_default_may_be_absent_but_a_typed_name_may_not(rare, tmp_path):
    rare.to_csv(tmp_path / "people.csv", index=False)
    given = read_notebook(ROOT / "notebooks/muleia2020_risk_factors.ipynb").defaults
    given |= {"data": {"table": tmp_path / "people.csv"}, "outcome": "out"}
    notes = RiskFactorSettings.checked(given).check()
    assert sum("the survey does not have it" in text for text in notes) == given["candidates"].count(",")
    with pytest.raises(pa.InputError, match="no column 'residence'"):
        RiskFactorSettings.checked(given | {"candidates": ["sex", "residence"]}).check()
    with pytest.raises(pa.InputError, match="An index needs an item"):
        RiskFactorSettings.checked(given | {"candidates": ["sex", "media"]}).check()


def test_an_item_asked_of_some_does_not_cost_the_rest(rare):
    survey = pa.Survey(rare.assign(extra=rare.w.where(rare.sex == "female")))
    index = pa.pca_index(survey, ["wealth", "out", "extra"])
    assert index.groups.notna().all() and "'extra'" in index.warnings[0]


def test_too_few_rows_for_interactions_fall_back_on_main_effects(rare):
    rare["group"] = (rare.index % 23).astype(str) + "g"
    rare["band"] = (rare.index % 9).astype(str) + "b"
    selection = pa.select_terms(pa.Survey(rare), "out ~ wealth + group + band")
    assert selection.path.coefficients[0] == 32 and "tries no interactions" in selection.warnings[0]


@pytest.mark.slow
def test_levels_that_replicates_lack_do_no_harm(simulation):
    survey = simulation.survey().with_areas(simulation.boundaries)
    terms = "sex + religion + ethnicity"
    plain, local = (
        pa.adjust_nonresponse(survey, consent=f"consented ~ {t}", status=f"hiv ~ {t}", replicates=60)
        for t in (terms, f"{terms} + region + district")
    )
    assert any("normal prior" in text for text in local.warnings)
    np.testing.assert_allclose(local.national.std_error, plain.national.std_error, rtol=0.2)
    assert local.discrimination()[0].estimate.between(0.5, 0.8).all()


def test_a_failure_of_linear_algebra_is_put_in_words():
    with pytest.raises(pa.InputError, match="cannot be fitted"), one_thread():
        np.linalg.inv(np.zeros((2, 2)))
