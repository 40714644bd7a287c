"""Preparing a respondent table: codes, counts, separate coordinates and filters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.columns import as_number, find_column, is_in, refuse_shared, source_of, value_key
from prevatlas.data.text import label, name_key
from prevatlas.data.whom import Filter
from prevatlas.errors import InputError, count, some, suggest

MAX_PEOPLE = 5_000_000


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | set) else [values]


def apply_codes(frame: pd.DataFrame, positive: Mapping[str, Any], missing: Mapping[str, Any]) -> None:
    """Blank the ``missing`` values of each column, then make its ``positive`` values 1 and the other 0."""
    for name, codes in missing.items():
        if both := {*map(value_key, _listed(codes))} & {*map(value_key, _listed(positive.get(name, [])))}:
            raise InputError(f"'{name}' has {some(sorted(both))} under both 'positive' and 'missing'. Remove one.")
        column = find_column(frame, name)
        frame[column] = frame[column].mask(is_in(frame[column], _listed(codes)))
        if pd.api.types.is_string_dtype(frame[column]) and frame[column].dropna().str.fullmatch(r"-?[\d.]+").all():
            frame[column] = as_number(frame, column)
    for name, codes in positive.items():
        values = frame[column := find_column(frame, name)]
        yes = is_in(values, _listed(codes))
        others = sorted(map(label, values[~yes].dropna().unique()))
        if not yes.any():
            raise InputError(
                f"{source_of(frame)}, column '{name}' never holds {some(_listed(codes))}."
                f" {suggest(_listed(codes)[0], others)}"
            )
        if len({value_key(other) for other in others}) > 1:
            raise InputError(
                f"{source_of(frame)}, column '{name}': besides the positive values there are {some(others)}. "
                "Only one can mean negative: list the rest under 'missing' or 'positive'."
            )
        frame[column] = yes.astype(float).where(values.notna())


def whole_counts(frame: pd.DataFrame, tested: str, positive: str) -> tuple[pd.Series, pd.Series]:
    """Two columns checked as numbers tested and positive."""
    refuse_shared({"tested": find_column(frame, tested), "positive": find_column(frame, positive)}, source_of(frame))
    n, k = as_number(frame, tested), as_number(frame, positive)
    bad = (k < 0) | (k > n) | (n % 1 > 0) | (k % 1 > 0)
    if bad.any():
        cases = [f"{a:g} of {b:g}" for a, b in zip(k[bad], n[bad], strict=True)]
        raise InputError(
            f"{source_of(frame)}: '{positive}' of '{tested}' must be whole counts, but holds {some(cases)}."
        )
    return n, k


def expand_counts(frame: pd.DataFrame, counts: Mapping[str, str]) -> tuple[pd.DataFrame, list[str]]:
    """One row per person from counts per site. The ``positive`` column becomes the 0/1 outcome."""
    if set(counts) != {"tested", "positive"}:
        raise InputError("'counts' names two columns: counts: {tested: COLUMN, positive: COLUMN}.")
    n, k = whole_counts(frame, counts["tested"], counts["positive"])
    sizes = n.where(k.notna(), 0).fillna(0).astype(int).to_numpy()
    if sizes.sum() > MAX_PEOPLE:
        raise InputError(f"{source_of(frame)} counts {sizes.sum():,} people; the limit is {MAX_PEOPLE:,}.")
    rows = np.repeat(np.arange(len(frame)), sizes)
    place = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
    people = frame.iloc[rows].reset_index(drop=True)
    people[find_column(frame, counts["positive"])] = (place < k.to_numpy()[rows]).astype(float)
    empty = int((sizes == 0).sum())
    return people, [f"Left out {count(empty, 'site')} with no counts or nobody tested."] * (empty > 0)


def _id_keys(values: pd.Series) -> pd.Series:
    """Ids in a form that joins: 7, 7.0 and 007 are one."""
    return values.astype(object).map({value: name_key(label(value)) for value in values.dropna().unique()})


def join_coordinates(frame: pd.DataFrame, places: pd.DataFrame, cluster: str, key: str, axes: Sequence[str]) -> None:
    """Add the ``axes`` columns of ``places``, which has one row per cluster."""
    table = pd.DataFrame({axis: as_number(places, axis) for axis in axes})
    table = table.assign(key=_id_keys(places[find_column(places, key)])).dropna(subset="key").drop_duplicates()
    if table.key.duplicated().any():
        raise InputError(
            f"{source_of(places)}: two positions for cluster {some(table.key[table.key.duplicated()])}. Keep one."
        )
    wanted = _id_keys(frame[find_column(frame, cluster)])
    if not wanted.isin(table.key).any():
        raise InputError(
            f"{source_of(places)}, column '{key}' shares no id with the survey's '{cluster}'. Check both columns."
        )
    for axis in axes:
        frame[axis] = wanted.map(table.set_index("key")[axis]).astype(float)


def matches(frame: pd.DataFrame, name: str, rule: Any) -> tuple[pd.Series, Filter]:
    """The rows that pass one filter, and the filter in the table's own spelling.

    A rule is a value, a list of values, ``{min: 15, max: 24}``, or ``15-24`` for a numeric column.
    """
    values = frame[find_column(frame, name)]
    parsed = Filter.of(name, rule, numeric=pd.api.types.is_numeric_dtype(values))
    if isinstance(rule, Mapping) or parsed.limits != (-np.inf, np.inf):
        return as_number(frame, name).between(*parsed.limits), parsed
    wanted = [int(v) if isinstance(v, bool) and values.dtype.kind in "fiu" else v for v in _listed(rule)]
    for value in wanted:
        if not is_in(values, [value]).any():
            raise InputError(
                f"The filter on '{name}': no row has '{value}'. {suggest(value, map(label, values.dropna().unique()))}"
            )
    keep = is_in(values, wanted)
    spelt = {value_key(value): label(value) for value in values[keep].unique()}
    if set(values.dropna().unique()) <= {0, 1}:
        spelt = {key: "yes" if text.lower() in ("1", "true") else "no" for key, text in spelt.items()}
    return keep, Filter.of(name, list(spelt.values()))
