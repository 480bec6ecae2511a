"""Earlier products, from which a record that starts late takes its first values."""

from typing import Any

import xarray as xr

from lunarlib.errors import InputError
from lunarlib.io.formats.netcdf import read_netcdf
from lunarlib.io.storage import provenance
from lunarlib.io.storage.paths import Paths, listed

# The dimensions that each table must have, besides its time.
_TABLES = {
    "h_factor": {"wavelength"},
    "screen_change": set(),
    "throughput": {"grid_wavelength"},
    "f_factor": {"band", "detector", "ham_side", "gain"},
    "m1": {"band", "detector", "subframe", "mirror_side"},
    "ocean_bias": {"band"},
    "rvs": {"band", "mirror_side", "scan_angle"},
}


def read_earlier(paths: Paths, sensor: Any) -> dict[str, xr.DataArray]:
    """The tables in some products, and their uncertainties, by name; each is by ``time``."""
    found = {}
    for path in listed(paths):
        data = read_netcdf(path, sensor=sensor)
        names = [name for name in _TABLES if name in data]
        if not names:
            raise InputError(f"{path}: holds none of h_factor, f_factor, m1 and rvs")
        for name in names:
            times = [dim for dim in data[name].dims if data[dim].dtype.kind == "M"]
            if len(times) != 1 or set(data[name].dims) - set(times) != _TABLES[name]:
                wanted = ", ".join(["time", *sorted(_TABLES[name])])
                raise InputError(f"{path}, variable {name!r}: needs the dimensions {wanted}")
            if not data.sizes[times[0]]:
                raise InputError(f"{path}, variable {name!r}: has no times")
            for key in {name, f"{name}_uncertainty_pct"} & set(data.data_vars):
                labels = {times[0]: "time", "grid_wavelength": "wavelength"}
                labels = {k: v for k, v in labels.items() if k in data[key].dims and k != v}
                table = data[key].rename(labels).sortby("time")
                found[str(key)] = table.assign_attrs(provenance.inherit(data))
    return found
