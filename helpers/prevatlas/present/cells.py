"""How a column of a report's table is written. Each function here gives a rule that turns a table into text cells."""

import math
from collections.abc import Callable
from functools import partial

import pandas as pd

from prevatlas.methods.direct import BRACKET_BELOW
from prevatlas.methods.disclosure import MIN_PEOPLE
from prevatlas.present import words
from prevatlas.present.words import Format

Rule = Callable[[pd.DataFrame], pd.Series]
_MOST_DECIMALS = 7


class SmallSample(str):
    """The text of a cell that has a star or brackets, which the note under its table then explains."""


def with_prefix(table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The columns whose names have this prefix, without it."""
    own = [name for name in table.columns if str(name).startswith(prefix)]
    return table[own].rename(columns=lambda name: str(name).removeprefix(prefix))


def by_row(write: Callable[..., str], prefix: str = "") -> Rule:
    """Cells that ``write`` makes from each row, or from its columns of one prefix."""

    def rule(table: pd.DataFrame) -> pd.Series:
        texts = [write(row) for row in with_prefix(table, prefix).itertuples()]
        return pd.Series(texts, table.index, dtype=object)

    return rule


def value(column: str, form: Callable[..., str] = words.number, blank: str = words.NONE) -> Rule:
    """One column, with ``blank`` where it has no value."""
    return lambda table: table[column].astype(object).map(form, na_action="ignore").fillna(blank)


def given(texts: pd.Series) -> Rule:
    """Cells that are written already."""
    return lambda table: texts[table.index]


def interval(prefix: str = "", form: Format = words.points) -> Rule:
    """``12.1 (10.3–14.0)``, by default in percent."""
    return by_row(partial(words.with_interval, form=form), prefix)


def rounded(prefix: str = "", unit: float = 1) -> Rule:
    """An estimate with its interval, to two significant figures of its own standard error."""
    return by_row(lambda row: words.with_interval(row, form_for_error(row.std_error, unit)), prefix)


def form_for_error(std_error: float, unit: float = 1) -> Format:
    """A format with as many decimals as show two figures of this error."""
    digits = min(words.places(unit * std_error), _MOST_DECIMALS)
    return lambda number: words.number(unit * number, digits)


def span(lower: str, upper: str, form: Format = words.number) -> Rule:
    """``10.3–14.0``, from two columns."""
    return by_row(lambda row: words.span(getattr(row, lower), getattr(row, upper), form))


def with_error(estimate: str, error: str, digits: int | None = None, unit: float = 1, blank: str = words.NONE) -> Rule:
    """``0.123 (0.045)``: with so many ``digits``, or else to two significant figures of the error."""

    def write(row: object) -> str:
        number = unit * getattr(row, estimate)
        spread = unit * getattr(row, error)
        if math.isnan(number):
            return blank
        if digits is None:
            return f"{words.number(number, words.places(spread))} ({words.significant(spread, 2)})"
        return f"{words.number(number, digits)} ({words.number(spread, digits)})"

    return by_row(write)


def direct(prefix: str = "") -> Rule:
    """A direct estimate in percent, by DHS's rule: a star under 25 people, brackets under 50, and a dash for none."""

    def write(row: object) -> str:
        people = getattr(row, "n", math.nan)
        if people == 0:
            return words.NONE
        if people < MIN_PEOPLE or getattr(row, "withheld", False) == 1:
            return SmallSample("*")
        text = words.with_interval(row, words.points)
        return SmallSample(f"[{text}]") if people < BRACKET_BELOW and text != words.NONE else text

    return by_row(write, prefix)


def once_in_group(column: str, form: Format) -> Rule:
    """A value that a group of rows shares, in the first of them."""
    return lambda table: value(column, form)(table).mask(table.index.get_level_values(0).duplicated(), "")


def decimals(digits: int, unit: float = 1) -> Format:
    """A format with a fixed number of decimals."""
    return lambda number: words.number(unit * number, digits)


def figures(count: int) -> Format:
    """A format with a fixed number of significant figures."""
    return partial(words.significant, figures=count)
