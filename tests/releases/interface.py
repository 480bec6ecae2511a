"""Prints the interface of the lunarlib on the path, as JSON: each name, with its arguments.

Its argument is the folder of that release, whose manual and notebooks say which names count.
"""

import ast
import dataclasses
import functools
import importlib
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import lunarlib
from lunarlib.cli.arguments import parser


def default(value):
    """A plain default as text, "..." for any other, and None where there is none."""
    if value is inspect.Parameter.empty:
        return None
    items = value if isinstance(value, tuple | list) else [value]
    plain = all(isinstance(item, int | float | str | None) for item in items)
    return json.dumps(value) if plain else "..."


def arguments(thing):
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [(p.name, p.kind.name, default(p.default)) for p in found]


def described(name, thing):
    """A name and, for a class, its members."""
    found = {name: arguments(thing)}
    if inspect.isclass(thing):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for member in [*dir(thing), *(field.name for field in fields)]:
            if member[0] != "_":
                found[f"{name}.{member}"] = arguments(getattr(thing, member, None))
    return found


def resolve(name):
    """What ``module:first.rest`` stands for after ``from module import first``."""
    module, path = name.split(":")
    parts = path.split(".") if path else []
    return functools.reduce(getattr, parts, __import__(module, fromlist=parts[:1] or ["__name__"]))


def reached(notebook):
    """The names of lunarlib that any cell imports, or reaches through what it has imported."""
    cells = json.loads(notebook.read_bytes())["cells"]
    source = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    nodes, imported = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            imported |= {n.asname or n.name: f"{node.module}:{n.name}" for n in node.names}
        elif isinstance(node, ast.Import):
            imported |= {n.asname or n.name: f"{n.name}:" for n in node.names}
    found = set(imported.values())
    for node in nodes:
        if isinstance(node, ast.Attribute):
            head, _, tail = ast.unparse(node).partition(".")
            if head in imported and re.fullmatch(r"[\w.]+", tail):
                found.add(f"{imported[head]}.{tail}".replace(":.", ":"))
    return {name for name in found if name.startswith("lunarlib")}


def offered(release):
    """The names in an ``__all__``, in the manual's modules, and in the notebooks."""
    manual = "".join(page.read_text("utf-8") for page in release.glob("book/api*.md"))
    listed = set(re.findall(r"automodule:: (\S+)", manual))
    modules = [found.name for found in pkgutil.walk_packages(lunarlib.__path__, "lunarlib.")]
    names = {name for path in release.glob("notebooks/*.ipynb") for name in reached(path)}
    for module in map(importlib.import_module, ["lunarlib", *modules]):
        here = module.__name__
        own = [n for n, thing in vars(module).items() if getattr(thing, "__module__", "") == here]
        public = [name for name in own if name[0] != "_" and here in listed]
        names |= {f"{here}:{name}" for name in getattr(module, "__all__", public)}
    return sorted(names)


def interface(names):
    found = {}
    for name in names:
        try:
            found |= described(name, resolve(name))
        except (ImportError, AttributeError):
            continue  # the test names what is missing
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for flag, action in command._option_string_actions.items():
            found[f"{name} {flag}"] = []
            found |= {f"{name} {flag} {choice}": [] for choice in action.choices or ()}
    return found


if __name__ == "__main__":
    release = Path(sys.argv[1])
    assert Path(lunarlib.__file__).parents[1].samefile(release)
    print(json.dumps(interface(offered(release))))
