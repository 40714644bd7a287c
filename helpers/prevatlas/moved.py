"""Keeps the import paths of earlier releases working, from two tables."""

import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MODULES = {
    "data.cells": "files.cells",
    "data.columns": "files.columns",
    "data.export": "files.export",
    "data.formula": "methods.terms.formula",
    "data.labelled": "files.labelled",
    "data.loading": "settings.loading",
    "data.model_data": "methods.terms.model_data methods.terms.usable",
    "data.rank": "methods.terms.rank",
    "data.response": "methods.terms.response",
    "data.results": "runs.results runs.handover",
    "data.runs": "runs.format",
    "data.settings": "",
    "data.settings.base": "settings.base data.subject schema",
    "data.settings.brief": "settings.brief",
    "data.settings.joint": "settings.joint",
    "data.settings.lag": "settings.lag",
    "data.settings.muleia": "settings.muleia",
    "data.settings.nonresponse": "settings.nonresponse",
    "data.settings.recodes": "data.dhs.schema",
    "data.settings.sources": "settings.sources",
    "data.settings.surveys": "settings.surveys settings.sources",
    "data.settings.validation": "settings.validation",
    "data.simulation": "",
    "data.simulation.country": "simulation.country",
    "data.simulation.files": "simulation.files",
    "data.simulation.people": "simulation.people",
    "data.simulation.presets": "simulation.presets",
    "data.simulation.survey": "simulation.survey",
    "data.tables": "files.tables",
    "data.text": "files.text files.encodings",
    "methods.validation": "",
    "methods.validation.study": "simulation.study",
    "methods.validation.trials": "simulation.trials",
    "present.brief": "present.pages.brief",
    "present.geoadditive": "present.pages.geoadditive",
    "present.geoadditive_diagnostics": "present.pages.geoadditive",
    "present.joint": "present.pages.joint present.areas",
    "present.joint_diagnostics": "present.pages.joint",
    "present.lag": "present.pages.lag present.pages.lag.case",
    "present.lag_diagnostics": "present.pages.lag.diagnostics",
    "present.nonresponse": "present.pages.nonresponse",
    "present.nonresponse_models": "present.pages.nonresponse",
    "present.overview": "present.pages.overview",
    "present.risk": "present.pages.risk",
    "present.validation": "present.pages.validation",
}
"""Each old module, and where to look for its names now."""

FUNCTIONS = {
    "present.geoadditive": {"areas": "geoadditive_areas", "coefficients": "report fit plain fits"},
    "present.geoadditive_diagnostics": {
        "range_and_residuals": "report fit variogram",
        "prediction": "report fit plain fits held_out gain cutoffs",
    },
    "present.joint": {
        "priorities": "joint_priorities",
        "regions": "joint_regions",
        "data_poor": "joint_data_poor",
        "threshold_sentence": "joint_threshold_sentence",
        "page_one": "report basemap fits priority threshold totals",
        "smoothing": "report basemap fits",
        "components": "report basemap fit",
        "effects": "report basemap fits",
    },
    "present.lag": {
        "page_one": "report basemap cases",
        "other_maps": "report basemap cases",
        "cluster_maps": "basemap case",
    },
}
"""Functions that have changed: their stand-in in ``present.pages.released``, or their old arguments, of which
today's function needs only some."""


def _with_arguments(function: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
    old = inspect.Signature([inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names])

    def call(*given: Any, **named: Any) -> Any:
        needed = inspect.signature(function).parameters
        return function(
            **{name: value for name, value in old.bind(*given, **named).arguments.items() if name in needed}
        )

    call.__signature__ = old  # type: ignore[attr-defined]
    return call


def _look_up(module: str, name: str) -> Any:
    change = FUNCTIONS.get(module, {}).get(name, "")
    if change and " " not in change:
        return getattr(import_module("prevatlas.present.pages.released"), change)
    for place in () if name.startswith("__") else MODULES[module].split():
        if name in vars(found := import_module(f"prevatlas.{place}")):
            return _with_arguments(vars(found)[name], change.split()) if change else vars(found)[name]
    raise AttributeError(f"module 'prevatlas.{module}' has no attribute '{name}'")


class _Finder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith("prevatlas.") and (old := name.removeprefix("prevatlas.")) in MODULES:
            return ModuleSpec(name, self, is_package=not MODULES[old])  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: _look_up(module.__name__.removeprefix("prevatlas."), name)


def install() -> None:
    """Last among the finders, so that it is asked only for what no file provides."""
    sys.meta_path.append(_Finder())
