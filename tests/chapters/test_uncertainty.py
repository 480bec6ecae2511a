import numpy as np
import pytest

import lunarlib
import records
import studies
from helpers import run_chapter
from lunarlib import compare, io, qc
from lunarlib.simulate.observations import lunar_observations
from missions import without_figures


def written(folder, sensor, seen):
    """A table of observations, as a chapter reads it."""
    folder.mkdir()
    io.write_observations(seen, folder / "observations.csv", sensor)
    return str(folder / "observations.csv")


def simulated(folder, *names):
    for name in names:
        written(folder / name, name, lunar_observations(studies.SENSORS[name], 3))
    return str(folder)


def test_the_study_of_coverage_follows_the_chapter(tmp_path):
    a, b = (studies.record(name, 3, "scheduled") for name in ("snpp", "noaa20"))
    shared = compare.common_period(a, b)
    level, pairs = studies.pairwise(*shared)
    half_width = compare.statistical_interval(*shared, pairs).values
    found = lunarlib.run("intercomparison", data_dir=simulated(tmp_path, "snpp", "noaa20"))
    found = found["comparison"]
    assert 100 * np.expm1(level / 100) == pytest.approx(found.dif_tsis_pct.values, abs=1e-5)
    scale = found.solar_correction.values
    assert half_width * scale == pytest.approx(found.ci95_pct.values, abs=1e-5)


def test_the_study_of_joint_fits_follows_the_chapter(tmp_path):
    names = ["aqua", "snpp", "noaa20"]
    ours = studies.harmonised({name: studies.record(name, 3, start="2012") for name in names})
    folder = simulated(tmp_path, *names)
    found = lunarlib.run("harmonisation", data_dir=folder, sensors=names, start="2012")
    for name in ("factor", "total95_pct"):
        assert ours[name].values == pytest.approx(found["harmonisation"][name].values, abs=1e-5)


def test_the_study_of_mixed_missions_follows_the_chapter(tmp_path):
    rng = np.random.default_rng(0)
    a, b = (
        records.observe(rng, records.views(rng, 30, phases), gain, 0.3, records.bowl)
        for gain, phases in ((2.0, (-85, -17)), (0.0, (-56, -55)))
    )
    ours = records.compared(a, b)
    found = lunarlib.run(
        "intercomparison",
        sensor_b="snpp",
        observations_a=written(tmp_path / "a", "snpp", a),
        observations_b=written(tmp_path / "b", "snpp", b),
    )["comparison"]
    for name in ("n_a", "n_b", "dif_pct", "total95_pct", "dif_matched_pct", "ci95_matched_pct"):
        assert ours[name].item() == pytest.approx(found[name].item(), abs=1e-5)


def test_intervals_cover_the_truth_over_300_missions():
    for share in studies.coverage(300):
        assert 0.92 <= share <= 0.98


def test_the_whole_interval_holds_over_300_mixed_missions_and_is_not_padded():
    found = studies.mixed_missions(300)
    for kind in ("matched", "plain"):
        share = abs(found[f"{kind}_error"]) / found[f"{kind}_width"]
        assert (share < 1).mean() >= 0.92 and (share[found.views == 2] < 1).mean() >= 0.92
        assert (share < 0.6).mean() < 0.92
    assert not found.false_alarm.any()


def test_five_observations_do_better_in_the_joint_fit():
    errors = studies.joint_errors()
    assert errors["aqua"] < 0.1 and errors["snpp"] < 0.1
    assert errors["noaa21"] < errors["noaa21 pairwise"]


def test_the_chapter_recovers_the_waxing_gains(tmp_path):
    squares = []
    for seed in range(1, 5):
        with qc.collect() as found, without_figures("harmonisation"):
            run = run_chapter("harmonisation", tmp_path, seed=seed)
        factors = run["factors"]
        squares += list(run["misses"][factors.sensor.isin(["aqua", "snpp", "noaa21"])] ** 2)
        apart = records.only(found, "phases_differ")
        assert apart.sensor == "terra" and {*apart.bands} == {
            *factors.band[factors.sensor == "terra"]
        }
    assert np.mean(squares) ** 0.5 < 0.1
