"""Units as people write them, each turned into a factor to lunarlib's own unit."""

import math
import re
import unicodedata
from functools import cache

from lunarlib.errors import InputError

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
_HEMISPHERES = {"latitude": {"north": 1.0, "south": -1.0}, "longitude": {"east": 1.0, "west": -1.0}}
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


def _symbols(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("μ", "u").replace("−", "-")
    for pattern, symbol in _SPELLINGS:
        text = re.sub(pattern, symbol, text)
    return re.sub(r"per|-1|[\s_*^/.·()\[\]{}-]", "", text)


@cache
def unit_factor(unit: str, quantity: str) -> float | None:
    """The factor from `unit` to lunarlib's unit, or None if it is no unit of that quantity.

    The quantities are ``length`` [km], ``wavelength`` [nm], ``angle`` [deg], ``irradiance``
    [W m-2 um-1], ``radiance`` [W m-2 sr-1 um-1], ``ratio`` [1] and ``time`` [UTC].
    """
    text = _symbols(unit)
    if quantity == "radiance":
        return unit_factor(text.replace("sr", "", 1), "irradiance") if "sr" in text else None
    for word, sign in _HEMISPHERES.get(quantity, {}).items():
        if re.fullmatch(
            rf"(deg|degrees?|°)?,?({word}|{word[0]})", re.sub(r"positive|\+", "", text)
        ):
            return sign
    if quantity in _HEMISPHERES:
        return unit_factor(unit, "angle")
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
