"""What a run was made from: hashes of its inputs and code, and package versions."""

import hashlib
import json
import platform
import re
from collections.abc import Iterable
from contextlib import chdir
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from prevatlas.batch.copies import read_copy
from prevatlas.batch.folders import Record
from prevatlas.batch.plan import Run
from prevatlas.errors import InputError
from prevatlas.files.disk import files_in, is_clutter
from prevatlas.resources import PACKAGE, locate, shipped
from prevatlas.runs.format import FORMAT_VERSION

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_NOT_DATA = (".yaml", ".yml", ".ipynb")
_NOT_CODE = {"__pycache__", "workspace"}


def digest(content: Any) -> str:
    """Hash anything that can be written as JSON."""
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()


def is_data(name: str) -> bool:
    """Say whether a file in a folder of data can matter to what is read from it."""
    return not is_clutter(name) and not name.endswith(_NOT_DATA)


def _hash(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _code_hash() -> str:
    """Hash prevatlas's own files, with the rules by which it recodes DHS's variables."""
    files = [file for file in files_in(PACKAGE) if _NOT_CODE.isdisjoint(file.relative_to(PACKAGE).parts)]
    files.append(shipped("parameters") / "dhs_recodes.yaml")
    return digest([(file.name, _hash(file)) for file in files])


@cache
def software() -> dict[str, str]:
    """Give the versions of Python, prevatlas and its dependencies, and a hash of prevatlas's own files."""
    versions = {
        "python": platform.python_version(),
        "prevatlas_code": _code_hash(),
        "prevatlas": metadata.version("prevatlas"),
    }
    for requirement in metadata.requires("prevatlas") or []:
        if "extra ==" not in requirement:
            package = re.split(r"[^\w-]", requirement)[0]
            versions[package] = metadata.version(package)
    return versions


def _with_other_parts(file: Path) -> list[Path]:
    """List all parts of a shapefile, or any other file alone."""
    namesakes = [other for other in file.parent.iterdir() if other.stem == file.stem]
    parts = [other for other in namesakes if other.suffix.lower() in _SHAPEFILE_PARTS]
    return parts if file in parts else [file]


class Provenance:
    """Describes runs as their files stand. A file is hashed again only if it has been touched."""

    def __init__(self, base: Path, out: Path | None = None) -> None:
        """Take paths as relative to ``base``. Nothing in the output folder ``out`` counts as part of a data folder."""
        self._base = base
        self._out = out
        self._known_hashes: dict[tuple[Path, int, int], str] = {}

    def _hashes(self, files: Iterable[Path], root: Path) -> dict[str, str]:
        hashes = {}
        for file in sorted(files):
            status = file.stat()
            state = (file, status.st_size, status.st_ctime_ns + status.st_mtime_ns)
            if state not in self._known_hashes:
                self._known_hashes[state] = _hash(file)
            hashes[file.relative_to(root).as_posix()] = self._known_hashes[state]
        return hashes

    def _data_in(self, folder: Path) -> list[Path]:
        files = [file for file in files_in(folder) if is_data(file.name)]
        if self._out and self._out.is_relative_to(folder):
            bundle = Path(f"{self._out}.zip")
            return [file for file in files if not file.is_relative_to(self._out) and file != bundle]
        return files

    def _input(self, name: str) -> dict[str, str]:
        """Hash each file of one input."""
        try:
            with chdir(self._base):
                path = locate(name).resolve()
            if path.is_dir():
                return self._hashes(self._data_in(path), path)
            return self._hashes(_with_other_parts(path), path.parent)
        except (InputError, OSError):
            return {}  # the data check says what is wrong

    def record(self, run: Run) -> Record:
        """Give the start of ``run.json``. A run with an equal record needs no repeating."""
        parameters = run.notebook.defaults | run.parameters
        copy = read_copy(run.notebook.path)
        return {
            "format_version": FORMAT_VERSION,
            "survey": run.survey.id,
            "analysis": run.analysis,
            "notebook": {"name": run.notebook.path.name, "sha256": copy.version, "edited": copy.edited},
            "parameters": json.loads(json.dumps(parameters, default=str)),  # as they will be when read back
            "seed": parameters.get("seed"),
            "inputs": {name: self._input(name) for name in run.files},
            "versions": software(),
        }
