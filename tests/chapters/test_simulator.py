"""The simulator: that each fault is in every file it would touch, and that any sensor runs."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from helpers import ROOT
from lunarlib import InputError, io
from lunarlib.cli import main
from lunarlib.sensors import load_sensor
from lunarlib.simulate import earth, faults, key, lunar_counts, mission, simulate_mission, world
from lunarlib.support import paths
from missions import small_mission, small_sensor

DAY = world.DAY
SHORT = {"^launch = .*": "launch = 2023-09-01", "^(screen_steps|trend_reversal).*": ""}


def joined(folder):
    parts = [xr.load_dataset(file) for file in sorted(folder.glob("*.nc"))]
    return xr.concat(parts, "time", data_vars="minimal")


def signal(events):
    """Each event's mean dn in the scans that are fully lit and do not saturate."""
    dn = events.counts.where(events.counts < 4095) - events.space_counts
    return dn.where(events.solar_elevation_deg > 34).mean("scan")


def view(instrument, time):
    """The lunar counts nearest a time."""
    events = instrument.faults.lunar_events(instrument.sensor, instrument.seed)
    event = world.with_counts(events).sel(time=time, method="nearest")
    return lunar_counts.render_event(instrument, event).counts


def moonlight(counts):
    return (counts - counts.isel(sample=0).mean("scan")).sum(["scan", "sample"], min_count=1)


@pytest.mark.parametrize(("name", "bands"), [("noaa21", ("M1", "M4")), ("aqua", ("8", "3"))])
def test_a_step_and_a_dead_detector_are_in_every_file(tmp_path, name, bands):
    """Two missions have the same noise, so their ratio is the faults alone."""
    folders = clean, faulty = tmp_path / "clean", tmp_path / "rough"
    cuts = {"bands": bands, "edits": {"^launch = .*": "launch = 2021-06-01"}}
    path, _ = small_mission(name, clean, 2, kinds=[], **cuts)
    _, drawn = small_mission(name, faulty, 2, kinds=["gain_step", "dead_detector"], **cuts)
    sensor, step, dead = load_sensor(path), drawn["gain_step"], drawn["dead_detector"]
    variable = "m1" if name == "aqua" else "f_factor"
    before, after = (xr.load_dataset(folder / "truth.nc")[variable] for folder in folders)
    jump = (after / before).mean(set(after.dims) - {"time", "band"})
    np.testing.assert_allclose(jump.sel(time=slice(step.start - np.timedelta64(1, "s"))), 1)
    size = jump.isel(time=-1, drop=True)
    assert step.start in after.time and step.start - np.timedelta64(1, "s") in after.time
    assert abs(size - 1).max() == pytest.approx(abs(step.size), rel=0.25)

    def check(read, atol=2e-3):
        ratio = read(faulty) / read(clean)
        expected = xr.where(ratio.time >= step.start, 1 / size, 1.0)
        gone = dead.touches(ratio) if "detector" in ratio.dims else xr.DataArray(False)
        assert abs(ratio - expected).where(~gone).max() < atol
        assert (ratio.time >= step.start).any()
        if "detector" in ratio.dims:
            assert gone.any() and abs(ratio.where(gone).fillna(0)).max() < 0.02

    check(lambda folder: signal(joined(folder / "sd")))
    check(lambda folder: io.read_observations(folder / "lunar_launch.csv", sensor).irradiance)
    if name == "aqua":
        check(lambda folder: io.read_desert(folder / "desert_launch.csv").reflectance)
        rows = io.read_matchups(faulty / "matchups.csv")
        own = rows[(rows.band == dead.band) & (rows.detector == dead.detector)]
        assert own.time.max() < dead.start < rows.time.max()
    else:
        check(lambda folder: xr.load_dataset(folder / "earth_view.nc").dn)
    made = {clean: replace(drawn, drawn={}), faulty: drawn}
    check(
        lambda folder: moonlight(
            view(mission.instrument(sensor, 2, made[folder]), world.END)
        ).expand_dims(time=[world.END]),
        atol=4e-3,
    )


def test_a_late_and_broken_record(tmp_path):
    kinds = ["late_start", "late_earth", "early_end", "gap", "yaw", "scans", "orbit_drift"]
    path, drawn = small_mission("aqua", tmp_path, 1, kinds=kinds, bands=("8",), detectors=2)
    sensor, start, gap = load_sensor(path), drawn["late_start"].end, drawn["gap"]
    for kind in ("sd", "sdsm"):
        files = [io.read_calibrator_file(f, kind, sensor) for f in (tmp_path / kind).iterdir()]
        time = np.sort(np.concatenate([file.time for file in files]))
        assert start <= time[0] < start + 45 * DAY and time[-1] > world.END - 45 * DAY
        assert not gap.during(time).any() and np.diff(time).max() > 183 * DAY
        assert len({file.sizes["scan"] for file in files}) == 2
        yaw = io.open_events(tmp_path / f"{kind}_yaw", kind, sensor)
        assert np.ptp(yaw.time.values) < DAY and yaw.screen_closed.all()
        np.testing.assert_allclose(yaw.solar_azimuth_deg.mean("scan")[[0, -1]], [38, 58], atol=0.1)
    moon = io.read_observations(tmp_path / "lunar_launch.csv", sensor).time.values
    desert = io.read_desert(tmp_path / "desert_launch.csv").time.values
    assert start <= moon[0] < drawn["late_earth"].end <= desert[0]
    assert max(moon[-1], desert[-1]) < drawn["early_end"].start

    earlier, truth = (xr.load_dataset(tmp_path / name) for name in ("earlier.nc", "truth.nc"))
    assert start - 11 * DAY < earlier.time[-1] < start
    for name in ("h_factor", "m1", "rvs"):
        assert 0 < abs(earlier[name] / truth[name] - 1).max() < 0.006
    assert [line.split(":")[0] for line in truth.attrs["faults"].splitlines()] == [*drawn.drawn]


class TestOneFault:
    def pair(self, tmp_path, name, kind, bands):
        """An instrument without the fault and with it, and the fault."""
        sensor = load_sensor(small_sensor(name, tmp_path, bands))
        both = [mission.instrument(sensor, 1, faults.draw(sensor, 1, k)) for k in ([], [kind])]
        return *both, both[1].faults[kind]

    def in_diffuser(self, tmp_path, kind):
        *both, fault = self.pair(tmp_path, "aqua", kind, ("8",))
        time = both[0].schedule(10, 730, 21, "sd")
        clean, faulty = (signal(one.sd_events(time, np.ones(len(time), bool))) for one in both)
        return (faulty / clean).squeeze(["band", "subframe"]).dropna("time"), fault, both[0]

    def test_a_bad_event(self, tmp_path):
        ratio, fault, _ = self.in_diffuser(tmp_path, "bad_event")
        assert (ratio != 1).sum() == 1
        hit = ratio.sel(detector=fault.detector, time=slice(fault.start, None))[0]
        assert hit == pytest.approx(0.9, abs=0.002)

    def test_a_noisy_detector(self, tmp_path):
        ratio, fault, _ = self.in_diffuser(tmp_path, "noisy_detector")
        assert ratio.where(fault.touches(ratio)).std() == pytest.approx(0.02, rel=0.2)
        assert ratio.where(~fault.touches(ratio)).std() == 0

    def test_the_direction(self, tmp_path):
        ratio, fault, modis = self.in_diffuser(tmp_path, "direction")
        loss = 1 - modis.h(ratio.time, modis.sensor.wavelength_nm)
        assert abs(ratio - 1 - fault.size * loss).max() < 1e-3 < 0.007 < abs(ratio[-1] - 1).min()

    def test_tables_that_are_off_in_azimuth(self, tmp_path):
        clean, faulty, fault = self.pair(tmp_path, "snpp", "azimuth", ("M1",))
        xr.testing.assert_identical(clean.tables, faulty.tables)
        azimuth = clean.azimuth(np.arange("2015", "2016", dtype="datetime64[D]"))
        for name in ("sd_screen", "sun_screen", "brf_telescope"):
            error = (
                faulty.optics(35, azimuth, True)[name] / clean.optics(35, azimuth, True)[name] - 1
            )
            assert abs(error).max() == pytest.approx(fault.size, rel=0.02)
            assert abs(error.mean()) < 1e-4

    def test_the_last_sdsm_detector_drifts(self, tmp_path):
        *both, fault = self.pair(tmp_path, "aqua", "sdsm_drift", ("8",))
        time = world.END - DAY * np.arange(1, 5)
        clean, faulty = (one.sdsm_events(time, one.h(time, one.tables.wavelength)) for one in both)
        ratio = ((faulty.counts - 180) / (clean.counts - 180))[:, 33::3].mean(
            ["time", "scan", "sample"]
        )
        np.testing.assert_allclose(ratio, [1] * 8 + [1 + fault.size], atol=2e-4)

    def test_a_cut_moon_and_a_hot_pixel(self, tmp_path):
        *both, fault = self.pair(tmp_path, "noaa21", "cut_moon", ("M1",))
        clean, faulty = (moonlight(view(one, fault.start)).sum() for one in both)
        assert faulty / clean == pytest.approx(1 - fault.size, abs=0.025)
        clean, faulty = (mission.launch_observations(one.sensor, 1, one.faults) for one in both)
        lost = 1 - (faulty.irradiance / clean.irradiance).mean(["band", "ham_side"])
        assert lost.sel(time=fault.start) == pytest.approx(fault.size) == lost.sum()
        *both, fault = self.pair(tmp_path, "noaa21", "hot_pixel", ("M1",))
        clean, faulty = (view(one, fault.start) for one in both)
        assert (clean != faulty).sum() == 1 and (faulty - clean).max() > 500

    def test_terras_annual_term_grows_in_the_blue(self, tmp_path):
        *both, fault = self.pair(tmp_path, "terra", "polarisation", ("8", "1"))
        clean, faulty = (mission.launch_observations(one.sensor, 1, one.faults) for one in both)
        term = abs(faulty.irradiance / clean.irradiance - 1)
        assert term.sel(time=slice("2007-11")).max() == 0 and term.sel(band="1").max() < 5e-4
        assert 0 < term.sel(time="2012").max() < 0.004 < 0.007 < term.max() <= fault.size

    def test_aquas_orbit_drifts(self, tmp_path):
        clean, faulty, _ = self.pair(tmp_path, "aqua", "orbit_drift", ("8",))
        time = np.array(["2020-07-01", "2026-07-01"], "datetime64[ns]")
        normals = [np.cross(*one.faults.flown(one.sensor).state(time)) for one in (clean, faulty)]
        turned = np.angle((normals[1] @ [1, 1j, 0]) / (normals[0] @ [1, 1j, 0]), deg=True)
        np.testing.assert_allclose(13.6 + turned / 15, [13.6, 15.6], atol=0.01)
        angle = earth._overpasses(faulty).scan_angle
        change = abs(angle - angle.shift(time=16))
        assert change.sel(time="2019").max() < 1 < change.sel(time="2024").median()


@pytest.mark.parametrize(("name", "first"), [("aqua", "2002"), ("terra", "2012")])
def test_real_m1_has_the_signs_and_sizes_of_real_headers(data, name, first):
    """The settings were chosen from these headers, so this guards them and validates nothing."""
    rows = pd.read_csv(data / "checks" / "modis_m1_from_l1b.csv", dtype={"band": str})
    rows = rows[(rows.sensor == name) & (rows.time >= first)]
    real = rows.pivot(index="band", columns="time", values="m1_max").dropna()
    sensor = load_sensor(name).select(
        str(b) for b in (*range(1, 6), *range(8, 13)) if str(b) in real.index
    )
    change = (real.iloc[:, -1] / real.iloc[:, 0])[list(sensor.bands)].to_numpy()
    for seed in range(3):
        modis = mission.instrument(sensor, seed, faults.draw(sensor, seed, ["real_m1"]))
        m1 = modis.m1(list(real.columns)).max(["detector", "subframe", "mirror_side"])
        simulated = (m1[-1] / m1[0]).values
        clear = abs(change - 1) > 0.015
        assert (np.sign(simulated - 1) == np.sign(change - 1))[clear].all()
        assert (abs(simulated - change) < 0.02 + 0.2 * abs(change - 1)).all(), simulated - change


def test_the_seed_draws_every_kind_and_the_manual_lists_them(tmp_path):
    sensor = load_sensor(small_sensor("terra", tmp_path))
    drawn = [faults.draw(sensor, seed) for seed in range(12)]
    assert {kind for one in drawn for kind in one.drawn} == faults.PROBABILITIES.keys()
    assert len({tuple(one.lines()) for one in drawn}) == 12
    assert faults.draw(sensor, 3).lines() == drawn[3].lines()
    page = (ROOT / "book" / "simulator.md").read_text(encoding="utf-8")
    for kind, probability in faults.PROBABILITIES.items():
        assert f"| `{kind}` | " + (f"{probability:.0%}" if probability < 1 else "") in page


OWN_NAMES = {r"^(\d+) = \{": r'B\1 = { aliases = ["\1"],'}
SENSORS = {
    "no aggregation": ("snpp", ("M1", "M8"), {"^aggregation.*": ""}),
    "no snr_spec": ("snpp", ("M1", "I1"), {r"snr_spec = \[.*?\], ": ""}),
    "own band names": ("aqua", ("8", "12", "2"), OWN_NAMES),
    "one band that the desert cannot serve": ("aqua", ("26",), {}),
    "bare f_factor": (
        "snpp",
        ("M11",),
        {r", detectors.*\}": " }", "^(solar_spectrum|aggregation|instrument).*": ""},
    ),
    "a slow scanner with an infrared SDSM and half its striping": (
        "snpp",
        ("M1", "M8"),
        {"935]": "935, 1240]", "period_s = .*": "period_s = 40", r"e-4, 0.33e-2\]": "e-4]"},
    ),
    "bare m1": (
        "aqua",
        ("3", "9"),
        {r", detectors.*\}": " }", "^(s[dv]_scan_angle|out_of_band|instrument).*": ""},
    ),
    "m1 with other centres, orbit and sweet spots": (
        "snpp",
        ("M2", "M11"),
        {
            '"f_factor"': '"m1"',
            '"ham_side"': '"mirror_side"',
            "altitude_km = 824": "altitude_km = 500",
            "orbits_per_day = .*": "orbits_per_day = 15.2",
            "pixel_km = 0.75": "pixel_km = 4",
            "^sdsm_wavelength_nm.*": "sdsm_wavelength_nm = [440, 870]",
            "^sdsm_sweet.*": "sdsm_sweet_spot_deg = [20, 21]",
            "^sd_sweet.*": "sd_sweet_spot_deg = [18, 23]",
        },
    ),
}


@pytest.mark.parametrize("case", SENSORS)
def test_any_valid_sensor_file_gives_files_that_the_readers_take(tmp_path, monkeypatch, case):
    name, bands, edits = SENSORS[case]
    monkeypatch.setattr(world, "_MOST_COUNTS_FILES", 1)
    monkeypatch.setenv("LUNARLIB_CACHE", str(tmp_path / "cache"))
    sensor = load_sensor(small_sensor(name, tmp_path, bands, edits=SHORT | edits))
    mission.write_mission(sensor, tmp_path, 0, faults.draw(sensor, 0, faults.PROBABILITIES))
    tables = io.read_calibrator_file(tmp_path / "tables.nc", "tables", sensor)
    for kind in ("sd", "sdsm"):
        events = io.read_calibrator_file(min((tmp_path / kind).iterdir()), kind, sensor)
        low, high = getattr(sensor.calibrator, f"{kind}_sweet_spot_deg")
        assert tables.elevation.min() < low < high < tables.elevation.max()
        lit = events.counts.where(abs(events.solar_elevation_deg - (low + high) / 2) < 0.5)
        assert (lit.max(set(lit.dims) - {"band"}) > 200).all()
    counts = io.read_calibrator_file(*(tmp_path / "lunar_counts").iterdir(), "lunar_counts", sensor)
    assert (counts.counts.max(["scan", "detector", "sample"]) > 250).all()
    for table in ("observations.csv", "lunar_launch.csv"):
        assert (io.read_observations(tmp_path / table, sensor).irradiance > 0).all()
    if sensor.calibrator.equation == "m1":
        assert (io.read_desert(tmp_path / "desert.csv").reflectance > 0).all()
        assert set(io.read_matchups(tmp_path / "matchups.csv").detector) <= {0, 1, 2, 3}


def test_a_side_that_does_not_go_with_the_equation_is_refused(tmp_path):
    path = small_sensor("aqua", tmp_path, edits={'"mirror_side"': '"ham_side"'})
    with pytest.raises(InputError, match="mirror_side"):
        simulate_mission(path, tmp_path)


@pytest.mark.parametrize("flag", ["--anomalies", "--rough"])
def test_the_command_lists_the_faults_of_a_sensor_with_no_calibrator(tmp_path, capsys, flag):
    path = small_sensor("aqua", tmp_path, edits=SHORT | {r"^\[calibrator\][\s\S]*(?=^\[bands)": ""})
    assert main(["simulate", str(path), flag, "--out", str(tmp_path / "out")]) == 0
    assert re.search("^orbit_drift: from 2021", capsys.readouterr().err, re.MULTILINE)
    assert {file.name for file in (tmp_path / "out").iterdir()} == {"observations.csv", "truth.nc"}


def test_the_cache_follows_the_sensor_and_the_simulator_but_no_retrieval(tmp_path, monkeypatch):
    whole = load_sensor("aqua")
    here, there = (load_sensor(small_sensor("aqua", tmp_path / name)) for name in "ab")
    keys = [
        key.cache_key(s, 0, faults.NO_ANOMALIES) for s in (whole, whole.select("8"), here, there)
    ]
    assert len(set(keys)) == 3 and keys[2] == keys[3]
    assert key.cache_key(whole, 0, faults.Faults(anomalies=True)) != keys[0]
    assert all((paths.PACKAGE / name).exists() for name in key.CODE)
    monkeypatch.setattr(paths, "PACKAGE", tmp_path)
    used, unused = ["rvs/sixs.py", "equations/moon.py"], ["rvs/fitting.py", "io/formats/glod.py"]
    for name in used + unused:
        before = key.cache_key(whole, 0, faults.NO_ANOMALIES)
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("changed", encoding="utf-8")
        assert (key.cache_key(whole, 0, faults.NO_ANOMALIES) != before) == (name in used)
