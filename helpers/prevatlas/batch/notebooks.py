"""Finding a notebook, and learning its parameters without running it."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from prevatlas.errors import InputError, suggest
from prevatlas.resources import shipped
from prevatlas.settings.base import Settings
from prevatlas.settings.defaults import read_parameters_cell


@dataclass(frozen=True)
class Notebook:
    """``schema`` is the settings class named in the notebook's metadata, if any."""

    path: Path
    defaults: dict[str, Any]
    descriptions: dict[str, str]
    schema: type[Settings] | None

    @property
    def scope(self) -> str:
        return self.schema.scope if self.schema else "survey"

    @property
    def across_surveys(self) -> str | None:
        return self.schema.across_surveys if self.schema else None

    def validate(self, given: dict[str, Any], where: str) -> Settings:
        for name in given:
            if name not in self.defaults:
                raise InputError(f"{where}: unknown parameter '{name}'. {suggest(name, self.defaults)}")
        if self.schema is None:
            return Settings()
        values = self.defaults | given  # a user's copy of a notebook may add parameters of its own
        return self.schema.checked({n: v for n, v in values.items() if n in self.schema.model_fields}, where)


def find_notebook(name: str, base: Path) -> Notebook:
    """By path, or by name in the ``notebooks`` folder beside or above ``base``, then among those shipped."""
    folders = [base, base / "notebooks", base.parent / "notebooks", shipped("notebooks")]
    file = name if name.endswith(".ipynb") else f"{name}.ipynb"
    for folder in folders:
        if (folder / file).is_file():
            return read_notebook((folder / file).resolve())
    known = sorted({path.stem for folder in folders for path in folder.glob("*.ipynb")})
    raise InputError(f"There is no notebook '{name}'. {suggest(name, known)}")


def read_notebook(path: Path) -> Notebook:
    defaults, descriptions, schema = read_parameters_cell(path)
    return Notebook(path, defaults, descriptions, _schema(schema) if schema else None)


@cache
def _schema(name: str) -> type[Settings]:
    module, _, attribute = name.rpartition(".")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"A notebook names the settings class '{name}', which cannot be imported.") from error
