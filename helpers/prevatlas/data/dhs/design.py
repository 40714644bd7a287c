"""One PSU and one stratum for each cluster, whichever file its people came from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from prevatlas.data.dhs.surveys import SurveyRules, facts, household_names
from prevatlas.errors import InputError, some


def add_design(
    parts: Sequence[pd.DataFrame], raws: Sequence[pd.DataFrame], rules: SurveyRules, notes: list[str]
) -> None:
    """Complete ``psu`` and ``stratum`` in each recoded part. ``raws`` are the same rows' raw variables."""
    if any("stratum" in part for part in parts):
        strata = [part.get("stratum") for part in parts]
        notes.append("Strata follow the recode 'stratum'.")
    else:
        strata = _strata(raws, rules, notes)
    psus = [part.get("psu", pd.Series(_clusters(part), part.index)) for part in parts]
    for name, columns in {"psu": psus, "stratum": strata}.items():
        for part, values in zip(parts, _harmonised(columns, parts), strict=True):
            part[name] = values


def _clusters(part: pd.DataFrame | pd.Series) -> pd.Index:
    return part.index.get_level_values("cluster")


def _crossed(raw: pd.DataFrame, names: list[str]) -> pd.Series | None:
    """One code for each combination of these variables, or None if the file lacks one."""
    spellings = [[s for s in (name, *household_names(name)) if s in raw and raw[s].notna().any()] for name in names]
    if not all(spellings):
        return None
    columns = [found[0] for found in spellings]
    return raw[columns[0]] if len(columns) == 1 else raw.groupby(columns).ngroup() + 1


def _strata(raws: Sequence[pd.DataFrame], rules: SurveyRules, notes: list[str]) -> list[pd.Series | None]:
    options = [rules.strata, *facts()["other_strata"]]
    for names in options[:1] if rules.chosen.strata else options:
        first = _crossed(raws[0], names)
        if first is not None and first.notna().all() and (first.nunique() > 1 or rules.chosen.strata):
            break
    else:
        if rules.chosen.strata:
            raise InputError(f"The 'strata' {some(rules.strata)} are missing from the files, or blank for some people.")
        notes.append("The files give no strata, so a single stratum is used.")
        return [pd.Series(1, raw.index) for raw in raws]
    if rules.chosen.strata:
        reason = "as set"
    elif names != rules.strata:
        reason = f"since the files give none in {' × '.join(rules.strata)}, the rule for the survey {rules.name}"
    elif names == facts()["usual"]["strata"]:
        reason = f"DHS's usual rule: no exception is known for the survey {rules.name}"
    else:
        reason = f"DHS's rule for the survey {rules.name}"
    notes.append(f"Strata are {' × '.join(names)}, {reason}.")
    return [first, *(_crossed(raw, names) for raw in raws[1:])]


def _harmonised(columns: Sequence[pd.Series | None], parts: Sequence[pd.DataFrame]) -> list[pd.Series]:
    """Files may number the same things differently, so a cluster keeps its code from the first file that has it.

    A cluster that earlier files lack joins the clusters that share its code in its own file, or starts a group.
    """
    known, result = pd.Series(dtype=float), []
    for column, part in zip(columns, parts, strict=True):
        own = pd.Series(np.nan, part.index) if column is None else column
        if not pd.api.types.is_numeric_dtype(own):
            own = own.groupby(own).ngroup() + 1
        own = own.astype(float)
        values = pd.Series(known.reindex(_clusters(part)).to_numpy(), part.index)
        values = values.fillna(values.groupby(own).transform("first"))
        values = values.fillna(own.where(~own.isin(known), own + known.max() + 1))
        values = values.fillna(values.groupby(level="cluster").transform("first"))
        known = known.combine_first(values.groupby(level="cluster").first())
        result.append(values)
    spare = known.max() + 1 if known.notna().any() else 1  # a cluster with no code anywhere stands alone
    return [values.fillna(pd.Series(spare + _clusters(values), values.index)) for values in result]
