"""Does jobs with a release's own code: one JSON line in, and one line out when it is done.

It must work with every release, and any change to it empties the cache of their results.
"""

import dataclasses
import json
import os
import pickle
import re
import sys
import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import lunarlib

ROOT = Path(lunarlib.__file__).parents[1]


def missions(out, bands, detectors, faults=None, seed=0, without=()):
    """For each sensor in `bands`, a file with those bands and few detectors, and its mission."""
    from lunarlib import sensors
    from lunarlib.cli import main

    for name, kept in bands.items():
        text = (ROOT / "data" / "sensors" / f"{name}.toml").read_text("utf-8")
        text = re.sub(rf"(?m)^(?!({'|'.join(kept)}) )\w+ = {{ wavelength_nm.*\n", "", text)
        text = re.sub(r"(?<=detectors = )\d+", lambda n: str(min(int(n[0]), detectors)), text)
        text = text.replace("subframes = 4", "subframes = 2")
        text = text.replace("../responses", (ROOT / "data" / "responses").as_posix())
        path = Path(out) / f"{name}.toml"
        path.write_text(text, "utf-8")
        if faults is None:
            assert main(["simulate", str(path), "--out", str(path.with_suffix(""))]) == 0
        else:
            from lunarlib.simulate.faults import draw
            from lunarlib.simulate.mission import write_mission

            sensor = sensors.load_sensor(path)
            drawn = draw(sensor, seed, faults[name])
            write_mission(sensor, path.with_suffix(""), seed, drawn, without)


def glod(out):
    """The template's observations, as GLOD files."""
    from lunarlib import io

    seen = io.read_observations(ROOT / "data" / "templates" / "observations.csv")
    io.write_glod(seen, out, "MSG3 SEVIRI")


def results(value, name=""):
    """The arrays, tables and numbers in a notebook's variables, by their path."""
    if isinstance(value, xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series):
        return {name: value}
    if isinstance(value, float | int | np.number | np.bool_ | np.ndarray):
        return {name: value} if np.asarray(value).dtype != object else {}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    found = {}
    for key, item in value.items() if isinstance(value, dict) else ():
        if not str(key).startswith("_"):
            found |= results(item, f"{name}.{key}".lstrip("."))
    return found


def chapter(out, name, parameters):
    """A chapter's products; or, if it saves none, its variables."""
    names = {}
    for cell in json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_bytes())["cells"]:
        tags = cell["metadata"].get("tags", ())
        if cell["cell_type"] == "code" and "remove-cell" not in tags:
            exec("".join(cell["source"]), names)
        if "parameters" in tags:
            assert parameters.keys() <= names.keys()
            names.update(parameters, output_dir=out)
    if not any(Path(out).iterdir()):
        (Path(out) / "variables.pickle").write_bytes(pickle.dumps(results(names)))


if __name__ == "__main__":
    assert ROOT.samefile(sys.argv[1]), f"{ROOT} is not the release"
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        job, arguments = json.loads(line)
        try:
            globals()[job](**arguments)
            error = ""
        except Exception:
            error = traceback.format_exc()
        print(json.dumps(error), file=replies, flush=True)
