"""MODIS's response versus scan angle (RVS) and its ocean corrections, after Lee et al. 2019.

The paper describes these in words. The formulas are our reading of the sections named.
"""

import numpy as np
import xarray as xr

from lunarlib.equations._types import Values
from lunarlib.equations.radiometry import modulated_average


def scan_position(angle_deg: Values, sd_deg: float, sv_deg: float) -> Values:
    r""":math:`u = (\vartheta - \vartheta_{SD}) / (\vartheta_{SV} - \vartheta_{SD})` [1].

    It is 0 at the solar diffuser's scan angle, and 1 at the space view's.
    """
    return (angle_deg - sd_deg) / (sv_deg - sd_deg)


def rvs_basis(u: np.ndarray, degree: int) -> np.ndarray:
    r"""The powers of u in :math:`RVS / RVS_0 = 1 + \sum_{i \ge 1} a_i(t) u^i`, by (angle, i).

    The polynomial of section 4.2. It has no free constant, since m1 holds the change at u = 0.
    """
    return u[:, None] ** np.arange(1, degree + 1)


def modulation_bias(
    weights: xr.DataArray, norm: xr.DataArray, scene: xr.DataArray, transmission: xr.DataArray
) -> xr.DataArray:
    r"""A `scene`'s `modulated_average` at each ``time``, over that with the prelaunch RSR [1].

    .. math:: b = \frac{\sum w T \rho / \sum n T}{\sum w \rho / \sum n}

    With an ocean's reflectance rho, and the Sun in both w and n, it is the bias of section 4.3.
    """
    prelaunch = xr.ones_like(transmission.isel(time=0, drop=True))
    now, before = (modulated_average(weights, norm, scene, t) for t in (transmission, prelaunch))
    return now / before


def m11_ratio(observed: Values, predicted: Values) -> Values:
    r"""One match-up's :math:`M_{11} = L_{observed} / L_{predicted}` [1]; section 5.2."""
    return observed / predicted


def scene_mean(m11: xr.DataArray) -> xr.DataArray:
    r""":math:`\langle M_{11} \rangle` [1], over the scan, the mirror sides and the detectors."""
    span = np.ptp(m11["scan_angle"].values)
    return (m11.integrate("scan_angle") / span).mean(["mirror_side", "detector"])


def normalise_m11(m11: xr.DataArray) -> xr.DataArray:
    r""":math:`M_{11} / \langle M_{11} \rangle` [1] at each time, which adds no trend."""
    return (m11 / scene_mean(m11)).assign_attrs(units="1")


def vicarious_gain(m11: xr.DataArray) -> xr.DataArray:
    r"""A band's g [1]: 1 over the mean of :math:`\langle M_{11} \rangle` in time; section 5.2.

    The corrected radiance is :math:`g L_{observed} / M_{11}`, with M11 normalised.
    """
    return (1 / scene_mean(m11).mean("time")).assign_attrs(units="1")
