"""From the SDSM's ratios to the H-factor, in the stages that VIIRS and MODIS share."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import spectra, stats
from lunarlib.diffuser import h_uncertainty, m1, sdsm, spectrum
from lunarlib.diffuser.azimuth import azimuth_pattern, pattern_at, report_pattern
from lunarlib.diffuser.events import Flag, described
from lunarlib.diffuser.start import refuse_late_start
from lunarlib.equations import in_quadrature
from lunarlib.errors import InputError
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.bridging import longest_spacing
from lunarlib.stats.smoothing import days_of

_SCREEN = "change of the diffuser's screen that is part of H"


def _is_modis(sensor: Sensor) -> bool:
    return sensor.require_calibrator().equation == "m1"


def smoothing_days(sensor: Sensor, settings: Settings = DEFAULT) -> float:
    """The window [days] over which a sensor's H is smoothed."""
    return settings.diffuser.modis_h_days if _is_modis(sensor) else settings.diffuser.viirs_h_days


def _refined(
    ratio: xr.DataArray,
    reduced: xr.Dataset,
    sensor: Sensor,
    steps: tuple,
    yaw: xr.Dataset | None,
    settings: Settings,
) -> tuple[xr.DataArray, xr.Dataset]:
    """`ratio` without its pattern in azimuth, and what the product keeps of that pattern."""
    if "solar_azimuth_deg" not in reduced:
        return ratio, xr.Dataset()
    azimuth, swept = reduced["solar_azimuth_deg"], None
    if yaw is not None:
        swept = yaw["ratio"]
        if _is_modis(sensor):
            swept = m1.relative_to_last_detector(swept, settings)
        swept = swept.assign_coords(azimuth=yaw["solar_azimuth_deg"])
    found = azimuth_pattern(ratio.assign_coords(azimuth=azimuth), steps, swept, settings=settings)
    report_pattern(found, sensor, "sdsm", yaw is not None, settings)
    about = "factor on sd_screen times brf_sdsm over sun_screen"
    kept = {
        "azimuth_correction": described(found["pattern"], "1", about),
        "level_uncertainty_pct": found["uncertainty_pct"],
    }
    return ratio / pattern_at(found["pattern"], azimuth), xr.Dataset(kept)


def measured_h(
    reduced: xr.Dataset,
    sensor: Sensor,
    start: xr.Dataset | None = None,
    yaw: xr.Dataset | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Clean `sdsm_ratio`'s result, and scale it to 1 where the diffuser was new.

    For VIIRS that is at launch. For MODIS it is at the first event, and each detector is first
    divided by the last, which cancels the ripple of the Sun-view screen. Outliers are blanked,
    and the tables' errors across azimuth are taken out, as in `refine_azimuth`.

    Parameters
    ----------
    start
        From `starting_h`. Without it, a record that `starts_late` is refused.
    yaw
        `sdsm_ratio` of any yaw events.

    Returns
    -------
    xarray.Dataset
        ``h_measured``; the ``screen_change`` that is part of it; the ``flag``, with the outliers
        added; the ``ratio`` as it was given; and what `h_at_detectors` needs for the uncertainty.
    """
    limits = settings.diffuser
    ratio, origin, steps = reduced["ratio"], reduced["time"].values[0], ()
    usable = ratio.dropna("time", how="all")["time"].values
    if not len(usable):
        raise InputError("no SDSM event is usable: each misses the sweet spot, or is dark")
    if start is None:
        refuse_late_start(usable, sensor, settings)
    if _is_modis(sensor):
        ratio = m1.relative_to_last_detector(ratio, settings)
    else:
        origin = sensor.launch if start is None else origin
        steps = sdsm.find_screen_steps(ratio, sensor, settings)
    kept = sdsm.screen_outliers(ratio, reduced["flag"], steps, settings)
    ratio, extra = _refined(kept["ratio"], reduced, sensor, steps, yaw, settings)
    screen = sdsm.screen_change(ratio / ratio.mean("time"), steps, limits.screen_step_days)
    h = sdsm.normalise_at(ratio / screen, origin, limits.origin_days, settings) * screen
    u_level = extra.get("level_uncertainty_pct", 0.0)
    if start is None:
        first = stats.interpolate(h, usable[:1]).squeeze("time", drop=True)
        carried = 100 * limits.carried_back_share * (1 - first).fillna(0)
        extra["level_uncertainty_pct"] = in_quadrature(u_level, carried)
    else:
        h, screen = h * start["h_measured"], screen * start["screen_change"]
        extra["level_uncertainty_pct"] = in_quadrature(u_level, start["uncertainty_pct"])
        extra["first_h"] = start["h_factor"]
    h, screen = described(h), described(screen, "1", _SCREEN)
    return reduced.assign(extra).assign(h_measured=h, screen_change=screen, flag=kept["flag"])


def _with_gaps_filled(result: xr.Dataset, sensor: Sensor, settings: Settings) -> xr.Dataset:
    """Add an entry every ten days in each gap between events, so that the gap can be marked."""
    time = result["time"].values
    days, step = days_of(time), np.timedelta64(settings.diffuser.gap_entry_days, "D")
    gaps = np.flatnonzero(np.diff(days) > longest_spacing(days, settings))
    if not len(gaps):
        return result
    added = np.concatenate([np.arange(time[i] + step, time[i + 1] - step // 2, step) for i in gaps])
    screen = sdsm.screen_at(result, sensor, added)
    own = result["h_factor"] / result["screen_change"]
    window_days = smoothing_days(sensor, settings)
    h = stats.bridged_fit(own, window_days, at=added, settings=settings) * screen
    flag = result["flag"].isel(time=0, drop=True).expand_dims(time=added) * 0 + int(Flag.NO_EVENT)
    filler = xr.Dataset({"h_factor": h, "screen_change": screen, "flag": flag.astype("int8")})
    return xr.concat([result, filler], "time").sortby("time")


def h_at_detectors(
    measured: xr.Dataset,
    tables: xr.Dataset,
    sensor: Sensor,
    method: str = "obpg",
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """H at the SDSM's wavelengths, bridged and smoothed, from `measured_h`'s result.

    VIIRS's is freed of the detectors' out-of-band light by `deconvolve`. MODIS's is multiplied
    by the `method`'s `last_detector_h`. A gap gets an entry every ten days.

    Returns
    -------
    xarray.Dataset
        ``h_factor``, with its ``h_factor_status`` and ``h_factor_uncertainty_pct``; the
        ``screen_change`` that is part of it; the ``flag``; and ``reference_drift_pct``, the last
        detector's own record over what the power law through the others gives it.
    """
    h, screen, flag = measured["h_measured"], measured["screen_change"], measured["flag"]
    if _is_modis(sensor):
        relative = sdsm.fill_gaps(stats.local_fit(h, smoothing_days(sensor, settings)), settings)
        first = measured["first_h"].sortby("wavelength")[-1].item() if "first_h" in measured else 1
        h = relative * m1.last_detector_h(relative, measured["ratio"], method, first, settings)
        drift = h_uncertainty.modis_drift(relative, measured["ratio"], first, sensor, settings)
    else:
        sun = spectra.solar_spectrum(sensor.solar_spectrum)
        seen = sdsm.fill_gaps(h / screen, settings)
        solved = spectrum.deconvolve(seen, tables["sdsm_response"], sun, settings=settings)
        h = stats.local_fit(solved["h_factor"], smoothing_days(sensor, settings)) * screen
        flag = flag.where(solved["flag"] == 0, solved["flag"])
        drift = h_uncertainty.viirs_drift(h / screen, sensor, settings)
    result = xr.Dataset({"h_factor": described(h), "screen_change": screen, "flag": flag})
    result = _with_gaps_filled(result, sensor, settings)
    result = result.merge(h_uncertainty.at_detectors(result, measured, drift, sensor, settings))
    return result.assign(measured[[name for name in ["azimuth_correction"] if name in measured]])


def h_by_band(
    degradation: xr.Dataset, sensor: Sensor, method: str = "obpg", settings: Settings = DEFAULT
) -> xr.DataArray:
    """`h_in_bands` of `h_at_detectors`' result, by the sensor's own rule.

    That is a cubic spline and the infrared power law for VIIRS, and the `method`'s rule for
    MODIS. The screen's change is grey, so it is set aside while the spectrum is modelled.
    """
    screen = degradation["screen_change"]
    own = degradation["h_factor"] / screen
    if not _is_modis(sensor):
        return described(spectrum.h_in_bands(own, sensor, settings=settings) * screen)
    choices = m1.method_choices(method)
    h = spectrum.h_in_bands(own, sensor, choices.interpolation, choices.wavelength_model, settings)
    return described(h * screen)


def h_quality(
    degradation: xr.Dataset,
    sensor: Sensor,
    time: Any,
    method: str = "obpg",
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """The ``status`` and ``uncertainty_pct`` of `h_by_band` at any times, by ``band``.

    To the detectors' uncertainty it adds that of the spectrum between and beyond them. Outside
    the SDSM's record H is held, so it is extrapolated, and uncertain by its likely change.
    """
    h_band = h_by_band(degradation, sensor, method, settings)
    return h_uncertainty.in_bands(degradation, h_band, sensor, time, settings)


def h_record(degradation: xr.Dataset) -> xr.Dataset:
    """H on its own ``h_time``, for a table of F or m1 that a later record may start from."""
    names = ("h_factor", "screen_change", "h_factor_uncertainty_pct", "reference_drift_pct")
    record = degradation[[name for name in names if name in degradation]].drop_attrs(deep=False)
    record["h_factor"] = described(record["h_factor"], "1", "H towards the SDSM")
    record["screen_change"] = described(record["screen_change"], "1", _SCREEN)
    record["time"] = record["time"].assign_attrs(long_name="time of H")
    return record.rename(time="h_time")


def h_from_ratio(
    reduced: xr.Dataset,
    tables: xr.Dataset,
    sensor: Sensor,
    method: str = "obpg",
    start: xr.Dataset | None = None,
    yaw: xr.Dataset | None = None,
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """`h_at_detectors` of `measured_h`, for those who need only the result.

    `reduced` is `sdsm_ratio`'s result. `method` applies to MODIS only.
    """
    measured = measured_h(reduced, sensor, start, yaw, settings)
    return h_at_detectors(measured, tables, sensor, method, settings)
