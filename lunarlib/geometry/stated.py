"""Check the angles and distances in a file against each other, its time and its position."""

import json

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.equations.lunar_model import STANDARD_DISTANCE_KM
from lunarlib.errors import InputError
from lunarlib.geometry.surface import unit_vector
from lunarlib.io.formats.positions import SELENOGRAPHIC
from lunarlib.io.formats.records import ANGLES
from lunarlib.io.parsing.times import iso

# A misfit that gets a warning, and one that is refused. The first is about 0.1% of irradiance.
_LIMITS = {"deg": (0.06, 0.5), "au": (5e-4, 5e-3), "km": (200.0, np.inf)}
_HIGHEST_ORBIT_KM = 50_000.0


def _wrapped(angle_deg: np.ndarray) -> np.ndarray:
    return np.where(np.abs(angle_deg) > 180, (angle_deg + 180) % 360 - 180, angle_deg)


def _place(observations: xr.Dataset, rows: np.ndarray) -> str:
    time = str(iso(observations["time"].values[rows][0]))
    file = json.loads(observations.attrs.get("angle_files", "{}")).get(time[:19], "observations")
    return f"{file}, at {time}" + f" and {rows.sum() - 1} more time(s)" * int(rows.sum() > 1)


def _suspect(observations: xr.Dataset, rows: np.ndarray, cause: str) -> None:
    times = observations["time"].values[rows]
    qc.warn("geometry_suspect", f"{_place(observations, rows)}: {cause}", times=times)


def _check(
    observations: xr.Dataset, name: str, true: np.ndarray, used: np.ndarray, source: str
) -> None:
    """Compare a stated variable with what `source` gives, wherever that is not NaN."""
    stated, unit = observations[name].values, name.rsplit("_", 1)[-1]
    misfit = np.abs(stated) - np.abs(true) if name == "phase_deg" else stated - true
    misfit = np.abs(_wrapped(misfit) if unit == "deg" else misfit)
    small, large = _LIMITS[unit]
    fatal = used & (misfit > large)
    rows = fatal if fatal.any() else misfit > small
    if not rows.any():
        return
    given, right = stated[rows][0], true[rows][0]
    cause = "a value, its unit or the time is wrong"
    if unit == "deg" and abs(_wrapped(given + right)) < small:
        cause = "its sign is reversed; east and north are positive"
    elif unit == "deg" and abs(abs(np.degrees(given)) - abs(right)) < large:
        cause = "it is in radians; state its units"
    elif not used[rows][0]:
        cause = "the position is used, so check it, its frame and the time"
    variable = SELENOGRAPHIC[name][0]
    text = f"{variable!r} is {given:.6g} {unit}, but from {source} it is {right:.6g}: {cause}"
    if fatal.any():
        raise InputError(f"{_place(observations, rows)}: {text}")
    _suspect(observations, rows, text)


def _direction(geometry: xr.Dataset, whose: str) -> np.ndarray:
    return unit_vector(geometry[f"{whose}_lon_deg"].values, geometry[f"{whose}_lat_deg"].values)


def with_stated(computed: xr.Dataset, observations: xr.Dataset, placed: np.ndarray) -> xr.Dataset:
    """A geometry with the observations' own angles wherever they are not `placed` by a position.

    There, `computed` is the view from the Earth's centre.
    """
    names = [name for name in ANGLES if name in observations]
    if not names:
        return computed
    geometry = computed.copy(deep=True)
    for name in names:
        values = observations[name].values
        rows = ~placed & np.isfinite(values)
        geometry[name].values[rows] = (_wrapped(values) if "lon" in name else values)[rows]
    # A file may give the standard distances as its own, with irradiances to match.
    distance = geometry["observer_moon_km"].values
    standard = (geometry["sun_moon_au"].values == 1) & (distance == STANDARD_DISTANCE_KM)
    declared = np.asarray(observations.get("standard_distances", False))
    nominal = ~(placed | standard | declared) & (distance == STANDARD_DISTANCE_KM)
    if nominal.any():
        cause = (
            "'distance_sat_moon' is the standard 384,400 km; unless the irradiance is scaled to "
            "it, the ratios are wrong by up to 30%"
        )
        _suspect(observations, nominal, cause)
    for name in names:
        true, of_sun = computed[name].values, name.startswith("sun")
        true = np.where((placed | of_sun) & ~(standard & (name == "sun_moon_au")), true, np.nan)
        _check(observations, name, true, ~placed, "the time" if of_sun else "the position")
    sun, observer = _direction(geometry, "sun"), _direction(geometry, "observer")
    phase = np.degrees(np.arccos(np.clip((sun * observer).sum(axis=0), -1, 1)))
    if "phase_deg" in names:
        source = "the Sun's and the observer's longitudes and latitudes"
        _check(observations, "phase_deg", np.where(placed, np.nan, phase), ~placed, source)
        phase = np.where(np.isnan(observations["phase_deg"]), phase, observations["phase_deg"])
    # Some files give the phase without its sign; the two longitudes settle it.
    signed = np.copysign(phase, sun[0] * observer[1] - sun[1] * observer[0])
    geometry["phase_deg"].values[~placed] = signed[~placed]
    earth = _direction(computed, "observer") * computed["observer_moon_km"].values
    reach = np.where(standard, np.linalg.norm(earth, axis=0), distance)
    radius = np.linalg.norm(observer * reach - earth, axis=0)
    far = ~placed & (radius > _HIGHEST_ORBIT_KM)
    if far.any():
        cause = (
            "'sat_sel_lon', 'sat_sel_lat' and 'distance_sat_moon' put the observer "
            f"{radius[far][0]:,.0f} km from the Earth; unless it was, a sign, a unit or the time "
            "is wrong"
        )
        _suspect(observations, far, cause)
    return geometry
