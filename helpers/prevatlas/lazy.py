"""Packages whose public names are loaded on first use.

Such a package lists its names in ``__init__.pyi``, which editors and type checkers read too. So the command line starts
without the numerical libraries, and a notebook loads only the methods that it calls.
"""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def public_names(package: str, file: str) -> tuple[list[str], Callable[[str], Any]]:
    """A package's ``__all__`` and ``__getattr__``, from the stub beside its ``file``."""
    stub = Path(file).with_suffix(".pyi").read_text(encoding="utf-8")
    homes = {name: module for module, name in re.findall(r"(?m)^from (\S+) import (\w+)", stub)}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        home = import_module(homes[name])
        return vars(home)[name] if name in vars(home) else import_module(f"{homes[name]}.{name}")

    return list(homes), load
