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
from prevatlas.settings.scratch import once
from prevatlas.settings.sources import BoundarySource, DataSource
from prevatlas.settings.table_survey import table_survey
from prevatlas.simulation.survey import simulate_survey


@dataclass(frozen=True)
class LoadedSurvey:
    """A simulated survey comes with its own ``antenatal`` sites, ``area_facts`` and population ``cells``."""

    survey: Survey
    context: Context
    antenatal: pd.DataFrame | None = None
    area_facts: pd.DataFrame | None = None
    cells: pd.DataFrame | None = None

    def about(self, outcome: str) -> Context:
        """The subject of figures on this outcome, which is the indicator unless one was given."""
        name = self.survey.label(outcome)
        subject = _described(self.survey.subset(self.survey.column(outcome).notna()), self.context)
        subject = subject.model_copy(update={"hides_people": hides_people(self.survey, outcome)})
        return subject.over(Context(indicator="HIV prevalence" if name_key(name) == "hiv" else name))

    def facts(self, outcome: str) -> pd.DataFrame:
        """A simulated survey's covariates by area, and its populations if they count the people described."""
        if self.area_facts is None or self.survey.boundaries is None:
            return pd.DataFrame()
        counted = Subject.of(self.about(outcome)).is_counted_by(from_rules({"age": "15-49"}))
        names = ["population", "poverty", "density"] if counted else ["poverty", "density"]
        return by_area(self.area_facts, "district", self.survey.boundaries)[names]


def load_survey(
    source: DataSource, boundaries: BoundarySource | None, filters: Mapping[str, Any], context: Context
) -> LoadedSurvey:
    """The survey on its map, after its own filters and the analysis's, with whom it describes."""
    rules = [*source.filters.items(), *filters.items()]
    identity = source.model_dump_json(exclude={"filters", "labels"}), boundaries
    if source.table:
        survey = once((identity, rules), lambda: table_survey(source, boundaries, rules))
        loaded = LoadedSurvey(survey, Context())
    else:
        loaded = once(identity, lambda: _parse_dhs(source, boundaries))
        survey = loaded.survey.where(source.filters).where(filters)
    survey.labels |= {name_key(name): text for name, text in source.labels.items()}
    if unknown := [name for name in source.labels if not match_column(survey.frame, name)]:
        survey.note(f"'labels' names {some(unknown)}, which is no column of the survey.")
    on_table = source.table.filters if source.table else {}
    of_table = about_people(on_table, source.not_people, by_area=False)
    every_rule = [*on_table.items(), *rules]
    others = [name for name in on_table if not picks_people(name, source.not_people)]
    for name, _ in rules:  # these are filters on people, unless they pick a date or the user says otherwise
        if is_date_column(name) if source.not_people is None else not picks_people(name, source.not_people):
            others.append(name)
    survey.whom = combined([*of_table, *(rule for rule in survey.whom if rule.name not in map(str.casefold, others))])
    if others:
        survey.note(
            f"The filter on {some(others)} is taken to pick the survey, not its people: see 'not_people'.",
            kind=NoteKind.SUBJECT,
        )
    chosen = context.over(loaded.context).over(Context(simulated=survey.simulated, year=_year_of(every_rule, others)))
    narrowed = "age" in map(str.casefold, filters)
    own = combined([*of_table, *from_rules(source.filters)]) if narrowed else survey.whom
    subject = Subject.of(chosen).model_copy(update={"survey_ages": tuple(rule for rule in own if rule.name == "age")})
    return replace(loaded, survey=survey, context=_described(survey, subject))


def _year_of(rules: Rules, not_people: list[str]) -> str | None:
    """The survey's date, where a filter picks it from a file of several."""
    dates = [Filter.of(name, rule).choice for name, rule in rules if name in not_people and is_date_column(name)]
    return dates[0] if len(dates) == 1 else None


def _described(rows: Survey, context: Context) -> Subject:
    """A survey of one sex describes only that sex, though no filter says so."""
    sex = match_column(rows.frame, "sex")
    sexes = [Filter.of("sex", list(rows.frame[sex].dropna().unique()))] if sex else []
    filters = combined([*rows.whom, *(rule for rule in sexes if sex_of(rule))])
    found = {
        "filters": tuple(rule.model_copy(update={"title": rows.label(rule.name)}) for rule in filters),
        "weighted": bool(rows.weight),
        "sites_outside": int(np.isin(np.flatnonzero(rows.off_map), rows.design.location).sum()),
    }
    return Subject.of(context).model_copy(update=found)


def _parse_dhs(source: DataSource, boundaries: BoundarySource | None) -> LoadedSurvey:
    options = source.model_dump(include={"variables", "release", "encoding", *SurveyChoices.model_fields})
    options["recodes"] = source.recodes
    polygons = None
    if source.simulate:
        simulation = simulate_survey(source.simulate.preset, seed=source.simulate.seed, **source.simulate.changes)
        with tempfile.TemporaryDirectory() as scratch:
            folder = simulation.write(scratch)
            context = Context(country=simulation.preset.country, year=simulation.preset.year, simulated=True)
            loaded = LoadedSurvey(
                read_dhs(folder, **options),
                context,
                read_table(folder / "antenatal.csv"),
                read_table(folder / "areas.csv"),
                simulation.population,
            )
        polygons = simulation.boundaries
    else:
        loaded = LoadedSurvey(read_dhs(str(source.dhs), **options), Context())
    survey = loaded.survey
    if boundaries:
        loaded = replace(loaded, area_facts=None)
        polygons = boundaries.read()
    return replace(loaded, survey=survey.with_areas(polygons, source.displacement_km)) if polygons else loaded
