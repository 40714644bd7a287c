"""What users of each release hold still opens and runs. ``pin.py`` makes the archives."""

import json
import tarfile
import zipfile
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import pytest
import yaml

from prevatlas.batch.copies import update_copies
from prevatlas.batch.index import all_estimates, find_entries
from prevatlas.batch.owners import Owners
from prevatlas.batch.plan import make_plan
from prevatlas.runs.format import read_summary
from prevatlas.runs.results import gather
from release.pin import arguments, flags
from support import pdf_text, prevatlas

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))
OLD_PATHS = yaml.safe_load(Path(__file__).with_name("old_paths.yaml").read_text(encoding="utf-8"))
SIZES = {"9054652": {"parameter files": 6, "runs": 9}, "11f7bca": {"parameter files": 8, "runs": 12}}
CHAINED = """
surveys:
  - id: stored
    data: {simulate: {preset: mozambique_2009, changes: {clusters: 70, women: 1500}}}
analyses:
  - id: map
    notebook: manda2015_shared_component
    parameters: {input_dir: runs/simulated-2015/nonresponse, sensitivity: false}
  - id: surface
    notebook: muleia2020_geoadditive
    parameters: {input_dir: runs/simulated-2009/risk-factors, kernels: [], grid_cells: 300, folds: 2}
"""


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name.partition(".")[0])
def release(request, tmp_path):
    folder = tmp_path / request.param.name.partition(".")[0]
    with tarfile.open(request.param) as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_names_arguments_and_flags_remain(release):
    interface = json.loads((release / "interface.json").read_text(encoding="utf-8"))
    assert len(interface["names"]) > 100
    for name, before in interface["names"].items():
        thing = resolve_name(name)
        now = arguments(thing) if callable(thing) else []
        by_position = [argument for argument, positional, _ in before if positional]
        assert [argument for argument, positional, _ in now if positional][: len(by_position)] == by_position, name
        assert {argument for argument, *_ in before} <= {argument for argument, *_ in now}, name
        assert {a for a, _, required in now if required} <= {a for a, _, required in before if required}, name
    for command, options in interface["flags"].items():
        assert set(options) <= set(flags()[command])


@pytest.mark.parametrize("old", OLD_PATHS)
def test_old_import_paths_lead_to_todays_objects(old):
    module = import_module(old)
    for name in OLD_PATHS[old]:
        thing = getattr(module, name)
        assert callable(thing) and thing.__module__.startswith("prevatlas."), name
        assert thing.__module__ != old, name
    assert not hasattr(module, "no_such_name")


def test_parameter_files_are_valid_with_the_released_notebooks_and_with_todays(release):
    files = [file for file in (release / "parameters").glob("*.yaml") if file.stem != "dhs_recodes"]
    released = [make_plan(file).runs for file in files]
    assert all(run.notebook.path.is_relative_to(release) for runs in released for run in runs.values())
    (release / "notebooks").rename(release / "elsewhere")
    assert [list(make_plan(file).runs) for file in files] == [list(runs) for runs in released]
    assert len(files) == SIZES[release.name]["parameter files"]


def test_run_folders_open_whole(release):
    runs = release / "runs"
    entries = find_entries(runs)
    assert len(entries) == SIZES[release.name]["runs"]
    assert all(entry.record and read_summary(entry.folder)["findings"] for entry in entries)
    stored = pd.read_csv(runs / "estimates.csv")
    (release / "now.csv").write_bytes(all_estimates(entries))
    now = pd.read_csv(release / "now.csv")[stored.columns]
    pd.testing.assert_frame_equal(*(t.sort_values(list(stored), ignore_index=True) for t in (now, stored)))

    malawi, mozambique = gather(entry.folder for entry in entries)[0]
    assert len(malawi.surveys[0].area_estimates()) == 26 and malawi.population == "adults aged 15–49"
    assert [survey.national().index[0] for survey in mozambique.surveys] == ["direct", "doubly robust"]

    assert prevatlas("bundle", "runs", cwd=release).returncode == 0
    shipped = set(zipfile.ZipFile(release / "runs.zip").namelist())
    assert {f"{entry.key}/report.pdf" for entry in entries} <= shipped


def test_run_folders_count_as_finished_before_and_after_the_notebooks_are_updated(release):
    for _ in range(2):
        owners = Owners(release / "runs", make_plan(release / "parameters/small.yaml"))
        assert [entry.counts for entry in find_entries(owners.out, owners)] == [True] * SIZES[release.name]["runs"]
        list(update_copies(release))


@pytest.mark.slow
def test_todays_notebooks_read_the_released_runs(release):
    (release / "notebooks").rename(release / "elsewhere")
    (release / "p.yaml").write_text(CHAINED)
    result = prevatlas("run", "p.yaml", cwd=release)
    assert "2 done" in result.stdout, result.stderr
    before, after = (
        pd.read_csv(release / run / "tables/estimates.csv").query("quantity == 'prevalence' and level == 'area'")
        for run in ("runs/simulated-2015/corrected-map", "reports/stored/map")
    )
    assert list(after.name) == list(before.name)
    assert (abs(after.estimate.to_numpy() - before.estimate) < 0.1 * before.std_error).all()


@pytest.mark.slow
def test_released_notebooks_run_over_their_own_run_folders(release):
    result = prevatlas("run", "parameters/small.yaml", "--out", "runs", "--force", cwd=release)
    assert f"{SIZES[release.name]['runs']} done, 0 unchanged, 0 failed" in result.stdout, result.stderr
    for file in (release / "runs").glob("*/*/report.pdf"):
        assert "Main findings" in pdf_text(file), file
