"""Where a table says that the observer was: as x, y, z, on the globe, or over a longitude."""

import re
from typing import Any

import erfa
import numpy as np

from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.records import POSITION
from lunarlib.io.parsing.names import frame_name
from lunarlib.io.parsing.tables import FILL_VALUES, Column, Table

GEOSTATIONARY_HEIGHT_KM = 35_786.0
_GEOSTATIONARY_RADIUS_KM = 42_164.0
_OWNERS = (
    "", "sat", "satellite", "sc", "spacecraft", "platform", "sub", "subsat", "subsatellite", "ssp",
    "geo", "geostationary", "geodetic", "nominal",
)  # fmt: skip


def _geodetic(stems: str, quantity: str) -> Column:
    return Column(tuple(owner + stem for owner in _OWNERS for stem in stems.split()), quantity, "x")


COLUMNS = {
    **{axis: Column((f"sat_{axis}", f"pos_{axis}"), "length") for axis in "xyz"},
    "frame": Column(("reference_frame", "sat_pos_ref"), "text"),
    "latitude": _geodetic("lat latitude", "latitude"),
    "longitude": _geodetic("lon long longitude", "longitude"),
    "height": _geodetic("h height alt altitude elevation", "length"),
}
ADVICE = (
    "; give x, y, z and frame, or latitude, longitude and height, or a geostationary longitude, "
    "or element sets (--elements)"
)


def is_fill(position: np.ndarray) -> np.ndarray:
    """True for the rows of (n, 3) that are all one fill value; one alone can truly be -999 km."""
    same = (position == position[:, :1]).all(axis=1)
    return same & np.isin(position[:, 0].round(6), FILL_VALUES)


def _frames(table: Table) -> np.ndarray:
    frames = np.full(len(table), "", dtype=object)
    for row in np.flatnonzero(~table.blank("frame")).tolist():
        try:
            frames[row] = frame_name(table.cells["frame"][row])
        except InputError as error:
            raise InputError(f"{table.where(row, 'frame')}: {error}") from None
    return frames


def _refuse(table: Table, name: str, wrong: Any, cause: str) -> None:
    for row in np.flatnonzero(wrong)[:1].tolist():
        raise InputError(f"{table.where(row, name)}: {table.cells[name][row]!r} {cause}")


def _degrees(table: Table, name: str, letters: str, limit: float) -> np.ndarray:
    """North or east [deg], from numbers that may end in a hemisphere, as ``75.2 W`` does."""
    written = table.cells[name]
    found = [re.fullmatch(rf"([\d.,]+) ?°? ?([{letters}])", cell, re.I) for cell in written]
    bare = [
        match[1] if match else cell.rstrip("°") for match, cell in zip(found, written, strict=True)
    ]
    table.cells[name] = np.array(bare, object)
    values = table.numbers(name, fills=False)
    values[(np.abs(values) > limit) & np.isnan(table.numbers(name))] = np.nan  # 99 W is no fill
    table.cells[name] = written
    for row, match in enumerate(found):
        if match:
            values[row] = abs(values[row]) * (1 if match[2].upper() == letters[0] else -1)
    _refuse(table, name, np.abs(values) > limit, f"is not a {name}: it is beyond {limit:g} deg")
    return values


def _height_km(table: Table) -> np.ndarray:
    if "height" not in table.factors:
        raise InputError(
            f"{table.path}, column {table.headers['height']!r}: could be in m or in km; state "
            "the unit, as in height_km"
        )
    height = table.numbers("height")
    _refuse(table, "height", height > 1e5, "is over 100,000 km; if it is not in m, give x, y, z")
    _refuse(table, "height", height < -0.5, "is under the ground")
    centred = np.abs(height - _GEOSTATIONARY_RADIUS_KM) < 100
    _refuse(table, "height", centred, "is the geostationary radius; give the height, 35,786 km")
    return height


def _on_the_globe(table: Table, sensor: Any) -> np.ndarray:
    """ITRF positions [km] from WGS 84 coordinates, or from a geostationary longitude."""
    longitude = _degrees(table, "longitude", "EW", 360)
    latitude, height = np.zeros(len(table)), np.full(len(table), GEOSTATIONARY_HEIGHT_KM)
    if "height" in table:
        height = _height_km(table)
    if "latitude" in table:
        latitude = _degrees(table, "latitude", "NS", 90)
        if "height" not in table:
            raise InputError(f"{table.path}: a latitude and a longitude need a column height_km")
    elif getattr(sensor, "orbit", None) or (np.abs(height - GEOSTATIONARY_HEIGHT_KM) > 500).any():
        raise InputError(
            f"{table.path}: a longitude alone places only a geostationary satellite{ADVICE}"
        )
    if "frame" in table:
        inertial = ~np.isin(_frames(table), ("", "ITRF"))
        _refuse(table, "frame", inertial, "is not fixed to the Earth, as a longitude is")
    known = np.isfinite(longitude + latitude + height)
    position = np.full((len(table), 3), np.nan)
    angles = np.radians([longitude[known], latitude[known]])
    position[known] = erfa.gd2gc(erfa.WGS84, *angles, 1e3 * height[known]) / 1e3
    return position


def table_positions(table: Table, sensor: Any, has_orbit: bool) -> dict[str, np.ndarray]:
    """The `POSITION` columns and ``frame``; NaN where an orbit must give the position."""
    position, frames = np.full((len(table), 3), np.nan), np.full(len(table), "ITRF", dtype=object)
    if "x" in table:
        missing = [name for name in (*"yz", "frame") if name not in table]
        if missing:
            raise InputError(f"{table.path}: no header row has the column(s) {first_few(missing)}")
        position = np.column_stack([table.numbers(axis, fills=False) for axis in "xyz"])
        position[is_fill(position / table.factors.get("x", 1.0)) | table.blank("frame")] = np.nan
        frames = _frames(table)
    elif "longitude" in table and (not has_orbit or ("latitude" in table and "height" in table)):
        position = _on_the_globe(table, sensor)
    return dict(zip(POSITION, position.T, strict=True), frame=frames)
