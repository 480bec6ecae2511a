"""RVS from records that start late, end early or are missing."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from helpers import days, finds, labelled, series
from lunarlib import InputError, io, rvs
from lunarlib.rvs.scan import Trends, change_across_scan
from lunarlib.sensors import load_sensor
from lunarlib.settings import load_settings

DAYS = 91.3 * np.arange(60)
GRID, PLACES = np.linspace(-0.4, 1, 15), np.linspace(-0.35, 0.98, 12)


def true_change(u):
    return 1 + np.outer(0.7 * u + 0.3 * u**2, 0.15 * np.sin(DAYS / 2500))


def seen(u, first, last):
    """The true change as a record of those entries has it: 1 at its start, and held outside."""
    index = np.arange(len(DAYS))
    values = true_change(u)[:, index.clip(first, last)]
    known = np.tile((index >= first) & (index <= last), (len(u), 1))
    return Trends(u, values / values[:, :1], np.full(values.shape, 5e-4), known)


@given(st.booleans(), st.integers(4, 25), st.integers(40, 59), st.integers(40, 59))
def test_a_late_record_is_tied_and_what_is_not_measured_is_marked(moon_late, first, end, last):
    moon = seen(np.ones(1), first * moon_late, end)
    desert = seen(PLACES, first * (not moon_late), last)
    found = change_across_scan(moon, desert, np.full(12, 1e-3), 2, GRID, GRID, DAYS, 0.02)
    error = abs(found.values / true_change(GRID).T - 1)
    np.testing.assert_array_equal(found.status == 0, desert.known[0])
    assert error[found.status == 0].max() < 0.003
    assert (error <= 2 * found.sigma + 1e-9).all()


def test_overpasses_that_never_repeat_fall_into_equal_groups():
    groups = rvs.angle_groups(series(np.random.default_rng(0).uniform(-55, 55, 3200)))
    sizes = groups.to_series().value_counts()
    assert len(sizes) == 16 and sizes.sum() == 3200 and sizes.min() > 150


def test_lunar_pieces_meet_at_each_of_a_list_of_knots():
    time = days(30 * np.arange(120))
    true = np.interp(np.arange(120), [0, 40, 80, 119], [1, 1.1, 1.04, 1.09])
    ratios = lunar_views(true, time)
    ratio = ratios.ratio
    aqua, unchanged = load_sensor("aqua"), xr.ones_like(ratio)
    found = rvs.lunar_trend(ratios, unchanged, aqua, time[[40, 80]])
    np.testing.assert_allclose(found.trend, ratio, atol=1e-9)
    assert abs(rvs.lunar_trend(ratios, unchanged, aqua).trend - ratio).max() > 0.01


@pytest.mark.parametrize(
    ("rows", "words"),
    [("8,-55,110\n8,0,1\n8,55,1", "line 2.*near 1"), ("8,-55,1\n8,0,1\n9,0,1", "band 9 lacks")],
)
def test_a_bad_table_of_starting_rvs_is_named(tmp_path, rows, words):
    (tmp_path / "rvs.csv").write_text(f"band,scan_angle_deg,rvs\n{rows}\n")
    with pytest.raises(InputError, match=words):
        io.read_rvs(tmp_path / "rvs.csv")


def lunar_views(values, time):
    ratio = labelled(values[:, None], time=time, band=["8"])
    ratios = xr.Dataset({"ratio": ratio, "flag": xr.full_like(ratio, "", object)})
    for name in ("phase_deg", "observer_lon_deg", "observer_lat_deg", "sun_lat_deg"):
        ratios[name] = 0 * ratio.isel(band=0, drop=True)
    return ratios


class TestLunarTrend:
    YEARS = 30 * np.arange(120) / 365.25
    NOISE = 1 + 0.001 * np.random.default_rng(4).standard_normal(120)

    def trend(self, values, start="2013-01-01", first=0):
        time = days(30 * np.arange(120), start=start)
        ratios = lunar_views(values * self.NOISE, time)
        seen = ratios.isel(time=slice(first, None))
        return rvs.lunar_trend(seen, xr.ones_like(ratios.ratio), load_sensor("aqua")).squeeze()

    def test_a_yearly_term_does_not_bias_it(self):
        true = 1 - 0.01 * self.YEARS
        found = self.trend(true * (1 + 0.02 * np.sin(2 * np.pi * self.YEARS)))
        np.testing.assert_allclose(found.trend, true, atol=0.001)

    def test_a_start_just_before_a_knot_keeps_its_level(self):
        true = np.interp(self.YEARS, [0, 0.75, 10], [1, 1.01, 0.9])  # the knot is on 2011-01-01
        found = self.trend(true, "2010-04-02", first=2)
        np.testing.assert_allclose(found.trend, true, atol=0.002)

    def test_a_step_that_m1_lacks_is_dated_and_enters_the_uncertainty(self):
        with finds("undeclared_step") as findings:
            found = self.trend(np.where(np.arange(120) < 60, 1, 1.03))
        assert [(one.start[:10], one.end[:10]) for one in findings] == [
            ("2017-11-06", "2017-12-06")
        ]
        assert (abs(found.trend - 1) < 0.02 * found.trend_uncertainty_pct).mean() > 0.9


@pytest.mark.parametrize("step", [0.0, -0.025])
def test_a_deserts_step_is_told_from_haze_and_ageing(step):
    day = np.arange(2400)
    angle = xr.DataArray(day % 8 * 14.0 - 50, {"time": days(day)})
    slow = 1 + 0.005 * np.sin(day / 170) + 0.1 * day / 2400 * (angle.values / 50) ** 2
    noise = 1 + 0.007 * np.random.default_rng(1).standard_normal((2400, 2))
    values = slow[:, None] * noise * (1 + np.outer(day >= 1000, [step, 0]))
    with finds(*["undeclared_step"] * (step != 0)) as findings:
        found = rvs.desert_steps(labelled(values, time=days(day), band=["8", "1"]), angle)
    assert found.sizes["step"] == len(findings) == (step != 0)
    assert ((found.step_earliest < days(1000)[0]) & (days(1000)[0] <= found.step_latest)).all()
    np.testing.assert_allclose(found.factor[-1], [1 + step, 1], atol=0.003)


def test_a_step_is_sought_by_the_settings_given():
    day = np.arange(800)
    angle = xr.DataArray(day % 8 * 14.0 - 50, {"time": days(day)})
    values = labelled(np.where(day < 300, 1, 1.01)[:, None], time=days(day), band=["8"])
    assert not rvs.desert_steps(values, angle).sizes["step"]
    with finds("undeclared_step") as findings:
        rvs.desert_steps(values, angle, load_settings({"rvs": {"least_step": 0.005}}))
    assert findings[0].bands == ("8",) and findings[0].size_pct == pytest.approx(1)


def test_too_few_overpasses_give_an_empty_record():
    desert = labelled(np.ones((30, 1)), time=days(np.arange(30)), band=["8"])
    record = desert.to_dataset(name="reflectance")
    steps = xr.Dataset({end: ("step", days()) for end in ("step_earliest", "step_latest")})
    with finds("too_few_observations"):
        assert not rvs.within_lut_period(record, desert, steps).reflectance.size
        assert rvs.under_m1(record, desert, steps, "overpasses", 31) is None
    assert rvs.under_m1(record, desert, steps, "overpasses").equals(record)
