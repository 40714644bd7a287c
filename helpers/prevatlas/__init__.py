"""Spatial prevalence reports from geolocated household surveys."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from prevatlas import moved

__version__ = "0.3.0"

# Loaded on first use, so that the command line starts without the numerical libraries.
_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_PUBLIC = {name: module for module, name in re.findall(r"(?m)^from (\S+) import (\w+)", _STUB)}
__all__ = list(_PUBLIC)
moved.install()


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'prevatlas' has no attribute '{name}'")
    return getattr(import_module(_PUBLIC[name]), name)


def __dir__() -> list[str]:
    return __all__
