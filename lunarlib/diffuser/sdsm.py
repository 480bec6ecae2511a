"""The diffuser's degradation as its stability monitor (SDSM) measures it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations, qc, stats
from lunarlib._compat.diffuser import WINDOW_DAYS as WINDOW_DAYS
from lunarlib.diffuser.events import (
    Flag,
    day_of,
    described,
    flags,
    in_sweet_spot,
    look_up,
    map_events,
    sunlight,
)
from lunarlib.errors import InputError
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.jumps import Jump, find_jumps
from lunarlib.stats.smoothing import days_of

SD_VIEW, SUN_VIEW, DARK_VIEW = 0, 1, 2
_SAME = 1e-6  # values of the screen's change that differ only by rounding


def dark_subtracted(events: xr.Dataset) -> xr.DataArray:
    """dc: each scan's mean counts minus the event's mean over its dark views."""
    counts = events["counts"].mean("sample")
    return counts - counts.where(events["view"] == DARK_VIEW).mean("scan")


def _of_events(events: xr.Dataset, tables: xr.Dataset, sensor: Sensor, least: float) -> xr.Dataset:
    dc = dark_subtracted(events)
    sweet = in_sweet_spot(events, sensor.require_calibrator().sdsm_sweet_spot_deg)
    on_sd, on_sun = (sweet & (events["view"] == view) for view in (SD_VIEW, SUN_VIEW))
    dc_sd, dc_sun = dc.where(on_sd), dc.where(on_sun)
    tau_sd, cos_theta = sunlight(events, tables, on_sd)
    brf = look_up(tables["brf_sdsm"], events, on_sd)
    tau_sun = look_up(tables["sun_screen"], events, on_sun)

    h = equations.sdsm_h(dc_sd, dc_sun, brf, tau_sd, tau_sun, cos_theta)

    weakest = xr.ufuncs.minimum(dc_sd.mean("scan"), dc_sun.mean("scan"))
    both = on_sd.any("scan") & on_sun.any("scan")
    flag = flags(no_sweet_spot=~both, dead_detector=~(weakest > least))
    azimuth = described(events["solar_azimuth_deg"].where(sweet).mean("scan"), "degree")
    ratio = described(h.where(flag == 0))
    return xr.Dataset({"ratio": ratio, "flag": flag, "solar_azimuth_deg": azimuth})


def sdsm_ratio(
    events: xr.Dataset, tables: xr.Dataset, sensor: Sensor, settings: Settings = DEFAULT
) -> xr.Dataset:
    """The measured H-factor before it is normalised: `equations.sdsm_h`, Sun et al. 2021, Eq. 2.

    The means are over the scans in the sweet spot. Returns ``ratio`` and ``flag`` by ``time`` and
    ``wavelength``, and the mean ``solar_azimuth_deg``, lazily if `events` is chunked.
    """
    if missing := set(events["wavelength"].values) - set(tables["wavelength"].values):
        raise InputError(f"the tables have no SDSM detector at {min(missing):g} nm")
    needed = tables[["sd_screen", "sun_screen", "brf_sdsm"]].sel(wavelength=events["wavelength"])
    least = settings.diffuser.least_live_counts
    return map_events(partial(_of_events, tables=needed, sensor=sensor, least=least), events)


def screen_outliers(
    ratio: xr.DataArray, flag: xr.DataArray, steps: Sequence = (), settings: Settings = DEFAULT
) -> xr.Dataset:
    """Add the outliers of `ratio` to its flags, and blank them."""
    days = settings.diffuser.sdsm_outlier_days
    bad = stats.outliers(ratio, days, steps=steps, degree=2, settings=settings)
    return xr.Dataset({"ratio": ratio.where(~bad), "flag": flag.where(~bad, int(Flag.OUTLIER))})


def normalise_at(
    ratio: xr.DataArray, time: Any, days: float = 150.0, settings: Settings = DEFAULT
) -> xr.DataArray:
    """Scale to 1 at `time`, carrying the first `days` of the record back along a parabola."""
    first = ratio.dropna("time", how="all")["time"].values[:1]
    gap = (first - as_times(time)) / np.timedelta64(1, "D")
    if not len(first) or gap[0] > days / 2:
        raise InputError(f"no usable SDSM event within {days / 2:.0f} days of {time}, where H is 1")
    age = days_of(ratio["time"]) - days_of(time)[0]
    per_term, least_days = settings.stats.points_per_term, settings.diffuser.origin_span_days

    def at_origin(y: np.ndarray) -> float:
        x, y = age[y > 0], np.log(y[y > 0])
        if not len(x) or x[0] > days:
            return np.nan
        # A gap may cut the first days short. The fit then reaches past it.
        beyond = np.searchsorted(x, x[0] + days / 2) + per_term
        count = min(max(np.searchsorted(x, x[0] + days), beyond), len(x))
        degree = min(2, count // per_term, int(np.ptp(x[:count]) // max(x[0], least_days)))
        return np.polyfit(x[:count], y[:count], degree)[-1]

    origin = xr.apply_ufunc(at_origin, ratio, input_core_dims=[["time"]], vectorize=True)
    return described(ratio / np.exp(origin))


def find_screen_steps(ratio: xr.DataArray, sensor: Sensor, settings: Settings) -> tuple[Any, ...]:
    """The declared steps of the screen, and any other that most of the SDSM's detectors show."""
    steps: tuple[Any, ...] = sensor.require_calibrator().screen_steps
    for jump in find_jumps(ratio, steps, settings):
        if len(jump.sizes) > ratio.sizes["wavelength"] / 2:
            size = 100 * np.median([*jump.sizes.values()])
            qc.warn(
                "undeclared_step",
                f"the SDSM's detectors step by {size:+.1f}% between {day_of(jump.earliest)} and "
                f"{day_of(jump.latest)}. That is taken as a change of the diffuser's screen; put "
                "its date in screen_steps",
                sensor=sensor.name,
                times=[jump.earliest, jump.latest],
                size_pct=size,
            )
            steps += (str(jump.middle),)
    return steps


def screen_at(degradation: xr.Dataset, sensor: Sensor, time: Any) -> xr.DataArray:
    """The ``screen_change`` at any times. An undeclared step lies midway between two events."""
    screen = degradation["screen_change"]
    stamps, steps = screen["time"].values, [*sensor.require_calibrator().screen_steps]
    for index in np.flatnonzero(abs(np.diff(screen.values)) > _SAME):
        before, after = stamps[index : index + 2]
        if not any(before < as_times(step)[0] <= after for step in steps):
            steps.append(str(Jump(before, after, {}).middle))
    return stats.interpolate(screen, time, steps).fillna(stats.interpolate(screen, time))


def screen_change(h: xr.DataArray, steps: Sequence, days: float = 365.0) -> xr.DataArray:
    """The grey factor, by ``time``, that declared changes of the diffuser's screen put into H.

    Each step is the jump between parabolas fitted over `days` on its two sides, taken as the
    median over the detectors.
    """
    change = described(xr.DataArray(np.ones(h.sizes["time"]), {"time": h["time"].values}))
    for step in as_times(steps) if len(steps) else ():
        sides = stats.local_fit(h, 2 * days, 2, steps, at=[step - np.timedelta64(1, "s"), step])
        jump = sides.isel(time=1, drop=True) / sides.isel(time=0, drop=True)
        if jump.notnull().any():
            change = change.where(change["time"] < step, change * float(jump.median()))
    return change


def fill_gaps(h: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """Bridge flagged events in time, and let a dead detector follow its neighbour.

    The dead detector's degradation, 1 - H, keeps the proportion to its neighbour's that it had
    while it lived. If it never lived, a power law through the nearest two gives the proportion.
    """
    h = h.sortby("wavelength").transpose("time", "wavelength")
    degradation, centres = 1 - h.dropna("time", how="all"), h["wavelength"].values
    present = degradation.notnull().mean("time").values
    moved = abs(degradation).max("time").values > 0
    healthy = np.flatnonzero((present > settings.diffuser.healthy_fraction) & moved)
    for index in np.flatnonzero(present < 1) if len(healthy) > 2 else ():
        others = healthy[healthy != index]
        one, two = others[np.argsort(abs(centres[others] - centres[index]), kind="stable")[:2]]
        own, near, far = (degradation.isel(wavelength=i, drop=True) for i in (index, one, two))
        if present[index] > settings.diffuser.lived_fraction:
            share = float((own * near).sum() / (near.where(own.notnull()) ** 2).sum())
        else:
            reach = np.log(centres[index] / centres[one]) / np.log(centres[two] / centres[one])
            share = abs(float(far.sum() / near.sum())) ** reach
        followed = share * stats.interpolate(near, near["time"])
        degradation[:, index] = followed + stats.interpolate(own - followed, own["time"]).fillna(0)
    return stats.interpolate(1 - degradation, h["time"]).assign_attrs(units="1")
