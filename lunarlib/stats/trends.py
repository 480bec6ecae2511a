"""Drift with its interval, and the cycles that are left in a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.mixed import mixed_fit
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_PERIODS = 800  # in a periodogram


def annual_terms(days: np.ndarray) -> np.ndarray:
    """The cosine and sine of the time of year, of shape (n, 2)."""
    angle = 2 * np.pi * days / YEAR_DAYS
    return np.column_stack([np.cos(angle), np.sin(angle)])


def serial_inflation(residual: np.ndarray, settings: Settings = DEFAULT) -> float:
    """How many times a mean's variance grows, because neighbouring residuals run together."""
    correlation = residual[1:] @ residual[:-1] / (residual @ residual or 1)
    alike = np.clip(correlation, 0, settings.stats.most_correlation)
    return float((1 + alike) / (1 - alike))


def _each_series(function: Any, data: xr.DataArray, names: dict[str, str]) -> xr.Dataset:
    outputs = xr.apply_ufunc(
        function,
        data,
        input_core_dims=[["time"]],
        output_core_dims=[[]] * len(names),
        vectorize=True,
        keep_attrs=False,
    )
    outputs = outputs if len(names) > 1 else (outputs,)
    pairs = zip(names.items(), outputs, strict=True)
    return xr.Dataset({name: output.assign_attrs(units=units) for (name, units), output in pairs})


def drift(
    data: xr.DataArray,
    shared: np.ndarray | None = None,
    steps: Sequence = (),
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The slope of the logarithm of a positive series [% per year], with its 95% half-width.

    It is positive when the series rises.

    Parameters
    ----------
    data
        One series or many, along ``time``.
    shared
        Functions of geometry, of shape (time, terms), that the errors may follow. The default
        is an annual cycle. The interval allows for them and for autocorrelation.
    steps
        Times at which the series may jump.
    """
    days = days_of(data["time"])
    terms = annual_terms(days) if shared is None else shared
    segment = np.searchsorted(np.sort(days_of(steps)), days, side="right")

    def one(values: np.ndarray) -> tuple[float, float, int]:
        good = values > 0
        levels = segment[good, None] == np.unique(segment[good])
        if good.sum() < levels.shape[1] + settings.stats.drift_points - 1:
            return np.nan, np.nan, int(good.sum())
        fixed = np.column_stack([(days[good] - days[good].mean()) / YEAR_DAYS, levels])
        y, taus = 100 * np.log(values[good]), settings.stats.correlation_days
        coefficients, half_widths = mixed_fit(y, fixed, terms[good], days[good], taus)
        return coefficients[0], half_widths[0], int(good.sum())

    rate = "percent year-1"
    names = {"drift_pct_per_year": rate, "drift_ci95_pct_per_year": rate, "n": "1"}
    result = _each_series(one, data, names)
    result["drift_pct_per_year"].attrs.update(
        long_name="drift of the series", comment="positive when the series rises"
    )
    return result


def annual_amplitude(residual: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """The amplitude of a yearly sine fitted to a relative residual [%]; NaN under a year."""
    days = days_of(residual["time"])
    design = np.column_stack([annual_terms(days), np.ones_like(days)])

    def one(values: np.ndarray) -> float:
        good = np.isfinite(values)
        if good.sum() < settings.stats.seasonal_points or np.ptp(days[good]) < YEAR_DAYS:
            return np.nan
        return 100 * float(np.hypot(*np.linalg.lstsq(design[good], values[good])[0][:2]))

    return _each_series(one, residual, {"annual_pct": "percent"})["annual_pct"]


def periodogram(residual: xr.DataArray, shortest_days: float = 60.0) -> xr.DataArray:
    """The Lomb-Scargle periodogram of one series: the share of variance at each period [days].

    Monthly observations cannot tell periods under two months from longer ones.
    """
    from scipy.signal import lombscargle

    residual = residual.dropna("time")
    days = days_of(residual["time"])
    periods = np.geomspace(shortest_days, max(np.ptp(days), 2 * shortest_days), _PERIODS)
    values = (residual - residual.mean()).values
    power = lombscargle(days, values, 2 * np.pi / periods, normalize=True)
    return xr.DataArray(power, {"period_days": periods}, "period_days", attrs={"units": "1"})
