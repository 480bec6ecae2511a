"""From a block of numbers to curves: which columns are RSRs, and on which wavelengths."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.formats.srf.blocks import Block
from lunarlib.io.formats.srf.headings import AXES, BAND_CODE, PER_CM, Heading, heading
from lunarlib.io.parsing.cells import UNKNOWN
from lunarlib.io.parsing.names import stated_factor
from lunarlib.io.parsing.tables import Table, decimal_mark

_DIGIT = re.compile(r"[-+−.,]*\d")


@dataclass(frozen=True)
class Samples:
    """One detector's or band's rows, in the file's order."""

    source: str  #: The file, and the sheet if there is one.
    band: str
    rows: np.ndarray  #: Where each sample stands.
    wavelength: np.ndarray  #: In nm if `has_unit`, and otherwise as written.
    response: np.ndarray
    has_unit: bool
    stated: bool = True  #: The band's name is in the data, and not from the file's or sheet's name.
    platform: str = ""  #: The satellite or sensor that the file gives for this curve, if any.
    detector: str = ""
    row_word: str = "line"  #: What `rows` counts.

    def where(self, row: int | None = None) -> str:
        """The place of the curve, or of one of its `rows`, for a message."""
        return f"{self.source}, {'' if row is None else f'{self.row_word} {row}, '}band {self.band}"


def _peaks(values: np.ndarray) -> bool:
    """Whether a column rises from both ends, or at least is blank outside its band."""
    return bool(np.isnan(values).any() or values[[0, -1]].max() < values.max() / 2)


class Columns:
    """A block's columns, by their position."""

    def __init__(self, source: str, block: Block) -> None:
        self.source, self.block = source, block
        self.headings = [heading(cell) for cell in block.header]
        self.left_out: list[str] = []  # headings of numbers that could have been a band's
        self.unused: list[str] = []  # headings of what is plainly none
        self.cells = np.array(block.rows, dtype=object).reshape(-1, len(block.header)).T
        headers = {str(i): cell for i, cell in enumerate(block.header)}
        cells = dict(zip(headers, self.cells, strict=True))
        self.table = Table(source, headers, cells, np.array(block.lines))
        numbers = self.cells[self._with(*AXES, "response")].ravel().tolist()
        if "," in "".join(numbers):
            sample = [cell for cell in numbers if cell[-1:].isdigit()]
            self.table.decimal_mark = decimal_mark(sample, block.delimiter)
        self.filled = [i for i in self._with("response") if any(map(_DIGIT.match, self.cells[i]))]
        self.worded = [i for i in self._with("response") if i not in self.filled]

    def _with(self, *roles: str) -> list[int]:
        return [i for i, found in enumerate(self.headings) if found.role in roles]

    def _names(self, columns: list[int]) -> str:
        return " and ".join(repr(self.block.header[i]) for i in columns[:3])

    def _refuse(self, columns: list[int], cause: str) -> NoReturn:
        raise InputError(f"{self.source}: {self._names(columns)} {cause}")

    def _numbers(self, column: int) -> np.ndarray:
        return self.table.numbers(str(column))

    def _wavelength(self, column: int) -> tuple[np.ndarray, bool]:
        """An axis in nm and True, or as written and False if it has no unit."""
        role, unit = self.headings[column].role, self.headings[column].unit
        values = self._numbers(column)
        if role == "wavenumber" and (not unit or re.search(PER_CM, unit)):
            return np.divide(1e7, values, out=values, where=values != 0), True
        factor = stated_factor(unit, role, f"{self.source}, column {self._names([column])}")
        return values * factor, bool(unit)

    def _axis_of(self, column: int) -> int:
        """The axis that names the same band, or else the one that stands with the column."""
        axes, band = self._with(*AXES), self.headings[column].band
        group = [i for i in axes if band and self.headings[i].band == band]
        if self._with("band", "channel"):
            group = [i for i in axes if not self.headings[i].band]
        if not group:
            values = self._with("response")
            trailing = values[0] < axes[0] and values[-1] < axes[-1]
            after, before = [i for i in axes if i > column], [i for i in axes[::-1] if i < column]
            side = after if trailing else before
            group = [i for n, i in enumerate(side or axes) if abs(i - (side or axes)[0]) == n]
            if len({self.headings[i].band for i in group}) > 1:
                advice = "put each band's wavelengths just before it"
                self._refuse([column], f"could go with {self._names(group)}; {advice}")
        return min(group, key=lambda i: (self.headings[i].role != "wavelength", i))

    def _long(self, key: int) -> Iterator[Samples]:
        """Rows that each name their band."""
        values = [i for i in self._with("response") if not self.headings[i].band]
        plain = ("response", "rsr", "srf")
        values = [i for i in values if self.block.header[i].lower() in plain] or values
        if not values:
            raise InputError(f"{self.source}: no column 'response'")
        if values[1:]:
            self._refuse(values, "both name the response; keep one")
        yield from self._split(values[0], self.table.bands(str(key)), self.table.blank(str(key)))

    def _split(self, column: int, bands: np.ndarray, unnamed: np.ndarray) -> Iterator[Samples]:
        """One response column, by the band, detector and platform of each row."""
        if re.search(r"(?i)(?<![a-z])(log|ln|db)(?![a-z])", self.block.header[column]):
            self._refuse([column], "is a logarithm; give the response itself")
        wavelength, has_unit = self._wavelength(self._axis_of(column))
        response, found, lines = self._numbers(column), self.headings[column], self.table.lines
        lost = unnamed | (np.isnan(wavelength) & ~np.isnan(response))
        if len(self._with("response")) == 1:
            lost |= np.isnan(response) & self.table.blank(str(column))
        if lost.any():
            qc.warn("rows_left_out", self.table.left_out(lost), bands=filter(None, bands[lost]))
        # Beside a band, a channel is a detector, as in MCST's files.
        detectors = self._with("detector") or (self._with("channel") if self._with("band") else [])
        platforms = sorted(self._with("platform"), key=lambda i: -len(set(self.cells[i])))
        detector, platform = (
            self.cells[keys[0]] if keys else [default] * len(lines)
            for keys, default in ((detectors, found.detector), (platforms, found.platform))
        )
        groups: dict[tuple[str, str, str], list[int]] = {}
        for row in np.flatnonzero(~lost).tolist():
            groups.setdefault((bands[row], platform[row], detector[row]), []).append(row)
        for (band, owner, number), rows in groups.items():
            self._check_labels(band, rows)
            numbers = (lines[rows], wavelength[rows], response[rows])
            yield Samples(self.source, band, *numbers, has_unit, bool(band), owner, number)

    def _check_labels(self, band: str, rows: list[int]) -> None:
        """A few words that take turns down a column mark curves that are shuffled together."""
        for i in self.worded:
            labels = self.cells[i][rows]
            turns = (labels[1:] != labels[:-1]).sum()
            if turns > len(rows) / 2 and 3 * len(set(labels)) <= len(rows):
                raise InputError(
                    f"{self.source}, line {self.table.lines[rows[0]]}: {self._names([i])} tells "
                    f"several curves of band {band} apart; call it 'sensor' or 'detector'"
                )

    def _responses(self) -> list[int]:
        """The columns that are RSRs, by their headings and, where those do not tell, shape."""
        columns = self.filled
        plain = [i for i in columns if self.headings[i] == Heading("response")]
        if plain:  # "response" is the band's mean, and what else has no band's name is a note on it
            columns = [i for i in columns if i in plain or self._is_band(i)]
        shaped = [i for i in columns if i in plain or self._is_band(i) or _peaks(self._numbers(i))]
        for i in sorted(set(columns) - set(shaped)) if shaped else []:
            steps = np.diff(self._numbers(i))
            if shaped[0] < i < shaped[-1] and ((steps > 0).all() or (steps < 0).all()):
                advice = "if it holds the next band's wavelengths, call it 'wavelength'"
                self._refuse([i], f"is not an RSR; {advice}, and otherwise remove it")
        return shaped or columns

    def _is_band(self, column: int) -> bool:
        return bool(re.fullmatch(BAND_CODE, self.headings[column].band))

    def _wide(self) -> Iterator[Samples]:
        """A column for each band or detector."""
        columns = self._responses()
        for i in self._with("response", "other"):
            if i not in columns and self.block.header[i]:
                (self.left_out if i in self.filled else self.unused).append(self.block.header[i])
        over = self.block.over + [""] * len(self.headings)
        for i in columns:
            axis, band = self._axis_of(i), self.headings[i].band
            if len(self._with(*AXES)) > 1 and len(columns) > 1:
                band = band or self.headings[axis].band or heading(over[i] or over[axis]).band
            elif len(columns) == 1 and not self._is_band(i):
                band = self.block.band or band
            band = band or self.block.band
            if UNKNOWN in band:
                raise InputError(
                    f"{self.source}: a band name's code page is unknown; save as UTF-8"
                )
            rows = len(self.table)
            # A word over the only column may be a band's name, or just a word for response.
            named = len(columns) > 1 or self._is_band(i) or band == self.block.band
            for samples in self._split(i, np.full(rows, band, object), np.zeros(rows, bool)):
                yield replace(samples, stated=samples.stated and named)

    def samples(self) -> list[Samples]:
        """Every curve of the block. One that nothing names has an empty ``band``."""
        keys = self._with("band") or self._with("channel")
        if len(keys) > 1:
            self._refuse(keys, "both name the band; keep one")
        return list(self._long(keys[0]) if keys else self._wide())
