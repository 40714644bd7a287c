"""What the formulas among a notebook's parameters name."""

from typing import Any

from prevatlas.errors import InputError
from prevatlas.methods.terms.formula import formula_of, parse_formula
from prevatlas.settings.muleia import IndexDefinition

__all__ = ["formula_of", "indices_in", "outcome_of"]


def outcome_of(formula: str) -> str:
    """The variable on the left of a formula."""
    return parse_formula(formula).outcome


def indices_in(formula: str, indices: dict[str, IndexDefinition]) -> dict[str, dict[str, Any]]:
    """The definitions of those indices that a formula uses. One that is made from the outcome itself is refused."""
    parsed = parse_formula(formula)
    used = {name: index.model_dump() for name, index in indices.items() if name in parsed.columns}
    for name, index in used.items():
        if parsed.outcome in index["items"]:
            raise InputError(f"The index '{name}' has the outcome '{parsed.outcome}' among its items. Remove it.")
    return used
