"""A granule's clock, and where the geometry puts the Moon in each of its scans."""

from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np
from sgp4.api import Satrec

from lunarlib.errors import InputError
from lunarlib.geometry import ephemeris
from lunarlib.geometry.frames import to_j2000
from lunarlib.geometry.orbits import EARTH_RADIUS_KM, ElementOrbit
from lunarlib.geometry.timescales import tt_days
from lunarlib.geometry.view import MOON_RADIUS_KM
from lunarlib.io.formats.level1.granule import TAI93, Granule, Header, States, unconfirmed
from lunarlib.io.parsing.counts import tai_minus_utc, to_utc
from lunarlib.io.storage.provenance import data_kind
from lunarlib.moon.scans import EARTH_SPIN_RAD_S
from lunarlib.planning import STALE_DAYS, spacecraft_axes
from lunarlib.sensors import Sensor

_GM_KM3_S2 = 398600.44
_FURTHEST_STATE_S = 20.0  # a parabola then holds the orbit to 20 m
_CLOCK_SLACK_S = 4.0  # under the ten leap seconds since 1993
_PERIOD_SLACK = 0.02  # of the nominal period: more than a scanner varies, less than a wrong unit
_HEIGHT_SLACK_KM, _TILT_SLACK_DEG = 100.0, 1.0  # beyond any drift from the nominal orbit
_SPEED_SLACK = 0.005  # of a circular orbit's: the wrong frame is about 1% off
_LATEST_S = 6e9  # TAI93: a wild time is clipped here, so that it stays a date


def utc(seconds: np.ndarray) -> np.ndarray:
    """TAI seconds since 1993 as UTC, to the millisecond."""
    counted = np.rint(1e3 * np.asarray(seconds)) + 1e3 * tai_minus_utc(TAI93)
    return to_utc(TAI93 + counted.astype("timedelta64[ms]"), "tai")


def scan_period_s(granule: Granule, sensor: Sensor) -> float:
    """The granule's own scan period, once its times are seen to fit its start and its sensor."""
    present = np.flatnonzero(np.isfinite(granule.seconds))
    if len(present) < 2:
        raise InputError(f"{granule.path}: holds {len(present)} scan(s) with a time and a side")
    seconds = granule.seconds[present]
    # A scan that was lost may have no place in the arrays at all.
    period = float(np.median(np.diff(seconds) / np.diff(present)))
    nominal = sensor.require_calibrator().scan_period_s
    if not abs(period / nominal - 1) < _PERIOD_SLACK:
        raise unconfirmed(granule.path, "clock", f"scans are {period:.4g} s apart, not {nominal}")
    offset = (utc(seconds.clip(0, _LATEST_S)) - granule.start) / np.timedelta64(1, "s")
    length_s = 60 * granule.minutes
    if offset.min() < -_CLOCK_SLACK_S or offset.max() > length_s + _CLOCK_SLACK_S:
        cause = f"the scans run from {offset.min():.1f} to {offset.max():.1f} s after its start"
        raise unconfirmed(granule.path, "clock", cause)
    return period


def _inertial(states: States | None, where: object, sensor: Sensor) -> States:
    """Earth-fixed states on J2000 axes, once they are seen to be the sensor's orbit."""
    if states is None:
        raise InputError("has no orbit: give its geolocation file, or --elements")
    if not len(states.seconds):
        raise InputError(f"{where}: the orbit is all fill; give element sets with --elements")
    velocity = states.velocity_km_s + np.cross([0, 0, EARTH_SPIN_RAD_S], states.position_km)
    time = utc(states.seconds.clip(0, _LATEST_S))
    position, velocity = to_j2000(time, np.array([states.position_km, velocity]), "ITRF")
    radius, speed = (np.median(np.linalg.norm(v, axis=1)) for v in (position, velocity))
    normal = np.cross(position, velocity)
    tilt = np.median(np.degrees(np.arctan2(np.hypot(*normal.T[:2]), normal[:, 2])))
    assert sensor.orbit is not None
    height = radius - EARTH_RADIUS_KM
    if not (
        abs(height - sensor.orbit.altitude_km) < _HEIGHT_SLACK_KM
        and abs(speed * np.sqrt(radius / _GM_KM3_S2) - 1) < _SPEED_SLACK
        and abs(tilt - sensor.orbit.inclination_deg) < _TILT_SLACK_DEG
    ):
        cause = f"the orbit is {height:.6g} km up, at {speed:.4g} km/s, inclined {tilt:.2f}°"
        raise unconfirmed(where, "orbit", cause)
    return States(states.seconds, position, velocity)


def with_orbit(
    granule: Granule, located: Header, elements: Sequence[Satrec], sensor: Sensor
) -> Granule:
    """The granule with J2000 states: by SGP4 if there are `elements`, else from `located`."""
    scan_period_s(granule, sensor)
    if not elements:
        states = _inertial(located.states, located.path, sensor)
        kind = data_kind(granule.data_kind, located.data_kind)
        return replace(granule, states=states, data_kind=kind)
    seconds = np.sort(granule.seconds[np.isfinite(granule.seconds)])
    orbit, time = ElementOrbit(elements), utc(seconds)
    age = orbit.age_days(time).max()
    if age > STALE_DAYS:
        raise InputError(
            f"{granule.path}: the nearest element set is {age:.0f} days away, and one within "
            f"{STALE_DAYS:.0f} is needed"
        )
    return replace(granule, states=States(seconds, *orbit.state(time)))


def states_at(granules: Sequence[Granule], seconds: np.ndarray) -> States:
    """J2000 states at some times, each carried on from the nearest that `with_orbit` gave."""
    parts = (astuple(one.states) for one in granules if one.states)
    times, positions, velocities = map(np.concatenate, zip(*parts, strict=True))
    times, first = np.unique(times, return_index=True)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, seconds)
    step = (seconds - times[nearest])[:, None]
    if np.abs(step).max() > _FURTHEST_STATE_S:
        where = " + ".join(str(one.path) for one in granules)
        raise InputError(
            f"{where}: a scan is {np.abs(step).max():.0f} s from the nearest record of the orbit; "
            "give element sets with --elements"
        )
    position, velocity = positions[first[nearest]], velocities[first[nearest]]
    pull = -_GM_KM3_S2 * position / np.linalg.norm(position, axis=1, keepdims=True) ** 3
    return States(seconds, position + step * (velocity + step * pull / 2), velocity + step * pull)


class Track:
    """The Moon as a spacecraft that points at nadir sees it, in the scans at some `seconds`.

    It is `ahead_mrad` of the scan plane in each, and crosses it, or else comes nearest, at
    `crossing_s`. The rest is for the `nearest` scan: `roll_deg` would bring it into the space
    view, and `sun` is the unit vector from it to the Sun: forward, along the scan, and towards us.
    """

    def __init__(self, granules: Sequence[Granule], seconds: np.ndarray, sensor: Sensor) -> None:
        states, days = states_at(granules, seconds), tt_days(utc(seconds))
        moon = ephemeris.moon_km(days)
        line, sun = moon.T - states.position_km, (ephemeris.sun_km(days, moon) - moon).T
        distance = np.linalg.norm(line, axis=1)
        axes = spacecraft_axes(states.position_km, states.velocity_km_s)
        x, y, z = np.einsum("anj,nj->an", axes, line) / distance
        self.ahead_mrad = 1e3 * np.arcsin(x)
        order = self.ahead_mrad.argsort()
        self.crossing_s = round(float(np.interp(0, self.ahead_mrad[order], seconds[order])), 3)
        self.nearest = scan = int(np.abs(self.ahead_mrad).argmin())
        assert sensor.space_view is not None
        self._view = sensor.space_view
        self.roll_deg = float(self._view.angle_deg - np.degrees(np.arctan2(y[scan], z[scan])))
        self.radius_mrad = 1e3 * MOON_RADIUS_KM / distance[scan]
        forward, toward = axes[0, scan], -line[scan] / distance[scan]
        disk_axes = np.array([forward, np.cross(toward, forward), toward])
        self.sun = disk_axes @ sun[scan] / np.linalg.norm(sun[scan])

    def within_rolls(self, slack_deg: float) -> bool:
        """Whether the spacecraft rolls as far as the Moon needs, give or take `slack_deg`."""
        least, most = self._view.roll_deg
        return least - slack_deg < self.roll_deg < most + self._view.no_roll_deg + slack_deg
