"""Look-up tables in time: making them, predicting ahead, and reading them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, stats
from lunarlib.diffuser import pixels
from lunarlib.diffuser.events import described
from lunarlib.diffuser.sd import among_detectors, detector_mean, pooled_dims
from lunarlib.errors import InputError
from lunarlib.geometry import earth_sun_au
from lunarlib.io.parsing.times import as_times, iso
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.jumps import local_noise
from lunarlib.stats.smoothing import YEAR_DAYS, days_of, least_squares

_DAY, _SECOND = np.timedelta64(1, "D"), np.timedelta64(1, "s")
_AHEAD = np.arange(0, 181, 30) * _DAY


def lut_times(time: Any, step_days: float, steps: Sequence = ()) -> np.ndarray:
    """Regular stamps over a record, with one on each side of every step inside it."""
    time = as_times(time)
    first, last = time.min(), time.max()
    edges = [as_times(step)[0] - k * _SECOND for step in steps for k in (0, 1)]
    regular = np.arange(first, last, round(step_days * (_DAY / _SECOND)) * _SECOND)
    return np.unique([*regular, last, *(edge for edge in edges if first < edge < last)])


def smooth_table(
    values: xr.DataArray,
    window_days: float,
    degree: int,
    steps: Sequence,
    at: Any,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """F or m1 at the times `at`, from local fits that never cross a step and that bridge gaps.

    A band's mean is fitted by `stats.bridged_fit`, and each detector relative to that mean. So a
    detector that misses events follows its band. Where one scatters by over 0.3%, its window is
    eight times as long. A detector that has died is NaN.
    """
    limits = settings.diffuser
    each, pooled = pixels.packed(values), pooled_dims(values)
    mean = detector_mean(each)
    noise = stats.interpolate(local_noise(among_detectors(each), at, settings), at)
    relative = pixels.combined(np.divide, each, mean)
    own = stats.local_fit(relative, window_days, degree, steps, at)
    noisy = pixels.at_pixels(pixels.padded(noise > limits.noisy_scatter, False), own).values
    longer = limits.noisy_window_times * window_days
    for _, detector in pixels.groups(own, pooled):
        if noisy[:, detector].any():
            steady = stats.local_fit(relative[:, detector], longer, 1, steps, at).values
            usual = own.values[:, detector]
            own.values[:, detector] = np.where(noisy[:, detector] & ~np.isnan(usual), steady, usual)
    own = pixels.padded(own)
    alive = stats.coverage(pixels.over(each, pooled), at, settings=settings)["status"]
    band = stats.coverage(mean.mean(set(pooled) & set(mean.dims)), at, steps, settings)["status"]
    missed = (alive == 1) | ((alive == 0) & (band > 0))
    if missed.any():
        own = own.where(~missed, stats.interpolate(own.where(~missed), at, steps))
    smooth = own * stats.bridged_fit(mean, window_days, degree, steps, at, settings)
    return smooth.transpose("time", *pixels.labels(values)).assign_attrs(values.attrs)


def f_factor_table(f_factor: xr.DataArray, tables: xr.Dataset, sensor: Sensor) -> xr.Dataset:
    """F-factors with what `apply_f_factor` needs beside them: ``c`` and ``solar_irradiance``."""
    return xr.Dataset(
        {
            "f_factor": described(f_factor.astype("float32", copy=False)),
            "c": tables["c"].sel(band=tables["band"].isin(list(sensor.bands))),
            "solar_irradiance": sensor.solar_irradiance(),
        }
    )


def forward_prediction(
    f_factor: xr.DataArray,
    issued: Any,
    at: Any = None,
    steps: Sequence = (),
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """F at `at`, from a line through the 1.5 years up to `issued`; Sun et al. 2021, section 2.6.

    With no `at`, the prediction is for every 30 days of the half year from `issued`. The line may
    jump at each of `steps`, and goes on from its last level.
    """
    limits, end = settings.diffuser, as_times(issued)[0]
    at = end + _AHEAD if at is None else as_times(at)
    years = limits.forward_years
    span = round(years * YEAR_DAYS) * _DAY
    recent = f_factor.sel(time=slice(end - span, end)).transpose("time", ...)
    if len(days := days_of(recent["time"])) < limits.forward_events:
        raise InputError(f"too few diffuser events in the {years} years before {issued}")
    known, wanted = (np.vander((d - days_of(end)) / YEAR_DAYS, 2) for d in (days, days_of(at)))
    jumps = [days < step for step in days_of(steps) if days[0] < step <= days[-1]]
    design = np.column_stack([known, *jumps])
    line = least_squares(design, recent.values.reshape(len(known), -1))[:2]
    result = recent.isel(time=np.zeros(len(at), int)).assign_coords(time=at)
    return pixels.padded(result.copy(data=(wanted @ line).reshape(result.shape)))


def back_test(
    f_factor: xr.DataArray,
    reprocessed: xr.DataArray,
    lead_days: int = 180,
    steps: Sequence = (),
    required: bool = True,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """The error [%] of predictions made every half year, against the reprocessed table.

    The result is by the ``time`` that was predicted, `lead_days` after each prediction. A record
    that is too short for any is an error if `required`, and else gives an empty result.
    """
    limits, time, lead = settings.diffuser, f_factor["time"], lead_days * _DAY
    span, every = round(limits.forward_years * YEAR_DAYS) * _DAY, limits.back_test_days * _DAY
    predictions = [
        forward_prediction(f_factor, day, [day + lead], steps, settings)
        for day in np.arange(time.values[0] + span, time.values[-1] - lead, every)
        if time.loc[day - span : day].size >= limits.forward_events
    ]
    if required and not predictions:
        needs = f"{limits.forward_years} years of events and {lead_days} days more"
        raise InputError(f"a back-test needs {needs}")
    if not predictions:
        return f_factor.isel(time=[])
    predicted = xr.concat(predictions, "time")
    return described(100 * (predicted / table_at(reprocessed, predicted["time"]) - 1), "percent")


def table_at(values: xr.DataArray, time: Any) -> xr.DataArray:
    """A table's values at `time` (one time, or an array by ``time``). Outside it is an error."""
    wanted, stamps = as_times(time), values["time"].values
    outside = (wanted < stamps[0]) | (wanted > stamps[-1])
    if outside.any():
        first, last = stamps[[0, -1]].astype("datetime64[D]")
        raise InputError(f"{iso(wanted[outside][0])} is outside the table, {first} to {last}")
    result = values.interp(time=wanted)
    return result.squeeze("time", drop=True) if np.ndim(time) == 0 else result


def sun_distance(time: Any) -> Any:
    """The Earth-Sun distance [AU]: one number for one time, else an array by ``time``."""
    distance = earth_sun_au(time)
    return distance[0] if np.ndim(time) == 0 else xr.DataArray(distance, {"time": as_times(time)})


def pick(lut: xr.Dataset, dn: xr.DataArray, labels: dict[str, Any]) -> xr.Dataset:
    """The part of a table that goes with some counts, by `labels` and by the counts' own."""
    dims = [str(dim) for dim in lut.dims if dim not in ("time", "order", "scan_angle")]
    chosen = {dim: dn[dim] for dim in dims if dim in dn.coords} | labels
    for dim in dims:
        if dim not in chosen:
            raise InputError(f"say which {dim} the counts are of, as a coordinate or an argument")
        if not np.isin(chosen[dim], lut[dim].values).all():
            raise InputError(f"the table's {dim} is one of {', '.join(map(str, lut[dim].values))}")
    for name in chosen.keys() - set(dims):
        raise InputError(f"the table has no dimension {name!r}")
    return lut.sel(chosen)


def apply_f_factor(
    lut: xr.Dataset, dn: xr.DataArray, time: Any, rvs: Any = 1.0, **labels: Any
) -> xr.Dataset:
    """Radiance and reflectance factor from VIIRS counts and the ``viirs_f_factor`` chapter's `lut`.

    `dn` is counts minus the space view, `time` is one time or `dn`'s own, and `rvs` is the response
    at each pixel's scan angle. `labels` give any of ``band``, ``detector``, ``ham_side`` and
    ``gain`` that is not a dimension of `dn`, as one label or as an array over its dimensions.
    """
    own = pick(lut[["f_factor", "c", "solar_irradiance"]], dn, labels)
    radiance = equations.viirs_radiance(dn, own["c"], table_at(own["f_factor"], time), rvs)
    reflectance = equations.reflectance_of(radiance, own["solar_irradiance"], sun_distance(time))
    return xr.Dataset({"radiance": radiance, "reflectance": described(reflectance)})
