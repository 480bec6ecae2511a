"""The nist model, the real references, and how far real models differ."""

import numpy as np
import pandas as pd
import pytest

from lunarlib import InputError, compare, geometry, io, models, moon
from lunarlib.models import departure, nist
from lunarlib.sensors import load_sensor
from records import views

AQUA = load_sensor("aqua").select(
    ["8", "9", "3", "10", "11", "12", "4", "1", "2", "17", "18", "19"]
)
SNPP = load_sensor("snpp")


def over_rolo(at, sensor, model):
    ratio = models.band_irradiance(at, sensor, model) / models.band_irradiance(at, sensor)
    return 100 * np.log(ratio)


def standard_scores(phases, percent):
    """Each difference between two phases, over the size that the error model gives it."""
    i, j = np.triu_indices(len(phases), 1)
    patterns = departure.phase_patterns(phases)
    return (percent[i] - percent[j]) / np.linalg.norm(patterns[i] - patterns[j], axis=1)[:, None]


def test_lime_departs_from_rolo_by_about_one_sigma(data):
    phases = np.r_[-85:-4:10, 5:86:10]
    lime = models.Lime(next(data.glob("lime/*.nc")))
    percent = over_rolo(geometry.phase_sweep(phases), AQUA.select(["3", "1", "2"]), lime).values
    assert 0.7 < np.sqrt(np.mean(standard_scores(phases, percent) ** 2)) < 1.4


def test_air_lusi_and_modis_are_within_two_sigma():
    flights = nist.flights()
    measured = over_rolo(flights, AQUA, "nist").values
    assert abs(standard_scores(flights.phase_deg.values, measured)).max() < 2
    assert abs(standard_scores([48, 80], np.array([[0], [3.2]]))) < 2  # Sun and Xiong's Fig. 18
    sides = over_rolo(geometry.phase_sweep([-55, 55]), AQUA, "modis").values
    assert abs(standard_scores([-55, 55], sides)).max() < 2


def test_the_spectral_term_is_as_large_as_air_lusi_shows():
    scores, at = [], geometry.phase_sweep(-55)
    for a, b in [(SNPP, load_sensor("noaa20")), (AQUA, SNPP)]:
        pairs = compare.match_bands(a, b)
        one, two = (over_rolo(at, s, "nist")[0] for s in (a, b))
        gap = one.sel(band=pairs.band_a).values - two.sel(band=pairs.band_b).values
        scores += list(
            gap / departure.spectral_pct(pairs.separation_nm, pairs.wavelength_nm).values
        )
    assert 0.6 < np.sqrt(np.nanmean(np.square(scores))) < 1.5


def test_nist_gives_back_the_flights(data, tmp_path):
    whole = pd.read_csv(data / "checks" / "air_lusi_digitised.csv", index_col=0)
    assert nist.flights().phase_deg.values == pytest.approx(
        [-59.696, -37.585, -24.777, -13.098], abs=2e-3
    )
    found = models.Nist().standard_irradiance(nist.flights(), AQUA)
    for column, band in enumerate(AQUA.bands):
        response = AQUA.responses[band]
        weights = np.interp(whole.index, response.wavelength, response, 0, 0) * np.gradient(
            whole.index
        )
        reflectance = weights @ whole.to_numpy() / weights.sum()
        sun = AQUA.solar_irradiance("tsis1")[column].item()
        assert found[:, column] == pytest.approx(reflectance * sun * 6.4177e-5 / np.pi, rel=0.006)


def test_nists_uncertainty_grows_away_from_the_flights():
    at = geometry.phase_sweep([-59.696, -85, 59.696, 95])
    u = models.Nist().band_uncertainty(at, SNPP)
    assert 0.7 < u.sel(band="M7")[0] < 1 < 2.3 < u.sel(band="M1")[0] < 2.8
    assert (u[1:3] > 1.05 * u[0]).sel(band=["M1", "M7"]).all()
    assert u[3].isnull().all() and u.sel(band="M8").isnull().all()


def test_real_seviri_over_nist(data):
    seviri = io.read_observations(sorted(data.glob("glod/*MSG3*")), load_sensor("meteosat10"))
    ratio = moon.measured_over_model(seviri, "meteosat10", "nist").ratio
    np.testing.assert_allclose(ratio[:, :2], [[0.946, 0.991], [0.940, 0.989]], atol=0.002)


def test_the_step_between_bands_12_and_4_stays_with_modis():
    at = geometry.phase_sweep(-55)
    m4 = [over_rolo(at, name, "modis").sel(band="M4").item() for name in ("snpp", "noaa20")]
    own = over_rolo(at, AQUA, "modis")[0]
    assert abs(m4[0] - m4[1]) < 0.1
    assert [own.sel(band="12"), own.sel(band="4")] == pytest.approx(
        100 * np.log([1.103, 1.078]), abs=0.1
    )


@pytest.mark.parametrize(("name", "phases"), [("aqua", (-75, -52)), ("terra", (52, 75))])
def test_published_curves_in_modiss_own_bands_are_the_modis_model(name, phases):
    sides = compare.Sides(name, f"{name}-published")
    where = views(np.random.default_rng(0), 5, phases)
    _, seen = sides.observations(lambda *_: where)
    expected = models.band_irradiance(geometry.observation_geometry(where), sides.a, "modis")
    np.testing.assert_allclose(
        seen.irradiance.sel(band=list(AQUA.bands)), expected.sel(band=list(AQUA.bands))
    )
    assert compare.solar_correction(sides.a, sides.b, compare.match_bands(sides.a, sides.b)).sel(
        pair="8/8"
    ) == pytest.approx(1)


def test_published_curves_over_another_response_lie_between_the_neighbouring_bands():
    sides = compare.Sides("meteosat10", "aqua-published")
    reference, at = sides.lunar_model("rolo"), geometry.phase_sweep([-55, 30])
    assert "NIR016" not in sides.b.bands
    found = over_rolo(at, sides.b, reference).sel(band="VIS006").values
    assert found == pytest.approx(100 * np.log(1.075), abs=0.7)  # Aqua's band 1 is at 646 nm
    assert found[0] == pytest.approx(found[1], abs=0.01)


@pytest.mark.parametrize(
    ("a", "b"), [("nist", "snpp"), ("aqua-published", "snpp"), ("nist", "nist")]
)
def test_a_reference_is_side_b(a, b):
    with pytest.raises(InputError, match="must be B"):
        compare.Sides(a, b)
