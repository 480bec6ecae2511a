"""The usual spellings of bands, frames and units, each reduced to one."""

import math
import re
import tomllib
import unicodedata
from functools import cache
from typing import Any

from lunarlib.errors import InputError
from lunarlib.io.parsing.cells import UNKNOWN
from lunarlib.support.catalog import squeeze
from lunarlib.support.paths import DATA

_FRAMES = {
    "J2000": r"J2000|J2K|EME2000|ICRF\d?|ICRS|GCRF|GCRS|ECIJ2000",
    "ITRF": r"ITRF(\d\d|\d{4})?|ITRS|ECEF|ECR|WGS84|IAUEARTH|EARTHFIXED",
    "TEME": r"TEME",
}
_SPELLINGS = (
    (r"micro(?:met(?:er|re)|n)s?", "um"),
    (r"nanomet(?:er|re)s?", "nm"),
    (r"kilomet(?:er|re)s?", "km"),
    (r"met(?:er|re)s?", "m"),
    (r"[aå]ngstr(?:o|ö|oe)ms?|å", "aa"),
    (r"watts?", "w"),
    (r"micro", "u"),
)
_NANOMETRES = {"nm": 1.0, "um": 1e3, "aa": 0.1, "a": 0.1, "m": 1e9}
_HEMISPHERES = {
    "latitude": {"north": 1.0, "n": 1.0, "south": -1.0, "s": -1.0},
    "longitude": {"east": 1.0, "e": 1.0, "west": -1.0, "w": -1.0},
}
_PREFIX = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_SIMPLE: dict[str, dict[str, float]] = {
    "length": {"km": 1.0, "m": 1e-3, "au": 149_597_870.7},
    "wavelength": _NANOMETRES,
    "angle": dict.fromkeys(("deg", "degree", "degrees", "decimaldegrees", "°"), 1.0)
    | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    "time": dict.fromkeys(("utc", "ut", "gmt", "z", "iso", "iso8601"), 1.0),
    "ratio": {"1": 1.0, "relative": 1.0, "dimensionless": 1.0, "unitless": 1.0, "none": 1.0}
    | dict.fromkeys(("%", "pct", "percent"), 0.01),
}


@cache
def format_table(name: str) -> dict[str, Any]:
    """One of the files in ``data/formats``."""
    return tomllib.loads((DATA / "formats" / f"{name}.toml").read_text(encoding="utf-8"))


@cache
def band_name(name: str | int) -> str:
    """One spelling for a band: ``Band 08`` gives ``8`` and ``m01`` gives ``M1``."""
    text = unicodedata.normalize("NFKC", str(name)).strip().lstrip("'")
    match = re.fullmatch(
        r"(?:band|b|channel|ch)?[\s_-]*([mi]?)[\s_-]*0*(\d+)(?:[.,]0+)?", text, re.I
    )
    return match[1].upper() + match[2] if match else text


def written_band(cell: str) -> str:
    """`band_name`, of a name that could be decoded."""
    if UNKNOWN in cell:
        raise InputError("the name's code page is unknown; save as UTF-8")
    return band_name(cell)


@cache
def frame_name(name: str) -> str:
    """``J2000``, ``ITRF`` or ``TEME``, from any of their usual names."""
    for frame, pattern in _FRAMES.items():
        if re.fullmatch(pattern, squeeze(name), re.I):
            return frame
    raise InputError(f"unknown frame {name!r}; use J2000 (ICRF), ITRF (ECEF) or TEME")


def at_standard(distances: str, where: str = "") -> float:
    """1 for irradiances at ``standard`` distances, 0 for ``observed`` ones, NaN for a blank."""
    word = squeeze(distances)
    if word in ("standard", "normalised", "normalized", "mean"):
        return 1.0
    if word in ("observed", "asobserved", "actual"):
        return 0.0
    if word:
        cause = f"distances are 'standard' or 'observed', not {distances!r}"
        raise InputError(f"{where}: {cause}" if where else cause)
    return float("nan")


@cache
def unit_factor(unit: str, quantity: str) -> float | None:
    """The factor from `unit` to lunarlib's unit, or None if it is no unit of that quantity.

    The quantities are ``length`` [km], ``wavelength`` [nm], ``angle`` [deg], ``irradiance``
    [W m-2 um-1], ``radiance`` [W m-2 sr-1 um-1], ``ratio`` [1] and ``time`` [UTC].
    """
    text = unicodedata.normalize("NFKC", unit).lower().replace("μ", "u").replace("−", "-")
    for pattern, symbol in _SPELLINGS:
        text = re.sub(pattern, symbol, text)
    text = re.sub(r"per|-1|[\s_*^/.·()\[\]{}-]", "", text)
    if quantity == "radiance":
        return unit_factor(text.replace("sr", "", 1), "irradiance") if "sr" in text else None
    if quantity in _HEMISPHERES:
        if re.fullmatch(r"\W*([Dd]egrees|DEGREES)\W*", unit):
            return 1.0  # its last letter is no hemisphere
        side = re.sub(r"^(degrees(?=[^o])|degree|deg|°)?,?", "", re.sub(r"positive|\+", "", text))
        return _HEMISPHERES[quantity].get(side) or unit_factor(unit, "angle")
    if quantity != "irradiance":
        return _SIMPLE.get(quantity, {}).get(text)
    match = re.fullmatch(r"([mun]?)w(?:(c?m)2(nm|um|aa|a|m)|(nm|um|aa)(c?m)2)", text)
    if match is None:
        return None
    area = 1e4 if (match[2] or match[5]) == "cm" else 1.0
    return _PREFIX[match[1]] * area * 1e3 / _NANOMETRES[match[3] or match[4]]


def stated_factor(unit: object, quantity: str, where: str) -> float:
    """As `unit_factor`, but 1 if no unit is stated, and an error for one that is not known."""
    factor = unit_factor(str(unit), quantity) if quantity and str(unit) else 1.0
    if factor is None:
        raise InputError(f"{where}: {unit!r} is not a known unit of {quantity}")
    return factor
