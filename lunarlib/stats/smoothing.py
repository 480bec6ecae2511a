"""Smooth and interpolate along ``time``, skipping gaps and never crossing a declared step."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib.geometry.timescales import utc_days
from lunarlib.io.parsing.times import as_times
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.windows import alike, fit_windows

YEAR_DAYS = 365.25
SIGMA_PER_MAD = 1.4826  # of a normal distribution


@lru_cache(maxsize=64)
def _days_of_dates(dates: tuple[str, ...]) -> np.ndarray:
    return utc_days(as_times(dates))


def days_of(time: Any) -> np.ndarray:
    """Any times as days since J2000."""
    if isinstance(time, tuple | list) and time and all(isinstance(date, str) for date in time):
        return _days_of_dates(tuple(time)).copy()  # a sensor's steps, which each series asks for
    return utc_days(as_times(time)) if np.size(time) else np.empty(0)


def _columns(data: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted days, and the values with one column for each series. They may be `data`'s own."""
    days = days_of(data["time"])
    values = data.variable.transpose("time", ...).values.reshape(len(days), -1)
    values = values if values.dtype.kind == "f" else values.astype(float)
    if (np.diff(days) >= 0).all():
        return days, values
    order = np.argsort(days, kind="stable")
    return days[order], values[order]


def _each_series(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each column that has any value, with its number, in double precision."""
    for column in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
        yield column, values[:, column].astype(float)


def _like(data: xr.DataArray, time: Any, values: np.ndarray) -> xr.DataArray:
    others = [dim for dim in data.dims if dim != "time"]
    when = xr.Coordinates({"time": as_times(time)})
    kept = {
        name: coord for name, coord in data.coords.variables.items() if "time" not in coord.dims
    }
    indexes = {name: index for name, index in data.xindexes.items() if name in kept}
    coords = xr.Coordinates({**kept, **when.variables}, {**indexes, **when.xindexes})
    shaped = values.reshape(len(values), *(data.sizes[dim] for dim in others))
    return xr.DataArray(shaped, coords, ["time", *others], data.name, data.attrs)


def _segments(days: np.ndarray, wanted: np.ndarray, steps: Sequence) -> Iterator[tuple]:
    """For each stretch between steps that has data: its rows, and the wanted rows in it."""
    edges = np.sort(days_of(steps))
    have, want = (np.searchsorted(edges, values, side="right") for values in (days, wanted))
    for segment in range(len(edges) + 1):
        rows, targets = np.flatnonzero(have == segment), np.flatnonzero(want == segment)
        if len(rows) and len(targets):
            yield rows, targets


def local_fit(
    data: xr.DataArray, window_days: float, degree: int = 1, steps: Sequence = (), at: Any = None
) -> xr.DataArray:
    """A polynomial fitted in a moving window, at the data's times or at `at`.

    Degree 0 is the running mean. Degree 1 equals it wherever the points are centred in the
    window, and does not lag at the ends of the record. A window widens until it holds
    ``degree + 2`` times, and stops at each of `steps`.
    """
    days, values = _columns(data)
    time = data["time"] if at is None else at
    wanted = days_of(time)
    result = np.full((len(wanted), values.shape[1]), np.nan)
    filled, live = (np.flatnonzero(np.isfinite(values).any(axis=axis)) for axis in (1, 0))
    for rows, targets in _segments(days[filled], wanted, steps):
        fit = fit_windows(days, values, filled[rows], live, wanted[targets], window_days, degree)
        result[np.ix_(targets, live)] = fit
    return _like(data, time, result)


def interpolate(data: xr.DataArray, at: Any, steps: Sequence = ()) -> xr.DataArray:
    """Linear in time, bridging NaN, and held constant past the ends and up to each step."""
    days, values = _columns(data)
    wanted = days_of(at)
    result = np.full((len(wanted), values.shape[1]), np.nan)
    for rows, targets in _segments(days, wanted, steps):
        own, there = slice(rows[0], rows[-1] + 1), wanted[targets]
        for column, y in _each_series(values[own]):
            good = np.isfinite(y)
            result[targets, column] = np.interp(there, days[own][good], y[good])
    return _like(data, at, result)


def least_squares(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Coefficients for each column of `values`, skipping its NaN; NaN with too few points."""
    result = np.full((design.shape[1], values.shape[1]), np.nan)
    patterns, index = alike(np.isfinite(values))
    rank = np.linalg.matrix_rank(design) if len(patterns) else 0
    for number, first in enumerate(patterns):
        good, columns = np.isfinite(values[:, first]), index == number
        if good.sum() >= rank:
            result[:, columns] = np.linalg.lstsq(design[good], values[good][:, columns])[0]
    return result


def piecewise_fit(
    data: xr.DataArray,
    degree: int = 2,
    knots: Sequence = (),
    steps: Sequence = (),
    at: Any = None,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Polynomials in time that meet at each of `knots` and are free to jump at each of `steps`."""
    days, values = _columns(data)
    time = data["time"] if at is None else at
    wanted = days_of(time)
    result = np.full((len(wanted), values.shape[1]), np.nan)
    for rows, targets in _segments(days, wanted, steps):
        first, last = days[rows[[0, -1]]]
        joints = [first, *(knot for knot in days_of(knots) if first < knot < last)]
        # A short stretch gets a lower degree: one for each year, and what its points support.
        supported = len(rows) // (settings.stats.points_per_term * len(joints))
        order = int(min(degree, supported, 1 + (last - first) // YEAR_DAYS))
        reach = settings.stats.extrapolation_days
        x = np.concatenate([days[rows], np.clip(wanted[targets], first - reach, last + reach)])
        parts = [x - first, *(np.maximum(x - knot, 0) for knot in joints[1:])]
        terms = [(part / max(last - first, 1)) ** (p + 1) for part in parts for p in range(order)]
        design = np.column_stack([np.ones_like(x), *terms])
        result[targets] = design[len(rows) :] @ least_squares(design[: len(rows)], values[rows])
    return _like(data, time, result)


def robust_std(residual: xr.DataArray, dim: str = "time") -> xr.DataArray:
    """1.4826 times the median absolute value: the standard deviation, unmoved by outliers."""
    size = abs(residual)
    empty = size.isnull().all(dim)
    return SIGMA_PER_MAD * size.where(~empty, 0).median(dim).where(~empty)


def outliers(
    data: xr.DataArray,
    window_days: float,
    sigma: float = 5.0,
    floor: float = 0.003,
    steps: Sequence = (),
    degree: int = 1,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """True where a value is further from the local fit than both `sigma` scatters and `floor`.

    `floor` is a fraction of the value. A running median names the first suspects, and the fit
    is made without them, so that a bad point does not condemn its neighbours.
    """
    data = data.sortby("time")
    count = settings.stats.median_points
    median = pd.DataFrame(_columns(data)[1]).rolling(count, min_periods=1, center=True).median()

    def far_from(fit: xr.DataArray) -> xr.DataArray:
        residual = data / fit - 1
        return abs(residual) > np.maximum(sigma * robust_std(residual), floor)

    flagged = far_from(_like(data, data["time"], median.to_numpy()))
    for _ in range(settings.stats.outlier_passes):
        before = flagged
        flagged = far_from(local_fit(data.where(~before), window_days, degree, steps))
        if (flagged == before).all():
            break
    return flagged.drop_attrs()


def remove_pattern(
    data: xr.DataArray,
    terms: np.ndarray,
    window_days: float = 730.0,
    steps: Sequence = (),
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Divide out whatever a series' fast changes have in common with `terms`, of shape (time, k).

    The slow trend, a local parabola over `window_days`, is first taken from both the series and
    the terms, so that neither can pass for the other. The series' mean level is kept. With under
    three points for each term that varies, the series is returned as it is.
    """
    terms = terms[:, np.ptp(terms, axis=0) > 0] if len(terms) else terms
    if data.sizes["time"] < settings.stats.points_per_term * terms.shape[1] or not terms.size:
        return data
    patterns = xr.DataArray(
        terms - terms.mean(axis=0), {"time": data["time"].values}, ("time", "term")
    )
    fast = (patterns - local_fit(patterns, window_days, 2, steps)).values
    residual = (data / local_fit(data, window_days, 2, steps) - 1).transpose("time", ...)
    weights = least_squares(fast, residual.values.reshape(len(terms), -1))
    factor = np.exp(patterns.values @ np.nan_to_num(weights)).reshape(residual.shape)
    return data / residual.copy(data=factor)
