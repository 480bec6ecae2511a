"""Where a satellite is: on its nominal orbit, or by SGP4 from element sets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import erfa
import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.geometry.frames import to_j2000
from lunarlib.geometry.timescales import J2000_JD, utc_days
from lunarlib.io.formats.elements import read_elements
from lunarlib.io.parsing.times import iso

EARTH_RADIUS_KM = 6378.137
_FRESH_DAYS, _USABLE_DAYS = 7.0, 30.0


@dataclass(frozen=True)
class NominalOrbit:
    """A circular Sun-synchronous orbit.

    It has the real orbit's plane but not the satellite's place along it, so an event that is
    planned on it may be half an orbit from the real one. From the date `drifts_from`, the real
    orbit is not kept in that plane.
    """

    altitude_km: float
    inclination_deg: float
    ascending_node_hours: float
    orbits_per_day: float
    along_track_deg: float = 0.0
    drifts_from: str = ""

    def state(self, time: np.ndarray) -> np.ndarray:
        """Position [km] and velocity [km/s] in J2000, of shape (2, n, 3)."""
        days = utc_days(time)
        mean_sun = erfa.gmst82(J2000_JD, days) - 2 * np.pi * days
        node = mean_sun + np.radians(15 * (self.ascending_node_hours - 12))
        along = 2 * np.pi * self.orbits_per_day * days + np.radians(self.along_track_deg)
        tilt = np.radians(self.inclination_deg)
        to_node = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=-1)
        to_apex = np.cos(tilt) * np.cross([0, 0, 1], to_node) + [0, 0, np.sin(tilt)]
        cos, sin = np.cos(along)[:, None], np.sin(along)[:, None]
        radius = EARTH_RADIUS_KM + self.altitude_km
        speed = radius * 2 * np.pi * self.orbits_per_day / 86400
        state = [radius * (cos * to_node + sin * to_apex), speed * (cos * to_apex - sin * to_node)]
        return to_j2000(time, np.array(state), "TEME")

    def age_days(self, time: np.ndarray) -> np.ndarray:
        """NaN: a nominal orbit has no elements."""
        return np.full(len(time), np.nan)


class ElementOrbit:
    """SGP4 from whichever element set is nearest in time."""

    def __init__(self, elements: Sequence[Satrec]) -> None:
        self._elements = elements
        self._epochs = np.array([one.jdsatepoch - J2000_JD + one.jdsatepochF for one in elements])

    def _nearest(self, days: np.ndarray) -> np.ndarray:
        return np.searchsorted((self._epochs[1:] + self._epochs[:-1]) / 2, days)

    def state(self, time: np.ndarray) -> np.ndarray:
        """Position [km] and velocity [km/s] in J2000, of shape (2, n, 3)."""
        days = utc_days(time)
        nearest = self._nearest(days)
        order = np.argsort(nearest, kind="stable")
        used, starts = np.unique(nearest[order], return_index=True)
        state = np.empty((2, len(days), 3))
        for index, rows in zip(used, np.split(order, starts[1:]), strict=False):
            errors, state[0, rows], state[1, rows] = self._elements[index].sgp4_array(
                np.full(len(rows), J2000_JD), days[rows]
            )
            if errors.any():
                when = iso(time[rows][errors.argmax()])
                raise InputError(f"the elements fail at {when}: {SGP4_ERRORS[errors.max()]}")
        return to_j2000(time, state, "TEME")

    def age_days(self, time: np.ndarray) -> np.ndarray:
        """The distance in time from the element set used [days]."""
        days = utc_days(time)
        return np.abs(days - self._epochs[self._nearest(days)])


Orbit = NominalOrbit | ElementOrbit


class Track:
    """A satellite's path, by SGP4 from the element sets in some files."""

    def __init__(self, files: list[Path], sensor: Any) -> None:
        self.files = files
        self._orbit = ElementOrbit(read_elements(files, sensor))

    def position_km(self, time: np.ndarray) -> np.ndarray:
        """J2000 positions of shape (n, 3); NaN at a time that is too far from every set."""
        age = self._orbit.age_days(time)
        usable, names = age <= _USABLE_DAYS, first_few(self.files, 2)
        if not usable.any():
            raise InputError(
                f"{names}: the nearest element set is {age.min():.0f} days from any observation; "
                f"give sets within {_USABLE_DAYS:.0f} days"
            )

        def over(limit: float, rows: np.ndarray, fate: str) -> str:
            return (
                f"{names}: {rows.sum()} view(s), the first at {iso(time[rows][0])}, are over "
                f"{limit:.0f} days from an element set, and {fate}; give nearer sets"
            )

        if (lost := ~usable).any():
            qc.warn("rows_left_out", over(_USABLE_DAYS, lost, "get no position"), times=time[lost])
        if (stale := usable & (age > _FRESH_DAYS)).any():
            message = over(_FRESH_DAYS, stale, "their ratios may be over 0.1% off")
            qc.warn("elements_stale", message, times=time[stale])
        position = np.full((len(time), 3), np.nan)
        position[usable] = self._orbit.state(time[usable])[0]
        return position


def read_track(elements: str | Path | Iterable[str | Path], sensor: Any = None) -> Track | None:
    """The `track` for `lunarlib.io.read_observations`, from TLE or OMM files; None with no file.

    Each time takes the sensor's nearest set. One over 7 days from it gets a warning, and one over
    30 days is left out.
    """
    given = [elements] if isinstance(elements, str | Path) else elements
    files = [Path(path) for path in given if path]
    return Track(files, sensor) if files else None
