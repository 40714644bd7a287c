"""From a survey and a formula to an outcome and a design matrix on one fixed set of rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress, product

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey, require_locations, require_survey
from prevatlas.errors import InputError, count, some, suggest
from prevatlas.files.columns import as_binary, as_categories, as_number, find_column
from prevatlas.files.text import value_key
from prevatlas.methods.terms.formula import Factor, Formula, Term, parse_formula
from prevatlas.methods.terms.rank import independent_columns, redundancy_note, require_full_rank
from prevatlas.methods.terms.usable import (
    quoted,
    require_asked,
    rows_left,
    with_skipped,
    without_constants,
    without_unasked,
)

MISSING_LEVEL = "missing"
MAX_LEVELS = 100
MAX_CELLS = 300_000_000


@dataclass(frozen=True)
class Design:
    """How variables become columns. Categories are coded against their first level. ``omitted`` columns
    cannot be estimated from the rows at hand."""

    formula: Formula
    levels: Mapping[Factor, list[str]]
    titles: Mapping[Factor, str]
    omitted: frozenset[tuple[tuple[Factor, int | None], ...]] = frozenset()

    def _parts(self, term: Term) -> list[list[tuple[Factor, int | None]]]:
        """Each column of a term, as its factors' levels. As in R, a factor keeps its first level if the
        term's margin without it is not in the model."""
        present = {frozenset(other) for other in ((), *self.formula.terms)}
        options: list[list[tuple[Factor, int | None]]] = []
        for factor in term:
            start = int(frozenset(term) - {factor} in present)
            options.append(
                [(factor, k) for k in range(start, len(self.levels[factor]))]
                if factor in self.levels
                else [(factor, None)]
            )
        return [list(parts) for parts in product(*options) if parts not in self.omitted]

    @property
    def columns(self) -> list[list[tuple[Factor, int | None]]]:
        return [[], *(parts for term in self.formula.terms for parts in self._parts(term))]

    @property
    def term_of_column(self) -> np.ndarray:
        """Each column's position among the formula's terms; -1 for the intercept."""
        return np.array([-1, *(k for k, term in enumerate(self.formula.terms) for _ in self._parts(term))])

    @property
    def names(self) -> list[str]:
        return [
            ":".join(f.text if k is None else f"{f.text}[T.{self.levels[f][k]}]" for f, k in parts) or "Intercept"
            for parts in self.columns
        ]

    @property
    def labels(self) -> dict[str, str]:
        """Readable names, such as ``Sex: female``."""
        texts = (
            " × ".join(self.titles[f] + ("" if k is None else f": {self.levels[f][k]}") for f, k in parts)
            for parts in self.columns
        )
        return {name: text or "Intercept" for name, text in zip(self.names, texts, strict=True)}

    def rows_for(self, frame: pd.DataFrame) -> np.ndarray:
        """The design matrix of new rows. One with a blank is all NaN."""
        values = {}
        for factor in self.titles:
            if factor not in self.levels:
                values[factor] = _numbers(factor, as_number(frame, factor.column).to_numpy())
                continue
            column, known = frame[find_column(frame, factor.column)].astype(object), self.levels[factor]
            codes = {value_key(name): k for k, name in enumerate(known)} | {name: k for k, name in enumerate(known)}
            codes |= {"0": codes["no"], "1": codes["yes"]} if {"no", "yes"} <= set(codes) else {}
            found = {value: codes.get(str(value), codes.get(value_key(value))) for value in column.dropna().unique()}
            if unseen := [value for value, code in found.items() if code is None]:
                raise InputError(
                    f"The model has no level {some(unseen)} of '{factor.column}'. {suggest(unseen[0], known)}"
                )
            values[factor] = column.map(found).to_numpy(dtype=float)
        blank = np.isnan(np.sum([np.zeros(len(frame)), *values.values()], axis=0))
        return np.where(blank[:, None], np.nan, self.matrix(values, len(frame)))

    def matrix(self, values: Mapping[Factor, np.ndarray], rows: int) -> np.ndarray:
        """The design matrix, from each factor's numbers or level codes."""
        columns = self.columns
        if rows * len(columns) > MAX_CELLS:
            raise InputError(
                f"{rows:,} rows by {len(columns):,} columns is beyond the limit of {MAX_CELLS:,} cells. Use fewer"
                " terms."
            )
        matrix = np.ones((rows, len(columns)), order="F")
        for j, parts in enumerate(columns):
            for factor, k in parts:
                matrix[:, j] *= values[factor] if k is None else values[factor] == k
        return matrix


@dataclass(frozen=True, repr=False)
class ModelData:
    """``survey`` holds exactly the rows of ``y`` and ``x``."""

    survey: Survey
    design: Design
    values: Mapping[Factor, np.ndarray]
    y: np.ndarray
    x: np.ndarray
    warnings: tuple[str, ...]

    @property
    def formula(self) -> str:
        """Without the terms that were left out."""
        return str(self.design.formula)


def outcome_values(survey: Survey, name: str, binary: bool) -> pd.Series:
    """A yes-or-no outcome, or any numbers unless ``binary``. Codes such as 1/2 or 0/1/9 are no measurement."""
    values = survey.column(name)
    if not binary and pd.api.types.is_numeric_dtype(values):
        distinct = set(values.dropna().unique())
        if not (distinct <= {0, 1, 7, 8, 9, 98, 99, -9, -99, -1} or distinct <= {1, 2, 7, 8, 9, 98, 99, -9, -99}):
            return as_number(survey.frame, name)
    return as_binary(survey.frame, name)


def model_data(
    survey: Survey,
    formula: str | Formula,
    *,
    spatial: bool = False,
    weighted: bool = False,
    binary: bool = True,
    y: pd.Series | None = None,
    people: np.ndarray | None = None,
) -> ModelData:
    """Keep the complete rows and the terms that they can estimate, and say what was left out.

    ``y`` replaces the outcome's column, and ``people`` is the number that each row counts, if it is a site.
    """
    require_survey(survey)
    parsed = parse_formula(formula, survey.frame.columns) if isinstance(formula, str) else formula
    outcome = outcome_values(survey, parsed.outcome, binary) if y is None else y
    require_asked(survey, parsed.outcome)
    survey, measured = with_skipped(survey, parsed.columns), outcome.notna().to_numpy()
    parsed, unasked = without_unasked(survey, parsed, measured)
    reasons = {f"no value for '{parsed.outcome}'": ~measured}
    reasons |= {f"no value for '{name}'": survey.column(name).isna().to_numpy() for name in parsed.columns}
    if spatial:
        require_locations(survey)
        reasons["no coordinates"] = survey.design.location.to_numpy() < 0
    if weighted:
        reasons["no weight"] = ~(survey.weights(parsed.outcome) > 0)
    keep, incomplete = rows_left(survey, reasons, f"The model of {quoted(survey, parsed.outcome)}", people)
    rows, response = survey.subset(keep), outcome.to_numpy()[keep]
    if len(np.unique(response)) < 2:
        raise InputError(
            f"The outcome '{parsed.outcome}' is constant in the {count(keep.sum(), 'usable row')}: there is nothing to"
            " model."
        )
    parsed, constant = without_constants(rows, parsed)
    design, values = encode(rows, parsed)
    design, x, redundant = _estimable(design, design.matrix(values, len(rows)), survey.optional)
    warnings = *incomplete, *unasked, *constant, *redundant
    return ModelData(rows, design, values, response, x, warnings)


def _estimable(design: Design, x: np.ndarray, optional: frozenset[str]) -> tuple[Design, np.ndarray, list[str]]:
    """Omit columns that are empty or implied by earlier ones. A whole variable that adds nothing is a mistake."""
    keep, owner = independent_columns(x.T @ x), design.term_of_column
    checked = keep.copy()
    for k, term in enumerate(design.formula.terms):
        if len(term) == 1 and term[0].column not in optional and not keep[owner == k].any():
            checked[owner == k] = True
    require_full_rank(x if checked.all() else x[:, checked], list(compress(design.names, checked)))
    if keep.all():
        return design, x, []
    omitted = frozenset(tuple(parts) for parts in compress(design.columns, ~keep))
    return replace(design, omitted=omitted), x[:, keep], [redundancy_note(compress(design.labels.values(), ~keep))]


def encode(survey: Survey, formula: Formula) -> tuple[Design, dict[Factor, np.ndarray]]:
    """Each factor as numbers or level codes. Blanks become the level ``missing``, or NaN in a measurement."""
    levels, titles, values = {}, {}, {}
    for factor in dict.fromkeys(factor for term in formula.terms for factor in term):
        column, title = survey.column(factor.column), survey.label(factor.column)
        if factor.transform == "C" or not (factor.transform or pd.api.types.is_numeric_dtype(column)):
            levels[factor], values[factor] = _levels(factor, column)
        else:
            values[factor] = _numbers(factor, as_number(survey.frame, factor.column).to_numpy())
        suffix = {
            "log": ", log",
            "sqrt": ", square root",
            "power": f", to the power {factor.argument}",
            "s": ", linear part",
        }
        titles[factor] = title + suffix.get(factor.transform, "")
    return Design(formula, levels, titles), values


def _levels(factor: Factor, column: pd.Series) -> tuple[list[str], np.ndarray]:
    categories = as_categories(column)
    names = list(categories.cat.categories)
    if factor.transform != "C" and not isinstance(column.dtype, pd.CategoricalDtype):
        wordy = [name for name in names if not name.lstrip("-").replace(".", "", 1).isdigit()]
        if len(names) > 8 and len(wordy) < len(names) / 3:
            raise InputError(
                f"'{factor.column}' is text, but looks like numbers{f' apart from {some(wordy)}' if wordy else ''}."
                f" List stray values under 'missing', or write C({factor.column})."
            )
    if factor.argument is not None:
        first = [name for name in names if name == factor.argument]
        first = first or [name for name in names if value_key(name) == value_key(factor.argument)][:1]
        if not first:
            raise InputError(f"'{factor.column}' has no level '{factor.argument}'. {suggest(factor.argument, names)}")
        names = first + [name for name in names if name not in first]
    if categories.isna().any() and MISSING_LEVEL not in names:
        names.append(MISSING_LEVEL)
    if not 1 < len(names) <= MAX_LEVELS:
        raise InputError(
            f"'{factor.column}' has {count(len(names), 'level')} in these rows; a term needs 2 to {MAX_LEVELS}."
            " Remove it."
        )
    return names, pd.Index(names).get_indexer(categories.astype(object).fillna(MISSING_LEVEL))


def _numbers(factor: Factor, values: np.ndarray) -> np.ndarray:
    if factor.transform == "power":
        return values ** int(str(factor.argument))
    if factor.transform not in ("log", "sqrt"):
        return values
    if (values <= 0 if factor.transform == "log" else values < 0).any():
        raise InputError(f"{factor.text} is undefined: '{factor.column}' goes down to {np.nanmin(values):g}.")
    return getattr(np, factor.transform)(values)
