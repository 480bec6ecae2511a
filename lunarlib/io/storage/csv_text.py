"""Tables as CSV: ISO times, ten significant digits, and text that stays text.

The text is what pandas' ``to_csv`` gives, several times sooner. Each distinct value is turned to
text once, and the standard library's writer quotes it.
"""

import csv
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from lunarlib.io.parsing.times import iso

_BLOCK = 5000  # rows at a time
Column = tuple[np.ndarray, Callable[[np.ndarray], list[str]]]  # integers, and their texts


def _quoted(cell: Any) -> str:
    """One cell. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        cell = f"'{cell}"
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerow([cell, ""])
    return stream.getvalue()[:-2]


def _numbers(bits: np.ndarray) -> list[str]:
    text = ("%.10g," * len(bits)) % tuple(bits.view(float).tolist())
    return text.replace("nan", "").split(",")[:-1]


def _column(column: pd.Series) -> Column:
    if column.dtype.kind == "f":
        return column.to_numpy(float, na_value=np.nan).view(np.int64), _numbers
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        # 1, 1.0 and True are equal, and are not written alike.
        codes, distinct = np.where(column.isna(), -1, np.arange(len(column))), column
    else:
        codes, distinct = pd.factorize(column, use_na_sentinel=column.dtype.kind != "M")
    cells = (
        iso(distinct.to_numpy()).tolist() if column.dtype.kind == "M" else map(_quoted, distinct)
    )
    texts = np.array([*cells, ""], object)
    return codes, lambda some: texts[some].tolist()


def _parts(columns: list[Column]) -> Iterator[tuple[str, list[Any]]]:
    """Each row in parts, with their formats.

    Neighbouring columns that seldom change are one part, made once for a run.
    """
    groups: list[tuple[np.ndarray, list[Column]]] = []
    for keys, text in columns:
        changes = np.append(True, keys[1:] != keys[:-1])
        members: list[Column] = []
        if groups and 2 * np.count_nonzero(groups[-1][0] | changes) <= len(keys):
            before, members = groups.pop()
            changes |= before
        groups.append((changes, [*members, (keys, text)]))
    for changes, members in groups:
        (first, text), *others = members
        varied = text is _numbers and not others and 2 * changes.sum() > len(first)
        if varied and not np.isnan(first.view(float)).any():
            yield "%.10g", first.view(float).tolist()
            continue
        cells = [text(keys[changes]) for keys, text in members]
        runs = [*map(",".join, zip(*cells, strict=True))] if others else cells[0]
        runs = runs if len(columns) > 1 else [cell or '""' for cell in runs]
        yield "%s", runs if changes.all() else np.array(runs, object)[changes.cumsum() - 1].tolist()


def _lines(columns: list[Column]) -> str:
    formats, parts = zip(*_parts(columns), strict=True)
    cells = [None] * sum(map(len, parts))
    for index, part in enumerate(parts):
        cells[index :: len(parts)] = part
    return (",".join(formats) + "\n") * len(parts[0]) % tuple(cells)


def csv_blocks(table: pd.DataFrame) -> Iterator[str]:
    """The header, and then the rows, some thousands at a time."""
    yield (",".join(map(_quoted, table.columns)) or '""' * table.shape[1]) + "\n"
    columns = [_column(column) for _, column in table.items()]
    for start in range(0, len(table) if columns else 0, _BLOCK):
        yield _lines([(keys[start : start + _BLOCK], text) for keys, text in columns])
