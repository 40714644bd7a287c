"""Turns coefficients into comparisons that a reader can use.

A category's level is compared with its reference level. A measurement is compared over a usual step, normally from its
lower to its upper quartile, because one unit of it may be a hair's breadth or many times its whole range.
"""

from typing import NamedTuple

import numpy as np

from prevatlas.methods.terms.formula import Factor
from prevatlas.methods.terms.model_data import ModelData

_TAILS = (0.25, 0.05, 0)
"""The share of people beyond each end of a step. The first that gives two different ends is used."""


class Comparison(NamedTuple):
    """Two values of a factor, both as the design matrix takes them and in words."""

    factor: Factor
    low: float
    high: float
    low_words: str
    high_words: str

    @property
    def step(self) -> float:
        """The distance from the low value to the high one."""
        return self.high - self.low


def is_yes_or_no(values: np.ndarray) -> bool:
    """Say whether a variable holds only zeros and ones."""
    return set(values) <= {0, 1}


def comparison(data: ModelData, factor: Factor, level: int | None) -> Comparison:
    """Choose the two values at which a factor is compared. ``level`` is None unless it is a category.

    A measurement goes from its lower to its upper quartile, or further out if those are equal.
    """
    if level is not None:
        levels = data.design.levels[factor]
        return Comparison(factor, 0, level, levels[0], levels[level])

    values = data.values[factor]
    if is_yes_or_no(values):
        return Comparison(factor, 0, 1, "no", "yes")

    order = np.argsort(values, kind="stable")
    last = len(order) - 1
    for tail in _TAILS:
        end_rows = order[[round(tail * last), round((1 - tail) * last)]]
        low, high = values[end_rows]
        if low < high:
            break
    return Comparison(factor, low, high, *_in_words(data, factor.column, end_rows))


def _in_words(data: ModelData, column: str, rows: np.ndarray) -> list[str]:
    """Write these rows' untransformed values, by name or with enough decimals to tell them apart."""
    values = data.survey.column(column).to_numpy()[rows].astype(float)
    gap = np.ptp(values) or 1
    decimals = max(0, 1 - int(np.floor(np.log10(gap))))
    names = data.survey.value_names.get(column, {})
    return [names.get(value, f"{round(value, decimals):,.12g}") for value in values]


def column_steps(data: ModelData) -> np.ndarray:
    """Give the number by which to multiply each coefficient: the product of its measurements' steps."""
    products = []
    for parts in data.design.columns:
        steps = [comparison(data, factor, level).step for factor, level in parts if level is None]
        products.append(np.prod(steps))
    return np.array(products)


def simple_comparisons(data: ModelData) -> dict[str, Comparison]:
    """Give each coefficient's comparison, for the variables that appear in one term only, and there alone."""
    design = data.design
    uses = [factor.column for term in design.formula.terms for factor in term]
    comparisons = {}
    for name, parts in zip(design.names, design.columns, strict=True):
        if len(parts) == 1:
            factor, level = parts[0]
            if uses.count(factor.column) == 1:
                comparisons[name] = comparison(data, factor, level)
    return comparisons
