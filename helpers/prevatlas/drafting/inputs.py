"""Opening the files that the user named, and sorting them into DHS folders, tables, maps and rasters."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import pandas as pd

from prevatlas import examples
from prevatlas.data.dhs.files import holds_a_survey
from prevatlas.drafting.outline import Outline, Proposal
from prevatlas.errors import InputError
from prevatlas.files.disk import files_in
from prevatlas.files.geodata import VECTORS, layer_names, read_geodata
from prevatlas.files.private import private_folder
from prevatlas.files.rasters import OTHER_RASTERS, RASTERS
from prevatlas.files.rfiles import R_FILES, table_names
from prevatlas.files.tables import TABLE_SUFFIXES, WORKBOOKS, read_table
from prevatlas.files.workbooks import sheet_names
from prevatlas.resources import SAMPLE_PREFIX, locate

_MAPS = (*VECTORS, ".zip")
_OTHER_DHS_FILE = re.compile(r"(?i)[A-Z]{4}\d[0-9A-Z](FL|DT|SV)")
"""How the name of any file in a DHS download begins."""


@dataclass(frozen=True, eq=False)
class Source:
    """A file or folder, or one of several tables or layers in a file.

    Attributes:
        path: where it is.
        written: its path as the parameter file gives it.
        frame: its rows, if it is a table or a map.
        part: the sheet or layer, if the file has several.
    """

    path: Path
    written: str
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    part: str | None = None

    @property
    def title(self) -> str:
        """Its name for a reader."""
        return f"{self.path.name} ({self.part})" if self.part else self.path.name

    def outline(self, reason: str, part_key: str = "sheet") -> Outline:
        """The settings that name it. ``part_key`` is the one that chooses among an R file's objects."""
        found = {"file": Proposal(self.written, reason)}
        if self.part:
            key = "layer" if self.path.suffix.lower() in _MAPS else part_key
            found[key] = Proposal(self.part, "the file has several")
        return found


class Inputs:
    """The user's files by kind, with ``remarks`` on those that are not used."""

    def __init__(self, names: list[str], base: Path) -> None:
        """Open each file, and each file in each folder. Paths are written relative to ``base``."""
        self._base = base.resolve()
        self._seen: set[Path] = set()
        self.dhs: list[Source] = []
        self.tables: list[Source] = []
        self.maps: list[Source] = []
        self.rasters: list[Source] = []
        self.remarks: list[str] = []
        paths = {name: locate(name).resolve() for name in names}
        for name, path in paths.items():
            if not path.is_dir():
                self._add(path, name if name.startswith((SAMPLE_PREFIX, examples.PREFIX)) else self._written(path))
        for path in filter(Path.is_dir, paths.values()):
            self._add_folder(path)

    def _written(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self._base)).as_posix()
        except ValueError:  # on Windows, it is on another drive
            return path.as_posix()

    def _add_dhs(self, path: Path) -> None:
        if path not in [source.path for source in self.dhs]:
            self.dhs.append(Source(path, self._written(path)))

    def _add_folder(self, folder: Path) -> None:
        """Add what can be read of a folder. Of one that holds a DHS survey, only its maps are taken besides."""
        files = sorted(files_in(folder))
        is_dhs = any(_is_dhs(file) for file in files)
        if is_dhs:
            self._add_dhs(folder)
        for file in files:
            suffix = file.suffix.lower()
            is_known = suffix in (*TABLE_SUFFIXES, *_MAPS, *RASTERS)
            if not is_known or file in self._seen or _OTHER_DHS_FILE.match(file.name) or _is_dhs(file):
                continue
            if is_dhs and suffix not in _MAPS:
                self.remarks.append(f"{file.name} is not used. If it belongs to the survey, name it after the folder.")
                continue
            try:
                self._add(file, self._written(file))
            except InputError as error:
                self.remarks.append(f"{file.name} is not used. {error}")

    def _add(self, file: Path, written: str) -> None:
        if file in self._seen:
            return
        self._seen.add(file)
        suffix = file.suffix.lower()
        if _is_dhs(file):  # a survey's files are read together, unless one zip file holds them all
            self._add_dhs(file.parent if _OTHER_DHS_FILE.match(file.name) else file)
        elif suffix in RASTERS:
            self.rasters.append(Source(file, written))
        elif suffix in OTHER_RASTERS:
            raise InputError(f"{file.name} cannot be read. Make it one GeoTIFF, as gdal_translate or QGIS can.")
        else:
            self._add_parts(file, written)

    def _add_parts(self, file: Path, written: str) -> None:
        """Add each of a file's tables and maps. Of several, one that cannot be read is passed over."""
        parts = _parts(file)
        for part in parts:
            try:
                frame = _read(file, part)
            except InputError as error:
                if len(parts) == 1:
                    raise
                self.remarks.append(f"{file.name} ({part}) is not used. {error}")
                continue
            kind = self.maps if _has_polygons(frame) else self.tables
            kind.append(Source(file, written, frame, part))


def _is_dhs(file: Path) -> bool:
    if file.suffix.lower() not in (".zip", ".dta", ".sav", ".shp"):
        return False
    with private_folder() as scratch:
        return holds_a_survey(file, scratch)


def _parts(file: Path) -> list[str | None]:
    """The names of a file's sheets or layers, or just None if it has only one."""
    suffix = file.suffix.lower()
    names = []
    if suffix in WORKBOOKS:
        names = sheet_names(file)
    elif suffix in R_FILES:
        names = table_names(file)
    elif suffix in _MAPS:
        names = layer_names(file)
    return [*names] if len(names) > 1 else [None]


def _read(file: Path, part: str | None) -> pd.DataFrame:
    """Read a table or a map. R and Parquet files may hold either."""
    suffix = file.suffix.lower()
    if suffix in _MAPS:
        return read_geodata(file, layer=part)
    if suffix in (*R_FILES, ".parquet"):
        with suppress(InputError):
            shapes = read_geodata(file, layer=part)
            if _has_polygons(shapes):
                return shapes
    return read_table(file, sheet=part)


def _has_polygons(frame: pd.DataFrame) -> bool:
    return isinstance(frame, gpd.GeoDataFrame) and frame.geom_type.str.contains("Polygon").any()
