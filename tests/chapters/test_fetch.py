"""``lunarlib fetch``, against a server on the loopback address that has the real files."""

import ast
import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pandas as pd
import pytest

import lunarlib
from helpers import ROOT, TEMPLATES, finds, run_chapter, table
from lunarlib import io
from lunarlib.cli import book, main
from lunarlib.io.storage.products import checksum
from lunarlib.sensors import load_sensor

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
LIME = "LIME_MODEL_COEFS_20251010_V01.nc"
PREDICT = ["predict", str(TEMPLATES / "observations.csv"), "--sensor", "msg3", "--model", "lime"]


class Site(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(name := unquote(self.path).rpartition("/")[2])
        fault = next(self.server.faults.get(name, iter(())), "")
        if fault == "missing" or unquote(self.path) not in self.server.files:
            return self.send_error(404)
        body = self.server.files[unquote(self.path)].read_bytes()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write({"cut": body[:999], "altered": body[::-1]}.get(fault, body))

    def log_message(self, *_):
        pass


@pytest.fixture
def listed(data):
    return pd.read_csv(data / "downloads.csv")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LUNARLIB_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("LUNARLIB_DOWNLOADS")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache" / "downloads"


@pytest.fixture
def site(data, listed, folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        rows = listed.itertuples()
        server.files = {f"/{r.repository}/raw/{r.commit}/{r.path}": data / r.file for r in rows}
        server.asked, server.faults = [], {}
        url = f"http://127.0.0.1:{server.server_port}"
        server.fetch = lambda *more: main(["fetch", "--mirror", url, *map(str, more)])
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): checksum(path) for path in files}


def test_it_gets_each_file_once_with_its_terms(site, folder, listed, capsys):
    assert site.fetch() == 0
    assert held(folder) == dict(zip(listed.file, listed.sha256, strict=True))
    out, err = capsys.readouterr()
    assert not out and err.count("Terms:") == 4 and "[7/7]" in err and "GPL-3.0" in err
    assert site.fetch() == 0 and len(site.asked) == 7


@pytest.mark.parametrize(
    ("fault", "words"), [("altered", "SHA-256"), ("cut", "broke off"), ("missing", "404")]
)
def test_a_bad_file_is_named_and_not_kept(site, folder, capsys, fault, words):
    site.faults[LIME] = iter([fault] * 3)
    assert site.fetch() == 1
    assert f"{LIME}: " in (last := capsys.readouterr().err.splitlines()[-1]) and words in last
    assert len(held(folder)) == 6 and main(PREDICT) == 2
    site.faults.clear()
    site.asked.clear()
    assert site.fetch() == 0 and site.asked == [LIME] and main(PREDICT) == 0


def test_a_transfer_that_breaks_once_is_tried_again(site, folder):
    site.faults[LIME] = iter(["cut"])
    assert site.fetch() == 0 and len(held(folder)) == 7


def test_with_no_network(folder, capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        assert main(["fetch", "--mirror", f"http://127.0.0.1:{closed.getsockname()[1]}"]) == 1
    assert "no answer from 127.0.0.1" in capsys.readouterr().err and not held(folder)
    assert main(["fetch", "--mirror", "somewhere"]) == 2


def test_a_damaged_file_is_not_used_and_is_fetched_again(site, folder):
    site.fetch()
    (folder / "formats" / "JPSS-2_VIIRS.txt").write_text("1 2\n")
    with finds("download_damaged"):
        assert load_sensor("noaa21").responses_kind == "nominal"
    assert site.fetch() == 0 and load_sensor("noaa21").responses_kind == "measured"


def test_another_folder_keeps_what_it_holds(site, folder, tmp_path, monkeypatch, capsys):
    mine = tmp_path / "mine" / "lime" / LIME
    mine.parent.mkdir(parents=True)
    mine.write_text("my own")
    assert site.fetch("--out", tmp_path / "mine") == 2 and mine.read_text() == "my own"
    mine.unlink()
    assert site.fetch("--out", tmp_path / "mine") == 0 and not folder.exists()
    assert "LUNARLIB_DOWNLOADS" in capsys.readouterr().err
    assert os.name != "posix" or mine.stat().st_mode & 0o44 == mine.parent.stat().st_mode & 0o44
    monkeypatch.setenv("LUNARLIB_DOWNLOADS", str(tmp_path / "mine"))
    assert main(PREDICT) == 0


def test_afterwards_no_flag_is_needed_and_outputs_say_so(site, tmp_path, capsys):
    chapter = ROOT / "notebooks" / "own_data.ipynb"
    before = book.chapter_key(chapter, {})
    site.fetch()
    assert book.chapter_key(chapter, {}) != before
    assert main(PREDICT) == 0 and "LIME of 2025-10-10" in capsys.readouterr().err
    main(["sensors", "noaa21"])
    assert set(table(capsys.readouterr().out).fetched) == {"NOAA-21's measured responses"}
    assert len(load_sensor("noaa21").responses["M1"]) < 200  # in band only
    main([*PREDICT[:4], "--srf", str(ROOT / "data" / "responses" / "meteosat10.csv")])
    assert "fetched" not in capsys.readouterr().err  # every curve was replaced

    run = run_chapter("own_data", tmp_path)
    assert [c["instrument"] for c in run["checks"]] == ["MSG3 SEVIRI"] * 2 + ["MTSAT2 Imager"] * 2
    saved = pd.read_csv(tmp_path / "ratios.csv")
    assert set(saved.data_kind) == {"measured"} and "GLOD" in saved.fetched[0]

    lunarlib.run("intercomparison", output_dir=tmp_path, sensor_a="aqua-published", sensor_b="nist")
    assert "LIME" in pd.read_csv(tmp_path / "comparison.csv").fetched[0]
    assert LIME in io.read_netcdf(tmp_path / "comparison.nc").attrs["input_checksums"]


def test_nothing_else_can_download():
    network = {"pooch", "requests", "urllib.request", "urllib3", "http", "http.client", "ftplib"}
    users = set()
    for path in (ROOT / "lunarlib").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = {getattr(node, "module", ""), *(alias.name for alias in node.names)}
                if names & (network | {"lunarlib.cli.fetching"}):
                    users.add(path.name)
    assert users == {"fetching.py"}
