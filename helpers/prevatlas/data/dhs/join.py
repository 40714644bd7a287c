"""Joining raw DHS tables into a survey with one row per person.

Each step has a module: ``surveys`` finds the survey's own rules, ``keys`` indexes the files by person, ``people``
recodes and stacks them, ``hiv`` settles the blood test, and ``weights`` puts the weights on one scale. Every step adds
what the reader should know to one list of notes.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from prevatlas.data.dhs.files import KINDS, RawFile
from prevatlas.data.dhs.hiv import add_test_status, hiv_result
from prevatlas.data.dhs.keys import NEEDED, keyed_tables, require_one_survey
from prevatlas.data.dhs.people import recoded_people
from prevatlas.data.dhs.schema import Recode, SurveyChoices
from prevatlas.data.dhs.surveys import survey_rules
from prevatlas.data.dhs.weights import pooled_weights
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, some

STRUCTURE = {"aidsex", "hv103", "hv117", "hv118", "ha63", "hb63", "v012"}.union(*NEEDED.values())
"""The raw variables that joining and weighting use."""
_URBAN_DISPLACEMENT_KM = 2.0  # how far DHS may move a cluster's position, to protect its people
_RURAL_DISPLACEMENT_KM = 10.0
_RESULT = "the result"  # a column name that no file can have


def join_files(
    files: Mapping[str, RawFile],
    rules: Mapping[str, Recode],
    phase: int,
    required: Iterable[str] = (),
    chosen: SurveyChoices | None = None,
) -> Survey:
    """Join one survey's files.

    Args:
        files: the raw files by kind, such as ``IR``.
        rules: the recodes, by the name of the variable that each gives.
        phase: DHS's phase, on which some codes depend.
        required: the recodes that the user asked for. It is an error if no file has one.
        chosen: the user's settings for a survey that differs from the usual.
    """
    notes: list[str] = []
    own_rules = survey_rules(files, chosen or SurveyChoices())
    tables = keyed_tables(files, own_rules, notes)
    require_one_survey(files, tables, notes)
    if "AR" in tables and "hiv" in rules and "hiv" not in required:
        tables["AR"][_RESULT] = hiv_result(tables["AR"], own_rules, notes)
        rules = {**rules, "hiv": rules["hiv"].model_copy(update={"source": [_RESULT]})}
    elif own_rules.chosen.hiv_result:
        raise InputError(
            "'hiv_result' needs an HIV results (AR) file, and cannot go with a recode of 'hiv'. Remove it."
        )

    people, skipped = recoded_people(files, tables, rules, phase, own_rules, notes)
    absent = [name for name in required if name not in people]
    if absent:
        raise InputError(
            f"No file has any value for {some(absent)}. Check the name, and that this survey asked it. The"
            " files of children and households are read only for an 'indicator'."
        )
    members = tables.get("PR")
    if "AR" in tables:
        add_test_status(people, tables["AR"], members, notes)
    if members is not None:
        strays = (~people.index.isin(members.index)).sum()
        if strays:
            notes.append(f"{count(strays, 'person', 'people')} interviewed cannot be found in the household file.")
    people["weight"], people["design_weight"] = pooled_weights(people, members, "MR" in tables, notes)
    people = people.drop(columns="household_weight", errors="ignore")
    people.insert(0, "cluster", people.index.get_level_values("cluster"))

    used = {kind: table.index.isin(people.index).sum() for kind, table in tables.items() if kind != "GE"}
    people = people.sort_index().reset_index(drop=True)
    if "GE" in tables:
        used["GE"] = add_positions(people, tables["GE"], files["GE"].name)
    people.attrs = {"source": "The DHS survey", "notes": notes}
    survey = as_survey(people, files, rules)
    survey.of_adults_only = _from_household_file(files, {name: rules[name] for name in required})
    if survey.of_adults_only:
        survey.note(adults_only(survey.of_adults_only))
    survey.skipped = skipped.sort_index().reset_index(drop=True).astype("category")
    rows = [(files[kind].name, KINDS[kind], len(table), used[kind]) for kind, table in tables.items()]
    survey.files = pd.DataFrame(rows, columns=["file", "content", "rows", "used"]).set_index("file")
    return survey


def _from_household_file(files: Mapping[str, RawFile], rules: Mapping[str, Recode]) -> list[str]:
    """Those of the recodes that only the household file can give. It has them for people of all ages."""
    if "PR" not in files:
        return []
    in_interviews = {name for kind in ("IR", "MR", "AR") if kind in files for name in files[kind].table}
    return [name for name, rule in rules.items() if in_interviews.isdisjoint(rule.source)]


def adults_only(names: list[str]) -> str:
    """Say that variables of the household file have been narrowed to adults."""
    return (
        f"The household file has {some(names)} for all its members, but this survey holds only the adults who were"
        " eligible for an interview. To describe others, use an 'indicator'."
    )


def add_positions(people: pd.DataFrame, points: pd.DataFrame, file_name: str) -> int:
    """Add each person's ``longitude`` and ``latitude``, in place. Gives the number of points that are used."""
    points = points.set_index(points.dhsclust.astype("int64"))
    if points.index.has_duplicates or not people.cluster.isin(points.index).any():
        raise InputError(
            f"{file_name}: its cluster numbers repeat, or match none of the survey's. Check that it is from this"
            " survey."
        )
    if "source" in points:
        points = points[points.source != "MIS"]  # DHS's code for a position that is missing
    people["longitude"] = people.cluster.map(points.longnum)
    people["latitude"] = people.cluster.map(points.latnum)
    return points.index.isin(people.cluster).sum()


def as_survey(people: pd.DataFrame, files: Mapping[str, RawFile], rules: Mapping[str, Recode]) -> Survey:
    """The joined people as a survey, which knows their design, their labels and how far positions were moved."""
    has_positions = "GE" in files
    has_hiv_weights = "hiv" in people and (people.hiv_weight > 0).any()
    survey = Survey(
        people,
        x="longitude" if has_positions else None,
        y="latitude" if has_positions else None,
        crs=4326 if has_positions else None,
        cluster="psu",
        weight="weight",
        stratum="stratum",
        outcome_weights={"hiv": "hiv_weight"} if has_hiv_weights else None,
        labels={name: rule.label for name, rule in rules.items() if rule.label},
        simulated=any(file.simulated for file in files.values()),
    )
    survey.value_names = {name: rule.names for name, rule in rules.items() if rule.names}
    urban_locations = survey.design.location[people.residence == "urban"] if "residence" in people else []
    is_urban = np.isin(np.arange(len(survey.locations)), urban_locations)
    survey.displacement_km = np.where(is_urban, _URBAN_DISPLACEMENT_KM, _RURAL_DISPLACEMENT_KM)
    return survey
