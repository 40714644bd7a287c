"""A table's rows against the areas of a map: totals that are no area, and areas that come in parts."""

from collections.abc import Sequence

import pandas as pd

from prevatlas.data.boundaries import Boundaries
from prevatlas.data.rates import Columns, rate_columns
from prevatlas.data.scales import people_per_unit
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_count, as_number, find_column, match_column, source_of
from prevatlas.files.text import name_key
from prevatlas.files.totals import find_totals, without_totals
from prevatlas.notes import Note, NoteKind, caution


def with_area_column(table: pd.DataFrame, area: str) -> pd.DataFrame:
    """Accept the areas as the index too."""
    return table.reset_index(names=area) if table.index.name and not match_column(table, area) else table


def by_area(table: pd.DataFrame, area: str, boundaries: Boundaries) -> pd.DataFrame:
    """``table`` with one row for each area of the map, in the map's order."""
    table = with_area_column(table, area)
    names = boundaries.match_rows(table, area)
    return table.set_axis(pd.Index(names, dtype="str")).reindex(boundaries.names)


def without_total_rows(
    table: pd.DataFrame, area: str, counts: Sequence[str], boundaries: Boundaries
) -> tuple[pd.DataFrame, list[Note]]:
    """The table less the rows that these counts show to be totals. An area of the map is never one."""
    if not counts or table.attrs.get("keep_totals"):
        return table, []
    on_map = {name_key(name) for name in (*boundaries.names, *boundaries.aliases)}
    is_area = table[find_column(table, area)].astype(object).map(name_key).isin(on_map).to_numpy()
    if is_area.all():
        return table, []
    totals = find_totals(table.assign(**{name: as_number(table, name) for name in counts}), counts)
    return without_totals(table, totals._replace(rows=totals.rows & ~is_area, crossed=None))


def count_columns(table: pd.DataFrame, columns: Columns) -> list[str]:
    """A source's columns of numbers tested and positive, as far as it has them."""
    roles = rate_columns(table, columns)
    return [roles[role] for role in ("tested", "positive") if role in roles]


def parts_combined(
    table: pd.DataFrame, area: str, boundaries: Boundaries, sources: Sequence[Columns], when: str = ""
) -> tuple[pd.DataFrame, list[Note]]:
    """One row for each merged area whose parts have a row each. Counts are added up; estimates cannot be.

    Args:
        table: one survey's rows.
        area: its column of names.
        boundaries: the map, with its merges.
        sources: where the table has its estimates or counts.
        when: the survey's date, for messages.
    """
    roles = [rate_columns(table, columns) for columns in sources]
    column = find_column(table, area)
    dated = f" in {when}" if when else ""
    notes = []
    for merged, parts in boundaries.parts.items():
        keys = table[column].astype(object).map(name_key)
        rows = keys.isin(map(name_key, parts))
        lacking = [part for part in parts if name_key(part) not in set(keys)]
        if not rows.any() or keys[rows].duplicated().any():
            continue
        if lacking and name_key(merged) not in set(keys):
            text = f"{source_of(table)} has no row for {some(lacking)}{dated}, so the rest stands for all of {merged}."
            notes.append(caution(text, NoteKind.MAP))
        if rows.sum() < 2:
            continue
        if any("estimate" in own for own in roles):
            raise InputError(
                f"{source_of(table)}: {some(table[column][rows])} have a row each{dated}, but are mapped as one area."
                f" Combine them into one row, '{merged}', by their populations; or give numbers tested and positive."
            )
        counts = {name: as_number(table, name) for own in roles for name in own.values()}
        table = _added_up(table.assign(**counts), rows, list(counts))
        notes.append(Note(f"The counts of the parts of {merged} are added up{dated}.", NoteKind.MAP))
    return table, notes


def _added_up(table: pd.DataFrame, rows: pd.Series, counts: list[str]) -> pd.DataFrame:
    """The first of the rows takes the sums, and loses any other number in which the rows differ."""
    first = rows & (rows.cumsum() == 1)
    parts = table[rows]
    result = table.copy()
    for name in table.select_dtypes("number"):
        if name in counts:
            result[name] = table[name].mask(first, parts[name].sum(skipna=False))
        elif parts[name].nunique() > 1:
            result[name] = table[name].mask(first)
    return result[first | ~rows]


def read_populations(table: pd.DataFrame, boundaries: Boundaries, area: str, count: str) -> pd.Series:
    """People in each area of the map. The parts of a merged area are added up."""
    table = with_area_column(table, area)
    where = f"{source_of(table)}, column '{count}'"
    table, _ = without_total_rows(table, area, [find_column(table, count)], boundaries)
    numbers = _people(table, count, where)
    names = table[find_column(table, area)]
    areas = boundaries.match_rows(table, area, unique=False)
    keys = names.astype(object).map(name_key)
    twice = pd.DataFrame({"name": keys, "area": areas}).duplicated() & names.notna()
    if twice.any():
        raise InputError(
            f"{where}: more than one row for {some(names[twice].unique())}. Keep one per area, with 'filters'."
        )
    for merged, parts in boundaries.parts.items():
        numbers = _counted_once(numbers, keys, merged, parts, where)
    unnamed = int((areas.isna() & numbers.notna()).sum())
    if unnamed:
        raise InputError(f"{where}: no area is named in {unnamed:,} of its rows. Name or remove them.")
    people = numbers.groupby(areas)
    totals = people.sum(skipna=False).where(people.min() >= 0).reindex(boundaries.names)
    if not (totals > 0).all():
        raise InputError(
            f"{where}: no population for {some(totals.index[~(totals > 0)])}. Give one for every area, or leave"
            " lakes and parks off the map with the boundaries' 'exclude'."
        )
    return totals.rename("population")


def _people(table: pd.DataFrame, count: str, where: str) -> pd.Series:
    unit = people_per_unit(find_column(table, count))
    numbers = as_count(table, count)
    fractions = numbers[numbers % 1 > 0]
    if unit == 1 and numbers.median() < 1000 and len(fractions):
        raise InputError(
            f"{where}: is {fractions.iloc[0]:g} a number of people, or of thousands? Give whole people, or end the"
            " column's name with '(thousands)'. If its mark separates thousands, set 'decimal'."
        )
    if unit * numbers.sum() > 1e10:
        raise InputError(f"{where} adds up to more people than there are. Check the unit that its name gives.")
    return unit * numbers


def _counted_once(numbers: pd.Series, keys: pd.Series, merged: str, parts: list[str], where: str) -> pd.Series:
    """A merged area's people are in a row of its own or in a row for each part. If in both, the parts count as 0."""
    in_parts = keys.isin(map(name_key, parts))
    whole = keys == name_key(merged)
    lacking = [part for part in parts if name_key(part) not in set(keys)]
    if lacking and not whole.any():
        raise InputError(f"{where}: no population for {some(lacking)}, which is part of {merged}.")
    if not (whole & ~in_parts).any() or not in_parts.any():
        return numbers
    if lacking or abs(numbers[in_parts].sum() / numbers[whole].sum() - 1) > 0.001:
        raise InputError(f"{where}: {merged} has a row, and its parts have others that differ. Keep one or the other.")
    return numbers.mask(in_parts, 0)
