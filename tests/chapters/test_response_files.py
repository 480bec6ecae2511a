"""Agencies' own files of responses, and inputs that were once misread."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from helpers import centres, finds, table
from lunarlib import InputError, io
from lunarlib.cli import main
from lunarlib.sensors import load_sensor, sensor_from_responses


@pytest.mark.parametrize(
    "name", ["mcst_layout/srf.txt", "one_band/srf.txt", "sr_wl/srf.csv", "wavenumber/srf.txt"]
)
def test_reported_layouts_give_the_right_irradiance(data, name, capsys):
    file = data.parent / "cases" / f"srf_{name}"
    assert main(["predict", str(file.with_name("obs.csv")), "--srf", str(file)]) == 0
    assert table(capsys.readouterr().out)["irradiance_model"].item() == pytest.approx(
        0.001044, abs=5e-7
    )


def test_reported_faults(data):
    cases = data.parent / "cases"
    pairs = cases / "srf_column_pairs"
    assert centres(pairs / "srf.csv") == centres(pairs / "good.csv") == {"A": 475, "B": 645}
    with pytest.raises(InputError, match="line 9, band A: the wavelength 975"):
        sensor_from_responses(cases / "srf_wavelength_typo" / "srf.csv")
    with pytest.raises(InputError, match="line 5, band 3: the wavelength 955"):
        load_sensor("aqua", cases / "srf_wavelength_typo_with_sensor" / "srf.csv")
    with finds("band_left_out") as found:
        sensor_from_responses(cases / "srf_angstrom_mixed" / "srf.csv")
    assert found[0].bands == ("A",)
    with finds("rsr_suspect") as found:
        load_sensor("snpp", cases / "srf_of_another_instrument" / "srf.txt")
    assert set(found[0].bands) == {"M1", "M2", "M3", "M4"}


def centroid(wavelength, response):
    response = np.clip(response, 0, None)
    return np.trapezoid(wavelength * response, wavelength) / np.trapezoid(response, wavelength)


@pytest.mark.filterwarnings("ignore::UserWarning")
class TestRealFiles:
    @pytest.fixture
    def folder(self, data):
        return data / "formats"

    @pytest.mark.parametrize("name", ["aqua_08.amb.1pct.det", "terra_rsr.8.inb.final"])
    def test_mcst(self, folder, name):
        own, other = ("aqua", "terra") if "aqua" in name else ("terra", "aqua")
        built_in = load_sensor(own).wavelength_nm.sel(band="8").item()
        assert centres(folder / name) == pytest.approx({"8": built_in}, abs=0.05)
        with pytest.raises(InputError, match="cannot be merged"):
            load_sensor(other, folder / name)

    def test_blocks(self, folder):
        # The built-in curves are another instrument's, moved to the centres of this release.
        measured = load_sensor("noaa21", folder / "JPSS-2_VIIRS.txt").wavelength_nm
        np.testing.assert_allclose(measured, load_sensor("noaa21").wavelength_nm, atol=0.1)
        path = folder / "EO1_ALI_responses.txt"
        blocks = [
            np.loadtxt(b.splitlines()[1:], comments=";") for b in path.read_text().split("BAND")[1:]
        ]
        curves = io.read_responses(path)
        assert list(curves) == [str(band) for band in range(1, 11)]
        for curve, block in zip(curves.values(), blocks, strict=True):
            np.testing.assert_array_equal(curve.wavelength, block[:, 0])
            np.testing.assert_allclose(curve, block[:, 1].clip(0) / block[:, 1].max())

    def test_a_sheet_for_each_band(self, folder):
        path = folder / "L8_Ball_BA_RSR.v1.2.xlsx"
        summary = openpyxl.load_workbook(path, True, data_only=True)["Band summary"].values
        middles = {row[0].replace("CA", "CoastalAerosol"): row[4] for row in list(summary)[2:]}
        assert centres(path) == pytest.approx(middles, rel=0.004)

    def test_column_pairs(self, folder):
        pairs = pd.read_csv(folder / "responses_1088.csv")
        expected = {
            w[2:]: centroid(*pairs.loc[pairs[w] > 0, [w, r]].to_numpy().T)
            for w, r in zip(pairs.columns[::2], pairs.columns[1::2], strict=True)
        }
        assert centres(folder / "responses_1088.csv") == pytest.approx(expected, abs=0.02)

    def test_a_file_that_counts_bands_in_its_own_way(self, folder):
        with finds("rsr_suspect") as found:
            aqua = load_sensor("aqua", folder / "RSR_MODISA_BAND_1.txt")
        assert found[0].bands == ("9",)
        assert aqua.responses["9"].size == 20 and aqua.wavelength_nm.sel(band="1") > 640

    def test_another_meteosat(self, folder):
        path = next(folder.glob("*MSG1*"))
        assert list(sensor_from_responses(path).bands) == ["VIS006", "HRVIS", "VIS008", "NIR016"]
        with finds("rsr_suspect"):
            load_sensor("meteosat10", path)
