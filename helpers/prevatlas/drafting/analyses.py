"""The analyses that a draft can propose: trying each on the data, and listing them in the file."""

from typing import Any, NamedTuple

from prevatlas import settings
from prevatlas.drafting.outline import Outline, Proposal, count_questions, option, plain
from prevatlas.drafting.surveys import Analysis, DraftSurvey
from prevatlas.errors import InputError
from prevatlas.settings.base import Settings
from prevatlas.settings.defaults import shipped_defaults


class Notebook(NamedTuple):
    """An analysis: the class of its ``settings``, what it ``gives``, and the analysis that is its ``input``."""

    settings: type[Settings]
    gives: str
    input: str | None = None


NOTEBOOKS = {
    "overview": Notebook(settings.OverviewSettings, "the sample, and its direct estimates"),
    "nonresponse": Notebook(settings.NonresponseSettings, "a correction for those who were not tested"),
    "districts": Notebook(settings.DistrictSettings, "an estimate for each area of the map"),
    "trends": Notebook(settings.TrendSettings, "the change between surveys"),
    "joint-map": Notebook(settings.SharedComponentSettings, "one map from the survey and the clinics"),
    "corrected-map": Notebook(settings.SharedComponentSettings, "one map from survey and clinics", "nonresponse"),
    "geoadditive": Notebook(settings.GeoadditiveSettings, "a smooth map from the positions"),
    "spatial-lag": Notebook(settings.LagSettings, "whether nearby places are alike"),
    "risk-factors": Notebook(settings.RiskFactorSettings, "what goes with the outcome"),
}
TO_MEND = "To mend before it runs:"
_SOURCES = ("data", "boundaries", "area_table", "antenatal", "populations", "population_grid")


def try_analyses(survey: DraftSurvey) -> None:
    """Check each analysis as ``prevatlas check`` would, and leave out those that these data do not allow.

    If even the first fails, the fault is the survey's. Then all are kept, and a remark says what to mend.
    """
    if count_questions(survey.outline) or count_questions([each.parameters for each in survey.analyses]):
        return
    for number, analysis in enumerate(survey.analyses):
        reads_other_runs = NOTEBOOKS[analysis.id].input or (analysis.id == "trends" and number > 0)
        if analysis.left_out or reads_other_runs:
            continue
        try:
            _settings_of(survey, analysis).check()
        except InputError as error:
            if number == 0:
                survey.remarks.append(f"{TO_MEND} {error}")
                return
            analysis.left_out = str(error)


def _settings_of(survey: DraftSurvey, analysis: Analysis) -> Settings:
    """Give the settings of a run. A survey with several indicators is tried on the first."""
    kind = NOTEBOOKS[analysis.id].settings
    given: dict[str, Any] = dict.fromkeys(_SOURCES) | plain(survey.outline) | plain(analysis.parameters)
    if given.get("indicators"):
        given["data"] = given["data"] | {"indicator": given["indicators"][0]}
    defaults = shipped_defaults(kind.notebook)
    return kind.checked({name: given.get(name, default) for name, default in defaults.items()})


def list_analyses(surveys: list[DraftSurvey]) -> list[Any]:
    """Give the entries of ``analyses``. Where surveys share one, each gets its parameters as ``overrides``."""
    entries: list[Any] = []
    for name, notebook in NOTEBOOKS.items():
        uses = [(survey, analysis) for survey in surveys for analysis in survey.analyses if analysis.id == name]
        kept = [(survey, analysis) for survey, analysis in uses if not analysis.left_out]
        entry: Outline = {"id": name, "notebook": Proposal(notebook.settings.notebook, notebook.gives)}
        if notebook.input:
            entry["input"] = notebook.input
        if len(kept) == 1 and kept[0][1].parameters:
            entry["parameters"] = kept[0][1].parameters
        for survey, analysis in kept if len(kept) > 1 else ():
            if analysis.parameters:
                survey.outline.setdefault("overrides", {})[name] = analysis.parameters
        if kept:
            entries.append(entry)
        elif uses:
            analysis = uses[0][1]
            entry |= {"parameters": analysis.parameters} if analysis.parameters else {}
            entries.append(option(plain(entry), f"Left out: {analysis.left_out}"))
    if len(surveys) > 1:
        for survey in surveys:
            _list_own(survey, [entry["id"] for entry in entries if isinstance(entry, dict)])
    brief = Proposal("policy_brief", "two pages for a minister; 'language' may be fr or pt")
    return [*entries, {"id": "brief", "notebook": brief}]


def _list_own(survey: DraftSurvey, in_file: list[str]) -> None:
    """Say which of the file's analyses a survey takes, and why it leaves out any that it could have."""
    own = [analysis.id for analysis in survey.analyses if not analysis.left_out]
    by_reason: dict[str, list[str]] = {}
    for analysis in survey.analyses:
        if analysis.left_out and analysis.id in in_file:
            by_reason.setdefault(analysis.left_out, []).append(analysis.id)
    reasons = [f"not {', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    if set(own) != set(in_file):
        survey.outline["analyses"] = Proposal(own, "; ".join(reasons))
