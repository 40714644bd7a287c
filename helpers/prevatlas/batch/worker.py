"""The process that checks one survey's data, or executes and renders one notebook.

``supervise`` starts it with the paths of two JSON files: the task to read, and the answer to write. A task with
``runs`` asks for a check of their data. Any other names a ``notebook``, its ``parameters``, the ``staging`` folder to
write to, and the ``record`` to complete.
"""

import errno
import gc
import json
import os
import sys
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from prevatlas.batch.notebooks import read_notebook
from prevatlas.batch.supervise import kill_descendants
from prevatlas.errors import InputError, UnmatchedNames
from prevatlas.files.disk import files_in, remove
from prevatlas.runs.format import RECORD, SUMMARY, read_summary, write_json
from prevatlas.settings.base import Settings

if TYPE_CHECKING:
    from prevatlas.batch.forked_kernel import ForkedKernel

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # at the usual 700, collecting takes a tenth of the imports' time
_LONGEST_ERROR = 700  # characters


def one_line(error: BaseException) -> str:
    """Write an exception as one line. For one raised inside a notebook, papermill holds its name and message."""
    kind = getattr(error, "ename", type(error).__name__)
    message = str(getattr(error, "evalue", error))
    if os.strerror(errno.ENOSPC) in message:
        return "The disk is full. Free some space and run again."
    if kind == "DeadKernelError":
        return "The notebook's kernel died, perhaps for lack of memory. Try fewer --jobs."
    if kind not in (InputError.__name__, UnmatchedNames.__name__):
        message = f"{kind}: {message}"
    return " ".join(message.split())[:_LONGEST_ERROR]


def check(task: dict[str, Any]) -> dict[str, Any]:
    """Check the data of each of a survey's runs, and give its ``notes``, or else what is wrong."""
    answers: dict[str, Any] = {}
    for key, (notebook, parameters) in task["runs"].items():
        settings = None
        try:
            settings = read_notebook(Path(notebook)).validate(parameters, key)
            answers[key] = {"notes": settings.check()}
        except Exception as error:  # reported for this run; the others go on
            answers[key] = _what_is_wrong(error, settings)
    return {"runs": answers}


def _what_is_wrong(first: Exception, settings: Settings | None) -> dict[str, Any]:
    """Give the ``error`` that stopped a check, all the run's ``faults``, and ``aliases`` for its unmatched names."""
    from prevatlas.settings.load.faults import faults_of

    errors = [first]
    if settings and isinstance(first, InputError):
        with suppress(Exception):  # whatever goes wrong with half-read data, the first fault must still be told
            errors += [error for error in faults_of(settings) if str(error) not in str(first)]
    guesses = [guess for error in errors if isinstance(error, UnmatchedNames) for guess in error.guesses]
    return {
        "error": one_line(first),
        "faults": list(dict.fromkeys(map(one_line, errors))),
        "aliases": {guess.name: guess.as_line() for guess in guesses},
    }


def run(task: dict[str, Any], forked: "ForkedKernel | None" = None) -> dict[str, Any]:
    """Execute and render a notebook. The record is written last, so a folder that has one is finished."""
    from prevatlas.batch.kernel import execute
    from prevatlas.batch.render import render

    started = time.monotonic()
    folder = Path(task["staging"])
    notebook = Path(task["notebook"])
    executed = folder / notebook.name
    remove(folder)  # a cluster repeats the task of a worker that it lost
    folder.mkdir(exist_ok=True)
    execute(notebook, executed, task["parameters"], forked)
    render(executed, folder, task["record"].get("credits", []))
    summary = read_summary(folder) if (folder / SUMMARY).exists() else {}
    record = task["record"] | {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(time.monotonic() - started, 1),
        "warnings": summary.get("warnings", []),
        "files": sorted(file.relative_to(folder).as_posix() for file in files_in(folder)),
    }
    write_json(folder / RECORD, record)
    return {}


def _end_with(supervisor: int) -> None:
    """Wait for the supervisor to die, then end this process and all that it started.

    Its death closes our standard input. On Windows its process is watched instead, by its id: there a thread that is
    blocked on a pipe can stall the loading of libraries, and our parent may be a launcher.
    """
    if sys.platform == "win32":
        with suppress(psutil.Error):
            psutil.Process(supervisor).wait()
    else:
        os.read(0, 1)
    kill_descendants(psutil.Process())
    os._exit(1)


def prepare_imports() -> None:
    """Make the loading of libraries quicker."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]  # optional for jsonschema, and a second to load


def main(request: str, answer: str, is_fork: bool = False) -> None:
    """Do the task in the file ``request``, and write the result to the file ``answer``."""
    prepare_imports()
    task = json.loads(Path(request).read_text(encoding="utf-8"))
    kernel = None
    if is_fork and "notebook" in task:  # now: it is not safe to fork once there are threads
        from prevatlas.batch.forked_kernel import ForkedKernel

        kernel = ForkedKernel()
    threading.Thread(target=_end_with, args=[task["supervisor"]], daemon=True).start()
    try:
        result = check(task) if "runs" in task else run(task, kernel)
    except Exception as error:
        result = {"error": one_line(error)}
    Path(answer).write_text(json.dumps(result), encoding="utf-8")
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2])
