"""What each value of a lunar curve rests on, and how far it can be trusted."""

import numpy as np
import xarray as xr

from lunarlib import qc, stats
from lunarlib.errors import first_few
from lunarlib.settings import DEFAULT, MoonSettings, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_TINY = 1e-12  # what rounding leaves of zero


def _beside_a_step(curve: xr.DataArray, steps: xr.Dataset) -> xr.DataArray:
    """By time and step, whether it is unknown which side of the step a value is on."""
    return (curve["time"] > steps["step_earliest"]) & (curve["time"] < steps["step_latest"])


def _past_outliers(
    points: xr.DataArray, curve: xr.DataArray, ratios: xr.Dataset | None
) -> xr.DataArray:
    """Before the first point and after the last, how far the outliers there are [%]; else 0."""
    if ratios is None:
        return xr.zeros_like(curve)
    present, time = points.notnull(), points["time"]
    used = present.any([dim for dim in points.dims if dim != "time"]).values
    outlier = (ratios["flag"] == "outlier") & ratios["kind"].isin(ratios["kind"].values[used])
    scale = (points * ratios["ratio"]).mean("time")
    miss = 100 * abs(scale / ratios["ratio"] / curve - 1).where(outlier)
    days = time.copy(data=days_of(time))
    ends = days < days.where(present).min("time"), days > days.where(present).max("time")
    first, last = (miss.where(end).fillna(0).max("time") * end for end in ends)
    return (first + last).transpose(*curve.dims)


def curve_status(
    points: xr.DataArray,
    curve: xr.DataArray,
    steps: xr.Dataset,
    ratios: xr.Dataset | None = None,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Whether each value of a `curve` through `points` is measured, bridged or extrapolated.

    `steps` is `find_steps`' result. Between the observations that bracket an undeclared step, the
    curve is extrapolated. So it is, with a warning, at an end where `ratios` has only outliers:
    nothing tells those from a step. A curve that misses its points gets a warning.
    """
    status = stats.coverage(points, curve["time"], [*steps["step_time"].values], settings)["status"]
    others = [dim for dim in curve.dims if dim != "band"]
    misfit = ((points / curve - 1) ** 2).mean(others) ** 0.5
    sensor = "" if ratios is None else ratios.attrs.get("sensor", "")
    if bands := list(misfit["band"].values[misfit.values > settings.moon.curve_misfit]):
        size = 100 * misfit.max().item()
        message = (
            f"the curve misses the observations of band(s) {first_few(bands)} by up to {size:.1f}% "
            "RMS: they scatter, or it needs a shorter window, more knots or a step"
        )
        qc.warn("curve_misfit", message, sensor=sensor, bands=bands, size_pct=size)
    off = _past_outliers(points, curve, ratios)
    if bands := list(off["band"].values[(off > 0).any(others).values]):
        size, times = off.max().item(), off.where(off > 0).dropna("time", how="all")["time"]
        message = (
            f"the record of band(s) {first_few(bands)} begins or ends with outliers, up to "
            f"{size:.1f}% from the curve, which is extrapolated there. If the gain stepped, "
            "declare the date"
        )
        qc.warn("outliers_at_end", message, sensor=sensor, bands=bands, times=times, size_pct=size)
    unsure = _beside_a_step(curve, steps).any("step") | (off > 0)
    return stats.as_status(status.where(~unsure, 2))


def _neighbourhood(
    points: xr.DataArray, steps: list, window_days: float, limits: MoonSettings
) -> xr.Dataset:
    """By time: the ``leverage`` of a running line, the ``years`` to the nearest point between the
    same steps, and the points' ``rate`` of change there [% a year]."""
    points = points.transpose("time", ...)
    days = days_of(points["time"])
    segment = np.searchsorted(np.sort(days_of(steps)), days, "right")
    values = points.values.reshape(len(days), -1)
    names = "leverage", "years", "rate"
    parts = np.full((len(names), *values.shape), np.nan)
    for column, y in enumerate(values.T):
        for one in np.unique(segment[y > 0]):
            rows = segment == one
            known = rows & (y > 0)
            offset = (days[known] - days[rows, None]) / YEAR_DAYS
            nearest = abs(offset).min(axis=1)
            inside = abs(offset) <= window_days / YEAR_DAYS / 2
            n, x, xx = ((inside * offset**power).sum(axis=1) for power in (0, 1, 2))
            line = xx / np.maximum(n * xx - x**2, _TINY)
            leverage = np.where(n >= limits.line_observations, line, 1)
            closest = np.argsort(abs(offset))[:, : limits.nearby_observations]
            rise = np.ptp(100 * np.log(y[known])[closest], axis=1)
            span = np.ptp(days[known][closest], axis=1).clip(limits.nearby_days) / YEAR_DAYS
            parts[:, rows, column] = leverage.clip(max=limits.most_leverage), nearest, rise / span
    named = zip(names, parts, strict=True)
    return xr.Dataset({name: points.copy(data=part.reshape(points.shape)) for name, part in named})


def curve_uncertainty(
    points: xr.DataArray,
    curve: xr.DataArray,
    steps: xr.Dataset,
    ratios: xr.Dataset | None = None,
    window_days: float = YEAR_DAYS,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    r"""The standard uncertainty [%] of a curve's change since the observation that set its scale.

    .. math:: u^2 = (1 + h)\, s^2 + 2 m^2 + b^2 + g^2

    s is one observation's scatter about the curve; it is assumed where too few show it. It enters
    once for the scale, and by the leverage h of a line over `window_days`. m is the lunar model's
    slow error, there and here, which no curve can tell from the trend: it is assumed too.
    b is the misfit to the nearby points beyond their scatter. g allows for the trend away from any
    point, for a step of unknown date, and for outliers at an end. The other arguments are as for
    `curve_status`. The uncertainty of the absolute scale is not included.
    """
    limits, times = settings.moon, list(steps["step_time"].values)
    near = _neighbourhood(points, times, window_days, limits)
    squares = (100 * (points / curve - 1)) ** 2
    freedom = (1 - near["leverage"]).clip(min=0).where(squares > _TINY).sum("time")
    weight = limits.assumed_scatter_weight
    s2 = (squares.sum("time") + weight * limits.assumed_scatter_pct**2) / (freedom + weight)
    b2 = (stats.local_fit(squares, limits.nearby_days, 0, times) - s2).clip(min=0).fillna(0)
    bridged = stats.coverage(points, curve["time"], times, settings)["status"] < 2
    share = xr.where(bridged, limits.bridged_rate_share, 1)
    rate = near["rate"] * share + limits.unknown_rate_pct_per_year
    step = steps["step_pct"].reindex(band=curve["band"]).where(_beside_a_step(curve, steps))
    g2 = (rate * near["years"]) ** 2 + (step**2).sum("step")
    g2 = g2 + _past_outliers(points, curve, ratios) ** 2
    variance = (1 + near["leverage"]) * s2 + 2 * limits.slow_model_error_pct**2 + b2 + g2
    result = (variance**0.5).where(curve.notnull()).transpose(*curve.dims).drop_attrs(deep=False)
    meaning = "standard uncertainty of the curve's change since the observation that set its scale"
    return result.assign_attrs(units="percent", long_name=meaning)
