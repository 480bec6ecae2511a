import numpy as np

import studies
from helpers import run_chapter
from lunarlib import qc
from records import only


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
        with qc.collect() as found:
            run = run_chapter("harmonisation", tmp_path, seed=seed)
        factors = run["factors"]
        squares += list(run["misses"][factors.sensor.isin(["aqua", "snpp", "noaa21"])] ** 2)
        apart = only(found, "phases_differ")
        assert apart.sensor == "terra" and {*apart.bands} == {
            *factors.band[factors.sensor == "terra"]
        }
    assert np.mean(squares) ** 0.5 < 0.1
