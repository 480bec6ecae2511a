"""How well H is known: at the SDSM's detectors, and in the bands."""

from typing import Any

import numpy as np
import xarray as xr

from lunarlib import spectra, stats
from lunarlib.diffuser import m1, spectrum
from lunarlib.diffuser.quality import graded, in_quadrature, report_gaps
from lunarlib.errors import warn
from lunarlib.sensors import Sensor
from lunarlib.stats.bridging import Status
from lunarlib.stats.jumps import local_noise
from lunarlib.stats.smoothing import YEAR_DAYS, days_of

_FLOOR_PCT = 0.05
_WARN_PCT = {"viirs": 0.3, "modis": 0.6}


def _drift(own: xr.DataArray, model: xr.DataArray, noise_pct: float, family: str) -> xr.Dataset:
    drift = stats.local_fit(100 * (own / model - 1), YEAR_DAYS).fillna(0)
    worst = drift[abs(drift).argmax("time")]
    if abs(worst) > max(_WARN_PCT[family], 3 * noise_pct):
        warn(
            f"the SDSM's last detector is {worst.item():+.1f}% from the power law through the "
            f"others by {worst['time'].dt.strftime('%Y-%m-%d').item()}, so one of them drifts or "
            "the law fails. The difference enters H's uncertainty"
        )
    return xr.Dataset({"drift": drift, "beyond_noise": (drift**2 - noise_pct**2).clip(0) ** 0.5})


def modis_drift(relative: xr.DataArray, ratio: xr.DataArray, first: float) -> xr.Dataset:
    """Detector 9's own trend over the wavelength model [%], and what of that is not its ripple."""
    own = m1.last_detector_h(relative, ratio, "mcst", first)
    if (relative["wavelength"] > spectrum.POWER_LAW_FROM_NM).sum() < 3:
        return _drift(own, own, 0.0, "modis")
    last = ratio.sel(wavelength=ratio["wavelength"].max(), drop=True)
    # A parabola's end is as uncertain as three times the mean of its points.
    noise = 300 * float((last / own).std() / (last / own).mean() / last.count() ** 0.5)
    return _drift(own, m1.last_detector_h(relative, ratio, "obpg"), noise, "modis")


def viirs_drift(h: xr.DataArray) -> xr.Dataset:
    """The last detector's H over the power law through the other red ones [%]."""
    h = h.sortby("wavelength")
    own, others = h.isel(wavelength=-1, drop=True), h.isel(wavelength=slice(-1))
    if (others["wavelength"] > spectrum.POWER_LAW_FROM_NM).sum() < 3:
        return _drift(own, own, 0.0, "viirs")
    model = spectrum.h_spectrum(others, h["wavelength"].values[-1]).squeeze("wavelength", drop=True)
    return _drift(own, model, 0.0, "viirs")


def at_detectors(
    result: xr.Dataset, measured: xr.Dataset, drift: xr.Dataset, shared_reference: bool
) -> xr.Dataset:
    """H's status and uncertainty. With a `shared_reference`, the last one's drift is in all."""
    time, h = result["time"], result["h_factor"] / result["screen_change"]
    seen = (measured["h_measured"] / measured["screen_change"]).sel(wavelength=h["wavelength"])
    cover = stats.coverage(seen, time)
    silent = (cover["status"] > 0).all("wavelength").expand_dims(detector=[0])
    report_gaps(silent, "SDSM event", "H is marked as bridged or extrapolated there")
    alone = (cover["status"] > 0) & (cover["status"] == 0).any("wavelength")
    waits = time.copy(data=np.diff(days_of(time), prepend=days_of(time)[0]))
    alone = alone & ((alone * waits).sum("time") > YEAR_DAYS / 2)
    report_gaps(alone, "reading of an SDSM detector", "its H follows its neighbours'")
    noise = stats.interpolate(local_noise(seen / stats.local_fit(seen, 90, 2)), time).fillna(0)
    # Where a detector is silent: a tenth of what H has changed since it was last seen.
    held = stats.interpolate(h.where(cover["status"] == 0), time).fillna(1.0)
    pace = abs(h.differentiate("time", datetime_unit="D")) if len(time) > 1 else 0 * h
    unseen = 10 * (abs(h - held) + pace * cover["gap_days"] / 2) / h
    drift = drift.map(stats.interpolate, at=time)
    reaches = shared_reference | (h["wavelength"] == h["wavelength"].max())
    level = measured.get("level_uncertainty_pct", 0.0)
    total = in_quadrature(_FLOOR_PCT, 70 * noise, unseen, level, drift["beyond_noise"] * reaches)
    about = {"units": "percent", "long_name": "last SDSM detector over the others' power law"}
    quality = graded("h_factor", cover["status"], total.transpose(*cover["status"].dims))
    return quality.assign(reference_drift_pct=drift["drift"].assign_attrs(about))


def _cover(degradation: xr.Dataset, time: Any) -> xr.Dataset:
    seen = degradation["h_factor"].where(degradation.get("flag", 0) == 0)
    return stats.coverage(seen.mean("wavelength"), time)


def while_monitored(values: xr.DataArray, degradation: xr.Dataset) -> xr.DataArray:
    """`values`, blanked outside the SDSM's record, where H is only held."""
    return values.where(_cover(degradation, values["time"])["status"] != Status.EXTRAPOLATED)


def in_bands(
    degradation: xr.Dataset, own: xr.DataArray, h: xr.DataArray, sensor: Sensor, time: Any
) -> xr.Dataset:
    """The status and uncertainty of `h`, by ``band``; `own` is H at the detectors."""
    own, centres = own.sortby("wavelength"), sensor.wavelength_nm
    nodes = own["wavelength"].values
    stated = degradation.get("h_factor_uncertainty_pct", xr.full_like(own, 2 * _FLOOR_PCT))
    matrix = spectra.interpolation_matrix(nodes, centres.values.clip(nodes[0], nodes[-1]))
    shares = xr.DataArray(matrix, {"band": centres["band"].values, "wavelength": nodes})
    infrared = (nodes > spectrum.POWER_LAW_FROM_NM).sum() > 2
    curved, straight = (
        spectrum.h_in_bands(own, sensor, how, infrared) for how in ("cubic", "linear")
    )
    total = in_quadrature(
        xr.dot(stated, shares, dim="wavelength"),
        100 * (h / curved - 1),
        20 * (straight / curved - 1),
        15 * (1 - curved) * (centres > nodes[-1]),
    )
    cover = _cover(degradation, time)
    days, wanted = days_of(own["time"]), days_of(time)
    outside: Any = 0.0
    for end, past in ((0, days[0] - wanted), (-1, wanted - days[-1])):
        near = h.isel(time=abs(days - days[end]) < YEAR_DAYS)
        span = max(np.ptp(days_of(near["time"])), 1.0)
        pace = abs(near.isel(time=-1, drop=True) / near.isel(time=0, drop=True) - 1) / span
        outside = outside + 100 * pace * cover["gap_days"].copy(data=past.clip(0))
    held = (cover["status"] == Status.EXTRAPOLATED).expand_dims(detector=[0])
    report_gaps(held, "SDSM event", "H is held there, and they are marked as extrapolated")
    total = in_quadrature(stats.interpolate(total, time), outside).transpose("time", "band")
    status = stats.as_status(cover["status"].broadcast_like(total))
    return xr.Dataset({"status": status, "uncertainty_pct": total})
