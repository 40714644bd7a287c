"""A parameter's default has one owner, the shipped notebook, and the settings classes hold types only."""

import ast
import inspect

import pytest

import prevatlas as pa
from prevatlas import settings
from prevatlas.data.subject import Context
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.settings import base
from prevatlas.settings.defaults import read_parameters_cell, shipped_defaults
from prevatlas.settings.lazy import loader
from support import ROOT

CLASSES = [getattr(settings, name) for name in settings.__all__ if name.endswith("Settings")]
SCHEMAS = sorted((ROOT / "helpers/prevatlas/settings").glob("*.py"))
COMMON = {*Context.model_fields, *base.Settings.model_fields}
NO_DEFAULT = inspect.Parameter.empty

FEEDS = {
    "district_estimates": [pa.fit_area_model, pa.area_table],
    "district_trends": [pa.fit_area_model],
    "kim2019_inverse_distance_bootstrap": [pa.moran, pa.fit_spatial_lag, pa.bootstrap_spatial_lag],
    "manda2015_nonresponse": [pa.adjust_nonresponse],
    "manda2015_shared_component": [pa.fit_shared_component],
    "muleia2020_geoadditive": [pa.fit_geoadditive, pa.cross_validate, GeoadditiveFit.by_area],
    "muleia2020_risk_factors": [pa.select_terms, pa.fit_logistic],
}
"""The public functions to which each notebook passes parameters that have a default there too."""

INTENDED = {
    ("moran", "permutations"): (9999, 999, "A report can wait for a finer p-value than a quick call needs."),
    ("bootstrap_spatial_lag", "replicates"): (
        [5000, 10000],
        10000,
        "The notebook lists the sizes to tabulate, and passes the largest.",
    ),
    ("fit_shared_component", "likelihood"): (
        "auto",
        None,
        "The function fits the paper's likelihood, with a warning. A report rests on one that suits the data.",
    ),
    ("fit_shared_component", "priors"): ({}, None, "Both mean the default priors."),
    ("fit_geoadditive", "cluster_effect"): (
        True,
        False,
        "The function fits the paper's model. A report allows for people in one cluster being alike.",
    ),
    ("fit_geoadditive", "trend"): (
        False,
        True,
        "The function fits the paper's model. A report's map has no linear trend, which runs on into unsampled land.",
    ),
    ("select_terms", "replicates"): (50, 0, "A report says how stable the selection is, which takes 50 more of them."),
}
"""For each function and argument: the notebook's default, the function's, and why they differ."""


def each_class(test):
    return pytest.mark.parametrize("schema", CLASSES, ids=lambda schema: schema.notebook)(test)


def differences(notebook):
    """Each argument whose default is not the notebook's, with both defaults."""
    in_cell = shipped_defaults(notebook)
    for function in FEEDS[notebook]:
        arguments = inspect.signature(function).parameters
        shared = [name for name in in_cell if name in arguments and arguments[name].default is not NO_DEFAULT]
        assert shared, function
        for name in shared:
            if (function, name) == (pa.fit_area_model, "year"):  # a column there, and the title's year in a notebook
                continue
            default = arguments[name].default
            if in_cell[name] != (list(default) if isinstance(default, tuple) else default):
                yield (function.__name__, name), (in_cell[name], default)


def test_notebooks_and_functions_have_the_same_defaults_but_for_the_intended_differences():
    found = [difference for notebook in FEEDS for difference in differences(notebook)]
    assert dict(found) == {argument: entry[:2] for argument, entry in INTENDED.items()}


@each_class
def test_a_class_and_its_notebook_name_each_other(schema):
    cell = read_parameters_cell(ROOT / "notebooks" / f"{schema.notebook}.ipynb")
    assert cell.settings == f"prevatlas.settings.{schema.__name__}"


@each_class
def test_a_class_holds_no_default_of_its_own(schema):
    for name, field in schema.model_fields.items():
        if name in COMMON:  # these classes are also used without a notebook
            assert field.default == shipped_defaults(schema.notebook)[name]
        else:
            assert field.is_required() or field.default == base.from_notebook().default, name


@each_class
def test_a_later_parameter_that_is_absent_or_none_takes_the_shipped_default(schema):
    cell = shipped_defaults(schema.notebook)
    first = {name: value for name, value in cell.items() if schema.model_fields[name].is_required()}
    assert schema.take(first) == schema.take(dict.fromkeys(cell) | first) == schema.take(cell)


def test_a_changed_cell_changes_what_an_older_copy_gets(monkeypatch):
    cell = shipped_defaults("policy_brief")
    older = {name: value for name, value in cell.items() if name != "language"}
    monkeypatch.setitem(cell, "language", "fr")
    assert settings.BriefSettings.take(older).language == "fr"
    assert settings.BriefSettings.take(older | {"language": "pt"}).language == "pt"


def test_demonstration_data_never_stand_in():
    cell = dict(shipped_defaults("survey_overview"))
    del cell["data"]
    with pytest.raises(pa.InputError, match="data: this is required"):
        settings.OverviewSettings.take(cell)


@pytest.mark.parametrize("file", SCHEMAS, ids=lambda file: file.stem)
def test_no_function_of_a_schema_imports_anything(file):
    functions = [node for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.FunctionDef)]
    assert not any(isinstance(node, ast.Import | ast.ImportFrom) for each in functions for node in ast.walk(each))


@pytest.mark.slow
def test_every_delegation_fits_its_loader():
    """mypy cannot see through ``loader("job").function(...)``."""
    calls = [node for file in SCHEMAS for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.Call)]
    delegations = [call for call in calls if ast.unparse(call.func).startswith("loader(")]
    assert delegations
    for call in delegations:
        job = call.func.value.args[0].value
        inspect.signature(getattr(loader(job), call.func.attr)).bind(*call.args)
