"""Choosing the rows of a respondent table, and expanding counts per site to one row per person.

A row leaves in one of two ways. It is set aside on purpose, by a filter or as a total of other rows. Or it is lost,
because it cannot be used. Both are counted, so that a report can say where every row of the file went.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prevatlas.data.codes import Codes, apply_codes, merged_spellings
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_count, find_column, refuse_shared, require_meaning_of_blanks, source_of
from prevatlas.files.filters import Filter
from prevatlas.files.selection import matches
from prevatlas.files.tally import tally_of
from prevatlas.files.totals import find_totals, without_totals
from prevatlas.notes import warn_of_checks

MAX_PEOPLE = 5_000_000
TOTAL_OF = "total_of"
"""The column that marks totals which only a filter can remove. It holds the name of the column to filter on."""
SITE_ROW = "site_row"
"""The column that numbers the site from whose counts a person's row was made."""
Rules = Iterable[tuple[str, Any]]
"""Filters as pairs of a column and a rule, since one column may have several."""


class AppliedFilter(NamedTuple):
    """A filter in the table's own spelling: as data, and in words such as ``age 15–24``."""

    parsed: Filter
    words: str


def apply_filter(frame: pd.DataFrame, name: str, rule: Any) -> tuple[pd.Series, AppliedFilter]:
    """Give the rows that pass one filter, and the filter as it was understood. Some row must pass."""
    keep, parsed = matches(frame, name, rule)
    words = f"{name} {parsed.choice}"
    if not keep.any():
        raise InputError(f"No row passes the filter '{words}'. Loosen it.")
    return keep, AppliedFilter(parsed, words)


class ChosenRows:
    """A table on its way to becoming a survey. Each step moves rows out of ``frame``, and says where they went.

    Attributes:
        frame: the rows that remain.
        keep_totals: whether every row of counts is a site, even if it looks like a total.
        tally: the rows that were read, and those set aside.
        filtered_out: the rows that the user's filters removed. They are never checked.
        unusable: the rows that are lost, with their ``_reason`` and their number of ``_people``.
        filters: the filters that were applied.
        notes: what was changed.
    """

    def __init__(self, frame: pd.DataFrame, keep_totals: bool | None) -> None:
        """Start with all the rows of a table that may be changed. ``keep_totals`` overrides how it was read."""
        if keep_totals is not None:
            frame.attrs["keep_totals"] = keep_totals
        self.frame = frame
        self.keep_totals = bool(frame.attrs.get("keep_totals"))
        self.tally = tally_of(frame)
        self.filtered_out = pd.DataFrame()
        self.unusable = pd.DataFrame({"_reason": [], "_people": []})
        self.filters: list[AppliedFilter] = []
        self.notes: list[str] = []

    def decode_and_filter(self, codes: Codes, rules: Mapping[str, Any] | Rules) -> None:
        """Apply the user's codes and filters.

        A column is decoded just before its first filter, which therefore sees the codes as the user has defined them.
        The other columns are decoded last, so that only the rows that are kept need be in order.
        """
        frame = self.frame
        wanted = pd.Series(True, frame.index)
        undecoded = set(frame.columns)
        for name, rule in rules.items() if isinstance(rules, Mapping) else rules:
            due = {find_column(frame, name)} & undecoded
            undecoded -= due
            self.notes += apply_codes(frame, codes.of_columns(frame, due), wanted)
            keep, applied = apply_filter(frame[wanted], name, rule)
            self.tally = self.tally.setting_aside(f"by the filter '{applied.words}'", (~keep).sum())
            self.filters.append(applied)
            wanted &= keep.reindex(frame.index, fill_value=False)
        self.notes += apply_codes(frame, codes.of_columns(frame, undecoded), wanted)
        self.filtered_out = frame[~wanted]
        self.frame = frame[wanted]

    def keep_usable(self, counts: Mapping[str, str] | None, weight: str | None, design: list[str]) -> None:
        """Leave one row for each person who can be used. ``design`` lists the columns of clusters and strata."""
        spelling_notes = merged_spellings(self.frame)
        if counts:
            if set(counts) != {"tested", "positive"}:
                raise InputError("'counts' names two columns: counts: {tested: COLUMN, positive: COLUMN}.")
            tested = find_column(self.frame, counts["tested"])
            positive = find_column(self.frame, counts["positive"])
            if not self.keep_totals:
                self._skip_totals(tested, positive)
            if weight:
                self._lose_weightless(weight, design, as_count(self.frame, tested).fillna(0))
            self._expand_counts(tested, positive)
        elif weight:
            self._lose_weightless(weight, design, people=1)
        self.notes += spelling_notes

    def _skip_totals(self, tested: str, positive: str) -> None:
        """Set aside the rows that are totals of others.

        Totals that are a level like any other, such as both sexes, stay. ``TOTAL_OF`` names their column for a filter.
        """
        names = [tested, positive]
        frame = _with_whole_counts(self.frame, tested, positive)
        totals = find_totals(frame, names)
        if len(self.filtered_out) and not totals.rows.any():  # a filter may have removed some of a total's parts
            whole = pd.concat([self.frame, self.filtered_out]).sort_index()
            with suppress(InputError):  # a fault in a row that was filtered out blocks nothing
                counts = {name: as_count(whole, name) for name in names}
                before = find_totals(whole.assign(**counts), names)
                kept = whole.index.isin(frame.index)
                totals = before._replace(rows=before.rows[kept], labelled=before.labelled[kept])
        self.frame, notes = without_totals(frame, totals)
        warn_of_checks(notes)
        self.notes += notes
        self.tally = self.tally.setting_aside("that are totals", len(frame) - len(self.frame))
        if totals.crossed:
            self.frame[TOTAL_OF] = np.where(totals.rows, totals.crossed, "")

    def _lose(self, rows: pd.Series, reason: str, people: pd.Series | int) -> None:
        """Leave out rows that cannot be used. Each row stands for this many ``people``."""
        if rows.all():
            raise InputError(f"{source_of(self.frame)} has only rows {reason}. Check its columns and the filters.")
        if rows.any():
            lost = self.frame.assign(_reason=reason, _people=people)[rows]
            self.unusable = pd.concat([self.unusable, lost]) if len(self.unusable) else lost
            self.frame = self.frame[~rows]

    def _lose_weightless(self, weight: str, design: list[str], people: pd.Series | int) -> None:
        """Leave out the rows that have no weight and lack a cluster or stratum. They add nothing, so are no error."""
        weightless = self.frame[weight].isna() | (self.frame[weight] == 0)
        outside_design = self.frame[design].isna().any(axis=1)
        self._lose(weightless & outside_design, "with no weight", people)

    def _expand_counts(self, tested: str, positive: str) -> None:
        """Repeat each site's row once for each person tested. ``positive`` becomes 1 or 0, with the 1s first."""
        self.frame = _with_whole_counts(self.frame, tested, positive)
        self._lose(~(self.frame[tested] > 0), "with nobody tested", people=0)
        self._lose(self.frame[positive].isna(), f"with a blank '{positive}', taken as unknown", self.frame[tested])
        sites = self.frame
        sizes = sites[tested].to_numpy(dtype=int)
        if sizes.sum() > MAX_PEOPLE:
            raise InputError(f"{source_of(sites)} counts {sizes.sum():,} people; the limit is {MAX_PEOPLE:,}.")
        site = np.repeat(np.arange(len(sites)), sizes)
        first_person = np.cumsum(sizes) - sizes
        place_in_site = np.arange(len(site)) - first_person[site]
        self.frame = sites.iloc[site].assign(**{SITE_ROW: site})
        self.frame[positive] = (place_in_site < sites[positive].to_numpy()[site]).astype(float)


def whole_counts(frame: pd.DataFrame, tested: str, positive: str) -> tuple[pd.Series, pd.Series]:
    """Read two columns as numbers tested and positive. They must be whole, with no more positive than tested."""
    refuse_shared({"tested": find_column(frame, tested), "positive": find_column(frame, positive)}, source_of(frame))
    people = as_count(frame, tested)
    cases = as_count(frame, positive)
    require_meaning_of_blanks(frame, positive, people)
    out_of_range = (cases < 0) | (cases > people)
    fractional = (people % 1 > 0) | (cases % 1 > 0)
    bad = cases.notna() & (out_of_range | fractional)
    if bad.any():
        examples = [f"{part:g} of {whole:g}" for part, whole in zip(cases[bad], people[bad], strict=True)]
        raise InputError(
            f"{source_of(frame)}: '{positive}' of '{tested}' must be whole counts, but holds {some(examples)}."
            f" Correct them, or leave their rows out with filters: {{COLUMN: {{not: [VALUES]}}}}."
        )
    return people, cases


def _with_whole_counts(frame: pd.DataFrame, tested: str, positive: str) -> pd.DataFrame:
    people, cases = whole_counts(frame, tested, positive)
    return frame.assign(**{tested: people, positive: cases})
