"""Orbital elements: tell the format, pick one satellite's sets, and check that they are SGP4's."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats import omm
from lunarlib.io.formats.tle import Entry, two_line_sets
from lunarlib.io.parsing.cells import read_lines
from lunarlib.io.storage.paths import Paths, listed
from lunarlib.support.catalog import squeeze


def _entries(path: Path) -> list[Entry]:
    if path.suffix.lower() == ".xlsx":
        return list(omm.table_sets(path))
    lines = read_lines(path)
    text = "\n".join(lines)
    if re.search(r"(CCSDS_OMM_VERS|MEAN_MOTION)\s*=", text) and "meanElements" not in text:
        return list(omm.kvn_sets(path, lines))
    sets = [] if "RA_OF_ASC_NODE" in text else list(two_line_sets(path, lines))
    if sets:
        return sets
    if text.lstrip()[:1] in ("<", "[", "{"):
        return list(omm.document_sets(path, text))
    if "epoch" not in text.lower():
        raise InputError(f"{path}: no elements: neither whole TLE lines nor OMM keywords")
    return list(omm.table_sets(path))


def _names(entry: Entry) -> list[str]:
    """``NOAA 20 (JPSS-1)`` gives both names."""
    return [entry.name, *(part for part in re.split(r"[()\[\]]", entry.name) if squeeze(part))]


def _satellites(entries: list[Entry]) -> list[str]:
    numbers = sorted({number for entry in entries for number in entry.numbers})
    unnumbered = {entry.name for entry in entries if not entry.numbers}
    known = {entry.name for entry in entries if entry.numbers}
    return [*map(str, numbers), *sorted(unnumbered - known - {""})]


def _own(entries: list[Entry], sensor: Any) -> list[Entry]:
    """By catalogue number where both have one, else by name, else whatever names no other."""
    numbered = [entry for entry in entries if sensor.norad_id in entry.numbers]
    rest = [entry for entry in entries if not (sensor.norad_id and entry.numbers)]
    named = [entry for entry in rest if any(map(sensor.answers_to, _names(entry)))]
    if numbered or named:
        numbers = {number for entry in named for number in entry.numbers}
        unnamed = [e for e in rest if e.numbers & numbers or not (e.numbers or e.name)]
        return list(dict.fromkeys([*numbered, *named, *unnamed]))
    return [entry for entry in rest if not any(map(sensor.mistaken_for, _names(entry)))]


def _checked(entry: Entry) -> Satrec:
    satellite = entry.build()
    if satellite.ephtype not in (0, 2):
        theory = " (SGP4-XP)" if satellite.ephtype == 4 else ""
        raise InputError(
            f"{entry.where}: the ephemeris type is {satellite.ephtype}{theory}; these elements "
            "are of another theory than SGP4, whose type is 0"
        )
    if satellite.error or not 0 <= satellite.inclo <= np.pi:
        cause = SGP4_ERRORS.get(satellite.error, "the inclination is outside 0 to 180 deg")
        raise InputError(f"{entry.where}: impossible elements: {cause}")
    return satellite


def read_elements(paths: Paths, sensor: Any = None) -> list[Satrec]:
    """Read one satellite's element sets from TLE or OMM files, in order of epoch.

    With a `sensor`, its own sets are picked from among other satellites': by its ``norad_id``,
    or else by its name. Without one, the files must hold a single satellite.
    """
    files = listed(paths)
    found = [entry for path in files for entry in _entries(path)]
    entries = found if sensor is None else _own(found, sensor)
    if found and sensor is not None and not entries:
        number = f" (satellite {sensor.norad_id})" if sensor.norad_id else ""
        raise InputError(
            f"{first_few(files)}: no elements of {sensor.name}{number}, only of satellite "
            f"{first_few(_satellites(found))}"
        )
    sets = [_checked(entry) for entry in entries]
    satellites = _satellites(entries)
    if not sets or len(satellites) > 1:
        cause = f"several satellites ({first_few(satellites)})" if sets else "no elements"
        remedy = ", or its norad_id in the sensor's file" if sensor else ""
        raise InputError(f"{first_few(files)}: {cause}; give the elements of one satellite{remedy}")
    orbit = getattr(sensor, "orbit", None)
    for entry, one in zip(entries, sets, strict=True):
        per_day = one.no_kozai * 1440 / (2 * np.pi)
        if orbit and abs(per_day / orbit.orbits_per_day - 1) > 0.1:
            qc.warn(
                "elements_suspect",
                f"{entry.where}: the mean motion is {per_day:.4g} rev/day, but the sensor's is "
                f"{orbit.orbits_per_day:.4g}; are the unit and the satellite right?",
                sensor=sensor.name,
            )
            break
    unsure = [entry.where for entry, one in zip(entries, sets, strict=True) if one.ephtype]
    if unsure:
        qc.warn(
            "elements_suspect",
            f"{unsure[0]}: {len(unsure)} set(s) of ephemeris type 2 are read as type 0; check that "
            "their mean motion is Kozai's, as with Brouwer's times drift by about a minute a day",
        )
    return sorted(sets, key=lambda one: one.jdsatepoch + one.jdsatepochF)
