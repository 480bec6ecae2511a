"""Which files were asked for, and what each of them is."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path

from lunarlib.errors import InputError
from lunarlib.io.formats.level1 import hdf4, modis, viirs
from lunarlib.io.formats.level1.granule import ForeignFile, Header
from lunarlib.io.parsing import limits

_MODIS_NAME = re.compile(r"(M[OY]D)01(\.A\d{7}\.\d{4})\.")
_GRANULE_NAME = re.compile(r"(M[OY]D0[13]|V(NP|J\d)01)\.A\d{7}\.|[ATV]\d{13}\.(L1A|GEO)")


def gather(given: Iterable[str | Path]) -> dict[Path, bool]:
    """The files among names, folders and patterns, and the geolocation that lies beside them.

    With each goes whether it was named itself.
    """
    files: dict[Path, bool] = {}
    for path in map(Path, given):
        if path.is_file():
            files[path] = True
            continue
        matches = [path] if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
        inside = (p for match in matches for p in (match.iterdir() if match.is_dir() else [match]))
        found = sorted(p for p in inside if p.is_file() and not p.name.startswith("."))
        if not found:
            cause = "the folder is empty" if path.is_dir() else "no such file"
            raise InputError(f"{path}: {cause}")
        files = dict.fromkeys(found, False) | files
    for path in list(files):
        if name := _MODIS_NAME.match(path.name):
            files = dict.fromkeys(path.parent.glob(f"{name[1]}03{name[2]}.*hdf"), False) | files
    return dict(sorted(files.items()))


def read_header(path: Path) -> Header:
    """A file's header. Its contents, not its name, say what it is."""
    try:
        with path.open("rb") as stream:
            signature = stream.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    if signature == hdf4.SIGNATURE:
        return modis.read_header(path)
    if signature == b"\x89HDF":
        return viirs.read_header(path)
    if _GRANULE_NAME.match(path.name) and path.suffix not in (".xml", ".met", ".md5", ".txt"):
        limits.check_file(path)
        raise InputError(f"{path}: neither HDF4 nor netCDF-4; is it packed, or a failed download?")
    raise ForeignFile(f"{path}: neither HDF4 nor netCDF-4")
