import dataclasses
from functools import cache

import numpy as np
import pytest
import xarray as xr

from helpers import days, finds, labelled
from lunarlib import InputError, compare, moon, qc, spectra
from lunarlib.sensors import load_sensor
from lunarlib.simulate.observations import lunar_observations
from records import only

AQUA, TERRA, SNPP, NOAA20, SEVIRI = map(
    load_sensor, ["aqua", "terra", "snpp", "noaa20", "meteosat10"]
)


@cache
def whole(sensor):
    return moon.measured_over_model(lunar_observations(sensor), sensor)


def ratios(sensor, *period):
    return moon.select(whole(sensor), *period)


def test_eq_10_and_11_by_hand():
    pairs = compare.match_bands(SNPP.select(["M1"]), NOAA20)
    a = labelled([[1.09], [1.11], [np.nan]], time=days(0, 1, 2), band=["M1"])
    b = labelled([[9, 1.04], [9, 1.05], [9, 1.06]], time=days(5, 6, 7), band=["M2", "M1"])
    result = compare.ratio_of_ratios(a, b, pairs).squeeze()
    assert (result.n_a, result.n_b) == (2, 3)
    assert result.ratio == pytest.approx(1.10 / 1.05)
    assert result.std_pct == pytest.approx(100 * np.hypot(0.01 * 2**0.5 / 1.10, 0.01 / 1.05))
    assert compare.difference_pct(result.ratio, 0.98) == pytest.approx(
        100 * (0.98 * 1.10 / 1.05 - 1)
    )


def test_the_modis_rsr_stays_on_both_sides_of_eq_12():
    thuillier = spectra.band_average(AQUA.responses["8"], spectra.solar_spectrum("thuillier"))
    forward = compare.solar_correction(AQUA, NOAA20, compare.match_bands(AQUA, NOAA20))
    backward = compare.solar_correction(NOAA20, AQUA, compare.match_bands(NOAA20, AQUA))
    assert forward.sel(pair="8/M1") == pytest.approx(thuillier / 1747.74)
    assert backward.sel(pair="M1/8") == pytest.approx(1747.74 / thuillier)
    assert (compare.solar_correction(TERRA, AQUA, compare.match_bands(TERRA, AQUA)) == 1).all()


def test_band_matching():
    pairs = compare.match_bands(AQUA, NOAA20).matched_by.to_series()
    assert {"8/M1", "9/M2", "1/I1", "2/I2", "4/M4"} <= set(pairs.index[pairs == "published"])
    assert {"10/M3", "15/M6", "16/M7"} <= set(pairs.index[pairs == "nearest"])
    assert list(compare.match_bands(SEVIRI.select(["VIS006", "VIS008"]), SNPP).pair) == [
        "VIS006/I1"
    ]
    with pytest.raises(InputError, match="no matching band.*VIS008"):
        compare.match_bands(SEVIRI.select(["VIS008"]), SNPP)


def test_no_common_period_needs_asking():
    early, late = ratios(SNPP, "2013", "2014"), ratios(NOAA20)
    with pytest.raises(InputError, match="no common period"):
        compare.common_period(early, late)
    with finds("no_common_period"):
        assert compare.common_period(early, late, True)[0].sizes == early.sizes


def test_too_few_observations():
    with pytest.raises(InputError, match="too few observations: snpp has 1"):
        compare.observed(SNPP, ratios(SNPP).isel(time=[0]))
    with pytest.raises(InputError, match="too few observations: noaa20 has none"):
        compare.common_period(ratios(SNPP), ratios(NOAA20, "2012", "2013"))


def test_flagged_ratios_stay_out():
    record = ratios(SNPP)
    beyond = abs(record.phase_deg) > 90
    assert beyond.any()
    assert (record.flag[beyond] == "phase_out_of_range").all()
    assert moon.usable(record)[beyond].isnull().all()
    assert moon.usable(ratios(AQUA, "2020", "2020")).sel(band=["5", "6", "7", "26"]).isnull().all()


def test_the_models_part_follows_the_whole_spread_of_phases():
    def record(*phases):
        ones = np.ones((len(phases), 1))
        flags = (("time", "band"), np.full(ones.shape, ""))
        return xr.Dataset(
            {"phase_deg": ("time", list(phases)), "ratio": (flags[0], ones), "flag": flags}
        )

    def size(a, b, separation=0.0, **options):
        pairs = xr.Dataset({"separation_nm": ("pair", [separation])})
        return compare.model_uncertainty(a, b, pairs, **options).item()

    assert size(record(-80, -20), record(-20, -80)) == pytest.approx(0, abs=1e-12)
    assert size(record(-85, -17), record(-51)) > 0.5  # the same mean phase
    assert size(record(55), record(-55)) == pytest.approx(np.hypot(0.53 * 2**0.5, 0.54), rel=0.02)
    assert size(record(-51), record(-51), 10) == pytest.approx(1.6 * (1 - np.exp(-0.25)) ** 0.5)
    assert size(record(-51), record(-52), seen_pct=-2.0) == pytest.approx(2)


def test_a_second_waning_sensor_does_not_untangle_terra_but_one_that_sees_both_sides_does():
    def cut_off(records):
        with qc.collect() as found:
            compare.harmonise(
                [r.sel(band=["8"]) for r in records], [AQUA, TERRA, third], AQUA, False
            )
        return {one.sensor for one in found if one.code == "phases_differ"}

    aqua, terra = ratios(AQUA, "2010", "2014"), ratios(TERRA, "2010", "2014")
    third = dataclasses.replace(TERRA, name="third")
    later = ratios(TERRA, "2015", "2018")
    assert cut_off([aqua, terra, later]) == {"terra", "third"}
    both = xr.concat([later, ratios(AQUA, "2015", "2018")], "time").sortby("time")
    assert not cut_off([aqua, terra, both])


def test_a_drift_that_is_not_fitted_is_named_and_is_no_step():
    def note(change):
        a, b = (ratios(sensor, "2018", "2025").sel(band=["M4"]) for sensor in (SNPP, NOAA20))
        a["ratio"] = a.ratio * change((a.time - a.time[0]) / np.timedelta64(365, "D"))
        return compare.harmonise([a, b], [SNPP, NOAA20], NOAA20, drift=False).note[0]

    with finds("drift_not_fitted") as found:
        note(lambda years: 1 + 0.006 * years)
    assert only(found, "drift_not_fitted").sensor == "snpp"
    with finds("undeclared_step") as found:
        assert note(lambda years: 1 + 0.025 * (years > 3))
    step = only(found, "undeclared_step")
    assert (step.sensor, step.bands) == ("snpp", ("M4",)) and 2 <= step.size_pct < 3


@pytest.mark.parametrize("stated", [["M1"], ["M1", "M2"]])
def test_a_stated_solar_irradiance_goes_before_the_named_spectrum(stated):
    plain = NOAA20.select(["M1", "M2"])
    sun = plain.solar_irradiance().to_series()
    bands = {b: dataclasses.replace(plain.bands[b], solar_irradiance=1.05 * sun[b]) for b in stated}
    bright = dataclasses.replace(plain, bands={**plain.bands, **bands})
    factor, pairs = (
        np.array([1.05, 1.05 if "M2" in stated else 1]),
        compare.match_bands(plain, plain),
    )
    np.testing.assert_allclose(bright.solar_irradiance() / sun.values, factor)
    for a, b, c in ((bright, bright, 1), (plain, bright, factor), (bright, plain, 1 / factor)):
        np.testing.assert_allclose(compare.solar_correction(a, b, pairs), c)
