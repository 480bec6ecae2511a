"""Spectral responses: long or wide tables, NASA's ocean-colour text, and GSICS netCDF."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib.errors import InputError, first_few, warn
from lunarlib.io.formats import netcdf
from lunarlib.io.parsing.names import band_name
from lunarlib.io.parsing.tables import Column, Table, read_table
from lunarlib.io.parsing.text import UNKNOWN, read_lines
from lunarlib.io.parsing.units import unit_factor

_COLUMNS = {
    "wavelength": Column(("wl", "lambda", "wave", "wavelengths", "λ"), "wavelength"),
    "band": Column(("channel", "band_name", "channel_name", "channel_id"), "text"),
    "response": Column(("rsr", "srf", "relative_response", "spectral_response"), "ratio"),
    "detector": Column(("det",)),
}
_LARGEST_NEGATIVE = 0.05
Curves = dict[str, tuple[np.ndarray, np.ndarray]]


def _curve(where: str, wavelength: np.ndarray, response: np.ndarray) -> xr.DataArray:
    """Sort, average repeated wavelengths, clip small negatives and scale the peak to one."""
    good = np.isfinite(wavelength) & np.isfinite(response)
    grid, index = np.unique(wavelength[good], return_inverse=True)
    values = np.bincount(index, response[good]) / np.bincount(index)
    if len(grid) < 2 or values.max() <= 0:
        raise InputError(f"{where}: needs a positive response and at least two wavelengths")
    if values.min() < -_LARGEST_NEGATIVE * values.max():
        raise InputError(
            f"{where}: the response is {values.min():g} at {grid[values.argmin()]:g} nm, "
            "too negative to be noise"
        )
    coordinate = ("wavelength", grid, {"units": "nm"})
    values = np.clip(values, 0, None) / values.max()
    return xr.DataArray(values, {"wavelength": coordinate}, "wavelength", attrs={"units": "1"})


def _ocean_colour(path: Path, lines: list[str]) -> Table:
    """A SeaBASS-style header names the fields and the fill value; bare numbers follow."""
    end = next((i for i, line in enumerate(lines) if "/end_header" in line.lower()), None)
    pairs = (line.strip().partition("=") for line in lines[:end])
    header = {key.lower().strip(): value.strip() for key, _, value in pairs}
    if end is None or "/fields" not in header:
        raise InputError(f"{path}: the header needs a /fields line and an /end_header line")
    names = ["wavelength", *re.split(r"[,\s]+", header["/fields"])[1:]]
    rows = {
        number: re.split(r"[,;\s]+", line.strip())
        for number, line in enumerate(lines[end + 1 :], end + 2)
        if line.strip() and line.strip()[0] not in "!#"
    }
    for number, row in rows.items():
        if len(row) != len(names):
            raise InputError(f"{path}, line {number}: {len(row)} values for {len(names)} fields")
    grid = np.array(list(rows.values()), dtype=object).reshape(-1, len(names))
    grid[grid == header.get("/missing")] = ""
    cells = dict(zip(names, grid.T, strict=True))
    table = Table(path, {name: name for name in names}, cells, np.array(list(rows)))
    factor = unit_factor(header.get("/units", "").split(",")[0], "wavelength")
    table.factors = {"wavelength": factor} if factor else {}
    return table


def _detector_mean(where: str, curves: list[tuple[np.ndarray, np.ndarray]]) -> tuple:
    clean = [_curve(where, *curve) for curve in curves]
    grid = np.unique(np.concatenate([curve["wavelength"] for curve in clean]))
    return grid, np.mean([np.interp(grid, c["wavelength"], c, 0, 0) for c in clean], axis=0)


def _from_table(table: Table) -> Curves:
    wavelength = table.numbers("wavelength")
    if "band" not in table and "response" not in table:
        names = [name for name in table.cells if name != "wavelength"]
        bands = [band_name(re.sub(r"(?i)^(rsr|srf|response)[\s_-]*", "", name)) for name in names]
        if len(set(bands)) < len(bands):
            raise InputError(f"{table.path}: two columns name the same band")
        if UNKNOWN in "".join(bands):
            raise InputError(f"{table.path}: a band name's code page is unknown; save as UTF-8")
        return {b: (wavelength, table.numbers(n)) for b, n in zip(bands, names, strict=True)}
    for name in ("band", "response"):
        if name not in table:
            raise InputError(f"{table.path}: no column {name!r}")
    response = table.numbers("response")
    lost = np.isnan(wavelength + response) | table.blank("band")
    if lost.any():
        lines = first_few(table.lines[lost])
        warn(f"{table.path}: {lost.sum()} row(s) with a missing value left out (line {lines})")
    labels = table.bands()
    detector = table.cells.get("detector", np.zeros(len(table)))
    curves = {}
    for band in dict.fromkeys(labels[~lost].tolist()):
        rows = (labels == band) & ~lost
        parts = [rows & (detector == one) for one in set(detector[rows])]
        pieces = [(wavelength[part], response[part]) for part in parts]
        where = f"{table.path}, band {band}"
        curves[band] = pieces[0] if len(pieces) == 1 else _detector_mean(where, pieces)
    return curves


def _from_gsics(path: Path) -> tuple[Curves, bool]:
    with netcdf.raw(path) as file:
        names = netcdf.strings(file, "channel_id")
        wavelength = netcdf.numbers(file, "wavelength", "wavelength")
        response = netcdf.numbers(file, "srf")
        if file["srf"].dimensions[0] != file["channel_id"].dimensions[0]:
            wavelength, response = wavelength.T, response.T
        wavelength = np.broadcast_to(wavelength, response.shape)
        curves = {band_name(n): (wavelength[i], response[i]) for i, n in enumerate(names)}
        return curves, "units" in file["wavelength"].ncattrs()


def read_responses(path: str | Path) -> dict[str, xr.DataArray]:
    """Read spectral responses, each on ``wavelength`` [nm] and with a peak of one.

    With no unit in the file, wavelengths are taken as um if every band peaks below 20, and as
    nm otherwise.
    """
    path = Path(path)
    if netcdf.is_netcdf(path):
        raw, has_unit = _from_gsics(path)
    else:
        lines = [] if path.suffix.lower() == ".xlsx" else read_lines(path)
        if any("/begin_header" in line.lower() for line in lines[:50]):
            table = _ocean_colour(path, lines)
        else:
            table = read_table(path, _COLUMNS, ["wavelength"], keep_others=True)
        raw, has_unit = _from_table(table), "wavelength" in table.factors
    if not raw:
        raise InputError(f"{path}: no band has a response")
    curves = {band: _curve(f"{path}, band {band}", *curve) for band, curve in raw.items()}
    if not has_unit and all(c["wavelength"][c.values.argmax()] < 20 for c in curves.values()):
        return {band: _curve("", raw[band][0] * 1e3, raw[band][1]) for band in raw}
    return curves
