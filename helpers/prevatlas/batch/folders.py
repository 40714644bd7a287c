"""Run folders. A folder is replaced only by a whole new one, so the last good report always stands.

For a run whose folder is ``NAME``, these can lie beside it:

- ``.NAME.new-…``, the staging folder in which an attempt is made;
- ``.NAME.old``, the last good run, for the moment between moving it away and moving the new one in;
- ``.NAME.gone-…``, a replaced run that is being deleted;
- ``NAME.failed``, the cause and the partial notebook of an attempt that failed.

So whenever a batch is killed, the next one can tell from the names what to finish and what to delete.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from prevatlas.errors import InputError, some
from prevatlas.files.disk import open_elsewhere, patiently, remove
from prevatlas.files.private import is_running, process_name
from prevatlas.runs.format import LEFT_OUT, RECORD, read_json, write_json

Record = dict[str, Any]
"""The content of a ``run.json``: what a run was made from, and the files that it made."""

FAILED = ".failed"
_ERROR_FILE = "error.txt"
_ATTEMPT = "attempt.json"
_RANDOM_ENDING = "[0-9a-f]" * 8  # matches what _beside adds to a name


def _failure_folder(folder: Path) -> Path:
    return folder.with_name(folder.name + FAILED)


def _retired(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.old")


def _beside(folder: Path, kind: str) -> Path:
    return folder.with_name(f".{folder.name}.{kind}-{os.urandom(4).hex()}")


def new_staging(folder: Path) -> Path:
    """Make an empty hidden folder beside ``folder``. Each attempt gets its own."""
    staging = _beside(folder, "new")
    patiently(lambda: staging.mkdir(parents=True), folder.parent)
    return staging


def waiting(folder: Path) -> list[Path]:
    """List the staging folders of the attempts that have not been put in place."""
    return sorted(folder.parent.glob(f".{folder.name}.new-*"))


def _rename(source: Path, target: Path) -> None:
    patiently(lambda: source.rename(target), source, source.parent)


def recover(folder: Path) -> None:
    """Clear up after a run that was killed, even between the two renames of ``publish``. A finished one is kept."""
    retired = _retired(folder)
    with suppress(OSError):
        if retired.is_dir():
            # If it was replaced, it is renamed before it is deleted, so that what cannot be deleted is not in the way.
            _rename(retired, _beside(folder, "gone") if folder.exists() else folder)
    for staging in waiting(folder):
        if not stored_record(staging):
            remove(staging)
    for replaced in folder.parent.glob(f".{folder.name}.gone-*"):
        remove(replaced)


def recover_all(out: Path, keys: Iterable[str]) -> None:
    """Clear up after these runs, and after any other that a killed batch left and that no parameter file lists."""
    leftovers = [*out.glob(f"*/.*.new-{_RANDOM_ENDING}"), *out.glob(f"*/.*.gone-{_RANDOM_ENDING}")]
    leftovers += [record.parent for record in out.glob(f"*/.*.old/{RECORD}")]
    interrupted = {path.with_name(path.name.split(".")[1]) for path in leftovers}
    planned = {out / key for key in keys}
    for folder in planned | interrupted:
        recover(folder)


def _copy_added_files(folder: Path, staging: Path) -> None:
    """Copy into the new run the files that a user added to the old one."""
    made = {RECORD, LEFT_OUT}
    for run in (folder, staging):
        made.update(stored_record(run).get("files", []))
    for file in folder.rglob("*"):
        name = file.relative_to(folder).as_posix()
        is_office_lock = file.name.startswith("~$")
        if file.is_file() and name not in made and not is_office_lock:
            target = staging / name
            target.parent.mkdir(parents=True, exist_ok=True)
            patiently(partial(shutil.copy2, file, target), target)


def publish(staging: Path, folder: Path) -> None:
    """Put a finished run in place. Files that a user added to the old folder are kept."""
    try:
        if folder.exists():
            _copy_added_files(folder, staging)
            _rename(folder, _retired(folder))
        try:
            _rename(staging, folder)
        finally:
            recover(folder)
    except PermissionError:
        held = some(f"{folder.parent.name}/{folder.name}/{file.relative_to(folder)}" for file in open_elsewhere(folder))
        raise InputError(
            f"Its folder cannot be replaced. Close {held or 'report.pdf, or whatever else is open in it'}, and run"
            " again: the finished run is kept."
        ) from None
    forget_attempts(folder)


def forget_attempts(folder: Path) -> None:
    """Delete a run's failed and waiting attempts."""
    failed = _failure_folder(folder)
    error_file = failed / _ERROR_FILE
    with suppress(OSError):  # this goes first, since an open notebook may keep the rest from being deleted
        patiently(error_file.unlink, error_file)
    for leftover in (failed, *waiting(folder)):
        remove(leftover)


def keep_failure(folder: Path, cause: str, attempt: Record, staging: Path | None) -> None:
    """Keep the cause and the partial notebook beside the last good run, if the disk allows."""
    failed = _failure_folder(folder)
    remove(failed)
    with suppress(OSError):
        failed.mkdir(parents=True, exist_ok=True)
        write_json(failed / _ATTEMPT, attempt)
        (failed / _ERROR_FILE).write_text(cause + "\n", encoding="utf-8")
        if staging:
            for file in staging.glob("*.ipynb"):
                file.replace(failed / file.name)
    if staging:
        remove(staging)


def stored_failure(folder: Path) -> tuple[str | None, Record]:
    """Give the cause and the record of a run's last attempt if it failed, or else None and an empty record."""
    failed = _failure_folder(folder)
    try:
        cause = (failed / _ERROR_FILE).read_text(encoding="utf-8").strip()
    except OSError:
        return None, {}
    return cause, stored_record(failed, _ATTEMPT)


def stored_record(folder: Path, name: str = RECORD) -> Record:
    """Read a finished run's ``run.json``. The record is empty if there is none that can be read."""
    try:
        return read_json(folder / name)
    except InputError:
        return {}


def is_current(folder: Path, fingerprint: str) -> bool:
    """Say whether a folder holds a run with this fingerprint, and all of that run's files."""
    record = stored_record(folder)
    return record.get("fingerprint") == fingerprint and all((folder / name).is_file() for name in record["files"])


@contextmanager
def exclusive(out: Path) -> Iterator[None]:
    """Keep a second batch on this machine out of the output folder."""
    out.mkdir(parents=True, exist_ok=True)
    mine = out / f".lock-{process_name()}"
    patiently(mine.touch, out)
    try:
        for lock in set(out.glob(".lock-*")) - {mine}:
            if is_running(lock.name):
                raise InputError(f"Another batch is writing to {out}. Wait for it, or choose another --out.")
            with suppress(OSError):
                lock.unlink()
        yield
    finally:
        with suppress(OSError):
            mine.unlink()
