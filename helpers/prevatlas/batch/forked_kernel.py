"""A notebook's kernel as a fork of its worker, which has the libraries loaded already. Linux only."""

import multiprocessing
import os
from multiprocessing.connection import Connection
from typing import Any

from jupyter_client.connect import KernelConnectionInfo
from jupyter_client.provisioning import LocalProvisioner


def _wait_and_serve(orders: Connection) -> None:
    """Wait to be told the kernel's command-line options, and then be that kernel."""
    from ipykernel.kernelapp import IPKernelApp

    os.setsid()
    options = orders.recv()
    IPKernelApp.launch_instance([*options, f"--IPKernelApp.parent_handle={os.getppid()}"])


class ForkedKernel:
    """A process that waits to become a kernel. It has as much of ``Popen``'s interface as Jupyter uses."""

    stdin = stdout = stderr = None

    def __init__(self) -> None:
        """Fork the process."""
        context = multiprocessing.get_context("fork")
        theirs, self._orders = context.Pipe(duplex=False)
        self._process = context.Process(target=_wait_and_serve, args=[theirs])
        self._process.start()
        self.pid = self._process.pid

    def begin(self, options: list[str]) -> None:
        """Start the kernel with these options."""
        self._orders.send(options)

    def poll(self) -> int | None:
        """Give the exit status, or None while it runs."""
        return self._process.exitcode

    def wait(self) -> int | None:
        """Wait for its end, and give the exit status."""
        self._process.join()
        return self._process.exitcode

    def send_signal(self, number: int) -> None:
        """Send it a signal."""
        if self.pid and self.poll() is None:
            os.kill(self.pid, number)

    def kill(self) -> None:
        """Kill it."""
        self._process.kill()


class ForkProvisioner(LocalProvisioner):
    """Gives Jupyter the waiting fork, where it would start a new process."""

    waiting: ForkedKernel

    async def launch_kernel(self, cmd: list[str], **_: Any) -> KernelConnectionInfo:
        """Start the kernel with the options of this command."""
        self.waiting.begin(cmd[cmd.index("-f") :])
        self.process = self.waiting  # type: ignore[assignment]
        self.pid = self.pgid = self.waiting.pid
        return self.connection_info
