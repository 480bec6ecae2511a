"""MODIS's response versus scan angle: desert trends, the Moon, and the residual correction."""

from lunarlib._compat.rvs import under_m1
from lunarlib.equations import normalise_m11, scene_mean, vicarious_gain
from lunarlib.rvs.desert import (
    air_over_site,
    angle_groups,
    angular_spread_pct,
    clear_sky,
    drift_by_angle,
    median_by_angle,
    relative_reflectance,
    relative_to_atmosphere,
    relative_to_brdf,
    repeat_angles,
    scan_angle,
    side_mean,
    usable_overpasses,
)
from lunarlib.rvs.diffuser_check import corrected_h, corrected_trend, diffuser_error, tie_m1
from lunarlib.rvs.lut import apply_m1, corrections, rvs_table, starting_rvs
from lunarlib.rvs.ocean import earlier_throughput, fit_m11, ocean_bias, ocean_spectrum
from lunarlib.rvs.sixs import atmosphere, surface_reflectance, toa_reflectance
from lunarlib.rvs.steps import desert_steps
from lunarlib.rvs.trends import desert_trend, lunar_trend, with_detector_m1, within_lut_period

__all__ = [
    "air_over_site",
    "angle_groups",
    "angular_spread_pct",
    "apply_m1",
    "atmosphere",
    "clear_sky",
    "corrected_h",
    "corrected_trend",
    "corrections",
    "desert_steps",
    "desert_trend",
    "diffuser_error",
    "drift_by_angle",
    "earlier_throughput",
    "fit_m11",
    "lunar_trend",
    "median_by_angle",
    "normalise_m11",
    "ocean_bias",
    "ocean_spectrum",
    "relative_reflectance",
    "relative_to_atmosphere",
    "relative_to_brdf",
    "repeat_angles",
    "rvs_table",
    "scan_angle",
    "scene_mean",
    "side_mean",
    "starting_rvs",
    "surface_reflectance",
    "tie_m1",
    "toa_reflectance",
    "under_m1",
    "usable_overpasses",
    "vicarious_gain",
    "with_detector_m1",
    "within_lut_period",
]
