"""Check that a sensor can be ingested, and read the calibration table that goes with it."""

from pathlib import Path
from typing import Any

from lunarlib import qc
from lunarlib.errors import InputError, first_few
from lunarlib.ingest.modis import check_table
from lunarlib.ingest.view import Setup
from lunarlib.io.formats.level1 import modis_lut, viirs
from lunarlib.io.formats.level1.viirs_lut import read_coefficients
from lunarlib.io.storage.products import checksum
from lunarlib.sensors import Sensor


def set_up(sensor: Sensor, lut: str | Path = "", include_crosstalk: bool = False) -> Setup:
    """A run's sensor and table."""
    known = {"MODIS": modis_lut.BANDS, "VIIRS": viirs.BANDS}.get(sensor.instrument, [])
    if not (known and sensor.calibrator and sensor.orbit and sensor.space_view):
        raise InputError(
            f"{sensor.name} has no Level 1A reader: it takes a MODIS or a VIIRS with a "
            "[calibrator], an [orbit] and a [space_view]"
        )
    if strangers := [band for band in sensor.bands if band not in known]:
        raise InputError(f"{sensor.instrument} has no reflective band {first_few(strangers)}")
    if include_crosstalk and not (lut and sensor.instrument == "MODIS"):
        raise InputError("--include-crosstalk needs a MODIS, and its Reflective LUT with --lut")
    if not lut:
        return Setup(sensor)
    path = Path(lut)
    table: Any
    with qc.collect() as found:
        if sensor.instrument == "MODIS":
            table = modis_lut.read_reflective_lut(path)
            check_table(table, sensor)
        else:
            table = read_coefficients(path, sensor)
    qc.report(found)
    return Setup(sensor, table, path.name, include_crosstalk, checksum(path), found)
