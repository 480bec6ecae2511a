"""Leave out the views that a user has chosen."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import first_few
from lunarlib.io import read_exclusions
from lunarlib.io.storage import provenance
from lunarlib.sensors import Sensor


def _named(cell: str, bands: np.ndarray, sensor: Sensor) -> np.ndarray:
    """Which of `bands` a cell names: one, several or all."""
    if cell.lower() in ("", "all", "*"):
        return np.ones(len(bands), bool)
    words = [cell] if sensor.find_band(cell) else re.split(r"[\s,;]+", cell)
    return np.isin(bands, [sensor.find_band(word) or "" for word in words])


def exclude(
    ratios: Sequence[xr.Dataset], sensors: Sequence[Sensor], path: str | Path, date_order: str = ""
) -> list[xr.Dataset]:
    """Flag as ``excluded`` the ratios that a file lists, and keep its text as their ``reason``.

    The file is one that `lunarlib.io.read_exclusions` reads; with no `path`, nothing changes. A
    row that fits no observation in any of the records gets a warning.
    """
    if not path or not ratios:
        return list(ratios)
    rows = read_exclusions(path, date_order)
    matched, result = np.zeros(len(rows), bool), []
    for record, sensor in zip(ratios, sensors, strict=True):
        time, bands = record["time"].values, record["band"].values
        chosen = np.zeros((len(time), len(bands)), bool)
        reason = np.full(chosen.shape, "", dtype=object)
        order = np.argsort(time)
        ends = (time[order].searchsorted(rows[e].to_numpy(time.dtype)) for e in ("first", "last"))
        for number, (row, first, last) in enumerate(zip(rows.itertuples(), *ends, strict=True)):
            which = _named(row.band, bands, sensor)
            if first < last and which.any() and (not row.sensor or sensor.answers_to(row.sensor)):
                cells = np.ix_(order[first:last], which)
                chosen[cells], reason[cells], matched[number] = True, row.reason, True
        flag = record["flag"].where(~xr.DataArray(chosen, dims=("time", "band")), "excluded")
        record = record.assign(flag=flag, reason=(("time", "band"), reason))
        files = [*provenance.input_files(record), path]
        result.append(record.assign_attrs(provenance.origin(files, provenance.data_kind(record))))
    if not matched.all():
        words = (
            f"{np.sum(~matched)} row(s) to exclude fit no observation in time, band and sensor, "
            f"and do nothing; correct them ({first_few(rows['place'][~matched], 3)})"
        )
        qc.warn("exclusion_unmatched", words, times=rows["first"][~matched])
    return result
