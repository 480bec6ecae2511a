"""What each value of a lunar curve rests on, and how far it can be trusted."""

import numpy as np
import xarray as xr

from lunarlib import stats
from lunarlib.errors import first_few, warn
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_MISFIT = 0.005
# Assumed [%]: one view's scatter where too few show it, and the model's error that a curve follows.
_VIEW_PCT, _SLOW_PCT = 0.25, 0.15
_ASSUMED_VIEWS = 3  # the weight of the assumed scatter against the measured one
_BEND_PCT_PER_YEAR, _BRIDGED_SHARE = 0.3, 0.25
_NEARBY_DAYS = 90.0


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
    points: xr.DataArray, curve: xr.DataArray, steps: xr.Dataset, ratios: xr.Dataset | None = None
) -> xr.DataArray:
    """Whether each value of a `curve` through `points` is measured, bridged or extrapolated.

    `steps` is `find_steps`' result. Between the two views that bracket an undeclared step, the
    curve is extrapolated. So it is, with a warning, at an end where `ratios` has only outliers:
    nothing tells those from a step. A curve that is over 0.5% RMS from its points gets a warning.
    """
    status = stats.coverage(points, curve["time"], list(steps["step_time"].values))["status"]
    others = [dim for dim in curve.dims if dim != "band"]
    misfit = ((points / curve - 1) ** 2).mean(others) ** 0.5
    missed = misfit["band"].values[misfit.values > _MISFIT]
    if len(missed):
        warn(
            f"the curve misses the views of band(s) {first_few(missed)} "
            f"by up to {100 * misfit.max().item():.1f}% RMS: the views scatter, or it needs a "
            "shorter window, more knots or a step"
        )
    doubt = _past_outliers(points, curve, ratios)
    if doubted := list(doubt["band"].values[(doubt > 0).any(others).values]):
        warn(
            f"the record of band(s) {first_few(doubted)} begins or ends with outliers, up to "
            f"{doubt.max().item():.1f}% from the curve, which is extrapolated there. If the gain "
            "stepped, declare the date"
        )
    unsure = _beside_a_step(curve, steps).any("step") | (doubt > 0)
    return stats.as_status(status.where(~unsure, 2))


def _neighbourhood(points: xr.DataArray, steps: list, window_days: float) -> xr.Dataset:
    """By time: the ``leverage`` of a running line, the ``years`` to the nearest point between the
    same steps, and the points' ``rate`` of change there [% a year]."""
    points = points.transpose("time", ...)
    days = days_of(points["time"])
    segment = np.searchsorted(np.sort(days_of(steps)), days, "right")
    values = points.values.reshape(len(days), -1)
    parts = np.full((3, *values.shape), np.nan)
    for column, y in enumerate(values.T):
        for one in np.unique(segment[y > 0]):
            rows = segment == one
            known = rows & (y > 0)
            offset = (days[known] - days[rows, None]) / YEAR_DAYS
            nearest = abs(offset).min(axis=1)
            inside = abs(offset) <= window_days / YEAR_DAYS / 2
            n, x, xx = ((inside * offset**power).sum(axis=1) for power in range(3))
            leverage = np.where(n > 2, xx / np.maximum(n * xx - x**2, 1e-12), 1).clip(max=2)
            closest = np.argsort(abs(offset))[:, :4]
            rise = np.ptp(100 * np.log(y[known])[closest], axis=1)
            span = np.ptp(days[known][closest], axis=1).clip(_NEARBY_DAYS) / YEAR_DAYS
            parts[:, rows, column] = leverage, nearest, rise / span
    named = zip(("leverage", "years", "rate"), parts, strict=True)
    return xr.Dataset({name: points.copy(data=part.reshape(points.shape)) for name, part in named})


def curve_uncertainty(
    points: xr.DataArray,
    curve: xr.DataArray,
    steps: xr.Dataset,
    ratios: xr.Dataset | None = None,
    window_days: float = YEAR_DAYS,
) -> xr.DataArray:
    r"""The standard uncertainty [%] of a curve's change since the view that set its scale.

    .. math:: u^2 = (1 + h)\, s^2 + 2 m^2 + b^2 + g^2

    s is one view's scatter about the curve; 0.25% is assumed where too few views show it. It
    enters once for the scale, and by the leverage h of a line over `window_days`. m is the lunar
    model's slow error, there and here, which no curve can tell from the trend: 0.15% is assumed.
    b is the misfit to the nearby points beyond their scatter. g allows for the trend away from any
    point, for a step of unknown date, and for outliers at an end. The other arguments are as for
    `curve_status`. The uncertainty of the absolute scale is not included.
    """
    times = list(steps["step_time"].values)
    near = _neighbourhood(points, times, window_days)
    squares = (100 * (points / curve - 1)) ** 2
    freedom = (1 - near["leverage"]).clip(min=0).where(squares > 1e-12).sum("time")
    view = (squares.sum("time") + _ASSUMED_VIEWS * _VIEW_PCT**2) / (freedom + _ASSUMED_VIEWS)
    misfit = (stats.local_fit(squares, _NEARBY_DAYS, 0, times) - view).clip(min=0).fillna(0)
    bridged = stats.coverage(points, curve["time"], times)["status"] < 2
    rate = near["rate"] * xr.where(bridged, _BRIDGED_SHARE, 1) + _BEND_PCT_PER_YEAR
    step = steps["step_pct"].reindex(band=curve["band"]).where(_beside_a_step(curve, steps))
    away = (rate * near["years"]) ** 2 + (step**2).sum("step")
    away = away + _past_outliers(points, curve, ratios) ** 2
    variance = (1 + near["leverage"]) * view + 2 * _SLOW_PCT**2 + misfit + away
    result = (variance**0.5).where(curve.notnull()).transpose(*curve.dims).drop_attrs(deep=False)
    meaning = "standard uncertainty of the curve's change since the view that set its scale"
    return result.assign_attrs(units="percent", long_name=meaning)
