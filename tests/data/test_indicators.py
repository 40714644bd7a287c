"""The ready indicators against R's survey on DHS's model files, and their rules on made-up files."""

import shutil

import numpy as np
import pandas as pd
import pytest

import prevatlas as pa
from prevatlas.data.dhs.indicators import load_indicators
from prevatlas.notes import DataWarning, Severity

NOT_AS_PRINTED = {"malaria_rdt", "malaria_microscopy", "birth_registration", "improved_water", "improved_sanitation"}


@pytest.fixture(scope="module")
def model(shared):
    return shared / "data/dhs_model_indicators"


@pytest.fixture(scope="module")
def reference(shared):
    return pd.read_csv(shared / "reference/indicators.csv", index_col=0)


def test_there_are_thirty_with_the_references_ids_and_files(reference):
    table = pa.indicators()
    assert table.file.to_dict() == reference.file.to_dict() and len(table) == 30
    assert not table.label.str.contains("revalence").any()


@pytest.mark.slow
@pytest.mark.parametrize("name", load_indicators())
def test_each_equals_r_and_all_but_five_equal_the_printed_table(model, reference, name):
    row = pa.direct_prevalence(pa.read_dhs(model, indicator=name), name).iloc[0]
    expected = reference.loc[name]
    assert row.n == expected.n
    assert [100 * row.estimate, 100 * row.std_error] == pytest.approx([expected.pct, expected.se], abs=0.001)
    assert (abs(100 * row.estimate - expected.pub) <= 0.0501) == (name not in NOT_AS_PRINTED)


def test_the_printed_standard_error_needs_the_printed_strata(model, reference):
    survey = pa.read_dhs(model, indicator="child_anaemia", strata=["v023"])
    error = 100 * pa.direct_prevalence(survey, "child_anaemia").std_error.item()
    assert error == pytest.approx(reference.se_v023["child_anaemia"], abs=0.001)


def test_the_checks_name_the_labels_that_were_counted(model):
    notes = " ".join(pa.read_dhs(model, indicator="skilled_birth").notes)
    counted, others = notes.split("Counted:")[1].split("Not counted:")
    assert "Auxiliary midwife (m3c)" in counted and "traditional birth attendant (m3g)" in others


def test_a_household_recode_is_not_narrowed_to_adults_in_silence(model):
    recodes = {"net": {"source": "hml12", "values": {1: "1..2"}, "otherwise": 0}}
    with pytest.warns(DataWarning, match="holds only the adults"):
        survey = pa.read_dhs(model, recodes=recodes)
    assert pa.Report(about=survey, outcome="net").subject.people.startswith("adults eligible for an interview")


def write(folder, name, rows=120, **columns):
    """A made-up file, in which every variable is the same for all rows unless it is given as a pattern to repeat."""
    prefix = "" if name[2:4] in ("KR", "IR") else "h"
    cluster = np.arange(rows) // 10 + 1
    design = {"v000": name[:2] + name[4], "v001": cluster, "v005": 1e6, "v007": 2016, "v022": 1 + cluster % 2}
    table = {prefix + key: value for key, value in design.items()}
    table |= {key: np.resize(value, rows) for key, value in columns.items()}
    pd.DataFrame(table).to_stata(folder / f"{name}FL.DTA", write_index=False)


def share(folder, name, **options):
    survey = pa.read_dhs(folder, indicator=name, **options)
    return len(survey), survey.frame[name].mean()


def test_age_is_b19_where_it_has_values_and_otherwise_counted_in_months(tmp_path):
    common = {"b5": 1, "v008": 1400, "b3": [1388, 1376], "h9": [1, 0]}  # 12 and 24 months by the calendar
    write(tmp_path, "XXKR71", b19=[11, 23], **common)
    assert share(tmp_path, "measles") == (60, 0)
    write(tmp_path, "XXKR71", b19=np.nan, **common)
    assert share(tmp_path, "measles") == (60, 1)


@pytest.mark.parametrize(
    ("name", "columns", "before", "since"),
    [
        ("measles", {"b5": 1, "b19": 15, "h9": [1, 0, 0], "h9a": [0, 2, 0], "h9ad": 1}, (120, 1 / 3), (120, 2 / 3)),
        ("facility_delivery", {"b19": [5, 5, 5, 40], "m15": [21, 41, 11, 21]}, (120, 1 / 2), (90, 2 / 3)),
        ("anc4", {"b19": [5, 5, 40], "midx": [1, 2, 1], "bidx": 1, "m14": [4, 98, 4]}, (80, 1), (80, 1 / 2)),
        (
            "exclusive_breastfeeding",
            {"b19": 2, "b9": 0, "bidx": 1, "caseid": np.arange(120), "m4": 95, "v409": 0, "v414e": [0, 8, 1]},
            (120, 2 / 3),
            (120, 1 / 3),
        ),
    ],
)
def test_phase_8_has_its_own_rules(tmp_path, name, columns, before, since):
    for code, expected in {"71": before, "81": since}.items():
        (tmp_path / code).mkdir()
        write(tmp_path / code, f"XXKR{code}", **columns)
        assert share(tmp_path / code, name) == pytest.approx(expected)
    first, second = (pa.read_dhs(tmp_path / code, indicator=name).indicator.measure for code in ("71", "81"))
    assert (first == second) == (name == "measles")


def test_only_the_youngest_child_at_home_counts_in_any_order_of_the_rows(tmp_path):
    for bidx, water in [([1, 2], [0, 1]), ([2, 1], [1, 0])]:
        write(tmp_path, "XXKR71", b19=3, b9=0, caseid=np.arange(120) // 2, bidx=bidx, m4=95, v409=water)
        assert share(tmp_path, "exclusive_breastfeeding") == (60, 1)


def test_a_survey_with_its_own_codes_gets_them_or_is_refused(tmp_path):
    for code in ("NGPR7B", "XXPR71", "MWPR41"):
        (tmp_path / code).mkdir()
        write(tmp_path / code, code, hv102=1, hv201=[11, 92, 43, 43])
    assert share(tmp_path / "NGPR7B", "improved_water") == (120, 0.5)
    assert share(tmp_path / "XXPR71", "improved_water") == (120, 0.25)
    with pytest.raises(pa.InputError, match=r"MW4 has its own codes.*by_survey: \{MW4: .*Counted: no label \(11\)"):
        share(tmp_path / "MWPR41", "improved_water")
    own = {"improved_water": {"by_survey": {"MW4": {"numerator": {"hv201": 43}}}}}
    surveys = [
        pa.read_dhs(tmp_path / code, indicator="improved_water", definitions=own) for code in ("MWPR41", "NGPR7B")
    ]
    assert surveys[0].frame.improved_water.mean() == 0.5
    assert surveys[0].indicator.measure == surveys[1].indicator.measure


def test_a_few_blanks_are_a_no_but_half_the_sample_was_not_asked(tmp_path):
    write(tmp_path, "XXKR71", b5=1, b19=15, h9=[np.nan, *[1] * 39])
    assert share(tmp_path, "measles") == (120, 39 / 40)
    write(tmp_path, "XXKR71", b5=1, b19=15, h9=[np.nan, 1])
    assert share(tmp_path, "measles") == (120, 1)
    with pytest.warns(DataWarning, match="leaves out 50%"):
        pa.direct_prevalence(pa.read_dhs(tmp_path, indicator="measles"), "measles")


def test_an_ais_keeps_its_women_and_an_ever_married_sample_says_so(tmp_path):
    write(tmp_path, "XXIR51", v013=1, aidsex=[1, 2], v201=[0, 1], v213=0, v020=1)
    survey = pa.read_dhs(tmp_path, indicator="teenage_childbearing")
    assert len(survey) == 60 and survey.frame.teenage_childbearing.all()
    assert any(note.severity == Severity.CAUTION and "ever married" in note for note in survey.notes)


def test_users_add_indicators_and_their_keys_win_in_every_phase(tmp_path):
    write(tmp_path, "XXKR81", b5=1, b19=[15, 15, 30, 30], h9=[1, 0, 1, 1], h9a=1, h22=[1, 0, 0, 0], h31=[1, 1, 0, 0])
    assert share(tmp_path, "measles", definitions={"measles": {"numerator": {"h9": "1..3"}}}) == (60, 0.5)
    nested = {"any": [{"h22": 1, "h31": 1}, {"none": {"h31": 1, "b19": "0..20"}}]}
    ill = {"file": "KR", "label": "Ill", "whom": "children", "numerator": nested}
    assert share(tmp_path, "ill", definitions={"ill": ill}) == (120, 0.75)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indicator": "dpt3"}, "needs 'h3', 'h5', for which XXKR71FL.DTA has no values"),
        ({"indicator": "exclusive_breastfeeding"}, "needs 'b9', 'bidx', 'caseid', for which XXKR71FL.DTA"),
        ({"indicator": "stunting"}, r"no PR file \(household members\)"),
        ({"indicator": "dtp3"}, "no indicator 'dtp3'.*dpt3"),
        ({"indicator": "measles", "variables": ["v999"]}, "XXKR71FL.DTA has no value for 'v999'"),
        ({"indicator": "measles", "definitions": {"measles": {"denominator": {"b5": 7}}}}, "No row .* has b5 = 7"),
        ({"indicator": "measles", "definitions": {"measles": {"numerator": {"h9": "1-3"}}}}, "must be like 1, 4..90"),
        ({"indicator": "mine", "definitions": {"mine": {"file": "KR"}}}, "label: this is required"),
        ({}, "name an 'indicator'"),
    ],
)
def test_errors_name_the_variable_and_the_file(tmp_path, options, message):
    write(tmp_path, "XXKR71", b5=1, b19=15, h3=np.nan, h7=1, h9=1)
    with pytest.raises(pa.InputError, match=message):
        pa.read_dhs(tmp_path, **options)


@pytest.mark.slow
def test_the_simulator_writes_a_childrens_file_that_the_adults_reader_ignores(tmp_path):
    folder = pa.simulate_survey("mozambique_2009", clusters=60, women=2500).write(tmp_path / "all")
    shares = {name: share(folder, name)[1] for name in ("dpt1", "dpt3", "basic_vaccines", "zero_dose")}
    assert 1 > shares["dpt1"] > shares["dpt3"] > shares["basic_vaccines"] > 0.5
    assert shares["zero_dose"] == pytest.approx(1 - shares["dpt1"])
    assert len(pa.read_dhs(folder, indicator="dpt3").locations) > 50
    without = shutil.copytree(folder, tmp_path / "without", ignore=shutil.ignore_patterns("*KR*"))
    pd.testing.assert_frame_equal(pa.read_dhs(folder).frame, pa.read_dhs(without).frame)
