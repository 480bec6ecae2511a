"""``compare`` and ``run``: the commands that run chapters."""

import ast
import csv
import itertools
import re
import sys
from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from lunarlib.cli.execution import run_all, run_chapter
from lunarlib.errors import InputError
from lunarlib.support.catalog import REFERENCES, built_in_name, reference_name, sensor_names
from lunarlib.support.cells import defaults, find_chapter, read_notebook
from lunarlib.support.paths import ROOT

_PASSED_ON = (
    "observations_a", "observations_b", "srf_a", "srf_b", "data_dir", "start", "end", "model",
    "coefficients", "unscheduled", "allow_no_overlap", "date_order", "skip_broken", "exclude",
    "standard_distances_a", "standard_distances_b", "elements_a", "elements_b", "settings",
)  # fmt: skip
# A terminal's short form of comparison.csv: each heading, its column and its format.
_COLUMNS = {
    "A": ("band_a", ""),
    "B": ("band_b", ""),
    "nm": ("wavelength_nm", ".0f"),
    "n A": ("n_a", ""),
    "n B": ("n_b", ""),
    "matched %": ("dif_matched_pct", "+.2f"),
    "+-95%": ("ci95_matched_pct", ".2f"),
    "radiance %": ("dif_matched_radiance_pct", "+.2f"),
    "Eq. 10 %": ("dif_pct", "+.2f"),
    "UC %": ("uc_pct", ".2f"),
    "": ("note", ""),
}


def _cell(row: dict[str, str], column: str, style: str) -> str:
    if column == "note":
        return "*" if row[column] else ""
    return format(float(row[column]), style) if style and row[column] else row[column] or "-"


def _aligned(lines: Iterable[str]) -> str:
    """The main columns of comparison.csv, under a heading that says what was compared."""
    rows = list(csv.DictReader(lines))
    grid = [list(_COLUMNS), *([_cell(row, *c) for c in _COLUMNS.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    text = ["{sensor_a} ({data_kind_a}) minus {sensor_b} ({data_kind_b})".format_map(rows[0])]
    text += ["  ".join(map(str.rjust, cells, widths)).rstrip() for cells in grid]
    if any(row["note"] for row in rows):
        text.append("* has a finding: see findings.csv, or the report")
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in text)


def _label(sensor: str) -> str:
    """A sensor's part of a folder name."""
    if not sensor.lower().endswith(".toml"):
        return reference_name(sensor) or built_in_name(sensor, REFERENCES)
    if not Path(sensor).is_file():
        raise InputError(f"{sensor}: no such file")
    return re.sub(r"[^\w-]+", "_", Path(sensor).stem)


def compare(arguments: Namespace) -> int:
    given = {name: value for name in _PASSED_ON if (value := getattr(arguments, name))}
    given["phase_min_deg"], given["phase_max_deg"] = arguments.phase
    if len(arguments.sensors) != (0 if arguments.all else 2):
        raise InputError("name two sensors, or give --all and none")
    if arguments.all and any(name.endswith(("_a", "_b")) for name in given):
        raise InputError("--all takes its observations from --data-dir, not from one side's files")
    for file in (arguments.coefficients, arguments.exclude):
        if file and not Path(file).is_file():
            raise InputError(f"{file}: no such file")
    pairs = itertools.combinations(sensor_names(with_missions=True), 2)
    chapter, out, jobs = ROOT / "notebooks" / "intercomparison.ipynb", Path(arguments.out), {}
    for a, b in pairs if arguments.all else [arguments.sensors]:
        name, parameters = f"{_label(a)}_vs_{_label(b)}", {"sensor_a": a, "sensor_b": b, **given}
        jobs[name] = partial(run_chapter, chapter, parameters, out / name)
    print(f"comparing {', '.join(jobs)}", file=sys.stderr)
    results, code = run_all(jobs) if arguments.all else ({name: jobs[name]()}, 0)
    for number, name in enumerate(name for name in jobs if name in results):
        for finding in results[name]:
            print(f"warning: {name}: {finding}", file=sys.stderr)
        lines = (out / name / "comparison.csv").read_text("utf-8").splitlines(keepends=True)
        if sys.stdout.isatty():
            print(_aligned(lines))
        else:
            sys.stdout.writelines(lines[1 if number else 0 :])
        print(f"wrote {out / name / 'report.html'}", file=sys.stderr)
    return code


def _like(default: Any, text: str) -> Any:
    """A command-line value as the type of its default. Text stays text, so 08 is not 8."""
    if isinstance(default, str):
        return text
    try:
        return ast.literal_eval(text.title() if isinstance(default, bool) else text)
    except (ValueError, SyntaxError):
        return text


def run(arguments: Namespace) -> None:
    path = find_chapter(arguments.notebook)
    known = defaults(read_notebook(path))
    parameters = {name: _like(known.get(name), text) for name, text in arguments.p}
    folder = parameters.pop("output_dir", "")
    out = Path(arguments.out or folder or Path("_build", "output", path.stem))
    print(f"running {path.stem}", file=sys.stderr)
    for finding in run_chapter(path, parameters, out):
        print(f"warning: {finding}", file=sys.stderr)
    print(f"wrote {out / 'report.html'}", file=sys.stderr)
