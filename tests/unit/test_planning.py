import json

import numpy as np
import pandas as pd
import pytest

from helpers import finds
from lunarlib import InputError, geometry, io
from lunarlib.geometry import ephemeris, timescales
from lunarlib.sensors import load_sensor


@pytest.fixture(scope="module")
def terra_elements(data):
    return io.read_elements(sorted((data / "orbits").glob("terra_*")))


def test_terra_rolls_are_found(data, terra_elements):
    found = geometry.plan(load_sensor("terra"), "2000-03-01", "2000-07-01", terra_elements)
    rolls = pd.read_csv(data / "checks" / "lunar_rolls.csv").query("sensor == 'terra'")
    for roll in rolls.itertuples():
        event = found.sel(time=roll.time[:-1], method="nearest", tolerance=pd.Timedelta("30s"))
        assert event.roll_deg == pytest.approx(roll.roll_deg, abs=0.1)
        assert event.phase_deg == pytest.approx(roll.phase_deg, abs=0.05)
    later = geometry.plan(load_sensor("terra"), "2018-01-01", "2022-06-30", terra_elements)
    assert 41 <= len(np.unique(later.lunation)) <= 47


def test_stale_elements_warn_and_still_find_snpps_roll(data):
    elements = io.read_elements(data / "orbits" / "snpp_sparse.tle")
    with finds("elements_stale"):
        found = geometry.plan(load_sensor("snpp"), "2019-12-07", "2019-12-07", elements)
    event = found.sel(time="2019-12-07T19:53:58", method="nearest", tolerance=pd.Timedelta("30s"))
    assert event.roll_deg == pytest.approx(-6.315, abs=0.1)
    with pytest.raises(InputError, match="satellite 37849"):
        geometry.plan(load_sensor("aqua"), "2019", "2019", elements)


@pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
@pytest.mark.parametrize(
    ("name", "with_real_orbit"), [("terra", 44), ("aqua", 46), ("snpp", 38), ("noaa20", 38)]
)
def test_nominal_plan_keeps_the_limits(name, with_real_orbit):
    sensor = load_sensor(name)
    view, events = sensor.space_view, geometry.plan(sensor, "2018", "2022-06", unscheduled=True)
    rolls = events.isel(time=events.kind == "scheduled")
    assert rolls.best.sum() == len(np.unique(rolls.lunation))
    assert abs((rolls.best & ~rolls.relaxed).sum() - with_real_orbit) <= 1
    assert ((rolls.roll_deg >= view.roll_deg[0]) & (rolls.roll_deg <= 0)).all()
    inside = (rolls.phase_deg >= view.phase_deg[0]) & (rolls.phase_deg <= view.phase_deg[1])
    assert (inside != rolls.relaxed).all()
    assert not set(rolls.lunation[inside].values) & set(rolls.lunation[~inside].values)
    assert (events.kind == "unscheduled").sum() > 5

    position, velocity = events.position_km.values, events.velocity_km_s.values
    moon = ephemeris.moon_km(timescales.tt_days(events.time.values)).T - position
    moon, nadir, ahead = (
        v / np.linalg.norm(v, axis=1)[:, None] for v in (moon, -position, velocity)
    )
    assert np.abs(np.sum(moon * ahead, axis=1)).max() < 1e-3
    from_nadir = np.degrees(np.arccos(np.sum(moon * nadir, axis=1)))
    rolled = (events.roll_deg < 0).values
    np.testing.assert_allclose((from_nadir + events.roll_deg)[rolled], view.angle_deg, atol=0.01)
    assert (np.sum(moon * np.cross(nadir, ahead), axis=1) > 0).all()


def test_a_period_with_no_opportunity_is_empty():
    assert geometry.plan(load_sensor("snpp"), "2015-08-01", "2015-08-02").sizes["time"] == 0


def test_a_drifted_orbit_is_reported_from_its_date():
    sensor = load_sensor("terra")
    with finds("orbit_drifted") as found:
        geometry.plan(sensor, "2025-03-01", "2025-03-02")
    assert (found[0].sensor, found[0].start) == ("terra", "2025-03-01T00:00:00Z")


def test_a_geostationary_sensor_cannot_be_planned():
    with pytest.raises(InputError, match="space_view"):
        geometry.plan(load_sensor("meteosat10"), "2020", "2020")


def test_omm_json_equals_omm_csv(data, tmp_path, terra_elements):
    record = pd.read_csv(data / "orbits" / "terra_2000_2012.omm.csv", nrows=1).to_json(
        orient="records"
    )
    (tmp_path / "one.json").write_text(record)
    ours = io.read_elements(tmp_path / "one.json")[0]
    np.testing.assert_allclose(
        ours.sgp4(2451602, 0)[1], terra_elements[0].sgp4(2451602, 0)[1], atol=1e-3
    )
    (tmp_path / "one.json").write_text(json.dumps([{"EPOCH": "2020-01-01"}]))
    with pytest.raises(InputError, match="record 1"):
        io.read_elements(tmp_path / "one.json")


def test_damaged_tle_names_its_line(data, tmp_path):
    lines = (data / "orbits" / "aqua_sparse.tle").read_text().splitlines()[:4]
    lines[3] = lines[3].replace("98.2", "97.2")
    (tmp_path / "bad.tle").write_text("\n".join(["AQUA", *lines]))
    with pytest.raises(InputError, match=r"bad.tle, line 5.*checksum"):
        io.read_elements(tmp_path / "bad.tle")
