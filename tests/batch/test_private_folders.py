"""Respondents' files are never left behind."""

import os
import signal
import subprocess
import sys
import time

import nbformat
import psutil
import pytest

import prevatlas as pa
from prevatlas.files import private
from support import wait_for

pytestmark = pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")
STALLED_READ = """
import pathlib, time
from prevatlas.data.dhs import read

def stall(path, *_):
    pathlib.Path("unzipped").write_text(str(path))
    time.sleep(300)

read.read_labelled = stall
read.read_dhs(folder)
"""


@pytest.fixture(scope="module")
def zips(tmp_path_factory):
    return pa.simulate_survey("mozambique_2009", clusters=30, women=300).write(tmp_path_factory.mktemp("zips"))


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGINT", "SIGHUP", "SIGKILL", "kernel"])
def test_nothing_stays_when_the_reading_of_a_zip_is_stopped(tmp_path, zips, stop):
    cells = [f"folder = {str(zips)!r}", STALLED_READ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    notebook.cells[0].metadata["tags"] = ["parameters"]
    notebook.metadata["language_info"] = {"name": "python"}
    nbformat.write(notebook, tmp_path / "n.ipynb")
    (tmp_path / "p.yaml").write_text("surveys: [{id: a}]\nanalyses: [n]")
    temporary = tmp_path / "temporary"
    temporary.mkdir()

    def heed():  # a shell in the background ignores them
        for name in (signal.SIGINT, signal.SIGHUP):
            signal.signal(name, signal.SIG_DFL)

    command = ["-c", "\n".join(cells)] if stop == "kernel" else ["-m", "prevatlas", "run", "p.yaml"]
    environment = os.environ | {"TMPDIR": str(temporary)}
    process = subprocess.Popen([sys.executable, *command], cwd=tmp_path, env=environment, preexec_fn=heed)
    unzipped = wait_for(lambda: (tmp_path / "unzipped").exists() and (tmp_path / "unzipped").read_text())
    assert os.path.exists(unzipped) and unzipped.startswith(str(temporary))
    process.send_signal(getattr(signal, stop, signal.SIGKILL))
    if process.wait(60) != 130:
        assert stop in ("SIGKILL", "kernel")
        wait_for(lambda: not list(temporary.iterdir()), 20)
    assert not list(temporary.iterdir())


def test_what_a_power_cut_left_is_swept_under_any_host_name_but_not_what_is_in_use(tmp_path, monkeypatch):
    dead = f"{psutil.Process().pid}-{int(time.time()) - 10**6}"
    for name in (f".prevatlas-x-{dead}-old-name.local", f".prevatlas-y-{dead}"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "survey.pickle").touch()
    (tmp_path / name / "in-use").touch()
    mine = tmp_path / ".prevatlas-notes"
    mine.mkdir()
    with private.private_folder(tmp_path) as folder:
        mine.rmdir()  # it is still there
        monkeypatch.setattr(private, "is_running", lambda _: False)  # as another machine sees it
        private.sweep(tmp_path)
        assert list(tmp_path.iterdir()) == [folder] and folder.stat().st_mode & 0o077 == 0
    assert not list(tmp_path.iterdir())
