"""Kernels that run the Python that runs lunarlib, whatever kernelspecs the user has."""

import sys
from collections.abc import Sequence
from typing import IO, Any

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from lunarlib.support.processes import lean_python

KERNEL = "python3"


class OwnPython(KernelSpecManager):
    """The user's kernels, except that the chapters' one is this Python."""

    python: Sequence[str] = (sys.executable, "-m", "ipykernel_launcher")

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        if kernel_name != KERNEL:
            return super().get_kernel_spec(kernel_name)
        command = [*self.python, "-f", "{connection_file}"]
        return KernelSpec(
            argv=command,
            display_name="Python 3 (lunarlib)",
            language="python",
            metadata={"debugger": True},
        )


def own_kernel(lean: bool, log: IO[bytes]) -> type[AsyncKernelManager]:
    """A manager of one kernel from `OwnPython`. A `lean` one starts sooner, and has no Dask.

    Cells write to the notebook, so the process's own standard error holds only ipykernel's
    affairs. On a busy machine those include harmless tracebacks as it starts and stops, so they
    go to `log`.
    """

    class OwnKernel(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            super().__init__(kernel_spec_manager=OwnPython(), **options)
            if lean:
                self.kernel_spec_manager.python = lean_python("ipykernel_launcher")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options | {"stderr": log})

    return OwnKernel
