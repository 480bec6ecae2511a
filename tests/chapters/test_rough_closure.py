"""A few missions of the closure study, each with several faults at once."""

import pytest

from missions import calibrate, scores, small_mission


@pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
@pytest.mark.parametrize(("name", "seed"), [("noaa20", 1), ("snpp", 2), ("terra", 1), ("aqua", 2)])
def test_a_rough_mission_is_right_where_it_says_so(tmp_path, name, seed):
    sensor, faults = small_mission(name, tmp_path / "mission", seed)
    table = scores(calibrate(sensor, tmp_path / "mission"), tmp_path / "mission")[0]
    assert len(faults.lines()) >= 3
    assert table["worst_rms"] < 0.5 and table["measured"] > 75 and table["within"] >= 90
