"""A text file or a workbook as text cells. This is the one place that detects encodings."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lunarlib.errors import InputError, as_input_error
from lunarlib.io.parsing import limits

Rows = Iterator[tuple[int, list[str]]]
Found = tuple[int, list[str], Rows, str]  # the header's line and cells, the rest, the delimiter
IsHeader = Callable[[list[str]], bool]
COMMENT = ("#", "!", "%", "//")
_HEADER_SEARCH_LINES = 500
_DELIMITERS = (",", ";", "\t", "|", " ")
UNKNOWN = "\ufffd"
LEAST_BYTES = 20_000  # a shorter file is as quickly read line by line
_PIECE_BYTES = 2**20  # what stays in the processor's cache is parsed twice as fast
_PLAIN = bytes(range(32, 127)).replace(b'"', b"") + b"\n"


class Grid(NamedTuple):
    """A table's header, its columns of text, and the line of each row."""

    header_line: int
    header: list[str]
    delimiter: str
    columns: list[np.ndarray]
    lines: np.ndarray
    no_commas: bool = False  # in any cell


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    head = raw[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers are ASCII in every code page. Which page it is cannot be told, so all but the
        # signs used in units is marked unknown, and a reader refuses a name that holds the mark.
        return re.sub(r"[^\x00-\x7fµ°Ååö²³·\xa0’]", UNKNOWN, raw.decode("cp1252", errors="replace"))


def read_lines(path: Path) -> list[str]:
    """The lines of a text file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    limits.check_file(path, limits.MAX_TEXT_BYTES)
    with as_input_error(f"{path}: cannot be read as text", OSError, UnicodeDecodeError):
        text = _decode(path.read_bytes())
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: a binary file, not text")
    if max(text.count("\n"), text.count("\r")) > limits.MAX_ROWS:
        raise InputError(f"{path}: over the limit of {limits.MAX_ROWS:,} rows; split it")
    return re.split(r"\r*\n|\r", text)


def runs(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first cell of each run of equal ones, and the runs' lengths.

    A long table repeats its time and its position for every band.
    """
    starts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1])[: len(texts)])
    return texts[starts], np.diff(starts, append=len(texts))


def factorize(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell its place among the distinct ones, and those in order of appearance."""
    firsts, lengths = runs(texts)
    codes, distinct = pd.factorize(firsts)
    return codes.repeat(lengths), distinct


def each(texts: np.ndarray, function: Callable[[str], object], dtype: type = object) -> np.ndarray:
    """A function of every cell, called once for each distinct one."""
    codes, distinct = factorize(texts)
    return np.array([function(text) for text in distinct], dtype)[codes]


def is_comment(cells: list[str], marks: tuple[str, ...] = COMMENT) -> bool:
    """Whether a row is blank, a comment or a ruled line. A sheet's ``#N/A`` is none of these."""
    first = next((cell for cell in cells if cell), "#")
    ruled = first[:3] in ("---", "===") and not "".join(cells).strip("-=+ ")
    return ruled or (first.startswith(marks) and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", first))


def fitted(cells: list[str], width: int, delimiter: str, source: object, line: int) -> list[str]:
    """A row as wide as its header. Only a sheet, which has no delimiter, may omit its blanks."""
    if any(cells[width:]) or (len(cells) < width and delimiter):
        raise InputError(
            f"{source}, line {line}: {len(cells)} cells under a header of {width}; "
            "start a comment with #, and quote a cell that holds the delimiter"
        )
    return cells[:width] + [""] * (width - len(cells))


def split_lines(path: Path, lines: list[str], delimiter: str) -> Rows:
    """Rows with their line numbers. A stray quote in a title or comment spoils only its line."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if delimiter == " ":
            line = line.replace("\t", " ").strip()
        if '"' not in line:
            cells = line.split() if delimiter == " " else line.split(delimiter)
        else:
            if line.count('"') % 2 and re.search(f'{re.escape(delimiter)}"[^"]*$', line):
                for _, more in numbered:  # a quoted cell with line breaks in it
                    line += " " + more
                    if '"' in more:
                        break
                else:
                    raise InputError(f"{path}, line {number}: a quote is never closed")
            if len(line) > csv.field_size_limit():  # a view can have many findings
                csv.field_size_limit(len(line))
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{path}, line {number}: {error}") from None
        yield number, [cell.strip() for cell in cells]


def read_sheets(path: Path) -> dict[str, list[list[str]]] | None:
    """A workbook's rows by the sheet's title; None if the file is no workbook."""
    limits.check_file(path, limits.MAX_TEXT_BYTES)
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an old Excel workbook; save it as xlsx or CSV")
    if magic != b"PK\x03\x04":
        return None
    import openpyxl

    # openpyxl passes on whatever its zip and XML parsers raise.
    with as_input_error(f"{path}: not a readable xlsx workbook", Exception):
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > limits.MAX_TEXT_BYTES:
                raise InputError(f"{path}: unpacks to over {limits.MAX_TEXT_BYTES:,} bytes")
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it drops
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows: list[list[str]] = []
                for row in sheet.iter_rows(values_only=True):
                    if len(rows) >= limits.MAX_ROWS or len(row) > limits.MAX_COLUMNS:
                        raise InputError(f"{path}, sheet {sheet.title}: over the size limits")
                    rows.append(["" if cell is None else str(cell).strip() for cell in row])
                sheets[sheet.title] = rows
            return sheets


def _delimited(path: Path, lines: list[str]) -> list[tuple[Rows, str]]:
    return [(split_lines(path, lines, mark), mark) for mark in _DELIMITERS]


def _find(path: Path, candidates: list[tuple[Rows, str]], is_header: IsHeader) -> Found | None:
    """The table among a workbook's sheets, or among the ways to split a text."""
    found: list[Found] = []
    for rows, delimiter in candidates:
        if found and delimiter == " ":
            break  # prose can look like a header when it is split at spaces
        last = found[-1][0] - 1 if found and delimiter else _HEADER_SEARCH_LINES
        with suppress(InputError):  # under a wrong delimiter, quotes need not make sense
            for number, cells in rows:
                if number > last:
                    break
                if len(cells) <= limits.MAX_COLUMNS and is_header(cells):
                    found.append((number, cells, rows, delimiter))
                    break
    if len(found) > 1 and not found[0][3]:
        raise InputError(f"{path}: {len(found)} sheets hold such a table; keep one")
    return found[-1] if found else None


def _plain_cells(piece: bytes, delimiter: str, width: int) -> np.ndarray:
    """Lines by column; a ValueError unless they are full, and ASCII with no quote or padding."""
    mark, rows = delimiter.encode(), piece.count(b"\n") + 1
    padding = (b" " + mark, mark + b" ", b" \n", b"\n ")
    padded = b" " in piece and any(space in b"\n" + piece + b"\n" for space in padding)
    if padded or piece.translate(None, _PLAIN + mark) or piece.count(mark) != (width - 1) * rows:
        raise ValueError("the lines are not plain")
    options: dict[str, Any] = {"header": None, "na_filter": False, "skip_blank_lines": False}
    table = pd.read_csv(io.BytesIO(piece), sep=delimiter, dtype=object, **options)
    if table.shape != (rows, width):
        raise ValueError("the lines are not full")
    return table.to_numpy().T


def read_clean(path: Path, is_header: IsHeader) -> Grid | None:
    """A long, clean table by pandas' parser; None if anything in it needs a closer look."""
    limits.check_file(path, limits.MAX_TEXT_BYTES)
    try:
        raw = path.read_bytes() if path.stat().st_size >= LEAST_BYTES else b""
        raw = raw.removeprefix(codecs.BOM_UTF8)
        raw = raw.replace(b"\r\n", b"\n") if b"\r" in raw else raw
        stream = io.BytesIO(raw := raw.rstrip(b"\n"))
        head = [stream.readline() for _ in range(_HEADER_SEARCH_LINES)]
        text = b"".join(head).decode("utf-8")
    except (OSError, UnicodeDecodeError):
        return None
    if not raw or set(text) & set('"\r\0\ufeff'):
        return None
    found = _find(path, _delimited(path, text.split("\n")), is_header)
    if found is None:
        return None
    line, header, _, delimiter = found
    if delimiter == " " or len(header) < 2 or not header[-1]:
        return None
    no_commas = delimiter == "," or raw.find(b",", sum(map(len, head[:line]))) < 0
    stream.seek(sum(map(len, head[:line])))
    pieces, last = [], line
    try:
        while piece := stream.read(_PIECE_BYTES) + stream.readline():
            pieces.append(_plain_cells(piece.removesuffix(b"\n"), delimiter, len(header)))
            if (last := last + pieces[-1].shape[1]) >= limits.MAX_ROWS:
                return None
        del raw, stream
        columns = [np.concatenate(column) for column in zip(*pieces, strict=True)]
    except ValueError:
        return None
    no_row = (*COMMENT, "---", "===")
    if not columns or any(
        cell in ("", header[0]) or cell.startswith(no_row) for cell in runs(columns[0])[0]
    ):
        return None
    return Grid(line, header, delimiter, columns, np.arange(line, last) + 1, no_commas)


def read_grid(path: Path, is_header: IsHeader) -> Grid | None:
    """The table in a file; None if no row is its header."""
    if clean := read_clean(path, is_header):
        return clean
    if (sheets := read_sheets(path)) is None:
        found = _find(path, _delimited(path, read_lines(path)), is_header)
    else:
        found = _find(path, [(enumerate(sheet, 1), "") for sheet in sheets.values()], is_header)
    if found is None:
        return None
    header_line, header, rows, delimiter = found
    width = max(index for index, cell in enumerate(header) if cell) + 1
    lines, body = [], []
    for number, cells in rows:
        if not is_comment(cells) and cells != header:
            lines.append(number)
            body.append(fitted(cells, width, delimiter, path, number))
    grid = np.array(body, dtype=object).reshape(len(body), width if body else len(header))
    return Grid(header_line, header, delimiter, list(grid.T), np.array(lines))
