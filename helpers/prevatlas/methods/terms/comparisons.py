"""Coefficients as comparisons that mean something: a level against its reference, a measurement over a usual step."""

from typing import NamedTuple

import numpy as np

from prevatlas.methods.terms.formula import Factor
from prevatlas.methods.terms.model_data import ModelData


class Comparison(NamedTuple):
    """A factor at two values, as the design matrix takes them and in words."""

    factor: Factor
    low: float
    high: float
    low_words: str
    high_words: str

    @property
    def step(self) -> float:
        return self.high - self.low


def comparison(data: ModelData, factor: Factor, level: int | None) -> Comparison:
    """A measurement goes from its lower to its upper quartile, or further out if those are equal. One unit may be
    a hair's breadth, or many times its whole range."""
    if level is not None:
        levels = data.design.levels[factor]
        return Comparison(factor, 0, level, levels[0], levels[level])
    values = data.values[factor]
    if set(values) <= {0, 1}:
        return Comparison(factor, 0, 1, "no", "yes")
    order = np.argsort(values, kind="stable")
    for tail in (0.25, 0.05, 0):
        ends = order[[round(tail * (len(order) - 1)), round((1 - tail) * (len(order) - 1))]]
        if values[ends[0]] < values[ends[1]]:
            break
    raw = data.survey.column(factor.column).to_numpy()[ends].astype(float)
    digits = max(0, 1 - int(np.floor(np.log10(np.ptp(raw) or 1))))
    names = data.survey.value_names.get(factor.column, {})
    low, high = (names.get(value, f"{round(value, digits):,.12g}") for value in raw)
    return Comparison(factor, values[ends[0]], values[ends[1]], low, high)


def column_steps(data: ModelData) -> np.ndarray:
    """For each coefficient, what to multiply it by: the product of its measurements' steps."""
    return np.array(
        [np.prod([comparison(data, f, k).step for f, k in parts if k is None]) for parts in data.design.columns]
    )


def simple_comparisons(data: ModelData) -> dict[str, Comparison]:
    """By coefficient, for the variables that appear in one term only, and there alone."""
    design = data.design
    uses = [factor.column for term in design.formula.terms for factor in term]
    return {
        name: comparison(data, *parts[0])
        for name, parts in zip(design.names, design.columns, strict=True)
        if len(parts) == 1 and uses.count(parts[0][0].column) == 1
    }
