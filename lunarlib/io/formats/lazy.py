"""Dask arrays over netCDF variables, with no file left open between reads."""

import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lunarlib.errors import InputError
from lunarlib.io.parsing import limits
from lunarlib.io.storage.paths import open_dataset

EVENTS_PER_CHUNK = 250
_HDF5 = threading.Lock()  # the library is not safe to enter from two threads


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
        try:
            with _HDF5, open_dataset(self.path, decode_times=False) as file:
                return file[self.name].variable[key].values
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self.path}, variable {self.name!r}: unreadable ({error})") from None


def chunked(data: xr.Dataset, path: Path) -> xr.Dataset:
    """A file's dataset with its counts as chunks along ``time``, and the rest in memory."""
    try:
        import dask.array
        from dask.base import tokenize
    except ImportError:
        raise InputError("lazy reading needs Dask: install lunarlib's dask extra") from None
    arrays, path = {}, path.resolve()
    for name, variable in data.data_vars.items():
        if "time" in variable.dims and variable.ndim > 2:
            chunks = [
                min(n, EVENTS_PER_CHUNK) if d == "time" else n for d, n in variable.sizes.items()
            ]
            limits.check_shape(f"{path}, a chunk of {name!r}", chunks)
            source = _OnDisk(path, str(name), variable.shape, variable.dtype)
            label, meta = (
                f"{name}-{tokenize(path, path.stat().st_mtime_ns)}",
                np.empty(0, variable.dtype),
            )
            lazy = dask.array.from_array(source, tuple(chunks), label, fancy=False, meta=meta)
            arrays[name] = (variable.dims, lazy, variable.attrs)
    return data.drop_vars(arrays).load().assign(arrays).chunk(time=EVENTS_PER_CHUNK)
