"""From a GIS layer to one named polygon for each area.

The steps are to find the column of names, to leave out what is excluded or repeated, to tell apart areas that share a
name, and to repair the shapes, which ``repairs`` does.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.repairs import repair_polygons
from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import find_column, match_column
from prevatlas.files.selection import matches
from prevatlas.files.text import label, name_key

Exclusions = Sequence[str] | Mapping[str, Any]
"""The names of areas to leave out, or a rule for each of some columns."""

_NAME_COLUMN = re.compile(r"NAME_(\d)|ADM(?:IN)?(\d)_?(?:EN|FR|PT|ES|AR|NAME(?:_\w\w)?)|(?:shapeName)", re.I)
"""The name columns of GADM, OCHA and geoBoundaries. The first two give their administrative level."""
_FINEST_LEVEL = 9
_KIND_COLUMN = re.compile(r"(?:ENG)?TYPE(?:_\d)?", re.I)
"""The columns in which GADM says what kind of area a polygon is."""


def area_polygons(
    frame: gpd.GeoDataFrame,
    where: str,
    name: str | None,
    region: str | None,
    exclude: Exclusions,
    expected: Iterable[object],
) -> tuple[gpd.GeoDataFrame, str, list[str]]:
    """Give the polygons by name, the column that named them, and notes. The arguments are ``read_boundaries``'s."""
    notes = list(frame.attrs.get("notes", []))
    if frame.index.name not in frame.columns and not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index()  # the index may hold the names
    if name:
        column = find_column(frame, name)
        parent = None
    else:
        column, parent = choose_name_column(frame, expected, where)
        text_columns = frame.select_dtypes(exclude=["number", "geometry"]).columns
        if set(text_columns) - {column, "region"}:
            notes.append(f"{where}: areas are named by '{column}'. Set 'name' for another column.")
    frame = _wanted_rows(frame, column, exclude, where, notes)

    region = find_column(frame, region) if region else match_column(frame, "region")
    names = _distinct_names(frame, column, region or parent, where, notes)
    if not region and not names.isin(frame[column].map(label)).all():
        region = parent  # it has told some areas apart
    notes += _water_notes(frame, names, where)

    polygons = _valid_polygons(frame, names, where, notes)
    if region and frame[region].notna().any():
        polygons["region"] = frame[region].astype(object).map(label, na_action="ignore").to_numpy()
    return polygons.sort_index(), str(column), notes


def choose_name_column(frame: gpd.GeoDataFrame, expected: Iterable[object], where: str) -> tuple[str, str | None]:
    """Choose the column that names the areas, and the one for the level above if the file has such."""
    columns = [column for column in frame.columns if column != frame.geometry.name]
    levels = _administrative_levels(frame)
    expected_keys = set(map(name_key, expected))
    hits = {column: len(expected_keys.intersection(map(name_key, frame[column]))) for column in columns}
    unique = [column for column in columns if _tells_all_apart(frame[column])]
    if any(hits.values()):
        chosen = max(columns, key=lambda column: (hits[column], column in unique))
    elif levels:
        chosen = max(levels, key=lambda column: levels[column])
    elif unique:  # words come before codes, which mostly have digits
        chosen = min(unique, key=lambda column: frame[column].str.contains(r"\d").mean() > 0.5)
    else:
        raise InputError(f"{where}: which column names the areas? Set 'name' to one of {some(columns, 10)}.")
    level_above = levels.get(chosen, 0) - 1
    for column, level in levels.items():
        if level == level_above and level > 0:  # level 0 is the country
            return chosen, column
    return chosen, None


def _administrative_levels(frame: pd.DataFrame) -> dict[str, int]:
    """Give the level of each name column of a known publisher, unless it is wholly blank."""
    levels = {}
    for column in frame:
        known = _NAME_COLUMN.fullmatch(str(column))
        if known and frame[column].notna().any():
            levels[column] = int(known[1] or known[2] or _FINEST_LEVEL)
    return levels


def _tells_all_apart(values: pd.Series) -> bool:
    return pd.api.types.is_string_dtype(values) and values.is_unique and not values.hasnans


def _wanted_rows(
    frame: gpd.GeoDataFrame, column: str, exclude: Exclusions, where: str, notes: list[str]
) -> gpd.GeoDataFrame:
    """Leave out the rows that are excluded or that repeat another, adding to ``notes``. The rest must have names."""
    if not isinstance(exclude, Mapping):
        exclude = {column: list(exclude)} if exclude else {}
    for key, rule in exclude.items():
        excluded, _ = matches(frame, key, rule)
        notes.append(f"Left {some(frame[column][excluded].map(label), 8)} off the map.")
        frame = frame[~excluded]
    repeated = pd.DataFrame({"name": frame[column], "shape": frame.geometry.to_wkb()}).duplicated()
    if repeated.any():
        notes.append(f"{where}: skipped {count(repeated.sum(), 'row')} with the same name and polygon as another.")
        frame = frame[~repeated]
    if frame.empty or frame[column].hasnans:
        raise InputError(
            f"{where}, column '{column}': some polygons have no name. Name them, or set 'name' or 'exclude'."
        )
    return frame


def with_region(name: object, region: object) -> str:
    """Write a name that several areas share as ``Name (Region)``."""
    return f"{label(name)} ({label(region)})"


def _distinct_names(frame: pd.DataFrame, column: str, region: str | None, where: str, notes: list[str]) -> pd.Index:
    """Give each polygon a name of its own, with its region where that is needed, adding to ``notes``."""
    names = frame[column].astype(object).map(label)
    shared = names.str.casefold().duplicated(keep=False)
    if shared.any() and region:
        notes.append(f"Several areas are named {some(names[shared].unique())}, and are told apart by '{region}'.")
        names = names.mask(shared, list(map(with_region, names, frame[region])))
        shared = names.str.casefold().duplicated(keep=False)
    if shared.any():
        raise InputError(
            f"{where}, column '{column}': more than one polygon is named {some(names[shared].unique())}. Set 'name' to"
            " a column of unique names, or 'region' to one that tells them apart; or dissolve those polygons."
        )
    return pd.Index(names, name="area")


def _water_notes(frame: pd.DataFrame, names: pd.Index, where: str) -> list[str]:
    kind_columns = [column for column in frame if _KIND_COLUMN.fullmatch(str(column))]
    kinds = frame[kind_columns].astype(object).map(name_key)
    is_water = kinds.isin(["waterbody", "lake"]).any(axis=1).to_numpy()
    if not is_water.any():
        return []
    return [f"{where} marks {some(names[is_water])} as water. Leave such polygons out with 'exclude'."]


def _valid_polygons(frame: gpd.GeoDataFrame, names: pd.Index, where: str, notes: list[str]) -> gpd.GeoDataFrame:
    """Check the coordinate system and repair the shapes, adding to ``notes``."""
    geographic = bool(frame.crs and frame.crs.is_geographic)
    if geographic and np.nanmax(np.abs(frame.total_bounds), initial=0) > 360:
        raise InputError(f"{where} is marked as degrees, but its coordinates look like metres. Set its 'crs'.")
    shapes = np.array(frame.geometry.force_2d())
    notes += repair_polygons(shapes, names, geographic, where)
    if frame.crs is None:
        notes.append(f"{where} has no coordinate system, so maps have no scale and may be stretched. Set its 'crs'.")
    return gpd.GeoDataFrame(geometry=shapes, index=names, crs=frame.crs)
