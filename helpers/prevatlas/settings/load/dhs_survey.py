"""A survey from DHS's files, or from simulated ones. In a batch, one reading of a file serves all its indicators."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from prevatlas.data.dhs.files import RawFile
from prevatlas.data.dhs.indicator_survey import indicator_survey
from prevatlas.data.dhs.indicators import find_indicator
from prevatlas.data.dhs.read import asked_recodes, read_dhs, read_files, variables_for_indicators
from prevatlas.data.dhs.schema import SurveyChoices
from prevatlas.data.subject import Context
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.tables import read_table
from prevatlas.notes import DataWarning
from prevatlas.settings.load.scratch import once
from prevatlas.settings.sources import BoundarySource, DataSource, SimulationSource
from prevatlas.simulation.files import write_files
from prevatlas.simulation.survey import simulate_survey


def dhs_survey(source: DataSource, boundaries: BoundarySource | None) -> dict[str, Any]:
    """The fields of a ``LoadedSurvey``, with the survey placed on its map."""
    if source.simulate:
        found = _simulated(source, source.simulate)
    elif source.indicator:
        found = {"survey": _of_indicator(source, source.indicator), "context": Context()}
    else:
        found = {"survey": _of_adults(source, str(source.dhs)), "context": Context()}
    polygons = found.pop("polygons", None)
    if boundaries:
        polygons = boundaries.read()
        found["area_facts"] = None  # they are of the simulation's own areas
    if polygons:
        found["survey"] = found["survey"].with_areas(polygons, source.displacement_km)
    return found


def _simulated(source: DataSource, asked: SimulationSource) -> dict[str, Any]:
    """A simulated survey, with its own map and facts. Its adults are written as DHS's files, and read like any."""
    simulation = once(asked, lambda: simulate_survey(asked.preset, seed=asked.seed, **asked.changes))
    found = {
        "context": Context(country=simulation.preset.country, year=simulation.preset.year, simulated=True),
        "cells": simulation.population,
        "polygons": simulation.boundaries,
    }
    if source.indicator:
        areas = simulation.areas.rename_axis("district").reset_index()
        return found | {"survey": _of_indicator(source, source.indicator, simulation.all_files), "area_facts": areas}
    with tempfile.TemporaryDirectory() as scratch:
        folder = write_files(
            Path(scratch), simulation.files, simulation.antenatal, simulation.areas, simulation.boundaries
        )
        found["antenatal"] = read_table(folder / "antenatal.csv")
        found["area_facts"] = read_table(folder / "areas.csv")
        return found | {"survey": _of_adults(source, str(folder))}


def _of_adults(source: DataSource, folder: str) -> Survey:
    options = source.model_dump(include={"variables", "release", "encoding", *SurveyChoices.model_fields})
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the report shows the survey's notes
        return read_dhs(folder, recodes=source.recodes, **options)


def _of_indicator(source: DataSource, name: str, simulated: dict[str, RawFile] | None = None) -> Survey:
    """The survey of an indicator, from the source's folder or else from ``simulated`` files."""
    entry = find_indicator(name, source.definitions)
    kinds = [entry.file, "GE"]
    asked = asked_recodes(source.variables, source.recodes)
    chosen = SurveyChoices.checked(source.model_dump(include=set(SurveyChoices.model_fields)))
    if simulated is None:
        wanted = variables_for_indicators(source.definitions, asked, chosen)
        identity = (source.dhs, kinds, sorted(wanted), source.release, source.encoding)
        files = once(identity, lambda: read_files(str(source.dhs), kinds, wanted, source.release, source.encoding))
    elif entry.file in simulated:
        files = {kind: simulated[kind] for kind in kinds}
    else:
        raise InputError(f"'{name}' needs the {entry.file} file, which is not simulated.")
    return indicator_survey(files, name, entry, asked, chosen)
