"""MODIS's temperatures, from the thermistors' counts in a Level 1A granule."""

from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from lunarlib.io.formats.level1.granule import FULL_SCALE
from lunarlib.io.formats.level1.hdf4 import records

_ZERO_C = 273.15
_THERMISTORS = ("TP_AO_SMIR_OBJ", "TP_AO_LWIR_OBJ", "TP_AO_SMIR_LENS", "TP_AO_LWIR_LENS")
# Counts to degrees Celsius, constant first, as Level 1B has them from SBRS document 151840.
_INSTRUMENT = {
    "terra": (86.953, -7.0286e-2, 4.1191e-5, -1.6989e-8, 3.6372e-12, -3.2037e-16),
    "aqua a": (86.330, -6.9256e-2, 4.0275e-5, -1.6550e-8, 3.5331e-12, -3.1087e-16),
    "aqua b": (87.354, -7.0526e-2, 4.1313e-5, -1.6883e-8, 3.5664e-12, -3.0902e-16),
}
_PLANES = {"VIS": "TA_AO_VIS_FPAE", "NIR": "TA_AO_NIR_FPAE", "SWIR": "TA_RC_SMIR_CFPAE"}
# The cold plane's curve is for its 83 K set point; the other two are within 0.1 K of it.
_PLANE_CURVES = {
    "terra": {
        "VIS": (-58.957, 3.5611e-2, 2.7192e-6, -1.2548e-9, 1.4924e-13),
        "NIR": (-57.755, 3.5526e-2, 2.8295e-6, -1.2865e-9, 1.5373e-13),
        "SWIR": (49.970 - _ZERO_C, 1.8360e-2, -9.1174e-7, 1.7673e-10, -1.3356e-14),
    },
    "aqua": {
        "VIS": (-58.639, 3.6188e-2, 2.6495e-6, -1.3749e-9, 1.7933e-13),
        "NIR": (-58.907, 3.5310e-2, 2.8666e-6, -1.3021e-9, 1.5744e-13),
        "SWIR": (49.904 - _ZERO_C, 1.8157e-2, -6.8273e-7, 1.0882e-10, -7.0948e-15),
    },
}


def _kelvin(counts: np.ndarray, scans: slice, curve: tuple[float, ...]) -> float:
    """From the median valid count in these scans, or else the nearest one; NaN with none."""
    valid = np.flatnonzero((counts > 0) & (counts < FULL_SCALE))
    if not len(valid) or not curve:
        return np.nan
    away = np.abs(valid - valid.clip(scans.start, scans.stop - 1))
    return float(_ZERO_C + polyval(np.median(counts[valid[away == away.min()]]), curve))


def _instrument_curve(path: Path, platform: str) -> tuple[float, ...]:
    """Aqua's depends on which side of its electronics is on."""
    if platform != "aqua":
        return _INSTRUMENT.get(platform, ())
    on = records(path, "Telemetry Major Cycle 1 of 7", ["CR_CP_A_ON_M", "CR_CP_B_ON_M"])
    if on is None or not (on == 1).any():
        return ()
    return _INSTRUMENT["aqua " + "ab"[(on == 1).sum(axis=1).argmax()]]


def temperatures(path: Path, platform: str, scans: slice) -> dict[str, float]:
    """Those of ``instrument``, ``VIS``, ``NIR`` and ``SWIR`` that the granule gives [K]."""
    platform, found = platform.lower(), dict[str, float]()
    curve = _instrument_curve(path, platform)
    thermistors = records(path, "Telemetry Major Cycle 0 of 63", _THERMISTORS)
    for counts in () if thermistors is None else thermistors:
        if np.isnan(found.get("instrument", np.nan)):
            found["instrument"] = _kelvin(counts, scans, curve)
    planes = records(path, "Engineering Temperature data", list(_PLANES.values()))
    for name, counts in zip(_PLANES, () if planes is None else planes, strict=False):
        found[name] = _kelvin(counts, scans, _PLANE_CURVES.get(platform, {}).get(name, ()))
    return {name: value for name, value in found.items() if np.isfinite(value)}
