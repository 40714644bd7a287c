"""Joining raw DHS tables into one row per person."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from prevatlas.data.dhs.files import KINDS
from prevatlas.data.dhs.recodes import apply_recode
from prevatlas.data.dhs.weights import pooled_weights
from prevatlas.data.labelled import ValueLabels
from prevatlas.data.settings.recodes import Recode
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, some

_KEYS = {
    "IR": ["v001", "v002", "v003"],
    "MR": ["v001", "v002", "v003"],
    "PR": ["hv001", "hv002", "hvidx"],
    "AR": ["hivclust", "hivnumb", "hivline"],
}
_NEEDED = {
    "IR": ["v005"],
    "MR": ["v005"],
    "PR": ["hv005", "hv104", "hv105"],
    "AR": ["hiv03", "hiv05"],
    "GE": ["dhsclust", "latnum", "longnum"],
}
STRUCTURE = {"aidsex", "hv103", "hv117", "hv118"}.union(*_KEYS.values(), *_NEEDED.values())
"""The raw variables that joining and weighting use."""
_DISPLACEMENT_KM = {"urban": 2.0, "rural": 10.0}


@dataclass(frozen=True)
class RawFile:
    """A file's codes, with the men's variables under the women's names."""

    name: str
    table: pd.DataFrame
    labels: ValueLabels
    simulated: bool


def _keyed(kind: str, file: RawFile) -> pd.DataFrame:
    """The table indexed by cluster, household and line. Keys are never multiplied together: they overflow."""
    if absent := [name for name in (*_KEYS.get(kind, ()), *_NEEDED[kind]) if name not in file.table]:
        raise InputError(f"{file.name} lacks {some(absent)}. Use the file as DHS distributes it.")
    if kind == "GE":
        return file.table
    keys = file.table[_KEYS[kind]]
    if bad := int((keys.isna().any(axis=1) | keys.duplicated(keep=False)).sum()):
        raise InputError(
            f"{file.name}: {some(_KEYS[kind])} do not identify {count(bad, 'row')}. Use the file as DHS distributes it."
        )
    return file.table.set_axis(pd.MultiIndex.from_frame(keys.astype("int64"), names=["c", "h", "l"]))


def join_files(
    files: Mapping[str, RawFile], rules: Mapping[str, Recode], phase: int, required: Iterable[str] = ()
) -> Survey:
    tables = {kind: _keyed(kind, files[kind]) for kind in KINDS if kind in files}
    members = tables.get("PR")
    notes: list[str] = []
    parts = _people(tables, notes)
    labels = {name: v for kind in ("PR", "AR") if kind in files for name, v in files[kind].labels.items()}
    recoded = []
    for kind, raw in parts.items():
        for other in ("PR", "AR"):
            if other in tables:
                raw = raw.join(tables[other][tables[other].columns.difference(raw.columns)])
        readable = _readable(raw.reset_index(drop=True), kind != "PR", labels | files[kind].labels, rules, phase)
        recoded.append(readable.set_axis(raw.index))
    frame = _stack(recoded)
    if frame.index.has_duplicates:
        raise InputError("The women's and men's files list the same people. Check that they are from one survey.")
    if absent := [name for name in required if name not in frame]:
        raise InputError(f"No file has any value for {some(absent)}. Check the name, and that this survey asked it.")
    if "AR" in tables:
        _test_status(frame, tables["AR"], members is not None, notes)
    if members is not None and (strays := int((~frame.index.isin(members.index)).sum())):
        notes.append(f"{count(strays, 'person', 'people')} interviewed cannot be found in the household file.")
    frame = frame.assign(**pooled_weights(frame, members, "MR" in tables, notes)).drop(
        columns="household_weight", errors="ignore"
    )
    frame.insert(0, "cluster", frame.index.get_level_values("c"))
    used = {kind: int(tables[kind].index.isin(frame.index).sum()) for kind in tables if kind != "GE"}
    frame = frame.sort_index().reset_index(drop=True)
    _complete_design(frame, notes)
    if "GE" in tables:
        used["GE"] = _add_positions(frame, tables["GE"], files["GE"].name)
    frame.attrs = {"source": "The DHS survey", "notes": notes}
    weighted_hiv = "hiv" in frame and (frame.hiv_weight > 0).any()
    survey = Survey(
        frame,
        x="longitude" if "GE" in tables else None,
        y="latitude" if "GE" in tables else None,
        cluster="psu",
        crs=4326 if "GE" in tables else None,
        weight="weight",
        stratum="stratum",
        outcome_weights={"hiv": "hiv_weight"} if weighted_hiv else None,
        labels={name: rule.label for name, rule in rules.items() if rule.label},
        simulated=any(file.simulated for file in files.values()),
    )
    rows = [(files[kind].name, KINDS[kind], len(tables[kind]), used[kind]) for kind in tables]
    survey.files = pd.DataFrame(rows, columns=["file", "content", "rows", "used"]).set_index("file")
    urban = survey.design.location[frame.residence == "urban"] if "residence" in frame else []
    is_urban = np.isin(np.arange(len(survey.locations)), urban)
    survey.displacement_km = np.where(is_urban, _DISPLACEMENT_KM["urban"], _DISPLACEMENT_KM["rural"])
    return survey


def _people(tables: Mapping[str, pd.DataFrame], notes: list[str]) -> dict[str, pd.DataFrame]:
    """Interviews by file, and under ``PR`` the eligible people who have none. ``sex`` is 1 or 2."""
    parts = {}
    for kind, sex in {"IR": 2, "MR": 1}.items():
        if kind in tables:
            mixed = "aidsex" in tables[kind] and tables[kind].aidsex.notna().any()  # an AIS
            parts[kind] = tables[kind].assign(sex=tables[kind].aidsex if mixed else sex)
    if "PR" in tables:
        members = tables["PR"]
        flags = members.reindex(columns=["hv117", "hv118"]).eq(1).any(axis=1)
        eligible = flags if flags.any() else members.hv105.between(15, 49)
        eligible &= members.get("hv103", 1) == 1
        if parts:  # with no men's file, the men are not people who failed to answer
            eligible &= members.hv104.isin(np.concatenate([part.sex.unique() for part in parts.values()]))
        for part in parts.values():
            eligible &= ~members.index.isin(part.index)
        if eligible.any():
            parts["PR"] = members[eligible].assign(sex=members.hv104)
            notes.append(
                f"{count(eligible.sum(), 'eligible person has', 'eligible people have')} no interview, and only"
                " household variables."
            )
    if not parts:
        raise InputError("The household file lists no eligible adults.")
    return parts


def _readable(
    raw: pd.DataFrame, interviewed: bool, labels: ValueLabels, rules: Mapping[str, Recode], phase: int
) -> pd.DataFrame:
    if "ha63" in raw and "hb63" in raw:
        raw = raw.assign(ha63=raw.ha63.fillna(raw.hb63))
    columns = {
        "sex": pd.Categorical(raw.sex.map({1: "male", 2: "female"}), ["male", "female"]),
        "interviewed": float(interviewed),
    }
    for name, rule in rules.items():
        values = apply_recode(rule, raw, labels, phase)
        if values is None and (fallback := rule.fallback()):
            values = apply_recode(fallback, raw, labels, phase)
        if values is not None:
            columns[name] = values
    for name, source in {"weight": "v005", "household_weight": "hv005", "hiv_weight": "hiv05"}.items():
        if source in raw:
            columns[name] = raw[source].astype(float) / 1e6
    return pd.DataFrame(columns, index=raw.index)


def _stack(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the files. A variable that one lacks is missing there, and categories keep their order."""
    frame = pd.concat(parts)
    for name in frame:
        pieces = [part[name] for part in parts if name in part]
        if all(isinstance(piece.dtype, pd.CategoricalDtype) and len(piece.cat.categories) for piece in pieces):
            frame[name] = pd.Categorical(frame[name], union_categoricals(pieces).categories).remove_unused_categories()
    return frame


def _test_status(frame: pd.DataFrame, results: pd.DataFrame, has_members: bool, notes: list[str]) -> None:
    """Add ``selected`` and ``consented``. As in DHS's tables, a result counts only with an interview."""
    if "hiv" not in frame:
        raise InputError("No HIV result matches a respondent. Check that the AR file is from this survey.")
    if frame.interviewed.any():
        frame["hiv"] = frame.hiv.where(frame.interviewed == 1)
    if unused := len(results) - int(frame.hiv.notna().sum()):
        notes.append(f"Left out {count(unused, 'HIV result')} with no interview in these files, or no usable sample.")
    if has_members and "in_test_subsample" in frame and frame.in_test_subsample.any():
        selected = frame.pop("in_test_subsample") == 1
    else:  # households with a result, unless nearly all have one
        selected = pd.Series(frame.index.droplevel("l").isin(results.index.droplevel("l")), index=frame.index)
        selected |= selected.groupby(frame.sex).transform("mean") > 0.75
        notes.append(
            "Who was selected for the blood test is inferred from the households with results. For refusal rates, add"
            " the household (PR) file."
        )
    frame["selected"] = (selected | frame.hiv.notna()).astype(float)
    frame["consented"] = frame.hiv.notna().astype(float).where(frame.selected == 1)


def _complete_design(frame: pd.DataFrame, notes: list[str]) -> None:
    """Give everyone in a cluster the PSU and stratum of its respondents, whichever file they came from."""
    for name in ("psu", "stratum"):
        known = frame.get(name, pd.Series(np.nan, index=frame.index))
        from_interviews = known.where(frame.interviewed == 1).groupby(frame.cluster).transform("first")
        frame[name] = known.where(frame.interviewed == 1).fillna(from_interviews).fillna(known)
    frame["psu"] = frame.psu.fillna(frame.cluster)
    if frame.stratum.isna().any() or frame.stratum.nunique() == 1:
        keys = [name for name in ("region", "residence") if name in frame]
        frame["stratum"] = frame.groupby(keys, dropna=False).ngroup() if keys else 1
        notes.append(f"The files give no strata, so {' by '.join(keys) or 'a single stratum'} is used.")


def _add_positions(frame: pd.DataFrame, points: pd.DataFrame, name: str) -> int:
    points = points.set_index(points.dhsclust.astype("int64"))
    if points.index.has_duplicates or not frame.cluster.isin(points.index).any():
        raise InputError(
            f"{name}: its cluster numbers repeat, or match none of the survey's. Check that it is from this survey."
        )
    known = points[points.source != "MIS"] if "source" in points else points
    frame["longitude"], frame["latitude"] = frame.cluster.map(known.longnum), frame.cluster.map(known.latnum)
    return int(known.index.isin(frame.cluster).sum())
