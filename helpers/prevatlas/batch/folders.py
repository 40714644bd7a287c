"""Run folders. A folder is replaced only by a whole new one, so the last good report always stands."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from prevatlas.errors import InputError
from prevatlas.runs.format import RECORD, read_json

ERROR_FILE = "error.txt"


def failure_folder(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.failed")


def _retired(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.old")


def new_staging(folder: Path) -> Path:
    """An empty hidden folder beside ``folder``, of its own for each attempt."""
    staging = folder.with_name(f".{folder.name}.new-{os.urandom(4).hex()}")
    staging.mkdir(parents=True)
    return staging


def recover(folder: Path) -> None:
    """Clear up after a run that was killed, even between the two renames of ``publish``."""
    if _retired(folder).is_dir() and not folder.exists():
        _retired(folder).rename(folder)
    for leftover in (_retired(folder), *folder.parent.glob(f".{folder.name}.new-*")):
        shutil.rmtree(leftover, ignore_errors=True)


def publish(staging: Path, folder: Path) -> None:
    """Put a finished run in place. Files that a user added to the old folder are kept."""
    if folder.exists():
        made = set(stored_record(folder).get("files", [])) | {RECORD}
        for file in (f for f in folder.rglob("*") if f.is_file()):
            relative = file.relative_to(folder)
            if relative.as_posix() not in made and not (staging / relative).exists():
                (staging / relative).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(file, staging / relative)
        folder.rename(_retired(folder))
    try:
        staging.rename(folder)
    finally:
        recover(folder)
    forget_failure(folder)


def forget_failure(folder: Path) -> None:
    shutil.rmtree(failure_folder(folder), ignore_errors=True)


def keep_failure(folder: Path, cause: str, staging: Path | None = None) -> None:
    """Keep the cause and the partial notebook beside the last good run, if the disk allows."""
    failed = failure_folder(folder)
    forget_failure(folder)
    try:
        failed.mkdir(parents=True)
        for file in staging.glob("*.ipynb") if staging else ():
            file.rename(failed / file.name)
        recover(folder)
        (failed / ERROR_FILE).write_text(cause + "\n", encoding="utf-8")
    except OSError:
        recover(folder)


def stored_record(folder: Path) -> dict:
    """A finished run's ``run.json``, or nothing."""
    try:
        return read_json(folder / RECORD)
    except InputError:
        return {}


def is_current(folder: Path, fingerprint: str) -> bool:
    record = stored_record(folder)
    return record.get("fingerprint") == fingerprint and all((folder / name).is_file() for name in record["files"])


def write_whole(file: Path, content: bytes) -> None:
    """Replace a file in one step."""
    partial = file.with_name(f".{file.name}.new")
    try:
        partial.write_bytes(content)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _owner(process: psutil.Process) -> str:
    return f"{process.pid}-{int(process.create_time())}-{socket.gethostname()}"


def _is_running(owner: str) -> bool:
    """Whether the process that ``_owner`` named is alive on this machine."""
    try:
        process = psutil.Process(int(owner.split("-")[0]))
        return _owner(process) == owner and process.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError):
        return False


@contextmanager
def exclusive(out: Path) -> Iterator[None]:
    """Keep a second batch on this machine out of the output folder."""
    out.mkdir(parents=True, exist_ok=True)
    mine = out / f".lock-{_owner(psutil.Process())}"
    mine.touch()
    try:
        for lock in set(out.glob(".lock-*")) - {mine}:
            if _is_running(lock.name.removeprefix(".lock-")):
                raise InputError(f"Another batch is writing to {out}. Wait for it, or choose another --out.")
            lock.unlink(missing_ok=True)
        yield
    finally:
        mine.unlink(missing_ok=True)


@contextmanager
def scratch(parent: Path | None = None) -> Iterator[Path]:
    """A private folder for parsed surveys. It holds respondents, so it never outlives its batch for long."""
    parent = parent or Path(tempfile.gettempdir())
    for stale in parent.glob(f".prevatlas-*-{socket.gethostname()}"):
        if not _is_running(stale.name.removeprefix(".prevatlas-").partition("-")[2]):
            shutil.rmtree(stale, ignore_errors=True)
    with tempfile.TemporaryDirectory(
        f"-{_owner(psutil.Process())}", ".prevatlas-", parent, ignore_cleanup_errors=True
    ) as name:
        yield Path(name)
