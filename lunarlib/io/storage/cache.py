"""The user's cache, which runs may share: folders made on demand, and arrays kept under a key."""

import hashlib
import io
import json
import os
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

import lunarlib
from lunarlib.errors import InputError
from lunarlib.io.storage.downloads import cache_folder
from lunarlib.io.storage.products import atomic, checksum
from lunarlib.support.paths import DATA, PACKAGE

MOST_BYTES = 4 * 10**9  # of all the arrays
_RELIED_ON = "numpy scipy pandas xarray netCDF4 cftime pyerfa jplephem de421 astropy-iers-data"
_MANIFEST = ".manifest.json"
_KEEP_UNUSED_S = 7 * 86400


def fingerprint(paths: Iterable[Path], *texts: str) -> str:
    """A short hash of some texts and of the names and contents of files and folders."""
    digest = hashlib.sha256(json.dumps(texts).encode())
    for top in paths:
        for path in sorted(top.rglob("*")) if top.is_dir() else [top]:
            name = path.relative_to(top.parent)
            if path.is_file() and not any(p.startswith((".", "__pyc")) for p in name.parts[1:]):
                digest.update(f"{name.as_posix()}:{checksum(path)}".encode())
    return digest.hexdigest()[:16]


@cache
def _hashed(sources: tuple[Path, ...]) -> str:
    from importlib.metadata import version

    return fingerprint(sources, *map(version, _RELIED_ON.split()))


def library_hash() -> str:
    """A hash of the code that this process runs, or nothing if its files have changed since."""
    sources = (*sorted(PACKAGE.rglob("[!.]*.py")), *sorted(DATA.glob("formats/*.toml")))
    edited = any(lunarlib._IMPORTED < path.stat().st_mtime <= time.time() for path in sources)
    return "" if edited else _hashed(sources)


def key_of(*parts: object) -> str:
    """A key from all that an entry is made from."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def _stand_in() -> Path:
    """It is left behind, since another process may go on to read what is made in it."""
    return Path(tempfile.mkdtemp(prefix="lunarlib-"))


def _contents(folder: Path) -> dict[str, str]:
    files = (p for p in sorted(folder.rglob("*")) if p.is_file() and p.name != _MANIFEST)
    return {path.relative_to(folder).as_posix(): checksum(path) for path in files}


def cached_folder(name: str, key: str, make: Callable[[Path], object]) -> Path:
    """A folder that `make` has filled, made again if it is missing or damaged.

    Each attempt gets a folder of its own and writes its manifest last, so no run ever changes
    a folder that another may be reading. Folders unused for a week are removed.
    """
    root = cache_folder()
    with suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
    root = root if root.is_dir() and os.access(root, os.W_OK) else _stand_in()
    for folder in sorted(root.glob(f"{name}-{key}-*")):
        with suppress(OSError, ValueError):
            if json.loads((folder / _MANIFEST).read_bytes()) == _contents(folder):
                with suppress(OSError):
                    os.utime(folder)
                return folder
    for old in root.glob(f"{name}-{'[0-9a-f]' * len(key)}-*"):
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > _KEEP_UNUSED_S:
                shutil.rmtree(old)
    folder = Path(tempfile.mkdtemp(prefix=f"{name}-{key}-", dir=root))
    try:
        make(folder)
        (folder / _MANIFEST).write_text(json.dumps(_contents(folder)), encoding="utf-8")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder


class ArrayCache:
    """A folder of entries that runs may share. One that cannot be read or written is skipped."""

    def __init__(self) -> None:
        self.folder = cache_folder() / "reduced"

    def get(self, key: str) -> dict[str, np.ndarray] | None:
        """An entry's arrays, or None unless it is whole and was made for this key."""
        path = self.folder / f"{key}.npz"
        try:
            with zipfile.ZipFile(path) as archive:  # which checks the CRC of all that it reads
                names = archive.read(key).decode().split("\n")
                arrays = {name: np.load(io.BytesIO(archive.read(f"{name}.npy"))) for name in names}
        except Exception:  # a damaged archive fails in many ways
            return None
        with suppress(OSError):
            os.utime(path)
        return arrays

    def put(self, key: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep some arrays, whole or not at all."""
        with (
            suppress(InputError),
            atomic(self.folder / f"{key}.npz") as temporary,
            zipfile.ZipFile(temporary, "w") as archive,
        ):
            archive.writestr(key, "\n".join(arrays))
            for name, values in arrays.items():
                content = io.BytesIO()
                np.save(content, values, allow_pickle=False)
                # Flags shrink a hundredfold, and noisy floats hardly at all.
                method = zipfile.ZIP_STORED if values.dtype.kind == "f" else zipfile.ZIP_DEFLATED
                archive.writestr(f"{name}.npy", content.getvalue(), method, 1)

    def trim(self) -> None:
        """Remove the files that were used longest ago, until the rest are within the limit."""
        found = []
        with suppress(OSError):
            for path in [*self.folder.glob("*.npz"), *self.folder.glob(".*.part")]:
                with suppress(OSError):
                    found.append((path.stat().st_mtime, path.stat().st_size, path))
        total = 0
        for _, size, path in sorted(found, reverse=True):
            total += size
            if total > MOST_BYTES:
                with suppress(OSError):
                    path.unlink()
