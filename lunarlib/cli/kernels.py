"""Kernels that run the Python that runs lunarlib, whatever kernelspecs the user has."""

import sys
from typing import Any

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

KERNEL = "python3"


class OwnPython(KernelSpecManager):
    """The user's kernels, except that the chapters' one is this Python."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        if kernel_name != KERNEL:
            return super().get_kernel_spec(kernel_name)
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(
            argv=command,
            display_name="Python 3 (lunarlib)",
            language="python",
            metadata={"debugger": True},
        )


class OwnKernel(AsyncKernelManager):
    """One kernel from `OwnPython`."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=OwnPython(), **options)


def never_started(error: Exception) -> bool:
    """Whether a kernel failed before any cell, as when another process took one of its ports."""
    signs = ("Kernel died before replying", "Kernel didn't respond")
    return type(error) is RuntimeError and str(error).startswith(signs)
