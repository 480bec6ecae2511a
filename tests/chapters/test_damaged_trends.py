"""Lunar records, altered by hand, through the two lunar chapters and the commands."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import lunarlib
from helpers import series, table
from lunarlib import InputError, io, moon, notebook, qc, stats
from lunarlib.cli import main
from lunarlib.sensors import load_sensor

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
BANDS = {"aqua": ["8", "1"], "snpp": ["M1", "M7"]}


def trend(folder, sensor, seen=None, **options):
    if seen is not None:
        options["observations"] = str(io.write_observations(seen, folder / "seen.csv"))
    return lunarlib.run("lunar_trending", sensor=sensor, **options)["lunar_trend"]


def warned(product):
    """The warnings that a product holds, by code."""
    return {one.code: one for one in qc.carried(product) if one.severity == "warning"}


@pytest.fixture(scope="module", params=list(BANDS))
def tidy(request, tmp_path_factory):
    name = request.param
    seen = notebook.Mission(load_sensor(name)).observations(name="lunar_launch.csv")
    seen = seen.sel(band=BANDS[name], time=seen.kind == "scheduled")
    return name, seen, trend(tmp_path_factory.mktemp(name), name, seen)


def changed(tidy, folder, factor, **options):
    name, seen, _ = tidy
    return trend(folder, name, seen.assign(irradiance=seen.irradiance / factor), **options)


def test_a_tidy_record_raises_no_alarm(tidy):
    *_, product = tidy
    assert not warned(product) and not product.sizes["step"]
    assert (product.annual_factor == 1).all() and product.annual_amplitude_pct.max() < 0.2
    assert (product.fit_status.where(product.flag == "", 0) == 0).all()


def test_each_variable_has_its_own_label(tidy):
    *_, product = tidy
    labels = [variable.long_name for variable in product.data_vars.values()]
    assert len(set(labels)) == len(labels)
    assert product.coefficient.long_name == "lunar calibration coefficient"
    assert product.fit.units == "1" and product.scatter_pct.units == "percent"


def test_a_wrong_clock_is_in_the_product(tmp_path):
    seen = notebook.Mission(load_sensor("snpp")).observations(name="lunar_launch.csv")
    seen = seen.sel(band=BANDS["snpp"], time=seen.kind == "scheduled").isel(time=slice(30))
    late = seen.assign_coords(time=seen.time + np.timedelta64(8, "h"))
    assert "clock_suspect" in warned(trend(tmp_path, "snpp", late))


def test_a_trend_inherits_the_kind_and_the_findings_of_the_diffusers_table(tmp_path):
    seen = notebook.Mission(load_sensor("snpp")).observations(name="lunar_launch.csv")
    seen = seen.sel(band=BANDS["snpp"]).isel(time=slice(30)).assign_attrs(data_kind="measured")
    table = xr.ones_like(seen.irradiance).expand_dims(gain=["high"]).to_dataset(name="f_factor")
    step = qc.Finding("lunar_step", "warning", "a step")
    path = io.write_product(
        table,
        tmp_path / "lut.nc",
        "F",
        [xr.Dataset(attrs={"data_kind": "simulated"})],
        findings=[step],
    )
    found = trend(tmp_path, "snpp", seen, diffuser_file=path)
    assert step in qc.carried(found) and found.data_kind == "measured and simulated"
    assert "lut.nc" in found.input_checksums


def test_one_band_one_time_or_another_order_gives_the_same_numbers():
    snpp = load_sensor("snpp")
    seen = notebook.Mission(snpp).observations(name="lunar_launch.csv").isel(time=slice(4))
    whole = moon.measured_over_model(seen, snpp)
    for chosen in ({"band": "M4"}, {"time": seen.time.values[2]}):
        one = moon.measured_over_model(seen.sel(chosen), snpp).ratio
        xr.testing.assert_allclose(one.squeeze(), whole.ratio.sel(chosen))
    coefficient = moon.lunar_coefficient(whole)
    backwards = moon.normalise_to_first(coefficient.sortby("time", ascending=False))
    xr.testing.assert_equal(backwards.sortby("time"), moon.normalise_to_first(coefficient))


def test_an_undeclared_step_is_found_dated_and_kept_sharp(tidy, tmp_path):
    _, seen, before = tidy
    when = np.datetime64("2017-02-01")
    step = 1 + 0.03 * (seen.time > when)
    after = changed(tidy, tmp_path, step)
    assert after.sizes["step"] == 1 and after.step_earliest < when < after.step_latest
    assert after.step_latest - after.step_earliest < np.timedelta64(65, "D")
    np.testing.assert_allclose(after.step_pct, 3, atol=0.3)
    finding = warned(after)["undeclared_step"]
    assert finding.start[:10] == str(after.step_earliest.values[0])[:10] < str(when) < finding.end
    assert set(finding.bands) == set(seen.band.values) and abs(finding.size_pct - 3) < 0.3
    declared = trend(tmp_path, tidy[0], seen, breaks=str(when))
    assert declared.step_declared.all() and not warned(declared)
    assert abs(after.fit / step / declared.fit - 1).max() < 0.001
    assert abs(after.fit / step / before.fit - 1).max() < 0.005


@pytest.mark.parametrize("grows", [False, True])
def test_a_seasonal_term_is_measured_and_biases_nothing(tidy, tmp_path, grows):
    _, seen, before = tidy
    years = (seen.time - seen.time[0]) / np.timedelta64(8766, "h")
    size = years / years[-1] if grows else 1
    after = changed(tidy, tmp_path, 1 + 0.01 * size * np.cos(2 * np.pi * years))
    middle = (np.arange(after.sizes["period"]) + 0.5) / after.sizes["period"]
    expected = xr.DataArray(middle if grows else 1 + 0 * middle, dims="period")
    assert abs(after.annual_amplitude_pct - expected).max() < 0.15
    assert abs(after.fit / before.fit - 1).max() < 0.0015
    assert abs(after.drift_pct_per_year - before.drift_pct_per_year).max() < 0.01
    assert not after.sizes["step"] and (after.flag == before.flag).all()


def test_excluded_views_leave_the_curve_bridged_or_extrapolated(tidy, tmp_path):
    name, seen, _ = tidy
    dates = seen.time.dt.strftime("%Y-%m-%d").values[[*range(40, 48), *range(-5, 0)]]
    (tmp_path / "out.csv").write_text("time,reason\n" + "".join(f"{day},x\n" for day in dates))
    product = trend(tmp_path, name, seen, exclude=str(tmp_path / "out.csv"))
    assert (product.flag[40:48] == "excluded").all() and product.coefficient[40:48].isnull().all()
    assert (product.fit_status[40:48] == 1).all() and (product.fit_status[-1] == 2).all()
    stated = product.fit_uncertainty_pct
    assert (stated[-1] > stated[-5]).all() and (stated[44] > stated[30]).all()


def test_knots_let_the_piecewise_fit_bend(tidy, tmp_path):
    _, seen, before = tidy
    knots = ["2011-01-01", "2013-06-01", "2016-01-01", "2020-01-01"]
    first, second = ((seen.time - np.datetime64(k)) / np.timedelta64(365, "D") for k in knots[2:])
    bend = 1 + 0.04 * (first.clip(0) - 2 * second.clip(0))
    assert "curve_misfit" in warned(changed(tidy, tmp_path, bend, fit="piecewise"))
    after = changed(tidy, tmp_path, bend, fit="piecewise", knots=knots)
    assert ((after.fit / bend / before.fit - 1) ** 2).mean() ** 0.5 < 0.003 and not warned(after)


def errors_pct(product, name, factor=1):
    """The curve against the truth, both as a change since the first view."""
    truth = notebook.Mission(load_sensor(name)).truth("coefficient", "lunar_launch.csv")
    truth = stats.interpolate(truth, product.time) * factor
    return 100 * abs(product.fit / truth * truth.isel(time=0, drop=True) - 1)


def test_the_uncertainty_covers_the_error_and_is_not_padded(tidy):
    name, _, product = tidy
    score = errors_pct(product, name) / product.fit_uncertainty_pct
    assert (score < 2).mean() > 0.9 and (score**2).mean() ** 0.5 > 0.4
    assert (product.flag[:3] == "").all()


def test_a_step_before_the_last_two_views_is_not_passed_over(tidy, tmp_path):
    name, seen, _ = tidy
    seen = seen.sel(time=slice("2023-04-30"))  # the last views follow no gap
    step = 1 + 0.03 * (seen.time > seen.time[-3])
    after = trend(tmp_path, name, seen.assign(irradiance=seen.irradiance / step))
    assert warned(after)["outliers_at_end"].start[:10] == str(seen.time.values[-2])[:10]
    assert (after.fit_status[-2:] == 2).all() and (after.fit_status[-3] == 0).all()
    assert (errors_pct(after, name, step) < 2 * after.fit_uncertainty_pct)[-2:].all()


def test_a_steep_start_is_kept_and_an_outlier_is_not():
    months = np.delete(np.arange(60), [3, 6, 7, 8, 9])
    ratio = series(0.6 + 0.4 * np.exp(-np.arange(60) / 10), step=30)[months]
    ratio[30] *= 1.03
    flag = ratio.copy(data=np.full(ratio.shape, "", object))
    ratios = xr.Dataset({"ratio": ratio, "flag": flag, "kind": flag})
    ratios["phase_deg"] = xr.full_like(ratio, 51.0)
    assert np.flatnonzero(moon.flag_outliers(ratios).flag == "outlier").tolist() == [30]
    ratios["ratio"] = ratio * (1 + 0.03 * (ratio.time > ratio.time[28]))
    beside_a_step = moon.flag_outliers(ratios, steps=ratio.time.values[[29]])
    assert beside_a_step.flag[30] == "outlier"


def test_a_sparse_curve_joins_its_points():
    points = series([1, 1.2, np.nan, 1.3, 1.31], step=800)
    np.testing.assert_allclose(moon.running_curve(points, 365), [1, 1.2, 1.25, 1.3, 1.31])


@pytest.fixture
def counts(tmp_path):
    """Two bands of Aqua's ten simulated views."""
    folder = tmp_path / "lunar_counts"
    folder.mkdir()
    for file in notebook.Mission(load_sensor("aqua")).path("lunar_counts").glob("*.nc"):
        xr.load_dataset(file).sel(band=["8", "9"]).drop_encoding().to_netcdf(folder / file.name)
    return sorted(folder.iterdir())


def test_ten_views(counts, tmp_path):
    product = trend(tmp_path, "aqua", data_dir=str(tmp_path), source="counts")
    assert (product.flag == "").all() and not warned(product)
    truth = notebook.Mission(load_sensor("aqua")).truth("coefficient", "lunar_launch.csv")
    error = product.fit / stats.interpolate(truth, product.time)
    assert abs(error / error.mean("time") - 1).max() < 0.005
    assert (errors_pct(product, "aqua") < 2 * product.fit_uncertainty_pct).all()
    assert product.fit_uncertainty_pct.max() < 0.5 and product.scatter_pct.isnull().all()
    outlier = product.time == product.time[6]
    ratios = product.assign(ratio=(1 - 0.1 * outlier) / product.coefficient)
    assert ((moon.flag_outliers(ratios).flag == "outlier") == outlier).all()


def test_faults_in_the_files_reach_the_tables_and_commands(counts, tmp_path, capsys):
    cut, dead = (xr.load_dataset(file).drop_encoding() for file in counts[:2])
    cut.isel(sample=slice(7, None)).to_netcdf(counts[0])
    dead.assign(counts=dead.counts.where(dead.detector != 4)).to_netcdf(counts[1])
    counts[2].write_bytes(counts[2].read_bytes()[:900])
    options = {"data_dir": str(tmp_path), "output_dir": tmp_path / "out", "event": 0}
    with pytest.raises(InputError, match=f"{counts[2].name}.*skip_broken"):
        lunarlib.run("lunar_irradiance", **options)
    found = lunarlib.run("lunar_irradiance", skip_broken=True, **options).findings
    assert found.code.is_unique and counts[2].name in found.set_index("code").message.file_skipped
    assert {"band_left_out", "input_repaired"} < set(found.code)
    product = trend(tmp_path, "aqua", data_dir=str(tmp_path / "out"))
    assert product.sizes["time"] == 9 and (product.flag[0] == "partial_disk").all()
    assert product.repaired[1].all() and (product.flag[1:] == "").all()
    assert main(["predict", str(tmp_path / "out" / "observations.csv"), "--sensor", "aqua"]) == 0
    assert (
        table(capsys.readouterr().out).flag.fillna("").tolist() == ["partial_disk"] * 4 + [""] * 32
    )


def test_a_sensor_without_aggregation_has_square_pixels():
    snpp = load_sensor("snpp")
    plain = replace(snpp, calibrator=replace(snpp.calibrator, aggregation=()))
    view = notebook.Mission(snpp).lunar_view(0).sel(band=["M1"])
    square = moon.integrate_event(view.drop_vars("aggregation"), plain).irradiance
    narrow = moon.integrate_event(view, snpp).irradiance
    np.testing.assert_allclose(square, narrow * 3 / view.aggregation.item())
