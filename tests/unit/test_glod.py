import netCDF4
import numpy as np
import pytest
import xarray as xr

from helpers import finds
from lunarlib import InputError, geometry, io, moon
from lunarlib.qc.carrying import stripped
from lunarlib.sensors import load_sensor, sensor_from_responses

TIME, POSITION = np.datetime64("2020-01-06T10:00", "ns"), [-42000.0, 3000.0, 10.0]
pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")


def glod(**changes):
    variables = {
        "date": ("date", [1578304800.0], {"units": "seconds since 1970-01-01T00:00:00Z"}),
        "channel_name": ("chan", ["VIS006", "VIS008"]),
        "irr_obs": ("chan", [1e-3, 9e-4], {"units": "W m-2 um-1"}),
        "sat_pos": ("sat_xyz", POSITION, {"units": "km", "valid_min": 0.0}),
        "sat_pos_ref": "ITRF93",
    }
    return xr.Dataset({name: v for name, v in (variables | changes).items() if v is not None})


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"date": ((), 1578304800.0)},
        {"date": ("obs", [10.0], {"units": "hours since 2020-01-06"})},
        {"date": None, "time": "2020-01-06T11:00:00+01:00"},
        {
            "channel_name": ("chan", np.array(["VIS006", "VIS008"], "S8")),
            "sat_pos_ref": np.array(b"ECEF"),
        },
        {"irr_obs": (("date", "chan"), [[1e-6, 9e-7]], {"units": "W m-2 nm-1"})},
        {"sat_pos": ("sat_xyz", np.multiply(POSITION, 1e3), {"units": "m"})},
    ],
)
def test_dialects(tmp_path, changes):
    glod(**changes).to_netcdf(tmp_path / "a.nc")
    seen = io.read_observations(tmp_path / "a.nc")
    assert (seen.time.values[0], seen.frame.item(), list(seen.band)) == (
        TIME,
        "ITRF",
        ["VIS006", "VIS008"],
    )
    np.testing.assert_allclose(seen.irradiance, [[1e-3, 9e-4]])
    np.testing.assert_allclose(seen.position_km, [POSITION])


def test_selenographic_angles_in_place_of_a_position(tmp_path):
    true = geometry.view_geometry(TIME, POSITION, "ITRF")
    angles = {
        "phase_angle": abs(true.phase_deg),
        "sun_sel_lon": np.radians(true.sun_lon_deg),
        "sat_sel_lon": true.observer_lon_deg,
        "sat_sel_lat": true.observer_lat_deg,
        "distance_sat_moon": true.observer_moon_km,
        "distance_sun_moon": true.sun_moon_au,
    }
    glod(sat_pos=None, **{k: ("date", v.values) for k, v in angles.items()}).to_netcdf(
        tmp_path / "a.nc"
    )
    seen = io.read_observations(tmp_path / "a.nc")
    xr.testing.assert_allclose(geometry.observation_geometry(seen), true, rtol=1e-12)
    xr.testing.assert_allclose(
        io.read_observations(io.write_glod(seen, tmp_path / "out", "x")), seen
    )


def test_a_broken_file_stops_the_run_unless_skipped(tmp_path):
    glod().to_netcdf(tmp_path / "good.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "good.nc").read_bytes()[:900])
    with pytest.raises(InputError, match="cut.nc"):
        io.read_observations(tmp_path)
    with finds("file_skipped"):
        assert io.read_observations(tmp_path, skip_broken=True).sizes["time"] == 1


def test_a_huge_array_is_refused_unread(tmp_path):
    glod(irr_obs=None).to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file.createDimension("many", 10**11)
        file.createVariable("irr_obs", "f8", ("many",), chunksizes=(10,))
    for reader in (io.read_observations, io.read_netcdf):
        with pytest.raises(InputError, match="irr_obs.*over the limit"):
            reader(tmp_path / "a.nc")


@pytest.mark.parametrize("responses", ["built in", "GSICS file"])
def test_real_seviri_ratios(data, responses):
    sensor = (
        load_sensor("meteosat10")
        if responses == "built in"
        else sensor_from_responses(next((data / "srf").glob("*.nc")))
    )
    with finds("input_unused", "missing_values"):
        seen = io.read_observations(data / "glod", sensor)
    ratios = moon.measured_over_model(seen, sensor)
    expected = [[1.018, 1.073, 1.081], [0.999, 1.059, 1.063]]
    np.testing.assert_allclose(
        ratios.ratio.sel(band=["VIS006", "VIS008", "NIR016"]), expected, rtol=0.007
    )
    assert set(ratios.flag.sel(band="HRVIS").values) == {"no_measurement"}


def test_real_files_are_written_and_read_back_unchanged(data, tmp_path):
    seen = io.read_observations(data / "glod", load_sensor("meteosat10"))
    io.write_glod(seen, tmp_path, "MSG3 SEVIRI")
    xr.testing.assert_equal(stripped(io.read_observations(tmp_path)), stripped(seen))


def test_real_images(data):
    files = sorted((data / "glod").glob("*.nc"))
    assert len(files) == 4
    for path in files:
        images = io.read_glod_image(path)
        sums = moon.integrate_glod(images)
        np.testing.assert_array_equal(sums.pixels, images.moon_pix_num)
        np.testing.assert_allclose(sums.irradiance_threshold, images.irr_obs, rtol=1e-4)
        np.testing.assert_allclose(sums.irradiance_disk, images.irr_obs, rtol=0.01)
        distance = geometry.observation_geometry(io.read_observations(path)).observer_moon_km.item()
        np.testing.assert_allclose(sums.diameter_mrad, 2e3 * 1737.4 / distance, rtol=0.02)


def test_the_disks_size_exposes_a_wrong_frame(data):
    path = next((data / "glod").glob("*20140318*"))
    seen, size = (
        io.read_observations(path),
        moon.integrate_glod(io.read_glod_image(path)).diameter_mrad,
    )
    # Read as J2000, a position is turned by the sidereal time: a quarter turn, six hours away.
    x, y, z = seen.position_km.values[0]
    wrong = geometry.view_geometry(seen.time, [-y, x, z], "ITRF")
    with finds("disk_size_suspect"):
        moon.check_disk_size(size[0].item(), wrong.observer_moon_km.item())


def test_a_time_scale_and_an_undeclared_fill_in_the_date(tmp_path):
    units = {"units": "seconds since 2020-01-06 10:00"}
    glod(date=("date", [37.0], units | {"time_scale": "TAI"})).to_netcdf(tmp_path / "a.nc")
    assert io.read_observations(tmp_path / "a.nc").time == TIME
    glod(date=("date", [-999.0], glod().date.attrs)).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match="holds no time"):
        io.read_observations(tmp_path / "b.nc")


def test_an_unknown_instrument_is_named(tmp_path):
    glod().assign_attrs(instrument="MTG-I1 FCI").to_netcdf(tmp_path / "a.nc")
    with finds("sensor_assumed"):
        io.read_observations(tmp_path / "a.nc", load_sensor("meteosat10"))


def by_angles(path, **changes):
    true = geometry.view_geometry(TIME, POSITION, "ITRF")
    stated = {
        "sat_sel_lon": true.observer_lon_deg.item(),
        "sat_sel_lat": true.observer_lat_deg.item(),
        "distance_sat_moon": true.observer_moon_km.item(),
    }
    glod(sat_pos=None, **stated | changes).to_netcdf(path)


def test_contradicting_angles_can_be_skipped(tmp_path):
    by_angles(tmp_path / "good.nc")
    by_angles(tmp_path / "wrong.nc", phase_angle=5.0)
    with finds("file_skipped"):
        seen = io.read_observations(tmp_path, skip_broken=True, check=geometry.observation_geometry)
    assert seen.sizes["time"] == 1
    assert "phase_deg" not in seen


def test_a_nominal_distance_is_named(tmp_path):
    by_angles(tmp_path / "a.nc", distance_sat_moon=384400.0)
    with finds("geometry_suspect"):
        geometry.observation_geometry(io.read_observations(tmp_path))
