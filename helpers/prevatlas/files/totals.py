"""Rows that are totals or subtotals of other rows, found by their sums."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.errors import count, some

_WORD = re.compile(r"\b(sub-?|sous-)?tota(l|ux|le|les|ls|is|al)\b|\b(sum|ensemble|gesamt|итого|всего)\b", re.I)


class Totals(NamedTuple):
    """``crossed`` names the column in which they are a level like any other, as ``both`` is beside the sexes."""

    rows: np.ndarray
    crossed: str | None


def find_totals(table: pd.DataFrame, counts: Sequence[str] | None = None) -> Totals:
    """The totals of a table whose ``counts`` are known to be such, or else of any of its columns of numbers.

    One row can equal a sum by chance, so the totals must account for every other row, and be borne out by a second
    column, by a gap or a word in them, or by the number of rows that they add up.
    """
    numbers = table[list(counts)] if counts else table.select_dtypes("number")
    text = table.select_dtypes(exclude=["number", "bool", "datetime"])
    proposals = (_by_sums(values.to_numpy(dtype=float)) for _, values in numbers.items())
    votes, rows = Counter(found for found in proposals if found), np.zeros(len(table), dtype=bool)
    for found, agreeing in votes.most_common():
        own, parts = table.iloc[list(found)], len(table) - len(found)
        worded = text.iloc[list(found)].astype(object).map(_is_word).any(axis=1).all()
        gaps = (own.isna().all() & (table.count() == parts)).any()
        needed = len(numbers.columns) if counts else 2
        plenty = parts >= 4 and own[numbers.columns].to_numpy(dtype=float, na_value=0).max() >= 50
        if (
            worded
            or (gaps and agreeing >= needed)
            or (text.size and (agreeing >= needed and parts >= 3 or plenty and not counts))
        ):
            rows[list(found)] = True
            break
    if counts and text.size:  # with a part missing or rounded, the word and a near sum give a total away
        worded = np.any(
            [values.isin([v for v in values.dropna().unique() if _is_word(v)]) for _, values in text.items()], axis=0
        )
        tested, block = np.nan_to_num(numbers.iloc[:, 0].to_numpy(dtype=float)), np.cumsum(worded | rows)
        sums = np.bincount(block, tested * ~(worded | rows))
        for k in np.flatnonzero(worded):
            rows[k] |= any(
                0.8 * added <= tested[k] <= 1.5 * added for added in (*sums[block[k] - 1 : block[k] + 1], sums.sum())
            )
    return Totals(rows, _crossed(text, rows))


def without_totals(table: pd.DataFrame, totals: Totals, source: str) -> tuple[pd.DataFrame, list[str]]:
    if totals.crossed or not totals.rows.any():
        return table, []
    labels = table[totals.rows].select_dtypes(exclude="number").astype(object).stack().dropna().unique()
    named = f" ({some(labels, 4)})" if len(labels) else ""
    note = f"{source}: skipped {count(totals.rows.sum(), 'row that is a total', 'rows that are totals')}{named}."
    return table[~totals.rows].reset_index(drop=True), [note]


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and bool(_WORD.search(cell))


def _crossed(text: pd.DataFrame, rows: np.ndarray) -> str | None:
    for name, values in text.items() if rows.sum() > 1 else ():
        own, others = values[rows], values[~rows].value_counts()
        others = others[others > 0]
        if own.nunique() == 1 and own.iloc[0] not in others.index and len(others) and (others >= rows.sum()).all():
            return str(name)
    return None


def _by_sums(values: np.ndarray) -> tuple[int, ...]:
    """The rows of one column that are totals: above or below their parts, or a single one anywhere."""
    values, n = np.nan_to_num(values), len(values)
    if n < 3 or values.min() < 0 or values.max() < 3:
        return ()
    found: list[int] = []
    for order in (np.arange(n), np.arange(n)[::-1]):
        for skip in (0, 1):  # a grand total may stand at the other end
            tiles = [int(order[skip + k]) for k in _closing_rows(values[order[skip:]])]
            if tiles and skip and _equal(values[order[0]], values[order[1:]].sum() - values[tiles].sum()):
                tiles.append(int(order[0]))
            elif skip:
                continue
            found = max(found, tiles, key=len)
    if not found and _equal(2 * values.max(), values.sum()) and (values > 0).sum() > 2:
        found = [int(values.argmax())]
    return tuple(sorted(found))


def _closing_rows(values: np.ndarray) -> list[int]:
    """Rows that each add up the parts since an earlier such row, if they leave no part over."""
    largest, running, starts, parts, closing, real = values.max(), 0.0, [(0.0, 0)], 0, [], 0
    for k, value in enumerate(values):
        # One part and its copy count as a group only once a larger group has shown that there are subtotals.
        sizes = [parts - before for level, before in starts if value > 0 and _equal(value, running - level)]
        if sizes and (max(sizes) > 1 or real):
            closing.append(k)
            real += max(sizes) > 1
            starts.append((running, parts))
        else:
            running, parts = running + value, parts + 1
            if running - starts[-1][0] > 1.001 * largest or len(starts) > 2000:
                return []
    return closing if closing and closing[-1] == len(values) - 1 and 2 * real > len(closing) else []


def _equal(total: float, added: float) -> bool:
    """Large figures may have been rounded."""
    return bool(abs(total - added) <= (1e-4 if total > 20_000 else 1e-9) * total)
