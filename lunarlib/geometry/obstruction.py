"""When the Earth is in the way: of the sunlight, or of the view."""

import erfa
import numpy as np

from lunarlib.geometry import ephemeris
from lunarlib.geometry.orbits import EARTH_RADIUS_KM
from lunarlib.geometry.timescales import tt_days
from lunarlib.geometry.view import MOON_RADIUS_KM

_SUN_RADIUS_KM = 695_700.0
_ATMOSPHERE = 1.01  # Danjon's enlargement of the Earth's shadow
_TO_SPHERE = np.array([[1], [1], [1 / (1 - erfa.eform(erfa.WGS84)[1])]])


def _angle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.arctan2(np.linalg.norm(np.cross(a, b, axis=0), axis=0), np.sum(a * b, axis=0))


def in_earth_shadow(time: np.ndarray) -> np.ndarray:
    """True while any part of the Moon is in the Earth's shadow, penumbra included."""
    days = tt_days(time)
    moon = ephemeris.moon_km(days)
    sun = ephemeris.sun_km(days, moon)
    near, far = np.linalg.norm(moon, axis=0), np.linalg.norm(sun, axis=0)
    reach = (_ATMOSPHERE * EARTH_RADIUS_KM + MOON_RADIUS_KM) / near
    return _angle(moon, -sun) < reach + (_SUN_RADIUS_KM + EARTH_RADIUS_KM) / far


def height_km(position_km: np.ndarray) -> np.ndarray:
    """The height above the ellipsoid, to 0.3%, of positions of shape (n, 3) in any frame."""
    return np.linalg.norm(position_km.T * _TO_SPHERE, axis=0) - EARTH_RADIUS_KM


def behind_earth(time: np.ndarray, position_km: np.ndarray) -> np.ndarray:
    """True where the Earth hides any of the Moon from a J2000 position other than its centre."""
    observer = position_km.T * _TO_SPHERE
    sight = ephemeris.moon_km(tt_days(time)) * _TO_SPHERE - observer
    radius = np.linalg.norm(observer, axis=0)
    limb = np.arcsin(EARTH_RADIUS_KM / np.maximum(radius, EARTH_RADIUS_KM))
    disk = MOON_RADIUS_KM / np.linalg.norm(sight, axis=0)
    beyond = np.linalg.norm(sight, axis=0) > radius * np.cos(limb)
    return (_angle(sight, -observer) < limb + disk) & beyond & (radius > 0)
