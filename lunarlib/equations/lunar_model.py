"""The Moon's irradiance from the geometry of a view: ROLO, and Sun and Xiong's model.

alpha and beta are the observer's selenographic longitude and latitude [deg].
"""

import numpy as np

from lunarlib.equations._types import Values

STANDARD_DISTANCE_KM = 384_400.0
MOON_SOLID_ANGLE_SR = 6.4177e-5  # at the standard distance


def inverse_square(sun_moon_au: Values, observer_moon_km: Values) -> Values:
    r"""The distance factor :math:`1 / (r_{SM} r_{MS})^2` [1] of Sun and Xiong 2021, Eq. 5.

    The Sun's distance from the Moon counts in AU, and the observer's in units of 384,400 km.
    """
    return (STANDARD_DISTANCE_KM / (observer_moon_km * sun_moon_au)) ** 2


def smooth_terms(
    phase_deg: Values, sun_lon_deg: Values, first_deg: Values, second_deg: Values
) -> list:
    """What a0 to c4 multiply in `rolo_reflectance`; c1 and c3 go with the `first_deg` libration."""
    g, sun = np.radians(np.abs(phase_deg)), np.radians(sun_lon_deg)
    sun3 = sun * sun * sun
    phase_terms = [np.ones_like(g), g, g * g, g * g * g, sun, sun3, sun3 * sun * sun]
    return [*phase_terms, first_deg, second_deg, sun * first_deg, sun * second_deg]


def opposition_terms(phase_deg: Values, p: Values) -> list:
    """What d1 to d3 multiply in `rolo_reflectance`: the brightening near full Moon."""
    big_g = np.abs(phase_deg)
    return [np.exp(-big_g / p[0]), np.exp(-big_g / p[1]), np.cos((big_g - p[2]) / p[3])]


def rolo_reflectance(
    abcd: np.ndarray, p: Values, phase_deg: Values, sun_lon_deg: Values, alpha: Values, beta: Values
) -> np.ndarray:
    r"""The disk's reflectance A [1], by (wavelength, time); Kieffer and Stone 2005, Eq. 10.

    .. math:: \ln A = {} & \sum_{i=0}^3 a_i g^i + \sum_{j=1}^3 b_j \Phi^{2j-1}
        + c_1 \alpha + c_2 \beta + c_3 \Phi \alpha + c_4 \Phi \beta \\
        & + d_1 e^{-G/p_1} + d_2 e^{-G/p_2} + d_3 \cos \frac{G - p_3}{p_4}

    g [rad] and G [deg] are the absolute phase, and Phi is the Sun's longitude [rad]. `abcd` has a
    row of a0 to d3 for each wavelength. c1 and c3 go with longitude; LIME gives them latitude.
    """
    terms = smooth_terms(phase_deg, sun_lon_deg, alpha, beta) + opposition_terms(phase_deg, p)
    return np.exp(abcd @ np.array(terms))


def disk_irradiance(reflectance: Values, e_sun: Values = 1.0) -> Values:
    r""":math:`I = A E \Omega / \pi` at the standard distances, in E's unit [W m-2 um-1].

    A is the disk's reflectance [1], E the solar irradiance, and Omega the Moon's solid angle [sr].
    """
    return reflectance * e_sun * MOON_SOLID_ANGLE_SR / np.pi


def phase_curve(phase: Values, a: np.ndarray) -> np.ndarray:
    r""":math:`\Theta = \sum_i a_i \phi^i` [W m-2 um-1], by (time, band); `a` is by (band, i).

    Sun and Xiong 2021, Eq. 7, less a stray first symbol. The `phase` is scaled as `a` was fitted.
    """
    return np.polynomial.polynomial.polyval(phase, a.T).T


def libration_basis(alpha: Values, beta: Values, gamma: Values) -> np.ndarray:
    """What c1 to c6 multiply in `libration_effect`, by (time, term)."""
    return np.column_stack([alpha, beta, alpha * alpha, beta * beta, alpha * beta, gamma])


def libration_effect(basis: np.ndarray, c: np.ndarray) -> np.ndarray:
    r"""L [1], by (time, band), with `c` by (band, term); Sun and Xiong 2021, Eq. 6.

    .. math:: L = c_1 \alpha + c_2 \beta + c_3 \alpha^2 + c_4 \beta^2 + c_5 \alpha\beta + c_6 \gamma

    gamma is the Sun's latitude [deg]. It is misprinted beside c5, with a lambda in its place.
    """
    return basis @ c.T


def empirical_irradiance(theta: Values, libration: Values) -> Values:
    r""":math:`I = \Theta (1 + L)` [W m-2 um-1] at the standard distances.

    Times `inverse_square`, it is Sun and Xiong 2021, Eq. 5, less a stray first symbol.
    """
    return theta * (1 + libration)
