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
from prevatlas.batch.plan import Run
from prevatlas.errors import InputError
from prevatlas.files.disk import files_in, is_clutter
from prevatlas.resources import PACKAGE, locate, shipped
from prevatlas.runs.format import FORMAT_VERSION

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_NOT_DATA = (".yaml", ".yml", ".ipynb")


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()


def is_data(name: str) -> bool:
    """Whether a file in a folder of data can matter to what is read from it."""
    return not is_clutter(name) and not name.endswith(_NOT_DATA)


def _hash(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@cache
def software() -> dict[str, str]:
    """Versions of Python, prevatlas and its dependencies, and a hash of prevatlas's own files."""
    needed = [re.split(r"[^\w-]", r)[0] for r in metadata.requires("prevatlas") or [] if "extra ==" not in r]
    own = [f for f in files_in(PACKAGE) if not {"__pycache__", "workspace"} & set(f.relative_to(PACKAGE).parts)]
    code = digest([(file.name, _hash(file)) for file in (*own, shipped("parameters") / "dhs_recodes.yaml")])
    return {"python": platform.python_version(), "prevatlas_code": code} | {
        n: metadata.version(n) for n in ["prevatlas", *needed]
    }


class Provenance:
    """Describes runs as their files now stand. A file is hashed again only if it has been touched."""

    def __init__(self, base: Path, out: Path | None = None) -> None:
        self._base, self._out = base, out
        self._hash = cache(lambda file, size, time: _hash(file))

    def _hashes(self, files: Iterable[Path], root: Path) -> dict[str, str]:
        stats = {file: file.stat() for file in sorted(files)}
        return {
            f.relative_to(root).as_posix(): self._hash(f, s.st_size, s.st_ctime_ns + s.st_mtime_ns)
            for f, s in stats.items()
        }

    def _input(self, name: str) -> dict[str, str]:
        try:
            with chdir(self._base):
                path = locate(name).resolve()
            if path.is_dir():
                files = [file for file in files_in(path) if is_data(file.name)]
                if (out := self._out) and out.is_relative_to(path):
                    files = [f for f in files if not f.is_relative_to(out) and f != Path(f"{out}.zip")]
                return self._hashes(files, path)
            parts = [f for f in path.parent.iterdir() if f.stem == path.stem and f.suffix.lower() in _SHAPEFILE_PARTS]
            return self._hashes(parts if path in parts else [path], path.parent)
        except (InputError, OSError):
            return {}  # the data check says what is wrong

    def record(self, run: Run) -> dict[str, Any]:
        """The start of ``run.json``. A run with an equal record needs no repeating."""
        parameters, copy = run.notebook.defaults | run.parameters, read_copy(run.notebook.path)
        return {
            "format_version": FORMAT_VERSION,
            "survey": run.survey.id,
            "analysis": run.analysis,
            "notebook": {"name": run.notebook.path.name, "sha256": copy.version, "edited": copy.edited},
            "parameters": json.loads(json.dumps(parameters, default=str)),
            "seed": parameters.get("seed"),
            "inputs": {name: self._input(name) for name in run.files},
            "versions": software(),
        }
