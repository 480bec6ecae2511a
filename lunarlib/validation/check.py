"""A comparison with an outside value, and how it is worked out from the files that it needs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.storage import downloads
from lunarlib.settings import Settings
from lunarlib.support.paths import DATA

# The expected values, ours, and perhaps a closer word on the source.
Pairs = Iterator[tuple[Any, ...]]
ByKey = dict[str, "Check"]


@dataclass(frozen=True)
class Check:
    """The worst case of a set of comparisons. With no `cases`, the check was not run.

    With no `tolerance`, the two values are only set side by side.
    """

    name: str
    claim: str
    source: str
    tolerance: float = np.nan
    unit: str = ""
    relative: bool = False
    explained_miss: float = 0.0
    against: str = ""
    needs: str = ""
    cases: int = 0
    expected: float = np.nan
    ours: float = np.nan

    @property
    def error(self) -> float:
        """Ours minus the expected value; in percent of it, if `relative`."""
        return (self.ours - self.expected) * (100 / self.expected if self.relative else 1)

    @property
    def result(self) -> str:
        """``pass``, ``FAIL``, ``comparison``, ``not run``, or ``miss`` for a known reason."""
        if not self.cases:
            return "not run"
        if np.isnan(self.tolerance) and np.isfinite(self.error):
            return "comparison"
        if abs(self.error) <= self.tolerance:
            return "pass"
        return "miss" if abs(self.error) <= self.explained_miss else "FAIL"

    def on(self, expected: Any, ours: Any, source: str = "") -> "Check":
        """With the case in which `ours` is furthest from `expected`. A NaN is the worst of all."""
        both = np.broadcast_arrays(np.asarray(expected, float), np.asarray(ours, float))
        expected, ours = map(np.ravel, both)
        worst = np.argmax(np.abs(ours - expected) / (np.abs(expected) if self.relative else 1))
        found = replace(self, cases=len(ours), expected=expected[worst], ours=ours[worst])
        return replace(found, source=source or self.source)


def claims() -> ByKey:
    """Every check before it is run, by its key in ``data/checks/claims.csv``."""
    table = pd.read_csv(DATA / "checks" / "claims.csv", index_col="key").fillna({"unit": ""})
    return {key: Check(**row) for key, row in table.to_dict("index").items()}


def find(pattern: str, data_dir: str | Path) -> list[Path]:
    """The third-party files that match a pattern: those in `data_dir`, or else the fetched ones."""
    given = sorted(Path(data_dir).glob(pattern)) if data_dir else []
    fetched = (path for name in _groups_with(pattern) for path in downloads.fetched(name))
    return given or [path for path in fetched if path.match(pattern)]


def _groups_with(pattern: str) -> list[str]:
    groups = downloads.groups().items()
    return [name for name, g in groups if any(Path(g.folder, f).match(pattern) for f in g.files)]


class Checks:
    """Decorate a function that yields the expected values and ours, for each of `keys` in turn.

    It is given the files for each pattern that it `needs`, and then for each that it `takes` if
    they are there, and ``settings`` if it has that argument.
    """

    def __init__(self, *keys: str, needs: Sequence[str] = (), takes: Sequence[str] = ()) -> None:
        self.keys, self.needs, self.takes = keys, needs, takes

    def __call__(self, work: Callable[..., Pairs]) -> "Checks":
        self.work = work
        return self

    def run(self, blank: ByKey, data_dir: str | Path, settings: Settings) -> ByKey:
        """Its checks among the `blank` ones. Without their files, they say what they need."""
        files = [find(pattern, data_dir) for pattern in (*self.needs, *self.takes)]
        missing = [pattern for pattern, found in zip(self.needs, files, strict=False) if not found]
        if missing:
            wanted = dict.fromkeys("lunarlib fetch" if _groups_with(p) else p for p in missing)
            return {key: replace(blank[key], needs=", ".join(wanted)) for key in self.keys}
        given = {"settings": settings} if "settings" in signature(self.work).parameters else {}
        try:
            with qc.collect():  # these files' fill values are known, and no user's to correct
                each = zip(self.keys, self.work(*files, **given), strict=True)
                return {key: blank[key].on(*pair) for key, pair in each}
        except (KeyError, ValueError) as error:
            if isinstance(error, InputError) or not any(files):
                raise
            names = ", ".join(str(found[0]) for found in files if found)
            cause = f"not laid out as the manual's third-party files are ({error})"
            raise InputError(f"{names}: {cause}") from error
