"""Fit over ROLO where a low polynomial cannot follow the Moon, and restate the result as Eq. 5.

Towards full Moon the phase curve steepens too fast for the paper's quartic. The polynomial is
then fitted to the ratio to ROLO. The product of the two is stored in the usual form, as a
polynomial of high degree with close bins of libration, so every fitted model is read alike.
"""

import numpy as np
import xarray as xr
from numpy.polynomial import Chebyshev, Polynomial

from lunarlib import equations
from lunarlib.geometry import phase_sweep
from lunarlib.models import EmpiricalModel, Rolo
from lunarlib.models.empirical import libration_terms, make_branch, scaled_phase
from lunarlib.sensors import Sensor
from lunarlib.settings import MoonSettings

# The stored polynomial's degree and bins, and the grid that they are fitted on.
_DEGREE, _BINS, _PHASES = 18, 24, 200
_LIBRATIONS_DEG = np.meshgrid(np.linspace(-7, 7, 5), np.linspace(-6, 6, 5), [-1.3, 0, 1.3])
_FULL_LATITUDE_DEG = 8  # at a smaller phase, the two latitudes cannot be so far apart


def needs_rolo(phase_deg: np.ndarray, sensor: Sensor, degree: int, limits: MoonSettings) -> bool:
    """Whether phases come so near full Moon that a polynomial misses ROLO's own curve."""
    if np.abs(phase_deg).min() > limits.polynomial_phase_deg or not np.ptp(phase_deg):
        return False
    phase = np.linspace(phase_deg.min(), phase_deg.max(), 100 + degree)
    curve = Rolo().standard_irradiance(phase_sweep(phase), sensor)[:, 0]
    misfit = np.abs(Polynomial.fit(phase, curve, degree)(phase) / curve - 1)
    return bool(misfit.max() > limits.polynomial_misfit)


def times_rolo(branch: xr.Dataset, sensor: Sensor) -> xr.Dataset:
    """A branch that was fitted to the ratio to ROLO, as a branch for the irradiance itself."""
    ratio, limits = EmpiricalModel(branch), branch["phase_limits_deg"].values[0]

    def irradiance(at: xr.Dataset) -> np.ndarray:
        parts = ratio.parts(at.assign(phase_deg=at["phase_deg"].clip(*limits)))
        fitted = equations.empirical_irradiance(parts["phase_curve"], parts["libration"])
        return fitted.values * Rolo().standard_irradiance(at, sensor)

    phase = np.linspace(limits[0], limits[1], _PHASES)
    x = scaled_phase(phase, limits)
    curves = [
        Chebyshev.fit(x, curve, _DEGREE, [-1, 1], w=1 / curve).convert(kind=Polynomial).coef
        for curve in irradiance(phase_sweep(phase)).T
    ]
    bins, libration = np.sort(np.geomspace(limits[0], limits[1], _BINS)), []
    lon, lat, sun = _LIBRATIONS_DEG
    for one in bins:
        room = min(1, abs(one) / _FULL_LATITUDE_DEG)
        at = phase_sweep(one, lon, room * lat, room * sun)
        excess = irradiance(at) / irradiance(phase_sweep(one)) - 1
        libration.append(np.linalg.lstsq(libration_terms(at), excess)[0].T)
    result = make_branch(sensor, limits, curves, bins, libration)
    others = branch.drop_vars([*result.data_vars, "power", "bin"])
    return result.merge(others).assign_attrs(fitted_to="the ratio to ROLO")
