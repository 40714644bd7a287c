"""Users' copies of the shipped notebooks: whether they are edited, whether they are behind, and updating them.

A shipped notebook's metadata holds the hash of its cells, which copies take along. ``unstamped.json`` lists the
released versions that have none.
"""

import difflib
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

from prevatlas.errors import InputError
from prevatlas.files.disk import write_whole
from prevatlas.resources import shipped


class Cell(NamedTuple):
    """The parts of a notebook's cell that go into its hash."""

    kind: str
    source: str
    tags: list[str]


class Copy(NamedTuple):
    """A notebook file, shipped or a user's.

    Attributes:
        path: where it is.
        cells: those that are not empty.
        version: the hash of the cells.
        stamp: what that hash was when the notebook was shipped.
        settings: the name of its settings class, by which a renamed copy is recognised.
        has_outputs: whether it was saved after being run.
    """

    path: Path
    cells: list[Cell]
    version: str
    stamp: str | None
    settings: str
    has_outputs: bool

    @property
    def edited(self) -> bool:
        """Whether its cells differ from those that were shipped."""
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
        """Give the cells as lines of text, for comparing two notebooks."""
        lines = []
        for cell in self.cells:
            lines += [f"# %% {cell.kind}", *cell.source.splitlines()]
        return lines


@cache
def is_unstamped_release(version: str) -> bool:
    """Say whether this is the hash of a notebook that was released without a stamp."""
    file = Path(__file__).with_name("unstamped.json")
    return version in json.loads(file.read_text(encoding="utf-8")).values()


def _notebooks_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("[!.]*.ipynb"))


@cache
def _shipped() -> list[Copy]:
    return [read_copy(file) for file in _notebooks_in(shipped("notebooks"))]


def read_copy(path: Path) -> Copy:
    """Read a notebook. Running it in JupyterLab adds outputs and an empty cell, and neither counts as an edit."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        cells = [
            Cell(cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", []))
            for cell in content["cells"]
        ]
        metadata = content.get("metadata", {}).get("prevatlas", {})
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} cannot be read as a notebook.") from error
    cells = [cell for cell in cells if cell.source.strip()]
    return Copy(
        path,
        cells,
        version=hashlib.sha256(json.dumps(cells).encode()).hexdigest(),
        stamp=metadata.get("version"),
        settings=metadata.get("settings", "").rpartition(".")[2],
        has_outputs=any(cell.get("outputs") for cell in content["cells"]),
    )


def behind(path: Path) -> str | None:
    """Give a note if this is a copy of a notebook that has been replaced since."""
    copy = read_copy(path)
    if not copy.newer:
        return None
    remedy = "see how it differs" if copy.edited else "update it"
    return (
        f"{path} is behind the notebook that prevatlas now ships, and may lack its corrections. To {remedy}, run:"
        f' prevatlas update "{path.parent}"'
    )


def update_copies(folder: Path) -> Iterator[str]:
    """Replace the unedited copies that are behind, and show how the edited ones differ. Yields the lines to print."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds your notebooks.")
    for place in (".", "notebooks", "parameters", "parameters/notebooks"):
        for file in _notebooks_in(folder / place):
            yield from _update(file)


def _update(file: Path) -> Iterator[str]:
    try:
        copy = read_copy(file)
    except InputError:
        return
    newer = copy.newer
    if not newer:
        return
    if copy.edited:
        yield f"edited  {file} is kept. Carry your changes over to a new copy of {newer.path}:"
        yield from difflib.unified_diff(copy.lines(), newer.lines(), "yours", "shipped", lineterm="")
        return
    message = f"updated {file}"
    if copy.has_outputs:
        backup = _back_up(file)
        message += f"; its outputs are kept in {backup.name}"
    write_whole(file, newer.path.read_bytes())
    yield message


def _back_up(file: Path) -> Path:
    """Copy a file to the first free name of ``NAME.1.bak``, ``NAME.2.bak`` and so on."""
    names = (Path(f"{file}.{number}.bak") for number in count(1))
    backup = next(name for name in names if not name.exists())
    write_whole(backup, file.read_bytes())
    return backup
