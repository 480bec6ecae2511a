"""Reading Level 1A granules, against a bare read of the arrays that the search needs."""

import os
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from timing import in_fresh_process, seconds

from helpers import ROOT
from lunarlib.ingest import run, track
from lunarlib.ingest.disk import CutMoon
from lunarlib.ingest.view import Setup, make_view
from lunarlib.io.formats.level1.files import read_header
from lunarlib.sensors import load_sensor

_FOLDER = Path(os.environ.get("LUNARLIB_TEST_DATA", ROOT.parent / "shared" / "data")) / "level1"
_GRANULES = {
    "A MODIS roll": "MYD01.A2021024.*",
    "A MODIS space view": "MYD01.A2021348.*",
    "A MODIS granule with no Moon": "MYD01.A2021037.*",
    "A VIIRS roll": "V2020124172400.*",
}


def _bare(path, rotated):
    """The rotated scans' Earth view, or else the space view."""
    first, last = (rotated[0], rotated[-1] + 1) if len(rotated) else (0, 203)
    if path.suffix == ".hdf":
        from pyhdf.SD import SD

        file = SD(str(path))
        for group, lines in {"250m": 40, "500m": 20, "1km_day": 10, "1km_night": 10}.items():
            file.select(f"{'EV' if len(rotated) else 'SV'}_{group}")[first * lines : last * lines]
        file.end()
        return
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        for band in [*(f"M{n:02}" for n in range(1, 12)), "I01", "I02", "I03"]:
            file[f"earth_view_data/EV_{band}"][first:last]


def _set_up(path):
    warnings.simplefilter("ignore")
    name, lut = ("aqua", "MYD02*") if path.suffix == ".hdf" else ("snpp", "snpp*")
    return Setup(load_sensor(name), next(_FOLDER.glob(lut)))


def _read(path, setup):
    """All that is done to one granule: its header, its orbit, and the search."""
    granule = read_header(path)
    holder = granule if granule.states else read_header(_FOLDER / path.name.replace("D01", "D03"))
    return run.read_granule(track.with_orbit(granule, holder, (), setup.sensor), setup)


def _read_and_sum(path):
    setup = _set_up(path)
    found = _read(path, setup)
    start = time.process_time()
    if not isinstance(found, str):
        with suppress(CutMoon):
            make_view([found], setup)
    return time.process_time() - start


def level1(_):
    if not _FOLDER.is_dir():
        yield "Reading a granule", "not run: needs LUNARLIB_TEST_DATA", "3 times; 0.5 GB", None
        return
    for work, pattern in _GRANULES.items():
        path = next(_FOLDER.glob(pattern))
        rotated = np.flatnonzero(read_header(path).rotated).tolist()
        both = partial(_bare, path, rotated), partial(_read, path, _set_up(path))
        bare, mine = seconds(*both, clock=time.process_time)
        summing, peak = in_fresh_process(_read_and_sum, path)
        yield (
            f"{work}, against a bare read",
            f"{mine / bare:.2f} times the CPU time ({mine:.2f} s, and {summing:.1f} s to sum); "
            f"{peak:.2f} GB",
            "3 times; 0.5 GB",
            mine / bare <= 3 and peak < 0.5,
        )


CASES = [level1]
