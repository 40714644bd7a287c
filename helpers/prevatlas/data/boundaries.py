"""``Boundaries``: the polygons of a map, which can be matched to names, merged, and joined into a neighbour graph.

Two areas are neighbours if they touch. Maps that were drawn by hand often leave a thin gap along a border, so areas
that run close together for some way are neighbours too.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from prevatlas.data.names import match_names
from prevatlas.data.polygons import Exclusions, area_polygons, with_region
from prevatlas.errors import InputError, count, some
from prevatlas.files.columns import find_column, source_of
from prevatlas.files.geodata import parse_crs, read_geodata
from prevatlas.files.text import label, name_key
from prevatlas.notes import NoteKind, as_notes

GAP_KM = 0.1
"""Polygons closer than this along a stretch of border are neighbours with a digitising gap between them."""
_SAME_AREA = 0.9
"""An area is the same on two maps if its polygons share this much of the larger one."""


@dataclass(frozen=True)
class Boundaries:
    """The areas of a map.

    Attributes:
        polygons: valid polygons, indexed by unique area name, with an optional ``region`` column.
        aliases: other spellings of the areas, each with the map's own.
        notes: what was inferred, repaired or left out.
        parts: the original areas in each merged one.
        kind: the column that named the areas, such as ``district``.
    """

    polygons: gpd.GeoDataFrame = field(repr=False)
    aliases: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    parts: Mapping[str, list[str]] = field(default_factory=dict)
    kind: str = "area"

    def __post_init__(self) -> None:
        """Turn plain sentences into notes about the map."""
        object.__setattr__(self, "notes", as_notes(self.notes, NoteKind.MAP))

    @property
    def names(self) -> pd.Index:
        """The names of the areas, in the map's order."""
        return self.polygons.index

    def match(self, names: pd.Series, where: str, unique: bool = True) -> pd.Series:
        """Match names to areas. Case, accents, spacing and "&" do not matter; any other difference is an error.

        Args:
            names: the names, as a table writes them.
            where: where they come from, for messages.
            unique: whether to refuse a blank, or an area that comes twice.

        Returns:
            Each name as this map spells it.
        """
        return match_names(names, self._regions, where, self.aliases, unique, table=names.to_frame())

    def match_rows(self, table: pd.DataFrame, column: str, unique: bool = True) -> pd.Series:
        """Match a table's rows to areas. A name that several areas share is settled by a column of their regions.

        Args:
            table: the table.
            column: its column of names.
            unique: whether to refuse a blank, or an area that comes twice.

        Returns:
            The area of each row, as this map spells it.
        """
        names = table[find_column(table, column)].astype(object)
        where = f"{source_of(table)}, column '{column}'"
        return match_names(self._with_regions(names, table), self._regions, where, self.aliases, unique, table)

    @property
    def _regions(self) -> pd.Series:
        return self.polygons.get("region", pd.Series(None, self.names, dtype=object))

    def _with_regions(self, names: pd.Series, table: pd.DataFrame) -> pd.Series:
        """Write shared names as ``Name (Region)``, from the first column of the table that puts them all on the map."""
        shared = set()
        for area, region in self._regions.dropna().items():
            if area.endswith(f" ({region})"):
                shared.add(name_key(area.removesuffix(f" ({region})")))
        rows = names.isin([name for name in names.dropna().unique() if name_key(name) in shared])
        if not rows.any():
            return names
        on_map = set(map(name_key, self.names))
        for _, regions in table.items():
            full_names = list(map(with_region, names[rows], regions[rows]))
            if on_map.issuperset(map(name_key, set(full_names))):
                return names.mask(rows, pd.Series(full_names, names.index[rows]))
        return names

    def differences(self, other: "Boundaries") -> list[str]:
        """Compare this map with another.

        Args:
            other: the other map.

        Returns:
            The areas that only one map has; or else those of which over a tenth lies elsewhere on the other.
        """
        on_one_only = self.names.symmetric_difference(other.names)
        if len(on_one_only):
            return list(on_one_only)
        other_shapes = other.polygons.geometry.reindex(self.names)
        if self.polygons.crs and other_shapes.crs:
            other_shapes = other_shapes.to_crs(self.polygons.crs)
        ours = np.array(self.polygons.geometry)
        theirs = shapely.make_valid(np.array(other_shapes))
        shared = shapely.area(shapely.intersection(ours, theirs))
        larger = np.maximum(shapely.area(ours), shapely.area(theirs))
        return list(self.names[shared < _SAME_AREA * larger])

    def merged(self, merge: Mapping[str, Sequence[str]]) -> "Boundaries":
        """Join areas.

        Args:
            merge: new names, each with the areas that it joins: ``{"Mwanza/Neno": ["Mwanza", "Neno"]}``. An area
                that has the new name already is joined too.

        Returns:
            The map with those areas joined. The old names become aliases.
        """
        new_name: dict[str, str] = {}
        parts = dict(self.parts)
        notes = list(self.notes)
        for name, listed in merge.items():
            members = list(self.match(pd.Series(listed), f"merge '{name}'"))
            members += [area for area in self.names if name_key(area) == name_key(name) and area not in members]
            twice = [member for member in members if member in new_name]
            if twice:
                raise InputError(f"{some(twice)} is in two merges. Keep it in one.")
            new_name |= dict.fromkeys(members, name)
            parts[name] = members
            notes.append(f"{' and '.join(members)} are mapped as one area, {name}.")
        if not new_name:
            return self
        groups = np.array([new_name.get(area, area) for area in self.names], dtype=object)
        polygons = self.polygons.dissolve(groups).rename_axis("area")
        aliases = {alias: new_name.get(area, area) for alias, area in self.aliases.items()}
        return Boundaries(polygons, aliases | new_name, tuple(notes), parts, self.kind)

    def merged_for(self, names: Iterable[object]) -> "Boundaries":
        """Join the areas that a table names together, as in ``Mwanza/Neno``.

        Args:
            names: the table's names.

        Returns:
            The map with those areas joined.
        """
        known = known_keys(self)
        merge = {}
        for name in names:
            parts = label(name).split("/")
            if name_key(name) not in known and known.issuperset(map(name_key, parts)):
                merge[label(name)] = parts
        return self.merged(merge)


MapSource: TypeAlias = str | Path | gpd.GeoDataFrame | Boundaries
"""Anything that ``read_boundaries`` reads."""


def known_keys(boundaries: Boundaries) -> set[str]:
    """Give the ``name_key`` of each of a map's names and aliases."""
    return {name_key(name) for name in (*boundaries.names, *boundaries.aliases)}


def read_boundaries(
    source: MapSource,
    *,
    name: str | None = None,
    region: str | None = None,
    crs: str | int | None = None,
    layer: str | None = None,
    merge: Mapping[str, Sequence[str]] | None = None,
    aliases: Mapping[str, str] | None = None,
    expected: Iterable[object] = (),
    exclude: Exclusions = (),
    encoding: str | None = None,
) -> Boundaries:
    """Read the polygons of a map, name them and repair them.

    Args:
        source: a GIS file, zipped or not; a GeoDataFrame; or boundaries, to be given ``merge`` or ``aliases``.
        name: the column that names the areas. Without it, they are named by the column that holds most of the
            ``expected`` names; or else by the finest name in a GADM, OCHA or geoBoundaries file; or else by the first
            text that tells all polygons apart.
        region: the column that names each area's region. Areas that share a name become ``Name (Region)``.
        crs: the coordinate system, where the file does not settle it.
        layer: the layer to read, where the file has several.
        merge: new names, each with the areas that it joins.
        aliases: other spellings, each with the map's.
        expected: names that the map should have, by which its layer and its column of names are chosen.
        exclude: the names of areas to leave out; or, for some columns, the values to leave out.
        encoding: the encoding of the names, where the file does not settle it.

    Returns:
        The map, with its ``polygons``, their ``names``, and ``notes`` on what was inferred or repaired.

    Examples:
        >>> import prevatlas as pa
        >>> districts = pa.read_boundaries("sample:malawi", merge={"Mwanza/Neno": ["Mwanza", "Neno"]})
        >>> len(districts.names)
        27
    """
    if isinstance(source, Boundaries):
        boundaries = source
    else:
        expected = list(expected)
        if not isinstance(source, gpd.GeoDataFrame):
            frame = read_geodata(source, crs, layer, encoding=encoding, shape="Polygon", expected=expected)
        elif crs is not None:
            frame = source.set_crs(parse_crs(crs), allow_override=True)
        else:
            frame = source
        if isinstance(exclude, str):
            exclude = [exclude]
        where = frame.attrs.get("source", "The map")
        polygons, column, notes = area_polygons(frame, where, name, region, exclude, expected)
        boundaries = Boundaries(polygons, notes=tuple(notes), kind=column)
    boundaries = boundaries.merged(merge or {})
    if aliases:
        areas = boundaries.match(pd.Series(list(aliases.values())), "aliases", unique=False)
        added = dict(zip(aliases, areas, strict=True))
        boundaries = replace(boundaries, aliases={**boundaries.aliases, **added})
    return boundaries


def local_crs(longitude: float, latitude: float) -> CRS:
    """Make a projection in km around a point. Within 1,000 km of it, distances are right to 0.4%."""
    return CRS.from_proj4(f"+proj=aeqd +lon_0={longitude:.3f} +lat_0={latitude:.3f} +datum=WGS84 +units=km")


def in_kilometres(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Project shapes to km around their middle. They stay as they are if they have no CRS."""
    if shapes.crs is None:
        return shapes
    longitude, latitude = shapely.get_coordinates(np.array(shapes.to_crs(4326))).T
    if round(np.ptp(longitude % 360), 6) < round(np.ptp(longitude), 6):  # the map lies across the 180th meridian
        longitude = longitude % 360
    middle_longitude = (longitude.min() + longitude.max()) / 2
    middle_latitude = (latitude.min() + latitude.max()) / 2
    return shapes.to_crs(local_crs((middle_longitude + 180) % 360 - 180, middle_latitude))


def find_neighbours(boundaries: Boundaries) -> tuple[np.ndarray, list[str]]:
    """Give the pairs (i < j) of areas that touch or have only a thin gap between them, and notes."""
    shapes = np.array(in_kilometres(boundaries.polygons.geometry))
    typical_width = np.sqrt(np.median(shapely.area(shapes)[~shapely.is_empty(shapes)]))
    gap = min(GAP_KM, typical_width / 50) if boundaries.polygons.crs else typical_width / 200
    close = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=gap).T
    close = close[close[:, 0] < close[:, 1]]
    unprojected = np.array(boundaries.polygons.geometry)
    touching = shapely.intersects(unprojected[close[:, 0]], unprojected[close[:, 1]])
    bridged = [(i, j) for i, j in close[~touching] if _run_alongside(shapes[i], shapes[j], gap)]
    notes = []
    if bridged:
        notes.append(f"{count(len(bridged), 'pair')} of areas with a thin gap between them count as neighbours.")
    pairs = np.vstack([close[touching], *bridged])
    return np.unique(pairs, axis=0).reshape(-1, 2), notes


def _run_alongside(first: shapely.Geometry, second: shapely.Geometry, gap: float) -> bool:
    """Say whether two shapes are within ``gap`` along a stretch of border, and not only where corners nearly meet."""
    near_second = first.envelope.buffer(2 * gap).intersection(second).buffer(gap)
    return first.boundary.intersection(near_second).length > 10 * gap
