"""Temporary folders for respondents' records, which do not outlive the process that made them.

A folder is deleted in one of three ways. Usually its owner deletes it. If the owner is killed, a small second process,
the janitor, does. If a power cut ends both, the next run sweeps the folder away: its name holds the owner's process,
and a lock on a file inside it tells other machines whether it is still in use.
"""

import errno
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil

from prevatlas.files.disk import remove

_PREFIX = ".prevatlas-"
_LOCK = "in-use"
_DAY_SECONDS = 86_400
_NEW_PROCESS_GROUP = 0x200  # this and the next are flags of Windows
_NO_WINDOW = 0x8000000
# The janitor waits on a pipe from the owner, which closes when the owner ends.
_JANITOR = """
import os, shutil, sys, time
os.read(0, 1)
for _ in range(20):  # workers take a moment to end, and may write meanwhile
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    time.sleep(0.25)
"""


def detached() -> dict[str, Any]:
    """Options of ``Popen`` for a process that neither Ctrl-C nor the closing of the terminal reaches."""
    if sys.platform == "win32":
        return {"creationflags": _NEW_PROCESS_GROUP | _NO_WINDOW}
    return {"start_new_session": True}


def process_name(process: psutil.Process | None = None) -> str:
    """A name for a process, by default this one. It holds the time of starting, since ids are used again."""
    process = process or psutil.Process()
    return f"{process.pid}-{int(process.create_time())}"


def is_running(name: str) -> bool:
    """Whether the process that ``process_name`` named, somewhere in this text, is alive on this machine."""
    found = re.search(r"-(\d+)-\d{9,}", f"-{name}")
    if not found:
        return False
    try:
        process = psutil.Process(int(found[1]))
        return f"-{process_name(process)}" == found[0] and process.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, OverflowError):
        return False


def _lock(stream: IO[bytes]) -> None:
    """Lock a file. The system releases it when the process ends, and shared drives show it to other machines."""
    try:
        import fcntl
    except ImportError:
        import msvcrt

        msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)  # type: ignore[attr-defined]
    else:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_abandoned(folder: Path) -> bool:
    """Whether no process, on this machine or another, still uses a private folder."""
    if is_running(folder.name):
        return False
    try:
        with (folder / _LOCK).open("r+b") as stream:
            _lock(stream)
    except FileNotFoundError:
        return True
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # its owner holds the lock
            return False
        return time.time() - folder.stat().st_mtime > _DAY_SECONDS  # the drive has no locks, so only age can tell
    return True


def sweep(parent: Path) -> None:
    """Delete the private folders that a power cut left here, whatever the machine was then called."""
    for folder in parent.glob(f"{_PREFIX}*-[0-9]*-[0-9]*"):
        with suppress(OSError):
            if _is_abandoned(folder):
                remove(folder)


@contextmanager
def private_folder(parent: Path | None = None) -> Iterator[Path]:
    """A folder that only this user can open. If this process is killed, a second one deletes it."""
    for place in {Path(tempfile.gettempdir()), parent}:
        if place:
            sweep(place)
    folder = Path(tempfile.mkdtemp(suffix=f"-{process_name()}", prefix=_PREFIX, dir=parent))
    with ExitStack() as stack:
        stack.callback(remove, folder)
        janitor = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _JANITOR, os.path.abspath(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            **detached(),
        )
        stack.callback(_dismiss, janitor, folder)
        stream = stack.enter_context((folder / _LOCK).open("wb"))
        with suppress(OSError):
            _lock(stream)
        yield folder


def _dismiss(janitor: subprocess.Popen, folder: Path) -> None:
    """Delete the folder and end the janitor. If the folder resists, wait while the janitor tries too."""
    remove(folder)
    if not folder.exists():
        janitor.kill()
    janitor.communicate()
