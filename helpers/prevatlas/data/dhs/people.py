"""The survey's people: who they are, and their variables under readable names.

Each interview file gives one part of them, and the household file a last part: those who were eligible but have no
interview. Each part is recoded by itself, since the files ask different questions, and then the parts are stacked.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from prevatlas.data.dhs.design import add_design
from prevatlas.data.dhs.files import RawFile
from prevatlas.data.dhs.recodes import apply_recode
from prevatlas.data.dhs.schema import Recode
from prevatlas.data.dhs.surveys import SurveyRules
from prevatlas.data.dhs.weights import SEXES, WEIGHT_SCALE
from prevatlas.errors import InputError, count
from prevatlas.files.labelled import ValueLabels

_SEX_OF_FILE = {"IR": 2, "MR": 1}
_WEIGHTS = {"weight": "v005", "household_weight": "hv005", "hiv_weight": "hiv05"}


def recoded_people(
    files: Mapping[str, RawFile],
    tables: Mapping[str, pd.DataFrame],
    recodes: Mapping[str, Recode],
    phase: int,
    rules: SurveyRules,
    notes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row for each person, with PSU and stratum; and a table of why filter questions skipped them.

    ``tables`` are the files' tables, indexed by person.
    """
    linked = [kind for kind in ("PR", "AR") if kind in tables]
    linked_labels: ValueLabels = {}
    for kind in linked:
        linked_labels |= files[kind].labels
    raws = []
    parts = []
    skips = []
    remarks: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for kind, raw in _people_by_file(tables, notes).items():
        for other in linked:
            new_columns = tables[other].columns.difference(raw.columns)
            raw = raw.join(tables[other][new_columns])
        labels = linked_labels | files[kind].labels
        part, skipped = _recode_part(raw, kind != "PR", labels, recodes, phase, remarks)
        raws.append(raw)
        parts.append(part)
        skips.append(skipped)
    for remark, blanks in remarks.items():
        listed = ", ".join(f"{number:,} in '{name}'" for name, number in blanks.items())
        notes.append(f"Blank answers: {listed}. {remark}.")
    add_design(parts, raws, rules, notes)
    people = _stack(parts)
    if people.index.has_duplicates:
        raise InputError("The women's and men's files list the same people. Check that they are from one survey.")
    return people, pd.concat(skips)


def _people_by_file(tables: Mapping[str, pd.DataFrame], notes: list[str]) -> dict[str, pd.DataFrame]:
    """The interviews of each file, and under ``PR`` the eligible people who have none. Each gets DHS's ``sex`` code."""
    parts = {}
    for kind, sex in _SEX_OF_FILE.items():
        if kind in tables:
            table = tables[kind]
            has_both_sexes = "aidsex" in table and table.aidsex.notna().any()  # as in an AIDS indicator survey
            parts[kind] = table.assign(sex=table.aidsex if has_both_sexes else sex)
    if "PR" in tables:
        members = tables["PR"]
        missed = _eligible_without_interview(members, list(parts.values()))
        if missed.any():
            parts["PR"] = members[missed].assign(sex=members.hv104)
            notes.append(
                f"{count(missed.sum(), 'eligible person has', 'eligible people have')} no interview, and only"
                " household variables."
            )
    if not parts:
        raise InputError("The household file lists no eligible adults.")
    return parts


def _eligible_without_interview(members: pd.DataFrame, interviews: list[pd.DataFrame]) -> pd.Series:
    """Which household members should have been interviewed and were not.

    They are flagged as eligible (hv117, hv118), or else aged 15 to 49 (hv105); and they slept there last night (hv103).
    """
    flagged = members.reindex(columns=["hv117", "hv118"]).eq(1).any(axis=1)
    eligible = flagged if flagged.any() else members.hv105.between(15, 49)
    eligible &= members.get("hv103", 1) == 1
    if interviews:  # with no men's file, the men are not people who failed to answer
        eligible &= members.hv104.isin(np.concatenate([table.sex.unique() for table in interviews]))
    for table in interviews:
        eligible &= ~members.index.isin(table.index)
    return eligible


def _recode_part(
    raw: pd.DataFrame,
    interviewed: bool,
    labels: ValueLabels,
    recodes: Mapping[str, Recode],
    phase: int,
    remarks: Mapping[str, Counter[str]],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The readable variables, and why rows were skipped. What must be said of blanks is added to ``remarks``."""
    keys = raw.index
    raw = raw.reset_index(drop=True)
    if "ha63" in raw and "hb63" in raw:  # women's and men's responses to the blood test
        raw = raw.assign(ha63=raw.ha63.fillna(raw.hb63))
    columns = {"sex": pd.Categorical(raw.sex.map(SEXES), list(SEXES.values())), "interviewed": float(interviewed)}
    skipped = {}
    for name, rule in recodes.items():
        recoded = apply_recode(rule, raw, labels, phase)
        fallback = rule.fallback()
        if recoded is None and fallback:
            recoded = apply_recode(fallback, raw, labels, phase)
        if recoded is None:
            continue
        columns[name] = recoded.values
        if recoded.skipped.notna().any():
            skipped[name] = recoded.skipped
        for remark, blanks in recoded.remarks.items():
            remarks[remark][name] += blanks
    for name, source in _WEIGHTS.items():
        if source in raw:
            columns[name] = raw[source].astype(float) / WEIGHT_SCALE
    return pd.DataFrame(columns, raw.index).set_axis(keys), pd.DataFrame(skipped, raw.index).set_axis(keys)


def _stack(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the parts. A variable that one lacks is missing there, and categories keep their order."""
    people = pd.concat(parts)
    for name in people:
        pieces = [part[name] for part in parts if name in part]
        if all(isinstance(piece.dtype, pd.CategoricalDtype) and len(piece.cat.categories) for piece in pieces):
            levels = union_categoricals(pieces).categories
            people[name] = pd.Categorical(people[name], levels).remove_unused_categories()
    return people
