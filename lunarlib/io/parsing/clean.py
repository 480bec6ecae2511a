"""A long, clean table by pandas' parser. It gives the cells that reading line by line would."""

import codecs
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lunarlib.io.parsing import limits
from lunarlib.io.parsing.cells import COMMENT, HEADER_SEARCH_LINES, find_in_lines, runs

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


def _cells(piece: bytes, delimiter: str, width: int) -> np.ndarray:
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


def read_clean(path: Path, is_header: Callable[[list[str]], bool]) -> Grid | None:
    """The table, or None if anything in it needs a closer look."""
    limits.check_file(path, limits.MAX_TEXT_BYTES)
    try:
        raw = path.read_bytes() if path.stat().st_size >= LEAST_BYTES else b""
        raw = raw.removeprefix(codecs.BOM_UTF8)
        raw = raw.replace(b"\r\n", b"\n") if b"\r" in raw else raw
        stream = io.BytesIO(raw := raw.rstrip(b"\n"))
        head = [stream.readline() for _ in range(HEADER_SEARCH_LINES)]
        text = b"".join(head).decode("utf-8")
    except (OSError, UnicodeDecodeError):
        return None
    if not raw or set(text) & set('"\r\0\ufeff'):
        return None
    found = find_in_lines(path, text.split("\n"), is_header)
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
            pieces.append(_cells(piece.removesuffix(b"\n"), delimiter, len(header)))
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
