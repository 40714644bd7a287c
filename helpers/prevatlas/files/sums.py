"""Finding the rows of a matrix of counts that are sums of other rows.

The search walks down the rows and keeps a running sum. A row that equals the sum of the rows since the start, or since
an earlier subtotal, closes that group and is a subtotal itself. The walk succeeds if it ends on such a row, so that no
part is left over. It is repeated upwards, for tables whose totals stand above their parts.
"""

import numpy as np
import pandas as pd

_MOST_SUBTOTALS = 2000
_MAY_BE_ROUNDED = 20_000  # a sum above this need agree only to one part in 10,000
_LEAST_SHARE = 0.8  # of its parts' sum, that a row which is labelled as a total must have


def rows_that_add_up(counts: np.ndarray) -> np.ndarray:
    """Which rows are sums in every column: subtotals above or below their parts, or a single total anywhere."""
    is_sum = np.zeros(len(counts), dtype=bool)
    if len(counts) >= 3 and counts.size:
        is_sum[_subtotals(counts) or _single_total(counts)] = True
    return is_sum


def _subtotals(counts: np.ndarray) -> list[int]:
    """The largest set of rows that each stand below their parts, or each above. A grand total may be at either end."""
    filled = np.isfinite(counts).sum(axis=0)
    fullest = filled == filled.max()
    downwards = np.arange(len(counts))
    candidates = []
    for order in (downwards, downwards[::-1]):
        candidates.append(list(order[_closing_rows(counts[order], fullest)]))
        first = order[0]
        rest = order[1:]
        subtotals = rest[_closing_rows(counts[rest], fullest)]
        if len(subtotals) and _equal(counts[first], np.nansum(counts[np.setdiff1d(rest, subtotals)], axis=0)):
            candidates.append([first, *subtotals])
    return max(candidates, key=len)


def _single_total(counts: np.ndarray) -> list[int]:
    """The row that is the sum of all the others, if there is one. It must be the largest in some column."""
    found = []
    for row in set(np.nan_to_num(counts).argmax(axis=0)):
        others = np.delete(counts, row, axis=0)
        if _equal(counts[row], np.nansum(others, axis=0)):
            found = [row]
    return found


def _closing_rows(counts: np.ndarray, fullest: np.ndarray) -> list[int]:
    """The rows that each add up the parts since an earlier such row, if they leave no part over.

    The search ends early once the parts exceed the largest value in one of the ``fullest`` columns.
    """
    largest = np.nan_to_num(counts[:, fullest]).max(axis=0)
    running = np.zeros(counts.shape[1])
    parts = 0
    starts = [(running, parts)]  # where a group may begin: the running sum, and the number of parts, up to there
    closing = []
    real_groups = 0  # those with more than one part
    for row, values in enumerate(counts):
        sizes = [parts - parts_before for sum_before, parts_before in starts if _equal(values, running - sum_before)]
        # One part and its copy count as a group only once a larger group has shown that there are subtotals.
        if sizes and (max(sizes) > 1 or real_groups):
            closing.append(row)
            if max(sizes) > 1:
                real_groups += 1
            starts.append((running, parts))
            continue
        running = running + np.nan_to_num(values)
        parts += 1
        open_group = running - starts[-1][0]
        if (open_group[fullest] > 1.001 * largest).any() or len(starts) > _MOST_SUBTOTALS:
            return []
    ends_in_total = len(counts) - 1 in closing
    return closing if ends_in_total and real_groups > len(closing) / 2 else []


def _equal(total: np.ndarray, added: np.ndarray) -> bool:
    """Whether a row is these sums. A blank neither proves nor contradicts; large figures may have been rounded."""
    tolerance = np.where(total > _MAY_BE_ROUNDED, 1e-4, 1e-9) * total
    return bool((total > 0).any() and not (np.abs(total - added) > tolerance).any())


def near_sums(
    counts: np.ndarray, asked: np.ndarray, totals: np.ndarray, fewest_parts: int, most: float = 1e9
) -> np.ndarray:
    """For each row ``asked`` about, whether its counts are from 0.8 to ``most`` times the sums of some parts.

    The ``totals`` divide the other rows into blocks. The parts may be the block above the row, the block below, or all.
    """
    block = np.cumsum(totals)
    parts = np.nan_to_num(counts) * ~totals[:, None]
    all_blocks = list(range(block[-1] + 1))
    sums = pd.DataFrame(parts).groupby(block).sum().reindex(all_blocks, fill_value=0).to_numpy()
    sizes = np.bincount(block, ~totals)
    is_near = np.zeros(len(counts), dtype=bool)
    for row in np.flatnonzero(asked):
        for blocks in ([block[row] - 1], [block[row]], all_blocks):
            added = sums[blocks].sum(axis=0)
            is_far = (counts[row] < _LEAST_SHARE * added) | (counts[row] > most * (added + 1))
            if sizes[blocks].sum() >= fewest_parts and not is_far.any():
                is_near[row] = True
    return is_near[asked]
