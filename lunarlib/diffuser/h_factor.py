"""From the SDSM's ratios to H and its uncertainty, in the stages that VIIRS and MODIS share."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc, spectra, stats
from lunarlib.diffuser import m1, sdsm, spectrum
from lunarlib.diffuser.azimuth import azimuth_pattern, pattern_at, report_pattern
from lunarlib.diffuser.events import Flag, day_of, described, is_modis
from lunarlib.diffuser.quality import graded, periods, report_gaps
from lunarlib.diffuser.start import starts_late
from lunarlib.equations import in_quadrature
from lunarlib.errors import InputError
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.bridging import Status, longest_spacing
from lunarlib.stats.jumps import local_noise
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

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


def _drift(
    over_model: xr.DataArray, noise_pct: float, sensor: Sensor, settings: Settings
) -> xr.Dataset:
    """The last detector's H over the others' power law [%], and what of that is not its noise."""
    limits = settings.diffuser
    most_pct = limits.modis_drift_pct if is_modis(sensor) else limits.viirs_drift_pct
    drift = stats.local_fit(100 * (over_model - 1), YEAR_DAYS).fillna(0)
    worst = drift[abs(drift).argmax("time")]
    beyond = abs(drift) > max(most_pct, limits.significant_sigmas * noise_pct)
    if beyond.any():
        qc.warn(
            "sdsm_drift",
            f"the SDSM's last detector is {worst.item():+.1f}% from the power law through the "
            f"others by {day_of(worst['time'])}, so one of them drifts or the law fails. That "
            "enters H's uncertainty; if it is the last, leave it out of the files",
            sensor=sensor.name,
            times=drift["time"][beyond],
            size_pct=worst,
        )
    return xr.Dataset({"drift": drift, "beyond_noise": (drift**2 - noise_pct**2).clip(0) ** 0.5})


def _graded_h(
    result: xr.Dataset, measured: xr.Dataset, drift: xr.Dataset, sensor: Sensor, settings: Settings
) -> xr.Dataset:
    """H's status and uncertainty. In MODIS, the last detector's drift is in all the others."""
    limits = settings.diffuser
    time, h = result["time"], result["h_factor"] / result["screen_change"]
    seen = (measured["h_measured"] / measured["screen_change"]).sel(wavelength=h["wavelength"])
    cover = stats.coverage(seen, time, settings=settings)
    silent = (cover["status"] > 0).all("wavelength")
    report_gaps(silent, "SDSM event", "H is marked as bridged or extrapolated there", sensor)
    alone = (cover["status"] > 0) & (cover["status"] == 0).any("wavelength")
    waits = time.copy(data=np.diff(days_of(time), prepend=days_of(time)[0]))
    alone = alone & ((alone * waits).sum("time") > limits.silent_days)
    report_gaps(alone, "reading of an SDSM detector", "its H follows its neighbours'", sensor)
    noise = local_noise(seen / stats.local_fit(seen, limits.h_noise_days, 2), settings=settings)
    u_noise = 100 * limits.h_noise_share * stats.interpolate(noise, time).fillna(0)
    held = stats.interpolate(h.where(cover["status"] == 0), time).fillna(1.0)
    pace = abs(h.differentiate("time", datetime_unit="D")) if len(time) > 1 else 0 * h
    u_silent = 100 * limits.silent_share * (abs(h - held) + pace * cover["gap_days"] / 2) / h
    drift = drift.map(stats.interpolate, at=time)
    last = h["wavelength"] == h["wavelength"].max()
    u_drift = drift["beyond_noise"] * (last | is_modis(sensor))
    u_level = measured.get("level_uncertainty_pct", 0.0)
    total = in_quadrature(limits.h_floor_pct, u_noise, u_silent, u_level, u_drift)
    about = "last SDSM detector over the others' power law"
    quality = graded("h_factor", cover["status"], total.transpose(*cover["status"].dims), settings)
    return quality.assign(reference_drift_pct=described(drift["drift"], "percent", about))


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
        ratio = measured["ratio"]
        h_9 = partial(m1.last_detector_h, relative, ratio, first=first, settings=settings)
        h, own = relative * h_9(method), h_9("mcst")
        model = h_9("obpg") if spectrum.has_power_law(relative, settings) else own
        ripple = ratio.sel(wavelength=h["wavelength"].max(), drop=True) / own
        error = float(ripple.std() / ripple.mean() / ripple.count() ** 0.5)
    else:
        sun = spectra.solar_spectrum(sensor.solar_spectrum)
        seen = sdsm.fill_gaps(h / screen, settings)
        solved = spectrum.deconvolve(seen, tables["sdsm_response"], sun, settings=settings)
        h = stats.local_fit(solved["h_factor"], smoothing_days(sensor, settings)) * screen
        flag = flag.where(solved["flag"] == 0, solved["flag"])
        own = model = (h / screen).isel(wavelength=-1, drop=True)
        if spectrum.has_power_law(others := (h / screen).isel(wavelength=slice(-1)), settings):
            model = spectrum.h_spectrum(others, h["wavelength"][-1], settings=settings)
            model = model.squeeze("wavelength", drop=True)
        error = 0.0
    noise_pct = 100 * settings.diffuser.parabola_end_times * error
    drift = _drift(own / model, noise_pct, sensor, settings)
    result = xr.Dataset({"h_factor": described(h), "screen_change": screen, "flag": flag})
    result = _with_gaps_filled(result, sensor, settings)
    result = result.merge(_graded_h(result, measured, drift, sensor, settings))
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


def h_by_band(
    degradation: xr.Dataset, sensor: Sensor, method: str = "obpg", settings: Settings = DEFAULT
) -> xr.DataArray:
    """`h_in_bands` of `h_at_detectors`' result, by the sensor's own rule.

    That is a cubic spline and the infrared power law for VIIRS, and the `method`'s rule for
    MODIS. The screen's change is grey, so it is set aside while the spectrum is modelled.
    """
    screen = degradation["screen_change"]
    own = degradation["h_factor"] / screen
    if not is_modis(sensor):
        return described(spectrum.h_in_bands(own, sensor, settings=settings) * screen)
    choices = m1.method_choices(method)
    h = spectrum.h_in_bands(own, sensor, choices.interpolation, choices.wavelength_model, settings)
    return described(h * screen)


def _cover(degradation: xr.Dataset, time: Any, settings: Settings) -> xr.Dataset:
    seen = degradation["h_factor"].where(degradation.get("flag", 0) == 0)
    return stats.coverage(seen.mean("wavelength"), time, settings=settings)


def while_monitored(
    values: xr.DataArray, degradation: xr.Dataset, settings: Settings = DEFAULT
) -> xr.DataArray:
    """`values`, blanked outside the SDSM's record, where H is only held."""
    status = _cover(degradation, values["time"], settings)["status"]
    return values.where(status != Status.EXTRAPOLATED)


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
    limits, centres, screen = settings.diffuser, sensor.wavelength_nm, degradation["screen_change"]
    own, h = (degradation["h_factor"] / screen).sortby("wavelength"), h_band / screen
    nodes = own["wavelength"].values
    stated = degradation.get("h_factor_uncertainty_pct", xr.full_like(own, 2 * limits.h_floor_pct))
    matrix = spectra.interpolation_matrix(nodes, centres.values.clip(nodes[0], nodes[-1]))
    shares = xr.DataArray(matrix, {"band": centres["band"].values, "wavelength": nodes})
    infrared = spectrum.has_power_law(own, settings)
    curved, straight = (
        spectrum.h_in_bands(own, sensor, how, infrared, settings) for how in ("cubic", "linear")
    )
    total = in_quadrature(
        xr.dot(stated, shares, dim="wavelength"),
        100 * (h / curved - 1),
        100 * limits.interpolation_share * (straight / curved - 1),
        100 * limits.infrared_share * (1 - curved) * (centres > nodes[-1]),
    )
    cover = _cover(degradation, time, settings)
    days, wanted = days_of(own["time"]), days_of(time)
    outside: Any = 0.0
    for end, past in ((0, days[0] - wanted), (-1, wanted - days[-1])):
        near = h.isel(time=abs(days - days[end]) < YEAR_DAYS)
        span = max(np.ptp(days_of(near["time"])), 1.0)
        pace = abs(near.isel(time=-1, drop=True) / near.isel(time=0, drop=True) - 1) / span
        outside = outside + 100 * pace * cover["gap_days"].copy(data=past.clip(0))
    if (held := cover["status"] == Status.EXTRAPOLATED).any():
        words = f"the entries of {periods(held)} lie outside the SDSM's record, so H is held there"
        qc.info("extrapolated", words, sensor=sensor.name, times=held["time"][held])
    total = in_quadrature(stats.interpolate(total, time), outside).transpose("time", "band")
    status = stats.as_status(cover["status"].broadcast_like(total))
    return xr.Dataset({"status": status, "uncertainty_pct": total})
