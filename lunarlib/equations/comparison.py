"""Two sensors, A and B, compared through the Moon, after Xiong et al. 2022."""

import xarray as xr

from lunarlib.equations._types import Values


def model_ratio(i_measured: Values, i_model: Values) -> Values:
    r"""Measured over modelled irradiance, :math:`r = I / I_{model}` [1]: each half of Eq. 10."""
    return i_measured / i_model


def double_ratio(r_a: xr.DataArray, r_b: xr.DataArray) -> xr.DataArray:
    r""":math:`R_{A/B} = \langle r_A \rangle / \langle r_B \rangle` [1]; Eq. 10.

    Each mean is over that sensor's own ``time``, and skips NaN.
    """
    return r_a.mean("time") / r_b.mean("time")


def solar_factor(e_sun_a: Values, e_sun_b: Values) -> Values:
    r""":math:`C_{A/B} = \bar E_B / \bar E_A` [1]; Eq. 12.

    Both are band averages over A's RSR [W m-2 um-1]: of A's solar spectrum, and of B's.
    """
    return e_sun_b / e_sun_a


def difference_pct(ratio: xr.DataArray, correction: xr.DataArray | float = 1.0) -> xr.DataArray:
    r""":math:`DIF = 100 (C R - 1)` [%], where C R is the corrected ratio of Eq. 11."""
    return (100 * (correction * ratio - 1)).assign_attrs(units="percent")


def in_quadrature(*terms: Values) -> Values:
    r""":math:`\sqrt{\sum U_i^2}`: UC in Tables 3 to 7, which the paper calls a root mean square."""
    return sum(term**2 for term in terms) ** 0.5


def std_pct(r_a: xr.DataArray, r_b: xr.DataArray) -> xr.DataArray:
    r""":math:`STD = 100 \sqrt{(s_A / \langle r_A \rangle)^2 + (s_B / \langle r_B \rangle)^2}` [%].

    s is the sample standard deviation over ``time``. Tables 3 to 5 list STD, with no formula.
    """
    return in_quadrature(*(100 * r.std("time", ddof=1) / r.mean("time") for r in (r_a, r_b)))
