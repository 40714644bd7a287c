"""One PSU (primary sampling unit) and one stratum for each cluster, whichever file its people came from.

The strata come from the variables that the user set, or that DHS names for the survey, or else from the first usual
variable that the files have. The women's, men's and household files may number the same strata differently, so their
codes are then brought into one numbering.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from prevatlas.data.dhs.surveys import SurveyRules, facts, household_names
from prevatlas.errors import InputError, some


def add_design(
    parts: Sequence[pd.DataFrame], raws: Sequence[pd.DataFrame], rules: SurveyRules, notes: list[str]
) -> None:
    """Complete ``psu`` and ``stratum`` in each recoded part, in place. ``raws`` are the same rows' raw variables."""
    if any("stratum" in part for part in parts):
        strata = [part.get("stratum") for part in parts]
        notes.append("Strata follow the recode 'stratum'.")
    else:
        strata = _strata(raws, rules, notes)
    psus = [part.get("psu", _clusters(part)) for part in parts]
    _set_in_one_numbering(parts, "psu", psus)
    _set_in_one_numbering(parts, "stratum", strata)


def _clusters(part: pd.DataFrame) -> pd.Series:
    """Each person's cluster."""
    return pd.Series(part.index.get_level_values("cluster"), part.index)


def _crossed(raw: pd.DataFrame, names: list[str]) -> pd.Series | None:
    """One code for each combination of these variables, or None if the file lacks one."""
    columns = []
    for name in names:
        found = [column for column in (name, *household_names(name)) if column in raw and raw[column].notna().any()]
        if not found:
            return None
        columns.append(found[0])
    return raw[columns[0]] if len(columns) == 1 else raw.groupby(columns).ngroup() + 1


def _strata(raws: Sequence[pd.DataFrame], rules: SurveyRules, notes: list[str]) -> list[pd.Series | None]:
    """Each file's strata, in its own codes. The first file decides which variables they come from."""
    set_by_user = rules.chosen.strata
    options = [rules.strata] if set_by_user else [rules.strata, *facts()["other_strata"]]
    for names in options:
        codes = _crossed(raws[0], names)
        if codes is not None and codes.notna().all() and (codes.nunique() > 1 or set_by_user):
            notes.append(f"Strata are {' × '.join(names)}, {_reason_for_strata(names, rules)}.")
            return [_crossed(raw, names) for raw in raws]
    if set_by_user:
        raise InputError(f"The 'strata' {some(rules.strata)} are missing from the files, or blank for some people.")
    notes.append("The files give no strata, so a single stratum is used.")
    return [pd.Series(1, raw.index) for raw in raws]


def _reason_for_strata(names: list[str], rules: SurveyRules) -> str:
    if rules.chosen.strata:
        return "as set"
    if names != rules.strata:
        return f"since the files give none in {' × '.join(rules.strata)}, the rule for the survey {rules.name}"
    if names == facts()["usual"]["strata"]:
        return f"DHS's usual rule: no exception is known for the survey {rules.name}"
    return f"DHS's rule for the survey {rules.name}"


def _set_in_one_numbering(parts: Sequence[pd.DataFrame], name: str, codes_by_file: Sequence[pd.Series | None]) -> None:
    """Set the column ``name`` of each part from its file's codes, which files may number differently."""
    known = pd.Series(dtype=float)  # by cluster
    for part, file_codes in zip(parts, codes_by_file, strict=True):
        own = pd.Series(np.nan, part.index) if file_codes is None else file_codes
        if not pd.api.types.is_numeric_dtype(own):
            own = own.groupby(own).ngroup() + 1
        own = own.astype(float)
        # A cluster keeps its code from the first file that has it.
        codes = _clusters(part).map(known)
        # One that earlier files lack joins the clusters that share its code in this file.
        codes = codes.fillna(codes.groupby(own).transform("first"))
        # Failing that it starts a group, under a new code if its own is taken.
        codes = codes.fillna(own.mask(own.isin(known), own + known.max() + 1))
        # A person with no code takes the cluster's.
        codes = codes.fillna(codes.groupby(level="cluster").transform("first"))
        known = known.combine_first(codes.groupby(level="cluster").first())
        part[name] = codes
    unused_code = known.max() + 1 if known.notna().any() else 1
    for part in parts:  # a cluster with no code anywhere stands alone
        part[name] = part[name].fillna(unused_code + _clusters(part))
