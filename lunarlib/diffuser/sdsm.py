"""The diffuser's degradation as its stability monitor (SDSM) measures it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lunarlib import stats
from lunarlib.diffuser import events as shared
from lunarlib.errors import InputError, warn
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor
from lunarlib.stats.jumps import Jump, find_jumps
from lunarlib.stats.smoothing import days_of

SD_VIEW, SUN_VIEW, DARK_VIEW = 0, 1, 2


class Windows(NamedTuple):
    """The length [days] of every window in time that lies behind an H-factor."""

    outliers: float = 180.0  # the trend that an outlier stands out from
    origin: float = 150.0  # the start of the record, which is carried back to H = 1
    screen_step: float = 365.0  # each side of a step of the screen
    viirs_smoothing: float = 45.0
    modis_smoothing: float = 120.0

    def smoothing(self, sensor: Sensor) -> float:
        """The smoothing window of a sensor's family."""
        modis = sensor.require_calibrator().equation == "m1"
        return self.modis_smoothing if modis else self.viirs_smoothing


WINDOW_DAYS = Windows()


def dark_subtracted(events: xr.Dataset) -> xr.DataArray:
    """dc: each scan's mean counts minus the event's mean over its dark views."""
    counts = events["counts"].mean("sample")
    return counts - counts.where(events["view"] == DARK_VIEW).mean("scan")


def _reduce(
    events: xr.Dataset, tables: xr.Dataset, sweet_spot_deg: tuple[float, float]
) -> xr.Dataset:
    dc, sweet = dark_subtracted(events), shared.in_sweet_spot(events, sweet_spot_deg)
    on_sd, on_sun = (sweet & (events["view"] == view) for view in (SD_VIEW, SUN_VIEW))
    diffuser = (dc / shared.illumination(events, tables, "brf_sdsm", on_sd)).where(on_sd)
    sun = (dc / shared.look_up(tables["sun_screen"], events, on_sun)).where(on_sun)
    weakest = xr.ufuncs.minimum(dc.where(on_sd).mean("scan"), dc.where(on_sun).mean("scan"))
    flag = shared.flags(
        no_sweet_spot=~(on_sd.any("scan") & on_sun.any("scan")),
        dead_detector=~(weakest > shared.LEAST_LIVE_COUNTS),
    )
    ratio = (diffuser.mean("scan") / sun.mean("scan")).where(flag == 0)
    azimuth = events["solar_azimuth_deg"].where(sweet).mean("scan").assign_attrs(units="degree")
    ratio = ratio.drop_attrs().assign_attrs(units="1")
    return xr.Dataset({"ratio": ratio, "flag": flag, "solar_azimuth_deg": azimuth})


def sdsm_ratio(events: xr.Dataset, tables: xr.Dataset, sensor: Sensor) -> xr.Dataset:
    r"""The measured H-factor before it is normalised; Sun et al. 2021, Eq. 2.

    .. math::

        \left\langle \frac{dc_{SD}}{\rho_{SDSM} \tau_{SDS} \cos\theta} \right\rangle \Big/
        \left\langle \frac{dc_{Sun}}{\tau_{SVS}} \right\rangle

    The means are over the scans in the sweet spot. Returns ``ratio`` and ``flag`` by ``time`` and
    ``wavelength``, and the mean ``solar_azimuth_deg``, lazily if `events` is chunked.
    """
    missing = set(events["wavelength"].values) - set(tables["wavelength"].values)
    if missing:
        raise InputError(f"the tables have no SDSM detector at {min(missing):g} nm")
    needed = tables[["sd_screen", "sun_screen", "brf_sdsm"]].sel(
        wavelength=events["wavelength"].values
    )
    sweet_spot = sensor.require_calibrator().sdsm_sweet_spot_deg
    return shared.map_events(_reduce, events, tables=needed, sweet_spot_deg=sweet_spot)


def screen_outliers(ratio: xr.DataArray, flag: xr.DataArray, steps: Sequence = ()) -> xr.Dataset:
    """Add the outliers of `ratio` to its flags, and blank them."""
    bad = stats.outliers(ratio, WINDOW_DAYS.outliers, steps=steps, degree=2)
    return xr.Dataset(
        {"ratio": ratio.where(~bad), "flag": flag.where(~bad, int(shared.Flag.OUTLIER))}
    )


def normalise_at(ratio: xr.DataArray, time: Any, days: float = WINDOW_DAYS.origin) -> xr.DataArray:
    """Scale to 1 at `time`, carrying the first `days` of the record back along a parabola."""
    first = ratio.dropna("time", how="all")["time"].values[:1]
    gap = (first - as_times(time)) / np.timedelta64(1, "D")
    if not len(first) or gap[0] > days / 2:
        raise InputError(f"no usable SDSM event within {days / 2:.0f} days of {time}, where H is 1")
    age = days_of(ratio["time"]) - days_of(time)[0]

    def at_origin(y: np.ndarray) -> float:
        x, y = age[y > 0], np.log(y[y > 0])
        if not len(x) or x[0] > days:
            return np.nan
        # A gap may cut the first days short. The fit then reaches past it.
        beyond = np.searchsorted(x, x[0] + days / 2) + 3
        count = min(max(np.searchsorted(x, x[0] + days), beyond), len(x))
        degree = min(2, count // 3, int(np.ptp(x[:count]) // max(x[0], 10)))
        return np.polyfit(x[:count], y[:count], degree)[-1]

    origin = xr.apply_ufunc(at_origin, ratio, input_core_dims=[["time"]], vectorize=True)
    return (ratio / np.exp(origin)).assign_attrs(units="1")


def find_screen_steps(ratio: xr.DataArray, sensor: Sensor) -> tuple[Any, ...]:
    """The declared steps of the screen, and any other that most of the SDSM's detectors show."""
    steps: tuple[Any, ...] = sensor.require_calibrator().screen_steps
    for jump in find_jumps(ratio, steps):
        if len(jump.sizes) > ratio.sizes["wavelength"] / 2:
            first, last = np.array([jump.earliest, jump.latest]).astype("datetime64[D]")
            warn(
                f"the SDSM's detectors step by {100 * np.median([*jump.sizes.values()]):+.1f}% "
                f"between {first} and {last}. That is taken as a change of the diffuser's screen; "
                "put its date in screen_steps"
            )
            steps += (str(jump.middle),)
    return steps


def screen_at(degradation: xr.Dataset, sensor: Sensor, time: Any) -> xr.DataArray:
    """The ``screen_change`` at any times. An undeclared step lies midway between two events."""
    screen = degradation["screen_change"]
    stamps, steps = screen["time"].values, [*sensor.require_calibrator().screen_steps]
    for index in np.flatnonzero(abs(np.diff(screen.values)) > 1e-6):
        before, after = stamps[index : index + 2]
        if not any(before < as_times(step)[0] <= after for step in steps):
            steps.append(str(Jump(before, after, {}).middle))
    return stats.interpolate(screen, time, steps).fillna(stats.interpolate(screen, time))


def screen_change(
    h: xr.DataArray, steps: Sequence, days: float = WINDOW_DAYS.screen_step
) -> xr.DataArray:
    """The grey factor, by ``time``, that declared changes of the diffuser's screen put into H.

    Each step is the jump between parabolas fitted over `days` on its two sides, taken as the
    median over the detectors.
    """
    change = xr.DataArray(
        np.ones(h.sizes["time"]), {"time": h["time"].values}, "time", attrs={"units": "1"}
    )
    for step in as_times(steps) if len(steps) else ():
        sides = stats.local_fit(h, 2 * days, 2, steps, at=[step - np.timedelta64(1, "s"), step])
        jump = sides.isel(time=1, drop=True) / sides.isel(time=0, drop=True)
        if jump.notnull().any():
            change = change.where(change["time"] < step, change * float(jump.median()))
    return change


def fill_gaps(h: xr.DataArray) -> xr.DataArray:
    """Bridge flagged events in time, and let a dead detector follow its neighbour.

    The dead detector's loss, 1 - H, stays in the proportion to its neighbour's that the two had
    while it lived. If it never lived, a power law through the nearest two gives the proportion.
    """
    h = h.sortby("wavelength").transpose("time", "wavelength")
    loss, centres = 1 - h.dropna("time", how="all"), h["wavelength"].values
    present = loss.notnull().mean("time").values
    healthy = np.flatnonzero((present > 0.9) & (abs(loss).max("time").values > 0))
    for index in np.flatnonzero(present < 1) if len(healthy) > 2 else ():
        one, two = sorted(set(healthy) - {index}, key=lambda i: abs(centres[i] - centres[index]))[
            :2
        ]
        own, near, far = (loss.isel(wavelength=i, drop=True) for i in (index, one, two))
        if present[index] > 0.1:
            share = float((own * near).sum() / (near.where(own.notnull()) ** 2).sum())
        else:
            reach = np.log(centres[index] / centres[one]) / np.log(centres[two] / centres[one])
            share = abs(float(far.sum() / near.sum())) ** reach
        followed = share * stats.interpolate(near, near["time"])
        loss[:, index] = followed + stats.interpolate(own - followed, own["time"]).fillna(0)
    return stats.interpolate(1 - loss, h["time"]).assign_attrs(units="1")
