"""A working folder's copies of the notebooks."""

import json
import tarfile

import nbformat

from desk import command
from prevatlas.batch.copies import read_copy
from prevatlas.resources import shipped
from support import ROOT


def change(path, edit):
    notebook = nbformat.read(path, 4)
    edit(notebook)
    nbformat.write(notebook, path)


def explore(notebook):
    next(c for c in notebook.cells if c.cell_type == "code").outputs = [nbformat.v4.new_output("stream", text="mine")]
    notebook.cells.append(nbformat.v4.new_code_cell())


def add_a_cell(notebook):
    notebook.cells.append(nbformat.v4.new_code_cell("my_own = 1"))


def test_released_copies_are_behind_until_updated_and_edits_are_kept(desk):
    with tarfile.open(ROOT / "tests/release/9054652.tar.xz") as archive:
        archive.extractall(desk.folder, [m for m in archive if m.name.startswith("notebooks")], filter="data")
    copies = desk.folder / "notebooks"
    change(copies / "survey_overview.ipynb", explore)
    change(copies / "policy_brief.ipynb", add_a_cell)
    edited = (copies / "policy_brief.ipynb").read_bytes()
    for result in (command("check", desk.folder / "p.yaml"), desk.run()):
        assert result.exit_code == 0 and result.stderr.count("is behind") == 3 and "prevatlas update" in result.stderr
    said = command("update", desk.folder).stdout
    assert said.count("updated ") == 7 and "-my_own = 1" in said and said.count("--- yours") == 1
    assert (copies / "policy_brief.ipynb").read_bytes() == edited
    assert (copies / "survey_overview.ipynb").read_bytes() == (
        shipped("notebooks") / "survey_overview.ipynb"
    ).read_bytes()
    assert "mine" in (copies / "survey_overview.ipynb.1.bak").read_text(encoding="utf-8")
    assert len(desk.shared()) == 7  # an upgrade hides no finished run
    again = desk.run()
    assert again.stderr.count("is behind") == 1 and "7 done" in again.stdout


def test_an_edit_of_todays_notebook_is_not_behind_but_a_renamed_older_one_is(desk):
    command("init", desk.folder)
    change(desk.folder / "notebooks/survey_overview.ipynb", add_a_cell)
    assert "behind" not in desk.run().stderr and "No notebook" in command("update", desk.folder).stdout
    older = (desk.folder / "notebooks/survey_overview.ipynb").rename(desk.folder / "mine.ipynb")
    content = json.loads(older.read_text(encoding="utf-8"))
    content["metadata"]["prevatlas"]["version"] = read_copy(older).version  # as if it had been shipped so
    older.write_text(json.dumps(content))
    desk.plan["analyses"][0]["notebook"] = "mine"
    desk.save()
    assert "mine.ipynb is behind" in desk.run().stderr and "updated" in command("update", desk.folder).stdout
    assert "my_own" not in older.read_text(encoding="utf-8")
