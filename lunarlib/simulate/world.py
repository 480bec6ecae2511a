"""What the simulated missions share: seeds, settings, the calendar and the true Moon."""

import tomllib
import zlib
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import equations
from lunarlib.errors import InputError
from lunarlib.geometry import distance_factor
from lunarlib.io.parsing.times import as_times
from lunarlib.models import Rolo
from lunarlib.planning import plan
from lunarlib.sensors import Sensor
from lunarlib.sensors.description import SpaceView
from lunarlib.support.paths import DATA

END = np.datetime64("2025-01-01", "ns")
DAY = np.timedelta64(86400, "s")
_SIDES = {"f_factor": "ham_side", "m1": "mirror_side"}
_MOST_COUNTS_FILES = 10


def generator(seed: int, *labels: str) -> np.random.Generator:
    """Random numbers that depend only on the seed and on what they are for."""
    if seed < 0:
        raise InputError(f"the seed must not be negative, but is {seed}")
    return np.random.default_rng([seed, *(zlib.crc32(label.encode()) for label in labels)])


@cache
def settings(name: str) -> dict[str, Any]:
    """A sensor's entry in ``data/simulation.toml``."""
    table = tomllib.loads((DATA / "simulation.toml").read_text(encoding="utf-8"))
    return table["default"] | table.get(name, {})


def launch(sensor: Sensor) -> np.datetime64:
    """The launch time of a sensor that can be simulated."""
    if not (sensor.launch and sensor.orbit and sensor.space_view):
        raise InputError(
            f"{sensor.name} has no simulated mission, which needs a launch, an [orbit] and a "
            "[space_view]; give its observations"
        )
    start = as_times(sensor.launch)[0]
    if start > END - 365 * DAY:
        raise InputError(
            f"{sensor.name}: simulated missions end in 2024, too soon after its launch"
        )
    return start


@lru_cache(maxsize=8)
def completed(sensor: Sensor) -> Sensor:
    """The sensor, with a typical value for each optional key that the simulator needs."""
    launch(sensor)
    calibrator, bands = sensor.calibrator, dict(sensor.bands)
    viirs = calibrator is not None and calibrator.equation == "f_factor"
    if not sensor.solar_spectrum and (viirs or sensor.by_band("solar_irradiance").isnull().any()):
        sensor = replace(sensor, solar_spectrum="tsis1")
    if calibrator is None:
        return sensor
    if calibrator.side != _SIDES[calibrator.equation]:
        raise InputError(
            f'{sensor.name}, [calibrator]: equation = "{calibrator.equation}" goes with '
            f'side = "{_SIDES[calibrator.equation]}"'
        )
    for name, band in bands.items():
        pixel_km = band.pixel_km if band.pixel_km > 0 else 1.0
        bands[name] = replace(band, pixel_km=pixel_km, snr_spec=band.snr_spec or (200.0,))
    calibrator = replace(calibrator, aggregation=(calibrator.aggregation or (1,)) if viirs else ())
    if np.isnan(calibrator.sd_scan_angle_deg + calibrator.sv_scan_angle_deg):
        calibrator = replace(calibrator, sd_scan_angle_deg=24.5, sv_scan_angle_deg=-53.5)
    return replace(sensor, bands=bands, calibrator=calibrator)


def age_years(sensor: Sensor, time: Any) -> np.ndarray:
    """Years since launch."""
    return (as_times(time) - launch(sensor)) / DAY / 365.25


def years(sensor: Sensor, time: Any) -> xr.DataArray:
    """`age_years`, by ``time``."""
    return xr.DataArray(age_years(sensor, time), {"time": as_times(time)}, "time")


def truth_times(sensor: Sensor, more_steps: Iterable[Any] = ()) -> np.ndarray:
    """Every ten days, and both sides of each step, so that the truth can be interpolated."""
    calibrator = sensor.calibrator
    steps = (*calibrator.gain_steps, *calibrator.screen_steps) if calibrator else ()
    edges = [
        as_times(step)[0] - np.timedelta64(k, "s") for step in (*steps, *more_steps) for k in (0, 1)
    ]
    return np.unique([*np.arange(launch(sensor), END, 10 * DAY), END, *edges])


def noise(rng: np.random.Generator, *like: Any) -> xr.DataArray:
    """Standard normal values over all the dimensions of `like`."""
    template = xr.broadcast(*like)[0]
    return xr.DataArray(rng.standard_normal(template.shape), template.coords, template.dims)


def scatter(rng: np.random.Generator, size: Any, *like: Any) -> xr.DataArray:
    """A factor of 1 with this standard deviation, over all the dimensions of `like`."""
    return 1 + size * noise(rng, *like)


def stamp(data: xr.Dataset, sensor: Sensor, seed: int, title: str) -> xr.Dataset:
    """Mark a dataset as simulated."""
    return data.drop_attrs(deep=False).assign_attrs(
        title=title, sensor=sensor.name, data_kind="simulated", seed=seed
    )


@lru_cache(maxsize=8)
def _planned(name: str, start: np.datetime64, orbit: Any, view: SpaceView) -> xr.Dataset:
    known = replace(orbit, drifts_from="")  # a simulated orbit is the true one: nothing to warn of
    sensor = Sensor(name, name, {}, {}, orbit=known, space_view=view)
    events = plan(sensor, start + 60 * DAY, END - DAY, unscheduled=True)
    return events.isel(time=(events["best"] | (events["kind"] == "unscheduled")).values)


def lunar_events(sensor: Sensor, seed: int, orbit: Any = None) -> xr.Dataset:
    """The planned lunar views that were made: some are missed, and there is one long outage."""
    events = _planned(sensor.name, launch(sensor), orbit or sensor.orbit, sensor.space_view)
    if not events.sizes["time"]:
        raise InputError(f"{sensor.name}: the Moon never enters its [space_view]; check the limits")
    rng = generator(seed, sensor.name, "gaps")
    age = age_years(sensor, events["time"])
    outage = np.abs(age - rng.uniform(2, 30)) < 0.15
    return events.isel(time=~outage & (rng.random(len(age)) > 0.06))


def with_counts(events: xr.Dataset) -> xr.Dataset:
    """The views that get a counts file: ten scheduled ones, spread over the record."""
    rows = np.flatnonzero(events["kind"].values == "scheduled")
    spread = np.linspace(0, len(rows) - 1, _MOST_COUNTS_FILES if len(rows) else 0)
    return events.isel(time=rows[np.unique(spread.astype(int))])


def moon_departure(geometry: xr.Dataset, wavelength_nm: np.ndarray, seed: int) -> np.ndarray:
    """The true Moon over ROLO, of shape (time, wavelength). It is one Moon for all sensors.

    It is about 6% brighter. It departs by about 3% over 48 to 80 deg of waning phase and by 2%
    of waxing phase, and by about 1% from peak to peak in libration, as Sun and Xiong 2021 found.
    The two sides of full Moon differ a little, and one libration term is not in Eq. 6.
    """
    rng = generator(seed, "moon")
    phase = geometry["phase_deg"].values
    side = (phase > 0).astype(int)
    x = np.tanh((np.abs(phase) - 55) / 45) / 0.66
    slope = np.array([0.02, 0.032]) * rng.uniform(0.95, 1.1, 2)
    curvature = rng.uniform(0.0, 0.3, 2)
    in_phase = slope[side] * (x + curvature[side] * x * (x - 0.6)) + side * rng.normal(0, 0.003)
    weights = rng.standard_normal((2, 6))
    weights *= 0.003 / np.linalg.norm(weights, axis=1, keepdims=True)
    angles = (geometry[f"{n}_deg"].values for n in ("observer_lon", "observer_lat", "sun_lat"))
    terms = equations.libration_basis(*angles) / [5, 5, 25, 25, 25, 1]
    in_libration = np.sum(terms * weights[side], axis=1) * (1 + 0.3 * x)
    in_libration += rng.normal(0, 2e-4) * terms[:, 0] * terms[:, 3]
    colour = np.log(wavelength_nm / 550)
    in_geometry = in_phase[:, None] + in_libration[:, None] * (1 - 0.15 * colour)
    return np.exp(0.06 + 0.015 * colour + in_geometry)


def true_irradiance(geometry: xr.Dataset, sensor: Sensor, seed: int) -> xr.DataArray:
    """The true Moon's band irradiance [W m-2 um-1], by ``time`` and ``band``."""
    values = Rolo().standard_irradiance(geometry, sensor)
    values = values * distance_factor(geometry).values[:, None]
    values *= moon_departure(geometry, sensor.wavelength_nm.values, seed)
    coords = {"time": geometry["time"].values, "band": list(sensor.bands)}
    return xr.DataArray(values, coords, ("time", "band"), attrs={"units": "W m-2 um-1"})


def outliers(
    rng: np.random.Generator, time: xr.DataArray, share: float, size: float
) -> xr.DataArray:
    """A factor that is 1 for most events, and off by about `size` for a `share` of them."""
    count = time.sizes["time"]
    error = size * rng.choice([-1, 1], count) * rng.uniform(1, 1.5, count)
    return xr.DataArray(1 + error * (rng.random(count) < share), {"time": time.values}, "time")
