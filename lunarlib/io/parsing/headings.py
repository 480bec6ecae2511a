"""What a column's header says about time: which part it holds, in what form, and on what clock."""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from lunarlib.io.parsing.counts import AHEAD_OF_TAI_S, STEPS_US, UTC_NAMES, WORDS, named_count

CLOCK_PARTS = {"hour": 3600.0, "minute": 60.0, "second": 1.0, "millisecond": 1e-3}
_PARTS = {word: part for part, words in WORDS["parts"].items() for word in words.split()}
_DATE_WORDS, _TIME_WORDS = set(WORDS["date"]), set(WORDS["time"])
_KNOWN = {*_PARTS, *_DATE_WORDS, *_TIME_WORDS, *WORDS["fillers"], *WORDS["qualifiers"], *UTC_NAMES}
_COUNT_WORDS = re.compile(
    r"m?jd(2000)?|modified|julian|unix(time)?|posix|tai(93|58)|iet|excel|serial|spreadsheet|\d+"
)
_ZONE_COLUMN = re.compile(r"(time ?)?(zone|scale)|tz|(utc|gmt|tz) offset|time ?sys(tem)?")
_LOCAL = re.compile(r"local|solar|lt|[a-z]{1,2}[sd]t|[cew]et|msk|mes?z")
_FIELD = r"yyyy|yy|mmm|mon|mm|mi|ddd|doy|dd|hh|ss"
_LAYOUT = re.compile(
    rf"(?<![a-z])(?:{_FIELD})(?:[-/.:_ t]?(?:{_FIELD}))+(?:[.,][sfd]+)?z?(?![a-z])"
)
_SHORT_DATE = re.compile(
    r"(?i)(?<![a-z])(dmy|mdy|ymd|(d+[-/.]m+|m+[-/.]d+)[-/.]y+|y+[-/.]m+[-/.]d+)(?![a-z])"
)
_STRFTIME = {"Y": "yyyy", "y": "yy", "m": "mm", "b": "mmm", "d": "dd", "j": "ddd"}
_STRFTIME |= {"H": "hh", "M": "mm", "S": "ss", "f": "f"}


@dataclass(frozen=True)
class Heading:
    """A header, read for what it says about time."""

    #: ``date``, ``time`` (a date, a clock or both), ``count``, ``zone``, or a part (``hour``).
    role: str = ""
    layout: str = ""  #: A format such as ``dd/mm/yyyy`` or ``hhmm``.
    count: tuple[str, str] | None = None  #: The CF units and calendar of a count.
    zone: str = ""  #: A time scale or an offset; or words that may name a zone, and are refused.
    qualified: bool = False  #: It has a word such as ``start``, and gives way to one that has none.
    foreign: bool = False  #: It has an unknown word, so it may be the time of something else.

    @property
    def may_date(self) -> bool:
        """Whether the column can give a row its date."""
        return not self.foreign and self.role in ("date", "time", "count", "year", "day")


def _cut(pattern: str | re.Pattern[str], text: str) -> tuple[str, str]:
    """The first match of a pattern, and the text without it."""
    match = re.search(pattern, text)
    return (match[0], text.replace(match[0], " ", 1)) if match else ("", text)


def _doubled(field: re.Match[str]) -> str:
    """The field of a layout such as ``d/m/y`` in its usual length."""
    return field[0] if len(field[0]) > 1 else field[0] * (4 if field[0] in "yY" else 2)


def _reduced_jd(match: re.Match[str]) -> str:
    """``JD - 2450000`` as CF units."""
    origin = dt.datetime(1858, 11, 17) + dt.timedelta(float(match[1]) - 2400000.5)
    return f"(days since {origin})"


def _role(words: list[str], layout: str, zoned: bool) -> str:
    parts = {_PARTS[word] for word in words if word in _PARTS}
    if layout:
        return "time" if "hh" in layout else "date"
    if parts == {"day"} and {"fraction", "frac"} & set(words):
        return "day_fraction"
    if len(parts) == 1:
        return parts.pop()
    if _TIME_WORDS & set(words) or (zoned and not _DATE_WORDS & set(words)):
        return "time"
    return "date" if _DATE_WORDS & set(words) else ""


@lru_cache(maxsize=4096)
def heading(header: str) -> Heading:
    """Read a header such as ``Date (dd/mm/yyyy)``, ``UT``, ``MJD`` or ``time_tai93``."""
    text = unicodedata.normalize("NFKC", header[:200]).replace("μ", "u").replace("−", "-")
    text = re.sub(r"%([YymbdjHMSf])", lambda code: _STRFTIME[code[1]], text)
    text = _SHORT_DATE.sub(lambda date: re.sub(r"(?i)d+|m+|y+", _doubled, date[0]), text)
    text = re.sub(r"(?i)(?<![a-z])hh?\.h+(?![a-z])", "hour", text)
    text = re.sub(r"(?i)(?<![a-z])h:?m:?s(?![a-z])", "hhmmss", text)
    text = re.sub(r"(?i)(?<![a-z])hr:mn(:sc)?(\.f+)?", "", text)  # as in JPL Horizons
    layout, rest = _cut(_LAYOUT, text.lower())
    layout = layout if layout.strip("y.") else ""
    if not layout:
        rest = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=UTC)(?=[A-Z][a-z])", " ", text).lower()
    rest = re.sub(r"y{4}\.y+", "year", rest.replace("_", " ")).strip("#!% ")
    if _ZONE_COLUMN.fullmatch(re.sub(r" ?([(\[].*|\bh(ours)?)$", "", rest)):
        return Heading("zone")
    if re.fullmatch(r"fr|m?jd ?(2|fr|frac|fraction)", rest):
        return Heading("day_fraction")
    rest = re.sub(r"\b(m?jd)(1$|(utc?|tt|tdb|tai)\b)", r"\1 \3", rest)
    rest = re.sub(r"\bjd ?- ?(24\d{5}(\.\d+)?)", _reduced_jd, rest)
    rest = re.sub(r"day ?of ?(the )?year|year ?day", "doy", rest)
    rest = re.sub(r"(?<!fraction )(?<!frac )of ?(the )?(day|month)|(since|from) midnight", "", rest)
    rest = re.sub(r"\b(obs|utc|decimal)(?=time|date|year|hour)", r"\1 ", rest)
    rest = re.sub(r"\b(date|time)(?=obs|utc?\b)", r"\1 ", rest.replace("u.t.", "ut "))
    units, rest = _cut(r"[a-z]+ since [^()\[\]]+", rest)
    zone, rest = _cut(r"(\b(utc|ut|gmt) ?|(?<=[(\[]))[-+]\d[\d:.]*( ?h\b)?", rest)
    words = re.findall(r"[^\W_]+", rest)
    scales = [word for word in words if word in AHEAD_OF_TAI_S]
    count = (units.strip(), "") if units else named_count(rest)
    other = [word for word in words if word not in _KNOWN and word not in scales]
    if count:
        if scales and count[1] != "utc":
            count = count[0], scales[0]
        scales = []
        other = [w for w in other if w not in STEPS_US and not _COUNT_WORDS.fullmatch(w)]
    zoned = bool(zone or scales or set(words) & set(UTC_NAMES) - {"z"})
    role = "count" if count else _role(words, layout, zoned)
    # In z_m or wind (km/h), a letter is a unit.
    lettered = all(len(word) == 1 for word in words if word in _PARTS)
    of_another = set(words) - {"t", *_PARTS} and not (zoned or _TIME_WORDS & set(words))
    if not role or (role in _PARTS.values() and lettered and of_another):
        return Heading()
    # A bracket holds a unit or a zone, never the name of another event.
    bracketed = re.findall(r"[^\W_]+", " ".join(re.findall(r"[(\[].*", rest)))
    local = [word for word in other if word in bracketed or _LOCAL.fullmatch(word)]
    zone = " ".join(local) if local and not zone else zone or "".join(scales[:1])
    mixed = len({_PARTS[word] for word in words if word in _PARTS}) > 1 and not (count or layout)
    qualified = any(word in WORDS["qualifiers"] for word in words)
    return Heading(role, layout, count, zone, qualified, mixed or len(other) > len(local))


def date_pattern(layout: str) -> re.Pattern[str] | None:
    """A pattern for the date in a layout, with the ``rest`` that follows it; None with no date."""
    date = layout.split("hh")[0]
    fields = re.findall(_FIELD, date)
    names = [{"doy": "j", "ddd": "j"}.get(field, field[0]) for field in fields]
    if sorted(names) not in (["d", "m", "y"], ["j", "y"]) or "mi" in fields:
        return None
    packed = "".join(fields) in date
    forms = {"yyyy": r"\d{4}", "yy": r"\d\d", "mmm": "[a-z]{3,9}", "mon": "[a-z]{3,9}"}
    forms |= dict.fromkeys(("mm", "dd"), r"\d\d" if packed else r"\d\d?")
    forms |= dict.fromkeys(("ddd", "doy"), r"\d{3}" if packed else r"\d{1,3}")
    groups = [f"(?P<{name}>{forms[field]})" for name, field in zip(names, fields, strict=True)]
    gap = r"[-/.]?" if packed else r"[-/.:_, ]+"
    end = "" if packed and "hh" in layout else r"(?!\d)"
    return re.compile(gap.join(groups) + end + r"(?P<gap>[-t.:_, ]*)(?P<rest>.*)", re.I)
