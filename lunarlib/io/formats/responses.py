"""Relative spectral responses (RSRs): gather one sensor's curves from files, and check each."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats import netcdf
from lunarlib.io.formats.srf.blocks import sheet_blocks, text_blocks
from lunarlib.io.formats.srf.columns import Columns, Samples
from lunarlib.io.formats.srf.headings import band_in_name, platform_in_name
from lunarlib.io.parsing.cells import read_lines, read_sheets
from lunarlib.io.parsing.names import band_name
from lunarlib.io.storage.paths import Paths, inputs_in, listed

_NOT_DATA = re.compile(
    r"(?i)^[.~]|^(readme|licen[sc]e|thumbs\.db)|\.(toml|md|pdf|png|jpe?g|docx?|html?)$"
)
_LARGEST_NEGATIVE = 0.05
_HIGH_FILLS = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767, 65535)


@dataclass(frozen=True, eq=False)
class Curve:
    """A band's RSR and its file. The other fields are as in `Samples`."""

    band: str
    response: xr.DataArray
    path: Path
    stated: bool
    platform: str
    has_unit: bool


def describe(paths: Paths) -> str:
    """The files or folders, for a message."""
    return first_few(listed(paths), 2)


def _files(path: Path) -> list[Path]:
    """A file, or a folder's files with their numbers in order."""
    if not path.is_dir():
        return [path]
    inside = [one for one in inputs_in(path) if not _NOT_DATA.search(one.name)]
    return sorted(inside, key=lambda one: re.sub(r"\d+", lambda n: n[0].zfill(9), one.name))


def _compare_names(files: list[Path]) -> None:
    """``S2A_B1`` beside ``S2B_B2`` suggests two satellites of one series."""
    heads = (re.match(r"(?i)(.*\d.*?)[\W_]+(?:band|ch|[bmi])[\W_]?\d", path.name) for path in files)
    names = sorted({head[1].lower() for head in heads if head})
    if len(names) > 1:
        words = f"{describe(files)}: named for {first_few(names)}; are they all of one sensor?"
        qc.warn("rsr_suspect", words)


def _from_gsics(path: Path) -> Iterator[Samples]:
    with netcdf.raw(path) as file:
        names = netcdf.strings(file, "channel_id")
        if "wavenumber" in file.variables and "wavelength" not in file.variables:
            wavelength, has_unit = 1e7 / netcdf.numbers(file, "wavenumber"), True
        else:
            wavelength = netcdf.numbers(file, "wavelength", "wavelength")
            has_unit = "units" in file["wavelength"].ncattrs()
        values = netcdf.numbers(file, "srf")
        if file["srf"].dimensions[0] != file["channel_id"].dimensions[0]:
            wavelength, values = wavelength.T, values.T
        platform = str(getattr(file, "platform", ""))
        rows, grids = np.arange(values.shape[1]), np.broadcast_to(wavelength, values.shape)
        for name, grid, curve in zip(names, grids, values, strict=True):
            samples = Samples(str(path), band_name(name), rows, grid, curve, has_unit)
            yield replace(samples, platform=platform, row_word="sample")


def _from_tables(path: Path, alone: bool) -> Iterator[Samples]:
    sheets = read_sheets(path)
    if sheets is None:
        sheets, parts = {}, {"": text_blocks(path, read_lines(path))}
    else:
        parts = {name: sheet_blocks(f"{path}, sheet {name}", rows) for name, rows in sheets.items()}
    if not any(parts.values()):
        raise InputError(
            f"{path}: no header row has a wavelength or a wavenumber, over rows of numbers"
        )
    left_out = [f"sheet {name!r}" for name, rows in sheets.items() if rows and not parts[name]]
    unused: list[str] = []
    # What follows the last dot is no file type in a name such as "rsr.8".
    stem = path.name if path.suffix[1:].isdigit() else path.stem
    for sheet, blocks in parts.items():
        unnamed = re.fullmatch(r"(?i)(sheet|tabelle|feuil|hoja)?\s*(?(1)\d*)", sheet)
        for block in blocks:
            columns = Columns(f"{path}, sheet {sheet}" if sheet else str(path), block)
            for samples in columns.samples():
                if not samples.band and len(blocks) > 1:
                    raise InputError(
                        f"{samples.source}, line {block.lines[0]}: this block names no band"
                    )
                trusted = samples.stated or (alone and len(parts) == 1)
                band = (trusted and samples.band) or band_in_name(stem if unnamed else sheet)
                platform = samples.platform or platform_in_name(sheet)
                yield replace(samples, band=band, platform=platform)
            left_out += [f"column {cell!r}" for cell in columns.left_out]
            unused += [f"column {cell!r}" for cell in columns.unused]
    if left_out:
        words = f"{path}: not taken as RSRs, and left out: {first_few(dict.fromkeys(left_out))}"
        qc.warn("band_left_out", f"{words}; name each for its band, or remove it")
    if unused:
        words = f"{path}: no RSRs, and left out: {first_few(dict.fromkeys(unused))}"
        qc.info("input_unused", words)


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


def _curve(detectors: Sequence[Samples], path: Path) -> Curve:
    """The mean of a band's detectors, on ``wavelength`` [nm] and with a peak of one."""
    curves = []
    for samples in detectors:
        grid, values = _clean(samples)
        in_um = not samples.has_unit and grid[values.argmax()] < 20
        curves.append((grid * (1e3 if in_um else 1), values))
    grid = np.unique(np.concatenate([curve[0] for curve in curves]))
    values = np.mean([np.interp(grid, *curve, 0, 0) for curve in curves], axis=0)
    coordinate = {"wavelength": ("wavelength", grid, {"units": "nm"})}
    mean = xr.DataArray(values / values.max(), coordinate, "wavelength", attrs={"units": "1"})
    first = detectors[0]
    return Curve(first.band, mean, path, first.stated, first.platform, first.has_unit)


def read_curves(paths: Paths, is_ours: Callable[[str], bool] | None = None) -> list[Curve]:
    """One sensor's curves. Of several sensors', those whose platform `is_ours` are taken."""
    found, file_of = [], {}
    files = list(dict.fromkeys(file for path in listed(paths) for file in _files(path)))
    _compare_names(files)
    for path in files:
        gsics = netcdf.is_netcdf(path)
        for samples in _from_gsics(path) if gsics else _from_tables(path, len(files) == 1):
            platform = platform_in_name(samples.platform or path.name) or samples.platform
            found.append(replace(samples, platform=platform))
            file_of[samples.source] = path
    if not found:
        raise InputError(f"{describe(paths)}: no band has an RSR")
    platforms = sorted({samples.platform for samples in found} - {""})
    if len(platforms) > 1:
        found = [one for one in found if is_ours and is_ours(one.platform)]
        cause = f"{describe(paths)}: holds the curves of several sensors ({first_few(platforms)})"
        if not found:
            raise InputError(f"{cause}; keep one sensor's, or give a sensor of one of those names")
        qc.info("input_unused", f"{cause}; only those of {found[0].platform} are used")
    bands: dict[str, list[Samples]] = {}
    for samples in found:
        for other in bands.setdefault(samples.band, []):
            if other.source != samples.source or len({"", other.detector, samples.detector}) < 3:
                raise InputError(
                    f"{samples.where(samples.rows[0])}: a second curve for this band, after that "
                    f"of {other.source}; give each band of one sensor once"
                )
        bands[samples.band].append(samples)
    return [_curve(detectors, file_of[detectors[0].source]) for detectors in bands.values()]


def read_responses(path: Paths) -> dict[str, xr.DataArray]:
    """Read RSRs by band, each on ``wavelength`` [nm] and with a peak of one.

    `path` is a file, a folder or several files, all of one sensor. With no unit in the file, a
    band's wavelengths are taken as um if it peaks below 20, and as nm otherwise.
    """
    return {curve.band: curve.response for curve in read_curves(path)}
