"""One comparison with an outside value."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from lunarlib.support.paths import DATA

MEASUREMENT, PROGRAM, OURS = AGAINST = (
    "a measurement",
    "another team's program",
    "our own second calculation",
)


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
    against: str = PROGRAM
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
        expected, ours = (
            np.ravel(part)
            for part in np.broadcast_arrays(np.asarray(expected, float), np.asarray(ours, float))
        )
        index = int(np.argmax(np.abs(ours - expected) / (np.abs(expected) if self.relative else 1)))
        return replace(
            self,
            source=source or self.source,
            cases=len(ours),
            expected=expected[index],
            ours=ours[index],
        )


@cache
def claims() -> dict[str, Check]:
    """Every check before it is run, by its key in ``data/checks/claims.csv``."""
    table = pd.read_csv(DATA / "checks" / "claims.csv", index_col="key").fillna({"unit": ""})
    return {key: Check(**row) for key, row in table.to_dict("index").items()}
