"""A table of the views that a user wants left out."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from lunarlib.errors import InputError
from lunarlib.io.formats.observations import TIME_COLUMNS, table_times
from lunarlib.io.parsing.tables import Column, read_table

_COLUMNS = {
    **TIME_COLUMNS,
    "band": Column(("channel", "band_name", "channel_name"), "text"),
    "reason": Column(("why", "comment", "note"), "text"),
    "sensor": Column((), "text"),
}
_SECOND = np.timedelta64(1, "s")


def _reach(text: str) -> np.timedelta64:
    """How long a time lasts as it is written: a day, a minute or a second."""
    if re.search(r"\d:\d\d:\d\d|[T\s]\d{6}|^\d{14}$|^\d{4}[.,]\d{5,}$", text):
        return _SECOND
    return 60 * _SECOND if re.search(r"\d:\d\d|T\d{4}", text) else 86400 * _SECOND


def read_exclusions(path: str | Path, date_order: str = "") -> pd.DataFrame:
    """Read a table of ``time``, and optionally ``band``, ``reason`` and ``sensor``.

    A time stands for all of its second, minute, day, month or year, as far as it is written.
    A blank band or sensor means every one.

    Returns
    -------
    pandas.DataFrame
        ``first`` and ``last``, the three optional columns, and each row's ``place`` in the file.
    """
    table = read_table(path, _COLUMNS, ["time|date"], is_list=True)
    time = table_times(table, date_order)
    name = "time" if "time" in table else "date"
    for row in np.flatnonzero(np.isnat(time)).tolist():
        raise InputError(f"{table.where(row, name)}: no time; every row needs one")
    reach = np.array([_reach(text) for text in table.cells[name]], "timedelta64[s]")
    slack = _SECOND * (reach == _SECOND)  # the time may have been rounded up
    rows = pd.DataFrame({"first": time - slack, "last": time + reach})
    for row, text in enumerate(table.cells[name]):
        if re.fullmatch(r"\d{4}(-\d\d)?", text):  # a year or a month
            rows.loc[row, "last"] = np.datetime64(text) + 1
    for column in ("band", "reason", "sensor"):
        cells = table.bands() if column == "band" and column in table else table.cells.get(column)
        rows[column] = "" if cells is None else np.where(table.blank(column), "", cells)
        rows[column] = rows[column].astype(str).str.replace(r"^'(?=\s*[=+\-@])", "", regex=True)
    rows["place"] = [table.where(row) for row in range(len(table))]
    return rows
