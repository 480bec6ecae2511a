import shutil

import pytest

from helpers import run_chapter, table
from lunarlib import InputError, validation
from lunarlib.validation.check import Check

AGAINST = ("a measurement", "another team's program", "our own second calculation")
MISS = {"Longitudes, ALI (deg)": "miss"}
LOOSE = {
    "ROLO's c1 and c2, waning (1/deg)",
    "ROLO's c1 and c2, waxing (1/deg)",
    "Terra minus Aqua, from the curves (%)",
    "The same, corrected (%)",
}


def faults(checks):
    return checks.result[~checks.result.isin(["pass", "comparison"])].to_dict()


def test_with_every_file(data):
    checks = validation.run_checks(data)
    assert faults(checks) == MISS
    assert set(checks.index[checks.result == "comparison"]) >= LOOSE
    assert set(checks.against) == set(AGAINST) and checks.claim.is_unique
    ali = checks.loc["ROLO in nine bands (mW m-2 um-1)"]
    assert "measured responses" in ali.source and abs(ali.error) < 2  # boxes give 2.1%


def test_offline_it_runs_all_that_ships(tmp_path):
    checks = run_chapter("validation", tmp_path)["checks"]
    assert table((tmp_path / "findings.csv").read_text()).empty
    run = checks[checks.result != "not run"]
    assert faults(run) == MISS
    for source in ("SPICE", "6SV", "USGS", "rimopy"):
        assert (
            (run.source.str.contains(source).sum()) == checks.source.str.contains(source).sum() > 0
        )
    assert run.source.str.contains("MCST").any()
    assert ((checks.result == "not run") == (checks.needs != "")).all()


def test_fetched_files_are_used(data, monkeypatch):
    monkeypatch.setenv("LUNARLIB_DOWNLOADS", str(data))
    checks = validation.run_checks()
    assert not checks.needs.str.contains("fetch").any()
    assert (
        checks.result["Moon pixels in real images"] == checks.result["SEVIRI over ROLO"] == "pass"
    )


def test_a_wrong_file_fails_or_is_named(data, tmp_path):
    path = tmp_path / "checks" / "spice_geometry_2017_leap.csv"
    path.parent.mkdir()
    shutil.copyfile(data / "checks" / "spice_geometry.csv", path)  # it lacks a leap second
    assert validation.run_checks(tmp_path).result["Distance to the Moon (km)"] == "FAIL"
    path.write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="2017_leap.csv: not laid out"):
        validation.run_checks(tmp_path)


def test_a_check_can_fail():
    assert Check("", "", "", 4, relative=True).on([1, 2], [1, 2.1]).result == "FAIL"
    assert Check("", "", "", 1).on([1, 2], [float("nan"), 2]).result == "FAIL"
    assert Check("", "", "").on(1, 5).result == "comparison"
    assert Check("", "", "").on(1, float("nan")).result == "FAIL"
