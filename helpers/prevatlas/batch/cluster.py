"""Running tasks on a Dask cluster that shares this machine's files."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from prevatlas.batch.runner import Workers
from prevatlas.batch.supervise import supervise
from prevatlas.errors import InputError

_UNLIMITED = 100_000


@contextmanager
def cluster_workers(address: str, jobs: int | None) -> Iterator[Workers]:
    """Every ready run is queued at once, unless ``jobs`` limits it. Dask repeats a lost worker's run."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install prevatlas with its 'dask' extra.") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        yield Workers(partial(client.get_executor(pure=False).submit, supervise), jobs or _UNLIMITED)
