"""One survey's reports, the whole demo, its rerun, and the runner's memory over 100 small runs."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import yaml
from measure import show, timed

from support import ROOT, prevatlas_process, write_probe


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


def processor_seconds(folder):
    """Of the command and all its kernels."""
    before = os.times()
    assert prevatlas_process("run", "p.yaml", "--force", "--jobs", 1, cwd=folder).returncode == 0
    return sum(os.times()[2:4]) - sum(before[2:4])


print("Batches")
with tempfile.TemporaryDirectory() as folder:
    prevatlas_process("simulate", "malawi_2010", "data", cwd=folder)
    Path(folder, "p.yaml").write_text(ONE_SURVEY)
    used = sorted(processor_seconds(folder) for _ in range(3))[1]
    show("overview, correction and district map of one survey, CPU", used, "s", under=25)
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
