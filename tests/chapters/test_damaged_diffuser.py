"""Simulated diffuser records, damaged by hand: each result is right, or says that it is not."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from helpers import ROOT, rms_pct, run_chapter
from lunarlib import diffuser, io, notebook
from lunarlib.diffuser.events import Flag
from lunarlib.errors import InputError, InputWarning
from lunarlib.io.storage.products import write_netcdf
from lunarlib.plots.chapters import viirs_f_factor as figures
from lunarlib.sensors import load_sensor

BANDS = {"snpp": ["M1", "M3", "M5", "M7", "M8"], "aqua": ["8", "3", "17"]}
FAMILIES = pytest.mark.parametrize("name", BANDS)
STEP = np.datetime64("2014-06-10")


@pytest.fixture(scope="module")
def tidy():
    """The parts of both missions, in a few bands and up to 2016."""
    missions = {}
    for name, bands in BANDS.items():
        sensor = load_sensor(name)
        mission, years = notebook.Mission(sensor, seed=1), slice(None, "2016")
        variable = sensor.calibrator.equation
        missions[name] = {
            "sd": io.open_events(mission.path("sd"), "sd", sensor).sel(band=bands, time=years),
            "sdsm": io.open_events(mission.path("sdsm"), "sdsm", sensor).sel(time=years),
            "tables": io.read_netcdf(mission.path("tables.nc")),
            "truth": mission.truth(variable, "sd").sel(band=bands),
            "true_h": mission.truth("h_factor", "sdsm"),
        }
        if name == "snpp":
            missions[name]["earth_view"] = io.read_netcdf(mission.path("earth_view.nc"))
            missions[name]["moon"] = pd.read_csv(mission.path("lunar_launch.csv"), comment="#")
    return missions


@dataclass
class Result:
    product: xr.Dataset
    error: xr.DataArray
    status: xr.DataArray
    uncertainty: xr.DataArray
    said: str

    def is_honest(self):
        within = (abs(self.error) < 2 * self.uncertainty).sum() / self.error.count()
        measured = rms_pct(1 + self.error.where(self.status == 0) / 100).fillna(0)
        return bool(within >= 0.9 and (measured < 0.5).all())


def m1_product(sensor, folder, start_h=(), earlier_files=()):
    """The diffuser's part of the ``modis_gain`` chapter."""
    imager, mission = load_sensor(sensor), notebook.Mission(load_sensor(sensor), folder)
    tables = io.read_calibrator_file(mission.path("tables.nc"), "tables", imager)
    reduced = diffuser.sd_factor(io.open_events(folder / "sd", "sd", imager), tables, imager)
    degradation = mission.h_factor(start_h=start_h, earlier=mission.earlier(earlier_files))
    steps = diffuser.find_steps(reduced, imager)
    imager = imager.select(reduced.band.values).with_steps(steps.step_time)
    h_band, dates = diffuser.h_by_band(degradation, imager), imager.calibrator.gain_steps
    reduced = diffuser.screen_events(reduced, dates)
    reduced = diffuser.refine_azimuth(reduced, imager, mission.yaw("sd"), h_band)
    events, closed = diffuser.m1_events(reduced.factor, h_band), reduced.screen_closed
    stamps = diffuser.lut_times(reduced.time, 30, dates)
    m1 = diffuser.m1_table(events, closed, imager, stamps, "obpg")
    terms = diffuser.h_quality(degradation, imager, stamps), reduced.azimuth_uncertainty_pct
    quality = diffuser.table_quality("m1", m1, events[closed.values], steps, *terms)
    product = quality.assign(m1=m1, flag=reduced.flag.rename(time="event_time"))
    return product.assign(steps).assign(diffuser.h_record(degradation))


@pytest.fixture
def calibrate(tidy, tmp_path, monkeypatch):
    """Write a mission with some parts replaced, or left out as None, and calibrate it."""

    def run(name, sensor=None, options=None, draw=False, **changed):
        parts, folder = tidy[name] | changed, tmp_path / str(len(list(tmp_path.iterdir())))
        for key in parts.keys() & {"sd", "sdsm", "sd_yaw", "sdsm_yaw"}:
            for n, file in enumerate(parts[key] if isinstance(parts[key], list) else [parts[key]]):
                write_netcdf(file, folder / key / f"{n}.nc")
        for key in ("tables", "earth_view"):
            if parts.get(key) is not None:
                write_netcdf(parts[key], folder / f"{key}.nc")
        if parts.get("moon") is not None:
            parts["moon"].to_csv(folder / "lunar_launch.csv", index=False)
        options = {"sensor": sensor or name, **(options or {})}
        with warnings.catch_warnings(record=True) as caught, monkeypatch.context() as patch:
            warnings.simplefilter("always", InputWarning)
            for key, value in vars(figures).items():
                if not draw and getattr(value, "__module__", "") == figures.__name__:
                    patch.setattr(figures, key, lambda *_: None)
            if name == "snpp":
                run_chapter("viirs_f_factor", folder, data_dir=str(folder), **options)
                product = io.read_netcdf(folder / "f_factor_lut.nc")
            else:
                product = m1_product(folder=folder, **options)
        key = parts["truth"].name
        error = 100 * (product[key] / parts["truth"].interp(time=product.time) - 1)
        said = "\n".join(str(w.message) for w in caught if w.category is InputWarning)
        status, uncertainty = product[f"{key}_status"], product[f"{key}_uncertainty_pct"]
        return Result(product, error, status, uncertainty, said)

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
def test_a_tidy_record_raises_no_alarm_whatever_its_files_numbers_of_scans(calibrate, tidy, name):
    files = {}
    for kind in ("sd", "sdsm"):
        early, late = (tidy[name][kind].sel(time=s) for s in (slice("2013"), slice("2014", None)))
        files[kind] = [early, late.isel(scan=slice(1, None))]
    found = calibrate(name, **files)
    assert found.said == "" and found.is_honest()
    assert (found.status.where(found.error.notnull()) > 0).mean() < 0.001
    assert (rms_pct(1 + found.error / 100) < 0.3).all()


@FAMILIES
def test_a_late_record_needs_its_starting_values(calibrate, tidy, tmp_path, name):
    whole = tidy[name]
    late = {kind: whole[kind].sel(time=slice("2014", None)) for kind in ("sd", "sdsm")}
    with pytest.raises(InputError, match=f"2014-01.*launch on {load_sensor(name).launch}"):
        calibrate(name, **late)

    values = {"start_h": whole["true_h"].interp(time=late["sdsm"].time[0]).values.tolist()}
    if name == "snpp":
        unsure = calibrate(name, options=values, **late)
        assert "give start_f" in unsure.said and unsure.is_honest()
        first = whole["truth"].interp(time=late["sd"].time[0]).sel(gain="high")
        values["start_f"] = first.mean(["detector", "ham_side"]).values.tolist()
    earlier = calibrate(name, **{kind: whole[kind].sel(time=slice("2013")) for kind in late})
    write_netcdf(earlier.product, tmp_path / "before.nc")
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
    first, last = re.search(r"depart from the table .*? in (\S+) to (\S+)", found.said).groups()
    assert "2013" < first < str(STEP) < last < "2016"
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
    assert "no usable diffuser event" in found.said and "step" not in found.said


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
    assert ("does not declare lies between 2014-0" in found.said) != declared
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
    assert (
        f"band {one} detector 3" in found.said and f"band {other} detector 7: noisy" in found.said
    )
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
    assert "from the seasonal pattern alone" in found.said and found.is_honest()
    assert (rms_pct(1 + found.error / 100) < 0.3).all()

    # One year cannot show a seasonal pattern, so here the yaws do all the work.
    end = tidy[name]["sd"].time.values[0] + np.timedelta64(400, "D")
    parts = {kind: tidy[name][kind].sel(time=slice(end)) for kind in ("sd", "sdsm")}
    yaws = {f"{kind}_yaw": yawed(parts[kind], true, kind) for kind in parts}
    unrefined, found = (calibrate(name, tables=wrong, **parts, **extra) for extra in ({}, yaws))
    assert "from the yaw events" in found.said and found.is_honest()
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
    assert "the SDSM's last detector" in found.said and found.is_honest()
    assert abs(found.product.reference_drift_pct[-1]) > 0.4


def with_moon(moon, factor):
    """Lunar views with their irradiance multiplied by a function of the years since 2012."""
    years = (pd.to_datetime(moon.time) - pd.Timestamp("2012", tz="UTC")).dt.days / 365.25
    return moon.assign(irradiance=moon.irradiance * factor(years))


def test_a_yearly_term_in_the_moon_does_not_move_the_table(calibrate, tidy):
    moon = tidy["snpp"]["moon"]
    size = 0.005 + 0.01 * (moon.band == "M1")
    moon = with_moon(moon, lambda years: 1 + size * np.cos(2 * np.pi * years - 0.5))
    pair = moon.time[moon.kind == "scheduled"].unique()[20:22]  # two blunders, which are no step
    moon["irradiance"] *= 1 - 0.03 * moon.time.isin(pair)
    found, plain = calibrate("snpp", moon=moon), calibrate("snpp")
    assert found.said == "" and abs(found.error - plain.error).max() < 0.15


def test_a_step_in_the_moon_alone_is_reported_and_enters_the_uncertainty(calibrate, tidy):
    moon = with_moon(tidy["snpp"]["moon"], lambda years: 1 + 0.02 * (years > 3.1))
    found = calibrate("snpp", moon=moon)
    assert "steps against the diffuser's between 2015-0" in found.said and found.is_honest()
    assert (rms_pct(1 + found.error / 100) < 0.3).all()
    assert found.uncertainty.sel(time="2016").min() > 1 > found.uncertainty.sel(time="2014").max()


def test_an_sdsm_that_fails_harms_no_earlier_entry(calibrate, tidy):
    sdsm = tidy["snpp"]["sdsm"].sel(time=slice("2014"))
    lost = (sdsm.wavelength == 450) & (sdsm.time.dt.year == 2014)
    found = calibrate("snpp", sdsm=sdsm.assign(counts=sdsm.counts.where(~lost)))
    assert "H is held" in found.said and "(wavelength 450" in found.said and found.is_honest()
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
    found = calibrate("snpp", moon=few, earth_view=None, draw=not views)
    assert "from the diffuser alone" in found.said and "striping is not corrected" in found.said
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
