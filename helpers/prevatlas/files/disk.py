"""Writing and deleting where other programs hold files, as viewers, virus scanners and OneDrive do on Windows."""

import os
import shutil
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from prevatlas.errors import InputError

WAITS = (0.1, 0.2, 0.4, 0.8, 1.5)
"""Seconds between tries. A scanner lets go within these."""
_CLUTTER = ("thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r", "__macosx")


def is_clutter(name: str) -> bool:
    """Whether a relative path is hidden, or left by a file manager or an open spreadsheet."""
    return any(part.startswith((".", "~$")) or part.lower() in _CLUTTER for part in name.split("/"))


def files_in(folder: Path) -> list[Path]:
    """All files below a folder, apart from clutter."""
    found = []
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not is_clutter(name)]
        found += [Path(parent, name) for name in files if not is_clutter(name)]
    return sorted(file for file in found if file.is_file())


def _allow_writing(path: Path) -> None:
    """Clear the read-only mark of a file or folder, if that is allowed."""
    with suppress(OSError):
        if not path.is_symlink():
            rights = stat.S_IRWXU if path.is_dir() else stat.S_IWRITE
            path.chmod(path.stat().st_mode | rights)


def patiently(action: Callable[[], object], *paths: Path) -> None:
    """Repeat an action that is refused, after clearing the read-only mark of ``paths``."""
    for wait in WAITS:
        with suppress(PermissionError):
            action()
            return
        for path in paths:
            _allow_writing(path)
        time.sleep(wait)
    action()


def remove(folder: Path) -> None:
    """Delete a folder as far as is allowed, read-only parts included."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        for path in (folder, *folder.rglob("*")):
            _allow_writing(path)
        shutil.rmtree(folder, ignore_errors=True)


def open_elsewhere(folder: Path) -> list[Path]:
    """The files that another program holds. Windows refuses to rename those, even to their own name."""
    held = []
    for file in files_in(folder):
        try:
            file.rename(file)
        except OSError:
            held.append(file)
    return held


def replace(partial: Path, file: Path) -> None:
    """Put the finished file ``partial`` in the place of ``file``."""
    try:
        patiently(lambda: partial.replace(file), file)
    except PermissionError:
        raise InputError(f"{file} cannot be replaced. Close it in the program that has it open, and repeat.") from None


def write_whole(file: Path, content: bytes) -> None:
    """Replace a file in one step, unless it has this content already."""
    with suppress(OSError):
        if file.read_bytes() == content:
            return
    partial = file.with_name(f".{file.name}.new")
    try:
        patiently(lambda: partial.write_bytes(content), partial, file.parent)
        replace(partial, file)
    finally:
        with suppress(OSError):
            partial.unlink()
