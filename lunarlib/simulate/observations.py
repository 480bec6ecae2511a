"""Calibrated lunar irradiances, as a calibration team would hand them over."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from lunarlib.compare import to_common_spectrum
from lunarlib.io import write_observations
from lunarlib.io.parsing.times import as_times
from lunarlib.sensors import Sensor
from lunarlib.simulate import world
from lunarlib.simulate.faults import NO_ANOMALIES, Faults

_CORRELATED, _CORRELATION_DAYS, _DRIFT_PER_YEAR = 0.0008, 120.0, 0.00008
_BIAS_DAY = np.datetime64("2020-04-01")  # when the stated bias holds


def calibration_error(sensor: Sensor, time: np.ndarray, seed: int) -> xr.DataArray:
    """What the product reads over the truth, by ``time`` and ``band``: bias and drift."""
    rng = world.generator(seed, sensor.name, "calibration")
    stated = world.settings(sensor.name)["bias_pct"]
    bias = np.array([stated.get(band, 0.0) / 100 for band in sensor.bands])
    age = world.age_years(sensor, time) - world.age_years(sensor, _BIAS_DAY)
    drift, own = rng.standard_normal((2, len(bias)))
    error = (1 + np.outer(age, _DRIFT_PER_YEAR * drift)) * (1 + bias + 0.0005 * own)
    coords = {"time": as_times(time), "band": list(sensor.bands)}
    return xr.DataArray(error, coords, ("time", "band"), attrs={"units": "1"})


def _correlated(rng: np.random.Generator, days: np.ndarray, bands: int) -> np.ndarray:
    """Slow error of the calibration, of unit variance, mostly common to the bands."""
    common = rng.standard_normal((len(days), 1))
    shocks = 0.8 * common + 0.6 * rng.standard_normal((len(days), bands))
    for row, link in enumerate(np.exp(-np.diff(days) / _CORRELATION_DAYS), 1):
        shocks[row] = link * shocks[row - 1] + np.sqrt(1 - link**2) * shocks[row]
    return shocks


@lru_cache(maxsize=8)
def _own_scale(sensor: Sensor) -> xr.DataArray:
    return 1 / to_common_spectrum(sensor)


def as_observations(events: xr.Dataset, irradiance: xr.DataArray) -> xr.Dataset:
    """Planned events and their irradiances, in the form that `read_observations` gives."""
    irradiance = irradiance.transpose("time", "band", ...).assign_attrs(units="W m-2 um-1")
    observations = events[["position_km", "frame", "kind"]].assign(irradiance=irradiance)
    return observations.assign_attrs(data_kind="simulated")


def annual_term(sensor: Sensor, time: np.ndarray, faults: Faults) -> xr.DataArray:
    """What polarised moonlight adds as the mirror ages: a seasonal term that grows, in the blue."""
    fault, age = faults["polarisation"], world.years(sensor, time)
    growth = ((age["time"] - fault.start) / (world.END - fault.start)).clip(min=0)
    seasonal = fault.size * growth * np.sin(2 * np.pi * age + 0.7)
    return 1 + seasonal * (412 / sensor.wavelength_nm.clip(min=400)) ** 8


def lunar_observations(sensor: Sensor, seed: int = 0, faults: Faults = NO_ANOMALIES) -> xr.Dataset:
    """A whole mission's calibrated lunar irradiances, in memory.

    They hold the sensor's bias, a small drift, its own solar spectrum, white and correlated noise
    and a few outliers. Bands with crosstalk are several percent off.
    """
    events = faults.lunar_events(sensor, seed)
    rng = world.generator(seed, sensor.name, "observations")
    irradiance = world.true_irradiance(events, sensor, seed)
    time, values = events["time"], irradiance.values
    days = world.age_years(sensor, time) * 365.25
    white = world.settings(sensor.name)["noise_pct"] / 100 * rng.standard_normal(values.shape)
    values *= 1 + white + _CORRELATED * _correlated(rng, days, len(sensor.bands))
    values *= calibration_error(sensor, time.values, seed).values * _own_scale(sensor).values
    values *= world.outliers(rng, time, 0.01, 0.04).values[:, None]
    leak = 0.06 + 0.015 * rng.standard_normal(values.shape)
    values *= 1 + np.array([band.crosstalk for band in sensor.bands.values()]) * leak
    if faults["polarisation"] or faults["cut_moon"]:
        irradiance *= annual_term(sensor, time.values, faults) * faults.moon_seen(time)
    return as_observations(events, irradiance)


def write(sensor: Sensor, seed: int, faults: Faults, folder: Path) -> xr.Dataset:
    """Write ``observations.csv``, and return the truth behind it."""
    seen = lunar_observations(sensor, seed, faults)
    write_observations(seen, folder / "observations.csv", sensor.name)
    error = calibration_error(sensor, faults.truth_times(sensor), seed)
    return xr.Dataset({"calibration_error": error})
