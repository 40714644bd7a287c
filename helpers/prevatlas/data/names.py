"""Matching the area names of a table to those of a map."""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

from prevatlas.errors import InputError, count, some, suggest
from prevatlas.files.text import label, name_key


def _with_and(name: object) -> str:
    """The name's key, with "&" for the word "and" in any of the product's languages."""
    return name_key(re.sub(r"(?i)&| (?:and|et|e) ", " and ", label(name)))


def match_names(
    names: pd.Series,
    known: Iterable[str],
    where: str,
    aliases: Mapping[str, str] | None = None,
    unique: bool = True,
) -> pd.Series:
    """Each name as the map spells it. Case, accents, spacing and "&" do not matter; anything else is an error."""
    choices = list(known)
    exact = {name.casefold(): name for name in choices}
    loose: dict[str, set[str]] = {}
    spelt_out: dict[str, set[str]] = {}
    for name in choices:
        loose.setdefault(name_key(name), set()).add(name)
        spelt_out.setdefault(_with_and(name), set()).add(name)

    def find(name: object) -> str | None:
        """Two areas may differ by an accent alone, and then it matters."""
        alike = loose.get(name_key(name)) or spelt_out.get(_with_and(name), set())
        return exact.get(label(name).casefold()) or (next(iter(alike)) if len(alike) == 1 else None)

    for alias, target in (aliases or {}).items():
        if (own := find(target)) is None:
            raise InputError(
                f"The alias '{alias}' points to '{target}', which is not on the map. {suggest(target, choices)}"
            )
        exact.setdefault(label(alias).casefold(), own)
        loose.setdefault(name_key(alias), {own})
    distinct = names.dropna().unique()
    unmatched = [label(name) for name in distinct if find(name) is None]
    if unmatched:
        hints = " ".join(
            f"'{name}': {suggest(name, [c for c in choices if c.startswith(f'{name} (')] or choices)}"
            for name in unmatched[:4]
        )
        raise InputError(
            f"{where}: {count(len(unmatched), 'area name')} not on the map. {hints} "
            "Correct the spelling, give 'aliases' or 'merge' with the boundaries, or leave rows out with 'filters'."
        )
    matched = names.astype(object).map({name: find(name) for name in distinct})
    if unique and matched.isna().any():
        raise InputError(f"{where}: {count(matched.isna().sum(), 'row')} with no area name. Name or remove them.")
    if unique and matched.duplicated().any():
        repeated = names[matched.duplicated(keep=False)].map(label).unique()
        raise InputError(
            f"{where}: more than one row for {some(repeated)}. Keep one row per area: 'filters' can pick one"
            " year, sex or age group."
        )
    return matched
