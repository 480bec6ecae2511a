"""The two gain chapters on a whole mission of diffuser events, and with a month added to it."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import xarray as xr

from lunarlib.io.storage.products import write_netcdf
from lunarlib.sensors import load_sensor
from lunarlib.simulate import world
from lunarlib.simulate.faults import NO_ANOMALIES
from lunarlib.simulate.mission import instrument, write_mission
from lunarlib.support.processes import worker_count

FEW, MANY, EVENTS_PER_FILE, MONTH = 5_000, 50_000, 250, 31 * world.DAY
CHAPTERS = {"snpp": ("viirs_f_factor", "f_factor_lut.nc"), "aqua": ("modis_gain", "modis_lut.nc")}


class Run(NamedTuple):
    seconds: float
    peak_gb: float
    closure_pct: list[float]
    table: Path


@cache
def _instrument(name):
    return instrument(load_sensor(name), 0)


def _write_file(name, times, path):
    """Events with their own Sun, degradation and noise. MODIS's screen is open in one of four."""
    closed = [np.arange(len(times)) % 4 < 3] if name == "aqua" else []
    write_netcdf(_instrument(name).sd_events(times, *closed), path)


def _write_events(name, times, folder):
    parts = np.split(times, range(EVENTS_PER_FILE, len(times), EVENTS_PER_FILE))
    paths = [folder / f"sd_{part[0].astype('datetime64[D]')}.nc" for part in parts]
    with ProcessPoolExecutor(worker_count(len(parts))) as pool:
        list(pool.map(_write_file, [name] * len(parts), parts, paths))


def _write_missions(name, folder):
    """The default mission; the same with few and with many events over its years; and a month."""
    start, end = _instrument(name).start, world.END - MONTH - world.DAY
    write_mission(
        load_sensor(name), folder / "default", 0, NO_ANOMALIES, ["observations", "counts"]
    )
    for count in (FEW, MANY):
        step = ((end - start) / count).astype("timedelta64[s]")
        own = folder / str(count)
        shutil.copytree(folder / "default", own, ignore=shutil.ignore_patterns("sd"))
        _write_events(name, start + np.arange(count) * step, own / "sd")
    _write_events(name, np.arange(end, end + MONTH, step), folder / "month")


def _peak_gb(process, others):
    """The largest sum of resident memory, over a process, its descendants and `others`."""
    peak, turn = 0, 0
    while process.poll() is None:
        with suppress(psutil.Error):
            if turn % 25 == 0:
                members = [process, *process.children(recursive=True), *others]
            peak = max(peak, sum(member.memory_info().rss for member in members))
        turn += 1
        time.sleep(0.02)
    return peak / 1e9


def _run(name, mission, cache_folder, scheduler="threads", others=()):
    """One `lunarlib run`, from its start to its report."""
    (chapter, product), out = CHAPTERS[name], mission.with_name(f"out-{time.monotonic_ns()}")
    words = [sys.executable, "-m", "lunarlib", "run", chapter, "--out", out]
    words += ["-p", "sensor", name, "-p", "data_dir", mission, "-p", "scheduler", scheduler]
    environment = os.environ | {"LUNARLIB_CACHE": str(mission.with_name(cache_folder))}
    start = time.perf_counter()
    process = psutil.Popen(list(map(str, words)), env=environment, stdout=subprocess.DEVNULL)
    peak = _peak_gb(process, others)
    seconds = time.perf_counter() - start
    assert process.returncode == 0, words
    cells = json.loads((out / f"{chapter}.ipynb").read_bytes())["cells"]
    errors = re.findall(r"([\d.]+)% RMS", str([cell.get("outputs") for cell in cells]))
    return Run(seconds, peak, list(map(float, errors)), out / product)


@contextmanager
def _cluster():
    """The address and the processes of a new scheduler with two workers, on this machine."""
    from distributed import Client

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address, shared = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    scheduler = ["scheduler", "--port", str(port), "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny"]
    worker += ["--dashboard-address", "127.0.0.1:0"]
    processes = [
        psutil.Popen([sys.executable, "-m", "dask", *words, *shared], stderr=subprocess.DEVNULL)
        for words in (scheduler, worker, worker)
    ]
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _size_rows(work, default, few, many):
    yield f"{work}: peak memory", f"{many.peak_gb:.1f} GB", "4 GB", many.peak_gb < 4
    ratio = (many.seconds / MANY) / (few.seconds / FEW)
    yield (
        f"{work}: cost of an event, against {FEW:,}",
        f"{ratio:.2f} times ({many.seconds:.0f} s and {few.seconds:.0f} s in all)",
        "1.3 times",
        ratio <= 1.3,
    )
    pairs = zip(many.closure_pct, default.closure_pct, strict=True)
    yield (
        f"{work}: closure",
        " and ".join(f"{error:.2f}%" for error in many.closure_pct),
        " and ".join(f"{error:.2f}%" for error in default.closure_pct) + ", as at the default size",
        bool(many.closure_pct) and all(error <= usual for error, usual in pairs),
    )


def _chapter(name, folder):
    _write_missions(name, folder)
    few, many = folder / str(FEW), folder / str(MANY)
    work = f"`{CHAPTERS[name][0]}`, {MANY:,} events"
    default = _run(name, folder / "default", "unused", "")
    small, first = _run(name, few, "few"), _run(name, many, "many")
    yield from _size_rows(f"{work} on threads", default, small, first)
    shutil.copytree(folder / "month", many / "sd", dirs_exist_ok=True)
    again = _run(name, many, "many")
    with _cluster() as cluster:
        small = _run(name, few, "few on a cluster", *cluster)
    with _cluster() as cluster:
        fresh = _run(name, many, "many on a cluster", *cluster)
    yield from _size_rows(f"{work} and a month on a cluster", default, small, fresh)
    ratio = again.seconds / first.seconds
    yield (
        f"{work}: a month added, against the first run",
        f"{ratio:.2f} times ({again.seconds:.0f} s)",
        "0.5 times",
        ratio <= 0.5,
    )
    same = xr.load_dataset(again.table).equals(xr.load_dataset(fresh.table))
    yield (
        f"{work}: that table, against a fresh run's",
        "equal" if same else "differs",
        "equal",
        same,
    )


def mission(folder):
    """Simulated SNPP and Aqua, with all their bands and detectors, and no two events alike."""
    for name in CHAPTERS:
        yield from _chapter(name, folder / name)
        shutil.rmtree(folder / name)


CASES = [mission]
