"""Where a survey's people are: from GIS layers, separate coordinates or columns, to a list of distinct locations."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.clusters import DesignColumns
from prevatlas.data.coordinates import check_coordinates, has_position, point_table
from prevatlas.data.positions import read_positions
from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import find_column, match_column, source_of
from prevatlas.files.geodata import parse_crs
from prevatlas.files.joins import id_keys, require_same_ids
from prevatlas.files.text import name_key

_WIDEST_CLUSTER_KM = 50
_DHS_COLUMNS = {"dhsid", "dhsclust", "latnum", "longnum", "v001", "hv001", "mv001", "hivclust"}


class Axes(NamedTuple):
    """The columns that hold positions, and their coordinate system."""

    x: str | None
    y: str | None
    crs: Any


class Locations(NamedTuple):
    """A table's distinct positions.

    Attributes:
        frame: a copy of the table, in which positions that were text are numbers.
        axes: where that copy has them.
        points: the distinct positions, sorted.
        of_rows: each row's place in ``points``, or -1 if it has no position.
        notes: how the positions were read.
    """

    frame: pd.DataFrame
    axes: Axes
    points: np.ndarray
    of_rows: np.ndarray
    notes: list[str]


def refuse_dhs_sites(*tables: pd.DataFrame | None) -> None:
    """Refuse to treat positions as public if a table has a column of DHS's."""
    for table in tables:
        for name in () if table is None else table:
            if name_key(name) in _DHS_COLUMNS:
                raise InputError(
                    f"'public_sites' is set, but the column '{name}' is from DHS's files, whose positions may not be"
                    " shared. Remove 'public_sites'."
                )


def plain_tables(
    frame: pd.DataFrame, coordinates: pd.DataFrame | None, axes: Axes
) -> tuple[pd.DataFrame, pd.DataFrame | None, Axes]:
    """Give a copy of the respondents' table, any separate coordinates, and the axes of whichever has the positions.

    If that one is a GIS layer, its geometry becomes two columns. The copy leaves the table's notes behind.
    """
    attrs = {key: value for key, value in frame.attrs.items() if key != "notes"}
    if coordinates is None:
        frame, axes = _without_geometry(frame, axes)
    else:
        coordinates, axes = _without_geometry(coordinates, axes)
    whole = frame.reset_index(drop=True)
    whole.attrs = attrs
    return whole, coordinates, axes


def _without_geometry(table: pd.DataFrame, axes: Axes) -> tuple[pd.DataFrame, Axes]:
    if not isinstance(table, gpd.GeoDataFrame):
        return table, axes
    x = axes.x or "x"
    y = axes.y or "y"
    return point_table(table, x, y), Axes(x, y, table.crs or axes.crs)


def join_coordinates(
    frame: pd.DataFrame, key: str, places: pd.DataFrame, their_key: str, area: str | None, axes: list[str]
) -> None:
    """Add the positions of a table of places to ``frame``.

    Args:
        frame: the respondents.
        key: their column of ids.
        places: one row per id; or per id and area, if ids restart in each area.
        their_key: its column of ids.
        area: the column of areas, if there is one.
        axes: the columns to add.
    """
    require_same_ids(frame, key, places, their_key)
    columns = dict.fromkeys(find_column(places, axis) for axis in axes)  # one column may be both axes
    positions = places[list(columns)].set_axis(list(dict.fromkeys(axes)), axis=1)
    within = []
    by_id = _by_id(positions, id_keys(places, [their_key]))
    if area and match_column(places, area) and by_id.index.has_duplicates:
        within = [area]
        by_id = _by_id(positions, id_keys(places, [their_key, area]))
    if by_id.index.has_duplicates:
        repeated = by_id.index[by_id.index.duplicated()]
        raise InputError(f"{source_of(places)}: two positions for cluster {some(repeated)}. Keep one.")
    wanted = id_keys(frame, [key, *within])
    if not wanted.isin(by_id.index).any():
        raise InputError(
            f"{source_of(places)}, column '{their_key}' shares no id with the survey's '{key}'. Check both columns."
        )
    for axis in axes:
        frame[axis] = by_id[axis].reindex(wanted).to_numpy()


def _by_id(positions: pd.DataFrame, ids: pd.Series) -> pd.DataFrame:
    """Index the positions by id, leaving out rows that have no id and rows that repeat another."""
    return positions.assign(_key=ids).dropna(subset="_key").drop_duplicates().set_index("_key")


def read_locations(frame: pd.DataFrame, axes: Axes, design: DesignColumns) -> Locations:
    """Read and check each row's position, and number the distinct ones."""
    frame = frame.copy(deep=False)
    x, y, crs = axes
    if not (x and y):
        return Locations(frame, axes, np.empty((0, 2)), np.full(len(frame), -1), [])
    xy, text_notes = read_positions(frame, x, y)
    if text_notes:  # the positions were text, which is always longitude and latitude
        if x == y:
            frame = frame.drop(columns=x)
            x = f"{x}_longitude"
            y = f"{y}_latitude"
        frame[x], frame[y] = xy.T
        crs = crs or parse_crs(4326)
    xy[~has_position(xy, crs)] = np.nan
    if design.cluster and np.isnan(xy).any():
        xy = _fill_from_cluster(xy, [frame[name] for name in (design.cluster, design.stratum, design.area) if name])
    points, of_rows = _distinct(xy)
    notes = check_coordinates(points, crs, x, y, source_of(frame))
    return Locations(frame, Axes(x, y, crs), points, of_rows, text_notes + notes)


def _fill_from_cluster(xy: np.ndarray, cluster_keys: list[pd.Series]) -> np.ndarray:
    """Fill in blank positions: if a cluster's rows give only one position, it holds for them all."""
    clusters = pd.DataFrame(xy).groupby(cluster_keys, dropna=False)
    lowest = clusters.transform("min").to_numpy()
    highest = clusters.transform("max").to_numpy()
    has_one_position = (lowest == highest).all(axis=1, keepdims=True)
    return np.where(np.isnan(xy) & has_one_position, lowest, xy)


def _distinct(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the distinct points, sorted, and each row's place among them or -1."""
    known = np.isfinite(xy[:, 0])
    # As complex numbers, pairs are sorted much faster than as rows.
    distinct, numbers = np.unique(xy[known, 0] + 1j * xy[known, 1], return_inverse=True)
    of_rows = np.full(len(xy), -1)
    of_rows[known] = numbers
    return np.column_stack([distinct.real, distinct.imag]), of_rows


def wide_cluster_notes(points_km: np.ndarray, pairs: pd.DataFrame) -> list[str]:
    """Note the clusters whose locations lie far apart. ``pairs`` lists each ``cluster`` with each ``location``."""
    clusters = pd.DataFrame(points_km[pairs.location]).groupby(pairs.cluster.to_numpy())
    widths = (clusters.max() - clusters.min()).max(axis=1)
    wide = (widths > _WIDEST_CLUSTER_KM).sum()
    if not wide:
        return []
    return [
        f"{count(wide, 'cluster spans', 'clusters span')} over {_WIDEST_CLUSTER_KM} km. If ids restart in"
        " each district, name that column as 'area'."
    ]
