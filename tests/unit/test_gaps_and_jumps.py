"""Gaps, jumps and knots, on series whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import days, labelled, series
from lunarlib import diffuser, stats
from lunarlib.diffuser.sd import detector_mean
from lunarlib.errors import InputError
from lunarlib.sensors import load_sensor
from lunarlib.stats.jumps import find_jumps


def test_a_cubic_is_carried_across_a_gap_and_marked():
    x = np.linspace(0, 1, 61)
    true = series(1 + 0.3 * x - 0.4 * x**2 + 0.2 * x**3, 10)
    seen = true.where((x <= 0.3) | (x >= 0.6))
    np.testing.assert_allclose(stats.bridged_fit(seen, 100, 3), true, atol=1e-6)
    cover = stats.coverage(seen, days(175, 270, 610, 700))
    assert cover.status.values.tolist() == [0, 1, 0, 2]
    np.testing.assert_allclose(cover.gap_days, [0, 180, 0, 0])
    np.testing.assert_allclose(cover.beyond_days, [0, 0, 0, 100])


@given(st.integers(8, 71), st.sampled_from([-0.05, -0.015, 0.015, 0.05]), st.integers(0, 99))
def test_a_jump_is_found_between_its_two_points_and_a_spike_is_not(first, size, seed):
    index, rng = np.arange(80), np.random.default_rng(seed)
    smooth = (1 + 0.2 * np.log1p(index / 12)) * (1 + rng.normal(0, 5e-4, 80))
    smooth[(first + 40) % 80] *= 1.1
    assert find_jumps(series(smooth, 12)) == []
    stepped = series(smooth * (1 + size * (index >= first)), 12)
    (jump,) = find_jumps(stepped)
    assert [jump.earliest, jump.latest] == list(stepped.time.values[first - 1 : first + 1])
    assert jump.sizes[0] == pytest.approx(size, abs=0.003)
    assert find_jumps(stepped, [jump.middle]) == []


def test_a_bands_mean_does_not_jump_when_a_detector_dies():
    values = series(np.ones(40), 10) * labelled([1.01, 1.01, 1.01, 0.97], detector=range(4))
    values[16:, 3] = np.nan
    np.testing.assert_allclose(detector_mean(values), 1, atol=2e-5)


def test_a_prediction_goes_on_from_the_level_after_a_step():
    index = np.arange(50)
    f_factor = series(1 + 0.001 * index + 0.03 * (index >= 40), 10)
    ahead = diffuser.forward_prediction(f_factor, days(490)[0], days(600), steps=days(395))
    assert ahead.item() == pytest.approx(1.09)


def test_an_earlier_table_is_carried_60_days_at_most():
    earlier = series(1 + 0.01 * np.arange(20), 10).rename("m1")
    assert diffuser.value_at_start(earlier, days(240)).item() == pytest.approx(1.24)
    with pytest.raises(InputError, match="within 60 days"):
        diffuser.value_at_start(earlier, days(260))


def test_the_knots_are_the_list_and_the_reversal_in_order():
    calibrator = replace(load_sensor("aqua").calibrator, trend_knots=("2016-03-01", "2007-01-01"))
    assert calibrator.knots == ("2007-01-01", "2011-01-01", "2016-03-01")
