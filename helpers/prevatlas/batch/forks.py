"""The starter process, on Linux: it loads the libraries, and then forks a worker for each order. See ``starter.py``.

Orders arrive on a socket as lines of JSON, and each is answered with the id of its worker.
"""

import gc
import json
import os
import signal
import socket
import sys
import tempfile
import traceback
from importlib import import_module
from pkgutil import walk_packages

import prevatlas
from prevatlas.batch import worker
from prevatlas.batch.starter import Order

_FOLDERS = ("data", "methods", "present", "settings")
_MODULES = (
    "prevatlas.batch.kernel",
    "prevatlas.batch.render",
    "ipykernel.kernelapp",
    "ipykernel.debugger",
    "matplotlib.backends.backend_agg",
    "pyarrow.pandas_compat",
    "pyogrio",
    "PIL.TiffImagePlugin",
    "IPython.core.debugger",
)
_INLINE = "module://matplotlib_inline.backend_inline"


def _load_libraries() -> None:
    """Import what most runs use. A kernel would choose matplotlib's backend, but too late for a fork."""
    worker.prepare_imports()
    os.environ.setdefault("MPLBACKEND", _INLINE)
    for folder in _FOLDERS:
        package = import_module(f"{prevatlas.__name__}.{folder}")
        for module in walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    for name in _MODULES:
        import_module(name)
    gc.freeze()  # so that collecting garbage does not copy the shared memory


def _become_worker(order: Order) -> None:
    """Make this fork what a new process would be, and do the task."""
    import numpy as np

    os.setsid()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with open(order.log, "wb") as log:
        os.dup2(log.fileno(), sys.stdout.fileno())
        os.dup2(log.fileno(), sys.stderr.fileno())
    os.chdir(order.folder)
    os.environ.clear()
    os.environ.update(order.environment)
    tempfile.tempdir = None
    np.random.seed()  # noqa: NPY002 - or notebooks that set no seed would all draw the same numbers
    worker.main(order.request, order.answer, is_fork=True)


def main(descriptor: str) -> None:
    """Serve orders until the socket with this number closes."""
    _load_libraries()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # finished workers need no waiting for
    with socket.socket(fileno=int(descriptor)) as connection:
        channel = connection.makefile("rw", encoding="utf-8")
    while line := channel.readline():
        child = os.fork()
        if child:
            print(child, file=channel, flush=True)
            continue
        try:
            channel.close()
            _become_worker(Order(**json.loads(line)))
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1])
