"""The run folders of earlier releases are read in today's form, and left as they are."""

import tarfile

import pandas as pd
import pytest

import prevatlas as pa
from prevatlas.notes import NoteKind, Severity
from prevatlas.runs.format import SUMMARY, notes_of, read_summary, write_json
from prevatlas.runs.handover import handed_over, national_estimate
from prevatlas.runs.results import collect
from prevatlas.runs.subjects import subject_of_run
from prevatlas.runs.tables import estimates_of
from prevatlas.runs.upgrade import current_summary, with_flags
from support import ROOT

FIRST = "9054652"
SECOND = "11f7bca"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Each release's output folder."""
    folder = tmp_path_factory.mktemp("releases")
    for release in (FIRST, SECOND):
        with tarfile.open(ROOT / f"tests/release/{release}.tar.xz") as archive:
            archive.extractall(folder / release, filter="data")
    return {release: folder / release / "runs" for release in (FIRST, SECOND)}


def folders(out):
    return sorted(file.parent for file in out.glob(f"*/*/{SUMMARY}"))


@pytest.mark.parametrize("release", [FIRST, SECOND])
def test_a_summary_gains_todays_keys_and_keeps_its_own(runs, release):
    assert folders(runs[release])
    for folder in folders(runs[release]):
        stored = read_summary(folder)
        summary = current_summary(folder)
        assert summary.keys() == stored.keys() | {"subject", "notes", "sound"}
        assert all(summary[key] == stored[key] for key in stored.keys() - {"handover"})
        assert stored["handover"].items() <= summary["handover"].items()
        assert notes_of(summary) == stored["warnings"] and summary["sound"]


def test_a_summary_in_todays_form_is_left_alone(runs, tmp_path):
    summary = current_summary(runs[SECOND] / "simulated-2009/districts")
    summary["sound"] = False
    summary["handover"]["whole_map"] = True
    summary["notes"] = [{"text": "Few.", "kind": "rows", "severity": "caution", "scope": ""}]
    write_json(tmp_path / SUMMARY, summary)
    assert current_summary(tmp_path) == read_summary(tmp_path)


def test_a_caution_is_known_by_its_text(runs, tmp_path):
    summary = read_summary(runs[SECOND] / "simulated-2009/overview")
    write_json(tmp_path / SUMMARY, summary | {"warnings": ["Caution: Few.", "Plain."]})
    found = [(note.body, note.severity, note.kind) for note in notes_of(current_summary(tmp_path))]
    assert found == [("Few.", Severity.CAUTION, NoteKind.OTHER), ("Plain.", Severity.INFO, NoteKind.OTHER)]


def test_a_chained_run_gets_its_subject_from_the_record_of_its_input(runs):
    subject = subject_of_run(runs[FIRST] / "simulated-2015/corrected-map")
    assert subject.filters == subject_of_run(runs[FIRST] / "simulated-2015/nonresponse").filters
    assert [rule.name for rule in subject.filters] == ["age"] and subject.survey_ages == subject.filters


def test_an_old_benchmark_is_not_one_for_the_whole_map(runs):
    assert national_estimate(runs[SECOND] / "simulated-2009/districts").whole_map == 0


def test_a_run_with_no_private_part_hands_over_what_it_published(runs):
    folder = runs[FIRST] / "simulated-2015/nonresponse"
    published = estimates_of(folder).query("level == 'area' and estimator == 'doubly robust'")
    assert handed_over(folder, "direct_areas").survey.equals(published.estimate)
    assert "anc_tested" in handed_over(folder, "area_table")
    other = runs[FIRST] / "simulated-2009/overview"
    with pytest.raises(pa.InputError, match="lost its private part"):
        handed_over(other, "direct_areas")
    with pytest.raises(pa.InputError, match="no antenatal results"):
        handed_over(other, "area_table")


def test_flags_are_inferred_only_where_they_were_not_saved():
    table = pd.DataFrame({"estimate": 0.1, "std_error": [0.01, 0.01, 0.01, 0.09], "locations": [0, 4, 5, 5]})
    assert list(with_flags(table).unsampled) == [True, False, False, False]
    assert list(with_flags(table).data_poor) == [True, True, False, True]
    assert not with_flags(table.assign(unsampled=False, data_poor=False)).data_poor.any()


@pytest.mark.slow
@pytest.mark.parametrize("release", [FIRST, SECOND])
def test_the_brief_gets_flagged_areas_and_writes_nothing(runs, release):
    def contents():
        return {file: file.read_bytes() for file in runs[release].rglob("*") if file.is_file()}

    before = contents()
    countries, _ = collect(folders(runs[release]))
    assert len(countries) == 2
    for country in countries:
        assert all({"unsampled", "data_poor"} <= set(survey.area_table()) for survey in country.surveys)
        assert not any(run.doubts_its_data for run in country.used)
    assert contents() == before
