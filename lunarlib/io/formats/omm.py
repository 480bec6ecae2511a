"""CCSDS orbit mean-elements messages, as KVN, XML, JSON or a table."""

import io
import json
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sgp4 import omm
from sgp4.api import WGS72, Satrec

from lunarlib.errors import InputError, as_input_error
from lunarlib.io.formats.tle import Entry, plain
from lunarlib.io.parsing.tables import TEXT, Column, read_table
from lunarlib.io.parsing.times import parse_times
from lunarlib.support.catalog import squeeze

# The largest catalogue number that a `Satrec` holds. It stands in for any larger one.
LARGEST_NUMBER = 339_999
_NUMBERS = (
    "BSTAR", "ECCENTRICITY", "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "MEAN_MOTION",
    "RA_OF_ASC_NODE",
)  # fmt: skip
_NEEDED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME", "TEME OF DATE", "TEMEOFDATE"),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
}
_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_UNITS = dict.fromkeys(_ANGLES, "deg") | {"MEAN_MOTION": "rev/day"}
_SGP4_EPOCH = np.datetime64("1949-12-31")
Record = Mapping[str, Any]
Place = Callable[[str], str]


def _build(record: Record, number: int, place: Place) -> Satrec:
    for key, allowed in _NEEDED.items():
        if str(record.get(key) or allowed[0]).strip().upper() not in allowed:
            raise InputError(f"{place(key)}: {key} is {record[key]!r}, but must be {allowed[0]}")
    values, key = [], "EPOCH"
    try:
        epoch = record[key]
        if not isinstance(epoch, np.datetime64):
            epoch = parse_times([str(epoch)])[0]
        for key in _NUMBERS:
            values.append(float(record[key]))
        key = "EPHEMERIS_TYPE"
        theory = int(float(record.get(key) or 0))
    except (KeyError, TypeError, ValueError, OverflowError):
        cause = f"cannot be {record[key]!r}" if key in record else "is missing"
        cause += f"; it is a number, in {_UNITS[key]}" if key in _UNITS and key in record else ""
        raise InputError(f"{place(key)}: not a complete OMM record: {key} {cause}") from None
    if np.isnat(epoch):
        raise InputError(f"{place('EPOCH')}: no epoch")
    bstar, eccentricity, perigee, inclination, anomaly, motion, node = values
    if not (np.isfinite(values).all() and 0 <= eccentricity < 1 and motion > 0):
        raise InputError(f"{place('')}: an element is missing or impossible")
    satellite = Satrec()
    days = (epoch - _SGP4_EPOCH) / np.timedelta64(1, "D")
    angles = np.radians([perigee, inclination, anomaly, motion / 4, node])  # rev/day to deg/min
    number = min(number, LARGEST_NUMBER)
    satellite.sgp4init(WGS72, "i", number, days, bstar, 0.0, 0.0, eccentricity, *angles)
    satellite.ephtype = min(abs(theory), 9)
    return satellite


def _entry(record: Record, place: Place) -> Entry:
    stated = str(record.get("NORAD_CAT_ID") or 0)
    if not re.fullmatch(r"\s*\+?\d{1,9}(\.0*)?\s*", stated):
        raise InputError(f"{place('NORAD_CAT_ID')}: {stated!r} is not a catalogue number")
    number = int(float(stated))
    name = str(record.get("OBJECT_NAME") or record.get("OBJECT_ID") or "")
    return Entry(frozenset({number} - {0}), name, place(""), partial(_build, record, number, place))


def table_sets(path: Path) -> Iterator[Entry]:
    """The sets of a table that has a column for each keyword."""
    words, codes = (*_NEEDED, "OBJECT_NAME", "OBJECT_ID"), ("NORAD_CAT_ID", "EPHEMERIS_TYPE")
    columns = dict.fromkeys((*_NUMBERS, *codes), Column()) | {"EPOCH": Column((), "time")}
    table = read_table(path, columns | dict.fromkeys(words, TEXT), ["EPOCH", *_NUMBERS])
    cells = {name: table.cells[name] for name in words if name in table}
    cells |= {name: np.nan_to_num(table.numbers(name)) for name in codes if name in table}
    cells |= {name: table.numbers(name) for name in _NUMBERS}
    rows = np.flatnonzero(~table.blank("EPOCH"))
    texts, cells["EPOCH"] = table.cells["EPOCH"][rows], np.full(len(table), "NaT", "M8[ns]")
    cells["EPOCH"][rows] = parse_times(texts, where=lambda i: table.where(rows[i], "EPOCH"))
    for row, values in enumerate(zip(*cells.values(), strict=True)):
        yield _entry(dict(zip(cells, values, strict=True)), partial(table.where, row))


def _kvn_place(path: Path, lines: dict[str, int], key: str) -> str:
    return f"{path}, line {lines.get(key, min(lines.values()))}"


def kvn_sets(path: Path, lines: list[str]) -> Iterator[Entry]:
    """The sets of ``KEY = value [unit]`` lines. A repeated key starts the next message."""
    messages: list[tuple[dict[str, str], dict[str, int]]] = [({}, {})]
    for number, line in enumerate(lines, 1):
        pair = re.fullmatch(r"\s*([A-Z][A-Z_0-9]*)\s*=(.*?)(\[[^][]*\]\s*)?", plain(line))
        if pair and pair[1] != "COMMENT":
            if pair[1] in messages[-1][0]:
                messages.append(({}, {}))
            # Beside a unit that is not the standard's, the value is no number, and is refused.
            usual = squeeze(_UNITS.get(pair[1], ""))[:4]
            is_usual = squeeze(pair[3] or usual).replace("revs", "rev").startswith(usual)
            unit = "" if is_usual else pair[3]
            messages[-1][0][pair[1]], messages[-1][1][pair[1]] = (pair[2] + unit).strip(), number
    for record, numbers in messages:
        yield _entry(record, partial(_kvn_place, path, numbers))


def _record_place(path: Path, text: str, index: int, count: int, key: str) -> str:
    """A record's place. Its line is known if each record has the key once."""
    found = list(re.finditer(rf'["<]{key}["> ]', text)) if key else []
    line = text.count("\n", 0, found[index].start()) + 1 if len(found) == count else 0
    return f"{path}, {f'line {line}, ' if line else ''}record {index + 1}"


def document_sets(path: Path, text: str) -> Iterator[Entry]:
    """The sets of an XML or a JSON document."""
    kinds = TypeError, ValueError, AttributeError, SyntaxError
    with as_input_error(f"{path}: not a complete OMM document of SGP4 elements", *kinds):
        if text.lstrip()[0] == "<":
            bare = re.sub(r'\sxmlns="[^"]*"|(?<=<)\w+:|(?<=</)\w+:', "", text.strip())
            records = list(omm.parse_xml(io.StringIO(bare)))
        else:
            loaded = json.loads(text)
            records = [dict(one) for one in ([loaded] if isinstance(loaded, dict) else loaded)]
    for index, record in enumerate(records):
        yield _entry(record, partial(_record_place, path, text, index, len(records)))
