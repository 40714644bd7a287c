"""Running tasks on a Dask cluster that shares this machine's files."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress

from prevatlas.batch.runner import Task, Workers
from prevatlas.batch.supervise import supervise
from prevatlas.errors import InputError

_UNLIMITED = 100_000
_SECONDS_BETWEEN_COUNTS = 5


@contextmanager
def cluster_workers(address: str, jobs: int | None, say: Callable[[str], object] = print) -> Iterator[Workers]:
    """Every ready run is queued at once, unless ``jobs`` limits it. Dask repeats a lost worker's run.

    A cluster with no workers is waited for, since a queue may take hours to start them.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install prevatlas with its 'dask' extra.") from None
    for name in ("distributed", "distributed.client", "tornado.application"):  # they log tracebacks
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    executor, counted, idle = client.get_executor(pure=False), 0.0, False
    lost = InputError(f"The Dask scheduler at {address} was lost. Finished reports are intact; run again for the rest.")

    def watch() -> None:
        nonlocal counted, idle
        if client.status != "running":
            raise lost
        if time.time() - counted > _SECONDS_BETWEEN_COUNTS:
            try:
                counted, was_idle, idle = time.time(), idle, not client.nthreads()
            except Exception as error:  # Dask's have no common base
                raise lost from error
            if idle and not was_idle:
                say(f"The Dask cluster has no workers. Waiting for one to join: dask worker {address}")

    def submit(task: Task) -> Future:
        try:
            return executor.submit(supervise, task)
        except Exception as error:
            raise lost from error

    try:
        yield Workers(submit, jobs or _UNLIMITED, watch)
    finally:
        with suppress(Exception):
            client.close(timeout=5)
