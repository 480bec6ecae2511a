"""MODIS's Level 1A granules, MOD01 and MYD01, and their geolocation, MOD03 and MYD03."""

import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from lunarlib.errors import InputError
from lunarlib.io.formats.level1 import granule
from lunarlib.io.formats.level1.granule import MOST_SCANS, ForeignFile, Granule, Header, unconfirmed
from lunarlib.io.formats.level1.hdf4 import open_hdf4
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
PLATFORMS = {"MOD": "Terra", "MYD": "Aqua"}  # by the first letters of a product's name
_OPTICS = ("TP_AO_SMIR_OBJ", "TP_AO_LWIR_OBJ", "TP_AO_SMIR_LENS", "TP_AO_LWIR_LENS")
_PLANES = {"VIS": "TA_AO_VIS_FPAE", "NIR": "TA_AO_NIR_FPAE", "SWIR": "TA_RC_SMIR_CFPAE"}
_CURVES = tomllib.loads(Path(__file__).with_name("modis_thermistors.toml").read_text("utf-8"))
_ZERO_C = 273.15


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

    minutes = granule.GRANULE_MINUTES["MODIS"]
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
        """Each part's, from its median valid count in these scans, or else the nearest one."""
        curves = dict(_CURVES.get(self.platform.lower(), {}))
        with open_hdf4(self.path) as file:
            if by_side := curves.get("instrument_by_side"):
                on = file.records("Telemetry Major Cycle 1 of 7", ["CR_CP_A_ON_M", "CR_CP_B_ON_M"])
                if (on == 1).any():
                    curves["instrument"] = by_side[(on == 1).sum(axis=1).argmax()]
            optics = file.records("Telemetry Major Cycle 0 of 63", _OPTICS)
            planes = file.records("Engineering Temperature data", list(_PLANES.values()))
        kelvin = {}
        parts = ["instrument"] * len(optics) + list(_PLANES)
        for part, counts in zip(parts, [*optics, *planes], strict=True):
            valid = np.flatnonzero((counts > 0) & (counts < granule.FULL_SCALE))
            if len(valid) and part in curves and part not in kelvin:
                away = np.abs(valid - valid.clip(scans.start, scans.stop - 1))
                value = float(polyval(np.median(counts[valid[away == away.min()]]), curves[part]))
                kelvin[part] = value if part == "SWIR" else value + _ZERO_C
        return kelvin


def read_header(path: Path) -> Header:
    """A granule's scans or a geolocation file's states, told apart by what the file holds."""
    with open_hdf4(path) as file:
        product = file.metadata("SHORTNAME")
        located = product in ("MOD03", "MYD03") or not product and "orb_pos" in file.shapes
        if not (located or product in ("MOD01", "MYD01") or "SV_250m" in file.shapes):
            what = "a calibration table" if "m1" in file.shapes else product or "other HDF4 data"
            raise ForeignFile(f"{path}: holds {what}, not Level 1A")
        platform = file.metadata("ASSOCIATEDPLATFORMSHORTNAME")
        platform = platform or PLATFORMS.get(product[:3], "")
        if not platform:
            raise unconfirmed(path, "layout", "'CoreMetadata.0' names no satellite")
        day, clock = (file.metadata(f"RANGEBEGINNING{part}") for part in ("DATE", "TIME"))
        start = granule.stated_time(path, f"{day}T{clock}")
        header = path, platform, start, file_kind(path, file.attributes)
        scans = file.count("Number of Scans", range(MOST_SCANS + 1))
        if not scans:
            raise InputError(f"{path}: holds no scans")
        padded = (range(scans, MOST_SCANS + 1),)
        if located:
            seconds = file.array("EV center time", padded)
            vectors = (file.array(name, (len(seconds), 3)) for name in ("orb_pos", "orb_vel"))
            return Header(*header, granule.states_from(seconds, *vectors))
        frames = {key: file.count(name, range(1, _MOST_FRAMES)) for key, name in _FRAMES.items()}
        for sector in frames:
            for group in GROUPS:
                file.require(f"{sector}_{group}", _array_shape(group, scans, frames[sector]))
        side = file.array("Mirror side", padded)[:scans].astype(int)
        seconds = file.array("EV start time", padded)[:scans]
        delta = file.records("Command Parameters", ["SET_FR_ENC_DELTA"])[0, :scans]
        if len(delta) < scans:
            cause = "'Command Parameters' has no SET_FR_ENC_DELTA for every scan"
            raise unconfirmed(path, "layout", cause)
        present = (seconds > 0) & np.isin(side, (0, 1))
        seconds = np.where(present, seconds, np.nan)
        return ModisGranule(*header, None, seconds, side, present & (delta != 0), frames)
