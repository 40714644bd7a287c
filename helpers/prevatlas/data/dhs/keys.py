"""Indexing each file by person, and judging by their contents whether the files are from one survey."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from prevatlas.data.dhs.files import KINDS, RawFile, survey_code
from prevatlas.data.dhs.surveys import SurveyRules, facts
from prevatlas.errors import InputError, count, some

NEEDED = {
    "IR": ["v005"],
    "MR": ["v005"],
    "PR": ["hv005", "hv104", "hv105"],
    "AR": ["hiv03", "hiv05"],
    "GE": ["dhsclust", "latnum", "longnum"],
}
_REMEDY = "Use the file as DHS distributes it"
_AGREEMENT = {"same letters": 0.5, "other letters": 0.75}
"""The least share on which two files must agree. Chance alone matches many keys, since all count from 1."""


def keyed_tables(files: Mapping[str, RawFile], rules: SurveyRules, notes: list[str]) -> dict[str, pd.DataFrame]:
    """The tables, those of people indexed by their keys. Keys are never multiplied together: they overflow."""
    for kind, file in files.items():
        if absent := [name for name in NEEDED[kind] if name not in file.table]:
            raise InputError(f"{file.name} lacks {some(absent)}. {_REMEDY}.")
    people, keys = {kind: file for kind, file in files.items() if kind != "GE"}, rules.keys
    if any(_key_table(file, keys).duplicated().any() for file in people.values()):
        for role, names in facts()["spare_keys"].items():
            if all(file.table.columns.isin(names).any() for file in people.values()):
                keys = {role: names} | keys
    tables = {kind: _indexed(file, keys) for kind, file in people.items()}
    if keys != facts()["usual"]["keys"]:
        used = (f"{file.name} on {some(_names(file, keys))}" for file in people.values())
        notes.append(f"People are matched by keys other than the usual three: {'; '.join(used)}.")
    return {kind: tables.get(kind, files[kind].table) for kind in KINDS if kind in files}


def _names(file: RawFile, keys: Mapping[str, list[str]]) -> list[str]:
    for role, names in keys.items():
        if not file.table.columns.isin(names).any():
            raise InputError(f"{file.name} lacks the {role} key: none of {some(names)}. {_REMEDY}, or set 'keys'.")
    return [next(name for name in names if name in file.table) for names in keys.values()]


def _key_table(file: RawFile, keys: Mapping[str, list[str]]) -> pd.DataFrame:
    return file.table[_names(file, keys)].set_axis(list(keys), axis=1).apply(pd.to_numeric, errors="coerce")


def _indexed(file: RawFile, keys: Mapping[str, list[str]]) -> pd.DataFrame:
    table = _key_table(file, keys)
    if bad := int((table.isna().any(axis=1) | table.duplicated(keep=False)).sum()):
        raise InputError(
            f"{file.name}: {some(_names(file, keys))} do not identify {count(bad, 'row')}. {_REMEDY}, or name a further"
            " key under 'keys'."
        )
    ordered = table[["cluster", *table.columns.drop(["cluster", "line"]), "line"]]
    return file.table.set_axis(pd.MultiIndex.from_frame(ordered.astype("int64")))


def require_one_survey(files: Mapping[str, RawFile], tables: Mapping[str, pd.DataFrame], notes: list[str]) -> None:
    """Cluster numbers repeat across surveys, so files of two would join without complaint."""
    for a, b in combinations(tables, 2):
        letters = "same letters" if survey_code(files[a].name) == survey_code(files[b].name) else "other letters"
        faults = [
            f"their {name} differs"
            for name in ("v000", "v007")
            if files[a].values(name) and files[b].values(name) and not files[a].values(name) & files[b].values(name)
        ]
        faults += [
            f"only {np.mean(agree):.0%} of {what}"
            for what, agree in _comparisons(a, b, tables)
            if len(agree) and np.mean(agree) < _AGREEMENT[letters]
        ]
        if faults:
            raise InputError(
                f"{files[b].name} seems to be from another survey than {files[a].name}: {faults[0]}. Give each survey"
                " its own folder."
            )
    if len({survey_code(file.name) for file in files.values()}) > 1:
        notes.append(
            f"The release letters of {some(file.name for file in files.values())} differ. Their contents agree, so they"
            " are read as one survey."
        )


def _comparisons(a: str, b: str, tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, np.ndarray]]:
    """What two kinds of file, in the order of ``KINDS``, must agree on; and whether each item does."""
    first, second = tables[a], tables[b]
    fewer, more = sorted((_urban(first), _urban(second)), key=len)
    yield "their clusters are in both", fewer.index.isin(more.index)
    both = pd.concat([fewer, more], axis=1).dropna().to_numpy()
    yield "their clusters have the same residence in both", both[:, 0] == both[:, 1]
    if "PR" in (a, b) and b != "GE":
        members, listed = (first, second) if a == "PR" else (second, first)
        yield "the people are in the household file", listed.index.isin(members.index)
        if "v012" in listed:
            gap = (listed.v012.astype(float) - members.hv105.reindex(listed.index)).dropna()
            yield "the people have about the same age in both", gap.abs().to_numpy() <= 5
    elif b == "AR" and "PR" not in tables:
        visited = first.index.droplevel("line").isin(second.index.droplevel("line"))
        yield "the respondents in tested households have a result", first.index[visited].isin(second.index)


def _urban(table: pd.DataFrame) -> pd.Series:
    """By cluster: 1 if urban, 0 if rural, NaN if the file does not say."""
    clusters = table.dhsclust if "dhsclust" in table else table.index.get_level_values("cluster")
    name = next((name for name in ("v025", "hv025", "urban_rura") if name in table), None)
    values = table[name].map({1: 1, 2: 0, "U": 1, "R": 0}) if name else pd.Series(np.nan, table.index)
    return values.astype(float).groupby(np.asarray(clusters, dtype=float)).first()
