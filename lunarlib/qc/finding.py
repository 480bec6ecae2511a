"""The one type of finding, and who hears of it."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack
from typing import Any, Literal, TypedDict, Unpack

from lunarlib.errors import InputError, InputWarning

Severity = Literal["info", "warning"]


@dataclass(frozen=True)
class Finding:
    """Something that a run found in its input."""

    code: str  #: Its kind. Codes do not change between releases; messages may.
    severity: Severity  #: ``warning`` if the user must act, and ``info`` for a result.
    message: str  #: What was found, and what to do about it.
    sensor: str = ""  #: Whose record it is in, if that is known.
    bands: tuple[str, ...] = ()  #: The bands concerned; empty for all.
    start: str = ""  #: The first time concerned, in ISO 8601; empty for the whole record.
    end: str = ""  #: The last time concerned.
    size_pct: float | None = None  #: How large it is [%], where it has a size.

    def __str__(self) -> str:
        return self.message if self.sensor in self.message else f"{self.sensor}: {self.message}"

    @property
    def labelled(self) -> str:
        """The finding in words, followed by its code."""
        return f"{self} [{self.code}]"


def _as_python_warning(finding: Finding) -> None:
    if finding.severity == "warning":
        frames = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
        ours = takewhile(lambda name: name.startswith("lunarlib."), frames)
        warnings.warn(InputWarning(str(finding), finding), stacklevel=1 + len(list(ours)))


listener: ContextVar[Callable[[Finding], None]] = ContextVar("listener", default=_as_python_warning)


def report(findings: Iterable[Finding]) -> None:
    """Pass findings to the chapter or `collect` block, or else issue each warning to Python."""
    for finding in dict.fromkeys(findings):
        listener.get()(finding)


@contextmanager
def collect() -> Iterator[list[Finding]]:
    """A list that takes in what is reported inside the block. `report` passes it on."""
    found: list[Finding] = []
    token = listener.set(found.append)
    try:
        yield found
    finally:
        listener.reset(token)


class Extent(TypedDict, total=False):
    """What a finding concerns. Its period runs from the first of `times` to the last."""

    sensor: str
    bands: Iterable[Any]
    times: Any
    size_pct: Any


def _reported(code: str, severity: Severity, message: str, extent: Extent) -> Finding:
    period = ["", ""]
    if "times" in extent:
        import numpy as np  # the command line reports findings without it

        times = np.asarray(extent["times"], "datetime64[s]").ravel()
        if len(times := times[~np.isnat(times)]):
            period = [f"{times.min()}Z", f"{times.max()}Z"]
    bands = extent.get("bands", ())
    names = tuple(dict.fromkeys(map(str, getattr(bands, "values", bands))))
    size = float(extent.get("size_pct", math.nan))
    size_pct = round(size, 4) if math.isfinite(size) else None
    sensor, (start, end) = extent.get("sensor", ""), period
    finding = Finding(code, severity, message, sensor, names, start, end, size_pct)
    report([finding])
    return finding


def warn(code: str, message: str, **extent: Unpack[Extent]) -> Finding:
    """Report something that the user must act on, with any sensor, bands, times and size_pct."""
    return _reported(code, "warning", message, extent)


def info(code: str, message: str, **extent: Unpack[Extent]) -> Finding:
    """Report a result, or something that was dealt with. The arguments are those of `warn`."""
    return _reported(code, "info", message, extent)


@contextmanager
def passing_over(skip_broken: bool) -> Iterator[None]:
    """With `skip_broken`, turn an `InputError` into a warning; else say that it could."""
    try:
        yield
    except InputError as error:
        if not skip_broken:
            raise InputError(f"{error} (skip_broken passes over such a file)") from None
        warn("file_skipped", f"skipped {error}")
