"""From a notebook's ``data`` parameter to a survey. Within a batch, each survey is parsed once."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.data.areas import by_area
from prevatlas.data.dhs.read import read_dhs
from prevatlas.data.dhs.schema import SurveyChoices
from prevatlas.data.subject import Context, Subject
from prevatlas.data.survey import Survey
from prevatlas.data.whom import about_people, combined, from_rules, sex_of
from prevatlas.errors import InputError, some
from prevatlas.files.columns import match_column
from prevatlas.files.disk import patiently
from prevatlas.files.filters import Filter
from prevatlas.files.geodata import read_geodata
from prevatlas.files.joins import join_tables
from prevatlas.files.tables import TABLE_SUFFIXES, read_table
from prevatlas.files.text import name_key
from prevatlas.resources import locate
from prevatlas.runs.format import SCRATCH_VARIABLE
from prevatlas.settings.sources import TABLE_ONLY, BoundarySource, DataSource, TableSource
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
    loaded = _parse_once(source, boundaries)
    whole = loaded.survey.where(source.filters)
    survey = whole.where(filters)
    survey.labels |= {name_key(name): text for name, text in source.labels.items()}
    if unknown := [name for name in source.labels if not match_column(survey.frame, name)]:
        survey.note(f"'labels' names {some(unknown)}, which is no column of the survey.")
    chosen = context.over(loaded.context).over(Context(simulated=survey.simulated))
    ages = tuple(rule for rule in whole.whom if rule.name == "age")
    subject = Subject.of(chosen).model_copy(update={"survey_ages": ages})
    return replace(loaded, survey=survey, context=_described(survey, subject))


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


def _parse_once(source: DataSource, boundaries: BoundarySource | None) -> LoadedSurvey:
    folder = os.environ.get(SCRATCH_VARIABLE)
    if not folder:
        return _parse(source, boundaries)
    identity = source.model_dump_json(exclude={"filters", "labels"}) + (
        boundaries.model_dump_json() if boundaries else ""
    )
    file = Path(folder, hashlib.sha256(identity.encode()).hexdigest() + ".pickle")
    if not file.exists():
        partial = file.with_suffix(f".{os.getpid()}")
        partial.write_bytes(pickle.dumps(_parse(source, boundaries)))
        patiently(lambda: file.exists() or partial.replace(file))  # another run may have been quicker
    return pickle.loads(file.read_bytes())  # written by this batch, in a folder only its user can open


def _parse(source: DataSource, boundaries: BoundarySource | None) -> LoadedSurvey:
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
        loaded = LoadedSurvey(read_dhs(source.dhs, **options) if source.dhs else _table_survey(source), Context())
    survey = loaded.survey
    if boundaries:
        loaded = replace(loaded, area_facts=None)
        polygons = boundaries.read(survey.frame[survey.area].dropna().drop_duplicates() if survey.area else ())
    return replace(loaded, survey=survey.with_areas(polygons, source.displacement_km)) if polygons else loaded


def _table_survey(source: DataSource) -> Survey:
    def read(table: TableSource, layer: str | None = None) -> pd.DataFrame:
        if locate(table.file).suffix.lower() in TABLE_SUFFIXES:
            return table.read()
        if unused := table.model_fields_set & {"filters", "blanks"}:
            raise InputError(
                f"{some(unused)} applies to tables, not to the GIS file {Path(table.file).name}. Remove it."
            )
        return read_geodata(table.file, layer=layer, encoding=table.encoding, shape="Point")

    assert source.table
    options = source.model_dump(include=set(TABLE_ONLY) - {"join", "coordinates"})
    frame = read(source.table)
    for other in source.join:
        frame = join_tables(frame, other.read(), other.keys)
    if places := source.coordinates:
        options |= {"coordinates": read(places, places.layer), "coordinates_key": places.cluster}
    survey = Survey(frame, **options)
    survey.whom = about_people(source.table.filters)
    return survey
