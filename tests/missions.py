"""Small missions, which take seconds to simulate and calibrate, and how their tables score."""

import re
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import pytest
import xarray as xr

import lunarlib
from helpers import rms_pct
from lunarlib.sensors import load_sensor
from lunarlib.simulate.faults import NO_ANOMALIES, draw
from lunarlib.simulate.mission import write_mission
from lunarlib.support.cells import read_notebook
from lunarlib.support.paths import DATA

FAMILIES = {"VIIRS": ("snpp", "noaa20"), "MODIS": ("aqua", "terra")}
CHAPTERS = {"VIIRS": ("viirs_f_factor", "f_factor_lut"), "MODIS": ("modis_gain", "modis_lut")}
# From the blue, where the diffuser and the mirror age most, to the infrared, where they do not.
BANDS = {"VIIRS": ("M1", "M3", "M5", "M7", "M8", "M10"), "MODIS": ("1", "3", "8", "12", "17")}


def small_sensor(name, folder, bands=(), detectors=4, edits=None):
    """Write a built-in sensor's file with few bands and detectors, and return its path.

    `edits` maps regular expressions to what replaces them in the file's text.
    """
    sensor = load_sensor(name)
    head, rows = (DATA / "sensors" / f"{name}.toml").read_text(encoding="utf-8").split("[bands]\n")
    kept = bands or BANDS[sensor.instrument]
    rows = [row for row in rows.splitlines() if row.split(" = ")[0] in kept]
    text = "\n".join([head.replace('"../', f'"{DATA.as_posix()}/'), "[bands]", *rows, ""])
    changes = {r"detectors = \d+": f"detectors = {detectors}", "subframes = 4": "subframes = 2"}
    for pattern, replacement in (changes | (edits or {})).items():
        text = re.sub(pattern, replacement, text, flags=re.MULTILINE)
    path = Path(folder) / f"{name}.toml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def small_mission(name, folder, seed, rough=True, kinds=None, counts=False, **cuts):
    """Write what the diffuser chapters read, and return the sensor's file and the faults.

    `kinds` names the faults, in place of the seed's choice. `counts` adds the lunar counts.
    """
    path = small_sensor(name, folder, **cuts)
    sensor = load_sensor(path)
    faults = draw(sensor, seed, kinds) if rough else NO_ANOMALIES
    without = ["observations", "desert"] + ["counts"] * (not counts)
    write_mission(sensor, Path(folder), seed, faults, without)
    return path, faults


@contextmanager
def without_figures(chapter, unless=False):
    """Skip a chapter's figures, and the run of MODIS's other method that only they show."""
    if unless:
        yield
        return

    def without_other_method(path):
        book = read_notebook(path)
        book.cells = [c for c in book.cells if "other-method" not in c.metadata.get("tags", ())]
        return book

    figures = import_module(f"lunarlib.plots.chapters.{chapter}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lunarlib.notebook.running.read_notebook", without_other_method)
        for name, value in vars(figures).items():
            if getattr(value, "__annotations__", {}).get("return") is figures.Figure:
                patch.setattr(figures, name, lambda *_, **__: None)
        yield


def calibrate(sensor, folder):
    """Run the sensor's diffuser chapter on a mission folder, and return its table."""
    chapter, table = CHAPTERS[load_sensor(sensor).instrument]
    return lunarlib.run(chapter, sensor=str(sensor), data_dir=str(folder))[table]


def _score(quantity, ratio, status, uncertainty_pct):
    entries = ratio.notnull()
    measured = ratio.where(status == 0)
    by_band = rms_pct(measured)
    within = 100 * abs(ratio - 1) <= 2 * uncertainty_pct
    return {
        "quantity": quantity,
        "worst_rms": float(by_band.max()),
        "band": by_band.fillna(0).idxmax().item(),
        "rms": float((by_band**2).mean() ** 0.5),
        "measured": float(100 * measured.count() / entries.sum()),
        "within": float(100 * within.sum() / entries.sum()),
        "uncertainty": float(uncertainty_pct.median()),
    }


def scores(table, folder):
    """How F, or m1 and m1/RVS, stand against a mission's truth. All the numbers are percentages.

    Each band weighs the same in the RMS. A table that gives no status is taken to be measured
    throughout, and one that gives no uncertainty to be exact.
    """
    names = ["f_factor"] if "f_factor" in table else ["m1", "rvs"]
    truth = xr.load_dataset(folder / "truth.nc")[names].interp(time=table.time)
    ratio = {name: table[name] / truth[name] for name in names}
    status, spread = (
        {name: table.get(f"{name}_{part}", xr.DataArray(0.0)) for name in names}
        for part in ("status", "uncertainty_pct")
    )
    first = names[0]
    rows = [_score(first.replace("f_factor", "F"), ratio[first], status[first], spread[first])]
    if first == "m1":
        both = (spread["m1"] ** 2 + spread["rvs"] ** 2) ** 0.5
        worse = xr.ufuncs.maximum(status["m1"], status["rvs"])
        rows.append(_score("m1/RVS", ratio["m1"] / ratio["rvs"], worse, both))
    return rows
