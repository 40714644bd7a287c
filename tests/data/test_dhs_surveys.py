"""Surveys that differ, on the made-up files in ``dhs_cases``, and DHS's own model survey."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import prevatlas as pa
from prevatlas.data.dhs.join import join_files
from prevatlas.data.dhs.recodes import load_recodes
from prevatlas.data.dhs.schema import SurveyChoices

CASES = Path(__file__).parent / "dhs_cases"


def overall(survey, outcome):
    return pa.direct_prevalence(survey, outcome).iloc[0]


def said(survey, words):
    return any(words in note for note in survey.notes)


def edited(folder, case, kind, change):
    shutil.copytree(CASES / case, folder, dirs_exist_ok=True)
    file = next(folder.glob(f"??{kind}*"))
    pyreadstat.write_dta(change(pyreadstat.read_dta(file)[0]), file)
    return folder


def joined(simulation, phase=6, chosen=None, **changes):
    files = {kind: replace(f, table=changes.get(kind, lambda t: t)(f.table)) for kind, f in simulation.files.items()}
    return join_files(files, load_recodes(), phase, chosen=SurveyChoices(**chosen or {}))


@pytest.fixture(scope="module")
def unchanged(simulation):
    return simulation.survey()


@pytest.fixture(scope="module")
def another_simulation():
    return pa.simulate_survey("malawi_2010", seed=2, clusters=210, women=6500)


def test_a_question_put_to_half_is_missing_for_the_rest():
    survey = pa.read_dhs(CASES / "tested_not_asked")
    assert (overall(survey, "tested").estimate, overall(survey, "tested").n) == (0.5, 40)
    assert said(survey, "40 in 'tested'. Taken as not asked")
    rule = {"source": "v781", "values": {1: 1}, "otherwise": 0, "blank": 0}
    assert overall(pa.read_dhs(CASES / "tested_not_asked", recodes={"tested": rule}), "tested").estimate == 0.25


def test_the_unaware_score_zero_only_at_ages_that_were_asked():
    survey = pa.read_dhs(CASES / "knowledge_dhs8")
    assert survey.frame.knows_condoms.notna().equals(survey.frame.age < 25) and said(survey, "not asked")


@pytest.mark.slow
def test_the_unaware_are_not_scored_when_the_others_are_a_subsample(simulation):
    survey = joined(simulation, IR=lambda t: t.assign(v754cp=t.v754cp.where(t.v002 % 2 == 0)))
    women = simulation.files["IR"].table
    assert survey.where(sex="female").frame.knows_condoms.count() == women.v754cp[women.v002 % 2 == 0].count()


def test_the_confirmed_result_is_used_and_can_be_declined():
    survey = pa.read_dhs(CASES / "zambia_confirmed")
    assert overall(survey, "hiv").estimate == pytest.approx(0.1) and said(survey, "set hiv_result: hiv03")
    assert overall(pa.read_dhs(CASES / "zambia_confirmed", hiv_result="HIV03"), "hiv").estimate == pytest.approx(0.2)
    with pytest.raises(pa.InputError, match="no values for the 'hiv_result' 'shiv99'"):
        pa.read_dhs(CASES / "zambia_confirmed", hiv_result="shiv99")


def test_a_confirmation_that_is_blank_for_negatives_keeps_them(tmp_path):
    edited(tmp_path, "zambia_confirmed", "AR", lambda t: t.assign(shiv51=t.shiv51.where(t.hiv03 == 1)))
    assert overall(pa.read_dhs(tmp_path), "hiv")[["n", "positive"]].tolist() == [80, 8]


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({}, 0.1429, "v024 × v025, DHS's rule for the survey LS5 (by its file names"),
        ({"survey": "ls5"}, 0.1429, "LS5 (as set)"),
        ({"survey": "LS6"}, 0, "v022, DHS's usual rule"),
        ({"survey": "LS6", "strata": "v024, v025"}, 0.1429, "v024 × v025, as set"),
        ({"recodes": {"stratum": "v022"}}, 0, "the recode 'stratum'"),
    ],
)
def test_strata_follow_the_survey_unless_set(settings, error, words):
    survey = pa.read_dhs(CASES / "strata_v022", **settings)
    assert overall(survey, "tested").std_error == pytest.approx(error, abs=1e-4) and said(survey, words)


@pytest.mark.parametrize(("code", "year", "strata"), [("KH5", 2005, 2), ("KH5", 2010, 4), ("LS6", 2014, 4)])
def test_the_contents_name_the_survey_before_the_file_name_does(tmp_path, code, year, strata):
    edited(tmp_path, "strata_v022", "IR", lambda t: t.assign(v000=code, v007=year))
    assert len(set(pa.read_dhs(tmp_path).cluster_strata)) == strata


def test_strata_that_the_files_lack_are_refused():
    with pytest.raises(pa.InputError, match="'strata' 'sdist' are missing"):
        pa.read_dhs(CASES / "strata_v022", strata=["sdist"])


@pytest.mark.slow
def test_a_cluster_has_one_stratum_whatever_each_file_calls_it(simulation, unchanged):
    assert pa.read_dhs(CASES / "strata_differ_by_sex").design.cluster.nunique() == 8
    renumbered = joined(
        simulation,
        IR=lambda t: t[t.v001 != 1],
        MR=lambda t: t.assign(v022=100 - t.v022),
        PR=lambda t: t.assign(hv022=t.hv022 % 7),
    )
    assert np.array_equal(renumbered.cluster_strata, unchanged.cluster_strata)


def test_stigma_from_dhs_7():
    items = ["would_not_care", "would_not_allow_teacher", "would_not_buy", "would_not_share_school"]
    index = pa.pca_index(pa.read_dhs(CASES / "stigma_dhs7"), items)
    assert list(index.loadings.index) == items[2:] and index.groups.notna().all()


@pytest.mark.parametrize("case", ["structure_key", "vietnam_hivnumber", "old_release_names"])
def test_other_keys_and_release_letters(case):
    row = overall(pa.read_dhs(CASES / case), "hiv")
    assert (row.estimate, row.n) == (pytest.approx(0.2), 80)


def test_a_key_can_be_named(tmp_path):
    edited(tmp_path, "structure_key", "IR", lambda t: t.rename(columns={"sstruct": "sdwell"}))
    with pytest.raises(pa.InputError, match="do not identify 80 rows.*'keys'"):
        pa.read_dhs(tmp_path)
    assert overall(pa.read_dhs(tmp_path, keys={"dwelling": ["sdwell", "hivstruct"]}), "hiv").positive == 16


@pytest.mark.slow
def test_a_structure_key_works_across_all_four_files(simulation, unchanged):
    def split(household, structure):
        return lambda t: t.assign(**{structure: t[household] // 4, household: t[household] % 4})

    women = split("v002", "sstruct")
    survey = joined(simulation, IR=women, MR=women, PR=split("hv002", "shstruct"), AR=split("hivnumb", "hivstruct"))
    pd.testing.assert_frame_equal(survey.frame, unchanged.frame)


@pytest.mark.slow
@pytest.mark.parametrize("kinds", ["IR AR", "IR PR", "IR MR", "PR AR", "IR GE"])
def test_files_of_two_surveys_are_refused_by_their_contents(simulation, another_simulation, kinds):
    first, second = kinds.split()
    other = another_simulation.files[second]
    files = {first: simulation.files[first], second: replace(other, name=other.name.replace("61", "6A"))}
    with pytest.raises(pa.InputError, match="seems to be from another survey"):
        join_files(files, load_recodes(), 6)
    own = replace(simulation.files[second], name=files[second].name)
    assert said(join_files(files | {second: own}, load_recodes(), 6), "contents agree")


@pytest.mark.slow
def test_without_hv027_the_responses_show_who_was_selected(simulation, unchanged):
    survey = joined(simulation, PR=lambda t: t.drop(columns="hv027"))
    assert survey.frame.selected.equals(unchanged.frame.selected) and said(survey, "no hv027")


@pytest.fixture(scope="module")
def model(shared):
    return pa.read_dhs(shared / "data/dhs_model_full")


@pytest.mark.slow
def test_the_model_survey_gives_its_check_values(model, shared):
    """Men's prevalence by age is in Table 14.3 of DHS's model tables; the two national figures are R's."""
    adults, men = model.where(age="15-49"), pa.read_dhs(shared / "data/dhs_model")
    for survey in (adults.where(sex="male"), men.where(age="15-49")):
        table = pa.direct_prevalence(survey, "hiv", "age_group")
        assert list((100 * table.estimate).round(1)) == [0.5, 1.2, 2.2, 4.8, 1.3, 1.3, 1.7] and table.n.sum() == 3046
    assert men.frame.hiv.count() == 3361
    assert list((100 * pa.direct_prevalence(adults, "hiv", "sex").estimate).round(3)) == [1.709, 1.538]
    assert list((100 * pa.direct_prevalence(adults, "tested", "sex").estimate).round(1)) == [20.2, 50.5]
    assert model.frame.sex.value_counts().to_dict() == {"female": 8589, "male": 3751}
    assert model.where(sex="female").frame.selected.sum() == 4224


@pytest.mark.slow
def test_the_skipped_stay_in_the_models(model):
    young = model.where(age="15-24")
    young = young.assign(stigma=pa.pca_index(young, ["would_not_care", "would_not_buy"]).groups)
    fit = pa.fit_logistic(young, "hiv ~ lifetime_partners + stigma + condom")
    assert young.frame.hiv.count() == 2734 and len(fit.data.y) > 0.95 * 2734
    levels = {"lifetime_partners[T.none]", "stigma[T.unaware of AIDS]", "condom[T.no partner in 12 months]"}
    assert levels <= set(fit.coefficients.index)
    assert overall(young, "condom").n == young.frame.condom.count() < 0.7 * len(young)


@pytest.mark.slow
def test_a_gap_between_the_weights_is_not_called_a_correction(model):
    """With no covariates, balancing by stratum and sex is all that DHS's own weight does."""
    result = pa.adjust_nonresponse(model.where(age="15-49"), consent="consented ~ 1", status="hiv ~ 1", replicates=50)
    assert result.corrections.estimate["doubly_robust"] > 0.0015 and abs(result.correction.estimate) < 1e-4
    assert any("other shares of the population" in text for text in result.warnings)
