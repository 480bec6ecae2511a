"""The change of RVS in time at one scan angle: the Moon's, or one of the desert's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import moon, qc, stats
from lunarlib.diffuser.events import described, labels_where
from lunarlib.diffuser.lut import table_at
from lunarlib.diffuser.m1 import m1_change as change_of
from lunarlib.errors import first_few
from lunarlib.io.parsing.times import as_times
from lunarlib.rvs.desert import side_mean
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, RvsSettings, Settings
from lunarlib.stats.bridging import Status
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_CUBIC = 3


def within_lut_period(
    record: xr.Dataset, m1: xr.DataArray, steps: xr.Dataset, settings: Settings = DEFAULT
) -> xr.Dataset:
    """The part of a lunar or desert record to which m1 can be applied; empty if it is too small.

    That leaves out other bands, times outside the diffuser's record, and the days in which a step
    of gain may have come. `steps` is from `diffuser.find_steps`.
    """
    if "reflectance" in record:
        least = settings.rvs.least_overpasses
        return _within(record, m1, steps, "desert overpasses", least, settings)
    return _within(record, m1, steps, "lunar observations", 1, settings)


def _within(
    record: Any, m1: xr.DataArray, steps: xr.Dataset, what: str, least: int, settings: Settings
) -> xr.Dataset:
    time, (first, last) = record["time"].values, m1["time"].values[[0, -1]]
    outside_days = np.maximum(first - time, time - last) / np.timedelta64(1, "D")
    keep = outside_days <= settings.rvs.m1_holds_days
    if np.any(outside_days > settings.rvs.unused_days):
        words = f"{np.sum(~keep)} {what} lie outside the diffuser's record, and are left out"
        qc.info("input_unused", words, times=time[~keep])
    for earliest, latest in zip(steps["step_earliest"], steps["step_latest"], strict=True):
        keep &= ~((time > earliest.values) & (time < latest.values))
    bands = record["band"].isin(m1["band"]).values
    count = keep.sum() * bands.any()
    if len(time) and count < least:
        words = f"none of the {count} {what} in the diffuser's bands and years is used"
        qc.warn("too_few_observations", f"{words}; give at least {least}", times=time)
        return record.isel(time=[]).reindex(band=m1["band"].values).drop_attrs(deep=False)
    return record.isel(time=keep, band=bands)


def with_detector_m1(view: xr.Dataset, m1: xr.DataArray) -> xr.Dataset:
    """Lunar counts whose ``m1_launch`` has each detector's change against its band's mean.

    The Moon falls more on the middle detectors, so their drift against the others would pass for
    RVS (Lee et al. 2019, section 4.2). Integrate the result at the launch calibration:
    `lunar_trend` then applies the band's mean, and each detector has had its own m1.
    """
    time = np.clip(view["time"].values, *m1["time"].values[[0, -1]])
    own = table_at(m1, time) / table_at(change_of(m1), time)
    launch = view["m1_launch"]
    own = own.reindex_like(launch)
    # A detector that has no m1 keeps its place in the band.
    own = own.fillna(launch * (own / launch).mean(["detector", "subframe"])).fillna(launch)
    return view.assign(m1_launch=own.transpose(*launch.dims).assign_attrs(launch.attrs))


def usual_rate(trend: xr.DataArray, limits: RvsSettings) -> xr.DataArray:
    """The RMS change in a year of the trends, which are NaN where they are not measured."""
    days = days_of(trend["time"])
    lag_days = min(limits.rate_years * YEAR_DAYS, limits.rate_share * np.ptp(days))
    lag = int(np.searchsorted(days, days[0] + lag_days))
    years = trend["time"].copy(data=days / YEAR_DAYS)
    rate = (trend / trend.shift(time=lag) - 1) / (years - years.shift(time=lag))
    return ((rate**2).mean("time") ** 0.5).fillna(0)


def _graded(
    points: xr.DataArray,
    curve: xr.DataArray,
    start: xr.DataArray,
    floor: Any,
    moved: Any,
    settings: Settings,
) -> xr.Dataset:
    """A smooth `curve` through `points`, over the `start` curve's value where they begin.

    It is straight across a long gap and held past the ends, and its uncertainty grows there.
    That has a `floor`, and `moved` times one point's scatter.
    """
    at, limits = curve["time"].values, settings.rvs
    cover = stats.coverage(points, at, settings=settings)
    outside = cover["beyond_days"] > limits.holds_days
    known = ~outside & (cover["gap_days"] < limits.reach_days) & curve.notnull()
    on_time = cover["beyond_days"].isel(time=0, drop=True) <= limits.reach_days
    first = known.argmax("time").where(~on_time, 0)
    level = start.isel(time=first).drop_vars("time")
    level = level.fillna(stats.interpolate(curve.where(known), at).isel(time=0, drop=True))
    trend = (curve / level).where(known)
    rate = usual_rate(trend, limits).clip(min=limits.least_rate)
    launch = (curve["time"] == at[0]) & on_time & ~known
    trend = stats.interpolate(trend.where(~launch, 1.0), at)

    scatter = stats.robust_std(points / stats.interpolate(curve, points["time"]) - 1)
    near = abs(days_of(at)[:, None] - days_of(points["time"])) <= YEAR_DAYS / 2
    window = xr.DataArray(near.astype(float), {"time": at}, ("time", "point"))
    good = points.notnull().astype(float).drop_vars("time").rename(time="point")
    count = xr.dot(window, good, dim="point", optimize=True).clip(min=1)
    noise = scatter**2 * (1 / count + 1 / count.isel(time=first).drop_vars("time") + moved**2)
    wait_days = limits.gap_share * cover["gap_days"] + cover["beyond_days"].where(outside, 0)
    total = (noise + floor**2 + (rate * wait_days / YEAR_DAYS) ** 2) ** 0.5
    status = xr.where(known, Status.MEASURED, Status.BRIDGED).where(~outside, Status.EXTRAPOLATED)
    u_pct = 100 * total.where(trend.notnull())
    variables = {
        "trend": described(trend, "1", "reading over its first value"),
        "trend_status": stats.as_status(status),
        "trend_uncertainty_pct": described(u_pct, "percent", "standard uncertainty of the trend"),
    }
    result = xr.Dataset({name: part.transpose(*trend.dims) for name, part in variables.items()})
    return result.assign(level=level, scatter=scatter)


def _enough(points: xr.DataArray, limits: RvsSettings) -> xr.DataArray:
    """True for each series with enough points for a trend, over a long enough time."""
    days = points["time"].copy(data=days_of(points["time"])).where(points.notnull())
    span = days.fillna(-np.inf).max("time") - days.fillna(np.inf).min("time")
    return (points.count("time") >= limits.least_observations) & (span >= limits.reach_days)


def _before_early_knot(
    points: xr.DataArray, knots: Sequence, at: np.ndarray, settings: Settings
) -> xr.DataArray:
    """A fit of low degree up to a knot in the first years; NaN after it, or with none.

    A record's first value must not be carried back across a turn, nor along a short cubic.
    """
    days = days_of(points["time"])
    soonest, latest = settings.rvs.reach_days / 2, settings.rvs.early_years * YEAR_DAYS
    early = [knot for knot in days_of(knots) if soonest < knot - days[0] < latest]
    if not early:
        return xr.DataArray(np.nan)
    first = points.isel(time=days < min(early))
    fit = stats.piecewise_fit(first, 2, at=at, settings=settings)
    fit = fit.where(first.count("time") >= settings.stats.drift_points)
    return fit.where(xr.DataArray(days_of(at) < min(early), {"time": at}))


def _lunar_steps(updated: xr.Dataset, at: np.ndarray, sensor: Sensor, settings: Settings) -> tuple:
    """Warn of the steps that m1 leaves. Give their times, and their size where a trend feels it."""
    with qc.collect() as found:
        steps = moon.find_steps(updated, settings=settings)
    for step in (one for one in found if one.code == "undeclared_step"):
        words = (
            f"with m1 applied, the Moon's record still steps between {step.start[:10]} and "
            f"{step.end[:10]}. RVS follows it, and the step enters its uncertainty. Find out "
            "whether the lunar observations or the diffuser changed there"
        )
        qc.report([replace(step, message=words, sensor=sensor.name)])
    since = steps["step_earliest"] - np.timedelta64(round(settings.rvs.reach_days), "D")
    felt = steps["step_pct"].fillna(0) * (xr.DataArray(at, {"time": at}) > since) / 100
    return list(steps["step_time"].values), (felt**2).sum("step") ** 0.5


def lunar_trend(
    ratios: xr.Dataset | None,
    m1_change: xr.DataArray,
    sensor: Sensor,
    knots: Sequence = (),
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The change of RVS at the space view, at `m1_change`'s times; Lee et al. 2019, section 4.2.2.

    Parameters
    ----------
    ratios
        Measured over model, with the launch calibration; empty or None if the Moon was not seen.
    m1_change
        Band-mean m1 over its first value, with an entry on each side of every step of gain. With
        it, what is left in the ratios is RVS.
    knots
        Dates at which the pieces meet, in place of those in the sensor's file.

    Returns
    -------
    xarray.Dataset
        ``trend``, 1 at the first observation: a one-year running mean, or for the bands that the
        sensor's file marks piecewise, cubics that meet at the knots. It has a ``trend_status``
        and a ``trend_uncertainty_pct``, and is NaN without six of them over half a year. ``points``
        are the observations by ``lunar_time``, with their libration pattern and any seasonal
        term divided out. A step that m1 leaves in them is warned of, and enters the uncertainty.
    """
    at, limits = m1_change["time"].values, settings.rvs
    points = np.nan * m1_change.isel(time=[0])
    if ratios is not None and ratios.sizes["time"]:
        gain = stats.interpolate(m1_change, ratios["time"])
        points = moon.usable(ratios, by_side=True) * gain
        gain = gain if "mirror_side" in ratios.dims else side_mean(gain)
        updated = ratios.assign(ratio=ratios["ratio"] * gain.reindex(band=ratios["band"]))
        breaks, jumps = _lunar_steps(updated, at, sensor, settings)
        yearly = moon.annual_term(updated, breaks, settings=settings)["annual_factor"]
        points = points * yearly.where(abs(yearly - 1).max("time") > limits.least_seasonal_term, 1)
        terms, window_days = moon.geometry_terms(ratios), limits.libration_years * YEAR_DAYS
        points = stats.remove_pattern(points, terms, window_days, settings=settings)
    enough = _enough(points, limits)
    if few := sorted(labels_where(~enough & points.notnull())["band"]):
        qc.warn(
            "too_few_observations",
            f"the Moon is not used in band(s) {first_few(few)}: a trend needs "
            f"{limits.least_observations} usable observations over {limits.reach_days:.0f} days",
            sensor=sensor.name,
            bands=few,
        )
    points = points.where(enough).reindex(band=m1_change["band"])
    if points.isnull().all():
        blank = np.nan * m1_change
        status = stats.as_status(blank.fillna(Status.EXTRAPOLATED))
        trend = xr.Dataset({"trend": blank, "trend_status": status, "trend_uncertainty_pct": blank})
        return trend.assign(points=points.rename(time="lunar_time"))
    points = points.dropna("time", how="all")
    piecewise = sensor.by_band("piecewise").sel(band=points["band"])
    joints = list(knots) or sensor.require_calibrator().knots
    early = _before_early_knot(points, joints, at, settings)
    pieces = stats.piecewise_fit(points, _CUBIC, joints, breaks, at, settings)
    pieces = pieces.where(early.isnull(), early)
    running = stats.local_fit(points, YEAR_DAYS, steps=breaks, at=at)
    start = stats.local_fit(points, 2 * limits.early_years * YEAR_DAYS, 2, breaks, at)
    start = start.where(~piecewise, pieces).where(early.isnull(), early)
    # Where the pieces miss a turn, the running mean shows by how much.
    misfit = (pieces / running - 1).where(piecewise).fillna(0)
    model = limits.lunar_floor * (1 + (points.count("time") < limits.few_observations))
    floor = np.hypot(np.hypot(model, misfit), jumps.reindex(band=m1_change["band"]).fillna(0))
    result = _graded(points, running.where(~piecewise, pieces), start, floor, 0, settings)
    result["points"] = (points / result["level"]).rename(time="lunar_time").drop_attrs()
    return result.drop_vars(["level", "scatter"])


def desert_trend(
    relative: xr.DataArray,
    angle: xr.DataArray,
    at: Any,
    geometry: xr.Dataset | None = None,
    knots: Sequence = (),
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The one-year running mean at each view angle, at the times `at`; 1 where the record begins.

    The first value is carried back from the first three years along a parabola, since its noise
    would otherwise stay in the whole trend. That stops at the first of any `knots`.

    Returns
    -------
    xarray.Dataset
        ``trend`` by ``scan_angle`` and ``time``, with its ``trend_status`` and
        ``trend_uncertainty_pct``; and ``uncertainty``, the standard error of a usual year's mean.
        Given the overpasses' `geometry`, an entry is less certain where a drifting orbit has
        moved the Sun. An empty record gives an empty dataset.
    """
    if not relative.size:
        return xr.Dataset()
    at, relative, limits = as_times(at), relative.dropna("time", how="all"), settings.rvs
    moved: Any = 0.0
    if geometry is not None:
        moved = _sun_shift_deg(geometry, at, limits.early_years) / limits.sun_shift_deg
    moved = np.hypot(moved, limits.lasting_scatter)
    group = angle.sel(time=relative["time"].values).drop_attrs()
    angles = np.unique(group.dropna("time"))
    own = xr.DataArray(angles, {"scan_angle": ("scan_angle", angles, {"units": "degree"})})
    points = relative.where(group == own)
    running = stats.local_fit(points, YEAR_DAYS, at=at)
    start = stats.local_fit(points, 2 * limits.early_years * YEAR_DAYS, 2, at=at)
    early = _before_early_knot(points, knots, at, settings)
    start = start.where(early.isnull(), early)
    result = _graded(points, running, start, limits.desert_floor, moved, settings)
    years = max(np.ptp(days_of(points["time"])) / YEAR_DAYS, 1)
    usual = result["scatter"] / (points.count("time").clip(min=1) / years) ** 0.5
    result["uncertainty"] = described(usual, "1", "standard error of a usual year's mean")
    return result.drop_vars(["level", "scatter"]).transpose("scan_angle", ...)


def _sun_shift_deg(geometry: xr.Dataset, at: np.ndarray, years: float) -> xr.DataArray:
    """How far the Sun's zenith angle is from its first years', at the same season."""
    zenith = geometry["solar_zenith_deg"].to_series()
    end = zenith.index[0] + np.timedelta64(int(years * YEAR_DAYS), "D")
    usual = zenith.where(zenith.index < end).groupby(zenith.index.month).transform("mean")
    shift = (zenith - usual).to_xarray()
    return stats.interpolate(stats.local_fit(shift, YEAR_DAYS, at=at), at).fillna(0)
