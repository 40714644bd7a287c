"""A population grid's cells, from a GeoTIFF or a table, each placed in its area.

A cell belongs to the area that holds its centre. A grid that stops short of the map would silently leave people out,
so the outline of all its cells is compared with each area.
"""

from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from prevatlas.data.boundaries import Boundaries
from prevatlas.data.coordinates import point_table, transform
from prevatlas.data.positions import read_positions
from prevatlas.errors import InputError, count, some, suggest
from prevatlas.files.columns import as_number, match_column, source_of
from prevatlas.files.rasters import Cells, read_cells, refuse_blank_codes
from prevatlas.notes import NoteKind, caution
from prevatlas.resources import locate

_FEWEST_CELLS = 60_000
_MOST_CELLS = 600_000
_COARSE_KM = 5
_FULL_COVER = 0.95
"""A grid that covers less of an area than this gets a caution."""
_CELLS_TO_MEASURE = 20_000
"""The width of a cell is judged from this many."""


class GridCells(NamedTuple):
    """A grid's cells. ``table`` has each one's ``area``, ``people``, ``_density`` and covariates; ``xy`` its centre."""

    table: pd.DataFrame
    xy: np.ndarray
    notes: list[str]


class TableColumns(NamedTuple):
    """Where a table of cells has its positions and its people."""

    x: str
    y: str
    people: str
    crs: CRS | None


def from_raster(file: str | Path, boundaries: Boundaries, crs: CRS, density: bool, nodata: float | None) -> GridCells:
    """Read the cells of a GeoTIFF of people, or of people per km² if ``density``."""
    name = locate(file).name
    outline = shapely.get_coordinates(np.array(boundaries.polygons.geometry))
    raster = read_cells(file, outline, crs, _FEWEST_CELLS, _MOST_CELLS, nodata)
    xy = _on_the_map(raster.xy, raster.crs, boundaries, crs)
    area = _areas_at(xy, boundaries)
    on_map = pd.notna(area)
    refuse_blank_codes(raster.highest[on_map], name)
    totals = _with_coast(raster, on_map)
    values = np.nan_to_num(totals)
    people = values * raster.km2 / raster.km2.mean() * raster.resolution_km**2 if density else values
    notes = [
        f"{name} is read as people per {'km²' if density else 'cell'}, in cells of {raster.resolution_km:.3g} km."
        " Only its shares within each area are used."
    ]
    cover = _cover(xy, boundaries)
    mostly_missed = cover.index[cover < 0.5]
    if len(mostly_missed):
        raise InputError(f"{name} covers under half of {some(mostly_missed)}. Give a grid of the whole map.")
    notes += _cover_notes(cover, name)
    blank = np.isnan(totals[on_map]).mean()
    filled = np.isnan(raster.totals[on_map]).mean() - blank
    if filled > 0:
        notes.append(f"{name} is blank along the map's edge, for {filled:.1%} of it. The next cell's value is used.")
    if blank > 0:
        notes.append(f"{name} is blank for {blank:.1%} of the map. Nobody is taken to live there.")
    return GridCells(pd.DataFrame({"area": area, "people": people, "_density": values}), xy, notes)


def _with_coast(raster: Cells, on_map: np.ndarray) -> np.ndarray:
    """Give the cells' totals, with a neighbour's value for blanks along the map's edge.

    A coarse grid lacks the cells that are partly sea, where many people may live.
    """
    totals = raster.totals.reshape(raster.shape)
    blank = np.isnan(totals)
    if raster.resolution_km <= _COARSE_KM or raster.blank_is_zero or blank.all():
        return raster.totals
    reach = 1.5 * raster.split  # one and a half of the file's own cells
    distance_to_value, nearest = distance_transform_edt(blank, return_indices=True)
    distance_to_edge = distance_transform_edt(on_map.reshape(raster.shape))
    is_coast = (distance_to_edge <= reach) & (distance_to_value <= reach)
    return np.where(is_coast, totals[tuple(nearest)], totals).ravel()


def from_table(table: pd.DataFrame, columns: TableColumns, boundaries: Boundaries, crs: CRS | None) -> GridCells:
    """Read the cells of a table, with its other columns as covariates."""
    where = source_of(table)
    table_crs = columns.crs
    if isinstance(table, gpd.GeoDataFrame):
        table_crs = table.crs or table_crs
        table = point_table(table, columns.x, columns.y)
    x = _grid_column(table, "x", columns.x, where)
    y = _grid_column(table, "y", columns.y, where)
    _grid_column(table, "people", columns.people, where)
    xy, _ = read_positions(table, x, y)
    xy = _on_the_map(xy, table_crs, boundaries, crs)
    people = as_number(table, columns.people).to_numpy()
    if (people < 0).any():
        lowest = f"{np.nanmin(people):g}"
        raise InputError(f"{where}: '{columns.people}' holds {lowest}. If that marks a blank, set nodata: {lowest}.")

    placed = np.isfinite(xy).all(axis=1)
    usable = placed & np.isfinite(people)
    replaced = filter(None, [match_column(table, "area"), match_column(table, "people")])
    cells = table.drop(columns=[x, y, *replaced])[usable]
    cells = cells.assign(area=_areas_at(xy[usable], boundaries), people=people[usable], _density=people[usable])

    notes = list(table.attrs.get("notes", []))
    if not usable.all():
        notes.append(f"{where}: {count((~usable).sum(), 'cell has', 'cells have')} no position or no people.")
    on_map = cells.area.notna()
    if on_map.any():
        refuse_blank_codes(cells.people[on_map].to_numpy(), f"{where}, column '{columns.people}',")
        notes += _cover_notes(_cover(xy[placed], boundaries), where)
    outside = cells.people[~on_map].sum()
    if outside:
        notes.append(f"{where}: {outside / cells.people.sum():.1%} of the people live outside the map.")
    return GridCells(cells, xy[usable], notes)


def _grid_column(table: pd.DataFrame, setting: str, name: str, where: str) -> str:
    """Find a column, or say which of the grid's settings names it."""
    column = match_column(table, str(name))
    if not column:
        raise InputError(
            f"{where} has no column '{name}'. Name it as the grid's '{setting}'. {suggest(name, table.columns)}"
        )
    return column


def _on_the_map(xy: np.ndarray, own_crs: CRS | None, boundaries: Boundaries, crs: CRS | None) -> np.ndarray:
    """Move points to the map's ``crs``, with longitudes counted as the map counts them: from −180 or from 0."""
    xy = transform(xy, own_crs, crs)
    if crs is None or not crs.is_geographic:
        return xy
    west, _, east, _ = boundaries.polygons.total_bounds
    x, y = xy.T
    turns = np.floor((x - (west + east) / 2 + 180) / 360)
    return np.column_stack([x - 360 * turns, y])


def _areas_at(xy: np.ndarray, boundaries: Boundaries) -> np.ndarray:
    """Name the area that holds each point. For speed, an area is tried only on the points between its west and east."""
    names = np.full(len(xy), None, dtype=object)
    west_to_east = np.argsort(xy[:, 0], kind="stable")
    eastings = xy[west_to_east, 0]
    for name, shape in boundaries.polygons.geometry.items():
        west, _, east, _ = shape.bounds
        near = west_to_east[eastings.searchsorted(west) : eastings.searchsorted(east, "right")]
        inside = shapely.intersects_xy(shape, *xy[near].T)
        names[near[inside]] = name
    return names


def _cover(xy: np.ndarray, boundaries: Boundaries) -> pd.Series:
    """Give the share of each area that lies within a cell's width of the grid's outline, blank cells included."""
    centres = np.unique(xy[:_CELLS_TO_MEASURE], axis=0)
    width = 0.0
    if len(centres) > 1:
        distances, _ = KDTree(centres).query(centres, 2)  # to the cell itself, and to the next
        width = np.median(distances[:, 1])
    # A line through all the centres is much quicker to make than as many points.
    outline = shapely.LineString(np.vstack([xy, xy[:1]])).convex_hull.buffer(width)
    drawn = boundaries.polygons.geometry[~boundaries.polygons.is_empty]
    shapes = np.array(drawn)
    inside = shapely.area(shapely.intersection(shapes, outline))
    return pd.Series(inside / shapely.area(shapes), drawn.index)


def _cover_notes(cover: pd.Series, source: str) -> list[str]:
    short = cover.index[cover < _FULL_COVER]
    if short.empty:
        return []
    text = f"{source} misses part of {some(short)}: up to {1 - cover.min():.0%}. Nobody is counted there."
    return [caution(text, NoteKind.GRID)]
