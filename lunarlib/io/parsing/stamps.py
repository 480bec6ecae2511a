"""Each row's time, from whichever columns of a table hold its date and its clock."""

import re
from operator import attrgetter

import numpy as np
import pandas as pd

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.cells import each
from lunarlib.io.parsing.counts import AHEAD_OF_TAI_S, to_utc
from lunarlib.io.parsing.fields import CLOCK, DAY_S, Field, Stamps, dates_of, fields_of, with_clock
from lunarlib.io.parsing.headings import CLOCK_PARTS
from lunarlib.io.parsing.tables import Table

_OWN_ZONE = re.compile(r"[:t]\d[\d.,]* ?([ap]m)? ?(z|utc?|gmt|(utc|gmt)?[-+]\d[\d:]*)$", re.I)
_NOT_A_CLOCK = re.compile(
    r"(?i)integrat|expos|durat|elapsed|period|process|creat|modif|produc|calib|launch|(\b|_)age"
)
_OF_A_VIEW = re.compile(r"(?i)'(granule|overpass|start|acq|acquisition)'")


def _may_be_clock(field: Field) -> bool:
    return not _NOT_A_CLOCK.search(field.name) and (
        field.role in ("time", "clock", "count", "day_fraction", *CLOCK_PARTS)
        or field.mostly(rf"{CLOCK}|.*\d{{4}}.*[ t]\d\d?:\d\d.*")
        or (bool(_OF_A_VIEW.fullmatch(field.name)) and field.mostly(r"[012]?\d([0-5]\d){1,2}"))
        or (field.role in ("day", "doy") and field.mostly(r"\d+[.,]\d*[1-9]\d*"))
    )


def _stray_clock(dates: Field, suspects: list[Field]) -> Field:
    """The one column, under a header that is not known, that holds the clock of bare dates."""
    first = suspects[0]
    if len(suspects) > 1 or not first.mostly(r"\d\d?:\d\d.*") or first.is_local:
        raise InputError(
            f"{dates.where(0)}: the dates have no time of day, and "
            f"{first_few(field.name for field in suspects)} may hold it; call the column that "
            "does 'time', in UTC, or write the time with the date"
        )
    words = f"{dates.table.path}: the column {first.name} is taken as the time of day, in UTC"
    qc.warn("time_assumed", f"{words}; if it is, call it 'time'")
    return first


def _in_utc(time: np.ndarray, used: list[Field], fields: list[Field]) -> np.ndarray:
    """Apply the zone or scale that a header or a column states, where a cell has none itself."""
    named = next((field for field in reversed(used) if field.about.zone), None)
    column = next((field for field in fields if field.role == "zone"), None)
    source = named if named and not (column and named.is_local) else column
    says_utc = any(re.search(r"(?i)utc?(\b|_)|gmt", field.name) for field in used)
    if source is None or (source is column and says_utc):
        return time
    zones = source.texts if source is column else np.full(len(time), source.about.zone, object)
    own = np.any([each(f.texts, lambda t: bool(_OWN_ZONE.search(t)), bool) for f in used], axis=0)
    for zone in pd.unique(zones):
        rows = (zones == zone) & (~own | (zone.lower() in AHEAD_OF_TAI_S))
        try:
            time[rows] = to_utc(time[rows], zone) if rows.any() else time[rows]
        except ValueError as error:
            raise InputError(f"{source.where(int(rows.argmax()))}: {error}") from None
    return time


def _sort(fields: list[Field]) -> tuple[list[Field], list[Field], dict[str, Field]]:
    """The columns that give dates and those that give clocks, best first; and the parts."""
    known = sorted((field for field in fields if not field.about.foreign), key=attrgetter("rank"))
    parts = {field.role: field for field in reversed(known)}
    dates = [field for field in known if field.role in ("date", "time", "count", "year")]
    if not {"day", "doy"} & parts.keys():
        dates = [field for field in dates if field.role != "year" or field.is_decimal_year]
    short = [f for f in dates if f.role == "time" and f.mostly(r"\d{1,6}([.,]\d*)?")]
    short = [field for field in short if not (field.about.layout or field.is_decimal_year)]
    dates.sort(key=lambda field: (field.rank, not field.mostly(r".*\d:\d\d.*")))
    clocks = [field for field in known if field.role == "clock"]
    if len(short) < len(dates):
        dates, clocks = [field for field in dates if field not in short], clocks + short
    return dates, sorted(clocks, key=attrgetter("rank")), parts


def _agree(first: Field, second: Field, apart: np.ndarray, limit_s: np.ndarray | int) -> None:
    wrong = np.abs(apart / np.timedelta64(1, "s")) > limit_s
    second.refuse(wrong, f"disagrees with the column {first.name}; keep one")


def _best_dates(
    sources: list[Field], parts: dict[str, Field], has_clock: bool, date_order: str
) -> tuple[Field, Stamps, list[Field]]:
    """The column that dates the rows, its times, and all that were read to settle it.

    Another column is read if it has as good a claim, or may hold what bare dates lack.
    """
    source = sources[0]
    stamps, read = dates_of(source, parts, date_order), [source]
    for other in sources[1:]:
        bare = not stamps.timed.any()
        tied = other.rank == source.rank and (bare or other.role != "date")
        if not tied and (has_clock or not bare):
            continue
        more = dates_of(other, parts, date_order)
        apart = _in_utc(more.time.copy(), [other], []) - _in_utc(stamps.time.copy(), [source], [])
        coarse = bare or not more.timed.any()
        _agree(source, other, apart, DAY_S if coarse else np.maximum(more.reach_s, stamps.reach_s))
        if bare if coarse else more.reach_s.min() < stamps.reach_s.min():
            source, stamps = other, more
        read.append(other)
    if source.role == "year":
        read += [parts[role] for role in ("day", "doy") if role in parts]
    return source, stamps, read


def _on_clock(source: Field, stamps: Stamps, clocks: list[Field], fields: list[Field]) -> Stamps:
    """Dates at the time of day in the first of `clocks`, which any of their own must match."""
    clock, joined = clocks[0], with_clock(stamps, clocks[0], fields)
    timed = stamps.timed & (not source.is_decimal_year)
    _agree(source, clock, joined.time - stamps.time, np.where(timed, 60, 2 * DAY_S))
    for rival in clocks[1:]:
        if rival.rank == clock.rank and rival.about.zone == clock.about.zone:
            _agree(clock, rival, with_clock(stamps, rival, fields).time - joined.time, 60)
    keep = timed & (np.isnat(joined.time) | (stamps.reach_s <= joined.reach_s))
    return Stamps(*(np.where(keep, own, new) for own, new in zip(stamps, joined, strict=True)))


def _with_parts(stamps: Stamps, parts: dict[str, Field]) -> tuple[Stamps, list[Field]]:
    """Add the hours, minutes and seconds that go on from where the times stop."""
    used: list[Field] = []
    span = float(stamps.reach_s.min())
    for role, seconds in {"day_fraction": float(DAY_S), **CLOCK_PARTS}.items():
        field = parts.get(role)
        if field is None or (span <= seconds and span < DAY_S):
            continue
        # Only a header that says so makes minutes or seconds count from midnight.
        of_day = re.search(r"(?i)time|day|ut|gmt|sod|midnight", field.name)
        if span / seconds > (1000 if seconds < 1 else 60) and not (span == DAY_S and of_day):
            continue
        if seconds < 1 and not (used or span == DAY_S):
            continue  # alone, "MS" is as likely a mirror side
        values = np.round(field.numbers() * seconds, 3 if seconds > 1 else 6)
        wrong = (values < 0) | (values >= span + (seconds >= 1))
        field.refuse(wrong, f"is outside 0 to {span / seconds:g}")
        stamps, span = stamps.later(values, seconds), seconds
        used.append(field)
        if (values % seconds > 0).any() or role == "day_fraction":
            break
    return stamps, used


def _period_s(text: str) -> int:
    """The length of a year or a month that is written alone; otherwise zero."""
    if not re.fullmatch(r"[0-9]{4}(-[0-9]{2})?", text):
        return 0
    first, last = (np.datetime64(text) + np.arange(2)).astype("datetime64[s]").astype(int)
    return int(last - first)


def table_times(table: Table, date_order: str = "", periods: bool = False) -> Stamps:
    """The times of a table that was read as ``dated``.

    A date is left at midnight only if no other column could hold its time of day. With `periods`,
    a bare year or month stands for all of itself.
    """
    fields, days = fields_of(table), np.full(len(table), DAY_S)
    sources, clocks, parts = _sort(fields)
    if not sources:
        for field in (*clocks, *(parts[role] for role in ("year", "day") if role in parts)):
            field.refuse(True, "is not a whole date, and no other column gives one")
        return Stamps(np.full(len(table), np.datetime64("NaT", "ns")), days)
    if clocks and clocks[0].is_local and ("hour" in parts or len(sources) > 1):
        clocks = []
    source, stamps, read = _best_dates(sources, parts, bool(clocks) or "hour" in parts, date_order)
    used, bare = [source], not stamps.timed.any()
    if bare and (clocks or parts.keys() & {"day_fraction", *CLOCK_PARTS}):
        stamps = Stamps(stamps.time, days)  # a workbook gives each bare date a midnight
    if clocks and ((stamps.reach_s == DAY_S).any() or not any(clocks[0].rank[:2])):
        stamps, used = _on_clock(source, stamps, clocks, fields), [source, clocks[0]]
    stamps, added = _with_parts(stamps, parts)
    if bare and len(used + added) == 1 and not source.mostly(r".*\dt\d.*"):
        if suspects := [field for field in fields if field not in read and _may_be_clock(field)]:
            stray = _stray_clock(source, suspects)
            stamps, used = with_clock(stamps, stray, fields), [source, stray]
        elif source.role == "date":
            stamps = Stamps(stamps.time, days)
    if periods and len(used + added) == 1 and source.role in ("date", "time"):
        stamps = Stamps(stamps.time, np.maximum(stamps.reach_s, each(source.texts, _period_s, int)))
    elif source.role in ("date", "time") and not source.is_decimal_year:
        years = all(re.fullmatch(r"\d{4}", text) for text in source.sample)
        source.refuse(years, "could be a year or a clock; give the date and the time of day")
    return Stamps(_in_utc(stamps.time, used + added, fields), stamps.reach_s)
