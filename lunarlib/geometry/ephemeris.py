"""The Sun, the Moon and the Moon's orientation from JPL's DE421.

Vectors here have shape (3, n), in km, on ICRF axes.
"""

from functools import cache

import de421
import erfa
import numpy as np
from jplephem import Ephemeris
from numpy.polynomial.chebyshev import chebvander

from lunarlib.geometry.timescales import J2000_JD

AU_KM = erfa.DAU / 1e3
# DE421's principal axes to the mean-Earth frame.
_MEAN_EARTH = erfa.rx(
    -0.30 * erfa.DAS2R, erfa.ry(-78.56 * erfa.DAS2R, erfa.rz(-67.92 * erfa.DAS2R, np.eye(3)))
)
_DE421 = Ephemeris(de421)


@cache
def _coefficients(name: str) -> np.ndarray:
    """A series, mapped and not read: a few views need only a few of its pages."""
    return np.asarray(np.load(_DE421.path(f"jpl-{name}.npy"), mmap_mode="r"))


def _series(name: str, tt_days: np.ndarray) -> np.ndarray:
    """Sum one of DE421's Chebyshev series; several times faster than jplephem's general call."""
    sets = _coefficients(name)
    span = (_DE421.jomega - _DE421.jalpha) / len(sets)
    position = (tt_days + (J2000_JD - _DE421.jalpha)) / span
    index = position.astype(np.intp)
    basis = np.ascontiguousarray(chebvander(2 * (position - index) - 1, sets.shape[2] - 1))
    return np.ascontiguousarray(np.einsum("nij,nj->ni", sets.take(index, axis=0), basis).T)


def moon_km(tt_days: np.ndarray) -> np.ndarray:
    """The Moon from the Earth's centre."""
    return _series("moon", tt_days)


def sun_km(tt_days: np.ndarray, moon: np.ndarray) -> np.ndarray:
    """The Sun from the Earth's centre, given the Moon's place at the same times."""
    earth = _series("earthmoon", tt_days) - moon * _DE421.earth_share
    return _series("sun", tt_days) - earth


def to_selenographic(tt_days: np.ndarray, *vectors: np.ndarray) -> list[np.ndarray]:
    """Turn vectors to the Moon's mean-Earth axes, by Rz(psi) Rx(theta) Rz(phi)."""
    angles = _series("librations", tt_days)
    (cos_phi, cos_theta, cos_psi), (sin_phi, sin_theta, sin_psi) = np.cos(angles), np.sin(angles)
    turned = []
    for x, y, z in vectors:
        x, y = cos_phi * x + sin_phi * y, cos_phi * y - sin_phi * x
        y, z = cos_theta * y + sin_theta * z, cos_theta * z - sin_theta * y
        x, y = cos_psi * x + sin_psi * y, cos_psi * y - sin_psi * x
        turned.append(_MEAN_EARTH @ np.array([x, y, z]))
    return turned
