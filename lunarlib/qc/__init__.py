"""What a run finds, and how that reaches the user and travels with the data.

A step reports a `Finding` with `warn` if the user must act, and with `info` if it is a result.
The manual's page of findings lists the codes.
"""

from lunarlib.qc.carrying import as_table, attach, carried
from lunarlib.qc.finding import Finding, collect, info, report, warn

__all__ = ["Finding", "as_table", "attach", "carried", "collect", "info", "report", "warn"]
