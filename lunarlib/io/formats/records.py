"""Lunar observations as flat rows, and their assembly into one dataset by time and band."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.times import iso
from lunarlib.qc.carrying import joined
from lunarlib.qc.finding import Extent

POSITION = ["x_km", "y_km", "z_km"]
ANGLES = {
    "phase_deg": "degree",
    "sun_lon_deg": "degree",
    "sun_lat_deg": "degree",
    "observer_lon_deg": "degree",
    "observer_lat_deg": "degree",
    "sun_moon_au": "au",
    "observer_moon_km": "km",
}
OBSERVER = ["observer_lon_deg", "observer_lat_deg", "observer_moon_km"]
SIDES = ("ham_side", "mirror_side")
# What a table's flag can say of a view: why it has no irradiance, or that its pixels were repaired.
LOST_FLAGS = ("partial_disk", "saturated", "damaged")
VIEW_FLAGS = ("repaired", *LOST_FLAGS)
# What a table's calibration column can say of a value: it has no scale, or its leak is taken out.
RELATIVE, LEAK_CORRECTED = CALIBRATIONS = ("relative", "leak_corrected")
BLANK = {"flag": "", "calibration": ""}  # where observations that are joined lack a band
IRRADIANCE_UNITS = "W m-2 um-1"
MAX_CELLS = 100_000_000
_LOWEST_KM, _HIGHEST_KM = 6330.0, 3e6
Columns = dict[str, Any]  # a file's rows, by column


def position_fault(position_km: np.ndarray) -> tuple[int, str] | None:
    """The first position that cannot be in km from the Earth's centre, and the likely reason.

    The centre itself, (0, 0, 0), is allowed: it asks for geocentric geometry.
    """
    radius = np.sqrt(np.einsum("ij,ij->i", position_km, position_km))
    bad = ((radius > 0) & (radius < _LOWEST_KM)) | (radius > _HIGHEST_KM)
    if not bad.any():
        return None
    row = int(bad.argmax())
    if radius[row] > _HIGHEST_KM:
        cause = "far beyond the Moon; it is probably in metres (m), not km"
    elif radius[row] < 50:
        cause = "inside the Earth; it is probably in km but labelled m, or in Earth radii"
    else:
        cause = "inside the Earth; it is probably an altitude, or in miles, not km"
    return row, f"a position {radius[row]:.6g} km from the Earth's centre is {cause}"


def located(rows: pd.DataFrame) -> pd.Series:
    """True where a row has a position, or the observer's selenographic place."""
    placed, seen = (rows.reindex(columns=c).notna().all(axis=1) for c in (POSITION, OBSERVER))
    return placed | seen


def place(row: Any) -> str:
    """Where a row came from, for a message."""
    return f"{row['file']}, line {row['line']}" if row["line"] else str(row["file"])


def _refuse_conflicts(rows: pd.DataFrame, keys: list[str], values: list[str], what: str) -> None:
    columns = [np.asarray(rows[name]) for name in keys + values]
    changed = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    rows = rows if changed.all() else rows[np.append(True, changed)]
    distinct = rows[rows.duplicated(keys, keep=False)].drop_duplicates(keys + values)
    clash = distinct[distinct.duplicated(keys, keep=False)].sort_values(keys, kind="stable")
    if len(clash):
        first, second = clash.iloc[0], clash.iloc[1]
        raise InputError(
            f"{place(second)}: {what} differs from that in {place(first)} for the same "
            f"{' and '.join(keys)} ({first_few(first[keys])})"
        )


def extent(rows: pd.DataFrame) -> Extent:
    """The times and the bands of some rows, for a finding."""
    bands = rows["band"].dropna().unique() if "band" in rows else ()
    return {"times": rows.get("time", ()), "bands": [band for band in bands if band]}


def _counted(rows: pd.DataFrame, what: str) -> str:
    first = {"file": Path(rows["file"].iloc[0]).name, "line": rows["line"].iloc[0]}
    return f"{len(rows)} row(s) {what} (the first in {place(first)})"


def _placed(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a time, a band and one possible position for that time."""
    usable = located(rows) & rows["time"].notna()
    if "band" in rows:
        usable &= rows["band"].notna() & (rows["band"] != "")
    if not usable.any():
        raise InputError(f"{first_few(rows['file'].unique())}: no row has a time and a position")
    if not usable.all():
        words = _counted(rows[~usable], "left out for a missing time, position or band")
        qc.warn("rows_left_out", f"{words}; complete or remove them", **extent(rows[~usable]))
        rows = rows[usable]
    if fault := position_fault(rows.reindex(columns=POSITION).to_numpy(float)):
        raise InputError(f"{place(rows.iloc[fault[0]])}: {fault[1]}")
    event = [name for name in (*POSITION, "frame", *ANGLES) if name in rows]
    _refuse_conflicts(rows, ["time"], event, "the position")
    if "standard_distances" in rows:
        _refuse_conflicts(rows, ["time"], ["standard_distances"], "the kind of distances")
    return rows


def _screened(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Rows with NaN for each irradiance that cannot be used. Whatever is odd is reported."""
    repeated, lost = rows.duplicated(keys), np.zeros(len(rows), bool)
    if "flag" in rows:
        flags = rows["flag"].astype(object).fillna("")
        if len(some := rows[~flags.isin(["", *VIEW_FLAGS])]):
            words = _counted(some, "with a flag ignored")
            qc.warn("flag_unknown", f"{words}; use one of {VIEW_FLAGS}", **extent(some))
        lost = flags.isin(LOST_FLAGS).to_numpy()
    if "irradiance" in rows:
        if len(some := rows[rows["irradiance"].isna() & ~lost]):
            words = _counted(some, "with a fill or blank irradiance")
            qc.info("missing_values", words, **extent(some))
        if len(some := rows[(rows["irradiance"] <= 0) & ~lost]):
            words = _counted(some, "left out for a non-positive irradiance")
            qc.warn("irradiance_not_positive", f"{words}; correct or blank them", **extent(some))
        rows = rows.assign(irradiance=rows["irradiance"].where((rows["irradiance"] > 0) & ~lost))
        if repeated.any():
            measured = rows.dropna(subset="irradiance")
            _refuse_conflicts(measured, keys, ["irradiance"], "the irradiance")
    backwards = rows["time"].diff() < pd.Timedelta(0)
    if backwards.any():
        backwards &= rows["file"] == rows["file"].shift()
    repairs = {"repeated, and used once": repeated, "out of time order, and sorted": backwards}
    for what, mask in repairs.items():
        if len(some := rows[mask]):
            qc.info("input_repaired", _counted(some, what), **extent(some))
    return rows


def _cells(data: xr.Dataset, rows: pd.DataFrame, keys: list[str]) -> tuple[np.ndarray, ...]:
    """Each row's index along some of the dataset's dimensions."""
    return tuple(data.indexes[key].get_indexer(pd.Index(rows[key])) for key in keys)


def assemble(rows: pd.DataFrame) -> xr.Dataset:
    """Rows to a dataset. Each kind of row that is left out or moved is reported."""
    keys = [name for name in ("time", "band", *SIDES) if name in rows]
    rows = _screened(_placed(rows), keys)
    events = rows.drop_duplicates("time").sort_values("time")
    data = xr.Dataset(coords={"time": events["time"].to_numpy("datetime64[ns]")})
    data.coords["xyz"] = ["x", "y", "z"]
    position = events.reindex(columns=POSITION).to_numpy(float)
    data["position_km"] = (("time", "xyz"), position, {"units": "km"})
    for name in ("frame", "kind"):
        labels = events[name].fillna("") if name in events else [""] * len(events)
        data[name] = ("time", np.array(labels, dtype=str))
    for name in set(ANGLES) & set(events):
        data[name] = ("time", events[name].to_numpy(float), {"units": ANGLES[name]})
    if set(ANGLES) & set(events):  # they are checked later, and an error must name the file
        seconds = (text[:19] for text in iso(data["time"].values))
        data.attrs["angle_files"] = json.dumps(dict(zip(seconds, events["file"], strict=True)))
    if "standard_distances" in events:
        data["standard_distances"] = ("time", events["standard_distances"].to_numpy(bool))
    if "band" in rows:
        data.coords["band"] = np.array(rows["band"].unique(), dtype=str)
    for side in keys[2:]:
        if rows[side].isna().any():
            raise InputError(f"{place(rows[rows[side].isna()].iloc[0])}: no {side}")
        data.coords[side] = np.unique(rows[side].astype(int))
    if "irradiance" in rows:
        shape = [data.sizes[key] for key in keys]
        if np.prod(shape, dtype=float) > MAX_CELLS:
            raise InputError(f"{rows['file'].iloc[0]}: times by bands is over {MAX_CELLS:,}")
        grid = np.full(shape, np.nan)
        measured = rows[[*keys, "irradiance"]].dropna(subset="irradiance")
        grid[_cells(data, measured, keys)] = measured["irradiance"]
        data["irradiance"] = (keys, grid, {"units": IRRADIANCE_UNITS})
    for name, words in {"flag": VIEW_FLAGS, "calibration": CALIBRATIONS}.items():
        if "band" in rows and name in rows and rows[name].isin(words).any():
            marks = np.full((data.sizes["time"], data.sizes["band"]), "", dtype=object)
            for word in words:
                marks[_cells(data, rows[rows[name] == word], keys[:2])] = word
            data[name] = (keys[:2], marks)
    if "findings" in rows:
        texts, own = np.full(len(events), "", object), rows[rows["findings"].fillna("") != ""]
        for view, text in zip(*_cells(data, own, ["time"]), own["findings"], strict=True):
            texts[view] = joined(texts[view], text)
        data["findings"] = ("time", texts)
    return data
