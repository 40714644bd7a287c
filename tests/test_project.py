import json
import tomllib

import pytest
import yaml

from prevatlas.batch.notebooks import read_notebook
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
