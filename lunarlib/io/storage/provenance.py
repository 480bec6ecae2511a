"""What a dataset rests on: its files, and whether they were measured, published or simulated."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
KINDS = ("measured", "published", "simulated")


def origin(paths: Iterable[str | Path], kind: str = "measured") -> dict[str, str]:
    """The attributes that a reader puts on what it has read."""
    return {"data_kind": kind, "input_files": json.dumps([str(path) for path in paths])}


def input_files(*inputs: Any) -> list[str]:
    """The files behind datasets, sensors or models: anything with `attrs`."""
    found = (json.loads(item.attrs.get("input_files", "[]")) for item in inputs)
    return list(dict.fromkeys(path for paths in found for path in paths))


def data_kind(*inputs: Any) -> str:
    """``measured``, ``simulated``, ``measured and simulated`` and so on, for these inputs."""
    stated = " ".join(str(item.attrs.get("data_kind", "")) for item in inputs)
    return " and ".join(kind for kind in KINDS if kind in stated) or "of unstated origin"


def inherit(*inputs: Any) -> dict[str, str]:
    """The provenance attributes of a result computed from `inputs`."""
    return origin(input_files(*inputs), data_kind(*inputs))


def describe(*inputs: Any) -> str:
    """The `data_kind` of the datasets among `inputs`, followed by any plain texts among them."""
    datasets = [item for item in inputs if not isinstance(item, str)]
    texts = [item for item in inputs if isinstance(item, str)]
    return "; ".join([data_kind(*datasets)] * bool(datasets or not texts) + texts)
