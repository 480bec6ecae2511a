"""One column of a table, read as dates, as a clock, or as a part of either."""

import re
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from lunarlib.io.parsing.cells import each, runs
from lunarlib.io.parsing.counts import AHEAD_OF_TAI_S, counted_times
from lunarlib.io.parsing.headings import date_pattern, heading
from lunarlib.io.parsing.tables import Table
from lunarlib.io.parsing.times import iso, parse_times

DAY_S = 86400
_SECOND = np.timedelta64(1, "s")
_NUMBER = r"[-+]?\d+([.,]\d*)?(e\+?\d+)?"
# The day that a workbook, or pandas, puts before a bare clock.
_SHEET_DAY = r"^(1899-12-3[01]|1900-01-0[01]|1904-01-01|0 days)[ T]"
_SPACED = rf"({_SHEET_DAY})?t?\d\d?( ?[:h] ?\d\d?(?!\d|:\d{{4}})|[. ]\d\d[. ]\d\d(?!\d)| ?[ap]m).*"
CLOCK = rf"{_SPACED}|\d{{4}}(\d\d)?(\.\d+)? ?(z|utc?)"
_WRITTEN_DATE = r".*\w[-/]\w+[-/]\d.*|.*[a-z]{3}.*\d{4}.*"
_TO_THE_SECOND = re.compile(r"\d[:m]\d\d?[:s]\d|\dm\d|[Tt\s]\d{6}|^\d{14}$|^\d{4}[.,]\d{5,}$")
_ZONE = r"[-+]\d.*|(utc?|gmt).*|z|[a-z]{2,3}t"


class Stamps(NamedTuple):
    """UTC times, NaT where blank, and how far each is written out: a day to a second [s]."""

    time: np.ndarray
    reach_s: np.ndarray

    @property
    def timed(self) -> np.ndarray:
        """True where a time is not midnight."""
        return _past_midnight(self.time) > 0

    def later(self, seconds: np.ndarray, reach_s: float) -> "Stamps":
        """The times moved on by some seconds; NaT where those are missing."""
        reach_s = reach_s if np.all(np.nan_to_num(seconds) % max(reach_s, 1) == 0) else 1
        time = self.time + pd.to_timedelta(np.round(seconds, 6), "s").round("us").to_numpy()
        return Stamps(time, np.minimum(self.reach_s, int(max(reach_s, 1))))


class Field:
    """A column that may bear on the time. Its cells may settle the `role` that its header gives."""

    def __init__(self, table: Table, key: str) -> None:
        self.table, self.key, self.header = table, key, table.headers[key]
        self.name, self.about = repr(self.header), heading(self.header)
        self.role = self.about.role
        self.numbers, self.where = partial(table.numbers, key), partial(table.where, name=key)

    @cached_property
    def texts(self) -> np.ndarray:
        """The cells, empty where blank."""
        return np.where(self.table.blank(self.key), "", self.table.cells[self.key])

    @cached_property
    def sample(self) -> list[str]:
        """The first distinct cells."""
        return [text for text in pd.unique(runs(self.texts)[0])[:200] if text]

    def mostly(self, pattern: str) -> bool:
        """Whether most of the sample fits a pattern."""
        hits = sum(bool(re.fullmatch(pattern, text, re.I)) for text in self.sample)
        return 2 * hits > len(self.sample)

    @cached_property
    def is_decimal_year(self) -> bool:
        """Whether it holds years with fractions; a clock such as 2015 has none."""
        if self.about.layout or not self.mostly(r"(19|20|21)\d\d([.,]\d*)?"):
            return False
        return "ecimal" in self.name or any(re.search(r"[.,]\d*[1-9]", t) for t in self.sample)

    @cached_property
    def is_local(self) -> bool:
        """Whether the header names a zone that cannot be turned into UTC."""
        zone = self.about.zone or heading(f"time {self.header}").zone
        return bool(zone) and zone not in AHEAD_OF_TAI_S and not re.search(r"[-+]\d", zone)

    @property
    def rank(self) -> tuple[bool, bool, int]:
        """Of two columns that could serve, the lower is used."""
        order = 3 if self.is_decimal_year else {"count": 1, "year": 2}.get(self.role, 0)
        return self.is_local, self.about.qualified, order

    def refuse(self, wrong: np.ndarray | bool, cause: str) -> None:
        """Raise on the first cell that is wrong and not blank."""
        self.table.refuse(self.key, wrong & (self.texts != ""), cause)


def _reach_s(text: str) -> int:
    if _TO_THE_SECOND.search(text):
        return 1
    if re.fullmatch(r"A\d{7}\.\d{4}", text):
        return 60
    return 60 if re.search(r"\d[:h]\d\d|[Tt\s]\d{4}Z?$|T\d{4}", text[8:]) else DAY_S


def _parsed(field: Field, texts: np.ndarray, date_order: str = "") -> Stamps:
    rows = np.flatnonzero(texts != "")
    time = np.full(len(texts), np.datetime64("NaT"), "datetime64[ns]")
    time[rows] = parse_times(texts[rows], date_order, lambda i: field.where(rows[i]))
    reach = each(texts, _reach_s, int)
    return Stamps(time, np.where((reach == DAY_S) & (_past_midnight(time) > 0), 1, reach))


def _past_midnight(time: np.ndarray) -> np.ndarray:
    return (time - time.astype("datetime64[D]")) / _SECOND


def _role(field: Field, before: str) -> str:
    """A column's role, as its cells and the role of the column before it settle it."""
    role, layout, name = field.role, field.about.layout, field.name.lower()
    if role == "mm":
        return "minute" if before == "hour" else "month"
    if role == "day_fraction" and re.fullmatch(r"\W*fr\W*", name):
        return role if before == "count" else ""
    if role == "zone" and re.match(r"\W*zone", name):
        return role if field.mostly(_ZONE) else ""
    if role == "zone" and re.match(r"\W*scale", name):
        return role if field.mostly("|".join(("utc", *AHEAD_OF_TAI_S))) else ""
    if role in ("time", "hour", "count") and field.mostly(CLOCK):
        return "time" if date_pattern(layout) else "clock"
    if role in ("count", "day", "year") and field.mostly(_WRITTEN_DATE):
        return "time"
    if role in ("day", "year"):
        return role if field.mostly(_NUMBER) else ""
    if role == "time" and layout.startswith("hh") and "y" not in layout:
        return "clock"
    if role == "date" and before == "month" and field.mostly(r"\d\d?"):
        return "day"
    if role == "count" and "julian" in name and field.mostly(r"\d{1,3}([.,]\d*)?"):
        return "doy"
    if role == "count" and "excel" in name and field.mostly(r"0([.,]\d*)?"):
        return "day_fraction"
    return role


def fields_of(table: Table) -> list[Field]:
    """The columns that may bear on the time, less those that would but are blank."""
    fields: list[Field] = []
    for field in (Field(table, key) for key in table.spare):
        if not field.role or field.sample:
            field.role = _role(field, fields[-1].role if fields else "")
            fields.append(field)
    return fields


def _as_laid_out(field: Field) -> np.ndarray:
    """A column's text, with its dates turned from the header's layout into ISO's."""
    pattern, layout = date_pattern(field.about.layout), field.about.layout
    if pattern is None:
        return field.texts

    def turned(text: str) -> str:
        if text.isdigit() and layout.isalpha() and len(text) == len(layout) - 1:
            text = "0" + text  # a spreadsheet dropped it
        match = pattern.fullmatch(text)
        if match is None:  # a workbook's dates arrive as ISO, however it shows them
            return text if re.match(r"\d{4}-\d\d-\d\d|$", text) else "?"
        parts, rest = match.groupdict(), match["rest"]
        year = parts["y"] if len(parts["y"]) == 4 else str(1957 + (int(parts["y"]) - 57) % 100)
        day = parts["j"].zfill(3) if "j" in parts else f"{parts['m']}-{parts['d']}"
        if match["gap"] in (".", ",") and rest.isdigit() and "hh" not in layout:
            rest = str(iso(np.datetime64(round(float(f".{rest}") * DAY_S * 1e3), "ms")))[11:-1]
        return f"{year}-{day} {rest}".strip() if rest[:1].isdigit() else f"{year}-{day}{rest}"

    texts = each(field.texts, turned)
    field.refuse(texts == "?", f"is not a date written as {layout}")
    return texts


def _from_parts(year: Field, parts: dict[str, Field]) -> Stamps:
    """Dates from a year with a month and a day, or with a day of the year."""
    month = parts.get("month") if "day" in parts else None
    day = parts["day"] if month or "doy" not in parts else parts["doy"]
    years, days = year.numbers(), day.numbers()
    if not month and day.role == "day" and not (days > 31).any():
        day.refuse(True, "needs a column 'month'; for a day of the year, call the column 'doy'")
    if re.search(r"(?i)(?<!y)yy(?!y)", year.name):
        years = np.where(years < 100, 1957 + (years - 57) % 100, years)
    year.refuse((years < 1000) | (years % 1 > 0), "is not a whole year of four digits")
    months = month.texts if month else np.full(len(days), "0")
    texts = [
        (f"{y:.0f}-{m.removesuffix('.0')}-{int(d)}" if month else f"{y:.0f}-{int(d):03}")
        if m and np.isfinite(y + d)
        else ""
        for y, m, d in zip(years, months, days, strict=True)
    ]
    return _parsed(day, np.array(texts, object)).later(np.round(days % 1 * DAY_S, 3), DAY_S)


def dates_of(field: Field, parts: dict[str, Field], date_order: str) -> Stamps:
    """The dates or whole times that start from one column."""
    if field.role == "count" and field.about.count:
        units, calendar = field.about.count
        time = counted_times(field.numbers(), units, calendar, field.where)
        first = np.datetime64("1971" if "1970" in units else "1957")
        field.refuse(time < first, f"is too early as {units}; is it a fill value, or a clock?")
        # A whole Julian day is a noon, which a column of fractions goes on from.
        start_s = (0, DAY_S / 2) if "day_fraction" in parts else (0,)
        known = time[~np.isnat(time)]
        whole = units.startswith("day") and np.isin(_past_midnight(known), start_s).all()
        return Stamps(time, np.full(len(time), DAY_S if whole else 1))
    if field.role == "year" and not field.is_decimal_year:
        return _from_parts(field, parts)
    return _parsed(field, _as_laid_out(field), date_order)


def _clock_texts(field: Field) -> np.ndarray:
    """A clock column as text that can follow a date. Bare numbers must prove their form."""
    texts = each(field.texts, lambda text: re.sub(f"{_SHEET_DAY}|^[Tt]", "", text))
    if not field.mostly(_NUMBER):
        field.refuse(each(texts, lambda t: bool(re.fullmatch(_NUMBER, t)), bool), "is no clock")
        return texts
    layout = field.about.layout
    digits = {len(re.split("[.,]", text)[0]) for text in pd.unique(texts) if text}
    if layout.startswith("hh.mm"):
        return each(texts, lambda text: text and f"{float(text.replace(',', '.')):.2f}")
    if layout.startswith("hhmm"):
        width = 6 if "ss" in layout else 4
    elif digits == {6} or (digits == {5, 6} and np.nanmax(field.numbers()) > DAY_S):
        width = 6
    else:
        width = 4
        field.refuse(
            digits != {4} or not all(text.isdigit() for text in field.sample),
            "could be hours, seconds, hhmm or a fraction of a day; say which in the header, as "
            "in 'time (h)', 'time (s)', 'time (hhmm)' or 'time (day fraction)'",
        )
    texts = each(texts, lambda text: re.sub(r"\.0*$", "", text))
    if width == 4:
        field.refuse(each(texts, lambda t: not re.fullmatch(r"\d{0,4}", t), bool), "is not hhmm")
    return each(texts, lambda text: re.sub(r"^\d+", lambda whole: whole[0].zfill(width), text))


def with_clock(dates: Stamps, clock: Field, fields: list[Field]) -> Stamps:
    """Dates at a column's time of day, with any column of AM and PM among `fields`."""
    texts = _clock_texts(clock)
    for half in fields:
        if not half.role and half.mostly("[ap]m"):
            texts = texts + np.where(texts == "", "", " " + half.texts)
    days = np.datetime_as_string(dates.time, "D").astype(object)
    whole = each(texts, lambda text: bool(re.match(r"\d{4}-\d\d-\d\d", text)), bool)
    joined = np.where((texts == "") | (days == "NaT"), "", days + "T" + texts)
    return _parsed(clock, np.where(whole, texts, joined))
