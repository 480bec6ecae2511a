"""Tables of Earth views: desert overpasses, observed against predicted radiances, and RVS."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.records import extent
from lunarlib.io.parsing.names import band_name
from lunarlib.io.parsing.stamps import table_times
from lunarlib.io.parsing.tables import TEXT, Column, Table, read_table
from lunarlib.io.storage.provenance import origin, parse_kind

_KIND = {"data_kind": TEXT}
_ANGLES = {
    "view_zenith": ("vza", "sensor_zenith"),
    "view_azimuth": ("vaa", "sensor_azimuth"),
    "solar_zenith": ("sza", "sun_zenith"),
    "solar_azimuth": ("saa", "sun_azimuth"),
}


def _complete(table: Table, rows: pd.DataFrame, needed: list[str], keys: list[str]) -> pd.DataFrame:
    """Leave out, and count, the rows that lack a needed value or repeat an earlier row."""
    lost, repeated = rows[needed].isna().any(axis=1).to_numpy(), rows.duplicated().to_numpy()
    if lost.any():
        qc.warn("rows_left_out", table.left_out(lost), **extent(rows[lost]))
    if (repeated := repeated & ~lost).any():
        what = f"{repeated.sum()} row(s) repeated, and used once"
        words = f"{table.path}: {what} (line {first_few(table.lines[repeated])})"
        qc.info("input_repaired", words, **extent(rows[repeated]))
    rows = rows[~lost & ~repeated]
    if rows.empty:
        raise InputError(f"{table.path}: no row has all of {', '.join(needed)}")
    if keys and rows.duplicated(keys).any():
        raise InputError(
            f"{table.where(rows.index[rows.duplicated(keys)][0])}: an earlier row has the same "
            f"{' and '.join(keys)} but other values"
        )
    return rows


def _origin(table: Table) -> dict[str, str]:
    return origin([table.path], parse_kind(" ".join(set(table.kinds()))) or "measured")


def read_desert(path: str | Path, date_order: str = "") -> xr.Dataset:
    """Read a desert site's overpasses.

    Returns the four angles [deg] and any ``water_cm`` by ``time``, and ``reflectance`` and its
    spatial ``std`` by ``time``, ``band`` and, if the table has that column, ``mirror_side``.
    """
    columns = _KIND | {name: Column(aliases, "angle") for name, aliases in _ANGLES.items()}
    columns |= {"mirror_side": Column(), "water_cm": Column(("water_vapour_cm", "water_vapor_cm"))}
    table = read_table(path, columns, [*_ANGLES], keep_others=True, dated=True)
    found = (re.fullmatch(r"(?i)(reflectance|std)[\s_-]*(.+)", name) for name in table.cells)
    measured = {(match[1].lower(), band_name(match[2])): match[0] for match in found if match}
    bands = [band for quantity, band in measured if quantity == "reflectance"]
    if not bands:
        raise InputError(f"{path}: no column such as reflectance_8")
    names = [name for name in (*_ANGLES, "mirror_side", "water_cm") if name in table]
    rows = pd.DataFrame({name: table.numbers(name) for name in (*names, *measured.values())})
    rows["time"] = table_times(table, date_order).time
    keys = ["time", "mirror_side"] if "mirror_side" in table else ["time"]
    rows = _complete(table, rows, [*keys, *_ANGLES], keys)
    for band in bands:
        name = measured["reflectance", band]
        if rows[name].median() > 2:
            raise InputError(f"{path}, column {name!r}: a reflectance over 2; is it in percent?")
    rows = rows.astype(dict.fromkeys(keys[1:], int))
    grid = rows.set_index(keys).sort_index().to_xarray()
    per_time = rows.groupby("time").first()
    angles = {f"{a}_deg": per_time[a].to_xarray().assign_attrs(units="degree") for a in _ANGLES}
    data = xr.Dataset(angles)
    if "water_cm" in rows:
        data["water_cm"] = per_time["water_cm"].to_xarray().assign_attrs(units="cm")
    blank = np.nan * grid[measured["reflectance", bands[0]]]
    for quantity in ("reflectance", "std"):
        layers = [grid.get(measured.get((quantity, band)), blank) for band in bands]
        stacked = xr.concat(layers, "band").assign_coords(band=bands).transpose("time", ...)
        data[quantity] = stacked.where(stacked > 0).assign_attrs(units="1")
    return data.assign_attrs(_origin(table))


def read_matchups(path: str | Path, date_order: str = "") -> pd.DataFrame:
    """Read observed and predicted radiances by time, band, mirror side, detector and scan angle."""
    columns = _KIND | dict.fromkeys(("mirror_side", "detector"), Column())
    columns |= dict.fromkeys(("observed", "predicted"), Column((), "radiance"))
    columns |= {"band": TEXT, "scan_angle": Column((), "angle")}
    needed = [name for name in columns if name != "data_kind"]
    table = read_table(path, columns, needed, dated=True)
    values: dict[str, Any] = {n: table.numbers(n) for n in needed if n != "band"}
    values["band"] = [name or None for name in table.bands()]
    rows = pd.DataFrame(values | {"time": table_times(table, date_order).time})
    for name in ("observed", "predicted"):
        rows[name] = rows[name].where(rows[name] > 0)
    rows = _complete(table, rows, ["time", *needed], [])
    rows = rows.astype({"mirror_side": int, "detector": int})
    rows.attrs = dict(_origin(table))
    return rows


def read_rvs(path: str | Path) -> xr.DataArray:
    """Read RVS at one time, by ``band``, ``scan_angle`` and, if it is given, ``mirror_side``."""
    columns = {"band": TEXT, "scan_angle": Column((), "angle"), "rvs": Column()}
    needed = list(columns)
    table = read_table(path, columns | {"mirror_side": Column()} | _KIND, needed)
    keys = ["band", "scan_angle"] + ["mirror_side"] * ("mirror_side" in table)
    values: dict[str, Any] = {name: table.numbers(name) for name in (*keys[1:], "rvs")}
    values["band"] = [name or None for name in table.bands()]
    rows = _complete(table, pd.DataFrame(values), [*keys, "rvs"], keys)
    if (odd := ~rows["rvs"].between(0.3, 3)).any():
        raise InputError(f"{table.where(rows.index[odd][0])}: rvs is a ratio near 1, from 0.3 to 3")
    if "mirror_side" in rows:
        if set(rows["mirror_side"]) != {1, 2}:
            raise InputError(f"{path}: give mirror sides 1 and 2, or leave that column out")
        rows = rows.astype({"mirror_side": int})
    curves = rows.set_index(keys).sort_index()["rvs"].to_xarray()
    for band in curves["band"].values[curves.isnull().any(keys[1:]).values]:
        raise InputError(f"{path}: band {band} lacks a scan angle or a side that other rows have")
    return curves.assign_attrs(_origin(table), units="1")
