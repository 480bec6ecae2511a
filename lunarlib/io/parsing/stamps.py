"""Each row's time, from whichever columns of a table hold its date and its clock."""

import re

import numpy as np
import pandas as pd

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.cells import each
from lunarlib.io.parsing.counts import AHEAD_OF_TAI_S, to_utc
from lunarlib.io.parsing.fields import (
    CLOCK,
    DAY_S,
    Field,
    Stamps,
    dates_of,
    fields_of,
    is_decimal_year,
    with_clock,
    with_parts,
)
from lunarlib.io.parsing.headings import CLOCK_PARTS, heading
from lunarlib.io.parsing.tables import Table

_OWN_ZONE = re.compile(r"[:t]\d[\d.,]* ?([ap]m)? ?(z|utc?|gmt|(utc|gmt)?[-+]\d[\d:]*)$", re.I)
_NOT_A_CLOCK = re.compile(
    r"(?i)integrat|expos|durat|elapsed|period|process|creat|modif|produc|calib|launch|(\b|_)age"
)
_OF_A_VIEW = re.compile(r"(?i)'(granule|overpass|start|acq|acquisition)'")


def _stray_clock(dates: Field, fields: list[Field], used: list[Field]) -> Field | None:
    """The one column, under a header that is not known, that holds the clock of bare dates."""
    suspects = [
        field
        for field in fields
        if not any(field is other for other in used)
        and not _NOT_A_CLOCK.search(field.name)
        and (
            field.about.role in ("time", "clock", "count", "day_fraction", *CLOCK_PARTS)
            or field.mostly(rf"{CLOCK}|.*\d{{4}}.*[ t]\d\d?:\d\d.*")
            or (_OF_A_VIEW.fullmatch(field.name) and field.mostly(r"[012]?\d([0-5]\d){1,2}"))
            or (field.about.role in ("day", "doy") and field.mostly(r"\d+[.,]\d*[1-9]\d*"))
        )
    ]
    if not suspects:
        return None
    first = suspects[0]
    if len(suspects) > 1 or not first.mostly(r"\d\d?:\d\d.*") or _is_local(first):
        raise InputError(
            f"{dates.where(0)}: the dates have no time of day, and "
            f"{first_few(field.name for field in suspects)} may hold it; call the column that "
            "does 'time', in UTC, or write the time with the date"
        )
    words = f"{dates.table.path}: the column {first.name} is taken as the time of day, in UTC"
    qc.warn("time_assumed", f"{words}; if it is, call it 'time'")
    return first


def _is_local(field: Field) -> bool:
    """Whether the header names a zone that cannot be turned into UTC."""
    zone = field.about.zone or heading(f"time {field.table.headers[field.key]}").zone
    return bool(zone) and zone not in AHEAD_OF_TAI_S and not re.search(r"[-+]\d", zone)


def _in_utc(time: np.ndarray, used: list[Field], fields: list[Field]) -> np.ndarray:
    """Apply the zone or scale that a header or a column states, where a cell has none itself."""
    named = next((field for field in reversed(used) if field.about.zone), None)
    column = next((field for field in fields if field.about.role == "zone"), None)
    source = named if named and not (column and _is_local(named)) else column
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


def _rank(field: Field) -> tuple[bool, bool, int]:
    """Of two columns that could serve, the lower is used."""
    order = 3 if is_decimal_year(field) else {"count": 1, "year": 2}.get(field.about.role, 0)
    return _is_local(field), field.about.qualified, order


def _sort(fields: list[Field]) -> tuple[list[Field], list[Field], dict[str, Field]]:
    """The columns that give dates and those that give clocks, best first; and the parts."""
    known = sorted((field for field in fields if not field.about.foreign), key=_rank)
    parts = {field.about.role: field for field in reversed(known)}
    has_day = bool({"day", "doy"} & parts.keys())
    dates = [
        field
        for field in known
        if field.about.role in ("date", "time", "count")
        or (field.about.role == "year" and (has_day or is_decimal_year(field)))
    ]
    short = [
        field
        for field in dates
        if field.about.role == "time"
        and field.mostly(r"\d{1,6}([.,]\d*)?")
        and not (field.about.layout or is_decimal_year(field))
    ]
    dates.sort(key=lambda field: (_rank(field), not field.mostly(r".*\d:\d\d.*")))
    clocks = [field for field in known if field.about.role == "clock"]
    if len(short) < len(dates):
        dates, clocks = [f for f in dates if not any(f is s for s in short)], clocks + short
    return dates, sorted(clocks, key=_rank), parts


def _agree(first: Field, second: Field, apart: np.ndarray, limit_s: np.ndarray | int) -> None:
    second.refuse(
        np.abs(apart / np.timedelta64(1, "s")) > limit_s,
        f"disagrees with the column {first.name}; keep one",
    )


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
        tied = _rank(other) == _rank(source) and (bare or other.about.role != "date")
        if not tied and (has_clock or not bare):
            continue
        more = dates_of(other, parts, date_order)
        apart = _in_utc(more.time.copy(), [other], []) - _in_utc(stamps.time.copy(), [source], [])
        coarse = bare or not more.timed.any()
        _agree(source, other, apart, DAY_S if coarse else np.maximum(more.reach_s, stamps.reach_s))
        if bare if coarse else more.reach_s.min() < stamps.reach_s.min():
            source, stamps = other, more
        read.append(other)
    if source.about.role == "year":
        read += [parts[role] for role in ("day", "doy") if role in parts]
    return source, stamps, read


def _on_clock(source: Field, stamps: Stamps, clocks: list[Field], fields: list[Field]) -> Stamps:
    """Dates at the time of day in the first of `clocks`, which any of their own must match."""
    clock, joined = clocks[0], with_clock(stamps, clocks[0], fields)
    timed = stamps.timed & (not is_decimal_year(source))
    _agree(source, clock, joined.time - stamps.time, np.where(timed, 60, 2 * DAY_S))
    for rival in clocks[1:]:
        if _rank(rival) == _rank(clock) and rival.about.zone == clock.about.zone:
            _agree(clock, rival, with_clock(stamps, rival, fields).time - joined.time, 60)
    keep = timed & (np.isnat(joined.time) | (stamps.reach_s <= joined.reach_s))
    return Stamps(*(np.where(keep, own, new) for own, new in zip(stamps, joined, strict=True)))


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
    if clocks and _is_local(clocks[0]) and ("hour" in parts or len(sources) > 1):
        clocks = []
    source, stamps, read = _best_dates(sources, parts, bool(clocks) or "hour" in parts, date_order)
    used, bare = [source], not stamps.timed.any()
    if bare and (clocks or parts.keys() & {"day_fraction", *CLOCK_PARTS}):
        stamps = Stamps(stamps.time, days)  # a workbook gives each bare date a midnight
    if clocks and ((stamps.reach_s == DAY_S).any() or not any(_rank(clocks[0])[:2])):
        stamps, used = _on_clock(source, stamps, clocks, fields), [source, clocks[0]]
    stamps, added = with_parts(stamps, parts)
    if bare and len(used + added) == 1 and not source.mostly(r".*\dt\d.*"):
        stray = _stray_clock(source, fields, read)
        if stray:
            stamps, used = with_clock(stamps, stray, fields), [source, stray]
        elif source.about.role == "date":
            stamps = Stamps(stamps.time, days)
    if periods and len(used + added) == 1 and source.about.role in ("date", "time"):
        stamps = Stamps(stamps.time, np.maximum(stamps.reach_s, each(source.texts, _period_s, int)))
    elif source.about.role in ("date", "time") and not is_decimal_year(source):
        years = all(re.fullmatch(r"\d{4}", text) for text in source.sample)
        source.refuse(years, "could be a year or a clock; give the date and the time of day")
    return Stamps(_in_utc(stamps.time, used + added, fields), stamps.reach_s)
