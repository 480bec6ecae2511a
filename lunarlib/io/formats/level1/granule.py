"""What a granule of either instrument offers, and what is inferred of files never met."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from lunarlib import __version__
from lunarlib.errors import InputError

FULL_SCALE = 4095  # also the mask of a count's twelve bits; VIIRS's next bit marks low gain
GRANULE_MINUTES = {"MODIS": 5, "VIIRS": 6}  # each day's first starts at midnight
MOST_SCANS = 1000
TAI93 = np.datetime64("1993-01-01", "ns")
# The manual's Level 1A page has a row for each.
FACTS = {
    "layout": "the arrays have the names, shapes and ranges that NASA's processing code gives them",
    "clock": "times are TAI seconds since 1993 (or, for VIIRS, 1958), one scan period apart",
    "orbit": "the orbit is Earth-fixed, in metres and metres per second",
    "sector": "a roll's Moon is in the Earth view of the scans marked as rotated, and any other "
    "is in the space view",
    "place": "the spacecraft points at nadir but for its roll, and the times and orbit are right",
    "motion": "MODIS's detectors count in the direction of flight, and VIIRS's against it",
    "size": "the space view is not aggregated, and a rotated Earth view has the usual zones",
    "registration": "MODIS's bands are registered on board, in every sector",
    "gain": "VIIRS's low-gain counts carry the bit 4096, in every sector",
    "temperature": "the first working thermistor of the aft optics is the instrument's temperature",
}


def unconfirmed(where: object, fact: str, cause: str) -> InputError:
    """The error for a fact that does not hold, with all that is needed to report it."""
    return InputError(
        f"{where}: {cause}. lunarlib infers that {FACTS[fact]}, and no real file has confirmed "
        f"it. If the file is sound, please send this message to lunarlib's maintainers "
        f"(version {__version__}, fact '{fact}')"
    )


def require_shape(where: object, name: str, shape: tuple, wanted: tuple) -> None:
    """Refuse an array of another shape. A `range` in `wanted` allows any length in it."""
    allowed = [size if isinstance(size, range) else (size,) for size in wanted]
    if len(shape) != len(wanted) or any(n not in a for n, a in zip(shape, allowed, strict=True)):
        text = ", ".join(f"{a[0]} to {a[-1]}" if len(a) > 1 else str(a[0]) for a in allowed)
        raise unconfirmed(where, "layout", f"{name!r} has the shape {shape}, not ({text})")


class ForeignFile(InputError):
    """The file is not a Level 1A granule of the sensor, nor its geolocation."""


@dataclass(frozen=True)
class States:
    """A satellite's positions [km] and velocities [km/s] at TAI93 `seconds`."""

    seconds: np.ndarray
    position_km: np.ndarray
    velocity_km_s: np.ndarray


@dataclass(frozen=True)
class Header:
    """A granule's or geolocation file's satellite, stated UTC start, and Earth-fixed states."""

    path: Path
    platform: str
    start: np.datetime64
    data_kind: str
    states: States | None


@dataclass(frozen=True)
class Granule(Header, ABC):
    """By scan: TAI93 `seconds` (NaN if it is missing), `side` (0 or 1) and `rotated`."""

    seconds: np.ndarray
    side: np.ndarray
    rotated: np.ndarray

    minutes: ClassVar[int]  # its length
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
