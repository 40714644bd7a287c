"""Joining raw DHS tables into one row per person."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from prevatlas.data.dhs.design import add_design
from prevatlas.data.dhs.files import KINDS, RawFile
from prevatlas.data.dhs.keys import NEEDED, keyed_tables, require_one_survey
from prevatlas.data.dhs.recodes import apply_recode
from prevatlas.data.dhs.schema import Recode, SurveyChoices
from prevatlas.data.dhs.surveys import SurveyRules, survey_rules
from prevatlas.data.dhs.weights import pooled_weights
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, some
from prevatlas.files.labelled import ValueLabels
from prevatlas.notes import NoteKind, caution

STRUCTURE = {"aidsex", "hv103", "hv117", "hv118", "ha63", "hb63", "v012"}.union(*NEEDED.values())
"""The raw variables that joining and weighting use."""
_DISPLACEMENT_KM = {"urban": 2.0, "rural": 10.0}
_RESULT = "the result"


def join_files(
    files: Mapping[str, RawFile],
    rules: Mapping[str, Recode],
    phase: int,
    required: Iterable[str] = (),
    chosen: SurveyChoices | None = None,
) -> Survey:
    notes: list[str] = []
    own = survey_rules(files, chosen or SurveyChoices())
    tables = keyed_tables(files, own, notes)
    require_one_survey(files, tables, notes)
    if "AR" in tables and "hiv" in rules and "hiv" not in required:
        tables["AR"] = tables["AR"].assign(**{_RESULT: _result(tables["AR"], own, notes)})
        rules = {**rules, "hiv": rules["hiv"].model_copy(update={"source": [_RESULT]})}
    elif own.chosen.hiv_result:
        raise InputError(
            "'hiv_result' needs an HIV results (AR) file, and cannot go with a recode of 'hiv'. Remove it."
        )
    members, parts = tables.get("PR"), _people(tables, notes)
    labels = {name: v for kind in ("PR", "AR") if kind in files for name, v in files[kind].labels.items()}
    recoded, raws, skips = [], [], []
    remarks: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for kind, raw in parts.items():
        for other in ("PR", "AR"):
            if other in tables:
                raw = raw.join(tables[other][tables[other].columns.difference(raw.columns)])
        readable = _readable(
            raw.reset_index(drop=True), kind != "PR", labels | files[kind].labels, rules, phase, remarks
        )
        recoded.append(readable[0].set_axis(raw.index))
        skips.append(readable[1].set_axis(raw.index))
        raws.append(raw)
    for remark, blanks in remarks.items():
        listed = ", ".join(f"{n:,} in '{name}'" for name, n in blanks.items())
        notes.append(f"Blank answers: {listed}. {remark}.")
    add_design(recoded, raws, own, notes)
    frame = _stack(recoded)
    if frame.index.has_duplicates:
        raise InputError("The women's and men's files list the same people. Check that they are from one survey.")
    if absent := [name for name in required if name not in frame]:
        raise InputError(f"No file has any value for {some(absent)}. Check the name, and that this survey asked it.")
    if "AR" in tables:
        _test_status(frame, tables["AR"], members, notes)
    if members is not None and (strays := int((~frame.index.isin(members.index)).sum())):
        notes.append(f"{count(strays, 'person', 'people')} interviewed cannot be found in the household file.")
    frame = frame.assign(**pooled_weights(frame, members, "MR" in tables, notes)).drop(
        columns="household_weight", errors="ignore"
    )
    frame.insert(0, "cluster", frame.index.get_level_values("cluster"))
    used = {kind: int(tables[kind].index.isin(frame.index).sum()) for kind in tables if kind != "GE"}
    frame = frame.sort_index().reset_index(drop=True)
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
    survey.value_names = {name: rule.names for name, rule in rules.items() if rule.names}
    survey.skipped = pd.concat(skips).sort_index().reset_index(drop=True).astype("category")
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
    raw: pd.DataFrame,
    interviewed: bool,
    labels: ValueLabels,
    rules: Mapping[str, Recode],
    phase: int,
    remarks: Mapping[str, Counter[str]],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The variables, and why rows were skipped. What must be said of blanks is added to ``remarks``."""
    if "ha63" in raw and "hb63" in raw:
        raw = raw.assign(ha63=raw.ha63.fillna(raw.hb63))
    columns = {
        "sex": pd.Categorical(raw.sex.map({1: "male", 2: "female"}), ["male", "female"]),
        "interviewed": float(interviewed),
    }
    skipped = {}
    for name, rule in rules.items():
        recoded = apply_recode(rule, raw, labels, phase)
        if recoded is None and (fallback := rule.fallback()):
            recoded = apply_recode(fallback, raw, labels, phase)
        if recoded is not None:
            columns[name] = recoded.values
            if recoded.skipped.notna().any():
                skipped[name] = recoded.skipped
            for remark, blanks in recoded.remarks.items():
                remarks[remark][name] += blanks
    for name, source in {"weight": "v005", "household_weight": "hv005", "hiv_weight": "hiv05"}.items():
        if source in raw:
            columns[name] = raw[source].astype(float) / 1e6
    return pd.DataFrame(columns, index=raw.index), pd.DataFrame(skipped, index=raw.index)


def _result(results: pd.DataFrame, rules: SurveyRules, notes: list[str]) -> pd.Series:
    """The test result in hiv03's codes. A confirmatory test may be blank for those first found negative."""
    name, first = rules.hiv_result, results.hiv03
    if name not in results or results[name].isna().all():
        if rules.chosen.hiv_result:
            raise InputError(f"The HIV results file has no values for the 'hiv_result' '{name}'.")
        notes.append(f"HIV status is hiv03: the file lacks {name}, the confirmed result of the survey {rules.name}.")
        return first
    values = results[name].fillna(first.where(first == 0))
    if rules.chosen.hiv_result:
        notes.append(f"HIV status is {name}, as set.")
    elif name != "hiv03":
        text = (
            f"HIV status is {name}, the confirmed result of the survey {rules.name}. It differs from the first"
            f" test for {count((values.fillna(-1) != first.fillna(-1)).sum(), 'person', 'people')}. To use that test,"
            " set hiv_result: hiv03."
        )
        notes.append(caution(text, NoteKind.FILE))
    return values


def _stack(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the files. A variable that one lacks is missing there, and categories keep their order."""
    frame = pd.concat(parts)
    for name in frame:
        pieces = [part[name] for part in parts if name in part]
        if all(isinstance(piece.dtype, pd.CategoricalDtype) and len(piece.cat.categories) for piece in pieces):
            frame[name] = pd.Categorical(frame[name], union_categoricals(pieces).categories).remove_unused_categories()
    return frame


def _test_status(frame: pd.DataFrame, results: pd.DataFrame, members: pd.DataFrame | None, notes: list[str]) -> None:
    """Add ``selected`` and ``consented``. As in DHS's tables, a result counts only with an interview."""
    if "hiv" not in frame:
        raise InputError("No HIV result matches a respondent. Check that the AR file is from this survey.")
    if frame.interviewed.any():
        frame["hiv"] = frame.hiv.where(frame.interviewed == 1)
    if unused := len(results) - int(frame.hiv.notna().sum()):
        notes.append(f"Left out {count(unused, 'HIV result')} with no interview in these files, or no usable sample.")
    homes = frame.index.droplevel("line")
    approached = None if members is None else members.reindex(columns=["ha63", "hb63"]).dropna(how="all").index
    if members is not None and "in_test_subsample" in frame and frame.in_test_subsample.any():
        selected = frame.pop("in_test_subsample") == 1
    elif approached is not None and len(approached):
        selected = pd.Series(homes.isin(approached.droplevel("line")), index=frame.index)
        notes.append(
            "The household file has no hv027, so those selected for the blood test are the people of households"
            " with any response to it (ha63, hb63)."
        )
    else:  # households with a result, unless nearly all have one
        selected = pd.Series(homes.isin(results.index.droplevel("line")), index=frame.index)
        selected |= selected.groupby(frame.sex).transform("mean") > 0.75
        notes.append(
            "Who was selected for the blood test is inferred from the households with results. For refusal rates, add"
            " the household (PR) file."
        )
    frame["selected"] = (selected | frame.hiv.notna()).astype(float)
    frame["consented"] = frame.hiv.notna().astype(float).where(frame.selected == 1)


def _add_positions(frame: pd.DataFrame, points: pd.DataFrame, name: str) -> int:
    points = points.set_index(points.dhsclust.astype("int64"))
    if points.index.has_duplicates or not frame.cluster.isin(points.index).any():
        raise InputError(
            f"{name}: its cluster numbers repeat, or match none of the survey's. Check that it is from this survey."
        )
    known = points[points.source != "MIS"] if "source" in points else points
    frame["longitude"], frame["latitude"] = frame.cluster.map(known.longnum), frame.cluster.map(known.latnum)
    return int(known.index.isin(frame.cluster).sum())
