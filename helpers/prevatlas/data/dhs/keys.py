"""Indexing each file by person, and judging by their contents whether the files are from one survey.

A person's keys are the cluster, the household and the line in the household's list. Every survey counts these from 1,
so the files of two surveys would join without complaint. Each pair of files is therefore compared on what must agree:
the survey's code and years, the clusters and whether they are urban, and the people and their ages.
"""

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
"""The variables that each kind of file must have, apart from its keys."""
_REMEDY = "Use the file as DHS distributes it"
# The least share on which two files must agree, if their release letters are those of one survey or of two.
# Chance alone matches many keys.
_AGREEMENT_IF_NAMED_ALIKE = 0.5
_AGREEMENT_OTHERWISE = 0.75
_MOST_YEARS_APART = 5
_IS_URBAN = {1: 1, 2: 0, "U": 1, "R": 0}


def keyed_tables(files: Mapping[str, RawFile], rules: SurveyRules, notes: list[str]) -> dict[str, pd.DataFrame]:
    """The tables in the order of ``KINDS``, with those of people indexed by their keys.

    The index has a level for each key. Keys are never multiplied into one number, which would overflow.
    """
    for kind, file in files.items():
        _require_needed(kind, file)
    of_people = {kind: file for kind, file in files.items() if kind != "GE"}
    keys = rules.keys
    if any(_key_table(file, keys).duplicated().any() for file in of_people.values()):
        for role, names in facts()["spare_keys"].items():
            if all(file.table.columns.isin(names).any() for file in of_people.values()):
                keys = {role: names} | keys
    tables = {kind: _indexed(file, keys) for kind, file in of_people.items()}
    if keys != facts()["usual"]["keys"]:
        used = "; ".join(f"{file.name} on {some(_key_names(file, keys))}" for file in of_people.values())
        notes.append(f"People are matched by keys other than the usual three: {used}.")
    return {kind: tables.get(kind, files[kind].table) for kind in KINDS if kind in files}


def keyed_by_cluster(files: Mapping[str, RawFile], rules: SurveyRules) -> dict[str, pd.DataFrame]:
    """The tables of files that need no joining by person. All but the GPS file's are indexed by their cluster."""
    tables = {}
    for kind, file in files.items():
        if kind == "GE":
            _require_needed(kind, file)
            tables[kind] = file.table
            continue
        clusters = _key_table(file, {"cluster": rules.keys["cluster"]}).cluster
        if clusters.hasnans:
            raise InputError(
                f"{file.name}: {count(clusters.isna().sum(), 'row has', 'rows have')} no cluster. {_REMEDY}."
            )
        tables[kind] = file.table.set_axis(pd.Index(clusters.astype("int64")))
    return {kind: tables[kind] for kind in KINDS if kind in files}


def _require_needed(kind: str, file: RawFile) -> None:
    absent = [name for name in NEEDED[kind] if name not in file.table]
    if absent:
        raise InputError(f"{file.name} lacks {some(absent)}. {_REMEDY}.")


def shares_household(people: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Which people live in the household of one of the ``others``. Both tables are indexed by their keys."""
    return pd.Series(people.index.droplevel("line").isin(others.index.droplevel("line")), people.index)


def _key_names(file: RawFile, keys: Mapping[str, list[str]]) -> list[str]:
    """For each key, the first of its possible names that the file has."""
    chosen = []
    for role, names in keys.items():
        present = [name for name in names if name in file.table]
        if not present:
            raise InputError(f"{file.name} lacks the {role} key: none of {some(names)}. {_REMEDY}, or set 'keys'.")
        chosen.append(present[0])
    return chosen


def _key_table(file: RawFile, keys: Mapping[str, list[str]]) -> pd.DataFrame:
    """A file's keys as numbers, in columns that are named by their roles."""
    table = file.table[_key_names(file, keys)].set_axis(list(keys), axis=1)
    return table.apply(pd.to_numeric, errors="coerce")


def _indexed(file: RawFile, keys: Mapping[str, list[str]]) -> pd.DataFrame:
    """A file's table, indexed by its keys: the cluster first, and the line last."""
    table = _key_table(file, keys)
    unidentified = (table.isna().any(axis=1) | table.duplicated(keep=False)).sum()
    if unidentified:
        raise InputError(
            f"{file.name}: {some(_key_names(file, keys))} do not identify {count(unidentified, 'row')}. {_REMEDY}, or"
            " name a further key under 'keys'."
        )
    ordered = table[["cluster", *table.columns.drop(["cluster", "line"]), "line"]]
    return file.table.set_axis(pd.MultiIndex.from_frame(ordered.astype("int64")))


def require_one_survey(files: Mapping[str, RawFile], tables: Mapping[str, pd.DataFrame], notes: list[str]) -> None:
    """Refuse files whose contents show that they are from different surveys."""
    for first, second in combinations(tables, 2):
        fault = _disagreement(first, second, files, tables)
        if fault:
            raise InputError(
                f"{files[second].name} seems to be from another survey than {files[first].name}: {fault}. Give each"
                " survey its own folder."
            )
    names = [file.name for file in files.values()]
    if len(set(map(survey_code, names))) > 1:
        notes.append(
            f"The release letters of {some(names)} differ. Their contents agree, so they are read as one survey."
        )


def _disagreement(
    first: str, second: str, files: Mapping[str, RawFile], tables: Mapping[str, pd.DataFrame]
) -> str | None:
    """The first thing on which two kinds of file disagree, in words; or None."""
    for name in ("v000", "v007"):  # the survey's code, and the year of the interview
        in_first = files[first].values(name)
        in_second = files[second].values(name)
        if in_first and in_second and in_first.isdisjoint(in_second):
            return f"their {name} differs"
    named_alike = survey_code(files[first].name) == survey_code(files[second].name)
    least = _AGREEMENT_IF_NAMED_ALIKE if named_alike else _AGREEMENT_OTHERWISE
    for what, agrees in _comparisons(first, second, tables):
        if len(agrees) and agrees.mean() < least:
            return f"only {agrees.mean():.0%} of {what}"
    return None


def _comparisons(
    first_kind: str, second_kind: str, tables: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[str, np.ndarray]]:
    """What two kinds of file, in the order of ``KINDS``, must agree on; and whether each cluster or person does."""
    first = tables[first_kind]
    second = tables[second_kind]
    fewer, more = sorted((_urban_by_cluster(first), _urban_by_cluster(second)), key=len)
    yield "their clusters are in both", fewer.index.isin(more.index)
    both = pd.concat([fewer, more], axis=1).dropna().to_numpy()
    yield "their clusters have the same residence in both", both[:, 0] == both[:, 1]
    if "PR" in (first_kind, second_kind) and second_kind != "GE":
        members = tables["PR"]
        people = second if first_kind == "PR" else first
        yield "the people are in the household file", people.index.isin(members.index)
        if "v012" in people:
            years_apart = (people.v012.astype(float) - members.hv105.reindex(people.index)).dropna().abs()
            yield "the people have about the same age in both", years_apart.to_numpy() <= _MOST_YEARS_APART
    elif second_kind == "AR" and "PR" not in tables:
        visited = first.index[shares_household(first, second)]
        yield "the respondents in tested households have a result", visited.isin(second.index)


def _urban_by_cluster(table: pd.DataFrame) -> pd.Series:
    """For each cluster: 1 if it is urban, 0 if rural, NaN if the file does not say."""
    clusters = table.dhsclust if "dhsclust" in table else table.index.get_level_values("cluster")
    names = [name for name in ("v025", "hv025", "urban_rura") if name in table]
    urban = table[names[0]].map(_IS_URBAN) if names else pd.Series(np.nan, table.index)
    return urban.astype(float).groupby(np.asarray(clusters, dtype=float)).first()
