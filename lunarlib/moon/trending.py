"""The Moon's record of a sensor's gain over a mission."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, stats
from lunarlib.errors import InputError
from lunarlib.io.formats.records import SIDES
from lunarlib.moon.ratios import geometry_terms, select, usable
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_LONG_AGO_DAYS = -1e9
_ROUNDING = 1e-9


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
    candidates = coefficient.where(among)
    first = candidates.isel(time=candidates.notnull().argmax("time"), drop=True)
    return coefficient / first.drop_vars("time", errors="ignore")


def normalise_to_diffuser(
    coefficient: xr.DataArray, diffuser: xr.DataArray, days: float = YEAR_DAYS, among: Any = True
) -> xr.DataArray:
    """Scale each series so that it meets the diffuser's at the start of the diffuser's record.

    The two drift apart, so their ratio over the first `days` of lunar data is carried back along
    a straight line. `diffuser` is averaged over any dimension that `coefficient` lacks. Only
    the events where `among` is true set the scale.
    """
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


def side_ratio(coefficient: xr.DataArray) -> xr.DataArray:
    """The second mirror side's coefficient over the first's."""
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
    result["drift_pct_per_year"].attrs.update(
        long_name="drift of the lunar coefficient",
        comment="positive when the sensor's response falls",
    )
    return result
