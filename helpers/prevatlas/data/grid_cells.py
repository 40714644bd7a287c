"""A population grid's cells, from a GeoTIFF or a table, each placed in its area."""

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
from prevatlas.files.columns import as_number, find_column, match_column, source_of
from prevatlas.files.rasters import Cells, read_cells, refuse_blank_codes
from prevatlas.notes import NoteKind, caution
from prevatlas.resources import locate

_CELLS = (60_000, 600_000)
_COARSE_KM = 5
_WHOLE = 0.95
"""A grid that covers less of an area than this gets a caution."""


class GridCells(NamedTuple):
    """``table`` has each cell's ``area``, ``people``, ``_density`` and covariates, and ``xy`` its centre."""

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
    """The cells of a GeoTIFF of people, or of people per km² if ``density``."""
    name = locate(file).name
    outline = shapely.get_coordinates(np.array(boundaries.polygons.geometry))
    found = read_cells(file, outline, crs, *_CELLS, nodata)
    xy = _like_the_map(transform(found.xy, found.crs, crs), boundaries, crs)
    area = _areas(xy, boundaries)
    on_map = pd.notna(area)
    refuse_blank_codes(found.highest[on_map], name)
    totals = _with_coast(found, on_map)
    people = np.nan_to_num(totals)
    if density:
        people = people * found.km2 / found.km2.mean() * found.resolution_km**2
    notes = [
        f"{name} is read as people per {'km²' if density else 'cell'}, in cells of {found.resolution_km:.3g} km."
        " Only its shares within each area are used."
    ]
    cover = _cover(xy, boundaries)
    if (cover < 0.5).any():
        raise InputError(f"{name} covers under half of {some(cover.index[cover < 0.5])}. Give a grid of the whole map.")
    notes += _cover_notes(cover, name)
    blank = np.isnan(totals[on_map]).mean()
    filled = np.isnan(found.totals[on_map]).mean() - blank
    if filled > 0:
        notes.append(f"{name} is blank along the map's edge, for {filled:.1%} of it. The next cell's value is used.")
    if blank > 0:
        notes.append(f"{name} is blank for {blank:.1%} of the map. Nobody is taken to live there.")
    return GridCells(pd.DataFrame({"area": area, "people": people, "_density": np.nan_to_num(totals)}), xy, notes)


def _with_coast(found: Cells, on_map: np.ndarray) -> np.ndarray:
    """A coarse grid lacks the cells that are partly sea, where many may live. Those take their neighbour's value."""
    totals = found.totals.reshape(found.shape)
    if found.resolution_km <= _COARSE_KM or found.blank_is_zero or np.isnan(totals).all():
        return found.totals
    reach = 1.5 * found.split
    distance, nearest = distance_transform_edt(np.isnan(totals), return_indices=True)
    at_edge = distance_transform_edt(on_map.reshape(found.shape)) <= reach
    return np.where(at_edge & (distance <= reach), totals[tuple(nearest)], totals).ravel()


def from_table(table: pd.DataFrame, columns: TableColumns, boundaries: Boundaries, crs: CRS | None) -> GridCells:
    """The cells of a table, with its other columns as covariates."""
    where = source_of(table)
    own_crs = columns.crs
    if isinstance(table, gpd.GeoDataFrame):
        own_crs = table.crs or own_crs
        table = point_table(table, columns.x, columns.y)
    for setting, name in zip(["x", "y", "people"], columns[:3], strict=True):
        if not match_column(table, str(name)):
            raise InputError(
                f"{where} has no column '{name}'. Name it as the grid's '{setting}'. {suggest(name, table.columns)}"
            )
    axes = [find_column(table, name) for name in (columns.x, columns.y)]
    xy = _like_the_map(transform(read_positions(table, *axes)[0], own_crs, crs), boundaries, crs)
    people = as_number(table, columns.people).to_numpy()
    if (people < 0).any():
        lowest = f"{np.nanmin(people):g}"
        raise InputError(f"{where}: '{columns.people}' holds {lowest}. If that marks a blank, set nodata: {lowest}.")
    placed = np.isfinite(xy).all(axis=1)
    usable = placed & np.isfinite(people)
    cells = table.drop(columns=[*axes, *filter(None, [match_column(table, "area"), match_column(table, "people")])])
    cells = cells[usable].assign(area=_areas(xy[usable], boundaries), people=people[usable], _density=people[usable])
    notes = list(table.attrs.get("notes", []))
    if not usable.all():
        notes.append(f"{where}: {count((~usable).sum(), 'cell has', 'cells have')} no position or no people.")
    if cells.area.notna().any():
        refuse_blank_codes(cells.people[cells.area.notna()].to_numpy(), f"{where}, column '{columns.people}',")
        notes += _cover_notes(_cover(xy[placed], boundaries), where)
    outside = cells.people[cells.area.isna()].sum()
    if outside:
        notes.append(f"{where}: {outside / cells.people.sum():.1%} of the people live outside the map.")
    return GridCells(cells, xy[usable], notes)


def _like_the_map(xy: np.ndarray, boundaries: Boundaries, crs: CRS | None) -> np.ndarray:
    """Longitudes counted as the map counts them: from −180 or from 0."""
    if crs is None or not crs.is_geographic:
        return xy
    west, _, east, _ = boundaries.polygons.total_bounds
    turns = np.floor((xy[:, 0] - (west + east) / 2 + 180) / 360)
    return np.column_stack([xy[:, 0] - 360 * turns, xy[:, 1]])


def _areas(xy: np.ndarray, boundaries: Boundaries) -> np.ndarray:
    names = np.full(len(xy), None, dtype=object)
    order = np.argsort(xy[:, 0], kind="stable")
    eastings = xy[order, 0]
    for name, shape in boundaries.polygons.geometry.items():
        near = order[np.searchsorted(eastings, shape.bounds[0]) : np.searchsorted(eastings, shape.bounds[2], "right")]
        names[near[shapely.intersects_xy(shape, *xy[near].T)]] = name
    return names


def _cover(xy: np.ndarray, boundaries: Boundaries) -> pd.Series:
    """The share of each area that lies within a cell's width of the grid's outline, blank cells included."""
    distinct = np.unique(xy[:20_000], axis=0)
    width = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]) if len(distinct) > 1 else 0
    outline = shapely.LineString(np.vstack([xy, xy[:1]])).convex_hull.buffer(width)
    shapes = boundaries.polygons.geometry[~boundaries.polygons.geometry.is_empty]
    inside = shapely.area(shapely.intersection(np.array(shapes), outline))
    return pd.Series(inside / shapely.area(np.array(shapes)), shapes.index)


def _cover_notes(cover: pd.Series, source: str) -> list[str]:
    short = cover.index[cover < _WHOLE]
    if short.empty:
        return []
    text = f"{source} misses part of {some(short)}: up to {1 - cover.min():.0%}. Nobody is counted there."
    return [caution(text, NoteKind.GRID)]
