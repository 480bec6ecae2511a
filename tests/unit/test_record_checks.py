"""The usual faults in a record are named, and a sound record raises no alarm."""

import json

import numpy as np
import pytest
import xarray as xr

from helpers import TEMPLATES, table
from lunarlib import InputError, geometry, io, moon, qc
from lunarlib.cli import main
from lunarlib.geometry.obstruction import behind_earth, in_earth_shadow
from lunarlib.sensors import load_sensor
from lunarlib.simulate.observations import lunar_observations
from records import ONE, any_moon, codes, observe, only, views, years_of

THREE = load_sensor("snpp").select(["M2", "M4", "M7"])
KINDS = [("geostationary", (-85, 85), 20), ("low", (-52, -50), 50), ("low", (50, 80), 30)]


def record(orbit, phases, count, seed=0, sensor=ONE):
    rng = np.random.default_rng(seed)
    return observe(rng, views(rng, count, phases, orbit), 2, 0.15, any_moon(rng), sensor)


def said(observations, sensor=ONE):
    """The warnings on a record, and its ratios, which carry them."""
    with qc.collect() as found:
        ratios = moon.measured_over_model(observations, sensor)
    assert set(found) <= set(qc.carried(ratios))
    return [one for one in found if one.severity == "warning"], ratios


def at_standard(observations):
    factor = geometry.distance_factor(geometry.observation_geometry(observations))
    return observations.assign(irradiance=observations.irradiance / factor)


@pytest.mark.parametrize("kind", KINDS)
def test_standard_distances_are_named_and_can_be_declared(kind, tmp_path):
    sound = record(*kind)
    assert "distances_suspect" in codes(said(at_standard(sound))[0])
    path = io.write_observations(at_standard(sound), tmp_path / "a.csv")
    declared = io.read_observations(path, standard_distances=True)
    again = [
        io.write_observations(declared, tmp_path / "b.csv"),
        io.write_glod(declared, tmp_path / "glod", "snpp"),
    ]
    for one in (declared, *map(io.read_observations, again)):
        found, ratios = said(one)
        np.testing.assert_allclose(ratios.ratio, said(sound)[1].ratio, rtol=1e-8)
        assert "distances_suspect" not in codes(found)
    wrongly = sound.assign(standard_distances=sound.kind == "")
    assert "distances_suspect" in codes(said(wrongly)[0])


def test_two_real_views_at_standard_distances(data):
    seviri = load_sensor("meteosat10")
    real = io.read_observations(sorted(data.glob("glod/*MSG3*")), seviri)
    assert not said(real, seviri)[0]
    assert "distances_suspect" in codes(said(at_standard(real), seviri)[0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hours", [8, -5, 5.5])
def test_a_local_clock_is_named_with_its_offset(kind, hours):
    sound = record(*kind)
    found, ratios = said(
        sound.assign_coords(time=sound.time + np.timedelta64(int(60 * hours), "m"))
    )
    clock = only(found, "clock_suspect")
    assert clock.message in json.loads(ratios.doubts)
    offset = float(clock.message.split("UTC")[1].split(" h")[0])  # only the message holds it
    assert offset == pytest.approx(hours, abs=0 if kind[0] == "geostationary" else 1.25)


@pytest.mark.parametrize("name", ["terra", "noaa21"])
def test_no_alarm_on_a_simulated_mission(name):
    sensor = load_sensor(name)
    assert not said(lunar_observations(sensor), sensor)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_no_alarm_on_a_sensor_that_halves_and_steps(kind):
    sound = record(*kind)
    gain = 0.5 + 0.5 * np.exp(-years_of(sound) / 2) + 0.04 * (years_of(sound) > 3)
    assert not said(sound.assign(irradiance=sound.irradiance * gain[:, None]))[0]


@pytest.mark.parametrize(("factor", "unit"), [(4, "another unit"), (1e3, "mW m-2"), (0.1, "cm-2")])
def test_one_band_in_another_unit_is_flagged_and_the_rest_go_on(factor, unit):
    sound = record(*KINDS[1], sensor=THREE)
    found, ratios = said(sound.assign(irradiance=sound.irradiance * [1, factor, 1]), THREE)
    wrong = only(found, "unit_suspect")
    assert wrong.bands == ("M4",) and unit in wrong.message
    assert (ratios.flag == ["", "implausible", ""]).all()


def test_every_band_far_off_is_said_or_refused():
    sound = record(*KINDS[1], sensor=THREE)
    found, _ = said(sound.assign(irradiance=3 * sound.irradiance), THREE)
    assert only(found, "unit_suspect").bands == ()
    with pytest.raises(InputError, match="W m-2 nm-1"):
        said(sound.assign(irradiance=sound.irradiance / 1e3), THREE)


@pytest.mark.parametrize(
    ("first", "last"),  # first and last penumbral contact, from NASA's eclipse pages
    [
        ("2019-01-21T02:36:30", "2019-01-21T07:48:00"),
        ("2020-01-10T17:07:45", "2020-01-10T21:12:24"),
    ],
)
def test_the_penumbra_to_two_minutes(first, last):
    ends = np.array([first, last], "datetime64[ns]")
    times = (ends[:, None] + np.array([-2, 2], "timedelta64[m]")).ravel()
    assert in_earth_shadow(times).tolist() == [False, True, True, False]


def test_the_earths_limb_by_hand():
    time = np.array(["2021-01-24T12:00"], "datetime64[ns]")
    toward = geometry.ephemeris.moon_km(geometry.timescales.tt_days(time))[:, 0]
    toward /= np.linalg.norm(toward)
    aside = np.cross(toward, [0, 0, 1]) / np.hypot(*toward[:2])
    # From 42,164 km behind it, the line to the Moon clears the limb if it starts 7,250 km aside.
    positions = np.array([-42164 * toward + km * aside for km in (0, 7000, 7500)])
    assert behind_earth(np.repeat(time, 3), positions).tolist() == [True, True, False]


def test_predict_flags_the_earth_and_still_prints_the_model(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(
        "time,x_km,y_km,z_km,frame\n"
        "2020-01-10T17:30:00,0,0,42164,ITRF\n"  # a penumbral eclipse
        "2021-01-24T08:00:00,6378.2,0,0,ITRF\n"  # on the ground; the Moon culminates near 21 h
        "2021-01-24T21:00:00,6378.2,0,0,ITRF\n"
        "2021-01-25T21:00:00,0,0,0,J2000\n"
    )
    assert main(["predict", str(tmp_path / "a.csv"), "--sensor", "meteosat10"]) == 0
    out, err = capsys.readouterr()
    rows = table(out)
    assert rows.flag[::4].fillna("").tolist() == ["eclipse", "below_horizon", "", ""]
    assert rows.irradiance_model.notna().all()
    assert "[moon_below_horizon]" in err and "[observer_on_ground]" in err
    found = qc.carried(said(io.read_observations(tmp_path / "a.csv"))[1])
    assert only(found, "eclipse").start == "2020-01-10T17:30:00Z"
    ground = only(found, "observer_on_ground")
    assert (ground.start, ground.end) == ("2021-01-24T08:00:00Z", "2021-01-24T21:00:00Z")


@pytest.mark.parametrize(
    ("text", "views_out", "ratios_out"),
    [
        ("time\n2019-01-15T20:00:00Z\n", 1, 3),
        ("time\n2019-01-15\n", 1, 3),
        ("time,band\n2019-01,VIS006 VIS008\n", 1, 2),
        ("Time;Band;Reason\n2019-01-15 20:00;VIS0.6;cloud, or so\n", 1, 1),
        ("date,time\n2019-01-15,21:00:00+01:00\n", 1, 3),
        ("time,band,reason,sensor\n2019-01-15T20:00:00.4Z,,,MSG3\n", 1, 3),
        ("time,sensor\n2019-01-15T20:00:00Z,snpp\n", 0, 0),
        ("time\n2019-01-15T20:00:05Z\n", 0, 0),
    ],
)
def test_exclusions(tmp_path, capsys, text, views_out, ratios_out):
    (tmp_path / "out.csv").write_text(text)
    words = [TEMPLATES / "observations.csv", "--sensor", "msg3", "--exclude", tmp_path / "out.csv"]
    assert main(["predict", *map(str, words)]) == 0
    out, err = capsys.readouterr()
    rows = table(out).query("flag == 'excluded'")
    assert (rows.time.nunique(), len(rows)) == (views_out, ratios_out)
    assert ("[exclusion_unmatched]" in err and "out.csv, line 2" in err) == (not ratios_out)


def test_an_empty_list_excludes_nothing_and_a_bad_row_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("time,band,reason\n")
    ratios = said(record(*KINDS[0]))[1]
    xr.testing.assert_equal(moon.exclude([ratios], [ONE], tmp_path / "a.csv")[0].flag, ratios.flag)
    (tmp_path / "a.csv").write_text("time,band\n,M4\n")
    with pytest.raises(InputError, match="a.csv, line 2.*no time"):
        io.read_exclusions(tmp_path / "a.csv")


def test_a_unit_that_changes_within_the_record_is_named():
    sound = record(*KINDS[1])
    factor = np.where(np.arange(sound.sizes["time"]) < 20, 1e3, 1)[:, None]
    found, ratios = said(sound.assign(irradiance=sound.irradiance * factor))
    assert only(found, "implausible_ratio").end[:19] == str(sound.time.values[19])[:19]
    assert (ratios.flag == "implausible").sum() == 20


@pytest.mark.parametrize("rows", [[3], slice(None)])
@pytest.mark.parametrize("factor", [-1, 0])
def test_an_irradiance_that_is_not_positive_is_flagged(rows, factor):
    seen = record(*KINDS[0], sensor=THREE)
    seen.irradiance[rows, 1] *= factor
    (found,), ratios = said(seen, THREE)
    assert (found.code, found.bands) == ("irradiance_not_positive", ("M4",)) and found.message
    assert (moon.usable(ratios).isnull() == (seen.irradiance <= 0)).all()


def test_exclusions_and_outliers_do_not_need_sorted_times(tmp_path):
    ratios = said(record(*KINDS[1]))[1]
    ratios.ratio[30] *= 1.1
    (tmp_path / "a.csv").write_text("time\n2017\n")
    shuffled = ratios.isel(time=np.random.default_rng(0).permutation(50))
    (found,) = moon.exclude([shuffled], [ONE], tmp_path / "a.csv")
    assert ((found.flag == "excluded") == (found.time.dt.year == 2017)).all()
    assert np.flatnonzero(moon.flag_outliers(found).sortby("time").flag == "outlier") == [30]


def test_four_geostationary_views_on_a_local_clock_are_usually_enough():
    sound = [record("geostationary", (-85, 85), 4, seed) for seed in range(6)]
    late = [one.assign_coords(time=one.time + np.timedelta64(9, "h")) for one in sound]
    assert sum("clock_suspect" in codes(said(one)[0]) for one in late) >= 4
