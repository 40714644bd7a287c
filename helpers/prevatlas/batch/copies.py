"""Users' copies of the shipped notebooks: whether they are edited, whether they are behind, and updating them.

A shipped notebook's metadata holds the hash of its cells, which copies take along. ``unstamped.json`` lists the
released versions that have none.
"""

import difflib
import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

from prevatlas.errors import InputError
from prevatlas.files.disk import write_whole
from prevatlas.resources import shipped


class Copy(NamedTuple):
    """``version`` is the hash of the cells, and ``stamp`` what that was when the notebook was shipped."""

    path: Path
    cells: list[tuple[str, str, list[str]]]
    version: str
    stamp: str | None
    settings: str
    has_outputs: bool

    @property
    def edited(self) -> bool:
        return self.version != self.stamp and not is_unstamped_release(self.version)

    @property
    def newer(self) -> "Copy | None":
        """The shipped notebook that has replaced the one that this was copied from, under whatever name."""
        for other in _shipped():
            related = self.settings == other.settings and (self.settings or self.path.name == other.path.name)
            if related and other.stamp not in (self.stamp, self.version):
                return other
        return None

    def lines(self) -> list[str]:
        return [line for kind, source, _ in self.cells for line in (f"# %% {kind}", *source.splitlines())]


@cache
def is_unstamped_release(version: str) -> bool:
    return version in json.loads(Path(__file__).with_name("unstamped.json").read_text(encoding="utf-8")).values()


@cache
def _shipped() -> list[Copy]:
    return [read_copy(file) for file in sorted(shipped("notebooks").glob("[!.]*.ipynb"))]


def read_copy(path: Path) -> Copy:
    """Running a notebook in JupyterLab adds outputs and an empty cell. Neither is an edit."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        every = [(c["cell_type"], "".join(c["source"]), c["metadata"].get("tags", [])) for c in content["cells"]]
        own = content.get("metadata", {}).get("prevatlas", {})
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} cannot be read as a notebook.") from error
    cells = [cell for cell in every if cell[1].strip()]
    version, settings = hashlib.sha256(json.dumps(cells).encode()).hexdigest(), own.get("settings", "")
    has_outputs = any(cell.get("outputs") for cell in content["cells"])
    return Copy(path, cells, version, own.get("version"), settings.rpartition(".")[2], has_outputs)


def behind(path: Path) -> str | None:
    """A note, if this is a copy of a notebook that has been replaced since."""
    if not (copy := read_copy(path)).newer:
        return None
    remedy = "see how it differs" if copy.edited else "update it"
    return (
        f"{path} is behind the notebook that prevatlas now ships, and may lack its corrections. To {remedy}, run:"
        f' prevatlas update "{path.parent}"'
    )


def update_copies(folder: Path) -> Iterator[str]:
    """Replace the unedited copies that are behind, and give the difference of the edited ones."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds your notebooks.")
    places = [folder / name for name in (".", "notebooks", "parameters", "parameters/notebooks")]
    for file in (file for place in places for file in sorted(place.glob("[!.]*.ipynb"))):
        copy = None
        with suppress(InputError):
            copy = read_copy(file)
        if not copy or not (newer := copy.newer):
            continue
        if copy.edited:
            yield f"edited  {file} is kept. Carry your changes over to a new copy of {newer.path}:"
            yield from difflib.unified_diff(copy.lines(), newer.lines(), "yours", "shipped", lineterm="")
            continue
        kept = ""
        if copy.has_outputs:
            backup = next(b for k in count(1) if not (b := file.with_name(f"{file.name}.{k}.bak")).exists())
            write_whole(backup, file.read_bytes())
            kept = f"; its outputs are kept in {backup.name}"
        write_whole(file, newer.path.read_bytes())
        yield f"updated {file}{kept}"
