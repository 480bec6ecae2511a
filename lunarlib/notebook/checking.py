"""Check a chapter's parameters. A misspelt or invalid one is an error."""

import re
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from lunarlib.errors import InputError, suggest
from lunarlib.io.parsing.times import as_times
from lunarlib.notebook.display import show_warnings_as_notes
from lunarlib.support.cells import assigned_names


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


def _numbers(value: Any) -> list[float]:
    return [_number(word) for word in _words(value)]


def _path(value: Any) -> str:
    if _text(value) and not Path(_text(value)).exists():
        raise ValueError("no such file or folder")
    return _text(value)


def _paths(value: Any) -> list[str]:
    return [
        _path(part)
        for part in (value if isinstance(value, list | tuple) else [value])
        if _text(part)
    ]


_KINDS: dict[str, Callable[[Any], Any]] = {
    "text": _text,
    "flag": _flag,
    "count": _count,
    "number": _number,
    "date": _date,
    "words": _words,
    "numbers": _numbers,
    "path": _path,
    "paths": _paths,
}


def _checked(name: str, value: Any, kind: str | tuple[str, ...]) -> Any:
    try:
        if isinstance(kind, str):
            return _KINDS[kind](value)
        if _text(value).lower() not in kind:
            raise ValueError(suggest(_text(value), kind))
        return _text(value).lower()
    except (ValueError, TypeError) as error:
        raise InputError(f"parameter {name} = {value!r}: {error}") from None


def parameters(namespace: dict[str, Any], **kinds: str | tuple[str, ...]) -> SimpleNamespace:
    """The chapter's parameters, checked and converted.

    Parameters
    ----------
    namespace
        The notebook's ``globals()``.
    **kinds
        Each parameter besides ``data_dir`` and ``output_dir``: a tuple of choices, or one of
        ``text``, ``flag``, ``count``, ``number``, ``date``, ``words`` or ``numbers`` (a list, or
        text with commas), ``path`` and ``paths``.
    """
    show_warnings_as_notes()
    kinds = {"data_dir": "path", "output_dir": "text", **kinds}
    # Both the parameters cell and the one that papermill adds after it start with this comment.
    cells = [source for source in namespace.get("In", ()) if source.startswith("# Parameters")]
    last = max(
        (i for i, source in enumerate(cells) if source.startswith("# Parameters:")), default=0
    )
    for source in cells[last:]:
        for name in assigned_names(source).keys() - kinds.keys():
            raise InputError(f"unknown parameter {name!r}; {suggest(name, kinds)}")
    for name in kinds.keys() - namespace.keys():
        raise InputError(f"parameter {name} is not set; run the parameters cell first")
    return SimpleNamespace(
        **{name: _checked(name, namespace[name], kind) for name, kind in kinds.items()}
    )
