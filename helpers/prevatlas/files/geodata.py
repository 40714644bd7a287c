"""GIS files: finding the layer, in a zip file too, and its text's encoding."""

import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import geopandas as gpd
import pyogrio
from pyproj import CRS

from prevatlas.errors import InputError, some, suggest
from prevatlas.files.encodings import decode_together
from prevatlas.files.rfiles import R_FILES, read_r_map
from prevatlas.files.text import name_key
from prevatlas.notes import NoteKind, as_notes, library_warnings
from prevatlas.resources import locate

VECTORS = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".fgb")
_LANGUAGE_BYTE = 29  # its position in a .dbf file
_NO_LANGUAGE = (0, 87)  # none, and the Western one that programs write unasked


class _Layer(NamedTuple):
    """One layer of a GIS file. In a zip file, ``member`` is the file inside that holds it."""

    file: Path
    member: str | None
    name: str
    geometry: str


def _gdal_path(file: Path, member: str | None) -> str:
    """The path by which GDAL opens a file, or a member of a zip file."""
    return f"/vsizip/{{{file.resolve().as_posix()}}}/{member}" if member else str(file)


def read_geodata(
    source: str | Path,
    crs: str | int | None = None,
    layer: str | None = None,
    *,
    encoding: str | None = None,
    shape: str = "",
    expected: Iterable[object] = (),
) -> gpd.GeoDataFrame:
    """Read any vector file that geopandas reads, or an R file of sf or sp shapes. ``crs`` replaces the file's own.

    Of several layers it takes the one named, the only one of this ``shape`` (Point or Polygon), or the one that
    holds the ``expected`` names. ``attrs["notes"]`` says what was inferred.
    """
    file = locate(source)
    notes: list[str] = []
    try:
        with library_warnings(file) as warned:
            if file.suffix.lower() == ".parquet":
                frame = gpd.read_parquet(file)
            elif file.suffix.lower() in R_FILES:
                frame = read_r_map(file, layer, encoding)
                notes += frame.attrs["notes"]
            else:
                expected_keys = set(map(name_key, expected))
                chosen = _choose(_layers(file), layer, shape, expected_keys, encoding, notes)
                frame = _read(chosen, encoding, notes)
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


def _zipped_maps(file: Path) -> list[str]:
    """The GIS files in a zip file. A .json file counts only if there is no other, since it may be a description."""
    if file.suffix.lower() != ".zip":
        return []
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith("._")]
    maps = [name for name in names if name.lower().endswith(VECTORS)]
    return [name for name in maps if not name.lower().endswith(".json")] or maps


def _layers(file: Path) -> list[_Layer]:
    """All of a file's layers that have shapes."""
    members: Sequence[str | None] = _zipped_maps(file)
    layers = []
    for member in members or [None]:
        for name, geometry in pyogrio.list_layers(_gdal_path(file, member)):
            if geometry:
                layers.append(_Layer(file, member, name, geometry))
    if not layers:
        raise InputError(f"{file.name} holds no geometry. Give a GIS file such as a GeoPackage or shapefile.")
    return layers


def _by_name(layers: list[_Layer]) -> dict[str, _Layer]:
    """The layers by the names that the setting ``layer`` takes."""
    named = {layer.name: layer for layer in layers}
    if len(named) < len(layers):
        return {f"{layer.member}/{layer.name}": layer for layer in layers}
    return named


def layer_names(file: Path) -> list[str]:
    """The names of a GIS file's layers, or none if it cannot be opened."""
    try:
        with library_warnings(file):
            return list(_by_name(_layers(file)))
    except Exception:  # GDAL's exceptions have no common base
        return []


def _choose(
    layers: list[_Layer], wanted: str | None, shape: str, expected: set[str], encoding: str | None, notes: list[str]
) -> _Layer:
    """The layer that is ``wanted`` by name; or else the one that its shape, and then the names in it, single out."""
    source = layers[0].file.name
    named = _by_name(layers)
    if wanted is not None:
        found = [layer for name, layer in named.items() if wanted in (name, layer.member)]
        if len(found) != 1:
            raise InputError(f"{source} has no layer '{wanted}'. {suggest(wanted, named)}")
        return found[0]
    if len(layers) == 1:
        return layers[0]
    of_this_shape = [name for name, layer in named.items() if shape in layer.geometry or layer.geometry == "Unknown"]
    choices = of_this_shape or list(named)
    if len(choices) > 1 and expected:
        scores = {name: _likeness(named[name], expected, encoding) for name in choices}
        choices = [name for name in choices if scores[name] == max(scores.values())]
    if len(choices) > 1:
        raise InputError(f"{source} holds the layers {some(named, 12)}. Choose one with 'layer'.")
    notes.append(f"{source} holds several layers; '{choices[0]}' was read. Set 'layer' for another.")
    return named[choices[0]]


def _likeness(layer: _Layer, expected: set[str], encoding: str | None) -> float:
    """How well a layer's best column matches the ``expected`` names, from 0 to 1.

    A finer layer holds the coarser one's names too, so the number of features counts against it.
    """
    table = _read(layer, encoding, [], geometry=False)
    hits = [len(expected.intersection(map(name_key, values.unique()))) for _, values in table.items()]
    return max(hits, default=0) / max(len(table), len(expected))


def _read(layer: _Layer, encoding: str | None, notes: list[str], geometry: bool = True) -> gpd.GeoDataFrame:
    """Read a layer. A shapefile that does not state its encoding is read as bytes, and decoded like any other text."""
    path = _gdal_path(layer.file, layer.member)
    file_name = (layer.member or layer.file.name).lower()
    if not file_name.endswith(".shp") or (not encoding and _states_encoding(layer, file_name.removesuffix(".shp"))):
        return pyogrio.read_dataframe(path, layer.name, read_geometry=geometry)
    frame = pyogrio.read_dataframe(path, layer.name, read_geometry=geometry, encoding="ISO-8859-1")  # keeps each byte
    columns = list(frame.select_dtypes("str"))
    cells = [text for name in columns for text in frame[name].dropna()]
    texts = list(dict.fromkeys([*frame.columns, *cells]))
    decoded, guess_notes = decode_together([text.encode("latin-1") for text in texts], layer.file.name, encoding)
    notes += guess_notes
    corrected = dict(zip(texts, decoded, strict=True))
    for name in columns:
        frame[name] = frame[name].map(corrected)
    return frame.rename(columns=corrected)


def _states_encoding(layer: _Layer, stem: str) -> bool:
    """Whether a shapefile states its encoding: in a .cpg file, or by a language in its .dbf file."""
    cpg = f"{stem}.cpg"
    dbf = f"{stem}.dbf"
    if layer.member:
        with zipfile.ZipFile(layer.file) as archive:
            names = [name for name in archive.namelist() if name.lower() in (cpg, dbf)]
            heads = {name.lower(): archive.open(name).read(32) for name in names}
    else:
        files = [file for file in layer.file.parent.iterdir() if file.name.lower() in (cpg, dbf)]
        heads = {file.name.lower(): file.read_bytes()[:32] for file in files}
    return cpg in heads or (dbf in heads and heads[dbf][_LANGUAGE_BYTE] not in _NO_LANGUAGE)
