"""The calibrators' netCDF files: lunar counts, SDSM and diffuser events, and prelaunch tables."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.lazy import EVENTS_PER_CHUNK, Piece, Source, chunked, remember, split
from lunarlib.io.formats.netcdf import read_netcdf
from lunarlib.io.formats.outlines import outline
from lunarlib.io.formats.records import position_fault
from lunarlib.io.parsing import limits
from lunarlib.io.parsing.units import stated_factor
from lunarlib.io.storage import provenance
from lunarlib.io.storage.cache import key_of, library_hash
from lunarlib.io.storage.paths import Paths, listed, reading
from lunarlib.qc.carrying import stripped
from lunarlib.support.progress import progress
from lunarlib.support.threads import mapped

Layout = dict[str, tuple[str, ...]]
_SCANS = ("time", "scan")
_ANGLES = ("elevation", "azimuth")
_CODES = {"view": 3, "low_gain": 2, "screen_closed": 2}  # how many, from 0
_ONE_EVENT = np.timedelta64(10, "s")


def _detector_dims(sensor: Any) -> tuple[str, ...]:
    modis = sensor.require_calibrator().equation == "m1"
    return ("band", "detector", "subframe") if modis else ("band", "detector")


def layout(kind: str, sensor: Any) -> Layout:
    """The variables, with their dimensions, that a kind of file needs for this sensor."""
    calibrator = sensor.require_calibrator()
    side, pixel = calibrator.side, _detector_dims(sensor)
    sun = {"solar_elevation_deg": _SCANS, "solar_azimuth_deg": _SCANS}
    shared: dict[str, Layout] = {
        "sdsm": {"counts": (*_SCANS, "wavelength", "sample"), "view": _SCANS, **sun},
        "sd": {
            "counts": (*_SCANS, *pixel),
            "space_counts": (*_SCANS, *pixel),
            "side": _SCANS,
            **sun,
        },
        "tables": {
            "sd_screen": _ANGLES,
            "sun_screen": _ANGLES,
            "brf_sdsm": ("wavelength", *_ANGLES),
            "brf_telescope": ("band", *_ANGLES),
        },
        "lunar_counts": {
            "counts": ("band", "scan", "detector", "sample"),
            "side": ("scan",),
            "position_km": ("xyz",),
            "velocity_km_s": ("xyz",),
            "rvs": ("band", side),
            **dict.fromkeys(("time", "frame", "kind", "saturation_counts"), ()),
        },
    }
    own: dict[str, Layout]
    if calibrator.equation == "m1":
        own = {
            "sdsm": {"screen_closed": ("time",)},
            "sd": {"screen_closed": ("time",), "temperature_k": ("time",)},
            "tables": {
                "temperature_coefficient": ("band",),
                "reference_temperature_k": (),
                "saturation_counts": (),
                "rvs_prelaunch": ("band", side, "scan_angle"),
            },
            "lunar_counts": {
                "m1": (*pixel, side),
                "m1_launch": (*pixel, side),
                "rvs_launch": ("band", side),
            },
        }
    else:
        own = {
            "sd": {"low_gain": _SCANS},
            "tables": {
                "sdsm_response": ("wavelength", "response_wavelength"),
                "c": (*pixel, side, "gain", "order"),
                "rvs_sd": ("band", side),
                "typical_radiance": ("band", "gain"),
                "saturation_counts": (),
            },
            "lunar_counts": {
                "c": (*pixel, side, "order"),
                "f_factor": (*pixel, side),
                **({"aggregation": ("band",)} if calibrator.aggregation else {}),
            },
            "earth_view": {"dn": ("time", *pixel, side)},
        }
    if kind not in shared | own:
        raise InputError(f"{sensor.name} has no {kind!r} files")
    return shared.get(kind, {}) | own.get(kind, {})


def _convert_units(path: Path, data: xr.Dataset) -> xr.Dataset:
    quantities = dict.fromkeys(("wavelength", "response_wavelength"), "wavelength")
    angles = "solar_elevation_deg", "solar_azimuth_deg", *_ANGLES, "scan_angle"
    quantities |= dict.fromkeys(angles, "angle") | {"position_km": "length"}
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
        strangers = [band for band in data["band"].values if sensor.find_band(band) is None]
        if strangers:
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


def _opened(files: list[Path], kind: str, sensor: Any, lazy: bool) -> list[xr.Dataset]:
    parts, size = [], 0
    for file in progress(files, "Opening"):
        with read_calibrator_file(file, kind, sensor, lazy=True) as part:
            size += max(variable.size for variable in part.variables.values())
            if not lazy:
                limits.check_shape(f"{file.parent} (give a scheduler to read it lazily)", [size])
            with reading(file):
                parts.append(chunked(part, file) if lazy else part.load())
    return parts


def _kept(files: list[Path], kind: str, sensor: Any) -> tuple[list[xr.Dataset], list[Piece]]:
    """The files as a lazy `_opened` gives them, through the cache; and their pieces."""
    names, library = (sensor.name, sensor.title, sensor.aliases, sensor.instrument), library_hash()
    setting = key_of(library, kind, names, dict(sensor.bands), sensor.calibrator)
    sources, parts, pieces = mapped(Source.of, files, len(files) * EVENTS_PER_CHUNK), [], []
    for file, source in progress(list(zip(files, sources, strict=True)), "Opening"):
        read = partial(read_calibrator_file, file, kind, sensor, lazy=True)
        part = outline(source, library and key_of(setting, source.digest), read)
        part.attrs |= provenance.origin([file], part.attrs["data_kind"])
        parts.append(chunked(part, file))
        pieces += split(part, source)
    return parts, pieces


def _concatenated(parts: list[xr.Dataset]) -> xr.Dataset:
    join: Callable[..., Any] = partial(xr.concat, dim="time", data_vars="minimal", coords="minimal")
    join = partial(join, compat="override", join="exact")
    try:
        return join(parts)
    except ValueError as error:
        pair, cause = parts, error
    for part in parts[1:]:
        try:
            join([parts[0], part])
        except ValueError as error:
            pair, cause = [parts[0], part], error
            break
    files = " and ".join(provenance.input_files(*pair)[:2])
    raise InputError(f"{files}: the files differ in shape or labels ({cause})")


def open_events(
    paths: Paths, kind: str, sensor: Any, lazy: bool = False, keep: bool = False
) -> xr.Dataset:
    """Join ``sdsm`` or ``sd`` files along ``time``. They may differ in their number of scans.

    With `lazy`, the counts stay on disk as Dask chunks of up to 250 events, and the reductions
    work through them one at a time. This needs the ``dask`` extra. `keep` is lazy too, and lets
    the cache keep what is read from each file, and what `notebook.reduce` makes of it.
    """
    files, lazy = netcdf_files(paths), lazy or keep
    parts, pieces = _kept(files, kind, sensor) if keep else (_opened(files, kind, sensor, lazy), [])
    attrs = provenance.inherit(*parts)
    scans = max(part.sizes["scan"] for part in parts)
    parts = [_padded(part, scans) for part in parts]
    parts.sort(key=lambda part: part["time"].values[:1].tolist())
    events = _concatenated(parts)
    if lazy:
        events = events.chunk(time=events["counts"].chunksizes["time"])
    times = events.indexes["time"]
    if times.has_duplicates:
        raise InputError(
            f"{files[0].parent}: the event at {times[times.duplicated()][0]} is there twice"
        )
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
