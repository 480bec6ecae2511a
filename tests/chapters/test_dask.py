import pytest
import xarray as xr
from distributed import LocalCluster

import lunarlib
from lunarlib import InputError, diffuser, io, notebook
from lunarlib.sensors import load_sensor
from missions import without_figures


@pytest.fixture(scope="module")
def address():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize(
    ("name", "kind"), [("noaa21", "sd"), ("noaa21", "sdsm"), ("aqua", "sd"), ("aqua", "sdsm")]
)
def test_a_cluster_gives_the_in_memory_result(address, name, kind):
    sensor = load_sensor(name)
    mission, reduce = (
        notebook.Mission(sensor),
        {"sd": diffuser.sd_factor, "sdsm": diffuser.sdsm_ratio}[kind],
    )
    tables = io.read_calibrator_file(mission.path("tables.nc"), "tables", sensor)
    files = sorted(mission.path(kind).glob("*.nc"))[:3]
    lazy = reduce(io.open_events(files[::-1], kind, sensor, lazy=True), tables, sensor)
    assert len(lazy.chunks["time"]) == 3
    xr.testing.assert_allclose(
        notebook.compute(lazy, address),
        reduce(io.open_events(files, kind, sensor), tables, sensor),
        rtol=1e-6,
    )


def test_a_chapter_takes_a_scheduler_address(address):
    with without_figures("viirs_f_factor"):
        there, here = (
            lunarlib.run("viirs_f_factor", sensor="noaa21", scheduler=s) for s in (address, "")
        )
    names = ["f_factor", "c", "solar_irradiance"]
    xr.testing.assert_allclose(there["f_factor_lut"][names], here["f_factor_lut"][names])
    assert there.findings.equals(here.findings)


def test_calibrator_files_are_checked(tmp_path):
    sensor = load_sensor("noaa21")
    source = next(notebook.Mission(sensor).path("sdsm").glob("*.nc"))
    with pytest.raises(InputError, match="holds data of 'noaa21', not of 'snpp'"):
        io.open_events(source, "sdsm", load_sensor("snpp"))
    with pytest.raises(InputError, match="is there twice"):
        io.open_events([source, source], "sdsm", sensor)
    xr.load_dataset(source).drop_vars("view").to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match=r"a.nc: no variable 'view'; expected view\(time, scan\)"):
        io.open_events(tmp_path, "sdsm", sensor)
