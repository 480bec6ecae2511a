"""Orbital elements: two- and three-line sets, and OMM as CSV, JSON or XML."""

import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sgp4 import omm
from sgp4.api import WGS72, Satrec
from sgp4.io import compute_checksum

from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.tables import Column, read_table
from lunarlib.io.parsing.text import read_lines
from lunarlib.io.parsing.times import parse_times

_NUMBERS = (
    "BSTAR", "ECCENTRICITY", "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "MEAN_MOTION",
    "RA_OF_ASC_NODE",
)  # fmt: skip
_SGP4_EPOCH = np.datetime64("1949-12-31")


def _from_mean_elements(where: str, number: Any, epoch: np.datetime64, values: Any) -> Satrec:
    bstar, eccentricity, perigee, inclination, anomaly, motion, node = values
    if not (np.isfinite(values).all() and 0 <= eccentricity < 1 and motion > 0):
        raise InputError(f"{where}: an element is missing or impossible")
    satellite = Satrec()
    days = (epoch - _SGP4_EPOCH) / np.timedelta64(1, "D")
    angles = np.radians([perigee, inclination, anomaly, motion / 4, node])  # rev/day to deg/min
    satellite.sgp4init(WGS72, "i", int(number), days, bstar, 0.0, 0.0, eccentricity, *angles)
    return satellite


def _two_line_sets(path: Path, lines: list[str]) -> Iterator[Satrec]:
    rows = [
        (n, line.strip()) for n, line in enumerate(lines, 1) if line.strip()[:2] in ("1 ", "2 ")
    ]
    for index, (number, line) in enumerate(rows):
        if line[0] != "12"[index % 2] or (index == len(rows) - 1 and line[0] == "1"):
            raise InputError(f"{path}, line {number}: lines 1 and 2 of a set must come in pairs")
        if len(line) < 68 or line[68:69] not in ("", str(compute_checksum(line))):
            raise InputError(f"{path}, line {number}: cut short, or its checksum is wrong")
        if index % 2:
            yield Satrec.twoline2rv(rows[index - 1][1], line)


def _omm_table(path: Path) -> Iterator[Satrec]:
    columns = dict.fromkeys((*_NUMBERS, "NORAD_CAT_ID"), Column()) | {"EPOCH": Column((), "time")}
    table = read_table(path, columns, ["EPOCH", *_NUMBERS])
    values = np.column_stack([table.numbers(name) for name in _NUMBERS])
    ids = table.numbers("NORAD_CAT_ID") if "NORAD_CAT_ID" in table else np.zeros(len(table))
    for row, epoch in enumerate(table.times("EPOCH")):
        if np.isnat(epoch):
            raise InputError(f"{table.where(row, 'EPOCH')}: no epoch")
        yield _from_mean_elements(table.where(row), np.nan_to_num(ids[row]), epoch, values[row])


def _omm_records(path: Path, text: str) -> Iterator[Satrec]:
    place = str(path)
    try:
        records = omm.parse_xml(io.StringIO(text)) if text[0] == "<" else json.loads(text)
        for index, record in enumerate([records] if isinstance(records, dict) else records, 1):
            place = f"{path}, record {index}"
            values = [float(record[name]) for name in _NUMBERS]
            epoch = parse_times([record["EPOCH"]])[0]
            yield _from_mean_elements(place, record.get("NORAD_CAT_ID", 0), epoch, values)
    except (KeyError, TypeError, ValueError, AttributeError, SyntaxError) as error:
        raise InputError(f"{place}: not a complete OMM record ({error})") from None


def _read(path: Path) -> list[Satrec]:
    lines = [] if path.suffix.lower() == ".xlsx" else read_lines(path)
    text = "\n".join(lines).strip()
    if text[:1] in ("<", "[", "{"):
        return list(_omm_records(path, text))
    if any(line.strip().startswith("1 ") for line in lines[:100]):
        return list(_two_line_sets(path, lines))
    return list(_omm_table(path))


def read_elements(paths: str | Path | Iterable[str | Path]) -> list[Satrec]:
    """Read one satellite's element sets from TLE or OMM files, in order of epoch."""
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    sets = [one for path in files for one in _read(path)]
    numbers = sorted({one.satnum for one in sets} - {0})
    if not sets or len(numbers) > 1:
        cause = f"several satellites ({first_few(numbers)})" if sets else "no elements"
        raise InputError(f"{first_few(files)}: {cause}; give the elements of one satellite")
    return sorted(sets, key=lambda one: one.jdsatepoch + one.jdsatepochF)
