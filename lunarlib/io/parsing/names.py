"""The usual spellings of bands and frames, each reduced to one."""

import re
import unicodedata
from functools import cache

from lunarlib.errors import InputError
from lunarlib.io.parsing.text import UNKNOWN
from lunarlib.support.catalog import squeeze

_FRAMES = {
    "J2000": r"J2000|J2K|EME2000|ICRF\d?|ICRS|GCRF|GCRS|ECIJ2000",
    "ITRF": r"ITRF(\d\d|\d{4})?|ITRS|ECEF|ECR|WGS84|IAUEARTH|EARTHFIXED",
    "TEME": r"TEME",
}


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
