"""What a dataset rests on: its files, and whether they were measured, published or simulated."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lunarlib.errors import InputError

FORMAT_VERSION = 1
KINDS = ("measured", "published", "simulated")
_UNSTATED = "of unstated origin"


def parse_kind(text: object, where: str = "") -> str:
    """The `KINDS` that a text names, as in ``measured and simulated``; empty for a blank."""
    stated, unstated = re.subn(_UNSTATED, " ", str(text).lower())
    words = set(re.findall(r"[^\s,;+&/]+", stated))
    if words - {*KINDS, "and"}:
        cause = f"unknown kind of data {text!r}; the kinds are {', '.join(KINDS)}"
        raise InputError(f"{where}: {cause}" if where else cause)
    return " and ".join(kind for kind in KINDS if kind in words) or (_UNSTATED if unstated else "")


def file_kind(path: str | Path, attrs: Mapping[Any, Any], blank: str = _UNSTATED) -> str:
    """A file's kind by its attributes ``data_kind`` and ``simulated``. With neither, measured."""
    kind = parse_kind(attrs.get("data_kind", "measured"), f"{path}, attribute 'data_kind'")
    marked = str(attrs.get("simulated", "false")).strip().lower() not in ("false", "no", "0")
    return "simulated" if marked and not is_simulated(kind) else kind or blank


def origin(paths: Iterable[str | Path], kind: str = "measured") -> dict[str, str]:
    """The attributes that a reader puts on what it has read."""
    return {"data_kind": kind, "input_files": json.dumps([str(path) for path in paths])}


def input_files(*inputs: Any) -> list[str]:
    """The files behind datasets, sensors or models: anything with `attrs`."""
    found = (json.loads(item.attrs.get("input_files", "[]")) for item in inputs)
    return list(dict.fromkeys(path for paths in found for path in paths))


def _kind_of(item: Any) -> str:
    if isinstance(item, str):
        return parse_kind(item)
    where = ", ".join([*input_files(item)[:1], "attribute 'data_kind'"])
    return parse_kind(item.attrs.get("data_kind") or "", where)


def data_kind(*inputs: Any) -> str:
    """``measured``, ``simulated``, ``measured and simulated`` and so on, for these inputs.

    Each is a dataset, a sensor, a model or a kind in words. An unknown kind is an `InputError`.
    """
    return parse_kind(" ".join(map(_kind_of, inputs))) or _UNSTATED


def is_simulated(*inputs: Any) -> bool:
    """Whether any part of these inputs, given as to `data_kind`, is simulated."""
    return "simulated" in data_kind(*inputs).split()


def inherit(*inputs: Any) -> dict[str, str]:
    """The provenance attributes of a result computed from `inputs`."""
    return origin(input_files(*inputs), data_kind(*inputs))


def describe(*inputs: Any) -> str:
    """The `data_kind` of the datasets among `inputs`, followed by any plain texts among them."""
    datasets = [item for item in inputs if not isinstance(item, str)]
    texts = [item for item in inputs if isinstance(item, str)]
    return "; ".join([data_kind(*datasets)] * bool(datasets or not texts) + texts)
