"""Tables as users save them: find the header, name the columns, read numbers and times."""

import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.cells import COMMENT, each, read_grid, runs
from lunarlib.io.parsing.headings import heading
from lunarlib.io.parsing.names import stated_factor, unit_factor, written_band
from lunarlib.io.storage.provenance import parse_kind
from lunarlib.support.catalog import squeeze

_BLANKS = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--"))
_NUMERIC = re.compile(r"[-+−]?[\d.,\s'’]+([eEdD][-+−]?\d+)?")
FILL_VALUES = (-99.0, -999.0, -999.9, -9999.0, -9999.9, -99999.0, -32767.0, -32768.0)


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for: its other names, and the quantity its unit measures.

    It is not looked for in a table that has the column named by `unless`.
    """

    aliases: tuple[str, ...] = ()
    quantity: str = ""
    unless: str = ""


TEXT = Column((), "text")
BAND = Column(("channel", "band_name", "channel_name"), "text")


def is_blank(cell: str) -> bool:
    """Whether a cell is empty or says that it is."""
    return cell.lower() in _BLANKS


def _identify(header: str, columns: Mapping[str, Column]) -> tuple[str, str] | None:
    """The column that a header names, and the unit in it: ``X (m)`` and ``x_m`` give (x, m)."""
    text = unicodedata.normalize("NFKC", header).lstrip("#!% ")
    splits = [(text, "")]
    splits += [(text[: m.start()], text[m.start() :]) for m in re.finditer(r"[\s_(\[/,-]", text)]
    for stem, unit in splits[:12]:
        for name, column in columns.items():
            if squeeze(stem) not in map(squeeze, (name, *column.aliases)):
                continue
            unit = re.sub(r"^[\s_/,-]*(in\s)?", "", unit)
            # A bracket always holds a unit. A suffix may instead name another column.
            if not unit or unit[0] in "([" or unit_factor(unit, column.quantity):
                return name, unit
    return None


def decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    """The decimal mark that the numbers prove, or an empty string if ``1,234`` could be either."""
    marks = set()
    for cell in cells:
        if "," in cell and "." in cell:
            marks.add(max(",.", key=cell.rfind))
        elif not re.fullmatch(r"[-+−]?[1-9]\d{0,2}([.,]\d{3})+", cell):
            marks.update(set(cell) & set(",."))
    if marks:
        return marks.pop() if len(marks) == 1 else ""
    return "," if delimiter == ";" and not any("." in cell for cell in cells) else ""


@dataclass
class Table:
    """The text of a table, by column, with the line that each row came from.

    `spare` lists the keys of the columns that may hold a dated table's times.
    """

    path: str | Path
    headers: dict[str, str]
    cells: dict[str, np.ndarray]
    lines: np.ndarray
    factors: dict[str, float] = field(default_factory=dict)
    decimal_mark: str = "."
    spare: list[str] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int, name: str = "") -> str:
        """The place of a row or a cell, for a message."""
        column = f", column {self.headers[name]!r}" if name else ""
        return f"{self.path}, line {self.lines[row]}{column}"

    def refuse(self, name: str, wrong: np.ndarray, cause: str) -> None:
        """Raise on the first cell of a column that is wrong."""
        for row in np.flatnonzero(wrong)[:1].tolist():
            raise InputError(f"{self.where(row, name)}: {self.cells[name][row]!r} {cause}")

    def left_out(self, lost: np.ndarray) -> str:
        """The words for some rows that lack a value."""
        what = f"{lost.sum()} row(s) with a missing value left out"
        return f"{self.path}: {what} (line {first_few(self.lines[lost])}); complete or remove them"

    def blank(self, name: str) -> np.ndarray:
        """True where a cell is empty or says that it is."""
        return each(self.cells[name], is_blank, bool)

    def bands(self, name: str = "band") -> np.ndarray:
        """A column of band names, each in its one spelling."""
        return self.texts(name, written_band)

    def texts(self, name: str, convert: Callable[[str], Any], dtype: type = object) -> np.ndarray:
        """A column, each distinct cell converted once. An error names the first such cell."""

        def placed(cell: str) -> object:
            try:
                return convert(cell)
            except InputError as error:
                row = int(np.argmax(self.cells[name] == cell))
                raise InputError(f"{self.where(row, name)}: {error}") from None

        return each(self.cells[name], placed, dtype)

    def kinds(self) -> np.ndarray:
        """Each row's ``data_kind``; empty where its cell is blank, and measured with no column."""
        if "data_kind" not in self:
            return np.broadcast_to(np.array("measured", object), len(self))
        return self.texts("data_kind", lambda cell: "" if is_blank(cell) else parse_kind(cell))

    def _number(self, row: int, name: str) -> float:
        cell = self.cells[name][row]
        if is_blank(cell):
            return np.nan
        text = re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")
        group = {".": ",", ",": ".", "": ""}[self.decimal_mark]
        if group and re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([.,]\d*)?", text):
            text = text.replace(group, "")
        if not self.decimal_mark and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
            raise InputError(
                f"{self.where(row, name)}: the comma in {cell!r} could mark decimals or "
                "thousands; use one decimal mark throughout and no thousands separator"
            )
        try:
            return float(re.sub("[dD]", "e", text.replace(",", ".")).replace("_", "?"))
        except ValueError:
            raise InputError(f"{self.where(row, name)}: {cell!r} is not a number") from None

    def numbers(self, name: str, fills: bool = True) -> np.ndarray:
        """A column in lunarlib's unit. Blanks, and with `fills` the usual fill values, are NaN."""
        values, (firsts, lengths) = None, runs(self.cells[name])
        if self.decimal_mark != "," and "_" not in "".join(firsts.tolist()):
            with suppress(ValueError):
                values = firsts.astype(float).repeat(lengths)
        if values is None:
            values = np.array([self._number(row, name) for row in range(len(self))], dtype=float)
        values[~(np.abs(values) < 1e30) | (fills & np.isin(values, FILL_VALUES))] = np.nan
        return values * self.factors.get(name, 1.0)


def _is_date_layout(header: str, cell: str) -> bool:
    return heading(header).may_date and heading(cell).may_date and not cell[0].isdigit()


def _warn_if_cut(table: Table, name: str) -> None:
    """A file that was cut inside its last number has no line end, and fewer digits than usual."""
    *above, last = table.cells[name][-11:]
    if len(above) < 5 or not re.fullmatch(r"-?\d+[.,]\d*", last):
        return
    with Path(table.path).open("rb") as stream:
        stream.seek(max(stream.seek(0, os.SEEK_END) - 4 * len(last), 0))
        unended = stream.read().replace(b"\0", b"").endswith(last.encode())
    if unended and len(last) + 1 < min(map(len, above)):
        qc.warn(
            "file_cut_short",
            f"{table.where(-1, name)}: the file ends at {last!r}, with fewer digits than the rows "
            "above and no line end; it may have been cut short, so copy it again",
        )


def read_table(
    path: str | Path,
    columns: Mapping[str, Column],
    required: Sequence[str],
    keep_others: bool = False,
    is_list: bool = False,
    dated: bool = False,
    advice: str = "",
) -> Table:
    """Read a delimited text file or an xlsx workbook, with any titles and comments among its rows.

    `columns` may come in any case and order, with a unit after the name or in a row under it.
    Those `required` must be there, or the error gives the `advice`; ``"a|b"`` asks for either.
    `keep_others` keeps the rest, under their own headers. A table that `is_list` may have one
    column, and no rows. One that is `dated` has a time in each row, which `table_times` reads.
    """
    path = Path(path)
    best: list[str] = []
    required = ["time", *required] if dated else required

    def is_header(cells: list[str]) -> bool:
        if not cells:
            return False
        named = [_identify(cell, columns) for cell in cells if cell[:1] not in "-+.0123456789"]
        names = [found[0] for found in named if found]
        if dated and any(heading(cell).may_date for cell in cells):
            # Beside a value, as in "Date, 2020-03-04", the word is part of a title.
            titled = not names and any(re.match(r"\d+[-/.:]\d", cell) for cell in cells)
            names += [] if titled else ["time"]
        if len(names) > len(best):
            best[:] = names
        enough = sum(map(bool, cells)) > 1 and not cells[0].startswith(tuple(f"{c} " for c in "#!"))
        enough = enough or len(names) > 1 or (is_list and not cells[0].startswith(COMMENT))
        return enough and all(set(need.split("|")) & set(names) for need in required)

    if (read := read_grid(path, is_header)) is None:
        missing = [need.split("|")[0] for need in required if not set(need.split("|")) & set(best)]
        raise InputError(
            f"{path}: no header row has the column(s) {first_few(missing or required)}"
            + (advice if "time" not in missing else "")
        )
    header_line, header, delimiter, grid, lines, no_commas = read
    present = {one[0] for cell in header if (one := _identify(cell, columns))}
    columns = {name: column for name, column in columns.items() if column.unless not in present}
    places: dict[str, int] = {}
    units, quantities, spare = {}, {}, {}
    for index, cell in enumerate(header):
        timely = dated and heading(cell).role and not heading(cell).foreign
        named = None if timely else _identify(cell, columns)
        if dated and not named and any(header[index:]):
            spare[f"column {index + 1}"] = index
        name, unit = named or (cell if keep_others and not timely else "", "")
        if name in places:
            raise InputError(
                f"{path}, line {header_line}: {header[places[name]]!r} and {cell!r} both "
                f"name the column {name}; keep one"
            )
        if name:
            places[name], units[name] = index, unit
            quantities[name] = columns.get(name, Column()).quantity
    row = [column[0] for column in grid if len(column)]
    if row and (
        any(row[i] != "1" and unit_factor(row[i], quantities[n]) for n, i in places.items())
        or any(_is_date_layout(header[i], row[i]) for i in spare.values())
    ):  # the first row gives units and formats
        for i in spare.values():
            header[i] += f" ({row[i].strip('()[]')})" if row[i].strip("-") else ""
        header_line, lines, grid = lines[0], lines[1:], [column[1:] for column in grid]
        units = {name: unit or row[places[name]].strip("-") for name, unit in units.items()}
    if not len(lines) and not is_list:
        raise InputError(f"{path}: no rows under the header on line {header_line}")
    table = Table(path, {}, {}, lines, spare=list(spare))
    for key, index in (places | spare).items():
        table.headers[key], table.cells[key] = header[index], grid[index]
    for name, unit in units.items():
        if places[name] == len(grid) - 1 and len(lines):
            _warn_if_cut(table, name)
        if squeeze(unit) + unit.strip("()[] -") and quantities[name]:
            where = f"{path}, line {header_line}, column {table.headers[name]!r}"
            table.factors[name] = stated_factor(unit, quantities[name], where)
    in_use = [*places.values(), *(i for i in spare.values() if heading(header[i]).role)]
    if not no_commas and any("," in "".join(grid[i].tolist()) for i in in_use):
        names = [name for name in places if quantities[name] not in ("time", "text")]
        sample = (c for n in names if not (dated and heading(n).role) for c in table.cells[n])
        table.decimal_mark = decimal_mark(list(filter(_NUMERIC.fullmatch, sample)), delimiter)
    return table
