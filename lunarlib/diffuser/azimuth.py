"""Refine the screens and the BRF across the Sun's azimuth, from yaw manoeuvres and the seasons.

Sun et al. 2021 (sections 2.2 and 2.3) update their tables from both, and print no equation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc, stats
from lunarlib.equations.diffuser import REFERENCE_AZIMUTH_DEG
from lunarlib.errors import InputError
from lunarlib.sensors import Sensor
from lunarlib.settings import Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of
from lunarlib.stats.trends import serial_inflation, spline_terms
from lunarlib.support.threads import mapped

_GRID_DEG, _CUBIC = 0.25, 3
_RCOND, _TINY = 1e-9, 1e-6
_AZIMUTH = {"units": "degree", "long_name": "Sun's azimuth on the diffuser"}


def _fit(
    azimuth: np.ndarray,
    y: np.ndarray,
    others: np.ndarray,
    grid: np.ndarray,
    eq_8: np.ndarray,
    settings: Settings,
) -> tuple[np.ndarray, float]:
    """A polynomial in azimuth on `grid`, fitted beside `others`, and its RMS standard error.

    `eq_8` is one more term, whose coefficient is held to the size that alpha_H can have.
    """
    limits = settings.diffuser
    low, high = azimuth.min(), azimuth.max()
    degree = min(limits.azimuth_degree, (len(y) - others.shape[1]) // 2, int(high - low) // 2)
    if degree < 1:
        return np.zeros(len(grid)), np.inf
    shape, on_grid = (
        np.polynomial.legendre.legvander(2 * (a - low) / (high - low) - 1, degree)[:, 1:]
        for a in (azimuth, grid.clip(low, high))
    )
    design = np.column_stack([shape, others, eq_8])
    prior = np.eye(design.shape[1])[-1] * limits.event_noise / limits.alpha_h_spread
    for _ in range(limits.azimuth_most_outliers):
        inverse = np.linalg.pinv(np.vstack([design, prior]), _RCOND)[:, :-1]
        residual, free = y - design @ (inverse @ y), 1 - np.einsum("ij,ji->i", design, inverse)
        gain = residual**2 / np.maximum(free, _TINY)
        worst, count = gain.argmax(), max(free.sum() - 1, 1)
        rest = (residual @ residual - gain[worst]) / count
        if gain[worst] < max(limits.azimuth_outlier**2, limits.bad_point_sigmas**2 * rest):
            break
        design, y = np.delete(design, worst, 0), np.delete(y, worst)
    variance = residual @ residual / count * serial_inflation(residual, settings)
    spread = np.trace(np.atleast_2d(np.cov(shape.T)) @ inverse[:degree] @ inverse[:degree].T)
    if len(y) < len(residual):
        inverse = np.linalg.pinv(np.vstack([design, prior]), _RCOND)[:, :-1]
    return on_grid @ (inverse @ y)[:degree], float(np.sqrt(variance * spread))


def _trend_terms(days: np.ndarray, steps: Sequence, settings: Settings) -> np.ndarray:
    """A cubic spline with a knot about every year, the fast start of a mission, and the steps."""
    years = (days - days[0]) / YEAR_DAYS
    spline = spline_terms(years, years[-1], int(years[-1]), _CUBIC)
    jumps = [days >= step for step in days_of(steps)]
    return np.column_stack([spline, np.log(years + settings.diffuser.settling_years), *jumps])


def _manoeuvres(yaw: xr.DataArray, settings: Settings) -> np.ndarray:
    """Whether each yaw event (row) belongs to each manoeuvre (column)."""
    waits = np.diff(days_of(yaw["time"]), prepend=-np.inf)
    number = np.cumsum(waits > settings.diffuser.manoeuvre_days)
    return number[:, None] == np.unique(number)


def _check_yaws(yaw: xr.DataArray, settings: Settings) -> None:
    limits, yaw = settings.diffuser, yaw.dropna("time", how="all")
    sweeps = (yaw["azimuth"].values[own] for own in _manoeuvres(yaw, settings).T)
    if not any(len(s) >= limits.least_yaws and np.ptp(s) >= limits.least_yaw_deg for s in sweeps):
        raise InputError(
            f"the yaw events hold no manoeuvre: that takes {limits.least_yaws} usable events, "
            f"under {limits.manoeuvre_days:g} days apart, across at least "
            f"{limits.least_yaw_deg:g} deg of azimuth"
        )


def azimuth_pattern(
    values: xr.DataArray,
    settings: Settings,
    steps: Sequence,
    yaw: xr.DataArray | None = None,
    degradation: xr.DataArray | None = None,
) -> xr.Dataset:
    """What series that should not depend on the Sun's azimuth have in common with it.

    `values` and `yaw` are by ``time`` and one more dimension, with an ``azimuth`` coordinate
    along ``time``. The yaws give the pattern first. What the seasons still show is added, if the
    record is long enough and it is clear of its standard error. With a `degradation`, Eq. 8's
    seasonal term is fitted beside it and left in the data. The pattern averages 1 over the record.

    Returns ``pattern`` by ``azimuth``, its ``seasonal`` part, and ``uncertainty_pct``.
    """
    limits = settings.diffuser
    (dim,) = set(values.dims) - {"time"}
    values = values.isel(time=values["azimuth"].notnull().values)
    days, azimuth = days_of(values["time"]), values["azimuth"].values
    grid = np.arange(np.floor(azimuth.min()), np.ceil(azimuth.max()) + _GRID_DEG / 2, _GRID_DEG)
    if yaw is not None:
        _check_yaws(yaw, settings)
        smooth = stats.local_fit(values.drop_vars("azimuth"), limits.trend_days, 2, steps)
    aged = 0 * values if degradation is None else stats.interpolate(degradation, values["time"])

    def one(label: Any) -> tuple[np.ndarray, np.ndarray, Any]:
        at = {dim: label}
        yawed, seasonal, error = np.zeros(len(grid)), np.zeros(len(grid)), np.inf
        swept = yaw.sel(at).dropna("time") if yaw is not None and label in yaw[dim] else None
        if swept is not None and len(swept) >= limits.least_yaws:
            y = np.log(swept.values / stats.interpolate(smooth.sel(at), swept["time"]).fillna(1.0))
            levels, none = _manoeuvres(swept, settings), np.zeros(len(y))
            yawed, error = _fit(swept["azimuth"].values, y.values, levels, grid, none, settings)
        y = np.log(values.sel(at).values) - np.interp(azimuth, grid, yawed)
        used = np.isfinite(y) & (days > days[0] + limits.settling_days)
        if used.any() and np.ptp(days[used]) > limits.seasonal_years * YEAR_DAYS:
            own = (aged.sel(at).values * (azimuth - REFERENCE_AZIMUTH_DEG))[used]
            trend = _trend_terms(days[used], steps, settings)
            fit, left = _fit(azimuth[used], y[used], trend, grid, own, settings)
            size = np.interp(azimuth, grid, fit).std()
            clear = size > limits.significant_sigmas * left
            seasonal = fit * clear
            error = left if clear else min(error, float(np.hypot(left, size)))
        parts = [part - np.interp(azimuth, grid, part).mean() for part in (yawed, seasonal)]
        of_yaws, of_seasons = (np.interp(azimuth, grid, part).std() for part in parts)
        of_fit = min(error, limits.unchecked_azimuth_pct / 100)
        u = [limits.yaw_share * of_yaws, limits.seasonal_share * of_seasons, of_fit]
        return np.exp(sum(parts)), np.exp(parts[1]), 100 * np.linalg.norm(u)

    rows = mapped(one, values[dim].values, len(days))
    pattern, seasons, u_pct = map(np.array, zip(*rows, strict=True))
    coords = {dim: values[dim].values, "azimuth": ("azimuth", grid, _AZIMUTH)}
    curves = {"pattern": ((dim, "azimuth"), pattern), "seasonal": ((dim, "azimuth"), seasons)}
    return xr.Dataset(curves, coords).assign(uncertainty_pct=(dim, u_pct))


def pattern_at(pattern: xr.DataArray, azimuth_deg: xr.DataArray) -> xr.DataArray:
    """A pattern at each event's azimuth; 1 for an event that has none."""
    inside = azimuth_deg.clip(*pattern["azimuth"].values[[0, -1]])
    values = pattern.interp(azimuth=inside.fillna(pattern["azimuth"].values[0]))
    return values.drop_vars("azimuth").where(azimuth_deg.notnull(), 1.0).drop_attrs()


def report_pattern(
    found: xr.Dataset, sensor: Sensor, kind: str, yawed: bool, settings: Settings
) -> None:
    """Report a large pattern in the tables of the ``sd`` or of the ``sdsm``."""
    span = 100 * (found.max("azimuth") - found.min("azimuth"))
    large = span["pattern"] > settings.diffuser.reported_pattern_pct
    if not large.any():
        return
    whole, seasonal = float(span["pattern"].max()), float(span["seasonal"].max())
    source = (
        f"the yaw events, and {seasonal:.1f}% of it from the seasonal pattern"
        if yawed
        else "the seasonal pattern alone, which a real seasonal change would mimic; yaw events "
        f"in {kind}_yaw/ would tell the two apart"
    )
    qc.info(
        "azimuth_pattern",
        f"the {kind.upper()}'s screen and BRF tables are off by up to {whole:.1f}% from end to end "
        f"of the Sun's azimuth. That was corrected from {source}",
        sensor=sensor.name,
        bands=large["band"][large] if "band" in large.dims else (),
        size_pct=whole,
    )
