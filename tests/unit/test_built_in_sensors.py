import numpy as np
import pytest

from helpers import ROOT, finds, table
from lunarlib import InputError, geometry, io, models, moon, qc
from lunarlib.cli import main
from lunarlib.sensors import load_sensor, sensor_names

# The agencies' nominal centres [nm], by names that their files use.
NOMINAL = {
    "MSG1": {"VIS0.6": 635, "VIS008": 810, "IR_016": 1640},
    "Meteosat-9": {"VIS006": 635, "NIR1.6": 1640},
    "MET11 SEVIRI": {"VIS008": 810},
    "GOES 16": {"C01": 470, "B02": 640, "ch3": 865, "4": 1378, "C05": 1610, "C06": 2250},
    "Himawari8 AHI": {"B01": 470, "B02": 510, "B03": 640, "B04": 860, "B05": 1610, "B06": 2260},
    "AHI Himawari-9": {"Band 3": 640},
    "S3A OLCI": {"Oa01": 400, "OA8": 665, "Oa12": 753.75, "Oa20": 940, "Oa21": 1020},
    "Sentinel-3A SLSTR": {"S1": 555, "S2": 659, "S3": 865, "S4": 1375, "S5": 1610, "S6": 2250},
}


@pytest.mark.parametrize("name", NOMINAL)
def test_bands_lie_where_the_agencies_say(name):
    sensor = load_sensor(name).select(NOMINAL[name])
    np.testing.assert_allclose(sensor.wavelength_nm, list(NOMINAL[name].values()), rtol=0.009)
    assert sensor.solar_spectrum_inferred


def test_the_uncertainty_of_an_inferred_sun():
    abi = load_sensor("goes16")
    own, *others = (abi.solar_irradiance(n) for n in ("thuillier", "tsis1", "kurucz", "wehrli"))
    expected = 100 * np.sqrt(sum((other / own - 1) ** 2 for other in others) / 4)
    np.testing.assert_allclose(abi.u_solar_pct, expected)
    assert not load_sensor("aqua").u_solar_pct.any()


def test_one_satellite_is_not_taken_for_another():
    with pytest.raises(InputError, match="sentinel3a_olci or sentinel3a_slstr"):
        load_sensor("Sentinel-3A")
    olci = load_sensor("sentinel3a_olci")
    assert olci.answers_to("S3A") and not olci.mistaken_for("Sentinel-3A OLCI")
    assert olci.mistaken_for("Sentinel-3B OLCI") and olci.mistaken_for("S3A SLSTR")
    assert olci.mistaken_for("OLCIB") and olci.answers_to("OLCIA")
    assert not olci.mistaken_for("Sentinel-3") and not olci.answers_to("Sentinel-3")
    with pytest.raises(InputError, match="unknown sensor 'GOES-18'; choose from"):
        load_sensor("GOES-18")
    assert load_sensor("goes16").mistaken_for("GOES-17 ABI")
    assert load_sensor("himawari8").mistaken_for("Himawari-9 AHI")


def test_meteosat_8_against_eumetsats_own_file(data):
    shipped = load_sensor("meteosat8")
    theirs = load_sensor("meteosat8", next((data / "formats").glob("*MSG1*")))
    view = geometry.phase_sweep(-40.0)
    ratio = (models.band_irradiance(view, shipped) / models.band_irradiance(view, theirs))[0]
    np.testing.assert_allclose(ratio[:3], 1, atol=1e-4)
    assert 1.005 < ratio.sel(band="HRVIS") < 1.015  # as its warning says
    assert shipped.bands["HRVIS"].rsr_warning and not theirs.bands["HRVIS"].rsr_warning


def test_a_suspect_rsr_is_named_when_it_is_used(tmp_path):
    rows = "time,longitude,band,irradiance\n2020-03-05T12:00,0,{},0.0012\n"
    (tmp_path / "o.csv").write_text(rows.format("HRV"))
    seen = io.read_observations(tmp_path / "o.csv", load_sensor("msg2"))
    with qc.collect() as found:
        moon.measured_over_model(seen, "msg2")
    assert [one.bands for one in found if one.code == "rsr_suspect"] == [("HRVIS",)]


def test_the_command_lists_them_all(capsys):
    assert main(["sensors"]) == 0
    rows = table(capsys.readouterr().out).set_index(["sensor", "band"])
    assert len(rows) == 2 * 20 + 3 * 14 + 4 * 4 + 3 * 6 + 21 + 6
    assert rows.inferred["noaa21", "M1"] == "responses; uncertainty"
    assert rows.inferred["sentinel3a_olci"].str.contains("responses").tolist() == [0] * 20 + [1]
    assert rows.inferred["goes16", "C02"] == "solar spectrum"
    assert len({load_sensor(name).marker for name in sensor_names()}) == 14


def test_the_data_stay_under_five_megabytes():
    assert sum(path.stat().st_size for path in (ROOT / "data").rglob("*.*")) < 5e6


def test_a_sister_satellite_and_thermal_bands_are_left_out(tmp_path):
    rows = ["platform,instrument,time,longitude,band,irradiance"]
    for day, platform in enumerate(["Himawari-8", "Himawari-9"], 5):
        rows += [f"{platform},AHI,2020-03-0{day}T12:00,140.7,{b},0.002" for b in ("B01", "B07")]
    (tmp_path / "o.csv").write_text("\n".join(rows))
    with finds("input_unused") as found:
        seen = io.read_observations(tmp_path / "o.csv", load_sensor("H08"))
    assert seen.irradiance.shape == (1, 1) and seen.time.dt.day == 5
    assert [one.bands for one in found if one.code == "input_unused"] == [(), ("7",)]
    (tmp_path / "o.csv").write_text("\n".join(rows[:2]))
    with pytest.raises(InputError, match="holds 'Himawari-8', not 'himawari9'"):
        io.read_observations(tmp_path / "o.csv", load_sensor("himawari9"))


def test_views_from_before_launch(tmp_path):
    (tmp_path / "o.csv").write_text("time,longitude,band,irradiance\n2015-07-28T12:00,140,1,0.002")
    with qc.collect() as found:
        moon.measured_over_model(io.read_observations(tmp_path / "o.csv"), "himawari9")
    assert [one.start for one in found if one.code == "before_launch"] == ["2015-07-28T12:00:00Z"]


def test_a_sun_in_another_unit(tmp_path):
    responses = (ROOT / "data" / "responses" / "goes16.csv").as_posix()
    band = "C02 = { wavelength_nm = 640, solar_irradiance = 163 }"
    (tmp_path / "s.toml").write_text(f"responses = '{responses}'\n[bands]\n{band}")
    with finds("unit_suspect") as found:
        load_sensor(tmp_path / "s.toml")
    assert found[0].bands == ("C02",)


@pytest.mark.parametrize("name", sensor_names())
def test_shipped_responses_are_what_the_careful_reader_gives(name, recwarn):
    quick, careful = load_sensor(name), load_sensor(ROOT / "data" / "sensors" / f"{name}.toml")
    assert all(quick.responses[band].identical(careful.responses[band]) for band in careful.bands)
    assert not recwarn.list


def test_one_measured_curve_leaves_the_others_nominal(tmp_path):
    (tmp_path / "r.csv").write_text("wavelength_nm,M1\n400,0\n405,1\n418,1\n423,0\n")
    with finds("rsr_kept"):
        bands = load_sensor("noaa21", tmp_path / "r.csv").bands
    assert not bands["M1"].rsr_warning and "nominal" in bands["M2"].rsr_warning
