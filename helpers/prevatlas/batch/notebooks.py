"""Finding a notebook, and learning its parameters without running it."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from prevatlas.errors import InputError, suggest
from prevatlas.resources import shipped
from prevatlas.schema import unknown_names
from prevatlas.settings.base import Settings
from prevatlas.settings.defaults import read_parameters_cell
from prevatlas.settings.surveys import SurveyFiles


@dataclass(frozen=True)
class Notebook:
    """A notebook, as its ``parameters`` cell and its metadata describe it.

    Attributes:
        path: where it is.
        defaults: each parameter's default.
        descriptions: each parameter's comment.
        schema: the settings class that its metadata names, if any.
    """

    path: Path
    defaults: dict[str, Any]
    descriptions: dict[str, str]
    schema: type[Settings] | None

    @property
    def scope(self) -> str:
        """Whether it runs for each ``survey``, once over the whole ``batch``, or once ``alone``."""
        return self.schema.scope if self.schema else "survey"

    @property
    def across_surveys(self) -> str | None:
        """For a notebook that compares a country's surveys, the notebook whose runs it usually reads."""
        return self.schema.across_surveys if self.schema else None

    def accepted(self, values: dict[str, Any]) -> dict[str, Any]:
        """Keep the values for which this notebook has a parameter."""
        return {name: value for name, value in values.items() if name in self.defaults}

    def validate(self, given: dict[str, Any], where: str) -> Settings:
        """Check the given parameters, with the defaults for the rest. An error begins with ``where``."""
        unknown = unknown_names(given, self.defaults)
        if unknown:
            raise InputError(f"{where}: {unknown}")
        values = self.defaults | given
        if self.schema is None:
            return _files_named(values)
        # A user's copy of a notebook may add parameters of its own, which the settings class does not know.
        known = {name: value for name, value in values.items() if name in self.schema.model_fields}
        return self.schema.checked(known, where)


def _files_named(values: dict[str, Any]) -> Settings:
    """For a notebook with no settings class: its survey's files, so that a change to them is noticed.

    Such a notebook may use the name ``data`` for something else, which is then no fault.
    """
    try:
        return SurveyFiles.checked({name: values.get(name) for name in ("data", "boundaries")})
    except InputError:
        return Settings()


def find_notebook(name: str, base: Path) -> Notebook:
    """Find a notebook by path or name: in ``base``, in a ``notebooks`` folder in or beside it, or as shipped."""
    folders = [base, base / "notebooks", base.parent / "notebooks", shipped("notebooks")]
    file = name if name.endswith(".ipynb") else f"{name}.ipynb"
    for folder in folders:
        if (folder / file).is_file():
            return read_notebook((folder / file).resolve())
    known = sorted({path.stem for folder in folders for path in folder.glob("*.ipynb")})
    raise InputError(f"There is no notebook '{name}'. {suggest(name, known)}")


def read_notebook(path: Path) -> Notebook:
    """Read a notebook's parameters, and import its settings class."""
    defaults, descriptions, schema = read_parameters_cell(path)
    return Notebook(path, defaults, descriptions, _schema(schema) if schema else None)


@cache
def _schema(name: str) -> type[Settings]:
    module, _, attribute = name.rpartition(".")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"A notebook names the settings class '{name}', which cannot be imported.") from error
