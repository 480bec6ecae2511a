"""The calibrators' netCDF files: lunar counts, SDSM and diffuser events, and their tables."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.lazy import Reader, chunked, kept, remember
from lunarlib.io.formats.netcdf import read_netcdf
from lunarlib.io.formats.records import position_fault
from lunarlib.io.parsing import limits
from lunarlib.io.parsing.names import format_table, stated_factor
from lunarlib.io.storage import provenance
from lunarlib.io.storage.paths import Paths, listed, reading
from lunarlib.qc.carrying import stripped
from lunarlib.support.progress import progress

_LAYOUTS = format_table("layouts")
_ANGLES = "solar_elevation_deg", "solar_azimuth_deg", "elevation", "azimuth", "scan_angle"
_CODES = {"view": 3, "low_gain": 2, "screen_closed": 2}  # how many, from 0
_ONE_EVENT = np.timedelta64(10, "s")


def layout(kind: str, sensor: Any) -> dict[str, tuple[str, ...]]:
    """The variables, with their dimensions, that a kind of file needs for this sensor."""
    calibrator = sensor.require_calibrator()
    modis = calibrator.equation == "m1"
    needed = _LAYOUTS["both"].get(kind, {}) | _LAYOUTS["modis" if modis else "viirs"].get(kind, {})
    if not needed:
        raise InputError(f"{sensor.name} has no {kind!r} files")
    if not calibrator.aggregation:
        needed.pop("aggregation", None)
    own = {"side": calibrator.side, "pixel": "band detector subframe" if modis else "band detector"}
    return {name: tuple(dims.format(**own).split()) for name, dims in needed.items()}


def _convert_units(path: Path, data: xr.Dataset) -> xr.Dataset:
    quantities = dict.fromkeys(("wavelength", "response_wavelength"), "wavelength")
    quantities |= dict.fromkeys(_ANGLES, "angle") | {"position_km": "length"}
    for name in quantities.keys() & data.variables.keys():
        unit, where = data[name].attrs.get("units", ""), f"{path}, variable {name!r}"
        factor = stated_factor(unit, quantities[name], where)
        if factor != 1:
            data[name] = (data[name].dims, (data[name].values * factor).round(9))
    return data


def _check_events(path: Path, data: xr.Dataset) -> None:
    for index in np.flatnonzero(data["time"].isnull().values):
        raise InputError(f"{path}, variable 'time': event {index}, counted from 0, has no time")
    for name, count in _CODES.items():
        if name in data and (data[name] == count).any() and not (data[name] == 0).any():
            raise InputError(f"{path}, variable {name!r}: the codes must run from 0 to {count - 1}")


def read_calibrator_file(
    path: str | Path, kind: str, sensor: Any, lazy: bool = False
) -> xr.Dataset:
    """Read one ``tables``, ``lunar_counts``, ``earth_view``, ``sdsm`` or ``sd`` file."""
    path, needed = Path(path), layout(kind, sensor)
    opened = read_netcdf(path, needed, sensor, lazy)
    # Findings were reported on reading. Only a lunar view takes them further.
    data = _convert_units(path, (opened if kind == "lunar_counts" else stripped(opened)).copy())
    unlabelled = {dim for dims in needed.values() for dim in dims} - set(data.coords)
    for dim in sorted(unlabelled - {"scan", "sample", "xyz"}):
        raise InputError(f"{path}: the dimension {dim!r} needs a coordinate variable")
    if "band" in data.dims:
        if strangers := [band for band in data["band"].values if sensor.find_band(band) is None]:
            raise InputError(f"{path}: {sensor.name} has no band {first_few(strangers)}")
        data = data.assign_coords(band=[sensor.band(band) for band in data["band"].values])
    if kind in ("sd", "sdsm"):
        _check_events(path, data)
    if "position_km" in data:
        fault = position_fault(data["position_km"].values[None])
        speed = float(np.linalg.norm(data["velocity_km_s"]))
        if fault or not 1 < speed < 12:
            cause = fault[1] if fault else f"a speed of {speed:.6g} is not in km/s"
            raise InputError(f"{path}, the satellite's state: {cause}")
        data = data.assign_coords(sample=np.arange(data.sizes["sample"])).set_coords("time")
    data.set_close(opened.close)
    return data


def netcdf_files(paths: Paths) -> list[Path]:
    """The given files, and the netCDF files in the given folders."""
    given = listed(paths)
    files = [file for p in given for file in (sorted(p.glob("*.nc")) if p.is_dir() else [p])]
    if not files:
        raise InputError(f"{first_few(given)}: no netCDF files")
    return files


def _padded(part: xr.Dataset, scans: int) -> xr.Dataset:
    """A file's events with empty scans after their own, which no sweet spot takes in."""
    part, extra = part.drop_vars("scan", errors="ignore"), scans - part.sizes["scan"]
    if not extra:
        return part
    fills = {name: 0 if name == "low_gain" else -1 for name in ("low_gain", "side", "view")}
    padded = {
        name: variable.astype("int8" if name in fills else np.result_type(variable, "float32")).pad(
            scan=(0, extra), constant_values=fills.get(str(name), np.nan), keep_attrs=True
        )
        for name, variable in part.data_vars.items()
        if "scan" in variable.dims
    }
    return part.drop_vars(padded).assign(padded)


def _opened(files: list[Path], read: Reader, lazy: bool) -> list[xr.Dataset]:
    parts, size = [], 0
    for file in progress(files, "Opening"):
        with read(file) as part:
            size += max(variable.size for variable in part.variables.values())
            if not lazy:
                limits.check_shape(f"{file.parent} (give a scheduler to read it lazily)", [size])
            with reading(file):
                parts.append(chunked(part, file) if lazy else part.load())
    return parts


def _concatenated(parts: list[xr.Dataset]) -> xr.Dataset:
    try:
        return xr.concat(parts, "time", "minimal", "minimal", compat="override", join="exact")
    except ValueError as error:
        for part in parts[1:] if len(parts) > 2 else ():
            _concatenated([parts[0], part])  # to name a pair that differs
        files = " and ".join(provenance.input_files(*parts)[:2])
        raise InputError(f"{files}: the files differ in shape or labels ({error})") from None


def open_events(
    paths: Paths, kind: str, sensor: Any, lazy: bool = False, keep: bool = False
) -> xr.Dataset:
    """Join ``sdsm`` or ``sd`` files along ``time``. They may differ in their number of scans.

    With `lazy`, the counts stay on disk as Dask chunks of up to 250 events, and the reductions
    work through them one at a time. This needs the ``dask`` extra. `keep` is lazy too, and lets
    the cache keep what is read from each file, and what `notebook.reduce` makes of it.
    """
    files, lazy = netcdf_files(paths), lazy or keep
    read = partial(read_calibrator_file, kind=kind, sensor=sensor, lazy=True)
    names = sensor.name, sensor.title, sensor.aliases, sensor.instrument
    setting = kind, names, dict(sensor.bands), sensor.calibrator
    parts, pieces = kept(files, read, *setting) if keep else (_opened(files, read, lazy), [])
    attrs = provenance.inherit(*parts)
    scans = max(part.sizes["scan"] for part in parts)
    parts = [_padded(part, scans) for part in parts]
    parts.sort(key=lambda part: part["time"].values[:1].tolist())
    events = _concatenated(parts)
    if lazy:
        events = events.chunk(time=events["counts"].chunksizes["time"])
    times = events.indexes["time"]
    for twice in times[times.duplicated()]:
        raise InputError(f"{files[0].parent}: the event at {twice} is there twice")
    events = events if times.is_monotonic_increasing else events.sortby("time")
    events = events.assign_attrs(attrs)
    close = events["time"].values[1:][np.diff(events["time"].values) < _ONE_EVENT]
    if len(close):
        qc.warn(
            "events_repeated",
            f"{files[0].parent}: {len(close)} event(s) lie within {_ONE_EVENT} of another, the "
            f"first at {close[0].astype('datetime64[s]')}; remove any that were delivered twice",
            sensor=sensor.name,
            times=close,
        )
    if keep:
        remember(events, pieces)
    return events


def read_earlier(paths: Paths, sensor: Any) -> dict[str, xr.DataArray]:
    """The tables by ``time`` in earlier products, from which a record that starts late goes on."""
    found = {}
    for path in listed(paths):
        data = read_netcdf(path, sensor=sensor)
        if not (names := [name for name in _LAYOUTS["earlier"] if name in data]):
            raise InputError(f"{path}: holds none of h_factor, f_factor, m1 and rvs")
        for name in names:
            times = [dim for dim in data[name].dims if data[dim].dtype.kind == "M"]
            others = sorted(_LAYOUTS["earlier"][name].split())
            if len(times) != 1 or set(data[name].dims) - set(times) != set(others):
                wanted = ", ".join(["time", *others])
                raise InputError(f"{path}, variable {name!r}: needs the dimensions {wanted}")
            if not data.sizes[times[0]]:
                raise InputError(f"{path}, variable {name!r}: has no times")
            for key in {name, f"{name}_uncertainty_pct"} & set(data.data_vars):
                labels = {times[0]: "time", "grid_wavelength": "wavelength"}
                labels = {k: v for k, v in labels.items() if k in data[key].dims and k != v}
                table = data[key].rename(labels).sortby("time")
                found[str(key)] = table.assign_attrs(provenance.inherit(data))
    return found
