"""Run folders. A folder is replaced only by a whole new one, so the last good report always stands."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from prevatlas.errors import InputError, some
from prevatlas.files.disk import open_elsewhere, patiently, remove
from prevatlas.files.private import is_running, process_name
from prevatlas.runs.format import LEFT_OUT, RECORD, read_json, write_json

ERROR_FILE = "error.txt"
_ATTEMPT = "attempt.json"


def failure_folder(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.failed")


def _retired(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.old")


def _beside(folder: Path, kind: str) -> Path:
    return folder.with_name(f".{folder.name}.{kind}-{os.urandom(4).hex()}")


def new_staging(folder: Path) -> Path:
    """An empty hidden folder beside ``folder``, of its own for each attempt."""
    staging = _beside(folder, "new")
    patiently(lambda: staging.mkdir(parents=True), folder.parent)
    return staging


def waiting(folder: Path) -> list[Path]:
    """The attempts that have not been put in place."""
    return sorted(folder.parent.glob(f".{folder.name}.new-*"))


def _rename(source: Path, target: Path) -> None:
    patiently(lambda: source.rename(target), source, source.parent)


def recover(folder: Path) -> None:
    """Clear up after a run that was killed, even between the two renames of ``publish``. A finished one is kept."""
    with suppress(OSError):
        if _retired(folder).is_dir():  # renamed first, so that what cannot be deleted is never in the way
            _rename(_retired(folder), _beside(folder, "gone") if folder.exists() else folder)
    unfinished = [staging for staging in waiting(folder) if not stored_record(staging)]
    for leftover in (*unfinished, *folder.parent.glob(f".{folder.name}.gone-*")):
        remove(leftover)


def recover_all(out: Path, keys: Iterable[str]) -> None:
    """These runs, and any that a killed batch left and no parameter file lists now."""
    hex_digits = "[0-9a-f]" * 8
    left = [*out.glob(f"*/.*.new-{hex_digits}"), *out.glob(f"*/.*.gone-{hex_digits}")]
    left += [record.parent for record in out.glob(f"*/.*.old/{RECORD}")]
    for folder in {out / key for key in keys} | {path.with_name(path.name.split(".")[1]) for path in left}:
        recover(folder)


def publish(staging: Path, folder: Path) -> None:
    """Put a finished run in place. Files that a user added to the old folder are kept."""
    try:
        if folder.exists():
            made = {*stored_record(folder).get("files", []), *stored_record(staging).get("files", []), RECORD, LEFT_OUT}
            for file in (f for f in folder.rglob("*") if f.is_file() and not f.name.startswith("~$")):
                if (name := file.relative_to(folder).as_posix()) not in made:
                    (staging / name).parent.mkdir(parents=True, exist_ok=True)
                    patiently(lambda: shutil.copy2(file, staging / name), staging / name)  # noqa: B023
            _rename(folder, _retired(folder))
        try:
            _rename(staging, folder)
        finally:
            recover(folder)
    except PermissionError:
        held = some(f"{folder.parent.name}/{folder.name}/{f.relative_to(folder)}" for f in open_elsewhere(folder))
        raise InputError(
            f"Its folder cannot be replaced. Close {held or 'report.pdf, or whatever else is open in it'}, and run"
            " again: the finished run is kept."
        ) from None
    forget_attempts(folder)


def forget_attempts(folder: Path) -> None:
    with suppress(OSError):  # first, since an open notebook may keep the rest
        patiently(lambda: (failure_folder(folder) / ERROR_FILE).unlink(), failure_folder(folder) / ERROR_FILE)
    for leftover in (failure_folder(folder), *waiting(folder)):
        remove(leftover)


def keep_failure(folder: Path, cause: str, attempt: dict[str, Any], staging: Path | None = None) -> None:
    """Keep the cause and the partial notebook beside the last good run, if the disk allows."""
    remove(failed := failure_folder(folder))
    with suppress(OSError):
        failed.mkdir(parents=True, exist_ok=True)
        write_json(failed / _ATTEMPT, attempt)
        (failed / ERROR_FILE).write_text(cause + "\n", encoding="utf-8")
        for file in staging.glob("*.ipynb") if staging else ():
            file.replace(failed / file.name)
    if staging:
        remove(staging)


def stored_failure(folder: Path) -> tuple[str | None, dict[str, Any]]:
    """Why the last attempt failed, if it did, and what it was to be made from."""
    try:
        cause = (failure_folder(folder) / ERROR_FILE).read_text(encoding="utf-8").strip()
    except OSError:
        return None, {}
    return cause, stored_record(failure_folder(folder), _ATTEMPT)


def stored_record(folder: Path, name: str = RECORD) -> dict:
    """A finished run's ``run.json``, or nothing."""
    try:
        return read_json(folder / name)
    except InputError:
        return {}


def is_current(folder: Path, fingerprint: str) -> bool:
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
