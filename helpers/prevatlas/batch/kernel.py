"""Executing a notebook with papermill, on a kernel from the Python environment that prevatlas itself runs in."""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from papermill.engines import NBClientEngine, papermill_engines

from prevatlas.batch.forked_kernel import ForkedKernel, ForkProvisioner

_ATTEMPTS = 3
_SECONDS_TO_START = 300
_SECONDS_BETWEEN_SAVES = 1
_OPTIONS = (
    "--HistoryManager.enabled=False",
    "--IPKernelApp.exec_lines=__import__('gc').set_threshold(100_000)",  # collect garbage less often, as worker.py does
)


def _with_braces_doubled(path: Path) -> str:
    """Protect a path from papermill, which would fill in whatever stands in braces."""
    return str(path).replace("{", "{{").replace("}", "}}")


class _Engine(NBClientEngine):
    """Papermill's own engine, which would save the whole notebook before and after every cell, saving less often."""

    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, **options: Any) -> None:
        save = nb_man.save
        last_saved = time.monotonic()

        def save_if_due() -> None:
            nonlocal last_saved
            if time.monotonic() - last_saved > _SECONDS_BETWEEN_SAVES:
                save()
                last_saved = time.monotonic()

        nb_man.save = save_if_due
        try:
            super().execute_managed_notebook(nb_man, kernel_name, **options)
        finally:
            nb_man.save = save  # for the last save, which papermill makes whether or not a cell failed


papermill_engines.register("prevatlas", _Engine)


def execute(notebook: Path, executed: Path, parameters: dict[str, Any], forked: ForkedKernel | None = None) -> None:
    """Run a notebook, saving it as it goes so that a failure leaves the partial notebook."""
    # Socket paths must be short, and cannot lie on a network drive.
    parent = "/tmp" if os.path.isdir("/tmp") else None
    for attempt in range(1, _ATTEMPTS + 1):
        with tempfile.TemporaryDirectory(dir=parent) as sockets:
            try:
                papermill.execute_notebook(
                    _with_braces_doubled(notebook),
                    _with_braces_doubled(executed),
                    parameters,
                    engine_name="prevatlas",
                    kernel_name="python3",
                    progress_bar=False,
                    start_timeout=_SECONDS_TO_START,
                    kernel_manager_class=_manager(sockets, forked if attempt == 1 else None),
                    shutdown_kernel="immediate",
                )
                return
            except RuntimeError as error:  # on Windows, another kernel may have taken a port first
                if "before replying to kernel_info" not in str(error) or attempt == _ATTEMPTS:
                    raise


def _manager(sockets: str, forked: ForkedKernel | None) -> type[AsyncKernelManager]:
    """Make a kernel manager that keeps its sockets in this folder. Papermill takes a class, not an instance."""

    class OwnKernel(AsyncKernelManager):
        """Ignores installed kernel specs. Outside Windows it uses sockets on disk, so no port can clash."""

        def __init__(self, **options: Any) -> None:
            if os.name != "nt":
                options.update(transport="ipc", ip=os.path.join(sockets, "kernel"))
            super().__init__(**options, connection_file=os.path.join(sockets, "kernel.json"))
            if forked:
                self.provisioner = ForkProvisioner(kernel_spec=self.kernel_spec, parent=self)
                self.provisioner.waiting = forked

        @property
        def kernel_spec(self) -> KernelSpec:
            command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", *_OPTIONS]
            return KernelSpec(argv=command, language="python")

    return OwnKernel
