"""Adding up a table of populations that has a row for each age group and sex, as census projections do."""

from itertools import pairwise

import pandas as pd

from prevatlas.data.whom import age_limits, is_everyone
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_count, find_column, source_of, spellings


def summed_over(table: pd.DataFrame, area: str, count: str, parts: list[str]) -> pd.DataFrame:
    """Give one row for each area, with the sum of its rows for every level of the columns ``parts``.

    Nobody may be counted twice or left out. So no level may hold another, and each area needs every combination once.
    """
    area, count, *parts = (find_column(table, name) for name in (area, count, *parts))
    for name in parts:
        _refuse_overlap(table, name)
    keys = table[[area, *parts]].astype(object).apply(lambda column: column.map(spellings(column)))
    repeated = keys[area][keys.duplicated()]
    if len(repeated):
        raise InputError(
            f"{source_of(table)}: {some(repeated.unique())} has several rows for one {' and '.join(parts)}. Choose the"
            " year or the source with 'filters'."
        )
    rows = keys.groupby(area, dropna=False).size()
    incomplete = rows.index[rows < len(keys[parts].drop_duplicates())]
    if len(incomplete):
        raise InputError(f"{source_of(table)}: {some(incomplete)} lacks some {' and '.join(parts)} that others have.")
    totals = as_count(table, count).groupby(keys[area], dropna=False).sum(skipna=False).rename(count).reset_index()
    totals.attrs = {name: value for name, value in table.attrs.items() if name != "tally"}
    return totals


def _refuse_overlap(table: pd.DataFrame, name: str) -> None:
    levels = [str(level) for level in table[name].dropna().unique()]
    overlapping = [level for level in levels if is_everyone(level)] if len(levels) > 1 else []
    limits = {level: age_limits(level) for level in levels}
    ages = sorted((own, level) for level, own in limits.items() if own)
    for ((_, oldest), first), ((youngest, _), second) in pairwise(ages):
        if youngest <= oldest:
            overlapping += [first, second]
    if overlapping:
        raise InputError(
            f"{source_of(table)}, column '{name}': {some(dict.fromkeys(overlapping))} would count people twice in"
            " 'sum_over'. Keep separate groups only, with 'filters'."
        )
