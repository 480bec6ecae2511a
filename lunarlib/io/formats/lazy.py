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
from lunarlib.errors import InputError, as_input_error
from lunarlib.io.parsing import limits
from lunarlib.io.storage import provenance
from lunarlib.io.storage.cache import ArrayCache, key_of, library_hash
from lunarlib.io.storage.paths import open_dataset, reading
from lunarlib.io.storage.products import checksum
from lunarlib.support.progress import progress
from lunarlib.support.threads import mapped

Reader = Callable[[Path], xr.Dataset]
EVENTS_PER_CHUNK = 250
_HDF5 = threading.Lock()  # the library is not safe to enter from two threads


@contextmanager
def _reading(path: Path, name: str) -> Iterator[xr.Dataset]:
    failing = as_input_error(f"{path}, variable {name!r}: unreadable", OSError, RuntimeError)
    with failing, _HDF5, open_dataset(path, decode_times=False, create_default_indexes=False) as nc:
        yield nc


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

    def check(self, or_a_copy: bool = False) -> None:
        """Stop if the file has changed. A worker on another machine may see a copy of it."""
        changed = stamp(self.path) != self.opened
        if changed and not (or_a_copy and self.digest == checksum(self.path)):
            raise InputError(f"{self.path}: not the file that was opened; open the events again")


def _source(path: Path) -> Source:
    limits.check_file(path)
    with reading(path):
        return Source(path.resolve(), stamp(path), checksum(path))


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


def _outline(file: Path, source: Source, key: str, read: Reader) -> xr.Dataset:
    """What `read` gives, through the cache, with zeros that take no memory for its large variables.

    A file with a finding is not kept, so that it reports it again. Nor is one with no `key`.
    """
    cache = ArrayCache()
    entry = cache.get(key) if key else None
    if entry is None:
        try:
            with qc.collect() as given, reading(source.path), read(file) as data:
                entry = {"form": np.array(json.dumps(data.to_dict(data=False), default=str))}
                small = (n for n, own in data.variables.items() if not is_large(own))
                entry |= {f"values {name}": data.variables[name].values for name in small}
        finally:
            qc.report(given)  # they may explain an error
        source.check()
        if key and not given and not any(values.dtype.hasobject for values in entry.values()):
            cache.put(key, entry)
    form = json.loads(entry["form"].item())
    for name, own in (form["coords"] | form["data_vars"]).items():
        if (values := entry.get(f"values {name}")) is None:
            values = np.broadcast_to(np.zeros((), own["dtype"]), own["shape"])
        own["data"] = values
    return xr.Dataset.from_dict(form)


def kept(files: list[Path], read: Reader, *setting: object) -> tuple[list[xr.Dataset], list[Piece]]:
    """Each file `chunked`, through the cache, and the pieces. `read` depends only on `setting`."""
    library, parts, pieces = library_hash(), [], []
    sources = mapped(_source, files, len(files) * EVENTS_PER_CHUNK)
    for file, source in progress(list(zip(files, sources, strict=True)), "Opening"):
        part = _outline(file, source, library and key_of(library, setting, source.digest), read)
        part.attrs |= provenance.origin([file], part.attrs["data_kind"])
        parts.append(chunked(part, file))
        rest = part.drop_vars([name for name, own in part.variables.items() if is_large(own)])
        for first in range(0, part.sizes["time"], EVENTS_PER_CHUNK):
            rows = slice(first, first + EVENTS_PER_CHUNK)
            pieces.append(Piece(source, rows, rest.isel(time=rows)))
    return parts, pieces
