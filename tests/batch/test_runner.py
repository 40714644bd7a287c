"""The runner, driven by a tiny notebook that can succeed, fail, hang or die on request."""

import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager

import nbformat
import psutil
import pytest
import yaml

from desk import command
from prevatlas.batch import folders, provenance, starter
from prevatlas.batch.plan import make_plan
from prevatlas.data.subject import Context
from prevatlas.resources import locate, shipped
from prevatlas.settings import loading
from prevatlas.settings.sources import DataSource
from support import prevatlas_process, wait_for, write_probe

posix = pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")


@pytest.fixture(autouse=True)
def work_in_the_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def project(folder, surveys, **top):
    write_probe(folder / "probe.ipynb")
    entries = [{"id": name, "overrides": {"probe": given}} for name, given in surveys.items()]
    (folder / "p.yaml").write_text(yaml.safe_dump({"surveys": entries, "analyses": ["probe"], **top}))


def start(folder, *options):
    arguments = [sys.executable, "-m", "prevatlas", "run", "p.yaml", *options]
    return subprocess.Popen(arguments, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def waiting_kernel(folder):
    """The process of the probe that was told to wait, once it does."""
    file = folder / "pid"
    pid = wait_for(lambda: file.exists() and file.read_text())
    return psutil.Process(int(pid))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until_gone(process):
    wait_for(lambda: is_gone(process), 20)


@pytest.mark.slow
def test_failures_are_contained_and_unchanged_runs_skipped(tmp_path):
    surveys = {"good": {}, "bad": {"action": "fail"}, "dead": {"action": "die"}, "full": {"action": "fill"}}
    project(tmp_path, surveys)
    result = prevatlas_process("run", "p.yaml", "--jobs", 4, cwd=tmp_path)  # several kernels start at once
    out = tmp_path / "reports"
    assert result.returncode == 1 and "1 done, 0 unchanged, 3 failed" in result.stdout
    causes = dict(line.split(maxsplit=1)[1].split(": ", 1) for line in result.stderr.splitlines())
    assert causes["bad/probe"] == "ValueError: two <b>lines" and "kernel died" in causes["dead/probe"]
    assert "disk is full" in causes["full/probe"]
    assert nbformat.read(out / "bad/probe.failed/probe.ipynb", 4).cells
    assert "two &lt;b&gt;lines" in (out / "index.html").read_text(encoding="utf-8")
    assert json.loads((out / "good/probe/threads.json").read_text()) == "1"

    assert "0 done, 1 unchanged" in command("run", "p.yaml", "--only", "go*").stdout
    (out / "good/probe/my notes.txt").write_text("mine")
    assert "1 done" in command("run", "p.yaml", "--only", "good", "--force").stdout
    assert (out / "good/probe/my notes.txt").read_text() == "mine"
    assert command("run", "p.yaml", "--only", "nothing").exit_code == 2
    assert command("bundle").exit_code == 2  # the probe does not use Report, so it is not vouched for


def test_a_change_to_parameters_inputs_notebook_or_code_makes_a_run_stale(tmp_path, monkeypatch):
    shutil.copy(locate("sample:malawi_2010"), tmp_path / "t.csv")
    notebook = shutil.copy(shipped("notebooks") / "manda2015_shared_component.ipynb", tmp_path / "n.ipynb")
    file = tmp_path / "p.yaml"
    file.write_text("surveys: [{id: a, area_table: t.csv}]\nanalyses: [{notebook: n, parameters: {seed: 1}}]")

    def fingerprint():
        return provenance.digest(provenance.Provenance(tmp_path).record(make_plan(file).runs["a/n"]))

    seen = [fingerprint()]
    assert fingerprint() == seen[0]
    for path, old, new in [
        (file, "seed: 1", "seed: 2"),
        (tmp_path / "t.csv", "14.14", "14.15"),
        (notebook, "## Method", "## How"),
    ]:
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
        seen.append(fingerprint())
    monkeypatch.setattr(provenance, "software", lambda: {"prevatlas_code": "other"})
    assert len({*seen, fingerprint()}) == 5


@posix
@pytest.mark.slow
def test_interruptions_keep_the_last_good_report_and_leave_no_kernel(tmp_path):
    project(tmp_path, {"a": {"value": 1}})
    assert command("run", "p.yaml").exit_code == 0
    report = tmp_path / "reports/a/probe/report.html"
    good = report.read_bytes()
    project(tmp_path, {"a": {"value": 2, "action": "wait"}})
    for stop, status in [("interrupt", 130), ("kill worker", 1), ("kill runner", -9)]:
        runner = start(tmp_path)
        kernel = waiting_kernel(tmp_path)
        if stop == "interrupt":
            assert "Another batch" in command("run", "p.yaml").stderr
            runner.send_signal(signal.SIGTERM)  # handled as Ctrl-C is, which a background shell would mask
        elif stop == "kill worker":
            kernel.parent().kill()
        else:
            runner.kill()
        output = runner.communicate(timeout=60)[0]
        assert runner.returncode == status and "Traceback" not in output
        wait_until_gone(kernel)
        assert report.read_bytes() == good
        (tmp_path / "pid").unlink()
    (tmp_path / "go").touch()
    assert "1 done" in command("run", "p.yaml").stdout and report.read_bytes() != good
    assert [path.name for path in (tmp_path / "reports/a").iterdir()] == ["probe"]


@pytest.mark.slow
def test_runs_share_no_state_and_pyplot_figures_reach_the_report(tmp_path):
    source = """
import json, pathlib, numpy as np, matplotlib.pyplot as plt
seen = {"left": hasattr(np, "left_behind"), "draw": np.random.random()}
np.left_behind = True
pathlib.Path(output_dir, "seen.json").write_text(json.dumps(seen))
plt.plot([1, 2]);
"""
    project(tmp_path, {"a": {}, "b": {}})
    notebook = nbformat.read(tmp_path / "probe.ipynb", 4)
    notebook.cells[1].source = source
    nbformat.write(notebook, tmp_path / "probe.ipynb")
    assert command("run", "p.yaml", "--jobs", 1).exit_code == 0
    first, second = (json.loads((tmp_path / f"reports/{name}/probe/seen.json").read_text()) for name in "ab")
    assert not first["left"] and not second["left"]
    assert first["draw"] != second["draw"]
    assert "data:image/png;base64,iVBOR" in (tmp_path / "reports/a/probe/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a starter")
def test_a_batch_outlives_its_starter(tmp_path):
    project(tmp_path, {"a": {"action": "wait"}, "b": {}, "c": {}})
    runner = start(tmp_path, "--jobs", "1")
    waiting_kernel(tmp_path).parent().parent().kill()
    (tmp_path / "go").touch()
    assert "3 done" in runner.communicate(timeout=100)[0]


@pytest.mark.slow
def test_time_limit(tmp_path):
    project(tmp_path, {"a": {"action": "wait"}}, time_limit_minutes=0.05)
    result = command("run", "p.yaml")
    assert result.exit_code == 1 and "time limit of 0.05 minutes" in result.stderr


def test_a_kill_between_the_two_renames_is_repaired(tmp_path):
    (tmp_path / ".probe.old").mkdir()
    (tmp_path / ".probe.old/report.html").write_text("good")
    (tmp_path / ".probe.new-1").mkdir()
    folders.recover(tmp_path / "probe")
    assert [path.name for path in tmp_path.rglob("*")] == ["probe", "report.html"]


@contextmanager
def dask_cluster(folder, workers=2):
    """A scheduler's address and process, with worker processes, on loopback."""
    pytest.importorskip("distributed")
    file = folder / "scheduler.json"

    def launch(program, *options):
        arguments = [sys.executable, "-m", f"distributed.cli.{program}", "--host", "127.0.0.1", "--no-dashboard"]
        arguments += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", file, *options]
        return psutil.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    processes = [launch("dask_scheduler", "--port", "0")]
    try:
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        processes += [launch("dask_worker", "--nthreads", "1", "--no-nanny") for _ in range(workers)]
        yield json.loads(file.read_text())["address"], processes[0]
    finally:
        for process in processes:
            if not is_gone(process):
                process.kill()
            process.wait()


@posix
@pytest.mark.slow
def test_one_job_two_jobs_and_dask_with_a_killed_worker_give_identical_tables(tmp_path, monkeypatch):
    write_probe(tmp_path / "probe.ipynb")
    small = {"simulate": {"preset": "mozambique_2009", "changes": {"clusters": 50, "women": 900}}}
    formulas = {"consent": "consented ~ sex + wealth", "status": "hiv ~ sex + age", "replicates": 40}
    content = {
        "surveys": [{"id": "a", "analyses": ["probe"]}, {"id": "b", "data": small, "analyses": ["refusal"]}],
        "analyses": [
            {"notebook": "probe", "parameters": {"action": "wait"}},
            {"id": "refusal", "notebook": "manda2015_nonresponse", "parameters": formulas},
        ],
    }
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(content))
    with dask_cluster(tmp_path) as (address, _):
        runner = start(tmp_path, "--scheduler", address, "--out", "dask")
        kernel = waiting_kernel(tmp_path)
        next(up for up in kernel.parents() if "distributed.cli.dask_worker" in up.cmdline()).kill()
        wait_until_gone(kernel)
        (tmp_path / "go").touch()
        assert "2 done" in runner.communicate(timeout=300)[0]
    assert command("run", "p.yaml", "--jobs", 1, "--out", 1).exit_code == 0
    monkeypatch.setenv(starter.NO_FORK_VARIABLE, "1")  # as on Windows and macOS
    assert command("run", "p.yaml", "--jobs", 2, "--out", 2).exit_code == 0
    tables = [
        {f.relative_to(tmp_path / out): f.read_bytes() for f in (tmp_path / out).rglob("*.csv")}
        for out in ("dask", "1", "2")
    ]
    assert tables[0] == tables[1] == tables[2] and len(tables[0]) > 10
    assert not list(tmp_path.glob(".prevatlas-*"))

    (tmp_path / "1/b/refusal/tables/respondents.csv").write_text("added by hand")
    assert command("bundle", "1", "--out", "share.zip").exit_code == 0
    names = zipfile.ZipFile(tmp_path / "share.zip").namelist()
    assert {"index.html", "estimates.csv", "b/refusal/report.pdf"} <= set(names)
    assert not [name for name in names if name.endswith((".ipynb", ".json", "respondents.csv"))]


@pytest.mark.slow
def test_dask_without_workers_says_so_and_a_lost_scheduler_is_one_line(tmp_path):
    project(tmp_path, {"a": {}})
    with dask_cluster(tmp_path, workers=0) as (address, scheduler):
        runner = start(tmp_path, "--scheduler", address)
        assert "has no workers" in runner.stdout.readline()
        scheduler.kill()
        output = runner.communicate(timeout=100)[0]
    assert runner.returncode == 2 and "was lost" in output and len(output.splitlines()) == 1, output
    assert not list(tmp_path.glob(".prevatlas-*")) and not list(tmp_path.glob("reports/a/*"))


def test_a_survey_is_parsed_once_in_a_batch(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("x,y,age\n1,2,20\n3,4,30\n")
    monkeypatch.setenv("PREVATLAS_SCRATCH", str(tmp_path))
    source = DataSource(table=str(tmp_path / "t.csv"))
    assert len(loading.load_survey(source, None, {}, Context()).survey) == 2
    (tmp_path / "t.csv").unlink()
    assert len(loading.load_survey(source, None, {"age": 20}, Context()).survey) == 1
