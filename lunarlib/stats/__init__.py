"""Smoothing, outliers, drifts and intervals for series in time."""

from lunarlib.stats.bridging import as_status, bridged_fit, coverage
from lunarlib.stats.smoothing import (
    interpolate,
    local_fit,
    outliers,
    piecewise_fit,
    remove_pattern,
    robust_std,
)
from lunarlib.stats.trends import annual_amplitude, drift, periodogram

__all__ = [
    "annual_amplitude",
    "as_status",
    "bridged_fit",
    "coverage",
    "drift",
    "interpolate",
    "local_fit",
    "outliers",
    "periodogram",
    "piecewise_fit",
    "remove_pattern",
    "robust_std",
]
