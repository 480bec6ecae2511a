"""The chapters' products against the simulator's truth, on seeds that the book does not use."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import lunarlib
from helpers import rms_pct, run_chapter
from lunarlib import diffuser, io, models, notebook, rvs
from lunarlib.sensors import load_sensor
from lunarlib.simulate import mission
from missions import without_figures

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")


def truth(name, seed, variable, beside, time):
    return notebook.Mission(load_sensor(name), seed=seed).truth(variable, beside).interp(time=time)


@pytest.mark.parametrize(
    ("name", "method"), [("noaa21", "obpg"), ("aqua", "obpg"), ("aqua", "mcst")]
)
def test_h_of_ones_own_files_simulates_nothing(tmp_path, monkeypatch, name, method):
    simulated = notebook.Mission(load_sensor(name))
    for part in ("tables.nc", "sdsm"):
        (tmp_path / part).symlink_to(simulated.path(part))
    true = simulated.truth("h_factor", "sdsm")
    monkeypatch.setattr(mission, "cached_part", lambda *_: pytest.fail("a mission was simulated"))
    h = lunarlib.run("h_factor", sensor=name, method=method, data_dir=str(tmp_path))["h_factor"]
    assert h.attrs["sensor"] == name
    assert (rms_pct(h.h_factor / true.interp(time=h.time), "wavelength") < 0.2).all()


@pytest.fixture(scope="module")
def h_file(tmp_path_factory):
    """The path of a simulated mission's ``h_factor.nc``, which is made once."""

    @cache
    def run(name, seed):
        folder = tmp_path_factory.mktemp("h")
        with without_figures("h_factor", unless=name == "noaa20"):
            lunarlib.run("h_factor", sensor=name, seed=seed, output_dir=folder)
        return str(folder / "h_factor.nc")

    return run


class TestViirs:
    @pytest.mark.parametrize(
        ("name", "seed"), [("snpp", 1), ("snpp", 2), ("noaa20", 3), ("noaa21", 4)]
    )
    def test_h_and_f(self, tmp_path, h_file, name, seed):
        h = io.read_netcdf(h_file(name, seed))
        for variable, keep in (("h_factor", "wavelength"), ("h_band", "band")):
            assert (
                rms_pct(h[variable] / truth(name, seed, variable, "sdsm", h.time), keep) < 0.2
            ).all()
        xr.testing.assert_allclose(
            notebook.Mission(load_sensor(name), seed=seed).h_factor().h_factor, h.h_factor
        )

        options = {"sensor": name, "seed": seed, "h_factor_file": h_file(name, seed)}
        # The book draws SNPP's figures, and the rough missions NOAA-20's.
        with without_figures("viirs_f_factor", unless=name == "noaa21"):
            run = run_chapter("viirs_f_factor", tmp_path, **options)
        lut = io.read_netcdf(tmp_path / "f_factor_lut.nc")
        assert "warning" not in lut.finding_severity
        true = truth(name, seed, "f_factor", "sd", lut.time)
        error = lut.f_factor / true
        assert error.count() > 0.995 * true.count()
        assert (rms_pct(error) < 0.3).all()
        late = error.sel(gain="high").isel(time=slice(-36, None)).mean(["time", "ham_side"])
        assert (late.max("detector") - late.min("detector")).max() < 0.002
        assert set(diffuser.flag_report(run["flag"]).index) >= {"no_sweet_spot", "dead_detector"}
        if name == "snpp":
            self.check_snpp(h, error, run, true)

    def check_snpp(self, h, error, run, true):
        loss = 1 - (h.h_factor / h.screen_change).sel(time="2021-07").mean("time")
        assert 0.42 < loss.sel(wavelength=412) < 0.5 and 0.017 < loss.sel(wavelength=935) < 0.024
        rise = (true.sel(band="M7", time="2021-07").mean() / true.sel(band="M7")[0].mean()).item()
        assert rise == pytest.approx(1.83, abs=0.06)
        alone = (
            run["mean_sd"].sel(band="M1", time="2021").mean()
            / true.sel(band="M1", gain="high", time="2021").mean()
        )
        assert 0.88 < alone < 0.93
        assert np.ptp(run["late"][0].dropna("detector").values) > 0.02
        before, after = slice("2018-12-24", "2019-02-23"), slice("2019-02-25", "2019-04-24")
        red = h.h_factor.sel(wavelength=935)
        assert red.sel(time=after).mean() / red.sel(time=before).mean() < 0.994
        step = error.sel(time=after).mean("time") / error.sel(time=before).mean("time")
        assert (rms_pct(step) < 0.1).all()

    def test_table_3_removes_snpps_striping(self, tmp_path, h_file):
        options = {"seed": 1, "striping": "published", "h_factor_file": h_file("snpp", 1)}
        with without_figures("viirs_f_factor"):
            run = run_chapter("viirs_f_factor", tmp_path, **options)
        assert np.ptp(run["late"][1].dropna("detector").values) < 0.002


class TestModis:
    @pytest.mark.parametrize(
        ("name", "seed", "method"),
        [("aqua", 1, "obpg"), ("terra", 2, "obpg"), ("terra", 2, "mcst")],
    )
    def test_m1_and_rvs(self, name, seed, method):
        # The book and the rough missions draw the figures of OBPG's method.
        with without_figures("modis_gain", unless=method == "mcst"):
            lut = lunarlib.run("modis_gain", sensor=name, seed=seed, method=method)["modis_lut"]
        true = {v: truth(name, seed, v, "sd", lut.time) for v in ("m1", "rvs", "open_over_closed")}
        land = ~lut.band.isin([str(band) for band in range(8, 17)])
        in_m1 = lut.m1 / true["m1"] / true["open_over_closed"].where(land & (method == "mcst"), 1)
        assert in_m1.count() > 0.995 * true["m1"].count()
        by_band = rms_pct(in_m1)
        assert (by_band**2).mean() ** 0.5 < 0.3
        # MCST draws straight lines through a curved H, and allows no infrared degradation.
        off_the_lines = ["5", "9", "10", "26"] if method == "mcst" else []
        assert (by_band.drop_sel(band=off_the_lines) < 0.3).all()
        assert (rms_pct(in_m1.mean(["detector", "subframe"]) * true["rvs"] / lut.rvs) < 0.7).all()
        np.testing.assert_allclose(lut.rvs.sel(scan_angle=24.5), 1)
        blue = diffuser.detector_mean(lut.m1.sel(band="8")).mean("mirror_side")
        assert blue[0] / blue[-1] < 0.6
        edge = lut.rvs.sel(band="8", scan_angle=-53.5, mirror_side=1)
        assert 1.17 < edge.max() / edge[0] < 1.22 and edge.idxmax().dt.year in (2010, 2011)
        if name == "terra":
            sides = slice("2000-10-30T23:59:59", "2000-10-31T00:00:00")
            jump = [
                diffuser.detector_mean(m1.sel(time=sides)).mean(["band", "mirror_side"])
                for m1 in (lut.m1, true["m1"])
            ]
            assert jump[0][1] / jump[0][0] == pytest.approx(
                (jump[1][1] / jump[1][0]).item(), abs=0.003
            )
        pixel = {"band": "8", "detector": 0, "subframe": 0, "mirror_side": 1}
        plain, ocean = (
            rvs.apply_m1(lut, xr.DataArray(1e3), "2020-01-01", 0.0, o, **pixel).radiance
            for o in (False, True)
        )
        assert ocean / plain == pytest.approx(
            1 / lut.ocean_bias.sel(band="8").interp(time="2020-01-01").item()
        )


class TestMoon:
    @pytest.mark.parametrize(("seed", "method"), [(1, "binned"), (2, "joint"), (3, "binned")])
    def test_a_fitted_moon_cuts_the_scatter_threefold_out_of_sample(self, tmp_path, seed, method):
        run = run_chapter("phase_libration", tmp_path, seed=seed, method=method)
        scatter = run["scatter"].unscheduled.mean("band")
        assert scatter.sel(model="ROLO") / scatter.sel(model=method) >= 3
        assert models.load_model(tmp_path / "lunar_model.nc").phase_ranges_deg[0][1] > 75

    @pytest.mark.parametrize(
        "options",
        [
            {"sensor": "noaa20", "fit": "piecewise"},
            {"sensor": "aqua"},
            {"sensor": "noaa20", "source": "counts"},
        ],
    )
    def test_trends(self, options):
        trend = lunarlib.run("lunar_trending", seed=1, **options)["lunar_trend"]
        error = trend.fit / truth(
            options["sensor"], 1, "coefficient", "lunar_launch.csv", trend.time
        )
        # The simulated Moon itself is 0.3% RMS from ROLO in libration.
        assert (rms_pct(error / error.mean("time")) < 0.45).all()
        assert trend.drift_ci95_pct_per_year.notnull().all()

    def test_normalising_to_the_diffuser(self, tmp_path):
        sensor = load_sensor("noaa21")
        f_factor = mission.instrument(sensor, 0).f_factor(
            np.arange("2022-12", "2025-01", dtype="datetime64[M]")
        )
        io.write_product(xr.Dataset({"f_factor": f_factor}), tmp_path / "lut.nc", "", [])
        run = run_chapter(
            "lunar_trending", tmp_path, sensor="noaa21", diffuser_file=str(tmp_path / "lut.nc")
        )
        assert run["curve"].sel(band="M1").mean() == pytest.approx(
            f_factor.sel(band="M1").mean().item(), rel=0.01
        )

    def test_counts_chapter_on_viirs(self, tmp_path):
        run = run_chapter("lunar_irradiance", tmp_path, sensor="noaa20", seed=1, event=2)
        assert run["f_os_image"] == pytest.approx(run["f_os"], rel=0.03)
        assert list(run["restored"]) == ["M7"]
