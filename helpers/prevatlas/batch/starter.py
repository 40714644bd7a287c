"""Starting worker processes.

Loading the libraries takes longer than most reports do. So on Linux one process, the *starter*, loads them once, and
each worker is a fork of it. A fork shares no state with any other, and the starter itself never touches data. On
Windows and macOS, where forking is impossible or unsafe, each worker is a new Python process.
"""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass

import psutil

from prevatlas.files.private import detached

NO_FORK_VARIABLE = "PREVATLAS_NO_FORK"
"""If this environment variable is set, Linux starts its workers as other systems do."""


@dataclass(frozen=True)
class Order:
    """How to start one worker: its three files, its working folder and its environment variables."""

    request: str
    answer: str
    log: str
    folder: str
    environment: dict[str, str]


def _python(module: str, *arguments: str) -> list[str]:
    return [sys.executable, "-P", "-m", module, *arguments]


class _Starter:
    """Our end of a starter. It lives as long as this process does, and ``forks.py`` is its other end."""

    def __init__(self, software: str, environment: dict[str, str]) -> None:
        self.software = software
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._process = subprocess.Popen(
                _python("prevatlas.batch.forks", str(theirs.fileno())),
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                cwd=os.sep,
                env=environment,
                **detached(),
            )
            self._channel = ours.makefile("rw", encoding="utf-8")

    def fork(self, order: Order) -> psutil.Process:
        print(json.dumps(asdict(order)), file=self._channel, flush=True)
        return psutil.Process(int(self._channel.readline()))

    def retire(self) -> None:
        """End the starter. Its workers carry on."""
        with suppress(OSError):
            self._channel.close()
        self._process.wait()


_starters: list[_Starter] = []  # the last is in use; the others are kept for their workers' standard input
_one_at_a_time = threading.Lock()


def _forked(order: Order, software: str) -> psutil.Process | None:
    """Fork a worker from a starter that loaded this ``software``. Gives None if the starter has died."""
    with _one_at_a_time:
        if _starters and _starters[-1].software != software:  # a cluster may outlive an upgrade
            _starters[-1].retire()
        if not _starters or _starters[-1].software != software:
            _starters.append(_Starter(software, order.environment))
        try:
            return _starters[-1].fork(order)
        except (OSError, ValueError, psutil.Error):
            _starters[-1].software = "none that works"
            return None


def _new(order: Order) -> psutil.Popen:
    with open(order.log, "wb") as log:
        return psutil.Popen(
            _python("prevatlas.batch.worker", order.request, order.answer),
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            cwd=order.folder,
            env=order.environment,
            **detached(),
        )


def start_worker(order: Order, software: str) -> psutil.Process:
    """Start a worker. It holds a pipe of ours as its standard input, and ends when that closes: when we die."""
    if sys.platform != "linux" or os.environ.get(NO_FORK_VARIABLE):
        return _new(order)
    return _forked(order, software) or _new(order)
