import numpy as np
import pytest
import xarray as xr

from helpers import labelled
from lunarlib import InputError, moon
from lunarlib.moon import scans
from lunarlib.sensors import load_sensor
from lunarlib.simulate import lunar_counts, mission, world


def test_background_by_hand():
    counts = np.full((2, 1, 12), 100.0) + [[[0]], [[7]]]
    counts[:, :, 5:7] += [50, 30]
    dn = moon.subtract_background(xr.DataArray(counts, dims=("scan", "detector", "sample")))
    np.testing.assert_allclose(dn.sum(["detector", "sample"]), [80, 80])


def test_modis_radiance_by_hand():
    m1 = labelled(
        np.array([[1, 2], [3, 4]])[None, None] * 1e-4,
        band=["3"],
        detector=[0],
        subframe=[0, 1],
        mirror_side=[1, 2],
    )
    rvs = labelled([[1.0, 1.25]], band=["3"], mirror_side=[1, 2])
    event = xr.Dataset({"m1": m1, "rvs": rvs, "counts": (("scan", "sample"), np.zeros((2, 3)))})
    dn = labelled(
        np.full((2, 1, 3), 1000), scan=[0, 1], detector=[0], sample=[0, 1, 2]
    ).assign_coords(side=("scan", [1, 2]))
    expected = np.array([[0.1, 0.3, 0.1], [0.2 / 1.25, 0.4 / 1.25, 0.2 / 1.25]]) * 2088.17 / np.pi
    np.testing.assert_allclose(
        moon.lunar_radiance(dn, event, load_sensor("aqua"), "3")[:, 0], expected
    )


def test_the_three_sums_by_hand():
    # Two pixels of 3 and 5 slide over four detectors, two scans to a detector.
    cube = np.zeros((14, 4, 1))
    for scan in range(14):
        for offset, value in ((-2, 3), (-1, 5)):
            if 0 <= scan // 2 + offset < 4:
                cube[scan, scan // 2 + offset] = value
    radiance = xr.DataArray(cube, dims=("scan", "detector", "sample"))
    assert list(np.flatnonzero(moon.whole_disk_scans(radiance))) == [6, 7]
    assert moon.whole_disk_irradiance(radiance, 1e-6).mean() == pytest.approx(8e-6)
    np.testing.assert_allclose(moon.detector_irradiance(radiance, 1e-6, 2), 8e-6)
    assert moon.detector_irradiance(radiance[:8], 1e-6, 2).notnull().values.tolist() == [
        True,
        False,
        False,
        False,
    ]


def test_restoring_by_hand():
    reference = xr.DataArray(np.arange(1.0, 21))
    restored = moon.restore_saturated((2.5 * reference).clip(max=40), reference >= 16, reference)
    np.testing.assert_allclose(restored, 2.5 * reference)
    with pytest.raises(InputError, match="too few unsaturated"):
        moon.restore_saturated(reference, reference > 2, reference)


def test_pixel_sizes_follow_the_papers():
    event = xr.Dataset({"aggregation": labelled([1, 3], band=["M1", "I1"])})
    assert moon.pixel_size_mrad(event, load_sensor("snpp"), "M1") == pytest.approx(
        (750 / 824, 250 / 824)
    )
    assert moon.pixel_size_mrad(event, load_sensor("snpp"), "I1") == pytest.approx(
        (375 / 824, 375 / 824)
    )
    assert np.prod(moon.pixel_size_mrad(event, load_sensor("terra"), "1")) == pytest.approx(
        1e6 / (705 * 4) ** 2
    )


def test_the_moons_rate_by_hand():
    # With the Moon at an angle t from nadir in the scan plane, it crosses at omega |cos t|. The
    # satellite's own speed over the Moon's distance changes that by up to 0.025 mrad/s.
    event = world.lunar_events(load_sensor("terra"), 0).isel(time=0)
    expected = (
        2e3 * np.pi * 14.5625 / 86400 * abs(np.cos(np.radians(98.425 - event.roll_deg.item())))
    )
    assert scans.moon_rate_mrad_s(event) == pytest.approx(expected, abs=0.025)


def test_limb_and_mask_of_a_leaning_half_disk_beside_a_star():
    rows, columns = np.indices((1200, 1200)) / 10 - 60
    disk = (np.hypot(rows / 45, (columns - 0.1 * rows) / 30) < 1) * np.clip(
        (12 - columns) / 25, 0, 1
    )
    image = 100 * disk.reshape(120, 10, 120, 10).mean((1, 3)) + np.random.default_rng(0).normal(
        20, 0.2, (120, 120)
    )
    image[5, 110] = 900
    assert not moon.disk_mask(image)[5, 110]
    assert moon.limb_diameters(image, columns=60)[0] == pytest.approx(90, rel=0.015)
    assert moon.limb_diameters(image, 1.5)[1] == pytest.approx(60, rel=0.015)


@pytest.mark.parametrize(
    ("name", "seed", "index"),
    [("terra", 1, 40), ("aqua", 2, 7), ("snpp", 3, 20), ("noaa20", 4, 0), ("noaa21", 5, 3)],
)
def test_closure(name, seed, index):
    sensor = load_sensor(name)
    events = world.lunar_events(sensor, seed)
    planned = events.isel(time=events.kind == "scheduled").isel(time=[index])
    event = lunar_counts.render_event(mission.instrument(sensor, seed), planned.isel(time=0))
    result = moon.integrate_event(event, sensor)
    error = result.irradiance / world.true_irradiance(planned, sensor, seed)[0] - 1
    crosstalk = sensor.by_band("crosstalk")
    assert error.sel(band=crosstalk).isnull().all()
    assert (error.sel(band=~crosstalk).count("summed_by") >= 2).all()
    assert abs(error).max() < 0.005
    assert (error.max("summed_by") - error.min("summed_by")).max() < 0.005
    restored = {
        "terra": ["13", "14", "15", "16"],
        "aqua": ["13", "14", "15", "16"],
        "noaa20": ["M7"],
    }.get(name, [])
    assert list(result.band[result.flag == "restored"]) == restored
    assert list(result.band[result.extra_uncertainty_pct == 0.5]) == restored
