"""Calibrate a MODIS view as Level 1B would: saturation, leak, temperature, m1 and RVS."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyval

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.ingest.disk import Disk, without_background
from lunarlib.ingest.joining import Passage
from lunarlib.ingest.track import utc
from lunarlib.io.formats.level1.granule import FULL_SCALE, unconfirmed
from lunarlib.io.formats.level1.modis import SUBFRAMES
from lunarlib.io.formats.level1.modis_lut import LEAKING, ReflectiveLut
from lunarlib.sensors import Sensor

SPACE_VIEW_FRAME = 17  # the Earth view's frame that meets the mirror as the space view does
_PIXEL = ("detector", "subframe", "mirror_side")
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


def _temperature_factor(passage: Passage, lut: ReflectiveLut, band: str) -> np.ndarray:
    """dn* over dn, by detector, sub-frame and side."""
    plane = "SWIR" if band in LEAKING else "VIS" if band in _VISIBLE else "NIR"
    terms = {
        "instrument": ("K_inst", lut["T_inst_ref"].item()),
        plane: ("K_FPA", lut["T_FPA_ref"][_PLANES.index(plane)]),
    }
    factor = np.ones_like(lut.of_band("K_inst", band))
    for part, (name, reference) in terms.items():
        k, kelvin = lut.of_band(name, band), passage.temperatures.get(part, np.nan)
        if not np.nan_to_num(k).any():
            continue
        if not abs(kelvin - reference) < _FURTHEST_K:
            value = "not in the telemetry" if np.isnan(kelvin) else f"{kelvin:.1f} K"
            cause = f"the {part} temperature is {value}, and {name} refers to {reference:.1f} K"
            raise unconfirmed(passage.where, "temperature", cause)
        factor += k * (kelvin - reference)
    return factor


def _without_leak(disk: Disk, passage: Passage, lut: ReflectiveLut, band: str) -> Disk:
    """Less the thermal leak. It counts as corrected if the sender is read under all the Moon."""
    sender, subframes = passage.cutouts.get(lut.sending_band), SUBFRAMES[band]
    if sender is None or sender.counts.shape[2] * subframes != disk.dn.shape[2]:
        return disk
    readable = np.where((sender.counts >= 0) & (sender.counts < FULL_SCALE), sender.counts, np.nan)
    x = without_background(readable, disk.sky.reshape(-1, subframes).min(axis=1), 1)
    x = x[:, lut["SWIR_OOB_corr_sending_detector"].astype(int)]
    x = x.repeat(subframes, axis=1).repeat(subframes, axis=2)
    terms = (_by_pixel(lut.of_band(f"X_OOB_{n}", band), passage, x.shape[2]) for n in range(3))
    leak = np.where(x >= 0, sum(term * x**power for power, term in enumerate(terms)), 0.0)
    missed = np.nansum(disk.dn[np.isnan(x)]) / np.nansum(disk.dn)
    if missed > _UNCORRECTED_SHARE:
        message = (
            f"band {band}'s leak is left in {missed:.0%} of its light, where band "
            f"{lut.sending_band} is saturated or missing"
        )
        qc.info("leak_uncorrected", message, bands=[band])
    return replace(disk, dn=disk.dn - leak, leak_corrected=missed <= _UNCORRECTED_SHARE)


def _sun_ratio(lut: ReflectiveLut, sensor: Sensor, band: str) -> np.ndarray:
    return np.pi * lut.of_band("E_sun_over_pi", band) / sensor.bands[band].solar_irradiance


def check_table(lut: ReflectiveLut, sensor: Sensor) -> None:
    """Refuse another satellite's table, and warn if its Sun is not the sensor file's."""
    if lut.platform and not sensor.answers_to(lut.platform):
        raise InputError(f"{lut.path}: is {lut.platform}'s table, not {sensor.name}'s")
    change = {band: _sun_ratio(lut, sensor, band).mean() - 1 for band in sensor.bands}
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


def _gain(lut: ReflectiveLut, sensor: Sensor, band: str) -> tuple[np.ndarray, np.ndarray]:
    """m1 by pixel and RVS by side. What differs between detectors in RVS and E goes into m1."""
    rvs = polyval(SPACE_VIEW_FRAME, np.moveaxis(lut.of_band("RVS_RefSB", band), -1, 0))
    m1, sun = lut.of_band("m1", band), _sun_ratio(lut, sensor, band)
    if not ((m1 > 0).any() and (rvs > _RVS_LIMITS[0]).all() and (rvs < _RVS_LIMITS[1]).all()):
        raise unconfirmed(lut.path, "layout", f"band {band}'s m1 or RVS is fill, or impossible")
    by_detector = sun[:, None] * rvs.mean(axis=0) / rvs
    return np.where(m1 > 0, m1, np.nan) * by_detector[:, None], rvs.mean(axis=0)


def _without_band_5(disks: dict[str, Disk], to_radiance: dict, lut: ReflectiveLut) -> Disk:
    """Band 26, less its share of band 5's radiance in the same square kilometre."""
    disk, sender = disks["26"], disks.get("5")
    if not sender or not sender.leak_corrected or sender.saturated.any():
        return replace(disk, leak_corrected=False)
    scans, detectors, frames = disk.dn.shape
    five = (sender.dn * to_radiance["5"]).reshape(scans, detectors, 2, frames, 2).mean(axis=(2, 4))
    source = np.arange(frames) + lut["B26_B5_Frame_Offset"].astype(int)[:, None]
    five = np.take_along_axis(five, source.clip(0, frames - 1)[None], axis=2)
    return replace(disk, dn=disk.dn - lut["B26_B5_Corr"][:, None] * five / to_radiance["26"])


def _coefficients(*gains: np.ndarray) -> xr.Dataset:
    """m1 and RVS, and then the same at launch."""
    dims = {"m1": _PIXEL, "rvs": "mirror_side", "m1_launch": _PIXEL, "rvs_launch": "mirror_side"}
    return xr.Dataset({name: (dims[name], gain) for name, gain in zip(dims, gains, strict=True)})


def unit_coefficients(sensor: Sensor, band: str) -> xr.Dataset:
    """The calibration of a relative record: ones."""
    ones = np.ones((sensor.bands[band].detectors, SUBFRAMES[band], 2)), np.ones(2)
    return _coefficients(*ones, *ones)


def calibrate(
    passage: Passage, disks: dict[str, Disk], launch: ReflectiveLut, sensor: Sensor, at: float
) -> dict[str, Disk]:
    """The disks as dn*, with their coefficients at a TAI93 time."""
    lut = launch.at(at)
    first, last = lut.arrays["m1"].times[[0, -1]]
    if first < last and not first <= at <= last:
        span = " to ".join(map(str, utc(np.array([first, last])).astype("datetime64[D]")))
        if min(abs(at - first), abs(at - last)) > _FURTHEST_S:
            raise InputError(f"{lut.path}: its m1, for {span}, is over two years from the view")
        qc.info("extrapolated", f"m1 is extrapolated, as in Level 1B: its entries run from {span}")
    done, to_radiance = {}, {}
    for band, disk in disks.items():
        by_pixel = partial(_by_pixel, passage=passage, samples=disk.dn.shape[2])
        saturated = disk.saturated | (disk.dn >= by_pixel(lut.of_band("dn_sat_ev", band)))
        disk = _without_leak(disk, passage, lut, band) if band in LEAKING else disk
        dn = disk.dn * by_pixel(_temperature_factor(passage, lut, band))
        m1, rvs = _gain(lut, sensor, band)
        coefficients = _coefficients(m1, rvs, *_gain(launch, sensor, band))
        done[band] = replace(disk, dn=dn, saturated=saturated, coefficients=coefficients)
        to_radiance[band] = by_pixel(sensor.bands[band].solar_irradiance * m1 / rvs)
    if lut.is_on("B26_B5_Corr_Switch") and "26" in done and done["26"].leak_corrected:
        done["26"] = _without_band_5(done, to_radiance, lut)
    return done
