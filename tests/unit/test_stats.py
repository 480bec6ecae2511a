import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import days, series
from lunarlib import stats
from lunarlib.stats import trends


def test_running_mean_by_hand():
    np.testing.assert_allclose(
        stats.local_fit(series([1, 2, 6, np.nan, 4]), 2, 0), [1.5, 3, 4, 5, 4]
    )


@given(st.lists(st.floats(-5, 5), min_size=3, max_size=3), st.floats(8, 200))
def test_a_local_parabola_returns_any_parabola(coefficients, window):
    values = series(np.polyval(coefficients, np.linspace(-1, 1, 150)))
    np.testing.assert_allclose(stats.local_fit(values, window, 2), values, atol=1e-8)


@pytest.mark.parametrize("smooth", [stats.local_fit, stats.piecewise_fit])
def test_a_declared_step_is_not_smeared(smooth):
    values = series(1 + 0.001 * np.arange(100) + 0.05 * (np.arange(100) >= 50))
    options = {"window_days": 40} if smooth is stats.local_fit else {}
    np.testing.assert_allclose(smooth(values, steps=days(50), **options), values, atol=1e-9)
    assert abs(smooth(values, **options) - values).max() > 0.01


def test_pieces_meet_at_a_knot():
    values = series(np.abs(np.arange(100.0) - 40), step=10)
    np.testing.assert_allclose(stats.piecewise_fit(values, 1, knots=days(400)), values, atol=1e-9)


def test_interpolation_bridges_gaps_but_not_steps():
    found = stats.interpolate(series([1, np.nan, 3, 10]), days(1, 2.2, 2.8, 9), steps=days(2.5))
    np.testing.assert_allclose(found, [2, 3, 10, 10])


@pytest.mark.parametrize("place", [0, 7, 14])
def test_an_outlier_is_found_even_in_a_short_record(place):
    values = series(1 + np.random.default_rng(place).normal(0, 0.001, 15), step=30)
    values[place] = 1.05
    assert list(np.flatnonzero(stats.outliers(values, 730, floor=0.01))) == [place]


def test_drift_and_annual_cycle():
    years = np.arange(120) * 30 / 365.25
    found = stats.drift(
        series(np.exp(0.003 * years + 0.02 * (years > 4)), 30), steps=days(4 * 365.25)
    )
    assert found.drift_pct_per_year == pytest.approx(0.3, abs=1e-6)
    cycle = series(0.004 * np.sin(2 * np.pi * years + 1), 30)
    assert stats.annual_amplitude(cycle) == pytest.approx(0.4)
    assert stats.periodogram(cycle).idxmax() == pytest.approx(365.25, rel=0.01)


def test_the_banded_precision_inverts_the_exponential_correlation():
    t, group = np.array([0, 10, 45, 3, 50.0]), np.array([0, 0, 0, 1, 1])
    correlation = np.exp(-abs(t - t[:, None]) / 30) * (group == group[:, None])
    diagonal, below = np.hstack([trends._precision(t[group == one], 30) for one in (0, 1)])
    precision = np.diag(diagonal) + np.diag(below[:-1], 1) + np.diag(below[:-1], -1)
    np.testing.assert_allclose(precision @ correlation, np.eye(5), atol=1e-12)


def test_autocorrelation_widens_the_interval():
    rng = np.random.default_rng(0)
    smooth = np.convolve(rng.normal(0, 0.001, 215), np.ones(16) / 4, "valid")
    # Each shock lasts 16 samples, so the slope is four times less sure than for independent ones.
    independent = 1.96 * 0.1 / np.std(np.arange(200) * 30 / 365.25) / 200**0.5
    assert 2.5 < stats.drift(series(1 + smooth, 30)).drift_ci95_pct_per_year / independent < 6
