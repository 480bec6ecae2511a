"""The rules that keep control in sight: of settings, of findings, and of the chapters' cells."""

import ast
import importlib
import inspect
import re
from contextlib import suppress
from dataclasses import fields

import nbformat
import pytest
from sphinx.pycode import ModuleAnalyzer

from helpers import ROOT
from lunarlib.settings import DEFAULT

PACKAGE = ROOT / "lunarlib"
ANALYSES = [field.name for field in fields(DEFAULT)]
CHAPTERS = sorted(ROOT.glob("notebooks/*.ipynb"))
HIDDEN = {"hide-input", "remove-input", "remove-cell"}
ARITHMETIC = {0, 0.5, 1, 2, 100}  # nothing, halves, squares and percent


def modules(folder=""):
    for path in sorted((PACKAGE / folder).rglob("*.py")):
        yield path.relative_to(PACKAGE), ast.parse(path.read_text(encoding="utf-8"))


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def cells(path):
    """Each code cell after the set-up, parsed, and whether a reader sees it."""
    code = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    return [(ast.parse(c.source), not HIDDEN & set(c.metadata.get("tags", ()))) for c in code[2:]]


def bare_numbers(statement):
    """The numbers in a statement, but for arithmetic, indices, powers and lengths of messages."""
    spared = [node.slice for node in nodes(statement, ast.Subscript)]
    spared += [node.right for node in nodes(statement, ast.BinOp) if isinstance(node.op, ast.Pow)]
    spared += [c for c in nodes(statement, ast.Call) if ast.unparse(c.func) == "first_few"]
    spared = {id(node) for part in spared for node in ast.walk(part)}
    return [
        node
        for node in nodes(statement, ast.Constant)
        if type(node.value) in (int, float) and node.value not in ARITHMETIC
        if id(node) not in spared
    ]


@pytest.mark.parametrize("name", ANALYSES)
class TestSettings:
    def test_no_function_holds_a_bare_number(self, name):
        found = {
            f"{path}:{number.lineno}: {number.value}"
            for path, tree in modules(name)
            for function in nodes(tree, ast.FunctionDef)
            for statement in function.body
            for number in bare_numbers(statement)
        }
        assert not found, sorted(found)

    def test_each_field_has_a_unit_and_a_reason_and_is_used(self, name):
        section = getattr(DEFAULT, name)
        comments = ModuleAnalyzer.for_module(type(section).__module__).find_attr_docs()
        used = {node.attr for _, tree in modules() for node in nodes(tree, ast.Attribute)}
        assert fields(section)
        for field in fields(section):
            text = " ".join(comments.get((type(section).__name__, field.name), []))
            assert re.match(r"\[[^]]+\] (\S+ ){3}", text), field.name
            assert field.name in used, field.name


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
class TestCells:
    def test_no_visible_one_branches_or_loops(self, path):
        kinds = ast.If, ast.IfExp, ast.For, ast.While, ast.comprehension, ast.Try, ast.Lambda
        found = [ast.unparse(tree) for tree, seen in cells(path) if seen and nodes(tree, *kinds)]
        assert not found, "\n\n".join(found)

    def test_none_changes_what_another_made(self, path):
        """So any cell gives the same result when it is run again."""
        earlier = set()
        for tree, _ in cells(path):
            local = {id(n) for c in nodes(tree, ast.comprehension) for n in ast.walk(c.target)}
            stored = [
                node
                for node in nodes(tree, ast.Name, ast.Subscript, ast.Attribute)
                if isinstance(node.ctx, ast.Store) and id(node) not in local
            ]
            names = {re.match(r"\w+", ast.unparse(node))[0] for node in stored}
            assert not names & earlier, ast.unparse(tree)
            earlier |= names - {"fig", "caption", "title"}  # each is set anew before it is shown


def without_settings(tree, names):
    """The calls that could be given settings, and are not."""
    for call in nodes(tree, ast.Call):
        with suppress(NameError, AttributeError, TypeError, ValueError):
            if re.fullmatch(r"[\w.]+", name := ast.unparse(call.func)):
                takes = "settings" in inspect.signature(eval(name, names)).parameters
                given = (ast.unparse(part) for part in (*call.args, *call.keywords))
                if takes and not any(re.search(r"\bsettings$|^\*\*", g) for g in given):
                    yield f"{call.lineno}: {name}"


def test_no_call_falls_back_on_the_default_settings():
    found = []
    for path, tree in modules():
        if path.parts[0] in (*ANALYSES, "notebook", "plots"):
            module = importlib.import_module(".".join(["lunarlib", *path.with_suffix("").parts]))
            found += [f"{path}:{call}" for call in without_settings(tree, dict(vars(module)))]
    for path in CHAPTERS:
        sources = [c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code"]
        tree, names = ast.parse("\n".join(sources)), {}
        exec("\n".join(map(ast.unparse, nodes(tree, ast.Import, ast.ImportFrom))), names)
        found += [f"{path.name}:{call}" for call in without_settings(tree, names)]
    assert not found, "\n".join(found)


def test_the_manual_lists_each_code_with_its_severity():
    reported = set()
    for path, tree in modules():
        for call in nodes(tree, ast.Call):
            if re.fullmatch(r"(qc\.)?(warn|info)", name := ast.unparse(call.func)):
                assert isinstance(call.args[0], ast.Constant), f"{path}:{call.lineno}"
                reported.add((call.args[0].value, "warning" if "warn" in name else "info"))
    page = (ROOT / "book" / "findings.md").read_text(encoding="utf-8")
    warnings, results = page.split("\n## Warnings\n")[1].split("\n## Information\n")
    listed = [
        (code, severity)
        for severity, text in (("warning", warnings), ("info", results))
        for code in re.findall(r"(?m)^\| `(\w+)` \|", text)
    ]
    assert set(listed) == reported and len(dict(listed)) == len(listed)
