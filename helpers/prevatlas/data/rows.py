"""Preparing a respondent table: codes, counts and separate coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.errors import InputError, count, some, suggest
from prevatlas.files.columns import (
    as_count,
    as_number,
    find_column,
    match_column,
    refuse_shared,
    require_meaning_of_blanks,
    source_of,
    spellings,
)
from prevatlas.files.joins import id_keys
from prevatlas.files.labelled import SharedLabels
from prevatlas.files.selection import listed, select
from prevatlas.files.text import label
from prevatlas.files.totals import find_totals, without_totals

MAX_PEOPLE = 5_000_000
TOTAL_OF = "total_of"
_MOST_SPELLINGS = 2000


def apply_codes(frame: pd.DataFrame, positive: Mapping[str, Any], missing: Mapping[str, Any]) -> list[str]:
    """Blank the ``missing`` values of each column, then make its ``positive`` values 1 and the other 0."""
    notes = []
    for name, codes in missing.items():
        column = find_column(frame, name)
        rows, unmatched = select(frame, name, listed(codes))
        if (rows & select(frame, name, listed(positive.get(name, [])))[0]).any():
            raise InputError(f"'{name}' has a value under both 'positive' and 'missing'. Remove one.")
        if rows.any():
            notes.append(f"{count(rows.sum(), 'value')} of '{name}' set to missing, as listed.")
        if unmatched:
            notes.append(f"'missing' lists {some(unmatched)} for '{name}', which no row has.")
        frame[column] = frame[column].mask(rows)
        if pd.api.types.is_string_dtype(frame[column]) and frame[column].dropna().str.fullmatch(r"-?[\d.]+").all():
            frame[column] = as_number(frame, column)
    for name, codes in positive.items():
        values = frame[column := find_column(frame, name)]
        yes, unmatched = select(frame, name, listed(codes))
        others = sorted(map(label, set(spellings(values[~yes]).values())))
        if not yes.any():
            raise InputError(
                f"{source_of(frame)}, column '{name}' never holds {some(listed(codes))}."
                f" {suggest(listed(codes)[0], others)}"
            )
        if len(others) > 1:
            raise InputError(
                f"{source_of(frame)}, column '{name}': besides the positive values there are {some(others)}. "
                "Only one can mean negative: list the rest under 'missing' or 'positive'."
            )
        if unmatched:
            notes.append(f"'positive' lists {some(unmatched)} for '{name}', which no row has.")
        frame[column] = yes.astype(float).where(values.notna())
        frame.attrs["value_labels"] = SharedLabels({**frame.attrs.get("value_labels", {}), column: {}})
    return notes


def name_codes(frame: pd.DataFrame, names: Mapping[str, Mapping[Any, str]]) -> None:
    """Turn each column's codes into categories with these names, in this order."""
    for name, words in names.items():
        column, named = find_column(frame, name), pd.Series(None, frame.index, dtype=object)
        for code, word in words.items():
            named = named.mask(select(frame, name, [code])[0], word)
        if len(unnamed := frame[column][named.isna()].dropna().unique()):
            raise InputError(
                f"'names' for '{name}' lacks {some(map(label, unnamed))}. Add them, or list them under 'missing'."
            )
        frame[column] = pd.Categorical(named, list(dict.fromkeys(words.values())))
        given = {label(code): word for code, word in words.items()}
        frame.attrs["value_labels"] = SharedLabels({**frame.attrs.get("value_labels", {}), column: given})


def merged_spellings(frame: pd.DataFrame) -> list[str]:
    """A note for each column of categories in which several spellings will be read as one value."""
    notes = []
    for name, values in frame.select_dtypes(["str", "object"]).items():
        if pd.api.types.infer_dtype(values) in ("string", "mixed-integer") and values.nunique() <= _MOST_SPELLINGS:
            sizes = values.value_counts()
            merged = {value: own for value, own in spellings(values).items() if value != own}
            # A value that few rows share may be someone's name, so it is not quoted.
            shown = [f"'{value}' as '{own}'" for value, own in merged.items() if sizes[own] >= 5][:3]
            if merged:
                notes.append(
                    f"In '{name}', {count(len(merged), 'spelling')} that differ only in case, accents or"
                    " punctuation join"
                    f" a commoner one{': ' if shown else ''}{', '.join(shown)}."
                )
    return notes


def whole_counts(frame: pd.DataFrame, tested: str, positive: str) -> tuple[pd.Series, pd.Series]:
    """Two columns checked as numbers tested and positive."""
    refuse_shared({"tested": find_column(frame, tested), "positive": find_column(frame, positive)}, source_of(frame))
    n, k = as_count(frame, tested), as_count(frame, positive)
    require_meaning_of_blanks(frame, positive, n)
    bad = (k < 0) | (k > n) | (n % 1 > 0) | (k % 1 > 0)
    if bad.any():
        cases = [f"{a:g} of {b:g}" for a, b in zip(k[bad], n[bad], strict=True)]
        raise InputError(
            f"{source_of(frame)}: '{positive}' of '{tested}' must be whole counts, but holds {some(cases)}."
        )
    return n, k


def expand_counts(frame: pd.DataFrame, counts: Mapping[str, str]) -> tuple[pd.DataFrame, list[str]]:
    """One row per person from counts per site, which ``site_row`` numbers. The ``positive`` column becomes the 0/1
    outcome. Totals are skipped; if they are a level like any other, ``TOTAL_OF`` names its column for a filter."""
    if set(counts) != {"tested", "positive"}:
        raise InputError("'counts' names two columns: counts: {tested: COLUMN, positive: COLUMN}.")
    names, notes = [find_column(frame, counts[role]) for role in ("tested", "positive")], list[str]()
    frame = frame.assign(**dict(zip(names, whole_counts(frame, *names), strict=True)))
    if not frame.attrs.get("keep_totals"):
        totals = find_totals(frame, names)
        frame, notes = without_totals(frame, totals, source_of(frame))
        if totals.crossed:
            frame[TOTAL_OF] = np.where(totals.rows, totals.crossed, "")
    n, k = (frame[name] for name in names)
    sizes = n.where(k.notna(), 0).fillna(0).astype(int).to_numpy()
    if sizes.sum() > MAX_PEOPLE:
        raise InputError(f"{source_of(frame)} counts {sizes.sum():,} people; the limit is {MAX_PEOPLE:,}.")
    rows = np.repeat(np.arange(len(frame)), sizes)
    place = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
    people = frame.iloc[rows].reset_index(drop=True).assign(site_row=rows)
    people[names[1]] = (place < k.to_numpy()[rows]).astype(float)
    unknown = (n > 0) & k.isna()
    for reason, sites in {
        f"a blank '{names[1]}', taken as unknown": unknown,
        "nobody tested": (sizes == 0) & ~unknown,
    }.items():
        if sites.any():
            notes.append(f"Left out {count(sites.sum(), 'site')} with {reason}.")
    return people, notes


def join_coordinates(
    frame: pd.DataFrame, places: pd.DataFrame, ids: tuple[str, str], area: str | None, axes: Sequence[str]
) -> None:
    """Add the ``axes`` columns of ``places``, which has one row per id; or per id and ``area``, if ids restart.

    ``ids`` names the id in ``frame`` and in ``places``.
    """
    table = places[list(dict.fromkeys(find_column(places, axis) for axis in axes))].set_axis(
        list(dict.fromkeys(axes)), axis=1
    )
    for within in [[], *([[area]] if area and match_column(places, area) else [])]:
        keyed = table.assign(_key=id_keys(places, [ids[1], *within])).dropna(subset="_key").drop_duplicates()
        if not keyed._key.duplicated().any():
            break
    else:
        raise InputError(
            f"{source_of(places)}: two positions for cluster {some(keyed._key[keyed._key.duplicated()])}. Keep one."
        )
    wanted = id_keys(frame, [ids[0], *within])
    if not wanted.isin(keyed._key).any():
        raise InputError(
            f"{source_of(places)}, column '{ids[1]}' shares no id with the survey's '{ids[0]}'. Check both columns."
        )
    for axis in axes:
        frame[axis] = keyed.set_index("_key")[axis].reindex(wanted).to_numpy()
