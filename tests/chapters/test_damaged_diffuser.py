"""Simulated diffuser records, damaged by hand: each result is right, or says that it is not."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lunarlib
from helpers import ROOT, rms_pct
from lunarlib import io, notebook, qc
from lunarlib.diffuser.events import Flag
from lunarlib.errors import InputError
from lunarlib.sensors import load_sensor
from missions import CHAPTERS, without_figures

BANDS = {"snpp": ["M1", "M3", "M5", "M7", "M8"], "aqua": ["8", "3", "17"]}
PIXELS = {"snpp": {"detector": slice(16)}, "aqua": {"detector": slice(20), "subframe": slice(2)}}
# The MODIS here has no desert to check its diffuser. The allowance for that would hide faults.
DIFFUSER_ALONE = {"rvs": {"direction_share": 0.0, "diffuser_drift": 0.0}}
OF_RVS = {"no_desert", "no_moon"}
FAMILIES = pytest.mark.parametrize("name", BANDS)
pytestmark = pytest.mark.filterwarnings("error::FutureWarning")
STEP = np.datetime64("2014-06-10")


@pytest.fixture(scope="module")
def tidy():
    """The parts of both missions, in a few bands and up to 2016."""
    missions = {}
    for name, bands in BANDS.items():
        sensor = load_sensor(name)
        mission, years = notebook.Mission(sensor, seed=1), slice(None, "2016")
        variable, pixels = sensor.calibrator.equation, PIXELS[name]
        sd = io.open_events(mission.path("sd"), "sd", sensor, lazy=True)
        missions[name] = {
            "sd": sd.sel(band=bands, time=years).isel(pixels).compute(),
            "sdsm": io.open_events(mission.path("sdsm"), "sdsm", sensor).sel(time=years),
            "tables": io.read_netcdf(mission.path("tables.nc")),
            "truth": mission.truth(variable, "sd").sel(band=bands).isel(pixels),
            "true_h": mission.truth("h_factor", "sdsm"),
        }
        if name == "snpp":
            missions[name]["earth_view"] = io.read_netcdf(mission.path("earth_view.nc"))
            missions[name]["moon"] = pd.read_csv(mission.path("lunar_launch.csv"), comment="#")
        else:
            missions[name]["true_rvs"] = mission.truth("rvs", "sd")
    return missions


@dataclass
class Result:
    product: xr.Dataset
    error: xr.DataArray
    status: xr.DataArray
    uncertainty: xr.DataArray
    findings: list

    def found(self, code):
        return [one for one in self.findings if one.code == code]

    @property
    def codes(self):
        return {one.code for one in self.findings} - OF_RVS

    def is_honest(self):
        within = (abs(self.error) < 2 * self.uncertainty).sum() / self.error.count()
        measured = rms_pct(1 + self.error.where(self.status == 0) / 100).fillna(0)
        return bool(within >= 0.9 and (measured < 0.5).all())


@pytest.fixture(scope="module")
def calibrate(tidy, tmp_path_factory):
    """Write a mission with some parts replaced, or left out as None, and calibrate it."""

    def run(name, sensor=None, options=None, draw=False, **changed):
        parts, folder = tidy[name] | changed, tmp_path_factory.mktemp(name)
        for key in parts.keys() & {"sd", "sdsm", "sd_yaw", "sdsm_yaw"}:
            (folder / key).mkdir()
            for n, file in enumerate(parts[key] if isinstance(parts[key], list) else [parts[key]]):
                file.drop_encoding().to_netcdf(folder / key / f"{n}.nc")
        for key in ("tables", "earth_view"):
            if parts.get(key) is not None:
                parts[key].drop_encoding().to_netcdf(folder / f"{key}.nc")
        if parts.get("moon") is not None:
            parts["moon"].to_csv(folder / "lunar_launch.csv", index=False)
        chapter, table = CHAPTERS[load_sensor(name).instrument]
        options = {"sensor": sensor or name, "data_dir": str(folder), **(options or {})}
        with qc.collect() as found, without_figures(chapter, unless=draw):
            product = lunarlib.run(chapter, settings=DIFFUSER_ALONE, **options)[table]
        key = parts["truth"].name
        error = 100 * (product[key] / parts["truth"].interp(time=product.time) - 1)
        status, uncertainty = product[f"{key}_status"], product[f"{key}_uncertainty_pct"]
        return Result(product, error, status, uncertainty, found)

    return run


@pytest.fixture(scope="module")
def undamaged(calibrate, tidy):
    """Each mission's result, from files with different numbers of scans."""

    @cache
    def run(name):
        files = {}
        for kind in ("sd", "sdsm"):
            whole = tidy[name][kind]
            early, late = whole.sel(time=slice("2013")), whole.sel(time=slice("2014", None))
            files[kind] = [early, late.isel(scan=slice(1, None))]
        return calibrate(name, draw=name == "aqua", **files)

    return run


def scaled(sd, gain):
    """Diffuser events with their signal multiplied."""
    counts = sd.space_counts + (sd.counts - sd.space_counts) * gain
    return sd.assign(counts=counts.where(sd.counts < 4095, 4095).astype("float32"))


def without(events, first, last):
    return events.drop_sel(time=events.time.sel(time=slice(first, last)))


def sensor_file(tmp_path, name, old, new):
    text = (ROOT / "data" / "sensors" / f"{name}.toml").read_text(encoding="utf-8")
    path = tmp_path / f"{name}.toml"
    text = pd.Series([text]).str.replace(old, new, regex=True).item()
    path.write_text(text.replace("../", f"{(ROOT / 'data').as_posix()}/"), encoding="utf-8")
    return str(path)


@FAMILIES
def test_an_undamaged_record_has_no_findings_whatever_its_numbers_of_scans(undamaged, name):
    found = undamaged(name)
    assert not found.codes and found.is_honest()
    assert found.product.band.values.tolist() == BANDS[name]
    assert (found.status.where(found.error.notnull()) > 0).mean() < 0.001
    assert (rms_pct(1 + found.error / 100) < 0.3).all()


@FAMILIES
def test_a_late_record_needs_its_starting_values(calibrate, tidy, tmp_path, name):
    whole = tidy[name]
    late = {kind: whole[kind].sel(time=slice("2014", None)) for kind in ("sd", "sdsm")}
    values = {}
    if name == "aqua":
        rvs = whole["true_rvs"].interp(time=late["sd"].time[0]).rename(scan_angle="scan_angle_deg")
        rvs.to_series().to_csv(tmp_path / "rvs.csv")
        values["start_rvs"] = str(tmp_path / "rvs.csv")
    with pytest.raises(InputError, match=f"2014-01.*launch on {load_sensor(name).launch}.*start_h"):
        calibrate(name, options=values, **late)

    values["start_h"] = whole["true_h"].interp(time=late["sdsm"].time[0]).values.tolist()
    if name == "snpp":
        unsure = calibrate(name, options=values, **late)
        assert "late_start" in unsure.codes and unsure.is_honest()
        first = whole["truth"].interp(time=late["sd"].time[0]).sel(gain="high")
        values["start_f"] = first.mean(["detector", "ham_side"]).values.tolist()
    earlier = calibrate(name, **{kind: whole[kind].sel(time=slice("2013")) for kind in late})
    earlier.product.to_netcdf(tmp_path / "before.nc")
    for options in (values, {"earlier_files": [str(tmp_path / "before.nc")]}):
        found = calibrate(name, options=options, **late)
        assert (rms_pct(1 + found.error / 100) < 0.3).all() and found.is_honest()

    later = {kind: whole[kind].sel(time=slice("2015", None)) for kind in late}
    with pytest.raises(InputError, match="must reach to within 60 days of 2015-01"):
        calibrate(name, options=options, **later)


def test_a_fall_too_slow_for_a_step_and_too_fast_for_the_table_is_named(calibrate, tidy):
    def gain(time):
        return 1 - 0.06 * ((time - STEP) / np.timedelta64(100, "D")).clip(0, 1)

    sd, truth = tidy["aqua"]["sd"], tidy["aqua"]["truth"]
    truth = (truth / gain(truth.time)).rename("m1")
    found = calibrate("aqua", sd=scaled(sd, gain(sd.time)), truth=truth)
    (misfit,) = found.found("table_misfit")
    assert "2013" < misfit.start < str(STEP) < misfit.end < "2016" and "17" in misfit.bands
    error, status = (each.sel(band="17") for each in (abs(found.error), found.status))
    assert error.max() > 1.5 and error.where(status == 0).max() < 0.5


@FAMILIES
def test_six_months_without_events_are_bridged(calibrate, tidy, name):
    gap = {kind: without(tidy[name][kind], "2012-01", "2012-06") for kind in ("sd", "sdsm")}
    found = calibrate(name, **gap)
    inside, real = {"time": slice("2012-01", "2012-06")}, found.error.notnull()
    assert abs(found.error).max() < 1 and found.is_honest()
    assert ((found.status == 1) | ~real).sel(inside).all()
    assert ((found.status == 0) | ~real).sel(time=slice("2012-08", None)).mean() > 0.999
    assert found.uncertainty.sel(time="2012-04").mean() > 2 * found.uncertainty[-1].min()
    gaps = [one for one in found.found("gap") if one.bands]  # those of the SDSM name no band
    assert any(one.start < "2012-02" and one.end > "2012-06" for one in gaps)
    assert not found.codes & {"undeclared_step", "lunar_step", "table_misfit"}


@FAMILIES
@pytest.mark.parametrize("declared", [True, False])
def test_a_step_of_gain_is_dated_and_never_crossed(calibrate, tidy, tmp_path, name, declared):
    sd, truth = tidy[name]["sd"], tidy[name]["truth"]
    sides = [STEP - np.timedelta64(1, "s"), STEP]
    truth = truth.interp(time=np.union1d(truth.time, sides))
    changed = {
        "sd": scaled(sd, xr.where(sd.time >= STEP, 1 / 1.03, 1)),
        "truth": truth.where(truth.time < STEP, truth * 1.03),
    }
    if name == "snpp":
        moon = tidy[name]["moon"]
        column = next(c for c in moon if c.startswith("irradiance"))
        changed["moon"] = moon.assign(
            **{column: moon[column] / (1 + 0.03 * (moon.time > str(STEP)))}
        )
    sensor = sensor_file(tmp_path, name, "\nside =", f"\ngain_steps = [{STEP}]\nside =")
    found = calibrate(name, sensor if declared else None, **changed)
    step = found.product.squeeze("step")
    assert step.step_earliest <= STEP <= step.step_latest and step.step_declared == declared
    assert step.step_latest - step.step_earliest < np.timedelta64(25, "D")
    np.testing.assert_allclose(step.step_pct, 3, atol=0.3)
    warned = found.found("undeclared_step")
    assert [one.start < str(STEP) < one.end for one in warned] == [True] * (not declared)
    assert all(set(one.bands) == set(BANDS[name]) and 2.7 < one.size_pct < 4 for one in warned)
    beside = found.error.where(found.status == 0).sel(time=slice("2014-04", "2014-08"))
    others = set(beside.dims) - {"time", "band"}
    assert abs(beside.mean(others)).max() < 0.3 and beside.count() > 0 and found.is_honest()
    assert not (abs(found.error) > np.maximum(2 * found.uncertainty, 1)).any()


@FAMILIES
def test_a_bad_event_and_a_noisy_detector_are_flagged_by_detector(calibrate, tidy, name):
    sd, (one, other) = tidy[name]["sd"], BANDS[name][:2]
    when = sd.time[sd.get("screen_closed", 1) + 0 * sd.side[:, 0] == 1].sel(time="2013-09")[0]
    bad = (sd.time == when.values) & (sd.band == one) & (sd.detector == 3)
    noise = sd.time.copy(data=np.random.default_rng(0).normal(0, 0.02, sd.sizes["time"]))
    noisy = (sd.band == other) & (sd.detector == 7)
    found = calibrate(name, sd=scaled(sd, (1 - 0.1 * bad) * (1 + noise.drop_attrs() * noisy)))
    flag = found.product.flag.isel(subframe=0, missing_dims="ignore")
    then = flag.sel(event_time=when.values, band=one) == Flag.OUTLIER
    assert then.detector[then].values.tolist() == [3]
    share = (flag == Flag.NOISY_DETECTOR).mean("event_time")
    assert share.where(noisy).max() > 0.9 and share.where(~noisy).max() == 0
    (outlier,), (scatter,) = found.found("outliers"), found.found("noisy_detector")
    assert one in outlier.bands and scatter.bands == (other,) and 1.5 < scatter.size_pct < 2.5
    assert abs(found.error.where(~noisy)).max() < 0.6 and found.is_honest()
    assert rms_pct(1 + found.error.where(noisy) / 100).max() < 0.5


def yawed(events, tables, kind):
    """An early event, repeated on 15 orbits across the azimuths, as the `tables` would light it."""
    event, azimuth = events.isel(time=0, drop=True), np.linspace(38, 58, 15)
    time = events.time.values[0] + np.arange(1, 16) * np.timedelta64(101, "m")
    swept = event.expand_dims(time=time)
    turn = xr.DataArray(azimuth, {"time": time}) - event.solar_azimuth_deg.mean()
    swept["solar_azimuth_deg"] = event.solar_azimuth_deg + turn

    def change(table):
        new, old = (
            table.interp(
                elevation=e.solar_elevation_deg.variable, azimuth=e.solar_azimuth_deg.variable
            ).drop_vars(["elevation", "azimuth"])
            for e in (swept, event)
        )
        return new / old

    if kind == "sd":
        return scaled(swept, change(tables.sd_screen * tables.brf_telescope))
    dark = event.counts.where(event.view == 2).mean(["scan", "sample"])
    light = change(tables.sd_screen * tables.brf_sdsm).where(
        event.view == 0, change(tables.sun_screen)
    )
    return swept.assign(counts=dark + (swept.counts - dark) * light)


@FAMILIES
def test_tables_that_are_off_across_azimuth_are_refined(calibrate, tidy, name):
    true = tidy[name]["tables"]
    tilt, wave = 0.005 * (true.azimuth - 48) / 10, 0.005 * np.sin((true.azimuth - 48) / 4)
    wrong = true.assign(
        sd_screen=true.sd_screen * (1 + tilt),
        sun_screen=true.sun_screen * (1 + wave),
        brf_telescope=true.brf_telescope * (1 + tilt),
    )
    found = calibrate(name, tables=wrong)
    assert "azimuth_pattern" in found.codes and found.is_honest()
    assert (rms_pct(1 + found.error / 100) < 0.3).all()

    # One year cannot show a seasonal pattern, so here the yaws do all the work.
    end = tidy[name]["sd"].time.values[0] + np.timedelta64(400, "D")
    parts = {kind: tidy[name][kind].sel(time=slice(end)) for kind in ("sd", "sdsm")}
    yaws = {f"{kind}_yaw": yawed(parts[kind], true, kind) for kind in parts}
    unrefined, found = (calibrate(name, tables=wrong, **parts, **extra) for extra in ({}, yaws))
    assert "azimuth_pattern" in found.codes - unrefined.codes and found.is_honest()
    right, others = calibrate(name, **parts), set(found.error.dims) - {"time", "band"}
    before, after = (abs((r.error - right.error).mean(others)).max() for r in (unrefined, found))
    assert after < 0.3 < before
    assert (rms_pct(1 + found.error / 100) < 0.3).all()


@FAMILIES
def test_a_drift_of_the_last_sdsm_detector_enters_the_uncertainty(calibrate, tidy, name):
    sdsm = tidy[name]["sdsm"]
    age = (sdsm.time - sdsm.time[0]) / (sdsm.time[-1] - sdsm.time[0])
    drifts = (sdsm.wavelength == sdsm.wavelength[-1].item()) & (sdsm.view == 0)
    dark = sdsm.counts.where(sdsm.view == 2).mean(["scan", "sample"])
    counts = dark + (sdsm.counts - dark) * (1 + 0.005 * age * drifts)
    found = calibrate(name, sdsm=sdsm.assign(counts=counts))
    assert "sdsm_drift" in found.codes and found.is_honest()
    assert abs(found.product.reference_drift_pct[-1]) > 0.4


def with_moon(moon, factor):
    """Lunar views with their irradiance multiplied by a function of the years since 2012."""
    years = (pd.to_datetime(moon.time) - pd.Timestamp("2012", tz="UTC")).dt.days / 365.25
    return moon.assign(irradiance=moon.irradiance * factor(years))


def test_a_seasonal_term_in_the_moon_does_not_move_the_table(calibrate, undamaged, tidy):
    moon = tidy["snpp"]["moon"]
    size = 0.005 + 0.01 * (moon.band == "M1")
    moon = with_moon(moon, lambda years: 1 + size * np.cos(2 * np.pi * years - 0.5))
    pair = moon.time[moon.kind == "scheduled"].unique()[20:22]  # two outliers, which are no step
    moon["irradiance"] *= 1 - 0.03 * moon.time.isin(pair)
    found, plain = calibrate("snpp", moon=moon), undamaged("snpp")
    assert found.codes <= {"seasonal_term"} and abs(found.error - plain.error).max() < 0.15


def test_a_step_in_the_moon_alone_is_reported_and_enters_the_uncertainty(calibrate, tidy):
    moon = with_moon(tidy["snpp"]["moon"], lambda years: 1 + 0.02 * (years > 3.1))
    found = calibrate("snpp", moon=moon)
    (step,) = found.found("lunar_step")
    assert "2015" < step.start < step.end < "2015-10" and found.is_honest()
    assert (rms_pct(1 + found.error / 100) < 0.3).all()
    assert found.uncertainty.sel(time="2016").min() > 1 > found.uncertainty.sel(time="2014").max()


def test_an_sdsm_that_fails_harms_no_earlier_entry(calibrate, tidy):
    sdsm = tidy["snpp"]["sdsm"].sel(time=slice("2014"))
    lost = (sdsm.wavelength == 450) & (sdsm.time.dt.year == 2014)
    found = calibrate("snpp", sdsm=sdsm.assign(counts=sdsm.counts.where(~lost)))
    (held,), (silent,) = found.found("extrapolated"), found.found("gap")
    assert held.start > "2015" > silent.end > silent.start > "2013-12" and found.is_honest()
    assert (rms_pct(1 + found.error.sel(time=slice("2014")) / 100) < 0.3).all()


def test_a_step_that_a_gap_hides_enters_the_uncertainty(calibrate, tidy):
    sd, truth = without(tidy["snpp"]["sd"], "2014-05-20", "2014-11-20"), tidy["snpp"]["truth"]
    truth = truth.interp(time=np.union1d(truth.time, [STEP - np.timedelta64(1, "s"), STEP]))
    found = calibrate(
        "snpp",
        sd=scaled(sd, xr.where(sd.time >= STEP, 1 / 1.015, 1)),
        truth=truth.where(truth.time < STEP, truth * 1.015),
        moon=with_moon(tidy["snpp"]["moon"], lambda years: 1 / (1 + 0.015 * (years > 2.44))),
    )
    inside = found.error.sel(time=slice("2014-05-20", "2014-11-20"))
    assert abs(inside).max() > 0.6 and not (abs(inside) > 2 * found.uncertainty).any()


@pytest.mark.parametrize("views", [0, 3])
def test_without_the_moon_or_the_earth_the_table_is_the_diffusers(calibrate, tidy, views):
    moon = tidy["snpp"]["moon"]
    few = moon[moon.time.isin(moon.time.unique()[:views])] if views else None
    sd = tidy["snpp"]["sd"].drop_vars([] if views else "counts_std")
    found = calibrate("snpp", sd=sd, moon=few, earth_view=None, draw=not views)
    assert ("snr" in found.product) == bool(views)
    assert found.codes == {"too_few_observations", "striping_not_corrected"}
    assert found.product.corrections.endswith("lunar trend, striping") and found.is_honest()
    blue = {"band": "M1", "time": found.error.time[-1]}
    assert found.error.sel(blue).mean() < -5 and (found.status.sel(blue)[:16] == 2).all()


def test_a_new_mission_with_a_bare_sensor_file_gets_a_full_product(calibrate, tidy, tmp_path):
    sensor = sensor_file(tmp_path, "snpp", r"\naggregation.*| snr_spec = \[.*?\],", "")
    young = {kind: tidy["snpp"][kind].sel(time=slice("2012-01")) for kind in ("sd", "sdsm")}
    found = calibrate("snpp", sensor, draw=True, **young)
    assert found.is_honest() and found.product.snr.sel(band="M1", gain="high").min() > 352
    optics = found.product.throughput.isel(time=-1).interp(grid_wavelength=862)
    rise = found.product.f_factor.sel(band="M7").mean(["detector", "ham_side", "gain"])
    assert optics == pytest.approx((rise[0] / rise[-1]).item(), rel=0.01)
    peak = found.product.prelaunch_response.sel(band="M7").idxmax()
    assert 840 < peak < 885
