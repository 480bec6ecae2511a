"""GSICS lunar observation (GLOD) files."""

from functools import cache
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from lunarlib.errors import InputError
from lunarlib.io.formats import netcdf
from lunarlib.io.formats.records import ANGLES, IRRADIANCE_UNITS, POSITION
from lunarlib.io.parsing import limits
from lunarlib.io.parsing.names import at_standard, band_name, frame_name
from lunarlib.io.parsing.times import as_times, iso, parse_times
from lunarlib.io.parsing.units import unit_factor
from lunarlib.io.storage.products import write_netcdf
from lunarlib.io.storage.provenance import input_files, origin

# The selenographic extension, with the unit that each variable has when it states none.
_SELENOGRAPHIC = {
    "phase_deg": ("phase_angle", "deg"),
    "sun_lon_deg": ("sun_sel_lon", "rad"),
    "sun_lat_deg": ("sun_sel_lat", "rad"),
    "observer_lon_deg": ("sat_sel_lon", "deg"),
    "observer_lat_deg": ("sat_sel_lat", "deg"),
    "sun_moon_au": ("distance_sun_moon", "au"),
    "observer_moon_km": ("distance_sat_moon", "km"),
}
_IMAGE_SCALARS = ("pix_solid_ang", "ovrsamp_fa", "moon_pix_num", "moon_pix_thld", "dc_obs_offset")
_UNIX = "seconds since 1970-01-01T00:00:00Z"


@cache
def _epoch(units: str) -> tuple[np.datetime64, float]:
    """The origin of a CF time unit, and its step in microseconds."""
    zero, one = np.asarray(netCDF4.num2date([0, 1], units, only_use_cftime_datetimes=False))
    return np.datetime64(zero.isoformat(), "us"), (one - zero).total_seconds() * 1e6


def _times(path: Path, file: netCDF4.Dataset) -> np.ndarray:
    name = next((name for name in ("date", "time") if name in file.variables), None)
    if name is None:
        raise InputError(f"{path}: no variable 'date'; is this a GLOD observation file?")
    if file[name].dtype in (str, "S1"):
        return parse_times(netcdf.strings(file, name), where=lambda _: f"{path}, variable {name!r}")
    values = netcdf.numbers(file, name).ravel()
    try:
        units = str(getattr(file[name], "units", ""))
        zero, step = _epoch(
            _UNIX if units in ("", "s", "seconds", "seconds since epoch") else units
        )
        if not (values.size and np.all(np.abs(values * step) < 1e18)):
            raise ValueError("it holds no time")
        return as_times(zero + np.rint(values * step).astype("timedelta64[us]"))
    except ValueError as error:
        raise InputError(f"{path}, variable {name!r}: {error}") from None


def _shaped(path: Path, file: netCDF4.Dataset, name: str, quantity: str, shape: tuple) -> Any:
    values = netcdf.numbers(file, name, quantity)
    if values.size != np.prod(shape):
        raise InputError(f"{path}, variable {name!r}: has shape {values.shape}, not {shape}")
    by_time_last = values.ndim == 2 and file[name].dimensions[1] in ("date", "time")
    return (values.T if by_time_last else values).reshape(shape)


def _viewpoint(path: Path, file: netCDF4.Dataset, count: int) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    if "sat_pos" in file.variables:
        position = _shaped(path, file, "sat_pos", "length", (count, 3))
        if not np.isnan(position).all():
            frames = netcdf.strings(file, "sat_pos_ref")
            try:
                frames = [frame_name(frame) for frame in frames]
            except InputError as error:
                raise InputError(f"{path}, variable 'sat_pos_ref': {error}") from None
            return dict(zip(POSITION, position.T, strict=True), frame=np.resize(frames, count))
    for column, (name, default) in _SELENOGRAPHIC.items():
        if name in file.variables:
            quantity = "angle" if column.endswith("deg") else "length"
            values = _shaped(path, file, name, quantity, (count,))
            if not getattr(file[name], "units", ""):
                values = values * unit_factor(default, quantity)
                if default == "rad" and np.any(np.abs(values) > 360):
                    raise InputError(f"{path}, variable {name!r}: not radians; state its units")
            columns[column] = values / (unit_factor("au", "length") if default == "au" else 1)
        elif not column.startswith("sun"):  # the Sun's place follows from the time
            raise InputError(f"{path}: no position in 'sat_pos', and no variable {name!r}")
    return columns


def glod_rows(path: Path) -> dict[str, np.ndarray]:
    """One file's observations as columns, one row for each time and channel. No image is read."""
    with netcdf.raw(path) as file:
        time = _times(path, file)
        bands = [band_name(name) for name in netcdf.strings(file, "channel_name")]
        irradiance = _shaped(path, file, "irr_obs", "irradiance", (len(time), len(bands)))
        events = {"time": time, **_viewpoint(path, file, len(time))}
        attrs = file.__dict__
        standard = at_standard(str(attrs.get("distances", "")), f"{path}, attribute 'distances'")
        if {"geom_factor", "geom_const"} & set(file.variables) and np.isnan(standard):
            raise InputError(
                f"{path}: 'geom_factor' says that the irradiance was normalised; give it as it was "
                "observed, or set the attribute 'distances' to 'standard' or 'observed'"
            )
        if not np.isnan(standard):
            events["standard_distances"] = np.full(len(time), standard)
    columns = {name: np.repeat(values, len(bands)) for name, values in events.items()}
    labels = {
        "sensor": attrs.get("instrument", ""),
        "kind": attrs.get("observation_kind", ""),
        "data_kind": attrs.get("data_kind", "measured"),
        "file": path,
    }
    size = irradiance.size
    columns |= {name: np.full(size, str(text), dtype=object) for name, text in labels.items()}
    band = np.array(bands * len(time), dtype=object)
    return columns | {"band": band, "irradiance": irradiance.ravel(), "line": np.zeros(size, int)}


def files_with_images(observations: xr.Dataset) -> list[Path]:
    """Those of the files behind some observations that hold GLOD images."""

    def has_images(path: Path) -> bool:
        with netcdf.raw(path) as file:
            return {"rad_obs_imgt", "dc_obs_imgt", *_IMAGE_SCALARS} <= file.variables.keys()

    files = map(Path, input_files(observations))
    return [path for path in files if netcdf.is_netcdf(path) and has_images(path)]


def read_glod_image(path: str | Path) -> xr.Dataset:
    """The images in a GLOD file, and the scalars that the agency integrated them with.

    ``radiance`` [W m-2 sr-1 um-1] and ``counts`` are by ``band``, ``row`` and ``col``; the
    scalars keep their GLOD names. A channel that is all fill is left out.
    """
    path = Path(path)
    with netcdf.raw(path) as file:
        bands = [band_name(name) for name in netcdf.strings(file, "channel_name")]
        data = xr.Dataset(coords={"band": bands, "time": _times(path, file)[0]})
        for name, source, quantity, units in (
            ("radiance", "rad_obs_imgt", "radiance", "W m-2 sr-1 um-1"),
            ("counts", "dc_obs_imgt", "", "1"),
        ):
            image = netcdf.numbers(file, source, quantity, limits.MAX_ARRAY_VALUES)
            axis = file[source].dimensions.index(file["channel_name"].dimensions[0])
            data[name] = (("band", "row", "col"), np.moveaxis(image, axis, 0), {"units": units})
        data["irr_obs"] = ("band", netcdf.numbers(file, "irr_obs", "irradiance").ravel())
        data["irr_obs"].attrs["units"] = IRRADIANCE_UNITS
        for name in _IMAGE_SCALARS:
            data[name] = ("band", netcdf.numbers(file, name).ravel())
        data.attrs = origin([path], str(getattr(file, "data_kind", "measured")))
        data.attrs["instrument"] = str(getattr(file, "instrument", ""))
    return data.dropna("band", how="all", subset=["counts"])


def write_glod(observations: xr.Dataset, folder: str | Path, instrument: str) -> list[Path]:
    """Write observations as GLOD, one file for each time, and return the paths."""
    if set(observations["irradiance"].dims) != {"time", "band"}:
        raise InputError("GLOD holds one irradiance for each band; average the mirror sides first")
    paths = []
    names = observations["band"].values.astype(str)
    for index in range(observations.sizes["time"]):
        event = observations.isel(time=index)
        time = event["time"].values
        seconds = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        file = xr.Dataset(
            {
                "channel_name": ("chan", names, {"standard_name": "sensor_band_identifier"}),
                "irr_obs": ("chan", event["irradiance"].values, {"units": IRRADIANCE_UNITS}),
            },
            {"date": ("date", [seconds], {"units": _UNIX, "standard_name": "time"})},
            {
                "title": f"{instrument} lunar observation file",
                "instrument": instrument,
                "data_source": "lunarlib",
                "data_kind": observations.attrs.get("data_kind", "measured"),
                "observation_kind": str(event["kind"].values) if "kind" in event else "",
            },
        )
        if event.get("standard_distances", False):
            file.attrs["distances"] = "standard"
        if np.isfinite(event["position_km"]).all():
            frame = str(event["frame"].values)
            file["sat_pos"] = ("sat_xyz", event["position_km"].values, {"units": "km"})
            file["sat_pos_ref"] = {"ITRF": "ITRF93"}.get(frame, frame)
        else:
            for column in set(_SELENOGRAPHIC) & set(event):
                values = [float(event[column])]
                file[_SELENOGRAPHIC[column][0]] = ("date", values, {"units": ANGLES[column]})
        stamp = str(iso(time)).replace("-", "").replace(":", "")
        paths.append(write_netcdf(file, Path(folder) / f"moon_{stamp}.nc"))
    return paths
