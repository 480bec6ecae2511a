import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import nbformat
import numpy as np
import pytest

import lunarlib
from helpers import ROOT, TEMPLATES, command, table
from lunarlib import InputError, io
from lunarlib.cli import book, chapters, main
from lunarlib.cli.execution import run_all
from missions import small_sensor

OBSERVATIONS = TEMPLATES / "observations.csv"
RESULTS = {
    "ratios_a.csv",
    "ratios_b.csv",
    "comparison.csv",
    "comparison.nc",
    "findings.csv",
    "intercomparison.ipynb",
    "report.html",
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """SNPP and NOAA-20, with two bands each."""
    folder = tmp_path_factory.mktemp("sensors")
    return [small_sensor(name, folder, ("M4", "M8")) for name in ("snpp", "noaa20")]


class TestTables:
    def test_predict(self, capsys):
        assert main(["predict", str(OBSERVATIONS), "--sensor", "MSG3"]) == 0
        out, err = capsys.readouterr()
        assert out.split("\n")[0] == (
            "time,band,phase_deg,sun_lon_deg,sun_lat_deg,observer_lon_deg,observer_lat_deg,"
            "sun_moon_au,observer_moon_km,irradiance_model,irradiance_measured,ratio,flag"
        )
        assert len(table(out)) == 48 and "simulated" in err

    def test_predict_with_positions_alone_flags_what_is_out_of_range(self, data, capsys):
        main(
            [
                "predict",
                str(data / "checks" / "spice_geometry_2017_leap.csv"),
                "--srf",
                str(data / "rsr" / "noaa21.csv"),
            ]
        )
        rows = table(capsys.readouterr().out)
        assert len(rows) == 200 * 14
        outside = ~rows.phase_deg.abs().between(1.5, 90)
        assert ((rows.flag == "phase_out_of_range") == (outside & (rows.flag != "eclipse"))).all()
        assert (rows.irradiance_model.isna() == outside).all()

    def test_a_plan_can_be_fed_to_predict(self, capsys, tmp_path):
        main(["plan", "Aqua", "--start", "2021-01-01", "--end", "2021-03-31", "--unscheduled"])
        (tmp_path / "plan.csv").write_text(text := capsys.readouterr().out)
        assert text.startswith("time,kind,roll_deg,phase_deg,")
        assert set(table(text).kind) == {"scheduled", "unscheduled"}
        for when, start in table(text)[["time", "granule_start"]].values:
            assert start.startswith(f"{when[:14]}{int(when[14:16]) // 5 * 5:02}:00")
        main(["predict", str(tmp_path / "plan.csv"), "--sensor", "aqua"])
        np.testing.assert_allclose(
            table(capsys.readouterr().out).phase_deg[::20], table(text).phase_deg
        )

    def test_each_finding_is_a_line_with_its_severity_and_code(self, capsys, tmp_path):
        main(["plan", "aqua", "--start", "2025-01-01", "--end", "2025-01-02"])
        assert re.match(r"warning: .* \[orbit_drifted\]\n", capsys.readouterr().err)
        (tmp_path / "r.csv").write_text("wavelength_nm,VIS006\n560,0\n600,1\n680,1\n720,0\n")
        main(["predict", str(OBSERVATIONS), "--sensor", "MSG3", "--srf", str(tmp_path / "r.csv")])
        assert len(re.findall(r"(?m)^info: .* \[rsr_kept\]$", capsys.readouterr().err)) == 1

    @pytest.mark.parametrize(
        ("line", "words"),
        [
            ("predict nowhere.csv --sensor snpp", "nowhere.csv: no such file"),
            ("predict x.csv", "--sensor"),
            ("predict x.csv --sensor snpp --model lime", "LIME Toolbox"),
            ("plan snp --start 2020 --end 2021", "did you mean 'snpp'"),
            ("plan snpp --start 2021 --end 2020", "before it starts"),
            ("compare snpp", "two sensors"),
            ("run h_factr", "did you mean 'h_factor'"),
            ("run h_factor -p senser aqua", "did you mean 'sensor'"),
            ("simulate meteosat10 --out x", "no simulated mission"),
        ],
    )
    def test_bad_input_exits_2(self, capsys, tmp_path, monkeypatch, line, words):
        monkeypatch.chdir(tmp_path)
        assert main(line.split()) == 2
        assert words in capsys.readouterr().err


class TestCompare:
    def test_results_survive_a_failed_and_an_interrupted_run(self, tmp_path):
        run = command(
            "compare", "S-NPP", "N20", "--start", 2018, "--end", "2022-07-01", "--out", tmp_path
        )
        folder = tmp_path / "snpp_vs_noaa20"
        before = contents(folder)
        assert run.returncode == 0 and set(before) == RESULTS
        assert run.stdout.startswith(
            "band_a,band_b,wavelength_nm,n_a,n_b,solar_correction,dif_pct,std_pct,uc_pct,"
        )
        rows = table(run.stdout).set_index("band_a")
        assert rows.dif_tsis_pct["M8"] == pytest.approx(3.7, abs=0.25) and set(rows.data_kind) == {
            "simulated"
        }
        assert io.read_netcdf(folder / "comparison.nc").attrs["end"] < "2022-07-02"

        failed = command("compare", "snpp", "noaa20", "--phase", 10, 20, "--out", tmp_path)
        assert (
            failed.returncode == 2
            and "too few observations" in failed.stderr
            and "Traceback" not in failed.stderr
        )
        after = contents(folder)
        assert b"InputError" in after.pop("intercomparison.failed.ipynb") and after == before

        words = [sys.executable, "-m", "lunarlib", "compare", "snpp", "noaa20", "--out", tmp_path]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            while not any(folder.glob(".run-*")):
                time.sleep(0.02)
            time.sleep(2)
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 130, process.stderr.read()
        assert {
            name: text for name, text in contents(folder).items() if "failed" not in name
        } == before

    def test_two_runs_at_once_leave_one_whole_result(self, tmp_path, pair):
        def since(year):
            return command("compare", *pair, "--start", year, "--out", tmp_path)

        with ThreadPoolExecutor(2) as pool:
            runs = list(pool.map(since, (2019, 2022)))
        folder = tmp_path / "snpp_vs_noaa20"
        assert [run.returncode for run in runs] == [0, 0] and set(contents(folder)) == RESULTS
        start = io.read_netcdf(folder / "comparison.nc").attrs["start"]
        assert start == table((folder / "comparison.csv").read_text()).start[0]
        assert f"run from {start}" in (folder / "report.html").read_text(encoding="utf-8")

    def test_real_seviri_as_one_side(self, data, tmp_path):
        given = {"sensor_a": "meteosat10", "sensor_b": "noaa20", "observations_a": data / "glod"}
        with pytest.raises(InputError, match="no common period"):
            lunarlib.run("intercomparison", **given)
        flags = ["--observations-a", data / "glod", "--allow-no-overlap", "--out", tmp_path]
        run = command("compare", "meteosat10", "noaa20", *flags)
        rows = table(run.stdout)
        assert run.returncode == 0 and "[no_common_period]" in run.stderr
        assert list(rows.band_a) == ["VIS006", "NIR016"] and set(rows.n_a) == {2}
        assert set(rows.data_kind) == {"measured and simulated"} and not rows.common_period.any()

    def test_users_text_stays_text(self, tmp_path):
        nasty = "=<img src=x onerror=alert(1)>\"'{a}$b$ *c*"
        folder = tmp_path / nasty
        shutil.copytree(TEMPLATES, folder)
        toml = folder / "my_imager.toml"
        toml.write_text(
            f"name = '''{nasty}'''\n" + toml.read_text().replace('"My imager"', f"'''{nasty}'''")
        )
        run = command(
            "compare",
            toml,
            "snpp",
            "--observations-a",
            folder / "observations.csv",
            "--out",
            folder,
        )
        assert run.returncode == 0, run.stderr
        assert table(run.stdout).sensor_a[0] == f"'{nasty}"
        page = (folder / "my_imager_vs_snpp" / "report.html").read_text(encoding="utf-8")
        assert "<img src=x" not in page and "&lt;img src=x" in page and "<em>c</em>" not in page
        notebook = nbformat.read(folder / "my_imager_vs_snpp" / "intercomparison.ipynb", 4)
        shown = [
            text
            for cell in notebook.cells
            for o in cell.get("outputs", ())
            for kind, text in o.get("data", {}).items()
            if kind in ("text/html", "text/markdown")
        ]
        assert shown and not any("<img" in text for text in shown)


class TestBatch:
    def test_all_goes_on_past_a_failed_pair(self, tmp_path, monkeypatch, capsys):
        chosen = ["aqua_vs_snpp", "snpp_vs_noaa21", "snpp_vs_noaa20"]

        def run_three(jobs):
            assert len(jobs) == 10
            return run_all({name: jobs[name] for name in chosen})

        monkeypatch.setattr(chapters, "run_all", run_three)
        period = ["--start", "2018", "--end", "2022-07-01"]
        assert main(["compare", "--all", *period, "--out", str(tmp_path)]) == 2
        out, err = capsys.readouterr()
        assert err.count("too few observations: noaa21") == 1
        assert [(tmp_path / name / "comparison.csv").exists() for name in chosen] == [1, 0, 1]
        assert len(list(tmp_path.iterdir())) == 3
        assert len(table(out).groupby(["sensor_a", "sensor_b"])) == 2

    def test_plain_papermill_refuses_a_misspelt_parameter(self, tmp_path):
        words = [
            sys.executable,
            "-m",
            "papermill",
            ROOT / "notebooks" / "own_data.ipynb",
            "out.ipynb",
            "-p",
            "sensr",
            "x",
        ]
        run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert run.returncode != 0 and "unknown parameter 'sensr'" in run.stderr

    def test_a_simulated_folder_is_read_as_a_users_would_be(self, tmp_path):
        folder, out = tmp_path / "mission", tmp_path / "out"
        sensor = str(small_sensor("noaa21", tmp_path, ("M1", "M4", "M7")))
        assert main(["simulate", sensor, "--seed", "4", "--out", str(folder)]) == 0
        assert main(["simulate", sensor, "--out", str(folder)]) == 2
        assert {"h_factor", "f_factor", "irradiance"} <= set(io.read_netcdf(folder / "truth.nc"))
        (folder / "truth.nc").unlink()
        given = ["-p", "sensor", sensor, "-p", "data_dir", str(folder)]
        assert main(["run", "viirs_f_factor", *given, "--out", str(out)]) == 0
        assert "<strong>Closure" not in (out / "report.html").read_text(encoding="utf-8")
        cached = lunarlib.run("viirs_f_factor", sensor=sensor, seed=4)["f_factor_lut"]
        own = io.read_netcdf(out / "f_factor_lut.nc")
        np.testing.assert_allclose(own.f_factor, cached.f_factor, rtol=1e-6)

    def test_init_never_overwrites(self, tmp_path):
        (tmp_path / "_toc.yml").write_text("mine")
        assert main(["init", str(tmp_path)]) == 0
        assert (tmp_path / "_toc.yml").read_text() == "mine"
        assert (
            len(list(tmp_path.glob("notebooks/*.ipynb"))) == 14
            and len(list(tmp_path.glob("inputs/*"))) == 3
        )

    def test_a_chapter_is_rerun_for_a_changed_input_parameter_or_source(
        self, tmp_path, monkeypatch
    ):
        path, source = tmp_path / "own_data.ipynb", tmp_path / "package" / "a.py"
        shutil.copy(ROOT / "notebooks" / path.name, path)
        shutil.copytree(TEMPLATES, tmp_path / "mine")
        source.parent.mkdir()
        monkeypatch.setattr(book, "PACKAGE", source.parent)
        changes = [
            lambda: path.write_text(
                path.read_text().replace('Folder = \\"\\"', 'Folder = \\"mine\\"')
            ),
            lambda: (tmp_path / "mine" / "observations.csv").write_text("new"),
            lambda: source.write_text("x = 1"),
        ]
        keys = [book.chapter_key(path, {}), book.chapter_key(path, {"model": "modis"})]
        for change in changes:
            change()
            keys.append(book.chapter_key(path, {}))
        assert len(set(keys)) == 5 and book.chapter_key(path, {}) == keys[-1]


def test_a_job_whose_process_dies_is_named_and_the_others_finish(capsys):
    jobs = {"a": partial(abs, -1), "b": partial(os._exit, 9), "c": partial(abs, -3)}
    assert run_all(jobs) == ({"a": 1, "c": 3}, 1)
    assert "b: error: its process was killed" in capsys.readouterr().err


def test_an_interrupt_lets_running_jobs_tidy_up_and_starts_no_more(tmp_path):
    (tmp_path / "main.py").write_text("""
import time
from functools import partial
from pathlib import Path
from lunarlib.cli.execution import run_all

def job(name):
    try:
        Path(f"{name}.begun").touch()
        time.sleep(600)
    finally:
        Path(f"{name}.begun").unlink()

if __name__ == "__main__":
    run_all({name: partial(job, name) for name in "abcdef"})
""")
    words = [sys.executable, "main.py"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not any(tmp_path.glob("*.begun")):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    assert not any(tmp_path.glob("*.begun"))


@pytest.mark.parametrize(("ending", "code"), [("", 0), ("os._exit(1)", 1)])
def test_a_kernels_own_log_is_shown_only_if_it_dies(tmp_path, ending, code):
    # ipykernel keeps a copy of the process's standard error, which cells' output bypasses.
    source = f"""import os, sys
os.write(getattr(sys.stderr, "_original_stdstream_copy", 2), b"of the kernel")
{ending}"""
    nbformat.write(
        nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), tmp_path / "n.ipynb"
    )
    run = command("run", tmp_path / "n.ipynb", "--out", tmp_path / "out")
    assert run.returncode == code and ("of the kernel" in run.stderr) == bool(code)
