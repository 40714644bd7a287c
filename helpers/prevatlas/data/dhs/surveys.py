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
    return yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class SurveyRules:
    """``name`` says which survey this is and how that is known. ``chosen`` holds what the user set."""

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
    entries = [facts()["usual"], *facts()["exceptions"], chosen.model_dump(exclude_none=True)]
    strata = {"v000", "v007"}.union(*(entry.get("strata", ()) for entry in entries), *facts()["other_strata"])
    keys = [*facts()["usual"]["keys"].values(), *facts()["spare_keys"].values(), *chosen.keys.values()]
    results = {entry["hiv_result"] for entry in entries if "hiv_result" in entry}
    return strata.union(results, *keys, *map(household_names, strata))


def survey_rules(files: Mapping[str, RawFile], chosen: SurveyChoices) -> SurveyRules:
    file = next(files[kind] for kind in INTERVIEWS if kind in files)
    codes, years = file.values("v000"), file.values("v007")
    if chosen.survey:
        code, origin = chosen.survey, "as set"
    elif codes:
        code, origin = str(min(codes)).upper(), "by its v000"
    else:
        named = survey_code(file.name)
        code, origin = facts()["file_names"].get(named, named[:3]), "by its file names; set 'survey' if that is wrong"
    rules = dict(facts()["usual"])
    for entry in facts()["exceptions"]:
        covered = "strata" not in entry or chosen.survey or not file.values("aidsex")
        if code in entry["surveys"] and covered and ("years" not in entry or years & set(entry["years"])):
            rules |= entry
    return SurveyRules(
        f"{code} ({origin})",
        chosen.strata or rules["strata"],
        rules["keys"] | chosen.keys,
        chosen.hiv_result or rules["hiv_result"],
        chosen,
    )
