"""The one rule for what may be shown of respondents: no figure, and no difference of figures, rests on under 25.

Levels are merged, areas withheld, places pooled and coefficients left out here. Models read the data behind it.
"""

from collections.abc import Mapping
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count
from prevatlas.methods.terms.formula import Factor
from prevatlas.methods.terms.model_data import Design

MIN_PEOPLE = 25
NOT_KNOWN = "not known"
_STARTS = 60
_PARTNERS = 8
Estimates = TypeVar("Estimates", pd.DataFrame, pd.Series)


def too_few(n: np.ndarray | pd.Series | int) -> np.ndarray:
    """An empty group discloses nobody."""
    return np.asarray((n > 0) & (n < MIN_PEOPLE))


def require_enough(n: int) -> None:
    if n < MIN_PEOPLE:
        raise InputError(
            f"Only {count(n, 'person has', 'people have')} a result, and a report needs {MIN_PEOPLE}. Loosen the"
            " filters."
        )


def withheld_groups(n: np.ndarray, ungrouped: int = 0) -> np.ndarray:
    """The small groups; and the next smallest, if the total less the rest would give away under 25 people."""
    hidden = n < MIN_PEOPLE
    if too_few(n[hidden].sum() + ungrouped) and not hidden.all():
        hidden[np.where(hidden, np.inf, n).argmin()] = True
    return hidden


def withheld_rates(rates: pd.DataFrame) -> pd.Series:
    """The same for a table of estimates by area, which has ``people`` where that is known, and ``withheld`` flags."""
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
    for name in table.keys().intersection(["estimate", "lower", "upper"]):
        result[name] = np.vectorize(_to_tenths_of_a_percent, otypes=[float])(table[name])[()]
    for name in table.keys().intersection(["std_error", "cv", "design_effect", "effective_n", "kish_n"]):
        result[name] = np.vectorize(_to_two_figures, otypes=[float])(table[name])[()]
    return result


def _to_two_figures(value: float) -> float:
    return float(f"{value:.2g}")


def _to_tenths_of_a_percent(share: float) -> float:
    """Under 1%, two figures are kept."""
    return round(share, 3) if abs(share) >= 0.01 else _to_two_figures(share)


class Gate:
    """The tables of one outcome in one report, admitted in turn. ``rows`` marks the people with a result."""

    def __init__(self, rows: np.ndarray, areas: np.ndarray | None = None) -> None:
        """``areas`` numbers each person's area, or is -1."""
        self.rows, self.admitted = rows, [np.zeros(int(rows.sum()), dtype=int)]
        if areas is not None and areas.max(initial=-1) >= 0:
            own = areas[rows]
            hidden = withheld_groups(np.bincount(own[own >= 0], minlength=areas.max() + 1), int((own < 0).sum()))
            self.admitted.append(np.where((own < 0) | hidden[own], 0, own + 1))

    def merged(self, levels: pd.Series, within: pd.Series | None = None) -> pd.Series:
        """The categories, merged until they are safe beside all admitted so far, also in each group of ``within``.

        The blanks are a cell too, since the total gives them away. If they are few they join a level.
        """
        names = [*map(str, levels.cat.categories), NOT_KNOWN]
        codes = levels.cat.codes.to_numpy(dtype=int) % len(names)
        strips = (
            np.zeros(len(self.admitted[0]), dtype=int) if within is None else within.cat.codes.to_numpy()[self.rows] + 1
        )
        group, own = np.arange(len(names)), codes[self.rows]
        while len(np.unique(group[own])) > 1 and (pair := self._unsafe(group[own], strips.astype(int))):
            group[group == max(pair)] = min(pair)
        self.admitted.append(group[own] * (strips.max(initial=0) + 1) + strips)
        titles = {g: _either([names[k] for k in np.flatnonzero(group == g)]) for g in group if g < len(names) - 1}
        values = pd.Series(group[codes], levels.index).map(titles)
        return values.astype(pd.CategoricalDtype(list(dict.fromkeys(titles.values()))))

    def _unsafe(self, level: np.ndarray, strips: np.ndarray) -> tuple[int, int] | None:
        """Two levels to merge. Sizes alone come first, so that reports on the same people merge alike."""
        cells = pd.crosstab(level, strips)
        sizes = cells.sum(axis=1)
        for counts in (sizes, *(cells[strip] for strip in cells)):
            if too_few(counts).any() and (counts > 0).sum() > 1:
                first, second = counts[counts > 0].sort_values(kind="stable").index[:2]
                return first, second
        exposed = self._exposed(level, strips)
        if exposed is None:
            return None
        first = sizes[np.unique(level[exposed])].idxmin()
        others = sizes.drop(first).sort_values(kind="stable").index
        enough = (k for k in others[:_PARTNERS] if self._exposed(np.where(level == k, first, level), strips) is None)
        return first, next(enough, others[0])

    def _exposed(self, level: np.ndarray, strips: np.ndarray) -> np.ndarray | None:
        return exposed_people([*self.admitted, level * (strips.max() + 1) + strips])


def _either(names: list[str]) -> str:
    return " or ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]


def exposed_people(partitions: list[np.ndarray]) -> np.ndarray | None:
    """A set of under 25 people whose results some sum and difference of these tables' cells would isolate.

    Such a set carries an eigenvalue of 1 in the hat matrix of the cells' indicators, so one of its members has a
    leverage above 1/25. Mostly nobody has, which proves the tables safe. Otherwise the set is searched for from
    the highest leverages, by the power method cut off at 24 people.
    """
    table = pd.DataFrame(np.column_stack([pd.factorize(codes, sort=True)[0] for codes in partitions]))
    kind = table.groupby(list(table), sort=True).ngroup().to_numpy()
    _, first, people = np.unique(kind, return_index=True, return_counts=True)
    cells = table.to_numpy()[first] + np.r_[0, np.cumsum(table.max() + 1)[:-1]]
    x = sparse.csr_array((np.ones(cells.size), cells.ravel(), np.arange(0, cells.size + 1, cells.shape[1])))
    inverse = np.linalg.pinv(((x.T * people) @ x).toarray(), rtol=1e-10, hermitian=True)
    leverage = sum(inverse[a, b] for a, b in product(cells.T, repeat=2)) * (people < MIN_PEOPLE)
    for start in np.argsort(-leverage, kind="stable")[: min(_STARTS, int((leverage > 1 / MIN_PEOPLE).sum()))]:
        members, vector = np.array([start]), np.ones(1)
        for _ in range(4):
            pull = np.abs(x @ (inverse @ (x[members].T @ vector))) * (people < MIN_PEOPLE)
            order = np.argsort(-pull.round(12), kind="stable")[:MIN_PEOPLE]
            members = order[np.cumsum(people[order]) < MIN_PEOPLE]
            root = np.sqrt(people[members])
            rows = x[members].toarray() * root[:, None]
            values, vectors = np.linalg.eigh(rows @ inverse @ rows.T)
            vector = vectors[:, -1] * root
            if values[-1] > 1 - 1e-7:
                return np.isin(kind, members[np.abs(vector) > 1e-5])
    return None


def pool_places(points: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Number each place's pool: the map is halved again and again while both halves keep 25 people."""
    pool, parts = np.zeros(len(points), dtype=int), [np.arange(len(points))]
    while parts:
        members = parts.pop()
        for axis in np.argsort(-np.ptp(points[members], axis=0), kind="stable"):
            order = members[np.lexsort((points[members, 1 - axis], points[members, axis]))]
            below, total = np.cumsum(people[order]), people[members].sum()
            smaller = np.minimum(below, total - below)
            if smaller.max() >= MIN_PEOPLE:
                parts += np.split(order, [smaller.argmax() + 1])
                break
        else:
            pool[members] = pool.max() + 1
    return pool - 1


def pooled_places(survey: Survey, y: np.ndarray) -> pd.DataFrame:
    """For the rows with a position and a ``y``: each pool's centre ``x`` and ``y`` on the survey's plane, its
    ``people``, their ``mean``, and the ``area`` of most of them. There is no pool if there are under 25 in all."""
    rows = (survey.design.location.to_numpy() >= 0) & ~np.isnan(y)
    used, place, people = np.unique(survey.design.location[rows], return_inverse=True, return_counts=True)
    if rows.sum() < MIN_PEOPLE:
        return pd.DataFrame(columns=["x", "y", "mean", "people", "area"])
    points = survey.project(survey.locations[used])
    pool = pool_places(points, people)[place]
    grouped = pd.DataFrame({"x": points[place, 0], "y": points[place, 1], "mean": y[rows]}).groupby(pool)
    names = survey.column(survey.area)[rows].to_numpy() if survey.area else None
    commonest = pd.DataFrame({"pool": pool, "area": names}).value_counts().reset_index().drop_duplicates("pool")
    return grouped.mean().assign(people=grouped.size(), area=commonest.set_index("pool").area)


def withheld_terms(design: Design, values: Mapping[Factor, np.ndarray], people: np.ndarray | int = 1) -> np.ndarray:
    """Which coefficients compare a group of under 25 people with others, and so tell of their results.

    ``people`` is the number in each row.
    """
    grouping = {f: v for f, v in values.items() if f in design.levels or set(v[~np.isnan(v)]) <= {0, 1}}
    terms = [[f for f in term if f in grouping] for term in design.formula.terms]
    hidden = []
    for parts in design.columns:
        own = {f: 1 if k is None else k for f, k in parts if f in grouping}
        # A main effect that has an interaction, and the intercept, apply at the others' reference levels.
        cells = (
            np.sum(people * np.all([grouping[f] == k for f, k in zip(term, cell, strict=True)], axis=0))
            for term in terms
            if term and own.keys() <= set(term) and (own or not parts)
            for cell in product(*({0, own.get(f, 0)} for f in term))
        )
        hidden.append(any(too_few(n) for n in cells))
    # With a single term, a level's coefficient is its share, which the tables would set against a merged cell.
    return np.array(hidden) | (any(hidden) and len(terms) == 1)
