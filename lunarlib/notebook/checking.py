"""Check a chapter's parameters, and follow their edits. A misspelt or invalid one is an error."""

import copy
import os
import re
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any, Literal, get_args, get_origin

from IPython import get_ipython

from lunarlib.errors import InputError, first_few, suggest
from lunarlib.io.parsing.times import as_times
from lunarlib.notebook.display import say
from lunarlib.notebook.findings import Log
from lunarlib.qc import Finding
from lunarlib.settings import load_settings
from lunarlib.support.cells import annotations, assigned_names

Kind = str | tuple[str, ...]
_PLAIN = {str: "text", bool: "flag", int: "count", float: "number"}


def _text(value: Any) -> str:
    """papermill turns ``08`` and ``2018`` into numbers; this turns them back."""
    if isinstance(value, bool | list | tuple | dict):
        raise ValueError("it must be one piece of text")
    return "" if value is None else str(value)


def _flag(value: Any) -> bool:
    words = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if str(value).lower() not in words:
        raise ValueError("it must be True or False")
    return words[str(value).lower()]


def _count(value: Any) -> int:
    if not re.fullmatch(r"\d+", str(value)):
        raise ValueError("it must be a whole number, 0 or more")
    return int(value)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not 0 <= float(value) < float("inf"):
        raise ValueError("it must be a number, 0 or more")
    return float(value)


def _date(value: Any) -> str:
    if _text(value):
        as_times(_text(value))
    return _text(value)


def _words(value: Any) -> list[str]:
    parts = value if isinstance(value, list | tuple) else _text(value).split(",")
    return [_text(part).strip() for part in parts if _text(part).strip()]


def _path(value: Any) -> str:
    if _text(value) and not Path(_text(value)).exists():
        raise ValueError("no such file or folder")
    return _text(value)


def _paths(value: Any) -> list[str]:
    parts = value if isinstance(value, list | tuple) else [value]
    return [_path(part) for part in parts if _text(part)]


_KINDS: dict[str, Callable[[Any], Any]] = {
    "text": _text,
    "flag": _flag,
    "count": _count,
    "number": _number,
    "date": _date,
    "words": _words,
    "numbers": lambda value: [_number(word) for word in _words(value)],
    "path": _path,
    "paths": _paths,
    "settings": load_settings,
}


def _checked(name: str, value: Any, kind: Kind) -> Any:
    if name == "output_dir" and value == "_build/output" and os.environ.get("LUNARLIB_LAB"):
        # In ``lunarlib lab``, each chapter has the folder that ``lunarlib run`` would give it.
        return str(Path(value, Path(os.environ.get("JPY_SESSION_NAME", "")).stem))
    try:
        if isinstance(kind, str):
            return _KINDS[kind](value)
        if _text(value).lower() not in kind:
            raise ValueError(suggest(_text(value), kind))
        return _text(value).lower()
    except (ValueError, TypeError) as error:
        raise InputError(f"parameter {name} = {value!r}: {error}") from None


class Run(SimpleNamespace):
    """A chapter's parameters as they were at its set-up cell, and what it has found since."""

    __slots__ = ("_log",)


class _Freshness:
    """Say so when a cell is run on results that were made with a parameter's earlier value.

    A kernel does not know the cells' order, so it is taken from when each first ran.
    """

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.namespace = namespace
        self.kinds: dict[str, Kind] = {}
        self.read: set[str] = set()  # by the running cell
        self._cells: dict[str, tuple[dict[str, Any], set[str]]] = {}  # the values then; those read

    def __call__(self, info: Any) -> None:
        if info.raw_cell.startswith("# Parameters") or "parameters(globals())" in info.raw_cell:
            return  # these stand above every result
        now = {name: copy.copy(self.namespace.get(name)) for name in self.kinds}
        cell, used, stale = info.cell_id or info.raw_cell, set[str](), set[str]()
        for above in takewhile(lambda other: other != cell, self._cells):
            then, read = self._cells[above]
            used |= read
            stale |= {name for name in used if then.get(name) != now.get(name)}
        self.read = set()
        self._cells[cell] = (now, self.read)
        if stale:
            say(
                "> **Note:** {names} changed after the cells above were run, so their results "
                "still rest on the old value. Choose Run All.",
                names=first_few(sorted(stale)),
            )


class Parameters(Run):
    """A chapter's parameters. Each is read from the notebook, and checked, whenever it is used."""

    __slots__ = ("_kinds", "_watch")

    def __init__(self, namespace: dict[str, Any], kinds: dict[str, Kind], shell: Any) -> None:
        hooks = shell.events.callbacks["pre_run_cell"] if shell else []
        if not any(isinstance(hook, _Freshness) for hook in hooks):  # a kernel keeps its first
            hooks.append(_Freshness(namespace))
        self._watch = next(hook for hook in hooks if isinstance(hook, _Freshness))
        self._kinds = self._watch.kinds = kinds

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._kinds:
            raise AttributeError(f"no parameter {name!r}")
        self._watch.read.add(name)
        return _checked(name, self._watch.namespace[name], self._kinds[name])

    def __dir__(self) -> list[str]:
        return list(self._kinds)


def values(p: SimpleNamespace) -> dict[str, Any]:
    """All of a chapter's parameters, by name."""
    return {name: getattr(p, name) for name in dir(p) if not name.startswith("_")}


def findings(p: SimpleNamespace) -> list[Finding]:
    """What the chapter has found so far."""
    return p._log.findings if isinstance(p, Run) else []


def _declared(namespace: dict[str, Any], cell: str) -> dict[str, Kind]:
    """The kind of each annotated name. From Python 3.14 only the cell's text holds them."""
    types = namespace.get("__annotations__") or {
        name: eval(text, namespace) for name, text in annotations(cell).items()
    }
    kinds: dict[str, Kind] = {}
    for name, declared in types.items():
        if get_origin(declared) is Literal:
            kinds[name] = get_args(declared)
        elif get_origin(declared) is Annotated:
            kinds[name] = get_args(declared)[1]
        elif declared in _PLAIN:
            kinds[name] = _PLAIN[declared]
    return kinds


def parameters(namespace: dict[str, Any], **kinds: Kind) -> SimpleNamespace:
    """The chapter's parameters, checked and converted.

    Their types are those annotated in the parameters cell: ``str``, ``bool``, ``int``, ``float``
    or one from `lunarlib.notebook.kinds`. The result follows later edits to that cell, and a cell
    that is run on results from before an edit gets a note.

    Parameters
    ----------
    namespace
        The notebook's ``globals()``.
    **kinds
        For a cell with no annotations, each parameter besides ``data_dir`` and ``output_dir``: a
        tuple of choices, or one of ``text``, ``flag``, ``count``, ``number``, ``date``, ``words``
        or ``numbers`` (a list, or text with commas), ``path`` and ``paths``. The result then
        holds the values as they are now.
    """
    # Both the parameters cell and the one that papermill adds after it start with this comment.
    cells = [source for source in namespace.get("In", ()) if source.startswith("# Parameters")]
    last = max((i for i, cell in enumerate(cells) if cell.startswith("# Parameters:")), default=0)
    declared = {} if kinds else _declared(namespace, cells[last] if cells else "")
    kinds = {"data_dir": "path", "output_dir": "text", **kinds, **declared}
    for source in cells[last:]:
        for name in assigned_names(source).keys() - kinds.keys():
            raise InputError(f"unknown parameter {name!r}; {suggest(name, kinds)}")
    for name in kinds.keys() - namespace.keys():
        raise InputError(f"parameter {name} is not set; run the parameters cell first")
    checked = {name: _checked(name, namespace[name], kind) for name, kind in kinds.items()}
    shell = get_ipython()
    shell = shell if shell and shell.user_ns is namespace else None
    p = Parameters(namespace, kinds, shell) if declared else Run(**checked)
    p._log = Log(namespace, shell)
    return p
