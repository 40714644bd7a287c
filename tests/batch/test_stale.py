"""An output folder is true to its parameter files, whatever is edited."""

import json
import os
import random
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from desk import command, keys, stand_in
from prevatlas.batch import runner
from prevatlas.resources import shipped
from prevatlas.settings import BriefSettings


def disown(desk):
    """As the records of the first release are."""
    for file in desk.out.glob("*/*/run.json"):
        record = json.loads(file.read_text(encoding="utf-8"))
        record["versions"]["prevatlas_code"] = "earlier"
        file.write_text(json.dumps({name: value for name, value in record.items() if name != "owner"}))


@pytest.mark.parametrize("released", [False, True])
def test_a_renamed_survey_is_an_orphan_and_nothing_is_deleted(desk, released):
    desk.run()
    if released:
        disown(desk)
    desk.plan["surveys"][0]["id"] = "c"
    desk.save()
    (desk.folder / "a.csv").write_text("corrected")
    assert "Orphaned" in desk.run().stderr and "Orphaned" in desk.index() and "7 done" in desk.index()
    assert desk.shared() == desk.estimated() == keys("b", "c")
    assert (desk.out / "a/overview/report.pdf").exists() and (desk.out / "a/overview/DO-NOT-SHARE.txt").exists()
    brief = BriefSettings(run_dirs=None, reports_dir=str(desk.out), missing_runs=[], title="", priorities=1)
    assert {folder.parent.name for folder in brief.folders()} == {"all", "b", "c"}
    desk.plan["surveys"][0]["id"] = "a"
    desk.save()
    desk.run()
    assert desk.shared() == keys("a", "b") and not list(desk.out.glob("a/*/DO-NOT-SHARE.txt"))


def test_a_partial_run_leaves_out_what_rests_on_the_old_data(desk):
    desk.run()
    (desk.folder / "a.csv").write_text("corrected")
    assert desk.shared() == keys("b", brief=False)  # before any run
    said = desk.run("--only", "a/refusal").stderr
    assert desk.shared() == desk.estimated() == keys("b", brief=False) | {"a/refusal"}
    assert "change to its data" in said and "all/brief" in said and desk.index().count("Out of date") == 3
    assert "3 done, 4 unchanged" in desk.run().stdout and desk.shared() == keys("a", "b")


@pytest.mark.parametrize("released", [False, True])
def test_two_parameter_files_do_not_overwrite_each_other(desk, released):
    desk.run()
    if released:
        disown(desk)
    before = desk.bundle()
    other = {"surveys": [{"id": "a", "data": {"table": "absent.csv"}}]}
    desk.save("q.yaml", other | {"analyses": desk.plan["analyses"][:1]})
    refused = desk.run(file="q.yaml")
    assert refused.exit_code == 2 and "p.yaml" in refused.stderr and "--take-over" in refused.stderr
    assert desk.bundle() == before and desk.estimated() == keys("a", "b")
    (desk.folder / "absent.csv").write_text("now here")
    assert "will be replaced" in desk.run("--take-over", file="q.yaml").stderr
    assert desk.shared() == keys("a", "b", brief=False) and desk.run().exit_code == 2


def test_files_with_their_own_ids_share_a_folder_and_a_renamed_file_keeps_its_runs(desk):
    desk.save("q.yaml", {"surveys": [desk.survey("c")], "analyses": desk.plan["analyses"][:1]})
    assert desk.run().exit_code == desk.run(file="q.yaml").exit_code == 0
    assert desk.shared() == desk.estimated() == keys("a", "b") | {"c/overview"}
    (desk.folder / "p.yaml").rename(desk.folder / "r.yaml")
    assert desk.shared() == {"c/overview"}
    assert "7 unchanged" in desk.run(file="r.yaml").stdout and len(desk.shared()) == 8
    (desk.folder / "r.yaml").write_text("surveys: [")
    assert desk.shared() == {"c/overview"}


def test_ids_that_differ_in_case_alone(desk):
    desk.run()
    desk.save("q.yaml", {"surveys": [desk.survey("c") | {"id": "A"}], "analyses": desk.plan["analyses"][:1]})
    assert desk.run(file="q.yaml").exit_code == 2
    desk.save("q.yaml", desk.plan | {"surveys": [desk.survey("c") | {"id": name} for name in ("Éa", "éA")]})
    assert "two surveys are named" in desk.run(file="q.yaml").stderr
    desk.plan["surveys"][0]["id"] = "A"
    desk.save()
    if not (desk.out / "A").exists():
        (desk.out / "A").symlink_to("a")  # as a drive that ignores case behaves
    assert desk.run().exit_code == 0 and desk.shared() == desk.estimated() == keys("A", "b")
    assert "Orphaned" not in desk.index()


def test_a_folder_that_moves_is_still_checked_and_one_that_travels_keeps_its_marks(desk, tmp_path):
    desk.run()
    (desk.folder / "a.csv").write_text("corrected")
    good = keys("b", brief=False)
    assert desk.shared(shutil.copytree(desk.out, tmp_path / "alone")) == good
    assert desk.shared(shutil.copytree(desk.folder, tmp_path / "together") / "reports") == good
    desk.run("--only", "b")
    away = shutil.copytree(desk.out, tmp_path / "away")
    (desk.folder / "p.yaml").unlink()
    assert desk.shared(away) == good and "not checked" in command("bundle", away).stderr


def test_runs_of_an_earlier_version_count_with_a_note(desk):
    desk.run()
    disown(desk)
    assert desk.shared() == keys("a", "b")
    desk.plan["analyses"][0]["parameters"] = {"by": "sex"}
    desk.save()
    assert "Another version" in desk.run("--only", "a/overview").stderr
    assert desk.shared() == keys("a", "b", brief=False) - {"b/overview"}


def test_data_that_changes_under_a_run_is_noticed_even_if_it_changes_back(desk, monkeypatch):
    def edited_meanwhile(task, stop):
        (desk.folder / "a.csv").write_text("half saved")
        return stand_in(task)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "supervise", edited_meanwhile)
        desk.run("--only", "a/overview")
    (desk.folder / "a.csv").write_text("a")
    assert not desk.shared() and "1 done" in desk.run("--only", "a/overview").stdout


def test_a_run_named_by_its_folder_is_an_input(desk):
    desk.run()
    chained = desk.plan["analyses"][2] | {"input": None, "parameters": {"input_dir": "reports/a/refusal"}}
    desk.save("q.yaml", {"surveys": [desk.survey("c")], "analyses": [chained]})
    desk.run(file="q.yaml")
    assert "c/districts" in desk.shared()
    (desk.folder / "a.csv").write_text("corrected")
    desk.run()
    assert desk.shared() == keys("a", "b")


class Killed(BaseException):
    pass


class Analyst:
    """Someone who edits a desk's files and runs its batch, choosing the details at random."""

    def __init__(self, desk, rng):
        self.desk = desk
        self.rng = rng
        self.surveys = desk.plan["surveys"]
        self.file = "p.yaml"
        self.unused_names = iter("cdefghijklmnopqrstuvwxyz0123456789")

    def change_data(self):
        table = self.rng.choice(self.surveys)["data"]["table"]
        (self.desk.folder / table).write_text(self.rng.choice(["one", "two", "six", "bad"]))

    def change_parameters(self):
        index, options = self.rng.choice([(1, {"seed": 2}), (2, {"seed": 2}), (3, {"priorities": 3})])
        self.desk.plan["analyses"][index]["parameters"] = self.rng.choice([{}, options])

    def rename_survey(self):
        taken = {survey["id"].lower() for survey in self.surveys}
        free = {name for name in ("a", "b", "A", "x") if name.lower() not in taken}
        name = self.rng.choice(sorted(free | {next(self.unused_names)}))
        self.rng.choice(self.surveys)["id"] = name

    def add_or_drop_survey(self):
        if len(self.surveys) > 2:
            self.surveys.pop(self.rng.randrange(len(self.surveys)))
        else:
            self.surveys.append(self.desk.survey(next(self.unused_names)))

    def edit_notebook(self):
        original = (shipped("notebooks") / "survey_overview.ipynb").read_text(encoding="utf-8")
        edited = original.replace("## Method", self.rng.choice(["## Method", "## How"]))
        (self.desk.folder / "survey_overview.ipynb").write_text(edited, encoding="utf-8")

    def rename_file(self):
        name = f"{next(self.unused_names)}.yaml"
        (self.desk.folder / self.file).rename(self.desk.folder / name)
        self.file = name

    def run(self, *options):
        self.desk.run("--jobs", 1, *options, file=self.file)

    def run_part(self):
        survey = self.rng.choice(self.surveys)["id"]
        self.run("--only", self.rng.choice([survey, "overview", "refusal", "districts"]))

    def run_and_stop(self):
        """At one of the renames: by Ctrl-C, or by a kill, after which the disk stays as it was at that moment."""
        renames_left = self.rng.randrange(8)
        stop = self.rng.choice([KeyboardInterrupt, Killed])
        out = self.desk.out
        moment = self.desk.folder.with_name("moment")
        real_rename = os.rename

        def rename(*paths):
            nonlocal renames_left
            renames_left -= 1
            if renames_left == -1:
                shutil.copytree(out, moment, ignore=shutil.ignore_patterns(".lock-*"))
                raise stop
            real_rename(*paths)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "rename", rename)
            patch.setattr(Path, "rename", rename)
            try:
                self.run()
            except Killed:
                shutil.rmtree(out)
                shutil.copytree(moment, out)
        shutil.rmtree(moment, ignore_errors=True)

    def fresh_bundle(self):
        """What a batch in an empty folder would share."""
        out = self.desk.folder.with_name("fresh")
        shutil.rmtree(out, ignore_errors=True)
        self.desk.run(file=self.file, out=out)
        return self.desk.bundle(out)


# Each step, and how often it is chosen.
EDITS = {
    Analyst.change_data: 3,
    Analyst.change_parameters: 2,
    Analyst.rename_survey: 1,
    Analyst.add_or_drop_survey: 1,
    Analyst.edit_notebook: 1,
    Analyst.rename_file: 0.5,
}
STEPS = EDITS | {Analyst.run: 2, Analyst.run_part: 4, Analyst.run_and_stop: 3}


def run_files(bundle):
    return {name: text for name, text in bundle.items() if name not in ("index.html", "estimates.csv")}


def estimates(bundle):
    return set(bundle.get("estimates.csv", "").splitlines())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_edits_partial_runs_and_kills_gives_a_bundle_that_a_fresh_run_would_not(desk, seed):
    rng = random.Random(seed)
    analyst = Analyst(desk, rng)
    fresh = analyst.fresh_bundle()
    compared = 0
    for step in [Analyst.run, *rng.choices(list(STEPS), STEPS.values(), k=30), Analyst.run]:
        step(analyst)
        if step in EDITS:
            desk.save(analyst.file)
            fresh = analyst.fresh_bundle()
        ours = desk.bundle()
        if step is Analyst.run:
            assert ours == fresh
        assert run_files(ours).items() <= run_files(fresh).items(), step.__name__
        assert estimates(ours) <= estimates(fresh), step.__name__
        compared += len(run_files(ours))
    assert compared > 150


@pytest.mark.slow
def test_real_reports_in_a_folder_with_braces(tmp_path, monkeypatch):
    folder = tmp_path / "brace {2024}"
    folder.mkdir()
    monkeypatch.chdir(folder)
    plan = "surveys: [{id: a, country: X, data: {table: t.csv}}]\nanalyses: [survey_overview, policy_brief]"
    (folder / "p.yaml").write_text(plan)
    for positives, options in [(56, []), (61, ["--only", "survey_overview"])]:
        pd.DataFrame({"hiv": [1] * positives + [0] * (200 - positives)}).to_csv(folder / "t.csv", index=False)
        done = command("run", "p.yaml", *options)
        assert done.exit_code == 0, done.stderr
    assert "Left out: 'all/policy_brief'" in command("bundle").stderr
    with zipfile.ZipFile(folder / "reports.zip") as archive:
        pages = "".join(archive.read(name).decode() for name in archive.namelist() if name.endswith(".html"))
    assert "30.5%" in pages and "28.0%" not in pages
