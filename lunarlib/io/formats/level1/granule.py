"""What a granule of either instrument offers, once its header has been read."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from lunarlib.errors import InputError
from lunarlib.io.formats.level1.facts import unconfirmed

FULL_SCALE = 4095  # also the mask of a count's twelve bits; VIIRS's next bit marks low gain
GRANULE_LENGTHS = {"MODIS": "5min", "VIIRS": "6min"}  # each day's first starts at midnight
MOST_SCANS = 1000
TAI93 = np.datetime64("1993-01-01", "ns")


class ForeignFile(InputError):
    """The file is not a Level 1A granule of the sensor, nor its geolocation."""


@dataclass(frozen=True)
class Header:
    """A file's satellite, the UTC start that it states, and whether it is simulated."""

    path: Path
    platform: str
    start: np.datetime64
    data_kind: str


@dataclass(frozen=True)
class States:
    """A satellite's positions [km] and velocities [km/s] at TAI93 `seconds`."""

    seconds: np.ndarray
    position_km: np.ndarray
    velocity_km_s: np.ndarray


@dataclass(frozen=True)
class Geolocation(Header):
    """The Earth-fixed states in a MOD03 or MYD03."""

    states: States


@dataclass(frozen=True)
class Granule(Header, ABC):
    """By scan: TAI93 `seconds` (NaN if it is missing), `side` (0 or 1) and `rotated`."""

    seconds: np.ndarray
    side: np.ndarray
    rotated: np.ndarray
    states: States | None

    forward: ClassVar[int]  # 1 if the detectors count in the direction of flight, else -1
    registered: ClassVar[bool]  # whether the bands see the Moon in the same frames
    deleted_share: ClassVar[float]  # of the detectors at each end, that may be bow-tie fill

    @abstractmethod
    def counts(
        self, sector: str, scans: slice, bands: Sequence[str]
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Each band's ``EV`` or ``SV`` counts by scan, detector and sample. Fill is negative."""

    @abstractmethod
    def aggregation(self, sector: str, band: str) -> np.ndarray:
        """How many raw samples each of a line's samples holds."""

    @abstractmethod
    def interleaved(self, band: str) -> int:
        """How many samples in a row have backgrounds of their own."""

    def temperatures(self, scans: slice) -> dict[str, float]:
        """The temperatures [K] that the calibration needs, during these scans."""
        return {}


def stated_time(path: Path, text: str) -> np.datetime64:
    """A time in a file's metadata."""
    with suppress(ValueError):
        if not np.isnat(time := np.datetime64(text.strip().removesuffix("Z"), "ns")):
            return time
    raise unconfirmed(path, "layout", f"the start time {text!r} cannot be read")


def states_from(seconds: np.ndarray, position_m: np.ndarray, velocity_m_s: np.ndarray) -> States:
    """States in order of time, without the records that are fill."""
    vectors = np.array([position_m, velocity_m_s], float)
    filled = ~(np.abs(vectors) < 1e30).all(axis=2) | (np.ptp(vectors, axis=2) == 0)
    kept = np.flatnonzero((seconds > 0) & (seconds < 1e30) & ~filled.any(axis=0))
    times, first = np.unique(seconds[kept], return_index=True)
    return States(times, *(vectors[:, kept[first]] / 1e3))
