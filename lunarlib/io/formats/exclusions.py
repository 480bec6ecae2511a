"""A table of the views that a user wants left out."""

from pathlib import Path

import numpy as np
import pandas as pd

from lunarlib.errors import InputError
from lunarlib.io.parsing.stamps import table_times
from lunarlib.io.parsing.tables import BAND, TEXT, Column, read_table

_COLUMNS = {"band": BAND, "reason": Column(("why", "comment", "note"), "text"), "sensor": TEXT}
_SECOND = np.timedelta64(1, "s")


def read_exclusions(path: str | Path, date_order: str = "") -> pd.DataFrame:
    """Read a table of ``time``, and optionally ``band``, ``reason`` and ``sensor``.

    A time stands for all of its second, minute, day, month or year, as far as it is written.
    A blank band or sensor means every one. The result has ``first`` and ``last``, the three
    optional columns, and each row's ``place`` in the file.
    """
    table = read_table(path, _COLUMNS, [], is_list=True, dated=True)
    time, reach_s = table_times(table, date_order, periods=True)
    for row in np.flatnonzero(np.isnat(time)).tolist():
        raise InputError(f"{table.where(row)}: no time; every row needs one")
    reach = reach_s * _SECOND
    slack = _SECOND * (reach == _SECOND)  # the time may have been rounded up
    rows = pd.DataFrame({"first": time - slack, "last": time + reach})
    for column in ("band", "reason", "sensor"):
        cells = table.bands() if column == "band" and column in table else table.cells.get(column)
        rows[column] = "" if cells is None else np.where(table.blank(column), "", cells)
        rows[column] = rows[column].astype(str).str.replace(r"^'(?=\s*[=+\-@])", "", regex=True)
    rows["place"] = [table.where(row) for row in range(len(table))]
    return rows
