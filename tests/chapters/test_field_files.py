"""Observations as other people's tools write them: positions, GLOD, and ESA's LIME Toolbox."""

import os
import subprocess
import sys
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray as xr

import lunarlib
from helpers import finds, table
from lunarlib import InputError, geometry, io, moon, qc
from lunarlib.cli import main
from lunarlib.geometry.view import positions_j2000
from lunarlib.sensors import load_sensor

TIME = np.datetime64("2020-03-05T12:00:40", "ns")
pytestmark = pytest.mark.filterwarnings("error::lunarlib.InputWarning")


@pytest.fixture
def cases(data):
    return data.parent / "cases"


def ratios(path, name="meteosat10"):
    return moon.measured_over_model(io.read_observations(path, load_sensor(name)), name)


def edited(source, folder, attrs=None, **changes):
    file = xr.load_dataset(source, decode_times=False).drop_encoding().assign_attrs(attrs or {})
    for name, value in changes.items():
        file = file.drop_vars(name) if value is None else file.assign({name: value})
    file.to_netcdf(folder / "edited.nc")
    return folder / "edited.nc"


@pytest.mark.parametrize(
    "case",
    ["year1_origin", "julian_day", "tai_calendar", "nanoseconds", "zero_position", "iau_earth"],
)
def test_glod_cases_give_a_ratio_of_one(cases, case):
    result = ratios(cases / f"glod_{case}" / "obs.nc")
    assert result.time == TIME
    np.testing.assert_allclose(result.ratio, 1, atol=1e-4)


def test_a_clock_beside_the_date(cases):
    assert io.read_observations(cases / "clock_column_ignored" / "obs.csv").time == TIME


@pytest.mark.parametrize(("case", "right"), [("lime_comparison", 1.1), ("to_correct_distance", 1)])
def test_the_toolboxs_attributes(cases, case, right):
    result = ratios(cases / f"glod_{case}" / "obs.nc", "snpp")
    np.testing.assert_allclose(result.ratio, right, atol=1e-4)


def test_the_toolboxs_other_results(cases, tmp_path):
    source = cases / "glod_lime_comparison" / "obs.nc"
    with pytest.raises(InputError, match="holds 'SNPP', not 'noaa20'"):
        ratios(source, "noaa20")
    with finds("no_measurement"):
        seen = io.read_observations(edited(source, tmp_path, {"is_comparison": 0}))
    assert io.data_kind(seen) == "simulated"
    lon, lat = np.radians([-6.6303, -1.3686])
    place = 378055.035 * np.array(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    dropped = dict.fromkeys(["mpa", "obs_lon", "obs_lat", "distance_obs_moon"])
    path = edited(source, tmp_path, sat_pos=("sat_xyz", place), sat_pos_ref="MOON_ME", **dropped)
    np.testing.assert_allclose(ratios(path, "snpp").ratio, 1.1, atol=1e-4)


def test_a_real_toolbox_comparison(data):
    path = data / "formats" / "lime_comparison.nc"
    seen, file = io.read_observations(path), xr.load_dataset(path)
    np.testing.assert_allclose(seen.irradiance, 1e3 * file.irr_comp)
    np.testing.assert_allclose(geometry.observation_geometry(seen).phase_deg, file.mpa, atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sun_sel_lon": -0.873212}, "'sun_sel_lon' is -50.03.*sign is reversed"),
        ({"sat_sel_lon": 2.58068}, "'phase_angle' is -52.6.*longitudes"),
        ({"phase_angle": -0.918146}, "'phase_angle'.*in radians"),
        ({"date": 1583409640.0 + 7200}, "'sun_sel_lon'.*from the time"),
        ({"date": 58913.5}, "'date'.*state its units"),
        ({"distance_sun_moon": 1.0}, "'distance_sun_moon' is 1 au"),
        ({"distance_sun_moon": 1.486e8}, "'distance_sun_moon'.*outside 0.97"),
        ({"distance_sat_moon": 399847176.5}, "'distance_sat_moon'.*outside"),
        ({"sat_sel_lat": 95.0}, "'sat_sel_lat'.*outside -90"),
        ({"sat_sel_lat": -999.0, "sat_pos": None}, "no position.*'sat_sel_lat'"),
    ],
)
def test_stated_geometry_that_cannot_be_true(cases, tmp_path, changes, words):
    changes = {name: value and ("date", [value]) for name, value in changes.items()}
    with pytest.raises(InputError, match=f"edited.nc.*{words}"):
        ratios(edited(cases / "glod_zero_position" / "obs.nc", tmp_path, **changes))


def test_stated_geometry_that_is_in_doubt(cases, tmp_path):
    source = cases / "glod_zero_position" / "obs.nc"
    with pytest.raises(InputError, match="obs.nc.*sign is reversed"):
        ratios(cases / "glod_sun_lon_sign" / "obs.nc")
    for changes, code in [
        ({"sat_pos": ("sat_xyz", [42164.0, 0, 0]), "sat_pos_ref": "J2000"}, "geometry_suspect"),
        ({"distance_sat_moon": ("date", [248454.0])}, "geometry_suspect"),  # miles
        ({"sat_sel_lon": None}, "position_assumed"),
    ]:
        with qc.collect() as found:
            geometry.observation_geometry(io.read_observations(edited(source, tmp_path, **changes)))
        assert code in [one.code for one in found]


@pytest.mark.parametrize(
    "changes",
    [
        {"sun_sel_lon": ("date", [50.03138])},
        {"sat_sel_lon": ("date", [357.41932]), "phase_angle": None},
        {"sat_pos": ("sat_xyz", [-999.0] * 3), "sun_sel_lon": ("date", [-999.0])},
    ],
)
def test_stated_geometry_in_other_conventions(cases, tmp_path, changes):
    path = edited(cases / "glod_zero_position" / "obs.nc", tmp_path, **changes)
    np.testing.assert_allclose(ratios(path).ratio, 1, atol=1e-4)


def test_another_meteosat_is_refused(cases, tmp_path):
    source = cases / "glod_other_meteosat" / "obs.nc"
    with pytest.raises(InputError, match="holds 'MSG4 SEVIRI', not 'meteosat10'"):
        ratios(source)
    with pytest.raises(InputError, match="Meteosat-8 SEVIRI"):
        ratios(edited(source, tmp_path, {"instrument": "SEVIRI", "platform": "Meteosat-8"}))


@pytest.mark.parametrize(
    ("name", "own", "others"),
    [
        (
            "meteosat10",
            "SEVIRI|SEVIRI MSG-3|MSG03|Meteosat-10 (MSG3)",
            "MET09|msg4seviri|Meteosat 1",
        ),
        ("snpp", "VIIRS|Suomi-NPP/VIIRS|S-NPP VIIRS v2", "NOAA-22 VIIRS|VIIRS on JPSS-4|VIIRS N20"),
        ("noaa20", "J01|JPSS-1 (NOAA-20) VIIRS|VIIRS-J1", "JPSS-3|VIIRS (Suomi NPP)"),
        ("aqua", "MODIS|MODIS on Aqua|Aqua MODIS C6.1|EOS PM-1", "MODIS on Terra|MODIS-T L1B"),
        ("Sentinel-3A OLCI", "OLCI|sentinel 3a", "Sentinel-3B OLCI"),
        ("Metop-B", "METOP_B AVHRR", "Metop-C"),
    ],
)
def test_satellites_of_a_series(name, own, others):
    users = replace(load_sensor("aqua"), name=name, title=name, aliases=(), instrument="")
    sensor = load_sensor(name) if name.islower() else replace(users, other_names=frozenset())
    assert [text for text in own.split("|") if sensor.mistaken_for(text)] == []
    assert [text for text in others.split("|") if not sensor.mistaken_for(text)] == []


def placed(folder, header, row, sensor=None, **options):
    text = f"time,{header}\n2020-03-05T12:00:40Z,{row}\n"
    (folder / "p.csv").write_text(text, encoding="utf-8")
    return io.read_observations(folder / "p.csv", sensor and load_sensor(sensor), **options)


@pytest.mark.parametrize("position", ["ITRF", "TEME", "angles"])
def test_written_glod_has_the_layout_that_the_toolbox_reads(cases, tmp_path, position):
    if position == "angles":
        seen = io.read_observations(cases / "glod_to_correct_distance" / "obs.nc")
    else:
        seen = placed(tmp_path, "x,y,z,frame,band,irradiance", f"30000,29000,50,{position},8,1e-3")
    (path,) = io.write_glod(seen, tmp_path / "out", "x")
    with xr.open_dataset(path) as file:
        assert (file.channel_name.dims, file.channel_name.dtype.kind) == (("chan",), "S")
        assert (file.irr_obs.dims, file.irr_obs.units) == (("chan",), "W m-2 um-1")
        assert (file.sat_pos.dims, file.sat_pos.units) == (("sat_xyz",), "km")
        assert file.sat_pos_ref.item() == (b"ITRF93" if position == "ITRF" else b"J2000")
        assert file.date.shape == (1,) and "date" in file.coords and file.data_source
        assert file.attrs.get("to_correct_distance", 0) == (position == "angles")
    with netCDF4.Dataset(path) as file:
        assert file["channel_name"].dtype == file["sat_pos_ref"].dtype == "S1"
    again = io.read_observations(path)
    if position == "TEME":
        true = positions_j2000(seen.time.values, seen.position_km.values, "TEME")
        np.testing.assert_allclose(again.position_km, true, atol=0.05)
    else:
        xr.testing.assert_allclose(again, seen)


def wgs84(latitude, longitude, height):
    lat, lon, squared = *np.radians([latitude, longitude]), 0.00669437999
    normal = 6378.137 / np.sqrt(1 - squared * np.sin(lat) ** 2)
    across = (normal + height) * np.cos(lat)
    return (
        across * np.cos(lon),
        across * np.sin(lon),
        (normal * (1 - squared) + height) * np.sin(lat),
    )


@pytest.mark.parametrize(
    ("header", "row", "right"),
    [
        ("lat,lon,height_km", "-45,-99,824", (-45, -99, 824)),
        ("Latitude (deg N),Longitude (°E),Altitude (m)", "-45,261,824000", (-45, -99, 824)),
        ("sat_lat,sat_lon,h_km,frame", "45 S,99°W,824,WGS84", (-45, -99, 824)),
        ("longitude_deg", "140.7", (0, 140.7, 35786)),
        ("sub_lon (deg W)", "75.2", (0, -75.2, 35786)),
        ("x,y,z,frame,lat,latitude,height (ft)", "7000,0,0,ITRF,1,2,3", (0, 0, 7000 - 6378.137)),
    ],
)
def test_positions_on_the_globe(tmp_path, header, row, right):
    seen = placed(tmp_path, header, row)
    assert seen.frame == "ITRF"
    np.testing.assert_allclose(seen.position_km[0], wgs84(*right), atol=1e-6)


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("lat,lon,alt", "10,20,705", "in m or in km"),
        ("lat,lon,alt_km", "10,20,705000", "over 100,000 km"),
        ("lat,lon,alt_km", "0,20,42164", "geostationary radius"),
        ("lat,lon,alt_km", "120,20,705", "not a latitude"),
        ("lat,lon,alt_km,frame", "10,20,705,J2000", "not fixed to the Earth"),
        ("lat,lon", "10,20", "need a column height_km"),
        ("lon", "20", "only a geostationary"),
        ("band", "8", "--elements"),
    ],
)
def test_doubtful_positions_are_refused(tmp_path, header, row, words):
    with pytest.raises(InputError, match=f"p.csv.*{words}"):
        placed(tmp_path, header, row, "aqua")


def test_elements_place_the_published_rolls(data, tmp_path, capsys):
    rolls = table((data / "checks" / "lunar_rolls.csv").read_text(encoding="utf-8"))
    rolls = rolls[rolls.sensor == "terra"].tail(5)
    rolls[["time"]].to_csv(tmp_path / "times.csv", index=False)
    elements = sorted((data / "orbits").glob("terra_*"))
    words = ["predict", tmp_path / "times.csv", "--sensor", "terra", "--elements", *elements]
    assert main(list(map(str, words))) == 0
    # From the Earth's centre the phase would be up to a degree off.
    phase = table(capsys.readouterr().out).groupby("time").phase_deg.first()
    np.testing.assert_allclose(phase, rolls.phase_deg, atol=0.05)


def test_elements_must_be_the_sensors_own_and_near_in_time(data, tmp_path):
    elements, sensor = data / "orbits" / "noaa20_2020_2025.tle", load_sensor("noaa20")
    with pytest.raises(InputError, match="43013"):
        geometry.read_track(elements, load_sensor("snpp"))
    track, path = geometry.read_track(elements, sensor), tmp_path / "t.csv"
    path.write_text("time\n2018-03-05T12:00\n")
    with pytest.raises(InputError, match="within 30 days"):
        io.read_observations(path, sensor, track=track)
    path.write_text("time\n2018-03-05T12:00\n2022-03-05T12:00\n")
    with finds("rows_left_out"):
        seen = io.read_observations(path, sensor, track=track)
    assert seen.sizes["time"] == 1 and elements.name in seen.attrs["input_files"]
    with finds("input_unused"):
        placed(tmp_path, "x,y,z,frame", "7200,0,0,J2000", track=track)


@pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
def test_the_chapters_take_elements(data, tmp_path):
    elements, sensor = data / "orbits" / "noaa20_2020_2025.tle", load_sensor("noaa20")
    views = geometry.plan(sensor, "2022-01-01", "2022-06-30", io.read_elements(elements))
    views = views.isel(time=views.best.values)[["position_km"]]
    views["frame"] = ("time", ["J2000"] * views.sizes["time"])
    model = moon.measured_over_model(views, sensor.select(["M4"]), "nist").irradiance_model
    model.to_dataframe("irradiance")[["irradiance"]].to_csv(tmp_path / "t.csv")
    path, sets = str(tmp_path / "t.csv"), [str(elements)]
    own = lunarlib.run("own_data", data_dir=path, sensor="noaa20", model="nist", elements=sets)
    np.testing.assert_allclose(own["ratios"].ratio, 1, atol=1e-6)
    flags = ["--observations-a", path, "--elements-a", elements, "--out", tmp_path]
    assert main(["compare", "noaa20", "nist", *map(str, flags)]) == 0
    ratio = table((tmp_path / "noaa20_vs_nist" / "ratios_a.csv").read_text(encoding="utf-8")).ratio
    np.testing.assert_allclose(ratio, 1, atol=1e-6)


ROUND_TRIP = """
import os, sys, numpy as np, xarray as xr
from lunarlib import InputError, io
from lunarlib.io.formats.lazy import chunked
from pathlib import Path
for name in ("Луна é".encode(), b"caf\\xe9"):
    folder = Path(sys.argv[1], os.fsdecode(name))
    seen = io.read_observations(sys.argv[2])
    io.write_glod(seen, folder / "glod", "x")
    xr.testing.assert_equal(io.read_observations(folder / "glod"), seen)
    data = xr.Dataset({"dn": (("time", "a", "b"), np.ones((1, 2, 2)))}, {"time": seen.time})
    path = io.write_product(data, folder / "a.nc", "a", [seen])
    xr.testing.assert_equal(io.read_netcdf(path).drop_dims("finding"), data)
    with io.read_netcdf(path, lazy=True) as lazy:
        parts = chunked(lazy, path)
    assert parts.dn.sum() == 4
    path.write_bytes(b"broken")
    try:
        io.read_netcdf(path)
    except InputError as error:
        print("not a readable" in str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only Unicode names")
@pytest.mark.parametrize("utf8", ["0", "1"])
def test_netcdf_under_a_path_beyond_ascii(cases, tmp_path, utf8):
    (tmp_path / "trip.py").write_text(ROUND_TRIP, encoding="utf-8")
    words = [sys.executable, tmp_path / "trip.py", tmp_path, cases / "glod_iau_earth" / "obs.nc"]
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": utf8, "PYTHONCOERCECLOCALE": "0"}
    run = subprocess.run(words, env=env, capture_output=True, text=True, check=False)
    assert (run.stdout.split(), run.stderr) == (["True", "True"], "")
