"""Tables as users save them: find the header, name the columns, read numbers and times."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.parsing.cells import COMMENT, Found, each, find_table, fitted, is_comment, runs
from lunarlib.io.parsing.clean import Grid, read_clean
from lunarlib.io.parsing.headings import heading
from lunarlib.io.parsing.names import written_band
from lunarlib.io.parsing.units import stated_factor, unit_factor
from lunarlib.io.storage.provenance import parse_kind
from lunarlib.support.catalog import squeeze

_BLANKS = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "nat", "-", "--"))
FILL_VALUES = (-99.0, -999.0, -999.9, -9999.0, -9999.9, -99999.0, -32767.0, -32768.0)


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for: its other names, and the quantity its unit measures.

    It is not looked for in a table that has the column named by `unless`.
    """

    aliases: tuple[str, ...] = ()
    quantity: str = ""
    unless: str = ""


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


def _decimal_mark(cells: Sequence[str], delimiter: str) -> str:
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

    path: Path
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

    def blank(self, name: str) -> np.ndarray:
        """True where a cell is empty or says that it is."""
        return each(self.cells[name], is_blank, bool)

    def bands(self, name: str = "band") -> np.ndarray:
        """A column of band names, each in its one spelling."""
        return self.texts(name, written_band)

    def texts(
        self, name: str, convert: Callable[[str], object], dtype: type = object
    ) -> np.ndarray:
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

    def find_decimal_mark(self, names: Sequence[str], delimiter: str) -> None:
        """Set the decimal mark from the numbers in these columns."""
        if any("," in "".join(self.cells[name]) for name in names):
            sample = [cell for name in names for cell in self.cells[name] if cell[-1:].isdigit()]
            self.decimal_mark = _decimal_mark(sample, delimiter)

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


def _line_by_line(path: Path, found: Found) -> Grid:
    header_line, header, rows, delimiter = found
    width = max(index for index, cell in enumerate(header) if cell) + 1
    lines, body = [], []
    for number, cells in rows:
        if not is_comment(cells) and cells != header:
            lines.append(number)
            body.append(fitted(cells, width, delimiter, path, number))
    grid = np.array(body, dtype=object).reshape(len(body), width if body else len(header))
    return Grid(header_line, header, delimiter, list(grid.T), np.array(lines))


def _holds_units(
    row: list[str], header: list[str], quantities: Mapping[int, str], spare: Mapping[str, int]
) -> bool:
    """Whether the first row under the header gives units and formats."""
    return any(row[i] != "1" and unit_factor(row[i], q) for i, q in quantities.items()) or any(
        heading(header[i]).may_date and heading(row[i]).may_date and not row[i][0].isdigit()
        for i in spare.values()
    )


def _warn_if_cut(table: Table, name: str) -> None:
    """A file that was cut inside its last number has no line end, and fewer digits than usual."""
    *above, last = table.cells[name][-11:]
    if len(above) < 5 or not re.fullmatch(r"-?\d+[.,]\d*", last):
        return
    with table.path.open("rb") as stream:
        stream.seek(max(table.path.stat().st_size - 4 * len(last), 0))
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
    """Read a delimited text file or an xlsx workbook.

    Parameters
    ----------
    path
        The file. Titles, comments and blank rows may stand above and among the rows.
    columns
        The columns to look for, in any case and order. A unit may follow a name, or fill a
        row of its own under the header.
    required
        The columns that must be there. ``"a|b"`` asks for either.
    keep_others
        Keep the other columns too, under their own headers.
    is_list
        The table may have a single column, and no rows.
    dated
        Each row has a time, in whichever columns; `lunarlib.io.parsing.stamps` reads it.
    advice
        What to add to the error if a required column is missing.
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

    read = read_clean(path, is_header)
    if read is None and (found := find_table(path, is_header)):
        read = _line_by_line(path, found)
    if read is None:
        missing = [need.split("|")[0] for need in required if not set(need.split("|")) & set(best)]
        raise InputError(
            f"{path}: no header row has the column(s) {first_few(missing or required)}"
            + (advice if "time" not in missing else "")
        )
    header_line, header, delimiter, grid, lines = read[:5]
    places: dict[str, tuple[int, str]] = {}
    present = {one[0] for cell in header if (one := _identify(cell, columns))}
    columns = {name: column for name, column in columns.items() if column.unless not in present}
    spare: dict[str, int] = {}
    for index, cell in enumerate(header):
        timely = dated and heading(cell).role and not heading(cell).foreign
        named = None if timely else _identify(cell, columns)
        if dated and not named and any(header[index:]):
            spare[f"column {index + 1}"] = index
        name, unit = named or (cell if keep_others and not timely else "", "")
        if name in places:
            raise InputError(
                f"{path}, line {header_line}: {header[places[name][0]]!r} and {cell!r} both "
                f"name the column {name}; keep one"
            )
        if name:
            places[name] = (index, unit)
    quantity = {name: columns.get(name, Column()).quantity for name in places}
    row = [column[0] for column in grid if len(column)]
    if row and _holds_units(row, header, {places[n][0]: quantity[n] for n in places}, spare):
        for i in spare.values():
            header[i] += f" ({row[i].strip('()[]')})" if row[i].strip("-") else ""
        header_line, lines, grid = lines[0], lines[1:], [column[1:] for column in grid]
        places = {name: (i, unit or row[i].strip("-")) for name, (i, unit) in places.items()}
    if not len(lines) and not is_list:
        raise InputError(f"{path}: no rows under the header on line {header_line}")
    table = Table(
        path,
        {name: header[i] for name, (i, _) in places.items()},
        {name: grid[i] for name, (i, _) in places.items()},
        lines,
    )
    for name, (index, unit) in places.items():
        if index == len(grid) - 1 and len(lines):
            _warn_if_cut(table, name)
        if squeeze(unit) + unit.strip("()[] -") and quantity[name]:
            where = f"{path}, line {header_line}, column {table.headers[name]!r}"
            table.factors[name] = stated_factor(unit, quantity[name], where)
    timely_cells = [grid[i] for i in spare.values() if heading(header[i]).role]
    texts = () if read.no_commas else (*table.cells.values(), *timely_cells)
    if any("," in "".join(column.tolist()) for column in texts):
        numeric = re.compile(r"[-+−]?[\d.,\s'’]+([eEdD][-+−]?\d+)?")
        dates = [name for name in places if quantity[name] in ("time", "text")]
        dates += [name for name in places if dated and heading(name).role]
        sample = [c for n, col in table.cells.items() if n not in dates for c in col]
        sample = [cell for cell in sample if numeric.fullmatch(cell)]
        table.decimal_mark = _decimal_mark(sample, delimiter)
    for key, i in spare.items():
        table.headers[key], table.cells[key] = header[i], grid[i]
    table.spare = list(spare)
    return table
