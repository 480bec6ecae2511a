"""Where the observer was, by a table's coordinates or by a GLOD file's position and angles."""

import re
from pathlib import Path
from typing import Any

import erfa
import netCDF4
import numpy as np

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats import netcdf
from lunarlib.io.formats.records import OBSERVER, POSITION, Columns
from lunarlib.io.parsing.cells import each
from lunarlib.io.parsing.names import frame_name, unit_factor
from lunarlib.io.parsing.tables import FILL_VALUES, Column, Table, is_blank
from lunarlib.support.catalog import squeeze

_GEOSTATIONARY_HEIGHT_KM = 35_786.0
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
# Each one's name in the selenographic extension, its name in the LIME Toolbox's results, and its
# least and greatest value.
SELENOGRAPHIC = {
    "phase_deg": ("phase_angle", "mpa", -180, 180),
    "sun_lon_deg": ("sun_sel_lon", "sun_lon", -360, 360),
    "sun_lat_deg": ("sun_sel_lat", "sun_lat", -1.7, 1.7),
    "observer_lon_deg": ("sat_sel_lon", "obs_lon", -360, 360),
    "observer_lat_deg": ("sat_sel_lat", "obs_lat", -90, 90),
    "sun_moon_au": ("distance_sun_moon", "distance_sun_moon", 0.97, 1.03),
    "observer_moon_km": ("distance_sat_moon", "distance_obs_moon", 1737, 3.5e6),
}
_MOON_FRAMES = ("moon", "moonme", "iaumoon")


def _is_fill(position: np.ndarray) -> np.ndarray:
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
    latitude, height = np.zeros(len(table)), np.full(len(table), _GEOSTATIONARY_HEIGHT_KM)
    if "height" in table:
        height = _height_km(table)
    if "latitude" in table:
        latitude = _degrees(table, "latitude", "NS", 90)
        if "height" not in table:
            raise InputError(f"{table.path}: a latitude and a longitude need a column height_km")
    elif getattr(sensor, "orbit", None) or (np.abs(height - _GEOSTATIONARY_HEIGHT_KM) > 500).any():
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
        if missing := [name for name in (*"yz", "frame") if name not in table]:
            raise InputError(f"{table.path}: no header row has the column(s) {first_few(missing)}")
        position = np.column_stack([table.numbers(axis, fills=False) for axis in "xyz"])
        frames = _frames(table)
        position[_is_fill(position / table.factors.get("x", 1.0)) | (frames == "")] = np.nan
        _check_centre(table, position, time)
    elif "longitude" in table and (not has_orbit or ("latitude" in table and "height" in table)):
        position = _on_the_globe(table, sensor)
    return dict(zip(POSITION, position.T, strict=True), frame=frames)


def _sun_in_degrees(column: str, values: np.ndarray, stated: Columns) -> np.ndarray:
    """The Sun's angles with no unit: the format says radians, and the toolbox reads degrees."""
    as_radians = np.degrees(values)
    if (np.abs(as_radians) > SELENOGRAPHIC[column][3]).any():
        return values
    if column == "sun_lat_deg" or not {"phase_deg", "observer_lon_deg"} <= stated.keys():
        return as_radians
    apart = np.radians([as_radians, values] - stated["observer_lon_deg"])
    cosine = np.cos(apart) * np.cos(np.radians(stated.get("observer_lat_deg", 0.0)))
    misfits = np.nansum(np.abs(np.degrees(np.arccos(cosine)) - np.abs(stated["phase_deg"])), axis=1)
    allowed = SELENOGRAPHIC["sun_lat_deg"][3] * len(values)  # the Sun's latitude is left out
    return values if misfits[1] < min(misfits[0] / 2, allowed) else as_radians


def _angle(file: netCDF4.Dataset, name: str, column: str, count: int, stated: Columns) -> Any:
    values = netcdf.shaped(file, name, "angle" if column.endswith("deg") else "length", (count,))
    values[np.isin(netcdf.numbers(file, name).ravel(), (-999, -9999))] = np.nan
    if getattr(file[name], "units", ""):
        values /= unit_factor("au", "length") if column.endswith("au") else 1
    elif column in ("sun_lon_deg", "sun_lat_deg"):
        values = _sun_in_degrees(column, values, stated)
    low, high = SELENOGRAPHIC[column][2:]
    for value in values[(values < low) | (values > high)][:1]:
        raise InputError(
            f"{netcdf.place(file, name)}: {value:.6g} {column.split('_')[-1]} is "
            f"outside {low:g} to {high:g}; is its unit right?"
        )
    return values


def _angles(file: netCDF4.Dataset, time: np.ndarray, needed: bool) -> Columns:
    """The angles and distances that a file states. Beside a position, a bad one is left out."""
    stated: Columns = {}
    for column in sorted(SELENOGRAPHIC, key=lambda column: column.startswith("sun")):
        for name in [name for name in SELENOGRAPHIC[column][:2] if name in file.variables][:1]:
            try:
                stated[column] = _angle(file, str(name), column, len(time), stated)
            except InputError as error:
                if needed:
                    raise
                words = f"{error} It is not used, as 'sat_pos' gives the geometry"
                qc.info("input_unused", words, times=time)
    return {column: values for column, values in stated.items() if np.isfinite(values).any()}


def _sat_pos(path: Path, file: netCDF4.Dataset, count: int) -> tuple[np.ndarray, np.ndarray]:
    """``sat_pos`` [km], NaN for fill, and its frames; ``MOON`` for the Moon's own."""
    position, frames = np.full((count, 3), np.nan), np.full(count, "", dtype=object)
    stored = netcdf.numbers(file, "sat_pos") if "sat_pos" in file.variables else np.nan
    if np.isfinite(stored).any():
        position = netcdf.shaped(file, "sat_pos", "length", (count, 3))
        factor = unit_factor(str(getattr(file["sat_pos"], "units", "")), "length") or 1.0
        position[_is_fill(position / factor) | np.isnan(position).any(axis=1)] = np.nan
    rows = np.flatnonzero(np.nan_to_num(position).any(axis=1))
    names = netcdf.strings(file, "sat_pos_ref") if len(rows) else [""]
    if len(names) not in (1, count):
        raise InputError(f"{path}, variable 'sat_pos_ref': {len(names)} names for {count} time(s)")
    for row in rows:
        name = names[row % len(names)]
        try:
            frames[row] = "MOON" if squeeze(name) in _MOON_FRAMES else frame_name(name)
        except InputError as error:
            raise InputError(f"{path}, variable 'sat_pos_ref': {error}") from None
    return position, frames


def glod_positions(path: Path, file: netCDF4.Dataset, time: np.ndarray, has_orbit: bool) -> Columns:
    """For each time, the `POSITION` columns, ``frame``, and any of `SELENOGRAPHIC`."""
    position, frames = _sat_pos(path, file, len(time))
    lunar = frames == "MOON"
    stated = _angles(file, time, needed=bool(np.isin(frames, ("", "MOON")).any()))
    if lunar.any():
        x, y, z = np.where(lunar, position.T, np.nan)
        angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        for column, values in zip(OBSERVER, (*angles, np.hypot(np.hypot(x, y), z)), strict=True):
            stated.setdefault(column, values)
    blank = np.full(len(time), np.nan)
    by_angles = np.isfinite(sum(stated.get(column, blank) for column in OBSERVER))
    zero = (position == 0).all(axis=1)
    unknown = lunar | (zero & (by_angles | has_orbit))
    position[unknown], frames[unknown] = np.nan, ""
    if (zero & ~unknown).any():
        frames[zero & ~unknown] = "J2000"
        qc.warn(
            "position_assumed",
            f"{path}: 'sat_pos' is zero, so the Moon is taken as seen from the Earth's centre. If "
            "zero is a fill value, give the position: the ratios are wrong by up to 20%",
            times=time[zero & ~unknown],
        )
    if not (has_orbit or by_angles.any() or np.isfinite(position).any()):
        name = next((SELENOGRAPHIC[c][0] for c in OBSERVER if c not in stated), "sat_sel_lon")
        raise InputError(
            f"{path}: no position in 'sat_pos', and no variable {name!r} with a value; give "
            "either, or element sets (--elements)"
        )
    return dict(zip(POSITION, position.T, strict=True), frame=frames) | stated
