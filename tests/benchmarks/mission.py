"""A whole mission of diffuser events, reduced lazily. It needs about 8 GB of free disk."""

import shutil
import time

import netCDF4
import numpy as np
from timing import in_fresh_process

from lunarlib import diffuser, io, notebook
from lunarlib.io.storage.products import write_netcdf
from lunarlib.sensors import load_sensor
from lunarlib.simulate.mission import instrument

EVENTS_PER_FILE, ORBIT_S = 250, 6090


def _reduce(files, tables):
    sensor = load_sensor("snpp")
    tables = io.read_calibrator_file(tables, "tables", sensor)
    start = time.perf_counter()
    result = notebook.compute(
        diffuser.sd_factor(io.open_events(files, "sd", sensor, lazy=True), tables, sensor),
        "threads",
    )
    assert np.isfinite(result.factor[-1, 0, 0]).all()
    return (time.perf_counter() - start) / result.sizes["time"]


def mission(folder):
    """One simulated file of 250 orbits is copied 200 times, each copy with later times."""
    viirs = instrument(load_sensor("snpp"), 0)
    times = viirs.start + np.arange(EVENTS_PER_FILE) * np.timedelta64(ORBIT_S, "s")
    source, tables = (
        write_netcdf(viirs.sd_events(times), folder / "first.nc"),
        write_netcdf(viirs.tables, folder / "tables.nc"),
    )
    files = [folder / f"sd_{index:03d}.nc" for index in range(50_000 // EVENTS_PER_FILE)]
    for index, path in enumerate(files):
        shutil.copyfile(source, path)
        with netCDF4.Dataset(path, "a") as file:
            file["time"][:] += index * EVENTS_PER_FILE * ORBIT_S * 10**6
    (few, _), (many, peak) = (
        in_fresh_process(_reduce, part, tables) for part in (files[:20], files)
    )
    yield "Peak memory for 50,000 diffuser events", f"{peak:.1f} GB", "4 GB", peak < 4
    yield (
        "Cost of an event at 50,000, against 5,000",
        f"{many / few:.2f} times ({1e3 * many:.1f} ms)",
        "1.3 times",
        many / few <= 1.3,
    )


CASES = [mission]
