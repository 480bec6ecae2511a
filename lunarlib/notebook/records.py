"""The records of lunar observations that a chapter's parameters name."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import xarray as xr

from lunarlib import geometry, moon
from lunarlib.compare import Sides
from lunarlib.errors import InputError
from lunarlib.io import read_observations
from lunarlib.io.storage import downloads
from lunarlib.notebook.files import TEMPLATES, Mission
from lunarlib.sensors import Sensor, load_sensor, sensor_from_responses
from lunarlib.settings import Settings

_FETCHED_SENSOR = "meteosat10"


def example_files(sensor: Sensor) -> list[Path]:
    """For Meteosat-10, the real GLOD files if they have been fetched; else the simulated table."""
    real = downloads.fetched("glod") if sensor.name == _FETCHED_SENSOR else []
    return real or [TEMPLATES / "observations.csv"]


def own_sensor(p: SimpleNamespace) -> Sensor:
    """The ``sensor`` with any RSRs in ``srf``, or with no name a sensor made of those alone."""
    return load_sensor(p.sensor, p.srf) if p.sensor else sensor_from_responses(p.srf)


def _options(p: SimpleNamespace, sensor: Sensor, side: str = "") -> dict[str, Any]:
    return {
        "date_order": p.date_order,
        "skip_broken": p.skip_broken,
        "standard_distances": getattr(p, f"standard_distances{side}"),
        "track": geometry.read_track(getattr(p, f"elements{side}"), sensor),
    }


def paired_records(sides: Sides, p: SimpleNamespace) -> tuple[xr.Dataset, xr.Dataset]:
    """A's and B's observations, read as the parameters that end in ``_a`` and ``_b`` say."""

    def read(sensor: Sensor, side: str) -> xr.Dataset:
        paths, options = getattr(p, f"observations_{side}"), _options(p, sensor, f"_{side}")
        return Mission(sensor, p.data_dir, p.seed).observations(paths, **options)

    return sides.observations(read, (bool(p.observations_a), bool(p.observations_b)))


def mission_records(p: SimpleNamespace) -> tuple[list[Sensor], list[xr.Dataset]]:
    """The ``sensors``, and the observations of each: those in ``data_dir``, or simulated ones."""
    sensors = [load_sensor(name) for name in p.sensors]
    return sensors, [Mission(sensor, p.data_dir, p.seed).observations() for sensor in sensors]


def own_records(p: SimpleNamespace) -> tuple[list[Sensor], list[xr.Dataset]]:
    """The ``sensor`` and the observations in ``data_dir``, each in a list.

    With neither, they are Meteosat-10's real ones if those have been fetched, and else none.
    """
    if p.data_dir and not p.sensor:
        raise InputError("parameter sensor: say whose record data_dir holds")
    sensor = load_sensor(p.sensor or _FETCHED_SENSOR, p.srf)
    files = [Path(p.data_dir)]
    if not p.data_dir:
        files = [file for file in example_files(sensor) if "SEVIRI" in file.name]
        if p.sensor and not files:
            raise InputError(f"parameter data_dir: give the files of {sensor.name}'s record")
    elif (files[0] / sensor.name).is_dir():
        files = [files[0] / sensor.name]
    if not files:
        return [], []
    check = geometry.observation_geometry
    return [sensor], [read_observations(files, sensor, check=check, **_options(p, sensor))]


def own_record(p: SimpleNamespace) -> tuple[Sensor, xr.Dataset] | tuple[None, None]:
    """The one sensor and record of `own_records`, or None for each."""
    return next(zip(*own_records(p), strict=True), (None, None))


def image_checks(files: list[Path], ratios: xr.Dataset, settings: Settings) -> list[dict[str, Any]]:
    """`lunarlib.moon.check_glod_image` for each file."""
    return [moon.check_glod_image(file, ratios, settings) for file in files]
