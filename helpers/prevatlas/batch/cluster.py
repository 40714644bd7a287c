"""Running tasks on a Dask cluster that shares this machine's files."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from prevatlas.batch.runner import Task, Workers
from prevatlas.batch.supervise import supervise
from prevatlas.errors import InputError

_UNLIMITED = 100_000
_SECONDS_BETWEEN_COUNTS = 5


class _Cluster:
    """A connection to a Dask scheduler, which says when it has no workers and raises when it is lost."""

    def __init__(self, address: str, say: Callable[[str], object]) -> None:
        self.client = _connect(address)
        self._executor = self.client.get_executor(pure=False)
        self._address = address
        self._say = say
        self._counted_at = 0.0
        self._had_workers = True
        self._lost = InputError(
            f"The Dask scheduler at {address} was lost. Finished reports are intact; run again for the rest."
        )

    def submit(self, task: Task) -> Future:
        try:
            return self._executor.submit(supervise, task)
        except Exception as error:  # Dask's errors have no common base
            raise self._lost from error

    def watch(self) -> None:
        if self.client.status != "running":
            raise self._lost
        if time.time() - self._counted_at <= _SECONDS_BETWEEN_COUNTS:
            return
        self._counted_at = time.time()
        try:
            has_workers = bool(self.client.nthreads())
        except Exception as error:
            raise self._lost from error
        if self._had_workers and not has_workers:
            self._say(f"The Dask cluster has no workers. Waiting for one to join: dask worker {self._address}")
        self._had_workers = has_workers


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install prevatlas with its 'dask' extra.") from None
    for name in ("distributed", "distributed.client", "tornado.application"):  # they log tracebacks
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error


@contextmanager
def cluster_workers(address: str, jobs: int | None, say: Callable[[str], object]) -> Iterator[Workers]:
    """Provide the workers of the Dask cluster at an address.

    Every ready run is queued at once, unless ``jobs`` limits it. Dask repeats a lost worker's run. A cluster with no
    workers is waited for, since a queue may take hours to start them.
    """
    cluster = _Cluster(address, say)
    try:
        yield Workers(cluster.submit, jobs or _UNLIMITED, cluster.watch)
    finally:
        with suppress(Exception):
            cluster.client.close(timeout=5)
