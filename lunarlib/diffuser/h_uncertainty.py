"""H in the bands, and how well H is known there and at the SDSM's detectors."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc, spectra, stats
from lunarlib.diffuser import m1, spectrum
from lunarlib.diffuser.events import day_of, described, is_modis
from lunarlib.diffuser.quality import graded, periods, report_gaps
from lunarlib.equations import in_quadrature
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.stats.bridging import Status
from lunarlib.stats.jumps import local_noise
from lunarlib.stats.smoothing import YEAR_DAYS, days_of


def _drift(
    over_model: xr.DataArray, noise_pct: float, sensor: Sensor, settings: Settings
) -> xr.Dataset:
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


def modis_drift(
    relative: xr.DataArray, ratio: xr.DataArray, first: float, sensor: Sensor, settings: Settings
) -> xr.Dataset:
    """Detector 9's own trend over the wavelength model [%], and what of that is not its ripple."""
    own = model = m1.last_detector_h(relative, ratio, "mcst", first, settings)
    ripple = ratio.sel(wavelength=ratio["wavelength"].max(), drop=True) / own
    error = float(ripple.std() / ripple.mean() / ripple.count() ** 0.5)
    if spectrum.has_power_law(relative, settings):
        model = m1.last_detector_h(relative, ratio, "obpg", settings=settings)
    return _drift(own / model, 100 * settings.diffuser.parabola_end_times * error, sensor, settings)


def viirs_drift(h: xr.DataArray, sensor: Sensor, settings: Settings) -> xr.Dataset:
    """The last detector's H over the power law through the other red ones [%]."""
    h = h.sortby("wavelength")
    own = model = h.isel(wavelength=-1, drop=True)
    if spectrum.has_power_law(others := h.isel(wavelength=slice(-1)), settings):
        model = spectrum.h_spectrum(others, h["wavelength"][-1], settings=settings)
        model = model.squeeze("wavelength", drop=True)
    return _drift(own / model, 0.0, sensor, settings)


def at_detectors(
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
