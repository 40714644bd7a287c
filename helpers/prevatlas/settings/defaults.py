"""A notebook's parameters cell, read without running it."""

import ast
import json
from pathlib import Path
from typing import Any, NamedTuple

from prevatlas.errors import InputError


class ParametersCell(NamedTuple):
    """``settings`` is the name of the class that the notebook's metadata gives, if any."""

    defaults: dict[str, Any]
    descriptions: dict[str, str]
    settings: str | None


def read_parameters_cell(path: Path) -> ParametersCell:
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        cells = [cell for cell in content["cells"] if "parameters" in cell["metadata"].get("tags", [])]
        source = "".join(cells[0]["source"])
        statements = ast.parse(source).body
    except (ValueError, KeyError, IndexError, SyntaxError) as error:
        raise InputError(f"{path.name} is not a notebook with a valid cell tagged 'parameters'.") from error
    defaults, descriptions = {}, {}
    for node in statements:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            try:
                defaults[name] = ast.literal_eval(node.value)
            except ValueError:
                raise InputError(f"{path.name}: the default of '{name}' must be a plain value.") from None
            lines = source.split("\n")
            above = lines[node.lineno - 2].removeprefix("# ") if lines[node.lineno - 2].startswith("# ") else ""
            descriptions[name] = lines[(node.end_lineno or 1) - 1].partition("  # ")[2] or above
    return ParametersCell(defaults, descriptions, content.get("metadata", {}).get("prevatlas", {}).get("settings"))
