"""GSICS lunar observation (GLOD) files."""

import json
from pathlib import Path
from typing import Any

import erfa
import netCDF4
import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.formats import netcdf
from lunarlib.io.formats.positions import SELENOGRAPHIC, glod_positions
from lunarlib.io.formats.records import ANGLES, IRRADIANCE_UNITS, RELATIVE
from lunarlib.io.parsing import limits
from lunarlib.io.parsing.counts import UNIX, named_count
from lunarlib.io.parsing.names import at_standard, band_name, frame_name
from lunarlib.io.parsing.tables import FILL_VALUES
from lunarlib.io.parsing.times import iso, parse_times
from lunarlib.io.storage.products import write_netcdf
from lunarlib.io.storage.provenance import data_kind, file_kind, input_files, origin
from lunarlib.qc.carrying import decode, encode
from lunarlib.support.catalog import squeeze

_IMAGE_SCALARS = ("pix_solid_ang", "ovrsamp_fa", "moon_pix_num", "moon_pix_thld", "dc_obs_offset")
_BARE_SECONDS = ("", "s", "sec", "seconds", "secondssinceepoch", "secondssincetheepoch")
_FINDINGS = "lunarlib_findings"
_UNIX_JD = 2440587.5
_IGNORED = "the LIME Toolbox ignores 'to_correct_distance' in a file that has a position"


def _times(path: Path, file: netCDF4.Dataset) -> np.ndarray:
    name = next((name for name in ("date", "time") if name in file.variables), None)
    if name is None:
        raise InputError(f"{path}: no variable 'date'; is this a GLOD observation file?")
    place, attrs = f"{path}, variable {name!r}", dict(file[name].__dict__)
    if file[name].dtype in (str, "S1"):
        time = parse_times(netcdf.strings(file, name), where=lambda _: place)
    else:
        values = netcdf.numbers(file, name).ravel()
        if squeeze(str(attrs.get("units", ""))) in _BARE_SECONDS:
            named = named_count(str(attrs.get("long_name", "")))
            if not named and (values < 1e8).any():
                raise InputError(f"{place}: is not GLOD's {UNIX}; state its units")
            attrs["units"], attrs["calendar"] = named or (UNIX, attrs.get("calendar", ""))
        time = netcdf.decoded_times(values, attrs, file[name].dtype, place)
        # A fill value that is not declared gives a time at the Unix origin.
        time[np.isin(values, (0, -1, *FILL_VALUES)) & (time < np.datetime64("1971"))] = "NaT"
    if np.isnat(time).all():
        raise InputError(f"{place}: it holds no time")
    if {"date", "time"} <= file.variables.keys() and (time == time.astype("M8[D]")).all():
        raise InputError(f"{place}: has no time of day, and 'time' may hold it; put both in 'date'")
    return time


def _switch(path: Path, file: netCDF4.Dataset, name: str) -> bool | None:
    """One of the LIME Toolbox's attributes that are 0 or 1; None if it is not there."""
    if name not in file.ncattrs():
        return None
    text = str(file.getncattr(name)).strip().lower().removesuffix(".0")
    if text not in ("0", "1", "false", "true"):
        raise InputError(f"{path}, attribute {name!r}: is 0 or 1, not {text!r}")
    return text in ("1", "true")


def _standard_distances(path: Path, file: netCDF4.Dataset, placed: np.ndarray) -> float:
    """As `at_standard`, from either attribute. `placed` are the times that have a position."""
    standard = at_standard(str(getattr(file, "distances", "")), f"{path}, attribute 'distances'")
    if _switch(path, file, "to_correct_distance"):
        if standard == 0:
            raise InputError(f"{path}: 'distances' says observed, but 'to_correct_distance' is 1")
        if len(placed) and np.isnan(standard):
            words = f"the irradiance is taken to be at standard distances, though {_IGNORED}"
            advice = "set the attribute 'distances'"
            qc.warn("distances_assumed", f"{path}: {words}; {advice}", times=placed)
        return 1.0
    if {"geom_factor", "geom_const"} & set(file.variables) and np.isnan(standard):
        raise InputError(
            f"{path}: 'geom_factor' says that the irradiance was normalised; give it as it was "
            "observed, or set the attribute 'distances' to 'standard' or 'observed'"
        )
    return standard


def _owner(file: netCDF4.Dataset) -> str:
    """The satellite and the instrument, from wherever the file names them."""
    instrument = str(getattr(file, "instrument", "")).replace("LIME TBX", "")
    names = netcdf.strings(file, "sat_name") if "sat_name" in file.variables else []
    keys = "platform", "satellite", "platform_name", "platform_ID"
    names += [str(getattr(file, key, "")) for key in keys]
    satellite = next((name for name in names if squeeze(name) not in ("", "na")), "")
    return instrument if squeeze(satellite) in squeeze(instrument) else f"{satellite} {instrument}"


def glod_rows(path: Path, has_orbit: bool = False) -> dict[str, np.ndarray]:
    """One file's observations as columns, one row for each time and channel. No image is read."""
    with netcdf.raw(path) as file:
        time = _times(path, file)
        bands = [band_name(name) for name in netcdf.strings(file, "channel_name")]
        # In the toolbox's results irr_obs is its own model, and any measurement is irr_comp.
        compared = _switch(path, file, "is_comparison")
        measured = "irr_comp" if compared else "irr_obs"
        irradiance = netcdf.shaped(file, measured, "irradiance", (len(time), len(bands)))
        events = {"time": time, **glod_positions(path, file, time, has_orbit)}
        standard = _standard_distances(path, file, time[np.isfinite(events["x_km"])])
        if not np.isnan(standard):
            events["standard_distances"] = np.full(len(time), standard)
        labels = {
            "sensor": _owner(file).strip(),
            "kind": getattr(file, "observation_kind", ""),
            "data_kind": file_kind(path, file.__dict__, blank=""),
            "file": path,
        }
        if _FINDINGS in file.ncattrs():
            where = f"{path}, attribute {_FINDINGS!r}"
            labels["findings"] = encode(decode(str(file.getncattr(_FINDINGS)), where))
    if compared is False:
        labels["data_kind"] = "simulated"
        words = "holds the LIME Toolbox's simulated irradiance, and no measurement"
        qc.warn("no_measurement", f"{path}: {words}; give its file of observations", times=time)
    columns = {name: np.repeat(values, len(bands)) for name, values in events.items()}
    columns |= {name: np.full(irradiance.size, str(text), object) for name, text in labels.items()}
    columns |= {"band": np.array(bands * len(time), object), "irradiance": irradiance.ravel()}
    return columns | {"line": np.zeros(irradiance.size, int)}


def files_with_images(observations: xr.Dataset, others: bool = False) -> list[Path]:
    """Those of the files behind some observations that hold GLOD images.

    With `others`, the files that were left out as another instrument's follow them.
    """
    more = json.loads(observations.attrs.get("other_files", "[]")) if others else []
    found = []
    for path in filter(netcdf.is_netcdf, map(Path, [*input_files(observations), *more])):
        with netcdf.raw(path) as file:
            if {"rad_obs_imgt", "dc_obs_imgt", *_IMAGE_SCALARS} <= file.variables.keys():
                found.append(path)
    return found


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
        irradiance = netcdf.numbers(file, "irr_obs", "irradiance").ravel()
        data["irr_obs"] = ("band", irradiance, {"units": IRRADIANCE_UNITS})
        for name in _IMAGE_SCALARS:
            data[name] = ("band", netcdf.numbers(file, name).ravel())
        data.attrs = origin([path], file_kind(path, file.__dict__))
        data.attrs["instrument"] = str(getattr(file, "instrument", ""))
    return data.dropna("band", how="all", subset=["counts"])


def _for_spice(event: xr.Dataset, seconds: float) -> tuple[Any, str]:
    """A position and the name that SPICE has for its frame. It has none for TEME."""
    position = event["position_km"].values
    if not np.isfinite(position).all():
        return np.full(3, np.nan), "J2000"
    frame = frame_name(str(event["frame"].values))
    if frame == "TEME":
        date = _UNIX_JD, seconds / 86400
        position = erfa.rz(erfa.eqeq94(*date), erfa.pnm80(*date)).T @ position
    return position, "ITRF93" if frame == "ITRF" else "J2000"


def write_glod(observations: xr.Dataset, folder: str | Path, instrument: str) -> list[Path]:
    """Write observations as GLOD, one file for each time, and return the paths.

    The files have the layout that ESA's LIME Toolbox reads. TEME positions are turned to J2000.
    """
    if set(observations["irradiance"].dims) != {"time", "band"}:
        raise InputError("GLOD holds one irradiance for each band; average the mirror sides first")
    if "calibration" in observations and (observations["calibration"] == RELATIVE).any():
        raise InputError("GLOD cannot mark a relative record, whose scale is arbitrary")
    paths, ignored = [], []
    kind = data_kind(observations) if "data_kind" in observations.attrs else "measured"
    names = np.char.encode(observations["band"].values.astype(str), "utf-8")  # as characters
    for index in range(observations.sizes["time"]):
        event = observations.isel(time=index)
        time = event["time"].values
        seconds = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        file = xr.Dataset(
            {
                "channel_name": ("chan", names, {"standard_name": "sensor_band_identifier"}),
                "irr_obs": ("chan", event["irradiance"].values, {"units": IRRADIANCE_UNITS}),
            },
            {"date": ("date", [seconds], {"units": UNIX, "standard_name": "time"})},
            {
                "title": f"{instrument} lunar observation file",
                "instrument": instrument,
                "data_source": "lunarlib",
                "data_kind": kind,
                "observation_kind": str(event["kind"].values) if "kind" in event else "",
            },
        )
        if found := qc.carried(event):
            file.attrs[_FINDINGS] = encode(found)
        position, frame = _for_spice(event, seconds)
        file["sat_pos"] = ("sat_xyz", position, {"units": "km"})
        file["sat_pos_ref"] = np.array(frame.encode())
        if event.get("standard_distances", False):
            file.attrs.update(distances="standard", to_correct_distance=np.int32(1))
            ignored += [time] if np.isfinite(position).all() else []
        for column, (name, *_) in SELENOGRAPHIC.items():
            if column in event and np.isfinite(event[column]):
                file[name] = ("date", [float(event[column])], {"units": ANGLES[column]})
        stamp = str(iso(time)).replace("-", "").replace(":", "")
        paths.append(write_netcdf(file, Path(folder) / f"moon_{stamp}.nc"))
    if ignored:
        words = f"{folder}: {len(ignored)} file(s) are at standard distances, but {_IGNORED}"
        qc.warn("distances_assumed", f"{words}; give it irradiances as observed", times=ignored)
    return paths
