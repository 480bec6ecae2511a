"""MODIS's Level 1A granules, MOD01 and MYD01, and their geolocation, MOD03 and MYD03."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lunarlib.errors import InputError
from lunarlib.io.formats.level1 import granule, modis_telemetry
from lunarlib.io.formats.level1.facts import unconfirmed
from lunarlib.io.formats.level1.granule import MOST_SCANS, ForeignFile, Geolocation, Granule
from lunarlib.io.formats.level1.hdf4 import Hdf4, open_hdf4, records
from lunarlib.io.storage.provenance import file_kind

# Each array's sub-frames and bands. Bands 13 and 14 are read at low gain, which saturates less.
GROUPS = {
    "250m": (4, ["1", "2"]),
    "500m": (2, ["3", "4", "5", "6", "7"]),
    "1km_day": (1, [*map(str, range(8, 14)), "13hi", "14", "14hi", *map(str, range(15, 20))]),
    "1km_night": (1, [*map(str, range(20, 37))]),
}
SUBFRAMES = {band: subframes for subframes, bands in GROUPS.values() for band in bands}
DETECTORS_1KM = 10
_FRAMES = {"EV": "Max Earth Frames", "SV": "Max SV Frames"}
_MOST_FRAMES = 2000


def _array_shape(group: str, scans: int, frames: int) -> tuple:
    """What an array may be: at least as large as its contents, since it is padded."""
    subframes, bands = GROUPS[group]
    lines = subframes * DETECTORS_1KM
    return (
        range(scans * lines, MOST_SCANS * lines + 1, lines),
        len(bands),
        range(frames * subframes, _MOST_FRAMES * subframes + 1, subframes),
    )


@dataclass(frozen=True)
class ModisGranule(Granule):
    """A MOD01 or MYD01, with the number of `frames` in each sector."""

    frames: dict[str, int]

    forward = 1
    registered = True
    deleted_share = 0.0

    def counts(
        self, sector: str, scans: slice, bands: Sequence[str]
    ) -> Iterator[tuple[str, np.ndarray]]:
        with open_hdf4(self.path) as file:
            for group, (subframes, names) in GROUPS.items():
                if not set(names) & set(bands):
                    continue
                lines, frames = subframes * DETECTORS_1KM, self.frames[sector]
                shape = _array_shape(group, len(self.seconds), frames)
                rows = slice(scans.start * lines, scans.stop * lines)
                array = file.array(f"{sector}_{group}", shape, rows)
                array = array.reshape(-1, lines, *array.shape[1:])
                for band in (name for name in names if name in bands):
                    yield band, array[:, :, names.index(band), : frames * subframes]
                del array

    def aggregation(self, sector: str, band: str) -> np.ndarray:
        return np.ones(self.frames[sector] * SUBFRAMES[band], int)

    def interleaved(self, band: str) -> int:
        return SUBFRAMES[band]

    def temperatures(self, scans: slice) -> dict[str, float]:
        with open_hdf4(self.path):
            return modis_telemetry.temperatures(self.path, self.platform, scans)


def _granule(file: Hdf4, header: tuple[Any, ...], scans: int) -> ModisGranule:
    frames = {sector: file.count(name, range(1, _MOST_FRAMES)) for sector, name in _FRAMES.items()}
    for sector in frames:
        for group in GROUPS:
            file.require(f"{sector}_{group}", _array_shape(group, scans, frames[sector]))
    padded = (range(scans, MOST_SCANS + 1),)
    side = file.array("Mirror side", padded)[:scans].astype(int)
    seconds = file.array("EV start time", padded)[:scans]
    delta = records(file.path, "Command Parameters", ["SET_FR_ENC_DELTA"])
    if delta is None or delta.shape[1] < scans:
        cause = "'Command Parameters' has no SET_FR_ENC_DELTA for every scan"
        raise unconfirmed(file.path, "layout", cause)
    present = (seconds > 0) & np.isin(side, (0, 1))
    by_scan = np.where(present, seconds, np.nan), side, present & (delta[0, :scans] != 0)
    return ModisGranule(*header, *by_scan, None, frames)  # type: ignore[call-arg]


def read_header(path: Path) -> ModisGranule | Geolocation:
    """A granule's scans or a geolocation file's states, told apart by what the file holds."""
    with open_hdf4(path) as file:
        product = file.metadata("SHORTNAME")
        located = product in ("MOD03", "MYD03") or not product and "orb_pos" in file.shapes
        if not (located or product in ("MOD01", "MYD01") or "SV_250m" in file.shapes):
            what = "a calibration table" if "m1" in file.shapes else product or "other HDF4 data"
            raise ForeignFile(f"{path}: holds {what}, not Level 1A")
        platform = file.metadata("ASSOCIATEDPLATFORMSHORTNAME")
        platform = platform or {"MOD": "Terra", "MYD": "Aqua"}.get(product[:3], "")
        if not platform:
            raise unconfirmed(path, "layout", "'CoreMetadata.0' names no satellite")
        day, clock = (file.metadata(f"RANGEBEGINNING{part}") for part in ("DATE", "TIME"))
        start = granule.stated_time(path, f"{day}T{clock}")
        header = path, platform, start, file_kind(path, file.attributes)
        scans = file.count("Number of Scans", range(MOST_SCANS + 1))
        if not scans:
            raise InputError(f"{path}: holds no scans")
        if not located:
            return _granule(file, header, scans)
        seconds = file.array("EV center time", (range(scans, MOST_SCANS + 1),))
        vectors = (file.array(name, (len(seconds), 3)) for name in ("orb_pos", "orb_vel"))
        return Geolocation(*header, granule.states_from(seconds, *vectors))
