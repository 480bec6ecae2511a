"""Positions from element sets, for observations that give only their times."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.geometry.orbits import ElementOrbit
from lunarlib.io.formats.elements import read_elements
from lunarlib.io.parsing.times import iso

_FRESH_DAYS, _USABLE_DAYS = 7.0, 30.0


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
