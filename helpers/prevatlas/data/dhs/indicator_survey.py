"""From one DHS file to the survey of one indicator.

Every row of the file keeps its place in the sample design, so that standard errors allow for clusters that hold nobody
of the denominator. Then only the denominator's rows are kept, and the numerator becomes a column of ones and zeros.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from prevatlas.data.dhs import conditions
from prevatlas.data.dhs.design import add_design
from prevatlas.data.dhs.files import KINDS, RawFile
from prevatlas.data.dhs.indicator_rows import SOURCES, background, recodes_for, with_derived
from prevatlas.data.dhs.indicators import Indicator, variables_in
from prevatlas.data.dhs.join import add_positions, as_survey
from prevatlas.data.dhs.keys import keyed_by_cluster, require_one_survey
from prevatlas.data.dhs.recodes import MOST_UNANSWERED, load_recodes
from prevatlas.data.dhs.schema import Recode, SurveyChoices
from prevatlas.data.dhs.surveys import survey_code_of, survey_rules
from prevatlas.data.dhs.weights import WEIGHT_SCALE
from prevatlas.data.subject import Subject
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, count, some
from prevatlas.files.text import name_key
from prevatlas.notes import NoteKind, caution


def indicator_survey(
    files: Mapping[str, RawFile], name: str, indicator: Indicator, own: Mapping[str, Recode], chosen: SurveyChoices
) -> Survey:
    """Make the survey of an indicator.

    Args:
        files: the indicator's file, and the GPS file if there is one, by kind.
        name: the indicator's id, which becomes the name of its column.
        indicator: its definition.
        own: the user's recodes, by the name of the variable that each gives.
        chosen: the user's settings for a survey that differs from the usual.
    """
    kind = indicator.file
    file = with_derived(files[kind], kind)
    code, _ = survey_code_of(file, chosen)
    rules, measure = indicator.for_survey(name, file.phase, code, file.values("v007"))
    _require_variables(file, name, rules)
    rows = conditions.passes(file.table, rules.denominator)
    if not rows.any():
        raise InputError(f"No row of {file.name} has {conditions.in_words(rules.denominator)}, as '{name}' needs.")
    notes = _notes_on_definition(file, name, rules, rows, code)

    recodes = recodes_for(kind, load_recodes(), own)
    people = background(file, kind, recodes, file.phase, rows)
    absent = [variable for variable in own if variable not in people]
    if absent:
        raise InputError(f"{file.name} has no value for {some(absent)}. '{name}' reads only that file.")
    if name in people:
        raise InputError(f"'{name}' is the name of a variable already. Give the indicator another id.")
    people[name] = _outcome(file, rules, rows, notes)
    people["weight"] = file.table[rules.weight_variable].astype(float) / WEIGHT_SCALE

    people, clusters_with_position = _with_design(people, {**files, kind: file}, kind, chosen, notes)
    people["_is_counted"] = rows
    people.attrs = {"source": file.name, "notes": notes}
    survey = as_survey(people, files, recodes)
    survey = survey.subset(survey.frame.pop("_is_counted"))
    survey.frame = _without_empty_levels(survey.frame)

    survey.labels[name_key(name)] = rules.label
    survey.better = {name: rules.better}
    survey.indicator = Subject(
        indicator=rules.label, population_label=rules.whom, better=rules.better, counted=rules.counted, measure=measure
    )
    used = {kind: len(survey), "GE": clusters_with_position}
    listed = [(each.name, KINDS[key], len(each.table), used[key]) for key, each in files.items()]
    survey.files = pd.DataFrame(listed, columns=["file", "content", "rows", "used"]).set_index("file")
    return survey


def _require_variables(file: RawFile, name: str, rules: Indicator) -> None:
    """Refuse a file that cannot give the indicator. For a derived column, the error names what it is made from."""
    for names in (variables_in(rules.denominator), variables_in(rules.numerator), [rules.weight_variable]):
        for derived in set(names) & set(SOURCES) - set(file.table):
            lacking = [source for source in SOURCES[derived].get(rules.file, [derived]) if source not in file.table]
            conditions.require_variables(file, lacking, name)
        conditions.require_variables(file, names, name)


def _notes_on_definition(file: RawFile, name: str, rules: Indicator, rows: np.ndarray, code: str) -> list[str]:
    """Say how the indicator was made. Refuse a survey for which the usual rules are known to be wrong."""
    notes = [
        f"'{name}' is from {file.name}, weighted by {rules.weight_variable}. Its denominator is the {rows.sum():,} of"
        f" {len(rows):,} rows with {conditions.in_words(rules.denominator)}. Its numerator is those with"
        f" {conditions.in_words(rules.numerator)}."
    ]
    if rules.show_labels:
        labels = conditions.labels_counted(file, rows, rules.numerator, rules.show_labels)
        if code in rules.unusual_codes and not rules.change_for(code, file.values("v007")):
            raise InputError(
                f"The survey {code} has its own codes for '{name}', so the usual ones would be wrong. List the right"
                f" ones: definitions: {{{name}: {{by_survey: {{{code}: {{numerator: {{{rules.show_labels[0]}:"
                f" [...]}}}}}}}}}}. With the usual ones: {labels}"
            )
        notes.append(f"Codes differ between countries, so check these against the survey's report. {labels}")
    if rules.file == "IR" and file.values("v020") == {1} and "v502" not in variables_in(rules.denominator):
        text = (
            "Only women who have ever married were interviewed, so figures describe them, not all women. DHS's own"
            " tables may allow for the others, and be far lower."
        )
        notes.append(caution(text, NoteKind.SUBJECT))
    return notes


def _outcome(file: RawFile, rules: Indicator, rows: np.ndarray, notes: list[str]) -> np.ndarray:
    """1 for the rows in the numerator and 0 for the others; but blank for those who were not asked.

    DHS counts a row with no answer as a no. That is right for a few, but some surveys put a question to only a part of
    their sample. So, as in the recodes, the rows with no answer at all are left missing if they are over 5%.
    """
    outcome = conditions.passes(file.table, rules.numerator).astype(float)
    asked = conditions.matching(file.table, variables_in(rules.numerator))
    is_blank = file.table[asked].isna().all(axis=1).to_numpy()
    blanks = int(is_blank[rows].sum())
    if rules.blank_is_no or not blanks:
        return outcome
    if blanks == rows.sum():
        raise InputError(f"In {file.name}, {some(asked)} is blank for all {rules.whom}. The survey did not ask them.")
    said = f"{count(blanks, 'row has', 'rows have')} no answer for {some(asked)}."
    if blanks / rows.sum() <= MOST_UNANSWERED:
        notes.append(f"{said} They stay in the denominator, as in DHS's tables.")
        return outcome
    notes.append(f"{said} They are taken as not asked, and left out. If a blank means no, set 'blank_is_no'.")
    return np.where(is_blank, np.nan, outcome)


def _with_design(
    people: pd.DataFrame, files: Mapping[str, RawFile], kind: str, chosen: SurveyChoices, notes: list[str]
) -> tuple[pd.DataFrame, int]:
    """The rows with their cluster, PSU, stratum and position; and the number of positions that are used."""
    rules = survey_rules(files, chosen)
    tables = keyed_by_cluster(files, rules)
    require_one_survey(files, tables, notes)
    people = people.set_axis(tables[kind].index)
    add_design([people], [tables[kind]], rules, notes)
    people = people.reset_index()
    return people, add_positions(people, tables["GE"], files["GE"].name) if "GE" in files else 0


def _without_empty_levels(frame: pd.DataFrame) -> pd.DataFrame:
    """The table without the categories that only rows outside the denominator have."""
    return frame.assign(
        **{name: frame[name].cat.remove_unused_categories() for name in frame.select_dtypes("category")}
    )
