"""Running one task in a process of its own, so that no crash, leak or hang reaches the batch.

The task and the answer pass through files in a temporary folder. The supervisor waits for the worker process, stops it
at the time limit, and kills whatever it started. If the supervisor itself dies, the worker notices and ends too.
"""

import json
import os
import tempfile
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from prevatlas.batch.starter import Order, start_worker
from prevatlas.runs.format import SCRATCH_VARIABLE

# One thread each: parallel runs do not oversubscribe the cores, and rounding is the same for any --jobs.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_TEMPORARY = ("TMPDIR", "TEMP", "TMP")  # so that what a killed worker unzipped goes with the batch's own folder
_LONGEST_TICK = 5  # seconds; a longer one means that the machine slept
_SECONDS_BETWEEN_LOOKS = 0.05
_SECONDS_BETWEEN_LISTS = 1  # listing a worker's children reads every process of the machine


def kill_descendants(process: psutil.Process, known: Iterable[psutil.Process] = ()) -> None:
    """Kill the processes that this one started, and any that are ``known`` to have come from it."""
    family = set(known)
    with suppress(psutil.Error):
        family.update(process.children(recursive=True))
    for member in family:
        with suppress(psutil.Error):
            member.kill()


def supervise(task: dict[str, Any], stop: threading.Event | None = None) -> dict[str, Any]:
    """Run a task, and give the worker's answer or ``{"error": cause}``. No process of its own is left running."""
    with tempfile.TemporaryDirectory(dir=task["scratch"], ignore_cleanup_errors=True) as folder:
        environment = dict(os.environ)
        environment.update(dict.fromkeys(_THREAD_LIMITS, "1"))
        environment.update({name: str(folder) for name in _TEMPORARY})
        environment[SCRATCH_VARIABLE] = task["scratch"]
        environment["PYTHONUTF8"] = "1"
        request = Path(folder, "task.json")
        answer = Path(folder, "answer.json")
        log = Path(folder, "worker.log")
        request.write_text(json.dumps(task | {"supervisor": os.getpid()}), encoding="utf-8")
        log.touch()
        order = Order(str(request), str(answer), str(log), task["base"], environment)
        worker = start_worker(order, task.get("software", ""))
        cause = _watch(worker, task["time_limit"], stop or threading.Event(), request)
        with suppress(OSError, ValueError):
            return json.loads(answer.read_text(encoding="utf-8"))
        last_line = log.read_text(encoding="utf-8", errors="replace").strip().rpartition("\n")[2]
        return {"error": cause or f"The worker process died. {last_line}".strip()}


def _is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _watch(worker: psutil.Process, limit: float, stop: threading.Event, request: Path) -> str | None:
    """Wait for the worker to end, or stop it and say why. ``limit`` is in seconds.

    On a cluster, a batch that ends stops its workers by deleting the scratch folder, and with it the ``request``.
    """
    used = 0.0
    next_list = 0.0
    last_look = time.monotonic()
    family: set[psutil.Process] = set()
    try:
        while _is_running(worker):
            now = time.monotonic()
            used += min(now - last_look, _LONGEST_TICK)
            last_look = now
            if used > limit:
                return f"Stopped at the time limit of {limit / 60:g} minutes. Raise 'time_limit_minutes'."
            if stop.wait(_SECONDS_BETWEEN_LOOKS) or not request.exists():
                return "Interrupted."
            if used >= next_list:
                next_list = used + _SECONDS_BETWEEN_LISTS
                with suppress(psutil.Error):
                    family.update(worker.children(recursive=True))  # once it is killed, they cannot be traced
        return None
    finally:
        kill_descendants(worker, family)
        with suppress(psutil.Error):
            worker.kill()
        if isinstance(worker, psutil.Popen):
            worker.communicate()
        else:
            worker.wait()
