"""When the Moon passes through the space view, with a roll or without one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from sgp4.api import Satrec

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.geometry import ephemeris
from lunarlib.geometry.orbits import ElementOrbit, Orbit
from lunarlib.geometry.timescales import from_utc_days, tt_days, utc_days
from lunarlib.geometry.view import view_geometry
from lunarlib.io.formats.omm import LARGEST_NUMBER
from lunarlib.io.parsing.times import as_times, period
from lunarlib.sensors.description import Sensor, SpaceView
from lunarlib.support.progress import progress

__all__ = ["plan"]

STALE_DAYS = 14.0
_STEP_DAYS = 1 / 72  # the Moon crosses the scan plane twice in an orbit of at least 88 minutes
_SYNODIC_DAYS, _NEW_MOON_DAYS = 29.530588861, 5.26  # Meeus's lunation 0 began on 2000-01-06


def spacecraft_axes(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Unit vectors of shape (3, n, 3): x forward, y = nadir x velocity, and z nadir."""
    y = np.cross(-position, velocity)
    axes = np.array([np.cross(y, -position), y, -position])
    return axes / np.linalg.norm(axes, axis=-1, keepdims=True)


def moon_direction(orbit: Orbit, days: np.ndarray) -> np.ndarray:
    """The Moon's unit vector in spacecraft axes: x forward, y = nadir x velocity, z nadir."""
    time = from_utc_days(days)
    position, velocity = orbit.state(time)
    line = ephemeris.moon_km(tt_days(time)).T - position
    line /= np.linalg.norm(line, axis=-1, keepdims=True)
    return np.einsum("anj,nj->an", spacecraft_axes(position, velocity), line)


def _crossings(orbit: Orbit, starts: np.ndarray, angles_deg: tuple[float, float]) -> np.ndarray:
    """When the Moon crosses the scan plane near those angles from nadir, in the given steps."""
    edges = np.union1d(starts, starts + 1)
    direction = moon_direction(orbit, edges * _STEP_DAYS)
    ahead = direction[0]
    # The Moon's angle from the orbit's normal barely moves within a step.
    sines = np.sin(np.radians(np.linspace(angles_deg[0] - 3, angles_deg[1] + 3, 20)))
    near = direction[1, :-1] >= sines.min()
    rows = np.flatnonzero((np.diff(edges) == 1) & (ahead[:-1] * ahead[1:] <= 0) & near)
    low, high = edges[rows] * _STEP_DAYS, edges[rows + 1] * _STEP_DAYS
    at_low, at_high = ahead[rows], ahead[rows + 1]
    middle = low
    for _ in range(7):  # false position on what is nearly a sine: good to well under a second
        middle = low - at_low * (high - low) / (at_high - at_low)
        value = moon_direction(orbit, middle)[0]
        left = value * at_low > 0
        low, at_low = np.where(left, middle, low), np.where(left, value, at_low)
        high, at_high = np.where(left, high, middle), np.where(left, at_high, value)
    return middle


def _search(
    orbit: Orbit, view: SpaceView, days: tuple[float, float], phase_deg: Any, roll_deg: Any
) -> xr.Dataset:
    """Every crossing in a span of days whose phase and needed roll are within the limits."""
    steps = np.arange(np.floor(days[0] / _STEP_DAYS), np.ceil(days[1] / _STEP_DAYS) + 1)
    coarse = steps[::18]
    seen = view_geometry(from_utc_days(coarse * _STEP_DAYS), [0, 0, 0])["phase_deg"].values
    possible = (seen > phase_deg[0] - 6) & (seen < phase_deg[1] + 6)
    steps = steps[np.repeat(possible, 18)[: len(steps)]]
    angles = (view.angle_deg - roll_deg[1], view.angle_deg - roll_deg[0])
    blocks = progress(np.array_split(steps, len(steps) // 50_000 + 1), "Planning")
    found = np.unique(np.concatenate([_crossings(orbit, block, angles) for block in blocks]))
    time = from_utc_days(found).astype("datetime64[s]").astype("datetime64[ns]")
    _, y, z = moon_direction(orbit, found)
    position, velocity = orbit.state(time)
    events = view_geometry(time, position).assign_coords(xyz=["x", "y", "z"])
    roll = view.angle_deg - np.degrees(np.arctan2(y, z))
    events["roll_deg"] = ("time", roll, {"units": "degree"})
    events["position_km"] = (("time", "xyz"), position, {"units": "km"})
    events["velocity_km_s"] = (("time", "xyz"), velocity, {"units": "km s-1"})
    events["frame"] = ("time", np.full(len(time), "J2000"))
    events["lunation"] = ("time", ((found - _NEW_MOON_DAYS) // _SYNODIC_DAYS).astype(int))
    events["element_age_days"] = ("time", orbit.age_days(time), {"units": "day"})
    phase = events["phase_deg"].values
    keep = (roll >= roll_deg[0]) & (roll <= roll_deg[1])
    return events.isel(time=keep & (phase >= phase_deg[0]) & (phase <= phase_deg[1]))


def _rolls(orbit: Orbit, view: SpaceView, days: tuple[float, float]) -> xr.Dataset:
    low, high = view.phase_deg
    phase_deg = low - view.relax_deg, high + view.relax_deg
    roll_deg = view.roll_deg[0], view.roll_deg[1] + view.no_roll_deg
    # Look past both ends, so that a lunation's choice does not depend on where the period ends.
    events = _search(orbit, view, (days[0] - 2, days[1] + 2), phase_deg, roll_deg)
    miss = abs(events["phase_deg"] - (low + high) / 2).to_series()
    best = (miss == miss.groupby(events["lunation"].values).transform("min")).to_numpy()
    relaxed = (miss > (high - low) / 2).to_numpy()
    events["roll_deg"] = events["roll_deg"].clip(max=view.roll_deg[1])
    events = events.assign(best=("time", best), relaxed=("time", relaxed))
    return events.isel(time=best | ~relaxed).assign(kind="scheduled")


def _passes(orbit: Orbit, view: SpaceView, days: tuple[float, float]) -> xr.Dataset:
    events = _search(orbit, view, days, (-180, 180), (-view.half_width_deg, view.half_width_deg))
    never = xr.zeros_like(events["lunation"], dtype=bool)
    events["roll_deg"].values[:] = 0.0
    return events.assign(best=never, relaxed=never, kind="unscheduled")


def plan(
    sensor: Sensor,
    start: Any,
    end: Any,
    elements: Sequence[Satrec] | None = None,
    unscheduled: bool = False,
) -> xr.Dataset:
    """Find the opportunities to see the Moon through the space view.

    The Moon is seen when it crosses the scan plane. The roll that brings it into view is the
    space view's angle from nadir minus the Moon's.

    Parameters
    ----------
    sensor
        A sensor with a space view.
    start, end
        The period, in UTC. An `end` given as a day takes in that day.
    elements
        Element sets from `lunarlib.io.read_elements`. Without them the nominal orbit is used.
    unscheduled
        Add the passes in which the whole Moon is seen with no roll.

    Returns
    -------
    xarray.Dataset
        By ``time``: ``kind``, ``roll_deg``, the `view_geometry` variables, the satellite's
        J2000 state, ``lunation``, ``best`` (the lunation's roll nearest the middle of the phase
        window), ``relaxed`` (outside the window, where nothing inside fits) and
        ``element_age_days``.
    """
    orbit: Orbit | None = ElementOrbit(elements) if elements else sensor.orbit
    if sensor.space_view is None or orbit is None:
        raise InputError(
            f"{sensor.name} cannot be planned: its file needs a [space_view] and a low [orbit]"
        )
    number = min(sensor.norad_id, LARGEST_NUMBER)
    if elements and number and elements[0].satnum not in (0, number):
        raise InputError(
            f"the elements are of satellite {elements[0].satnum}, "
            f"but {sensor.name} is {sensor.norad_id}"
        )
    first, last = period(start, end)
    drifts_from = "" if elements or sensor.orbit is None else sensor.orbit.drifts_from
    if drifts_from and last > (since := as_times(drifts_from)[0]):
        message = (
            f"{sensor.name} has drifted from its nominal orbit since {drifts_from}: after that, "
            "rolls planned on it may be degrees and hours off; give element sets"
        )
        qc.warn("orbit_drifted", message, sensor=sensor.name, times=[max(first, since), last])
    days = tuple(utc_days(np.array([first, last])))
    finders = (_rolls, _passes) if unscheduled else (_rolls,)
    parts = [find(orbit, sensor.space_view, days) for find in finders]
    parts = [part.assign(kind=part["kind"].broadcast_like(part["time"])) for part in parts]
    events = xr.concat(parts, "time").drop_duplicates("time").sortby("time")
    events = events.sel(time=slice(first, last))
    daily = from_utc_days(np.append(np.arange(*days), days[1]))
    age = orbit.age_days(daily)
    if np.any(age > STALE_DAYS):
        stale = int((events["element_age_days"] > STALE_DAYS).sum())
        message = (
            f"stale elements: parts of the period are up to {age.max():.0f} days from the nearest "
            f"set, and {stale} event(s) are over {STALE_DAYS:.0f} days from one; their times may "
            "be minutes off, so give nearer sets"
        )
        qc.warn("elements_stale", message, sensor=sensor.name, times=daily[age > STALE_DAYS])
    return events
