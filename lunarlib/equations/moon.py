"""The Moon's irradiance from a scanner's pixels, and the calibration that it gives."""

from lunarlib.equations._types import Values


def pixel_angle_mrad(pixel_km: Values, altitude_km: Values) -> Values:
    r"""A pixel's angle :math:`\delta` [mrad]: its size at nadir over the orbit's altitude."""
    return 1e3 * pixel_km / altitude_km


def pixel_solid_angle(along_track_mrad: Values, along_scan_mrad: Values) -> Values:
    r""":math:`\omega = \delta_{track} \delta_{scan}` [sr].

    For MODIS, with S sub-frames, it is :math:`1 / (705 S)^2`; Sun and Xiong 2021, Eq. 3.
    """
    return along_track_mrad * along_scan_mrad * 1e-6


def oversampling_factor(pixel_mrad: Values, step_mrad: Values) -> Values:
    r""":math:`f_{os}` [1]: a pixel's angle along track, over the Moon's step between scans."""
    return pixel_mrad / step_mrad


def summed_irradiance(
    radiance: Values, omega: Values, axis: int | tuple[int, ...], f_os: Values = 1.0
) -> Values:
    r"""Irradiance :math:`I = \omega \sum L / f_{os}` [W m-2 um-1]; NaN if a pixel's L is.

    Summed over each scan that holds the whole disk, its mean is Xiong et al. 2022, Eq. 4 and 8;
    Eq. 8 lacks the sum. Summed over all scans of each detector, with `f_os`, its mean is Sun and
    Xiong 2021, Eq. 2.
    """
    return omega * radiance.sum(axis=axis) / f_os


def coefficient_from_moon(ratio: Values) -> Values:
    r"""The lunar m1 or F-factor up to a constant, :math:`I_{model} / I` [1].

    `ratio` is the `model_ratio` of an irradiance I that keeps one fixed calibration. Xiong et al.
    2022, Eq. 5 and 9; Sun and Xiong 2021, Eq. 4; Sun et al. 2021, Eq. 7.
    """
    return 1 / ratio
