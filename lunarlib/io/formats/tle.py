"""Two-line element sets, found in any text: a catalogue, a web page or a mail."""

import html
import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sgp4.alpha5 import from_alpha5
from sgp4.api import Satrec
from sgp4.io import compute_checksum

from lunarlib.errors import InputError

_NUMBER = r"([A-HJ-NP-Z]\d{4}|\d{1,5})"
_POWER = r"([-+]?\d{5}[-+ ]\d)"
_ANGLE = r"(\d{1,3}\.\d{4})"
# Enough of a line to tell it from a name or from prose, even when the rest is lost.
_START = re.compile(
    rf"(?<![\w.+-])(?:1\s+(?=\w{{5}}[A-Z]|.{{8,16}}\d{{5}}\.\d{{4}}){_NUMBER}[A-Z]?\b"
    rf"|2\s+{_NUMBER}(?=\s+\d{{1,3}}\.\d{{4}}))"
)
# Each line's fields, however they are spaced, and the columns that they belong in.
_LINES = {
    "1": (
        re.compile(
            rf"1\s+{_NUMBER}([A-Z]?)\s+(?:(\w[\w ]{{0,7}}?)\s+)?(\d\d[ \d]{{2}}\d\.\d{{8}})\s+"
            rf"([-+0]?\.\d{{8}})\s+{_POWER}\s+{_POWER}\s+(?:(\d)\s+)?(\d{{1,5}})(?!\w)"
        ),
        "1 {:0>5}{:1} {:8} {} {:>10} {:>8} {:>8} {:1} {:>5}",
    ),
    "2": (
        re.compile(
            rf"2\s+{_NUMBER}\s+{_ANGLE}\s+{_ANGLE}\s+(\d{{7}})\s+{_ANGLE}\s+{_ANGLE}\s+"
            r"(\d{1,2}\.\d{8})(?:(\d{6})|\s+(\d{1,5}))(?!\w)"
        ),
        "2 {:0>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}",
    ),
}


class Entry(NamedTuple):
    """One element set. It is checked only when it is built, so other satellites' faults pass."""

    numbers: frozenset[int]
    name: str
    where: str
    build: Callable[[], Satrec]


class _Line(NamedTuple):
    kind: str
    satellite: int
    number: int
    name: str
    text: str  # empty if its fields cannot be made out


def plain(line: str) -> str:
    """A line without what a browser or a mail program adds: tags, quote marks, odd spaces."""
    if line.isascii() and not re.search("[<>&=]", line):
        return line
    line = html.unescape(re.sub(r"</?[A-Za-z][^<>]*>|=20|=C2=A0", " ", line))
    line = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", line))
    return re.sub("^[>\\s]+|[\u00ad\u200b-\u200f\u2060]", "", line)


def _lines(text: str) -> Iterator[_Line]:
    done, counted, number = 0, 0, 1
    while start := _START.search(text, done):
        at, kind = start.start(), start[0][0]
        number += text.count("\n", counted, at)
        name = text[done:at].strip().rpartition("\n")[2].strip().removeprefix("0 ")
        pattern, layout = _LINES[kind]
        found = pattern.match(text, at)
        line = ""
        if found:
            fields = found.groups("")
            line = layout.format(*(fields if kind == "1" else (*fields[:7], "".join(fields[7:]))))
        yield _Line(kind, from_alpha5(start[1] or start[2]), number, name, line)
        done, counted = (found or start).end(), at


def _build(path: Path, lines: list[_Line]) -> Satrec:
    if len(lines) < 2:
        raise InputError(
            f"{path}, line {lines[0].number}: lines 1 and 2 of a set must come in pairs; "
            "the other is missing or cut short"
        )
    for line in lines:
        if line.text[68:] != str(compute_checksum(line.text)):
            raise InputError(f"{path}, line {line.number}: cut short, or its checksum is wrong")
    first, second = lines
    if first.satellite != second.satellite:
        raise InputError(
            f"{path}, line {second.number}: it is of satellite {second.satellite}, but the line "
            f"before it is of {first.satellite}"
        )
    return Satrec.twoline2rv(first.text, second.text)


def two_line_sets(path: Path, lines: list[str]) -> Iterator[Entry]:
    """Every set in a file's lines, with the name that stands above it."""
    groups: list[list[_Line]] = []
    for line in _lines("\n".join(map(plain, lines))):
        if line.kind == "2" and groups and groups[-1][-1].kind == "1":
            groups[-1].append(line)
        else:
            groups.append([line])
    for group in groups:
        numbers = frozenset(line.satellite for line in group) - {0}
        where = f"{path}, line {group[0].number}"
        yield Entry(numbers, group[0].name, where, partial(_build, path, group))
