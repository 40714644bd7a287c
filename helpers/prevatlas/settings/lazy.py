"""The one way from a settings class to the code that loads its data."""

from importlib import import_module
from types import ModuleType


def loader(job: str) -> ModuleType:
    """The module ``settings/load/JOB.py``. It is imported on first use, because it brings in NumPy and pandas."""
    return import_module(f"prevatlas.settings.load.{job}")
