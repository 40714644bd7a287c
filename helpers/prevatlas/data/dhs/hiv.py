"""The blood test: which variable holds its result, and who was selected for it and consented."""

import pandas as pd

from prevatlas.data.dhs.keys import shares_household
from prevatlas.data.dhs.surveys import SurveyRules
from prevatlas.errors import InputError, count
from prevatlas.notes import NoteKind, caution

_NEARLY_ALL = 0.75
"""If more of one sex than this live in households with a result, the test was not put to a subsample."""


def hiv_result(results: pd.DataFrame, rules: SurveyRules, notes: list[str]) -> pd.Series:
    """The test result in hiv03's codes. A confirmatory test may be blank for those first found negative."""
    name = rules.hiv_result
    first_test = results.hiv03
    if name not in results or results[name].isna().all():
        if rules.chosen.hiv_result:
            raise InputError(f"The HIV results file has no values for the 'hiv_result' '{name}'.")
        notes.append(f"HIV status is hiv03: the file lacks {name}, the confirmed result of the survey {rules.name}.")
        return first_test
    final = results[name].fillna(first_test.where(first_test == 0))
    if rules.chosen.hiv_result:
        notes.append(f"HIV status is {name}, as set.")
    elif name != "hiv03":
        changed = (final.fillna(-1) != first_test.fillna(-1)).sum()
        text = (
            f"HIV status is {name}, the confirmed result of the survey {rules.name}. It differs from the first"
            f" test for {count(changed, 'person', 'people')}. To use that test, set hiv_result: hiv03."
        )
        notes.append(caution(text, NoteKind.FILE))
    return final


def add_test_status(
    people: pd.DataFrame, results: pd.DataFrame, members: pd.DataFrame | None, notes: list[str]
) -> None:
    """Add ``selected`` and ``consented``, in place. As in DHS's tables, a result counts only with an interview."""
    if "hiv" not in people:
        raise InputError("No HIV result matches a respondent. Check that the AR file is from this survey.")
    if people.interviewed.any():
        people["hiv"] = people.hiv.where(people.interviewed == 1)
    has_result = people.hiv.notna()
    unused = len(results) - has_result.sum()
    if unused:
        notes.append(f"Left out {count(unused, 'HIV result')} with no interview in these files, or no usable sample.")
    selected = _selected(people, results, members, notes) | has_result
    people["selected"] = selected.astype(float)
    people["consented"] = has_result.astype(float).where(selected)


def _selected(people: pd.DataFrame, results: pd.DataFrame, members: pd.DataFrame | None, notes: list[str]) -> pd.Series:
    """Who was selected for the test, by the best evidence that the files hold.

    That is the household file's flag, whose column is then taken out of ``people``; or else the households with any
    response to the test; or else those with a result.
    """
    if members is not None:
        if "in_test_subsample" in people and people.in_test_subsample.any():
            return people.pop("in_test_subsample") == 1
        approached = members.reindex(columns=["ha63", "hb63"]).dropna(how="all")
        if len(approached):
            notes.append(
                "The household file has no hv027, so those selected for the blood test are the people of households"
                " with any response to it (ha63, hb63)."
            )
            return shares_household(people, approached)
    notes.append(
        "Who was selected for the blood test is inferred from the households with results. For refusal rates, add"
        " the household (PR) file."
    )
    visited = shares_household(people, results)
    return visited | (visited.groupby(people.sex).transform("mean") > _NEARLY_ALL)
