"""What the first release offered still works: its notebooks, names, arguments and flags."""

import json
import re
import subprocess
import sys

import pytest

from helpers import ROOT, run_chapter
from lunarlib.support.cells import defaults, read_notebook

CHAPTERS = """desert_trending h_factor harmonisation intercomparison lunar_geometry lunar_irradiance
lunar_models lunar_trending modis_gain own_data phase_libration validation viirs_f_factor"""

# Prints the interface of the lunarlib in the working folder: each name, with its arguments.
INTERFACE = """
import importlib, inspect, json, sys
from lunarlib.cli.arguments import parser

def arguments(thing):
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [(p.name, p.kind.name, p.default is not p.empty) for p in found]

names = {}
for module in map(importlib.import_module, sys.argv[1:]):
    for name in getattr(module, "__all__", [n for n in dir(module) if n[0] != "_"]):
        thing = getattr(module, name)
        if hasattr(module, "__all__") or getattr(thing, "__module__", "") == module.__name__:
            names[f"{module.__name__}.{name}"] = arguments(thing)
            for member in dir(thing) if inspect.isclass(thing) else ():
                if member[0] != "_":
                    names[f"{module.__name__}.{name}.{member}"] = arguments(getattr(thing, member))
for name, command in parser()._subparsers._group_actions[0].choices.items():
    names |= {f"{name} {flag}": [] for flag in command._option_string_actions}
print(json.dumps(names))
"""


def test_every_name_argument_and_flag_is_kept(released):
    released = released.tree("101e332")
    modules = re.findall(r"automodule:: (\S+)", (released / "book" / "api.md").read_text("utf-8"))
    words = [sys.executable, "-c", INTERFACE, "lunarlib", *modules]
    then, now = (json.loads(subprocess.check_output(words, cwd=root)) for root in (released, ROOT))
    assert len(then) > 200 and "lunarlib.notebook.explore" in now.keys() - then.keys()
    assert then.keys() - now.keys() == set()
    for name, arguments in then.items():
        optional = {key: has or "VAR" in kind for key, kind, has in now[name]}
        for place, (key, kind, has_default) in enumerate(arguments):
            assert key in optional and optional.pop(key) >= has_default, f"{name}: {key}"
            assert "POSITIONAL_" not in kind or now[name][place][:2] == [key, kind], name
        assert all(optional.values()), f"{name} needs an argument that it did not"


@pytest.mark.parametrize("name", CHAPTERS.split())
def test_a_released_notebook_runs_and_its_parameters_are_kept(released, tmp_path, name):
    released = released.tree("101e332")
    then, now = (root / "notebooks" / f"{name}.ipynb" for root in (released, ROOT))
    assert defaults(read_notebook(then)).keys() <= defaults(read_notebook(now)).keys()
    run_chapter(then, tmp_path)
    saved = re.findall(
        r'save\(\s*p,\s*"(.+?)"', "".join(c.source for c in read_notebook(then).cells)
    )
    assert {path.name for path in tmp_path.iterdir()} == set(saved)
