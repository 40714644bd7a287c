"""Proposing the map's area for each name that matched none. A proposal is never applied: a person reads it first.

Areas that other rows have matched are spoken for, so "East Godavari" is not offered "West Godavari" if the table has
that too. Where two names want one area, the closer one gets it. A name with no close, free area is left as a question.
"""

from collections.abc import Collection, Iterable, Sequence
from difflib import SequenceMatcher, get_close_matches
from typing import NamedTuple

from prevatlas.errors import QUESTION, some
from prevatlas.files.text import name_key, name_words
from prevatlas.files.yaml_text import as_yaml

_CLOSE = 0.7
"""How alike two names must be, from 0 to 1, for one to be proposed for the other."""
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


def guess_areas(names: Sequence[str], areas: Sequence[str], taken: Collection[str]) -> list[Guess]:
    """Give the likeliest area for each name, in the names' order. ``taken`` are the areas that other names match."""
    by_key = {name_key(area): area for area in areas}
    free = {key: area for key, area in by_key.items() if area not in taken}
    pairs = [(_likeness(name, area), name, area) for name in names for area in _shortlist(name, free)]
    proposed: dict[str, str] = {}
    for likeness, name, area in sorted(pairs, key=lambda pair: -pair[0]):
        if likeness >= _CLOSE and name not in proposed and area not in proposed.values():
            proposed[name] = area

    spoken_for = {*taken, *proposed.values()}
    guesses = []
    for name in names:
        namesakes = [area for area in areas if area.startswith(f"{name} (")]
        if namesakes:
            guesses.append(Guess(name, namesakes[0], f"the map has {some(namesakes)}"))
        elif name in proposed:
            guesses.append(Guess(name, proposed[name]))
        else:
            area = max(_shortlist(name, by_key), key=lambda area: _likeness(name, area))
            why = "another row has that one" if area in spoken_for else "it is not close"
            guesses.append(Guess(name, area, f"the likeliest is '{area}', but {why}"))
    return guesses


def _shortlist(name: str, areas: dict[str, str]) -> list[str]:
    """The few areas that are most like a name. ``areas`` are by their keys."""
    key = name_key(name)
    close = get_close_matches(key, areas, _SHORTLIST, 0.5) or get_close_matches(key, areas, 1, 0)
    words = set(name_words(name))
    sharing_words = [area for area in areas.values() if words & set(name_words(area))]
    return [areas[each] for each in close] + sharing_words[:_SHORTLIST]


def _likeness(name: str, area: str) -> float:
    """How alike two names are, from 0 to 1. It is close enough if one has all the words of the other."""
    likeness = SequenceMatcher(None, name_key(name), name_key(area)).ratio()
    shorter, longer = sorted([set(name_words(name)), set(name_words(area))], key=len)
    if shorter and shorter <= longer:
        return max(likeness, _CLOSE)
    return likeness


def as_block(lines: Iterable[str]) -> str:
    """Put the lines of some guesses together, with how to use them."""
    advice = "# Paste this under 'boundaries', and read each line: a close name may be another place."
    return "\n".join([advice, "aliases:", *(f"  {line}" for line in lines)])
