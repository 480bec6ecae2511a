"""The diffuser chapters against the simulator's truth, over many tidy and rough missions.

``make bench ONLY=closure`` runs it all. For a part of it, with a line for each mission:
``python tests/benchmarks/closure.py --seeds 3-5 --modes rough --families MODIS``.
"""

import argparse
import contextlib
import io
import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["LUNARLIB_PROGRESS"] = "0"

import pandas as pd

from missions import FAMILIES, calibrate, scores, small_mission

SEEDS, MODES = range(1, 21), ("tidy", "rough")
RMS_TARGET_PCT, WITHIN_TARGET_PCT = 0.5, 90


def _one(folder, kinds, mode, family, seed):
    """A mission's scores, and its line. One that fails scores nothing, and its line says why."""
    start, folder = time.process_time(), folder / f"{mode}-{family}-{seed}"
    name = FAMILIES[family][seed % 2]
    # No built-in VIIRS declares a step, so one rough mission in three is given one.
    declared = family == "VIIRS" and mode == "rough" and seed % 3 == 0 and kinds is None
    edits = {"^aggregation": "gain_steps = [2020-06-15]\naggregation"} if declared else {}
    sensor, faults = small_mission(name, folder, seed, mode == "rough", kinds, edits=edits)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            rows = scores(calibrate(sensor, folder), folder)
            said = "; ".join(
                "{quantity} {worst_rms:.2f}% in band {band} (all {rms:.2f}%), {measured:.0f}% "
                "measured, {within:.0f}% within 2u".format(**row)
                for row in rows
            )
        except Exception as error:
            rows, said = [], f"FAILED, {type(error).__name__}: {error}"
    line = f"{mode} {name} seed {seed} ({time.process_time() - start:.0f} s): {said}"
    line = "\n    ".join([line, *faults.lines(), *["a declared step on 2020-06-15"] * declared])
    return [{"mode": mode, "family": family, **row} for row in rows], line


def _summary(table):
    for (mode, family, quantity), rows in table.groupby(["mode", "family", "quantity"], sort=False):
        work, rms = f"{quantity} of {len(rows)} {mode} {family} missions", rows["worst_rms"]
        yield (
            f"{work}: RMS error of the measured entries, in each one's worst band",
            f"worst {rms.max():.2f}%, median {rms.median():.2f}% (over all bands, worst "
            f"{rows['rms'].max():.2f}%); {rows['measured'].mean():.0f}% are measured",
            f"{RMS_TARGET_PCT}%",
            (rms <= RMS_TARGET_PCT).all(),
        )
        within = rows["within"]
        yield (
            f"{work}: entries within twice their uncertainty",
            f"{within.mean():.1f}% (worst mission {within.min():.0f}%); median uncertainty "
            f"{rows['uncertainty'].median():.2f}%",
            f"{WITHIN_TARGET_PCT}%",
            within.mean() >= WITHIN_TARGET_PCT,
        )


def closure(folder, seeds=SEEDS, modes=MODES, families=tuple(FAMILIES), kinds=None, jobs=2):
    """Each mission's line goes to standard error as it ends."""
    cases, rows, failed = list(product(modes, families, seeds)), [], 0
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("forkserver")) as pool:
        for found, line in pool.map(partial(_one, folder, kinds), *zip(*cases, strict=True)):
            print(line, file=sys.stderr, flush=True)
            rows, failed = rows + found, failed + (not found)
    yield "Simulated missions that end in an error", f"{failed} of {len(cases)}", "0", not failed
    if rows:
        yield from _summary(pd.DataFrame(rows))


def _seeds(text):
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


CASES = [closure]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=_seeds, default=SEEDS, help="one, or a range such as 1-20")
    parser.add_argument("--modes", nargs="+", choices=MODES, default=MODES)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=tuple(FAMILIES))
    parser.add_argument("--kinds", nargs="*", help="these faults, in place of the seed's choice")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a new folder for the missions and products")
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as temporary:
        for row in closure(options.pop("keep") or Path(temporary), **options):
            print("{} | {} | target {} | met: {}".format(*row))
