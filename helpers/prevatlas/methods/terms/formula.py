"""Reads model formulas, such as ``hiv ~ sex * residence + log(income)``.

A formula is a sum of terms, and a term is a product of factors: ``sex:residence`` is one term with two factors. The
formulaic library expands ``*`` and ``**`` into terms. Each factor is then matched here against a short list of allowed
forms. Nothing is evaluated, so a formula cannot run Python.
"""

import ast
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from formulaic import Formula as Parsed

from prevatlas.errors import InputError

_TRANSFORMS = ("log", "sqrt", "s", "C")
_BACKQUOTED = re.compile(r"`([^`]*)`")


@dataclass(frozen=True)
class Factor:
    """A column and what is done to it.

    Attributes:
        text: the factor as the formula spells it.
        column: the name of its column.
        transform: empty, ``C`` for categories, ``log``, ``sqrt``, ``power``, or ``s`` for a smooth.
        argument: the reference level of ``C``, or the exponent of ``power``.
    """

    text: str
    column: str
    transform: str = ""
    argument: object = None


Term = tuple[Factor, ...]


@dataclass(frozen=True)
class Formula:
    """An outcome, the terms that explain it, and the names of the columns that have a smooth."""

    outcome: str
    terms: tuple[Term, ...]
    smooths: tuple[str, ...] = ()

    @property
    def factors(self) -> list[Factor]:
        """The factors of all terms, each once."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the terms use, each once."""
        return list(dict.fromkeys(factor.column for factor in self.factors))

    def without(self, names: Iterable[str]) -> "Formula":
        """Strike these columns out of every term, and merge the terms that become the same."""
        struck = set(names)
        terms: dict[frozenset[Factor], Term] = {}
        for term in self.terms:
            rest = tuple(factor for factor in term if factor.column not in struck)
            if rest:
                terms.setdefault(frozenset(rest), rest)
        smooths = tuple(name for name in self.smooths if name not in struck)
        return Formula(self.outcome, tuple(terms.values()), smooths)

    def __str__(self) -> str:
        """Write the formula as text that can be read again."""
        return _written(self.outcome, [term_text(term, quote=True) for term in self.terms])


def _written(outcome: str, terms: list[str]) -> str:
    return f"{quoted(outcome)} ~ {' + '.join(terms) or 1}"


def quoted(name: str) -> str:
    """Spell a column's name for a formula: in backquotes, unless it is a plain word."""
    return name if name.isidentifier() and name.isascii() else f"`{name}`"


def term_text(term: Term, quote: bool = False) -> str:
    """Write a term, such as ``sex:log(age)``. With ``quote``, bare column names get the backquotes that they need."""
    return ":".join(quoted(factor.text) if quote and not factor.transform else factor.text for factor in term)


class _FromList(str):
    """A formula that remembers its entries, since only the table can tell whether ``Q1: age`` is a column."""

    outcome: str
    entries: list[str]


def formula_of(outcome: str, terms: Iterable[str], columns: Collection[str] = ()) -> str:
    """Write a formula from a list whose entries are column names, or terms such as ``C(wealth)``.

    An entry that is among ``columns`` is always taken for a column's name.
    """
    entries = list(terms)
    spelt = [entry if entry not in columns and _is_expression(entry) else quoted(entry) for entry in entries]
    text = _FromList(_written(outcome, spelt))
    text.outcome = outcome
    text.entries = entries
    return text


def _is_expression(entry: str) -> bool:
    """Say whether an entry is written in the syntax of formulas, and is not just a column's name."""
    if not re.search(r"[(:*`]", entry):
        return False
    try:
        parse_formula(f"_outcome ~ {entry}")
    except InputError:
        return "`" in entry
    return True


def parse_formula(text: str, columns: Collection[str] = ()) -> Formula:
    """Read a formula such as ``outcome ~ a + b*c + (d + e)**2``. Every model has an intercept.

    ``columns`` are those of the table. They settle what the entries given to ``formula_of`` mean.
    """
    if isinstance(text, _FromList):
        text = formula_of(text.outcome, text.entries, columns)
    try:
        parsed = Parsed(text)
        left = list(parsed.lhs)
        right = list(parsed.rhs)
    except Exception as error:  # formulaic raises several kinds, some with terminal colours in them
        raise InputError(
            f"The formula '{text}' cannot be read. Write it as 'outcome ~ a + b'; it cannot run Python."
        ) from error

    outcomes = left[0].factors if len(left) == 1 else []
    if len(outcomes) != 1 or outcomes[0].eval_method.value != "lookup":
        raise InputError(f"The formula '{text}' must have one column name before the ~.")
    if "1" not in map(str, right):
        raise InputError(f"The formula '{text}' drops the intercept, which every model here needs.")

    terms = []
    for term in right:
        if str(term) != "1":
            terms.append(tuple(_factor(part.expr, part.eval_method.value) for part in term.factors))
    if any(len(term) > 1 and factor.transform == "s" for term in terms for factor in term):
        raise InputError(f"The formula '{text}' has a smooth inside an interaction. Smooths stand alone.")

    smooths = tuple(term[0].column for term in terms if term[0].transform == "s")
    formula = Formula(outcomes[0].expr, tuple(terms), smooths)
    if formula.outcome in formula.columns:
        raise InputError(f"The formula '{text}' has its outcome on both sides.")
    return formula


def _factor(text: str, kind: str) -> Factor:
    """Match one factor against the allowed forms. ``kind`` is formulaic's, and is ``lookup`` for a bare name."""
    if kind == "lookup":
        return Factor(text, text)

    # Python cannot parse a name in backquotes, so a plain word stands in for it.
    try:
        syntax = ast.parse(_BACKQUOTED.sub("quoted", text), mode="eval").body
    except SyntaxError:
        syntax = None

    argument: object = None
    match syntax:
        # log(name), np.log(name), and the like
        case ast.Call(ast.Name(call) | ast.Attribute(ast.Name("np"), call), [ast.Name(name)], []) if (
            call in _TRANSFORMS
        ):
            transform = call
        # C(name, ref="level")
        case ast.Call(ast.Name("C"), [ast.Name(name)], [ast.keyword("ref", ast.Constant(argument))]):
            transform = "C"
        # I(name**2) or I(name**3)
        case ast.Call(ast.Name("I"), [ast.BinOp(ast.Name(name), ast.Pow(), ast.Constant(2 | 3 as argument))], []):
            transform = "power"
        case _:
            raise InputError(
                f"'{text}' is not allowed in a formula, which cannot run Python. Use column names, C(name),"
                " C(name, ref='level'), log(name), sqrt(name), I(name**2) or s(name)."
            )
    backquoted = _BACKQUOTED.search(text)
    return Factor(text, backquoted[1] if backquoted else name, transform, argument)
