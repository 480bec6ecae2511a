import numpy as np
import pytest
import xarray as xr

from helpers import days, finds, labelled, series
from lunarlib import InputError, diffuser
from lunarlib.diffuser.events import Flag
from lunarlib.sensors import load_sensor
from lunarlib.settings import load_settings

VIIRS_NM = [412.0, 450, 488, 555, 672, 746, 865, 935]
MODIS_NM = [412.0, 466, 530, 554, 646, 747, 857, 904, 936]


def law(wavelengths, beta=0.015, eta=3.8):
    return labelled(
        [1 - beta * (np.array(wavelengths) / 1e3) ** -eta], time=days(0), wavelength=wavelengths
    )


def test_eq_2_by_hand():
    def table(low, high):
        return labelled([[low, low], [high, high]], elevation=[30.0, 40], azimuth=[40.0, 50])

    tables = xr.Dataset(
        {
            "sd_screen": table(0.1, 0.2),
            "sun_screen": table(0.02, 0.02),
            "brf_sdsm": table(0.9, 0.9).expand_dims(wavelength=[412.0]),
        }
    )
    counts = np.array([[1100, 2100, 100, 9999], [1100, 2100, 100, 0], [100, 100, 100, 100]], float)
    scans = ("time", "scan")
    events = xr.Dataset(
        {
            "counts": ((*scans, "wavelength", "sample"), counts[..., None, None] + [-1, 1]),
            "view": (scans, [[0, 1, 2, 0]] * 3),
            "solar_elevation_deg": (scans, [[35, 35, 35, 38], [31] * 4, [35] * 4]),
            "solar_azimuth_deg": (scans, np.full((3, 4), 45)),
        },
        {"time": days(0, 1, 2), "wavelength": [412.0]},
    )
    found = diffuser.sdsm_ratio(events, tables, load_sensor("snpp")).squeeze()
    expected = 1000 / (0.9 * 0.15 * np.cos(np.radians(55))) / (2000 / 0.02)
    np.testing.assert_allclose(found.ratio, [expected, np.nan, np.nan])
    assert list(found.flag) == [Flag.GOOD, Flag.NO_SWEET_SPOT, Flag.DEAD_DETECTOR]
    assert diffuser.flag_report(found.flag).events.to_dict() == {
        "no_sweet_spot": 1,
        "dead_detector": 1,
    }
    with pytest.raises(InputError, match="2020-01-01.*azimuth is outside the table 'sd_screen'"):
        diffuser.sdsm_ratio(
            events.assign(solar_azimuth_deg=events.solar_azimuth_deg + 9),
            tables,
            load_sensor("snpp"),
        )


def test_the_record_is_carried_back_to_launch():
    ratio = series(7 * np.exp(-5e-4 * np.arange(10, 200)), start="2020-01-11")
    assert diffuser.normalise_at(ratio, "2020-01-01")[0] == pytest.approx(np.exp(-0.005))
    with pytest.raises(InputError, match="no usable SDSM event"):
        diffuser.normalise_at(ratio, "2019-01-01")


def test_the_screens_step_by_hand():
    h = series((1 - 1e-4 * np.arange(400)) * np.where(np.arange(400) < 200, 1, 0.99))
    np.testing.assert_allclose(diffuser.screen_change(h, days(200))[[199, 200]], [1, 0.99])


def test_eq_4_by_hand():
    found = diffuser.power_law(law(VIIRS_NM)).squeeze()
    assert (found.beta, found.eta) == (pytest.approx(0.015), pytest.approx(3.8))
    assert diffuser.h_spectrum(law(VIIRS_NM), 1238).item() == pytest.approx(1 - 0.015 / 1.238**3.8)


def test_interpolations_by_hand():
    h = law(MODIS_NM)
    assert diffuser.h_spectrum(h, 439, "linear").item() == pytest.approx(h[0, :2].mean().item())
    assert diffuser.h_spectrum(h, 439, "power").item() == pytest.approx(law([439.0]).item())
    cubic, linear = (
        abs(diffuser.h_spectrum(h, 600, how) - law([600.0])) for how in ("cubic", "linear")
    )
    assert cubic < linear / 10
    assert diffuser.h_spectrum(h, 1240, "linear", infrared=False).item() == 1


def test_detector_9_from_the_wavelength_model():
    h = law(MODIS_NM)
    relative = diffuser.relative_to_last_detector(1.07 * h)
    assert diffuser.last_detector_h(relative, h, "obpg").item() == pytest.approx(h[0, -1].item())


def reduction(h, gain=7.0):
    return xr.Dataset({"ratio": gain * h, "flag": xr.zeros_like(h, "int8")})


def ageing(wavelengths, start):
    """A degradation that grows evenly to `law`'s in 600 days."""
    growth = series(np.linspace(0, 1, 201), 3, start)
    return 1 - growth * (1 - law(wavelengths)[0].drop_vars("time"))


def test_the_modis_chain_cancels_a_ripple_and_names_an_outlier():
    true, aqua = ageing(MODIS_NM, "2002-07-01"), load_sensor("aqua")
    reduced = reduction(true, 7 + 0.1 * series(np.sin(np.arange(201)), 3, "2002-07-01"))
    reduced["ratio"][100, 2] *= 1.05
    found = diffuser.h_from_ratio(reduced, xr.Dataset(), aqua)
    np.testing.assert_allclose(found.h_factor, true, atol=5e-4)
    assert np.argwhere(found.flag.values).tolist() == [[100, 2]]
    assert found.flag[100, 2] == Flag.OUTLIER


def test_an_undeclared_step_of_the_screen_is_dated_and_sized():
    h = ageing(VIIRS_NM, "2011-10-28")
    h[100:] *= 0.98
    with finds("undeclared_step") as found:
        diffuser.measured_h(reduction(h), load_sensor("snpp"))
    assert (found[0].start[:10], found[0].end[:10]) == ("2012-08-20", "2012-08-23")
    assert found[0].sensor == "snpp" and found[0].size_pct == pytest.approx(-2, abs=0.1)


def test_a_setting_moves_what_counts_as_late():
    snpp, longer = load_sensor("snpp"), load_settings({"diffuser": {"viirs_late_days": 200.0}})
    assert diffuser.starts_late("2012-03-01", snpp)
    assert not diffuser.starts_late("2012-03-01", snpp, longer)


def test_a_viirs_record_is_1_at_launch_and_a_modis_record_at_its_first_event():
    snpp = load_sensor("snpp")
    late = reduction(ageing(VIIRS_NM, "2011-10-28")[10:])
    after_30_days = 1 - 0.015 * 0.412**-3.8 * 30 / 600
    first = diffuser.measured_h(late, snpp).h_measured[0, 0]
    assert first == pytest.approx(after_30_days, abs=3e-4)
    aqua = load_sensor("aqua")
    first = diffuser.measured_h(reduction(ageing(MODIS_NM, "2002-06-01")[10:]), aqua).h_measured
    assert first[0, 0] == pytest.approx(1, abs=1e-4)
    with pytest.raises(InputError, match="2011-11-27, long after aqua's launch on 2002-05-04"):
        diffuser.measured_h(late, aqua)


def test_each_familys_rule_for_the_bands_keeps_the_screens_step_grey():
    snpp, aqua = load_sensor("snpp"), load_sensor("aqua")
    degradation = xr.Dataset({"h_factor": 0.99 * law(VIIRS_NM), "screen_change": series([0.99])})

    def in_band(sensor, band, method):
        found = diffuser.h_by_band(degradation, sensor, method).sel(band=band).item()
        return found / 0.99, law([sensor.wavelength_nm.sel(band=band).item()]).item()

    for sensor, band, method in [(snpp, "M8", "mcst"), (aqua, "5", "obpg")]:
        found, expected = in_band(sensor, band, method)
        assert found == pytest.approx(expected)
    assert in_band(aqua, "5", "mcst")[0] == pytest.approx(1)


def leaky(share):
    """Narrow RSRs, the first of which takes `share` of its signal from the last's place."""
    wide = np.arange(380.0, 1000, 0.5)
    peaks = np.array(
        [
            np.clip(1 - abs(wide - centre), 0, None)
            for centre in [410.0, *np.round(np.array(VIIRS_NM[1:]) / 5) * 5]
        ]
    )
    peaks[0] = (1 - share) * peaks[0] + share * peaks[-1]
    return labelled(peaks, wavelength=[410.0, *wide[peaks[1:].argmax(1)]], response_wavelength=wide)


def test_eq_3_by_hand_and_a_failure_to_converge():
    response, sun = leaky(0.1), labelled([1, 1], wavelength=[300.0, 2500])
    aged = law(response.wavelength.values)
    true = xr.concat([aged, (aged * 0 + 1).assign_coords(time=days(1))], "time")
    measured = true.copy()
    measured[:, 0] = 0.9 * true[:, 0] + 0.1 * true[:, -1]
    np.testing.assert_allclose(
        diffuser.deconvolve(measured, response, sun).h_factor, true, atol=3e-4
    )
    stopped = diffuser.deconvolve(measured, response, sun, most_rounds=2)
    assert list(stopped.flag) == [Flag.NOT_CONVERGED, Flag.GOOD]
    assert stopped.h_factor[0].isnull().all()
    np.testing.assert_allclose(stopped.h_factor[1], 1)


@pytest.mark.parametrize("dies", [0, 100])
@pytest.mark.parametrize("detector", [0, 3, 7])
def test_a_dead_detector_follows_its_neighbours(detector, dies):
    true = 1 - series(np.linspace(0, 1, 200), 7) * (1 - law(VIIRS_NM)[0].drop_vars("time"))
    measured = true.copy()
    measured[dies:, detector] = measured[50] = np.nan
    np.testing.assert_allclose(diffuser.fill_gaps(measured), true, atol=1e-9)
