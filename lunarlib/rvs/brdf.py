"""A desert's dependence on the Sun's and the view's angles, told from the sensor's degradation.

All the overpasses are fitted together, so no view angle has to repeat, and the orbit may drift.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.settings import RvsSettings
from lunarlib.stats.known import known_mean
from lunarlib.stats.smoothing import YEAR_DAYS, alike, days_of, least_squares
from lunarlib.stats.trends import annual_terms, spline_terms

_CUBIC, _SCAN_EDGE_DEG = 3, 55
_RIDGE, _SHORTEST_YEARS = 1e-5, 1e-3  # these settle what a gap or a short record leaves free


def _geometry_terms(geometry: xr.Dataset) -> np.ndarray:
    """A cubic in the slant of the two paths, Rayleigh's phase function and the backscatter.

    Any ``water_cm`` is a term too, since its season would otherwise pass for the Sun's.
    """
    sun, view = (np.radians(geometry[f"{name}_zenith_deg"].values) for name in ("solar", "view"))
    azimuth = np.radians((geometry["view_azimuth_deg"] - geometry["solar_azimuth_deg"]).values)
    back = np.sin(sun) * np.sin(view) * np.cos(azimuth)
    mu_sun, mu_view = np.cos(sun), np.cos(view)
    phase = np.log(1 + (mu_sun * mu_view + back) ** 2)
    slant = -np.log(mu_sun * mu_view)
    mass = 1 / mu_sun + 1 / mu_view
    terms = [mu_sun, mass]
    for degree in range(1, _CUBIC + 1):
        products = combinations_with_replacement([phase, slant, back], degree)
        terms += [np.prod(factors, axis=0) for factors in products]
    if "water_cm" in geometry and geometry["water_cm"].notnull().any():
        water = geometry["water_cm"].fillna(geometry["water_cm"].median()).values.clip(0) * mass
        terms += [water, np.sqrt(water)]
    return np.column_stack(terms)


def degradation_terms(days: np.ndarray, angle_deg: np.ndarray, knot_years: float) -> np.ndarray:
    """A cubic spline in time for each power of the scan angle."""
    years = (days - days.min()) / YEAR_DAYS
    span = max(years.max(), _SHORTEST_YEARS)
    degree = _CUBIC if span > 2 * knot_years else 1
    in_time = spline_terms(years, span, round(span / knot_years), degree)
    in_angle = np.polynomial.legendre.legvander(angle_deg / _SCAN_EDGE_DEG, _CUBIC)
    return (in_time[:, :, None] * in_angle[:, None, :]).reshape(len(days), -1)


def seasonal_terms(days: np.ndarray) -> np.ndarray:
    """The yearly and half-yearly cosines and sines."""
    return np.hstack([annual_terms(days), annual_terms(2 * days)])


class SiteModel:
    """``ln(values) = B(Sun, view) + A(scan angle, time)``, at the overpasses of `group_deg`.

    B is the BRDF. The degradation A is slow, so the seasons and the scan fix B. With no
    `geometry` there is no B. Values are by (overpass, series).
    """

    def __init__(
        self, geometry: Any, own_deg: xr.DataArray, group_deg: xr.DataArray, limits: RvsSettings
    ) -> None:
        time, self.group, self.limits = group_deg["time"].values, group_deg.values, limits
        self.days, own = days_of(time), own_deg.sel(time=time).values
        self.placed, brdf = np.isfinite(own + self.group), np.empty((len(time), 0))
        if geometry is not None:
            brdf = _geometry_terms(geometry.sel(time=time))
        self.design = np.hstack([brdf - brdf.mean(axis=0), self._degradation(own)])
        self.brdf_terms = brdf.shape[1]

    def _degradation(self, angle_deg: np.ndarray) -> np.ndarray:
        angle_deg = np.where(self.placed, angle_deg, 0)
        return degradation_terms(self.days, angle_deg, self.limits.knot_years)

    def fit(self, values: np.ndarray, keep: Any = True) -> tuple[np.ndarray, np.ndarray]:
        """Fit the overpasses in `keep`: the logarithm of each value over the fit, and A's sizes."""
        logs = np.log(np.where((values > 0) & self.placed[:, None], values, np.nan))
        used, count = np.isfinite(logs) & keep, self.design.shape[1]
        weights, level = np.full((count, logs.shape[1]), np.nan), np.zeros(logs.shape[1])
        patterns, index = alike(used)
        for number in np.flatnonzero(used[:, patterns].any(axis=0)):
            good, same = used[:, patterns[number]], index == number
            rows, y = self.design[good], logs[good][:, same]
            level[same], normal = y.mean(axis=0), rows.T @ rows + _RIDGE * np.eye(count)
            weights[:, same] = np.linalg.solve(normal, rows.T @ (y - level[same]))
        weights[self.brdf_terms :: _CUBIC + 1] += level
        return logs - self.design @ weights, weights[self.brdf_terms :]

    def relative(self, values: np.ndarray) -> np.ndarray:
        """The values freed of B, and moved along A from their own scan angles to their groups'.

        Each group is then divided by the seasonal term that is left in it, and by its mean.
        """
        residual, sizes = self.fit(values)
        logs, limits = residual + self._degradation(self.group) @ sizes, self.limits
        for one in np.unique(self.group[self.placed]):
            rows = np.flatnonzero((self.group == one) & np.isfinite(logs).any(axis=1))
            enough = len(rows) >= limits.seasonal_overpasses
            if enough and np.ptp(self.days[rows]) > limits.seasonal_years * YEAR_DAYS:
                season = seasonal_terms(self.days[rows])
                found = least_squares(np.column_stack([season, np.ones(len(rows))]), residual[rows])
                logs[rows] -= season @ np.nan_to_num(found[:-1])
            logs[rows] -= known_mean(logs[rows], axis=0)
        return np.exp(logs)
