import numpy as np
import pytest
import xarray as xr

from helpers import ROOT, days, finds, labelled, series
from lunarlib import InputError, geometry, io, models, moon
from lunarlib.sensors import load_sensor
from lunarlib.simulate import world
from lunarlib.simulate.observations import as_observations

TERRA = load_sensor("terra").select(["8", "1"])
C = np.array([2e-4, -1.6e-3, 3e-5, 5e-5, -4e-5, -3e-3])


def record(drift_per_year=0.0, start="2005", end="2012", kind="all"):
    """Noise-free irradiances from Eq. 5 to 7, written out."""
    g = moon.select(world.lunar_events(TERRA, 0), start, end, kind=kind)
    a, b, phase = g.observer_lon_deg, g.observer_lat_deg, g.phase_deg
    libration = (
        C[0] * a + C[1] * b + C[2] * a**2 + C[3] * b**2 + C[4] * a * b + C[5] * g.sun_lat_deg
    )
    years = (g.time - g.time.mean()) / np.timedelta64(1, "D") / 365.25
    irradiance = (
        curve(phase)
        * (1 + libration)
        * (1 + drift_per_year * years)
        * labelled([1, 1.6], band=["8", "1"])
    )
    irradiance = irradiance / g.sun_moon_au**2 / (g.observer_moon_km / 384400) ** 2
    return moon.measured_over_model(as_observations(g, irradiance), TERRA)


def curve(phase):
    return 1e-3 * (0.75 - 0.02 * (phase - 55) + 2e-4 * (phase - 55) ** 2 - 1e-7 * (phase - 55) ** 4)


@pytest.mark.parametrize(("fit", "drift"), [(moon.fit_binned, 0), (moon.fit_joint, 0.004)])
def test_known_coefficients_come_back(fit, drift):
    model = fit(record(drift), TERRA)
    found = model.coefficients.sel(band="8", branch="waning")
    np.testing.assert_allclose(
        found.libration, np.broadcast_to(C, found.libration.shape), atol=1e-5
    )
    assert model.parts(geometry.phase_sweep(70)).phase_curve[0, 0] == pytest.approx(
        curve(70), rel=2e-4
    )
    if drift:
        assert found.drift_pct_per_year == pytest.approx(0.4, abs=1e-4)


def test_the_joint_covariance_matches_the_scatter_of_repeated_fits():
    clean, rng, drifts = record(), np.random.default_rng(0), []
    for _ in range(40):
        noisy = clean.assign(ratio=clean.ratio * (1 + rng.normal(0, 0.002, clean.ratio.shape)))
        found = moon.fit_joint(noisy, TERRA).coefficients
        drifts += list(found.drift_pct_per_year.values.ravel())
    assert np.std(drifts) == pytest.approx(found.drift_std_pct_per_year.mean().item(), rel=0.25)


def test_a_saved_model_predicts_the_same_bits(tmp_path):
    model, at = moon.fit_joint(record(), TERRA), geometry.phase_sweep([56, 70, -55, 85], 3, -2)
    io.write_product(model.coefficients, tmp_path / "m.nc", "model", [])
    before, after = (models.band_irradiance(at, "snpp", m) for m in (model, tmp_path / "m.nc"))
    xr.testing.assert_equal(before, after)
    assert after.sel(band="M3").notnull().values.tolist() == [True, True, False, False]
    assert after.sel(band="M7").isnull().all()


def test_a_model_that_is_not_validated_warns_once_whenever_it_is_read(tmp_path):
    ratios = record()
    model = moon.fit_joint(ratios, TERRA)
    by_model = moon.ratios_by_model(ratios, TERRA, {"joint": model})
    scatter = moon.out_of_sample_scatter(by_model, ratios, training=ratios)
    with finds("model_not_validated") as found:
        product = moon.validated_coefficients(model, scatter, "joint")
    assert product.attrs["warning"] == found[0].message
    io.write_product(product, tmp_path / "now.nc", "model", [])
    product.drop_dims("finding").drop_encoding().to_netcdf(tmp_path / "released.nc")
    for name in ("now.nc", "released.nc"):
        with finds("model_not_validated") as found:
            models.load_model(tmp_path / name)
        assert len(found) == 1


def test_a_model_stored_in_format_1_still_opens():
    """The file is a joint fit to the simulated `record()`. Never write it again."""
    stored = ROOT / "tests" / "stored" / "lunar_model_format_1.nc"
    found = models.band_irradiance(geometry.phase_sweep(70, 3, -2), TERRA, stored)
    libration = C[:5] @ [3, -2, 9, 4, -6]
    np.testing.assert_allclose(found[0], curve(70) * (1 + libration) * np.array([1, 1.6]), 2e-4)


@pytest.mark.parametrize(
    ("options", "fit", "words"),
    [
        ({"kind": "scheduled"}, moon.fit_binned, "too narrow for a phase curve of degree 4"),
        ({"start": "2005-01", "end": "2005-06"}, moon.fit_binned, "too few observations"),
        ({"start": "2005", "end": "2005"}, moon.fit_binned, "libration terms in the bin"),
        ({"start": "2005", "end": "2006-06"}, moon.fit_joint, "too short for a drift"),
    ],
)
def test_a_thin_record_gets_a_message(options, fit, words):
    with pytest.raises(InputError, match=words):
        fit(record(**options), TERRA)


def test_scheduled_views_alone_support_a_line():
    model = moon.fit_binned(record(kind="scheduled"), TERRA, degree=1, bin_edges_deg=[])
    np.testing.assert_allclose(model.coefficients.libration[0, 0, 0], C, atol=1e-4)


def test_coefficients_and_sides_by_hand():
    ratio = labelled(
        [[np.nan, 1.0], [0.8, 0.5], [0.5, 0.25]], time=days(0, 1, 2), mirror_side=[1, 2]
    )
    flag = xr.full_like(ratio, "", dtype=object)
    coefficient = moon.normalise_to_first(
        moon.lunar_coefficient(xr.Dataset({"ratio": ratio, "flag": flag}))
    )
    np.testing.assert_allclose(coefficient, [[np.nan, 1], [1, 2], [1.6, 4]])
    np.testing.assert_allclose(moon.side_ratio(coefficient), [np.nan, 2, 2.5])
    one_side = coefficient.sel(mirror_side=1, drop=True)
    assert not moon.side_ratio(one_side, required=False).size
    with pytest.raises(InputError, match="not by mirror side"):
        moon.side_ratio(one_side)
    assert moon.normalise_to_diffuser(one_side, one_side[:0]).identical(one_side)


def test_normalising_to_a_diffuser_that_drifts_away():
    lunar = series(np.full(20, 5.0), 30, start="2020-03-01")
    diffuser = series(1.2 - 1e-4 * np.arange(800))
    tied = moon.normalise_to_diffuser(lunar, diffuser.assign_attrs(long_name="m1"))
    np.testing.assert_allclose(tied, 1.2)
    assert not tied.attrs
