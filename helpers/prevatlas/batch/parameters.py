"""The parameter file: its surveys and its analyses. Each notebook's own parameters are checked by ``settings``."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from prevatlas.batch.yaml_file import read_yaml
from prevatlas.data.dhs.indicators import ADULTS
from prevatlas.data.subject import Better
from prevatlas.errors import InputError, some, suggest
from prevatlas.resources import locate
from prevatlas.schema import Country, Listed, Strict

WHOLE_BATCH = "all"
"""The folder of analyses that belong to no one survey."""
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # Windows cannot name a folder so
_LONGEST_COUNTRY = 38  # so that simulated-COUNTRY-all-years can name a folder


def _folder_name(text: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,59}", text) or _RESERVED.fullmatch(text.lower()):
        raise ValueError(f"'{text}' cannot name a folder. Use up to 60 letters, digits, - and _.")
    return text


def folded(name: str) -> str:
    """Give a name as Windows and macOS compare it: in one case, and with accents spelt in one way."""
    return unicodedata.normalize("NFD", name).casefold()


Id = Annotated[str, AfterValidator(_folder_name)]


def _by_indicator(given: Any) -> Any:
    """Understand a list of indicators, of which any may be ``id: {parameters}``, as the parameters by id."""
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    if isinstance(given, dict):
        given = [given]
    if not isinstance(given, list):
        return given
    found = {}
    for entry in given:
        for name, parameters in (entry if isinstance(entry, dict) else {str(entry): None}).items():
            if name in found:
                raise ValueError(f"'{name}' is listed twice.")
            found[name] = parameters or {}
    return found


class AnalysisEntry(Strict):
    """One entry under ``analyses``. ``input`` names the analysis whose results it reads."""

    shorthand = "notebook"

    notebook: str
    id: Id | None = None
    input: str | None = None
    parameters: dict[str, Any] | None = None

    @property
    def name(self) -> str:
        """Its ``id``, or else the name of its notebook."""
        return self.id or _folder_name(Path(self.notebook).stem)


class SurveyEntry(Strict):
    """One entry under ``surveys``.

    Each field from ``country`` on is given to every notebook that has a parameter of its name. An entry with
    ``indicators`` stands for one survey for each of them, whose ``family`` is the entry's id.
    """

    id: Id
    analyses: Listed[str] | None = None
    overrides: dict[str, dict[str, Any]] = {}
    indicators: Annotated[dict[str, dict[str, Any]], BeforeValidator(_by_indicator)] = {}
    _family: str | None = None
    country: Country | None = None
    year: str | None = None
    indicator: str | None = None
    better: Better | None = None
    counted: str | None = None
    population_label: str | None = None
    simulated: bool = False
    data: Any = None
    boundaries: Any = None
    area_table: Any = None
    antenatal: Any = None
    populations: Any = None
    population_grid: Any = None
    urban_share: Any = None
    covariate_table: Any = None

    @model_validator(mode="after")
    def _indicators_speak_for_themselves(self) -> "SurveyEntry":
        if not self.indicators:
            return self
        if not isinstance(self.data, dict) or "table" in self.data or "indicator" in self.data:
            raise ValueError("'indicators' needs 'data' with 'dhs' or 'simulate', and with no 'indicator' of its own.")
        for name in ("indicator", "better", "counted", "population_label"):
            if getattr(self, name):
                raise ValueError(
                    f"each of the 'indicators' has its own '{name}'. Remove it, or put it under one of them."
                )
        return self

    def one_for_each_indicator(self) -> "list[SurveyEntry]":
        """Give the surveys that this entry stands for: itself, or one for each of its ``indicators``."""
        surveys = []
        for name, parameters in self.indicators.items():
            data = self.data if name == ADULTS else self.data | {"indicator": name}
            changes = {"id": _folder_name(f"{self.id}-{name}"), "data": data, "indicators": {name: parameters}}
            survey = self.model_copy(update=changes)
            survey._family = self.id
            surveys.append(survey)
        return surveys or [self]

    @property
    def family(self) -> str:
        """The id of the entry that it comes from."""
        return self._family or self.id

    @property
    def indicator_id(self) -> str | None:
        """The DHS indicator that its data name, if any."""
        name = self.data.get("indicator") if isinstance(self.data, dict) else None
        return name and str(name)

    @property
    def of_indicator(self) -> dict[str, Any]:
        """The parameters that were given for its one indicator."""
        return next(iter(self.indicators.values()), {})

    @property
    def is_simulated(self) -> bool:
        """Whether it is marked as simulated, or is to be simulated."""
        return self.simulated or (isinstance(self.data, dict) and "simulate" in self.data)

    @property
    def has_years(self) -> bool:
        """Whether it is one long table of several surveys."""
        return isinstance(self.area_table, dict) and bool(self.area_table.get("year"))

    @property
    def place(self) -> str | None:
        """Its country, or else that of the preset that it simulates."""
        if self.country:
            return self.country
        preset = self.data.get("simulate") if isinstance(self.data, dict) else None
        if isinstance(preset, dict):
            preset = preset.get("preset")
        return str(preset).partition("_")[0].capitalize() if preset else None

    def wants(self, analysis: AnalysisEntry) -> bool:
        """Say whether an analysis is to be run for this survey."""
        return self.analyses is None or analysis.name in self.analyses

    def description(self) -> dict[str, Any]:
        """Give the fields that are passed on to notebooks."""
        return self.model_dump(exclude={"id", "analyses", "overrides", "indicators"})


def _country_id(place: str, simulated: bool, indicator: str | None) -> str:
    """Name the folder of the analyses that compare a country's surveys, on one indicator."""
    words = re.findall(r"\w+", place.casefold())
    ending = f"-{indicator}" if indicator else ""
    name = "-".join(words)[: max(_LONGEST_COUNTRY - len(ending), 3)] + ending
    return f"simulated-{name}-all-years" if simulated else f"{name}-all-years"


def _country_entry(name: str, surveys: list[SurveyEntry], analysis: str) -> SurveyEntry:
    """Make an entry that stands for all of a country's surveys. Where they differ, the last one listed decides."""
    overrides = {}
    for survey in surveys:
        overrides.update(survey.overrides.get(analysis, {}))
    last = surveys[-1]
    return SurveyEntry(
        id=name,
        country=last.place,
        simulated=last.is_simulated,
        covariate_table=last.covariate_table,
        overrides={analysis: overrides},
    )


def _require_distinct(kind: str, names: list[str]) -> None:
    counts = Counter(map(folded, names))
    repeated = {name for name in names if counts[folded(name)] > 1}
    if repeated:
        raise ValueError(f"two {kind} are named {some(sorted(repeated))}. Give each its own id.")


class ParameterFile(Strict):
    """A whole parameter file."""

    format_version: int = Field(1, le=1)
    title: str = "Reports"
    time_limit_minutes: float = Field(60, gt=0)
    surveys: list[SurveyEntry] = []
    analyses: list[AnalysisEntry] = Field(min_length=1)
    _notes: list[str] = []

    @field_validator("surveys")
    @classmethod
    def _one_for_each_indicator(cls, entries: list[SurveyEntry]) -> list[SurveyEntry]:
        return [survey for entry in entries for survey in entry.one_for_each_indicator()]

    @property
    def notes(self) -> list[str]:
        """What was guessed in reading the file."""
        return self._notes

    def by_country(self, analysis: AnalysisEntry) -> list[tuple[SurveyEntry, list[SurveyEntry]]]:
        """Group the single surveys that want an analysis by country. Gives each country's entry, with its surveys."""
        groups: dict[str, list[SurveyEntry]] = {}
        for survey in self.surveys:
            if not survey.wants(analysis) or survey.has_years:
                continue
            if not survey.place:
                raise InputError(f"'{analysis.name}' runs once for each country. Give {survey.id} its 'country'.")
            name = _country_id(survey.place, survey.is_simulated, survey.indicator_id)
            groups.setdefault(name, []).append(survey)
        countries = []
        for name, surveys in groups.items():
            if any(survey.id.casefold() == name for survey in self.surveys):
                raise InputError(f"The survey id '{name}' is needed for '{analysis.name}'. Choose another.")
            countries.append((_country_entry(name, surveys, analysis.name), surveys))
        return countries

    @model_validator(mode="after")
    def _names_agree(self) -> "ParameterFile":
        """Refuse names that would share a folder, and any mention of an analysis that is not there."""
        names = [analysis.name for analysis in self.analyses]
        _require_distinct("analyses", names)
        _require_distinct("surveys", [survey.id for survey in self.surveys])
        if any(survey.id.lower() == WHOLE_BATCH for survey in self.surveys):
            raise ValueError(f"the survey id '{WHOLE_BATCH}' is kept for reports on the whole batch. Choose another.")
        mentioned = [analysis.input for analysis in self.analyses if analysis.input]
        for survey in self.surveys:
            mentioned += survey.analyses or []
            mentioned += survey.overrides.keys()
        for name in mentioned:
            if name not in names:
                raise ValueError(f"no analysis is named '{name}'. {suggest(name, names)}")
        return self


def read_parameter_file(path: str | Path) -> ParameterFile:
    """Read a parameter file, and check its top-level shape."""
    file = locate(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a parameter file, such as parameters/demo.yaml.")
    content, notes = read_yaml(file)
    if content is None:
        raise InputError(f"{file.name} is empty. List 'surveys' and 'analyses' in it, as parameters/demo.yaml does.")
    checked = ParameterFile.checked(content, file.name)
    checked._notes = notes
    return checked
