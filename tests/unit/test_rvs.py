import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from helpers import days, labelled, series
from lunarlib import InputError, diffuser, io, rvs
from lunarlib.sensors import load_sensor

AQUA, TERRA = load_sensor("aqua"), load_sensor("terra")
ANGLES = np.arange(-55.0, 56, 5)


def view(sun=30.0, zenith=10.0, azimuth=90.0):
    angles = {
        "solar_zenith": sun,
        "view_zenith": zenith,
        "solar_azimuth": 0.0,
        "view_azimuth": azimuth,
    }
    return xr.Dataset({f"{name}_deg": ("time", [value]) for name, value in angles.items()})


def test_the_forward_equation_by_hand():
    air = xr.Dataset({"path": 0.1, "transmittance": 0.7, "albedo": 0.2, "gas": 0.95})
    assert rvs.toa_reflectance(0.5, air) == pytest.approx(0.95 * (0.1 + 0.35 / 0.9))


@given(st.floats(0, 75), st.floats(0, 70), st.floats(0, 360), st.floats(0.01, 0.9))
def test_the_correction_inverts_it_and_the_table_is_reciprocal(sun, zenith, azimuth, surface):
    centres = AQUA.wavelength_nm.sel(band=["8", "2"])
    air, swapped = (
        rvs.atmosphere(view(*pair, azimuth), centres) for pair in ((sun, zenith), (zenith, sun))
    )
    np.testing.assert_allclose(
        rvs.surface_reflectance(rvs.toa_reflectance(surface, air), air), surface
    )
    np.testing.assert_allclose(air.path, swapped.path, rtol=0.01)


@pytest.mark.parametrize(
    ("geometry", "nm", "words"),
    [
        (view(sun=80), 412.5, "solar zenith"),
        (view(), 300, "wavelength"),
        (view(), 600, "MODIS's bands"),
    ],
)
def test_outside_the_table_is_an_error(geometry, nm, words):
    with pytest.raises(InputError, match=words):
        rvs.atmosphere(geometry, labelled([nm], band=["x"]))


def test_scan_angle_by_hand():
    # sin(55 deg) = 6378 / 7083 sin(65.46 deg). Seen from the west, Aqua is looking east.
    assert rvs.scan_angle(view(zenith=65.46, azimuth=260), AQUA).item() == pytest.approx(
        -55, abs=0.02
    )
    assert rvs.scan_angle(view(zenith=65.46, azimuth=280), TERRA).item() == pytest.approx(
        55, abs=0.02
    )


def test_a_change_of_gain_comes_back_at_its_true_size():
    time = days(16 * np.arange(160))
    sun = 35 + 15 * np.cos(2 * np.pi * 16 * np.arange(160) / 365.25)
    geometry = xr.concat([view(sun=s) for s in sun], "time").assign_coords(time=time)
    air, gain = (
        rvs.atmosphere(geometry, AQUA.wavelength_nm.sel(band=["8"])),
        series(np.linspace(1, 1.05, 160), 16),
    )
    angle = xr.full_like(gain, -20.0)
    relative = rvs.relative_to_atmosphere(rvs.toa_reflectance(0.15, air) * gain, air, angle)
    np.testing.assert_allclose(
        rvs.desert_trend(relative, angle, time).trend.squeeze(), gain, atol=5e-4
    )


def parabola(angle):
    return 0.05 * (24.5 - angle) / 78 + 0.03 * ((24.5 - angle) / 78) ** 2


@pytest.mark.parametrize("method", ["obpg", "mcst"])
def test_rvs_by_hand(method):
    x = (24.5 - labelled(ANGLES, scan_angle=ANGLES)) / 78
    prelaunch = (3 * (1 + 0.02 * x**2)).expand_dims(band=["8", "10", "26"], mirror_side=[1])
    lunar = labelled([[1.08, 1.03]], time=days(0), band=["8", "10"])
    places = labelled(np.linspace(-50, 50, 16), scan_angle=np.linspace(-50, 50, 16))
    desert = xr.Dataset(
        {
            "trend": (1.004 + parabola(places)).expand_dims(time=days(0)),
            "uncertainty": 0 * places + 0.003,
        }
    ).expand_dims(band=["8"])
    table = rvs.rvs_table(prelaunch, lunar, desert, AQUA, method).squeeze()
    assert list(table.rvs_source) == ["desert and Moon", "Moon", "prelaunch"]
    np.testing.assert_allclose(table.rvs.sel(scan_angle=24.5), 1)
    change = table.rvs.sel(scan_angle=ANGLES) / (1 + 0.02 * x**2)
    np.testing.assert_allclose(change.sel(band="8"), 1 + parabola(ANGLES))
    np.testing.assert_allclose(change.sel(band="10"), 1 + 0.03 * (x**2 if method == "obpg" else x))
    np.testing.assert_allclose(change.sel(band="26"), 1)


def m1_record(values, start):
    return (
        series(values, 10, start)
        .expand_dims(band=["1"], detector=[0], subframe=[0], mirror_side=[1])
        .transpose("time", ...)
    )


def test_m1_keeps_terras_step_and_its_last_open_level():
    after_step = days(10 * np.arange(200), start="2000-03-01") >= np.datetime64("2000-10-31")
    closed = (np.arange(200) % 2 == 0) | (np.arange(200) > 115)
    m1 = m1_record(np.where(after_step, 1.02, 1.0) * np.where(closed, 1, 1.01), "2000-03-01")
    at, closed = (
        np.array(["2000-10-30", "2000-10-31", "2005-01-01"], "datetime64[ns]"),
        m1.time.copy(data=closed),
    )
    for method, level in (("obpg", 1), ("mcst", 1.01)):
        found = diffuser.m1_table(m1, closed, TERRA, at, method).squeeze()
        np.testing.assert_allclose(found, level * np.array([1, 1.02, 1.02]), rtol=1e-6)
    with pytest.raises(InputError, match="shut from 2003-07-02"):
        diffuser.m1_table(m1, closed.copy(data=np.arange(200) % 2 == 0), TERRA, at, "obpg")


def test_eq_1_by_hand():
    time = np.array(["2020-01-04T08", "2020-01-06T08"], "datetime64[ns]")
    lut = xr.Dataset(
        {
            "m1": labelled([[1e-4], [3e-4]], time=time, band=["8"]),
            "rvs": labelled([[1.2, 1.0]] * 2, time=time, scan_angle=[-55.0, 25]),
            "solar_irradiance": labelled([1747.74], band=["8"]),
        }
    )
    found = rvs.apply_m1(lut, xr.DataArray(1000.0), "2020-01-05T08:00", -15.0, band="8")
    assert found.reflectance == pytest.approx(0.2 / 1.1 * 0.983244**2, rel=1e-5)
    assert found.radiance == pytest.approx(0.2 / 1.1 * 1747.74 / np.pi)
    with pytest.raises(InputError, match="scan angle"):
        rvs.apply_m1(lut, xr.DataArray(1000.0), "2020-01-05", 40.0, band="8")


def test_m11_adds_no_trend(tmp_path):
    index = pd.MultiIndex.from_product(
        [["2010-01-01", "2011-01-01"], ["B8"], [1], [0, 1], ANGLES],
        names=["time", "band", "mirror_side", "detector", "scan_angle_deg"],
    )
    rows = index.to_frame(index=False).assign(predicted=50.0)
    shape = (1 + 0.01 * rows.scan_angle_deg / 55) * np.where(rows.detector, 1.002, 0.998)
    rows.assign(observed=50 * shape * np.where(rows.time < "2011", 1.01, 1.03)).to_csv(
        tmp_path / "m.csv", index=False
    )
    raw = rvs.fit_m11(io.read_matchups(tmp_path / "m.csv"), ANGLES)
    np.testing.assert_allclose(rvs.normalise_m11(raw).values.ravel(), shape)
    assert rvs.vicarious_gain(raw).sel(band="8") == pytest.approx(1 / 1.02)


def test_only_band_8_has_much_ocean_bias():
    # Lee et al. 2019, Fig. 14: up to 1% in band 8, and about 0.1% or less in the others.
    m1 = labelled([[1, 1, 1, 1], [1.7, 1.35, 1.06, 1]], time=days(0, 1), band=["8", "9", "4", "2"])
    bias = 100 * (rvs.ocean_bias(diffuser.throughput(m1, AQUA.wavelength_nm), AQUA)[1] - 1)
    assert -1.3 < bias.sel(band="8") < -0.6
    assert abs(bias.drop_sel(band="8")).max() < 0.15


def test_the_change_of_m1_and_its_mean_over_the_sides_by_hand():
    m1 = labelled(
        [[[1, 2], [3, 6]], [[1.1, 2.6], [3.3, 7.8]]],
        time=days(0, 1),
        detector=[0, 1],
        mirror_side=[1, 2],
    )
    change = diffuser.m1_change(m1)
    np.testing.assert_allclose(change, [[1, 1], [1.1, 1.3]])
    np.testing.assert_allclose(rvs.side_mean(change), [1, 1.2])
    np.testing.assert_allclose(rvs.side_mean(rvs.side_mean(change)), [1, 1.2])
