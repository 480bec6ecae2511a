"""Find the blocks of numbers in a text file or a sheet, each with its header and its title."""

import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from lunarlib.errors import InputError
from lunarlib.io.formats.srf.headings import AXES, PER_CM, band_in_title, heading
from lunarlib.io.parsing.cells import COMMENT, Rows, fitted, is_comment, split_lines
from lunarlib.io.parsing.names import band_name, unit_factor

_NUMBER = re.compile(r"[-+−]?[.,]?\d([\d.,'’]|[\xa0\u202f]\d)*(?<!,)([eEdD][-+−]?\d+)?")
_PER_CM = re.compile(rf"\W*({PER_CM})\W*")
_DELIMITERS = (";", "\t", "|", " ", ",")
_SAMPLE_LINES = 1000
_BARE = (["wavelength", "response [1]"], ["wavenumber", "response [1]"])
Row = list[str]
_is_comment = partial(is_comment, marks=(*COMMENT, ";", "*"))


@dataclass
class Block:
    """Rows under one header. `band` is from a title, and `over` is the row above the header."""

    header: Row
    band: str = ""
    over: Row = field(default_factory=list)
    delimiter: str = ""
    lines: list[int] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


def _count(cells: Row) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _trimmed(cells: Row) -> Row:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _has_axis(cells: Row) -> bool:
    return any(heading(cell).role in AXES for cell in cells if not _NUMBER.fullmatch(cell))


def _has_bands(header: Row) -> bool:
    return any(heading(cell).role in ("band", "channel") for cell in header)


def _spaced_header(line: str, width: int) -> Row:
    """Headings that may hold spaces themselves, as in ``Wavenumber (cm-1)   Filter response``."""
    line = line.lstrip("#!%;|/* \t").strip()
    words = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+', line)
    for cells in (words, re.split(r"\s{2,}|\t", line)):
        if len(cells) == width:
            return [cell.strip('"') for cell in cells]
    rest = " ".join(words[1:])
    return [words[0], rest] if width == 2 and words[1:] and not heading(rest).band else words


def _with_units(header: Row, row: Row) -> Row:
    """The header with the units that a row under it gives its axes; empty if it gives none."""
    units = {
        i: cell.strip("#()[] ")
        for i, cell in enumerate(row[: len(header)])
        if _has_axis([header[i]])
        and (unit_factor(cell.lstrip("#"), "wavelength") or _PER_CM.fullmatch(cell))
    }
    joined = [
        f"{h} ({units[i]})" if i in units and not heading(h).unit else h
        for i, h in enumerate(header)
    ]
    return joined if units else []


class _Reader:
    """Walks the rows, and keeps the text since the last row of numbers to explain the next."""

    def __init__(self, source: str, delimiter: str, lines: list[str]) -> None:
        self.source, self.delimiter, self.lines = source, delimiter, lines
        self.blocks: list[Block] = []
        self.by_bare_word = False
        self.above: list[tuple[int, Row]] = []

    def _header(self, data: Row) -> tuple[int, Row]:
        """The place in `above` of the header for this row, and its cells; none is (-1, []).

        The last that fits the row wins, but a comment never wins over a line that is none.
        """
        width = len(_trimmed(data))
        best, place, header = (False, False), -1, list[str]()
        for index, (number, cells) in enumerate(self.above):
            plain = not _is_comment(cells)
            if self.delimiter == " ":
                cells = _spaced_header(self.lines[number - 1], width)
            cells = _trimmed(cells)
            fits = len(cells) in (width, len(data))
            if header and index == place + 1 and (joined := _with_units(header, cells)):
                header = joined
            elif len(cells) > 1 and _has_axis(cells) and (fits or plain) and (fits, plain) >= best:
                best, place, header = (fits, plain), index, cells
        return place, header

    def _title(self, skipped: int) -> str:
        """The last band announced above the numbers. Between blocks, one bare word will do."""
        for index, (_, cells) in reversed(list(enumerate(self.above))):
            text = " ".join(filter(None, cells))
            if index != skipped and (band := band_in_title(text)):
                return band
        words = [" ".join(filter(None, c)) for _, c in self.above if not _is_comment(c)]
        bare = [one[1] for text in words if (one := re.fullmatch(r"\[?([^\W\d]\w*)[]:]?", text))]
        self.by_bare_word = bool(bare)
        return band_name(bare[-1]) if bare else ""

    def _bare_header(self, data: Row) -> Row:
        """Two columns with no header are an axis and a response; the notes may give the unit."""
        last = _trimmed(self.above[-1][1]) if self.above else []
        headed = len(last) == 2 and not _is_comment(last) and not band_in_title(" ".join(last))
        if headed or not _count(data) == len(_trimmed(data)) == 2:
            return []
        notes = " ".join(cell for _, cells in self.above for cell in cells)
        per_cm = re.search(rf"(?i)wave\s?number|{PER_CM}", notes)
        return _BARE[bool(per_cm) and "wavelength" not in notes.lower()]

    def _start(self, data: Row) -> Block | None:
        """The block that a row of numbers belongs to, after some text; None in a preamble."""
        current = self.blocks[-1] if self.blocks else None
        index, header = self._header(data)
        if header and current and current.header in _BARE and len(current.rows) < 3:
            current = None
            self.blocks.pop()  # numbers in the preamble
        has_bands = _has_bands(header or (current.header if current else []))
        band = "" if has_bands else self._title(index)
        if current and not band and header in ([], current.header):
            stray = [number for number, cells in self.above if not _is_comment(cells)]
            if stray and not header:
                cause = "text among the numbers; start a comment with #"
                raise InputError(f"{self.source}, line {stray[0]}: {cause}")
            return current
        over = self.above[index - 1][1] if index > 0 else []
        header = header or (current.header if current else self._bare_header(data))
        if not header:
            return None
        self.blocks.append(Block(header, band, over, self.delimiter))
        return self.blocks[-1]

    def _is_data(self, cells: Row) -> bool:
        count = _count(cells)
        last = self.above[-1][1] if self.above else []
        if _with_units(last, cells):
            return False
        if not self.blocks:
            enough = count > 1 or (count > 0 and len(cells) > 1 and _has_axis(last))
            return enough and not _is_comment(cells) and not _has_axis(cells)
        header = self.blocks[-1].header
        if _is_comment(cells) or (_has_axis(cells) and (count < 2 or not _has_bands(header))):
            return False
        if _has_bands(header):
            return count > 0 or len(cells) == len(header)
        return count > 0 and bool(_count(_trimmed(cells)[:1]) or not band_in_title(" ".join(cells)))

    def read(self, rows: Rows) -> list[Block]:
        block = None
        for number, cells in rows:
            usual = block and not self.above and len(cells) == len(block.header)
            usual = usual and cells[-1][:1].isdigit() and cells[-2][:1].isdigit()
            usual = usual and cells[0][:1].isalnum()
            if not usual and not any(cells):
                continue
            if not usual and not self._is_data(cells):
                self.above.append((number, cells))
                continue
            if self.above or not block:
                block = self._start(cells)
            if block is None:
                self.above = [*self.above[-50:], (number, cells)]
                continue
            self.above = []
            block.lines.append(number)
            block.rows.append(fitted(cells, len(block.header), self.delimiter, self.source, number))
        if self.by_bare_word and len(self.blocks) == 1:
            self.blocks[0].band = ""  # over the only block, the word is just a title
        return self.blocks


def sheet_blocks(source: str, rows: list[Row]) -> list[Block]:
    """The blocks of one sheet of a workbook."""
    return _Reader(source, "", []).read(enumerate(rows, 1))


def _ocean_colour(path: Path, lines: list[str]) -> Block:
    """A SeaBASS-style header names the fields and the fill value; bare numbers follow."""
    end = next((i for i, line in enumerate(lines) if "/end_header" in line.lower()), None)
    pairs = (line.strip().partition("=") for line in lines[:end])
    keys = {key.lower().strip(): value.strip() for key, _, value in pairs}
    if end is None or "/fields" not in keys:
        raise InputError(f"{path}: the header needs a /fields line and an /end_header line")
    unit = keys.get("/units", "").split(",")[0]
    axis = f"wavelength ({unit})" if unit_factor(unit, "wavelength") else "wavelength"
    block = Block([axis, *re.split(r"[,\s]+", keys["/fields"])[1:]])
    for number, line in enumerate(lines[end + 1 :], end + 2):
        row = re.split(r"[,;\s]+", line.strip())
        if _is_comment(row):
            continue
        if len(row) != len(block.header):
            raise InputError(
                f"{path}, line {number}: {len(row)} values for {len(block.header)} fields"
            )
        block.lines.append(number)
        block.rows.append(["" if cell == keys.get("/missing") else cell for cell in row])
    return block


def _score(path: Path, lines: list[str], delimiter: str) -> int:
    """How many lines a delimiter splits into two numbers or more."""
    having = [line for line in lines[:_SAMPLE_LINES] if delimiter in line.replace("\t", "\t ")]
    try:
        return sum(_count(cells) > 1 for _, cells in split_lines(path, having, delimiter))
    except InputError:  # under a wrong delimiter, quotes need not make sense
        return 0


def text_blocks(path: Path, lines: list[str]) -> list[Block]:
    """The blocks of a text file."""
    if any("/begin_header" in line.lower() for line in lines[:50]):
        return [_ocean_colour(path, lines)]
    scores = [_score(path, lines, delimiter) for delimiter in _DELIMITERS]
    # Decimal commas split into numbers too, so the comma is the last resort.
    delimiter = next(d for d, n in zip(_DELIMITERS, scores, strict=True) if n >= 0.7 * max(scores))
    return _Reader(str(path), delimiter, lines).read(split_lines(path, lines, delimiter))
