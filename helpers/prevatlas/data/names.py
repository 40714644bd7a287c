"""Matching the area names of a table to those of a map."""

from collections.abc import Iterable, Mapping

import pandas as pd

from prevatlas.data.text import label, name_key
from prevatlas.errors import InputError, count, some, suggest


def match_names(
    names: pd.Series,
    known: Iterable[str],
    where: str,
    aliases: Mapping[str, str] | None = None,
    unique: bool = True,
) -> pd.Series:
    """Each name as the map spells it. Case, accents and spacing do not matter; anything else is an error."""
    spelling = {name_key(name): name for name in known}
    choices = list(spelling.values())
    for alias, target in (aliases or {}).items():
        if name_key(target) not in spelling:
            raise InputError(
                f"The alias '{alias}' points to '{target}', which is not on the map. {suggest(target, choices)}"
            )
        spelling.setdefault(name_key(alias), spelling[name_key(target)])
    distinct = names.dropna().unique()
    unmatched = [label(name) for name in distinct if name_key(name) not in spelling]
    if unmatched:
        hints = " ".join(f"'{name}': {suggest(name, choices)}" for name in unmatched[:4])
        raise InputError(
            f"{where}: {count(len(unmatched), 'area name')} not on the map. {hints} "
            "Correct the spelling, or give 'aliases' or 'merge' with the boundaries."
        )
    matched = names.astype(object).map({name: spelling[name_key(name)] for name in distinct})
    if unique and matched.isna().any():
        raise InputError(f"{where}: {count(matched.isna().sum(), 'row')} with no area name. Name or remove them.")
    if unique and matched.duplicated().any():
        repeated = names[matched.duplicated(keep=False)].map(label).unique()
        raise InputError(f"{where}: more than one row for {some(repeated)}. Keep one row per area.")
    return matched
