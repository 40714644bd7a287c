"""Spatial prevalence reports from geolocated household surveys."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without the numerical libraries.
_PUBLIC = {
    "InputError": "errors",
    "read_table": "data.tables",
    "join_tables": "data.joins",
    "read_boundaries": "data.boundaries",
    "read_dhs": "data.dhs.read",
    "Survey": "data.survey",
    "simulate_survey": "data.simulation.survey",
    "direct_prevalence": "methods.direct",
    "moran": "methods.lag.moran",
    "fit_spatial_lag": "methods.lag.fit",
    "bootstrap_spatial_lag": "methods.lag.bootstrap",
    "fit_geoadditive": "methods.geoadditive.fit",
    "fit_logistic": "methods.risk.logistic",
    "select_terms": "methods.risk.stepwise",
    "pca_index": "methods.risk.indices",
    "adjust_nonresponse": "methods.nonresponse.adjust",
    "Priors": "methods.joint.priors",
    "fit_shared_component": "methods.joint.fit",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'prevatlas' has no attribute '{name}'")
    return getattr(import_module(f"prevatlas.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
