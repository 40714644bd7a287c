"""From a notebook's ``data`` parameter to a survey. Within a batch, each survey is parsed once."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from prevatlas.data.boundaries import read_geodata
from prevatlas.data.dhs.read import read_dhs
from prevatlas.data.runs import SCRATCH_VARIABLE
from prevatlas.data.settings.base import Context
from prevatlas.data.settings.recodes import SurveyChoices
from prevatlas.data.settings.sources import BoundarySource, TableSource
from prevatlas.data.settings.surveys import DataSource
from prevatlas.data.simulation.survey import simulate_survey
from prevatlas.data.survey import Survey
from prevatlas.data.tables import TABLE_SUFFIXES, read_table
from prevatlas.data.text import name_key


@dataclass(frozen=True)
class LoadedSurvey:
    """A simulated survey comes with its own ``antenatal`` sites and ``area_facts``."""

    survey: Survey
    context: Context
    antenatal: pd.DataFrame | None = None
    area_facts: pd.DataFrame | None = None

    def about(self, outcome: str) -> Context:
        """The context, with the outcome as the indicator unless one was given."""
        name = self.survey.label(outcome)
        return self.context.over(Context(indicator="HIV prevalence" if name_key(name) == "hiv" else name))


def load_survey(
    source: DataSource, boundaries: BoundarySource | None, filters: Mapping[str, Any], context: Context
) -> LoadedSurvey:
    loaded = _parse_once(source, boundaries)
    survey = loaded.survey.where(source.filters).where(filters)
    survey.labels |= {name_key(name): text for name, text in source.labels.items()}
    who = "respondents" + (f" ({'; '.join(survey.filters)})" if survey.filters else "")
    fallback = loaded.context.over(Context(population_label=who, simulated=survey.simulated))
    chosen = context.over(fallback)
    if filters and context.population_label:  # an analysis has narrowed the survey's population
        chosen = chosen.model_copy(
            update={"population_label": narrowed(context.population_label, survey.filters[len(source.filters) :])}
        )
    return replace(loaded, survey=survey, context=chosen)


def narrowed(population: str, filters: tuple[str, ...]) -> str:
    """The label, followed by any filter that it does not mention already."""
    unsaid = [words for words in filters if words.partition(" ")[2] not in population]
    return population + (f" (only {'; '.join(unsaid)})" if unsaid else "")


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
        partial.replace(file)
    return pickle.loads(file.read_bytes())  # written by this batch, in a folder only its user can open


def _parse(source: DataSource, boundaries: BoundarySource | None) -> LoadedSurvey:
    options: dict[str, Any] = {"variables": source.variables, "recodes": source.recodes, "release": source.release}
    options |= source.model_dump(include=set(SurveyChoices.model_fields))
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
            )
        polygons = simulation.boundaries
    else:
        loaded = LoadedSurvey(read_dhs(source.dhs, **options) if source.dhs else _table_survey(source), Context())
    survey = loaded.survey
    if boundaries:
        polygons = boundaries.read(survey.frame[survey.area].dropna().drop_duplicates() if survey.area else ())
    return replace(loaded, survey=survey.with_areas(polygons, source.displacement_km)) if polygons else loaded


def _table_survey(source: DataSource) -> Survey:
    def read(table: TableSource, layer: str | None = None) -> pd.DataFrame:
        return (
            table.read() if Path(table.file).suffix.lower() in TABLE_SUFFIXES else read_geodata(table.file, layer=layer)
        )

    assert source.table
    names = ("x", "y", "cluster", "crs", "weight", "stratum", "area", "counts", "positive", "missing")
    options = {name: getattr(source, name) for name in names}
    if places := source.coordinates:
        options |= {"coordinates": read(places, places.layer), "coordinates_key": places.cluster}
    return Survey(read(source.table), **options)
