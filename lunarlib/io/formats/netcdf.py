"""Open netCDF input safely, and check it against the variables that a reader needs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.parsing import limits
from lunarlib.io.parsing.counts import AHEAD_OF_TAI_S, counted_times, named_count
from lunarlib.io.parsing.names import band_name, stated_factor
from lunarlib.io.parsing.times import parse_times
from lunarlib.io.storage.paths import open_dataset, open_file, reading
from lunarlib.io.storage.provenance import FORMAT_VERSION, file_kind, origin

_SMALL = 5_000_000


def is_netcdf(path: Path) -> bool:
    """Whether a file is netCDF, by its suffix or else by its first bytes."""
    if path.suffix.lower() in (".nc", ".nc4"):
        return True
    limits.check_file(path)
    with path.open("rb") as stream:
        return stream.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def _field(size: int) -> int:
    """A count, and then bytes up to a multiple of four."""
    return 4 + size + -size % 4


def _attributes(owner: Any) -> int:
    return 8 + sum(
        _field(len(name)) + 4 + _field(len(own) if isinstance(own, str) else np.asarray(own).nbytes)
        for name, own in owner.__dict__.items()
    )


def _check_whole(path: Path, file: netCDF4.Dataset) -> None:
    """Refuse a netCDF-3 file that is too short: the library reads on as if zeros followed.

    The sizes are those of Unidata's classic format. Its two later variants have longer headers.
    """
    if file.disk_format != "NETCDF3":
        return
    least = 24 + _attributes(file) + sum(_field(len(name)) + 4 for name in file.dimensions)
    for name, variable in file.variables.items():
        least += _field(len(name)) + _field(4 * variable.ndim) + _attributes(variable) + 12
        least += int(variable.size) * variable.dtype.itemsize
    if (size := path.stat().st_size) < least:
        raise InputError(
            f"{path}: cut short, at {size:,} bytes of at least {least:,}; copy it again"
        )


@contextmanager
def raw(path: Path) -> Iterator[netCDF4.Dataset]:
    """A netCDF file whose failures, on opening or on reading, become an `InputError`."""
    limits.check_file(path)
    with reading(path), open_file(path) as file:
        _check_whole(path, file)
        yield file


def place(file: netCDF4.Dataset, name: str) -> str:
    """A variable's place, for a message."""
    return f"{file.filepath()}, variable {name!r}"


def _stored(file: netCDF4.Dataset, name: str, limit: int) -> tuple[Any, dict[str, Any]]:
    if name not in file.variables:
        raise InputError(f"{file.filepath()}: no variable {name!r}")
    variable = file.variables[name]
    limits.check_shape(place(file, name), variable.shape, limit)
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return variable[...], variable.__dict__


def numbers(file: netCDF4.Dataset, name: str, quantity: str = "", limit: int = _SMALL) -> Any:
    """A variable as floats in lunarlib's unit, with NaN for fill.

    ``valid_min`` and ``valid_max`` are ignored: real GLOD files declare ``valid_min = 0`` on
    positions that are negative.
    """
    stored, attrs = _stored(file, name, limit)
    values = np.array(stored, dtype=float)
    fill = ~(np.abs(values) < 1e30)
    for key in ("_FillValue", "missing_value"):
        if key in attrs:
            fill |= values == float(attrs[key])
    values = values * attrs.get("scale_factor", 1.0) + attrs.get("add_offset", 0.0)
    factor = stated_factor(attrs.get("units", ""), quantity, place(file, name))
    return np.where(fill, np.nan, values * factor)


def shaped(file: netCDF4.Dataset, name: str, quantity: str, shape: tuple[int, ...]) -> Any:
    """`numbers` in a given shape, with time first."""
    values = numbers(file, name, quantity)
    if values.size != np.prod(shape):
        raise InputError(f"{place(file, name)}: has shape {values.shape}, not {shape}")
    time_last = values.ndim == 2 and file[name].dimensions[1] in ("date", "time", "number_obs")
    return (values.T if time_last else values).reshape(shape)


def decoded_times(values: np.ndarray, attrs: Mapping[Any, Any], stored: Any, where: str) -> Any:
    """UTC times from a variable's numbers, by its attributes; `stored` is its type on disk."""
    units, calendar = str(attrs.get("units", "")), str(attrs.get("calendar", ""))
    if "since" not in units.lower():
        units, calendar = named_count(units) or (units, calendar)
    if "leap_seconds: utc" in str(attrs.get("units_metadata", "")):
        calendar = "utc"
    scale = str(attrs.get("time_scale", attrs.get("time_system", ""))).strip().lower()
    if scale in AHEAD_OF_TAI_S and calendar.lower() in ("", "standard", "gregorian"):
        calendar = scale
    time = counted_times(values, units, calendar, lambda _: where)
    if stored == np.float32 and values.size:
        beside = np.nextafter(np.float32(values), np.float32(0))
        step = counted_times(beside, units, calendar, lambda _: where) - time
        coarse = np.abs(step[~np.isnat(step)] / np.timedelta64(1, "s")).max(initial=0)
        if coarse > 30:
            words = f"{where}: single precision holds these times only to {coarse:.0f} s"
            qc.warn("time_assumed", f"{words}; store them in double precision", times=time)
    return time


def _decode_times(data: xr.Dataset, path: Path) -> None:
    for name, variable in list(data.variables.items()):
        units, where = str(variable.attrs.get("units", "")), f"{path}, variable {name!r}"
        counted = re.search(r"(?i)\ssince\s+-?\d", units) or (name == "time" and units)
        if variable.dtype.kind in "fiu" and counted:
            limits.check_shape(where, variable.shape)
            stored = variable.encoding.get("dtype")
            time = decoded_times(variable.values, variable.attrs, stored, where)
        elif name == "time" and variable.dtype.kind in "OSU":
            texts = list(variable.values.astype(str).ravel())
            time = parse_times(texts, where=lambda _: f"{path}, variable 'time'")
        else:
            continue
        used = ("units", "calendar", "units_metadata", "time_scale", "time_system")
        attrs = {key: value for key, value in variable.attrs.items() if key not in used}
        data[name] = (variable.dims, time.reshape(variable.shape), attrs)


def strings(file: netCDF4.Dataset, name: str) -> list[str]:
    """A variable of strings or of characters, as a list of text."""
    values = np.atleast_1d(_stored(file, name, _SMALL)[0])
    if values.dtype == "S1":
        values = np.array([row.tobytes() for row in values.reshape(-1, values.shape[-1])], object)
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.flat)
    return [text.strip("\x00 ") for text in texts]


def read_netcdf(
    path: str | Path,
    variables: Mapping[str, Sequence[str]] | None = None,
    sensor: Any = None,
    lazy: bool = False,
) -> xr.Dataset:
    """Read a netCDF file, checking its format version, size and layout.

    `variables` must be there, with their dimensions in any order. With a `sensor`, the file's
    ``sensor`` attribute must be one of its names. The findings that a product holds are reported
    again, so a chapter that reads it inherits them.

    With `lazy`, the values stay on disk until they are asked for. Close the dataset afterwards:
    HDF5 can fail on a file that one process has open twice.
    """
    path = Path(path)
    with raw(path) as file:
        for name, variable in file.variables.items():
            if not lazy or name in file.dimensions:
                limits.check_shape(place(file, name), variable.shape)
        version = file.__dict__.get("format_version", FORMAT_VERSION)
        if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
            raise InputError(
                f"{path}: format version {version} is not one that this release reads "
                f"(up to {FORMAT_VERSION}); upgrade lunarlib"
            )
    spans = xr.coders.CFTimedeltaCoder(decode_via_units=False)
    with reading(path), ExitStack() as stack:
        data = stack.enter_context(open_dataset(path, decode_times=False, decode_timedelta=spans))
        _decode_times(data, path)
        if lazy:
            stack.pop_all()
        else:
            data.load()
    for name, dims in (variables or {}).items():
        if name not in data.variables:
            raise InputError(f"{path}: no variable {name!r}; expected {name}({', '.join(dims)})")
        if set(data[name].dims) != set(dims):
            raise InputError(
                f"{path}, variable {name!r}: has dimensions {data[name].dims}, not {tuple(dims)}"
            )
    if "time" in data.variables and data["time"].dtype.kind != "M":
        raise InputError(f"{path}, variable 'time': needs units like 'seconds since 2000-01-01'")
    if "band" in data.dims and "band" in data.coords:
        names = (b.decode() if isinstance(b, bytes) else str(b) for b in data["band"].values)
        data["band"] = [band_name(name) for name in names]
    owner = str(data.attrs.get("sensor", ""))
    if sensor is not None and owner and not sensor.answers_to(owner):
        raise InputError(f"{path}: holds data of {owner!r}, not of {sensor.name!r}")
    data.attrs.update(origin([path], file_kind(path, data.attrs)))
    qc.report(qc.carried(data))
    return data
