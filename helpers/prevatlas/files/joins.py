"""Joining a second table to the respondents', on ids."""

from collections.abc import Mapping, Sequence

import pandas as pd

from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import find_column, source_of
from prevatlas.files.labelled import SharedLabels
from prevatlas.files.numbers import would_merge
from prevatlas.files.text import label, name_key


def id_keys(frame: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    """Each row's ids in a form that joins: 7, 7.0 and 007 are one. It is blank if any of them is."""
    parts = []
    for name in names:
        values = frame[find_column(frame, name)].astype(object)
        parts.append(values.map({value: name_key(label(value)) for value in values.dropna().unique()}).astype("str"))
    return parts[0].str.cat(parts[1:], sep=" / ") if len(parts) > 1 else parts[0]


def require_same_ids(first: pd.DataFrame, first_name: str, second: pd.DataFrame, second_name: str) -> None:
    """Refuse ids that one table holds as fractions and the other as text, since 1.10 may have become 1.1."""
    sides = [(first, first_name), (second, second_name)]
    columns = [table[find_column(table, name)] for table, name in sides]
    for (table, name), own, other in zip(sides, columns, columns[::-1], strict=True):
        if own.dtype.kind == "f" and (own % 1 > 0).any() and would_merge(other):
            raise InputError(
                f"{source_of(table)}, column '{name}' was read as numbers, so ids such as 1.10 have lost their last"
                f" digit. Read it with ids=['{name}']."
            )


def join_tables(people: pd.DataFrame, other: pd.DataFrame, keys: Sequence[str] | Mapping[str, str]) -> pd.DataFrame:
    """``people`` with the columns of ``other``, which has at most one row for each value of the ``keys``.

    Every row of ``people`` stays, and so do its columns where both have one. What does not match is counted in
    ``attrs["notes"]``.

    Args:
        people, other: tables, as ``read_table`` gives them.
        keys: columns of both, or a mapping from the first table's names to the second's.

    >>> homes = pd.DataFrame({"home": [1, 2], "roof": ["tin", "thatch"]})
    >>> pa.join_tables(pd.DataFrame({"home": [2, 2, 1]}), homes, "home").roof.tolist()
    ['thatch', 'thatch', 'tin']
    """
    pairs = (
        dict(keys) if isinstance(keys, Mapping) else {key: key for key in ([keys] if isinstance(keys, str) else keys)}
    )
    for our_key, their_key in pairs.items():
        require_same_ids(people, our_key, other, their_key)
    left, right, name = id_keys(people, list(pairs)), id_keys(other, list(pairs.values())), source_of(other)
    if twice := int(right.dropna().duplicated().sum()):
        raise InputError(
            f"{name}: {count(twice, 'row')} repeat the {some(pairs.values())} of another. Add a key, or filter it."
        )
    if not left.dropna().isin(right).any():
        raise InputError(f"{name} shares no {some(pairs.values())} with {source_of(people)}. Check the 'keys'.")
    added = other[right.notna()].set_axis(right.dropna()).reindex(left).set_axis(people.index)
    own = {name_key(column): column for column in people}
    both = {column: own[name_key(column)] for column in added if name_key(column) in own}
    clashing = [
        c for c, mine in both.items() if (id_keys(added, [c]) != id_keys(people, [mine]))[added[c].notna()].any()
    ]
    notes = [*people.attrs.get("notes", []), *other.attrs.get("notes", [])]
    lone, unused = int((~left.isin(right.dropna())).sum()), int((~right.isin(left.dropna())).sum())
    if lone or unused:
        notes.append(
            f"Joining {name}: {count(lone, 'row')} found no match and stay blank; {unused:,} of its own were not used."
        )
    if clashing:
        notes.append(f"{name} has other values for {some(clashing)}; those of {source_of(people)} are used.")
    joined = pd.concat([people, added.drop(columns=list(both))], axis=1)
    joined.attrs = {**other.attrs, **people.attrs, "notes": notes}
    for key, kind in {"unreadable": dict, "two_ways": dict, "value_labels": SharedLabels}.items():
        theirs = {column: value for column, value in other.attrs.get(key, {}).items() if column not in both}
        joined.attrs[key] = kind(theirs | people.attrs.get(key, {}))
    return joined
