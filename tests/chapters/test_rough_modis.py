"""MODIS's chapters on a simulated mission whose files are damaged by hand.

A run is slow, so faults that show in different places share one.
"""

from functools import cache

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from drifting import drift_orbit

import lunarlib
from helpers import ROOT, finds, rms_pct, run_chapter
from lunarlib import InputError, diffuser, io, moon, notebook, qc, rvs
from lunarlib.sensors import load_sensor

AQUA = load_sensor("aqua")
BANDS = ["3", "8", "10", "17", "5"]
MOON, DESERT = "lunar_launch.csv", "desert_launch.csv"
STEP = "2014-03-20"
CHAPTER = ROOT / "notebooks" / "modis_gain.ipynb"


@cache
def desert_table():
    desert = pd.read_csv(notebook.Mission(AQUA, seed=1).path(DESERT))
    others = [name for name in desert.filter(regex=r"_\d+$") if name.split("_")[1] not in BANDS]
    return desert.drop(columns=others)


@cache
def desert_bytes():
    return desert_table().to_csv(index=False).encode()


class Record:
    """A mission's files in memory, to be altered and then run through ``modis_gain``."""

    def __init__(self, whole, folder):
        self.files = {name: part.copy(deep=True) for name, part in whole.items()}
        self.truth, self.folder = self.files.pop("truth"), folder

    def keep(self, names, first="2000", last="2100"):
        for name in names:
            part = self.files[name]
            if name.endswith(".csv"):
                self.files[name] = part[(part.time >= first) & (part.time < last)]
            else:
                self.files[name] = part.sel(time=slice(first, str(int(last) - 1)))

    def scale_counts(self, name, factor):
        events = self.files[name]
        dn = events.counts - events.space_counts
        counts = (events.space_counts + dn * factor).where(events.counts < 4095, events.counts)
        events["counts"] = counts.transpose(*events.counts.dims).assign_attrs(events.counts.attrs)

    def drift_detector_9(self):
        sdsm = self.files["sdsm"]
        drift = 1 + 0.005 * years(sdsm.time) / 22 * (sdsm.wavelength == 936) * (sdsm.view == 0)
        dark = sdsm.counts.where(sdsm.view == 2).mean(["scan", "sample"])
        sdsm["counts"] = sdsm.counts.copy(data=((sdsm.counts - dark) * drift + dark).values)

    def darken_towards_the_telescope(self):
        centres = AQUA.wavelength_nm.sel(band=BANDS)
        h = self.truth.h_factor.interp(wavelength=centres.clip(412, 936)).drop_vars("wavelength")
        self.scale_counts("sd", h.interp(time=self.files["sd"].time) ** 0.1)

    def write(self):
        for name, part in self.files.items():
            path = self.folder / name
            if name.endswith(".csv"):
                untouched = name == DESERT and part.equals(desert_table())
                path.write_bytes(desert_bytes() if untouched else part.to_csv(index=False).encode())
                continue
            path = path if name.endswith(".nc") else path / "all.nc"
            path.parent.mkdir(exist_ok=True)
            part.drop_encoding().to_netcdf(path)

    def run(self, chapter="modis_gain", both_methods=False, cells=False, **parameters):
        """Run a chapter. It compares the methods, and keeps its cells' variables, only if asked."""
        self.write()
        out, path = self.folder / "out", chapter
        if chapter == "modis_gain" and not both_methods:
            copy, path = nbformat.read(CHAPTER, 4), self.folder / CHAPTER.name
            copy.cells = [c for c in copy.cells if "other-method" not in c.metadata.get("tags", ())]
            nbformat.write(copy, path)
        name = "modis_lut" if chapter == "modis_gain" else "desert_trend"
        with qc.collect() as self.findings:
            if cells:
                self.cells = run_chapter(path, out, data_dir=str(self.folder), **parameters)
                self.lut = xr.load_dataset(out / f"{name}.nc")
            else:
                self.lut = lunarlib.run(path, data_dir=str(self.folder), **parameters)[name]
        self.codes = {finding.code for finding in self.findings}
        if chapter == "modis_gain":
            true = self.truth.interp(time=self.lut.time)
            self.m1, self.rvs = self.lut.m1 / true.m1, self.lut.rvs / true.rvs
            self.gain = diffuser.detector_mean(self.m1) / self.rvs
        return self.lut

    def found(self, code):
        return [finding for finding in self.findings if finding.code == code]

    def assert_honest(self):
        for name, ratio in (("m1", self.m1), ("rvs", self.rvs)):
            error, stated = 100 * abs(ratio - 1), self.lut[f"{name}_uncertainty_pct"]
            others = set(error.dims) - {"band"}
            assert ((error <= 2 * stated + 1e-4).sum(others) >= 0.9 * error.count(others)).all()
        assert not (rms_pct(self.m1.where(self.lut.m1_status == 0)) > 0.5).any()


@pytest.fixture(scope="module")
def whole():
    mission = notebook.Mission(AQUA, seed=1)
    pixels = {"band": BANDS, "detector": slice(0, 19), "subframe": slice(0, 1)}
    files = {"tables.nc": xr.load_dataset(mission.path("tables.nc")).sel(band=BANDS)}
    for name in ("sdsm", "sd"):
        parts = [xr.load_dataset(path) for path in sorted(mission.path(name).glob("*.nc"))]
        events = xr.concat(parts, "time", data_vars="minimal")
        files[name] = events.sel(pixels) if name == "sd" else events
    views = pd.read_csv(mission.path(MOON))
    views = views[views.kind == "scheduled"]
    files[MOON] = views[views.band.astype(str).isin(BANDS)]
    files[DESERT] = desert_table()
    truth = {name: mission.truth(name, "sd") for name in ("m1", "rvs")}
    truth["h_factor"] = mission.truth("h_factor", "sdsm")
    return files | {"truth": xr.Dataset(truth).sel(pixels)}


@pytest.fixture
def record(whole, tmp_path):
    return Record(whole, tmp_path)


@pytest.fixture(scope="module")
def tidy(whole, tmp_path_factory):
    record = Record(whole, tmp_path_factory.mktemp("tidy"))
    record.run()
    return record


def years(time):
    return (time - np.datetime64("2002-07-03")) / np.timedelta64(1, "D") / 365.25


def test_a_tidy_mission_is_measured_throughout_with_no_alarm(tidy):
    tidy.assert_honest()
    assert not [one for one in tidy.findings if one.severity == "warning"]
    assert not tidy.codes & {"extrapolated", "m1_corrected", "input_unused"}
    assert (tidy.lut.rvs_status == 0).mean() > 0.97 and (tidy.lut.diffuser_correction == 1).all()
    assert tidy.lut.rvs_uncertainty_pct.median() < 0.3 > tidy.lut.m1_uncertainty_pct.median()


def test_no_label_leaks_into_the_table(tidy):
    names = [one.long_name for one in tidy.lut.data_vars.values() if "flag_values" not in one.attrs]
    assert len(set(names)) == len(names) and "desert" not in tidy.lut.m1.long_name


class TestLateStart:
    @pytest.fixture(autouse=True)
    def from_2012(self, record):
        record.keep(["sd", "sdsm", DESERT], "2012")  # the Moon's record still starts at launch

    def start_h(self, record):
        return list(record.truth.h_factor.interp(time=record.files["sdsm"].time[0]).values)

    def test_it_is_refused_without_rvs(self, record):
        with pytest.raises(InputError, match="launch on 2002-05-04.*start_rvs"):
            record.run(start_h=self.start_h(record))

    def test_starting_values_and_a_screen_that_never_opens(self, record):
        events = record.files["sd"]
        record.files["sd"] = events.isel(time=events.screen_closed.values == 1)
        first = record.truth.rvs.interp(time=record.files["sd"].time[0]).drop_vars("time")
        first.rename(scan_angle="scan_angle_deg").to_series().to_csv(record.folder / "start.csv")
        record.run(start_h=self.start_h(record), start_rvs=str(record.folder / "start.csv"))
        assert rms_pct(record.m1).max() < 0.3 and rms_pct(record.gain).max() < 0.5
        assert any(
            one.start < "2003" < "2011" < one.end < "2012" for one in record.found("input_unused")
        )
        record.assert_honest()

    def test_an_earlier_table(self, record, tidy):
        tidy.lut.sel(time=slice("2011"), h_time=slice("2011")).to_netcdf(record.folder / "old.nc")
        lut = record.run(earlier_files=[str(record.folder / "old.nc")])
        assert rms_pct(record.m1).max() < 0.3 and rms_pct(record.gain).max() < 0.6
        np.testing.assert_allclose(lut.ocean_bias[-1], tidy.lut.ocean_bias[-1], atol=1e-3)
        record.assert_honest()


@pytest.fixture(scope="module")
def late_desert(whole, tmp_path_factory):
    """The diffuser is also darker towards the telescope than towards the SDSM."""
    record = Record(whole, tmp_path_factory.mktemp("late_desert"))
    record.keep([DESERT], "2012")
    record.darken_towards_the_telescope()
    record.run(cells=True)
    return record


@pytest.fixture(scope="module")
def late_moon(whole, tmp_path_factory):
    """The SDSM's last detector drifts too, which the desert shows from the start."""
    record = Record(whole, tmp_path_factory.mktemp("late_moon"))
    record.keep([MOON], "2012")
    record.drift_detector_9()
    record.run(both_methods=True, cells=True)
    return record


@pytest.mark.parametrize(("late", "fixture"), [(DESERT, "late_desert"), (MOON, "late_moon")])
def test_a_late_record_is_tied_to_the_other(request, late, fixture):
    record = request.getfixturevalue(fixture)
    lut = record.lut
    assert rms_pct(record.gain.sel(band=["3", "8", "17"])).max() < 0.7
    status = lut.rvs_status.sel(mirror_side=1)
    assert (status.sel(band="8", time=slice("2013", None)) == 0).all()
    assert (status.sel(band="8", time="2008") == 2 * (late == DESERT)).all()
    # Bands 5 and 10 have only one of the two, so nothing ties them to launch.
    assert (status.sel(band="5" if late == DESERT else "10") == 2).all()
    assert any(
        ("5" if late == DESERT else "10") in one.bands for one in record.found("extrapolated")
    )
    record.assert_honest()


def test_years_past_the_moon_and_the_desert_are_marked(record):
    record.keep([MOON], last="2014")
    record.keep([DESERT], last="2012")
    lut = record.run()
    assert (lut.rvs_status.sel(time=slice("2015", None)) == 2).all()
    assert rms_pct(record.gain.sel(time=slice("2013"))).max() < 0.7
    stated = lut.rvs_uncertainty_pct.sel(band="8", scan_angle=-50)
    assert stated[-1].min() > 5 * stated.sel(time="2010").max()
    assert any(one.end.startswith("2024-12") for one in record.found("extrapolated"))
    record.assert_honest()


def test_a_drifting_orbit(record):
    record.files[DESERT] = drift_orbit(record.files[DESERT], AQUA, record.truth.rvs)
    lut = record.run(method="mcst")
    change = record.gain / record.gain.sel(time=slice("2021")).mean("time")
    assert abs(change.sel(time=slice("2022", None)) - 1).max() < 0.015
    assert (lut.rvs_status.sel(time="2024") == 0).all()
    assert record.found("input_unused")[0].start > "2022"


def test_the_deserts_trend_needs_no_repeat_angles_and_its_drift_rises_with_the_reading(record):
    table = pd.read_csv(notebook.Mission(AQUA, seed=1).path("desert.csv"))
    table = table.filter(regex=r"\D$|_[58]$")[table.time > "2015"]
    table = drift_orbit(table, AQUA, record.truth.rvs, start="2015", hours=1.0)
    table["reflectance_5"] *= 1.005 ** years(pd.to_datetime(table.time).dt.tz_localize(None))
    record.files = {"desert.csv": table}
    trends = record.run("desert_trending", method="mcst")
    true = record.truth.rvs.interp(time=trends.time, scan_angle=trends.scan_angle)
    true = true.sel(band=["8"]) / true.isel(time=0, drop=True)
    error = 100 * abs(trends.trend / true - 1)
    assert error.where(trends.trend_status == 0).quantile(0.99) < 1.5
    assert (error < 2 * trends.trend_uncertainty_pct).mean() > 0.9
    rate = trends.drift_pct_per_year
    assert rate.sel(band="5").median() == pytest.approx(0.5, abs=0.15)
    assert rate.comment == "positive when the sensor's reading rises"


def test_a_high_site_with_a_step_in_its_record(record):
    table = pd.read_csv(notebook.Mission(AQUA, seed=1).path("desert.csv"))
    table = table.filter(regex=r"\D$|_8$")[(table.time < "2007") & (table.mirror_side == 1)]
    record.files = {"desert.csv": table}
    record.write()
    views = io.read_desert(record.folder / "desert.csv")
    # Sand of 0.1 under the air of 3 km, which has 69% of the pressure at sea level.
    air = rvs.atmosphere(views, AQUA.wavelength_nm.sel(band=["8"]), altitude_km=3.0)
    noise = 1 + 0.003 * np.random.default_rng(0).standard_normal(len(table))
    toa = rvs.toa_reflectance(xr.DataArray(0.1), air).squeeze().values * noise
    table = table.assign(reflectance_8=toa * np.where(table.time > "2005-03", 1.03, 1), std_8=0.003)
    record.files = {"desert.csv": table}
    trends = record.run("desert_trending", cells=True, altitude_km=3.0)
    assert record.cells["rho"].sel(time=slice("2004")).median() == pytest.approx(0.1, abs=0.001)
    assert record.found("undeclared_step")[0].start.startswith("2005-0")
    assert trends.step_pct.item() == pytest.approx(3, abs=0.3)
    assert abs(trends.drift_pct_per_year).median() < 0.1


def test_a_noisy_detector_does_not_hide_a_step(record):
    events = record.files["sd"].sel(band=["8"], detector=slice(0, 3), time=slice("2012", "2017"))
    record.files["sd"] = events
    noise = events.time.copy(data=np.random.default_rng(2).normal(0, 0.03, events.sizes["time"]))
    step = xr.where(events.time > np.datetime64("2015-01-01"), 1.02, 1)
    record.scale_counts("sd", step * (1 + noise * (events.detector == 1)))
    imager = AQUA.select(["8"])
    reduced = diffuser.sd_factor(events, record.files["tables.nc"].sel(band=["8"]), imager)
    with finds("undeclared_step") as findings:
        found = diffuser.find_steps(reduced, imager)
    assert findings[0].start.startswith("2014-12")
    assert found.step_pct.item() == pytest.approx(-2, abs=0.4)


class TestDiffuserAgainstMoonAndDesert:
    def test_another_direction_is_corrected(self, late_desert):
        record, lut = late_desert, late_desert.lut
        late = lut.sel(band="8", time="2024")
        loss = record.truth.h_factor.sel(wavelength=412, time="2024").mean().item()
        for seen in (late.diffuser_by_desert_pct, late.diffuser_by_moon_pct):
            assert seen.mean() == pytest.approx(-10 * np.log(loss), abs=0.6)
        assert "8" in record.found("m1_corrected")[0].bands
        assert rms_pct(record.m1).max() < 0.3 and rms_pct(record.gain).max() < 0.6
        record.assert_honest()
        # The cell that applies the correction is safe to run again.
        (cell,) = [source for source in record.cells["In"] if "rvs.tie_m1" in source]
        exec(cell, record.cells)
        np.testing.assert_array_equal(record.cells["m1"], lut.m1)

    def test_a_drift_of_detector_9_is_corrected_along_its_own_course(self, late_moon):
        record = late_moon
        assert "sdsm_drift" in record.codes and rms_pct(record.m1).max() < 0.35
        assert record.cells["gap"] < 2  # between the methods, each of which has its own error
        record.assert_honest()

    def test_an_sdsm_that_ends_early_does_not_spoil_its_own_years(self, record):
        record.keep(["sdsm"], last="2016")
        lut = record.run()
        assert rms_pct(record.m1.sel(time=slice("2015"))).max() < 0.2
        assert (lut.m1_status.sel(time=slice("2017", None)) == 2).all()
        record.assert_honest()

    def test_a_drift_of_detector_9_that_is_left_in_enters_the_uncertainty(self, record):
        record.drift_detector_9()
        lut = record.run(follow_desert=False)
        assert abs(record.m1.isel(time=-1) - 1).mean() > 0.008
        assert "diffuser_suspect" in record.codes
        assert (lut.diffuser_correction == 1).all() and (lut.m1_status[-1] > 0).all()
        record.assert_honest()


class TestWhatTheDataAllow:
    def test_three_lunar_views_and_no_earth_views(self, record):
        record.keep(["sd", "sdsm"], last="2003")
        del record.files[DESERT]
        views = record.files[MOON]
        record.files[MOON] = views[views.time.isin(views.time.unique()[:3])]
        lut = record.run(both_methods=True)
        assert (lut.rvs_source == "prelaunch").all() and (lut.rvs_status == 2).all()
        assert "lacks: RVS from the Moon, RVS from the desert," in lut.corrections
        assert {"no_moon", "no_desert"} <= record.codes and rms_pct(record.m1).max() < 0.3
        record.assert_honest()

    def test_no_moon(self, record):
        record.keep(["sd", "sdsm", DESERT], last="2008")
        del record.files[MOON]
        record.run()
        self.assert_rvs_is_from(record, "desert", "no_moon")

    def test_no_desert_and_the_moon_from_counts(self, record):
        (record.folder / "lunar_counts").mkdir()
        for path in notebook.Mission(AQUA, seed=1).path("lunar_counts").glob("*.nc"):
            view = xr.load_dataset(path).sel(band=BANDS)
            view.to_netcdf(record.folder / "lunar_counts" / path.name)
        del record.files[MOON], record.files[DESERT]
        lut = record.run(source="counts", knots="2008-01-01,2012-01-01")
        assert (lut.rvs_source.sel(band="10") == "Moon").all()
        self.assert_rvs_is_from(record, "Moon", "no_desert")

    def assert_rvs_is_from(self, record, source, code):
        assert (record.lut.rvs_source.sel(band="8") == source).all()
        assert record.codes & {"no_moon", "no_desert"} == {code}
        applied = record.lut.corrections.split("; lacks")[0]
        assert f"RVS from the {source}" in applied and applied.count("RVS from") == 1
        assert rms_pct(record.gain).sel(band="8") < 0.7
        record.assert_honest()


def rename_bands(record):
    """Give a record's bands other names, and return the sensor's file that has those."""
    names = dict(zip(BANDS, ["sky", "violet", "teal", "vapour", "swir"], strict=True))
    text = (ROOT / "data" / "sensors" / "aqua.toml").read_text(encoding="utf-8")
    head, table = text.split("[bands]\n")
    lines = [line for line in head.splitlines() if not line.startswith(("aliases", "out_of_band"))]
    for line in table.splitlines():
        band, rest = line.split(" = ", 1)
        lines += ["[bands]"] * (band == "1") + [f"{names.get(band)} = {rest}"] * (band in names)
    path = record.folder / "mine.toml"
    path.write_text("\n".join(lines).replace("../responses/aqua.csv", "mine.txt"), encoding="utf-8")
    curves = [
        AQUA.responses[band].to_series().rename("response").reset_index().assign(band=name)
        for band, name in names.items()
    ]
    curves = pd.concat(curves).rename(columns={"wavelength": "wavelength_nm"})
    curves.to_csv(record.folder / "mine.txt", index=False)
    files = record.files
    for name in ("tables.nc", "sd", "sdsm"):
        files[name].attrs.pop("sensor")
    for name in ("tables.nc", "sd"):
        files[name] = files[name].assign_coords(band=list(names.values()))
    record.truth = record.truth.assign_coords(band=list(names.values()))
    files[MOON] = files[MOON].drop(columns="sensor", errors="ignore")
    files[MOON]["band"] = files[MOON].band.astype(str).map(names)
    new = {f"{q}_{b}": f"{q}_{name}" for b, name in names.items() for q in ("reflectance", "std")}
    files[DESERT] = files[DESERT].rename(columns=new)
    return str(path)


@pytest.fixture(scope="module")
def stepped(whole, tmp_path_factory):
    """The site also changes, and the bands have their own names."""
    record, step = Record(whole, tmp_path_factory.mktemp("shared")), np.datetime64(STEP)
    record.scale_counts("sd", xr.where(record.files["sd"].time >= step, 1.03, 1))
    for name, columns in ((MOON, "irradiance"), (DESERT, "reflectance_|std_")):
        table = record.files[name]
        table.loc[table.time >= STEP, table.filter(regex=columns).columns] *= 1.03
    record.truth["m1"] = record.truth.m1 / xr.where(record.truth.time >= step, 1.03, 1)
    table = record.files[DESERT]
    age = years(pd.to_datetime(table.time).dt.tz_localize(None))
    for name in table.filter(like="reflectance_"):
        table[name] *= 1 + 0.001 * age
    record.run(sensor=rename_bands(record))
    return record


def test_an_undeclared_step_of_gain_stays_out_of_the_trends(stepped, tidy):
    stepped.assert_honest()
    lut = stepped.lut.assign_coords(band=BANDS)
    assert lut.step_earliest.item() < pd.Timestamp(STEP).value < lut.step_latest.item()
    assert abs(lut.rvs / tidy.lut.rvs.interp(time=lut.time) - 1).max() < 0.002


def test_a_site_that_changes_does_not_move_m1(stepped):
    assert "site_suspect" in stepped.codes and (stepped.lut.diffuser_correction == 1).all()
    assert rms_pct(stepped.gain).max() < 0.5


def test_a_sensor_file_with_its_own_band_names(stepped, tidy, tmp_path):
    assert stepped.lut.rvs_source.values.tolist() == tidy.lut.rvs_source.values.tolist()
    table, path = stepped.files[DESERT], tmp_path / DESERT
    table[table.time < "2007"].to_csv(path, index=False)
    sensor = str(stepped.folder / "mine.toml")
    cells = run_chapter("desert_trending", tmp_path, sensor=sensor, desert_file=str(path))
    assert cells["shown"] == "violet" and cells["product"].trend.notnull().all()


@pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
def test_each_detectors_own_m1_reaches_the_moon():
    view = notebook.Mission(AQUA, seed=1).lunar_view(0).sel(band=["8"]).isel(detector=slice(10))
    imager, middle = AQUA.select(["8"]), view.detector.isin([3, 4, 5, 6])
    time = view.time.values + np.array([-400, -1, 1], "timedelta64[D]")
    aged = xr.DataArray([0, 1, 1], {"time": time}) * xr.where(middle, 0.1, 0.0) + 1
    m1 = (view.m1_launch.drop_vars("time", errors="ignore") * aged).transpose("time", ...)
    right, own, band_mean = (
        moon.observations_from_counts([seen], imager, at_launch=True).irradiance.mean()
        for seen in (
            view.assign(m1_launch=m1.isel(time=1, drop=True)),
            rvs.with_detector_m1(view, m1),
            view,
        )
    )
    change = diffuser.m1_change(m1)[1].mean()
    assert own * change == pytest.approx(right.item(), rel=1e-4)
    assert band_mean * change < 0.99 * right
