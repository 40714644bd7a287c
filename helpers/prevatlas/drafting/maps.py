"""Proposing a map: which file, which column names its areas, and aliases for the names that it lacks."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from prevatlas.data.boundaries import Boundaries, read_boundaries
from prevatlas.data.polygons import choose_name_column
from prevatlas.drafting.headers import best_for, has_role
from prevatlas.drafting.inputs import Source
from prevatlas.drafting.outline import Outline, Proposal, option, question
from prevatlas.errors import InputError, UnmatchedNames, count
from prevatlas.files.text import label, name_key

_FEWEST_SHARED = 0.3
"""A column of a table names a map's areas if at least this share of its values are on the map."""


@dataclass
class ChosenMap:
    """A map, and its ``outline`` under ``boundaries``. It has no ``boundaries`` if its areas could not be named."""

    source: Source
    boundaries: Boundaries | None
    outline: Outline = field(default_factory=dict)

    def add_aliases(self, table: pd.DataFrame, column: str, of_table: Outline) -> None:
        """Propose an alias for each name in a table's column that is not on the map.

        A name with no likely area may be a region's. So a filter that leaves those out is offered in ``of_table``.
        """
        if self.boundaries is None:
            return
        try:
            self.boundaries.merged_for(table[column].dropna().unique()).match_rows(table, column, unique=False)
        except UnmatchedNames as error:
            aliases = self.outline.setdefault("aliases", {})
            for guess in error.guesses:
                asked = question(f"which area of the map is this? Note that {guess.doubt}.")
                proposed = Proposal(guess.area, "the closest free name on the map: check it")
                aliases[guess.name] = asked if guess.doubt else proposed
            doubtful = [guess.name for guess in error.guesses if guess.doubt]
            if doubtful:
                reason = "If these are not areas of the map, turn this on, and remove their aliases."
                of_table.setdefault("filters", {})[column] = option({"not": doubtful}, reason)


def _keys(values: pd.Series) -> set[str]:
    return set(map(name_key, values.dropna().unique()))


def _shared_names(table: pd.DataFrame, column: str, source: Source) -> float:
    """How well a table's column matches a map's best column, from 0 to 1. Numbers match by chance, so need a header."""
    if pd.api.types.is_numeric_dtype(table[column]) and not has_role(column, "area", "region"):
        return 0
    ours = _keys(table[column])
    theirs = source.frame.select_dtypes(exclude="geometry")
    shared = max((len(ours & _keys(values)) for _, values in theirs.items()), default=0)
    if shared < max(2, _FEWEST_SHARED * len(ours)):
        return 0
    return shared / max(len(ours), len(theirs))


def area_column(table: pd.DataFrame, maps: list[Source], columns: Iterable[str]) -> tuple[str, Source] | None:
    """Find the column that names areas of one of the maps, and that map."""
    scores = {(column, source): _shared_names(table, column, source) for column in columns for source in maps}
    best = max(scores, key=lambda pair: scores[pair], default=None)
    return best if best and scores[best] else None


def area_proposal(table: pd.DataFrame, maps: list[Source]) -> tuple[Proposal | None, Source | None]:
    """Propose a table's column of areas, by its values or else by its header. Gives the map that they match, if any."""
    columns = table.select_dtypes(exclude="geometry").columns
    found = area_column(table, maps, columns)
    if found:
        column, source = found
        return Proposal(column, f"its values are names on {source.title}"), source
    named = best_for("area", columns) or best_for("region", columns)
    if not named:
        return None, None
    in_words = [name for name in named if not table[name].astype(str).str.contains(r"\d").all()]
    finest = max(in_words or named, key=lambda name: table[name].nunique())
    return Proposal(finest, "its header suggests areas"), None


def choose_map(maps: list[Source], matching: Source | None = None, names: Iterable[object] = ()) -> ChosenMap | None:
    """Take the map that is ``matching`` a table's ``names``, or else the one with the most areas."""
    if not maps:
        return None
    source = matching or max(maps, key=lambda each: len(each.frame))
    reason = f"it has {count(len(source.frame), 'polygon')}"
    if len(maps) > 1:
        reason += ", and fits the table best" if matching else ", the most of the maps given"
    outline = source.outline(reason, part_key="layer")
    try:
        boundaries = _named(source, outline, list(names))
    except InputError as error:
        outline["name"] = question(f"which column names the areas? {error}")
        return ChosenMap(source, None, outline)
    return ChosenMap(source, boundaries, outline)


def _named(source: Source, outline: Outline, expected: list[object]) -> Boundaries:
    """Read a map, and add to its outline the columns of names and regions, and any polygons to leave out."""
    frame = source.frame
    name, level_above = choose_name_column(frame, expected, source.title)
    named = frame[frame[name].notna()]
    is_matched = _keys(named[name]).intersection(map(name_key, expected))
    reason = "it has the table's names" if is_matched else "it names each polygon"
    outline["name"] = Proposal(name, f"{reason}, such as {label(named[name].iloc[0])}")
    if len(named) < len(frame):
        outline["exclude"] = Proposal({name: None}, f"{count(len(frame) - len(named), 'polygon')} with no name")
    region = level_above or _region(named, name)
    if region:
        outline["region"] = Proposal(region, f"it groups the areas into {named[region].nunique()} larger ones")
    return read_boundaries(named, name=name, region=region)


def _region(frame: pd.DataFrame, name: str) -> str | None:
    """Find the column of larger areas: by its header, or else because it tells apart areas that share a name."""
    texts = frame.select_dtypes(exclude=["number", "geometry"])
    groupings = [column for column in texts if column != name and 1 < texts[column].nunique() < len(frame) / 2]
    by_header = best_for("region", groupings)
    if by_header or frame[name].is_unique:
        return next(iter(by_header), None)
    return min(groupings, key=lambda column: frame.duplicated([name, column]).sum(), default=None)
