"""What the commands that work in several processes share."""

import atexit
import gc
import os
import sys

_MOST_WORKERS = 4
# xarray imports Dask, and jsonschema a parser of web addresses. Each takes longer than a small job.
_UNASKED = {"dask": "xarray", "rfc3987_syntax": "jsonschema"}
_SELDOM = 200_000  # new objects between two rounds of the garbage collector


def worker_count(jobs: int) -> int:
    """How many processes to start for this many jobs."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(jobs, cores or 1, _MOST_WORKERS))


def run_lean() -> None:
    """Set up a process that does one job and ends.

    Python's collector would scan the libraries' objects again and again, so it runs seldom, and
    not at exit. Packages that others import only because they are installed are hidden.
    """
    gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)
    for name, importer in _UNASKED.items():
        if importer not in sys.modules:  # once loaded, it relies on what it found then
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def lean_python(module: str) -> list[str]:
    """The command that runs a module under `run_lean`. The working folder is not searched."""
    program = f"import runpy, {__name__} as p; p.run_lean(); "
    return [sys.executable, "-P", "-c", f"{program}runpy.run_module({module!r}, None, '__main__')"]
