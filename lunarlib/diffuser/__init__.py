"""The solar diffuser: H-factors, F-factors, m1, and their look-up tables."""

from lunarlib._compat.diffuser import recipe
from lunarlib.diffuser.direction import (
    azimuth_coefficient,
    direction_ratio,
    direction_uncertainty,
    fit_direction,
    fit_ratio_model,
    h_at_telescope,
    response_uncertainty,
)
from lunarlib.diffuser.events import flag_report, in_sweet_spot
from lunarlib.diffuser.h_factor import (
    h_at_detectors,
    h_by_band,
    h_from_ratio,
    h_quality,
    h_record,
    measured_h,
    while_monitored,
)
from lunarlib.diffuser.lunar_ratio import (
    lunar_f_factor,
    lunar_over_diffuser,
    lunar_patterns,
    remove_libration,
)
from lunarlib.diffuser.lut import (
    apply_f_factor,
    back_test,
    f_factor_table,
    forward_prediction,
    lut_times,
    smooth_table,
)
from lunarlib.diffuser.m1 import (
    last_detector_h,
    m1_change,
    m1_events,
    m1_table,
    method_choices,
    open_over_closed,
    relative_to_last_detector,
)
from lunarlib.diffuser.noise import (
    noise_model,
    scatter_about,
    snr_specification,
    typical_snr,
    uncertainty_budget,
)
from lunarlib.diffuser.quality import list_corrections, table_quality
from lunarlib.diffuser.response import response_record, sd_f_factor, throughput
from lunarlib.diffuser.screening import find_steps, refine_azimuth, screen_events
from lunarlib.diffuser.sd import detector_mean, high_gain_mean, sd_factor
from lunarlib.diffuser.sdsm import (
    dark_subtracted,
    fill_gaps,
    normalise_at,
    screen_at,
    screen_change,
    screen_outliers,
    sdsm_ratio,
)
from lunarlib.diffuser.spectrum import deconvolve, h_in_bands, h_spectrum, power_law
from lunarlib.diffuser.start import (
    starting_f,
    starting_h,
    starts_late,
    tie_to_start,
    value_at_start,
)
from lunarlib.diffuser.striping import (
    choose_striping,
    fit_striping,
    no_striping,
    published_striping,
    scene_excess,
    striping_model,
)
from lunarlib.equations import detector_excess, ratio_model

__all__ = [
    "apply_f_factor",
    "azimuth_coefficient",
    "back_test",
    "choose_striping",
    "dark_subtracted",
    "deconvolve",
    "detector_excess",
    "detector_mean",
    "direction_ratio",
    "direction_uncertainty",
    "f_factor_table",
    "fill_gaps",
    "find_steps",
    "fit_direction",
    "fit_ratio_model",
    "fit_striping",
    "flag_report",
    "forward_prediction",
    "h_at_detectors",
    "h_at_telescope",
    "h_by_band",
    "h_from_ratio",
    "h_in_bands",
    "h_quality",
    "h_record",
    "h_spectrum",
    "high_gain_mean",
    "in_sweet_spot",
    "last_detector_h",
    "list_corrections",
    "lunar_f_factor",
    "lunar_over_diffuser",
    "lunar_patterns",
    "lut_times",
    "m1_change",
    "m1_events",
    "m1_table",
    "measured_h",
    "method_choices",
    "no_striping",
    "noise_model",
    "normalise_at",
    "open_over_closed",
    "power_law",
    "published_striping",
    "ratio_model",
    "recipe",
    "refine_azimuth",
    "relative_to_last_detector",
    "remove_libration",
    "response_record",
    "response_uncertainty",
    "scatter_about",
    "scene_excess",
    "screen_at",
    "screen_change",
    "screen_events",
    "screen_outliers",
    "sd_f_factor",
    "sd_factor",
    "sdsm_ratio",
    "smooth_table",
    "snr_specification",
    "starting_f",
    "starting_h",
    "starts_late",
    "striping_model",
    "table_quality",
    "throughput",
    "tie_to_start",
    "typical_snr",
    "uncertainty_budget",
    "value_at_start",
    "while_monitored",
]
