"""Area polygons: matched to names, merged, and joined into a neighbour graph."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from prevatlas.data.names import match_names
from prevatlas.data.polygons import area_polygons, qualified
from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import find_column, source_of
from prevatlas.files.geodata import parse_crs, read_geodata
from prevatlas.files.text import label, name_key
from prevatlas.notes import NoteKind, as_notes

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes, NoteKind.MAP))

    @property
    def names(self) -> pd.Index:
        return self.polygons.index

    def match(self, names: pd.Series, where: str, unique: bool = True) -> pd.Series:
        """``names`` as this map spells them."""
        return match_names(names, self.names, where, self.aliases, unique)

    def match_rows(self, table: pd.DataFrame, column: str, unique: bool = True) -> pd.Series:
        """The area of each row. A name that several areas share is settled by a column that holds their regions."""
        names = table[find_column(table, column)].astype(object)
        regions = self.polygons.get("region", pd.Series()).dropna()
        shared = {
            name_key(name.removesuffix(f" ({own})")) for name, own in regions.items() if name.endswith(f" ({own})")
        }
        rows = names.isin([name for name in names.dropna().unique() if name_key(name) in shared])
        known = set(map(name_key, self.names))
        for _, values in table.items() if rows.any() else ():
            full = [qualified(*pair) for pair in zip(names[rows], values[rows], strict=True)]
            if set(map(name_key, set(full))) <= known:
                names = names.mask(rows, pd.Series(full, names.index[rows]))
                break
        return self.match(names, f"{source_of(table)}, column '{column}'", unique)

    def differences(self, other: "Boundaries") -> list[str]:
        """The areas that only one map has, or else those of which over a tenth lies elsewhere on the other."""
        if len(lone := self.names.symmetric_difference(other.names)):
            return list(lone)
        ours, theirs = self.polygons.geometry, other.polygons.geometry.reindex(self.names)
        theirs = theirs.to_crs(ours.crs) if ours.crs and theirs.crs else theirs
        first, second = np.array(ours), shapely.make_valid(np.array(theirs))
        shared = shapely.area(shapely.intersection(first, second))
        return list(self.names[shared < 0.9 * np.maximum(shapely.area(first), shapely.area(second))])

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
    exclude: Sequence[str] | Mapping[str, Any] = (),
    encoding: str | None = None,
) -> Boundaries:
    """Read and repair polygons.

    Without ``name``, areas are named by the column that holds most of the ``expected`` names; or else by the finest
    name in a GADM, OCHA or geoBoundaries file; or else by the first text that tells all polygons apart. Areas that
    share a name become ``Name (Region)``. ``exclude`` lists names to leave out, or maps a column to such values.

    Args:
        source: a GIS file, zipped or not, or a GeoDataFrame.
        name, region: the columns that name each area and its region.
        crs, layer, encoding: where the file does not settle them.
        merge: new names, each with the areas that it joins.
        aliases: other spellings, each with the map's.

    >>> len(pa.read_boundaries("sample:malawi", merge={"Mwanza/Neno": ["Mwanza", "Neno"]}).names)
    27
    """
    if isinstance(source, Boundaries):
        boundaries = source
    else:
        expected = list(expected)
        frame = source
        if not isinstance(frame, gpd.GeoDataFrame):
            frame = read_geodata(frame, crs, layer, encoding=encoding, shape="Polygon", expected=expected)
        elif crs is not None:
            frame = frame.set_crs(parse_crs(crs), allow_override=True)
        where = source_of(frame) if "source" in frame.attrs else "The map"
        polygons, column, notes = area_polygons(
            frame, where, name, region, [exclude] if isinstance(exclude, str) else exclude, expected
        )
        boundaries = Boundaries(polygons, {}, tuple(notes), kind=column)
    boundaries = boundaries.merged(merge or {})
    if aliases:
        targets = boundaries.match(pd.Series(list(aliases.values())), "aliases", unique=False)
        boundaries = replace(boundaries, aliases={**boundaries.aliases, **dict(zip(aliases, targets, strict=True))})
    return boundaries


def local_crs(longitude: float, latitude: float) -> CRS:
    """A projection in km around a point. Within 1,000 km of it, distances are right to 0.4%."""
    return CRS.from_proj4(f"+proj=aeqd +lon_0={longitude:.3f} +lat_0={latitude:.3f} +datum=WGS84 +units=km")


def in_kilometres(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Shapes in a local projection; unchanged if they have no CRS."""
    if shapes.crs is None:
        return shapes
    longitude, latitude = shapely.get_coordinates(np.array(shapes.to_crs(4326))).T
    longitude = min(longitude, longitude % 360, key=lambda way: round(np.ptp(way), 6))  # or across the 180th meridian
    middle = (longitude.min() + longitude.max()) / 2
    return shapes.to_crs(local_crs((middle + 180) % 360 - 180, (latitude.min() + latitude.max()) / 2))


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
