"""The solar diffuser's H-factor, from its stability monitor (SDSM)."""

import numpy as np
import xarray as xr

from lunarlib.equations._types import Values
from lunarlib.equations.diffuser import sd_illumination


def sdsm_h(
    dc_sd: xr.DataArray,
    dc_sun: xr.DataArray,
    brf: Values,
    tau_sd: Values,
    tau_sun: Values,
    cos_theta: Values,
) -> xr.DataArray:
    r"""H before it is normalised [1]; Sun et al. 2021, Eq. 2.

    .. math:: \left\langle \frac{dc_{SD}}{BRF\, \tau_{SDS} \cos\theta} \right\rangle \Big/
        \left\langle \frac{dc_{Sun}}{\tau_{SVS}} \right\rangle

    dc is counts less the dark view's. tau is the transmittance [1] of the SD's screen, misprinted
    as the SDSM's, and of the Sun view's. The means are over ``scan``, and skip NaN.
    """
    diffuser = (dc_sd / sd_illumination(tau_sd, cos_theta, brf)).mean("scan")
    return diffuser / (dc_sun / tau_sun).mean("scan")


def h_seen_by_sdsm(h: np.ndarray, weights: np.ndarray) -> np.ndarray:
    r"""What detector D measures, :math:`\int H E\, RSR_D d\lambda / \int E\, RSR_D d\lambda` [1].

    Sun et al. 2021, Eq. 3. `h` is by (time, wavelength). `weights`, by (detector, wavelength), is
    `rsr_weights` times the solar spectrum E.
    """
    return h @ weights.T / weights.sum(axis=-1)


def power_law_degradation(wavelength_um: Values, beta: Values, eta: Values) -> Values:
    r"""The degradation :math:`1 - H = \beta / \lambda^\eta` [1]; Sun et al. 2021, Eq. 4."""
    return beta * wavelength_um**-eta


def detector_9_ratio(h: Values, h_9: Values) -> Values:
    r""":math:`H_d / H_9` [1], free of the Sun screen's ripple; Lee et al. 2019, section 4.1."""
    return h / h_9


def detector_9_h(wavelength_um: Values, amplitude: Values, eta: Values) -> Values:
    r""":math:`H_9 = 1 / (1 + a \lambda_9^{-\eta})` [1]; after Lee et al. 2019, section 4.1.

    Under the power law, :math:`1 - H_d / H_9 = a (\lambda_d^{-\eta} - \lambda_9^{-\eta})`. A fit
    to the ratios gives eta and the `amplitude` :math:`a = \beta / H_9`.
    """
    return 1 / (1 + power_law_degradation(wavelength_um, amplitude, eta))
