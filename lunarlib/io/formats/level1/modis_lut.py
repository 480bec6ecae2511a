"""MCST's Reflective look-up table for MODIS's Level 1B."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lunarlib.errors import InputError
from lunarlib.io.formats.level1 import hdf4
from lunarlib.io.formats.level1.granule import unconfirmed
from lunarlib.io.formats.level1.modis import DETECTORS_1KM, GROUPS, PLATFORMS, SUBFRAMES
from lunarlib.io.storage.provenance import file_kind

BANDS = [*GROUPS["250m"][1], *GROUPS["500m"][1], *GROUPS["1km_day"][1], "26"]
LEAKING = ["5", "6", "7", "26"]
_PACKED = ("m1", "K_inst", "K_FPA", "dn_sat_ev")
_SHAPES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(_PACKED, (1340,)),
    "RVS_RefSB": (22, 40, 2, 5),
    "E_sun_over_pi": (330,),
    "T_inst_ref": (1,),
    "T_FPA_ref": (4,),
}
# Each switch, and the arrays that are needed if it is ever on.
_SWITCHED: dict[str, dict[str, tuple[int, ...]]] = {
    "SWIR_OOB_correction_switch": {
        **{f"X_OOB_{power}": (4, 20, 2, 2) for power in range(3)},
        "SWIR_OOB_corr_sending_band": (1,),
        "SWIR_OOB_corr_sending_detector": (10,),
    },
    "B26_B5_Corr_Switch": {"B26_B5_Corr": (10,), "B26_B5_Frame_Offset": (10,)},
}
_FILL, _STEP, _LINEAR = -999, 1, 2
_MOST_TIMES = 5000


@dataclass(frozen=True)
class Entries:
    """An array's values at each of its TAI93 `times`, and how to go between them."""

    values: np.ndarray
    times: np.ndarray
    algorithm: int

    def at(self, seconds: float | None) -> np.ndarray:
        """The values at a time, as Level 1B takes them; with None, the first entry."""
        if seconds is None or len(self.times) < 2:
            return self.values[0].astype(float)
        before = max(int(np.searchsorted(self.times, seconds, side="right")) - 1, 0)
        if self.algorithm == _STEP:
            return self.values[before].astype(float)
        before = min(before, len(self.times) - 2)
        (early, late), (start, end) = (a[before : before + 2] for a in (self.values, self.times))
        return early + (late.astype(float) - early) * (seconds - start) / (end - start)


@dataclass(frozen=True)
class ReflectiveLut:
    """The arrays that the Moon needs, at TAI93 `seconds`, or else at their first entries."""

    path: Path
    platform: str  # empty if the file does not say
    data_kind: str
    arrays: dict[str, Entries]
    seconds: float | None = None

    def at(self, seconds: float | None) -> "ReflectiveLut":
        """The same table at another time."""
        return replace(self, seconds=seconds)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name].at(self.seconds)

    def is_on(self, switch: str) -> bool:
        """Whether a correction is switched on."""
        return switch in self.arrays and self[switch].item() == 1

    @property
    def sending_band(self) -> str:
        """The thermal band that stands for the leak; empty if the correction is off."""
        on = self.is_on("SWIR_OOB_correction_switch")
        return f"{self['SWIR_OOB_corr_sending_band'].item():.0f}" if on else ""

    def of_band(self, name: str, band: str) -> np.ndarray:
        """One band's part of an array, by detector first.

        A packed array is then by sub-frame and side, as is ``X_OOB``; ``RVS_RefSB`` is by side
        and power.
        """
        values, subframes = self[name], SUBFRAMES[band]
        detectors = subframes * DETECTORS_1KM
        if name == "RVS_RefSB":
            return values[BANDS.index(band), :detectors]
        if name.startswith("X_OOB"):
            return values[LEAKING.index(band), :detectors, :subframes]
        earlier = np.array([SUBFRAMES[b] for b in BANDS[: BANDS.index(band)]], int)
        if name not in _PACKED:
            return values[DETECTORS_1KM * earlier.sum() :][:detectors]
        first = 2 * DETECTORS_1KM * (earlier**2).sum()
        return values[first:][: detectors * subframes * 2].reshape(detectors, subframes, 2)


def _entries(file: hdf4.Hdf4, name: str, shape: tuple[int, ...]) -> Entries:
    attributes = file.array_attributes(name)
    algorithm = attributes.get("algorithm", 0)
    times = np.atleast_1d(attributes.get("times", [])).astype(float) if algorithm else np.zeros(1)
    ordered = 0 < len(times) <= _MOST_TIMES and (np.diff(times) > 0).all()
    if algorithm not in (0, _STEP, _LINEAR) or not ordered:
        cause = f"{name!r} has the algorithm {algorithm!r}, and {len(times)} times"
        raise unconfirmed(file.path, "layout", cause + ("" if ordered else " that do not rise"))
    stored = (len(times), *shape) if algorithm else shape
    if algorithm and shape == (1,) and len(file.shapes[name]) == 1:
        stored = stored[:1]
    values = file.array(name, stored).reshape(len(times), *shape).astype("float32")
    return Entries(np.where(values == _FILL, np.nan, values), times, algorithm)


def read_reflective_lut(path: Path) -> ReflectiveLut:
    """Read a ``MOD02_Reflective_LUTs`` or ``MYD02_Reflective_LUTs`` file."""
    with hdf4.open_hdf4(path) as file:
        if "m1" not in file.shapes:
            raise InputError(f"{path}: holds no m1, so it is not MCST's Reflective LUT")
        arrays = {name: _entries(file, name, shape) for name, shape in _SHAPES.items()}
        for switch in _SWITCHED.keys() & file.shapes.keys():
            arrays[switch] = _entries(file, switch, (1,))
            if (arrays[switch].values == 1).any():
                arrays |= {name: _entries(file, name, s) for name, s in _SWITCHED[switch].items()}
        for name, allowed in (("band", range(20, 37)), ("detector", range(DETECTORS_1KM))):
            sending = arrays.get(f"SWIR_OOB_corr_sending_{name}")
            if sending and not np.isin(sending.values, allowed).all():
                cause = f"a sending {name} is outside {allowed[0]} to {allowed[-1]}"
                raise unconfirmed(path, "layout", cause)
        stated = " ".join(str(v) for k, v in file.attributes.items() if "version" in k.lower())
        named = re.search("Terra|Aqua", stated, re.IGNORECASE)
        platform = named[0] if named else PLATFORMS.get(path.name[:3], "")
        return ReflectiveLut(path, platform, file_kind(path, file.attributes), arrays)
