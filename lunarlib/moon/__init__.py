"""From lunar counts to irradiances, ratios, trends and fitted models."""

from lunarlib._compat.moon import judged, mask_damage, over_each, unseen_scatter
from lunarlib.moon.bad_pixels import fill_lost, mask_bad_pixels
from lunarlib.moon.excluding import exclude
from lunarlib.moon.fitting import fit_binned, fit_joint, fit_libration, standard_irradiance
from lunarlib.moon.image import (
    check_disk_size,
    check_glod_image,
    diameter_mrad,
    disk_mask,
    integrate_glod,
    limb_diameters,
    oversampling_from_size,
)
from lunarlib.moon.integration import (
    band_radiance,
    integrate_event,
    launch_and_calibrated,
    observations_from_counts,
)
from lunarlib.moon.outliers import flag_outliers
from lunarlib.moon.patterns import annual_term, find_steps
from lunarlib.moon.ratios import (
    flag_counts,
    flag_unselected,
    geometry_terms,
    measured_over_model,
    ratio_table,
    select,
    usable,
)
from lunarlib.moon.scans import (
    band_counts,
    detector_irradiance,
    lunar_radiance,
    oversampling_from_geometry,
    pixel_size_mrad,
    restore_saturated,
    subtract_background,
    whole_disk_irradiance,
    whole_disk_scans,
)
from lunarlib.moon.trending import (
    curve_status,
    curve_uncertainty,
    lunar_coefficient,
    normalise_to_diffuser,
    normalise_to_first,
    running_curve,
    side_ratio,
    trend_summary,
)
from lunarlib.moon.validating import (
    out_of_sample_scatter,
    ratios_by_model,
    training_years,
    validated_coefficients,
)

__all__ = [
    "annual_term",
    "band_counts",
    "band_radiance",
    "check_disk_size",
    "check_glod_image",
    "curve_status",
    "curve_uncertainty",
    "detector_irradiance",
    "diameter_mrad",
    "disk_mask",
    "exclude",
    "fill_lost",
    "find_steps",
    "fit_binned",
    "fit_joint",
    "fit_libration",
    "flag_counts",
    "flag_outliers",
    "flag_unselected",
    "geometry_terms",
    "integrate_event",
    "integrate_glod",
    "judged",
    "launch_and_calibrated",
    "limb_diameters",
    "lunar_coefficient",
    "lunar_radiance",
    "mask_bad_pixels",
    "mask_damage",
    "measured_over_model",
    "normalise_to_diffuser",
    "normalise_to_first",
    "observations_from_counts",
    "out_of_sample_scatter",
    "over_each",
    "oversampling_from_geometry",
    "oversampling_from_size",
    "pixel_size_mrad",
    "ratio_table",
    "ratios_by_model",
    "restore_saturated",
    "running_curve",
    "select",
    "side_ratio",
    "standard_irradiance",
    "subtract_background",
    "training_years",
    "trend_summary",
    "unseen_scatter",
    "usable",
    "validated_coefficients",
    "whole_disk_irradiance",
    "whole_disk_scans",
]
