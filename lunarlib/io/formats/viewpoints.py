"""Where a GLOD file says that the observer was: a position, selenographic angles, or both."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.formats import netcdf
from lunarlib.io.formats.positions import is_fill
from lunarlib.io.formats.records import OBSERVER, POSITION, Columns
from lunarlib.io.parsing.names import frame_name, unit_factor
from lunarlib.support.catalog import squeeze

# Each one's name in the selenographic extension, its name in the LIME Toolbox's results, and its
# least and greatest value.
SELENOGRAPHIC = {
    "phase_deg": ("phase_angle", "mpa", -180, 180),
    "sun_lon_deg": ("sun_sel_lon", "sun_lon", -360, 360),
    "sun_lat_deg": ("sun_sel_lat", "sun_lat", -1.7, 1.7),
    "observer_lon_deg": ("sat_sel_lon", "obs_lon", -360, 360),
    "observer_lat_deg": ("sat_sel_lat", "obs_lat", -90, 90),
    "sun_moon_au": ("distance_sun_moon", "distance_sun_moon", 0.97, 1.03),
    "observer_moon_km": ("distance_sat_moon", "distance_obs_moon", 1737, 3.5e6),
}
_MOON_FRAMES = ("moon", "moonme", "iaumoon")


def _sun_in_degrees(column: str, values: np.ndarray, stated: Columns) -> np.ndarray:
    """The Sun's angles with no unit: the format says radians, and the toolbox reads degrees."""
    as_radians = np.degrees(values)
    if (np.abs(as_radians) > SELENOGRAPHIC[column][3]).any():
        return values
    if column == "sun_lat_deg" or not {"phase_deg", "observer_lon_deg"} <= stated.keys():
        return as_radians
    apart = np.radians([as_radians, values] - stated["observer_lon_deg"])
    cosine = np.cos(apart) * np.cos(np.radians(stated.get("observer_lat_deg", 0.0)))
    misfits = np.nansum(np.abs(np.degrees(np.arccos(cosine)) - np.abs(stated["phase_deg"])), axis=1)
    allowed = SELENOGRAPHIC["sun_lat_deg"][3] * len(values)  # the Sun's latitude is left out
    return values if misfits[1] < min(misfits[0] / 2, allowed) else as_radians


def _angle(file: netCDF4.Dataset, name: str, column: str, count: int, stated: Columns) -> Any:
    values = netcdf.shaped(file, name, "angle" if column.endswith("deg") else "length", (count,))
    values[np.isin(netcdf.numbers(file, name).ravel(), (-999, -9999))] = np.nan
    if getattr(file[name], "units", ""):
        values /= unit_factor("au", "length") if column.endswith("au") else 1
    elif column in ("sun_lon_deg", "sun_lat_deg"):
        values = _sun_in_degrees(column, values, stated)
    low, high = SELENOGRAPHIC[column][2:]
    for value in values[(values < low) | (values > high)][:1]:
        raise InputError(
            f"{netcdf.place(file, name)}: {value:.6g} {column.split('_')[-1]} is "
            f"outside {low:g} to {high:g}; is its unit right?"
        )
    return values


def _angles(file: netCDF4.Dataset, time: np.ndarray, needed: bool) -> Columns:
    """The angles and distances that a file states. Beside a position, a bad one is left out."""
    stated: Columns = {}
    for column in sorted(SELENOGRAPHIC, key=lambda column: column.startswith("sun")):
        for name in [name for name in SELENOGRAPHIC[column][:2] if name in file.variables][:1]:
            try:
                stated[column] = _angle(file, str(name), column, len(time), stated)
            except InputError as error:
                if needed:
                    raise
                words = f"{error} It is not used, as 'sat_pos' gives the geometry"
                qc.info("input_unused", words, times=time)
    return {column: values for column, values in stated.items() if np.isfinite(values).any()}


def _position(path: Path, file: netCDF4.Dataset, count: int) -> tuple[np.ndarray, np.ndarray]:
    """``sat_pos`` [km], NaN for fill, and its frames; ``MOON`` for the Moon's own."""
    position, frames = np.full((count, 3), np.nan), np.full(count, "", dtype=object)
    stored = netcdf.numbers(file, "sat_pos") if "sat_pos" in file.variables else np.nan
    if np.isfinite(stored).any():
        position = netcdf.shaped(file, "sat_pos", "length", (count, 3))
        factor = unit_factor(str(getattr(file["sat_pos"], "units", "")), "length") or 1.0
        position[is_fill(position / factor) | np.isnan(position).any(axis=1)] = np.nan
    rows = np.flatnonzero(np.nan_to_num(position).any(axis=1))
    names = netcdf.strings(file, "sat_pos_ref") if len(rows) else [""]
    if len(names) not in (1, count):
        raise InputError(f"{path}, variable 'sat_pos_ref': {len(names)} names for {count} time(s)")
    for row in rows:
        name = names[row % len(names)]
        try:
            frames[row] = "MOON" if squeeze(name) in _MOON_FRAMES else frame_name(name)
        except InputError as error:
            raise InputError(f"{path}, variable 'sat_pos_ref': {error}") from None
    return position, frames


def viewpoint(path: Path, file: netCDF4.Dataset, time: np.ndarray, has_orbit: bool) -> Columns:
    """For each time, the `POSITION` columns, ``frame``, and any of `SELENOGRAPHIC`."""
    position, frames = _position(path, file, len(time))
    lunar = frames == "MOON"
    stated = _angles(file, time, needed=bool(np.isin(frames, ("", "MOON")).any()))
    if lunar.any():
        x, y, z = np.where(lunar, position.T, np.nan)
        angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        for column, values in zip(OBSERVER, (*angles, np.hypot(np.hypot(x, y), z)), strict=True):
            stated.setdefault(column, values)
    by_angles = np.isfinite(
        sum(stated.get(column, np.full(len(time), np.nan)) for column in OBSERVER)
    )
    zero = (position == 0).all(axis=1)
    unknown = lunar | (zero & (by_angles | has_orbit))
    position[unknown], frames[unknown] = np.nan, ""
    if (zero & ~unknown).any():
        frames[zero & ~unknown] = "J2000"
        qc.warn(
            "position_assumed",
            f"{path}: 'sat_pos' is zero, so the Moon is taken as seen from the Earth's centre. If "
            "zero is a fill value, give the position: the ratios are wrong by up to 20%",
            times=time[zero & ~unknown],
        )
    if not (has_orbit or by_angles.any() or np.isfinite(position).any()):
        name = next((SELENOGRAPHIC[c][0] for c in OBSERVER if c not in stated), "sat_sel_lon")
        raise InputError(
            f"{path}: no position in 'sat_pos', and no variable {name!r} with a value; give "
            "either, or element sets (--elements)"
        )
    return dict(zip(POSITION, position.T, strict=True), frame=frames) | stated
