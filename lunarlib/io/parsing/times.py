"""Times as people write them, turned into UTC ``datetime64[ns]``."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from lunarlib.errors import InputError
from lunarlib.io.parsing.cells import factorize

Place = Callable[[int], str]  # from an index to the place that an error names
FIRST_YEAR, LAST_YEAR = 1900, 2199
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?P<h>\d{1,2})(?:[:.]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?)?\s*(?P<half>[ap]m)?\s*"
    r"(?:z|utc|ut|gmt)?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?)?(?:\s*utc)?"
)
_END = r"(?:(?:t|,?\s+|[:_,/])(?P<clock>\d.*)|\s*(?:z|utc))?"
_DATES = [
    re.compile(pattern + _END)
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<mo>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<mo>\d\d)(?P<d>\d\d)",
        r"(?P<y>\d{4})[-/: ]?(?P<doy>\d{3})",
        r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<y>\d{4})",
        r"(?:[a-z]+,\s*)?(?P<d>\d\d?)[-\s]*(?P<name>[a-z]{3})[a-z]*\.?[-\s,]*(?P<y>\d{4})",
        r"(?:[a-z]+,\s*)?(?P<name>[a-z]{3})[a-z]*\.?\s+(?P<d>\d\d?),?\s+(?P<y>\d{4})",
        r"(?P<y>\d{4})[-\s](?P<name>[a-z]{3})[a-z]*[-\s](?P<d>\d\d?)",
    )
]
# Other tools' forms, and how each is turned into one of the above.
_REWRITTEN = {
    r"^(\d{8})(\d{6})$": r"\1t\2",
    r"^utc=": "",  # ESA's Earth Explorer files
    r"^a(\d{7})\.(\d{4})$": r"\1t\2",  # a MODIS or VIIRS granule's name
    r"^[a-z]{3} ([a-z]{3} \d\d?) ([\d:.]+(?: utc| gmt)?) (\d{4})$": r"\1 \3 \2",  # C's and IDL's
}
_PLAIN_ISO = re.compile(r"(19|20|21)\d\d-\d\d-\d\d[T ]([01]\d|2[0-3])(:[0-5]\d){2}(\.\d{1,9})?Z?")
_EXAMPLES = "write it as 2020-03-04T12:30:00Z, 2020-064T12:30:00 or 2020.1736"
_COUNTS = "; for a count, put MJD, JD, Unix, TAI93 or Excel in the header"


def _add_clock(day: dt.datetime, text: str) -> dt.datetime:
    if spaced := re.match(r"(\d\d?) ?[h: ] ?(\d\d?) ?(?:min|[m: ]) ?(\d\d?)([.,]\d+|) ?s?", text):
        text = "{}:{:0>2}:{:0>2}{}".format(*spaced.groups()) + text[spaced.end() :]
    text = re.sub(r"^(\d\d?) ?h ?(\d\d) ?(?:min|m)?", r"\1:\2", text).replace(".m.", "m")
    clock = _CLOCK.fullmatch(text)
    if clock is None:
        raise ValueError("the time of day or its zone is not understood; give UTC or an offset")
    hour, minute = int(clock["h"]), int(clock["m"] or 0)
    second = float((clock["s"] or "0").replace(",", "."))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    if (hour > 23 and (hour, minute, second) != (24, 0, 0)) or minute > 59 or second >= 61:
        raise ValueError("no such time of day")
    zone = dt.timedelta(hours=int(clock["zh"] or 0), minutes=int(clock["zm"] or 0))
    if zone > dt.timedelta(hours=14):
        raise ValueError("no such offset from UTC")
    moment = day + dt.timedelta(hours=hour, minutes=minute)
    moment += zone if clock["sign"] == "-" else -zone
    if second >= 60:
        if f"{moment:%m-%d %H:%M}" not in ("06-30 23:59", "12-31 23:59"):
            raise ValueError("a leap second falls only at the end of June or December, UTC")
        second = 59.999999  # datetime64 has no 61st second
    return moment + dt.timedelta(seconds=second)


def _day(parts: dict[str, str], day_first: bool | None) -> dt.datetime:
    year = int(parts["y"])
    if "doy" in parts:
        day = dt.datetime(year, 1, 1) + dt.timedelta(days=int(parts["doy"]) - 1)
        if day.year != year:
            raise ValueError("no such day of the year")
        return day
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        if day_first is None and first != second:
            raise ValueError(
                "the day or the month could come first; set the date order to dmy or mdy"
            )
        return dt.datetime(year, *((second, first) if day_first else (first, second)))
    if "name" in parts and parts["name"] not in _MONTHS:
        raise ValueError("the month's name is not English")
    month = _MONTHS.index(parts["name"]) + 1 if "name" in parts else int(parts["mo"])
    return dt.datetime(year, month, int(parts["d"]))


def _parse(text: str, day_first: bool | None) -> Any:
    if _PLAIN_ISO.fullmatch(text):
        return np.datetime64(text.removesuffix("Z"), "ns")
    text = " ".join(text.lower().replace("−", "-").split())
    if re.fullmatch(r"\d{4}([.,]\d*)?", text):
        year, fraction = divmod(float(text.replace(",", ".")), 1)  # of that year's own length
        start, end = (np.datetime64(f"{int(year):04}") + np.arange(2)).astype("M8[us]")
        moment = start + np.rint(fraction * (end - start).astype(float)).astype("m8[us]")
    else:
        if re.fullmatch(r"\d{4}-\d\d", text):
            text += "-01"
        for form, usual in _REWRITTEN.items():
            text = re.sub(form, usual, text)
        match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
        if match is None:
            raise ValueError(_EXAMPLES + _COUNTS * bool(re.fullmatch(r"[\d.,e+]+", text)))
        day = _day(match.groupdict(), day_first)
        moment = np.array(_add_clock(day, match["clock"]) if match["clock"] else day, "M8[us]")
    if not FIRST_YEAR <= moment.astype("datetime64[Y]").astype(int) + 1970 <= LAST_YEAR:
        raise ValueError(f"the year is outside {FIRST_YEAR} to {LAST_YEAR}")
    return moment.astype("datetime64[ns]")[()]


def _day_first(texts: Sequence[str], date_order: str) -> bool | None:
    """Whether 03/04/2020 has the day first: by the option, or by a number above 12."""
    if date_order:
        return date_order == "dmy"
    for text in texts:
        match = re.match(r"\s*(\d\d?)[-/.](\d\d?)[-/.]\d{4}", text)
        if match and max(int(match[1]), int(match[2])) > 12:
            return int(match[1]) > 12
    return None


def parse_times(
    texts: Sequence[str] | np.ndarray, date_order: str = "", where: Place | None = None
) -> np.ndarray:
    """Parse ISO times, days of the year, decimal years and written dates to UTC.

    A time with no offset is UTC.
    """
    if date_order not in ("", "dmy", "mdy"):
        raise InputError(f"the date order is dmy or mdy, not {date_order!r}")
    codes, distinct = factorize(np.asarray(texts, dtype=object))
    if all(map(_PLAIN_ISO.fullmatch, distinct)):
        with suppress(ValueError):  # a day that does not exist is named below
            return np.array([text.removesuffix("Z") for text in distinct], "datetime64[ns]")[codes]
    day_first = _day_first(list(distinct), date_order)
    result = np.empty(len(distinct), "datetime64[ns]")
    for index, text in enumerate(distinct):
        try:
            result[index] = _parse(text, day_first)
        except (ValueError, OverflowError) as error:
            place = f"{where(int(np.argmax(codes == index)))}: " if where else ""
            raise InputError(f"{place}cannot read {text!r} as a time: {error}") from None
    return result[codes]


def as_times(time: Any) -> np.ndarray:
    """One time or many, as text, datetimes or ``datetime64``, to a 1-D UTC array."""
    values = np.atleast_1d(np.asarray(time)).ravel()
    if values.dtype.kind != "M":
        return parse_times([str(value) for value in values])
    days = values.astype("datetime64[D]")
    if not np.all((days >= np.datetime64(f"{FIRST_YEAR}")) & (days < np.datetime64("2200"))):
        raise InputError(f"a time is missing or outside {FIRST_YEAR} to {LAST_YEAR}")
    return values.astype("datetime64[ns]", copy=False)


def period(start: Any = None, end: Any = None) -> tuple[np.datetime64, np.datetime64]:
    """The first and last instant of a period; an empty side is open.

    An `end` given as a year, a month or a day takes in all of that year, month or day.
    """
    first = as_times(f"{FIRST_YEAR}" if start is None or str(start) == "" else start)[0]
    end = f"{LAST_YEAR}" if end is None or str(end) == "" else end
    last = as_times(end)[0]
    if re.fullmatch(r"\d{4}(-\d\d){0,2}", str(end)):
        last = (np.datetime64(str(end)) + 1).astype("datetime64[ns]") - np.timedelta64(1, "us")
    if last < first:
        raise InputError(f"the period ends ({end}) before it starts ({start})")
    return first, last


def iso(time: Any) -> np.ndarray:
    """UTC times as ISO text, to the second unless one of them has a fraction."""
    values = (np.asarray(time, "datetime64[ns]") + np.timedelta64(500, "ns")).astype("M8[us]")
    exact = bool(np.all(values == values.astype("datetime64[s]")))
    return np.datetime_as_string(values, unit="s" if exact else "us", timezone="UTC")
