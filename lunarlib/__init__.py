"""Calibrate and compare satellite imagers with their solar diffuser and the Moon."""

import importlib
from time import time as _now
from typing import Any

from lunarlib.errors import InputError, InputWarning

__version__ = "0.1.0"
_IMPORTED = _now()  # a source file that is newer may not be what this process runs
__all__ = ["InputError", "InputWarning", "__version__", "run"]

_SUBPACKAGES = (
    "equations geometry models stats qc settings moon diffuser rvs compare io sensors spectra "
    "radiometry planning simulate validation plots notebook"
)


def __getattr__(name: str) -> Any:
    """Import `run` or a subpackage on first use, so that the command line starts at once."""
    if name == "run":
        return importlib.import_module("lunarlib.notebook.running").run
    if name in _SUBPACKAGES.split():
        return importlib.import_module(f"lunarlib.{name}")
    raise AttributeError(f"module 'lunarlib' has no attribute {name!r}")
