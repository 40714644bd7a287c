"""An output folder is true to its parameter files, whatever is edited."""

import json
import os
import random
import shutil
import zipfile

import pandas as pd
import pytest

from desk import command, keys, stand_in
from prevatlas.batch import runner
from prevatlas.resources import shipped
from prevatlas.settings import BriefSettings
from support import prevatlas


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
    before, other = desk.bundle(), {"surveys": [{"id": "a", "data": {"table": "absent.csv"}}]}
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


@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_edits_partial_runs_and_kills_gives_a_bundle_that_a_fresh_run_would_not(
    desk, tmp_path, monkeypatch, seed
):
    rng, names, state = random.Random(seed), iter("cdefghijklmnopqrstuvwxyz" + "0123456789"), {"file": "p.yaml"}
    surveys, notebook = desk.plan["surveys"], desk.folder / "survey_overview.ipynb"
    original = (shipped("notebooks") / notebook.name).read_text(encoding="utf-8")

    def data():
        (desk.folder / rng.choice(surveys)["data"]["table"]).write_text(rng.choice(["one", "two", "six", "bad"]))

    def parameters():
        index, options = rng.choice([(1, {"seed": 2}), (2, {"seed": 2}), (3, {"priorities": 3})])
        desk.plan["analyses"][index]["parameters"] = rng.choice([{}, options])

    def rename():
        free = {"a", "b", "A", "x"} - {case(s["id"]) for s in surveys for case in (str.lower, str.upper)}
        rng.choice(surveys)["id"] = rng.choice(sorted(free | {next(names)}))

    def add_or_drop():
        surveys.pop(rng.randrange(len(surveys))) if len(surveys) > 2 else surveys.append(desk.survey(next(names)))

    def edit_notebook():
        notebook.write_text(original.replace("## Method", rng.choice(["## Method", "## How"])), encoding="utf-8")

    def rename_file():
        state["file"] = (desk.folder / state["file"]).rename(desk.folder / f"{next(names)}.yaml").name

    def run(*options):
        return desk.run("--jobs", 1, *options, file=state["file"])

    def partial():
        run("--only", rng.choice([rng.choice(surveys)["id"], "overview", "refusal", "districts"]))

    def stop():
        """At one of the renames: by Ctrl-C, or by a kill, after which the disk stays as it was at that moment."""
        left, kind, rename = [rng.randrange(8)], rng.choice([KeyboardInterrupt, Killed]), os.rename

        def fails(*paths):
            left[0] -= 1
            if left[0] == -1:
                shutil.copytree(desk.out, tmp_path / "moment", ignore=shutil.ignore_patterns(".lock-*"))
                raise kind
            rename(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "rename", fails)
            patch.setattr(type(desk.out), "rename", fails)
            try:
                run()
            except Killed:
                shutil.rmtree(desk.out)
                shutil.copytree(tmp_path / "moment", desk.out)
        shutil.rmtree(tmp_path / "moment", ignore_errors=True)

    steps, compared = [data, parameters, rename, add_or_drop, edit_notebook, rename_file, run, partial, stop], 0
    for step in [run, *rng.choices(steps, [3, 2, 1, 1, 1, 0.5, 2, 4, 3], k=30), run]:
        step()
        desk.save(state["file"])
        shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
        desk.run(file=state["file"], out=tmp_path / "fresh")
        ours, fresh = desk.bundle(), desk.bundle(tmp_path / "fresh")
        assert step is not run or ours == fresh
        rows = [set(files.pop("estimates.csv", "").splitlines()) for files in (ours, fresh)]
        ours.pop("index.html", None)
        assert ours.items() <= fresh.items() and rows[0] <= rows[1], step.__name__
        compared += len(ours)
    assert compared > 150


def test_real_reports_in_a_folder_with_braces(tmp_path):
    (folder := tmp_path / "brace {2024}").mkdir()
    plan = "surveys: [{id: a, country: X, data: {table: t.csv}}]\nanalyses: [survey_overview, policy_brief]"
    (folder / "p.yaml").write_text(plan)
    for positives, options in [(56, []), (61, ["--only", "survey_overview"])]:
        pd.DataFrame({"hiv": [1] * positives + [0] * (200 - positives)}).to_csv(folder / "t.csv", index=False)
        done = prevatlas("run", "p.yaml", *options, cwd=folder)
        assert done.returncode == 0, done.stderr
    assert "Left out: 'all/policy_brief'" in prevatlas("bundle", cwd=folder).stderr
    with zipfile.ZipFile(folder / "reports.zip") as archive:
        pages = "".join(archive.read(name).decode() for name in archive.namelist() if name.endswith(".html"))
    assert "30.5%" in pages and "28.0%" not in pages
