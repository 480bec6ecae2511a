"""Phase, librations and distances of a lunar observation."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations
from lunarlib.equations.lunar_model import STANDARD_DISTANCE_KM
from lunarlib.errors import InputError
from lunarlib.geometry import ephemeris
from lunarlib.geometry.frames import to_j2000
from lunarlib.geometry.stated import with_stated
from lunarlib.geometry.timescales import tt_days
from lunarlib.io.formats.records import ANGLES, position_fault
from lunarlib.io.parsing.names import frame_name
from lunarlib.io.parsing.times import as_times

MOON_RADIUS_KM = 1737.4
_BLOCK = 4096  # observations at a time: the working arrays then stay in the processor's cache


def _angles(days: np.ndarray, observer_km: np.ndarray) -> tuple[np.ndarray, ...]:
    moon = ephemeris.moon_km(days)
    sun, observer = ephemeris.to_selenographic(
        days, ephemeris.sun_km(days, moon) - moon, observer_km - moon
    )
    sun_range, observer_range = (np.sqrt(np.einsum("in,in->n", v, v)) for v in (sun, observer))
    sun, observer = sun / sun_range, observer / observer_range
    phase = np.arccos(np.clip(np.einsum("in,in->n", sun, observer), -1, 1))
    east_of_sun = sun[0] * observer[1] - sun[1] * observer[0]
    radians = (
        np.copysign(phase, east_of_sun),
        np.arctan2(sun[1], sun[0]),
        np.arcsin(sun[2]),
        np.arctan2(observer[1], observer[0]),
        np.arcsin(observer[2]),
    )
    return *map(np.degrees, radians), sun_range / ephemeris.AU_KM, observer_range


def positions_j2000(times: np.ndarray, position_km: np.ndarray, frame: Any) -> np.ndarray:
    """Positions of shape (n, 3) on J2000 axes, from one frame or from one for each time."""
    position = np.array(np.broadcast_to(position_km, (len(times), 3)))
    frames = np.atleast_1d(np.asarray(frame, dtype=str))
    if frames.shape not in ((1,), times.shape):
        raise InputError(f"frame needs one name, or one for each of {len(times)} time(s)")
    for name in np.unique(frames):
        rows = slice(None) if len(frames) == 1 else frames == name
        position[rows] = to_j2000(times[rows], position[rows], frame_name(str(name)))
    return position


def view_geometry(time: Any, position_km: Any, frame: Any = "J2000") -> xr.Dataset:
    """The geometry of the Moon as seen from a place at a time.

    Positions are geometric (no light time), from DE421. Selenographic angles are in the
    mean-Earth frame.

    Parameters
    ----------
    time
        One UTC time or n of them, as text, datetimes or ``datetime64``.
    position_km
        The observer from the Earth's centre [km], of shape (3,) or (n, 3).
    frame
        ``J2000`` (ICRF), ``ITRF`` (ECEF) or ``TEME``; one name, or one for each time.

    Returns
    -------
    xarray.Dataset
        By ``time``: ``phase_deg`` (negative for a waxing Moon), ``sun_lon_deg``,
        ``sun_lat_deg``, ``observer_lon_deg``, ``observer_lat_deg``, ``sun_moon_au`` and
        ``observer_moon_km``.
    """
    times = as_times(time)
    position = np.atleast_2d(np.asarray(position_km, dtype=float))
    if len(times) == 1:
        times = np.repeat(times, len(position))
    if position.shape not in ((1, 3), (len(times), 3)) or not np.isfinite(position).all():
        raise InputError(f"position_km needs three finite numbers for each of {len(times)} time(s)")
    if fault := position_fault(position):
        raise InputError(f"position_km[{fault[0]}]: {fault[1]}")
    position = positions_j2000(times, position, frame)
    days = tt_days(times)
    values = np.empty((len(ANGLES), len(times)))
    for start in range(0, len(times), _BLOCK):
        block = slice(start, start + _BLOCK)
        values[:, block] = _angles(days[block], position[block].T)
    variables = zip(ANGLES.items(), values, strict=True)
    return xr.Dataset(
        {name: ("time", row, {"units": units}) for (name, units), row in variables}, {"time": times}
    )


def observation_geometry(observations: xr.Dataset) -> xr.Dataset:
    """The geometry of observations, from their positions or else from the angles they state.

    Stated angles and distances are checked against each other, the time and any position.
    """
    placed = np.isfinite(observations["position_km"].values).all(axis=1)
    geometry = view_geometry(
        observations["time"],
        np.where(placed[:, None], observations["position_km"], 0.0),
        np.where(placed, observations["frame"], "J2000"),
    )
    return with_stated(geometry, observations, placed)


def distance_factor(geometry: xr.Dataset) -> xr.DataArray:
    """Irradiance at the true distances over that at 1 AU and 384,400 km [1]."""
    sun_moon_au, observer_moon_km = geometry["sun_moon_au"], geometry["observer_moon_km"].variable
    return equations.inverse_square(sun_moon_au, observer_moon_km).assign_attrs(units="1")


def earth_sun_au(time: Any) -> np.ndarray:
    """The distance from the Earth to the Sun [AU]."""
    days = tt_days(as_times(time))
    return np.linalg.norm(ephemeris.sun_km(days, ephemeris.moon_km(days)), axis=0) / ephemeris.AU_KM


def phase_sweep(
    phase_deg: Any, lon_deg: Any = 0.0, lat_deg: Any = 0.0, sun_lat_deg: Any = 0.0
) -> xr.Dataset:
    """A made-up geometry at standard distances, for drawing a model against phase or libration."""
    angles = np.broadcast_arrays(np.atleast_1d(phase_deg), lon_deg, lat_deg, sun_lat_deg)
    phase, lon, lat, sun_lat = (angle.ravel().astype(float) for angle in angles)
    tilt, sun_tilt = np.radians(lat), np.radians(sun_lat)
    cosine = np.cos(np.radians(phase)) - np.sin(tilt) * np.sin(sun_tilt)
    apart = np.degrees(np.arccos(np.clip(cosine / (np.cos(tilt) * np.cos(sun_tilt)), -1, 1)))
    distances = np.ones_like(phase), np.full_like(phase, STANDARD_DISTANCE_KM)
    values = phase, lon - np.copysign(apart, phase), sun_lat, lon, lat, *distances
    return xr.Dataset({name: ("time", row) for name, row in zip(ANGLES, values, strict=True)})
