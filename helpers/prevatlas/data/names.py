"""Matching the area names of a table to those of a map.

A name is tried as it is written, apart from case; then without accents, spaces and punctuation; then with "&" for
"and". The looser forms count only if they fit one area, since two areas may differ by an accent alone. A name that is
merely close is never taken: the error proposes it.
"""

import re
from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from prevatlas.data.aliases import Guess, guess_areas, regions_of_rows
from prevatlas.errors import InputError, UnmatchedNames, count, some, suggest
from prevatlas.files.text import label, name_key
from prevatlas.files.yaml_text import aliases_block

_MOST_HINTS = 4


def name_keys(names: pd.Series) -> pd.Series:
    """Give the ``name_key`` of each name in a column."""
    return names.astype(object).map(name_key)


def _key_with_and(name: object) -> str:
    """Give a key in which "&" and the word for "and" in any of the product's languages are the same."""
    return name_key(re.sub(r"(?i)&| (?:and|et|e) ", " and ", label(name)))


class _Spellings:
    """The areas of a map, looked up by any spelling that fits only one of them."""

    def __init__(self, areas: list[str], aliases: Mapping[str, str]) -> None:
        self.exact = {area.casefold(): area for area in areas}
        self.loose = defaultdict(set)
        self.with_and = defaultdict(set)
        for area in areas:
            self.loose[name_key(area)].add(area)
            self.with_and[_key_with_and(area)].add(area)
        for alias, target in aliases.items():
            found = self.find(target)
            if found is None:
                raise InputError(
                    f"The alias '{alias}' points to '{target}', which is not on the map. {suggest(target, areas)}"
                )
            self.exact.setdefault(label(alias).casefold(), found)
            self.loose.setdefault(name_key(alias), {found})

    def find(self, name: object) -> str | None:
        alike = self.loose.get(name_key(name)) or self.with_and.get(_key_with_and(name), set())
        only_one = next(iter(alike)) if len(alike) == 1 else None
        return self.exact.get(label(name).casefold()) or only_one


def match_names(
    names: pd.Series, regions: pd.Series, where: str, aliases: Mapping[str, str], unique: bool, table: pd.DataFrame
) -> pd.Series:
    """Give each name as the map spells it.

    Args:
        names: the names, as a table writes them.
        regions: the region of each of the map's areas, or blanks.
        where: where the names come from, for messages.
        aliases: other spellings of the areas.
        unique: whether every row must name an area, and no area may come twice.
        table: the names' rows. Their other columns help to propose areas for the names that match none.
    """
    spellings = _Spellings(list(regions.index), aliases)
    found = {name: spellings.find(name) for name in names.dropna().unique()}
    matched = names.astype(object).map(found)
    if None in found.values():
        raise _not_on_the_map(_guesses(names, matched, regions, table), where)
    if unique and matched.hasnans:
        raise InputError(f"{where}: {count(matched.isna().sum(), 'row')} with no area name. Name or remove them.")
    if unique and not matched.is_unique:
        repeated = names[matched.duplicated(keep=False)].map(label).unique()
        raise InputError(
            f"{where}: more than one row for {some(repeated)}. Keep one row per area: 'filters' can pick one"
            " year, sex or age group."
        )
    return matched


def _guesses(names: pd.Series, matched: pd.Series, regions: pd.Series, table: pd.DataFrame) -> list[Guess]:
    """Guess the area of each name that has no match, within its row's region if that can be told."""
    names, matched, table = (each.reset_index(drop=True) for each in (names, matched, table))
    of_rows = regions_of_rows(table, matched.map(regions))
    unmatched = names[names.notna() & matched.isna()].astype(object).map(label).drop_duplicates()
    taken = set(matched.dropna())
    guesses: dict[str, Guess] = {}
    for region, group in unmatched.groupby(of_rows[unmatched.index].fillna("")):
        areas = regions.index[regions == region] if region else regions.index
        guesses |= {guess.name: guess for guess in guess_areas(list(group), list(areas), taken)}
    return [guesses[name] for name in unmatched]


def _not_on_the_map(guesses: list[Guess], where: str) -> UnmatchedNames:
    """Make the error. Its message has the first few names, and its note has them all."""
    hints = " ".join(_hint(guess) for guess in guesses[:_MOST_HINTS])
    error = UnmatchedNames(
        f"{where}: {count(len(guesses), 'area name')} not on the map. {hints} "
        "Correct the spelling, give 'aliases' or 'merge' with the boundaries, or leave rows out with 'filters'."
    )
    error.guesses = guesses
    error.add_note(aliases_block(guess.as_line() for guess in guesses))
    return error


def _hint(guess: Guess) -> str:
    if guess.doubt:
        return f"'{guess.name}': {guess.doubt}."
    return f"'{guess.name}': Did you mean '{guess.area}'?"
