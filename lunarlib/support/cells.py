"""Find a notebook, and read its parameters cell without running it."""

import ast
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lunarlib.errors import InputError, suggest
from lunarlib.support.paths import ROOT


def find_chapter(name: str | Path) -> Path:
    """The notebook at a path, or else the chapter of that name."""
    path = Path(name)
    chapters = {chapter.stem: chapter for chapter in sorted(ROOT.glob("notebooks/*.ipynb"))}
    if not path.is_file() and (path.stem not in chapters or len(path.parts) > 1):
        raise InputError(f"{path}: no such notebook or chapter; {suggest(path.stem, chapters)}")
    return path if path.is_file() else chapters[path.stem]


def assigned_names(source: str) -> dict[str, ast.expr]:
    """The names that a cell assigns at its top level, with their expressions."""
    found: dict[str, ast.expr] = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            found |= {target.id: node.value for target in targets if isinstance(target, ast.Name)}
    return found


def annotations(source: str) -> dict[str, str]:
    """The names that a cell annotates, with the text of each annotation."""
    nodes = (node for node in ast.parse(source).body if isinstance(node, ast.AnnAssign))
    return {ast.unparse(node.target): ast.unparse(node.annotation) for node in nodes}


def read_notebook(path: Path) -> Any:
    """A notebook, or an error that names the file."""
    import nbformat

    try:
        return nbformat.read(path, as_version=4)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        raise InputError(f"{path}: not a readable notebook ({error})") from None


def defaults(notebook: Any) -> dict[str, Any]:
    """The values in a notebook's parameters cell; None where one is not a plain literal."""
    values: dict[str, Any] = {}
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", ()):
            for name, expression in assigned_names(cell.source).items():
                try:
                    values[name] = ast.literal_eval(expression)
                except ValueError:
                    values[name] = None
    return values


def require_known(path: Path, given: Iterable[str], known: Iterable[str]) -> None:
    """Stop at a parameter that a notebook does not have."""
    for name in set(given) - set(known):
        raise InputError(f"{path.name}: unknown parameter {name!r}; {suggest(name, known)}")
