"""The package's shape, and the manual's agreement with it."""

import ast
import dis
import importlib
import re
import subprocess
import sys
from dataclasses import fields

import nbformat
import papermill
import pytest

from helpers import ROOT
from lunarlib.cli.arguments import parser
from lunarlib.cli.reading import cell_label
from lunarlib.geometry.orbits import NominalOrbit
from lunarlib.io.formats.calibrator import layout
from lunarlib.sensors import load_sensor
from lunarlib.sensors.description import Band, Calibrator, SpaceView
from lunarlib.support.cells import assigned_names

LAYERS = [
    "equations", "support", "qc settings", "io", "geometry spectra radiometry", "stats", "sensors",
    "planning", "models", "moon diffuser rvs", "compare ingest",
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


def test_the_moon_s_earlier_names_can_be_imported_first():
    code = "from lunarlib._compat.moon import judged as a; from lunarlib.moon import judged as b"
    subprocess.run([sys.executable, "-c", f"{code}; assert a is b"], check=True)


def tags(cell):
    return set(cell.metadata.get("tags", ()))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
class TestChapter:
    @pytest.fixture
    def cells(self, path):
        return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]

    def test_it_stores_text_and_nothing_heavy(self, path, cells):
        assert all(cell.execution_count for cell in cells), "nbval would skip it: make refresh"
        assert not re.search(r"image/png|<script>[^<]", path.read_text(encoding="utf-8"))

    def test_it_opens_with_the_question_the_parameters_and_the_answer(self, path, cells):
        question, parameters, set_up = nbformat.read(path, 4).cells[:3]
        assert question.source.startswith("# ") and "hide-input" in tags(parameters)
        assert [cell for cell in cells if "parameters" in tags(cell)] == [parameters]
        assert cell_label(set_up) == "Set-up" and "answer = notebook.Answer(" in set_up.source
        assert any("answer.say(" in cell.source for cell in cells[2:])

    def test_its_cells_are_short(self, cells):
        for cell in cells[2:]:
            hidden = tags(cell) & {"hide-input", "remove-input", "remove-cell"}
            assert len(cell.source.splitlines()) <= (15 if hidden else 10), cell.source

    def test_papermill_shows_each_parameter_with_its_type_and_meaning(self, path, cells):
        shown = papermill.inspect_notebook(str(path))
        assert shown.keys() == assigned_names(cells[0].source).keys() >= {"data_dir", "output_dir"}
        for name, about in shown.items():
            assert about["inferred_type_name"] != "None" and about["help"], name

    def test_no_parameter_is_assigned_again(self, cells):
        for cell in cells[1:]:
            steps = dis.get_instructions(compile(cell.source, "cell", "exec"))
            stored = {step.argval for step in steps if step.opname == "STORE_NAME"}
            assert not stored & assigned_names(cells[0].source).keys(), cell.source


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
    names = re.findall(r"~lunarlib\.(\w+)\.(?:\w+\.)?(\w+)", manual("equations"))
    assert len(names) > 30
    for room, name in names:
        assert name in importlib.import_module(f"lunarlib.{room}").__all__
