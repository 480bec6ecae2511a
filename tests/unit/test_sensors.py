import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import TEMPLATES, finds, labelled
from lunarlib import InputError, io, spectra
from lunarlib.sensors import load_sensor, sensor_from_responses

LONG = "band,wavelength_nm,response\nM1,400,0\nM1,410,1\nM1,420,0.5\nM1,430,0\n"
RESPONSES = {
    "long": LONG,
    "wide um": "Wavelength (µm);m01\n0,43;0\n0,42;50\n0,41;100\n0,40;-0,2\n",
    "bare um": "wl,M1\n0.4,0\n0.41,2\n0.42,1\n0.43,0\n",
    "angstrom, repeated": "channel,lambda [Å],rsr\nM1,4000,0\n"
    "M1,4100,1\nM1,4200,0.4\nM1,4200,0.6\nM1,4300,0\n",
    "detectors": "band,detector,wavelength,rsr\n"
    + "".join(
        f"M1,{d},400,0\nM1,{d},410,1\nM1,{d},420,{v}\nM1,{d},430,0\n"
        for d, v in [(1, 0.2), (2, 0.8)]
    ),
    "ocean colour": "/begin_header\n! x\n/missing=-999\n"
    "/fields=wavelength,RSR_M1\n/end_header\n390 -999\n400 0\n410 1\n420 .5\n430 0\n",
}


@pytest.mark.parametrize("name", RESPONSES)
def test_response_layouts(tmp_path, name):
    (tmp_path / "r.txt").write_text(RESPONSES[name], encoding="utf-8")
    curve = io.read_responses(tmp_path / "r.txt")["M1"]
    np.testing.assert_allclose(curve.wavelength, [400, 410, 420, 430])
    np.testing.assert_allclose(curve, [0, 1, 0.5, 0])


def test_bands_named_by_wavelength_find_the_sensors_own(tmp_path):
    (tmp_path / "r.txt").write_text(
        RESPONSES["ocean colour"].replace("RSR_M1", "RSR_412").replace("390 -999\n", "")
    )
    with finds("rsr_suspect", "rsr_kept"):
        assert load_sensor("snpp", tmp_path / "r.txt").responses["M1"].size == 4


def test_curves_in_the_wrong_place(tmp_path):
    (tmp_path / "r.csv").write_text(LONG.replace("M1", "M3"))
    with pytest.raises(InputError, match="r.csv, band M3.*far from"):
        load_sensor("snpp", tmp_path / "r.csv")
    (tmp_path / "r.csv").write_text(LONG.replace(",4", ",44"))
    with pytest.raises(InputError, match="outside the solar spectrum"):
        sensor_from_responses(tmp_path / "r.csv")
    (tmp_path / "r.csv").write_text(LONG.replace("0.5", "-0.5"))
    with pytest.raises(InputError, match="too negative"):
        io.read_responses(tmp_path / "r.csv")


def test_band_average_by_hand():
    # A triangle from 500 to 530 nm with its peak at 510 has its centroid at 513.33 nm.
    triangle = labelled([0, 1, 0], wavelength=[500.0, 510, 530])
    line = labelled([300, 2500], wavelength=[300.0, 2500])
    assert spectra.band_average(triangle, line) == pytest.approx(1540 / 3, rel=1e-6)


@given(st.floats(360, 2200), st.floats(2, 150), st.floats(1e-3, 1e3))
def test_a_flat_spectrum_averages_to_itself(start, width, scale):
    response = labelled(
        scale * np.array([0.1, 1, 0.3]), wavelength=start + width * np.array([0, 0.4, 1])
    )
    assert spectra.band_average(
        response, labelled([7, 7], wavelength=[300.0, 2500])
    ) == pytest.approx(7)


@pytest.mark.parametrize("name", spectra.SOLAR_SPECTRA)
def test_spectra_hold_the_suns_power(name):
    # About 88.5% of the 1361 W m-2 of sunlight lies between 400 and 2390 nm.
    part = spectra.solar_spectrum(name).sel(wavelength=slice(400, 2390))
    assert part.integrate("wavelength") / 1e3 == pytest.approx(0.885 * 1361, rel=0.02)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("N20", "noaa20"), ("JPSS-1", "noaa20"), ("S-NPP", "snpp"), ("MSG3 SEVIRI", "meteosat10")],
)
def test_spellings(spelling, name):
    assert load_sensor(spelling).name == name


def test_noaa21s_nominal_curves_have_the_measured_centres(data):
    nominal, measured = load_sensor("noaa21"), load_sensor("noaa21", data / "rsr" / "noaa21.csv")
    assert (nominal.responses_kind, measured.responses_kind) == ("nominal", "measured")
    np.testing.assert_allclose(nominal.wavelength_nm, measured.wavelength_nm, atol=0.1)


@pytest.mark.parametrize("key", ["rsr_warning", "response_doubt"])
def test_a_bands_warning_has_its_new_and_its_released_name(tmp_path, key):
    shutil.copy(TEMPLATES / "responses.csv", tmp_path)
    text = (TEMPLATES / "my_imager.toml").read_text().replace("= 810,", f"= 810, {key} = 'cut',")
    (tmp_path / "s.toml").write_text(text)
    sensor = load_sensor(tmp_path / "s.toml")
    assert sensor.bands["VIS008"].rsr_warning == sensor.bands["VIS008"].response_doubt == "cut"
    assert sensor.solar_doubt_pct.equals(sensor.u_solar_pct)


def test_a_new_sensor_takes_no_code():
    sensor = load_sensor(TEMPLATES / "my_imager.toml")
    np.testing.assert_allclose(sensor.wavelength_nm, [640, 810, 1640])
    assert sensor.uncertainty_pct.sel(band="VIS006") == pytest.approx((2**2 + 0.5**2) ** 0.5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("title", "titel", "unknown key 'titel'; did you mean 'title'"),
        (
            "wavelength_nm = 810",
            "wavelength_nm = 'red'",
            "band VIS008, wavelength_nm: needs a number",
        ),
        ("wavelength_nm = 810, ", "", "'wavelength_nm' is missing"),
        ('"tsis1"', '"sun"', "solar_spectrum"),
        ("[bands]", "[bands", "not valid TOML.*line"),
    ],
)
def test_errors_in_a_sensor_file(tmp_path, old, new, words):
    shutil.copy(TEMPLATES / "responses.csv", tmp_path)
    (tmp_path / "s.toml").write_text((TEMPLATES / "my_imager.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"s.toml.*{words}"):
        load_sensor(tmp_path / "s.toml")
