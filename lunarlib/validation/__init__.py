"""Every comparison of lunarlib with a value from outside it."""

from pathlib import Path

import pandas as pd

from lunarlib.settings import DEFAULT, Settings
from lunarlib.validation import measurements, programs, recalculations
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
    suites = (measurements.SUITE, programs.SUITE, recalculations.SUITE)
    checks = [check for suite in suites for check in suite.run(data_dir, settings)]
    rows = [{name: getattr(check, name) for name in _COLUMNS} for check in checks]
    return pd.DataFrame(rows, pd.Index([check.name for check in checks], name="check"))
