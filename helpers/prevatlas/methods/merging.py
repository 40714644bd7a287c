"""Merging the levels of a report's tables, so that no cell, and no difference of cells, rests on under 25 people.

Tables that are each safe can be unsafe together. If nearly all who have piped water live in towns, the difference
between those two cells describes a handful of people. So a report's tables pass through a ``Gate`` one by one, and each
has its levels merged until it is safe beside those that went before.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from prevatlas.methods.design import distinct_rows
from prevatlas.methods.disclosure import MIN_PEOPLE, too_few, withheld_among

NOT_KNOWN = "not known"
_STARTS = 60
"""From how many kinds of people the search for an exposed set starts."""
_ROUNDS = 4
"""How often the set is revised from each start."""
_PARTNERS = 8
"""How many levels are tried as the one to merge an unsafe level with."""


class Gate:
    """The tables of one outcome in one report, admitted in turn.

    Attributes:
        rows: marks the people with a result.
        admitted: for each table so far, the number of each of those people's cell. The first is the overall total.
    """

    def __init__(self, rows: np.ndarray, areas: np.ndarray | None = None) -> None:
        """Admit the total, and the table by area if there is one. ``areas`` numbers each person's area, or is -1."""
        self.rows = rows
        self._one_cell = np.zeros(rows.sum(), dtype=int)
        self.admitted = [self._one_cell]
        if areas is not None and (areas >= 0).any():
            area = areas[rows]
            withheld = withheld_among(area, areas.max() + 1)
            # All who are in no area that is shown form one cell, which is the total less the rest.
            self.admitted.append(np.where((area < 0) | withheld[area], 0, area + 1))

    def merged(self, levels: pd.Series, within: pd.Series | None = None) -> pd.Series:
        """The categories, merged until they are safe beside all admitted so far, also in each group of ``within``.

        The blanks are a cell too, since the total gives them away. If they are few they join a level.
        """
        names = np.array([*map(str, levels.cat.categories), NOT_KNOWN], dtype=object)
        blank = len(names) - 1
        codes = levels.cat.codes.to_numpy(dtype=int)  # a blank's is -1, which picks the last name
        own = codes[self.rows]
        subgroup = self._one_cell if within is None else within.cat.codes.to_numpy(dtype=int)[self.rows] + 1

        merged_into = np.arange(len(names))
        while len(np.unique(merged_into[own])) > 1:
            pair = self._pair_to_merge(merged_into[own], subgroup)
            if pair is None:
                break
            merged_into[merged_into == max(pair)] = min(pair)
        self.admitted.append(_crossed(merged_into[own], subgroup))

        titles = {level: _either(names[merged_into == level]) for level in merged_into if level != blank}
        values = pd.Series(merged_into[codes], levels.index).map(titles)
        return values.astype(pd.CategoricalDtype(list(dict.fromkeys(titles.values()))))

    def _pair_to_merge(self, level: np.ndarray, subgroup: np.ndarray) -> tuple[int, int] | None:
        """Two levels to merge, or none if the table is safe.

        Small cells are dealt with first, so that reports on the same people merge alike.
        """
        cells = pd.crosstab(level, subgroup)
        sizes = cells.sum(axis=1)
        for counts in [sizes, *(cells[column] for column in cells)]:
            smallest_first = counts[counts > 0].sort_values(kind="stable").index
            if too_few(counts).any() and len(smallest_first) > 1:
                return smallest_first[0], smallest_first[1]

        exposed = self._exposed(level, subgroup)
        if exposed is None:
            return None
        unsafe = sizes[np.unique(level[exposed])].idxmin()
        partners = sizes.drop(unsafe).sort_values(kind="stable").index
        for partner in partners[:_PARTNERS]:
            if self._exposed(np.where(level == partner, unsafe, level), subgroup) is None:
                return unsafe, partner
        return unsafe, partners[0]

    def _exposed(self, level: np.ndarray, subgroup: np.ndarray) -> np.ndarray | None:
        return exposed_people([*self.admitted, _crossed(level, subgroup)])


def _crossed(level: np.ndarray, subgroup: np.ndarray) -> np.ndarray:
    """The number of each person's cell in the table of level by subgroup."""
    return level * (subgroup.max(initial=0) + 1) + subgroup


def _either(names: np.ndarray) -> str:
    """A merged level's title, such as "a, b or c"."""
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


def exposed_people(partitions: list[np.ndarray]) -> np.ndarray | None:
    """A set of under 25 people whose results some sum and difference of these tables' cells would isolate.

    Such a set carries an eigenvalue of 1 in the hat matrix of the cells' indicators, so one of its members has a
    leverage above 1/25. Mostly nobody has, which proves the tables safe. Otherwise the set is searched for from
    the highest leverages, by the power method cut off at 24 people.

    Args:
        partitions: for each table, the number of each person's cell.

    Returns:
        A mark for each person in the set, or None if no set is found.
    """
    # People who share a cell in every table are of one kind, and the work is done on kinds.
    cells, kind = distinct_rows(_numbered_across_tables(partitions))
    people = np.bincount(kind)
    is_rare = people < MIN_PEOPLE
    row_starts = np.arange(0, cells.size + 1, len(partitions))
    x = sparse.csr_array((np.ones(cells.size), cells.ravel(), row_starts))  # kind × cell: 1 where it belongs
    inverse = np.linalg.pinv(((x.T * people) @ x).toarray(), rtol=1e-10, hermitian=True)
    leverage = sum(inverse[first, second] for first, second in product(cells.T, repeat=2)) * is_rare
    highest = np.argsort(-leverage, kind="stable")[:_STARTS]

    for start in highest[leverage[highest] > 1 / MIN_PEOPLE]:
        members = np.array([start])
        vector = np.ones(1)
        for _ in range(_ROUNDS):
            pull = np.abs(x @ (inverse @ (x[members].T @ vector))) * is_rare
            strongest = np.argsort(-pull.round(12), kind="stable")[:MIN_PEOPLE]
            members = strongest[people[strongest].cumsum() < MIN_PEOPLE]
            root = np.sqrt(people[members])
            rows = x[members].toarray() * root[:, None]
            eigenvalues, eigenvectors = np.linalg.eigh(rows @ inverse @ rows.T)
            vector = eigenvectors[:, -1] * root
            if eigenvalues[-1] > 1 - 1e-7:
                return np.isin(kind, members[np.abs(vector) > 1e-5])
    return None


def _numbered_across_tables(partitions: list[np.ndarray]) -> np.ndarray:
    """Person × table: each person's cells, numbered from 0 so that no two tables share a number."""
    columns = []
    cells_so_far = 0
    for partition in partitions:
        codes, cells = pd.factorize(partition, sort=True)
        columns.append(codes + cells_so_far)
        cells_so_far += len(cells)
    return np.column_stack(columns)
