"""Fitting a table's rows to the areas of a map.

Two kinds of row do not fit. A total, such as the country's, is no area and is skipped. And where the map has merged
several areas, the table may have a row for each part: counts and populations are then added up.
"""

from collections.abc import Sequence

import pandas as pd

from prevatlas.data.boundaries import Boundaries, known_keys
from prevatlas.data.names import name_keys
from prevatlas.data.rates import Columns, rate_columns
from prevatlas.data.scales import people_per_unit
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_count, as_number, find_column, match_column, source_of
from prevatlas.files.text import name_key
from prevatlas.files.totals import find_totals, without_totals
from prevatlas.notes import Note, NoteKind, caution

_MOST_PEOPLE = 1e10
_PARTS_TOLERANCE = 0.001
"""The share by which a merged area's own population may differ from the sum of its parts."""


def with_area_column(table: pd.DataFrame, area: str) -> pd.DataFrame:
    """Give the table with its areas in a column, if it has them as its index."""
    return table.reset_index(names=area) if table.index.name and not match_column(table, area) else table


def by_area(table: pd.DataFrame, area: str, boundaries: Boundaries) -> pd.DataFrame:
    """Give the table with one row for each area of the map, in the map's order."""
    table = with_area_column(table, area)
    names = boundaries.match_rows(table, area)
    return table.set_axis(pd.Index(names, dtype="str")).reindex(boundaries.names)


def without_total_rows(
    table: pd.DataFrame, area: str, counts: Sequence[str], boundaries: Boundaries
) -> tuple[pd.DataFrame, list[Note]]:
    """Skip the rows that these columns of counts show to be totals. An area of the map is never one."""
    if not counts or table.attrs.get("keep_totals"):
        return table, []
    is_area = name_keys(table[find_column(table, area)]).isin(known_keys(boundaries)).to_numpy()
    if is_area.all():
        return table, []
    totals = find_totals(with_numbers(table, counts), counts)
    return without_totals(table, totals._replace(rows=totals.rows & ~is_area, crossed=None))


def with_numbers(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Give the table with these columns read as numbers."""
    return table.assign(**{name: as_number(table, name) for name in columns})


def count_columns(table: pd.DataFrame, columns: Columns) -> list[str]:
    """List a source's columns of numbers tested and positive, as far as it has them."""
    roles = rate_columns(table, columns)
    return [roles[role] for role in ("tested", "positive") if role in roles]


def _find_parts(keys: pd.Series, parts: list[str]) -> tuple[pd.Series, list[str]]:
    """Give the rows that are parts of a merged area, and the parts that have no row."""
    present = set(keys)
    return keys.isin(map(name_key, parts)), [part for part in parts if name_key(part) not in present]


def parts_combined(
    table: pd.DataFrame, area: str, boundaries: Boundaries, sources: Sequence[Columns], when: str = ""
) -> tuple[pd.DataFrame, list[Note]]:
    """Make one row of each merged area whose parts have a row each. Counts are added up; estimates cannot be.

    Args:
        table: one survey's rows.
        area: its column of names.
        boundaries: the map, with its merges.
        sources: where the table has its estimates or counts.
        when: the survey's date, for messages.
    """
    roles_by_source = [rate_columns(table, columns) for columns in sources]
    column = find_column(table, area)
    dated = f" in {when}" if when else ""
    notes = []
    for merged, parts in boundaries.parts.items():
        keys = name_keys(table[column])
        is_part, lacking = _find_parts(keys, parts)
        if not is_part.any() or not keys[is_part].is_unique:  # a repeated name is refused when rows are matched
            continue
        if lacking and name_key(merged) not in set(keys):
            text = f"{source_of(table)} has no row for {some(lacking)}{dated}, so the rest stands for all of {merged}."
            notes.append(caution(text, NoteKind.MAP))
        if is_part.sum() < 2:
            continue
        if any("estimate" in roles for roles in roles_by_source):
            raise InputError(
                f"{source_of(table)}: {some(table[column][is_part])} have a row each{dated}, but are mapped as one"
                f" area. Combine them into one row, '{merged}', by their populations; or give numbers tested and"
                " positive."
            )
        counts = [name for roles in roles_by_source for name in roles.values()]
        table = _added_up(table, is_part, counts)
        notes.append(Note(f"The counts of the parts of {merged} are added up{dated}.", NoteKind.MAP))
    return table, notes


def _added_up(table: pd.DataFrame, is_part: pd.Series, counts: list[str]) -> pd.DataFrame:
    """Keep only the first of the parts. It takes the sums of the counts, and a blank for other numbers that differ."""
    table = with_numbers(table, counts)
    is_first = is_part & (is_part.cumsum() == 1)
    for name, parts in table[is_part].select_dtypes("number").items():
        if name in counts:
            table[name] = table[name].mask(is_first, parts.sum(skipna=False))
        elif parts.nunique() > 1:
            table[name] = table[name].mask(is_first)
    return table[is_first | ~is_part]


def read_populations(table: pd.DataFrame, boundaries: Boundaries, area: str, count: str) -> pd.Series:
    """Give the people in each area of the map, from the column ``count``. The parts of a merged area are added up."""
    table = with_area_column(table, area)
    where = f"{source_of(table)}, column '{count}'"
    table, _ = without_total_rows(table, area, [find_column(table, count)], boundaries)
    people = _as_people(table, count, where)
    names = table[find_column(table, area)]
    areas = boundaries.match_rows(table, area, unique=False)
    keys = name_keys(names)
    twice = pd.DataFrame({"name": keys, "area": areas}).duplicated() & names.notna()
    if twice.any():
        raise InputError(
            f"{where}: more than one row for {some(names[twice].unique())}. Keep one per area, with 'filters'."
        )
    for merged, parts in boundaries.parts.items():
        people = _counted_once(people, keys, merged, parts, where)
    unnamed = people[areas.isna()].count()
    if unnamed:
        raise InputError(f"{where}: no area is named in {unnamed:,} of its rows. Name or remove them.")
    grouped = people.groupby(areas)
    totals = grouped.sum(skipna=False).where(grouped.min() >= 0).reindex(boundaries.names)
    lacking = totals.index[~(totals > 0)]
    if len(lacking):
        raise InputError(
            f"{where}: no population for {some(lacking)}. Give one for every area, or leave"
            " lakes and parks off the map with the boundaries' 'exclude'."
        )
    return totals.rename("population")


def _as_people(table: pd.DataFrame, count: str, where: str) -> pd.Series:
    """Read a column as numbers of people, in the unit that its name gives."""
    unit = people_per_unit(find_column(table, count))
    numbers = as_count(table, count)
    fractions = numbers[numbers % 1 > 0]
    if unit == 1 and numbers.median() < 1000 and len(fractions):
        raise InputError(
            f"{where}: is {fractions.iloc[0]:g} a number of people, or of thousands? Give whole people, or end the"
            " column's name with '(thousands)'. If its mark separates thousands, set 'decimal'."
        )
    if unit * numbers.sum() > _MOST_PEOPLE:
        raise InputError(f"{where} adds up to more people than there are. Check the unit that its name gives.")
    return unit * numbers


def _counted_once(people: pd.Series, keys: pd.Series, merged: str, parts: list[str], where: str) -> pd.Series:
    """Count a merged area's people once.

    They are in a row of its own, or in a row for each part. If they are in both and agree, the parts count as 0.
    """
    is_part, lacking = _find_parts(keys, parts)
    is_whole = keys == name_key(merged)
    if lacking and not is_whole.any():
        raise InputError(f"{where}: no population for {some(lacking)}, which is part of {merged}.")
    has_own_row = (is_whole & ~is_part).any()
    if not (has_own_row and is_part.any()):
        return people
    if lacking or abs(people[is_part].sum() / people[is_whole].sum() - 1) > _PARTS_TOLERANCE:
        raise InputError(f"{where}: {merged} has a row, and its parts have others that differ. Keep one or the other.")
    return people.mask(is_part, 0)
