"""The arithmetic under ``ingest``: clocks, tables in time, the search and the disk's size."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT
from lunarlib.ingest.checks import lit_size_mrad
from lunarlib.ingest.search import find_moon
from lunarlib.ingest.track import utc
from lunarlib.io.formats.level1.granule import FACTS
from lunarlib.io.formats.level1.modis_lut import Entries


@pytest.mark.parametrize(
    ("time", "leap_seconds"),
    [("1993-03-01", 0), ("2002-07-04", 5), ("2016-12-31T23:59:58", 9), ("2017-01-01", 10)],
)
def test_tai93_loses_the_leap_seconds_since_1993(time, leap_seconds):
    seconds = (np.datetime64(time) - np.datetime64("1993")) / np.timedelta64(1, "s")
    assert utc(np.array([seconds + leap_seconds]))[0] == np.datetime64(time)


def test_a_table_steps_or_runs_on_in_a_line():
    values, times = np.array([1.0, 3, 4]), np.array([10.0, 20, 40])
    at = [None, 0, 10, 15, 20, 30, 60]
    assert [Entries(values, times, 1).at(t) for t in at] == [1, 1, 1, 1, 3, 3, 4]
    assert [Entries(values, times, 2).at(t) for t in at] == [1, -1, 1, 2, 3, 3.5, 5]


@pytest.mark.parametrize(
    ("sun", "size"),
    [((0, 0, 1), (2, 2)), ((0.75**0.5, 0, 0.5), (1.5, 2)), ((0, 0.6, -0.8), (2, 1))],
)
def test_the_terminator_shortens_the_disk_towards_the_sun(sun, size):
    assert lit_size_mrad(1.0, np.array(sun)) == pytest.approx(size)


@given(st.integers(15, 130), st.integers(30, 3000), st.integers(0, 1000))
def test_the_search_takes_the_moon_over_clouds_and_the_limb(place, brightness, seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(50, 54, (30, 4, 300)).astype("int16")
    counts[:, :, 150:] += 40
    at = 170 + np.cumsum(rng.integers(25, 85, 30)) % 110  # a cloud that stayed would be a Moon
    for scan in range(1, 29):
        counts[scan, :, at[scan] + np.arange(6)] = 4000
    search = np.full(300, 1.42), np.ones(30, bool), False
    clouds = find_moon(counts, *search)
    counts[8:22, :, place - 3 : place + 4] += brightness
    sample, lit = find_moon(counts, *search)
    assert clouds is None and abs(sample - place) <= 1
    assert np.flatnonzero(lit).tolist() == list(range(8, 22))


def test_every_inferred_fact_is_in_the_manual():
    page = (ROOT / "book" / "level1_files.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page.split("## Inferred facts")[1], re.M) == list(FACTS)
