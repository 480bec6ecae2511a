"""The steps of the lunar chapters that depend on a parameter, or on an input that may be absent."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import xarray as xr

from lunarlib import io, models, moon, sensors, stats
from lunarlib.notebook.files import Mission
from lunarlib.sensors import Sensor
from lunarlib.settings import Settings


def element_sets(p: SimpleNamespace, sensor: Sensor) -> list:
    """Those in ``elements``, or else in ``data_dir``. With none, the orbit is the nominal one."""
    files = p.elements or (sorted(Path(p.data_dir).glob("*.*")) if p.data_dir else [])
    return io.read_elements(files, sensor) if files else []


class NoLime:
    """Stands in for LIME when its coefficients are missing. Each result is empty."""

    def band_uncertainty(self, *_: Any) -> xr.Dataset:
        return xr.Dataset()

    fill_in_uncertainty = polarisation = band_uncertainty


def polarisation_bounds(lime: Any, own: Sensor, assumed_pct: float) -> dict[Sensor, xr.Dataset]:
    """`models.polarisation_bound` for each built-in sensor, and for the chapter's `own`."""
    if isinstance(lime, NoLime):
        return {}
    fleet = {name: sensors.load_sensor(name) for name in sensors.sensor_names()} | {own.name: own}
    return {one: models.polarisation_bound(lime, one, assumed_pct) for one in fleet.values()}


def irradiance_by_model(geometry: xr.Dataset, sensor: Sensor, available: Mapping) -> xr.Dataset:
    """`models.band_irradiance` at one geometry, as a variable for each model."""
    each = {name: models.band_irradiance(geometry, sensor, one) for name, one in available.items()}
    return xr.Dataset(each).squeeze("time")


def with_a_mission(sensor: Sensor, data_dir: str) -> Sensor:
    """The sensor, or SNPP if it has neither files nor a space view to simulate them by."""
    return sensor if data_dir or sensor.space_view else sensors.load_sensor("snpp")


def records_by_model(
    observations: xr.Dataset, sensor: Sensor, available: Mapping, settings: Settings
) -> list[xr.Dataset]:
    """`moon.measured_over_model` for each model."""
    each = available.values()
    return [moon.measured_over_model(observations, sensor, one, settings=settings) for one in each]


def middle_scan(radiance: xr.DataArray, is_whole: xr.DataArray) -> xr.DataArray:
    """The middle one of the scans that hold the whole disk, or of all if none does."""
    scans = radiance.isel(scan=is_whole) if is_whole.any() else radiance
    return scans.isel(scan=scans.sizes["scan"] // 2)


def views_to_sum(p: SimpleNamespace, mission: Mission, shown: xr.Dataset) -> Iterable[xr.Dataset]:
    """Every file of the mission's counts, or only the one `shown` if ``all_views`` is off."""
    return mission.lunar_views(p.skip_broken) if p.all_views else [shown]


def launch_record(p: SimpleNamespace, mission: Mission) -> xr.Dataset:
    """The irradiances under the launch calibration: read, or summed if ``source`` is counts."""
    if p.source != "counts":
        return mission.observations(p.observations, "lunar_launch.csv", skip_broken=p.skip_broken)
    views = mission.lunar_views(p.skip_broken)
    return moon.observations_from_counts(views, mission.sensor, True, p.skip_broken, p.settings)


def scheduled_or_all(ratios: xr.Dataset) -> xr.DataArray:
    """True at the scheduled observations, or at all in a record that has none."""
    scheduled = ratios["kind"] != "unscheduled"
    return scheduled | ~scheduled.any()


def declared_steps(sensor: Sensor, breaks: list[str]) -> list[str]:
    """The dates of steps in gain: `breaks`, and those in the sensor's file."""
    return [*breaks, *(sensor.calibrator.gain_steps if sensor.calibrator else ())]


def smooth_curve(
    p: SimpleNamespace, points: xr.DataArray, steps: Any, sensor: Sensor
) -> xr.DataArray:
    """`moon.running_curve` or a cubic `stats.piecewise_fit`, as ``fit`` says."""
    if p.fit == "running":
        return moon.running_curve(points, p.window_days, steps, p.settings)
    knots = p.knots or (sensor.calibrator.knots if sensor.calibrator else [])
    return stats.piecewise_fit(points, degree=3, knots=knots, steps=steps, settings=p.settings)
