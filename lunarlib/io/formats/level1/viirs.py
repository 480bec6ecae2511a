"""NASA's Level 1A granules of VIIRS on SNPP, NOAA-20 and NOAA-21."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from lunarlib.errors import InputError
from lunarlib.io.formats import netcdf
from lunarlib.io.formats.level1 import granule
from lunarlib.io.formats.level1.granule import MOST_SCANS, ForeignFile, Granule, unconfirmed
from lunarlib.io.storage.provenance import file_kind
from lunarlib.support.catalog import squeeze

BANDS = [*(f"M{number}" for number in range(1, 12)), "I1", "I2", "I3"]
DUAL_GAIN = ("M1", "M2", "M3", "M4", "M5", "M7")
_ZONE_EDGES = np.array([0, 640, 1008, 2192, 2560, 3200])  # of a single-gain M band
_ZONES = (1, 2, 3, 2, 1)
# The telescope's encoder at the start of a scan that is not rotated.
_USUAL_START = {
    **dict.fromkeys(("suominpp", "snpp", "npp"), 30940),
    **dict.fromkeys(("jpss1", "noaa20", "j1"), 31002),
    **dict.fromkeys(("jpss2", "noaa21", "j2"), 30814),
}
_TAI58_TO_93_S = 12784 * 86400 + 27  # TAI was 27 s ahead of UTC at the start of 1993
_MOST_RECORDS = 100_000


def _variable(file: netCDF4.Dataset, name: str, shape: tuple) -> Any:
    group, _, own = name.partition("/")
    if group not in file.groups or own not in file[group].variables:
        raise unconfirmed(file.filepath(), "layout", f"there is no variable {name!r}")
    granule.require_shape(file.filepath(), name, file[name].shape, shape)
    file[name].set_auto_maskandscale(False)
    return file[name]


def _samples(sector: str, band: str) -> int:
    fine = 2 if band[0] == "I" else 1
    return 48 * fine if sector == "SV" else 6304 if band in DUAL_GAIN else 3200 * fine


def _counts(file: netCDF4.Dataset, sector: str, band: str, scans: int) -> Any:
    """The variable that holds a band's counts. The space view's holds others' too."""
    bands, detectors = {"M": (17, 16), "I": (5, 32)}[band[0]]
    shape = range(scans, MOST_SCANS + 1), detectors, _samples(sector, band)
    if sector == "SV":
        return _variable(file, f"onboard_calibration_data/SV_{band[0]}", (bands, *shape))
    return _variable(file, f"earth_view_data/EV_{band[0]}{band[1:]:0>2}", shape)


@dataclass(frozen=True)
class ViirsGranule(Granule):
    """A VNP01, VJ101 or VJ201, or the same under the Ocean Biology group's names."""

    minutes = granule.GRANULE_MINUTES["VIIRS"]
    forward = -1
    registered = False
    deleted_share = 1 / 8

    def counts(
        self, sector: str, scans: slice, bands: Sequence[str]
    ) -> Iterator[tuple[str, np.ndarray]]:
        with netcdf.raw(self.path) as file:
            for band in (name for name in BANDS if name in bands):
                variable = _counts(file, sector, band, len(self.seconds))
                yield band, variable[scans if sector == "EV" else (int(band[1:]) - 1, scans)]
                if sector == "EV":  # or each band's cache stays until the file is closed
                    variable.set_var_chunk_cache(0)

    def aggregation(self, sector: str, band: str) -> np.ndarray:
        samples = _samples(sector, band)
        if sector == "SV" or band in DUAL_GAIN:
            return np.ones(samples, int)
        return np.repeat(_ZONES, np.diff(_ZONE_EDGES) * samples // _ZONE_EDGES[-1])

    def interleaved(self, band: str) -> int:
        return 2 if band[0] == "I" else 1


def _tai93(variable: Any, start: np.datetime64) -> np.ndarray:
    """Times in TAI93, NaN for fill. One that names no epoch counts from the one that fits."""
    seconds = variable[:].astype(float)
    seconds[~((seconds > 0) & (seconds < 1e30))] = np.nan
    words = " ".join(str(variable.__dict__.get(key, "")) for key in ("units", "long_name"))
    named = re.search(r"(?:TAI|19)(58|93)", words)
    late = seconds - (start - granule.TAI93) / np.timedelta64(1, "s") > _TAI58_TO_93_S / 2
    return seconds - _TAI58_TO_93_S * (named[1] == "58" if named else late.any())


def read_header(path: Path) -> ViirsGranule:
    """A granule's scans and orbit."""
    with netcdf.raw(path) as file:
        if not {"earth_view_data", "onboard_calibration_data"} & file.groups.keys():
            raise ForeignFile(f"{path}: holds other netCDF data, not Level 1A")
        attributes = file.__dict__
        platform, scans = attributes.get("platform"), attributes.get("number_of_filled_scans")
        if squeeze(str(platform)) not in _USUAL_START:
            raise ForeignFile(f"{path}: its platform, {platform!r}, is none that carries VIIRS")
        if not isinstance(scans, int | np.integer) or not 0 <= scans <= MOST_SCANS:
            raise unconfirmed(path, "layout", f"'number_of_filled_scans' is {scans!r}")
        if not scans:
            raise InputError(f"{path}: holds no scans")
        start = granule.stated_time(path, str(attributes.get("time_coverage_start", "")))
        for band in BANDS:
            for sector in ("EV", "SV"):
                _counts(file, sector, band, int(scans))

        def by_scan(name: str) -> Any:
            return _variable(file, name, (range(scans, MOST_SCANS + 1),))

        seconds = _tai93(by_scan("scan_line_attributes/scan_start_time"), start)[:scans]
        side = by_scan("scan_line_attributes/HAM_side")[:scans].astype(int)
        seconds[~np.isin(side, (0, 1))] = np.nan
        delta = by_scan("engineering_data/scan_encoder_delta")[:scans]
        encoder = by_scan("engineering_data/tel_start_enc")[:scans]
        moved = (encoder >= 0) & (encoder != _USUAL_START[squeeze(str(platform))])
        rotated = (moved | ~np.isin(delta, (0, -32768))) & np.isfinite(seconds)
        times = _tai93(_variable(file, "navigation_data/orb_time", (range(_MOST_RECORDS),)), start)
        vectors = (
            _variable(file, f"navigation_data/{name}", (len(times), 3))[:]
            for name in ("orb_pos", "orb_vel")
        )
        states = granule.states_from(times, *vectors)
        kind = file_kind(path, attributes)
        return ViirsGranule(path, str(platform), start, kind, states, seconds, side, rotated)
