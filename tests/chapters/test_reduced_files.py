"""Each file's reduced events are kept between runs, and never outlive what they were made from."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray as xr

import lunarlib
from helpers import finds
from lunarlib import InputError, diffuser, io, notebook
from lunarlib.diffuser import pixels
from lunarlib.io.formats import calibrator, lazy
from lunarlib.io.storage import cache
from lunarlib.notebook import reducing
from lunarlib.sensors import load_sensor
from lunarlib.settings import DEFAULT, load_settings
from lunarlib.simulate.mission import instrument
from missions import small_sensor


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Three uncompressed files of four events, and a fourth to add."""
    folder = tmp_path_factory.mktemp("source")
    sensor = load_sensor(small_sensor("snpp", folder, bands=("M1", "M8"), detectors=2))
    viirs = instrument(sensor, 0)
    events = viirs.sd_events(viirs.start + np.arange(16) * np.timedelta64(1, "D"))
    (folder / "sd").mkdir()
    for number, name in enumerate(["sd/a.nc", "sd/b.nc", "sd/c.nc", "d.nc"]):
        events.isel(time=slice(4 * number, 4 * number + 4)).to_netcdf(folder / name)
    return folder, sensor, viirs.tables


class Record:
    def __init__(self, folder, sensor, tables):
        self.folder, self.sensor, self.tables, self.reduced = folder, sensor, tables, []
        self.cache, self.settings = folder / "cache" / "reduced", DEFAULT

    def open(self, keep=True):
        return io.open_events(self.folder / "sd", "sd", self.sensor, keep=keep)

    def results(self):
        """The cache's entries that hold reduced events."""
        return sorted(path for path in self.cache.iterdir() if b"factor.npy" in path.read_bytes())

    def reduce(self, events=None):
        events = self.open() if events is None else events
        return notebook.reduce(
            diffuser.sd_factor, events, self.tables, self.sensor, "threads", self.settings
        )

    def check(self):
        """Hold a run to the plain reduction, and return the files that it had to reduce."""
        self.reduced.clear()
        events = self.open()
        plain = diffuser.sd_factor(events.compute(), self.tables, self.sensor, self.settings)
        plain = plain.assign(factor=pixels.packed(plain.factor))
        xr.testing.assert_identical(self.reduce(events), plain.transpose("time", ...))
        return "".join(sorted(self.reduced))

    def brighten(self, name):
        """Change a file's counts, and neither its size nor its date."""
        path = self.folder / "sd" / name
        before = path.stat()
        with netCDF4.Dataset(path, "a") as file:
            file["counts"][:] = file["counts"][:] + 8
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert path.stat().st_size == before.st_size


@pytest.fixture(scope="module")
def first_run(source):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LUNARLIB_CACHE", str(source[0] / "cache"))
        Record(*source).reduce()


@pytest.fixture
def record(source, first_run, tmp_path, monkeypatch):
    """A copy of the files, after a first run."""
    folder = shutil.copytree(source[0], tmp_path / "mission")
    monkeypatch.setenv("LUNARLIB_CACHE", str(folder / "cache"))
    record, reduce_piece = Record(folder, *source[1:]), reducing._reduce_piece

    def counted(piece, *others):
        record.reduced.append(piece.source.path.stem)
        return reduce_piece(piece, *others)

    monkeypatch.setattr(reducing, "_reduce_piece", counted)
    return record


def test_only_added_and_rewritten_files_are_reduced(record):
    shutil.copy(record.folder / "d.nc", record.folder / "sd")
    record.brighten("b.nc")
    assert record.check() == "bd"


def test_only_added_and_rewritten_files_are_opened(record, monkeypatch):
    shutil.copy(record.folder / "d.nc", record.folder / "sd")
    (record.folder / "sd" / "a.nc").rename(record.folder / "sd" / "z.nc")
    with netCDF4.Dataset(record.folder / "sd" / "b.nc", "a") as file:
        file["solar_azimuth_deg"][:] = np.radians(file["solar_azimuth_deg"][:] + 1)
        file["solar_azimuth_deg"].units = "radian"
    plain, opened, read = record.open(keep=False), [], calibrator.read_calibrator_file
    monkeypatch.setattr(
        calibrator,
        "read_calibrator_file",
        lambda path, *others, **named: opened.append(path.stem) or read(path, *others, **named),
    )
    for _ in range(2):
        xr.testing.assert_identical(record.open().compute(), plain)
        assert opened == ["b", "d"]


def test_files_may_be_removed_and_renamed(record):
    (record.folder / "sd" / "c.nc").replace(record.folder / "sd" / "a.nc")
    assert record.check() == ""


def test_other_tables_sensor_or_library_reduce_all_again(record, monkeypatch):
    record.tables = record.tables.assign(rvs_sd=record.tables.rvs_sd * (1 + 1e-6))
    assert record.check() == "abc"
    narrower = replace(record.sensor.calibrator, sd_sweet_spot_deg=(35.0, 36.0))
    record.sensor = replace(record.sensor, calibrator=narrower)
    assert record.check() == "abc"
    edited = record.folder / "package"
    edited.mkdir()
    (edited / "sd.py").write_text("# other code", encoding="utf-8")
    os.utime(edited / "sd.py", (0, 0))
    monkeypatch.setattr(cache, "PACKAGE", edited)
    assert record.check() == "abc"


def test_other_settings_reduce_all_again(record):
    record.settings = load_settings({"diffuser": {"least_live_counts": 4000.0}})
    assert record.check() == "abc"
    assert (record.reduce().flag > 0).all()
    record.settings = DEFAULT
    assert record.check() == ""


def test_code_that_changed_after_its_import_keeps_nothing(record, monkeypatch):
    monkeypatch.setattr(lunarlib, "_IMPORTED", -1.0)
    with finds("library_changed"):
        assert record.check() == "abc"
    assert len(record.results()) == 3


def test_events_changed_in_memory_are_not_taken_from_the_cache(record):
    events, plain = record.open(), record.open(keep=False)
    for each in (events, plain):
        each["counts"] += 8
    expected = diffuser.sd_factor(plain, record.tables, record.sensor)
    xr.testing.assert_allclose(
        pixels.padded(record.reduce(events).factor), expected.factor, rtol=1e-6
    )


def test_a_file_rewritten_during_a_run_stops_it(record, monkeypatch):
    events = record.open()
    record.brighten("b.nc")
    with pytest.raises(InputError, match="b.nc: not the file that was opened"):
        record.reduce(events)
    load = lazy.Piece.load

    def rewritten_first(piece):
        if piece.source.path.name == "b.nc":
            record.brighten("b.nc")
        return load(piece)

    monkeypatch.setattr(lazy.Piece, "load", rewritten_first)
    with pytest.raises(InputError, match="b.nc: not the file that was opened"):
        record.reduce()
    assert len(record.results()) == 3


def test_a_files_findings_are_the_same_from_the_cache(record):
    with netCDF4.Dataset(record.folder / "sd" / "b.nc", "a") as file:
        file["time"].calendar = "noleap"
    runs = []
    for reduced in (["b"], []):
        record.reduced.clear()
        with finds("time_assumed") as found:
            record.reduce()
        assert record.reduced == reduced and len(found) == 1
        runs.append(found)
    assert runs[0] == runs[1]


def test_damaged_entries_are_made_again(record):
    cut, flipped, swapped = record.results()
    content = bytearray(flipped.read_bytes())
    content[content.index(b"factor.npy") + 200] ^= 1
    swapped.write_bytes(cut.read_bytes())
    cut.write_bytes(cut.read_bytes()[:-40])
    flipped.write_bytes(content)
    assert record.check() == "abc"
    assert record.check() == ""


def test_a_cache_that_cannot_be_written_does_no_harm(record, monkeypatch):
    # Permissions would not stop an administrator, but a file in the folder's place stops anybody.
    monkeypatch.setenv("LUNARLIB_CACHE", str(record.folder / "d.nc"))
    assert record.check() == "abc"


def test_long_interleaved_files_with_their_own_scans(record, monkeypatch):
    monkeypatch.setattr(lazy, "EVENTS_PER_CHUNK", 4)
    events = record.open(keep=False)
    for path in (record.folder / "sd").iterdir():
        path.unlink()
    events.isel(time=slice(0, None, 2)).to_netcdf(record.folder / "sd" / "e.nc")
    odd = events.isel(time=slice(None, 0, -2), scan=slice(4, None))
    odd.transpose("band", ...).to_netcdf(record.folder / "sd" / "f.nc")
    assert record.check() == "eeff"
    for _ in range(2):
        xr.testing.assert_equal(notebook.sample(record.open(), 4), record.open(False).thin(time=3))


def test_a_sample_is_read_once_and_follows_its_file(record, monkeypatch):
    notebook.sample(record.open(), 3)
    record.brighten("b.nc")
    read, reading = set(), lazy._reading
    monkeypatch.setattr(
        lazy, "_reading", lambda path, name: read.add(path.name) or reading(path, name)
    )
    xr.testing.assert_identical(notebook.sample(record.open(), 3), record.open(False).thin(time=4))
    assert read == {"b.nc"}


def test_the_entries_used_longest_ago_go_first(tmp_path, monkeypatch):
    monkeypatch.setenv("LUNARLIB_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 20_000)
    own = cache.ArrayCache()
    for age, key in enumerate("abc"):
        own.put(key, {"x": np.zeros(1000)})
        os.utime(own.folder / f"{key}.npz", (100 - age, 100 - age))
    (own.folder / ".interrupted.part").write_bytes(b"half")
    os.utime(own.folder / ".interrupted.part", (0, 0))
    own.get("c")
    own.trim()
    assert sorted(path.name for path in own.folder.iterdir()) == ["a.npz", "c.npz"]


def test_runs_at_once_see_an_entry_whole_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setenv("LUNARLIB_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 1_000_000)
    values = np.arange(50_000.0)

    def run(turn):
        own, key = cache.ArrayCache(), str(turn % 3)
        own.put(key, {"x": values + turn % 3})
        found = own.get(key)
        own.trim()
        return found and found["x"] - turn % 3

    with ThreadPoolExecutor(4) as runs:
        seen = [found for found in runs.map(run, range(40)) if found is not None]
    assert seen and all((found == values).all() for found in seen)
