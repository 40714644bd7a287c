"""The rows of one DHS file as an indicator needs them: with derived columns, and with readable background variables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from prevatlas.data.dhs.files import RawFile
from prevatlas.data.dhs.recodes import apply_recode
from prevatlas.data.dhs.schema import Recode
from prevatlas.data.dhs.weights import SEXES

RAW_VARIABLES = {"b3", "b4", "b9", "b19", "bidx", "caseid", "v008", "v012", "v020", "aidsex", "hc1", "hv104", "hv105"}
"""What this module reads, beside the recodes' variables."""
SOURCES = {"age_months": {"KR": ["v008", "b3"], "PR": ["hc1"]}, "youngest_at_home": {"KR": ["b9", "bidx", "caseid"]}}
"""Each derived column, and what it is made from in each kind of file."""
_OF_HOUSEHOLD = ["psu", "region", "residence", "wealth", "wealth_quintile", "wealth_group", "household_head"]
_NOT_OF_MOTHER = ["age", "age_group", "hiv", "test_response", "in_test_subsample"]
_YOUNG_AGES = {"under 1": 0, "1": 1, "2": 2, "3": 3, "4": 4}
_ALL_AGES = {"0–4": 0, "5–14": 5, "15–24": 15, "25–49": 25, "50 and over": 50}
"""Each age group, and the age at which it starts."""


def with_derived(file: RawFile, kind: str) -> RawFile:
    """The file with ``age_months`` and ``youngest_at_home``, where it can give them. A women's file keeps no men."""
    table = file.table.copy()
    if kind == "IR" and "aidsex" in table:  # an AIDS indicator survey has both sexes in one file
        table = table[table.aidsex != 1].reset_index(drop=True)
    if kind == "PR" and "hc1" in table:
        table["age_months"] = table.hc1
    if kind == "KR":
        # DHS counts from the day of birth where it has that (b19), and otherwise from the month.
        if "b19" in table and table.b19.notna().any():
            table["age_months"] = table.b19
        elif {"v008", "b3"} <= set(table):
            table["age_months"] = table.v008.astype(float) - table.b3
        if {"b9", "bidx", "caseid"} <= set(table):
            at_home = table.bidx.where(table.b9 == 0)  # births are numbered from the latest
            table["youngest_at_home"] = (at_home == at_home.groupby(table.caseid).transform("min")).astype(float)
    return replace(file, table=table)


def recodes_for(kind: str, standard: Mapping[str, Recode], own: Mapping[str, Recode]) -> dict[str, Recode]:
    """The recodes that suit a kind of file, then the user's ``own``. In the children's file most are the mother's."""
    if kind == "IR":
        return {**standard, **own}
    rules = {}
    for name, rule in standard.items():
        of_household = rule.fallback()
        if name in _OF_HOUSEHOLD:
            rules[name] = rule
            if kind != "KR" and of_household:
                rules[name] = of_household.model_copy(update={"label": rule.label, "names": rule.names})
        elif kind == "KR" and name not in _NOT_OF_MOTHER:
            label = rule.label or name.replace("_", " ").capitalize()
            rules[name] = rule.model_copy(update={"label": f"{label} (mother)"})
    return {**rules, **own}


def background(file: RawFile, kind: str, rules: Mapping[str, Recode], phase: int, rows: np.ndarray) -> pd.DataFrame:
    """Every row's readable variables. The age groups suit the ``rows`` of the denominator."""
    columns = _sex_and_age(file.table, kind, rows)
    for name, rule in rules.items():
        recoded = apply_recode(rule, file.table, file.labels, phase)
        if recoded is not None:
            columns[name] = recoded.values
    return pd.DataFrame(columns, file.table.index)


def _sex_and_age(raw: pd.DataFrame, kind: str, rows: np.ndarray) -> dict[str, pd.Series]:
    """Those of the child or the household member. A woman's age has recodes, and a household has neither."""
    if kind not in ("KR", "PR"):
        return {}
    raw = raw.reindex(columns=["b4", "hv104", "age_months", "hv105"]).astype(float)
    sex = raw.b4 if kind == "KR" else raw.hv104
    age = (raw.age_months // 12).fillna(raw.hv105.where(raw.hv105 < 98))  # 98 and 99 are unknown
    groups = _YOUNG_AGES if age[rows].max() <= 5 else _ALL_AGES
    columns = {
        "sex": sex.map(SEXES).astype(pd.CategoricalDtype(list(SEXES.values()))),
        "age": age,
        "age_group": pd.cut(age, [*groups.values(), np.inf], right=False, labels=list(groups), ordered=False),
        "age_months": raw.age_months,
    }
    return {name: values for name, values in columns.items() if values[rows].notna().any()}
