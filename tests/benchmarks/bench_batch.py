"""One survey's reports, one more report, thirty indicators, the demo and its rerun, and the runner's memory."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import yaml
from measure import show, timed

import prevatlas as pa
from support import ROOT, add_made_up_positions, prevatlas_process, write_probe


def follow(file, folder):
    """Seconds and the runner's memory in MB as each report is announced."""
    start = time.perf_counter()
    runner = psutil.Popen(
        [sys.executable, "-m", "prevatlas", "run", file], cwd=folder, stdout=subprocess.PIPE, text=True
    )
    marks = [
        (time.perf_counter() - start, runner.memory_info().rss / 1e6)
        for line in runner.stdout
        if line.startswith("done")
    ]
    assert runner.wait() == 0
    return marks


ONE_SURVEY = """
surveys:
  - {id: s, data: {dhs: data, filters: {age: 15-49}}, boundaries: data/boundaries.gpkg, populations: data/areas.csv}
analyses: [survey_overview, manda2015_nonresponse, {notebook: district_estimates, input: manda2015_nonresponse}]
"""


RELEASE = "11f7bca"
"""The release whose cost for one more report is to be halved."""


@contextmanager
def one_core():
    """Keep all that we start on one core, so that seconds are CPU seconds. macOS has no way to."""
    process = psutil.Process()
    if not hasattr(process, "cpu_affinity"):
        yield
        return
    cores = process.cpu_affinity()
    process.cpu_affinity(cores[:1])
    try:
        yield
    finally:
        process.cpu_affinity(cores)


def seconds_for(folder, plan, jobs=1, repeats=3):
    """The median seconds of the whole command."""
    Path(folder, "p.yaml").write_text(plan if isinstance(plan, str) else yaml.safe_dump(plan))
    seconds, done = timed(lambda: prevatlas_process("run", "p.yaml", "--force", "--jobs", jobs, cwd=folder), repeats)
    assert done.returncode == 0, done.stderr
    return seconds


def one_more_district_report(environment):
    """What four further reports on Malawi's table add to a batch of one, for each."""
    surveys = [{"id": f"s{number}", "area_table": "sample:malawi_2010"} for number in range(5)]
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, environment):
        one = seconds_for(folder, {"surveys": surveys[:1], "analyses": ["district_estimates"]}, repeats=1)
        five = seconds_for(folder, {"surveys": surveys, "analyses": ["district_estimates"]}, repeats=1)
    return (five - one) / 4


def against_the_release(folder):
    """The seconds of one more report: today, without forks, and in the release. They take three turns each."""
    archive = Path(folder, "release.zip")
    subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, folder)
    compileall.compile_dir(folder, quiet=1)
    environments = [{}, {"PREVATLAS_NO_FORK": "1"}, {"PYTHONPATH": str(Path(folder, "helpers"))}]
    turns = [[one_more_district_report(environment) for environment in environments] for _ in range(3)]
    return np.median(turns, axis=0)


def thirty_indicators(folder, data):
    """District reports on DHS's model survey, with made-up positions and districts, and their brief."""
    shutil.copytree(data, Path(folder, "data"))
    add_made_up_positions(Path(folder, "data"))
    survey = {"id": "model", "country": "Model", "data": {"dhs": "data"}, "boundaries": "data/map.gpkg"}
    survey["indicators"] = list(pa.indicators().index)
    return seconds_for(folder, {"surveys": [survey], "analyses": ["district_estimates", "policy_brief"]}, jobs=2)


print("Batches")
with tempfile.TemporaryDirectory() as folder, one_core():
    prevatlas_process("simulate", "malawi_2010", "data", cwd=folder)
    seconds = seconds_for(folder, ONE_SURVEY)
    show("overview, correction and district map of one survey, one core", seconds, "s", under=25)
with tempfile.TemporaryDirectory() as folder, one_core():
    today, unforked, released = against_the_release(folder)
    show("one more district report, one core", today, "s", under=3)
    show("the same without forks, as on Windows and macOS", unforked, "s")
    show(f"the same in release {RELEASE}", released, "s")
    show("times as fast as that release", released / today, "x", at_least=2)
if "PREVATLAS_TEST_DATA" in os.environ:
    with tempfile.TemporaryDirectory() as folder:
        model_survey = Path(os.environ["PREVATLAS_TEST_DATA"], "data/dhs_model_indicators")
        show("thirty indicators and their brief, two cores", thirty_indicators(folder, model_survey), "s", under=120)
with tempfile.TemporaryDirectory() as folder:
    demo = ROOT / "parameters" / "demo.yaml"
    seconds, marks = timed(lambda: follow(demo, folder))
    show(f"the demo, {len(marks)} reports", seconds, "s", under=240)
    show("its first report", marks[0][0], "s")
    show("its rerun, unchanged", timed(lambda: prevatlas_process("run", demo, cwd=folder), 3)[0], "s", under=3)
with tempfile.TemporaryDirectory() as folder:
    write_probe(Path(folder, "probe.ipynb"))
    Path(folder, "p.yaml").write_text(
        yaml.safe_dump({"surveys": [{"id": f"s{k}"} for k in range(100)], "analyses": ["probe"]})
    )
    seconds, marks = timed(lambda: follow("p.yaml", folder))
    show("100 small runs", seconds, "s")
    show("reports made", len(list(Path(folder).glob("reports/*/probe/report.pdf"))), at_least=100)
    show("the runner's memory after 10", marks[9][1], "MB")
    show("and after 98", marks[97][1], "MB")
