"""Times that are counted from an origin, or kept on another scale or zone, turned into UTC."""

import re
import warnings
from functools import cache
from typing import Any

import cftime
import erfa
import numpy as np

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.parsing.names import format_table
from lunarlib.io.parsing.times import FIRST_YEAR, LAST_YEAR, Place, parse_times

UNIX = "seconds since 1970-01-01T00:00:00Z"
UTC_NAMES = ("", "utc", "ut", "ut1", "gmt", "z", "zulu", "utcg")
AHEAD_OF_TAI_S = {"tai": 0.0, "gps": -19.0} | dict.fromkeys(("tt", "tdt", "tdb"), erfa.TTMTAI)
WORDS = format_table("time_words")
STEPS_US = {word: step for step, words in WORDS["steps"] for word in words.split()}
_UNITS = re.compile(
    r"(?P<step>\w+) since (?P<y>-?\d{1,4})(?:[-/]?(?P<mo>\d\d?)[-/]?(?P<d>\d\d?))?"
    r"(?:[t _](?P<h>\d\d?)(?::?(?P<m>\d\d?)(?::?(?P<s>\d\d?(?:\.\d*)?))?)?)? ?(?P<zone>.*)"
)
_OFFSET = re.compile(r"(?:utc|ut|gmt|z)? ?([-+]?)(\d\d?)(?::?([0-5]\d)|(\.\d+))?(?: ?h| utc)?")
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_UNIX_DAY = 2440588  # cftime's ordinal of 1970-01-01


def tai_minus_utc(time: Any) -> np.ndarray:
    """TAI - UTC at UTC times [s]. Before 1972 it is held at that year's 10 s."""
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    starts = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("M8[M]").astype("M8[ns]")
    return table["tai_utc"][np.maximum(np.searchsorted(starts, time, side="right") - 1, 0)]


def _span(seconds: Any) -> np.ndarray:
    return np.rint(np.multiply(seconds, 1e6)).astype("timedelta64[us]")


def to_utc(time: np.ndarray, zone: str) -> np.ndarray:
    """Readings of a clock that keeps UTC, TAI, GPS, TT or an offset such as ``UTC+2``, as UTC."""
    zone = zone.strip().lower().replace("−", "-")
    if zone in UTC_NAMES:
        return time
    if zone in AHEAD_OF_TAI_S:
        tai = time - _span(AHEAD_OF_TAI_S[zone])
        return tai - _span(tai_minus_utc(tai - _span(tai_minus_utc(tai))))
    offset = _OFFSET.fullmatch(zone)
    if offset is None or int(offset[2]) > 14:
        raise ValueError(f"{zone!r} is not UTC, TAI, GPS, TT or an offset such as UTC+2")
    hours = int(offset[2]) + int(offset[3] or 0) / 60 + float(offset[4] or 0)
    return time - _span(3600 * (-hours if offset[1] == "-" else hours))


def named_count(text: str) -> tuple[str, str] | None:
    """The CF units and calendar of a count that some text names, such as ``MJD`` or ``unix_ms``."""
    words = re.findall(r"[a-z\d]+", text.lower())
    for pattern, step, origin, calendar in WORDS["counts"]:
        if re.search(rf"\b(?:{pattern})\b", " ".join(words)):
            if step != "days":
                step = next((word for word in words if STEPS_US.get(word, 1e9) <= 1e6), step)
            return f"{step} since {origin}", calendar
    return None


@cache
def _origin(units: str, calendar: str) -> tuple[float, Any, str]:
    """The step of CF units [us], their origin as cftime reads it, and the zone that follows it.

    cftime drops whatever it does not expect after the date, so it is given one plain form.
    """
    parts = _UNITS.fullmatch(" ".join(units.lower().split()))
    if parts is None or parts["step"] not in STEPS_US:
        raise ValueError(f"the units {units!r} are not like 'seconds since 2000-01-01'")
    day = f"{parts['y']}-{parts['mo'] or 1}-{parts['d'] or 1}"
    clock = ":".join(parts[field] or "0" for field in "hms").rstrip(".")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)  # of years before 1, as in Julian days
        origin = cftime.num2date(0, f"days since {day} {clock}", calendar)
    return STEPS_US[parts["step"]], origin, parts["zone"]


def _microseconds(values: np.ndarray, step: float, origin: Any) -> np.ndarray:
    """Microseconds since 1970 by the calendar's own labels, with no leap seconds."""
    whole = np.floor(values) if step >= 1 else np.zeros_like(values)
    count = whole.astype("int64") * int(step) + np.rint((values - whole) * step).astype("int64")
    if origin.calendar not in _REAL_CALENDARS:
        words = f"the calendar {origin.calendar!r} is a model's, and its dates are taken as real"
        qc.warn("time_assumed", f"{words}; give the times in the standard calendar")
        dates = cftime.num2date(count, f"microseconds since {origin}", origin.calendar)
        return parse_times([date.isoformat() for date in dates]).astype("M8[us]").astype("int64")
    seconds = (origin.toordinal() - _UNIX_DAY) * 86400
    seconds += origin.hour * 3600 + origin.minute * 60 + origin.second
    count += seconds * 10**6 + origin.microsecond
    # A float of days or hours holds no microseconds, only rounding error that looks like them.
    return (count + 500) // 1000 * 1000 if step >= 60e6 else count


def counted_times(values: Any, units: str, calendar: str, where: Place) -> np.ndarray:
    """UTC times from CF's numbers, units and calendar; NaT for NaN.

    In the ``utc`` calendar the count runs through leap seconds. In ``tai`` the origin is on TAI
    too, unless it is 1993-01-01: that is EOS's TAI93, which starts at midnight UTC.
    """
    flat = np.asarray(values, float).ravel()
    rows = np.flatnonzero(np.abs(flat) < 9e18)  # xarray stores NaT as the lowest integer
    calendar = calendar.strip().lower() or "standard"
    scale = calendar if calendar in ("utc", *AHEAD_OF_TAI_S) else ""
    try:
        step, origin, zone = _origin(units, "standard" if scale else calendar)
        if zone in AHEAD_OF_TAI_S:
            scale, zone = zone, ""
        eos = scale == "tai" and origin.isoformat() == "1993-01-01T00:00:00"
        count = _microseconds(np.clip(flat[rows], -1e18 / step, 1e18 / step), step, origin)
        time = to_utc(count.astype("datetime64[us]"), zone)
    except ValueError as error:
        raise InputError(f"{where(0)}: {error}") from None
    outside = (time < np.datetime64(f"{FIRST_YEAR}")) | (time >= np.datetime64(f"{LAST_YEAR + 1}"))
    for row in rows[outside][:1].tolist():
        raise InputError(
            f"{where(row)}: {flat[row]:.15g} {units} is outside {FIRST_YEAR} to {LAST_YEAR}; "
            "the unit or the origin is wrong"
        )
    if scale == "utc" or eos:
        start = np.datetime64(origin.isoformat())
        lead = tai_minus_utc(start) if origin.year > 1958 else 0.0
        time, scale = time + _span(lead), "tai"
    result = np.full(flat.shape, np.datetime64("NaT"), "datetime64[ns]")
    result[rows] = to_utc(time, scale)
    return result.reshape(np.shape(values))
