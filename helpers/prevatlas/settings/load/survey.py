"""From a notebook's ``data`` parameter to a survey. Within a batch, each survey is parsed once."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.area_rows import by_area
from prevatlas.data.dhs.read import read_dhs
from prevatlas.data.dhs.schema import SurveyChoices
from prevatlas.data.rows import Rules
from prevatlas.data.subject import Context, Subject
from prevatlas.data.survey import Survey
from prevatlas.data.whom import about_people, combined, from_rules, is_date_column, picks_people, sex_of
from prevatlas.errors import some
from prevatlas.files.columns import match_column
from prevatlas.files.filters import Filter
from prevatlas.files.tables import read_table
from prevatlas.files.text import name_key
from prevatlas.methods.direct import hides_people
from prevatlas.notes import NoteKind
from prevatlas.settings.load.scratch import once
from prevatlas.settings.load.table_survey import table_survey
from prevatlas.settings.sources import BoundarySource, DataSource
from prevatlas.simulation.survey import simulate_survey


@dataclass(frozen=True)
class LoadedSurvey:
    """A survey and what it is about.

    A simulated survey comes with its own ``antenatal`` sites, ``area_facts`` and population ``cells``.
    """

    survey: Survey
    context: Context
    antenatal: pd.DataFrame | None = None
    area_facts: pd.DataFrame | None = None
    cells: pd.DataFrame | None = None

    def about(self, outcome: str) -> Subject:
        """The subject of figures on this outcome, which is the indicator unless one was given."""
        label = self.survey.label(outcome)
        indicator = "HIV prevalence" if name_key(label) == "hiv" else label
        with_outcome = self.survey.subset(self.survey.column(outcome).notna())
        subject = _described(with_outcome, self.context.over(Context(indicator=indicator)))
        return subject.model_copy(update={"hides_people": hides_people(self.survey, outcome)})

    def facts(self, outcome: str) -> pd.DataFrame:
        """A simulated survey's covariates by area, and its populations if they count the people described."""
        if self.area_facts is None or self.survey.boundaries is None:
            return pd.DataFrame()
        names = ["poverty", "density"]
        if self.about(outcome).is_counted_by(from_rules({"age": "15-49"})):
            names = ["population", *names]
        return by_area(self.area_facts, "district", self.survey.boundaries)[names]


def subject_of_survey(survey: Survey, outcome: str | None = None) -> Subject:
    """Whom a survey's figures describe: those on one outcome, or else on all its rows."""
    context = Context(simulated=survey.simulated)
    if outcome:
        return LoadedSurvey(survey, context).about(outcome)
    has_small_area = bool(survey.area and hides_people(survey, survey.area))
    return _described(survey, context).model_copy(update={"hides_people": has_small_area})


def load_survey(
    source: DataSource,
    boundaries: BoundarySource | None,
    filters: Mapping[str, Any],
    context: Context,
    optional: frozenset[str] = frozenset(),
) -> LoadedSurvey:
    """The survey on its map, after its own filters and the analysis's, with whom it describes.

    ``optional`` names the variables that models leave out, with a note, if the survey does not have them.
    """
    rules = [*source.filters.items(), *filters.items()]
    identity = (source.model_dump_json(exclude={"filters", "labels"}), boundaries)
    if source.table:
        survey = once((identity, rules), lambda: table_survey(source, boundaries, rules))
        loaded = LoadedSurvey(survey, Context())
    else:
        loaded = once(identity, lambda: _dhs_survey(source, boundaries))
        survey = loaded.survey.where(source.filters).where(filters)
    survey.optional = optional
    _add_labels(survey, source.labels)

    table_filters = source.table.filters if source.table else {}
    people_of_table = about_people(table_filters, source.not_people, by_area=False)
    not_people = _not_about_people(table_filters, rules, source.not_people)
    _set_whom(survey, people_of_table, not_people)

    year = _year_of([*table_filters.items(), *rules], not_people)
    context = context.over(loaded.context).over(Context(simulated=survey.simulated, year=year))
    surveyed = survey.whom
    if "age" in map(str.casefold, filters):  # the analysis narrows the survey's own ages
        surveyed = combined([*people_of_table, *from_rules(source.filters)])
    ages = tuple(rule for rule in surveyed if rule.name == "age")
    subject = Subject.of(context).model_copy(update={"survey_ages": ages})
    return replace(loaded, survey=survey, context=_described(survey, subject))


def _add_labels(survey: Survey, labels: dict[str, str]) -> None:
    """Give the survey the user's labels for its columns, with a note on any that fits none."""
    survey.labels |= {name_key(name): text for name, text in labels.items()}
    unknown = [name for name in labels if not match_column(survey.frame, name)]
    if unknown:
        survey.note(f"'labels' names {some(unknown)}, which is no column of the survey.")


def _not_about_people(table_filters: Mapping[str, Any], rules: Rules, listed: list[str] | None) -> list[str]:
    """The filtered columns that pick the survey from a file of several, and not some of its people.

    They are those that the user has ``listed``. With no list, the table's filters are judged by their columns' names,
    and the survey's and the analysis's ``rules`` are about people unless they pick a date.
    """
    names = [name for name in table_filters if not picks_people(name, listed)]
    if listed is None:
        return names + [name for name, _ in rules if is_date_column(name)]
    return names + [name for name, _ in rules if not picks_people(name, listed)]


def _set_whom(survey: Survey, people_of_table: tuple[Filter, ...], not_people: list[str]) -> None:
    """Record whom the survey describes: its table's filters on people, and its own but for those on ``not_people``."""
    own = [rule for rule in survey.whom if rule.name not in map(str.casefold, not_people)]
    survey.whom = combined([*people_of_table, *own])
    if not_people:
        survey.note(
            f"The filter on {some(not_people)} is taken to pick the survey, not its people: see 'not_people'.",
            kind=NoteKind.SUBJECT,
        )


def _year_of(rules: Rules, not_people: list[str]) -> str | None:
    """The survey's date, where a filter picks it from a file of several."""
    dates = [Filter.of(name, rule).choice for name, rule in rules if name in not_people and is_date_column(name)]
    return dates[0] if len(dates) == 1 else None


def _described(rows: Survey, context: Context) -> Subject:
    """The context, with whom these rows describe. A survey of one sex describes only that, though no filter says so."""
    filters = list(rows.whom)
    sex_column = match_column(rows.frame, "sex")
    if sex_column:
        sexes = Filter.of("sex", list(rows.frame[sex_column].dropna().unique()))
        if sex_of(sexes):
            filters.append(sexes)
    off_map = np.flatnonzero(rows.off_map)
    found = {
        "filters": tuple(rule.model_copy(update={"title": rows.label(rule.name)}) for rule in combined(filters)),
        "weighted": bool(rows.weight),
        "sites_outside": int(np.isin(off_map, rows.design.location).sum()),
    }
    return Subject.of(context).model_copy(update=found)


def _dhs_survey(source: DataSource, boundaries: BoundarySource | None) -> LoadedSurvey:
    """A survey from DHS's files, or from simulated ones, placed on its map."""
    options = source.model_dump(include={"variables", "release", "encoding", *SurveyChoices.model_fields})
    options["recodes"] = source.recodes
    polygons = None
    if source.simulate:
        simulation = simulate_survey(source.simulate.preset, seed=source.simulate.seed, **source.simulate.changes)
        polygons = simulation.boundaries
        with tempfile.TemporaryDirectory() as scratch:
            folder = simulation.write(scratch)
            loaded = LoadedSurvey(
                read_dhs(folder, **options),
                Context(country=simulation.preset.country, year=simulation.preset.year, simulated=True),
                antenatal=read_table(folder / "antenatal.csv"),
                area_facts=read_table(folder / "areas.csv"),
                cells=simulation.population,
            )
    else:
        loaded = LoadedSurvey(read_dhs(str(source.dhs), **options), Context())
    if boundaries:
        polygons = boundaries.read()
        loaded = replace(loaded, area_facts=None)  # they are of the simulation's own areas
    if not polygons:
        return loaded
    return replace(loaded, survey=loaded.survey.with_areas(polygons, source.displacement_km))
