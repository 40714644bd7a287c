"""Windows and macOS, as their documentation describes them. All of it is mocked."""

import os
import stat
import subprocess
import sys
import threading
from types import SimpleNamespace

import psutil
import pytest

import prevatlas as pa
from desk import command, keys
from prevatlas.batch import render, runner, starter, supervise, worker
from prevatlas.batch.plan import make_plan
from prevatlas.batch.provenance import Provenance
from prevatlas.files import disk, private


@pytest.fixture
def held(monkeypatch):
    """Open files, each with the number of refusals that it has left. Windows renames neither such a file nor a folder
    above it, and deletes nothing that is open or read-only."""
    files = {}
    monkeypatch.setattr(disk, "WAITS", (0,) * 5)

    def guard(name):
        real = getattr(os, name)

        def guarded(*paths, dir_fd=None):
            for file in files if dir_fd is None else ():
                if files[file] and any(file.is_relative_to(path) for path in paths):
                    files[file] -= 1
                    raise PermissionError(13, "The file is being used by another process")
            if name in ("unlink", "rmdir") and not os.lstat(paths[0], dir_fd=dir_fd).st_mode & stat.S_IWRITE:
                raise PermissionError(13, "Access is denied")
            return real(*paths, **({} if dir_fd is None else {"dir_fd": dir_fd}))

        monkeypatch.setattr(os, name, guarded)

    for name in ("rename", "replace", "unlink", "rmdir"):
        guard(name)
    return files


def test_a_scanner_is_waited_for(desk, held):
    desk.run()
    (desk.folder / "a.csv").write_text("corrected")
    held |= {desk.out / "a/overview/report.pdf": 3, desk.out / "estimates.csv": 3}
    assert desk.run().exit_code == 0 and desk.estimated() == keys("a", "b") and not any(held.values())


def test_an_open_pdf_is_named_and_the_finished_run_is_kept(desk, held, monkeypatch):
    desk.run("--only", "a/overview")
    (desk.folder / "a.csv").write_text("corrected")
    notes = desk.out / "a/overview/notes.txt"
    notes.write_text("first")
    held[desk.out / "a/overview/report.pdf"] = 10**6
    blocked = desk.run("--only", "a/overview")
    assert blocked.exit_code == 1 and "Close 'a/overview/report.pdf'" in blocked.stderr and not desk.shared()
    held.clear()
    notes.write_text("second")
    checks_only = runner.supervise
    monkeypatch.setattr(
        runner, "supervise", lambda task, _: checks_only(task) if "runs" in task else {"error": "rerun"}
    )
    assert "1 done" in desk.run("--only", "a/overview").stdout and desk.shared() == {"a/overview"}
    assert notes.read_text() == "second" and [path.name for path in (desk.out / "a").iterdir()] == ["overview"]


def test_read_only_folders_block_no_rerun(desk, held):
    for text in ("one", "bad", "two", "six"):
        (desk.folder / "a.csv").write_text(text)
        assert desk.run().exit_code == (text == "bad")
        for path in desk.out.rglob("*"):
            path.chmod(path.stat().st_mode & ~0o222)
    assert desk.shared() == keys("a", "b") and len(list((desk.out / "a").iterdir())) == 3


def test_estimates_open_in_excel_do_not_stop_the_index(desk, held):
    desk.run("--only", "a")
    held[desk.out / "estimates.csv"] = 10**6
    assert desk.run("--only", "a").exit_code == 0  # nothing to replace
    blocked = desk.run()
    assert blocked.exit_code == 2 and "estimates.csv cannot be replaced. Close it" in blocked.stderr
    assert "7 done" in desk.index() and "could not be replaced" in desk.index()
    held |= {desk.out / "estimates.csv": 0, desk.folder / "x.zip": 10**6}
    assert "7 unchanged" in desk.run().stdout and desk.estimated() == keys("a", "b")
    assert "x.zip cannot be replaced" in command("bundle", desk.out, "--out", desk.folder / "x.zip").stderr


def test_clutter_and_our_own_output_change_no_input(desk):
    desk.save(plan={"surveys": [{"id": "a", "data": {"dhs": "."}}], "analyses": ["survey_overview"]})

    def inputs():
        return Provenance(desk.folder, desk.out).record(*make_plan(desk.folder / "p.yaml").runs.values())["inputs"]

    before = inputs()
    for name in [
        ".DS_Store",
        "._a.csv",
        "Thumbs.db",
        "desktop.ini",
        "~$a.xlsx",
        "__MACOSX/a.csv",
        "reports/index.html",
        "reports.zip",
    ]:
        (desk.folder / name).parent.mkdir(exist_ok=True)
        (desk.folder / name).write_text("clutter")
    assert inputs() == before and set(before["."]) == {"a.csv", "b.csv"}


def test_on_windows_workers_get_a_process_group_that_ctrl_c_does_not_reach(tmp_path, monkeypatch):
    def started(command, **options):
        raise LookupError(options)

    monkeypatch.setattr(private, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(starter, "sys", SimpleNamespace(platform="win32", executable="python"))
    monkeypatch.setattr(psutil, "Popen", started)
    with pytest.raises(LookupError) as caught:
        supervise.supervise({"scratch": str(tmp_path), "base": str(tmp_path)})
    assert caught.value.args[0]["creationflags"] & 0x200 and "start_new_session" not in caught.value.args[0]


@pytest.mark.slow
def test_on_windows_a_worker_ends_with_its_supervisor_not_its_launcher(monkeypatch):
    ended = threading.Event()
    supervisor = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    monkeypatch.setattr(worker, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(worker, "os", SimpleNamespace(_exit=lambda _: ended.set()))
    monkeypatch.setattr(worker, "kill_descendants", lambda _: None)
    threading.Thread(target=worker._end_with, args=[supervisor.pid], daemon=True).start()
    assert not ended.wait(0.3)
    supervisor.communicate(b"\n")
    assert ended.wait(20)


@pytest.mark.parametrize(("times", "stopped"), [([0, 1, 8 * 3600, 8 * 3600 + 1], False), (range(0, 99, 4), True)])
def test_sleep_does_not_use_up_the_time_limit(tmp_path, monkeypatch, times, stopped):
    clock = iter(times)
    looks = iter([True] * (len(times) - 1) + [False])
    monkeypatch.setattr(supervise, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    process = SimpleNamespace(
        is_running=lambda: next(looks), status=str, children=lambda recursive: [], kill=int, wait=int
    )
    assert bool(supervise._watch(process, 60, SimpleNamespace(wait=lambda _: False), tmp_path)) == stopped


def test_another_pandoc_is_never_used(tmp_path, monkeypatch):
    other = tmp_path / "pandoc"
    other.write_text("#!/bin/sh\necho pandoc 99.0")
    other.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYPANDOC_PANDOC", str(other))
    assert render._pandoc("*é*", "commonmark", "html") == "<p><em>é</em></p>\n"


def test_braces_in_a_column_name_stay_text(malawi_table, malawi_map):
    with pytest.raises(pa.InputError, match=r"negative 'n \{2024\}'"):
        table = malawi_table.assign(**{"n {2024}": -1})
        pa.fit_area_model(table, malawi_map, survey={"estimate": "survey", "tested": "n {2024}"})
