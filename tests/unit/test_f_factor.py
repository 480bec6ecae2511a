import dataclasses

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from helpers import days, labelled, series
from lunarlib import InputError, diffuser, radiometry, spectra
from lunarlib.diffuser import response
from lunarlib.diffuser.events import Flag
from lunarlib.diffuser.spectrum import GRID_NM
from lunarlib.geometry import phase_sweep
from lunarlib.sensors import load_sensor

SNPP = load_sensor("snpp")
PERIHELION, AU = np.datetime64("2020-01-05T08", "ns"), 0.983244


def flat(value, **more):
    return labelled(np.full((2, 2), value), elevation=[30.0, 40], azimuth=[40.0, 50]).expand_dims(
        **more
    )


def one_event(dn, **variables):
    scans = ("time", "scan")
    counts = dn.expand_dims(time=[PERIHELION]).drop_vars("scan") + 100
    size = (1, dn.sizes["scan"])
    angles = {
        "solar_elevation_deg": (scans, np.full(size, 36.0)),
        "solar_azimuth_deg": (scans, np.full(size, 45.0)),
    }
    return xr.Dataset({"counts": counts, "space_counts": 0 * counts + 100, **angles, **variables})


def test_eq_1_by_hand():
    c = labelled([0.1, 0.02, 1e-6, 1e-10], order=[0, 1, 2, 3])
    assert radiometry.viirs_radiance(xr.DataArray(1000.0), c, 1.1, 0.99) == pytest.approx(
        1.1 * 21.2 / 0.99
    )


def test_eq_5_and_6_by_hand():
    dn = labelled(
        [[[1000, 0]], [[1100, 0]], [[250, 0]], [[200, 0]]],
        scan=range(4),
        band=["M1"],
        detector=[0, 1],
    )
    events = one_event(
        dn, side=(("time", "scan"), [[1, 2, 1, 2]]), low_gain=(("time", "scan"), [[0, 0, 1, 1]])
    )
    c = labelled([[0.02, 1e-6], [0.08, 0]], gain=["high", "low"], order=[1, 2])
    tables = xr.Dataset(
        {
            "sd_screen": flat(0.1),
            "brf_telescope": flat(0.95, band=["M1"]),
            "c": c.expand_dims(band=["M1"], detector=[0, 1], ham_side=[1, 2]),
            "rvs_sd": labelled([[1.0, 1.01]], band=["M1"], ham_side=[1, 2]),
            "saturation_counts": 4095,
        }
    )
    reduced = diffuser.sd_factor(events, tables, SNPP)
    light = 0.1 * np.cos(np.radians(54)) * 0.95 / (np.pi * AU**2)
    expected = light * np.array([[1 / 21, 1 / 20], [1.01 / 23.21, 1.01 / 16]])
    np.testing.assert_allclose(reduced.factor[0, 0, 0], expected, rtol=1e-5)
    assert list(reduced.flag.squeeze()) == [Flag.GOOD, Flag.DEAD_DETECTOR]

    h = labelled(np.full((1, len(GRID_NM)), 0.8), time=[PERIHELION], wavelength=GRID_NM)
    sun = spectra.band_average(SNPP.responses["M1"], spectra.solar_spectrum("kurucz"))
    np.testing.assert_allclose(
        diffuser.sd_f_factor(reduced.factor, h, SNPP).f_factor[0, 0, 0],
        expected * sun * 0.8,
        rtol=1e-5,
    )


def test_modis_m1_by_hand():
    dn = labelled(
        np.array([[2000, 3995], [2500, 3000]])[:, :, None, None],
        scan=[0, 1],
        band=["1", "8"],
        detector=[0],
        subframe=[0],
    )
    tables = xr.Dataset(
        {
            "sd_screen": flat(0.075),
            "brf_telescope": flat(0.97, band=["1", "8"]),
            "temperature_coefficient": labelled([0.002, 0], band=["1", "8"]),
            "reference_temperature_k": 270.0,
            "saturation_counts": 4095,
        },
        {"mirror_side": [1, 2]},
    )
    for closed, screen in ((1, 0.075), (0, 1)):
        events = one_event(
            dn,
            side=(("time", "scan"), [[1, 2]]),
            temperature_k=("time", [275.0]),
            screen_closed=("time", [closed]),
        )
        reduced = diffuser.sd_factor(events, tables, load_sensor("aqua"))
        m1 = diffuser.m1_events(
            reduced.factor, labelled([[0.9, 0.7]], time=[PERIHELION], band=["1", "8"])
        ).squeeze()
        expected = (
            0.97 * screen * np.cos(np.radians(54)) * 0.9 / (np.array([2000, 2500]) * 1.01 * AU**2)
        )
        np.testing.assert_allclose(m1.sel(band="1"), expected, rtol=1e-5)
        assert m1.sel(band="8").isnull().all()
        assert list(reduced.flag.squeeze()) == [Flag.GOOD, Flag.SATURATED]


def two_peaks():
    """M1 with a tenth of its response at 860 nm, and M7 there alone."""
    wavelength = [409.0, 410, 411, 859, 860, 861]
    curves = {"M1": [0, 0.9, 0, 0, 0.1, 0], "M7": [0, 0, 0, 0, 1, 0]}
    responses = {band: labelled(curve, wavelength=wavelength) for band, curve in curves.items()}
    return dataclasses.replace(SNPP.select(curves), responses=responses)


def test_the_response_is_solved_with_f():
    # The telescope halves at 860 nm, so M1's wing falls from 0.1 to 0.05 against its 0.9.
    sensor = two_peaks()
    blue, red = (
        spectra.band_average(
            labelled([0, 1, 0], wavelength=np.add(c, [-1.0, 0, 1])),
            spectra.solar_spectrum("kurucz"),
        )
        for c in (410, 860)
    )
    signal = labelled(
        [[0.9 * blue + 0.1 * red, red], [0.9 * blue + 0.05 * red, 0.5 * red]],
        time=days(0, 1),
        band=["M1", "M7"],
    )
    factor = (1 / signal).expand_dims(detector=[0], ham_side=[1], gain=["high"])
    h = labelled(np.ones((2, len(GRID_NM))), time=days(0, 1), wavelength=GRID_NM)
    found = diffuser.sd_f_factor(factor, h, sensor).f_factor.squeeze().transpose("time", "band")
    np.testing.assert_allclose(found, [[1, 1], [1 / 0.95, 2]], rtol=2e-3)
    stopped = diffuser.sd_f_factor(factor, h, sensor, most_rounds=1)
    assert list(stopped.flag) == [Flag.GOOD, Flag.NOT_CONVERGED]


def test_a_scenes_bias_by_hand():
    step = labelled(np.where(GRID_NM < 600, 1.0, 0.5), wavelength=GRID_NM)
    transmission = xr.concat([step * 0 + 1, step], "time").assign_coords(time=days(0, 1))
    bias = response.spectrum_bias(
        dict(two_peaks().responses),
        step,
        transmission,
        labelled([1, 1], wavelength=[300.0, 2500]),
        True,
    )
    assert bias.sel(band="M1")[1] == pytest.approx((0.9 + 0.025) / 0.95 / (0.9 + 0.05))


def test_eq_8_by_hand():
    assert diffuser.ratio_model(0.4, 53, 1.05, 0.2, 0.002) == pytest.approx(1.05 * 1.08 / 1.004)


@pytest.mark.parametrize("piecewise", [False, True])
def test_fitting_eq_8(piecewise):
    loss = series(np.linspace(0, 0.45, 365), 10).expand_dims(band=["M1"]).T
    azimuth = series(48 + 7 * np.sin(np.arange(365) * 20 * np.pi / 365.25), 10)
    seasonal = 1 + 0.0015 * loss * (azimuth - 48)
    alpha_h = diffuser.azimuth_coefficient(1.2 * seasonal, loss, azimuth)
    assert alpha_h.item() == pytest.approx(0.0015, rel=0.01)
    true = (1 + 0.2 * loss + 0.1 * piecewise * loss**2) / seasonal
    fit = diffuser.fit_ratio_model(0.9 * true, loss, azimuth, alpha_h, piecewise)
    assert list(fit.piece) == list(range(2023, 2030))
    assert (fit.c.units, fit.alpha_rta.units, fit.alpha_h.units) == ("1", "1", "degree-1")
    error = diffuser.direction_ratio(fit, loss, azimuth) / true - 1
    assert abs(error).max() < (1.2e-3 if piecewise else 5e-5)
    assert abs(error.diff("time")).max() < 1e-4


def test_a_mean_by_side_and_h_at_other_times_go_through_eq_8():
    loss = series(np.linspace(0, 0.45, 365), 10).expand_dims(band=["M1"]).T
    azimuth = series(48 + 7 * np.sin(np.arange(365) * 20 * np.pi / 365.25), 10)
    seasonal = 1 + 0.0015 * loss * (azimuth - 48)
    mean = seasonal * labelled([1.2, 1.3], ham_side=[1, 2])
    by_sdsm = series(np.linspace(0, 0.45, 521), 7).expand_dims(band=["M1"]).T
    by_sdsm["time"] = by_sdsm.time + np.timedelta64(1, "h")
    alpha_h = diffuser.azimuth_coefficient(mean, by_sdsm, azimuth)
    ratio, snpp = (1 + 0.2 * loss) / seasonal, load_sensor("snpp").select(["M1"])
    fit = diffuser.fit_direction(ratio, loss, azimuth, alpha_h, snpp)
    assert fit.alpha_h.item() == pytest.approx(0.0015, rel=0.01)
    np.testing.assert_allclose(fit.alpha_rta, 0.2, rtol=0.01)


def test_eq_9_returns_the_moons_ratio_through_the_whole_response():
    sensor, h = (
        two_peaks(),
        labelled(np.full((1, len(GRID_NM)), 0.6), time=days(0), wavelength=GRID_NM),
    )
    found = diffuser.h_at_telescope(
        h, labelled([[1.1, 1]], time=days(0), band=["M1", "M7"]), h * 0 + 1, sensor
    )[0]
    sun = spectra.solar_spectrum("kurucz")
    weighted = sun * found.interp(wavelength=sun.wavelength.clip(350, 2500)).values
    assert spectra.band_average(sensor.responses["M1"], weighted) / spectra.band_average(
        sensor.responses["M1"], sun
    ) == pytest.approx(0.66, rel=1e-4)
    np.testing.assert_allclose(found.sel(wavelength=slice(935, None)), 0.6)


def test_eq_10_by_hand_with_table_3():
    detector = labelled(range(32), detector=range(32))
    found = diffuser.striping_model(diffuser.published_striping(SNPP), 0.45, detector, SNPP)
    assert found.sel(band="M1", detector=0) == pytest.approx(7 * (-0.96e-4 + 0.33e-2 * 0.45))
    assert found.sel(band="I1", detector=31) == pytest.approx(-16 * (0.55e-4 + 0.29e-2 * 0.45))
    assert (found.sel(band="M5") == 0).all()


@given(st.floats(-3e-4, 3e-4), st.floats(0, 8e-3))
def test_striping_is_fitted_back(c0, c1):
    loss = series(np.linspace(0, 0.45, 30)).expand_dims(band=["M1"])
    radiance = 80 * (1 - (c0 + c1 * loss) * (labelled(range(16), detector=range(16)) - 7.5))
    fit = diffuser.fit_striping(diffuser.detector_excess(radiance), loss, SNPP)
    np.testing.assert_allclose([fit.c0.item(), fit.c1.item()], [c0, c1], atol=2e-7)
    for stripes in (fit, diffuser.published_striping(SNPP), diffuser.no_striping()):
        assert stripes.c0.units == stripes.c1.units == "1"


def test_lunar_over_diffuser_by_hand():
    labels = {"band": ["M1", "M7", "M8"], "ham_side": [1, 2]}
    f_diffuser = series([1.0, 2.0], 1200).expand_dims(labels)
    f_moon = series(1 + np.arange(40) / 40, 30) * labelled([[1, 1.2], [1, 1], [1, 1]], **labels)
    f_moon[20, 0] *= 1.05
    geometry = phase_sweep(np.full(40, -51.0), 0, 0)
    geometry = xr.Dataset(
        {name: ("time", geometry[name].values) for name in geometry}, f_moon.time.coords
    )
    r = diffuser.lunar_over_diffuser(f_moon, f_diffuser, geometry, SNPP)
    assert list(r.band) == ["M1", "M7"]
    np.testing.assert_allclose(r.sel(band="M1"), np.where(np.arange(40) == 20, np.nan, 1.1))


def test_the_scatter_about_a_curve_by_hand():
    values = series([1.01, 2 * 0.99, 3 * 1.01, 4 * 0.99])
    assert diffuser.scatter_about(values, series([1, 4], 3)) == pytest.approx(1)


def test_the_forward_prediction_sees_only_the_last_18_months():
    f = series(np.where(np.arange(200) < 40, 9, 1 + 0.001 * np.arange(200)), 10)
    f[101:] = 9
    assert diffuser.forward_prediction(f, days(1000), days(1200)).item() == pytest.approx(1.12)
    ahead = diffuser.forward_prediction(f, days(1000))
    np.testing.assert_allclose(ahead, 1.1 + 0.003 * np.arange(7))
    line = series(1 + 0.001 * np.arange(200), 10)
    np.testing.assert_allclose(diffuser.back_test(line, line / 1.01), 1)
    assert not diffuser.back_test(line[:70], line, required=False).size
    with pytest.raises(InputError, match="a back-test needs 1.5 years"):
        diffuser.back_test(line[:70], line)


def test_applying_a_table_by_hand():
    labels = {"band": ["M1"], "detector": [0], "ham_side": [1, 2], "gain": ["high"]}
    f = labelled(
        [1.0, 1.2], time=PERIHELION + np.array([-1, 1]) * np.timedelta64(1, "D")
    ).expand_dims(labels)
    lut = xr.Dataset(
        {
            "f_factor": f * labelled([1, 2], ham_side=[1, 2]),
            "c": labelled([0.02, 1e-6], order=[1, 2]),
            "solar_irradiance": labelled([1700], band=["M1"]),
        }
    )
    pixel = {
        "band": "M1",
        "detector": 0,
        "gain": "high",
        "ham_side": xr.DataArray([2, 1], dims="scan"),
    }
    found = diffuser.apply_f_factor(
        lut, xr.DataArray([1000.0, 1000], dims="scan"), PERIHELION, **pixel
    )
    np.testing.assert_allclose(found.radiance, [2.2 * 21, 1.1 * 21])
    np.testing.assert_allclose(found.reflectance, found.radiance * np.pi * AU**2 / 1700, rtol=1e-5)
    with pytest.raises(InputError, match="outside the table"):
        diffuser.apply_f_factor(lut, xr.DataArray(1.0), "2021-01-01", **pixel)
    with pytest.raises(InputError, match="say which"):
        diffuser.apply_f_factor(lut, xr.DataArray(1.0), PERIHELION, band="M1")


def test_snr_and_budget_by_hand():
    dn = labelled(
        np.array([100, 900, 2000, 50, 300, 500])[:, None, None],
        scan=range(6),
        band=["M1"],
        detector=[0],
    )
    events = one_event(dn, low_gain=(("time", "scan"), [[0, 0, 0, 1, 1, 1]]))
    events["counts_std"] = (4 + 0.005 * (events.counts - 100)) ** 0.5
    c = labelled([[0.02], [0.1]], gain=["high", "low"], order=[1]).expand_dims(
        ham_side=[1], detector=[0]
    )
    tables = xr.Dataset(
        {"c": c, "typical_radiance": labelled([[40, 480]], band=["M1"], gain=["high", "low"])}
    )
    f = labelled([[2.0]], time=[PERIHELION], ham_side=[1])
    snr = diffuser.typical_snr(diffuser.noise_model(events, tables), f, tables)
    np.testing.assert_allclose(snr.squeeze(), [1000 / 3, 2400 / 4])
    assert list(diffuser.snr_specification(SNPP).sel(band="M1")) == [352, 316]
    one = labelled([1], band=["M7"])
    budget = diffuser.uncertainty_budget(SNPP, 200 * one, 0.1 * one, 0.2 * one)
    assert budget.total.item() == pytest.approx(np.linalg.norm([1.44, 0.22, 0.22, 0.5, 0.1, 0.2]))
