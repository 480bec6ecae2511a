"""Simulated lunar counts, altered by hand in the ways that real ones go wrong."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import finds
from lunarlib import InputError, moon, notebook, qc
from lunarlib.sensors import load_sensor
from lunarlib.settings import load_settings

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
CASES = [("aqua", "8"), ("aqua", "1"), ("aqua", "13"), ("snpp", "M1"), ("snpp", "I1")]


class Case:
    """One band of one view, and where its Moon is."""

    def __init__(self, name, band, event=5):
        self.sensor, self.band = load_sensor(name), band
        reference = self.sensor.bands[band].saturation_reference
        view = notebook.Mission(self.sensor).lunar_view(event)
        self.view = view.sel(band=[band, reference] if reference else [band])
        self.view = self.view.transpose("band", "scan", "detector", "sample", ...)
        with finds() as found:
            self.sound = self.sum(self.view)
        assert not found
        dn = moon.subtract_background(moon.band_counts(self.view, band))
        share = (dn.sum(["scan", "detector"]) / dn.sum()).values
        self.first, self.last = np.flatnonzero(share > 0.002)[[0, -1]]
        self.whole = np.flatnonzero(moon.whole_disk_scans(dn))
        self.scan = self.whole[len(self.whole) // 2]
        self.detectors, self.dark = dn.sizes["detector"], self.view.counts[0, 0, 0, 0].item()

    def sum(self, view):
        return moon.integrate_event(view, self.sensor).sel(band=self.band)

    def altered(self, value, band=0, **where):
        view = self.view.copy(deep=True)
        view.counts[{"band": band, **where}] = value
        return view.assign(counts=view.counts.where(self.view.counts.notnull()))

    def error(self, result):
        return abs(result.irradiance_by_side / self.sound.irradiance_by_side - 1).values.max()


@pytest.fixture(scope="module", params=CASES, ids="-".join)
def case(request):
    return Case(*request.param)


def test_the_sectors_edge_cuts_the_moon(case):
    middle = (case.first + case.last) // 2
    for kept in [
        slice(case.first + 1, None),
        slice(case.last),
        slice(middle, None),
        slice(case.first + 1, case.last),
        slice(case.first - 2),
    ]:
        with finds("band_left_out", severity="warning"):
            result = case.sum(case.view.isel(sample=kept))
        assert result.flag == "partial_disk" and result.irradiance.isnull().all(), kept
    filled = case.altered(np.nan, sample=slice(case.first + 1))
    assert case.sum(filled).flag == "partial_disk"


def test_any_sector_is_right_or_flagged(case):
    for last in range(case.last - 1, case.last + 5):
        result = case.sum(case.view.isel(sample=slice(last)))
        assert result.flag == "partial_disk" or case.error(result) < 0.002
    assert result.flag == case.sound.flag


def test_the_scans_end_before_the_disk_is_whole_or_begin_after(case):
    for kept in (slice(case.whole[0]), slice(case.whole[-1] + 1, None)):
        assert case.sum(case.view.isel(scan=kept)).flag == "partial_disk"


def test_whole_scans_still_count_when_the_passage_is_cut_short(case):
    result = case.sum(case.view.isel(scan=slice(case.scan + 1)))
    assert result.flag == case.sound.flag
    assert abs(result.irradiance / case.sound.irradiance[0] - 1).max() < 0.005


@pytest.mark.parametrize("reading", ["dark", 0, np.nan, 4095])
def test_a_dead_detector_is_repaired(case, reading):
    n = case.detectors
    for dead in ([n // 2], [0], [n - 1], [n // 2 - 1, n // 2]):
        view = case.altered(case.dark if reading == "dark" else reading, detector=dead)
        with finds("input_repaired", severity="info"):
            result = case.sum(view)
        assert result.flag == "repaired" and case.error(result) < 0.005, dead
        assert result.repaired_share == pytest.approx(len(dead) / n, rel=0.1)


def test_a_weak_detector_and_a_dropped_line_are_repaired(case):
    line = {"detector": case.detectors // 2}
    weak = case.dark + 0.6 * (case.view.counts[0].isel(line) - case.dark)
    dropped = case.altered(case.dark, scan=case.scan, **line)
    for view in [dropped] + [case.altered(weak.values, **line)] * (case.band != "13"):
        result = case.sum(view)
        assert result.flag == "repaired" and case.error(result) < 0.005


@pytest.mark.parametrize("reading", ["dark", 0])
def test_a_blank_scan_is_repaired(case, reading):
    result = case.sum(case.altered(case.dark if reading == "dark" else 0, scan=case.scan))
    assert result.flag == "repaired" and case.error(result) < 0.005


def test_a_line_that_ends_in_zeros_is_repaired(case):
    rest = slice((case.first + case.last) // 2, None)
    result = case.sum(case.altered(0, scan=case.scan, detector=case.detectors // 2, sample=rest))
    assert result.flag == "repaired" and case.error(result) < 0.002


@pytest.mark.parametrize("fill", [0, -999])
def test_a_detector_without_a_gain_is_repaired(case, fill):
    for name in {"m1", "f_factor", "c"} & set(case.view):
        gain = case.view[name].where(case.view.detector != case.detectors // 2, fill)
        result = case.sum(case.view.assign({name: gain}))
        assert result.flag == "repaired" and case.error(result) < 0.005, name


def test_a_dead_detector_in_the_reference_band():
    case = Case("aqua", "13")
    assert case.error(case.sum(case.altered(case.dark, band=1, detector=5))) < 0.005


def test_what_no_other_scan_saw_is_damaged(case):
    alone = case.altered(case.dark, detector=case.detectors // 2).isel(scan=[case.scan])
    middle = (case.first + case.last) // 2
    columns = [case.altered(value, sample=middle) for value in (np.nan, case.dark)]
    for view in (alone, *columns, case.altered(np.nan)):
        result = case.sum(view)
        assert result.flag == "damaged" and result.irradiance.isnull().all()


@settings(max_examples=8)
@given(st.data())
def test_a_hot_sky_pixel_is_repaired(case, data):
    sky = st.integers(0, case.first - 3) | st.integers(case.last + 3, case.last + 4)
    where = {
        "sample": data.draw(sky),
        "detector": data.draw(st.integers(0, case.detectors - 1)),
        "scan": data.draw(st.sampled_from([case.scan, slice(None)])),
    }
    result = case.sum(case.altered(data.draw(st.sampled_from([1000, 4095])), **where))
    assert result.flag == "repaired" and case.error(result) < 0.001


def test_sums_that_disagree_are_warned_of(case):
    view = case.view.assign(velocity_km_s=1.05 * case.view.velocity_km_s)
    with finds("sums_disagree") as found:
        case.sum(view)
    assert case.band in found[0].bands and found[0].sensor == case.sensor.name
    lenient = load_settings({"moon": {"sums_tolerance": 0.1}})
    with finds():
        moon.integrate_event(view, case.sensor, settings=lenient)


def test_a_record_carries_what_was_found_in_each_view(case):
    dead = case.altered(case.dark, detector=case.detectors // 2)
    dead = dead.assign_coords(time=case.view.time + np.timedelta64(1, "s"))
    record = moon.observations_from_counts([case.view, dead], case.sensor)
    assert not qc.carried(record.isel(time=[0]))
    assert [one.code for one in qc.carried(record.isel(time=[1]))] == ["input_repaired"]


def test_views_may_differ_in_scans_and_be_padded(case):
    later = case.view.pad(scan=(0, 3), keep_attrs=True).isel(scan=slice(1, None))
    later = later.assign_coords(time=case.view.time + np.timedelta64(1, "s"))
    launch, calibrated = moon.launch_and_calibrated([case.view, later], case.sensor)
    assert (calibrated.flag == "").all()
    np.testing.assert_allclose(calibrated.irradiance[1], calibrated.irradiance[0], rtol=1e-4)
    alone = moon.observations_from_counts([case.view, later], case.sensor, at_launch=True)
    xr.testing.assert_identical(launch, alone)
    with pytest.raises(InputError, match="is also in"):
        moon.observations_from_counts([case.view, case.view], case.sensor)
