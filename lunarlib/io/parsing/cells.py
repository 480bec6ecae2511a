"""A text file or a workbook as numbered rows of text cells."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from lunarlib.errors import InputError
from lunarlib.io.parsing import limits
from lunarlib.io.parsing.text import read_lines

Rows = Iterator[tuple[int, list[str]]]
Found = tuple[int, list[str], Rows, str]
COMMENT = ("#", "!", "%", "//")
HEADER_SEARCH_LINES = 500
_DELIMITERS = (",", ";", "\t", "|", " ")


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

    try:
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
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from error


def find_table(path: Path, is_header: Callable[[list[str]], bool]) -> Found | None:
    """The header's line and cells, the rows below it, and the delimiter; None with no header."""
    sheets = read_sheets(path)
    if sheets is None:
        return find_in_lines(path, read_lines(path), is_header)
    return _best(path, [(enumerate(sheet, 1), "") for sheet in sheets.values()], is_header)


def find_in_lines(
    path: Path, lines: list[str], is_header: Callable[[list[str]], bool]
) -> Found | None:
    """As `find_table`, in some lines of text."""
    return _best(path, [(split_lines(path, lines, mark), mark) for mark in _DELIMITERS], is_header)


def _best(
    path: Path, candidates: list[tuple[Rows, str]], is_header: Callable[[list[str]], bool]
) -> Found | None:
    found: list[Found] = []
    for rows, delimiter in candidates:
        if found and delimiter == " ":
            break  # prose can look like a header when it is split at spaces
        last = found[-1][0] - 1 if found and delimiter else HEADER_SEARCH_LINES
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
