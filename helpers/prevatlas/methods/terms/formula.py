"""Model formulas. formulaic expands the term algebra; the terms are interpreted here, and never evaluated."""

import ast
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from formulaic import Formula as Parsed

from prevatlas.errors import InputError

_TRANSFORMS = ("log", "sqrt", "s", "C")
_ALLOWED = "Use column names, C(name), C(name, ref='level'), log(name), sqrt(name), I(name**2) or s(name)."


@dataclass(frozen=True)
class Factor:
    """A column and what is done to it: nothing, ``C``, ``log``, ``sqrt``, ``power`` or the smooth ``s``."""

    text: str
    column: str
    transform: str = ""
    argument: object = None


Term = tuple[Factor, ...]


@dataclass(frozen=True)
class Formula:
    outcome: str
    terms: tuple[Term, ...]
    smooths: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(factor.column for term in self.terms for factor in term))

    def without(self, names: Iterable[str]) -> "Formula":
        """The formula with these columns struck out of every term."""
        gone, terms = set(names), dict[frozenset[Factor], Term]()
        for term in self.terms:
            if rest := tuple(factor for factor in term if factor.column not in gone):
                terms.setdefault(frozenset(rest), rest)
        return Formula(self.outcome, tuple(terms.values()), tuple(name for name in self.smooths if name not in gone))

    def __str__(self) -> str:
        return f"{quoted(self.outcome)} ~ {' + '.join(term_text(term, quote=True) for term in self.terms) or 1}"


def quoted(name: str) -> str:
    """A column's name as a formula spells it."""
    return name if name.isidentifier() and name.isascii() else f"`{name}`"


class _FromList(str):
    """A formula that remembers its entries, since only the table can tell whether ``Q1: age`` is a column."""

    outcome: str
    entries: list[str]


def formula_of(outcome: str, terms: Iterable[str], columns: Collection[str] = ()) -> str:
    """A formula from parameters, whose entries are column names or terms such as ``C(wealth)``."""
    entries = list(terms)
    parts = [term if term not in columns and _is_expression(term) else quoted(term) for term in entries]
    text = _FromList(f"{quoted(outcome)} ~ {' + '.join(parts) or 1}")
    text.outcome, text.entries = outcome, entries
    return text


def _is_expression(entry: str) -> bool:
    try:
        return bool(re.search(r"[(:*`]", entry) and parse_formula(f"_outcome ~ {entry}"))
    except InputError:
        return "`" in entry


def term_text(term: Term, quote: bool = False) -> str:
    return ":".join(quoted(f.text) if quote and f.text == f.column else f.text for f in term)


def parse_formula(text: str, columns: Collection[str] = ()) -> Formula:
    """``outcome ~ a + b*c + (d + e)**2``. Every model has an intercept."""
    if isinstance(text, _FromList):
        text = formula_of(text.outcome, text.entries, columns)
    try:
        parsed = Parsed(text)
        left, right = list(parsed.lhs), list(parsed.rhs)
    except Exception as error:  # formulaic raises several kinds, some with terminal colours in them
        raise InputError(
            f"The formula '{text}' cannot be read. Write it as 'outcome ~ a + b'; it cannot run Python."
        ) from error
    if len(left) != 1 or len(left[0].factors) != 1 or left[0].factors[0].eval_method.value != "lookup":
        raise InputError(f"The formula '{text}' must have one column name before the ~.")
    if "1" not in map(str, right):
        raise InputError(f"The formula '{text}' drops the intercept, which every model here needs.")
    terms = tuple(
        tuple(_factor(f.expr, f.eval_method.value) for f in term.factors) for term in right if str(term) != "1"
    )
    if any(len(term) > 1 and factor.transform == "s" for term in terms for factor in term):
        raise InputError(f"The formula '{text}' has a smooth inside an interaction. Smooths stand alone.")
    smooths = tuple(term[0].column for term in terms if term[0].transform == "s")
    formula = Formula(left[0].factors[0].expr, terms, smooths)
    if formula.outcome in formula.columns:
        raise InputError(f"The formula '{text}' has its outcome on both sides.")
    return formula


def _factor(text: str, kind: str) -> Factor:
    if kind == "lookup":
        return Factor(text, text)
    names = re.findall(r"`([^`]*)`", text)
    try:
        node = ast.parse(re.sub(r"`[^`]*`", "quoted", text), mode="eval").body
    except SyntaxError:
        node = ast.Constant(None)
    match node:
        case ast.Call(ast.Name(call) | ast.Attribute(ast.Name("np"), call), [ast.Name(name)], []) if (
            call in _TRANSFORMS
        ):
            return Factor(text, (names or [name])[0], call)
        case ast.Call(ast.Name("C"), [ast.Name(name)], [ast.keyword("ref", ast.Constant(level))]):
            return Factor(text, (names or [name])[0], "C", level)
        case ast.Call(ast.Name("I"), [ast.BinOp(ast.Name(name), ast.Pow(), ast.Constant(2 | 3 as power))], []):
            return Factor(text, (names or [name])[0], "power", power)
    raise InputError(f"'{text}' is not allowed in a formula, which cannot run Python. {_ALLOWED}")
