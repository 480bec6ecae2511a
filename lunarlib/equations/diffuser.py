"""m1 and the F-factor from the solar diffuser (SD).

H is the SD's reflectance over that at launch [1], and its degradation (`loss`) is 1 - H.
"""

import xarray as xr

from lunarlib.equations._types import Values
from lunarlib.equations.radiometry import radiance_of

REFERENCE_AZIMUTH_DEG = 48.0


def sd_illumination(tau_sd: Values, cos_theta: Values, brf: Values, d_au: Values = 1.0) -> Values:
    r"""The factor :math:`S = \tau_{SDS} \cos\theta\, BRF / d^2` [1] that the SD's equations share.

    tau is the screen's transmittance [1], theta the Sun's zenith angle on the SD, BRF the SD's
    reflectance factor at launch [1], and d the distance to the Sun [AU].
    """
    return tau_sd * cos_theta * brf / d_au**2


def sd_radiance(illumination: Values, h: Values = 1.0, e_sun: Values = 1.0) -> Values:
    r"""The SD's radiance :math:`L_{SD} = S H E / \pi` [W m-2 sr-1 um-1], with E in [W m-2 um-1].

    Xiong et al. 2022, Eq. 2; Sun et al. 2021, Eq. 5, which lacks the pi.
    """
    return radiance_of(illumination * h, e_sun)


def m1_from_sd(illumination: Values, dn_star: Values, h: Values = 1.0) -> Values:
    r"""MODIS's :math:`m_1 = S H / dn^*` [1]; Xiong et al. 2022, Eq. 3; Lee et al. 2019, Eq. 2."""
    return illumination * h / dn_star


def f_from_sd(l_sd: Values, response: Values, rvs_sd: Values = 1.0) -> Values:
    r"""One scan's F-factor, :math:`F = RVS_{SD} L_{SD} / \sum_i c_i dn^i` [1].

    `l_sd` is the band average of `sd_radiance`, and `response` is `polynomial_response`.
    Xiong et al. 2022, Eq. 7. Its mean over the sweet spot is Sun et al. 2021, Eq. 6.
    """
    return rvs_sd * l_sd / response


def ratio_model(
    loss: Values, azimuth_deg: Values, c: Values, alpha_rta: Values, alpha_h: Values
) -> Values:
    r"""The lunar F-factor over the SD's [1]; Sun et al. 2021, Eq. 8.

    .. math:: r = c \frac{1 + \alpha_{RTA} (1 - H)}{1 + \alpha_H (1 - H)(\phi_H - 48^\circ)}

    phi is the solar azimuth [deg]. c [1], `alpha_rta` [1] and `alpha_h` [1/deg] are fitted.
    """
    return c * (1 + alpha_rta * loss) / (1 + alpha_h * loss * (azimuth_deg - REFERENCE_AZIMUTH_DEG))


def h_rta(h_sdsm: Values, r: Values) -> Values:
    r"""H towards the telescope, :math:`H_{RTA} = H_{SDSM} R` [1]; Sun et al. 2021, Eq. 9.

    R is `ratio_model` scaled to 1 at launch.
    """
    return h_sdsm * r


def detector_excess(radiance: xr.DataArray) -> xr.DataArray:
    r"""Measured striping, :math:`L / \langle L \rangle_D - 1` [1]; Sun et al. 2021, Eq. 10."""
    return (radiance / radiance.mean("detector") - 1).assign_attrs(units="1")


def striping_excess(c0: Values, c1: Values, degradation: Values, from_middle: Values) -> Values:
    r"""Modelled striping, :math:`R_{str} = -(c_0 + c_1 (1 - H)) (D - D_{mid})` [1].

    Sun et al. 2021, Eq. 10. `from_middle` is the detector's number D less the middle one's.
    Divide F by 1 + R to remove the striping.
    """
    return -(c0 + c1 * degradation) * from_middle
