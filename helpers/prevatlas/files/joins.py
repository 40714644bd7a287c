"""Joining a second table to the respondents', on ids."""

from collections.abc import Mapping, Sequence

import pandas as pd

from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import find_column, source_of
from prevatlas.files.labelled import SharedLabels
from prevatlas.files.numbers import would_merge
from prevatlas.files.text import label, name_key

_ATTRS_BY_COLUMN = {"unreadable": dict, "two_ways": dict, "value_labels": SharedLabels}
"""The ``attrs`` of a table that hold an entry for each column, and their types."""


def id_keys(frame: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    """Each row's ids as one text to join on, in which 7, 7.0 and 007 are equal. It is blank if any id is."""
    parts = []
    for name in names:
        values = frame[find_column(frame, name)].astype(object)
        keys = {value: name_key(label(value)) for value in values.dropna().unique()}
        parts.append(values.map(keys).astype("str"))
    return parts[0].str.cat(parts[1:], sep=" / ") if len(parts) > 1 else parts[0]


def require_same_ids(first: pd.DataFrame, first_name: str, second: pd.DataFrame, second_name: str) -> None:
    """Refuse ids that one table holds as fractions and the other as text, since 1.10 may have become 1.1."""
    first_ids = first[find_column(first, first_name)]
    second_ids = second[find_column(second, second_name)]
    _refuse_lost_digits(first_ids, second_ids, source_of(first), first_name)
    _refuse_lost_digits(second_ids, first_ids, source_of(second), second_name)


def _refuse_lost_digits(ids: pd.Series, other_ids: pd.Series, source: str, name: str) -> None:
    if ids.dtype.kind == "f" and (ids % 1 > 0).any() and would_merge(other_ids):
        raise InputError(
            f"{source}, column '{name}' was read as numbers, so ids such as 1.10 have lost their last"
            f" digit. Read it with ids=['{name}']."
        )


def join_tables(people: pd.DataFrame, other: pd.DataFrame, keys: Sequence[str] | Mapping[str, str]) -> pd.DataFrame:
    """Add the columns of a second table, such as one of households, to a table of people.

    Args:
        people: a table, as ``read_table`` gives it.
        other: a table with at most one row for each value of the keys.
        keys: the columns that both tables have, or a mapping from the first table's names to the second's.

    Returns:
        Every row of ``people``, with the columns of ``other``. Where both have a column, that of ``people`` stays.
        ``attrs["notes"]`` counts the rows that did not match.

    Examples:
        >>> import prevatlas as pa
        >>> import pandas as pd
        >>> people = pd.DataFrame({"home": [2, 2, 1]})
        >>> homes = pd.DataFrame({"home": [1, 2], "roof": ["tin", "thatch"]})
        >>> pa.join_tables(people, homes, "home").roof.tolist()
        ['thatch', 'thatch', 'tin']
    """
    if isinstance(keys, str):
        keys = [keys]
    pairs = keys if isinstance(keys, Mapping) else {key: key for key in keys}
    for our_key, their_key in pairs.items():
        require_same_ids(people, our_key, other, their_key)
    our_ids = id_keys(people, list(pairs))
    their_ids = id_keys(other, list(pairs.values()))
    source = source_of(other)
    repeats = their_ids.dropna().duplicated().sum()
    if repeats:
        raise InputError(
            f"{source}: {count(repeats, 'row')} repeat the {some(pairs.values())} of another. Add a key, or filter it."
        )
    matched = our_ids.isin(their_ids.dropna())
    if not matched.any():
        raise InputError(f"{source} shares no {some(pairs.values())} with {source_of(people)}. Check the 'keys'.")

    added = other[their_ids.notna()].set_axis(their_ids.dropna()).reindex(our_ids).set_axis(people.index)
    our_columns = {name_key(column): column for column in people}
    in_both = [column for column in added if name_key(column) in our_columns]
    clashing = [column for column in in_both if _differ(added, column, people, our_columns[name_key(column)])]

    notes = [*people.attrs.get("notes", []), *other.attrs.get("notes", [])]
    unmatched = (~matched).sum()
    unused = (~their_ids.isin(our_ids.dropna())).sum()
    if unmatched or unused:
        notes.append(
            f"Joining {source}: {count(unmatched, 'row')} found no match and stay blank; {unused:,} of its own were"
            " not used."
        )
    if clashing:
        notes.append(f"{source} has other values for {some(clashing)}; those of {source_of(people)} are used.")

    joined = pd.concat([people, added.drop(columns=in_both)], axis=1)
    joined.attrs = {**other.attrs, **people.attrs, "notes": notes}
    for key, kind in _ATTRS_BY_COLUMN.items():
        theirs = {column: value for column, value in other.attrs.get(key, {}).items() if column not in in_both}
        joined.attrs[key] = kind(theirs | people.attrs.get(key, {}))
    return joined


def _differ(added: pd.DataFrame, added_name: str, people: pd.DataFrame, name: str) -> bool:
    """Whether an added column contradicts the people's own, in any row where it has a value."""
    differs = id_keys(added, [added_name]) != id_keys(people, [name])
    return differs[added[added_name].notna()].any()
