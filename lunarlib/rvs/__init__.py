"""MODIS's response versus scan angle: desert trends, the Moon, and the residual correction."""

from lunarlib.rvs.desert import (
    angular_spread_pct,
    clear_sky,
    desert_trend,
    drift_by_angle,
    median_by_angle,
    relative_to_atmosphere,
    relative_to_brdf,
    repeat_angles,
    scan_angle,
    side_mean,
)
from lunarlib.rvs.fitting import lunar_trend, rvs_table
from lunarlib.rvs.lut import apply_m1
from lunarlib.rvs.ocean import ocean_bias, ocean_spectrum
from lunarlib.rvs.residual import fit_m11, normalise_m11, scene_mean, vicarious_gain
from lunarlib.rvs.sixs import atmosphere, surface_reflectance, toa_reflectance

__all__ = [
    "angular_spread_pct",
    "apply_m1",
    "atmosphere",
    "clear_sky",
    "desert_trend",
    "drift_by_angle",
    "fit_m11",
    "lunar_trend",
    "median_by_angle",
    "normalise_m11",
    "ocean_bias",
    "ocean_spectrum",
    "relative_to_atmosphere",
    "relative_to_brdf",
    "repeat_angles",
    "rvs_table",
    "scan_angle",
    "scene_mean",
    "side_mean",
    "surface_reflectance",
    "toa_reflectance",
    "vicarious_gain",
]
