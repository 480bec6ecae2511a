"""From the SDSM's ratios to the H-factor, in the stages that VIIRS and MODIS share."""

import numpy as np
import xarray as xr

from lunarlib import spectra, stats
from lunarlib.diffuser import h_uncertainty, m1, sdsm, spectrum
from lunarlib.diffuser.azimuth import azimuth_pattern, pattern_at, report_pattern
from lunarlib.diffuser.events import Flag, day_of, described, is_modis
from lunarlib.diffuser.start import starts_late
from lunarlib.equations import in_quadrature
from lunarlib.errors import InputError
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.bridging import longest_spacing
from lunarlib.stats.smoothing import days_of

_SCREEN = "change of the diffuser's screen that is part of H"


def smoothing_days(sensor: Sensor, settings: Settings = DEFAULT) -> float:
    """The window [days] over which a sensor's H is smoothed."""
    return settings.diffuser.modis_h_days if is_modis(sensor) else settings.diffuser.viirs_h_days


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
    and the tables' errors across azimuth are taken out, as in `refine_azimuth`, with `sdsm_ratio`
    of any `yaw` events. A record that `starts_late` needs a `start`, from `starting_h`.

    Returns ``h_measured``; the ``screen_change`` that is part of it; the ``flag``, with the
    outliers added; the ``ratio`` as it was given; and what `h_at_detectors` needs besides.
    """
    limits = settings.diffuser
    ratio, origin, steps = reduced["ratio"], reduced["time"].values[0], ()
    usable = ratio.dropna("time", how="all")["time"].values
    if not len(usable):
        raise InputError("no SDSM event is usable: each misses the sweet spot, or is dark")
    if start is None and starts_late(usable, sensor, settings):
        raise InputError(
            f"the SDSM's record starts on {day_of(usable)}, long after {sensor.name}'s launch on "
            f"{day_of(sensor.launch)}, so H is not 1 there. Give H at that event as start_h, or a "
            "product that reaches it in earlier_files"
        )
    swept = None if yaw is None else yaw["ratio"].assign_coords(azimuth=yaw["solar_azimuth_deg"])
    if is_modis(sensor):
        ratio = m1.relative_to_last_detector(ratio, settings)
        swept = None if swept is None else m1.relative_to_last_detector(swept, settings)
    else:
        origin = sensor.launch if start is None else origin
        steps = sdsm.find_screen_steps(ratio, sensor, settings)
    kept = sdsm.screen_outliers(ratio, reduced["flag"], steps, settings)
    ratio, extra, u_level = kept["ratio"], xr.Dataset(), xr.DataArray(0.0)
    if (azimuth := reduced.get("solar_azimuth_deg")) is not None:
        found = azimuth_pattern(ratio.assign_coords(azimuth=azimuth), settings, steps, swept)
        report_pattern(found, sensor, "sdsm", yaw is not None, settings)
        about = "factor on sd_screen times brf_sdsm over sun_screen"
        extra["azimuth_correction"] = described(found["pattern"], "1", about)
        ratio, u_level = ratio / pattern_at(found["pattern"], azimuth), found["uncertainty_pct"]
    screen = sdsm.screen_change(ratio / ratio.mean("time"), steps, limits.screen_step_days)
    h = sdsm.normalise_at(ratio / screen, origin, limits.origin_days, settings) * screen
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
    h = stats.bridged_fit(own, smoothing_days(sensor, settings), at=added, settings=settings)
    flag = xr.full_like(result["flag"].reindex(time=added), Flag.NO_EVENT, "int8")
    filler = xr.Dataset({"h_factor": h * screen, "screen_change": screen, "flag": flag})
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
    by the `method`'s `last_detector_h`. A gap gets entries of its own.

    Returns ``h_factor``, with its ``h_factor_status`` and ``h_factor_uncertainty_pct``; the
    ``screen_change`` that is part of it; the ``flag``; and ``reference_drift_pct``, the last
    detector's own record over what the power law through the others gives it.
    """
    h, screen, flag = measured["h_measured"], measured["screen_change"], measured["flag"]
    if is_modis(sensor):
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
    """`h_at_detectors` of `measured_h` of `sdsm_ratio`'s result, in one call."""
    measured = measured_h(reduced, sensor, start, yaw, settings)
    return h_at_detectors(measured, tables, sensor, method, settings)
