"""Keeps the import paths of earlier releases working, from two tables."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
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
    "data.loading": "settings.load.survey",
    "data.model_data": "methods.terms.model_data methods.terms.encoding methods.terms.usable",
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
    "settings.loading": "settings.load.survey",
    "present.brief": "released.brief",
    "present.geoadditive": "released.geoadditive",
    "present.geoadditive_diagnostics": "released.geoadditive",
    "present.joint": "released.joint",
    "present.joint_diagnostics": "released.joint",
    "present.lag": "released.lag",
    "present.lag_diagnostics": "released.lag",
    "present.nonresponse": "released.nonresponse",
    "present.nonresponse_models": "released.nonresponse",
    "present.overview": "released.overview",
    "present.pages": "released.report",
    "present.pages.brief": "released.brief",
    "present.pages.districts": "released.districts",
    "present.pages.geoadditive": "released.geoadditive",
    "present.pages.joint": "released.joint",
    "present.pages.lag": "released.lag",
    "present.pages.nonresponse": "released.nonresponse",
    "present.pages.overview": "released.overview",
    "present.pages.risk": "released.risk",
    "present.pages.trends": "released.trends",
    "present.pages.validation": "released.validation",
    "present.report": "released.report",
    "present.risk": "released.risk",
    "present.validation": "released.validation",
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
"""Functions of the first release that have changed. Each has its stand-in in ``released.first``, or else its old
arguments, of which the later function needs only some."""


def _with_arguments(function: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
    """The function, taking these arguments and passing on those that it still has."""
    old = inspect.Signature([inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names])
    needed = inspect.signature(function).parameters

    def call(*given: Any, **named: Any) -> Any:
        arguments = old.bind(*given, **named).arguments
        return function(**{name: value for name, value in arguments.items() if name in needed})

    call.__signature__ = old  # type: ignore[attr-defined]
    return call


def _look_up(module: str, name: str) -> Any:
    change = FUNCTIONS.get(module, {}).get(name, "").split()
    if len(change) == 1:
        return getattr(import_module("prevatlas.released.first"), change[0])
    places = [] if name.startswith("__") else MODULES[module].split()
    for place in places:
        found = vars(import_module(f"prevatlas.{place}"))
        if name in found:
            return _with_arguments(found[name], change) if change else found[name]
    raise AttributeError(f"module 'prevatlas.{module}' has no attribute '{name}'")


class _Finder:
    """Makes an empty module for each old path, which looks its names up when they are asked for."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        old = name.removeprefix("prevatlas.")
        if old == name or old not in MODULES:
            return None
        is_package = any(other.startswith(f"{old}.") for other in MODULES)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module.__name__.removeprefix("prevatlas."))


def install() -> None:
    """Add the finder. It comes first, since an upgrade can leave an old folder's empty shell behind."""
    sys.meta_path.insert(0, _Finder())
