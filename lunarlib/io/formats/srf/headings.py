"""What the words around RSRs mean: a column's heading, a block's title, a file's name."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from lunarlib.io.parsing.names import band_name, unit_factor
from lunarlib.support.catalog import phrases, spellings, squeeze

AXES = ("wavelength", "wavenumber")
PER_CM = r"cm\W{0,4}1|1\s*/\s*cm|per\W?cm"
BAND_CODE = r"[A-Za-z]{0,4}_?\d+(?:\.\d)?[A-Za-z]?"
_KEYS = {
    "band": r"band(name|id|number|no)?",
    "channel": r"(channel|chan|ch)(name|id|number|no)?",
    "detector": r"det(ector)?(id|number|no)?",
    "platform": r"(sensor|platform|satellite|spacecraft|sat|mission|instrument)(name|id)?",
}
_AXIS_WORDS = {
    "wavelength": r"wavelengths?|wavelen|wave|wvl|wvln|wav|wl|lambda|lam|λ",
    "wavenumber": r"wavenumbers?|wavenum|wn|wvn",
}
_RESPONSE = (
    r"(?:(?:relative|rel|spectral|filter|normali[sz]ed|norm|mean|average|avg|ba|band)[\W_]*)*"
    r"(?:rsrf?|srf|responses?|responsivity|resp|sensitivity|transmi(?:ssion|ttance))"
    r"(?:[\W_]*(?:function|mean|avg))?"
)
_OTHER = re.compile(
    r"(?<![a-z])(st\.?d?_?dev|std|sd|sigma|dev(iation)?|unc\w*|err(or)?s?|variance|noise|snr|min"
    r"|max|minimum|maximum|index|idx|row|count|samples?|unnamed|notes?|comments?|flags?|quality"
    r"|solar|sun|esun|irradiance|radiance|reflectance|[ef]0|fwhm|cent(er|re|ral)|bandwidth|width"
    r"|frequency|energy|temperature|total|sum|time|date|q[ac])(?![a-z])|^(n|no|id|u|)$|^u_",
    re.I,
)


class Heading(NamedTuple):
    """A column's role: an axis, a key, ``response`` or ``other``. `band` is the one it names."""

    role: str
    band: str = ""
    unit: str = ""
    platform: str = ""
    detector: str = ""


def _axis(stem: str, unit: str) -> Heading | None:
    if found := re.search(PER_CM, stem):
        stem, unit = stem.replace(found[0], " "), unit or "cm-1"
    stem = re.sub(r"(?i)wave[\s_-](?=length|number)", "wave", stem)
    words = [word for word in re.split(r"[\s_/,-]+|\.(?<!\d\.)", stem) if word]
    units = [w for w in words if unit_factor(w, "wavelength") and w not in ("A", "a", "M")]
    words = [w for w in words if w not in units and w.lower() not in ("in", "sr", "band")]
    unit = unit or "".join(units[:1])
    role = "wavenumber" if re.search(PER_CM, unit) else "wavelength"
    if not words and stem and (role == "wavenumber" or unit_factor(unit, role)):
        return Heading(role, unit=unit)
    for word in words:
        for named, pattern in _AXIS_WORDS.items():
            match = re.fullmatch(rf"(?:{pattern}|w(?=$))(\d*)", word, re.I)
            rest = [other for other in words if other is not word]
            if match and len(rest) < 2 and not any(map(_OTHER.search, rest)):
                band = band_name("".join(rest) or match[1])
                return Heading(named if role == "wavelength" else role, band, unit)
    return None


@lru_cache(maxsize=4096)
def heading(cell: str) -> Heading:
    """What a column's heading says of it."""
    text = unicodedata.normalize("NFKC", cell).lstrip("#!%;| ")
    bracket = re.search(r"[(\[](.*)[)\]]", text)
    stem, unit = (text.replace(bracket[0], " ").strip(), bracket[1]) if bracket else (text, "")
    for role, pattern in _KEYS.items():
        if re.fullmatch(pattern, squeeze(stem)) and not unit:
            return Heading(role)
    if axis := _axis(stem, unit):
        return axis
    if _OTHER.search(stem) or (unit and _OTHER.search(unit)):
        return Heading("other")
    if sentinel := re.fullmatch(r"(?i)(\w+?)_SR_AV_(\w+)", stem):
        return Heading("response", band_name(sentinel[2]), platform=sentinel[1])
    pattern = rf"(?i)^{_RESPONSE}[\W_]*|(^|[\W_]+)({_RESPONSE}|pct|percent)$|^r[._](?=\w)"
    name = re.sub(pattern, "", stem) or (unit if re.fullmatch(BAND_CODE, unit) else "")
    if detector := re.fullmatch(r"(?i)(?:(.*?)[\W_]+)?det(?:ector)?[\W_]*(\d+)", name):
        return Heading("response", band_name(detector[1] or ""), detector=detector[2])
    return Heading("response", "" if name == unit == "1" else band_name(name))


def band_in_title(text: str) -> str:
    """The band that a line such as ``;; BAND M01`` or ``Band: Blue`` announces, if any."""
    found = (
        re.search(rf"(?i)(?<![a-z])(?:band|channel|ch)[\s:=_#-]*({BAND_CODE})(?![^\W_])", text)
        or re.fullmatch(r"(?i)\W*(?:band|channel)[\s:=]+(\w+)\W*", text)
        or re.fullmatch(r"\W*([A-Z]{1,3}\d+[A-Za-z]?)\W*", text)
    )
    return band_name(found[1]) if found and heading(found[1]).role == "response" else ""


def band_in_name(name: str) -> str:
    """The band that a file's or a sheet's name suggests; failing that, the whole name."""
    words = re.split(r"[\W_]+", name)
    codes = [word for word in words if re.fullmatch(r"(?i)[bmi]\d+a?", word)]
    numbers = [word for word in words if word.isdigit()]
    only_number = numbers[0] if len(numbers) == 1 and len(numbers[0]) < 3 else ""
    return band_in_title(name) or band_name(codes[-1] if codes else only_number or name)


def platform_in_name(name: str) -> str:
    """The one built-in sensor that a name mentions, if any."""
    meant = [spellings()[phrase] for phrase in phrases(name) & spellings().keys()]
    named = set.intersection(*meant) if meant else set()
    return named.pop() if len(named) == 1 else ""
