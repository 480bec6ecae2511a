"""Every comparison of lunarlib with a value from outside it."""

from pathlib import Path

import pandas as pd

from lunarlib.settings import DEFAULT, Settings
from lunarlib.validation import measurements, programs
from lunarlib.validation.check import Checks, claims
from lunarlib.validation.measurements import disk_excess_pct, image_files

__all__ = ["disk_excess_pct", "image_files", "run_checks"]
_COLUMNS = (
    "source", "cases", "expected", "ours", "error", "tolerance", "relative", "result", "against",
    "claim", "unit", "needs",
)  # fmt: skip


def run_checks(data_dir: str | Path = "", settings: Settings = DEFAULT) -> pd.DataFrame:
    """Run the checks, and give each one's worst case.

    Third-party files are looked for in `data_dir`, and then among the fetched ones. ``against``
    says what kind of value the ``claim`` is set against. ``error`` and ``tolerance`` are in
    percent where ``relative`` is true. A row with no tolerance is a ``comparison``, and is no
    pass. One that is ``not run`` says what it ``needs``.
    """
    checks = claims()
    for one in (*vars(measurements).values(), *vars(programs).values()):
        if isinstance(one, Checks):
            checks |= one.run(checks, data_dir, settings)
    rows = [{name: getattr(check, name) for name in _COLUMNS} for check in checks.values()]
    return pd.DataFrame(rows, pd.Index([check.name for check in checks.values()], name="check"))
