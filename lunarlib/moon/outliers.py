"""Tell an outlier in a record of ratios from a change in the sensor."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import stats
from lunarlib.moon.ratios import geometry_terms, in_time_order, usable
from lunarlib.settings import DEFAULT, MoonSettings, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of


def _in_a_run(ratio: xr.DataArray, steps: Any, limits: MoonSettings) -> xr.Variable:
    """True where a value is one of three in a row that agree as well as neighbours usually do.

    They may agree on a level, or on a slope too steep for a fit to follow, as just after launch.
    Two that agree are enough where a gap parts them from the rest, at either end of the record.
    """
    jump = xr.ufuncs.log(ratio.variable / ratio.variable.shift(time=1))
    noise = limits.significant_sigmas * stats.robust_std(jump)
    close = abs(jump) <= np.maximum(noise, limits.run_floor_pct / 100)
    days = days_of(ratio["time"])
    gap = xr.Variable("time", np.diff(days, prepend=np.nan).clip(1))
    crossed = np.diff(np.searchsorted(np.sort(days_of(steps)), days, "right"), prepend=0)
    slope = (jump / gap.where(crossed == 0)).where(~close)  # a step in gain is no slope
    change = slope / slope.shift(time=1)
    steep = (change > 1 / limits.run_slope_factor) & (change < limits.run_slope_factor)
    last = steep | close & close.shift(time=1, fill_value=False)
    run = last | last.shift(time=-1, fill_value=False) | last.shift(time=-2, fill_value=False)
    for pair, later, beside in (([0, 1], 1, 2), ([-2, -1], -1, -2)):
        if gap[beside] > limits.run_gap_days:
            run[{"time": pair}] = run.isel(time=pair) | close.isel(time=later)
    return run


def _beyond_any_curve(ratio: xr.DataArray, limits: MoonSettings) -> xr.Variable:
    """Where neighbours are too sparse to show curvature, how far a value is from any; else NaN.

    A curve may reach the two neighbours, and the lines that lead in from each side. At an end, the
    trend may be several times as steep as it is next door.
    """
    days = days_of(ratio["time"])

    def one(values: np.ndarray) -> np.ndarray:
        good, result = values > 0, np.full(len(values), np.nan)
        if good.sum() <= 2:
            return result
        t, y = days[good], np.log(values[good])
        near = np.searchsorted(t, t + YEAR_DAYS) - np.searchsorted(t, t - YEAR_DAYS)
        gap, rise = np.maximum(np.diff(t), 1), np.diff(y)
        led_in = np.r_[np.nan, np.nan, y[1:-1] + rise[:-1] / gap[:-1] * gap[1:]]
        led_back = np.r_[y[1:-1] - rise[1:] / gap[1:] * gap[:-1], np.nan, np.nan]
        before = np.r_[y[1] + limits.sparse_end_slope * (led_back[0] - y[1]), y[:-1]]
        after = np.r_[y[1:], y[-2] + limits.sparse_end_slope * (led_in[-1] - y[-2])]
        guesses = [before, after, led_in, led_back]
        beyond = np.maximum(np.nanmin(guesses, axis=0) - y, y - np.nanmax(guesses, axis=0))
        result[good] = np.where(near < limits.trend_observations, beyond, np.nan)
        return result

    axis = ratio.get_axis_num("time")
    return xr.Variable(ratio.dims, np.apply_along_axis(one, axis, ratio.values))


def flag_outliers(
    ratios: xr.Dataset,
    sigma: float = 5.0,
    steps: Any = (),
    annual: Any = 1.0,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Flag as ``outlier`` each ratio that is over `sigma` scatters and 1% from its neighbours.

    Unscheduled observations are judged apart, once the model's error in phase is taken out of
    their scatter. Three in a row on one level or one slope are a change in the sensor, and are
    kept. So is a view in a sparse record that a curved trend could explain. A `sigma` of zero
    flags nothing. `annual` is `annual_term`'s factor, which is taken out first.
    """
    flag, steady = ratios["flag"], in_time_order(ratios.assign(ratio=ratios["ratio"] * annual))
    limits, floor = settings.moon, settings.moon.outlier_floor_pct / 100
    ratio, unscheduled = usable(steady, by_side=True), steady["kind"].values == "unscheduled"
    seen = ratio.variable.notnull().any(set(ratio.dims) - {"time"}).values
    for kind, rows in (("scheduled", seen & ~unscheduled), ("unscheduled", seen & unscheduled)):
        if sigma <= 0 or rows.sum() < limits.outlier_views:
            continue
        part, window = ratio.isel(time=rows), limits.outlier_window_days
        if kind == "unscheduled":
            terms = geometry_terms(steady.isel(time=rows))
            part = stats.remove_pattern(part, terms, steps=steps, settings=settings)
        bad = stats.outliers(part, window, sigma, floor, steps, degree=2, settings=settings)
        beyond = _beyond_any_curve(part, limits)
        # In a sparse record a fit follows an outlier, so one that stands alone is taken too.
        alone = (beyond > sigma / 100) & ((beyond > floor).sum("time") == 1)
        if bad.any():
            bad &= ~_in_a_run(part, steps, limits) & ~(beyond < floor)
        if (bad := bad | alone).any():
            flag = flag.where(~bad.reindex(time=flag["time"].values, fill_value=False), "outlier")
    return ratios.assign(flag=flag.variable)


def _off_the_line(
    days: np.ndarray, y: np.ndarray, trusted: np.ndarray, limits: MoonSettings
) -> tuple[float, int]:
    """The last point's departure from the line that leads up to the last two, or 0 if it is small.

    The index says which of those two is the first to depart.
    """
    before = np.flatnonzero(trusted[:-2])
    if len(before) < limits.trend_observations:
        return 0.0, -1
    near = before[-limits.end_line_views :]
    design = np.vander(days - days[near].mean(), 2)
    weights = np.linalg.pinv(design[near])
    off = y - design @ (weights @ y[near])
    noise = max(off[near].std(ddof=2), np.median(abs(np.diff(y[before]))))
    error = noise * np.sqrt(1 + ((design[-2:] @ weights) ** 2).sum(axis=1))
    limit = np.maximum(trusted[-2:] * limits.step_sigmas * error, limits.outlier_floor_pct / 100)
    earlier, last = off[-2:] * np.sign(off[-1]) > limit
    return (off[-1] if last else 0.0), (-2 if earlier else -1)


def _by_the_hour(ratios: xr.Dataset) -> pd.DataFrame:
    ratio = usable(ratios).transpose("time", "band")
    hours = ratio.indexes["time"].floor("h")
    return pd.DataFrame(np.log(ratio.values), hours, ratio["band"].values).groupby(level=0).mean()


def end_departure_pct(ratios: xr.Dataset, settings: Settings = DEFAULT) -> xr.DataArray:
    """By ``band``, how far a record ends from its trend, and ``since`` when.

    Only the bands that end over 1% off are given, and then only beyond five scatters or with the
    flag ``outlier``, which the first views after a step often get. An hour's views are one.
    """
    ratios = in_time_order(ratios).isel(time=slice(-settings.moon.end_recent_views, None))
    flag, kept = ratios["flag"].variable, _by_the_hour(ratios)
    seen, found = kept, {}
    if (flag == "outlier").any():
        seen = kept.fillna(_by_the_hour(ratios.assign(flag=flag.where(flag != "outlier", ""))))
    for band, y, own in zip(seen, seen.values.T, kept.values.T, strict=True):
        held = ~np.isnan(y)
        hours, trusted = seen.index.values[held], ~np.isnan(own[held])
        off, first = _off_the_line(days_of(hours), y[held], trusted, settings.moon)
        if off:
            found[band] = 100 * np.expm1(off), hours[first]
    since = np.array([time for _, time in found.values()], "datetime64[ns]")
    coords = {"band": list(found), "since": ("band", since)}
    return xr.DataArray([off for off, _ in found.values()], coords, "band")
