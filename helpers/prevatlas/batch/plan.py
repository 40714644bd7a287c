"""From a parameter file to the runs it asks for, in an order that respects their inputs."""

from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from prevatlas.batch.copies import behind
from prevatlas.batch.notebooks import Notebook, find_notebook
from prevatlas.batch.parameters import WHOLE_BATCH, AnalysisEntry, SurveyEntry, read_parameter_file
from prevatlas.errors import InputError, some
from prevatlas.examples import credit
from prevatlas.resources import locate
from prevatlas.runs.format import SUMMARY


@dataclass(frozen=True)
class Run:
    """One papermill run. ``needs`` holds the keys of the runs whose folders it reads."""

    survey: SurveyEntry
    analysis: str
    notebook: Notebook
    parameters: dict[str, Any]
    files: tuple[str, ...]
    needs: tuple[str, ...]

    @property
    def key(self) -> str:
        return f"{self.survey.id}/{self.analysis}"

    def places(self, folders: list[str]) -> dict[str, Any]:
        """The parameters that name the folders of its inputs, as far as the notebook has them."""
        places: dict[str, Any] = {"run_dirs": folders}
        if folders and self.notebook.scope == "survey":
            places["input_dir"] = folders[0]
        return {name: value for name, value in places.items() if name in self.notebook.defaults}


@dataclass(frozen=True)
class Plan:
    title: str
    file: Path
    time_limit: float
    runs: dict[str, Run]
    notes: tuple[str, ...] = ()

    @property
    def base(self) -> Path:
        return self.file.parent

    def credits(self, run: Run) -> list[str]:
        """Whose data a run rests on, where that is known."""
        inherited = (text for need in run.needs for text in self.credits(self.runs[need]))
        return list(dict.fromkeys([*filter(None, map(credit, run.files)), *inherited]))

    def select(self, patterns: list[str]) -> list[Run]:
        """The runs whose survey, analysis or ``survey/analysis`` matches a pattern."""
        chosen: dict[str, Run] = {}
        for pattern in patterns:
            found = {
                k: r for k, r in self.runs.items() if any(fnmatch(n, pattern) for n in (k, r.survey.id, r.analysis))
            }
            if not found:
                raise InputError(f"No run matches '{pattern}'. The runs are {some(self.runs, 8)}.")
            chosen |= found
        return [run for key, run in self.runs.items() if key in chosen or not patterns]


def make_plan(path: str | Path) -> Plan:
    """Validate every parameter of every run. No data is read."""
    file = locate(path).resolve()
    content = read_parameter_file(file)
    notebook_for = cache(lambda name: find_notebook(name, file.parent))
    analyses = {analysis.name: analysis for analysis in content.analyses}
    try:
        TopologicalSorter({name: [a.input] if a.input else [] for name, a in analyses.items()}).prepare()
    except CycleError as error:
        raise InputError(f"{file.name}: the inputs of {some(error.args[1][1:])} form a circle.") from None
    runs: dict[str, Run] = {}

    def add(survey: SurveyEntry, analysis: AnalysisEntry, needs: tuple[str, ...] = ()) -> str:
        key, notebook = f"{survey.id}/{analysis.name}", notebook_for(analysis.notebook)
        if key in runs:
            return key
        where = f"{file.name}, {key}"
        # Absent sources are passed as None, so that a notebook's demonstration data never stands in.
        given = {name: value for name, value in survey.description().items() if name in notebook.defaults}
        given |= (analysis.parameters or {}) | survey.overrides.get(analysis.name, {})
        if "output_dir" in given:
            raise InputError(f"{where}: 'output_dir' is set by the runner. Use --out.")
        placeholders: dict[str, Any] = {}
        if analysis.input and not notebook.across_surveys:
            if "input_dir" not in notebook.defaults or notebook.scope != "survey":
                raise InputError(f"{where}: {notebook.path.stem} takes no 'input'.")
            needs, placeholders = (add(survey, analyses[analysis.input]),), {"input_dir": analysis.input}
        elif notebook.scope == "batch":
            needs = tuple(key for key, run in runs.items() if run.notebook.scope == "survey")
        settings = notebook.validate(given | placeholders, where)
        for earlier in [runs[name] for name in needs if notebook.scope == "survey"]:
            try:
                settings.check_input(earlier.notebook.validate(earlier.parameters, earlier.key))
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
        named = [] if needs else [given.get("input_dir"), *(given.get("run_dirs") or ())]
        files = *settings.files(), *(f"{name}/{part}" for name in named if name for part in (SUMMARY, "tables"))
        runs[key] = Run(survey, analysis.name, notebook, given, files, needs)
        return key

    per_survey = [a for a in content.analyses if notebook_for(a.notebook).scope == "survey"]
    if per_survey and not content.surveys:
        raise InputError(f"{file.name} lists no surveys. Add one under 'surveys'.")
    for survey in content.surveys:
        for analysis in per_survey:
            if survey.wants(analysis) and (survey.has_years or not notebook_for(analysis.notebook).across_surveys):
                add(survey, analysis)
    notes = list(content.notes)
    for analysis in (a for a in per_survey if notebook_for(a.notebook).across_surveys):
        usual = notebook_for(analysis.notebook).across_surveys
        source = analysis.input or next((a.name for a in per_survey if Path(a.notebook).stem == usual), None)
        for country, surveys in content.by_country(analysis):
            if len(surveys) < 2:
                notes.append(f"{surveys[0].id} is its country's only survey, so '{analysis.name}' is not run for it.")
            elif source is None:
                raise InputError(f"{file.name}: '{analysis.name}' needs an 'input'. Add the analysis {usual}.")
            else:
                add(country, analysis, tuple(add(survey, analyses[source]) for survey in surveys))
    for analysis in content.analyses:
        if analysis not in per_survey:
            add(SurveyEntry(id=WHOLE_BATCH), analysis)
    notes += filter(None, map(behind, dict.fromkeys(run.notebook.path for run in runs.values())))
    return Plan(content.title, file, 60 * content.time_limit_minutes, runs, tuple(notes))
