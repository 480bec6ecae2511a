"""MODIS's gain coefficient m1, by either team's method (Lee et al. 2019, Table 3)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from lunarlib import equations, stats
from lunarlib.diffuser import pixels
from lunarlib.diffuser.events import described
from lunarlib.diffuser.lut import smooth_table
from lunarlib.diffuser.sd import detector_mean
from lunarlib.diffuser.spectrum import reference_detector_h
from lunarlib.errors import InputError, suggest
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.smoothing import YEAR_DAYS


@dataclass(frozen=True)
class Method:
    """The choices in which MCST's and OBPG's calibrations differ."""

    wavelength_model: bool
    screen_open: bool
    atmospheric_correction: bool
    blue_rvs_degree: int
    prelaunch_shape: bool
    interpolation: str  # of H between the SDSM's detectors


_METHODS = {
    "obpg": Method(True, False, True, 2, True, "power"),
    "mcst": Method(False, True, False, 4, False, "linear"),
}


def method_choices(method: str) -> Method:
    """The choices of ``obpg`` (R2018) or of ``mcst`` (R2014)."""
    if method not in _METHODS:
        raise InputError(f"no method {method!r}; {suggest(method, _METHODS)}")
    return _METHODS[method]


def relative_to_last_detector(ratio: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """Each SDSM detector over detector 9, which cancels the ripple of the Sun-view screen."""
    limits = settings.diffuser
    last = ratio.sel(wavelength=ratio["wavelength"].max(), drop=True)
    lost = (last.isnull() & ratio.notnull().any("wavelength")).values
    if lost.mean() > limits.reference_lost_fraction or lost[-limits.reference_end_events :].all():
        raise InputError(
            f"the SDSM's last detector is flagged in {lost.sum()} events, and all the others are "
            "measured against it; leave it out of the files, so that the one before takes its place"
        )
    return equations.detector_9_ratio(ratio, last)


def last_detector_h(
    relative: xr.DataArray,
    ratio: xr.DataArray,
    method: str,
    first: float = 1.0,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """H of detector 9: from the wavelength model (OBPG), or from its own rippled trend (MCST).

    `relative` is the normalised `relative_to_last_detector`, and `ratio` the raw Eq. 2. The trend
    starts from `first`.
    """
    if method_choices(method).wavelength_model:
        return reference_detector_h(relative, settings)
    own = ratio.sel(wavelength=ratio["wavelength"].max(), drop=True)
    trend = stats.piecewise_fit(own, 2, at=relative["time"], settings=settings)
    return first * trend / trend.isel(time=0, drop=True)


def m1_events(factor: xr.DataArray, h_band: xr.DataArray) -> xr.DataArray:
    r""":math:`m_1 = H \langle \tau \cos\theta\, BRF / (dn^* d^2) \rangle`; Lee et al. 2019, Eq. 2.

    `factor` is from `sd_factor`, and `h_band` is H by ``band`` at any times. The result has the
    dimensions of `factor`.
    """
    m1 = pixels.combined(np.multiply, factor, stats.interpolate(h_band, factor["time"]))
    return described(m1.rename("m1"))


def open_over_closed(
    m1: xr.DataArray, closed: xr.DataArray, sensor: Sensor, settings: Settings = DEFAULT
) -> xr.DataArray:
    """m1 with the screen open over m1 with it closed, at each open event.

    It departs from 1 where a detector is not linear, and is NaN in bands that saturate when open.
    """
    steps = sensor.require_calibrator().gain_steps
    mean = pixels.over(m1, ["subframe", "mirror_side"])
    opened, shut = mean.isel(time=~closed.values), mean.isel(time=closed.values)
    if not opened.sizes["time"]:
        return opened
    then = stats.interpolate(shut, opened["time"], steps)
    bands = stats.coverage(shut.mean("detector"), opened["time"], steps, settings)
    return (opened / then.where(bands["status"] == 0)).assign_attrs(units="1")


def usable_when_open(ratio: xr.DataArray, settings: Settings = DEFAULT) -> xr.DataArray:
    """True for each ``band`` that `open_over_closed` found unsaturated in most open events."""
    return ratio.notnull().any("detector").mean("time") > settings.diffuser.unsaturated_fraction


def m1_table(
    m1: xr.DataArray,
    closed: xr.DataArray,
    sensor: Sensor,
    at: np.ndarray,
    method: str,
    settings: Settings = DEFAULT,
) -> xr.DataArray:
    """Smoothed m1 at the times `at`, at the light level that the `method` prefers.

    A line is fitted in a boxcar of 3 months below 600 nm and of a year above, never across a gain
    step. That is the running mean, but that it does not lag beside a step or at the ends.

    OBPG takes the screen-closed level, which is near the ocean's. MCST takes the open level in
    each band that does not saturate there. That is carried by the smoothed open-to-closed ratio,
    which keeps its last value once the screen no longer opens, as Terra's has not since 2003.
    """
    if not closed.any():
        raise InputError("no diffuser event has the screen closed")
    shut_from = sensor.require_calibrator().screen_shut_from
    late = m1["time"].values[~closed.values] >= np.datetime64(shut_from or "2200")
    if late.any():
        raise InputError(
            f"{late.sum()} event(s) have the screen open, but {sensor.name}'s is shut from "
            f"{shut_from}"
        )
    limits, steps = settings.diffuser, sensor.require_calibrator().gain_steps
    shut, blue = pixels.packed(m1, closed.values), sensor.wavelength_nm < limits.blue_green_below_nm
    bands = pixels.labels(shut)["band"]
    parts = [
        smooth_table(pixels.select(shut, "band", own), years * YEAR_DAYS, 1, steps, at, settings)
        for colour, years in ((blue, limits.blue_green_m1_years), (~blue, limits.red_m1_years))
        if len(own := bands[colour.sel(band=bands.to_numpy()).values])
    ]
    table = described(xr.concat(parts, "band").sel(band=bands.tolist()).astype("float32"))
    del shut  # a whole mission's is large
    if not method_choices(method).screen_open or closed.all():
        return table
    ratio = open_over_closed(m1, closed, sensor, settings)
    level = stats.interpolate(stats.local_fit(ratio, YEAR_DAYS), at)
    level = level.where(usable_when_open(ratio, settings)).fillna(1.0)
    return described(table * level.astype("float32"))


def m1_change(m1: xr.DataArray) -> xr.DataArray:
    """The `detector_mean` of an `m1_table`, over its first value."""
    mean = detector_mean(m1)
    return (mean / mean.isel(time=0, drop=True)).assign_attrs(units="1")
