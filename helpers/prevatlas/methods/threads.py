"""Threads: one for linear algebra, and several for independent blocks of work."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # its BLAS must be loaded before the controller looks for libraries
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from prevatlas.errors import InputError

T = TypeVar("T")
R = TypeVar("R")
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run linear algebra on one thread.

    Many small solves are slower on several threads, and their rounding would depend on the count.
    Fits run inside this, so it is also where a failure of linear algebra becomes an error in words.
    """
    with _controller().limit(limits=1, user_api="blas"):
        try:
            yield
        except scipy.linalg.LinAlgError as error:
            raise InputError(
                "The model cannot be fitted: these rows hold too little information to tell its terms apart. Use fewer"
                " terms, or merge rare levels."
            ) from error


def in_parallel(function: Callable[[T], R], items: Iterable[T], progress: str | None = None, most: int = 8) -> list[R]:
    """Call ``function`` on each item, on several threads, and give the results in order.

    It uses as many threads as the linear algebra library (BLAS) would have, up to ``most``. So a batch's workers, which
    are limited to one thread each, stay so. Threads help because NumPy releases the interpreter lock.
    A bar named ``progress`` appears after a second. It is on the error stream, and so stays out of reports.
    """
    tasks = list(items)
    libraries = _controller().select(user_api="blas").info()
    workers = max((library["num_threads"] for library in libraries), default=1)
    with one_thread(), ThreadPoolExecutor(min(workers, most)) as pool:
        results = pool.map(function, tasks)
        return list(tqdm(results, progress, len(tasks), leave=False, delay=1, mininterval=0.5, disable=not progress))
