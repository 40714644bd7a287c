import ast
import json
import tomllib
from graphlib import TopologicalSorter

import pytest
import yaml

import parameter_reference
from prevatlas.batch.copies import read_copy
from prevatlas.batch.notebooks import read_notebook
from prevatlas.batch.plan import make_plan
from prevatlas.data.subject import Measure, Subject
from prevatlas.schema import Strict
from support import ROOT

NOTEBOOKS = parameter_reference.NOTEBOOKS
RENEW = "run: python tests/parameter_reference.py"
PACKAGE = ROOT / "helpers/prevatlas"
ORDER = [
    "lazy",
    "errors",
    "notes",
    "examples",
    "resources",
    "schema",
    "files",
    "data",
    "runs",
    "methods",
    "simulation",
    "settings",
    "drafting",
    "present",
    "released",
    "batch",
]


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


def test_notebooks_are_stamped_with_their_version():
    assert not any(read_copy(path).edited for path in (ROOT / "notebooks").glob("*.ipynb")), RENEW


def test_parameter_reference_is_current_and_names_every_field():
    text = parameter_reference.FILE.read_text(encoding="utf-8")
    assert text == parameter_reference.current_text(), RENEW
    assert parameter_reference.INDICATORS.read_text(encoding="utf-8") == parameter_reference.indicators_text(), RENEW
    text += parameter_reference.indicators_text().replace("`same_definition: true`", "`same_definition`")
    for path in NOTEBOOKS:
        read_notebook(path)  # imports its settings

    def models(base):
        return [model for child in base.__subclasses__() for model in (child, *models(child))]

    assert not {
        name
        for model in set(models(Strict)) - {Subject, Measure}
        for name in model.model_fields
        if f"`{name}`" not in text
    }


@pytest.mark.parametrize(
    "path",
    sorted(set((ROOT / "parameters").glob("*.yaml")) - {ROOT / "parameters/dhs_recodes.yaml"}),
    ids=lambda path: path.stem,
)
def test_shipped_parameter_files_are_valid(path):
    assert make_plan(path).runs


def test_shipped_parameter_files_can_share_an_output_folder():
    files = set((ROOT / "parameters").glob("*.yaml")) - {ROOT / "parameters/dhs_recodes.yaml"}
    keys = [key for file in files for key in make_plan(file).runs]
    assert len(keys) == len(set(keys))


def imports(source):
    """The modules that some code imports from, wherever in it the import stands."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                path = PACKAGE.parent.joinpath(*node.module.split("."), alias.name)
                found.add(
                    f"{node.module}.{alias.name}" if path.is_dir() or path.with_suffix(".py").exists() else node.module
                )
    return found


def test_each_folder_imports_only_from_those_before_it_and_there_is_no_cycle():
    graph = {}
    for file in PACKAGE.rglob("*.py"):
        name = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        graph[name] = {used for used in imports(file.read_text(encoding="utf-8")) if used.startswith("prevatlas.")}
        if (own := f"{name}.".split(".")[1]) in ORDER:
            assert all(ORDER.index(used.split(".")[1]) <= ORDER.index(own) for used in graph[name]), file
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_import_only_the_package_and_ordinary_libraries(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    used = imports("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"))
    assert "prevatlas" in used and used <= {"prevatlas", "matplotlib.pyplot", "numpy", "pandas"}
