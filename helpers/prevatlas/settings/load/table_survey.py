"""A survey from the user's own tables, filtered before it is checked."""

from typing import Any

import geopandas as gpd
import pandas as pd

from prevatlas.data.rows import Rules
from prevatlas.data.survey import Survey
from prevatlas.files.columns import match_column
from prevatlas.files.filters import Filter
from prevatlas.files.geodata import read_geodata
from prevatlas.files.joins import join_tables
from prevatlas.files.selection import select
from prevatlas.files.tables import TABLE_SUFFIXES, as_stated
from prevatlas.files.text import name_key
from prevatlas.notes import NoteKind, as_notes
from prevatlas.resources import locate
from prevatlas.settings.load.scratch import once
from prevatlas.settings.sources import TABLE_ONLY, BoundarySource, DataSource, TableOrPoints


def table_survey(source: DataSource, boundaries: BoundarySource | None, rules: Rules) -> Survey:
    """Read, join, filter and place. Only a filter that needs the map or the positions waits for them."""
    assert source.table
    frame, places = once(source.model_dump_json(exclude={"filters", "labels"}), lambda: _tables(source))
    options = source.model_dump(include=set(TABLE_ONLY) - {"join", "coordinates"})
    if source.coordinates:
        options["coordinates"] = places
        options["coordinates_key"] = source.coordinates.cluster
    later = [(name, rule) for name, rule in rules if _must_wait(name, rule, frame, source, boundaries)]
    at_once = [rule for rule in rules if rule not in later]
    survey = Survey(frame, **options, filters=at_once, keep_totals=source.table.keep_totals)
    if boundaries:
        names = survey.frame[survey.area].dropna().drop_duplicates() if survey.area else ()
        survey = survey.with_areas(boundaries.read(names), source.displacement_km)
    for name, rule in later:
        survey = survey.where({name: rule})
    return survey


def _tables(source: DataSource) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The respondents' table with those that are joined to it, and any separate coordinates."""
    assert source.table
    ids = [source.cluster, source.stratum, source.area, source.location]
    keys = [key for other in source.join for key in other.keys]
    frame = _table_or_points(source.table, [*ids, *keys], source)
    for other in source.join:
        frame = join_tables(frame, other.read(ids), other.keys)
    places = source.coordinates
    if not places:
        return frame, None
    return frame, _table_or_points(places, [*ids, places.cluster], source)


def _table_or_points(table: TableOrPoints, ids: list[str | None], source: DataSource) -> pd.DataFrame:
    """The rows of a table, or of a GIS file of points."""
    is_gis_file = locate(table.file).suffix.lower() not in TABLE_SUFFIXES
    if is_gis_file:
        points = read_geodata(table.file, layer=table.layer, encoding=table.encoding, shape="Point")
        points, notes = as_stated(points, table.missing, table.blanks, table.filters)
        points.attrs["notes"] += as_notes(notes, NoteKind.FILE)
        return points
    frame = table.read(ids)
    if isinstance(frame, gpd.GeoDataFrame) and match_column(frame, source.x) and match_column(frame, source.y):
        return frame.drop(columns=frame.geometry.name)  # the columns that the user named win
    return frame


def _must_wait(
    name: str, rule: Any, frame: pd.DataFrame, source: DataSource, boundaries: BoundarySource | None
) -> bool:
    """Whether a filter is on something that the table does not hold as it stands.

    That is a column that it lacks, the outcome of a table of counts, or an area by a name that only the map gives it.
    """
    if not match_column(frame, name) or name_key(name) == name_key(source.counts.get("positive")):
        return True
    if not boundaries or name_key(name) != name_key(source.area):
        return False
    areas = Filter.of(name, rule, numeric=False).values
    renamed = {name_key(area) for area in (*boundaries.merge, *boundaries.aliases.values())}
    if any(name_key(area) in renamed for area in areas):
        return True
    _, not_in_table = select(frame, name, areas)
    return bool(not_in_table)
