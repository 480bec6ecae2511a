"""Write results whole or not at all, stamped with what they rest on."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from lunarlib import __version__
from lunarlib.errors import InputError
from lunarlib.io.storage import provenance
from lunarlib.io.storage.csv_text import csv_blocks
from lunarlib.io.storage.long_names import long_name
from lunarlib.io.storage.paths import save_dataset
from lunarlib.io.storage.provenance import FORMAT_VERSION
from lunarlib.qc import Finding, carried
from lunarlib.qc.carrying import in_product

# Coordinates that mean the same in every file.
_UNITS = {"scan_angle": "degree", "wavelength": "nm"}
_LARGE = 2**24  # values in a variable


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """A temporary path that replaces `path` only if the block ends without an error."""
    path = Path(path)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from error


def checksum(path: str | Path) -> str:
    """The SHA-256 of a file."""
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_netcdf(data: xr.Dataset, path: str | Path) -> Path:
    """Write a dataset as compressed CF netCDF with the format and package versions."""
    data = data.drop_encoding()
    data.attrs = {key: value for key, value in data.attrs.items() if key != "input_files"}
    data.attrs.update(
        Conventions="CF-1.11", format_version=FORMAT_VERSION, lunarlib_version=__version__
    )
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in data.variables.items():
        for key in ("input_files", "data_kind"):
            variable.attrs.pop(key, None)
        if name in _UNITS:
            variable.attrs.setdefault("units", _UNITS[str(name)])
        if variable.dtype.kind == "M":
            variable.attrs.setdefault("standard_name", "time")
            variable.attrs["units_metadata"] = "leap_seconds: none"  # days of 86,400 s
            encoding[name] = {"units": "microseconds since 2000-01-01", "dtype": "int64"}
        elif name in data.dims and variable.dtype.kind == "f":
            encoding[name] = {"_FillValue": None}
        elif variable.dtype.kind in "fiu" and variable.size > 1000:
            encoding[name] = {"zlib": True, "complevel": 1, "shuffle": True}
            if variable.size > _LARGE:  # netCDF's own chunks would cut across the rows
                rows = max(_LARGE * len(variable) // variable.size // 16, 1)
                encoding[name]["chunksizes"] = (rows, *variable.shape[1:])
    for name in [name for name, item in data.variables.items() if item.dtype.kind == "M"]:
        data[name] = data[name].dt.round("us").assign_attrs(data[name].attrs)
    with atomic(path) as temporary:
        save_dataset(data, temporary, encoding)
    return Path(path)


def write_product(
    data: xr.Dataset,
    path: str | Path,
    title: str,
    inputs: Sequence[Any],
    parameters: Mapping[str, Any] | None = None,
    findings: Iterable[Finding] = (),
) -> Path:
    """Write a result with its parameters, its inputs' checksums and whether they were simulated.

    `inputs` are the datasets, sensors and models that the result was computed from. The file
    holds the findings that they carry, and any other `findings`.
    """
    kind = provenance.data_kind(*inputs)
    sums = {name: checksum(name) for name in provenance.input_files(*inputs)}
    named = in_product(data.copy(), [*findings, *carried(*inputs)])
    for name, variable in named.variables.items():
        variable.attrs.setdefault("long_name", long_name(str(name)))
    stamped = named.assign_attrs(
        history=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by lunarlib {__version__}",
        title=title,
        source=f"lunarlib {__version__}",
        data_kind=kind,
        simulated=str(provenance.is_simulated(kind)).lower(),
        parameters=json.dumps(dict(parameters or {}), default=str),
        input_checksums=json.dumps(sums),
    )
    return write_netcdf(stamped, path)


def write_csv(table: pd.DataFrame, path: str | Path, kind: str, fetched: str = "") -> Path:
    """Write a table with more columns: its data kind, the format version, and any fetched files."""
    more = {"fetched": fetched} if fetched else {}
    table = table.assign(data_kind=kind, format_version=FORMAT_VERSION, **more)
    if "findings" in table:  # its long cells would push the other columns out of sight
        table["findings"] = table.pop("findings")
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(csv_blocks(table))
    return Path(path)
