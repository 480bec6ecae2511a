from math import cos, exp, pi, radians

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT, finds
from lunarlib import InputError, geometry, models, spectra
from lunarlib.sensors import load_sensor


def test_rolo_by_hand():
    at = geometry.phase_sweep(-51.0).assign(
        sun_lon_deg=("time", [55.0]),
        observer_lon_deg=("time", [4.0]),
        observer_lat_deg=("time", [-3.0]),
        sun_moon_au=("time", [0.99]),
        observer_moon_km=("time", [370000.0]),
    )
    g, sun = radians(51), radians(55)
    ln_a = -2.13864 - 1.60613 * g + 0.27886 * g**2 - 0.16426 * g**3
    ln_a += 0.03833 * sun + 0.01189 * sun**3 - 0.00390 * sun**5
    ln_a += 0.00034115 * 4 - 0.0013425 * -3 + 0.00095906 * sun * 4 + 0.00066229 * sun * -3
    ln_a += (
        0.37190 * exp(-51 / 4.06054)
        - 0.10629 * exp(-51 / 12.8802)
        + 0.01428 * cos(81.5858 / 16.7498)
    )
    expected = exp(ln_a) * 1.0148 * 1881 * 6.4177e-5 / pi / 0.99**2 * (384400 / 370000) ** 2
    assert models.Rolo().spectral_irradiance(at, 544.0).item() == pytest.approx(expected, rel=1e-12)


@given(st.floats(2, 89), st.floats(-7, 7), st.sampled_from(["M1", "M9", "I1"]))
def test_band_irradiance_is_the_band_average_of_the_spectrum(phase, lon, band):
    sensor, at = load_sensor("snpp"), geometry.phase_sweep(phase, lon)
    spectrum = models.Rolo().spectral_irradiance(at, np.arange(350, 2383, 0.25))[0]
    expected = spectra.band_average(sensor.responses[band], spectrum)
    assert models.band_irradiance(at, sensor).sel(band=band).item() == pytest.approx(
        expected, rel=2e-5
    )


def test_outside_a_models_range_is_nan():
    at = geometry.phase_sweep([0.5, 30, 55, -55, 95])
    assert models.band_irradiance(at, "snpp").notnull().all("band").values.tolist() == [
        False,
        True,
        True,
        True,
        False,
    ]
    modis = models.band_irradiance(at, "snpp", "modis").notnull()
    assert modis.any("band").values.tolist() == [False, False, True, True, False]
    assert list(modis.band[~modis.any("time")]) == ["M8", "M9", "M10", "M11", "I3"]


def test_printed_modis_model_by_hand():
    curve = 1.5048679 + 0.0253840 * 60 - 0.0015669 * 60**2 + 2.03e-5 * 60**3 - 9e-8 * 60**4
    libration = (
        0.000287 * 5 - 0.001698 * -4 - 6.32e-6 * 25 + 3.61e-5 * 16 - 6.37e-5 * -20 - 0.003256 * 1
    )
    found = models.band_irradiance(geometry.phase_sweep(60, 5, -4, 1), "terra", "modis-printed")
    assert found.sel(band="8").item() == pytest.approx(1e-3 * curve * (1 + libration), rel=1e-9)


def test_the_repair_stays_within_the_rounding():
    table = pd.read_csv(ROOT / "data" / "lunar" / "modis_phase.csv", dtype={"band": str})
    for row in table.itertuples():
        branch = models.modis_model().coefficients.sel(
            branch="waning" if row.sensor == "terra" else "waxing"
        )
        scaled = 1e3 * branch.phase_polynomial.sel(band=row.band).values
        a = np.polynomial.Polynomial(scaled, domain=branch.phase_limits_deg.values).convert().coef
        np.testing.assert_allclose(a[:3], [row.a0, row.a1, row.a2], atol=1e-9)
        assert abs(a[4] - row.a4) <= 0.5001e-8
        assert abs(a[3] - row.a3) <= (0.5001e-7 if abs(row.a3) >= 1e-5 else 0.5001e-8)


def test_lime_needs_its_file():
    with pytest.raises(InputError, match="lunarlib fetch.*LIME Toolbox"):
        models.load_model("lime")


def test_lime_band_uncertainty_against_finite_differences(data):
    path = next((data / "lime").glob("*.nc"))
    lime, at, sensor = models.Lime(path), geometry.phase_sweep(-40, 3, -5), load_sensor("snpp")
    with netCDF4.Dataset(path) as file:
        values, percent, correlation = (
            file[n][:].data for n in ("coeff", "u_coeff", "err_corr_coeff")
        )
    base, shifts = lime.standard_irradiance(at, sensor)[0], []
    for index in np.ndindex(values.shape):
        lime._values = values.copy()
        lime._values[index] += 1e-4 * abs(values * percent / 100)[index]
        shifts.append((lime.standard_irradiance(at, sensor)[0] / base - 1) / 1e-4)
    expected = 100 * np.sqrt(np.diag(np.transpose(shifts) @ correlation @ shifts))
    found = models.Lime(path).band_uncertainty(at, sensor)[0]
    fill_in = lime.fill_in_uncertainty(sensor)
    np.testing.assert_allclose(np.sqrt(found**2 - fill_in**2), expected, rtol=2e-3)
    over_rolo = models.band_irradiance(at, sensor, models.Lime(path)) / models.band_irradiance(
        at, sensor
    )
    assert 0.95 < over_rolo.min() < over_rolo.max() < 1.12


def test_limes_swapped_file_is_put_right(data):
    first, second = sorted((data / "formats").glob("LIME_MODEL_COEFS_20231120_V0*.nc"))
    with finds() as found:
        sound = models.Lime(second)
        models.Lime(next((data / "lime").glob("*.nc")))
    assert not found
    with finds("input_repaired", severity="info"):
        swapped = models.Lime(first)
    sweep = geometry.phase_sweep(np.array([-70.0, 20, 55]), 7.0, -6.0)
    xr.testing.assert_allclose(swapped.reflectance(sweep), sound.reflectance(sweep), rtol=1e-12)


def test_limes_polarisation_is_esas(data):
    lime = models.Lime(next((data / "lime").glob("*.nc")))
    for row in pd.read_csv(data / "checks" / "lime_polarisation.csv").itertuples():
        found = lime.polarisation(geometry.phase_sweep(row.phase_deg))
        found = found.sel(wavelength=row.wavelength_nm)
        assert found.dolp.item() == pytest.approx(row.dolp_fraction, abs=1e-6)
        assert found.aolp_deg.item() == pytest.approx(row.aolp_deg, abs=1e-6)
    assert lime.polarisation(geometry.phase_sweep([0.5, 120])).to_dataarray().isnull().all()
    older = models.Lime(data / "formats" / "LIME_MODEL_COEFS_20231120_V02.nc")
    found = older.polarisation(geometry.phase_sweep(60))
    assert found.aolp_deg.isnull().all() and 0.02 < found.dolp[0, 0] < 0.08


def test_the_bound_on_polarisation(data):
    lime = models.Lime(next((data / "lime").glob("*.nc")))
    bound = models.polarisation_bound(lime, load_sensor("noaa20"), 2.0)
    dolp = lime.polarisation(geometry.phase_sweep(-51)).dolp[0].values
    assert bound.phase_deg == -51 and bound.assumed.sum() == 10
    assert bound.bound_pct.sel(band="M1") == pytest.approx(6.4 * dolp[0])  # held below 440 nm
    assert bound.bound_pct.sel(band="M11") == pytest.approx(2.0 * dolp[-1])
    anywhere = models.polarisation_bound(lime, load_sensor("goes16"))
    assert abs(anywhere.phase_deg) > 75 and anywhere.bound_pct.isnull().all()


@pytest.mark.parametrize("name", ["snpp", "aqua", "meteosat10", "sentinel3a_olci"])
def test_limes_fill_in_uncertainty_is_the_size_of_its_gap_from_esa(data, name):
    # ESA's spectra are of other coefficients, so ours are scaled to meet them at the six nodes.
    lime, sensor = models.Lime(next((data / "lime").glob("*.nc"))), load_sensor(name)
    esa = pd.read_csv(data / "checks" / "lime_spectra.csv", index_col=0)["reflectance_phase_+40"]
    at = geometry.phase_sweep(40.0)
    lime._values[0] += np.log(
        esa[lime.wavelength_nm.astype(int)] / lime.reflectance(at).reflectance[0]
    )
    sun = spectra.solar_spectrum("tsis1")
    theirs = sun * np.interp(sun.wavelength, esa.index, esa) * 6.4177e-5 / pi
    expected = [spectra.band_average(curve, theirs) for curve in sensor.responses.values()]
    gap = abs(100 * (models.band_irradiance(at, sensor, lime)[0] / expected - 1))
    stated = lime.fill_in_uncertainty(sensor)
    assert gap.notnull().all() and (gap < 2 * stated + 0.1).all()
    assert 0.3 < np.sqrt((gap**2).sum() / (stated**2).sum()) < 1.1
