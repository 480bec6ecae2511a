"""All of a file of events but its counts, kept in the cache so that it is opened only once."""

import json
from collections.abc import Callable

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.io.formats.lazy import Source, is_large
from lunarlib.io.storage.cache import ArrayCache
from lunarlib.io.storage.paths import reading


def _as_entry(data: xr.Dataset) -> dict[str, np.ndarray]:
    form = data.to_dict(data=False)
    small = {name: own.values for name, own in data.variables.items() if not is_large(own)}
    return {"form": np.array(json.dumps(form, default=str))} | {
        f"values {name}": values for name, values in small.items()
    }


def _as_dataset(entry: dict[str, np.ndarray]) -> xr.Dataset:
    form = json.loads(entry["form"].item())
    for name, own in (form["coords"] | form["data_vars"]).items():
        if (values := entry.get(f"values {name}")) is None:
            values = np.broadcast_to(np.zeros((), own["dtype"]), own["shape"])
        own["data"] = values
    return xr.Dataset.from_dict(form)


def outline(source: Source, key: str, read: Callable[[], xr.Dataset]) -> xr.Dataset:
    """What `read` gives, with zeros that take no memory in place of its large variables.

    A file with a finding is not kept, so that it reports it again. Nor is one with no `key`.
    """
    cache = ArrayCache()
    entry = cache.get(key) if key else None
    if entry is None:
        with reading(source.path), qc.collect() as given, read() as data:
            entry = _as_entry(data)
        qc.report(given)
        source.check()
        if key and not given and not any(values.dtype.hasobject for values in entry.values()):
            cache.put(key, entry)
    return _as_dataset(entry)
