"""From counts to radiance and reflectance: the calibration equations of VIIRS and MODIS."""

from lunarlib.equations.radiometry import RADIANCE_UNITS as RADIANCE_UNITS
from lunarlib.equations.radiometry import (
    modis_reflectance,
    polynomial_response,
    radiance_of,
    reflectance_of,
    viirs_radiance,
)

__all__ = [
    "modis_reflectance",
    "polynomial_response",
    "radiance_of",
    "reflectance_of",
    "viirs_radiance",
]
