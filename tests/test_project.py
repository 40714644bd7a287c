import json
import re
import tomllib

import pytest
import yaml

import parameter_reference
from prevatlas.batch.notebooks import read_notebook
from prevatlas.batch.plan import make_plan
from prevatlas.data.subject import Subject
from prevatlas.schema import Strict
from support import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def test_conda_environment_lists_the_same_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    expected = {*project["dependencies"], "python" + project["requires-python"], "pip", "--editable ."}
    assert {*conda, *pip["pip"]} == expected


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_clean_and_match_their_schema(path):
    assert not any(cell.get("outputs") for cell in json.loads(path.read_text(encoding="utf-8"))["cells"])
    notebook = read_notebook(path)
    assert set(notebook.defaults) == set(notebook.schema.model_fields)
    assert all(notebook.descriptions.values())
    notebook.validate({}, path.name)


def test_parameter_reference_is_current_and_names_every_field():
    text = parameter_reference.FILE.read_text(encoding="utf-8")
    assert text == parameter_reference.current_text(), "run: python tests/parameter_reference.py"
    for path in NOTEBOOKS:
        read_notebook(path)  # imports its settings

    def models(base):
        return [model for child in base.__subclasses__() for model in (child, *models(child))]

    assert not {
        name for model in set(models(Strict)) - {Subject} for name in model.model_fields if f"`{name}`" not in text
    }


@pytest.mark.parametrize(
    "path",
    sorted(set((ROOT / "parameters").glob("*.yaml")) - {ROOT / "parameters/dhs_recodes.yaml"}),
    ids=lambda path: path.stem,
)
def test_shipped_parameter_files_are_valid(path):
    assert make_plan(path).runs


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_imports_flow_one_way():
    allowed = {"data": set(), "methods": {"data"}, "present": {"data", "methods"}, "batch": {"data"}}
    for layer, below in allowed.items():
        for file in (ROOT / "helpers/prevatlas" / layer).rglob("*.py"):
            used = set(re.findall(r"(?:from|import) prevatlas\.(\w+)", file.read_text(encoding="utf-8"))) & set(allowed)
            assert used <= below | {layer} | ({"methods"} if file.parent.name == "settings" else set()), file
