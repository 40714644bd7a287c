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

from prevatlas.batch.plan import Run
from prevatlas.errors import InputError
from prevatlas.resources import PACKAGE, locate, shipped
from prevatlas.runs.format import FORMAT_VERSION

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()


def _hash_files(files: Iterable[Path], root: Path) -> dict[str, str]:
    hashes = {}
    for file in sorted(files):
        with file.open("rb") as stream:
            hashes[file.relative_to(root).as_posix()] = hashlib.file_digest(stream, "sha256").hexdigest()
    return hashes


@cache
def software() -> dict[str, str]:
    """Versions of Python, prevatlas and its dependencies, and a hash of prevatlas's own files."""
    needed = [re.split(r"[^\w-]", r)[0] for r in metadata.requires("prevatlas") or [] if "extra ==" not in r]
    own = (
        f
        for f in PACKAGE.rglob("*")
        if f.is_file() and not {"__pycache__", "workspace"} & set(f.relative_to(PACKAGE).parts)
    )
    recodes = shipped("parameters").glob("dhs_recodes.yaml")
    code = digest([_hash_files(own, PACKAGE), _hash_files(recodes, shipped("parameters"))])
    return {"python": platform.python_version(), "prevatlas_code": code} | {
        n: metadata.version(n) for n in ["prevatlas", *needed]
    }


class Provenance:
    """Describes runs, hashing each input once."""

    def __init__(self, base: Path) -> None:
        self._base = base
        self._input = cache(self._hash_input)

    def _hash_input(self, name: str) -> dict[str, str]:
        try:
            with chdir(self._base):
                path = locate(name).resolve()
            if path.is_dir():
                return _hash_files((f for f in path.rglob("*") if f.is_file()), path)
            parts = [f for f in path.parent.iterdir() if f.stem == path.stem and f.suffix.lower() in _SHAPEFILE_PARTS]
            return _hash_files(parts if path in parts else [path], path.parent)
        except (InputError, OSError):
            return {}  # the data check says what is wrong

    def record(self, run: Run) -> dict[str, Any]:
        """The start of ``run.json``. A run with an equal record needs no repeating."""
        parameters = run.notebook.defaults | run.parameters
        cells = json.loads(run.notebook.path.read_text(encoding="utf-8-sig"))["cells"]
        source = [(cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", [])) for cell in cells]
        return {
            "format_version": FORMAT_VERSION,
            "survey": run.survey.id,
            "analysis": run.analysis,
            "notebook": {"name": run.notebook.path.name, "sha256": digest(source)},
            "parameters": parameters,
            "seed": parameters.get("seed"),
            "inputs": {name: self._input(name) for name in run.files},
            "versions": software(),
        }
