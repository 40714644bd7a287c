"""Rows that are totals of other rows.

A row is a total if it is labelled as one and its counts allow that, or if every count column proves it by adding up.
A resemblance is never enough, since a row that goes by mistake changes every figure.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import source_of
from prevatlas.files.tally import tally_of
from prevatlas.notes import Note, NoteKind, Severity

_WORD = r"(?:tota(?:l|ux|le|les|ls|is|al)|sum|ensemble|gesamt|итого|всего)"
_HAS_WORD = re.compile(rf"\b(?:sub|sous)?{_WORD}\b", re.I)
_LABEL = re.compile(
    rf"(?:grand |national )?{_WORD}(?: g[eé]n[eé]ral| geral| national)?:?|s(?:ub|ous)[- ]?total.*", re.I
)
_FEWEST_PARTS = 3
_LEAST_ODDS = 1000
"""Without a label or known roles, sums must be about this unlikely to agree by chance."""
_MOST_SUBTOTALS = 2000


class Totals(NamedTuple):
    """Which rows are totals, and which of all rows are ``labelled`` so.

    ``crossed`` names the column in which the totals are a level like any other, as ``both`` is beside the sexes.
    """

    rows: np.ndarray
    labelled: np.ndarray
    crossed: str | None


def is_total_label(cell: object) -> bool:
    """Whether the whole of a cell says that its row is a total."""
    return isinstance(cell, str) and bool(_LABEL.fullmatch(cell))


def find_totals(table: pd.DataFrame, counts: Sequence[str] | None = None) -> Totals:
    """Find the totals and subtotals of a table.

    Args:
        table: its rows in the order of the file.
        counts: the columns that are known to be counts, the largest first. Without them, every column of whole
            numbers that varies must agree.
    """
    numbers = table[list(counts)] if counts else _count_columns(table)
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    text = table.select_dtypes(exclude=["number", "bool", "datetime"])
    rows = _adding_up(values)
    if not counts and not rows.any():
        return Totals(rows, rows, None)
    worded = _rows_matching(text, _HAS_WORD.search)
    if rows.any() and not worded[rows].all() and not _is_proof(table, values, rows, bool(counts)):
        rows[:] = False
    if counts and worded.any():
        rows |= _labelled_totals(table, text, values, rows, worded)
    return Totals(rows, worded, _crossed(text, rows))


def without_totals(table: pd.DataFrame, totals: Totals) -> tuple[pd.DataFrame, list[Note]]:
    """The other rows, and a note. Totals that are a level like any other stay, for a filter to choose from."""
    if totals.crossed or not totals.rows.any():
        return table, []
    unlabelled = int((totals.rows & ~totals.labelled).sum())
    tally = tally_of(table).setting_aside("that are totals", totals.rows.sum())
    names = table[totals.rows].select_dtypes(exclude="number").astype(object).stack().dropna().unique()
    text = f"{source_of(table)}: skipped {count(totals.rows.sum(), 'row that is a total', 'rows that are totals')}"
    text += f" ({some(names, 4)})." if len(names) else "."
    if unlabelled:
        text += " No label says so, but every count adds up. If that is chance, set 'keep_totals'."
    rest = table[~totals.rows].reset_index(drop=True)
    rest.attrs["tally"] = tally
    return rest, [Note(text, NoteKind.ROWS, Severity.CAUTION if unlabelled else Severity.INFO)]


def _count_columns(table: pd.DataFrame) -> pd.DataFrame:
    numbers = table.select_dtypes("number")
    kept = []
    for name, values in numbers.items():
        if 0 <= values.min() < values.max() and not (values % 1 > 0).any():
            kept.append(name)
    return numbers[kept]


def _rows_matching(text: pd.DataFrame, matches: Callable[[str], object]) -> np.ndarray:
    """The rows that such a cell names. It names no row that an earlier column has named already, as one site, nor
    any if its column is the same throughout."""
    rows = np.zeros(len(text), dtype=bool)
    named = np.zeros(len(text), dtype=bool)
    for _, values in text.select_dtypes(["str", "object", "category"]).items():
        distinct = values.astype(object).unique()
        if len(distinct) > 1:
            rows |= (
                ~named & values.isin([cell for cell in distinct if isinstance(cell, str) and matches(cell)]).to_numpy()
            )
            named |= (values.notna() & ~values.duplicated(keep=False)).to_numpy()
    return rows


def _is_proof(table: pd.DataFrame, values: np.ndarray, rows: np.ndarray, roles_known: bool) -> bool:
    """Whether sums that agree are enough, where no label says that these rows are totals."""
    parts = np.nan_to_num(values[~rows]).astype(np.int64)
    largest = np.nan_to_num(values[rows]).max(axis=0)
    blank_only_there = table[rows].isna().all() & table[~rows].notna().all()
    has_names = not table.select_dtypes(exclude="number").empty
    if not blank_only_there.any() and not (has_names and len(parts) >= _FEWEST_PARTS):
        return False
    if roles_known:
        return bool((largest > 0).all())
    # Round numbers agree by chance more easily, so each sum is counted in steps of its parts' common divisor.
    steps = largest / np.maximum(np.gcd.reduce(parts, axis=0), 1)
    return bool(np.maximum(steps, 1).prod() >= _LEAST_ODDS)


def _labelled_totals(
    table: pd.DataFrame, text: pd.DataFrame, values: np.ndarray, proved: np.ndarray, worded: np.ndarray
) -> np.ndarray:
    """Rows labelled as totals whose sums are inexact, as when a part is missing. None may be less than its parts."""
    doubtful = worded & ~proved & ~_rows_matching(text, _LABEL.fullmatch)
    if doubtful.any() and _reach_sums(values, doubtful, worded | proved, _FEWEST_PARTS, most=1.5).all():
        names = [cell for cell in map(str, text[doubtful].to_numpy().ravel()) if _HAS_WORD.search(cell)]
        raise InputError(
            f"{source_of(table)}: is the row {some(names, 3)} a total? Its counts are near the sums of other rows, but"
            " not equal. Leave it out with 'filters', or set 'keep_totals'."
        )
    labelled = worded & ~proved & ~doubtful
    possible = _reach_sums(values, labelled, worded | proved, 1).all()
    return labelled & possible & _reach_sums(values, labelled, worded | proved, 2).any()


def _reach_sums(
    values: np.ndarray, asked: np.ndarray, totals: np.ndarray, fewest_parts: int, most: float = 1e9
) -> np.ndarray:
    """For each row asked about: are its counts from 0.8 to ``most`` times those of the rows above, below, or all?"""
    block = np.cumsum(totals)
    parts = np.nan_to_num(values) * ~totals[:, None]
    sums = pd.DataFrame(parts).groupby(block).sum().reindex(range(block[-1] + 1), fill_value=0).to_numpy()
    sizes = np.bincount(block, ~totals)
    reached = []
    for row in np.flatnonzero(asked):
        own = values[row]
        groups = [[block[row] - 1], [block[row]], list(range(len(sums)))]
        added = [sums[group].sum(axis=0) for group in groups if sizes[group].sum() >= fewest_parts]
        reached.append(any(not ((own < 0.8 * each) | (own > most * (each + 1))).any() for each in added))
    return np.array(reached, dtype=bool)


def _crossed(text: pd.DataFrame, rows: np.ndarray) -> str | None:
    if rows.sum() < 2:
        return None
    for name, values in text.items():
        own = values[rows].astype(object)
        others = values[~rows].astype(object).value_counts()
        if own.nunique() == 1 and own.iloc[0] not in others.index and len(others) and (others >= rows.sum()).all():
            return str(name)
    return None


def _adding_up(values: np.ndarray) -> np.ndarray:
    """The rows that are sums in every column: above or below their parts, or a single one anywhere."""
    size = len(values)
    rows = np.zeros(size, dtype=bool)
    if size < 3 or not values.shape[1]:
        return rows
    filled = np.isfinite(values).sum(axis=0)
    leading = filled == filled.max()  # the search ends once the parts exceed the largest value in one of these
    found: list[int] = []
    for order in (np.arange(size), np.arange(size)[::-1]):
        found = max(found, order[_closing_rows(values[order], leading)].tolist(), key=len)
        first, rest = order[0], order[1:]
        subtotals = rest[_closing_rows(values[rest], leading)]
        if len(subtotals) and _equal(values[first], np.nansum(values[np.setdiff1d(rest, subtotals)], axis=0)):
            found = max(found, [first, *subtotals], key=len)  # a grand total at the other end
    if not found:
        for row in set(np.nan_to_num(values).argmax(axis=0)):
            if _equal(values[row], np.nansum(np.delete(values, row, axis=0), axis=0)):
                found = [row]
    rows[found] = True
    return rows


def _closing_rows(values: np.ndarray, leading: np.ndarray) -> list[int]:
    """Rows that each add up the parts since an earlier such row, if they leave no part over."""
    largest = np.nan_to_num(values[:, leading]).max(axis=0)
    running = np.zeros(values.shape[1])
    starts = [(running, 0)]
    closing: list[int] = []
    parts = 0
    real_groups = 0
    for row, own in enumerate(values):
        sizes = [parts - before for level, before in starts if _equal(own, running - level)]
        # One part and its copy count as a group only once a larger group has shown that there are subtotals.
        if sizes and (max(sizes) > 1 or real_groups):
            closing.append(row)
            real_groups += max(sizes) > 1
            starts.append((running, parts))
            continue
        running = running + np.nan_to_num(own)
        parts += 1
        if ((running - starts[-1][0])[leading] > 1.001 * largest).any() or len(starts) > _MOST_SUBTOTALS:
            return []
    ends_in_total = bool(closing) and closing[-1] == len(values) - 1
    return closing if ends_in_total and 2 * real_groups > len(closing) else []


def _equal(total: np.ndarray, added: np.ndarray) -> bool:
    """Whether a row is these sums. A blank neither proves nor contradicts; large figures may have been rounded."""
    tolerance = np.where(total > 20_000, 1e-4, 1e-9) * total
    return bool((total > 0).any() and not (np.abs(total - added) > tolerance).any())
