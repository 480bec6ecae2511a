"""Where a satellite is: on its nominal orbit, or by SGP4 from element sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import erfa
import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from lunarlib.errors import InputError
from lunarlib.geometry.frames import to_j2000
from lunarlib.geometry.timescales import J2000_JD, utc_days
from lunarlib.io.parsing.times import iso

EARTH_RADIUS_KM = 6378.137


class Orbit(Protocol):
    """Anything that gives a satellite's state."""

    def state(self, time: np.ndarray) -> np.ndarray:
        """Position [km] and velocity [km/s] in J2000, of shape (2, n, 3)."""

    def age_days(self, time: np.ndarray) -> np.ndarray:
        """The distance in time from the elements used [days]; NaN if there are none."""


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
