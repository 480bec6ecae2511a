"""A desert's dependence on the Sun's and the view's angles, told from the sensor's degradation.

All the overpasses are fitted together, so no view angle has to repeat, and the orbit may drift.
"""

from itertools import combinations_with_replacement

import numpy as np
import xarray as xr

from lunarlib.settings import RvsSettings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of, least_squares
from lunarlib.stats.trends import annual_terms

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
    from scipy.interpolate import BSpline

    years = (days - days.min()) / YEAR_DAYS
    span = max(years.max(), _SHORTEST_YEARS)
    degree = _CUBIC if span > 2 * knot_years else 1
    knots = np.linspace(0, span, max(round(span / knot_years), 1) + 1)
    in_time = BSpline.design_matrix(years, np.pad(knots, degree, "edge"), degree).toarray()
    in_angle = np.polynomial.legendre.legvander(angle_deg / _SCAN_EDGE_DEG, _CUBIC)
    return (in_time[:, :, None] * in_angle[:, None, :]).reshape(len(days), -1)


def fit_brdf(
    values: xr.DataArray,
    geometry: xr.Dataset | None,
    scan_angle_deg: xr.DataArray,
    group_deg: xr.DataArray,
    limits: RvsSettings,
    keep: xr.DataArray | bool = True,
) -> xr.Dataset:
    """Fit ``ln(values) = B(Sun, view) + A(scan angle, time)`` to the overpasses in `keep`.

    B is the BRDF. The degradation A is slow, so the seasons and the scan fix B. With no
    `geometry` there is no B.

    Returns
    -------
    xarray.Dataset
        ``residual``, the values over the fit; and ``relative``, the values freed of B and moved
        along A from each overpass's own scan angle to its group's.
    """
    values = values.transpose("time", ...)
    time = values["time"].values
    days, own = days_of(time), scan_angle_deg.sel(time=time).values
    group = group_deg.sel(time=time).values
    placed = np.isfinite(own) & np.isfinite(group)
    brdf = np.empty((len(days), 0))
    if geometry is not None:
        brdf = _geometry_terms(geometry.sel(time=time))
    at_own, at_group = (
        degradation_terms(days, np.where(placed, x, 0), limits.knot_years) for x in (own, group)
    )
    design = np.hstack([brdf - brdf.mean(axis=0), at_own])
    logs = np.log(values.where(values > 0).values).reshape(len(days), -1)
    used = np.isfinite(logs) & placed[:, None]
    used &= (xr.ones_like(values, bool) & keep).transpose(*values.dims).values.reshape(used.shape)
    weights = np.full((design.shape[1], logs.shape[1]), np.nan)
    for column in np.flatnonzero(used.any(axis=0)):
        rows, y = design[used[:, column]], logs[used[:, column], column]
        normal = rows.T @ rows + _RIDGE * np.eye(design.shape[1])
        weights[:, column] = np.linalg.solve(normal, rows.T @ (y - y.mean()))
        weights[brdf.shape[1] :: _CUBIC + 1, column] += y.mean()
    residual = np.where(placed[:, None], logs - design @ weights, np.nan)
    parts = {"residual": residual, "relative": residual + at_group @ weights[brdf.shape[1] :]}
    return xr.Dataset(
        {name: values.copy(data=np.exp(x).reshape(values.shape)) for name, x in parts.items()}
    )


def without_seasons(fit: xr.Dataset, group_deg: xr.DataArray, limits: RvsSettings) -> xr.DataArray:
    """`fit_brdf`'s ``relative``, over the seasonal term that is left in each group and its mean."""
    relative, days = fit["relative"], days_of(fit["time"])
    group = group_deg.sel(time=fit["time"].values).values
    logs, left = (np.log(fit[n].values).reshape(len(days), -1) for n in ("relative", "residual"))
    for one in np.unique(group[np.isfinite(group)]):
        rows = np.flatnonzero((group == one) & np.isfinite(logs).any(axis=1))
        enough = len(rows) >= limits.seasonal_overpasses
        if enough and np.ptp(days[rows]) > limits.seasonal_years * YEAR_DAYS:
            season = np.hstack([annual_terms(days[rows]), annual_terms(2 * days[rows])])
            sizes = least_squares(np.column_stack([season, np.ones(len(rows))]), left[rows])
            logs[rows] -= season @ np.nan_to_num(sizes[:-1])
        logs[rows] -= np.nansum(logs[rows], axis=0) / np.isfinite(logs[rows]).sum(axis=0).clip(1)
    result = relative.copy(data=np.exp(logs).reshape(relative.shape))
    return result.drop_attrs(deep=False).assign_attrs(units="1")
