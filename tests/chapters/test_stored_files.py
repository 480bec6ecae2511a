"""Files that the first release wrote open whole today, and today's products keep their names."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from helpers import ROOT, run_chapter
from lunarlib import io, models

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
BANDS = {"snpp": ("M1", "M4", "M7"), "aqua": ("1", "3", "8", "9")}
SNPP, AQUA = ({"sensor": f"{name}.toml", "data_dir": "missions"} for name in BANDS)
# In an order in which each finds the release's products that it reads.
RUNS = {
    "h_factor": SNPP,
    "viirs_f_factor": SNPP | {"h_factor_file": "then/h_factor/h_factor.nc"},
    "desert_trending": AQUA,
    "modis_gain": AQUA,
    "lunar_irradiance": SNPP,
    "lunar_trending": SNPP | {"diffuser_file": "then/viirs_f_factor/f_factor_lut.nc"},
    "phase_libration": AQUA,
    "own_data": {
        "sensor": "aqua.toml",
        "data_dir": "missions/aqua/observations.csv",
        "model": "then/phase_libration/lunar_model.nc",
    },
    "intercomparison": {"sensor_a": "snpp.toml", "sensor_b": "aqua.toml", "data_dir": "missions"},
    "harmonisation": {
        "sensors": "snpp.toml,aqua.toml",
        "reference": "snpp.toml",
        "data_dir": "missions",
    },
}
STORE = f"""
import json, pathlib, sys, lunarlib
from lunarlib import io
from lunarlib.cli import main

released = pathlib.Path(lunarlib.__file__).parents[1]
assert released.samefile(sys.argv[1])
for name in {list(BANDS)}:
    assert main(["simulate", name + ".toml", "--out", "missions/" + name]) == 0
for name, parameters in {RUNS}.items():
    names = dict()
    for cell in json.loads((released / "notebooks" / (name + ".ipynb")).read_bytes())["cells"]:
        tags = cell["metadata"].get("tags", ())
        if cell["cell_type"] == "code" and "remove-cell" not in tags:
            exec("".join(cell["source"]), names)
        if "parameters" in tags:
            names.update(parameters, output_dir="then/" + name)
seen = io.read_observations(released / "data" / "templates" / "observations.csv")
io.write_glod(seen, "then/glod", "MSG3 SEVIRI")
"""


@pytest.fixture(scope="module")
def stored(released, tmp_path_factory):
    """A folder with two missions and every product, all by the release's own code."""
    released = released.tree("101e332")
    folder = tmp_path_factory.mktemp("stored")
    for name, bands in BANDS.items():
        text = (released / "data" / "sensors" / f"{name}.toml").read_text("utf-8")
        text = re.sub(rf"(?m)^(?!({'|'.join(bands)}) )\w+ = {{ wavelength_nm.*\n", "", text)
        text = text.replace("../responses", (released / "data" / "responses").as_posix())
        (folder / f"{name}.toml").write_text(text, "utf-8")
    paths = {"PYTHONPATH": str(released), "LUNARLIB_CACHE": str(folder / "cache")}
    words = [sys.executable, "-c", STORE, released]
    done = subprocess.run(words, cwd=folder, env=os.environ | paths, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return folder


def test_every_netcdf_file_opens_whole(stored):
    files = [*stored.glob("then/*/*.nc"), *stored.glob("missions/*/*.nc")]
    files = [path for path in files if path.parent.name != "glod"]
    files += [min(folder.iterdir()) for folder in stored.glob("missions/*/*/")]
    assert len(files) >= 17
    for path in files:
        with xr.open_dataset(path) as plain:
            assert plain.attrs["format_version"] == 1
            xr.testing.assert_equal(io.read_netcdf(path), plain)


def test_every_observation_is_read(stored):
    for path in [*stored.glob("missions/*/*launch.csv"), *stored.glob("*/*/observations.csv")]:
        if "desert" not in path.name:
            found, rows = io.read_observations(path).irradiance, pd.read_csv(path).irradiance
            assert found.count() == rows.count() and found.sum() == pytest.approx(rows.sum())
    then, now = stored / "then" / "glod", ROOT / "data" / "templates" / "observations.csv"
    np.testing.assert_allclose(*(io.read_observations(path).irradiance for path in (then, now)))


def test_a_fitted_model_gives_what_it_gave(stored):
    rows = pd.read_csv(stored / "then" / "own_data" / "ratios.csv", dtype={"band": str})
    rows = rows[rows.band == "8"].rename_axis("row").drop(columns="time").rename_axis("time")
    model = stored / "then" / "phase_libration" / "lunar_model.nc"
    found = models.band_irradiance(rows.drop(columns="band").to_xarray(), "aqua", model)
    assert rows.irradiance_model.count() > 100
    np.testing.assert_allclose(found.sel(band="8"), rows.irradiance_model, rtol=1e-7)


@pytest.mark.parametrize("name", RUNS)
def test_a_chapter_runs_on_them_and_keeps_each_column_and_variable(stored, monkeypatch, name):
    monkeypatch.chdir(stored)
    run_chapter(name, stored / "now" / name, **RUNS[name])
    for then in (stored / "then").glob(f"{name}/*"):
        now = stored / "now" / name / then.name
        if then.suffix == ".csv":
            assert set(pd.read_csv(then)) <= set(pd.read_csv(now)), then.name
            continue
        old, new = io.read_netcdf(then), io.read_netcdf(now)
        assert old.attrs.keys() <= new.attrs.keys(), then.name
        for key, variable in old.variables.items():
            assert new[key].dims == variable.dims, f"{then.name}: {key}"
