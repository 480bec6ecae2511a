"""A curve as a file lists it, and the checks that turn it into an RSR."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError

_LARGEST_NEGATIVE = 0.05
_HIGH_FILLS = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767, 65535)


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


def _check_order(samples: Samples, wavelength: np.ndarray, rows: np.ndarray) -> None:
    """Wavelengths rise or fall throughout. A row against the run is a typo, or a second curve."""
    steps = np.diff(wavelength)
    along = wavelength * (1 if (steps > 0).sum() >= (steps < 0).sum() else -1)
    back = np.flatnonzero(np.diff(along) < 0)
    if not back.size:
        return
    if back.size >= max(3, len(steps) / 4):
        words = f"{samples.where(rows[back[0] + 1])}: the rows are in no order, and were sorted"
        qc.info("input_repaired", words, bands=[samples.band])
        return
    i = back[np.abs(steps[back]).argmax()]
    padded = np.pad(along, 1, constant_values=(-np.inf, np.inf))
    before, high, low, after = padded[i : i + 4]
    stray = i if before <= low and not high <= after < np.inf else i + 1
    fault = f"{samples.where(rows[stray])}: the wavelength {wavelength[stray]:g} is out of order"
    if high - low > 1.5 * np.median(np.abs(steps[steps != 0])):
        raise InputError(f"{fault}; correct it or, if another curve starts there, name that one")
    words = f"{fault} by about one step, and was sorted; is it a typo?"
    qc.warn("rsr_suspect", words, bands=[samples.band])


def _check_ends(samples: Samples, grid: np.ndarray, values: np.ndarray, rows: np.ndarray) -> None:
    """A typo in the first or last wavelength keeps the order, but adds a long wing."""
    steps = np.diff(grid)
    areas = steps * (values[1:] + values[:-1])
    for end in (0, -1):
        if steps[end] > 10 * np.median(steps) and areas[end] > 0.02 * areas.sum():
            qc.warn(
                "rsr_suspect",
                f"{samples.where(rows[end])}: the wavelength {grid[end]:g} is far from the rest, "
                f"and the gap holds {areas[end] / areas.sum():.0%} of the RSR; is it a typo?",
                bands=[samples.band],
            )


def _high_fills(samples: Samples) -> np.ndarray:
    """True where a response is a usual fill value, and far above the rest of the curve."""
    usual = np.isin(samples.response, _HIGH_FILLS)
    peak = np.nanmax(samples.response[~usual], initial=0)
    fills = usual & (samples.response > 5 * peak) & (peak > 0)
    if fills.any():
        place, value = samples.where(samples.rows[fills][0]), samples.response[fills][0]
        words = f"{place}: {fills.sum()} response(s) of {value:g} are taken as fill, and left out"
        qc.info("input_repaired", words, bands=[samples.band])
    return fills


def _clean(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Sort, average repeated wavelengths, clip small negatives and scale the peak to one."""
    padding = (samples.wavelength == 0) & (samples.response == 0)
    known = np.isfinite(samples.wavelength + samples.response) & ~_high_fills(samples)
    good = np.flatnonzero(known & ~padding)
    _, first = np.unique((samples.wavelength + 1j * samples.response)[good], return_index=True)
    wavelength, response, rows = (
        part[good[np.sort(first)]] for part in (samples.wavelength, samples.response, samples.rows)
    )
    grid, first, index, counts = np.unique(wavelength, True, True, True)
    if len(grid) < 2 or response.max() <= 0:
        raise InputError(
            f"{samples.where()}: needs a positive response and at least two wavelengths"
        )
    if grid[0] <= 0:
        raise InputError(f"{samples.where(rows[first[0]])}: a wavelength must be positive")
    values = np.bincount(index, response) / counts
    lit = values > 0.01 * values.max()
    if (counts[lit] > 1).sum() > max(2, lit.sum() / 2):
        again = np.flatnonzero(first[index] != np.arange(len(index)))[0]
        raise InputError(
            f"{samples.where(rows[again])}: a second curve, on the same wavelengths; tell the "
            "two apart with a 'band', 'detector' or 'sensor' column"
        )
    _check_order(samples, wavelength, rows)
    if values.min() < -_LARGEST_NEGATIVE * values.max():
        raise InputError(
            f"{samples.where(rows[first[values.argmin()]])}: the response is {values.min():g}, "
            "too negative to be noise"
        )
    values = np.clip(values, 0, None) / values.max()
    _check_ends(samples, grid, values, rows[first])
    return grid, values


def response(detectors: Sequence[Samples]) -> xr.DataArray:
    """The mean of a band's detectors, on ``wavelength`` [nm] and with a peak of one."""
    curves = []
    for samples in detectors:
        grid, values = _clean(samples)
        in_um = not samples.has_unit and grid[values.argmax()] < 20
        curves.append((grid * (1e3 if in_um else 1), values))
    grid = np.unique(np.concatenate([curve[0] for curve in curves]))
    values = np.mean([np.interp(grid, *curve, 0, 0) for curve in curves], axis=0)
    coordinate = {"wavelength": ("wavelength", grid, {"units": "nm"})}
    return xr.DataArray(values / values.max(), coordinate, "wavelength", attrs={"units": "1"})
