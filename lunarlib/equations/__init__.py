"""The papers' equations, as pure functions: no file, warning, threshold or sensor.

Read them in this order: radiometry, diffuser, sdsm, moon, lunar_model, rvs, comparison.
"""

from lunarlib.equations.comparison import (
    difference_pct,
    double_ratio,
    in_quadrature,
    model_ratio,
    solar_factor,
    std_pct,
)
from lunarlib.equations.diffuser import (
    detector_excess,
    f_from_sd,
    h_rta,
    m1_from_sd,
    ratio_model,
    sd_illumination,
    sd_radiance,
    striping_excess,
)
from lunarlib.equations.lunar_model import (
    disk_irradiance,
    empirical_irradiance,
    inverse_square,
    libration_basis,
    libration_effect,
    opposition_terms,
    phase_curve,
    rolo_reflectance,
    smooth_terms,
)
from lunarlib.equations.moon import (
    coefficient_from_moon,
    oversampling_factor,
    pixel_angle_mrad,
    pixel_solid_angle,
    summed_irradiance,
)
from lunarlib.equations.radiometry import (
    dn_star,
    modis_reflectance,
    modulated_average,
    polynomial_response,
    radiance_of,
    reflectance_of,
    rsr_weights,
    viirs_radiance,
)
from lunarlib.equations.rvs import (
    m11_ratio,
    modulation_bias,
    normalise_m11,
    rvs_basis,
    scan_position,
    scene_mean,
    vicarious_gain,
)
from lunarlib.equations.sdsm import (
    detector_9_h,
    detector_9_ratio,
    h_seen_by_sdsm,
    power_law_degradation,
    sdsm_h,
)

__all__ = [
    "coefficient_from_moon", "detector_9_h", "detector_9_ratio", "detector_excess",
    "difference_pct", "disk_irradiance", "dn_star", "double_ratio", "empirical_irradiance",
    "f_from_sd", "h_rta", "h_seen_by_sdsm", "in_quadrature", "inverse_square", "libration_basis",
    "libration_effect", "m11_ratio", "m1_from_sd", "model_ratio", "modis_reflectance",
    "modulated_average", "modulation_bias", "normalise_m11", "opposition_terms",
    "oversampling_factor", "phase_curve", "pixel_angle_mrad", "pixel_solid_angle",
    "polynomial_response", "power_law_degradation", "radiance_of", "ratio_model", "reflectance_of",
    "rolo_reflectance", "rsr_weights", "rvs_basis", "scan_position", "scene_mean",
    "sd_illumination", "sd_radiance", "sdsm_h", "smooth_terms", "solar_factor", "std_pct",
    "striping_excess", "summed_irradiance", "vicarious_gain", "viirs_radiance",
]  # fmt: skip
