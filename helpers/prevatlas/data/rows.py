"""Choosing a respondent table's rows, and preparing them: counts, and separate coordinates."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.codes import Codes, apply_codes
from prevatlas.errors import InputError, some
from prevatlas.files.columns import (
    as_count,
    find_column,
    match_column,
    refuse_shared,
    require_meaning_of_blanks,
    source_of,
)
from prevatlas.files.filters import Filter
from prevatlas.files.joins import id_keys, require_same_ids
from prevatlas.files.selection import matches
from prevatlas.files.tally import Tally, tally_of
from prevatlas.files.totals import find_totals, without_totals
from prevatlas.notes import warn_of_checks

MAX_PEOPLE = 5_000_000
TOTAL_OF = "total_of"
SITE_ROW = "site_row"
Rules = Iterable[tuple[str, Any]]
"""Filters as pairs of a column and a rule, since one column may have several."""


@dataclass
class ChosenRows:
    """A table on its way to becoming a survey. Each step moves rows out of ``frame``, and says where they went.

    Attributes:
        filtered_out: the rows that the user's filters removed. They are never checked.
        unusable: the rows that are lost, with their ``_reason`` and their number of ``_people``.
    """

    frame: pd.DataFrame
    tally: Tally
    filtered_out: pd.DataFrame = field(default_factory=pd.DataFrame)
    unusable: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"_reason": [], "_people": []}))
    filters: list[tuple[str, Filter]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "ChosenRows":
        return cls(frame, tally_of(frame))

    def decode_and_filter(self, codes: Codes, rules: Rules) -> None:
        """Filters see their own columns' codes as the user has defined them. Other codes come after."""
        frame = self.frame
        wanted = pd.Series(True, frame.index)
        waiting = set(frame.columns)
        for name, rule in rules:
            column = {find_column(frame, name)} & waiting
            waiting -= column
            self.notes += apply_codes(frame, codes.of_columns(frame, column), wanted)
            keep, parsed = matches(frame[wanted], name, rule)
            if not keep.any():
                raise InputError(f"No row passes the filter '{name} {parsed.choice}'. Loosen it.")
            self.tally = self.tally.setting_aside(f"by the filter '{name} {parsed.choice}'", (~keep).sum())
            self.filters.append((name, parsed))
            wanted &= keep.reindex(frame.index, fill_value=False)
        self.notes += apply_codes(frame, codes.of_columns(frame, waiting), wanted)
        self.filtered_out = frame[~wanted]
        self.frame = frame[wanted]

    def skip_totals(self, tested: str, positive: str) -> None:
        """Totals that are a level like any other stay, and ``TOTAL_OF`` names their column for a filter."""
        names = [tested, positive]
        frame = self.frame.assign(**dict(zip(names, whole_counts(self.frame, *names), strict=True)))
        totals = find_totals(frame, names)
        if len(self.filtered_out) and not totals.rows.any():  # a filter may have removed some of a total's parts
            whole = pd.concat([self.frame, self.filtered_out]).sort_index()
            with suppress(InputError):
                before = find_totals(whole.assign(**{name: as_count(whole, name) for name in names}), names)
                kept = whole.index.isin(frame.index)
                totals = before._replace(rows=before.rows[kept], labelled=before.labelled[kept])
        self.frame, notes = without_totals(frame, totals)
        warn_of_checks(notes)
        self.notes += notes
        self.tally = self.tally.setting_aside("that are totals", len(frame) - len(self.frame))
        if totals.crossed:
            self.frame[TOTAL_OF] = np.where(totals.rows, totals.crossed, "")

    def lose(self, rows: pd.Series, reason: str, people: pd.Series | int = 1) -> None:
        """Leave out rows that cannot be used."""
        if rows.all():
            raise InputError(f"{source_of(self.frame)} has only rows {reason}. Check its columns and the filters.")
        if rows.any():
            lost = self.frame.assign(_reason=reason, _people=people)[rows]
            self.unusable = pd.concat([self.unusable, lost]) if len(self.unusable) else lost
            self.frame = self.frame[~rows]

    def lose_rows_outside_design(self, weight: str, design: list[str], tested: str | None) -> None:
        """A row with no weight adds nothing, so it need not have a cluster or a stratum."""
        weightless = self.frame[weight].isna() | (self.frame[weight] == 0)
        rows = weightless & self.frame[design].isna().any(axis=1)
        self.lose(rows, "with no weight", as_count(self.frame, tested).fillna(0) if tested else 1)

    def expand_counts(self, tested: str, positive: str) -> None:
        """One row per person from counts per site, which ``SITE_ROW`` numbers. ``positive`` becomes 0 or 1."""
        n, k = whole_counts(self.frame, tested, positive)
        self.frame = self.frame.assign(**{tested: n, positive: k})
        self.lose(~(n > 0), "with nobody tested", 0)
        self.lose(self.frame[positive].isna(), f"with a blank '{positive}', taken as unknown", self.frame[tested])
        sites = self.frame
        sizes = sites[tested].to_numpy(dtype=int)
        if sizes.sum() > MAX_PEOPLE:
            raise InputError(f"{source_of(sites)} counts {sizes.sum():,} people; the limit is {MAX_PEOPLE:,}.")
        rows = np.repeat(np.arange(len(sites)), sizes)
        place = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
        self.frame = sites.iloc[rows].assign(**{SITE_ROW: rows})
        self.frame[positive] = (place < sites[positive].to_numpy()[rows]).astype(float)


def whole_counts(frame: pd.DataFrame, tested: str, positive: str) -> tuple[pd.Series, pd.Series]:
    """Two columns checked as numbers tested and positive."""
    refuse_shared({"tested": find_column(frame, tested), "positive": find_column(frame, positive)}, source_of(frame))
    n, k = as_count(frame, tested), as_count(frame, positive)
    require_meaning_of_blanks(frame, positive, n)
    bad = k.notna() & ((k < 0) | (k > n) | (n % 1 > 0) | (k % 1 > 0))
    if bad.any():
        cases = [f"{a:g} of {b:g}" for a, b in zip(k[bad], n[bad], strict=True)]
        raise InputError(
            f"{source_of(frame)}: '{positive}' of '{tested}' must be whole counts, but holds {some(cases)}."
            f" Correct them, or leave their rows out with filters: {{COLUMN: {{not: [VALUES]}}}}."
        )
    return n, k


def join_coordinates(
    frame: pd.DataFrame, places: pd.DataFrame, ids: tuple[str, str], area: str | None, axes: Sequence[str]
) -> None:
    """Add the ``axes`` columns of ``places``, which has one row per id; or per id and ``area``, if ids restart.

    ``ids`` names the id in ``frame`` and in ``places``.
    """
    require_same_ids(frame, ids[0], places, ids[1])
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
