"""Which survey some files are from, and how it differs from the usual; the facts are in ``surveys.yaml``."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from prevatlas.data.dhs.files import INTERVIEWS, RawFile, survey_code
from prevatlas.data.dhs.schema import SurveyChoices


@cache
def facts() -> dict[str, Any]:
    """The contents of ``surveys.yaml``."""
    return yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class SurveyRules:
    """The rules for one survey, with the user's settings applied.

    Attributes:
        name: which survey this is, and how that is known.
        strata: the variables whose combinations are the strata.
        keys: each key's possible names in the files.
        hiv_result: the variable that holds the result of the blood test.
        chosen: what the user set.
    """

    name: str
    strata: list[str]
    keys: dict[str, list[str]]
    hiv_result: str
    chosen: SurveyChoices


def household_names(name: str) -> list[str]:
    """How the household file may spell a variable of the women's file."""
    return [f"h{name}"] if name[0] == "v" else [f"sh{name[1:]}", f"sh{name[1:7]}"]


def variables_needed(chosen: SurveyChoices) -> set[str]:
    """Every raw variable that some survey's rules read. Which survey it is shows only once the files are open."""
    names = {"v000", "v007", "hv000", "hv007"}  # the code and the year, which tell the survey
    strata = set[str]().union(*facts()["other_strata"])
    entries = [facts()["usual"], *facts()["exceptions"], chosen.model_dump(exclude_none=True)]
    for entry in entries:
        strata.update(entry.get("strata", ()))
        names.update(*entry.get("keys", {}).values())
        if "hiv_result" in entry:
            names.add(entry["hiv_result"])
    return names.union(strata, *map(household_names, strata), *facts()["spare_keys"].values())


def survey_rules(files: Mapping[str, RawFile], chosen: SurveyChoices) -> SurveyRules:
    """The rules for these files: the usual ones, changed by the survey's exceptions and then by the user's settings."""
    file = next(files[kind] for kind in INTERVIEWS if kind in files)
    code, origin = survey_code_of(file, chosen)
    # DHS's list of strata covers no AIDS indicator survey, which may share its code with a standard one.
    list_of_strata_applies = chosen.survey or not file.values("aidsex")
    rules = dict(facts()["usual"])
    for entry in facts()["exceptions"]:
        if code not in entry["surveys"]:
            continue
        in_its_years = "years" not in entry or file.values("v007") & set(entry["years"])
        if in_its_years and ("strata" not in entry or list_of_strata_applies):
            rules |= entry
    return SurveyRules(
        name=f"{code} ({origin})",
        strata=chosen.strata or rules["strata"],
        keys=rules["keys"] | chosen.keys,
        hiv_result=chosen.hiv_result or rules["hiv_result"],
        chosen=chosen,
    )


def survey_code_of(file: RawFile, chosen: SurveyChoices) -> tuple[str, str]:
    """The survey's code, such as MW6, and how it is known."""
    if chosen.survey:
        return chosen.survey, "as set"
    codes = file.values("v000")
    if codes:
        return str(min(codes)).upper(), "by its v000"
    named = survey_code(file.name)
    return facts()["file_names"].get(named, named[:3]), "by its file names; set 'survey' if that is wrong"
