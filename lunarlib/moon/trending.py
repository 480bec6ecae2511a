"""The Moon's record of a sensor's gain over a mission, its curve, and how far that holds."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, qc, stats
from lunarlib.errors import InputError, first_few
from lunarlib.io.formats.records import SIDES
from lunarlib.moon.ratios import geometry_terms, select, usable
from lunarlib.settings import DEFAULT, MoonSettings, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_LONG_AGO_DAYS = -1e9
_ROUNDING, _TINY = 1e-9, 1e-12  # what rounding leaves of zero, and of a square


def lunar_coefficient(ratios: xr.Dataset) -> xr.DataArray:
    r"""The lunar F-factor or lunar m1, up to a constant: model over measured irradiance.

    The irradiance must have been computed with one fixed calibration. This is then Xiong et al.
    2022, Eq. 5 and 9, Sun and Xiong 2021, Eq. 4, and Sun et al. 2021, Eq. 7. Flagged values
    are NaN.
    """
    coefficient = equations.coefficient_from_moon(usable(ratios, by_side=True))
    return coefficient.rename("coefficient").assign_attrs(units="1")


def normalise_to_first(coefficient: xr.DataArray, among: Any = True) -> xr.DataArray:
    """Scale each series to 1 at its first usable event, out of those where `among` is true."""
    candidates = coefficient.where(among).sortby("time")
    first = candidates.isel(time=candidates.notnull().argmax("time"), drop=True)
    return coefficient / first.drop_vars("time", errors="ignore")


def normalise_to_diffuser(
    coefficient: xr.DataArray, diffuser: xr.DataArray, days: float = YEAR_DAYS, among: Any = True
) -> xr.DataArray:
    """Scale each series so that it meets the diffuser's at the start of the diffuser's record.

    The two drift apart, so their ratio over the first `days` of lunar data is carried back along
    a straight line. `diffuser` is averaged over any dimension that `coefficient` lacks. Only
    the events where `among` is true set the scale. With an empty `diffuser`, nothing changes.
    """
    if not diffuser.size:
        return coefficient
    diffuser = diffuser.mean([dim for dim in diffuser.dims if dim not in coefficient.dims])
    start, stop = diffuser["time"].values[[0, -1]]
    both = coefficient.where(among).sel(time=slice(start, stop))
    if not both.sizes["time"]:
        raise InputError("the diffuser's record and the Moon's have no time in common")
    early = both.sel(time=slice(None, both["time"].values[0] + np.timedelta64(int(days), "D")))
    scale = stats.interpolate(diffuser, early["time"]) / early
    window_days = 2 * np.ptp(days_of([start, early["time"].values[-1]]))
    at_start = stats.local_fit(scale, window_days, 1, at=[start]).squeeze("time", drop=True)
    return coefficient * at_start.drop_attrs(deep=False)


def running_curve(
    points: xr.DataArray, window_days: float, steps: Any = (), settings: Settings = DEFAULT
) -> xr.DataArray:
    """A line fitted in a moving window, which never reaches beyond the window for its points.

    Where the window holds under three, a line would cut the trend's corners. There the curve
    goes through the points, straight from one to the next.
    """
    points = points.transpose("time", ...)
    days, present = days_of(points["time"]), points.notnull().values
    order, segment = np.argsort(days), np.r_[-np.inf, np.sort(days_of(steps)), np.inf]
    after = np.searchsorted(segment, days, "right")
    ends = np.clip(days + np.array([[-0.5], [0.5]]) * window_days, *segment[[after - 1, after]])
    # Observations on the same day count once.
    day = np.floor(days[order]).reshape(-1, *[1] * (present.ndim - 1))
    latest = np.maximum.accumulate(np.where(present[order], day, _LONG_AGO_DAYS))
    count = np.cumsum(np.diff(latest, axis=0, prepend=_LONG_AGO_DAYS) > 0, axis=0)
    first, last = np.insert(count, 0, 0, axis=0)[np.searchsorted(days[order], ends)]
    dense = points.copy(data=last - first >= settings.moon.line_observations)
    line = stats.local_fit(points, window_days, degree=1, steps=steps)
    anchors = line.where(dense, points).where(points.notnull())
    return line.where(dense, stats.interpolate(anchors, points["time"], steps))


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


def side_ratio(coefficient: xr.DataArray, required: bool = True) -> xr.DataArray:
    """The second mirror side's coefficient over the first's. Unless `required`, it may be empty."""
    if not required and not set(SIDES) & set(coefficient.dims):
        return coefficient[:0]
    side = next((side for side in SIDES if coefficient.sizes.get(side) == 2), None)
    if side is None:
        raise InputError("the observations are not by mirror side")
    return coefficient.isel({side: 1}, drop=True) / coefficient.isel({side: 0}, drop=True)


def trend_summary(
    ratios: xr.Dataset,
    fit: xr.DataArray,
    steps: Any = (),
    annual: Any = 1.0,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Drift, scatter and the seasonal term, for each kind of event and for all together.

    `fit` is a smooth curve through `lunar_coefficient` at the same times, on any scale. The
    result is by ``kind`` and ``band``, with mirror sides averaged. The drift is the
    coefficient's, so it is positive when the sensor's response falls. `annual` is `annual_term`'s
    factor, which is kept out of the drift. A curve that only joins its points has a
    scatter of NaN.
    """
    rows = {}
    for kind in ("scheduled", "unscheduled", "all"):
        events = select(ratios, kind=kind)
        if events.sizes["time"] < 2:
            continue
        coefficient = lunar_coefficient(events)
        sides = [side for side in SIDES if side in coefficient.dims]
        residual = coefficient / fit
        residual = (residual / residual.mean("time")).mean(sides) - 1
        residual = residual.drop_attrs().where(abs(residual).max("time") > _ROUNDING)
        steady = (coefficient / annual).mean(sides, skipna=False)
        summary = stats.drift(steady, geometry_terms(events), steps, settings)
        summary["scatter_pct"] = (100 * residual.std("time")).assign_attrs(units="percent")
        rows[kind] = summary.assign(annual_pct=stats.annual_amplitude(residual, settings))
    if not rows:
        raise InputError("too few observations: a trend needs at least two")
    result = xr.concat(list(rows.values()), "kind").assign_coords(kind=list(rows))
    about = result["drift_pct_per_year"].attrs
    about["long_name"] = "drift of the lunar coefficient"
    about["comment"] = "positive when the sensor's response falls"
    return result
