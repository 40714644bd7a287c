"""Area polygons: read, repaired, merged, and joined into a neighbour graph."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from prevatlas.data.columns import find_column, match_column, source_of
from prevatlas.data.names import match_names
from prevatlas.data.text import label, name_key
from prevatlas.errors import InputError, count, some
from prevatlas.resources import locate

GAP_KM = 0.1
"""Polygons closer than this along a stretch of border are neighbours with a digitising gap between them."""


@dataclass(frozen=True)
class Boundaries:
    """Valid polygons indexed by unique area name, with an optional ``region`` column."""

    polygons: gpd.GeoDataFrame = field(repr=False)
    aliases: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    parts: Mapping[str, list[str]] = field(default_factory=dict)
    """The original areas in each merged one."""
    kind: str = "area"
    """The column that named the areas, such as ``district``."""

    @property
    def names(self) -> pd.Index:
        return self.polygons.index

    def match(self, names: pd.Series, where: str, unique: bool = True) -> pd.Series:
        """``names`` as this map spells them."""
        return match_names(names, self.names, where, self.aliases, unique)

    def merged(self, merge: Mapping[str, Sequence[str]]) -> "Boundaries":
        """Join polygons: ``{"Mwanza/Neno": ["Mwanza", "Neno"]}``. The old names become aliases."""
        target: dict[str, str] = {}
        notes = []
        for name, parts in merge.items():
            members = list(self.match(pd.Series(parts), f"merge '{name}'"))
            members += [own for own in self.names if name_key(own) == name_key(name) and own not in members]
            if twice := [member for member in members if member in target]:
                raise InputError(f"{some(twice)} is in two merges. Keep it in one.")
            target |= dict.fromkeys(members, name)
            notes.append(f"{' and '.join(members)} are mapped as one area, {name}.")
        if not target:
            return self
        groups = np.array([target.get(name, name) for name in self.names], dtype=object)
        polygons = self.polygons.dissolve(groups).rename_axis("area")
        aliases = {alias: target.get(name, name) for alias, name in self.aliases.items()} | target
        joined = {name: [part for part in target if target[part] == name] for name in merge}
        return Boundaries(polygons, aliases, (*self.notes, *notes), {**self.parts, **joined}, self.kind)

    def merged_for(self, names: Iterable[object]) -> "Boundaries":
        """Merge the polygons that a table names together, as in ``Mwanza/Neno``."""
        known = {name_key(name) for name in (*self.names, *self.aliases)}
        joint = {label(name): label(name).split("/") for name in names if name_key(name) not in known}
        return self.merged({n: parts for n, parts in joint.items() if {*map(name_key, parts)} <= known})


def read_geodata(source: str | Path, crs: str | int | None = None, layer: str | None = None) -> gpd.GeoDataFrame:
    """Any vector file that geopandas reads. ``crs`` is used where the file states none."""
    file = locate(source)
    try:
        frame = gpd.read_parquet(file) if file.suffix.lower() == ".parquet" else gpd.read_file(file, layer=layer)
    except Exception as error:  # GDAL's exceptions have no common base
        raise InputError(
            f"{file.name} cannot be read as a map: {error} A shapefile needs its .shx and .dbf beside it."
        ) from error
    if not isinstance(frame, gpd.GeoDataFrame):
        raise InputError(f"{file.name} holds no geometry. Give a GIS file such as a GeoPackage or shapefile.")
    if crs is not None:
        frame = frame.set_crs(parse_crs(crs), allow_override=True)
    frame.attrs["source"] = file.name
    return frame


def parse_crs(crs: object) -> CRS:
    """A coordinate reference system from an EPSG code or any text that PROJ knows."""
    try:
        return CRS.from_user_input(crs)
    except Exception as error:
        raise InputError(f"Unknown crs '{crs}'. Use an EPSG code, such as EPSG:4326 for degrees.") from error


def read_boundaries(
    source: "str | Path | gpd.GeoDataFrame | Boundaries",
    *,
    name: str | None = None,
    region: str | None = None,
    crs: str | int | None = None,
    layer: str | None = None,
    merge: Mapping[str, Sequence[str]] | None = None,
    aliases: Mapping[str, str] | None = None,
    expected: Iterable[object] = (),
) -> Boundaries:
    """Read and repair polygons.

    Without ``name``, the column that holds most of the ``expected`` names is used, or else the first
    text column that tells all polygons apart.
    """
    if isinstance(source, Boundaries):
        boundaries = source
    else:
        frame = source if isinstance(source, gpd.GeoDataFrame) else read_geodata(source, crs, layer)
        boundaries = _checked(frame, name, region, expected)
    boundaries = boundaries.merged(merge or {})
    if aliases:
        targets = boundaries.match(pd.Series(list(aliases.values())), "aliases", unique=False)
        boundaries = replace(boundaries, aliases={**boundaries.aliases, **dict(zip(aliases, targets, strict=True))})
    return boundaries


def _checked(frame: gpd.GeoDataFrame, name: str | None, region: str | None, expected: Iterable[object]) -> Boundaries:
    where = source_of(frame) if "source" in frame.attrs else "The boundaries"
    if frame.index.name not in frame.columns and not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index()
    column = find_column(frame, name) if name else _name_column(frame, expected, where)
    if frame[column].isna().any():
        raise InputError(f"{where}, column '{column}': some polygons have no name. Name them, or set 'name'.")
    names = pd.Index(frame[column].astype(object).map(label), name="area")
    repeated = names[names.map(name_key).duplicated(keep=False)].unique()
    if len(repeated):
        raise InputError(
            f"{where}, column '{column}': more than one polygon is named {some(repeated)}. "
            "Set 'name' to a column of unique names, or rename or dissolve those polygons."
        )
    shapes, notes = np.array(frame.geometry.force_2d()), []
    shapes[shapely.is_missing(shapes)] = shapely.Polygon()
    if (invalid := ~shapely.is_valid(shapes)).any():
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
        notes.append(f"Repaired the invalid polygon of {some(names[invalid])}.")
    if (empty := shapely.area(shapes) == 0).all():
        raise InputError(f"{where} holds no polygons. Give area boundaries, not points or lines.")
    if empty.any():
        shapes[empty] = shapely.Polygon()
        notes.append(f"No polygon for {some(names[empty])}: estimated without neighbours, and not drawn.")
    polygons = gpd.GeoDataFrame(geometry=shapes, index=names, crs=frame.crs)
    if polygons.crs and polygons.crs.is_geographic and np.abs(polygons.total_bounds).max() > 360:
        raise InputError(f"{where} is marked as degrees, but its coordinates look like metres. Set its 'crs'.")
    if region_column := find_column(frame, region) if region else match_column(frame, "region"):
        polygons["region"] = frame[region_column].astype(object).map(label, na_action="ignore").to_numpy()
    return Boundaries(polygons.sort_index(), {}, tuple(notes), kind=str(column))


def _name_column(frame: gpd.GeoDataFrame, expected: Iterable[object], where: str) -> str:
    columns = [column for column in frame.columns if column != frame.geometry.name]
    keys = {name_key(name) for name in expected}
    hits = {column: len(keys & set(map(name_key, frame[column]))) for column in columns}
    if any(hits.values()):
        return max(columns, key=lambda column: hits[column])
    for column in columns:
        if pd.api.types.is_string_dtype(frame[column]) and frame[column].is_unique:
            return column
    raise InputError(f"{where}: which column names the areas? Set 'name' to one of {some(columns, 10)}.")


def local_crs(longitude: float, latitude: float) -> CRS:
    """A projection in km around a point. Within 1,000 km of it, distances are right to 0.4%."""
    return CRS.from_proj4(f"+proj=aeqd +lon_0={longitude:.3f} +lat_0={latitude:.3f} +datum=WGS84 +units=km")


def in_kilometres(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Shapes in a local projection; unchanged if they have no CRS."""
    if shapes.crs is None:
        return shapes
    west, south, east, north = shapes.to_crs(4326).total_bounds
    return shapes.to_crs(local_crs((west + east) / 2, (south + north) / 2))


def find_neighbours(boundaries: Boundaries) -> tuple[np.ndarray, list[str]]:
    """Index pairs (i < j) of areas that touch or have only a thin gap between them, and notes."""
    shapes = np.array(in_kilometres(boundaries.polygons.geometry))
    typical_width = np.sqrt(np.median(shapely.area(shapes)[~shapely.is_empty(shapes)]))
    gap = min(GAP_KM, typical_width / 50) if boundaries.polygons.crs else typical_width / 200
    pairs = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=gap).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    original = np.array(boundaries.polygons.geometry)
    apart = ~shapely.intersects(original[pairs[:, 0]], original[pairs[:, 1]])
    keep = ~apart
    for k in np.flatnonzero(apart):  # a gap runs along a border; two corners that nearly meet are not one
        first, second = shapes[pairs[k]]
        near = first.envelope.buffer(2 * gap).intersection(second).buffer(gap)
        keep[k] = first.boundary.intersection(near).length > 10 * gap
    bridged = int((keep & apart).sum())
    notes = [f"{count(bridged, 'pair')} of areas with a thin gap between them count as neighbours."] if bridged else []
    return np.unique(pairs[keep], axis=0).reshape(-1, 2), notes
