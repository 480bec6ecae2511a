"""Level 1A granules to a mission folder: small ones made here, and third-party ones in place."""

import os
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import granules
import lunarlib
from granules import Scene, modis_granule, modis_lut, viirs_granule
from helpers import finds, table
from lunarlib import InputError, compare, io, moon, qc
from lunarlib.cli import main
from lunarlib.geometry.frames import to_j2000
from lunarlib.ingest import run
from lunarlib.ingest.view import Setup
from lunarlib.io.formats.level1.files import gather
from lunarlib.io.formats.records import POSITION
from lunarlib.sensors import load_sensor
from lunarlib.support.workers import Workers

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
PASSAGE = range(-40, 40)
VIIRS_PASSAGE = range(-20, 20)
FEW = ["1", "8"]
VIIRS_FEW = ["M1", "M6", "I1"]
NARROW_MIDDLE = np.repeat([1, 2, 1], [48, 3104, 48])  # as long a line, with no 3:1 zone


def ingest(paths, out, name="aqua", lut="", bands=FEW, elements=(), **options):
    setup = Setup(load_sensor(name).select(bands), lut, **options)
    outcomes = []
    run.ingest(gather(paths), setup, out, outcomes.append, elements)
    return outcomes


def found(outcomes):
    return [outcome.found for outcome in outcomes]


def error_pct(path, name):
    """By time, band and side, against what the granules were given."""
    sensor, seen = load_sensor(name), io.read_observations(path)
    return 100 * (seen.irradiance / (granules.SHARE_OF_SUN * sensor.solar_irradiance()) - 1)


def within(error, limit):
    return error.size > 0 and bool((abs(error) < limit).all())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def listed(folder):
    return table((folder / "findings.csv").read_text())


@pytest.fixture(scope="module")
def lut(tmp_path_factory):
    return modis_lut(tmp_path_factory.mktemp("lut") / "lut.hdf")


@pytest.fixture(scope="module")
def rolls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rolls")
    return [modis_granule(folder, Scene("aqua", PASSAGE, number=n)) for n in range(2)]


@pytest.fixture(scope="module")
def glowing(tmp_path_factory):
    """The first of `rolls`, with 1.5% of stray light under the Moon."""

    def glow(_, dn):
        frames = np.arange(dn.shape[2]) * 120 / dn.shape[2]
        level = 0.015 * dn.sum(axis=(1, 2)).max() / dn.shape[1]
        under = abs(frames - 40) < 3
        return dn + level * under / under.sum()

    return modis_granule(tmp_path_factory.mktemp("glow"), Scene("aqua", range(-60, 60)), edit=glow)


def viirs_lut(folder, name):
    granules.viirs_table(name).assign_attrs(data_kind="simulated").to_netcdf(folder / "f.nc")
    return folder / "f.nc"


class TestModis:
    @pytest.mark.parametrize("name", ["terra", "aqua"])
    def test_a_roll_gives_the_irradiance_that_was_put_in(self, tmp_path, name):
        scene, bands = Scene(name, PASSAGE), ["2", "5", "8", "13", "18", "26"]
        path = modis_granule(tmp_path, scene, missing=[2])
        lut = modis_lut(tmp_path / "lut.hdf", name)
        outcomes = ingest([path], tmp_path / "out", name, lut, bands, include_crosstalk=True)
        assert found(outcomes) == ["whole"] and "rotated Earth view" in outcomes[0].remark
        error = error_pct(tmp_path / "out" / "observations.csv", name)
        assert error.band.values.tolist() == bands and within(error, 0.1)
        launch = error_pct(tmp_path / "out" / "lunar_launch.csv", name)
        assert within(launch - 100 * (1 / granules.modis_ageing(scene) - 1), 0.1)
        seen = io.read_observations(tmp_path / "out")
        assert abs(seen.time.values[0] - scene.crossing) < np.timedelta64(1, "s")
        assert seen.kind.item() == "scheduled" and io.data_kind(seen) == "simulated"
        assert seen.position_km.values == pytest.approx(
            scene.sensor.orbit.state(seen.time.values)[0], abs=0.05
        )
        with qc.collect() as said:
            assert (moon.measured_over_model(seen, name).flag == "").all()
        assert ("5", "26") in [one.bands for one in said]

    def test_leaking_bands_stay_out_unless_asked_for_and_corrected(self, tmp_path, lut, rolls):
        def bands(path, lut, out, **options):
            ingest([path], tmp_path / out, lut=lut, bands=["5", "8"], **options)
            return table((tmp_path / out / "observations.csv").read_text()).band.unique().tolist()

        assert bands(rolls[0], lut, "a") == ["8"]
        assert bands(rolls[0], lut, "a", include_crosstalk=True) == ["5", "8"]
        assert bands(rolls[0], lut, "a") == ["5", "8"]
        off = modis_lut(tmp_path / "off.hdf", SWIR_OOB_correction_switch=np.int16([0]))
        with finds("band_left_out"):
            assert bands(rolls[0], off, "b", include_crosstalk=True) == ["8"]
        hot = modis_granule(tmp_path, Scene("aqua", PASSAGE), thermal_peak=9000)
        with finds("band_left_out", "leak_uncorrected"):
            assert bands(hot, lut, "c", include_crosstalk=True) == ["8"]

    def test_the_space_view_is_whole_cut_or_empty(self, tmp_path, lut):
        number = next(n for n in range(9) if abs(Scene("aqua", [0], False, n).off_centre_mrad) < 20)
        scene = partial(Scene, "aqua", rolled=False)
        paths = [
            modis_granule(tmp_path, scene(range(-75, 75), number=number)),
            modis_granule(tmp_path, scene(PASSAGE, number=number + 1), centre=1.5),
            modis_granule(tmp_path, scene(range(-70, -25), number=number + 2)),
            modis_granule(tmp_path, scene(range(300, 310), number=number + 3)),
        ]
        outcomes = {one.path: one for one in ingest(paths, tmp_path / "out", lut=lut)}
        assert [outcomes[path].found for path in paths] == ["whole", "cut", "cut", "none"]
        assert within(error_pct(tmp_path / "out", "aqua"), 0.1)
        assert io.read_observations(tmp_path / "out").kind.values.tolist() == ["unscheduled"]

    def test_element_sets_stand_in_for_the_geolocation(self, tmp_path, lut, data):
        elements = io.read_elements(data / "orbits" / "aqua_sparse.tle")
        path = modis_granule(tmp_path, Scene("aqua", PASSAGE), located=False)
        (outcome,) = ingest([path], tmp_path / "out", lut=lut)
        assert outcome.found == "error" and "geolocation file" in outcome.remark
        (outcome,) = ingest([path], tmp_path / "out", lut=lut, elements=elements[:1])
        assert outcome.found == "error" and "days away" in outcome.remark
        scene = Scene("aqua", PASSAGE, elements=elements)
        path = modis_granule(tmp_path, scene, located=False)
        assert found(ingest([path], tmp_path / "out", lut=lut, elements=elements)) == ["whole"]
        assert within(error_pct(tmp_path / "out", "aqua"), 0.1)
        seen = io.read_observations(tmp_path / "out")
        assert seen.position_km.values == pytest.approx(scene.orbit.state(seen.time.values)[0])

    @pytest.mark.parametrize(
        ("fact", "fault"),
        [
            ("motion", {"edit": lambda _, dn: dn[:, ::-1]}),
            (
                "size",
                {
                    "edit": lambda _, dn: np.roll(dn.repeat(2, 2), -dn.shape[2] // 3, 2)[
                        ..., : dn.shape[2]
                    ]
                },
            ),
            ("registration", {"edit": lambda band, dn: np.roll(dn, 9 * (band == "8"), 2)}),
            ("sector", {"edit": lambda _, dn: 0 * dn}),
            ("clock", {"late_s": -10}),
        ],
    )
    def test_a_fact_that_fails_gives_a_message_and_no_number(self, tmp_path, lut, fact, fault):
        path = modis_granule(tmp_path, Scene("aqua", PASSAGE), **fault)
        (outcome,) = ingest([path], tmp_path / "out", lut=lut)
        assert outcome.found == "error" and f"fact '{fact}'" in outcome.remark
        assert [path.name for path in contents(tmp_path / "out")] == ["findings.csv"]

    def test_one_band_with_its_detectors_reversed_is_named(self, tmp_path, lut):
        def reverse(band, dn):
            return dn[:, ::-1] if band == "1" else dn

        path = modis_granule(tmp_path, Scene("aqua", PASSAGE), edit=reverse)
        (outcome,) = ingest([path], tmp_path / "out", lut=lut, bands=["1", "8", "18"])
        assert outcome.found == "error" and "fact 'motion'" in outcome.remark
        assert "in band(s) 1 the Moon" in outcome.remark and len(contents(tmp_path / "out")) == 1

    def test_a_table_that_does_not_fit_is_refused(self, tmp_path, lut, rolls):
        with pytest.raises(InputError, match="Aqua's table, not terra's"):
            Setup(load_sensor("terra"), lut)
        with pytest.raises(InputError, match="not MCST's Reflective LUT"):
            Setup(load_sensor("aqua"), rolls[0])
        with pytest.raises(InputError, match=r"'K_inst' has the shape \(1339,\), not \(1340\)"):
            Setup(load_sensor("aqua"), modis_lut(tmp_path / "a.hdf", K_inst=np.zeros(1339)))
        celsius = modis_lut(tmp_path / "b.hdf", T_inst_ref=np.array([10.0]))
        assert "fact 'temperature'" in ingest(rolls[:1], tmp_path, lut=celsius)[0].remark


class TestViirs:
    @pytest.mark.parametrize(
        ("name", "options"),
        [
            ("snpp", {"place": 2900}),
            ("noaa20", {"place": 1000}),  # 2:1, with one detector deleted at each end
            ("noaa21", {"place": 1368, "epoch_s": 12784 * 86400 + 27}),  # across a zone's edge
        ],
    )
    def test_a_roll_gives_the_irradiance_that_was_put_in(self, tmp_path, name, options):
        path = viirs_granule(tmp_path, Scene(name, VIIRS_PASSAGE), VIIRS_FEW, **options)
        outcomes = ingest([path], tmp_path / "out", name, viirs_lut(tmp_path, name), VIIRS_FEW)
        assert found(outcomes) == ["whole"]
        error = error_pct(tmp_path / "out", name)
        assert error.shape == (1, 3, 2) and within(error, 0.1)
        event = xr.load_dataset(next(tmp_path.glob("out/lunar_counts/*.nc")))
        assert event.scan_period_s == pytest.approx(1.7793, abs=1e-6)
        sensor = load_sensor(name)
        ratio = moon.oversampling_from_geometry(event, sensor, "M1") / (
            moon.oversampling_from_geometry(event.drop_vars("scan_period_s"), sensor, "M1")
        )
        assert ratio == pytest.approx(1.786 / 1.7793)

    def test_a_view_is_joined_across_granules_even_in_a_later_run(self, tmp_path):
        halves = [
            viirs_granule(tmp_path, Scene("snpp", scans), VIIRS_FEW)
            for scans in (range(-20, 2), range(3, 20))  # scan 2 is in neither
        ]
        again = partial(ingest, out=tmp_path / "out", name="snpp", bands=VIIRS_FEW)
        again = partial(again, lut=viirs_lut(tmp_path, "snpp"))
        assert again(halves[:1])[0].remark.endswith("added")
        outcomes = again(halves)
        assert found(outcomes) == ["whole"] * 2 and outcomes[0].remark.endswith("replaced")
        assert again(halves[:1])[0].remark.endswith("already there")
        (file,) = tmp_path.glob("out/lunar_counts/*")
        missing = xr.load_dataset(file).counts.isnull().all(["band", "detector", "sample"])
        assert missing.sum() == 1 and missing.size > 35
        error = error_pct(tmp_path / "out", "snpp")
        assert error.shape == (1, 3, 2) and within(error, 0.1)

    def test_low_gain_scans_are_left_out_and_unmarked_ones_are_noticed(self, tmp_path):
        number = int(
            np.argmin([abs(Scene("snpp", [0], False, n).off_centre_mrad) for n in range(2)])
        )
        scene, lut = Scene("snpp", VIIRS_PASSAGE, False, number), viirs_lut(tmp_path, "snpp")
        path = viirs_granule(tmp_path, scene, VIIRS_FEW)
        assert found(ingest([path], tmp_path / "a", "snpp", lut, VIIRS_FEW)) == ["whole"]
        error = error_pct(tmp_path / "a", "snpp")
        assert error.shape == (1, 3, 2) and within(error, 0.15)
        path = viirs_granule(tmp_path, scene, VIIRS_FEW, gain_bit=0)
        assert "fact 'gain'" in ingest([path], tmp_path / "b", "snpp", lut, VIIRS_FEW)[0].remark

    @pytest.mark.parametrize(
        ("fact", "fault"),
        [("size", {"zones": NARROW_MIDDLE}), ("place", {"ahead_mrad": 12})],
    )
    def test_a_fact_that_fails_gives_a_message(self, tmp_path, fact, fault):
        bands = ["M6", "I1"]
        path = viirs_granule(tmp_path, Scene("snpp", range(-40, 40)), bands, **fault)
        (outcome,) = ingest([path], tmp_path / "out", "snpp", bands=bands)
        assert outcome.found == "error" and f"fact '{fact}'" in outcome.remark

    def test_a_table_must_reach_the_view(self, tmp_path):
        path = viirs_granule(tmp_path, Scene("snpp", VIIRS_PASSAGE), VIIRS_FEW)
        late = granules.viirs_table("snpp")
        late.assign_coords(time=late.time + np.timedelta64(200, "D")).to_netcdf(tmp_path / "f.nc")
        (outcome,) = ingest([path], tmp_path / "out", "snpp", tmp_path / "f.nc", VIIRS_FEW)
        assert outcome.found == "error" and "is outside the table" in outcome.remark
        with pytest.raises(InputError, match=r"expected a variable c\(band, detector"):
            late.drop_vars("c").to_netcdf(tmp_path / "g.nc")
            Setup(load_sensor("snpp"), tmp_path / "g.nc")


class TestFolder:
    def test_later_runs_add_repeat_nothing_and_lose_nothing(self, tmp_path, lut, rolls):
        out = tmp_path / "out"
        ingest(rolls[1:], out, lut=lut)
        first = (out / "observations.csv").read_text().splitlines()
        remarks = [one.remark.split("; ")[-1] for one in ingest(rolls, out, lut=lut)]
        assert remarks == ["added", "already there"]
        both = (out / "observations.csv").read_text().splitlines()
        assert len(both) == 9 and both[-4:] == first[1:]
        before = contents(out)
        short, page = tmp_path / rolls[0].name, tmp_path / rolls[1].name
        short.write_bytes(rolls[0].read_bytes()[:3_000_000])
        page.write_text("<html>Please log in</html>")
        other = viirs_granule(tmp_path, Scene("snpp", range(3)), [])
        outcomes = ingest([short, page, other, lut, *rolls], out, lut=lut)
        failed = {one.path for one in outcomes if one.found == "error"}
        after = contents(out)
        assert after.pop(out / "findings.csv") != before.pop(out / "findings.csv")
        assert failed == {short, page, other, lut} and after == before
        (out / "observations.csv").unlink()  # as if a run had been killed between two files
        ingest(rolls, out, lut=lut)
        assert (out / "observations.csv").read_text().splitlines() == both

    def test_records_that_would_make_a_false_step_are_not_mixed(self, tmp_path, lut, rolls):
        out = tmp_path / "out"
        ingest(rolls[:1], out, lut=lut)
        before = contents(out)
        with pytest.raises(InputError, match="made with --lut"):
            ingest(rolls[1:], out)
        other = modis_lut(tmp_path / "other.hdf", m1=np.full(1340, 2.5e-5))
        with pytest.raises(InputError, match="false step"):
            ingest(rolls[1:], out, lut=other)
        assert contents(out) == before
        shutil.rmtree(out / "lunar_counts")
        with pytest.raises(InputError, match="not written by ingest"):
            ingest(rolls, out, lut=lut)

    def test_a_revised_table_replaces_views_and_names_the_rest(self, tmp_path, lut, rolls):
        out = tmp_path / "out"
        ingest(rolls, out, lut=lut, bands=["8"])
        assert ingest(rolls[:1], out, lut=lut)[0].remark.endswith("2 bands; replaced")
        revised = modis_lut(tmp_path / lut.name, K_inst=np.zeros(1340))
        with finds("calibration_mixed") as said:
            assert ingest(rolls[:1], out, lut=revised)[0].remark.endswith("replaced")
        kept = io.read_observations(out).isel(time=[1])
        assert said[-1].start == said[-1].end and said[-1] in qc.carried(kept)
        error = error_pct(out / "observations.csv", "aqua").sel(band="8")
        left_in = -100 * granules.K_INST * (granules.OPTICS_K["aqua"] - 283)
        assert within(error[0] - left_in, 0.1) and within(error[1], 0.1)
        ingest(rolls[1:], out, lut=revised)
        assert said[-1] not in qc.carried(io.read_observations(out))
        assert "calibration_mixed" not in listed(out).code.tolist()

    def test_a_relative_record_keeps_its_trend_and_its_mark(self, tmp_path, rolls, capsys):
        dimmed = modis_granule(
            tmp_path, Scene("aqua", PASSAGE, number=1), edit=lambda _, dn: dn * 0.9
        )
        out = tmp_path / "aqua"
        ingest(rolls[:1], out)
        ingest([dimmed], out)
        assert not (out / "observations.csv").exists()
        assert "relative_record" in listed(out).code.tolist()
        seen = io.read_observations(out)
        ageing = [granules.modis_ageing(Scene("aqua", [0], number=n)) for n in range(2)]
        change = (seen.irradiance[1] / seen.irradiance[0]).values
        assert change == pytest.approx(0.9 * ageing[0] / ageing[1], rel=0.003)
        assert main(["predict", str(out), "--sensor", "aqua"]) == 0
        printed = capsys.readouterr()
        rows = table(printed.out)
        assert "[relative_record]" in printed.err and (rows.calibration == "relative").all()
        assert rows.groupby(["time", "band"]).ratio.mean().values[:2] == pytest.approx(1)
        lunarlib.run("lunar_irradiance", output_dir=tmp_path / "c", data_dir=str(out), event=0)
        saved = io.read_observations(tmp_path / "c" / "observations.csv")
        with pytest.raises(InputError, match="relative"):
            compare.common_period(*[moon.measured_over_model(saved, "aqua")] * 2)
        with pytest.raises(InputError, match="relative"):
            io.write_glod(saved.isel(mirror_side=0, drop=True), tmp_path / "glod", "aqua")


class TestFindings:
    def test_a_views_finding_stays_with_the_folder_and_reaches_a_chapter_once(
        self, tmp_path, lut, rolls, glowing
    ):
        out = tmp_path / "aqua"
        with qc.collect() as said:
            ingest([glowing], out, lut=lut)
        (stray,) = [one for one in said if one.code == "stray_light"]
        time = io.read_observations(out).time.values[0].astype("datetime64[s]")
        assert (stray.sensor, stray.bands, stray.start) == ("aqua", ("1", "8"), f"{time}Z")
        assert 1.35 < stray.size_pct < 1.55
        with finds():
            assert found(ingest(rolls[1:], out, lut=lut)) == ["whole"]
        assert listed(out).code.tolist().count("stray_light") == 1
        seen = io.read_observations(out)
        assert [stray in qc.carried(seen.isel(time=[n])) for n in range(2)] == [True, False]
        result = lunarlib.run("lunar_irradiance", data_dir=str(out), sensor="aqua", event=0)
        assert result.findings.code.tolist().count("stray_light") == 1

    def test_a_file_that_fails_or_is_cut_is_listed_until_it_is_read(self, tmp_path, lut, rolls):
        def left_out():
            rows = listed(out).dropna(subset="file")
            return rows[["file", "code", "severity", "sensor"]].values.tolist()

        out, broken = tmp_path / "out", tmp_path / rolls[0].name
        broken.write_text("<html>Please log in</html>")
        number = next(n for n in range(9) if abs(Scene("aqua", [0], False, n).off_centre_mrad) < 20)
        cut = modis_granule(tmp_path, Scene("aqua", PASSAGE, False, number + 1), centre=1.5)
        assert found(ingest([broken, cut], out, lut=lut)) == ["error", "cut"]
        rows = [
            [broken.name, "file_skipped", "warning", "aqua"],
            [cut.name, "moon_cut", "info", "aqua"],
        ]
        assert left_out() == rows
        ingest(rolls[1:], out, lut=lut)
        assert left_out() == rows
        ingest(rolls[:1], out, lut=lut)
        assert left_out() == rows[1:]

    def test_a_view_that_is_replaced_takes_its_finding_with_it(self, tmp_path, lut, glowing):
        ingest([glowing], tmp_path / "out", lut=lut)
        clean = modis_granule(tmp_path, Scene("aqua", range(-60, 60)))
        assert ingest([clean], tmp_path / "out", lut=lut)[0].remark.endswith("replaced")
        carried = [one.code for one in qc.carried(io.read_observations(tmp_path / "out"))]
        assert "stray_light" not in [*listed(tmp_path / "out").code, *carried]

    def test_a_folder_from_before_findings_is_added_to(self, tmp_path, lut, rolls, glowing):
        ingest([glowing], tmp_path, lut=lut)
        (tmp_path / "findings.csv").unlink()
        for path in tmp_path.glob("*.csv"):
            table(path.read_text()).drop(columns="findings").to_csv(path, index=False)
        (path,) = tmp_path.glob("lunar_counts/*")
        xr.load_dataset(path).drop_dims("finding").drop_encoding().to_netcdf(path)
        assert ingest(rolls[1:], tmp_path, lut=lut)[0].remark.endswith("added")
        assert "stray_light" not in listed(tmp_path).code.tolist()
        ingest([glowing], tmp_path, lut=lut)
        assert "stray_light" in listed(tmp_path).code.tolist()
        assert io.read_observations(tmp_path).sizes["time"] == 2

    def test_one_f_for_views_of_different_runs(self, tmp_path):
        lut = tmp_path / "f.nc"
        granules.viirs_table("snpp").isel(time=0, drop=True).to_netcdf(lut)
        for number in (0, 3):
            path = viirs_granule(tmp_path, Scene("snpp", VIIRS_PASSAGE, number=number), ["M6"])
            ingest([path], tmp_path / "out", "snpp", lut, ["M6"])
            assert ("calibration_constant" in listed(tmp_path / "out").code.tolist()) == bool(
                number
            )


def test_a_crash_is_blamed_on_its_own_job():
    workers = Workers(2, InputError("crashed"), attempts=2)
    jobs = [("a", partial(abs, -1)), ("b", partial(os._exit, 1)), ("c", partial(abs, -3))]
    results = dict(workers.in_order(jobs))
    workers.close()
    assert (results["a"], results["c"]) == (1, 3) and "crashed" in str(results["b"])


@pytest.mark.parametrize(
    ("name", "lut", "flags", "lines"),
    [
        ("aqua", "MYD02*", ["--include-crosstalk"], {"whole": 2, "cut": 1, "none": 1}),
        ("snpp", "snpp*", [], {"whole": 2}),
    ],
)
def test_independent_granules_give_their_truth(data, tmp_path, capsys, name, lut, flags, lines):
    folder, out = data / "level1", tmp_path / name
    words = ["--sensor", name, "--lut", str(next(folder.glob(lut))), "--out", str(out), *flags]
    assert main(["ingest", str(folder), *words]) == 0
    said = capsys.readouterr().err
    assert {word: said.count(f": {word}") for word in lines} == lines
    truth = table((folder / "truth.csv").read_text())
    truth = truth[truth.whole & (truth.file.str[0] == {"aqua": "M", "snpp": "V"}[name])]
    truth = truth.assign(time=pd.to_datetime(truth.time.str[:-1])).drop_duplicates(["time", "band"])
    truth = truth.set_index(["time", "band"]).to_xarray()
    seen = io.read_observations(out)
    assert io.data_kind(seen) == "simulated" and set(seen.band.values) == set(truth.band.values)
    assert abs(seen.time.values - truth.time.values).max() < np.timedelta64(100, "ms")
    position = truth[POSITION].isel(band=0).to_array().values.T
    position = to_j2000(truth.time.values, position, "ITRF")
    assert seen.position_km.values == pytest.approx(position, abs=0.5)
    ratio = seen.irradiance.assign_coords(time=truth.time) / truth.irradiance
    assert within(100 * (ratio - 1), 0.5)
    assert main(["predict", str(out), "--sensor", name]) == 0
    assert table(capsys.readouterr().out).flag.isna().all()
    chapter = {"data_dir": str(out), "sensor": name, "event": 0, "output_dir": tmp_path / "c"}
    codes = lunarlib.run("lunar_irradiance", **chapter).findings.code
    assert "disk_size_suspect" not in codes.tolist()
    summed = io.read_observations(tmp_path / "c" / "observations.csv").sel(band=seen.band)
    assert summed.irradiance.values == pytest.approx(seen.irradiance.values, 1e-6)
