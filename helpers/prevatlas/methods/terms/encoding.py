"""Turns a formula's variables into the columns of a design matrix.

First each factor becomes one array: numbers for a measurement, and level codes for a category. A column of the matrix
is then a product of parts, one for each factor of its term. A part is a measurement itself, or the indicator of one
level of a category.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, some, suggest
from prevatlas.files.columns import as_categories, as_number, find_column
from prevatlas.files.text import value_key
from prevatlas.methods.terms.formula import Factor, Formula, Term

MISSING_LEVEL = "missing"
MAX_LEVELS = 100
MAX_CELLS = 300_000_000
_FEW_LEVELS = 8
"""Text with no more levels than this is taken for categories, even if it looks like numbers."""
_TITLE_ENDINGS = {"log": ", log", "sqrt": ", square root", "power": ", to the power {}", "s": ", linear part"}

Part = tuple[Factor, int | None]
"""A factor and the code of one of its levels. The code is None for a measurement."""


@dataclass(frozen=True)
class Design:
    """How variables become columns. Categories are coded against their first level.

    Attributes:
        formula: the model's terms.
        levels: the names of the levels, for each factor that is a category.
        titles: each factor's name for readers.
        omitted: the columns that cannot be estimated from the rows at hand.
    """

    formula: Formula
    levels: Mapping[Factor, list[str]]
    titles: Mapping[Factor, str]
    omitted: frozenset[tuple[Part, ...]] = frozenset()

    def _columns_of(self, term: Term) -> list[list[Part]]:
        """List the columns of one term.

        As in R, a category keeps its first level if the rest of the term is not itself in the model.
        """
        in_model = {frozenset(other) for other in ((), *self.formula.terms)}
        choices: list[list[Part]] = []
        for factor in term:
            if factor in self.levels:
                rest = frozenset(term) - {factor}
                first = 1 if rest in in_model else 0
                choices.append([(factor, level) for level in range(first, len(self.levels[factor]))])
            else:
                choices.append([(factor, None)])
        return [list(parts) for parts in product(*choices) if parts not in self.omitted]

    @property
    def columns(self) -> list[list[Part]]:
        """The parts of each column. The first column is the intercept, which has none."""
        columns: list[list[Part]] = [[]]
        for term in self.formula.terms:
            columns += self._columns_of(term)
        return columns

    @property
    def term_of_column(self) -> np.ndarray:
        """Each column's position among the formula's terms; -1 for the intercept."""
        positions = [-1]
        for position, term in enumerate(self.formula.terms):
            positions += [position] * len(self._columns_of(term))
        return np.array(positions)

    @property
    def names(self) -> list[str]:
        """The coefficients' names, such as ``sex[T.female]``."""
        return [":".join(map(self._name, parts)) or "Intercept" for parts in self.columns]

    @property
    def labels(self) -> dict[str, str]:
        """For each coefficient's name, a readable one such as ``Sex: female``."""
        labels = [" × ".join(map(self._label, parts)) or "Intercept" for parts in self.columns]
        return dict(zip(self.names, labels, strict=True))

    def _name(self, part: Part) -> str:
        factor, level = part
        if level is None:
            return factor.text
        return f"{factor.text}[T.{self.levels[factor][level]}]"

    def _label(self, part: Part) -> str:
        factor, level = part
        if level is None:
            return self.titles[factor]
        return f"{self.titles[factor]}: {self.levels[factor][level]}"

    def rows_for(self, frame: pd.DataFrame) -> np.ndarray:
        """Build the design matrix of new rows. A row with a blank is all NaN."""
        values = {}
        has_blank = np.zeros(len(frame), dtype=bool)
        for factor in self.titles:
            if factor in self.levels:
                values[factor] = _known_codes(factor, frame, self.levels[factor])
            else:
                values[factor] = _numbers(factor, frame)
            has_blank |= np.isnan(values[factor])
        return np.where(has_blank[:, None], np.nan, self.matrix(values, len(frame)))

    def matrix(self, values: Mapping[Factor, np.ndarray | float], rows: int) -> np.ndarray:
        """Build the design matrix from each factor's numbers or level codes. A single value holds for every row."""
        columns = self.columns
        if rows * len(columns) > MAX_CELLS:
            raise InputError(
                f"{rows:,} rows by {len(columns):,} columns is beyond the limit of {MAX_CELLS:,} cells. Use fewer"
                " terms."
            )
        matrix = np.ones((rows, len(columns)), order="F")
        for column, parts in zip(matrix.T, columns, strict=True):
            for factor, level in parts:
                column *= values[factor] if level is None else values[factor] == level
        return matrix


def encode(survey: Survey, formula: Formula) -> tuple[Design, dict[Factor, np.ndarray]]:
    """Give a formula's design, and each factor as numbers or level codes.

    Blanks become the level ``missing`` in a category, and NaN in a measurement.
    """
    levels = {}
    titles = {}
    values = {}
    for factor in formula.factors:
        column = survey.column(factor.column)
        is_bare_text = not factor.transform and not pd.api.types.is_numeric_dtype(column)
        if factor.transform == "C" or is_bare_text:
            levels[factor], values[factor] = _levels_and_codes(factor, column)
        else:
            values[factor] = _numbers(factor, survey.frame)
        ending = _TITLE_ENDINGS.get(factor.transform, "").format(factor.argument)
        titles[factor] = survey.label(factor.column) + ending
    return Design(formula, levels, titles), values


def _levels_and_codes(factor: Factor, column: pd.Series) -> tuple[list[str], np.ndarray]:
    """Give the names of a category's levels, with the reference first, and each row's position among them."""
    categories = as_categories(column)
    names = list(categories.cat.categories)
    if factor.transform != "C" and not isinstance(column.dtype, pd.CategoricalDtype):
        _refuse_numbers_as_text(factor.column, names)
    if factor.argument is not None:
        reference = _reference_level(factor, names)
        names.remove(reference)
        names.insert(0, reference)
    if categories.isna().any() and MISSING_LEVEL not in names:
        names.append(MISSING_LEVEL)
    if not 1 < len(names) <= MAX_LEVELS:
        raise InputError(
            f"'{factor.column}' has {count(len(names), 'level')} in these rows; a term needs 2 to {MAX_LEVELS}."
            " Remove it."
        )
    return names, pd.Index(names).get_indexer(categories.astype(object).fillna(MISSING_LEVEL))


def _refuse_numbers_as_text(column: str, levels: list[str]) -> None:
    """Refuse text whose many levels are mostly numbers: it is probably a measurement with stray values."""
    words = [level for level in levels if not level.lstrip("-").replace(".", "", 1).isdigit()]
    if len(levels) > _FEW_LEVELS and len(words) < len(levels) / 3:
        exceptions = f" apart from {some(words)}" if words else ""
        raise InputError(
            f"'{column}' is text, but looks like numbers{exceptions}. List stray values under 'missing', or write"
            f" C({column})."
        )


def _reference_level(factor: Factor, levels: list[str]) -> str:
    """Find the level that ``C(name, ref=...)`` names: spelt exactly, or else loosely."""
    if factor.argument in levels:
        return str(factor.argument)
    for level in levels:
        if value_key(level) == value_key(factor.argument):
            return level
    raise InputError(f"'{factor.column}' has no level '{factor.argument}'. {suggest(factor.argument, levels)}")


def _known_codes(factor: Factor, frame: pd.DataFrame, levels: list[str]) -> np.ndarray:
    """Give the codes of new rows among a model's levels, and NaN for a blank. An unknown level is an error."""
    column = frame[find_column(frame, factor.column)].astype(object)
    codes = {value_key(name): code for code, name in enumerate(levels)}
    codes |= {name: code for code, name in enumerate(levels)}  # an exact spelling wins
    if "no" in codes and "yes" in codes:
        codes["0"] = codes["no"]
        codes["1"] = codes["yes"]

    found = {value: codes.get(str(value), codes.get(value_key(value))) for value in column.dropna().unique()}
    unseen = [value for value, code in found.items() if code is None]
    if unseen:
        raise InputError(f"The model has no level {some(unseen)} of '{factor.column}'. {suggest(unseen[0], levels)}")
    return column.map(found).to_numpy(dtype=float)


def _numbers(factor: Factor, frame: pd.DataFrame) -> np.ndarray:
    """Read a measurement, and transform it as the formula says."""
    values = as_number(frame, factor.column).to_numpy()
    if factor.transform == "power":
        return values ** int(float(str(factor.argument)))
    if factor.transform not in ("log", "sqrt"):
        return values
    undefined = values <= 0 if factor.transform == "log" else values < 0
    if undefined.any():
        raise InputError(f"{factor.text} is undefined: '{factor.column}' goes down to {np.nanmin(values):g}.")
    return getattr(np, factor.transform)(values)
