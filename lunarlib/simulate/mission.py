"""A simulated mission as a folder of the files that a user would bring."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from lunarlib.errors import InputError
from lunarlib.io import write_observations
from lunarlib.io.storage.cache import cached_folder
from lunarlib.io.storage.paths import load_dataset
from lunarlib.io.storage.products import atomic, write_netcdf
from lunarlib.sensors import Sensor, load_sensor
from lunarlib.simulate import observations, world
from lunarlib.simulate.faults import NO_ANOMALIES, Faults, draw
from lunarlib.simulate.key import cache_key
from lunarlib.support.catalog import squeeze
from lunarlib.support.progress import progress

if TYPE_CHECKING:  # the instruments are slow to import, and a cached mission does not need them
    from lunarlib.simulate.diffuser import Instrument

# Each file or folder, and the part of the simulation that makes it.
PARTS = {
    "observations.csv": "observations",
    "lunar_launch.csv": "lunar",
    "lunar_counts": "counts",
    "tables.nc": "sdsm",
    "sdsm": "sdsm",
    "sd": "sd",
    "earth_view.nc": "sd",
    "desert_launch.csv": "sd",
    "matchups.csv": "sd",
    "desert.csv": "desert",
}
_OTHER_FILES = ("truth.nc", "sd_yaw", "sdsm_yaw", "earlier.nc")


def instrument(sensor: Sensor, seed: int, faults: Faults = NO_ANOMALIES) -> "Instrument":
    """The simulated instrument that goes with a sensor's calibration equation."""
    from lunarlib.simulate.modis import Modis
    from lunarlib.simulate.viirs import Viirs

    kind = {"m1": Modis, "f_factor": Viirs}[sensor.require_calibrator().equation]
    return kind(world.completed(sensor), seed, faults)


def launch_observations(sensor: Sensor, seed: int = 0, faults: Faults = NO_ANOMALIES) -> xr.Dataset:
    """A mission's lunar irradiances by mirror side, all with the launch calibration."""
    events, rng = faults.lunar_events(sensor, seed), world.generator(seed, sensor.name, "launch")
    reading = instrument(sensor, seed, faults).lunar_reading(events["time"])
    irradiance = world.true_irradiance(events, sensor, seed) * reading
    noise = world.settings(sensor.name)["noise_pct"] / 100 + 0.015 * sensor.by_band("crosstalk")
    irradiance = (
        irradiance
        * world.scatter(rng, noise, irradiance)
        * world.outliers(rng, events["time"], 0.01, 0.04)
        * observations.annual_term(sensor, events["time"].values, faults)
        * faults.moon_seen(events["time"])
    )
    return observations.as_observations(events, irradiance)


def _make(part: str, sensor: Sensor, seed: int, faults: Faults, folder: Path) -> xr.Dataset:
    if part == "observations":
        return observations.write(sensor, seed, faults, folder)
    from lunarlib.simulate import earlier, earth, lunar_counts

    truth = instrument(sensor, seed, faults)
    if part == "lunar":
        at_launch = launch_observations(sensor, seed, faults)
        write_observations(at_launch, folder / "lunar_launch.csv", sensor.name)
        coefficient = 1 / truth.lunar_reading(truth.truth_times)
        return xr.Dataset({"coefficient": coefficient.drop_attrs().assign_attrs(units="1")})
    if part == "counts":
        return lunar_counts.write(truth, folder)
    if part == "earlier":
        return earlier.write(truth, folder)
    if part == "desert":
        sensor.require_calibrator("m1")
        earth.write_desert(truth, folder / "desert.csv", at_launch=False)
        return xr.Dataset()
    return truth.write_sdsm(folder) if part == "sdsm" else truth.write_sd(folder)


def cached_part(sensor: Sensor, part: str, seed: int = 0, faults: Faults = NO_ANOMALIES) -> Path:
    """The folder holding one part of a mission and its ``truth.nc``, made if it is not cached."""
    sensor = world.completed(sensor)

    def make(folder: Path) -> None:
        truth = world.stamp(_make(part, sensor, seed, faults, folder), sensor, seed, "Truth")
        write_netcdf(truth, folder / "truth.nc")

    return cached_folder(f"{squeeze(sensor.name)}-{part}", cache_key(sensor, seed, faults), make)


def write_mission(
    sensor: Sensor, folder: Path, seed: int, faults: Faults, without: Iterable[str] = ()
) -> Path:
    """Write a mission that has these faults, less any parts that are not wanted."""
    taken = [name for name in (*PARTS, *_OTHER_FILES) if (folder / name).exists()]
    if taken:
        raise InputError(f"{folder}: already holds {taken[0]}; simulate into a new folder")
    parts = ["observations"]
    if sensor.calibrator:
        parts += ["lunar", "counts", "sdsm", "sd"]
        parts += ["desert"] * (sensor.calibrator.equation == "m1")
        parts += ["earlier"] * bool(faults["late_start"])
    parts = [part for part in parts if part not in without]
    sources = [cached_part(sensor, part, seed, faults) for part in progress(parts, "Simulating")]
    for source in sources:
        for file in source.rglob("[!.]*"):
            if file.is_file() and file.name != "truth.nc":
                with atomic(folder / file.relative_to(source)) as temporary:
                    shutil.copyfile(file, temporary)
    truths = [load_dataset(source / "truth.nc") for source in sources]
    truth = xr.merge(truths, join="exact", compat="no_conflicts")
    if faults.anomalies:
        truth.attrs["faults"] = "\n".join(faults.lines())
    write_netcdf(truth, folder / "truth.nc")
    return folder


def simulate_mission(
    sensor: str | Path | Sensor,
    folder: str | Path,
    seed: int = 0,
    rough: bool = False,
    *,
    anomalies: bool = False,
) -> Path:
    """Write a whole simulated mission into `folder`, with ``truth.nc`` beside it.

    The truth is what a perfect retrieval would give. The seed varies the degradation, the Moon's
    departure from ROLO, the gaps and the noise. With `anomalies` (`rough` is an older name for
    it), the seed also draws a late start, long gaps, steps, bad detectors and other faults, which
    the truth's ``faults`` attribute lists. A folder that holds any of these files is refused, so
    that no measurement is overwritten.
    """
    sensor = load_sensor(sensor)
    faults = draw(sensor, seed) if anomalies or rough else NO_ANOMALIES
    return write_mission(sensor, Path(folder), seed, faults)
