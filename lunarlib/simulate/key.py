"""What a cached mission depends on. Readers and retrievals are no part of it."""

import hashlib
import inspect
from dataclasses import replace

from lunarlib.io import write_observations
from lunarlib.io.storage.cache import fingerprint
from lunarlib.sensors import Sensor
from lunarlib.simulate import world
from lunarlib.simulate.faults import Faults
from lunarlib.support import paths

CODE = (
    "simulate",
    "equations",
    "geometry",
    "planning.py",
    "spectra.py",
    "models/base.py",
    "models/rolo.py",
    "compare/solar.py",
    "rvs/sixs.py",
    "io/storage/products.py",
)
_DATA = ("atmosphere", "solar", "lunar/rolo.csv", "lunar/albedo.jpg")


def _described(sensor: Sensor) -> str:
    """The sensor as it was loaded, wherever its files lie and whichever bands were selected."""
    calibrator = sensor.calibrator and replace(sensor.calibrator, out_of_band_responses="")
    curves = hashlib.sha256()
    for curve in sensor.responses.values():
        curves.update(curve["wavelength"].values.tobytes() + curve.values.tobytes())
    derived = sensor.wavelength_nm.values.tolist(), sensor.solar_irradiance().values.tolist()
    stated = sensor.name, sensor.launch, sensor.solar_spectrum, sensor.orbit, sensor.space_view
    return repr((stated, dict(sensor.bands), calibrator, derived, curves.hexdigest()))


def cache_key(sensor: Sensor, seed: int, faults: Faults) -> str:
    """A hash of the code, the tables, the sensor and the draws behind a mission."""
    files = [*(paths.PACKAGE / name for name in CODE), *(paths.DATA / name for name in _DATA)]
    texts = _described(sensor), repr(world.settings(sensor.name)), str(seed), repr(faults)
    writer = inspect.getsource(write_observations)  # its file holds much that is not used here
    return fingerprint(files, *texts, writer)
