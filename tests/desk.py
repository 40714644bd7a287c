"""An analyst's folder, driven through the command line in this process, with a stand-in for the kernels.

The stand-in's one estimate is a hash of everything that a real run would read, so a stale result cannot hide.
"""

import copy
import json
import zipfile
from pathlib import Path

import yaml
from typer.testing import CliRunner

from prevatlas.batch.cli import app
from prevatlas.batch.provenance import digest
from prevatlas.runs.format import write_json

ANALYSES = [
    {"id": "overview", "notebook": "survey_overview", "parameters": {}},
    {"id": "refusal", "notebook": "manda2015_nonresponse", "parameters": {}},
    {"id": "districts", "notebook": "district_estimates", "input": "refusal", "parameters": {}},
    {"id": "brief", "notebook": "policy_brief", "parameters": {}},
]


def earlier_reports(base, folders):
    """The survey, analysis and report of each run that a run reads."""
    runs = [Path(folder) for folder in folders if folder]
    return sorted((run.parent.name, run.name, Path(base, run, "report.html").read_text()) for run in runs)


def stand_in(task, stop=None):
    """Takes the place of ``supervise``. A run fails if its table is missing or holds the word "bad"."""
    if "runs" in task:
        return {"runs": {key: {"notes": []} for key in task["runs"]}}
    given = dict(task["parameters"])
    del given["output_dir"]
    earlier = earlier_reports(task["base"], [given.pop("input_dir", None), *given.pop("run_dirs", [])])
    data = ""
    if given.get("data"):
        table = Path(task["base"], given["data"]["table"])
        data = table.read_text() if table.exists() else "bad"
    if "bad" in data:
        return {"error": "The data cannot be used."}
    notebook = json.loads(Path(task["notebook"]).read_text(encoding="utf-8"))
    cells = [cell["source"] for cell in notebook["cells"]]
    result = digest([sorted(given.items()), earlier, cells, data])

    folder = Path(task["staging"])
    (folder / "tables").mkdir()
    files = {"report.html": result, "report.pdf": result, "tables/estimates.csv": f"name\n{result}\n"}
    for name, text in files.items():
        (folder / name).write_text(text)
    write_json(folder / "summary.json", {"method": "any", "headline": result, "context": {"country": "Somewhere"}})
    write_json(folder / "run.json", task["record"] | {"files": [*files, "summary.json"]})
    return {}


class Desk:
    def __init__(self, folder):
        self.folder = folder
        self.out = folder / "reports"
        self.plan = {"surveys": [self.survey("a"), self.survey("b")], "analyses": copy.deepcopy(ANALYSES)}
        self.save()

    def survey(self, name):
        (self.folder / f"{name}.csv").write_text(name)
        return {"id": name, "data": {"table": f"{name}.csv"}, "boundaries": "sample:malawi"}

    def save(self, name="p.yaml", plan=None):
        (self.folder / name).write_text(yaml.safe_dump(plan or self.plan))

    def run(self, *options, file="p.yaml", out=None):
        return command("run", self.folder / file, "--out", out or self.out, *options)

    def bundle(self, out=None):
        """The zip's files by name."""
        target = self.folder / "shared.zip"
        if command("bundle", out or self.out, "--out", target).exit_code:
            return {}
        with zipfile.ZipFile(target) as archive:
            return {name: archive.read(name).decode() for name in archive.namelist()}

    def shared(self, out=None):
        """The runs that a bundle holds."""
        return {name.removesuffix("/report.html") for name in self.bundle(out) if name.endswith("report.html")}

    def estimated(self):
        """The runs that have rows in estimates.csv."""
        rows = (self.out / "estimates.csv").read_text(encoding="utf-8-sig").splitlines()[1:]
        return {"/".join(row.split(",")[:2]) for row in rows}

    def index(self):
        return (self.out / "index.html").read_text(encoding="utf-8")


def command(*arguments):
    """Run the command line in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def keys(*surveys, brief=True):
    """The keys of these surveys' runs, and by default that of the brief."""
    found = {f"{survey}/{analysis['id']}" for survey in surveys for analysis in ANALYSES[:-1]}
    if brief:
        found.add("all/brief")
    return found
