"""The parameter file: its YAML and its top-level shape."""

import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import AfterValidator, Field, model_validator

from prevatlas.errors import InputError, some, suggest
from prevatlas.files.encodings import read_text
from prevatlas.resources import locate
from prevatlas.schema import Country, Listed, Strict

WHOLE_BATCH = "all"
"""The folder of analyses that belong to no one survey."""
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # Windows cannot name a folder so
_TAG = "tag:yaml.org,2002:"
_NAME_VALUES = ("filters", "positive", "missing", "names", "aliases", "merge", "exclude")
"""The keys under which values are those of a table's cells."""


def _folder_name(text: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,59}", text) or _RESERVED.fullmatch(text.lower()):
        raise ValueError(f"'{text}' cannot name a folder. Use up to 60 letters, digits, - and _.")
    return text


def folded(name: str) -> str:
    """A name as Windows and macOS compare it."""
    return unicodedata.normalize("NFD", name).casefold()


Id = Annotated[str, AfterValidator(_folder_name)]


class AnalysisEntry(Strict):
    shorthand = "notebook"

    notebook: str
    id: Id | None = None
    input: str | None = None
    parameters: dict[str, Any] | None = None

    @property
    def name(self) -> str:
        return self.id or _folder_name(Path(self.notebook).stem)


class SurveyEntry(Strict):
    """Each field from ``country`` on is given to every notebook that has a parameter of its name."""

    id: Id
    analyses: Listed[str] | None = None
    overrides: dict[str, dict[str, Any]] = {}
    country: Country | None = None
    year: str | None = None
    indicator: str | None = None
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

    @property
    def is_simulated(self) -> bool:
        return self.simulated or (isinstance(self.data, dict) and "simulate" in self.data)

    @property
    def has_years(self) -> bool:
        """Whether it is one long table of several surveys."""
        return isinstance(self.area_table, dict) and bool(self.area_table.get("year"))

    @property
    def place(self) -> str | None:
        preset = self.data.get("simulate") if isinstance(self.data, dict) else None
        preset = preset.get("preset") if isinstance(preset, dict) else preset
        return self.country or (str(preset).partition("_")[0].capitalize() if preset else None)

    def wants(self, analysis: AnalysisEntry) -> bool:
        return self.analyses is None or analysis.name in self.analyses

    def description(self) -> dict[str, Any]:
        return self.model_dump(exclude={"id", "analyses", "overrides"})


class ParameterFile(Strict):
    format_version: int = Field(1, le=1)
    title: str = "Reports"
    time_limit_minutes: float = Field(60, gt=0)
    surveys: list[SurveyEntry] = []
    analyses: list[AnalysisEntry] = Field(min_length=1)
    _notes: list[str] = []

    @property
    def notes(self) -> list[str]:
        return self._notes

    def by_country(self, analysis: AnalysisEntry) -> list[tuple[SurveyEntry, list[SurveyEntry]]]:
        """The single surveys that list an analysis, each group with an entry that stands for its country."""
        groups: dict[str, list[SurveyEntry]] = {}
        for survey in (s for s in self.surveys if s.wants(analysis) and not s.has_years):
            if not survey.place:
                raise InputError(f"'{analysis.name}' runs once for each country. Give {survey.id} its 'country'.")
            name = "-".join(re.findall(r"\w+", survey.place.casefold()))[:38]
            groups.setdefault(f"{'simulated-' if survey.is_simulated else ''}{name}-all-years", []).append(survey)
        found = []
        for name, surveys in groups.items():
            if name in (survey.id.casefold() for survey in self.surveys):
                raise InputError(f"The survey id '{name}' is needed for '{analysis.name}'. Choose another.")
            last, own = surveys[-1], {key: v for s in surveys for key, v in s.overrides.get(analysis.name, {}).items()}
            entry = SurveyEntry(
                id=name, country=last.place, simulated=last.is_simulated, covariate_table=last.covariate_table,
                overrides={analysis.name: own},
            )  # fmt: skip
            found.append((entry, surveys))
        return found

    @model_validator(mode="after")
    def _names_agree(self) -> "ParameterFile":
        names = [analysis.name for analysis in self.analyses]
        for kind, ids in {"analyses": names, "surveys": [survey.id for survey in self.surveys]}.items():
            lowered = [folded(name) for name in ids]
            if twice := sorted({name for name in ids if lowered.count(folded(name)) > 1}):
                raise ValueError(f"two {kind} are named {some(twice)}. Give each its own id.")
        if any(survey.id.lower() == WHOLE_BATCH for survey in self.surveys):
            raise ValueError(f"the survey id '{WHOLE_BATCH}' is kept for reports on the whole batch. Choose another.")
        mentioned = [analysis.input for analysis in self.analyses if analysis.input]
        mentioned += [name for survey in self.surveys for name in (*(survey.analyses or []), *survey.overrides)]
        for name in mentioned:
            if name not in names:
                raise ValueError(f"no analysis is named '{name}'. {suggest(name, names)}")
        return self


class _Loader(yaml.SafeLoader):
    """YAML 1.2's plain values: NO, on, 007 and 2015-16 stay text. A repeated key is an error."""

    yaml_implicit_resolvers: dict[Any, Any] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in _NAME_VALUES:
                _keep_as_typed(value)
        return super().construct_mapping(node, deep)


def _keep_as_typed(node: yaml.Node) -> None:
    """Leave as text whatever would change as a number. The cluster 1.10 is not the cluster 1.1."""
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            _keep_as_typed(key)
            if key.value not in ("min", "max"):
                _keep_as_typed(value)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _keep_as_typed(item)
    elif node.tag == f"{_TAG}float" and str(float(node.value)) != node.value:
        node.tag = f"{_TAG}str"


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?[0-9]+[eE][-+]?[0-9]+",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _tag, re.compile(f"^(?:{_pattern})$"), None)


def read_parameter_file(path: str | Path) -> ParameterFile:
    file = locate(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a parameter file, such as parameters/demo.yaml.")
    declared = re.match(rb"#\s*encoding:\s*([\w-]+)", file.read_bytes())
    remedy = "Save it as UTF-8, or begin it with '# encoding: NAME',"
    text, guessed = read_text(file, declared[1].decode() if declared else None, remedy)
    text = text.replace("\xa0", " ")
    try:
        content = yaml.load(re.sub(r"(?m)[ \t]+$", "", text), _Loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), str(getattr(error, "problem", error))
        remedy = "Check the indentation and quotes."
        if "escape" in str(error):
            remedy = "Write Windows paths with / or inside single quotes."
        elif "\\t" in problem:
            remedy = "Indent with spaces, not tabs."
        raise InputError(f"{file.name}{f', line {mark.line + 1}' if mark else ''}: {problem}. {remedy}") from None
    if curly := re.search(r"(?m)^[^#\n]*?[:\-\[,] *([“‘][^\n]*[”’])", text):
        line = text.count("\n", 0, curly.start()) + 1
        raise InputError(f"{file.name}, line {line}: {curly[1]} has curly quotes. Use straight ones, or none.")
    if content is None:
        raise InputError(f"{file.name} is empty. List 'surveys' and 'analyses' in it, as parameters/demo.yaml does.")
    checked = ParameterFile.checked(content, file.name)
    checked._notes = guessed
    return checked
