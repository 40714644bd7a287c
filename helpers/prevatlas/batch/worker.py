"""The process that checks one survey's data, or executes and renders one notebook."""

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
from typing import Any

import psutil

from prevatlas.batch.notebooks import read_notebook
from prevatlas.batch.supervise import kill_descendants
from prevatlas.errors import InputError
from prevatlas.files.disk import files_in, remove
from prevatlas.runs.format import RECORD, SUMMARY, read_summary, write_json

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # at the usual 700, collecting takes a tenth of the imports' time


def one_line(error: BaseException) -> str:
    """An exception, or one raised inside a notebook, as a sentence."""
    kind, message = getattr(error, "ename", type(error).__name__), str(getattr(error, "evalue", error))
    if os.strerror(errno.ENOSPC) in message:
        return "The disk is full. Free some space and run again."
    if kind == "DeadKernelError":
        return "The notebook's kernel died, perhaps for lack of memory. Try fewer --jobs."
    return " ".join(("" if kind == InputError.__name__ else f"{kind}:", *message.split())).strip()[:700]


def check(task: dict[str, Any]) -> dict[str, Any]:
    answers: dict[str, Any] = {}
    for key, (notebook, parameters) in task["runs"].items():
        try:
            answers[key] = {"notes": read_notebook(Path(notebook)).validate(parameters, key).check()}
        except Exception as error:  # reported for this run; the others go on
            answers[key] = {"error": one_line(error)}
    return {"runs": answers}


def run(task: dict[str, Any]) -> dict[str, Any]:
    from prevatlas.batch.kernel import execute
    from prevatlas.batch.render import render

    started, folder, notebook = time.monotonic(), Path(task["staging"]), Path(task["notebook"])
    remove(folder)  # a cluster repeats the task of a worker that it lost
    folder.mkdir(exist_ok=True)
    execute(notebook, folder / notebook.name, task["parameters"])
    render(folder / notebook.name, folder, task["record"].get("credits", []))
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
    """On Windows a thread blocked on a pipe can stall the loading of libraries, and our parent may be a launcher."""
    if sys.platform == "win32":
        with suppress(psutil.Error):
            psutil.Process(supervisor).wait()
    else:
        os.read(0, 1)
    kill_descendants(psutil.Process())
    os._exit(1)


def main(request: str, answer: str) -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]  # optional for jsonschema, and a second to load
    task = json.loads(Path(request).read_text(encoding="utf-8"))
    threading.Thread(target=_end_with, args=[task["supervisor"]], daemon=True).start()
    try:
        result = check(task) if "runs" in task else run(task)
    except Exception as error:
        result = {"error": one_line(error)}
    Path(answer).write_text(json.dumps(result), encoding="utf-8")
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
