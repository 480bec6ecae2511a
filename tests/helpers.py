"""Small tools that several test files use."""

import io
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import qc, spectra
from lunarlib.io import read_responses
from lunarlib.notebook.running import run_cells
from lunarlib.support.cells import find_chapter

ROOT = Path(__file__).resolve().parents[1]
TEMPLATES = ROOT / "data" / "templates"
RELEASES = ("101e332", "d036c16")  # oldest first; tests/pinned.py has the runs of each


def days(*numbers, start="2020-01-01"):
    """Times that many days after `start`."""
    return np.datetime64(start, "ns") + (np.ravel(numbers) * 86400).astype("timedelta64[s]")


def series(values, step=1.0, start="2020-01-01"):
    return xr.DataArray(
        np.asarray(values, float), {"time": days(step * np.arange(len(values)), start=start)}
    )


def labelled(values, **coords):
    return xr.DataArray(np.asarray(values, float), coords, list(coords))


def rms_pct(ratio, keep="band"):
    """The RMS of a ratio about 1, in percent, for each label of `keep`."""
    return 100 * ((ratio - 1) ** 2).mean([dim for dim in ratio.dims if dim != keep]) ** 0.5


def run_chapter(name, output_dir, **parameters):
    """A chapter's variables, for a test that needs more than `lunarlib.run` returns."""
    return run_cells(find_chapter(name), parameters | {"output_dir": str(output_dir)})


@contextmanager
def finds(*codes, severity=None):
    """Assert that the block reports these codes, and no other warning. Yields the findings."""
    with qc.collect() as found:
        yield found
    seen = {one.code for one in found if severity in (None, one.severity)}
    warned = {one.code for one in found if one.severity == "warning"}
    assert seen >= set(codes) >= warned, [one.labelled for one in found]


def command(*arguments, **options):
    """Run the lunarlib command in a process of its own."""
    words = [sys.executable, "-m", "lunarlib", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, check=False, **options)


def table(text):
    return pd.read_csv(io.StringIO(text), dtype={"band": str, "band_a": str, "band_b": str})


def centres(path):
    """Each band's centre in a file of responses [nm]."""
    return {band: round(spectra.centre_nm(c), 2) for band, c in read_responses(path).items()}


def unpack_release(folder, release=RELEASES[0]):
    """A release's files, from git's history; None in a copy that has none."""
    words = ["git", "archive", "--format=zip", release]
    archive = subprocess.run(words, cwd=ROOT, capture_output=True, check=False)
    if not archive.returncode:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        return folder
