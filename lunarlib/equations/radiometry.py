"""Counts to radiance and reflectance, and averages over a band.

dn is counts less the background, RVS the response versus scan angle [1], E the band's solar
irradiance at 1 AU [W m-2 um-1], and d the distance to the Sun [AU].
"""

import numpy as np
import xarray as xr

from lunarlib.equations._types import Values

RADIANCE_UNITS = "W m-2 sr-1 um-1"


def dn_star(dn: Values, k: Values, t: Values, t_ref: Values) -> Values:
    r"""MODIS's corrected counts, :math:`dn^* = dn (1 + k (T - T_{ref}))`, in the precision of dn.

    T is the instrument's temperature [K], and k is in [1/K].
    Lee et al. 2019 name the correction, and do not print its form.
    """
    return dn * (1 + k * (t - t_ref)).astype(dn.dtype)


def modis_reflectance(
    dn: Values, m1: Values, rvs: Values = 1.0, earth_sun_au: Values = 1.0
) -> Values:
    r"""The reflectance factor :math:`\rho \cos\theta = m_1 dn^* d^2 / RVS` [1].

    Lee et al. 2019, Eq. 1, which leaves out the d that their Eq. 2 implies.
    """
    return dn * m1 * earth_sun_au**2 / rvs


def radiance_of(
    reflectance_factor: Values, solar_irradiance: Values, earth_sun_au: Values = 1.0
) -> Values:
    r"""Radiance :math:`L = \rho \cos\theta\, E / (\pi d^2)` [W m-2 sr-1 um-1].

    Of `modis_reflectance`, it is Xiong et al. 2022, Eq. 1, and Sun and Xiong 2021, Eq. 1.
    """
    return reflectance_factor * solar_irradiance / (np.pi * earth_sun_au**2)


def reflectance_of(
    radiance: Values, solar_irradiance: Values, earth_sun_au: Values = 1.0
) -> Values:
    r"""The inverse of `radiance_of`, :math:`\rho \cos\theta = \pi L d^2 / E` [1]."""
    return radiance / radiance_of(1.0, solar_irradiance, earth_sun_au)


def polynomial_response(dn: xr.DataArray, c: xr.DataArray) -> xr.DataArray:
    r"""VIIRS's prelaunch radiance :math:`\sum_i c_i dn^i` [W m-2 sr-1 um-1]; i is ``order``."""
    return xr.polyval(dn, c, degree_dim="order")


def viirs_radiance(
    dn: xr.DataArray, c: xr.DataArray, f_factor: Values = 1.0, rvs: Values = 1.0
) -> xr.DataArray:
    r"""Radiance :math:`L = F \sum_i c_i dn^i / RVS` [W m-2 sr-1 um-1], with the F-factor F [1].

    Sun et al. 2021, Eq. 1; Xiong et al. 2022, Eq. 6.
    """
    radiance = f_factor * polynomial_response(dn, c) / rvs
    return radiance.drop_attrs().assign_attrs(units=RADIANCE_UNITS)


def rsr_weights(wavelength: np.ndarray, rsr: np.ndarray) -> np.ndarray:
    r"""Trapezoid weights :math:`w = RSR\, \Delta\lambda / \int RSR\, d\lambda` [1].

    The band average of a spectrum E is :math:`\sum w E`, as in Xiong et al. 2022, Eq. 12.
    """
    middles = (wavelength[1:] + wavelength[:-1]) / 2
    weights = rsr * np.diff(middles, prepend=wavelength[0], append=wavelength[-1])
    return weights / weights.sum()


def modulated_average(
    weights: xr.DataArray,
    norm: xr.DataArray,
    values: xr.DataArray | float,
    transmission: xr.DataArray,
) -> xr.DataArray:
    r"""The band average :math:`\sum w T x / \sum n T` of `values` x, over ``wavelength``.

    The optics' `transmission` T [1] modulates the RSR, as in Sun et al. 2021, Eq. 6. The `weights`
    w and the `norm` n are `rsr_weights`; either may be multiplied by the solar spectrum.
    """
    top = xr.dot(transmission * values, weights, dim="wavelength", optimize=True)
    return top / xr.dot(transmission, norm, dim="wavelength", optimize=True)
