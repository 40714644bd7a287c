"""The one rule for what may be shown of respondents: no figure, and no difference of figures, rests on under 25.

Here areas are withheld, overall figures rounded, places pooled and coefficients left out. ``merging.py`` applies the
rule to the levels of a table. The rule limits only what is shown: models read all the data.
"""

from collections.abc import Mapping
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count
from prevatlas.methods.results import to_figures
from prevatlas.methods.terms.formula import Factor
from prevatlas.methods.terms.model_data import Design

MIN_PEOPLE = 25
_SHARES = ["estimate", "lower", "upper"]
_MEASURES_OF_ERROR = ["std_error", "cv", "design_effect", "effective_n", "kish_n"]
Estimates = TypeVar("Estimates", pd.DataFrame, pd.Series)


def too_few(n: np.ndarray | pd.Series | int) -> np.ndarray:
    """Whether a group has 1 to 24 people. An empty group discloses nobody."""
    return np.asarray((n > 0) & (n < MIN_PEOPLE))


def require_enough(n: int) -> None:
    """Refuse to report on under 25 people."""
    if n < MIN_PEOPLE:
        raise InputError(
            f"Only {count(n, 'person has', 'people have')} a result, and a report needs {MIN_PEOPLE}. Loosen the"
            " filters."
        )


def withheld_groups(n: np.ndarray, ungrouped: int = 0) -> np.ndarray:
    """Which groups to withhold, given the ``n`` people in each and the number who are in none.

    The small groups are withheld. So is the next smallest, if the total less the rest would give away under 25 people.
    """
    hidden = n < MIN_PEOPLE
    if too_few(n[hidden].sum() + ungrouped) and not hidden.all():
        next_smallest = np.where(hidden, np.inf, n).argmin()
        hidden[next_smallest] = True
    return hidden


def withheld_among(groups: np.ndarray, size: int) -> np.ndarray:
    """Which of ``size`` groups to withhold, given each person's group as a number, or -1 for none."""
    people = np.bincount(groups + 1, minlength=size + 1)
    return withheld_groups(people[1:], ungrouped=people[0])


def withheld_rates(rates: pd.DataFrame) -> pd.Series:
    """Which areas to withhold, in a table that has ``people`` where that is known, and ``withheld`` flags."""
    people = rates.people.where(rates.estimate.notna())
    hidden = rates.withheld | (people < MIN_PEOPLE)
    others = people[~hidden].dropna()
    if too_few(people[hidden].sum()) and len(others):
        hidden[others.idxmin()] = True
    return hidden


def coarsened(table: Estimates) -> Estimates:
    """Overall estimates as they may be published beside withheld areas: no more exactly than a page prints them.

    A weighted mean that is known to many digits has only one solution in whole numbers of people, and so would tell
    the withheld areas apart. Its limits, error and design effect would each give the digits back.
    """
    result = table.copy()
    round_each = np.vectorize(_as_printed, otypes=[float])
    for name in table.keys().intersection(_SHARES + _MEASURES_OF_ERROR):
        result[name] = round_each(table[name], name in _SHARES)[()]  # [()] turns a lone value back into a number
    return result


def _as_printed(value: float, is_share: bool) -> float:
    """A share of 1% or more to a tenth of a percent, and anything else to two figures."""
    if np.isnan(value):
        return value
    if is_share and abs(value) >= 0.01:
        return round(value, 3)
    rounded = to_figures(value, 2)
    if is_share and abs(round(rounded, 3) - round(value, 3)) > 0:
        # Rounded twice, 0.449% would print as 0.5%. One step back keeps what the page prints.
        step = 10 ** (np.floor(np.log10(abs(value))) - 1)
        return to_figures(rounded + step * np.sign(value - rounded), 2)
    return rounded


def pool_places(points: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Number each place's pool: the map is halved again and again while both halves keep 25 people."""
    pool = np.zeros(len(points), dtype=int)
    parts = [np.arange(len(points))]
    while parts:
        members = parts.pop()
        halves = _halves(members, points, people)
        if halves:
            parts += halves
        else:
            pool[members] = pool.max() + 1
    return pool - 1


def _halves(members: np.ndarray, points: np.ndarray, people: np.ndarray) -> list[np.ndarray]:
    """These places cut in two as evenly as can be, or nothing if a half would have under 25 people."""
    own = points[members]
    longer_side_first = np.argsort(-np.ptp(own, axis=0), kind="stable")
    for axis in longer_side_first:
        in_order = members[np.lexsort((own[:, 1 - axis], own[:, axis]))]
        before_cut = people[in_order].cumsum()
        smaller_half = np.minimum(before_cut, people[members].sum() - before_cut)
        if smaller_half.max() >= MIN_PEOPLE:
            return np.split(in_order, [smaller_half.argmax() + 1])
    return []


def pooled_places(survey: Survey, y: np.ndarray) -> pd.DataFrame:
    """Pool the rows that have a position and a ``y``. There is no pool if there are under 25 in all.

    Returns:
        Each pool's centre ``x`` and ``y`` on the survey's plane, its ``people``, their ``mean``, and the ``area`` of
        most of them.
    """
    rows = (survey.design.location.to_numpy() >= 0) & ~np.isnan(y)
    if rows.sum() < MIN_PEOPLE:
        return pd.DataFrame(columns=["x", "y", "mean", "people", "area"])
    used, place, people = np.unique(survey.design.location[rows], return_inverse=True, return_counts=True)
    points = survey.project(survey.locations[used])
    pool = pool_places(points, people)[place]
    grouped = pd.DataFrame({"x": points[place, 0], "y": points[place, 1], "mean": y[rows]}).groupby(pool)
    areas = survey.column(survey.area)[rows].to_numpy() if survey.area else None
    commonest_first = pd.DataFrame({"pool": pool, "area": areas}).value_counts().reset_index()
    commonest = commonest_first.drop_duplicates("pool").set_index("pool").area
    return grouped.mean().assign(people=grouped.size(), area=commonest)


def withheld_terms(design: Design, values: Mapping[Factor, np.ndarray], people: np.ndarray | int = 1) -> np.ndarray:
    """Which coefficients compare a group of under 25 people with others, and so tell of their results.

    Args:
        design: the model's columns.
        values: each factor's value in each row. A category's levels are numbered, and 0 is the reference.
        people: the number in each row.
    """
    grouping = {
        factor for factor, value in values.items() if factor in design.levels or set(value[~np.isnan(value)]) <= {0, 1}
    }
    terms = [grouping.intersection(term) for term in design.formula.terms]

    def compares_few(levels: dict[Factor, int], term: set[Factor]) -> bool:
        """Whether too few people have some mix of these levels and the reference levels of the term's factors."""
        choices = [[values[factor] == level for level in {0, levels.get(factor, 0)}] for factor in term]
        return any(too_few(np.sum(people * np.all(cell, axis=0))) for cell in product(*choices))

    hidden = np.zeros(len(design.columns), dtype=bool)
    for column, parts in enumerate(design.columns):
        levels = {factor: 1 if level is None else level for factor, level in parts if factor in grouping}
        is_intercept = not parts
        if levels or is_intercept:
            # A main effect that has an interaction, and the intercept, apply at the others' reference levels.
            hidden[column] = any(compares_few(levels, term) for term in terms if term and term.issuperset(levels))
    # With a single term, a level's coefficient is its share, which the tables would set against a merged cell.
    return hidden | (hidden.any() and len(terms) == 1)
