"""Where a table says that the observer was: as x, y, z, on the globe, or over a longitude."""

import re
from typing import Any

import erfa
import numpy as np

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.records import POSITION, Columns
from lunarlib.io.parsing.cells import each
from lunarlib.io.parsing.names import frame_name
from lunarlib.io.parsing.tables import FILL_VALUES, Column, Table, is_blank
from lunarlib.support.catalog import squeeze

GEOSTATIONARY_HEIGHT_KM = 35_786.0
_GEOSTATIONARY_RADIUS_KM = 42_164.0
_OWNERS = (
    "", "sat", "satellite", "sc", "spacecraft", "platform", "sub", "subsat", "subsatellite", "ssp",
    "geo", "geostationary", "geodetic", "nominal", "orbit",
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
_SEXAGESIMAL = re.compile(
    r"""([-+−]?)(\d+)[°: ] ?([0-5]?\d(?:\.\d+)?)(?:['′: ] ?([0-5]?\d(?:\.\d+)?)["″]?|['′])?"""
)
_OTHER_CENTRE = re.compile(r"(?i)moon|luna|sun|ssb|emb|.*barycent.*|301")
_OFF_THE_RING = re.compile(r"(?i)(?<![a-z])(lat(itude)?|alt(itude)?|height|radius)(?![a-z])")


def is_fill(position: np.ndarray) -> np.ndarray:
    """True for the rows of (n, 3) that are all one fill value; one alone can truly be -999 km."""
    same = (position == position[:, :1]).all(axis=1)
    return same & np.isin(position[:, 0].round(6), FILL_VALUES)


def _frames(table: Table) -> np.ndarray:
    return table.texts("frame", lambda cell: "" if is_blank(cell) else frame_name(cell))


def _hemispheres(table: Table, name: str, letters: str) -> list[str]:
    """Each row's letter from a column such as ``EW`` or ``lon_dir``; empty where there is none."""
    kinds = f"{letters}|hem(i|isphere)?"
    pattern = rf"(?i)({kinds})|{name[:3]}[a-z]*({kinds}|dir|direction|ref)"
    for key, cells in table.cells.items():
        if re.fullmatch(pattern, squeeze(key)):
            marks = [cell[:1].upper() for cell in np.where(table.blank(key), "", cells)]
            if any(marks) and set(marks) <= {"", *letters}:
                return marks
    return [""] * len(table)


def _decimal(cell: str, mark: str) -> str:
    """A cell as decimal degrees, if it is in degrees, minutes and seconds."""
    parts = _SEXAGESIMAL.fullmatch(cell.strip())
    if parts is None:
        return cell.rstrip("° ")
    degrees = int(parts[2]) + float(parts[3]) / 60 + float(parts[4] or 0) / 3600
    return f"{parts[1]}{degrees:.9f}".replace(".", mark or ".")


def _degrees(table: Table, name: str, letters: str, limit: float) -> np.ndarray:
    """North or east [deg]. A hemisphere may follow the number, or have a column of its own."""
    written, marks = table.cells[name], _hemispheres(table, name, letters)
    bare = []
    for row, cell in enumerate(written):
        if match := re.fullmatch(rf"(\d.*?) ?([{letters}])", cell, re.I):
            cell, marks[row] = match[1], match[2].upper()
        bare.append(_decimal(cell, table.decimal_mark))
    table.cells[name] = np.array(bare, object)
    values = table.numbers(name, fills=False)
    values[(np.abs(values) > limit) & np.isnan(table.numbers(name))] = np.nan  # 99 W is no fill
    table.cells[name] = written
    sides = np.array(marks)
    # -75 E is 75 W, but -75 W is how some tools write 75 W.
    signed = np.array([cell.startswith(("-", "−")) for cell in bare]) & (sides == letters[0])
    sign = np.where((sides == letters[1]) | signed, -1, 1)
    values = np.where(sides == "", values, sign * np.abs(values))
    table.refuse(name, np.abs(values) > limit, f"is not a {name}: it is beyond {limit:g} deg")
    return values


def _height_km(table: Table) -> np.ndarray:
    if "height" not in table.factors:
        raise InputError(
            f"{table.path}, column {table.headers['height']!r}: could be in m or in km; state "
            "the unit, as in height_km"
        )
    height = table.numbers("height")
    table.refuse("height", height > 1e5, "is over 100,000 km; if it is not in m, give x, y, z")
    table.refuse("height", height < -0.5, "is under the ground")
    centred = np.abs(height - _GEOSTATIONARY_RADIUS_KM) < 100
    table.refuse("height", centred, "is the geostationary radius; give the height, 35,786 km")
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
    else:
        for key in filter(_OFF_THE_RING.search, sorted(table.cells.keys() - COLUMNS.keys())):
            if not re.search(r"(?i)sun|moon|sel|lunar|libr", key):
                words = f"the column {key!r} is not used, and the view is taken as geostationary"
                qc.warn("position_assumed", f"{table.path}: {words}{ADVICE}")
    if "frame" in table:
        inertial = ~np.isin(_frames(table), ("", "ITRF"))
        table.refuse("frame", inertial, "is not fixed to the Earth, as a longitude is")
    known = np.isfinite(longitude + latitude + height)
    position = np.full((len(table), 3), np.nan)
    angles = np.radians([longitude[known], latitude[known]])
    position[known] = erfa.gd2gc(erfa.WGS84, *angles, 1e3 * height[known]) / 1e3
    return position


def _check_centre(table: Table, position: np.ndarray, time: np.ndarray) -> None:
    """Positions are from the Earth's centre. Zero asks for that centre, or is a fill value."""
    for key, cells in table.cells.items():
        if re.fullmatch(r"(cent(er|re)|origin|centralbody)(name)?", squeeze(key)):
            other = each(cells, lambda cell: bool(_OTHER_CENTRE.fullmatch(cell)), bool)
            table.refuse(key, other, "is not the Earth, whose centre positions are counted from")
    zero = (position == 0).all(axis=1)
    if zero.any() and np.nan_to_num(position).any():
        qc.warn(
            "position_assumed",
            f"{table.where(int(zero.argmax()))}: {zero.sum()} row(s) have a position of zero, and "
            "are taken as seen from the Earth's centre; if zero is a fill value, leave it blank",
            times=time[zero],
        )


def table_positions(table: Table, time: np.ndarray, sensor: Any, has_orbit: bool) -> Columns:
    """The `POSITION` columns and ``frame``; NaN where an orbit must give the position."""
    position = np.full((len(table), 3), np.nan)
    frames = np.array(["ITRF"], object).repeat(len(table))
    if "x" in table:
        missing = [name for name in (*"yz", "frame") if name not in table]
        if missing:
            raise InputError(f"{table.path}: no header row has the column(s) {first_few(missing)}")
        position = np.column_stack([table.numbers(axis, fills=False) for axis in "xyz"])
        frames = _frames(table)
        position[is_fill(position / table.factors.get("x", 1.0)) | (frames == "")] = np.nan
        _check_centre(table, position, time)
    elif "longitude" in table and (not has_orbit or ("latitude" in table and "height" in table)):
        position = _on_the_globe(table, sensor)
    return dict(zip(POSITION, position.T, strict=True), frame=frames)
