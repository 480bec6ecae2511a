"""VIIRS's F and c: the ``viirs_f_factor`` chapter's product, or a file of the same variables."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.netcdf import read_netcdf

_PIXEL = {"band", "detector", "ham_side"}
# Each variable's dimensions, and those that it may have besides.
_DIMS = {
    "f_factor": (_PIXEL, {"time", "gain"}),
    "c": (_PIXEL | {"order"}, {"gain"}),
    "rvs": ({"band", "ham_side"}, set()),
}


def _labelled(path: Path, table: xr.Dataset, sensor: Any) -> xr.Dataset:
    """The table with the sensor's band names, sides 1 and 2, and every other axis counted."""
    if "band" not in table.coords:
        names = str(table.attrs.get("bands", "")).replace(",", " ").split()
        if len(names) != table.sizes["band"]:
            raise InputError(f"{path}: name the bands in a coordinate, or an attribute 'bands'")
        table = table.assign_coords(band=names)
    names = [sensor.find_band(band) or str(band) for band in table["band"].values]
    if len(set(names)) < len(names) or not set(names) & set(sensor.bands):
        raise InputError(f"{path}: the bands {first_few(names)} repeat, or are not {sensor.name}'s")
    if sorted(table["ham_side"].values) not in ([0, 1], [1, 2]):
        raise InputError(f"{path}: ham_side must be 0 and 1, or 1 and 2")
    counted = {dim: table[dim].values for dim in ("detector", "order")}
    if sorted(counted["detector"]) != list(range(table.sizes["detector"])):
        raise InputError(f"{path}: detector must count from 0, in Level 1A's order")
    table = table.assign_coords({"band": names, "ham_side": table["ham_side"].values, **counted})
    return table.sortby(["ham_side", *counted]).assign_coords(ham_side=[1, 2])


def read_coefficients(path: Path, sensor: Any) -> xr.Dataset:
    """``f_factor`` (by ``time``, if the file's is), ``c`` and ``rvs``, at high gain."""
    with read_netcdf(path, sensor=sensor, lazy=True) as file:
        if "rvs" not in file and {"band", "ham_side"} <= set(file.dims):
            shape = file.sizes["band"], file.sizes["ham_side"]
            file["rvs"] = ("band", "ham_side"), np.ones(shape)
        for name, (needed, allowed) in _DIMS.items():
            if name not in file or set(file[name].dims) - allowed != needed:
                raise InputError(f"{path}: expected a variable {name}({', '.join(sorted(needed))})")
        table = file[list(_DIMS)]
        if "gain" in table.dims:
            if "high" not in table["gain"].values.tolist():
                raise InputError(f"{path}: the coordinate gain needs the label 'high'")
            table = table.sel(gain="high", drop=True)
        if "time" in table.dims and "time" not in table.coords:
            raise InputError(f"{path}: the dimension 'time' needs a coordinate variable")
        table = _labelled(path, table.load(), sensor)
    if (table["f_factor"] <= 0).any() or (table["rvs"] <= 0).any():
        raise InputError(f"{path}: f_factor and rvs must be positive, or fill")
    return table.sortby("time") if "time" in table.dims else table
