"""GIS files: finding the layer, in a zip file too, and its text's encoding."""

import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import geopandas as gpd
import pandas as pd
import pyogrio
from pyproj import CRS

from prevatlas.errors import InputError, some, suggest
from prevatlas.files.encodings import decode
from prevatlas.files.rfiles import R_FILES, read_r_map
from prevatlas.files.text import name_key
from prevatlas.notes import NoteKind, as_notes, library_warnings
from prevatlas.resources import locate

_VECTOR = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".fgb")


class _Layer(NamedTuple):
    file: Path
    member: str | None  # of a zip file
    name: str
    geometry: str

    @property
    def path(self) -> str:
        return f"/vsizip/{{{self.file.resolve().as_posix()}}}/{self.member}" if self.member else str(self.file)


def read_geodata(
    source: str | Path,
    crs: str | int | None = None,
    layer: str | None = None,
    *,
    encoding: str | None = None,
    shape: str = "",
    expected: Iterable[object] = (),
) -> gpd.GeoDataFrame:
    """Any vector file that geopandas reads, or an R file of sf or sp shapes. ``crs`` replaces the file's own.

    Of several layers it takes the one named, the only one of this ``shape`` (Point or Polygon), or the one that
    holds the ``expected`` names. ``attrs["notes"]`` says what was inferred.
    """
    file, notes = locate(source), list[str]()
    try:
        with library_warnings(file) as warned:
            if file.suffix.lower() == ".parquet":
                frame = gpd.read_parquet(file)
            elif file.suffix.lower() in R_FILES:
                frame = read_r_map(file, layer, encoding)
                notes += frame.attrs["notes"]
            else:
                frame = _read(
                    _choose(_layers(file), layer, shape, set(map(name_key, expected)), encoding, notes), encoding, notes
                )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # GDAL's exceptions have no common base
        raise InputError(
            f"{file.name} cannot be read as a map: {error} A shapefile needs its .shx and .dbf beside it."
        ) from error
    if crs is not None:
        frame = frame.set_crs(parse_crs(crs), allow_override=True)
    elif frame.crs is not None and frame.crs.is_engineering:  # a GeoPackage's way of saying that it has none
        frame = frame.set_crs(None, allow_override=True)
    frame.attrs = {"source": file.name, "notes": list(as_notes([*notes, *warned], NoteKind.FILE))}
    return frame


def parse_crs(crs: object) -> CRS:
    """A coordinate reference system from an EPSG code or any text that PROJ knows."""
    try:
        return CRS.from_user_input(crs)
    except Exception as error:
        raise InputError(f"Unknown crs '{crs}'. Use an EPSG code, such as EPSG:4326 for degrees.") from error


def _layers(file: Path) -> list[_Layer]:
    members: list[str | None] = [None]
    if file.suffix.lower() == ".zip":
        with zipfile.ZipFile(file) as archive:
            names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith("._")]
        maps = [name for name in names if name.lower().endswith(_VECTOR)]
        members = [*([name for name in maps if not name.lower().endswith(".json")] or maps)] or members
    layers = [
        _Layer(file, member, name, geometry)
        for member in members
        for name, geometry in pyogrio.list_layers(_Layer(file, member, "", "").path)
        if geometry
    ]
    if not layers:
        raise InputError(f"{file.name} holds no geometry. Give a GIS file such as a GeoPackage or shapefile.")
    return layers


def _choose(
    layers: list[_Layer], wanted: str | None, shape: str, expected: set[str], encoding: str | None, notes: list[str]
) -> _Layer:
    source, unique = layers[0].file.name, len({each.name for each in layers}) == len(layers)
    named = {each.name if unique else f"{each.member}/{each.name}": each for each in layers}
    if wanted is not None:
        found = [each for name, each in named.items() if wanted in (name, each.member)]
        if len(found) != 1:
            raise InputError(f"{source} has no layer '{wanted}'. {suggest(wanted, named)}")
        return found[0]
    if len(layers) == 1:
        return layers[0]
    choices = [name for name, each in named.items() if shape in each.geometry or each.geometry == "Unknown"] or list(
        named
    )
    if len(choices) > 1 and expected:
        scores = pd.Series(
            {name: _likeness(_read(named[name], encoding, [], geometry=False), expected) for name in choices}
        )
        choices = list(scores.index[scores == scores.max()]) if scores.max() > 0 else choices
    if len(choices) > 1:
        raise InputError(f"{source} holds the layers {some(named, 12)}. Choose one with 'layer'.")
    notes.append(f"{source} holds several layers; '{choices[0]}' was read. Set 'layer' for another.")
    return named[choices[0]]


def _likeness(table: pd.DataFrame, expected: set[str]) -> float:
    """A finer layer holds the coarser one's names too, so the number of features counts against it."""
    hits = max((len(expected & set(map(name_key, values.unique()))) for _, values in table.items()), default=0)
    return hits / max(len(table), len(expected))


def _read(layer: _Layer, encoding: str | None, notes: list[str], geometry: bool = True) -> gpd.GeoDataFrame:
    """A shapefile that does not state its encoding is read as bytes, and then decoded like any other text."""
    raw = (layer.member or layer.file.name).lower().endswith(".shp") and (encoding or not _states_encoding(layer))
    frame = pyogrio.read_dataframe(
        layer.path, layer.name, encoding="ISO-8859-1" if raw else None, read_geometry=geometry
    )
    if raw:
        columns = list(frame.select_dtypes("str"))
        texts = list(dict.fromkeys([*frame.columns, *(text for name in columns for text in frame[name].dropna())]))
        decoded, guessed = decode("\x1f".join(texts).encode("latin-1"), layer.file.name, encoding)
        right = dict(zip(texts, decoded.split("\x1f"), strict=True))
        frame = frame.assign(**{name: frame[name].map(right) for name in columns}).rename(columns=right)
        notes += guessed
    return frame


def _states_encoding(layer: _Layer) -> bool:
    """By a .cpg file, or a language in the .dbf other than the Western one that programs write unasked."""
    stem = (layer.member or layer.file.name)[:-4].lower()
    if layer.member:
        with zipfile.ZipFile(layer.file) as archive:
            heads = {n[-4:].lower(): archive.open(n).read(32) for n in archive.namelist() if n[:-4].lower() == stem}
    else:
        heads = {
            f.suffix.lower(): f.read_bytes()[:32]
            for f in layer.file.parent.iterdir()
            if f.name.lower() in (f"{stem}.cpg", f"{stem}.dbf")
        }
    return ".cpg" in heads or heads.get(".dbf", bytes(32))[29] not in (0, 87)
