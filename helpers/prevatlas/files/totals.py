"""Rows that are totals of other rows.

A row is a total if it is labelled as one and its counts allow that, or if every count column proves it by adding up.
A resemblance is never enough, since a row that goes by mistake changes every figure. ``sums.py`` does the arithmetic;
this module reads the labels and weighs the evidence.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import source_of
from prevatlas.files.sums import near_sums, rows_that_add_up
from prevatlas.files.tally import tally_of
from prevatlas.notes import Note, NoteKind, Severity

_WORD = r"(?:tota(?:l|ux|le|les|ls|is|al)|sum|ensemble|gesamt|итого|всего)"
_HAS_WORD = re.compile(rf"\b(?:sub|sous)?{_WORD}\b", re.I)
"""A cell that mentions a total, as the name "Total Garage clinic" does too."""
_LABEL = re.compile(
    rf"(?:grand |national )?{_WORD}(?: g[eé]n[eé]ral| geral| national)?:?|s(?:ub|ous)[- ]?total.*", re.I
)
"""A cell that says nothing but that its row is a total."""
_FEWEST_PARTS = 3
_LEAST_ODDS = 1000
"""Without a label or known roles, sums must be about this unlikely to agree by chance."""


class Totals(NamedTuple):
    """What was found of a table's totals.

    Attributes:
        rows: which rows are totals.
        labelled: which rows, totals or not, have a word for "total".
        crossed: the column in which the totals are a level like any other, as ``both`` is beside the sexes.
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
    rows = rows_that_add_up(values)
    if not counts and not rows.any():
        return Totals(rows, rows, None)
    labelled = _rows_matching(text, _HAS_WORD.search)
    if (rows & ~labelled).any() and not _is_proof(table, values, rows, roles_known=bool(counts)):
        rows[:] = False
    if counts and labelled.any():
        rows |= _inexact_totals(source_of(table), text, values, rows, labelled)
    return Totals(rows, labelled, _crossed_column(text, rows))


def without_totals(table: pd.DataFrame, totals: Totals) -> tuple[pd.DataFrame, list[Note]]:
    """The other rows, and a note. Totals that are a level like any other stay, for a filter to choose from."""
    skipped = totals.rows.sum()
    if totals.crossed or not skipped:
        return table, []
    names = table[totals.rows].select_dtypes(exclude="number").astype(object).stack().dropna().unique()
    text = f"{source_of(table)}: skipped {count(skipped, 'row that is a total', 'rows that are totals')}"
    text += f" ({some(names, 4)})." if len(names) else "."
    severity = Severity.INFO
    if (totals.rows & ~totals.labelled).any():
        text += " No label says so, but every count adds up. If that is chance, set 'keep_totals'."
        severity = Severity.CAUTION
    rest = table[~totals.rows].reset_index(drop=True)
    rest.attrs["tally"] = tally_of(table).setting_aside("that are totals", skipped)
    return rest, [Note(text, NoteKind.ROWS, severity)]


def _count_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that could be counts: whole numbers that vary, and are never negative."""
    numbers = table.select_dtypes("number")
    kept = []
    for name, values in numbers.items():
        if 0 <= values.min() < values.max() and not (values % 1 > 0).any():
            kept.append(name)
    return numbers[kept]


def _rows_matching(text: pd.DataFrame, matches: Callable[[str], object]) -> np.ndarray:
    """Which rows are named by a cell that ``matches``.

    A cell does not name its row if its column is the same throughout. Nor does it if an earlier column has given the
    row a name that no other row has, as a site's name is.
    """
    rows = np.zeros(len(text), dtype=bool)
    already_named = np.zeros(len(text), dtype=bool)
    for _, values in text.select_dtypes(["str", "object", "category"]).items():
        distinct = values.astype(object).unique()
        if len(distinct) > 1:
            matching = [cell for cell in distinct if isinstance(cell, str) and matches(cell)]
            rows |= values.isin(matching).to_numpy() & ~already_named
            already_named |= (values.notna() & ~values.duplicated(keep=False)).to_numpy()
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


def _inexact_totals(
    source: str, text: pd.DataFrame, values: np.ndarray, proved: np.ndarray, labelled: np.ndarray
) -> np.ndarray:
    """Which rows are labelled as totals though their sums are inexact, as when a part is missing.

    None of them may be much less than its parts, and one must have at least two parts. If a row that only mentions a
    total is near the sums, the user is asked.
    """
    all_totals = labelled | proved
    unproved = labelled & ~proved
    says_so = _rows_matching(text, _LABEL.fullmatch)
    doubtful = unproved & ~says_so
    if doubtful.any() and near_sums(values, doubtful, all_totals, _FEWEST_PARTS, most=1.5).all():
        names = [cell for cell in map(str, text[doubtful].to_numpy().ravel()) if _HAS_WORD.search(cell)]
        raise InputError(
            f"{source}: is the row {some(names, 3)} a total? Its counts are near the sums of other rows, but"
            " not equal. Leave it out with 'filters', or set 'keep_totals'."
        )
    claimed = unproved & says_so
    all_are_possible = near_sums(values, claimed, all_totals, fewest_parts=1).all()
    one_has_several_parts = near_sums(values, claimed, all_totals, fewest_parts=2).any()
    return claimed & all_are_possible & one_has_several_parts


def _crossed_column(text: pd.DataFrame, rows: np.ndarray) -> str | None:
    """The column in which the totals share a level of their own, and no other level has fewer rows."""
    if rows.sum() < 2:
        return None
    for name, values in text.items():
        of_totals = values[rows].astype(object)
        other_levels = values[~rows].astype(object).value_counts()
        has_own_level = of_totals.nunique() == 1 and of_totals.iloc[0] not in other_levels.index
        if has_own_level and other_levels.min() >= rows.sum():
            return str(name)
    return None
