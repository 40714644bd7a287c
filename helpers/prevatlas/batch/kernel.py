"""Papermill, on a kernel from this very environment."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

_ATTEMPTS = 3
_OPTIONS = ("--HistoryManager.enabled=False", "--IPKernelApp.exec_lines=__import__('gc').set_threshold(100_000)")


def execute(notebook: Path, executed: Path, parameters: dict[str, Any]) -> None:
    """Run a notebook, saving it after each cell so that a failure leaves the partial notebook."""
    paths = [str(path).replace("{", "{{").replace("}", "}}") for path in (notebook, executed)]  # papermill formats them
    for attempt in range(1, _ATTEMPTS + 1):
        # Socket paths must be short, and cannot lie on a network drive.
        with tempfile.TemporaryDirectory(dir="/tmp" if os.path.isdir("/tmp") else None) as sockets:
            try:
                papermill.execute_notebook(
                    *paths, parameters, kernel_name="python3", progress_bar=False, start_timeout=300,
                    kernel_manager_class=_manager(sockets), shutdown_kernel="immediate",
                )  # fmt: skip
                return
            except RuntimeError as error:  # on Windows, another kernel may have taken a port first
                if "before replying to kernel_info" not in str(error) or attempt == _ATTEMPTS:
                    raise


def _manager(sockets: str) -> type[AsyncKernelManager]:
    class OwnKernel(AsyncKernelManager):
        """Ignores installed kernel specs. Outside Windows it uses sockets on disk, so no port can clash."""

        def __init__(self, **options: Any) -> None:
            if os.name != "nt":
                options |= {"transport": "ipc", "ip": os.path.join(sockets, "kernel")}
            super().__init__(**options, connection_file=os.path.join(sockets, "kernel.json"))

        @property
        def kernel_spec(self) -> KernelSpec:
            command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
            return KernelSpec(argv=[*command, *_OPTIONS], language="python")

    return OwnKernel
