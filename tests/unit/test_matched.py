"""Comparisons on invented records whose true difference is known."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import finds
from lunarlib import InputError, compare, geometry, models, moon, qc
from lunarlib.moon.outliers import end_departure_pct
from lunarlib.sensors import load_sensor
from lunarlib.stats.components import ComponentFit, Design, Size, half_width
from records import ONE, bowl, codes, compared, observe, only, views, years_of

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
VIIRS = (-52, -50)
OTHER = dataclasses.replace(ONE, name="other")


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def joint(a, b, **options):
    records = [moon.measured_over_model(a, OTHER), moon.measured_over_model(b, ONE)]
    return compare.harmonise(records, [OTHER, ONE], ONE, **options).iloc[0]


def test_a_bowl_in_phase_is_taken_out(rng):
    a = observe(rng, views(rng, 80, (-85, -17), "geostationary"), 2, 0.2, bowl)
    b = observe(rng, views(rng, 50, VIIRS), 0, 0.1, bowl)
    with finds("unequal_sampling", severity="info") as said:
        found = compared(a, b)
    assert found.dif_pct > 2.7 and abs(found.dif_pct - 2) < found.total95_pct
    assert abs(found.dif_matched_pct - 2) < found.ci95_matched_pct < 0.35
    assert "phases_differ" not in codes(said) and found.phase_shift_pct > abs(found.time_shift_pct)
    assert joint(a, b).gain_pct == pytest.approx(2, abs=0.2)


def test_phases_that_do_not_overlap_are_named_and_priced(rng):
    a = observe(rng, views(rng, 80, (-30, -5), "geostationary"), 2, 0.2, bowl)
    b = observe(rng, views(rng, 50, VIIRS), 0, 0.1, bowl)
    with qc.collect() as said:
        found = compared(a, b)
    assert only(said, "phases_differ").message in found.note.item()
    with qc.collect() as said:
        row = joint(a, b)
    assert only(said, "phases_differ").severity == "info" and row.note
    assert abs(found.dif_matched_pct - 2) < found.ci95_matched_pct and found.model_pct > 1
    assert abs(row.gain_pct - 2) < row.total95_pct and row.model_pct > 0.5


@pytest.mark.parametrize(("count", "side"), [(50, 1), (50, -1), (14, 1)])
def test_a_step_is_dated_and_not_averaged(rng, count, side):
    where = views(rng, count, VIIRS)
    after = np.arange(count) >= 0.6 * count
    stepped, steady = observe(rng, where, 3.0 * after), observe(rng, views(rng, 50, VIIRS))
    with finds("undeclared_step"):
        found = compared(*[stepped, steady][::side])
    assert found.step_time == str(where.time.values[after][0])[:10]
    assert found.step_pct == pytest.approx(100 * (1.03**side - 1), abs=0.4)
    assert found.dif_matched_pct == pytest.approx(100 * (1.03**side - 1), abs=0.25)
    with finds("undeclared_step") as said:
        assert joint(stepped, steady).note
    step = only(said, "undeclared_step")
    assert (step.sensor, step.bands, step.end[:10]) == ("other", ("M4",), found.step_time)


def test_two_steps_and_an_outlier(rng):
    where = views(rng, 70, VIIRS)
    gain = 2.0 * (years_of(where) > 2) - 3.0 * (years_of(where) > 4.5)
    gain[10] += 8
    with finds("undeclared_step") as said:
        found = compared(observe(rng, where, gain), observe(rng, views(rng, 50, VIIRS)))
    assert [round(one.size_pct) for one in said if one.code == "undeclared_step"] == [2, -3]
    assert found.dif_matched_pct == pytest.approx(-1, abs=0.2)


@pytest.mark.parametrize("loss", [lambda t: 0.008 * t, lambda t: 0.06 * (1 - np.exp(-t / 2.5))])
def test_sensors_that_drift_alike_are_compared_at_one_time(rng, loss):
    late = [views(rng, 2, VIIRS, years=(0, 0.5)), views(rng, 20, VIIRS, years=(4.5, 6))]
    a, b = xr.concat(late, "time"), views(rng, 60, VIIRS)
    a = observe(rng, a, 102 * (1 - loss(years_of(a))) - 100)
    with finds("unequal_sampling"):
        found = compared(a, observe(rng, b, -100 * loss(years_of(b))))
    assert found.dif_pct < 1.2 and abs(found.time_shift_pct) > abs(found.phase_shift_pct)
    assert abs(found.dif_matched_pct - 2) < found.ci95_matched_pct < 0.6


def test_the_drift_is_positive_when_a_rises(rng):
    where = views(rng, 50, VIIRS)
    a, b = observe(rng, where, 0.3 * years_of(where)), observe(rng, views(rng, 50, VIIRS))
    with finds("drift", severity="info") as said:
        found, row = compared(a, b), joint(a, b)
    assert abs(found.dif_drift_pct_per_year - 0.3) < found.dif_drift_ci95_pct_per_year < 0.06
    assert only(said, "drift").size_pct == pytest.approx(0.3 * np.ptp(years_of(a)), abs=0.3)
    assert row.drift_pct_per_year == pytest.approx(0.3, abs=0.05) and "rises" in row.drift_direction


def test_harmonisation_asks_before_it_bridges_two_periods(rng):
    a = observe(rng, views(rng, 20, VIIRS, years=(0, 2)))
    b = observe(rng, views(rng, 20, VIIRS, years=(4, 6)))
    with pytest.raises(InputError, match="no common period"):
        joint(a, b)
    with finds("no_common_period") as said:
        note = joint(a, b, allow_no_overlap=True).note
    assert only(said, "no_common_period").message in note


def test_many_views_in_one_hour_count_as_one(rng):
    once, b = views(rng, 8, VIIRS), observe(rng, views(rng, 50, VIIRS))
    a = observe(rng, once, noise_pct=0.5)
    minutes = [a.assign_coords(time=a.time + np.timedelta64(k, "s")) for k in range(10)]
    repeated = compared(xr.concat(minutes, "time").sortby("time"), b)
    assert repeated.ci95_matched_pct == pytest.approx(
        compared(a, b).ci95_matched_pct.item(), rel=0.05
    )


@settings(max_examples=4)
@given(st.floats(-8, 8), st.integers(0, 99))
def test_a_gain_passes_straight_through(gain, seed):
    rng = np.random.default_rng(seed)
    a, b = (observe(rng, views(rng, 7, phases)) for phases in [(-80, 60), VIIRS])
    scaled = compared(a.assign(irradiance=a.irradiance * (1 + gain / 100)), b).dif_matched_pct
    plain = compared(a, b).dif_matched_pct.item()
    assert 100 + scaled == pytest.approx((100 + plain) * (1 + gain / 100), abs=1e-4)


def test_with_a_vague_prior_the_interval_is_students():
    y = np.array([0.3, -0.5, 0.9, 0.1, -0.2, 0.6])
    fit = ComponentFit(
        y, Design(np.zeros(6, int), {"mean": (np.ones((6, 1)), None)}), [Size(1, 1e3)]
    )
    assert fit.coefficients[0] == pytest.approx(0.2)
    expected = 2.571 * y.std(ddof=1) / 6**0.5  # t for five degrees of freedom
    assert half_width(fit.variance(np.ones(1))) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("change", [lambda t: 6 * np.exp(-t / 1.2), lambda t: 2 * (t / 3 - 1) ** 2])
def test_a_curved_trend_is_read_at_the_stated_date(rng, change):
    where = views(rng, 50, VIIRS)
    a, b = observe(rng, where, change(years_of(where)), 0.2), observe(rng, views(rng, 50, VIIRS))
    with finds("drift"):
        found = compared(a, b)
    then = xr.Dataset(coords={"time": [np.datetime64(found.matched_time.item(), "ns")]})
    assert abs(found.dif_matched_pct - change(years_of(then)[0])) < found.ci95_matched_pct < 0.35


def test_a_shared_seasonal_term_that_one_sensor_sees_only_in_winter(rng):
    a, b = views(rng, 60, VIIRS), views(rng, 90, VIIRS)
    b = b.isel(time=b.time.dt.month.isin([11, 12, 1, 2]).values)
    cycle = [np.cos(2 * np.pi * years_of(where)) for where in (a, b)]
    with finds() as said:
        found = compared(observe(rng, a, 2 + cycle[0]), observe(rng, b, cycle[1]))
    assert abs(found.dif_matched_pct - 2) < found.ci95_matched_pct
    assert "unequal_sampling" not in codes(said) or abs(found.time_shift_pct) > abs(
        found.phase_shift_pct
    )


def test_a_step_in_both_is_no_step_in_the_difference(rng):
    a, b = views(rng, 50, VIIRS), views(rng, 50, VIIRS)
    found = compared(*(observe(rng, where, 3.0 * (years_of(where) > 3)) for where in (a, b)))
    assert np.isnan(found.step_pct) and abs(found.dif_matched_pct) < 0.15


def test_a_short_record_in_a_gap_with_one_mirror_side_a_view_and_an_outlier(rng):
    a = observe(rng, views(rng, 5, (-80, -20), years=(3, 3.1)), np.array([2, 2, 12, 2, 2]))
    side = xr.DataArray(np.where(np.eye(2)[[0, 1, 0, 1, 0]], 1, np.nan), dims=("time", "ham_side"))
    b = xr.concat([views(rng, 9, VIIRS, years=span) for span in [(2, 2.8), (3.3, 4)]], "time")
    with qc.collect() as said:
        found = compared(a.assign(irradiance=a.irradiance * side), observe(rng, b))
    assert found.n_a == 5 and found.n_b >= 4 and round(only(said, "outlier_kept").size_pct) == 10


@given(st.integers(6, 700), st.integers(0, 999), st.floats(0, 1))
def test_the_best_step_is_the_best_of_every_place(count, seed, size):
    rng, x = np.random.default_rng(seed), np.linspace(-1, 1, count)
    y = rng.normal(0, 0.3, count) + size * (x > rng.uniform(-1, 1))
    line = np.column_stack([x**0, x])
    fit = ComponentFit(y, Design(np.zeros(count, int), {"line": (line, None)}), [Size(0.3, 2)])
    # With a straight line alone, a step scores its correlation with the residuals.
    steps = np.arange(count)[:, None] >= np.arange(2, count - 1)
    apart = steps - line @ np.linalg.lstsq(line, steps.astype(float))[0]
    scores = abs(fit.residual @ apart) / np.linalg.norm(apart, axis=0)
    index, score = fit.best_step(0, 2)
    assert scores[index - 2] == pytest.approx(scores.max())
    assert score == pytest.approx(scores.max() / fit.sizes[0], rel=0.03)


@pytest.mark.parametrize("late", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_in_the_last_views_is_named(late, seed):
    rng = np.random.default_rng(seed)
    where = views(rng, 40, (-60, -20), "geostationary")
    a = observe(rng, where, -6.0 * (np.arange(40) >= 40 - late), 0.3)
    g = geometry.observation_geometry(where)
    a["irradiance"] *= models.band_irradiance(g, ONE, "nist") / models.band_irradiance(g, ONE)
    ratios = moon.flag_outliers(moon.measured_over_model(a, ONE, "nist"))
    with qc.collect() as said:
        alone = compare.record_over_nist(ratios, ONE).note.item()
        both = compare.harmonise([ratios], [ONE], compare.load_reference("nist")).note[0]
    end = only(said, "outliers_at_end")
    assert -8 < end.size_pct <= -5 and end.bands == ("M4",)
    assert end.start[:10] == str(where.time.values[-late])[:10]
    assert end.message in alone and end.message in both


@given(st.integers(0, 9999), st.integers(3, 80), st.floats(0.05, 1.5), st.floats(-5, 5))
def test_a_record_that_only_drifts_has_no_late_step(seed, count, noise_pct, pct_per_year):
    rng = np.random.default_rng(seed)
    where = views(rng, count, (-85, 85), "geostationary")
    seen = observe(rng, where, pct_per_year * years_of(where), noise_pct, bowl)
    assert not end_departure_pct(moon.measured_over_model(seen, ONE)).size


def test_a_band_with_one_view_is_named_and_a_note_stays_with_its_band(rng):
    seviri = load_sensor("meteosat9").select(["VIS006", "VIS008", "HRVIS"])
    seen = observe(rng, views(rng, 12, (-60, -20), "geostationary"), sensor=seviri)
    seen.irradiance[1:, 0] = np.nan
    with qc.collect() as said:
        ratios = moon.measured_over_model(seen, seviri, "nist")
        alone = compare.record_over_nist(ratios, seviri).note.to_series()
    assert only(said, "band_left_out").bands == ("VIS006",)
    both = compare.harmonise([ratios], [seviri], compare.load_reference("nist"))
    for notes in (alone, both.set_index("band").note):
        held = notes.str.contains(only(said, "rsr_suspect").message, regex=False)
        assert held.to_dict() == {"VIS008": False, "HRVIS": True}


def names_only(ratios):
    return ratios.drop_attrs().assign_attrs({key: ratios.attrs[key] for key in ("sensor", "model")})


@pytest.mark.parametrize("case", ["a reference", "no common period", "one mirror side"])
def test_equal_records_give_equal_numbers_whatever_their_attributes(rng, case):
    sides = compare.Sides("meteosat10", "nist")
    sensor = sides.a.select(["VIS006"])
    a = observe(rng, views(rng, 12, (20, 70), years=(0, 3)), np.linspace(0, 2, 12), sensor=sensor)
    years = (4, 6) if case == "no common period" else (0, 3)
    b = observe(rng, views(rng, 12, VIIRS, years=years), sensor=sensor)
    if case == "a reference":
        b = sides.observations(lambda *_: a)[1].sel(band=["VIS006"])
    if case == "one mirror side":
        a["irradiance"] = a.irradiance * xr.DataArray([1, np.nan], dims="ham_side")
    whole = [moon.measured_over_model(one, sensor) for one in (a, b)]
    pairs = compare.match_bands(sensor, sensor)

    def numbers(a, b):
        found = pairs.merge(compare.matched_difference(a, b, pairs))
        found["dif_pct"] = compare.ratio_of_ratios(moon.usable(a), moon.usable(b), pairs).ratio
        found["model_pct"] = compare.model_uncertainty(a, b, pairs)
        return found.assign(note=compare.caveats(found, a, b), **compare.description(a, b))

    shared = compare.common_period(*whole, allow_no_overlap=True)
    bare = [names_only(one) for one in shared]
    switches = {"anchors_deg": [5.0], "overlap": "none", "any_side": "true", "doubts": '["no"]'}
    expected = numbers(*shared).drop_vars(["data_kind_a", "data_kind_b"])
    assert np.isfinite(expected.dif_matched_pct)
    for same in (bare, [one.assign_attrs(switches) for one in bare]):
        assert same[0].equals(shared[0]) and same[1].equals(shared[1])
        xr.testing.assert_equal(numbers(*same)[list(expected)], expected)


def test_a_joined_record_keeps_both_parts_findings_and_so_does_its_comparison(rng):
    early, late = (
        observe(rng, views(rng, 20, (-85, 85), "geostationary", years))
        for years in [(0, 3), (3, 6)]
    )
    late = late.assign_coords(time=late.time + np.timedelta64(8, "h"))
    with finds("clock_suspect") as said:
        parts = [moon.measured_over_model(one, OTHER) for one in (early, late)]
    clock, b = only(said, "clock_suspect"), observe(rng, views(rng, 30, VIIRS))
    b, pairs = moon.measured_over_model(b, ONE), compare.match_bands(OTHER, ONE)
    notes = []
    for joined in (xr.concat(parts, "time"), xr.concat(parts[::-1], "time")):
        assert clock in qc.carried(joined)
        assert clock not in qc.carried(moon.select(joined, end="2018-06"))
        a, shared = map(moon.flag_outliers, compare.common_period(joined, b))
        found = pairs.merge(compare.matched_difference(a, shared, pairs)).assign(dif_pct=np.nan)
        notes.append(compare.caveats(found, a, shared).item())
        notes.append(compare.harmonise([joined, b], [OTHER, ONE], ONE).note[0])
    assert all(clock.message in note for note in notes) and notes[:2] == notes[2:]
