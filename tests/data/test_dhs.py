import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import prevatlas as pa
from prevatlas.data.dhs.join import join_files
from prevatlas.data.dhs.recodes import load_recodes

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def downloaded(simulation, tmp_path_factory):
    return simulation.write(tmp_path_factory.mktemp("dhs"))


@pytest.fixture(scope="module")
def survey(downloaded):
    return pa.read_dhs(downloaded)


def test_written_files_read_back_as_simulated(simulation, survey):
    pd.testing.assert_frame_equal(survey.frame, simulation.survey().frame, check_dtype=False)
    assert survey.simulated and survey.frame.hiv.count() == len(simulation.files["AR"].table)
    assert (survey.frame.interviewed == 0).any() and survey.frame.wealth.notna().all()
    assert survey.design.cluster[survey.design.location < 0].nunique() == 2


def test_nesting_case_and_spss_make_no_difference(downloaded, survey, tmp_path):
    loose = tmp_path / "loose"
    for archive in downloaded.glob("*.zip"):
        shutil.unpack_archive(archive, loose / "deep" / archive.stem)
    for file in list(loose.rglob("*.*")):
        if file.suffix == ".DTA":
            frame, meta = pyreadstat.read_dta(file)
            labels = {name.upper(): values for name, values in meta.variable_value_labels.items()}
            pyreadstat.write_sav(
                frame.infer_objects().rename(columns=str.upper), file.with_suffix(".Sav"), variable_value_labels=labels
            )
            file.unlink()
        else:
            file.rename(file.with_name(file.name.lower()))
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as outer:
        for archive in downloaded.glob("*.zip"):
            outer.write(archive, f"../inner/{archive.name}")
    for source in (loose, tmp_path / "download.zip"):
        pd.testing.assert_frame_equal(pa.read_dhs(source).frame, survey.frame, check_dtype=False)


@pytest.mark.parametrize("kinds", ["IR", "MR AR", "IR MR AR GE", "PR AR", "IR PR AR"])
def test_works_with_whichever_files_are_present(downloaded, tmp_path, kinds):
    for kind in kinds.split():
        shutil.copy(next(downloaded.glob(f"MW{kind}*")), tmp_path)
    survey = pa.read_dhs(tmp_path)
    outcome = "hiv" if "AR" in kinds else "tested"
    table = pa.direct_prevalence(survey, outcome, "sex")
    assert len(table) == (1 if kinds in ("IR", "MR AR", "IR PR AR") else 2) and table.estimate.between(0.03, 0.9).all()


def test_men_are_rescaled_for_their_subsample(simulation, survey):
    members = simulation.files["PR"].table.query("hv103 == 1 and hv105 <= 49")
    truth = np.average(members.hv104 == 1, weights=members.hv005)
    adults = survey.where(age="15-49").frame
    assert (adults.sex == "male").mean() < 0.3
    for weight in ("weight", "design_weight"):
        assert np.average(adults.sex == "male", weights=adults[weight].fillna(0)) == pytest.approx(truth, abs=0.01)


def test_a_variable_asked_of_women_only_does_not_stop_the_others(survey):
    known = survey.frame.groupby("sex")[["facility_visit", "tested"]].count()
    assert known.facility_visit["male"] == 0 and known.tested.min() > 1000


def test_an_ais_has_both_sexes_in_one_file():
    simulation = pa.simulate_survey("mozambique_2009", clusters=50, women=800)
    interviewed = simulation.survey().where(interviewed=1).frame
    assert "MR" not in simulation.files
    assert (interviewed.sex == "male").sum() == (simulation.files["IR"].table.aidsex == 1).sum() > 0


@pytest.mark.parametrize(("phase", "positive"), [(6, 2), (7, 3)])
def test_hiv_codes_by_phase(simulation, phase, positive):
    results = simulation.files["AR"].table.head(10).assign(hiv03=np.arange(10.0))
    survey = join_files(
        simulation.files | {"AR": replace(simulation.files["AR"], table=results)}, load_recodes(), phase
    )
    assert (survey.frame.hiv.sum(), survey.frame.hiv.count()) == (positive, 9)


def test_recodes_can_be_changed_and_raw_variables_kept(shared):
    recodes = {"wealth": {"source": "v190", "values": {"low": "1..2", "high": [3, 4, 5]}}}
    frame = pa.read_dhs(shared / "data/dhs_model", variables=["MV190", "v751", "v754jp"], recodes=recodes).frame
    assert ((frame.mv190 <= 2) == (frame.wealth == "low")).all()
    assert (frame.rejects_mosquitoes[frame.v751 == 0] == 0).all() and (
        frame.rejects_mosquitoes[frame.v754jp == 0] == 1
    ).all()
    with pytest.raises(pa.InputError, match="No file has any value for 'v394'"):
        pa.read_dhs(shared / "data/dhs_model", variables=["v394"])


def test_two_surveys_are_never_mixed(downloaded, tmp_path):
    shutil.unpack_archive(downloaded / "MWIR61DT.zip", tmp_path)
    shutil.copy(tmp_path / "MWIR61FL.DTA", tmp_path / "MWAR71FL.DTA")
    with pytest.raises(pa.InputError, match="MWAR71FL.DTA.*another survey"):
        pa.read_dhs(tmp_path)
    shutil.copy(tmp_path / "MWIR61FL.DTA", tmp_path / "MWIR6HFL.DTA")
    with pytest.raises(pa.InputError, match="holds the surveys 'MW61', 'MW6H'"):
        pa.read_dhs(tmp_path)
    assert list(pa.read_dhs(tmp_path, release="MW6H").files.index) == ["MWIR6HFL.DTA"]


def test_the_simulator_is_seeded_and_its_truth_is_true():
    def draw(seed):
        return pa.simulate_survey("mozambique_2015", seed=seed, clusters=2500, women=60_000, refusal=0)

    simulation = draw(3)
    pd.testing.assert_frame_equal(simulation.files["AR"].table, draw(3).files["AR"].table)
    survey = simulation.survey().with_areas(simulation.boundaries).where(age="15-49")
    areas = pa.direct_prevalence(survey, "hiv", by="province")
    z = (areas.estimate - simulation.areas.prevalence) / areas.std_error
    assert z.abs().max(skipna=False) < 3 and abs(z.mean()) < 0.8


def test_the_simulator_overwrites_nothing(simulation, downloaded):
    with pytest.raises(pa.InputError, match="not empty"):
        simulation.write(downloaded)
