"""A notebook's parameters cell, read without running it."""

import ast
import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from prevatlas.errors import InputError
from prevatlas.resources import shipped


class ParametersCell(NamedTuple):
    """Each parameter's default and description, and any ``settings`` class that the notebook's metadata name."""

    defaults: dict[str, Any]
    descriptions: dict[str, str]
    settings: str | None


def read_parameters_cell(path: Path) -> ParametersCell:
    """What the first cell tagged ``parameters`` assigns, and what its comments say of each name."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        cells = [cell for cell in content["cells"] if "parameters" in cell["metadata"].get("tags", [])]
        source = "".join(cells[0]["source"])
        statements = ast.parse(source).body
    except (ValueError, KeyError, IndexError, SyntaxError) as error:
        raise InputError(f"{path.name} is not a notebook with a valid cell tagged 'parameters'.") from error
    defaults = {}
    descriptions = {}
    for statement in statements:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            name = ast.unparse(statement.targets[0] if isinstance(statement, ast.Assign) else statement.target)
            try:
                defaults[name] = ast.literal_eval(statement.value)
            except ValueError:
                raise InputError(f"{path.name}: the default of '{name}' must be a plain value.") from None
            descriptions[name] = _comment_on(statement, source.split("\n"))
    settings = content.get("metadata", {}).get("prevatlas", {}).get("settings")
    return ParametersCell(defaults, descriptions, settings)


def _comment_on(statement: ast.stmt, lines: list[str]) -> str:
    """The comment that ends a statement's last line, or else the one on the line above it."""
    last_line = lines[(statement.end_lineno or 1) - 1]  # Python counts lines from 1
    line_above = lines[statement.lineno - 2]
    comment = last_line.partition("  # ")[2]
    if not comment and line_above.startswith("# "):
        return line_above.removeprefix("# ")
    return comment


@cache
def shipped_defaults(notebook: str) -> dict[str, Any]:
    """The defaults of the shipped notebook of this name. They are read once and shared, so do not change them."""
    return read_parameters_cell(shipped("notebooks") / f"{notebook}.ipynb").defaults
