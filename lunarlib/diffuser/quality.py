"""The status and the uncertainty of each entry of a table of H, F or m1."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from lunarlib import qc, stats
from lunarlib.diffuser import pixels
from lunarlib.diffuser.events import described, labels_where
from lunarlib.diffuser.sd import detector_mean, one_level, pooled_dims
from lunarlib.equations import in_quadrature
from lunarlib.errors import first_few
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.bridging import Status
from lunarlib.stats.jumps import jumps_in_gaps, running_median
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_SECOND, _TINY = np.timedelta64(1, "s"), 1e-6


def graded(
    name: str, status: xr.DataArray, uncertainty_pct: xr.DataArray, settings: Settings = DEFAULT
) -> xr.Dataset:
    """A variable's status and uncertainty. Over 0.5%, an entry does not count as measured."""
    others = [dim for dim in uncertainty_pct.dims if dim not in status.dims]
    unsure = (uncertainty_pct > settings.diffuser.most_measured_pct).any(others)
    status = status.where(~unsure | (status != Status.MEASURED), Status.EXTRAPOLATED)
    u = described(uncertainty_pct.astype("float32"), "percent", f"standard uncertainty of {name}")
    status = stats.as_status(status).assign_attrs(long_name=f"what each entry of {name} rests on")
    return xr.Dataset({f"{name}_status": status, f"{name}_uncertainty_pct": u})


def periods(mask: xr.DataArray) -> str:
    """The periods in which a mask, by ``time`` and at most one more dimension, is true."""
    mask, words = mask.transpose("time", ...), []
    days, rows = mask["time"].values.astype("datetime64[D]"), mask.values.reshape(len(mask), -1)
    for first, last in np.flatnonzero(np.diff(np.r_[0, rows.any(axis=1), 0])).reshape(-1, 2):
        hit, dim = rows[first:last].any(axis=0), mask.dims[-1]
        where = "" if hit.all() else f" ({dim} {first_few(mask[dim].values[hit], 3)})"
        words.append(f"{days[first]} to {days[last - 1]}{where}")
    return first_few(words)


def extent_of(mask: xr.DataArray, sensor: Sensor | None) -> dict[str, Any]:
    """A finding's sensor, and the times and any bands at which a mask is true."""
    hit, name = labels_where(mask), sensor.name if sensor else ""
    return {"sensor": name, "times": hit["time"], "bands": hit.get("band", ())}


def report_gaps(missing: xr.DataArray, what: str, outcome: str, sensor: Sensor | None) -> None:
    """Report the `periods` in which `missing` is true, as one finding."""
    if missing.any():
        words = f"no usable {what} lies near the entries of {periods(missing)}; {outcome}"
        qc.info("gap", words, **extent_of(missing, sensor))


def _scatter_pct(events: xr.DataArray, table: xr.DataArray, settings: Settings) -> xr.DataArray:
    """The RMS of the 25 events around each entry about the table, by band and detector."""

    def running_mean(rows: np.ndarray) -> np.ndarray:
        mean = pixels.mean_of(rows).astype(float)
        parts = np.array([np.nan_to_num(mean), ~np.isnan(mean)])
        total, count = scipy.ndimage.uniform_filter1d(parts, settings.diffuser.scatter_events)
        return abs(total) / np.where(count > _TINY, count, np.nan)

    days, stamps = days_of(events["time"]), days_of(table["time"])
    curves = pixels.at_pixels(table, events)
    square = np.empty(events.shape[::-1], events.dtype)
    for own, row, curve in zip(square, pixels.series(events), pixels.series(curves), strict=True):
        own[:] = row / np.interp(days, stamps, curve, np.nan, np.nan).astype(row.dtype)
        # A method may set the table at another light level than the events'.
        own[:] = (own / pixels.level(own) - 1) ** 2
    mean = pixels.over(pixels.with_series(events, square), pooled_dims(table), running_mean)
    return 100 * stats.interpolate(mean, table["time"]) ** 0.5


def _departure(ratio: np.ndarray, settings: Settings) -> np.ndarray:
    """How far a run of events lies from 1, if beyond the noise, spread over those around it."""
    limits = settings.diffuser
    off = abs(running_median(ratio, settings.stats.median_points) - 1)
    noise = running_median(abs(np.gradient(ratio)), limits.misfit_noise_events)
    off[off < np.maximum(limits.most_measured_pct / 100, limits.outlier_sigmas * noise)] = 0
    return scipy.ndimage.maximum_filter1d(off, limits.scatter_events)


def _departures_pct(
    ratio: xr.DataArray, time: xr.DataArray, sensor: Sensor | None, settings: Settings
) -> xr.DataArray:
    """Where the events over the table stay off 1, as beside a step not found; it is warned of."""
    ratio = ratio.transpose("band", ..., "time")
    days, stamps = days_of(ratio["time"]), days_of(time)
    found = np.zeros((ratio.sizes["band"], len(stamps)))
    for own, rows in zip(found, ratio.values.reshape(len(found), -1, len(days)), strict=True):
        mean = pixels.mean_of(np.array([row / pixels.level(row) for row in rows]))
        if (good := np.isfinite(mean)).sum() > settings.diffuser.scatter_events:
            own[:] = 100 * np.interp(stamps, days[good], _departure(mean[good], settings))
    result = xr.DataArray(found, {"band": ratio["band"].values, "time": time.values})
    if found.any():
        qc.warn(
            "table_misfit",
            f"the events depart from the table by up to {found.max():.1f}% in "
            f"{periods(result > 0)}: the gain changes faster than the table can follow, which "
            "enters its uncertainty. If it stepped, put the date in gain_steps",
            size_pct=found.max(),
            **extent_of(result > 0, sensor),
        )
    return result


def table_quality(
    name: str,
    table: xr.DataArray,
    events: xr.DataArray,
    steps: xr.Dataset,
    *terms: Any,
    sensor: Sensor | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The status and the standard uncertainty of each entry of a `table` of F or m1, called `name`.

    The table's own terms are the scatter of its `events` (NaN where flagged), the length of any gap
    and the jump across it, and the size of any of the `steps`, from `find_steps`, whose date is not
    known. The prelaunch level of the diffuser's reflectance, and the solar spectrum, are not among
    them. Gaps are reported, and events that stay off the table are warned of, for any `sensor`.

    `terms` are further uncertainties [%], on any of the table's dimensions and at any times. A
    dataset, such as `h_quality` gives, has an ``uncertainty_pct`` and a ``status``.

    Returns ``<name>_uncertainty_pct``, and ``<name>_status`` by ``time``, ``band`` and
    ``detector``. An entry that is uncertain by over 0.5% is never marked as measured.
    """
    limits = settings.diffuser
    time, breaks = table["time"], list(steps["step_time"].values)
    events, pooled = pixels.packed(events), pooled_dims(table)
    own = stats.coverage(pixels.over(events, pooled), time, breaks, settings)
    by_side = detector_mean(table)
    mean = by_side.mean([dim for dim in pooled if dim != "subframe"])
    band = stats.coverage(pixels.over(events, [*pooled, "detector"]), time, breaks, settings)
    gaps = (band["status"] > 0) & mean.notnull().any("time")
    report_gaps(gaps, "diffuser event", "they are marked as bridged or extrapolated", sensor)
    straight = stats.interpolate(mean.where(band["status"] == 0), time, breaks)
    level = detector_mean(events)
    over_table = level / stats.interpolate(by_side, level["time"], breaks)
    most_days = limits.most_unseen_years * YEAR_DAYS
    own_days = (own["gap_days"] + own["beyond_days"]).clip(max=most_days)
    parts = [
        _departures_pct(over_table, time, sensor, settings),
        100 * limits.step_share * jumps_in_gaps(one_level(level), time, breaks, settings),
        100 * limits.bridge_share * (mean / straight - 1).fillna(0),
        limits.gap_pct_per_year * band["gap_days"] / YEAR_DAYS,
        limits.beyond_pct_per_year * band["beyond_days"].clip(max=most_days) / YEAR_DAYS,
        limits.detector_pct_per_year * own_days / YEAR_DAYS,
    ]
    status = own["status"]
    dates = np.transpose([steps[f"step_{key}"].values for key in ("time", "earliest", "latest")])
    for when, earliest, latest in dates[~steps["step_declared"].values]:
        sides = table.mean(pooled).interp(time=[when - _SECOND, when])
        jump = (sides.isel(time=1, drop=True) / sides.isel(time=0, drop=True) - 1).fillna(0)
        undated = (time > earliest) & (time < latest)
        parts.append(100 * limits.step_share * jump * undated)
        status = status.where(~undated, Status.BRIDGED)
    for term in terms:
        if isinstance(term, xr.Dataset):
            status, term = status.where(status > 0, term["status"]), term["uncertainty_pct"]
        if isinstance(term, xr.DataArray) and "time" in term.dims:
            term = stats.interpolate(term, time)
        parts.append(term)
    scatter = limits.scatter_share * _scatter_pct(events, table, settings)
    total = in_quadrature(scatter, *parts).astype("float32")
    total = total.where(table.notnull()).transpose(*table.dims)
    return graded(name, status.transpose("time", "band", "detector"), total, settings)


def list_corrections(**bands: Any) -> str:
    """The ``corrections`` attribute, from whether each named correction is made.

    Each value is true or false, or an array of them by ``band``.
    """
    has: list[str] = []
    lacks: list[str] = []
    for key, made in bands.items():
        name = key.replace("_", " ")
        for side, mask in ((has, np.asarray(made)), (lacks, ~np.asarray(made))):
            if mask.any():
                some = "" if mask.all() else f" in {' '.join(made['band'].values[mask])}"
                side.append(name + some)
    return f"has: {', '.join(has) or 'none'}; lacks: {', '.join(lacks) or 'none'}"
