"""Paths as users give them, and netCDF under any path, in any locale.

netCDF4 encodes a path strictly, so it fails on a name whose bytes the locale cannot decode. Such a
name is passed as Latin-1, which maps every byte to itself.
"""

import os
import re
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from lunarlib.errors import as_input_error

Paths = str | Path | Iterable[str | Path]


def listed(paths: Paths) -> list[Path]:
    """One path or several, as a list."""
    return [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]


def inputs_in(folder: Path, pattern: str = "*") -> list[Path]:
    """What a folder holds, in order of name, less the ``findings.csv`` that a run left there."""

    def is_findings(path: Path) -> bool:
        with path.open("rb") as stream:
            return bool(re.match(rb"\W*code\W+severity", stream.read(40)))

    found = sorted(folder.glob(pattern))
    return [p for p in found if not (p.name == "findings.csv" and p.is_file() and is_findings(p))]


def reading(path: Path) -> AbstractContextManager[None]:
    """Turn the netCDF libraries' many ways to fail on a file into an `InputError`."""
    kinds = OSError, RuntimeError, ValueError, TypeError, IndexError, OverflowError
    return as_input_error(f"{path}: not a readable netCDF file", *kinds)


class _Bytewise(netCDF4.Dataset):
    __slots__ = ()  # `__dict__` must stay the file's attributes

    def filepath(self, encoding: str | None = None) -> str:
        return os.fsdecode(super().filepath("latin-1").encode("latin-1"))


def _is_plain(path: str | Path) -> bool:
    try:
        str(Path(path).absolute()).encode(sys.getfilesystemencoding())
    except UnicodeEncodeError:
        return False
    return True


def open_file(path: str | Path, mode: Any = "r") -> Any:
    """`netCDF4.Dataset`, for any path."""
    if _is_plain(path):
        return netCDF4.Dataset(path, mode)
    try:
        return _Bytewise(os.fsencode(path).decode("latin-1"), mode, encoding="latin-1")
    except UnicodeDecodeError:  # netCDF4 failed to put the name in its own error
        raise OSError("netCDF cannot open it") from None


def _store(path: str | Path, mode: str) -> xr.backends.NetCDF4DataStore:
    manager = xr.backends.CachingFileManager(open_file, Path(path).absolute(), mode=mode)
    return xr.backends.NetCDF4DataStore(manager, mode=mode)


def open_dataset(path: str | Path, **options: Any) -> xr.Dataset:
    """`xarray.open_dataset`, for any path."""
    if _is_plain(path):
        return xr.open_dataset(path, engine="netcdf4", **options)
    return xr.open_dataset(_store(path, "r"), **options)


def load_dataset(path: str | Path) -> xr.Dataset:
    """`xarray.load_dataset`, for any path."""
    with open_dataset(path) as data:
        return data.load()


def save_dataset(data: xr.Dataset, path: str | Path, encoding: dict[Any, dict[str, Any]]) -> None:
    """`xarray.Dataset.to_netcdf`, for any path."""
    if _is_plain(path):
        data.to_netcdf(path, engine="netcdf4", encoding=encoding)
        return
    with _store(path, "w") as store:
        data.compute().dump_to_store(store, encoding=encoding)
