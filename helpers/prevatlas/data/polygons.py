"""From a GIS layer to one valid, named polygon for each area."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import find_column, match_column
from prevatlas.files.selection import matches
from prevatlas.files.text import label, name_key

_LEVELLED = re.compile(r"NAME_(\d)|ADM(?:IN)?(\d)_?(?:EN|FR|PT|ES|AR|NAME(?:_\w\w)?)|(?:shapeName)", re.I)
"""The name columns of GADM, OCHA and geoBoundaries."""
_KIND = re.compile(r"(?:ENG)?TYPE(?:_\d)?", re.I)
"""The columns in which GADM says what kind of area a polygon is."""
_SLIVER = 0.05


def name_columns(frame: gpd.GeoDataFrame, expected: Iterable[object], where: str) -> tuple[str, str | None]:
    """The column that names the areas, and the one for the level above if the file has such."""
    columns = [column for column in frame.columns if column != frame.geometry.name]
    levels = {
        c: int(m[1] or m[2] or 9) for c in columns if (m := _LEVELLED.fullmatch(str(c))) and frame[c].notna().any()
    }
    keys = {name_key(name) for name in expected}
    hits = {column: len(keys & set(map(name_key, frame[column]))) for column in columns}
    unique = [
        c for c in columns if pd.api.types.is_string_dtype(frame[c]) and frame[c].is_unique and frame[c].notna().all()
    ]
    if any(hits.values()):
        chosen = max(columns, key=lambda column: (hits[column], column in unique))
    elif levels:
        chosen = max(levels, key=lambda column: levels[column])
    elif unique:
        chosen = min(unique, key=lambda column: frame[column].str.contains(r"\d").mean() > 0.5)
    else:
        raise InputError(f"{where}: which column names the areas? Set 'name' to one of {some(columns, 10)}.")
    return chosen, next((column for column, level in levels.items() if 0 < level == levels.get(chosen, 0) - 1), None)


def area_polygons(
    frame: gpd.GeoDataFrame,
    where: str,
    name: str | None,
    region: str | None,
    exclude: Sequence[str] | Mapping[str, Any],
    expected: Iterable[object],
) -> tuple[gpd.GeoDataFrame, str, list[str]]:
    """The polygons by name, the column that named them, and notes."""
    notes = list(frame.attrs.get("notes", []))
    if frame.index.name not in frame.columns and not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index()
    column, parent = (find_column(frame, name), None) if name else name_columns(frame, expected, where)
    if not name and len(frame.select_dtypes(exclude=["number", "geometry"]).columns.difference([column, "region"])):
        notes.append(f"{where}: areas are named by '{column}'. Set 'name' for another column.")
    for key, rule in (exclude if isinstance(exclude, Mapping) else {column: list(exclude)} if exclude else {}).items():
        gone = matches(frame, key, rule)[0]
        notes.append(f"Left {some(frame[column][gone].map(label), 8)} off the map.")
        frame = frame[~gone]
    repeated = pd.DataFrame({"name": frame[column], "shape": frame.geometry.to_wkb()}).duplicated()
    if repeated.any():
        notes.append(f"{where}: skipped {count(repeated.sum(), 'row')} with the same name and polygon as another.")
        frame = frame[~repeated]
    if frame.empty or frame[column].isna().any():
        raise InputError(
            f"{where}, column '{column}': some polygons have no name. Name them, or set 'name' or 'exclude'."
        )
    region = find_column(frame, region) if region else match_column(frame, "region")
    names = _distinct(frame, column, region or parent, where, notes)
    kinds = frame[[own for own in frame if _KIND.fullmatch(str(own))]].astype(object).map(name_key)
    water = kinds.isin(["waterbody", "lake"]).any(axis=1)
    if water.any():
        notes.append(f"{where} marks {some(names[water.to_numpy()])} as water. Leave such polygons out with 'exclude'.")
    geographic = bool(frame.crs and frame.crs.is_geographic)
    if geographic and np.nanmax(np.abs(frame.total_bounds), initial=0) > 360:
        raise InputError(f"{where} is marked as degrees, but its coordinates look like metres. Set its 'crs'.")
    shapes = _repaired(np.array(frame.geometry.force_2d()), names, geographic, where, notes)
    if frame.crs is None:
        notes.append(f"{where} has no coordinate system, so maps have no scale and may be stretched. Set its 'crs'.")
    polygons = gpd.GeoDataFrame(geometry=shapes, index=names, crs=frame.crs)
    if (region := region or (parent if not names.isin(frame[column].map(label)).all() else None)) and frame[
        region
    ].notna().any():
        polygons["region"] = frame[region].astype(object).map(label, na_action="ignore").to_numpy()
    return polygons.sort_index(), str(column), notes


def qualified(name: object, region: object) -> str:
    return f"{label(name)} ({label(region)})"


def _distinct(frame: pd.DataFrame, column: str, region: str | None, where: str, notes: list[str]) -> pd.Index:
    names = frame[column].astype(object).map(label)
    if (shared := names.str.casefold().duplicated(keep=False)).any() and region:
        notes.append(f"Several areas are named {some(names[shared].unique())}, and are told apart by '{region}'.")
        names = names.mask(shared, list(map(qualified, names, frame[region])))
    if (shared := names.str.casefold().duplicated(keep=False)).any():
        raise InputError(
            f"{where}, column '{column}': more than one polygon is named {some(names[shared].unique())}. Set 'name' to"
            " a column of unique names, or 'region' to one that tells them apart; or dissolve those polygons."
        )
    return pd.Index(names, name="area")


def _repaired(shapes: np.ndarray, names: pd.Index, geographic: bool, where: str, notes: list[str]) -> np.ndarray:
    shapes[shapely.is_missing(shapes)] = shapely.Polygon()
    for k in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        parts = shapely.get_parts(shapely.get_parts(shapes[k]))
        shapes[k] = shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])
        if (shapely.get_dimensions(parts) < 2).any():
            notes.append(f"Dropped stray lines or points from the polygon of '{names[k]}'.")
    for j, shape in enumerate(shapes) if geographic else ():
        if any(
            part.bounds[2] - part.bounds[0] > 180 for part in shapely.get_parts(shape)
        ):  # it jumps the 180th meridian
            shapes[j] = shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    if (invalid := ~shapely.is_valid(shapes)).any():
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        notes.append(f"Repaired the invalid polygon of {some(names[invalid])}.")
    if not shapely.area(shapes).any():
        raise InputError(f"{where} holds no polygons. Give area boundaries, not points or lines.")
    if cut := _cut_overlaps(shapes):
        pairs = (f"{names[small]} from {names[large]}" for large, small in cut)
        notes.append(f"Where polygons overlap the smaller one wins: cut out {some(pairs)}.")
    if (empty := shapely.area(shapes) == 0).any():
        shapes[empty] = shapely.Polygon()
        notes.append(f"No polygon for {some(names[empty])}: estimated without neighbours, and not drawn.")
    return shapes


def _cut_overlaps(shapes: np.ndarray) -> list[tuple[int, int]]:
    """Take each polygon out of the larger ones that cover more than a sliver of it."""
    tree, area = shapely.STRtree(shapes), shapely.area(shapes)
    large, small = np.hstack([tree.query(shapes, predicate=relation) for relation in ("overlaps", "contains")])
    rank = np.argsort(np.argsort(area, kind="stable"))
    ordered = (rank[large] > rank[small]) & (area[small] > 0)
    large, small = large[ordered], small[ordered]
    covered = shapely.area(shapely.intersection(shapes[large], shapes[small])) > _SLIVER * area[small]
    pairs = list(zip(large[covered], small[covered], strict=True))
    for a, b in pairs:
        shapes[a] = shapes[a].difference(shapes[b])
    return pairs
