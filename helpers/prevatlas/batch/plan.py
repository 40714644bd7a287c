"""From a parameter file to the runs it asks for, in an order that respects their inputs.

A run is one notebook for one survey, and its key is ``survey/analysis``. Each survey's own runs come first, then those
that compare a country's surveys, and last those on the whole batch. A run is always listed after the runs that it
reads, which are added even if its survey does not ask for them.
"""

from dataclasses import dataclass
from fnmatch import fnmatch
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from prevatlas.batch.copies import behind
from prevatlas.batch.notebooks import Notebook, find_notebook
from prevatlas.batch.parameters import WHOLE_BATCH, AnalysisEntry, SurveyEntry, read_parameter_file
from prevatlas.data.subject import Context
from prevatlas.errors import InputError, some
from prevatlas.examples import credit
from prevatlas.resources import locate
from prevatlas.runs.format import SUMMARY
from prevatlas.schema import unknown_names
from prevatlas.settings.base import Settings
from prevatlas.settings.for_indicator import outcomes_for


@dataclass(frozen=True)
class Run:
    """One execution of a notebook.

    Attributes:
        survey: the survey that it is for, or an entry that stands for a country or for the whole batch.
        analysis: the name of the analysis.
        notebook: the notebook that it executes.
        parameters: what the parameter file gives it.
        files: the files and folders of data that it reads.
        needs: the keys of the runs whose folders it reads.
    """

    survey: SurveyEntry
    analysis: str
    notebook: Notebook
    parameters: dict[str, Any]
    files: tuple[str, ...]
    needs: tuple[str, ...]

    @property
    def key(self) -> str:
        """``survey/analysis``, which is also its folder's path in the output folder."""
        return f"{self.survey.id}/{self.analysis}"

    def input_parameters(self, folders: list[str]) -> dict[str, Any]:
        """Give the parameters that name the folders of its inputs, as far as the notebook has them."""
        parameters: dict[str, Any] = {"run_dirs": folders}
        if folders and self.notebook.scope == "survey":
            parameters["input_dir"] = folders[0]
        return self.notebook.accepted(parameters)


@dataclass(frozen=True)
class Plan:
    """Everything that one parameter file asks for.

    Attributes:
        title: the heading of the index.
        file: the parameter file.
        time_limit: the seconds that a run may take.
        runs: the runs by key, each after those that it needs.
        notes: what to tell the user before starting.
    """

    title: str
    file: Path
    time_limit: float
    runs: dict[str, Run]
    notes: tuple[str, ...] = ()

    @property
    def base(self) -> Path:
        """The folder that the file's paths are relative to."""
        return self.file.parent

    def credits(self, run: Run) -> list[str]:
        """List whose data a run and its inputs rest on, where that is known."""
        credits = [credit(file) for file in run.files]
        for need in run.needs:
            credits += self.credits(self.runs[need])
        return [text for text in dict.fromkeys(credits) if text]

    def select(self, patterns: list[str]) -> list[Run]:
        """List the runs that match any of the patterns, or all runs if there are no patterns."""
        runs = list(self.runs.values())
        if not patterns:
            return runs
        for pattern in patterns:
            if not any(_matches(run, pattern) for run in runs):
                raise InputError(f"No run matches '{pattern}'. The runs are {some(self.runs, 8)}.")
        return [run for run in runs if any(_matches(run, pattern) for pattern in patterns)]


def _matches(run: Run, pattern: str) -> bool:
    return any(fnmatch(name, pattern) for name in (run.key, run.survey.id, run.survey.family, run.analysis))


def make_plan(path: str | Path) -> Plan:
    """Read a parameter file, and validate every parameter of every run. No data is read."""
    return _Planner(locate(path).resolve()).plan()


class _Planner:
    """Collects the runs of one parameter file."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self.content = read_parameter_file(file)
        self.analyses = {analysis.name: analysis for analysis in self.content.analyses}
        self._refuse_circles()
        self.notebooks = {name: find_notebook(each.notebook, file.parent) for name, each in self.analyses.items()}
        self.per_survey = [name for name, notebook in self.notebooks.items() if notebook.scope == "survey"]
        self.runs: dict[str, Run] = {}
        self.notes = list(self.content.notes)
        self.skipped: dict[str, list[str]] = {}
        self.faults: dict[str, str] = {}

    def _refuse_circles(self) -> None:
        inputs = {name: [analysis.input] if analysis.input else [] for name, analysis in self.analyses.items()}
        try:
            TopologicalSorter(inputs).prepare()
        except CycleError as error:
            circle = error.args[1][1:]  # its first name is also its last
            raise InputError(f"{self.file.name}: the inputs of {some(circle)} form a circle.") from None

    def plan(self) -> Plan:
        if self.per_survey and not self.content.surveys:
            raise InputError(f"{self.file.name} lists no surveys. Add one under 'surveys'.")
        for survey in self.content.surveys:
            self._add_for_survey(survey)
        if self.faults:
            raise InputError("\n".join(self.faults.values()))
        for name in self.per_survey:
            if self.notebooks[name].across_surveys:
                self._add_for_countries(name)
        for name in self.analyses:
            if name not in self.per_survey:
                self._add(SurveyEntry(id=WHOLE_BATCH), name)
        self._note_skipped_and_outdated()
        return Plan(self.content.title, self.file, 60 * self.content.time_limit_minutes, self.runs, tuple(self.notes))

    def _note_skipped_and_outdated(self) -> None:
        for name, surveys in self.skipped.items():
            self.notes.append(f"'{name}' needs an HIV test, so it is skipped for {some(surveys)}.")
        for path in dict.fromkeys(run.notebook.path for run in self.runs.values()):
            note = behind(path)
            if note:
                self.notes.append(note)

    def _add_for_survey(self, survey: SurveyEntry) -> None:
        known = sorted({name for notebook in self.notebooks.values() for name in notebook.defaults})
        unknown = unknown_names(survey.of_indicator, known)
        if unknown:
            raise InputError(f"{self.file.name}, {survey.id}: {unknown}")
        for name in self.per_survey:
            needs_other_surveys = self.notebooks[name].across_surveys and not survey.has_years
            if not survey.wants(self.analyses[name]) or needs_other_surveys:
                continue
            if self._applies(name, survey):
                self._add_or_note_fault(survey, name)
            else:
                self.skipped.setdefault(name, []).append(survey.id)

    def _add_or_note_fault(self, survey: SurveyEntry, name: str) -> None:
        """Add a run, or keep its fault so that all can be told together. One that many runs share is told once."""
        try:
            self._add(survey, name)
        except InputError as error:
            _, _, cause = str(error).partition(": ")
            self.faults.setdefault(f"{survey.family}: {cause}", str(error))

    def _applies(self, name: str, survey: SurveyEntry) -> bool:
        """Whether an analysis can be run for a survey. One that rests on the HIV test cannot for a DHS indicator."""
        if not survey.indicator_id:
            return True
        schema = self.notebooks[name].schema or Settings
        source = self.analyses[name].input
        has_input = not source or schema.can_lack_input or self._applies(source, survey)
        return has_input and not schema.needs_blood_test

    def _add_for_countries(self, name: str) -> None:
        """Add an analysis that compares surveys, once for each country that has several."""
        analysis = self.analyses[name]
        usual_notebook = self.notebooks[name].across_surveys
        usual_inputs = [each for each in self.per_survey if Path(self.analyses[each].notebook).stem == usual_notebook]
        candidates = [analysis.input, *usual_inputs] if analysis.input else usual_inputs
        for country, surveys in self.content.by_country(analysis):
            source = next((each for each in candidates if self._applies(each, surveys[0])), None)
            if len(surveys) < 2:
                self.notes.append(f"{surveys[0].id} is its country's only survey, so '{name}' is not run for it.")
            elif source is None:
                raise InputError(f"{self.file.name}: '{name}' needs an 'input'. Add the analysis {usual_notebook}.")
            else:
                needs = tuple(self._add(survey, source) for survey in surveys)
                self._add(country, name, needs)

    def _add(self, survey: SurveyEntry, name: str, needs: tuple[str, ...] = ()) -> str:
        """Add a run after its input, unless it is there already. Gives its key."""
        key = f"{survey.id}/{name}"
        if key in self.runs:
            return key
        analysis = self.analyses[name]
        notebook = self.notebooks[name]
        where = f"{self.file.name}, {key}"

        given = _parameters(survey, analysis, notebook, where)
        to_validate = dict(given)
        if analysis.input and not notebook.across_surveys and self._applies(analysis.input, survey):
            if "input_dir" not in notebook.defaults or notebook.scope != "survey":
                raise InputError(f"{where}: {notebook.path.stem} takes no 'input'.")
            needs = (self._add(survey, analysis.input),)
            to_validate["input_dir"] = analysis.input  # stands in for the folder, which only the runner knows
        elif notebook.scope == "batch":
            needs = tuple(run.key for run in self.runs.values() if run.notebook.scope == "survey")
        settings = notebook.validate(to_validate, where)
        if notebook.scope == "survey":
            for need in needs:
                _check_input(settings, self.runs[need], where)

        files = list(settings.files())
        if not needs:
            files += _files_of_named_runs(given)
        self.runs[key] = Run(survey, name, notebook, given, tuple(files), needs)
        return key


def _parameters(survey: SurveyEntry, analysis: AnalysisEntry, notebook: Notebook, where: str) -> dict[str, Any]:
    """What a run is given: by its survey, its analysis, its survey's overrides and its indicator. The last wins."""
    # Absent sources are passed as None, so that a notebook's demonstration data never stands in.
    given = notebook.accepted(survey.description())
    given.update(analysis.parameters or {})
    given.update(survey.overrides.get(analysis.name, {}))
    given.update(notebook.accepted(survey.of_indicator))
    if survey.indicator_id:
        given.update(outcomes_for(survey.indicator_id, notebook.defaults | given))
    if "output_dir" in given:
        raise InputError(f"{where}: 'output_dir' is set by the runner. Use --out.")
    is_ours = notebook.schema and issubclass(notebook.schema, Context)
    if is_ours and survey.of_indicator.get("better", survey.better) and "better" not in notebook.defaults:
        raise InputError(f"{where}: this copy of {notebook.path.name} has no 'better'. Run: prevatlas update")
    return given


def _check_input(settings: Settings, earlier: Run, where: str) -> None:
    """Refuse an input whose results these settings cannot use."""
    try:
        settings.check_input(earlier.notebook.validate(earlier.parameters, earlier.key))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _files_of_named_runs(parameters: dict[str, Any]) -> list[str]:
    """List what is read from the runs that the user names by their folders. These count as data."""
    folders = [parameters.get("input_dir"), *(parameters.get("run_dirs") or ())]
    return [f"{folder}/{part}" for folder in folders if folder for part in (SUMMARY, "tables")]
