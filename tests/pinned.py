"""The runs that pin each release, and what the release's own code gives for them."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import platformdirs
import pytest
from filelock import FileLock

from helpers import RELEASES, ROOT, unpack_release

FIRST, SECOND = RELEASES[:2]
# Results are held to this release's. The files of an earlier one are input to both codes.
NUMBERS = SECOND
SCRIPT = ROOT / "tests" / "releases" / "as_released.py"
INTERFACE = SCRIPT.with_name("interface.py")
LIBRARIES = "numpy scipy pandas xarray netCDF4 cftime pyerfa jplephem de421 astropy-iers-data sgp4"
# Runs the script with few rounds of the garbage collector, and without Dask, which xarray imports.
_LEAN = """import gc, runpy, sys
gc.set_threshold(200_000)
sys.modules["dask"] = None
runpy.run_path(sys.argv[2], run_name="__main__")"""

_FAULTS = """real_m1 direction orbit_drift polarisation gap gain_step bad_event noisy_detector
dead_detector azimuth yaw sdsm_drift scans cut_moon hot_pixel""".split()  # noqa: SIM905
# Each folder of missions: the release that simulates it, and how.
MISSIONS = {
    "tidy": (
        FIRST,
        {"bands": {"snpp": ["M1", "M4", "M7"], "aqua": ["1", "3", "8", "9"]}, "detectors": 16},
    ),
    "rough": (
        SECOND,
        {
            "bands": {"noaa20": ["M1", "M4", "M7", "M10"], "terra": ["1", "3", "8", "12", "17"]},
            "faults": {
                "noaa20": [*_FAULTS, "early_end"],
                "terra": [*_FAULTS, "late_start", "late_earth"],
            },
            "detectors": 4,
            "seed": 1,
            "without": ["counts"],
        },
    ),
    # The Moon needs all of a band's detectors. Band 13 saturates, and is restored from band 18.
    "views": (
        SECOND,
        {
            "bands": {"aqua": ["8", "13", "18"]},
            "faults": {"aqua": _FAULTS},
            "detectors": 10,
            "without": ["observations", "sdsm", "sd", "desert"],
        },
    ),
}


@dataclass(frozen=True)
class Run:
    """A chapter with its parameters, on the files that `release` stored.

    In a parameter, ``{name}`` is the folder of those missions, or of that run's products by
    `release`. ``{data}`` is the third-party files.
    """

    release: str
    chapter: str
    parameters: dict

    @property
    def needs_data(self):
        return "{data}" in str(self.parameters)


def _on(missions, sensor):
    return {"sensor": f"{{{missions}}}/{sensor}.toml", "data_dir": f"{{{missions}}}"}


def _pair(missions, a, b):
    a, b, folder = (f"{{{missions}}}{tail}" for tail in (f"/{a}.toml", f"/{b}.toml", ""))
    return {
        "intercomparison": {"sensor_a": a, "sensor_b": b, "data_dir": folder},
        "harmonisation": {"sensors": f"{a},{b}", "reference": a, "data_dir": folder},
    }


_SNPP, _AQUA = _on("tidy", "snpp"), _on("tidy", "aqua")
_NOAA20, _TERRA = _on("rough", "noaa20"), _on("rough", "terra")
_VIEWS = _on("views", "aqua")
_SEVIRI = "{data}/glod/W_XX-EUMETSAT-Darmstadt,VISNIR+SUBSET+MOON,MSG3+SEVIRI_C_EUMG_%s_01.nc"
# A run's name is its chapter, and after a hyphen what sets it apart. The release's own notebook
# is run on the first of each chapter.
_RUNS = {
    FIRST: {
        "h_factor-tidy": _SNPP,
        "viirs_f_factor-tidy": _SNPP | {"h_factor_file": "{h_factor-tidy}/h_factor.nc"},
        "desert_trending-tidy": _AQUA,
        "modis_gain-tidy": _AQUA,
        "lunar_irradiance-tidy": _SNPP,
        "lunar_trending-tidy": _SNPP | {"diffuser_file": "{viirs_f_factor-tidy}/f_factor_lut.nc"},
        "phase_libration-tidy": _AQUA,
        "own_data-tidy": {
            "sensor": "{tidy}/aqua.toml",
            "data_dir": "{tidy}/aqua/observations.csv",
            "model": "{phase_libration-tidy}/lunar_model.nc",
        },
        **{f"{name}-tidy": given for name, given in _pair("tidy", "snpp", "aqua").items()},
    },
    SECOND: {
        "h_factor-rough": _NOAA20,
        "viirs_f_factor-rough": _NOAA20 | {"h_factor_file": "{h_factor-rough}/h_factor.nc"},
        "desert_trending-rough": _TERRA,
        "modis_gain-rough": _TERRA,
        "lunar_irradiance-rough": _VIEWS,
        "lunar_trending-rough": _TERRA | {"diffuser_file": "{modis_gain-rough}/modis_lut.nc"},
        "lunar_trending-counts": _VIEWS | {"source": "counts", "fit": "piecewise"},
        "phase_libration-rough": _TERRA | {"method": "joint"},
        "own_data-rough": {
            "sensor": "{rough}/terra.toml",
            "data_dir": "{rough}/terra/observations.csv",
            "model": "{phase_libration-rough}/lunar_model.nc",
        },
        **{f"{name}-rough": given for name, given in _pair("rough", "noaa20", "terra").items()},
        "absolute_scale-rough": _NOAA20,
        "intercomparison-seviri": {
            "sensor_a": "meteosat10",
            "sensor_b": "nist",
            "observations_a": [_SEVIRI % time for time in ("20130101145644", "20140318140112")],
        },
    },
}
RUNS = {
    name: Run(release, name.split("-")[0], parameters)
    for release, runs in _RUNS.items()
    for name, parameters in runs.items()
}
# These chapters save nothing, so their numbers are the variables of the released notebook.
UNSAVED = {
    "lunar_geometry": Run(SECOND, "lunar_geometry", {"start": "2021-07-01"}),
    "lunar_models": Run(SECOND, "lunar_models", _NOAA20),
    "validation": Run(SECOND, "validation", {}),
}


class Released:
    """Each release's files and results. They are made once, and kept in the cache."""

    def __init__(self):
        cache = os.environ.get("LUNARLIB_CACHE") or platformdirs.user_cache_path("lunarlib")
        self.cache = Path(cache).resolve() / "releases"
        self._stamp = [SCRIPT.read_text("utf-8"), sys.version, *map(version, LIBRARIES.split())]
        self._workers = {}
        self._scratch = tempfile.TemporaryDirectory()

    def close(self):
        for worker in self._workers.values():
            worker.communicate()
        self._scratch.cleanup()

    def _key(self, given):
        return hashlib.sha256(json.dumps([self._stamp, given]).encode()).hexdigest()[:12]

    def _kept(self, name, make):
        """A folder that `make` has filled. Whoever comes first makes it, and the others wait."""
        folder, done = self.cache / name, self.cache / f"{name}.done"
        self.cache.mkdir(parents=True, exist_ok=True)
        with FileLock(self.cache / f"{name}.lock"):
            if not (done.exists() and folder.is_dir()):
                done.unlink(missing_ok=True)
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                make(folder)
                done.touch()
        return folder

    def tree(self, release):
        """The release's own files."""

        def unpack(folder):
            if not unpack_release(folder, release):
                pytest.skip(f"commit {release} is not here; this test needs a full clone")

        return self._kept(release, unpack)

    def _worker(self, release):
        if release not in self._workers:
            tree = self.tree(release)
            paths = {"PYTHONPATH": str(tree), "LUNARLIB_CACHE": f"{self._scratch.name}/{release}"}
            self._workers[release] = subprocess.Popen(
                [sys.executable, "-P", "-c", _LEAN, tree, SCRIPT],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | paths,
                text=True,
            )
        return self._workers[release]

    def made(self, release, job, **arguments):
        """The folder that a function of ``as_released.py`` fills, with the release's code."""

        def make(folder):
            worker = self._worker(release)
            line = json.dumps([job, arguments | {"out": str(folder)}])
            print(line, file=worker.stdin, flush=True)
            error = json.loads(worker.stdout.readline() or '"its process ended"')
            assert not error, f"{release} itself fails: {error}"

        return self._kept(f"{release}-{arguments.get('name', job)}-{self._key(arguments)}", make)

    def interface(self, release):
        """The names that a release offers, each with its arguments."""
        tree = self.tree(release)

        def make(folder):
            words, paths = [sys.executable, INTERFACE, tree], {"PYTHONPATH": str(tree)}
            listed = subprocess.check_output(words, env=os.environ | paths)
            (folder / "names.json").write_bytes(listed)

        folder = self._kept(f"{release}-names-{self._key(INTERFACE.read_text('utf-8'))}", make)
        return json.loads((folder / "names.json").read_bytes())

    def missions(self, name):
        release, arguments = MISSIONS[name]
        return self.made(release, "missions", **arguments)

    def parameters(self, run, data=None):
        """A run's parameters, with the folders that they name made and filled in."""

        def folder(match):
            name = match[1]
            if name == "data":
                return str(data)
            return str(self.missions(name) if name in MISSIONS else self.products(RUNS[name]))

        def filled(value):
            if isinstance(value, list):
                return [filled(item) for item in value]
            return re.sub(r"{(.+?)}", folder, value) if isinstance(value, str) else value

        return {key: filled(value) for key, value in run.parameters.items()}

    def products(self, run, release=None, data=None):
        """The folder of a run's products, by the run's own release or by a later one."""
        parameters = self.parameters(run, data)
        return self.made(release or run.release, "chapter", name=run.chapter, parameters=parameters)
