"""Calibrate a MODIS view as Level 1B would: saturation, leak, temperature, m1 and RVS."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyval

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.ingest.disk import Disk, without_background
from lunarlib.ingest.joining import Passage
from lunarlib.ingest.track import utc
from lunarlib.io.formats.level1.facts import unconfirmed
from lunarlib.io.formats.level1.granule import FULL_SCALE
from lunarlib.io.formats.level1.modis import SUBFRAMES
from lunarlib.io.formats.level1.modis_lut import LEAKING, ReflectiveLut
from lunarlib.sensors import Sensor

SPACE_VIEW_FRAME = 17  # the Earth view's frame that meets the mirror as the space view does
PIXEL = ("detector", "subframe", "mirror_side")
_PLANES = ("VIS", "NIR", "SWIR")
_VISIBLE = ("3", "4", "8", "9", "10", "11", "12")
_FURTHEST_K = 25.0  # from the table's reference: more is another thermistor, or another unit
_RVS_LIMITS = (0.4, 2.4)  # Level 1B's
_UNCORRECTED_SHARE = 0.01  # of a band's light: the leak that stays in so little is negligible
_SAME_SUN, _ANY_SUN = 0.003, 0.1  # [1] beyond rounding; and beyond any solar spectrum
_FURTHEST_S = 2 * 365.25 * 86400  # from m1's entries: a straight line says little beyond it


def _by_pixel(values: np.ndarray, passage: Passage, samples: int) -> np.ndarray:
    """Values by detector, sub-frame and side, spread over scan, detector and sample."""
    return values[:, np.arange(samples) % values.shape[1]][:, :, passage.side].transpose(2, 0, 1)


def _temperature_factor(passage: Passage, lut: ReflectiveLut, band: str, at: float) -> np.ndarray:
    """dn* over dn, by detector, sub-frame and side."""
    plane = "SWIR" if band in LEAKING else "VIS" if band in _VISIBLE else "NIR"
    terms = {
        "instrument": ("K_inst", lut.at("T_inst_ref", at).item()),
        plane: ("K_FPA", lut.at("T_FPA_ref", at)[_PLANES.index(plane)]),
    }
    factor = np.ones_like(lut.of_band("K_inst", band, at))
    for part, (name, reference) in terms.items():
        k, kelvin = lut.of_band(name, band, at), passage.temperatures.get(part, np.nan)
        if not np.nan_to_num(k).any():
            continue
        if not abs(kelvin - reference) < _FURTHEST_K:
            value = "not in the telemetry" if np.isnan(kelvin) else f"{kelvin:.1f} K"
            cause = f"the {part} temperature is {value}, and {name} refers to {reference:.1f} K"
            raise unconfirmed(passage.where, "temperature", cause)
        factor += k * (kelvin - reference)
    return factor


def _without_leak(
    disk: Disk, passage: Passage, lut: ReflectiveLut, band: str, at: float
) -> tuple[np.ndarray, bool]:
    """dn less the thermal leak, and whether the sending band could be read under all the Moon."""
    sender, subframes = passage.cutouts.get(lut.sending_band(at)), SUBFRAMES[band]
    if sender is None or sender.counts.shape[2] * subframes != disk.dn.shape[2]:
        return disk.dn, False
    readable = np.where((sender.counts >= 0) & (sender.counts < FULL_SCALE), sender.counts, np.nan)
    x = without_background(readable, disk.sky.reshape(-1, subframes).min(axis=1), 1)
    x = x[:, lut.at("SWIR_OOB_corr_sending_detector", at).astype(int)]
    x = x.repeat(subframes, axis=1).repeat(subframes, axis=2)
    terms = (_by_pixel(lut.of_band(f"X_OOB_{n}", band, at), passage, x.shape[2]) for n in range(3))
    leak = np.where(x >= 0, sum(term * x**power for power, term in enumerate(terms)), 0.0)
    missed = np.nansum(disk.dn[np.isnan(x)]) / np.nansum(disk.dn)
    if missed > _UNCORRECTED_SHARE:
        message = (
            f"band {band}'s leak is left in {missed:.0%} of its light, where band "
            f"{lut.sending_band(at)} is saturated or missing"
        )
        qc.info("leak_uncorrected", message, bands=[band])
    return disk.dn - leak, missed <= _UNCORRECTED_SHARE


def _sun_ratio(lut: ReflectiveLut, sensor: Sensor, band: str, at: float | None) -> np.ndarray:
    return np.pi * lut.of_band("E_sun_over_pi", band, at) / sensor.bands[band].solar_irradiance


def check_table(lut: ReflectiveLut, sensor: Sensor) -> None:
    """Refuse another satellite's table, and warn if its Sun is not the sensor file's."""
    if lut.platform and not sensor.answers_to(lut.platform):
        raise InputError(f"{lut.path}: is {lut.platform}'s table, not {sensor.name}'s")
    change = {band: _sun_ratio(lut, sensor, band, None).mean() - 1 for band in sensor.bands}
    apart = [band for band in change if not abs(change[band]) < _SAME_SUN]
    listed = ", ".join(f"{band} ({change[band]:+.1%})" for band in apart)
    cause = f"the solar irradiance differs from the sensor file's in band(s) {listed}"
    if not np.abs(list(change.values())).max() < _ANY_SUN:
        raise unconfirmed(lut.path, "layout", cause)
    if apart:
        message = (
            f"{lut.path.name}: {cause}. The irradiances follow the table, but a comparison's "
            "solar correction follows the sensor file: put the table's values in it"
        )
        size_pct = 100 * max(change.values(), key=abs)
        qc.warn("solar_mismatch", message, sensor=sensor.name, bands=apart, size_pct=size_pct)


def _gain(
    lut: ReflectiveLut, sensor: Sensor, band: str, at: float | None
) -> tuple[np.ndarray, ...]:
    """m1 by pixel and RVS by side. What differs between detectors in RVS and E goes into m1."""
    rvs = polyval(SPACE_VIEW_FRAME, np.moveaxis(lut.of_band("RVS_RefSB", band, at), -1, 0))
    m1, sun = lut.of_band("m1", band, at), _sun_ratio(lut, sensor, band, at)
    if not ((m1 > 0).any() and (rvs > _RVS_LIMITS[0]).all() and (rvs < _RVS_LIMITS[1]).all()):
        raise unconfirmed(lut.path, "layout", f"band {band}'s m1 or RVS is fill, or impossible")
    by_detector = sun[:, None] * rvs.mean(axis=0) / rvs
    return np.where(m1 > 0, m1, np.nan) * by_detector[:, None], rvs.mean(axis=0)


def _without_band_5(
    dn: dict[str, np.ndarray], to_radiance: dict[str, np.ndarray], lut: ReflectiveLut, at: float
) -> np.ndarray:
    """Band 26's dn, less its share of band 5's radiance in the same square kilometre."""
    scans, detectors, frames = dn["26"].shape
    five = (dn["5"] * to_radiance["5"]).reshape(scans, detectors, 2, frames, 2).mean(axis=(2, 4))
    source = np.arange(frames) + lut.at("B26_B5_Frame_Offset", at).astype(int)[:, None]
    five = np.take_along_axis(five, source.clip(0, frames - 1)[None], axis=2)
    return dn["26"] - lut.at("B26_B5_Corr", at)[:, None] * five / to_radiance["26"]


def _coefficients(now: tuple[np.ndarray, ...], launch: tuple[np.ndarray, ...]) -> xr.Dataset:
    values = {"": now, "_launch": launch}
    return xr.Dataset(
        {f"m1{tail}": (PIXEL, m1) for tail, (m1, _) in values.items()}
        | {f"rvs{tail}": ("mirror_side", rvs) for tail, (_, rvs) in values.items()}
    )


def unit_coefficients(sensor: Sensor, band: str) -> xr.Dataset:
    """The calibration of a relative record: ones."""
    ones = np.ones((sensor.bands[band].detectors, SUBFRAMES[band], 2)), np.ones(2)
    return _coefficients(ones, ones)


def calibrate(
    passage: Passage, disks: dict[str, Disk], lut: ReflectiveLut, sensor: Sensor, at: float
) -> tuple[dict[str, Disk], dict[str, xr.Dataset], set[str]]:
    """The disks as dn*, each band's coefficients, and the bands whose leak was taken out."""
    first, last = lut.arrays["m1"].times[[0, -1]]
    if first < last and not first <= at <= last:
        span = " to ".join(map(str, utc(np.array([first, last])).astype("datetime64[D]")))
        if min(abs(at - first), abs(at - last)) > _FURTHEST_S:
            raise InputError(f"{lut.path}: its m1, for {span}, is over two years from the view")
        qc.info("extrapolated", f"m1 is extrapolated, as in Level 1B: its entries run from {span}")
    dn, saturated, to_radiance, coefficients, corrected = {}, {}, {}, {}, set()
    for band, disk in disks.items():
        samples, dn[band] = disk.dn.shape[2], disk.dn
        limit = _by_pixel(lut.of_band("dn_sat_ev", band, at), passage, samples)
        saturated[band] = disk.saturated | (disk.dn >= limit)
        if band in LEAKING:
            dn[band], done = _without_leak(disk, passage, lut, band, at)
            corrected |= {band} if done else set()
        factor = _temperature_factor(passage, lut, band, at)
        dn[band] = dn[band] * _by_pixel(factor, passage, samples)
        m1, rvs = _gain(lut, sensor, band, at)
        coefficients[band] = _coefficients((m1, rvs), _gain(lut, sensor, band, None))
        sun = sensor.bands[band].solar_irradiance
        to_radiance[band] = _by_pixel(sun * m1 / rvs, passage, samples)
    if lut.is_on("B26_B5_Corr_Switch", at) and "26" in corrected:
        if "5" in corrected and not saturated["5"].any():
            dn["26"] = _without_band_5(dn, to_radiance, lut, at)
        else:
            corrected.remove("26")
    disks = {b: replace(disk, dn=dn[b], saturated=saturated[b]) for b, disk in disks.items()}
    return disks, coefficients, corrected
