"""Drafting the surveys of a DHS folder: one for its HIV test, and one for all the ready indicators that it holds."""

from prevatlas.data.dhs.files import INTERVIEWS, KINDS, RawFile
from prevatlas.data.dhs.indicator_survey import indicator_survey
from prevatlas.data.dhs.indicators import load_indicators
from prevatlas.data.dhs.read import read_files, variables_for_indicators
from prevatlas.data.dhs.schema import SurveyChoices
from prevatlas.drafting.about import as_id, country_name, period, year_in_name
from prevatlas.drafting.inputs import Source
from prevatlas.drafting.maps import ChosenMap, choose_map
from prevatlas.drafting.outline import Outline, Proposal, option, plain, question
from prevatlas.drafting.positions import maps_around
from prevatlas.drafting.surveys import Analysis, DraftSurvey
from prevatlas.errors import InputError

_ISO_CODES = {
    "BT": "BW",
    "BU": "BI",
    "DR": "DO",
    "EK": "GQ",
    "ES": "SV",
    "GU": "GT",
    "IA": "IN",
    "KK": "KZ",
    "KY": "KG",
    "LB": "LR",
    "MB": "MD",
    "MD": "MG",
    "NC": "NI",
    "NI": "NE",
    "NM": "NA",
}
"""Where DHS's code for a country is not ISO's."""
_MODEL = "ZZ"
_OWN_CALENDARS = ("AF", "ET", "NP")
_SLOW = ("geoadditive", "spatial-lag", "risk-factors")
_FEW_INDICATORS = 3


def dhs_surveys(source: Source, maps: list[Source]) -> list[DraftSurvey]:
    """Draft what a folder's files allow."""
    files = read_files(source.path, KINDS, variables_for_indicators(None, {}, SurveyChoices()), None, None)
    about = _about(source, files)
    name = as_id(*(plain(about).get(key) for key in ("country", "year")))
    folder = Proposal(source.written, f"it holds {', '.join(file.name for file in files.values())}")
    has_positions = "GE" in files
    maps = maps_around(files["GE"].table, maps) if has_positions else []
    surveys = []
    if "AR" in files:
        data = {"dhs": folder, "filters": {"age": Proposal("15-49", "the ages of DHS's own HIV tables")}}
        analyses = ["overview", "nonresponse", "districts", *_SLOW]
        surveys.append(DraftSurvey({"id": f"{name}-hiv", **about, "data": data}, list(map(Analysis, analyses))))
    indicators = _indicators(files)
    held = len(plain(indicators))
    if held:
        reason = "up to a minute for each indicator" if held > _FEW_INDICATORS else ""
        each = [Analysis("overview"), Analysis("districts"), *(Analysis(slow, left_out=reason) for slow in _SLOW)]
        surveys.append(DraftSurvey({"id": name, **about, "data": {"dhs": folder}, "indicators": indicators}, each))
    if not surveys:
        outcome = question("which variable? These files hold no HIV test and no ready indicator. One is 'tested'.")
        overview = Analysis("overview", {"outcome": outcome})
        surveys.append(DraftSurvey({"id": name, **about, "data": {"dhs": folder}}, [overview]))
    for survey in surveys:
        _place(survey, choose_map(maps), has_positions)
    if not has_positions:
        surveys[0].remarks.append(f"{source.title} has no GPS file (GE), so nothing can be mapped.")
    elif not maps:
        surveys[0].remarks.append(f"No boundaries were given for {source.title}, and district estimates need them.")
    return surveys


def _place(survey: DraftSurvey, chosen_map: ChosenMap | None, has_positions: bool) -> None:
    """Give a survey its map, and drop the analyses that lack their positions or areas."""
    impossible = set() if has_positions else {"geoadditive", "spatial-lag"}
    if chosen_map:
        survey.map = chosen_map
        survey.outline["boundaries"] = chosen_map.outline
    else:
        impossible.add("districts")
    survey.analyses = [analysis for analysis in survey.analyses if analysis.id not in impossible]


def _about(source: Source, files: dict[str, RawFile]) -> Outline:
    """Propose the country and the year, and mark data that describe no real people."""
    file = next(files[kind] for kind in INTERVIEWS if kind in files)
    code = file.name[:2].upper()
    country = country_name(_ISO_CODES.get(code, code))
    about = {"country": option("NAME", f"for the titles; the code {code} is not known")}
    if code == _MODEL:
        about["country"] = Proposal("Model survey", f"{code} is the code of DHS's model files")
    elif country:
        about["country"] = Proposal(country, f"DHS's code {code}, in the files' names")
    years = {int(year) for year in file.values("v007")}
    if years and min(years) > 1980 and code not in _OWN_CALENDARS:
        about["year"] = Proposal(period(years), "from the dates of the interviews")
    else:
        about["year"] = year_in_name(source)
    if code == _MODEL or file.simulated:
        about["simulated"] = Proposal(True, "these files describe no real country")
    return about


def _indicators(files: dict[str, RawFile]) -> list[Proposal]:
    """Try each ready indicator whose file is here. One that cannot be made is mentioned, with the cause."""
    found = []
    for name, entry in load_indicators().items():
        if entry.file not in files:
            continue
        own_files = {kind: files[kind] for kind in (entry.file, "GE") if kind in files}
        try:
            survey = indicator_survey(own_files, name, entry, {}, SurveyChoices())
        except InputError as error:
            cause, _, _ = str(error).partition(". ")
            found.append(option(name, cause))
            continue
        found.append(Proposal(name, f"{entry.label}, in {survey.column(name).count():,} {entry.whom}"))
    return sorted(found, key=lambda proposal: not proposal.is_on)
