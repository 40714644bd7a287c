"""From the user's files to a commented parameter file."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path

from prevatlas.drafting import extras
from prevatlas.drafting.about import as_id
from prevatlas.drafting.analyses import TO_MEND, list_analyses, try_analyses
from prevatlas.drafting.inputs import Inputs, Source
from prevatlas.drafting.of_areas import area_survey, is_area_table
from prevatlas.drafting.of_dhs import dhs_surveys
from prevatlas.drafting.of_table import table_survey
from prevatlas.drafting.outcomes import find_outcomes, unnamed_outcome
from prevatlas.drafting.outline import Outline, Writer, comment, count_questions, plain
from prevatlas.drafting.positions import has_positions
from prevatlas.drafting.surveys import Analysis, DraftSurvey
from prevatlas.errors import QUESTION, InputError
from prevatlas.files.private import private_folder
from prevatlas.runs.format import SCRATCH_VARIABLE


@dataclass(frozen=True)
class Draft:
    """A parameter file's ``text``, the number of its ``questions``, and the ``faults`` that its data still have."""

    text: str
    questions: int
    faults: list[str]


def write_draft(names: list[str], out: Path) -> Draft:
    """Look at these files and folders, and write a parameter file for them. An existing file is never replaced."""
    refusal = InputError(f"{out} exists already, and is left as it is. Choose another name with --out.")
    if os.path.lexists(out):
        raise refusal
    with warnings.catch_warnings(action="ignore"):  # the reports show the readers' notes
        inputs = Inputs(names, out.parent)
        surveys = _Sorter(inputs).surveys()
        out.parent.mkdir(parents=True, exist_ok=True)
        with chdir(out.parent), _reading_once():
            for survey in surveys:
                try_analyses(survey)
    draft = _as_text(surveys, inputs.remarks)
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(draft.text)
    except FileExistsError:
        raise refusal from None
    return draft


@contextmanager
def _reading_once() -> Iterator[None]:
    """Let all the analyses that are tried share one reading of each survey, as they do in a batch."""
    with private_folder() as scratch:
        os.environ[SCRATCH_VARIABLE] = str(scratch)
        try:
            yield
        finally:
            del os.environ[SCRATCH_VARIABLE]


class _Sorter:
    """Decides what each table is for, and drafts the surveys."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.clinics = [each for each in inputs.tables if inputs.dhs and extras.is_antenatal(each)]
        tables = [each for each in inputs.tables if each not in self.clinics]
        self.of_areas = [
            each for each in tables if not has_positions(each.frame) and is_area_table(each.frame, inputs.maps)
        ]
        self.of_sites = [each for each in tables if each not in self.of_areas and find_outcomes(each.frame)]
        others = [each for each in tables if each not in (*self.of_areas, *self.of_sites)]
        self.of_people = [each for each in others if extras.population_columns(each)]
        self.rest = [each for each in others if each not in self.of_people]

    def surveys(self) -> list[DraftSurvey]:
        maps = self.inputs.maps
        surveys = [survey for source in self.inputs.dhs for survey in dhs_surveys(source, maps)]
        surveys += [area_survey(source, maps) for source in self.of_areas]
        for source in self.of_sites:
            surveys += self._of_table(source)
        if not surveys:
            surveys = self._of_table(self._likeliest_survey())
        _tell_apart(surveys)
        _add_trends(surveys)
        for survey in surveys:
            if survey.map:
                self._add_extras(survey)
        self._remark_on_unused(surveys)
        return surveys

    def _likeliest_survey(self) -> Source:
        """With no header to go by, the survey is the longest table."""
        tables = self.rest or self.of_people
        if not tables:
            on_maps = [f"{each.title} is taken for a map." for each in self.inputs.maps]
            advice = "None of these is a survey. Name a DHS folder, or a table of results, too."
            raise InputError(" ".join([advice, *on_maps, *self.inputs.remarks]))
        return max(tables, key=lambda source: len(source.frame))

    def _of_table(self, source: Source) -> list[DraftSurvey]:
        """Draft a survey for each of a table's outcomes."""
        outcomes = find_outcomes(source.frame) or [unnamed_outcome(source.frame)]
        places = [each for each in self.rest if each is not source and has_positions(each.frame)]
        surveys: list[DraftSurvey] = []
        for outcome in outcomes:
            survey = table_survey(source, outcome, self.inputs.maps, places)
            if len(outcomes) > 1:
                survey.outline["id"] += f"-{as_id(outcome.name)[:20]}"
            if surveys:  # the first has said which columns are not used
                survey.remarks.clear()
            surveys.append(survey)
        return surveys

    def _add_extras(self, survey: DraftSurvey) -> None:
        cells = [each for each in self.of_people if has_positions(each.frame)]
        by_area = [each for each in self.of_people if each not in cells]
        analyses = [analysis.id for analysis in survey.analyses]
        if by_area:
            extras.add_populations(survey, by_area[0])
        if self.clinics and "nonresponse" in analyses:
            extras.add_antenatal(survey, self.clinics[0])
        if "geoadditive" in analyses and (cells or self.inputs.rasters):
            grid = extras.grid_of_cells(cells[0], survey) if cells else None
            survey.outline["population_grid"] = extras.grid_of_rasters(self.inputs.rasters, grid)

    def _remark_on_unused(self, surveys: list[DraftSurvey]) -> None:
        text = "\n".join(line for survey in surveys for line in Writer().lines(survey.outline))
        for source in (*self.inputs.tables, *self.inputs.maps, *self.inputs.rasters):
            if source.written not in text or (source.part or "") not in text:
                self.inputs.remarks.append(
                    f"{source.written} {source.part or ''} is not used: no analysis here has a place for it."
                )


def _tell_apart(surveys: list[DraftSurvey]) -> None:
    """Give each survey an id of its own, which is not that of the whole batch's folder."""
    seen = Counter(["all", "con", "prn", "aux", "nul"])  # the others cannot name a folder on Windows
    for survey in surveys:
        seen[survey.id] += 1
        if seen[survey.id] > 1:
            survey.outline["id"] += f"-{seen[survey.id]}"


def _add_trends(surveys: list[DraftSurvey]) -> None:
    """Propose trends for the surveys that measure one thing on one map, each in another year."""
    groups: dict[str, list[DraftSurvey]] = {}
    for survey in surveys:
        about = plain(survey.outline)
        has_districts = any(analysis.id == "districts" for analysis in survey.analyses)
        if has_districts and about.keys() >= {"country", "year", "boundaries"}:
            outcome = plain(survey.analyses[0].parameters).get("outcome")
            what = [about["country"], about.get("indicator"), outcome, "indicators" in about, about["boundaries"]]
            groups.setdefault(str(what), []).append(survey)
    for group in groups.values():
        years = {plain(survey.outline)["year"] for survey in group}
        if len(years) == len(group) > 1:
            for survey in group:
                survey.analyses.append(Analysis("trends"))


def _as_text(surveys: list[DraftSurvey], on_files: list[str]) -> Draft:
    analyses = list_analyses(surveys)
    outline: Outline = {"surveys": [survey.outline for survey in surveys], "analyses": analyses}
    questions = count_questions(outline)
    remarks = list(dict.fromkeys([*(remark for survey in surveys for remark in survey.remarks), *on_files]))
    lines = comment("Drafted by prevatlas. Each line is a proposal: read its reason, and correct what is wrong.")
    lines += comment("A setting that begins with # is off. Paths are relative to this file.")
    if questions:
        lines += comment(f"Replace each {QUESTION} with your answer to its QUESTION.")
    for remark in remarks:
        lines += ["#", *comment(remark)]
    writer = Writer()
    for key, entries in outline.items():
        lines += ["", *writer.lines({key: entries})]
    faults = [remark for remark in remarks if remark.startswith(TO_MEND)]
    return Draft("\n".join(lines) + "\n", questions, faults)
