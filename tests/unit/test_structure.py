"""The package's shape, and the manual's agreement with it."""

import ast
import importlib
import re
import subprocess
import sys
from dataclasses import fields

import nbformat
import pytest

from helpers import ROOT
from lunarlib.cli.arguments import parser
from lunarlib.geometry.orbits import NominalOrbit
from lunarlib.io.formats.calibrator import layout
from lunarlib.sensors import load_sensor
from lunarlib.sensors.description import Band, Calibrator, SpaceView

LAYERS = [
    "support", "io", "geometry spectra radiometry", "stats", "sensors", "planning", "models",
    "moon diffuser rvs", "compare",
    "simulate validation", "plots", "notebook", "cli",
]  # fmt: skip
LAYER = {room: index for index, rooms in enumerate(LAYERS) for room in rooms.split()}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("lunarlib"):
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_imports_run_one_way():
    for path in (ROOT / "lunarlib").rglob("*.py"):
        room = path.relative_to(ROOT / "lunarlib").parts[0].removesuffix(".py")
        for other in set(imported(path)) & set(LAYER) if room in LAYER else ():
            assert LAYER[other] <= LAYER[room], f"{path} imports {other}"
            assert (
                other != "simulate"
                or room in ("simulate", "cli")
                or path.name == "files.py"
                and room == "notebook"
            )


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lunarlib", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "compare" in run.stdout
    assert not re.search(r"xarray|matplotlib|jupyter|numpy|papermill|IPython", run.stderr)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_chapter_has_one_parameters_cell_and_stored_text(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    (parameters,) = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ())]
    assert 'data_dir = ""' in parameters and "output_dir = " in parameters
    assert all(cell.execution_count for cell in cells), "nbval would compare nothing: make refresh"
    assert "image/png" not in path.read_text(encoding="utf-8")


def manual(page):
    return (ROOT / "book" / f"{page}.md").read_text(encoding="utf-8")


def test_every_flag_is_in_the_manual():
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        section = manual("commands").split(f"## {name}\n")[1].split("\n## ")[0]
        for flag in set(command._option_string_actions) - {"-h", "--help"}:
            assert flag in section, f"{name} {flag}"


def test_every_key_and_variable_is_in_the_manual():
    for kind in (Band, Calibrator, NominalOrbit, SpaceView):
        for field in fields(kind):
            assert f"`{field.name}`" in manual("add_sensor")
    for sensor in map(load_sensor, ("snpp", "aqua")):
        for kind in ("sdsm", "sd", "tables", "lunar_counts"):
            for name in layout(kind, sensor):
                assert f"`{name}`" in manual("calibrator_files")


def test_every_function_in_the_table_of_equations_exists():
    names = re.findall(r"<lunarlib\.(\w+)\.(\w+)>|~lunarlib\.(\w+)\.(\w+)", manual("equations"))
    assert len(names) > 30
    for room, name in (filter(None, groups) for groups in names):
        assert name in importlib.import_module(f"lunarlib.{room}").__all__
