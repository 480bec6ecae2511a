"""The files that each release wrote open whole today, and the simulator still writes them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from helpers import RELEASES, TEMPLATES
from lunarlib import io, models, sensors
from lunarlib.simulate.faults import draw
from lunarlib.simulate.mission import write_mission
from pinned import MISSIONS, NUMBERS, RUNS
from sameness import changed_files

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")


def missions(released, release):
    folders = [released.missions(name) for name, (by, _) in MISSIONS.items() if by == release]
    return [mission for folder in folders for mission in folder.glob("*/")]


def products(released, release, chapter=""):
    runs = [run for run in RUNS.values() if run.release == release and not run.needs_data]
    return [released.products(run) for run in runs if chapter in ("", run.chapter)]


def samples(mission):
    """A mission's single files, and the first and the last in each of its folders."""
    ends = [pick(folder.iterdir()) for folder in mission.glob("*/") for pick in (min, max)]
    return [*mission.glob("*.*"), *ends]


@pytest.mark.parametrize("release", RELEASES)
def test_every_netcdf_file_opens_whole(released, release):
    files = [path for folder in products(released, release) for path in folder.iterdir()]
    files += [path for mission in missions(released, release) for path in samples(mission)]
    files = [path for path in files if path.suffix == ".nc"]
    assert len(files) >= 17
    for path in files:
        with xr.open_dataset(path) as plain:
            assert plain.attrs["format_version"] == 1
            xr.testing.assert_equal(io.read_netcdf(path), plain)


@pytest.mark.parametrize("release", RELEASES)
def test_every_observation_is_read(released, release):
    folders = missions(released, release) + products(released, release, "lunar_irradiance")
    paths = [f / name for f in folders for name in ("lunar_launch.csv", "observations.csv")]
    paths = [path for path in paths if path.exists()]
    assert len(paths) >= 4
    for path in paths:
        found, rows = io.read_observations(path).irradiance, pd.read_csv(path).irradiance
        assert found.count() == rows.count() and found.sum() == pytest.approx(rows.sum())
    then, now = released.made(release, "glod"), TEMPLATES / "observations.csv"
    np.testing.assert_allclose(*(io.read_observations(path).irradiance for path in (then, now)))


@pytest.mark.parametrize("name", [name for name in RUNS if name.startswith("own_data")])
def test_a_fitted_model_gives_what_it_gave(released, name):
    given = released.parameters(RUNS[name])
    rows = pd.read_csv(released.products(RUNS[name]) / "ratios.csv", dtype={"band": str})
    rows = rows[rows.band == "8"].rename_axis("row").drop(columns="time").rename_axis("time")
    views = rows.drop(columns="band").to_xarray()
    found = models.band_irradiance(views, given["sensor"], given["model"])
    assert rows.irradiance_model.count() > 100
    np.testing.assert_allclose(found.sel(band="8"), rows.irradiance_model, rtol=1e-7)


@pytest.mark.parametrize("name", [name for name, (by, _) in MISSIONS.items() if by == NUMBERS])
def test_the_simulator_gives_the_numbers_that_it_gave(released, tmp_path, name):
    how, found = MISSIONS[name][1], []
    for then in released.missions(name).glob("*/"):
        sensor, seed = sensors.load_sensor(then.with_suffix(".toml")), how.get("seed", 0)
        faults = draw(sensor, seed, how["faults"][then.name])
        now = write_mission(sensor, tmp_path / then.name, seed, faults, how["without"])
        found += changed_files(samples(then), then, now)
    assert not found, "\n".join(found)
