"""The comparison and the fitted Moon, as a user runs them."""

import html
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest

import lunarlib
from helpers import TEMPLATES, command, run_chapter, table
from lunarlib import geometry, io, models, qc
from lunarlib.sensors import load_sensor
from records import ONE, bowl, codes, observe, views, years_of

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")


def head_of(report):
    page = report.read_text(encoding="utf-8")
    head = page[page.index("<header>") : page.index("</header>")]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", head)).split())


def test_real_seviri_against_nist(data, tmp_path):
    run = command(
        "compare", "meteosat10", "nist", "--observations-a", data / "glod", "--out", tmp_path
    )
    folder, rows = tmp_path / "meteosat10_vs_nist", table(run.stdout)
    assert run.returncode == 0 and set(rows.data_kind) == {"measured"}
    assert list(rows.ratio) == pytest.approx([0.943, 0.990], abs=0.002)
    assert list(rows.dif_radiance_pct) == pytest.approx([-5.7, -1.0], abs=0.2)
    each = table((folder / "ratios_a.csv").read_text())
    assert list(each.ratio.dropna()) == pytest.approx([0.946, 0.991, 0.940, 0.989], abs=0.002)
    head = head_of(folder / "report.html")
    assert head.startswith(
        "Meteosat-10 SEVIRI against NIST air-LUSI A is Meteosat-10 SEVIRI, measured"
    )
    for words in (
        "There is no UC",
        "phases_differ",
        "NIR016, every view: outside the model's",
    ):
        assert words in head


def test_aquas_curves_against_nist():
    run = lunarlib.run("intercomparison", sensor_a="aqua-published", sensor_b="nist")
    found = run["comparison"].swap_dims(pair="band_a").sel(band_a=["8", "3", "1", "2", "17"])
    assert found.dif_radiance_pct.values == pytest.approx([0.9, 0.1, -0.2, -0.3, 3.3], abs=0.25)
    assert found.dif_pct.values == pytest.approx([0.9, -1.2, -1.2, -2.4, -1.8], abs=0.25)


def test_a_faulty_record_is_accounted_for_in_full(tmp_path):
    rng, three = np.random.default_rng(3), load_sensor("snpp").select(["M2", "M4", "M7"])
    where = views(rng, 60, (-85, -17), "geostationary", (2.2, 8))
    a = observe(rng, where, 3.0 * (years_of(where) > 5), 0.15, bowl, three)
    a["irradiance"] = a.irradiance * [1, 1, 4]
    b = observe(rng, views(rng, 50, (-52, -50), years=(0, 8)), 0, 0.1, bowl, three)
    (tmp_path / "out.csv").write_text(f"time,band,reason\n{a.time.values[5]},M2,<b>stray|light\n")
    files = [
        io.write_observations(one, tmp_path / f"{n}.csv")
        for n, one in zip("ab", (a, b), strict=True)
    ]
    (tmp_path / "s.toml").write_text("[compare]\nfew_views = 1000\n")
    words = ["--observations-a", files[0], "--observations-b", files[1], "--out", tmp_path]
    words += ["--exclude", tmp_path / "out.csv", "--settings", tmp_path / "s.toml"]
    run = command("compare", "snpp", "snpp", *words, "--phase", 0, 80)
    rows, folder = table(run.stdout), tmp_path / "snpp_vs_snpp"
    assert list(rows.band_a) == ["M2", "M4"] and "[undeclared_step]" in run.stderr
    found = table((folder / "findings.csv").read_text()).set_index("code")
    assert (found.band["undeclared_step"], found.band["unit_suspect"]) == ("M2,M4", "M7")
    assert "few_observations" in found.index  # as the settings ask
    assert list(rows.dif_matched_pct) == pytest.approx([3, 3], abs=0.3)
    ledgers = [table((folder / f"ratios_{side}.csv").read_text()) for side in "ab"]
    assert [len(one) for one in ledgers] == [180, 150]
    for ledger, counts in zip(ledgers, (rows.n_a, rows.n_b), strict=True):
        assert list(ledger[ledger.flag.isna()].band.value_counts().sort_index()) == list(counts)
    assert {"excluded", "implausible", "outside_phase_window"} <= set(ledgers[0].flag)
    assert {"outside_common_period", "unpaired"} <= set(ledgers[1].flag)
    head = head_of(folder / "report.html")
    assert "by the user: <b>stray|light" in head and rows.step_time[0] in head


def test_a_terminal_gets_an_aligned_table(tmp_path):
    ours, theirs = pty.openpty()
    words = [
        sys.executable,
        "-m",
        "lunarlib",
        "compare",
        "msg3",
        "terra-published",
        "--out",
        tmp_path,
    ]
    words += ["--observations-a", TEMPLATES / "observations.csv"]
    subprocess.run(words, stdout=theirs, stderr=subprocess.DEVNULL, check=True)
    heading, names, *rows = os.read(ours, 9999).decode().splitlines()
    assert heading == "meteosat10 (simulated) minus terra-published (published)"
    assert len(names) < 80 and rows[0].index("VIS006") == 0 and "," not in rows[0]
    assert rows[0][names.index("matched %") :].split()[0][0] in "+-"


@pytest.mark.parametrize("method", ["binned", "joint"])
def test_a_fit_near_full_moon_is_sound_and_does_not_claim_to_beat_rolo(tmp_path, method):
    rng = np.random.default_rng(0)
    seen = observe(rng, views(rng, 600, (3, 85), "geostationary", (0, 8)), noise_pct=0.1)
    path = io.write_observations(seen, tmp_path / "seen.csv")
    run = run_chapter("phase_libration", tmp_path, sensor="snpp", observations=path, method=method)
    assert run["training"].sizes["time"] == pytest.approx(400, abs=5)
    with qc.collect() as found:
        saved = models.load_model(tmp_path / "lunar_model.nc")
    assert "model_not_validated" in codes(found)
    at = geometry.observation_geometry(seen)
    error = models.band_irradiance(at, ONE, saved) / models.band_irradiance(at, ONE) / 1.06 - 1
    assert (error**2).mean() ** 0.5 < 5e-4


def test_a_fit_that_beats_rolo_has_no_warning(tmp_path):
    rng = np.random.default_rng(1)
    seen = observe(rng, views(rng, 900, (-85, 85), "geostationary", (0, 8)), 0, 0.1, bowl)
    path = io.write_observations(seen, tmp_path / "seen.csv")
    attrs = lunarlib.run("phase_libration", sensor="snpp", observations=path)["lunar_model"].attrs
    assert "warning" not in attrs and attrs["scatter_pct"] < 0.13 < 1 < attrs["rolo_scatter_pct"]
