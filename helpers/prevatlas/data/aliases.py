"""Proposing the map's area for each name that matched none. A proposal is never applied: a person reads it first.

A wrong alias puts one place's figures on another, so spelling alone must be very close. It may be looser where the
choice is narrow. Areas that other rows have matched are spoken for, and if the table shows each row's region, only that
region's areas are tried. A name that has no clear favourite is left as a question.
"""

from collections.abc import Collection, Sequence
from difflib import SequenceMatcher, get_close_matches
from typing import NamedTuple

import pandas as pd

from prevatlas.errors import QUESTION, some
from prevatlas.files.text import name_key, name_words
from prevatlas.files.yaml_text import as_yaml

_CLOSE = 0.82
"""How alike two names must be, from 0 to 1, for one to be proposed for the other."""
_CLOSE_AMONG_FEW = 0.65
"""The same, if there are hardly more free areas than names that want one."""
_CLEAR_LEAD = 0.08
"""How much more alike than with any other free area."""
_SHORTLIST = 5


class Guess(NamedTuple):
    """The likeliest ``area`` for a ``name``. If it has a ``doubt``, the area is only mentioned, and not proposed."""

    name: str
    area: str
    doubt: str = ""

    def as_line(self) -> str:
        """Write it as an entry of ``aliases``."""
        if self.doubt:
            return f"{as_yaml(self.name)}: {QUESTION}  # {self.doubt}"
        return f"{as_yaml(self.name)}: {as_yaml(self.area)}"


def regions_of_rows(table: pd.DataFrame, known: pd.Series) -> pd.Series:
    """Give each row's region, from a column that goes with the regions that are ``known`` for the matched rows."""
    for _, values in table.select_dtypes(exclude=["float", "geometry"]).items():
        pairs = pd.DataFrame({"value": values.astype(object), "region": known}).dropna()
        regions_of_values = pairs.groupby("value", sort=False).region
        is_region = regions_of_values.transform("nunique").eq(1).mean() > 0.8
        if is_region and 1 < regions_of_values.ngroups <= pairs.region.nunique():
            return values.astype(object).map(regions_of_values.agg(lambda regions: regions.mode().iloc[0]))
    return pd.Series(None, table.index, dtype=object)


def guess_areas(names: Sequence[str], areas: Sequence[str], taken: Collection[str]) -> list[Guess]:
    """Give the likeliest area for each name, in the names' order. ``taken`` are the areas that other names match."""
    by_key = {name_key(area): area for area in areas}
    free = {key: area for key, area in by_key.items() if area not in taken}
    close = _CLOSE_AMONG_FEW if len(free) <= len(names) + 2 else _CLOSE
    proposed = _clear_favourites(names, free, close)
    guesses = []
    for name in names:
        namesakes = [area for area in areas if " (" in area and name_key(area.rpartition(" (")[0]) == name_key(name)]
        if namesakes:
            guesses.append(Guess(name, namesakes[0], f"the map has {some(namesakes)}"))
        elif name in proposed:
            guesses.append(Guess(name, proposed[name]))
        else:
            guesses.append(_doubtful(name, by_key, {*taken, *proposed.values()}))
    return guesses


def _clear_favourites(names: Sequence[str], free: dict[str, str], close: float) -> dict[str, str]:
    """Give an area to each name that is ``close`` to one, and clearly closer to it than to any other.

    No area is given twice, so the names with the best matches choose first.
    """
    ranked = {name: _ranked(name, free) for name in names}
    best_likeness = {name: candidates[0][0] for name, candidates in ranked.items() if candidates}
    proposed: dict[str, str] = {}
    for name in sorted(best_likeness, key=lambda name: -best_likeness[name]):
        left = [(likeness, area) for likeness, area in ranked[name] if area not in proposed.values()]
        if not left:
            continue
        best, area = left[0]
        runner_up = left[1][0] if len(left) > 1 else 0
        if best >= close and best - runner_up >= _CLEAR_LEAD:
            proposed[name] = area
    return proposed


def _doubtful(name: str, areas: dict[str, str], spoken_for: set[str]) -> Guess:
    """Mention the likeliest area: a free one, unless there is none or another is very close."""
    free = {key: area for key, area in areas.items() if area not in spoken_for}
    likeness, area = _ranked(name, areas)[0]
    if area in spoken_for and (likeness >= _CLOSE or not free):
        return Guess(name, area, f"the likeliest is '{area}', but another row has that one")
    _, area = _ranked(name, free)[0]
    return Guess(name, area, f"the likeliest free area is '{area}', but that is not sure")


def _ranked(name: str, areas: dict[str, str]) -> list[tuple[float, str]]:
    """A few areas that are like a name, each after its likeness, and the likeliest first."""
    return sorted(((_likeness(name, area), area) for area in set(_shortlist(name, areas))), reverse=True)


def _shortlist(name: str, areas: dict[str, str]) -> list[str]:
    """The few areas that are most like a name. ``areas`` are by their keys."""
    key = name_key(name)
    close = get_close_matches(key, areas, _SHORTLIST, 0.5) or get_close_matches(key, areas, _SHORTLIST, 0)
    words = set(name_words(name))
    sharing_words = [area for area in areas.values() if words & set(name_words(area))]
    return [areas[each] for each in close] + sharing_words[:_SHORTLIST]


def _likeness(name: str, area: str) -> float:
    """How alike two names are, from 0 to 1.

    They are close if one has all the words of the other, and never if their numbers differ: Ward 11 is not Ward 12.
    """
    likeness = SequenceMatcher(None, name_key(name), name_key(area)).ratio()
    if _numbers_in(name) != _numbers_in(area):
        return likeness / 2
    shorter, longer = sorted([set(name_words(name)), set(name_words(area))], key=len)
    if shorter and shorter <= longer:
        return max(likeness, _CLOSE)
    return likeness


def _numbers_in(name: str) -> list[int]:
    return [int(word) for word in name_words(name) if word.isdecimal()]
