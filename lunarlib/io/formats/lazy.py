"""Files of events with their counts left on disk, and no file left open between reads."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib import qc
from lunarlib.errors import InputError
from lunarlib.io.parsing import limits
from lunarlib.io.storage.cache import ArrayCache
from lunarlib.io.storage.paths import open_dataset, reading
from lunarlib.io.storage.products import checksum

EVENTS_PER_CHUNK = 250
_HDF5 = threading.Lock()  # the library is not safe to enter from two threads


@contextmanager
def _reading(path: Path, name: str) -> Iterator[xr.Dataset]:
    try:
        with _HDF5, open_dataset(path, decode_times=False, create_default_indexes=False) as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}, variable {name!r}: unreadable ({error})") from None


def stamp(path: Path) -> tuple[int, ...] | None:
    """What the file system changes whenever a file is written; None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@dataclass(frozen=True)
class Source:
    """A file, with its `stamp` and its checksum from before it was opened."""

    path: Path
    opened: tuple[int, ...] | None
    digest: str

    @classmethod
    def of(cls, path: Path) -> "Source":
        """The file as it is now."""
        limits.check_file(path)
        with reading(path):
            return cls(path.resolve(), stamp(path), checksum(path))

    def check(self, or_a_copy: bool = False) -> None:
        """Stop if the file has changed. A worker on another machine may see a copy of it."""
        changed = stamp(self.path) != self.opened
        if changed and not (or_a_copy and self.digest == checksum(self.path)):
            raise InputError(f"{self.path}: not the file that was opened; open the events again")


@dataclass(frozen=True)
class Piece:
    """Up to 250 events of one file, with all but their counts."""

    source: Source
    rows: slice
    rest: xr.Dataset

    def load(self) -> xr.Dataset:
        """The events with their counts."""
        with _reading(self.source.path, "counts") as file:
            names = [name for name in ("counts", "space_counts") if name in file]
            counts = {name: file[name].variable.isel(time=self.rows).load() for name in names}
        return self.rest.assign(counts)


@dataclass(frozen=True)
class _OnDisk:
    """One variable of a file, which is opened for each read.

    xarray's own lazy arrays keep up to 128 files open, and HDF5 holds some 40 MB of cache for
    each. Over a mission that is more than the reduction itself needs.
    """

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        with _reading(self.path, self.name) as file:
            return file[self.name].variable[key].values


def is_large(variable: xr.Variable) -> bool:
    """Whether a variable has more than one value for each scan."""
    return "time" in variable.dims and variable.ndim > 2


def chunked(data: xr.Dataset, path: Path) -> xr.Dataset:
    """A file's dataset with its counts as chunks along ``time``, and the rest in memory."""
    try:
        import dask.array
        from dask.base import tokenize
    except ImportError:
        raise InputError("lazy reading needs Dask: install lunarlib's dask extra") from None
    arrays, path = {}, path.resolve()
    for name, variable in data.data_vars.variables.items():
        if is_large(variable):
            chunks = [
                min(n, EVENTS_PER_CHUNK) if d == "time" else n for d, n in variable.sizes.items()
            ]
            limits.check_shape(f"{path}, a chunk of {name!r}", chunks)
            source = _OnDisk(path, str(name), variable.shape, variable.dtype)
            label, meta = f"{name}-{tokenize(path, stamp(path))}", np.empty(0, variable.dtype)
            lazy = dask.array.from_array(source, tuple(chunks), label, fancy=False, meta=meta)
            arrays[name] = (variable.dims, lazy, variable.attrs)
    return data.drop_vars(arrays).load().assign(arrays)


def split(data: xr.Dataset, source: Source) -> list[Piece]:
    """A file's events as pieces."""
    rest = data.drop_vars([name for name, own in data.variables.items() if is_large(own)])
    rows = (slice(i, i + EVENTS_PER_CHUNK) for i in range(0, data.sizes["time"], EVENTS_PER_CHUNK))
    return [Piece(source, own, rest.isel(time=own)) for own in rows]


def remember(events: xr.Dataset, pieces: list[Piece]) -> None:
    """Note on lazy events which pieces they are made of."""
    from dask.base import tokenize

    events.encoding = {"pieces": pieces, "pieces_of": tokenize(events)}


def pieces_of(events: xr.Dataset) -> list[Piece]:
    """The pieces that `remember` noted; none if the events have been changed in any way since."""
    if "pieces" not in events.encoding:
        return []
    from dask.base import tokenize

    return events.encoding["pieces"] if tokenize(events) == events.encoding["pieces_of"] else []


def outline(source: Source, key: str, read: Callable[[], xr.Dataset]) -> xr.Dataset:
    """What `read` gives, through the cache, with zeros that take no memory for its large variables.

    A file with a finding is not kept, so that it reports it again. Nor is one with no `key`.
    """
    cache = ArrayCache()
    entry = cache.get(key) if key else None
    if entry is None:
        with reading(source.path), qc.collect() as given, read() as data:
            entry = {"form": np.array(json.dumps(data.to_dict(data=False), default=str))}
            entry |= {f"values {n}": v.values for n, v in data.variables.items() if not is_large(v)}
        qc.report(given)
        source.check()
        if key and not given and not any(values.dtype.hasobject for values in entry.values()):
            cache.put(key, entry)
    form = json.loads(entry["form"].item())
    for name, own in (form["coords"] | form["data_vars"]).items():
        if (values := entry.get(f"values {name}")) is None:
            values = np.broadcast_to(np.zeros((), own["dtype"]), own["shape"])
        own["data"] = values
    return xr.Dataset.from_dict(form)
